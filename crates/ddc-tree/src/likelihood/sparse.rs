//! Smolyak's sparse grids for standard normal variables, finer along the first two.
//!
//! Axis k has Gauss-Hermite rules of the levels lₖ = 0, 1, …, each of which costs aₖ. The grid of a budget q is the sum of the product rules
//! with Σ aₖ·lₖ ≤ q, each times Σ (−1)^|e| over the e ∈ {0, 1}ᵈ that keep l + e within the budget. Some of its weights are negative.

use std::collections::BTreeMap;

use ddc_math::quadrature::Rule;

use super::rules::Point;

/// The nodes of each level. All are odd, so that the rules share the origin.
const SIZES: [usize; 16] = [1, 3, 5, 7, 9, 13, 17, 21, 27, 33, 41, 49, 59, 71, 83, 95];
/// The cost of a level on the third axis and on later ones. A grid that is one step finer has so much more to spend.
const FULL_COST: usize = 3;
pub(super) const FINEST: usize = (SIZES.len() - 1) / FULL_COST;

fn cost(axis: usize) -> usize {
    (axis + 1).min(FULL_COST)
}

/// Some levels, and what they leave of the budget.
struct Term {
    levels: Vec<usize>,
    slack: usize,
}

fn terms(axes: usize, fineness: usize) -> Vec<Term> {
    let mut terms = vec![Term { levels: Vec::new(), slack: FULL_COST * fineness }];
    for axis in 0..axes {
        for Term { levels, slack } in std::mem::take(&mut terms) {
            for level in 0..=slack / cost(axis) {
                terms.push(Term {
                    levels: [&levels[..], &[level]].concat(),
                    slack: slack - level * cost(axis),
                });
            }
        }
    }
    terms
}

/// The most nodes that a grid has.
pub(super) fn count(axes: usize, fineness: usize) -> f64 {
    let off_origin = |&level: &usize| (SIZES[level] - 1).max(1) as f64;
    terms(axes, fineness).iter().map(|term| term.levels.iter().map(off_origin).product::<f64>()).sum()
}

pub(super) fn grid(axes: usize, fineness: usize) -> Vec<Point> {
    let rules: Vec<Rule> = SIZES[..=FULL_COST * fineness].iter().map(|&size| Rule::hermite(size)).collect();
    // By slack, a term's factor: the partial sums of Π (1 − x^aₖ).
    let mut factors = vec![1.0; FULL_COST * fineness + 1];
    for axis in 0..axes {
        for slack in (cost(axis)..factors.len()).rev() {
            factors[slack] -= factors[slack - cost(axis)];
        }
    }
    // The nodes that are off the origin on the same axes, at the same levels, share a factor.
    let mut shared = BTreeMap::<Vec<usize>, f64>::new();
    for Term { levels, slack } in terms(axes, fineness) {
        let active: Vec<usize> = (0..axes).filter(|&axis| levels[axis] > 0).collect();
        for subset in 0..1usize << active.len() {
            let (mut kept, mut factor) = (levels.clone(), factors[slack]);
            for (_, &axis) in active.iter().enumerate().filter(|(bit, _)| subset >> bit & 1 == 1) {
                factor *= rules[levels[axis]].points()[SIZES[levels[axis]] / 2].1;
                kept[axis] = 0;
            }
            *shared.entry(kept).or_default() += factor;
        }
    }
    let mut grid = Vec::new();
    for (levels, weight) in shared.into_iter().filter(|&(_, weight)| weight != 0.0) {
        let mut points = vec![Point { at: vec![0.0; axes], weight }];
        for (axis, &level) in levels.iter().enumerate().filter(|(_, level)| **level > 0) {
            for point in std::mem::take(&mut points) {
                for (_, &(node, weight)) in
                    rules[level].points().iter().enumerate().filter(|(place, _)| *place != SIZES[level] / 2)
                {
                    let mut at = point.at.clone();
                    at[axis] = node;
                    points.push(Point { at, weight: point.weight * weight });
                }
            }
        }
        grid.extend(points);
    }
    grid
}
