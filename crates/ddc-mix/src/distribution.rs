//! The mixture as a distribution: moments, density, quantiles and draws.

use std::f64::consts::{LN_2, PI};

use ddc_core::engine::{Purpose, Random, categorical, stream};
use ddc_core::{Error, Shocks};
use ddc_math::simd::Vector;
use ddc_math::special::EULER;
use ndarray::Array2;
use rand::Rng;
use rand_distr::Open01;

use crate::mixture::invalid;
use crate::{Component, GumbelMixture};

impl Component<'_> {
    /// ln t, where exp(−t) is the probability that shock `j` is at most `x`.
    fn log_tail(&self, j: usize, x: f64) -> f64 {
        (self.locations[j] - x) * self.precision - EULER
    }

    fn cdf(&self, j: usize, x: f64) -> f64 {
        f64::exp(-f64::exp(self.log_tail(j, x)))
    }

    fn density(&self, j: usize, x: f64) -> f64 {
        let z = f64::min(self.log_tail(j, x), 700.0);
        f64::exp(z - f64::exp(z)) * self.precision
    }

    fn quantile(&self, j: usize, probability: f64) -> f64 {
        self.locations[j] - self.scale * (f64::ln(-f64::ln(probability)) + EULER)
    }
}

impl GumbelMixture {
    fn average(&self, of: impl Fn(&Component<'_>) -> f64) -> f64 {
        self.components().map(|component| component.weight * of(&component)).sum()
    }

    /// Checks a point of the joint distribution.
    fn check_point(&self, shocks: &[f64]) -> Result<(), Error> {
        self.check(shocks.len() + 1)?;
        if shocks.iter().any(|x| x.is_nan()) {
            Err(invalid(format!("the point {shocks:?} has a NaN")))
        } else {
            Ok(())
        }
    }

    /// Checks a point of a marginal distribution, and returns the place of the choice's location.
    fn check_marginal(&self, choice: usize, x: f64) -> Result<usize, Error> {
        if (1..=self.dimension()).contains(&choice) && !x.is_nan() {
            return Ok(choice - 1);
        }
        Err(invalid(format!(
            "choices 1 to {} have a shock; choice {choice} at {x} was asked for",
            self.dimension()
        )))
    }

    /// The means Σ ω_k μ_jk of the shocks of choices 1 to J.
    pub fn means(&self) -> impl ExactSizeIterator<Item = f64> {
        (0..self.dimension()).map(|j| self.average(|component| component.locations[j]))
    }

    /// The standard deviations of the shocks of choices 1 to J.
    pub fn standard_deviations(&self) -> impl ExactSizeIterator<Item = f64> {
        self.means().enumerate().map(|(j, mean)| {
            self.average(|component| {
                (component.locations[j] - mean).powi(2) + (PI * component.scale).powi(2) / 6.0
            })
            .sqrt()
        })
    }

    /// The joint density of the shocks of choices 1 to J.
    ///
    /// # Errors
    /// [`Error::InvalidShocks`] for a point of the wrong length, or with a NaN.
    pub fn density(&self, shocks: &[f64]) -> Result<f64, Error> {
        self.check_point(shocks)?;
        Ok(self
            .average(|component| shocks.iter().enumerate().map(|(j, &x)| component.density(j, x)).product()))
    }

    /// The probability that every shock is at most its entry of `shocks`.
    ///
    /// # Errors
    /// As [`density`](Self::density).
    pub fn cdf(&self, shocks: &[f64]) -> Result<f64, Error> {
        self.check_point(shocks)?;
        Ok(self.average(|component| shocks.iter().enumerate().map(|(j, &x)| component.cdf(j, x)).product()))
    }

    /// The density of one choice's shock.
    ///
    /// # Errors
    /// [`Error::InvalidShocks`] unless the choice is one of 1 to J and `x` is a number.
    pub fn marginal_density(&self, choice: usize, x: f64) -> Result<f64, Error> {
        let j = self.check_marginal(choice, x)?;
        Ok(self.average(|component| component.density(j, x)))
    }

    /// The distribution function of one choice's shock.
    ///
    /// # Errors
    /// As [`marginal_density`](Self::marginal_density).
    pub fn marginal_cdf(&self, choice: usize, x: f64) -> Result<f64, Error> {
        let j = self.check_marginal(choice, x)?;
        Ok(self.average(|component| component.cdf(j, x)))
    }

    /// A quantile of one choice's shock.
    ///
    /// # Errors
    /// As [`marginal_density`](Self::marginal_density), or [`Error::InvalidSetting`] unless the
    /// probability is strictly between 0 and 1.
    pub fn marginal_quantile(&self, choice: usize, probability: f64) -> Result<f64, Error> {
        Error::check_setting(
            "probability",
            probability,
            probability > 0.0 && probability < 1.0,
            "between 0 and 1",
        )?;
        Ok(self.quantile(self.check_marginal(choice, probability)?, probability))
    }

    fn quantile(&self, j: usize, probability: f64) -> f64 {
        let ends = self.components().map(|component| component.quantile(j, probability));
        solve_quantile(probability, ends, |x| {
            self.components().map(move |component| {
                let t = f64::exp(f64::min(component.log_tail(j, x), 700.0));
                let below = component.weight * f64::exp(-t);
                Cumulative { below, density: below * t * component.precision }
            })
        })
    }

    /// The factor s of Norets and Shimizu's equation (10): ln 2 / E[ε·1(ε ≥ median)], where ε is
    /// choice 1's shock less its mean. It is 1 for the difference of two logit shocks.
    pub fn scale_factor(&self) -> f64 {
        let median = self.quantile(0, 0.5);
        let mean = self.average(|component| component.locations[0]);
        let above =
            self.average(|component| component.scale * component.log_tail(0, median).ein_of_exp().value);
        LN_2 / (0.5 * (median - mean) + above)
    }

    /// Independent draws, one in each row, of the shocks of choices 1 to J.
    pub fn sample(&self, draws: usize, seed: u64) -> Array2<f64> {
        let mut random = stream(seed, Purpose::Shocks, 0);
        let mut shocks = Array2::zeros((draws, self.dimension()));
        for mut row in shocks.rows_mut() {
            self.draw(row.iter_mut(), &mut random);
        }
        shocks
    }

    /// Writes one draw, and returns the number of its component.
    pub(crate) fn draw<'a>(&self, shocks: impl Iterator<Item = &'a mut f64>, random: &mut Random) -> usize {
        let number = categorical(self.components().map(|component| component.weight), random);
        for (j, shock) in shocks.enumerate() {
            *shock = self.component(number).quantile(j, random.sample(Open01));
        }
        number
    }
}

/// A component's weight times its distribution function, and times its density.
pub(crate) struct Cumulative {
    pub(crate) below: f64,
    pub(crate) density: f64,
}

/// A mixture's quantile, by Newton's method between the least and the greatest of the `ends`.
pub(crate) fn solve_quantile<I: Iterator<Item = Cumulative>>(
    probability: f64,
    ends: impl Iterator<Item = f64>,
    components_at: impl Fn(f64) -> I,
) -> f64 {
    let (mut low, mut high) =
        ends.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), x| (f64::min(low, x), f64::max(high, x)));
    let (mut x, mut last_step) = (0.5 * (low + high), high - low);
    while low < x && x < high {
        let (mut excess, mut density) = (-probability, 0.0);
        for component in components_at(x) {
            excess += component.below;
            density += component.density;
        }
        if f64::abs(excess) <= 2.0 * f64::EPSILON * probability {
            break;
        }
        *(if excess > 0.0 { &mut high } else { &mut low }) = x;
        let newton = x - excess / density;
        let trusted = (low..=high).contains(&newton) && f64::abs(newton - x) < 0.5 * last_step;
        let next = if trusted { newton } else { 0.5 * (low + high) };
        (x, last_step) = (next, f64::abs(next - x));
    }
    x
}
