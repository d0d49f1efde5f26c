//! The prior of the symmetric family's locations and quiet choices, which is exchangeable in the choices.
//!
//! Over the m components, each choice's mean location is N(0, s²). A component's locations lie about those means with
//! a common standard deviation τ, the *spread*, and ν·τ₀²/τ² is χ² with ν degrees of freedom. τ is integrated out.
//! The coordinates are the J locations less that of choice 0. For such a vector d let Q(d) = Σ dⱼ² − (Σ dⱼ)²/(J + 1), and let
//! S = Σₖ Q(dₖ − d̄) and n = (m − 1)·J. Then
//!
//! ```text
//! ln density = −Q(d̄)/(2s²) − (ν + n)/2·ln(1 + S/(ν·τ₀²)) + a constant for each m
//! ```

use std::f64::consts::PI;

use ddc_core::engine::Random;
use ddc_math::special::ln_gamma;
use rand::Rng;
use rand_distr::StandardNormal;

use super::log_gamma_draw;

/// ν. It leaves τ between 0.6 and 2.9 times τ₀ with probability 0.9.
const DEGREES_OF_FREEDOM: f64 = 3.0;

#[derive(Clone, Copy, Debug)]
pub(crate) struct SymmetricPrior {
    /// J.
    pub(crate) dimension: usize,
    /// s.
    pub(crate) mean_sd: f64,
    /// τ₀.
    pub(crate) spread: f64,
}

/// The precisions of each location's distance from the mean, and of the mean.
pub(crate) struct Precisions {
    pub(crate) of_distances: f64,
    pub(crate) of_means: f64,
}

impl SymmetricPrior {
    fn choices(self) -> f64 {
        self.dimension as f64 + 1.0
    }

    /// Q.
    pub(crate) fn square(self, differences: impl Iterator<Item = f64> + Clone) -> f64 {
        differences.clone().map(|d| d * d).sum::<f64>() - differences.sum::<f64>().powi(2) / self.choices()
    }

    /// The entry of Q's matrix between two locations.
    pub(crate) fn coupling(self, i: usize, j: usize) -> f64 {
        f64::from(i == j) - 1.0 / self.choices()
    }

    /// The log density of differences between independent normal locations, from their Q.
    pub(crate) fn log_normal(self, square: f64, sd: f64) -> f64 {
        -0.5 * (square / (sd * sd) + self.dimension as f64 * (2.0 * PI * sd * sd).ln() + self.choices().ln())
    }

    /// A draw of such differences.
    pub(crate) fn draw_normal(self, sd: f64, random: &mut Random) -> Vec<f64> {
        let first: f64 = random.sample(StandardNormal);
        (0..self.dimension).map(|_| sd * (random.sample::<f64, _>(StandardNormal) - first)).collect()
    }

    /// d̄.
    pub(crate) fn means(self, components: &[f64]) -> Vec<f64> {
        let components = components.chunks_exact(self.dimension + 2);
        let mean = |j: usize| {
            components.clone().map(|component| component[2 + j]).sum::<f64>() / components.len() as f64
        };
        (0..self.dimension).map(mean).collect()
    }

    /// ν + n, and ν·τ₀² + S.
    fn scatter(self, components: &[f64], means: &[f64]) -> [f64; 2] {
        let components = components.chunks_exact(self.dimension + 2);
        let free = ((components.len() - 1) * self.dimension) as f64;
        let squares = components
            .map(|component| self.square(component[2..].iter().zip(means).map(|(d, mean)| d - mean)));
        [DEGREES_OF_FREEDOM + free, DEGREES_OF_FREEDOM * self.spread.powi(2) + squares.sum::<f64>()]
    }

    /// Given τ at its best.
    pub(crate) fn precisions(self, components: &[f64]) -> Precisions {
        let [count, scatter] = self.scatter(components, &self.means(components));
        Precisions { of_distances: count / scatter, of_means: self.mean_sd.powi(-2) }
    }

    /// The log density of all locations. `slope` hears of the derivative in each.
    pub(crate) fn log_density(self, components: &[f64], mut slope: impl FnMut(usize, f64)) -> f64 {
        let stride = self.dimension + 2;
        let (count, means) = ((components.len() / stride) as f64, self.means(components));
        let [freedom, scatter] = self.scatter(components, &means);
        let of_means = 1.0 / (count * self.mean_sd.powi(2));
        for (k, component) in components.chunks_exact(stride).enumerate() {
            let pull = |j: usize| freedom / scatter * (component[2 + j] - means[j]) + of_means * means[j];
            let common = (0..self.dimension).map(pull).sum::<f64>() / self.choices();
            for j in 0..self.dimension {
                slope(k * stride + 2 + j, common - pull(j));
            }
        }
        let (free, least) = (freedom - DEGREES_OF_FREEDOM, DEGREES_OF_FREEDOM * self.spread.powi(2));
        let constant = ln_gamma(0.5 * freedom)
            - ln_gamma(0.5 * DEGREES_OF_FREEDOM)
            - 0.5
                * (free * (PI * least).ln()
                    + (count - 1.0) * self.choices().ln()
                    + self.dimension as f64 * count.ln());
        self.log_normal(self.square(means.iter().copied()), self.mean_sd) + constant
            - 0.5 * freedom * (scatter / least).ln()
    }

    /// Overwrites all locations by a draw.
    pub(crate) fn draw_locations(self, components: &mut [f64], random: &mut Random) {
        let chi_square = 2.0 * log_gamma_draw(0.5 * DEGREES_OF_FREEDOM, random).exp();
        let spread = self.spread * (DEGREES_OF_FREEDOM / chi_square).sqrt();
        for component in components.chunks_exact_mut(self.dimension + 2) {
            component[2..].copy_from_slice(&self.draw_normal(spread, random));
        }
        let (means, wanted) = (self.means(components), self.draw_normal(self.mean_sd, random));
        for component in components.chunks_exact_mut(self.dimension + 2) {
            for (j, location) in component[2..].iter_mut().enumerate() {
                *location += wanted[j] - means[j];
            }
        }
    }

    /// Half the mass is on no quiet choice.
    pub(crate) fn quiet_probability(self, quiet: Option<usize>) -> f64 {
        quiet.map_or(0.5, |_| 0.5 / self.choices())
    }

    pub(crate) fn draw_quiet(self, random: &mut Random) -> Option<usize> {
        random.random_bool(0.5).then(|| random.random_range(0..=self.dimension))
    }

    /// The quiet choice of the new half of a split: as often as not, its parent's.
    pub(crate) fn inherit_quiet(self, parent: Option<usize>, random: &mut Random) -> Option<usize> {
        if random.random_bool(0.5) { parent } else { self.draw_quiet(random) }
    }

    /// The log probability of such a draw.
    pub(crate) fn log_inheritance(self, parent: Option<usize>, child: Option<usize>) -> f64 {
        (0.5 * (f64::from(parent == child) + self.quiet_probability(child))).ln()
    }
}
