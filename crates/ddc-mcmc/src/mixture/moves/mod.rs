//! The moves, and their tuning.
//!
//! Each finds the chain's proposal equal to its current point, changes it, and has it judged. One
//! that cannot be made returns `None`, which is a rejection. The posterior does not depend on the
//! order of the components, so moves add one at the end and close up after a removal.

mod affine;
mod component;
mod gaussian_jump;
mod halves;
mod hamiltonian;
mod jumps;
mod mode_jump;
mod probabilities;
mod ridge;

pub(super) use halves::Halves;
pub(super) use ridge::Tuning as RidgeTuning;

use super::target::Target;
use super::{Chain, Verdict};
use crate::kernel::{Metric, StepLength};
use crate::space::{Point, Space};
use crate::{Algorithm, Error, Move};

/// All that warm-up sets, but for the shares of the moves.
#[derive(Clone, Debug)]
pub(super) struct Tuning {
    hamiltonian: hamiltonian::Tuning,
    affine: (Metric, StepLength),
    /// For a weight, a scale and the locations.
    walk: Vec<StepLength>,
    probabilities: Vec<probabilities::Tuning>,
}

ddc_core::stored!(Tuning { hamiltonian, affine, walk, probabilities });

impl Tuning {
    pub(super) fn new(
        space: &Space,
        target: &mut Target,
        reference: &Point,
        algorithm: &Algorithm,
    ) -> Result<Self, Error> {
        Ok(Self {
            hamiltonian: hamiltonian::Tuning::new(algorithm.as_printed),
            affine: (affine::first_metric(space)?, StepLength::new(1.0)),
            walk: vec![StepLength::new(0.5); 3],
            probabilities: probabilities::Tuning::of_all(space, target, reference)?,
        })
    }

    pub(super) fn refit(&mut self, space: &Space) {
        self.hamiltonian.refit(space);
        if self.affine.0.refit(|_| {}) {
            self.affine.1.loosen();
        }
    }

    pub(super) fn freeze(&mut self) {
        self.hamiltonian.freeze();
    }
}

impl Chain {
    pub(super) fn try_move(&mut self, kind: Move) -> Option<Verdict> {
        match kind {
            Move::Hamiltonian => self.hamiltonian(),
            Move::GaussianJump => self.gaussian_jump(),
            Move::BirthOrDeath => self.birth_or_death(),
            Move::SplitOrMerge => self.split_or_merge(),
            Move::Redraw => self.redraw(),
            Move::Walk => self.walk(),
            Move::Affine => Some(self.affine()),
            Move::Probabilities => Some(self.probabilities()),
            Move::Ridge => self.ridge(),
            Move::RidgeJump => self.ridge_jump(),
            Move::QuietChoice => self.quiet_choice(),
            Move::ModeJump => self.mode_jump(),
        }
    }

    /// Shows the metrics the gradient at the current point.
    pub(in crate::mixture) fn observe_gradient(&mut self) {
        let [gradient, along_generators, _] = &mut self.scratch;
        self.target.rewind();
        if self.target.log_density(&self.current, f64::NEG_INFINITY, Some(gradient)).is_finite() {
            if let Some((metric, _)) = self.tuning.hamiltonian.for_point(&self.space, &self.current) {
                metric.observe(gradient);
            }
            affine::project(&self.space, &self.current, gradient, along_generators);
            self.tuning.affine.0.observe(along_generators);
        }
    }
}
