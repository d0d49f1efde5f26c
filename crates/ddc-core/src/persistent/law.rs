//! The distribution of a persistent shock at given parameters.

use ddc_math::special::{LN_SQRT_2PI, log_normal_interval, normal_cdf, normal_quantile};

use super::Form;
use crate::engine::{Random, truncated_normal};

/// How one persistent shock moves. Its `previous` value is 0 after a reset, and `None` in a person's first row.
#[derive(Clone, Copy, Debug)]
pub struct Law {
    /// ρ.
    pub persistence: f64,
    /// That of the innovation.
    pub sd: f64,
    pub(super) form: Form,
}

impl Law {
    /// The largest size that it can have; infinite unless it is truncated.
    #[inline]
    pub fn bound(&self) -> f64 {
        self.form.bound
    }

    /// Its standard deviation in the long run, were it never reset or truncated.
    pub fn stationary_sd(&self) -> f64 {
        self.sd / (1.0 - self.persistence.powi(2)).sqrt()
    }

    /// What a loading multiplies.
    #[inline]
    pub fn effect(&self, shock: f64) -> f64 {
        self.form.effect.map_or(shock, |effect| effect(shock))
    }

    /// The mean and the standard deviation of the next value, before truncation.
    #[inline]
    pub fn step(&self, previous: Option<f64>) -> (f64, f64) {
        match previous {
            None if self.form.starts_stationary => (0.0, self.stationary_sd()),
            _ => (self.persistence * previous.unwrap_or(0.0), self.sd),
        }
    }

    /// The bounds, in standard deviations from a mean.
    #[inline]
    fn limits(&self, (mean, sd): (f64, f64)) -> (f64, f64) {
        ((-self.bound() - mean) / sd, (self.bound() - mean) / sd)
    }

    /// The logarithm of the chance that truncation leaves to the next value.
    #[inline]
    pub fn log_mass(&self, previous: Option<f64>) -> f64 {
        let (lower, upper) = self.limits(self.step(previous));
        if self.bound().is_finite() { log_normal_interval(lower, upper) } else { 0.0 }
    }

    /// The log density of the next value.
    #[inline]
    pub fn log_density(&self, shock: f64, previous: Option<f64>) -> f64 {
        let (mean, sd) = self.step(previous);
        if !(shock.abs() <= self.bound()) {
            return f64::NEG_INFINITY;
        }
        -0.5 * ((shock - mean) / sd).powi(2) - sd.ln() - LN_SQRT_2PI - self.log_mass(previous)
    }

    /// A draw of the next value.
    pub fn draw(&self, previous: Option<f64>, random: &mut Random) -> f64 {
        self.draw_around(self.step(previous), random)
    }

    /// A normal draw with this mean and standard deviation, within the bounds.
    #[inline]
    pub fn draw_around(&self, (mean, sd): (f64, f64), random: &mut Random) -> f64 {
        let (lower, upper) = self.limits((mean, sd));
        (mean + sd * truncated_normal(lower, upper, random)).clamp(-self.bound(), self.bound())
    }

    /// A quantile of a normal with mean 0 and this standard deviation, within the bounds.
    pub fn quantile(&self, sd: f64, probability: f64) -> f64 {
        let tail = normal_cdf(-self.bound() / sd);
        sd * normal_quantile(tail + probability * (1.0 - 2.0 * tail))
    }
}
