//! The likelihood as the samplers need it.

use std::sync::Arc;

use ddc_core::{Counts, Panel, Problem, Shocks, TransitionCounts};
use ddc_solve::engine::GridSolver;
use ddc_solve::{Solution, Solver, SolverSettings};
use ndarray::Array2;

use super::dynamics::Dynamics;
use super::predictor::{Filtered, Grid, Solved};
use super::{
    FullLikelihood, FullSolution, Histories, Outcomes, Pieces, Sample, SeenMoves, Setup, Specification,
    Structure, Terms, TypeModels, TypeProbabilities,
};
use crate::error::Error;
use crate::settings::Settings;

/// What a sampler has observed.
#[derive(Clone, Copy, Debug)]
pub struct Evidence<'a> {
    /// The choices, which may be none.
    pub counts: &'a Arc<Counts>,
    /// The transitions, if they are the same for all types and a parameter of theirs is unknown.
    pub transitions: Option<&'a TransitionCounts>,
    /// The people who made those choices, if they are to be looked at one by one. Latent types need them.
    pub panel: Option<&'a Panel>,
}

impl<'a> Evidence<'a> {
    /// Choices alone.
    pub fn of(counts: &'a Arc<Counts>) -> Self {
        Self { counts, transitions: None, panel: None }
    }
}

/// A [`FullLikelihood`] as a function of all parameters of the models, then of the shocks, whose number may change
/// from call to call, and last of any type probabilities. It has no bounds.
#[derive(Debug)]
pub struct RawLikelihood(FullLikelihood);

/// A panel of a model with a hidden part, made ready for its likelihood.
#[derive(Debug)]
pub struct HiddenPanel(Arc<Setup>);

impl HiddenPanel {
    /// Under these shocks.
    pub fn new(problem: &Problem, panel: &Panel, shocks: &dyn Shocks) -> Result<Self, Error> {
        let given = Specification {
            shocks: shocks.boxed(),
            ..Specification::new(TypeModels::of(problem), Sample::Panel(panel.clone()))
        };
        Setup::new(&given, &Settings::new(), |context| Ok(Arc::new(FullSolution::new(context)?))).map(Self)
    }

    /// A likelihood with a solver of its own.
    pub fn likelihood(&self) -> Result<RawLikelihood, Error> {
        FullLikelihood::new(&self.0, None).map(RawLikelihood)
    }
}

impl RawLikelihood {
    /// That of separable models.
    pub fn new(
        population: &TypeModels,
        evidence: Evidence<'_>,
        shocks: &dyn Shocks,
        solver: SolverSettings,
    ) -> Result<Self, Error> {
        let structure = Structure::new(population, shocks)?;
        let first = structure.models.first();
        super::counts::check(first, evidence.counts)?;
        if let Some(transitions) = evidence.transitions {
            transitions.check(first)?;
        }
        let rows = evidence.panel.map_or(&[][..], Panel::observations);
        let outcomes = Outcomes {
            counts: evidence.counts.by_option().into(),
            observed: rows.iter().map(|&row| first.layout().observed(row) as u32).collect(),
        };
        let prediction = FullSolution::separable(&population.problems, solver);
        let mut setup = Setup::bare(structure, evidence, prediction, outcomes);
        if population.problems.len() > 1 {
            let panel = setup.panel_for("latent types need")?.clone();
            setup.covariates = population.covariates(&panel)?;
            if !setup.structure.models.have_same_transitions() {
                setup.moves = SeenMoves::by_type(&panel, &population.problems)?;
            }
        }
        FullLikelihood::new(&Arc::new(setup), None).map(Self)
    }

    /// That of histories whose persistent shocks are filtered out.
    pub fn filtered(
        problem: &Problem,
        histories: &Arc<Histories>,
        evidence: Evidence<'_>,
        shocks: &dyn Shocks,
        grid: Grid,
    ) -> Result<Self, Error> {
        let structure = Structure::new(&TypeModels::of(problem), shocks)?;
        let prediction = FullSolution::filtered(&structure.models.problems, histories, grid);
        let outcomes = Outcomes { counts: histories.weights().into(), observed: Vec::new() };
        FullLikelihood::new(&Arc::new(Setup::bare(structure, evidence, prediction, outcomes)), None).map(Self)
    }

