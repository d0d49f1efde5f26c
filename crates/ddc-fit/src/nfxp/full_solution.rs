//! Choice probabilities from solving the model.

use std::sync::Arc;

use ddc_core::{Problem, Shocks};
use ddc_math::AlignedVec;
use ddc_solve::engine::Tangent;
use ddc_solve::{SolverSettings, Work};

use crate::estimation::{Context, Inference, Method, Outcomes};
use crate::likelihood::{Scores, tiles};
use crate::predictor::{Observed, Predictor};
use crate::{Error, Likelihood};

#[derive(Debug)]
struct FullSolution {
    problems: Vec<Problem>,
    solver: SolverSettings,
    /// The outcomes of a non-separable model. Any other's are its options.
    observed: Option<Arc<Observed>>,
}

pub(crate) fn prepare(context: &Context<'_>) -> Result<Box<dyn Method>, Error> {
    if context.problems.iter().any(Problem::is_serial) {
        return crate::filter::prepare(context);
    }
    let observed = context.problems[0].is_non_separable().then(|| Arc::new(Observed::new(context)));
    Ok(Box::new(FullSolution { problems: context.problems.to_vec(), solver: context.solver, observed }))
}

impl Method for FullSolution {
    fn name(&self) -> String {
        "Nested fixed point".into()
    }

    fn inference(&self) -> Inference {
        Inference::Likelihood
    }

    fn outcomes(&self, context: &Context<'_>) -> Outcomes {
        if let Some(observed) = &self.observed {
            return observed.outcomes(context);
        }
        let layout = self.problems[0].layout();
        Outcomes::new(context, context.counts.by_option().into(), |_, row| layout.observed(row))
    }

    fn predictor(
        &self,
        of_type: usize,
        counts: AlignedVec,
        _: Option<usize>,
    ) -> Result<Box<dyn Predictor>, Error> {
        if let Some(observed) = &self.observed {
            return super::non_separable::predictor(&self.problems[of_type], self.solver, observed, counts);
        }
        let likelihood = Likelihood::of_options(&self.problems[of_type], counts, self.solver)?;
        Ok(Box::new(Solved {
            tangent: Tangent::new(likelihood.solver()),
            likelihood,
            scores: Scores::default(),
        }))
    }
}

#[derive(Debug)]
struct Solved {
    likelihood: Likelihood,
    tangent: Tangent,
    scores: Scores,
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
        for (direction, changes) in directions.iter().zip(self.scores.start(directions.len(), len)) {
            let (in_theta, in_shocks) = direction.split_at(parameters);
            let emax_change = moves_shocks(direction).then(|| self.likelihood.emax_change(in_shocks));
            changes.copy_from_slice(self.tangent.solve(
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
