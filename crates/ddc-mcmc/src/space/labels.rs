//! Which latent type is called which.
//!
//! Two types may be able to trade places: at some other parameters each has the other's utilities, transitions, discount and
//! probability, and the likelihood is the same. A *swap* is the map to those parameters, θ ↦ θ + Δ(θ), where Δ is affine.
//! The Gauss-Newton method finds it from the models' formulas, and it counts only if it also holds at a second point.
//!
//! Each draw is reported with the labels of the reference values θ*. It is swapped if it lies on the other side, that is, if
//! Σᵢ Δᵢ(θ)·Δᵢ(θ*)/sᵢ² < 0 for standard errors s. Where the types differ in one parameter, that keeps its order.

use ddc_core::Parameters;
use ddc_core::engine::{Models, Primitives, Sensitivities};
use ddc_math::linalg::solve_semidefinite;
use ddc_math::slice::{add_scaled, dot, max_abs};
use ddc_optim::{Bounds, Coordinates};
use ndarray::{Array1, Array2, aview1, s};

use super::Sampled;
use crate::Error;
use crate::error::cannot_sample;

const MOST_STEPS: usize = 50;
/// Two types' primitives are the same if they differ by less than this part of the largest.
const SAME: f64 = 1e-8;

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
struct Swap {
    /// Δ(θ) = matrix·θ + shift.
    matrix: Array2<f64>,
    shift: Array1<f64>,
    /// Δ(θ*)/s².
    pointer: Vec<f64>,
}

impl Swap {
    fn change(&self, theta: &[f64]) -> Vec<f64> {
        (self.matrix.dot(&aview1(theta)) + &self.shift).to_vec()
    }
}

/// The swaps of all pairs of types that have one.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct Labels {
    swaps: Vec<Swap>,
    bounds: Vec<Bounds>,
}

impl Labels {
    /// `parameters` are those of the models and then of the type probabilities, at the reference values. `scales` are their s.
    /// So many `types` have labels; the points of random coefficients have none.
    pub(super) fn new(
        models: &Models,
        types: usize,
        parameters: &Parameters,
        scales: &[f64],
    ) -> Result<Self, Error> {
        let (reference, declared) = (parameters.values(), models.declared.len());
        let coordinates = parameters.coordinates(&reference, |position| position < declared)?;
        let mut swaps = Vec::new();
        for second in 1..types {
            for first in 0..second {
                let pair = Pair { models, coordinates: &coordinates, first, second };
                let Some(mut swap) = pair.swap(&reference, scales) else { continue };
                let moves = |position: usize| swap.matrix.row(position).iter().any(|&entry| entry != 0.0);
                if (declared..reference.len())
                    .any(|position| parameters[position].is_fixed() && moves(position))
                {
                    continue;
                }
                let change = swap.change(&reference);
                if (0..declared).all(|i| change[i].abs() <= 1e-6 * scales[i]) {
                    return Err(cannot_sample(format!(
                        "types {first} and {second} start with the same model, so nothing says which is which; give a fit to `around`, or start them apart"
                    )));
                }
                swap.pointer =
                    change.iter().zip(scales).map(|(change, scale)| change / (scale * scale)).collect();
                swaps.push(swap);
            }
        }
        Ok(Self { swaps, bounds: parameters.iter().map(|parameter| parameter.bounds().into()).collect() })
    }

    /// Gives the types the labels of the reference values, as far as the parameters' bounds and the priors of the `sampled` allow.
    pub(crate) fn apply(&self, theta: &mut [f64], sampled: &[Sampled]) {
        for _ in 0..self.swaps.len() {
            let mut is_settled = true;
            for swap in &self.swaps {
                let change = swap.change(theta);
                let has_density = |sampled: &Sampled| {
                    sampled.log_prior(theta[sampled.position] + change[sampled.position]).0.is_finite()
                };
                let is_allowed = (0..theta.len()).all(|i| self.bounds[i].contains(theta[i] + change[i]))
                    && sampled.iter().all(has_density);
                if is_allowed && dot(&change, &swap.pointer) < 0.0 {
                    add_scaled(theta, 1.0, &change);
                    is_settled = false;
                }
            }
            if is_settled {
                break;
            }
        }
    }

