//! Saving a solver's values, so that a later solve starts from them.

use super::Solver;
use crate::Solution;

/// The values from which a [`Solver`] starts.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct WarmStart {
    relative: Vec<f64>,
    levels: Vec<f64>,
    discount: f64,
}

ddc_core::stored!(WarmStart { relative, levels, discount });

impl WarmStart {
    /// Copies out the values from which the next solve would start.
    pub fn save(&mut self, solver: &Solver) {
        self.relative.clear();
        self.relative.extend_from_slice(&solver.solution.relative);
        self.levels.clone_from(&solver.solution.levels);
        self.discount = solver.level_discount;
    }

    /// Gives a solution the values that were saved of it.
    pub(crate) fn put_back(&self, solution: &mut Solution) {
        solution.relative.copy_from_slice(&self.relative);
        solution.levels.copy_from_slice(&self.levels);
    }

    /// Starts the next solve from saved values. An empty start, or one of another size, is a cold start.
    pub fn restore(&self, solver: &mut Solver) {
        solver.factored_at.clear();
        self.restore_values(solver);
    }

    /// The same, but the solver keeps any factors that it reuses. Within its tolerance, the next solve depends on those.
    pub fn restore_values(&self, solver: &mut Solver) {
        let Solution { relative, levels, groups, .. } = &mut solver.solution;
        let fits = self.relative.len() == relative.len() && self.levels.len() == levels.len();
        // With a finite horizon these are the zeros after the last period.
        if fits && !groups.acyclic {
            relative.copy_from_slice(&self.relative);
            levels.copy_from_slice(&self.levels);
            solver.level_discount = self.discount;
        } else {
            relative.fill(0.0);
            levels.fill(0.0);
        }
        solver.solved = false;
    }
}
