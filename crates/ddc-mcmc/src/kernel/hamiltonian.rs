//! One path of Hamiltonian Monte Carlo.
//!
//! With the metric L·Lᵀ and a whitened momentum p ~ N(0, I), a leapfrog step of length h is
//!
//! ```text
//! p += h/2·L⁻¹·∇ln π(x)      x += h·L⁻ᵀ·p      p += h/2·L⁻¹·∇ln π(x)
//! ```
//!
//! and the end of the path is judged by ln π(x) − p·p/2.

use ddc_core::engine::Random;
use ddc_math::slice::{add_scaled, dot};
use rand::Rng;
use rand_distr::StandardNormal;

use super::Metric;

/// A path whose energy has moved this far is given up. The test is the same in both directions.
const DIVERGENCE: f64 = 100.0;

/// A density with a position that moves.
pub(crate) trait Landscape {
    /// Adds `length` times `velocity` to the position.
    fn advance(&mut self, length: f64, velocity: &[f64]);

    /// The log density at the position, or −∞, and its gradient. Below `floor` it may give −∞ at once.
    fn evaluate(&mut self, floor: f64, gradient: &mut Vec<f64>) -> f64;
}

/// Where a path ended, for the Metropolis test.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Path {
    /// −∞ if it diverged.
    pub(crate) log_density: f64,
    pub(crate) log_correction: f64,
}

impl Path {
    /// Moves the landscape by 1 to `most_steps` steps of about this length. `scratch` ends with no meaning.
    pub(crate) fn follow(
        landscape: &mut impl Landscape,
        metric: &Metric,
        length: f64,
        most_steps: usize,
        random: &mut Random,
        scratch: &mut [Vec<f64>; 3],
    ) -> Self {
        let [gradient, momentum, velocity] = scratch;
        // Random lengths let a path that is too coarse for a narrow region sometimes succeed.
        let steps = random.random_range(1..=most_steps);
        let length = length * random.random_range(0.3..1.7);
        let mut log_density = landscape.evaluate(f64::NEG_INFINITY, gradient);
        momentum.clear();
        momentum.extend((0..gradient.len()).map(|_| random.sample::<f64, _>(StandardNormal)));
        let first_kinetic = 0.5 * dot(momentum, momentum);
        let mut lowest = log_density - first_kinetic;
        let mut highest = lowest;
        metric.factor().solve_lower(gradient);
        for _ in 0..steps {
            if !(highest - lowest < DIVERGENCE) {
                break;
            }
            add_scaled(momentum, 0.5 * length, gradient);
            velocity.clone_from(momentum);
            metric.factor().solve_upper(velocity);
            landscape.advance(length, velocity);
            log_density = landscape.evaluate(highest - DIVERGENCE, gradient);
            metric.factor().solve_lower(gradient);
            add_scaled(momentum, 0.5 * length, gradient);
            let total = if log_density.is_finite() {
                log_density - 0.5 * dot(momentum, momentum)
            } else {
                f64::NEG_INFINITY
            };
            lowest = lowest.min(total);
            highest = highest.max(total);
        }
        Self {
            log_density: if highest - lowest < DIVERGENCE { log_density } else { f64::NEG_INFINITY },
            log_correction: first_kinetic - 0.5 * dot(momentum, momentum),
        }
    }
}
