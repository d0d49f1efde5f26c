//! The distributions that a choice's own shock may have.

use ddc_math::special::{EULER, LN_SQRT_2PI, log_normal_cdf, logistic, normal_cdf, normal_quantile};

/// The distribution of a choice's own shock. [`Payoff::function`](crate::Payoff::function) has an example.
///
/// Any other is its quantile function of a `Uniform` shock, or a function of another of these: a Weibull shock is a power of an `Exponential` one.
/// Each shock is a rising function of a standard normal one, and a model's correlations are between those: a Gaussian copula.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Marginal {
    /// With mean 0 and variance 1.
    #[default]
    Normal,
    /// With mean 0 and scale 1, as under the [`Logit`](crate::Logit).
    Gumbel,
    /// With mean 0 and scale 1.
    Logistic,
    /// Between 0 and 1.
    Uniform,
    /// With mean 1.
    Exponential,
}

/// What the density of a wage needs at one value of its shock.
pub(super) struct Density {
    pub(super) log: f64,
    /// The derivative of that.
    pub(super) score: f64,
    /// The standard normal number of the same rank.
    pub(super) normal: f64,
}

impl Marginal {
    /// The shock that has the rank of a standard normal number.
    pub(super) fn of_normal(self, z: f64) -> f64 {
        // Logarithms of the tails keep their digits where the tails themselves round to 1.
        let log_cdf = |z: f64| if z > 0.0 { (-normal_cdf(-z)).ln_1p() } else { log_normal_cdf(z) };
        match self {
            Self::Normal => z,
            Self::Gumbel => -(-log_cdf(z)).ln() - EULER,
            Self::Logistic => log_cdf(z) - log_cdf(-z),
            Self::Uniform => normal_cdf(z),
            Self::Exponential => -log_cdf(-z),
        }
    }

    /// Whether it can be any number, as the shock of a log wage must.
    pub(super) fn is_unbounded(self) -> bool {
        !matches!(self, Self::Uniform | Self::Exponential)
    }

    /// For an unbounded one.
    pub(super) fn density(self, shock: f64) -> Density {
        let of_tails = |below: f64, above: f64| {
            if below < above {
                normal_quantile(below.max(1e-300))
            } else {
                -normal_quantile(above.max(1e-300))
            }
        };
        match self {
            Self::Gumbel => {
                let (standard, hazard) = (shock + EULER, (-shock - EULER).exp().min(1e100));
                let normal = of_tails((-hazard).exp(), -(-hazard).exp_m1());
                Density { log: -standard - hazard, score: hazard - 1.0, normal }
            }
            Self::Logistic => Density {
                log: -shock.abs() - 2.0 * (-shock.abs()).exp().ln_1p(),
                score: -(0.5 * shock).tanh(),
                normal: of_tails(logistic(shock), logistic(-shock)),
            },
            _ => Density { log: -0.5 * shock * shock - LN_SQRT_2PI, score: -shock, normal: shock },
        }
    }
}
