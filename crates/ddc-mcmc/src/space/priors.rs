//! The prior of each sampled parameter, and of a whole point.

use std::ops::Range;

use ddc_core::engine::Random;
use ddc_math::slice::log_sum_exp;
use ddc_optim::Bounds;
use rand::Rng;

use super::{Point, Space, Use};
use crate::prior::{MixturePrior, log_gamma_draw};
use crate::{Distribution, NormalMixture};

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct OtherPrior {
    pub(super) distribution: Distribution,
    pub(super) spread: f64,
}

/// A parameter that is sampled under a prior of its own.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct Sampled {
    pub(crate) position: usize,
    /// None if it is uniform, or has an `other` prior.
    pub(crate) prior: Option<NormalMixture>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) other: Option<OtherPrior>,
    pub(crate) bounds: Bounds,
    /// A first guess of its posterior standard deviation.
    pub(crate) scale: f64,
    pub(crate) is_coefficient: bool,
    /// In a simplex, the position that gives up what this one gains.
    #[serde(skip)]
    pub(crate) remainder: Option<usize>,
}

impl Sampled {
    /// The log prior, up to a constant, and its derivative.
    #[inline]
    pub(crate) fn log_prior(&self, value: f64) -> (f64, f64) {
        let (density, derivative) = match (&self.prior, &self.other) {
            (Some(prior), _) => prior.log_density(value),
            (_, Some(other)) if self.bounds.contains(value) => other.distribution.log_density(value),
            _ => (0.0, 0.0),
        };
        (if self.bounds.contains(value) { density } else { f64::NEG_INFINITY }, derivative)
    }

    /// The standard deviation of its prior, before any cut at the bounds.
    pub(crate) fn prior_sd(&self) -> f64 {
        match (&self.prior, &self.other) {
            (Some(prior), _) => prior.sd(),
            (_, Some(other)) => other.spread,
            _ => (self.bounds.upper - self.bounds.lower) / 12f64.sqrt(),
        }
    }

    fn draw(&self, random: &mut Random) -> f64 {
        loop {
            let value = match (&self.prior, &self.other) {
                (Some(prior), _) => prior.sample(random),
                (_, Some(other)) => other.distribution.sample(random),
                _ => self.bounds.lower + (self.bounds.upper - self.bounds.lower) * random.random::<f64>(),
            };
            if self.log_prior(value).0.is_finite() {
                return value;
            }
        }
    }
}

/// Probabilities that are sampled under a Dirichlet prior.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct Simplex {
    pub(crate) positions: Range<usize>,
    pub(crate) concentrations: Vec<f64>,
}

impl Simplex {
    /// The concentrations given the observed transitions alone, from the gradient of their log likelihood L.
    ///
    /// The count of an outcome is p·∂L/∂p. That is exact if each transition probability is one of
    /// the simplex's, and otherwise is the expected count, which is good enough for a proposal.
    pub(crate) fn given_transitions(&self, theta: &[f64], gradient: &[f64]) -> Vec<f64> {
        self.positions
            .clone()
            .zip(&self.concentrations)
            .map(|(i, prior)| (theta[i] * gradient[i]).max(0.0) + prior)
            .collect()
    }
}

impl Space {
    /// The log prior, up to a constant. `slope` hears of its derivative in each continuous coordinate.
    pub(crate) fn log_prior(&self, point: &Point, mut slope: impl FnMut(usize, f64)) -> f64 {
        if self.used_for == Use::Likelihood {
            return if self.is_in_reach(point) { 0.0 } else { f64::NEG_INFINITY };
        }
        let mut total = 0.0;
        for (i, sampled) in self.sampled.iter().enumerate() {
            let (density, derivative) = sampled.log_prior(point.theta[sampled.position]);
            total += density;
            slope(i, derivative);
        }
        for simplex in &self.simplexes {
            total += log_dirichlet_kernel(
                &point.theta[simplex.positions.clone()],
                simplex.concentrations.iter().copied(),
            );
        }
        if let Some(prior) = self.mixture() {
            let (density, derivative) = prior.log_common_scale.log_density(point.log_common_scale);
            slope(self.sampled.len(), derivative);
            total += density
                + prior.log_density(point, |i, derivative| slope(self.global_count() + i, derivative));
        }
        total
    }

    /// Whether a search may go to a point: within the bounds, and to no component so extreme that rounding could mislead.
    fn is_in_reach(&self, point: &Point) -> bool {
        let is_within = |sampled: &Sampled| {
            sampled.bounds.contains(point.theta[sampled.position])
                && sampled.remainder.is_none_or(|i| point.theta[i] >= 0.0)
        };
        let mut components = point.components.chunks_exact(self.mixture().map_or(1, MixturePrior::stride));
        let heaviest = components.clone().map(|component| component[0]).fold(f64::NEG_INFINITY, f64::max);
        self.sampled.iter().all(is_within)
            && components.all(|component| {
                component[0] > heaviest - 16.0
                    && (component[1] + point.log_common_scale).abs() < 10.0
                    && component[2..].iter().all(|location| location.abs() < 1e5)
            })
    }

    /// An exact draw from the prior.
    pub(crate) fn sample_prior(&self, random: &mut Random) -> Point {
        let mut point = Point { theta: self.reference.clone(), ..Point::default() };
        for sampled in &self.sampled {
            point.theta[sampled.position] = sampled.draw(random);
        }
        for simplex in &self.simplexes {
            sample_dirichlet(
                &mut point.theta[simplex.positions.clone()],
                simplex.concentrations.iter().copied(),
                random,
            );
        }
        if let Some(prior) = self.mixture() {
            point.log_common_scale = prior.log_common_scale.sample(random);
            prior.draw_components(&mut point, random);
        }
        point
    }
}

pub(crate) fn log_dirichlet_kernel(probabilities: &[f64], concentrations: impl Iterator<Item = f64>) -> f64 {
    probabilities
        .iter()
        .zip(concentrations)
        .map(|(probability, concentration)| (concentration - 1.0) * probability.ln())
        .sum()
}

pub(crate) fn sample_dirichlet(
    probabilities: &mut [f64],
    concentrations: impl Iterator<Item = f64>,
    random: &mut Random,
) {
    probabilities
        .iter_mut()
        .zip(concentrations)
        .for_each(|(log, concentration)| *log = log_gamma_draw(concentration, random));
    softmax(probabilities);
}

/// Turns logarithms into probabilities, none of them exactly zero.
pub(crate) fn softmax(logs: &mut [f64]) {
    let total = log_sum_exp(logs.iter().copied());
    logs.iter_mut().for_each(|log| *log = (*log - total).exp().max(f64::MIN_POSITIVE));
}
