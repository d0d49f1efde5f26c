//! Hamiltonian Monte Carlo, given the number of components.

use ddc_math::slice::{add_scaled, dot};
use rand::Rng;
use rand_distr::{Exp1, StandardNormal};

use crate::chain::metric::{Metric, StepLength, make_exchangeable};
use crate::chain::{Chain, Verdict};
use crate::space::{Point, Space};

const ACCEPTANCE: f64 = 0.7;
/// Beside the cheap moves, short paths give the most effective draws for their work.
const MOST_STEPS: usize = 8;
/// Alone, a path must be longer: 10 steps on average.
const MOST_STEPS_AS_PRINTED: usize = 20;
/// A path whose energy has moved this far is given up. The test is the same in both directions.
const DIVERGENCE: f64 = 100.0;

/// A mass matrix and a step length for each number of components.
#[derive(Clone, Debug)]
pub(super) struct Tuning {
    by_components: Vec<Option<(Metric, StepLength)>>,
    /// The step length for numbers of components that are first met after warm-up.
    untuned_step: StepLength,
    as_printed: bool,
}

ddc_core::stored!(Tuning { by_components, untuned_step, as_printed });

impl Tuning {
    pub(super) fn new(as_printed: bool) -> Self {
        Self { by_components: Vec::new(), untuned_step: StepLength::new(0.2), as_printed }
    }

    pub(super) fn for_point(&mut self, space: &Space, point: &Point) -> Option<&mut (Metric, StepLength)> {
        let count = space.component_count(point);
        self.by_components.resize(self.by_components.len().max(count + 1), None);
        if self.by_components[count].is_none() {
            let of_mixture = space.mixture().into_iter().flat_map(|prior| {
                std::iter::once(prior.log_common_scale.sd().min(0.3))
                    .chain(std::iter::repeat_n(0.3, point.components.len()))
            });
            let metric =
                Metric::new(space.sampled.iter().map(|sampled| sampled.scale).chain(of_mixture)).ok()?;
            self.by_components[count] = Some((metric, self.untuned_step));
        }
        self.by_components[count].as_mut()
    }

    pub(super) fn refit(&mut self, space: &Space) {
        for (metric, step) in self.by_components.iter_mut().flatten() {
            let refitted = metric.refit(|matrix| {
                make_exchangeable(
                    matrix,
                    space.global_count(),
                    space.mixture().map_or(1, |prior| prior.stride()),
                );
                if self.as_printed {
                    *matrix = ndarray::Array2::from_diag(&matrix.diag());
                }
            });
            if refitted {
                step.loosen();
            }
        }
    }

    pub(super) fn freeze(&mut self) {
        let shortest = self
            .by_components
            .iter()
            .flatten()
            .map(|tuned| tuned.1.get())
            .fold(self.untuned_step.get(), f64::min);
        self.untuned_step = StepLength::new(shortest);
    }
}

impl Chain {
    pub(super) fn hamiltonian(&mut self) -> Option<Verdict> {
        let most_steps = if self.tuning.hamiltonian.as_printed { MOST_STEPS_AS_PRINTED } else { MOST_STEPS };
        let (metric, step) = self.tuning.hamiltonian.for_point(&self.space, &self.current)?;
        let [gradient, momentum, velocity] = &mut self.scratch;
        // Random lengths let a path that is too coarse for a narrow component sometimes succeed.
        let (steps, length) =
            (self.random.random_range(1..=most_steps), step.get() * self.random.random_range(0.3..1.7));
        let mut log_density = self.target.log_density(&self.current, f64::NEG_INFINITY, Some(gradient));
        // The momentum is kept whitened, as L⁻¹·p for a mass matrix L·Lᵀ.
        momentum.clear();
        momentum.extend((0..gradient.len()).map(|_| self.random.sample::<f64, _>(StandardNormal)));
        let first_kinetic = 0.5 * dot(momentum, momentum);
        let (mut lowest, mut highest) = (log_density - first_kinetic, log_density - first_kinetic);
        metric.factor().solve_lower(gradient);
        for _ in 0..steps {
            if !(highest - lowest < DIVERGENCE) {
                break;
            }
            add_scaled(momentum, 0.5 * length, gradient);
            velocity.clone_from(momentum);
            metric.factor().solve_upper(velocity);
            self.space.advance(&mut self.proposal, length, velocity);
            log_density = self.target.log_density(&self.proposal, highest - DIVERGENCE, Some(gradient));
            metric.factor().solve_lower(gradient);
            add_scaled(momentum, 0.5 * length, gradient);
            let total = if log_density.is_finite() {
                log_density - 0.5 * dot(momentum, momentum)
            } else {
                f64::NEG_INFINITY
            };
            (lowest, highest) = (lowest.min(total), highest.max(total));
        }
        if !(highest - lowest < DIVERGENCE) {
            log_density = f64::NEG_INFINITY;
        }
        let log_correction = first_kinetic - 0.5 * dot(momentum, momentum);
        let floor = self.log_density - log_correction - self.random.sample::<f64, _>(Exp1);
        let verdict = self.settle(log_density, log_correction, floor);
        if self.learning {
            self.tuning
                .hamiltonian
                .for_point(&self.space, &self.current)?
                .1
                .learn(verdict.probability, ACCEPTANCE);
        }
        Some(verdict)
    }
}
