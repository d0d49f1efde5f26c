//! The likelihood as a sampler of mixtures needs it.

use std::sync::Arc;

use ddc_core::{Counts, Problem, Shocks, TransitionCounts};
use ddc_solve::{Solver, SolverSettings};

use super::predictor::Solved;
use super::{FullLikelihood, FullSolution, Outcomes, Population, SeenMoves, Setup, Structure, Terms};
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
    ) -> Result<Self, Error> {
        super::counts::check(problem, counts)?;
        if let Some(transitions) = transitions {
            transitions.check(problem)?;
        }
        let structure = Structure::new(&Population::of(problem), shocks)?;
        let setup = Setup {
            prediction: Arc::new(FullSolution::separable(
                &structure.problems,
                SolverSettings::new().tolerance(1e-10),
            )),
            outcomes: Outcomes { counts: counts.by_option().into(), observed: Vec::new() },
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

    /// The gradient of the transitions' log likelihood alone.
    pub fn transition_gradient(&mut self, theta: &[f64]) -> Result<Vec<f64>, Error> {
        self.0.evaluate_unchecked(theta, Terms::Transitions)?;
        self.0.gradient_in_all(theta.len(), Terms::Transitions)
    }

    /// The solver, whose warm start a chain keeps.
    pub fn solver(&mut self) -> Option<&mut Solver> {
        Some(self.0.predictors_mut().next()?.downcast_mut::<Solved>()?.likelihood.solver_mut())
    }

    /// All work of the solver.
    pub fn work(&self) -> ddc_solve::Work {
        self.0.work()
    }
}
