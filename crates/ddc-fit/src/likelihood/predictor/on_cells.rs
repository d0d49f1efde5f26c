//! A likelihood that looks at the observed cells alone.

use std::borrow::Cow;
use std::fmt::Debug;
use std::sync::Arc;

use ddc_core::engine::Choices;
use ddc_core::{Problem, Shocks};
use ddc_math::AlignedVec;
use ddc_solve::Work;

use super::contributions::Contributions;
use super::{Observed, Predictor};
use crate::error::Error;
use crate::likelihood::scores::Scores;
use crate::likelihood::tiles;

/// The values of the choices in the observed cells, by option and up to a constant in each cell.
pub trait Future: Debug + Send + 'static {
    /// Writes them.
    fn values(&mut self, theta: &[f64], shocks: &dyn Shocks, values: &mut [f64]) -> Result<(), Error>;

    /// The derivatives of the last values in one parameter of the model, or after those of the shocks.
    fn slopes(&mut self, shocks: &dyn Shocks, parameter: usize) -> Result<&[f64], Error>;

    /// From a function's derivatives in the values, adds those in the parameters that are `wanted`.
    fn add_gradient(
        &mut self,
        shocks: &dyn Shocks,
        in_values: &[f64],
        wanted: &[bool],
        gradient: &mut [f64],
    ) -> Result<(), Error>;

    /// From a function's derivatives in the values, adds its derivatives in the counts behind a first stage.
    fn add_first_stage_effects(
        &mut self,
        shocks: &dyn Shocks,
        in_values: &[f64],
        in_counts: &mut [f64],
    ) -> Result<(), Error> {
        let _ = (shocks, in_values, in_counts);
        Ok(())
    }

    /// The options whose values it cannot know, with the log probabilities that a first stage gives them.
    fn set_aside(&self) -> Vec<Aside> {
        Vec::new()
    }

    /// The largest error in integrating the shocks behind the last values.
    fn integration_error(&self, shocks: &dyn Shocks) -> f64;

    /// All work of its solvers.
    fn work(&self) -> Work;
}

/// An option whose probability is taken as it is, whatever the parameters.
#[derive(Clone, Copy, Debug)]
pub struct Aside {
    /// Among those of the observed cells.
    pub option: usize,
    /// The logarithm of its probability.
    pub log_probability: f64,
}

/// The counts, less those of some options.
fn without<'a>(counts: &'a [f64], aside: &[Aside]) -> Cow<'a, [f64]> {
    let mut counts = Cow::Borrowed(counts);
    for aside in aside {
        counts.to_mut()[aside.option] = 0.0;
    }
    counts
}

/// The predictor of the [`Observed`] outcomes.
#[derive(Debug)]
pub struct OnCells<F> {
    /// Where the values come from.
    pub future: F,
    /// By outcome.
    pub counts: AlignedVec,
    /// The outcomes.
    pub observed: Arc<Observed>,
    problem: Problem,
    choices: Choices,
    /// For a non-separable model. Otherwise the tiles of `choices` serve.
    contributions: Option<Contributions>,
    scores: Scores,
}

impl<F: Future> OnCells<F> {
    /// For one type's model, with counts by outcome.
    pub fn new(problem: &Problem, future: F, observed: Arc<Observed>, counts: AlignedVec) -> Self {
        Self {
            contributions: problem.is_non_separable().then(|| Contributions::new(&observed, &counts)),
            choices: Choices::new(&observed.cells),
            problem: problem.clone(),
            future,
            counts,
            observed,
            scores: Scores::default(),
        }
    }

    fn evaluate(&mut self, theta: &[f64], shocks: &dyn Shocks) -> Result<(), Error> {
        self.future.values(theta, shocks, &mut self.choices.values)?;
        self.choices.set_payoffs(&self.observed.cells, &self.problem, theta)?;
        match &mut self.contributions {
            Some(contributions) => contributions.update(&self.choices, shocks)?,
            None => self.choices.evaluate(shocks),
        }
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
        if let Some(contributions) = &self.contributions {
            return contributions.value(&self.counts);
        }
        let aside = self.future.set_aside();
        let of_aside: f64 = aside.iter().map(|aside| self.counts[aside.option] * aside.log_probability).sum();
        let value = tiles::finite_log_likelihood(
            self.choices.tiles(),
            &without(&self.counts, &aside),
            shocks,
            |option| {
                let (cell, choice) = self.observed.cells.layout().state_and_choice(option);
                let (problem, state) =
                    (self.observed.cells.problem(), self.observed.cells.get(cell).unwrap_or_default().0);
                (problem.state_name(state), problem.choice_name(choice))
            },
        )?;
        Ok(value + of_aside)
    }

