//! Cheap changes of the number of components.
//!
//! A weight is divided by drawing the log odds of one part. In the logarithms of the unnormalised
//! weights that is a shear, so it adds nothing to the Jacobian.

use std::f64::consts::PI;

use ddc_core::engine::Random;
use ddc_math::slice::log_sum_exp;
use ddc_math::special::{LN_SQRT_2PI, ln_gamma};
use rand::Rng;

use crate::mixture::{Chain, Verdict};
use crate::prior::{MixturePrior, log_gamma_draw};

/// The standard deviation of the distance between the halves of a split, in their own scale.
const SPLIT_DISTANCE: f64 = 1.5;
/// That of the difference between their log scales.
const SPLIT_SCALES: f64 = 0.8;

/// The logs of two shares that sum to one.
#[derive(Clone, Copy)]
pub(super) struct Division(pub(super) [f64; 2]);

impl Division {
    pub(super) fn of(log_weights: [f64; 2]) -> Self {
        let total = log_sum_exp(log_weights.into_iter());
        Self(log_weights.map(|log| log - total))
    }

    pub(super) fn beta(shapes: [f64; 2], random: &mut Random) -> Self {
        Self::of(shapes.map(|shape| log_gamma_draw(shape, random)))
    }

    /// The density of its log odds under the beta distribution.
    pub(super) fn log_density(self, [a, b]: [f64; 2]) -> f64 {
        a * self.0[0] + b * self.0[1] + ln_gamma(a + b) - ln_gamma(a) - ln_gamma(b)
    }
}

/// The prior's beta shapes for one of `count` components against `others` of them.
pub(super) fn shapes(prior: &MixturePrior, count: usize, others: usize) -> [f64; 2] {
    [1, others].map(|parts| prior.concentration * parts as f64 / count as f64)
}

impl Chain {
    /// Whether to propose one more component or one fewer, and how many the larger mixture has.
    pub(super) fn pick_direction(&mut self, prior: &MixturePrior) -> Option<(bool, usize)> {
        let (count, grows) = (self.space.component_count(&self.current), self.random.random_bool(0.5));
        prior
            .components
            .contains(&if grows { count + 1 } else { count - 1 })
            .then_some((grows, count + usize::from(grows)))
    }

    pub(super) fn birth_or_death(&mut self) -> Option<Verdict> {
        let space = self.space.clone();
        let (prior, stride) = (space.mixture()?, space.mixture()?.stride());
        let (grows, count) = self.pick_direction(prior)?;
        let shapes = shapes(prior, count, count - 1);
        let log_total = log_sum_exp(self.current.components.iter().step_by(stride).copied());
        if grows {
            let division = Division::beta(shapes, &mut self.random);
            for log_weight in self.proposal.components.iter_mut().step_by(stride) {
                *log_weight += division.0[1];
            }
            prior.push_component(&mut self.proposal, log_total + division.0[0], &mut self.random);
            let (others, born) = self.proposal.components.split_at((count - 1) * stride);
            let forward = division.log_density(shapes)
                + prior.log_density_of_newcomer(others, born, self.proposal.quiet_of(count - 1));
            self.keep_centre()?;
            return Some(self.judge(-forward));
        }
        let first = self.pick_component(stride);
        let mut dead = std::mem::take(&mut self.scratch[1]);
        dead.clear();
        dead.extend(self.proposal.components.drain(first..first + stride));
        let quiet = self.proposal.remove_quiet(first / stride);
        let division =
            Division::of([dead[0], log_sum_exp(self.proposal.components.iter().step_by(stride).copied())]);
        for log_weight in self.proposal.components.iter_mut().step_by(stride) {
            *log_weight -= division.0[1];
        }
        self.keep_centre()?;
        // The way back must bear it as it lies among the shifted others.
        ddc_math::slice::add_scaled(&mut dead[2..], 1.0, &self.scratch[0]);
        let back = division.log_density(shapes)
            + prior.log_density_of_newcomer(&self.proposal.components, &dead, quiet);
        self.scratch[1] = dead;
        Some(self.judge(back))
    }

