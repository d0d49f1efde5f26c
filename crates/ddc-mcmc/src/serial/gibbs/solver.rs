//! The two ways from parameters to the choices' values.

use std::sync::Arc;

use ddc_core::engine::{Primitives, Random};
use ddc_solve::Error;
use ddc_solve::engine::{ChoiceValues, GridSolver, History, Support};
use rand::RngCore;

use super::Layout;
use crate::serial::{TOLERANCE, Target};

pub(super) enum Solver {
    Full(Box<GridSolver>),
    Neighbours(Box<History>),
}

/// The values on a support, at these parameters.
pub(super) fn choice_values(
    target: &Target,
    theta: &[f64],
    support: Arc<Support>,
) -> Result<Arc<ChoiceValues>, Error> {
    let mut primitives = Primitives::new(target.space.problem());
    primitives.update(theta)?;
    Ok(Arc::new(ChoiceValues::new(primitives, support)))
}

pub(super) fn solve_fully(
    solver: &mut GridSolver,
    target: &Target,
    theta: &[f64],
    level: u32,
) -> Result<Arc<ChoiceValues>, Error> {
    let (primitives, _, support) = solver.solve(theta, &*target.shocks, level)?.parts();
    Ok(Arc::new(ChoiceValues::new(primitives.clone(), Arc::new(support.clone()))))
}

impl Solver {
    pub(super) fn new(layout: &Layout, random: &mut Random) -> Result<Self, Error> {
        let space = &layout.target.space;
        let Some(settings) = layout.gibbs.solver else {
            return Ok(Self::Full(GridSolver::new(space.problem(), TOLERANCE)?.into()));
        };
        let mut scales = vec![1.0; space.reference.len()];
        space.sampled.iter().for_each(|own| scales[own.position] = own.prior_sd());
        Ok(Self::Neighbours(Box::new(History::new(space.problem(), settings, scales, random.next_u64())?)))
    }

    /// A full solve starts from `near`, so that it depends on the chain's state alone.
    pub(super) fn solve(
        &mut self,
        target: &Target,
        theta: &[f64],
        near: Option<&ChoiceValues>,
    ) -> Result<Arc<ChoiceValues>, Error> {
        match self {
            Self::Full(solver) => {
                solver.restore(near.map_or(&Support::default(), |near| near.support()));
                solve_fully(solver, target, theta, 0)
            }
            Self::Neighbours(history) => {
                let mut primitives = Primitives::new(target.space.problem());
                primitives.update(theta)?;
                let support = history.approximate(&primitives, &*target.shocks)?;
                Ok(Arc::new(ChoiceValues::new(primitives, support)))
            }
        }
    }
}