    /// Whether it takes so many parameters, which a file need not.
    pub(crate) fn fits(&self, count: usize) -> bool {
        let fits = |swap: &Swap| {
            swap.matrix.dim() == (count, count) && [swap.shift.len(), swap.pointer.len()] == [count; 2]
        };
        self.bounds.len() == count && self.swaps.iter().all(fits)
    }
}

/// Two types whose swap is sought, in the free parameters of the models.
struct Pair<'a> {
    models: &'a Models,
    coordinates: &'a Coordinates,
    first: usize,
    second: usize,
}

impl Pair<'_> {
    fn partner(&self, of_type: usize) -> usize {
        match of_type {
            _ if of_type == self.first => self.second,
            _ if of_type == self.second => self.first,
            _ => of_type,
        }
    }

    /// Each type's, if all are valid.
    fn primitives(&self, theta: &[f64]) -> Option<Vec<Primitives>> {
        let mut by_type: Vec<Primitives> = self.models.problems.iter().map(Primitives::new).collect();
        for (of_type, primitives) in by_type.iter_mut().enumerate() {
            primitives.update(&self.models.theta(of_type, theta)).ok()?;
        }
        Some(by_type)
    }

    /// For each type, its partner's primitives `here` less its own `there`; none if they are the same.
    fn gaps(&self, here: &[Primitives], there: &[Primitives]) -> Option<Vec<Sensitivities>> {
        let (mut gaps, mut is_same) = (Vec::new(), true);
        for (of_type, reached) in there.iter().enumerate() {
            let (wanted, mut gap) = (&here[self.partner(of_type)], reached.sensitivities());
            let mut subtract = |wanted: &[f64], reached: &[f64], gaps: &mut [f64]| {
                let size = wanted
                    .iter()
                    .filter(|value| value.is_finite())
                    .fold(1.0f64, |size, value| size.max(value.abs()));
                for (i, (wanted, reached)) in
                    wanted.iter().zip(reached).enumerate().filter(|(_, (a, b))| a != b)
                {
                    is_same &= (wanted - reached).abs() <= SAME * size;
                    if let Some(gap) = gaps.get_mut(i) {
                        *gap = wanted - reached;
                    }
                }
            };
            subtract(wanted.utilities(), reached.utilities(), &mut gap.utilities);
            subtract(wanted.probabilities(), reached.probabilities(), &mut gap.probabilities);
            subtract(&[wanted.discount()], &[reached.discount()], std::slice::from_mut(&mut gap.discount));
            subtract(
                &[wanted.present_bias()],
                &[reached.present_bias()],
                std::slice::from_mut(&mut gap.present_bias),
            );
            gaps.push(gap);
        }
        (!is_same).then_some(gaps)
    }

    /// For each type, how the primitives of type `source(type)` change along a direction of all parameters.
    fn changes(
        &self,
        at: &[Primitives],
        source: impl Fn(usize) -> usize,
        direction: &[f64],
    ) -> Vec<Sensitivities> {
        let of_type = |of_type: usize| {
            let (source, mut changes) = (source(of_type), at[of_type].sensitivities());
            let mut found = at[source].sensitivities();
            at[source].push_forward(&self.models.theta(source, direction), &mut found);
            for (change, found) in changes.probabilities.iter_mut().zip(found.probabilities.iter()) {
                *change = *found;
            }
            (changes.utilities, changes.discount, changes.present_bias) =
                (found.utilities, found.discount, found.present_bias);
            changes
        };
        (0..at.len()).map(of_type).collect()
    }

    /// Jᵀ·changes, where J is the Jacobian of all types' primitives `there` in the coordinates.
    fn pull_back(&self, there: &[Primitives], changes: Vec<Sensitivities>) -> Vec<f64> {
        let mut in_declared = vec![0.0; self.models.declared.len()];
        for ((primitives, mut changes), positions) in there.iter().zip(changes).zip(&self.models.positions) {
            let mut gradient = vec![0.0; positions.len()];
            primitives.pull_back(&mut changes, &mut gradient);
            for (&position, slope) in positions.iter().zip(gradient) {
                in_declared[position] += slope;
            }
        }
        let mut in_coordinates = vec![0.0; self.coordinates.entries().len()];
        self.coordinates.pull_back(|position| in_declared[position], &mut in_coordinates);
        in_coordinates
    }

    /// Jᵀ·K, where K is the Jacobian of the primitives of each type's `source`, `at` some parameters.
    fn products(
        &self,
        there: &[Primitives],
        at: &[Primitives],
        source: impl Fn(usize) -> usize,
    ) -> Array2<f64> {
        let directions = self.coordinates.directions();
        let mut products = Array2::zeros((directions.nrows(), directions.nrows()));
        for (direction, mut column) in directions.outer_iter().zip(products.columns_mut()) {
            column.assign(&aview1(&self.pull_back(there, self.changes(at, &source, &direction.to_vec()))));
        }
        products
    }

    /// The parameters at which each type has the primitives that its partner has `here`.
    fn image(&self, here: &[Primitives]) -> Option<Vec<f64>> {
        let mut point = self.coordinates.start();
        let mut there = self.primitives(&self.coordinates.values(&point))?;
        for _ in 0..MOST_STEPS {
            let Some(gaps) = self.gaps(here, &there) else { return Some(self.coordinates.values(&point)) };
            let normal = self.products(&there, &there, |of_type| of_type);
            let step = solve_semidefinite(&normal, &self.pull_back(&there, gaps), |_| true).ok()?;
            if !(max_abs(&step) > 1e-12 * max_abs(&point)) {
                break;
            }
            (point, there) = [1.0, 0.3, 0.1].into_iter().find_map(|length| {
                let mut next = point.clone();
                add_scaled(&mut next, length, &step);
                let primitives = self.primitives(&self.coordinates.values(&next))?;
                Some((next, primitives))
            })?;
        }
        None
    }

    /// Their swap, without its pointer, if they have an affine one.
    fn swap(&self, reference: &[f64], scales: &[f64]) -> Option<Swap> {
        let [first, second] = [self.first, self.second].map(|of_type| &self.models.problems[of_type]);
        if first.transitions() != second.transitions() {
            return None;
        }
        let here = self.primitives(reference)?;
        let image = self.image(&here)?;
        let there = self.primitives(&image)?;
        let normal = self.products(&there, &there, |of_type| of_type);
        let excess = self.products(&there, &here, |of_type| self.partner(of_type)) - &normal;
        let directions = self.coordinates.directions();
        let mut matrix = Array2::zeros((reference.len(), reference.len()));
        for (position, excess) in self.coordinates.entries().zip(excess.columns()) {
            let column = solve_semidefinite(&normal, &excess.to_vec(), |_| true).ok()?;
            matrix.column_mut(position).assign(&aview1(&column).dot(&directions));
        }
        let shift = &aview1(&image) - &aview1(reference) - matrix.dot(&aview1(reference));
        let mut swap = Swap { matrix, shift, pointer: Vec::new() };
        self.write_type_coefficients(&mut swap.matrix);

        let elsewhere = self.second_point(scales);
        let mut image = swap.change(&elsewhere);
        add_scaled(&mut image, 1.0, &elsewhere);
        self.gaps(&self.primitives(&elsewhere)?, &self.primitives(&image)?).is_none().then_some(swap)
    }

    /// One near the reference values, within the bounds, that differs in each coordinate by another amount.
    fn second_point(&self, scales: &[f64]) -> Vec<f64> {
        let mut point = self.coordinates.start();
        let coordinates = self.coordinates.entries().zip(self.coordinates.domain().bounds());
        for (k, (value, (position, bounds))) in point.iter_mut().zip(coordinates).enumerate() {
            let room = (bounds.upper - *value).max(*value - bounds.lower);
            let length = 0.05 * (value.abs() + scales[position]).min(room) / (2.0 + k as f64).sqrt();
            *value += if bounds.contains(*value - length) { -length } else { length };
        }
        self.coordinates.values(&point)
    }

    /// A type's new coefficients are its partner's, less those of the new base type.
    fn write_type_coefficients(&self, matrix: &mut Array2<f64>) {
        let declared = self.models.declared.len();
        let mut block = matrix.slice_mut(s![declared.., declared..]);
        let each = block.nrows() / (self.models.count() - 1);
        for of_type in 1..self.models.count() {
            for (source, sign) in [(self.partner(of_type), 1.0), (self.partner(0), -1.0), (of_type, -1.0)] {
                for covariate in (0..each).filter(|_| source > 0) {
                    block[[(of_type - 1) * each + covariate, (source - 1) * each + covariate]] += sign;
                }
            }
        }
    }
}
