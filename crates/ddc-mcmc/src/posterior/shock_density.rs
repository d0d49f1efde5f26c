//! The posterior of the density of a shock.

use ddc_math::slice::{quantile, sorted};
use rayon::prelude::*;

use super::{Draw, Posterior};
use crate::Error;
use crate::run::in_order;

/// The posterior of a shock's density at one point.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct ShockDensity {
    /// The value of the shock.
    pub at: f64,
    /// The posterior mean of the density: the predictive density of a new shock.
    pub mean: f64,
    /// Its posterior median.
    pub median: f64,
    /// Its 2.5% and 97.5% quantiles.
    pub band95: (f64, f64),
    /// The logistic density, which the logit assumes for this shock less that of choice 0.
    pub logistic: f64,
}

impl Posterior {
    /// The density of the shock of a choice, from 1 on, less that of choice 0, at each point of a grid. Renormalised
    /// draws have mean zero and the logistic's scale, so the two can be compared.
    ///
    /// ```
    /// # use ddc_mcmc::{Error, Posterior};
    /// fn is_skewed_left(posterior: &Posterior) -> Result<bool, Error> {
    ///     let tails = posterior.shock_density(1, &[-4.0, 4.0])?;
    ///     Ok(tails[0].mean > tails[1].mean)
    /// }
    /// ```
    ///
    /// # Errors
    /// If the shocks were taken as known, the choice has no shock, or a point is NaN.
    pub fn shock_density(&self, choice: usize, grid: &[f64]) -> Result<Vec<ShockDensity>, Error> {
        self.space.mixture().ok_or(Error::InvalidDraws { reason: "the shocks were taken as known" })?;
        let draws: Vec<Draw> = self.draws().collect();
        in_order(grid.par_iter().map(|&at| {
            let densities = sorted(
                &draws.iter().map(|draw| draw.shock_density(choice, at)).collect::<Result<Vec<_>, _>>()?,
            );
            Ok(ShockDensity {
                at,
                mean: densities.iter().sum::<f64>() / densities.len() as f64,
                median: quantile(&densities, 0.5),
                band95: (quantile(&densities, 0.025), quantile(&densities, 0.975)),
                logistic: ddc_math::special::logistic(at) * ddc_math::special::logistic(-at),
            })
        }))
    }
}
