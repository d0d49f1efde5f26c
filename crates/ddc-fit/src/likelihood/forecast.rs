//! What given parameters predict of a panel, one observation after another.
//!
//! Before person i chooses in period t, type s has a probability in proportion to πᵢₛ times the probability of the earlier outcomes, and of
//! the moves up to t where those differ by type. The prediction is the mean of the types' choice probabilities with those weights.

use std::sync::Arc;

use ddc_core::engine::{Moves, covariates};
use ddc_core::{Horizon, Panel, Parameters, Shocks, TransitionCounts};
use ddc_math::slice::log_sum_exp;
use ddc_solve::{Solver, SolverSettings, solve_serial};
use ndarray::Array2;

use super::dynamics::Dynamics;
use super::{FullLikelihood, FullSolution, Histories, Sample, SeenMoves, Setup, Specification, TypeModels};
use crate::error::Error;
use crate::settings::Settings;

/// What a fit predicts of a panel. Each prediction is given the person's earlier history, from which it learns their latent type, random
/// coefficients or persistent shocks. [`Fit::predict`](crate::Fit::predict) has an example.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Predictions {
    /// By observation, in the order of the panel, and by choice: its probability.
    pub probabilities: Array2<f64>,
    /// By person: the sum of the log probabilities of their choices, and of the log densities of any log wages.
    pub log_likelihoods: Vec<f64>,
    /// The sum of those, with the people's weights.
    pub log_likelihood: f64,
}

pub(crate) struct Forecast {
    likelihood: FullLikelihood,
    panel: Panel,
    values: Vec<f64>,
}

impl Forecast {
    /// At the `estimates`, which hold all parameters of the models and of the type probabilities.
    pub(crate) fn new(
        population: &TypeModels,
        shocks: &dyn Shocks,
        estimates: &Parameters,
        panel: &Panel,
    ) -> Result<Self, Error> {
        population.problems[0].refuse_hidden_part("a forecast")?;
        let mut settings = Settings::new();
        for parameter in population.models()?.declared.iter().chain(&population.coefficients()) {
            let value = estimates[estimates.position(parameter.name())?].value();
            settings = settings
                .bounds(parameter.name(), f64::NEG_INFINITY, f64::INFINITY)
                .fix(parameter.name(), value);
        }
        let given = Specification {
            shocks: shocks.boxed(),
            ..Specification::new(population.clone(), Sample::Panel(panel.clone()))
        };
        let setup = Setup::new(&given, &settings, |context| Ok(Arc::new(FullSolution::new(context)?)))?;
        let (mut likelihood, values) = (FullLikelihood::new(&setup, None)?, setup.parameters.values());
        likelihood.refine(&[])?;
        likelihood.update_logs(&values)?;
        Ok(Self { likelihood, panel: panel.clone(), values })
    }

    /// Calls `visit` with each observation's person, its position, the log probability of each type before its choice, and that of its outcome.
    fn walk(&self, mut visit: impl FnMut(usize, usize, &[f64], f64)) {
        let FullLikelihood { setup, parts, .. } = &self.likelihood;
        for (number, person) in self.panel.people().enumerate() {
            let mut logs: Vec<f64> =
                (0..parts.len()).map(|of_type| self.likelihood.log_prior(number, of_type)).collect();
            for row in person.first..person.first + person.observations.len() {
                for (of_type, log) in logs.iter_mut().enumerate() {
                    *log += self.likelihood.log_of_moves(of_type, row..row + 1);
                }
                let total = log_sum_exp(logs.iter().copied());
                let before: Vec<f64> = logs.iter().map(|log| log - total).collect();
                for ((log, before), part) in logs.iter_mut().zip(&before).zip(parts) {
                    *log = before + part.of_outcomes[setup.outcomes.observed[row] as usize];
                }
                visit(number, row, &before, log_sum_exp(logs.iter().copied()));
            }
        }
    }

    /// By person: the log likelihood of the choices, each given the history.
    pub(crate) fn of_choices(&self) -> Vec<f64> {
        let mut logs = vec![0.0; self.panel.person_count()];
        self.walk(|person, _, _, log| logs[person] += log);
        logs
    }

    /// By person: that of the choices and the moves.
    pub(crate) fn of_choices_and_moves(&mut self) -> Result<Vec<f64>, Error> {
        let (mut logs, setup) = (self.likelihood.person_logs()?, self.likelihood.setup.clone());
        if !matches!(setup.moves, SeenMoves::ByType(_)) {
            let (problem, models) = (setup.structure.models.first(), &setup.structure.models);
            let (moves, mut dynamics) =
                (Moves::new(&self.panel, problem)?, Dynamics::new(problem, TransitionCounts::none(problem)));
            moves.check()?;
            dynamics.primitives.update(&models.theta(0, &self.values))?;
            let of_events = dynamics.logs();
            for (log, person) in logs.iter_mut().zip(self.panel.people()) {
                *log += moves
                    .events(person.first..person.first + person.observations.len())
                    .flatten()
                    .map(|event| of_events[event])
                    .sum::<f64>();
            }
        }
        Ok(logs)
    }

    pub(crate) fn predictions(&self) -> Result<Predictions, Error> {
        let models = &self.likelihood.setup.structure.models;
        let mut weights = Array2::zeros((self.panel.observations().len(), models.count()));
        self.walk(|_, row, logs, _| {
            for (weight, log) in weights.row_mut(row).iter_mut().zip(logs) {
                *weight = log.exp();
            }
        });
        let mut probabilities = Array2::zeros((weights.nrows(), models.first().choice_count()));
        for of_type in 0..models.count() {
            self.visit_probabilities(of_type, |row, choice, probability| {
                probabilities[[row, choice]] += weights[[row, of_type]] * probability
            })?;
        }
        let log_likelihoods = self.of_choices();
        let log_likelihood =
            log_likelihoods.iter().zip(self.panel.people()).map(|(log, person)| log * person.weight).sum();
        Ok(Predictions { probabilities, log_likelihoods, log_likelihood })
    }

    /// Calls `visit` with each observation's position, each choice, and its probability for one type.
    fn visit_probabilities(
        &self,
        of_type: usize,
        mut visit: impl FnMut(usize, usize, f64),
    ) -> Result<(), Error> {
        let (models, shocks) = (&self.likelihood.setup.structure.models, &*self.likelihood.shocks);
        let (problem, mut theta) = (&models.problems[of_type], models.theta(of_type, &self.values));
        if problem.is_serial() {
            return Histories::new(problem, &self.panel)?
                .visit_probabilities(&solve_serial(problem, &theta, shocks)?, visit);
        }
        let (mut solver, layout) = (Solver::new(problem, SolverSettings::new())?, problem.layout());
        for (number, person) in self.panel.people().enumerate() {
            for covariate in covariates(&self.panel) {
                if let Ok(position) = problem.parameters().position(&covariate.name) {
                    theta[position] = covariate.values[number];
                }
            }
            if !solver.solution().is_ok_and(|solution| solution.theta() == theta) {
                solver.solve(&theta, shocks)?;
            }
            let probabilities = solver.solution()?.probabilities_by_option();
            for (row, observation) in (person.first..).zip(person.observations) {
                let period =
                    if problem.horizon() == Horizon::Infinite { 0 } else { observation.period() as usize };
                for choice in 0..layout.choices() {
                    visit(
                        row,
                        choice,
                        probabilities
                            [period * layout.option_len() + layout.option(observation.state(), choice)],
                    );
                }
            }
        }
        Ok(())
    }
}
