//! Hamiltonian Monte Carlo, given the number of components.

use ndarray::Array2;

use crate::kernel::{Landscape, Metric, Metropolis, Path, StepLength, Verdict};
use crate::mixture::{Chain, Target};
use crate::space::{Point, Space};

const ACCEPTANCE: f64 = 0.7;
/// Beside the cheap moves, short paths give the most effective draws for their work.
const MOST_STEPS: usize = 8;
/// Alone, a path must be longer: 10 steps on average.
const MOST_STEPS_AS_PRINTED: usize = 20;

/// The length of a side trip that tunes the move.
const TUNING_PATHS: usize = 150;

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
            refit(metric, step, space, self.as_printed);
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

/// The posterior of the continuous coordinates, around a proposal.
struct Posterior<'a> {
    space: &'a Space,
    target: &'a mut Target,
    point: &'a mut Point,
}

impl Landscape for Posterior<'_> {
    fn advance(&mut self, length: f64, velocity: &[f64]) {
        self.space.advance(self.point, length, velocity);
    }

    fn evaluate(&mut self, floor: f64, gradient: &mut Vec<f64>) -> f64 {
        self.target.log_density(self.point, floor, Some(gradient))
    }
}

impl Chain {
    /// Tunes the move for the current number of components on a side trip, from which the chain comes back.
    fn tune_hamiltonian(&mut self) -> Option<()> {
        let (home, divergences) = (self.current.clone(), self.divergences);
        self.learning = true;
        for path in 1..=TUNING_PATHS {
            self.proposal.copy_from(&self.current);
            self.hamiltonian();
            self.observe_gradient();
            if path == TUNING_PATHS / 2 {
                let (metric, step) = self.tuning.hamiltonian.for_point(&self.space, &self.current)?;
                refit(metric, step, &self.space, true);
            }
        }
        self.learning = false;
        self.divergences = divergences;
        self.proposal.copy_from(&home);
        self.jump_to(home);
        Some(())
    }

    pub(super) fn hamiltonian(&mut self) -> Option<Verdict> {
        if self.tunes_late
            && !self.learning
            && !self.tuning.hamiltonian.for_point(&self.space, &self.current)?.1.is_tuned()
        {
            self.tune_hamiltonian()?;
        }
        let most_steps = if self.tuning.hamiltonian.as_printed { MOST_STEPS_AS_PRINTED } else { MOST_STEPS };
        let (metric, step) = self.tuning.hamiltonian.for_point(&self.space, &self.current)?;
        let mut landscape =
            Posterior { space: &self.space, target: &mut self.target, point: &mut self.proposal };
        let path =
            Path::follow(&mut landscape, metric, step.get(), most_steps, &mut self.random, &mut self.scratch);
        let test = Metropolis::new(self.log_density, path.log_correction, &mut self.random);
        let verdict = self.settle(test, path.log_density);
        self.divergences += u64::from(!path.log_density.is_finite());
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

fn refit(metric: &mut Metric, step: &mut StepLength, space: &Space, is_diagonal: bool) {
    let refitted = metric.refit(|matrix| {
        make_exchangeable(matrix, space.global_count(), space.mixture().map_or(1, |prior| prior.stride()));
        if is_diagonal {
            *matrix = Array2::from_diag(&matrix.diag());
        }
    });
    if refitted {
        step.loosen();
    }
}

/// Averages a matrix over all relabellings of the components, which come after `globals` coordinates.
fn make_exchangeable(matrix: &mut Array2<f64>, globals: usize, stride: usize) {
    let place = |i: usize| {
        if i < globals { (i, None) } else { (globals + (i - globals) % stride, Some((i - globals) / stride)) }
    };
    let class = |(i, j): (usize, usize)| {
        let ((row, first), (column, second)) = (place(i), place(j));
        (usize::from(first.is_some() && second.is_some() && first != second), row, column)
    };
    let mut sums = ndarray::Array3::from_elem((2, globals + stride, globals + stride), (0.0, 0.0));
    for (at, entry) in matrix.indexed_iter() {
        let sum = &mut sums[class(at)];
        *sum = (sum.0 + entry, sum.1 + 1.0);
    }
    for (at, entry) in matrix.indexed_iter_mut() {
        *entry = sums[class(at)].0 / sums[class(at)].1;
    }
}
