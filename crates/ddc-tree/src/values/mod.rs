//! Backward induction, for many people or many points of the factors at once. Arrays have a row for each of the tree's nodes.

mod many;

use std::ops::Range;

use ddc_math::simd::Vector;
use ddc_math::slice::add_scaled;
use ddc_math::special::{LN_SQRT_2PI, log_normal_cdf};
use ddc_math::{AlignedVec, dispatch};
use many::{Contest, Many};

use crate::Error;
use crate::tree::Shape;

/// Below this, Φ is close to underflow.
const FAR: f64 = -30.0;

/// The ways into the states, at one `theta`.
#[derive(Clone, Debug)]
pub(crate) struct Exits<'a> {
    pub(crate) shape: &'a Shape,
    pub(crate) theta: &'a [f64],
    pub(crate) discounts: Vec<f64>,
    /// Of the discounted cost; 0 for a free exit.
    sds: Vec<f64>,
    /// For each state that has more than two exits.
    many: Vec<Option<Many>>,
}

impl<'a> Exits<'a> {
    pub(crate) fn new(shape: &'a Shape, theta: &'a [f64]) -> Result<Self, Error> {
        shape.check(theta)?;
        let (mut discounts, mut sds) = (Vec::new(), Vec::new());
        for node in &shape.nodes {
            let discount =
                node.discount.map_or(1.0, |discount| theta[discount.position].powf(discount.power));
            discounts.push(discount);
            sds.push(node.cost.map_or(0.0, |cost| discount * theta[shape.equations[cost].sd()]));
        }
        let many = shape.nodes.iter().map(|node| {
            (node.exits.len() > 2).then(|| Many::new(sds[node.exits.clone()].to_vec())).transpose()
        });
        Ok(Self { many: many.collect::<Result<_, _>>()?, shape, theta, discounts, sds })
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Values {
    pub(crate) width: usize,
    /// W less the mean cost of coming here. It starts as the mean earnings less that cost.
    pub(crate) net: AlignedVec,
    /// The probability of coming here from the state before.
    pub(crate) chances: AlignedVec,
    /// What the costly exits add to W.
    pub(crate) options: AlignedVec,
    /// With two exits: z, φ(z), and the slope in z of the log probability of the exit taken.
    indices: AlignedVec,
    densities: AlignedVec,
    slopes: AlignedVec,
    contests: Vec<Contest>,
    /// The largest error in the probabilities of many exits.
    pub(crate) error: f64,
}

/// The derivatives of a log probability, with a weight for each column.
#[derive(Clone, Debug, Default)]
pub(crate) struct Adjoint {
    /// In the discounted net value of each state.
    pub(crate) in_values: AlignedVec,
    /// By state, added up: in the sd of its discounted cost.
    pub(crate) in_sds: Vec<f64>,
}

impl Values {
    #[inline]
    pub(crate) fn row(&self, state: usize) -> Range<usize> {
        state * self.width..(state + 1) * self.width
    }

    /// Makes room, for the caller to fill `net`. The width is a multiple of the padding.
    pub(crate) fn start(&mut self, states: usize, width: usize) {
        self.width = width;
        for rows in [
            &mut self.net,
            &mut self.chances,
            &mut self.options,
            &mut self.indices,
            &mut self.densities,
            &mut self.slopes,
        ] {
            rows.set_len(states * width);
        }
        self.contests.resize_with(states, Contest::default);
    }

    pub(crate) fn induce(&mut self, exits: &Exits<'_>) {
        self.error = 0.0;
        for (state, node) in exits.shape.nodes.iter().enumerate().rev() {
            let (row, free) = (self.row(state), node.exits.start);
            let rivals = free * self.width..node.exits.end * self.width;
            if let Some(many) = &exits.many[state] {
                let contest = &mut self.contests[state];
                let error = many.evaluate(&self.net[rivals.clone()], &exits.discounts[free..], contest);
                self.chances[rivals].copy_from_slice(&contest.probabilities);
                for (stored, option) in self.options[row.clone()].iter_mut().zip(contest.options()) {
                    *stored = option;
                }
                self.error = self.error.max(error);
            } else if node.exits.len() == 2 {
                dispatch!(binary(self, exits, state, free));
            } else {
                self.options[row.clone()].fill(0.0);
                self.chances[rivals].fill(1.0);
            }
            if !node.exits.is_empty() {
                let (earlier, later) = self.net.split_at_mut(free * self.width);
                add_scaled(&mut earlier[row.clone()], exits.discounts[free], &later[..self.width]);
                add_scaled(&mut earlier[row.clone()], 1.0, &self.options[row]);
            }
        }
    }

    /// Adds the log probability of a route.
    pub(crate) fn add_log_probability(&mut self, exits: &Exits<'_>, route: &[u32], logs: &mut [f64]) {
        for step in route.windows(2).rev() {
            let (state, taken) = (step[0] as usize, step[1] as usize);
            let rivals = &exits.shape.nodes[state].exits;
            if let Some(many) = &exits.many[state] {
                many.add_log_probability(&self.contests[state], taken - rivals.start, logs);
            } else if rivals.len() == 2 {
                let sign = if taken > rivals.start { 1.0 } else { -1.0 };
                if dispatch!(log_binary(self, state, taken, sign, logs)) {
                    self.add_far_tails(state, sign, logs);
                }
            }
        }
    }

    fn add_far_tails(&mut self, state: usize, sign: f64, logs: &mut [f64]) {
        for (at, total) in self.row(state).zip(logs).filter(|own| sign * self.indices[own.0] < FAR) {
            let (z, log) = (self.indices[at], log_normal_cdf(sign * self.indices[at]));
            // Further out, the difference of the two logarithms has no digits left.
            let ratio = if z.abs() < 1e3 {
                (-0.5 * z * z - LN_SQRT_2PI - log).exp()
            } else {
                z.abs() + 1.0 / z.abs()
            };
            (*total, self.slopes[at]) = (*total + log, sign * ratio);
        }
    }

    /// Differentiates that, from the root on.
    pub(crate) fn pull_back(
        &mut self,
        exits: &Exits<'_>,
        route: &[u32],
        weights: &[f64],
        adjoint: &mut Adjoint,
    ) {
        adjoint.in_values.set_len(self.net.len());
        for (state, _) in exits.shape.nodes.iter().enumerate().filter(|(_, node)| node.parent.is_none()) {
            adjoint.in_values[self.row(state)].fill(0.0);
        }
        adjoint.in_sds.clear();
        adjoint.in_sds.resize(exits.sds.len(), 0.0);
        let mut steps = route.windows(2).peekable();
        for (state, node) in exits.shape.nodes.iter().enumerate().filter(|(_, node)| !node.exits.is_empty()) {
            let free = node.exits.start;
            let taken = steps.next_if(|step| step[0] as usize == state).map(|step| step[1] as usize);
            let (earlier, later) = adjoint.in_values.split_at_mut(free * self.width);
            let (above, discount, out) = (
                &earlier[self.row(state)],
                exits.discounts[state],
                &mut later[..node.exits.len() * self.width],
            );
            if let Some(many) = &exits.many[state] {
                let (contest, taken) =
                    (&mut self.contests[state], taken.map(|taken| (taken - free, weights)));
                many.pull_back(contest, (above, discount), taken, out, &mut adjoint.in_sds[free..]);
            } else if node.exits.len() == 2 {
                let weights = taken.map(|_| weights);
                adjoint.in_sds[free + 1] = dispatch!(pull_back_binary(
                    self,
                    (state, free),
                    (above, discount),
                    exits.sds[free + 1],
                    weights,
                    out
                ));
            } else {
                if !node.is_link {
                    out.fill(0.0);
                }
                add_scaled(out, discount, above);
            }
        }
    }
}

/// z = (v₁ − v₀)/sd, and the option is worth sd·(z·Φ(z) + φ(z)).
#[inline(always)]
fn binary<V: Vector>(zero: V, values: &mut Values, exits: &Exits<'_>, state: usize, free: usize) {
    let (width, sd) = (values.width, exits.sds[free + 1]);
    let (of_free, of_costly) = (exits.discounts[free] / sd, exits.discounts[free + 1] / sd);
    for lane in (0..width).step_by(V::LANES) {
        let (own, at) = (state * width + lane, free * width + lane);
        let z = zero.load(&values.net, at + width) * of_costly - zero.load(&values.net, at) * of_free;
        let ((tail, density), is_unlikely) = ((-z.abs()).normal(), z.less(zero));
        V::select(is_unlikely, -tail + 1.0, tail).store(&mut values.chances, at);
        V::select(is_unlikely, tail, -tail + 1.0).store(&mut values.chances, at + width);
        ((z.max(zero) + (density - z.abs() * tail)) * sd).store(&mut values.options, own);
        z.store(&mut values.indices, own);
        density.store(&mut values.densities, own);
    }
}

/// It leaves out the far tails, and says whether there are any.
#[inline(always)]
fn log_binary<V: Vector>(
    zero: V,
    values: &mut Values,
    state: usize,
    taken: usize,
    sign: f64,
    logs: &mut [f64],
) -> bool {
    let mut worst = zero;
    for lane in (0..values.width).step_by(V::LANES) {
        let own = state * values.width + lane;
        let lead = zero.load(&values.indices, own) * sign;
        let chance = V::select(
            lead.less(zero.splat(FAR)),
            zero.splat(1.0),
            zero.load(&values.chances, taken * values.width + lane),
        );
        chance.ln().add_to(logs, lane);
        (zero.load(&values.densities, own) * sign / chance).store(&mut values.slopes, own);
        worst = worst.max(-lead);
    }
    worst.largest() > -FAR
}

/// `above` is the derivative in the state's own discounted value. It returns that in the sd.
#[inline(always)]
fn pull_back_binary<V: Vector>(
    zero: V,
    values: &Values,
    (state, free): (usize, usize),
    (above, discount): (&[f64], f64),
    sd: f64,
    weights: Option<&[f64]>,
    out: &mut [f64],
) -> f64 {
    let (width, mut in_sd) = (values.width, zero);
    for lane in (0..width).step_by(V::LANES) {
        let (own, at, above) = (state * width + lane, free * width + lane, zero.load(above, lane) * discount);
        let direct = match weights {
            Some(weights) => zero.load(weights, lane) * zero.load(&values.slopes, own) * (1.0 / sd),
            None => zero,
        };
        (above * zero.load(&values.chances, at) - direct).store(out, lane);
        (above * zero.load(&values.chances, at + width) + direct).store(out, width + lane);
        in_sd = in_sd + above * zero.load(&values.densities, own) - direct * zero.load(&values.indices, own);
    }
    in_sd.sum()
}
