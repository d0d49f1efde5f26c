//! The probability that a normal vector lies below given limits, and its derivatives.
//!
//! It is exact in one and two dimensions. Beyond those it is Genz's (1992) separation of
//! variables, integrated on a fixed [`Lattice`]. All is in logarithms, and nothing allocates.
//!
//! ```
//! use ddc_math::orthant::{Lattice, Orthant};
//! // With all correlations one half, each of four variables is the largest equally often.
//! let orthant = Orthant::new(3, |_| 0.0, |i, j| if i == j { 1.0 } else { 0.5 });
//! assert!((orthant.log_probability(&Lattice::new(3, 500)).exp() - 0.25).abs() < 1e-7);
//! ```

mod bivariate;
mod lattice;

pub use bivariate::log_bivariate_cdf;
pub use lattice::Lattice;

use crate::special::{LN_SQRT_2PI, log_normal_cdf, normal_cdf, normal_quantile};

/// The most variables of an [`Orthant`].
pub const MOST_VARIABLES: usize = 11;

type Square = [[f64; MOST_VARIABLES]; MOST_VARIABLES];

/// The event X ≤ limits, for a normal X of mean zero and a positive definite covariance.
#[derive(Clone, Debug)]
pub struct Orthant {
    variables: usize,
    limits: [f64; MOST_VARIABLES],
    covariance: Square,
}

/// The derivatives of the log probability of an [`Orthant`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Slopes {
    /// In each limit.
    pub limits: [f64; MOST_VARIABLES],
    /// In each entry of the covariance; the two entries of a pair have half of its derivative each.
    pub covariance: Square,
}

impl Orthant {
    /// The event with these finite limits and covariances.
    ///
    /// # Panics
    /// Above [`MOST_VARIABLES`].
    pub fn new(
        variables: usize,
        limit: impl Fn(usize) -> f64,
        covariance: impl Fn(usize, usize) -> f64,
    ) -> Self {
        let mut orthant = Self { variables, limits: Default::default(), covariance: Default::default() };
        for i in 0..variables {
            orthant.limits[i] = limit(i);
            (0..variables).for_each(|j| orthant.covariance[i][j] = covariance(i, j));
        }
        orthant
    }

    fn standardised(&self, i: usize) -> f64 {
        self.limits[i] / self.covariance[i][i].sqrt()
    }

    /// The log probability.
    ///
    /// # Panics
    /// If the lattice is for fewer variables.
    pub fn log_probability(&self, lattice: &Lattice) -> f64 {
        let c = &self.covariance;
        match self.variables {
            0 => 0.0,
            1 => log_normal_cdf(self.standardised(0)),
            2 => log_bivariate_cdf(
                self.standardised(0),
                self.standardised(1),
                c[0][1] / (c[0][0] * c[1][1]).sqrt(),
            ),
            _ => self.by_separation(lattice),
        }
    }

    /// The log density of variable `i` at its limit, and the event for the others given that.
    pub fn at_limit(&self, i: usize) -> (f64, Self) {
        let (c, other) = (&self.covariance, |k: usize| k + usize::from(k >= i));
        let given = Self::new(
            self.variables - 1,
            |k| self.limits[other(k)] - c[other(k)][i] / c[i][i] * self.limits[i],
            |k, l| c[other(k)][other(l)] - c[other(k)][i] * c[other(l)][i] / c[i][i],
        );
        (-0.5 * (self.standardised(i).powi(2) + c[i][i].ln()) - LN_SQRT_2PI, given)
    }

    /// The derivatives of the log probability. Those in the covariance are second derivatives in
    /// the limits (Plackett, 1954), so all are probabilities of fewer variables.
    ///
    /// # Panics
    /// If the lattice is for fewer variables.
    pub fn slopes(&self, lattice: &Lattice) -> Slopes {
        let (mut slopes, log_probability) = (Slopes::default(), self.log_probability(lattice));
        for i in 0..self.variables {
            let (log_density, given) = self.at_limit(i);
            slopes.limits[i] = (log_density + given.log_probability(lattice) - log_probability).exp();
            for j in 0..i {
                let (second, rest) = given.at_limit(j);
                slopes.covariance[i][j] =
                    0.5 * (log_density + second + rest.log_probability(lattice) - log_probability).exp();
                slopes.covariance[j][i] = slopes.covariance[i][j];
            }
        }
        // Rescaling one variable and its limit together changes nothing.
        for i in 0..self.variables {
            let across: f64 =
                (0..self.variables).map(|j| self.covariance[i][j] * slopes.covariance[i][j]).sum();
            slopes.covariance[i][i] =
                -(0.5 * self.limits[i] * slopes.limits[i] + across) / self.covariance[i][i];
        }
        slopes
    }

    /// The variables keep their order: sorting them would be more accurate, but not smooth.
    fn by_separation(&self, lattice: &Lattice) -> f64 {
        /// Below this, products of a few probabilities could underflow.
        const FAR: f64 = -9.0;
        let (last, mut lower) = (self.variables - 1, Square::default());
        for i in 0..=last {
            for j in 0..=i {
                let rest = self.covariance[i][j] - (0..j).map(|k| lower[i][k] * lower[j][k]).sum::<f64>();
                lower[i][j] = if i == j { rest.sqrt() } else { rest / lower[j][j] };
            }
        }
        let (mut total, mut log_unit, mut draws) = (0.0, f64::MIN, [0.0; MOST_VARIABLES]);
        let first = normal_cdf(self.standardised(0));
        for (weight, point) in lattice.points(last) {
            let (mut product, mut log_rest) = (weight, 0.0);
            for i in 0..=last {
                let z = (self.limits[i] - (0..i).map(|k| lower[i][k] * draws[k]).sum::<f64>()) / lower[i][i];
                let below = if i == 0 { first } else { normal_cdf(z) };
                if z > FAR {
                    product *= below
                } else {
                    log_rest += log_normal_cdf(z)
                }
                if i < last {
                    // Where Φ underflows, the tail is exponential.
                    draws[i] =
                        if z > -35.0 { normal_quantile(point[i] * below) } else { z - point[i].ln() / z };
                }
            }
            if log_rest > log_unit {
                (total, log_unit) = (total * (log_unit - log_rest).exp(), log_rest);
            }
            total += if log_rest == log_unit { product } else { product * (log_rest - log_unit).exp() };
        }
        total.ln() + log_unit
    }
}
