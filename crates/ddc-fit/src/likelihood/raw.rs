//! The likelihood as the samplers need it.

use std::sync::Arc;

use ddc_core::{Counts, Problem, Shocks, TransitionCounts};
use ddc_solve::engine::GridSolver;
use ddc_solve::{Solution, Solver, SolverSettings};
use ndarray::Array2;

use super::dynamics::Dynamics;
use super::predictor::{Filtered, Grid, Solved};
use super::{
    FullLikelihood, FullSolution, Histories, Outcomes, Population, SeenMoves, Setup, Structure, Terms,
};
use crate::error::Error;

/// A [`FullLikelihood`] as a function of all parameters of the model and then of the shocks, whose number may change
/// from call to call. It has no bounds, and takes counts that are all zero.
#[derive(Debug)]
pub struct RawLikelihood(FullLikelihood);

impl RawLikelihood {
    /// That of these choices and transitions.
    pub fn new(
        problem: &Problem,
        counts: &Arc<Counts>,
        transitions: Option<&TransitionCounts>,
        shocks: &dyn Shocks,
        solver: SolverSettings,
    ) -> Result<Self, Error> {
        super::counts::check(problem, counts)?;
        if let Some(transitions) = transitions {
            transitions.check(problem)?;
        }
        let solved = |problems: &[Problem]| FullSolution::separable(problems, solver);
        Self::predicted(problem, counts, counts.by_option(), transitions, shocks, solved)
    }

    /// That of a panel with these `counts`, whose persistent shocks are filtered out.
    pub fn filtered(
        problem: &Problem,
        histories: &Arc<Histories>,
        counts: &Arc<Counts>,
        transitions: Option<&TransitionCounts>,
        shocks: &dyn Shocks,
        grid: Grid,
    ) -> Result<Self, Error> {
        let filtered = |problems: &[Problem]| FullSolution::filtered(problems, histories, grid);
        Self::predicted(problem, counts, histories.weights(), transitions, shocks, filtered)
    }

    fn predicted(
        problem: &Problem,
        counts: &Arc<Counts>,
        by_outcome: &[f64],
        transitions: Option<&TransitionCounts>,
        shocks: &dyn Shocks,
        prediction: impl FnOnce(&[Problem]) -> FullSolution,
    ) -> Result<Self, Error> {
        let structure = Structure::new(&Population::of(problem), shocks)?;
        let setup = Setup {
            prediction: Arc::new(prediction(&structure.problems)),
            outcomes: Outcomes { counts: by_outcome.into(), observed: Vec::new() },
            parameters: Arc::new(problem.parameters().clone()),
            in_transitions: Vec::new(),
            panel: None,
            counts: counts.clone(),
            moves: transitions.cloned().map_or(SeenMoves::Nothing, SeenMoves::Counted),
            two_stage: false,
            covariates: Default::default(),
            structure,
        };
        FullLikelihood::new(&Arc::new(setup), None).map(Self)
    }

    /// The log likelihood; −∞ if an observed transition has probability zero.
    pub fn value(&mut self, all: &[f64]) -> Result<f64, Error> {
        self.0.evaluate_unchecked(all, Terms::Both)
    }

    /// Its derivatives in so many parameters, at the last value. They may not be finite.
    pub fn gradient(&mut self, count: usize) -> Result<Vec<f64>, Error> {
        self.0.gradient_in_all(count, Terms::Both)
    }

    /// The shocks, to change more of them than their parameters.
    pub fn shocks_mut(&mut self) -> &mut dyn Shocks {
        &mut *self.0.shocks
    }

    /// The choice probabilities at the last value, by option.
    pub fn probabilities(&self) -> &[f64] {
        let solved = (&*self.0.parts[0].predictor as &dyn std::any::Any).downcast_ref::<Solved>();
        solved
            .and_then(|solved| solved.likelihood.solver().solution().ok())
            .map_or(&[], Solution::probabilities_by_option)
    }

    /// At the last value, for each row of `directions`: the derivatives of the log probabilities, by option. They are
    /// zero in states that were not observed.
    pub fn scores(&mut self, directions: &Array2<f64>) -> Result<std::slice::ChunksExact<'_, f64>, Error> {
        self.0.update_scores(directions, Terms::Both)?;
        Ok(self.0.parts[0].predictor.scores().by_direction())
    }

    /// The information in the observed transitions, if there are any, along the directions of the last scores.
    pub fn transition_information(&self) -> Option<Array2<f64>> {
        self.0.common.as_ref().map(Dynamics::information)
    }

    /// The gradient of the transitions' log likelihood alone.
    pub fn transition_gradient(&mut self, theta: &[f64]) -> Result<Vec<f64>, Error> {
        self.0.evaluate_unchecked(theta, Terms::Transitions)?;
        self.0.gradient_in_all(theta.len(), Terms::Transitions)
    }

    /// The solver, whose warm start a chain keeps.
    pub fn solver(&mut self) -> Option<&mut Solver> {
        Some(self.0.predictors_mut().next()?.downcast_mut::<Solved>()?.likelihood.solver_mut())
    }

    /// The same, with persistent shocks.
    pub fn grid_solver(&mut self) -> Option<&mut GridSolver> {
        Some(&mut self.0.predictors_mut().next()?.downcast_mut::<Filtered>()?.solver)
    }

    /// That solver, to read.
    pub fn last_grid(&self) -> Option<&GridSolver> {
        Some(&self.filter()?.solver)
    }

    /// With persistent shocks, the log probability of each observed choice at the last value.
    pub fn filtered_logs(&self) -> &[f64] {
        self.filter().map_or(&[], |filter| &filter.logs)
    }

    /// The transitions' part of the last value.
    pub fn of_transitions(&self) -> f64 {
        self.0.of_transitions.value
    }

    fn filter(&self) -> Option<&Filtered> {
        (&*self.0.parts[0].predictor as &dyn std::any::Any).downcast_ref()
    }

    /// All work of the solver.
    pub fn work(&self) -> ddc_solve::Work {
        self.0.work()
    }
}
