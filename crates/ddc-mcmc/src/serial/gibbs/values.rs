//! The latent values of one observation's choices.
//!
//! Each is its mean, v_j less the reference choice's, plus its own independent shock. The reference is the choice
//! without a shock, if that is available. A move that changes the means may *carry* the values: it integrates
//! out the rivals', and moves the chosen one with its mean. That is what a move must do when a choice is rare.

use ddc_core::engine::{Random, truncated_normal};
use ddc_core::{IndependentNormal, Shocks};
use ddc_math::special::{log_normal_cdf, log_normal_interval, normal_density};

#[derive(Clone, Debug)]
pub(super) struct Noise {
    sds: Vec<f64>,
    limit: f64,
    certain: Option<usize>,
}

impl Noise {
    pub(super) fn new(shocks: &IndependentNormal) -> Self {
        let sds = shocks.parameters().to_vec();
        Self { certain: sds.iter().position(|&sd| sd == 0.0), sds, limit: shocks.limit() }
    }

    /// Turns the choices' values into means.
    #[inline]
    pub(super) fn subtract_reference(&self, values: &mut [f64]) {
        let available = self
            .certain
            .map(|certain| values[certain])
            .into_iter()
            .chain(values.iter().copied())
            .find(|value| value.is_finite());
        values.iter_mut().for_each(|value| *value -= available.unwrap_or(0.0));
    }

    /// The value of the choice without a shock, or −∞.
    #[inline]
    fn floor(&self, means: &[f64]) -> f64 {
        self.certain.map_or(f64::NEG_INFINITY, |certain| means[certain])
    }

    /// The other available choices that have a shock.
    #[inline]
    fn rivals<'a>(&'a self, means: &'a [f64], chosen: usize) -> impl Iterator<Item = usize> + 'a {
        (0..means.len())
            .filter(move |&choice| choice != chosen && self.sds[choice] > 0.0 && means[choice].is_finite())
    }

    /// Up to a constant, as is the next.
    #[inline]
    fn log_shock(&self, choice: usize, shock: f64) -> f64 {
        let z = shock / self.sds[choice];
        if z.abs() <= self.limit { -0.5 * z * z } else { f64::NEG_INFINITY }
    }

    #[inline]
    fn log_below(&self, choice: usize, shock: f64) -> f64 {
        let z = shock / self.sds[choice];
        if self.limit.is_finite() {
            log_normal_interval(-self.limit, z.min(self.limit))
        } else {
            log_normal_cdf(z)
        }
    }

    /// The log density of all values, which are in the order that the choice demands.
    pub(super) fn log_density(&self, means: &[f64], values: &[f64]) -> f64 {
        self.rivals(means, usize::MAX)
            .map(|choice| self.log_shock(choice, values[choice] - means[choice]))
            .sum()
    }

    /// About how far a chosen value lies above the floor, on average.
    #[inline]
    fn excess(&self, means: &[f64], chosen: usize) -> f64 {
        let (gap, variance) = (means[chosen] - self.floor(means), self.sds[chosen] * self.sds[chosen]);
        let larger = 0.5 * (gap.abs() + (gap * gap + 4.0 * variance).sqrt());
        if gap > 0.0 { larger } else { variance / larger }
    }

    /// The chosen value after the means have moved. Above a floor it is rescaled: were it shifted, some one of
    /// many would fall through, and only tiny moves would be accepted.
    #[inline]
    pub(super) fn carry(&self, chosen: usize, value: f64, from: &[f64], to: &[f64]) -> f64 {
        if self.certain == Some(chosen) || self.rivals(to, chosen).next().is_none() {
            value
        } else if self.floor(to).is_finite() {
            self.floor(to)
                + (value - self.floor(from)) * (self.excess(to, chosen) / self.excess(from, chosen))
        } else {
            value + to[chosen] - from[chosen]
        }
    }

    /// The log density of the chosen value, in the units that [`carry`](Self::carry) keeps, times the chance that it is the
    /// largest. If no rival has a shock, the chosen value is integrated out too.
    #[inline]
    pub(super) fn log_choice(&self, means: &[f64], chosen: usize, value: f64) -> f64 {
        let mut rivals = self.rivals(means, chosen).peekable();
        let own = match rivals.peek() {
            _ if self.certain == Some(chosen) => 0.0,
            None => return self.log_below(chosen, means[chosen] - self.floor(means)),
            Some(_) if value < self.floor(means) => return f64::NEG_INFINITY,
            Some(_) if self.floor(means).is_finite() => {
                self.log_shock(chosen, value - means[chosen]) + self.excess(means, chosen).ln()
            }
            Some(_) => self.log_shock(chosen, value - means[chosen]),
        };
        own + rivals.map(|rival| self.log_below(rival, value - means[rival])).sum::<f64>()
    }

    /// Draws the rivals' values given the chosen one, and then that given them.
    pub(super) fn draw(&self, means: &[f64], chosen: usize, values: &mut [f64], random: &mut Random) {
        let mut between = |choice: usize, low: f64, high: f64| {
            let standard =
                |value: f64| ((value - means[choice]) / self.sds[choice]).clamp(-self.limit, self.limit);
            means[choice] + self.sds[choice] * truncated_normal(standard(low), standard(high), random)
        };
        let mut best = self.floor(means);
        for rival in self.rivals(means, chosen) {
            values[rival] = between(rival, f64::NEG_INFINITY, values[chosen]);
            best = best.max(values[rival]);
        }
        values[chosen] =
            if self.certain == Some(chosen) { 0.0 } else { between(chosen, best, f64::INFINITY) };
    }

    /// Of two sets of means: the largest gap between their differences from the chosen one, and the square of how far
    /// that could move an estimate, in standard errors. Each rival counts by the information in a probit against it.
    pub(super) fn errors(&self, means: &[f64], exact: &[f64], chosen: usize) -> (f64, f64) {
        let others = (0..means.len()).filter(|&choice| choice != chosen && means[choice].is_finite());
        others.fold((0.0, 0.0), |(largest, squares), other| {
            let (lead, sd) = (exact[chosen] - exact[other], self.sds[chosen].hypot(self.sds[other]));
            let (error, z) = (means[chosen] - means[other] - lead, (lead / sd).clamp(-20.0, 20.0));
            let information = normal_density(z).powi(2) * (-log_normal_cdf(z) - log_normal_cdf(-z)).exp();
            (error.abs().max(largest), squares + information * (error / sd).powi(2))
        })
    }
}
