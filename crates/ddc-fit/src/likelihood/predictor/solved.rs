//! Choice probabilities from solving the model.

use ddc_core::{Problem, Shocks};
use ddc_math::AlignedVec;
use ddc_solve::engine::Tangent;
use ddc_solve::{SolverSettings, Work};

use super::Predictor;
use crate::error::Error;
use crate::likelihood::scores::Scores;
use crate::likelihood::{Likelihood, tiles};

#[derive(Debug)]
pub(in crate::likelihood) struct Solved {
    pub(in crate::likelihood) likelihood: Likelihood,
    /// Made when scores are first needed.
    tangent: Option<Tangent>,
    scores: Scores,
}

impl Solved {
    pub(super) fn new(problem: &Problem, solver: SolverSettings, counts: AlignedVec) -> Result<Self, Error> {
        let likelihood = Likelihood::of_options(problem, counts, solver)?;
        Ok(Self { likelihood, tangent: None, scores: Scores::default() })
    }
}

impl Predictor for Solved {
    fn counts(&self) -> &[f64] {
        &self.likelihood.counts
    }

    fn counts_mut(&mut self) -> &mut [f64] {
        &mut self.likelihood.counts
    }

    fn value(&mut self, theta: &[f64], shocks: &dyn Shocks) -> Result<f64, Error> {
        self.likelihood.finite_value(theta, shocks)
    }

    fn log_probabilities(
        &mut self,
        theta: &[f64],
        shocks: &dyn Shocks,
        observed: &[f64],
        logs: &mut [f64],
    ) -> Result<(), Error> {
        tiles::write_logs(self.likelihood.solver_mut().solve(theta, shocks)?.tiles(), observed, shocks, logs);
        Ok(())
    }

    fn gradient(&mut self, shocks: &dyn Shocks, _: &[bool]) -> Result<Vec<f64>, Error> {
        self.likelihood.differentiate(shocks).map(|(in_theta, in_shocks)| [in_theta, in_shocks].concat())
    }

    fn update_scores(&mut self, shocks: &dyn Shocks, directions: &[Vec<f64>]) -> Result<(), Error> {
        let parameters = self.likelihood.solver().problem().parameters().len();
        let moves_shocks = |direction: &[f64]| direction[parameters..].iter().any(|&change| change != 0.0);
        if directions.iter().any(|direction| moves_shocks(direction)) {
            self.likelihood.differentiate(shocks)?;
        }
        let len = self.likelihood.counts.len();
        let tangent = self.tangent.get_or_insert_with(|| Tangent::new(self.likelihood.solver()));
        for (direction, changes) in directions.iter().zip(self.scores.start(directions.len(), len)) {
            let (in_theta, in_shocks) = direction.split_at(parameters);
            let emax_change = moves_shocks(direction).then(|| self.likelihood.emax_change(in_shocks));
            changes.copy_from_slice(tangent.solve(
                self.likelihood.solver_mut(),
                in_theta,
                emax_change.as_deref(),
            )?);
        }
        let tiles = self.likelihood.solver().solution()?.tiles();
        self.scores.of_value_changes(tiles, &self.likelihood.counts, shocks, directions);
        Ok(())
    }

    fn scores(&self) -> &Scores {
        &self.scores
    }

    fn add_fitted_counts(&mut self, _: &dyn Shocks, fitted: &mut [f64]) -> Result<f64, Error> {
        let solution = self.likelihood.solver().solution()?;
        tiles::add_fitted_counts(solution.tiles(), &self.likelihood.counts, fitted);
        Ok(solution.report().integration_error)
    }

    fn work(&self) -> Work {
        self.likelihood.solver().work()
    }
}
