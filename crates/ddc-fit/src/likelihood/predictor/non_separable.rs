//! The full solution of a non-separable model, seen from the observed cells.

use std::sync::Arc;

use ddc_core::{Problem, Shocks};
use ddc_math::AlignedVec;
use ddc_solve::engine::{Adjoint, Tangent};
use ddc_solve::{Solver, SolverSettings, Work};

use super::{Future, Observed, OnCells, Predictor};
use crate::error::Error;

pub(super) fn predictor(
    problem: &Problem,
    settings: SolverSettings,
    observed: &Arc<Observed>,
    counts: AlignedVec,
) -> Result<Box<dyn Predictor>, Error> {
    let solver = Solver::new(problem, settings)?;
    let future = Solved {
        adjoint: Adjoint::new(&solver),
        tangent: Tangent::new(&solver),
        solver,
        options: observed.cells.options().collect(),
        slopes: vec![0.0; observed.cells.layout().option_len()],
    };
    Ok(Box::new(OnCells::new(problem, future, observed.clone(), counts)))
}

#[derive(Debug)]
struct Solved {
    solver: Solver,
    adjoint: Adjoint,
    tangent: Tangent,
    /// Each observed option's position among the cells, and in the problem.
    options: Vec<(usize, usize)>,
    slopes: Vec<f64>,
}

impl Future for Solved {
    fn values(&mut self, theta: &[f64], shocks: &dyn Shocks, values: &mut [f64]) -> Result<(), Error> {
        let solution = self.solver.solve(theta, shocks)?;
        let len = solution.problem().layout().tile_len();
        let tiles: Vec<&[f64]> = solution.tiles().map(|at| at.tile.values()).collect();
        for &(here, there) in &self.options {
            values[here] = tiles[there / len][there % len];
        }
        Ok(())
    }

    fn slopes(&mut self, _: &dyn Shocks, parameter: usize) -> Result<&[f64], Error> {
        let direction: Vec<f64> =
            (0..self.solver.problem().parameters().len()).map(|i| f64::from(i == parameter)).collect();
        let changes = self.tangent.solve(&mut self.solver, &direction, None)?;
        for &(here, there) in &self.options {
            self.slopes[here] = changes[there];
        }
        Ok(&self.slopes)
    }

    fn add_gradient(
        &mut self,
        _: &dyn Shocks,
        in_values: &[f64],
        _: &[bool],
        gradient: &mut [f64],
    ) -> Result<(), Error> {
        let in_all = self.adjoint.in_choice_values_mut();
        let mut through_values = gradient.to_vec();
        in_all.fill(0.0);
        for &(here, there) in &self.options {
            in_all[there] = in_values[here];
        }
        self.adjoint.solve(&mut self.solver)?;
        self.adjoint.gradient(&self.solver, &mut through_values);
        ddc_math::slice::add_scaled(gradient, 1.0, &through_values);
        Ok(())
    }

    fn integration_error(&self, _: &dyn Shocks) -> f64 {
        self.solver.solution().map_or(0.0, |solution| solution.report().integration_error)
    }

    fn work(&self) -> Work {
        self.solver.work()
    }
}