    pub(super) fn split_or_merge(&mut self) -> Option<Verdict> {
        let space = self.space.clone();
        let prior = space.mixture()?;
        let (grows, count) = self.pick_direction(prior)?;
        let (stride, shapes) = (prior.stride(), shapes(prior, count, 1));
        let log_correction = if grows { -self.split(stride, shapes) } else { self.merge(stride, shapes) };
        self.keep_centre()?;
        Some(self.judge(log_correction))
    }

    /// Returns the log density of the split, its Jacobian included.
    fn split(&mut self, stride: usize, shapes: [f64; 2]) -> f64 {
        let (first, division) = (self.pick_component(stride), Division::beta(shapes, &mut self.random));
        let mut differences = std::mem::take(&mut self.scratch[1]);
        differences.clear();
        differences
            .extend((1..stride).map(|i| self.normal() * if i == 1 { SPLIT_SCALES } else { SPLIT_DISTANCE }));
        let split = Split { division, differences: &differences };
        let components = &mut self.proposal.components;
        components[first + 1] -= split.narrowing();
        let log_unit = components[first + 1] + self.current.log_common_scale;
        components.push(components[first] + division.0[1]);
        components[first] += division.0[0];
        for (i, difference) in (1..).zip(&differences) {
            let difference = difference * if i == 1 { 1.0 } else { log_unit.exp() };
            components.push(components[first + i] - division.0[0].exp() * difference);
            components[first + i] += division.0[1].exp() * difference;
        }
        let mut log_density = split.log_density(shapes, log_unit);
        if let Some(prior) = self.space.mixture().and_then(|prior| prior.symmetric) {
            let parent = self.current.quiet[first / stride];
            let child = prior.inherit_quiet(parent, &mut self.random);
            self.proposal.quiet.push(child);
            log_density += prior.log_inheritance(parent, child);
        }
        self.scratch[1] = differences;
        log_density
    }

    /// Returns the log density of the split that would undo it.
    fn merge(&mut self, stride: usize, shapes: [f64; 2]) -> f64 {
        let second = self.pick_component(stride);
        let other = &self.current.components[second..second + stride];
        self.proposal.components.drain(second..second + stride);
        let first = stride * self.random.random_range(0..self.proposal.components.len() / stride);
        let child = self.proposal.remove_quiet(second / stride);
        let symmetric = self.space.mixture().and_then(|prior| prior.symmetric);
        let of_quiet =
            symmetric.map_or(0.0, |prior| prior.log_inheritance(self.proposal.quiet[first / stride], child));
        let (merged, differences) =
            (&mut self.proposal.components[first..first + stride], &mut self.scratch[1]);
        let division = Division::of([merged[0], other[0]]);
        merged[0] -= division.0[0];
        differences.clear();
        for i in 1..stride {
            differences.push(merged[i] - other[i]);
            merged[i] -= division.0[1].exp() * differences[i - 1];
        }
        let log_unit = merged[1] + self.current.log_common_scale;
        for difference in differences[1..].iter_mut() {
            *difference /= log_unit.exp();
        }
        let split = Split { division, differences };
        merged[1] += split.narrowing();
        split.log_density(shapes, log_unit) + of_quiet
    }
}

/// How two components differ: in log scale, and then in each location over their mean scale.
struct Split<'a> {
    division: Division,
    differences: &'a [f64],
}

impl Split<'_> {
    /// How much narrower, in logs, the halves must be for the pair to keep the variance of the whole.
    fn narrowing(&self) -> f64 {
        let distances = &self.differences[1..];
        let between =
            (self.division.0[0] + self.division.0[1]).exp() * ddc_math::slice::dot(distances, distances);
        0.5 * (between / (distances.len() as f64 * PI * PI / 6.0)).ln_1p()
    }

    fn log_density(&self, shapes: [f64; 2], log_unit: f64) -> f64 {
        let normal = |x: f64, sd: f64| -0.5 * (x / sd).powi(2) - sd.ln() - LN_SQRT_2PI;
        let of_distances: f64 =
            self.differences[1..].iter().map(|&distance| normal(distance, SPLIT_DISTANCE) - log_unit).sum();
        self.division.log_density(shapes) + normal(self.differences[0], SPLIT_SCALES) + of_distances
    }
}