    /// The [`value`](Self::value) under other shocks. `theta` has all parameters but theirs.
    pub fn value_under(&mut self, theta: &[f64], shocks: &dyn Shocks) -> Result<f64, Error> {
        self.0.shocks = shocks.boxed();
        let (of_models, of_types) = theta.split_at(self.0.setup.structure.models.declared.len());
        self.value(&[of_models, shocks.parameters(), of_types].concat())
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

    /// One type's choice probabilities at the last value, by option.
    pub fn probabilities(&self, of_type: usize) -> &[f64] {
        let solved = (&*self.0.parts[of_type].predictor as &dyn std::any::Any).downcast_ref::<Solved>();
        solved
            .and_then(|solved| solved.likelihood.solver().solution().ok())
            .map_or(&[], Solution::probabilities_by_option)
    }

    /// Adds the counts to expect at the last value, by option.
    pub fn add_fitted_counts(&mut self, fitted: &mut [f64]) -> Result<(), Error> {
        self.0.add_fitted_counts(fitted).map(drop)
    }

    /// With latent types, each person's probability of each at the last value.
    pub fn type_probabilities(&self) -> TypeProbabilities {
        self.0.type_probabilities()
    }

    /// Each person's log likelihood at the last value, without transitions that all types share.
    pub fn person_logs(&mut self) -> Result<Vec<f64>, Error> {
        self.0.person_logs()
    }

    /// With latent types, at the last value: the panel's observations are cut into runs of `length`, and wherever a person ends.
    /// `visit` hears of each piece's person, its run, and its log probability given the person's earlier ones.
    pub fn visit_piece_logs(&self, length: usize, visit: impl FnMut(usize, usize, f64)) {
        self.0.visit_logs(Pieces(length), visit);
    }

    /// The same, with the derivatives of that along the rows of `directions`.
    pub fn visit_piece_scores(
        &mut self,
        length: usize,
        directions: &Array2<f64>,
        visit: impl FnMut(usize, usize, &[f64]),
    ) -> Result<(), Error> {
        self.0.update_scores(directions, Terms::Both)?;
        self.0.visit_scores(directions, false, Pieces(length), visit);
        Ok(())
    }

    /// With one type, at the last value, for each row of `directions`: the derivatives of the log probabilities, by option. They are
    /// zero in states that were not observed.
    pub fn scores(&mut self, directions: &Array2<f64>) -> Result<std::slice::ChunksExact<'_, f64>, Error> {
        self.0.update_scores(directions, Terms::Both)?;
        Ok(self.0.parts[0].predictor.scores().by_direction())
    }

    /// The information in the observed transitions, if there are any, along the directions of the last scores.
    pub fn transition_information(&self) -> Option<Array2<f64>> {
        self.0.common.as_ref().map(Dynamics::information)
    }

    /// The gradient of the transitions' log likelihood alone. If they differ by type, people count by their probabilities of each type
    /// at the last value, which must be at `theta`.
    pub fn transition_gradient(&mut self, theta: &[f64]) -> Result<Vec<f64>, Error> {
        self.0.evaluate_unchecked(theta, Terms::Transitions)?;
        let mut gradient = self.0.gradient_in_all(theta.len(), Terms::Transitions)?;
        for (part, positions) in self.0.parts.iter_mut().zip(&self.0.setup.structure.models.positions) {
            for (&position, slope) in
                positions.iter().zip(part.dynamics.iter_mut().flat_map(Dynamics::gradient))
            {
                gradient[position] += slope;
            }
        }
        Ok(gradient)
    }

    /// Each type's solver, whose warm start a chain keeps.
    pub fn solvers(&mut self) -> impl Iterator<Item = &mut Solver> {
        self.0
            .predictors_mut()
            .filter_map(|predictor| Some(predictor.downcast_mut::<Solved>()?.likelihood.solver_mut()))
    }

    /// The solver of a model with persistent shocks.
    pub fn grid_solver(&mut self) -> Option<&mut GridSolver> {
        Some(&mut self.0.predictors_mut().next()?.downcast_mut::<Filtered>()?.solver)
    }

    /// With a hidden part, the solver.
    pub fn hidden_solver(&self) -> Option<&Solver> {
        let solved = (self.0.parts[0].predictor.inner()? as &dyn std::any::Any).downcast_ref::<Solved>()?;
        Some(solved.likelihood.solver())
    }

    /// The grid's solver, to read.
    pub fn last_grid(&self) -> Option<&GridSolver> {
        Some(&self.filter()?.solver)
    }

    /// With persistent shocks or a hidden part, the log probability of each observation at the last value.
    pub fn filtered_logs(&self) -> &[f64] {
        let of_hidden = self.0.hidden().map(|hidden| &hidden.logs[..]);
        of_hidden.or(self.filter().map(|filter| &filter.logs[..])).unwrap_or_default()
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

impl Setup {
    /// One that no estimator's settings have shaped.
    fn bare(
        structure: Structure,
        evidence: Evidence<'_>,
        prediction: FullSolution,
        outcomes: Outcomes,
    ) -> Self {
        Self {
            prediction: Arc::new(prediction),
            outcomes,
            parameters: Arc::new(structure.models.declared.clone()),
            in_transitions: Vec::new(),
            panel: evidence.panel.cloned(),
            counts: evidence.counts.clone(),
            moves: evidence.transitions.cloned().map_or(SeenMoves::Nothing, SeenMoves::Counted),
            two_stage: false,
            is_staged: false,
            covariates: Default::default(),
            structure,
        }
    }
}
