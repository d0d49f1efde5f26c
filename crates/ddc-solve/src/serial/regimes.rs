//! Several regimes on one grid, so that people and values can pass from one to the next.

use std::collections::BTreeMap;

use ddc_core::Shocks;
use ddc_core::engine::Primitives;
use ddc_math::AlignedVec;
use ddc_math::slice::add_scaled;

use super::bellman::Bellman;
use super::policy::Policy;
use super::{ChoiceValues, Grid, GridSolver, SerialSolution, Support};
use crate::Error;
use crate::solution::LongRunSelf;

/// A regime that is to be put on the grid.
#[derive(Clone, Copy)]
pub(crate) struct Guest<'a> {
    /// Any number that tells it from the others.
    pub(crate) key: usize,
    pub(crate) primitives: &'a Primitives,
    /// Whether it is to be solved, as if it held for ever.
    pub(crate) lasts: bool,
}

/// The grids have the same points, and each has the moves of its own regime's shocks.
#[derive(Default)]
pub(crate) struct SharedGrid {
    grids: BTreeMap<usize, Grid>,
    solvers: BTreeMap<usize, GridSolver>,
}

/// Whether two regimes' persistent shocks can stand on one grid.
pub(crate) fn have_same_bounds(first: &Primitives, second: &Primitives) -> bool {
    let bounds = |primitives: &Primitives| -> Vec<f64> {
        primitives.persistent().iter().flat_map(|shocks| shocks.laws().map(|law| law.bound())).collect()
    };
    bounds(first) == bounds(second)
}

impl SharedGrid {
    /// Lays the grid out at a level of refinement. Solves start from those of the last level.
    pub(crate) fn place(
        &mut self,
        guests: &[Guest<'_>],
        shocks: &dyn Shocks,
        level: u32,
    ) -> Result<(), Error> {
        let all: Vec<&Primitives> = guests.iter().map(|guest| guest.primitives).collect();
        for &Guest { key, primitives, lasts } in guests {
            if !lasts {
                self.grids.entry(key).or_default().place(primitives, shocks, level, &all)?;
                continue;
            }
            let mut solver = match self.solvers.remove(&key) {
                Some(solver) => solver,
                None => GridSolver::new(primitives.problem(), 1e-12)?,
            };
            solver.solve_beside(primitives.theta(), shocks, level, &all)?;
            solver.find_losses()?;
            self.solvers.insert(key, solver);
        }
        Ok(())
    }

    pub(crate) fn solution(&self, key: usize) -> Result<&SerialSolution, Error> {
        self.solvers.get(&key).map(GridSolver::solution).ok_or(Error::NotSolved)
    }

    pub(crate) fn grid(&self, key: usize) -> Result<&Grid, Error> {
        self.grids.get(&key).map_or_else(|| Ok(&self.solution(key)?.grid), Ok)
    }
}

impl Grid {
    /// One period's choice probabilities and values, from the next period's values.
    pub(crate) fn step_back(
        &self,
        primitives: &Primitives,
        shocks: &dyn Shocks,
        next: &LongRunSelf,
    ) -> Result<(AlignedVec, LongRunSelf), Error> {
        let (problem, mut bellman) = (primitives.problem(), Bellman::default());
        bellman.start(primitives, &self.support);
        bellman.look_ahead(primitives, self, &next.perceived);
        let mut worths = AlignedVec::zeros(next.perceived.len());
        let mut probabilities = AlignedVec::zeros(worths.len() * problem.choice_count());
        bellman.apply_biased(
            primitives,
            shocks,
            primitives.present_bias(),
            &mut worths,
            &mut probabilities,
            &mut [],
        );
        super::newton::check_finite(problem, &worths, self.width())?;
        let mut actual = worths.to_vec();
        if next.actual != next.perceived {
            let mut losses = next.actual.clone();
            add_scaled(&mut losses, -1.0, &next.perceived);
            let later = Policy::new(primitives, self, &probabilities).look_ahead(&losses);
            add_scaled(&mut actual, primitives.discount(), &later);
        }
        if problem.is_naive() {
            let scratch = &mut AlignedVec::zeros(problem.choice_count() * self.width());
            bellman.apply(primitives, shocks, &mut worths, scratch);
        }
        Ok((probabilities, LongRunSelf { perceived: worths.to_vec(), actual }))
    }

    /// The values of the choices at any shocks, from the next period's perceived values.
    pub(crate) fn choice_values(&self, primitives: &Primitives, next: &[f64]) -> ChoiceValues {
        ChoiceValues::before(primitives.clone(), Support { values: next.to_vec(), ..self.support.clone() })
    }
}
