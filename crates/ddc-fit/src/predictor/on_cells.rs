//! A likelihood that looks at the observed cells alone.

use std::fmt::Debug;
use std::sync::Arc;

use ddc_core::Shocks;
use ddc_core::engine::{Cells, Choices};
use ddc_math::AlignedVec;
use ddc_math::slice::dot;
use ddc_solve::Work;

use super::Predictor;
use crate::Error;
use crate::likelihood::{Scores, tiles};

/// The values of the choices in the observed cells, by option and up to a constant in each cell.
pub trait Future: Debug + Send + 'static {
    /// Writes them.
    fn values(&mut self, theta: &[f64], shocks: &dyn Shocks, values: &mut [f64]) -> Result<(), Error>;

    /// The derivatives of the last values in one parameter of the model, or after those of the shocks.
    fn slopes(&mut self, shocks: &dyn Shocks, parameter: usize) -> Result<&[f64], Error>;

    /// From a function's derivatives in the values, adds its derivatives in the counts behind the first stage.
    fn add_first_stage_effects(
        &mut self,
        shocks: &dyn Shocks,
        in_values: &[f64],
        in_counts: &mut [f64],
    ) -> Result<(), Error>;

    /// All work of its solvers.
    fn work(&self) -> Work;
}

/// The predictor of the choices in some cells, whose outcomes are their options.
#[derive(Debug)]
pub struct OnCells<F> {
    /// Where the values come from.
    pub future: F,
    /// By option of the cells.
    pub counts: AlignedVec,
    cells: Arc<Cells>,
    choices: Choices,
    scores: Scores,
}

impl<F: Future> OnCells<F> {
    /// With counts by option of the cells.
    pub fn new(future: F, cells: Arc<Cells>, counts: AlignedVec) -> Self {
        Self { future, counts, choices: Choices::new(&cells), cells, scores: Scores::default() }
    }

    fn evaluate(&mut self, theta: &[f64], shocks: &dyn Shocks) -> Result<(), Error> {
        self.future.values(theta, shocks, &mut self.choices.values)?;
        self.choices.evaluate(shocks);
        Ok(())
    }
}

impl<F: Future> Predictor for OnCells<F> {
    fn counts(&self) -> &[f64] {
        &self.counts
    }

    fn counts_mut(&mut self) -> &mut [f64] {
        &mut self.counts
    }

    fn value(&mut self, theta: &[f64], shocks: &dyn Shocks) -> Result<f64, Error> {
        self.evaluate(theta, shocks)?;
        tiles::finite_log_likelihood(self.choices.tiles(), &self.counts, shocks, |option| {
            let (cell, choice) = self.cells.layout().state_and_choice(option);
            let (problem, state) = (self.cells.problem(), self.cells.get(cell).unwrap_or_default().0);
            (problem.state_name(state), problem.choice_name(choice))
        })
    }

    fn log_probabilities(
        &mut self,
        theta: &[f64],
        shocks: &dyn Shocks,
        observed: &[f64],
        logs: &mut [f64],
    ) -> Result<(), Error> {
        self.evaluate(theta, shocks)?;
        tiles::write_logs(self.choices.tiles(), observed, shocks, logs);
        Ok(())
    }

    fn gradient(&mut self, shocks: &dyn Shocks, wanted: &[bool]) -> Result<Vec<f64>, Error> {
        let (in_values, in_shocks) = tiles::differentiate(self.choices.tiles(), &self.counts, shocks);
        let mut gradient = [vec![0.0; wanted.len() - in_shocks.len()], in_shocks].concat();
        for parameter in (0..wanted.len()).filter(|&parameter| wanted[parameter]) {
            gradient[parameter] += dot(&in_values, self.future.slopes(shocks, parameter)?);
        }
        Ok(gradient)
    }

    fn update_scores(&mut self, shocks: &dyn Shocks, directions: &[Vec<f64>]) -> Result<(), Error> {
        for (direction, changes) in
            directions.iter().zip(self.scores.start(directions.len(), self.counts.len()))
        {
            changes.fill(0.0);
            for (parameter, &change) in direction.iter().enumerate().filter(|entry| *entry.1 != 0.0) {
                ddc_math::slice::add_scaled(changes, change, self.future.slopes(shocks, parameter)?);
            }
        }
        self.scores.of_value_changes(self.choices.tiles(), &self.counts, shocks, directions);
        Ok(())
    }

    /// If the model holds, the gradient's derivative in a cell's values is −Σⱼ N·pⱼ·scoreⱼ·∂ln pⱼ/∂v.
    /// A constant added to the scores leaves that as it is, and turns their negatives into counts.
    fn correct_scores(&mut self, shocks: &dyn Shocks) -> Result<(), Error> {
        let layout = self.cells.layout();
        for direction in 0..self.scores.by_direction().len() {
            let (scores, expected) = self.scores.along_mut(direction);
            let mut counts = AlignedVec::zeros(scores.len());
            for cell in 0..layout.states() {
                let options = (0..layout.choices()).map(|choice| layout.option(cell, choice));
                let highest = options.clone().map(|option| scores[option]).fold(f64::MIN, f64::max);
                options.for_each(|option| counts[option] = expected[option] * (highest - scores[option]));
            }
            let in_values = tiles::differentiate(self.choices.tiles(), &counts, shocks).0;
            self.future.add_first_stage_effects(shocks, &in_values, scores)?;
        }
        Ok(())
    }

    fn scores(&self) -> &Scores {
        &self.scores
    }

    fn add_fitted_counts(&mut self, shocks: &dyn Shocks, fitted: &mut [f64]) -> Result<f64, Error> {
        let mut own = vec![0.0; self.counts.len()];
        tiles::add_fitted_counts(self.choices.tiles(), &self.counts, &mut own);
        self.cells.options().for_each(|(here, there)| fitted[there] += own[here]);
        Ok(self.choices.tiles().map(|at| shocks.integration_error(at)).fold(0.0, f64::max))
    }

    fn work(&self) -> Work {
        self.future.work()
    }
}