    fn log_probabilities(
        &mut self,
        theta: &[f64],
        shocks: &dyn Shocks,
        observed: &[f64],
        logs: &mut [f64],
    ) -> Result<(), Error> {
        self.evaluate(theta, shocks)?;
        match &self.contributions {
            Some(contributions) => contributions.write_logs(logs),
            None => tiles::write_logs(self.choices.tiles(), observed, shocks, logs),
        }
        for aside in self.future.set_aside() {
            logs[aside.option] = aside.log_probability;
        }
        Ok(())
    }

    fn gradient(&mut self, shocks: &dyn Shocks, wanted: &[bool]) -> Result<Vec<f64>, Error> {
        let (in_values, direct) = match &mut self.contributions {
            Some(contributions) => contributions.differentiate(&self.choices, &self.counts)?,
            None => tiles::differentiate(
                self.choices.tiles(),
                &without(&self.counts, &self.future.set_aside()),
                shocks,
            ),
        };
        let mut gradient = [vec![0.0; wanted.len() - direct.len()], direct].concat();
        self.future.add_gradient(shocks, &in_values, wanted, &mut gradient)?;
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
        if let Some(contributions) = &mut self.contributions {
            contributions.score(
                &self.choices,
                directions,
                self.scores.start(directions.len(), self.counts.len()),
            )?;
        }
        match self.contributions {
            // Wages have no table of expected counts, so the scores' own products stand for the information.
            Some(_) => self.scores.expect(&self.counts),
            None => {
                let counts = without(&self.counts, &self.future.set_aside());
                self.scores.of_value_changes(self.choices.tiles(), &counts, shocks, directions);
            }
        }
        Ok(())
    }

    /// If the model holds, the gradient's derivative in a cell's values is −Σⱼ N·pⱼ·scoreⱼ·∂ln pⱼ/∂v.
    /// A constant added to the scores leaves that as it is, and turns their negatives into counts.
    fn correct_scores(&mut self, shocks: &dyn Shocks) -> Result<(), Error> {
        let layout = self.observed.cells.layout();
        for direction in 0..self.scores.by_direction().len() {
            let (scores, expected) = self.scores.along_mut(direction);
            let mut counts = AlignedVec::zeros(scores.len());
            for cell in 0..layout.states() {
                let options = (0..layout.choices()).map(|choice| layout.option(cell, choice));
                let highest = options.clone().map(|option| scores[option]).fold(f64::MIN, f64::max);
                for option in options {
                    counts[option] = expected[option] * (highest - scores[option]);
                }
            }
            let in_values = tiles::differentiate(self.choices.tiles(), &counts, shocks).0;
            self.future.add_first_stage_effects(shocks, &in_values, scores)?;
        }
        Ok(())
    }

    fn forgive(&mut self, forgives: bool) {
        if let Some(contributions) = &mut self.contributions {
            contributions.forgives = forgives;
        }
    }

    fn scores(&self) -> &Scores {
        &self.scores
    }

    fn add_fitted_counts(&mut self, shocks: &dyn Shocks, fitted: &mut [f64]) -> Result<f64, Error> {
        let smooth = ddc_core::Integration::of(shocks).map(ddc_core::Integration::smooth);
        let at_cells = smooth.as_ref().map_or(shocks, |smooth| smooth);
        self.choices.evaluate(at_cells);
        let mut by_cell = vec![0.0; self.choices.values.len()];
        tiles::add_fitted_counts(
            self.choices.tiles(),
            &self.observed.choice_counts(&self.counts),
            &mut by_cell,
        );
        for aside in self.future.set_aside() {
            by_cell[aside.option] = self.counts[aside.option];
        }
        for (here, there) in self.observed.cells.options() {
            fitted[there] += by_cell[here];
        }
        Ok(self
            .choices
            .tiles()
            .map(|at| at_cells.integration_error(at))
            .fold(self.future.integration_error(shocks), f64::max))
    }

    fn work(&self) -> Work {
        self.future.work()
    }
}
