//! The filter as a way from parameters to probabilities. Its outcomes are the observations themselves.

use std::sync::Arc;

use ddc_core::{Problem, Shocks};
use ddc_math::AlignedVec;
use ddc_math::slice::{add_scaled, dot, max_abs};
use ddc_solve::Work;
use ddc_solve::engine::GridSolver;

use super::{GRID_TOLERANCE, Histories};
use crate::estimation::{Context, Inference, Maximisation, Method, Outcomes};
use crate::likelihood::Scores;
use crate::predictor::Predictor;
use crate::{Error, Search, Stop, Warning};

#[derive(Debug)]
struct Filtering {
    problems: Vec<Problem>,
    histories: Arc<Histories>,
}

pub(crate) fn prepare(context: &Context<'_>) -> Result<Box<dyn Method>, Error> {
    let panel = context
        .panel
        .ok_or_else(|| Error::cannot("persistent shocks need a panel, and only counts were given"))?;
    Ok(Box::new(Filtering {
        histories: Arc::new(Histories::new(&context.problems[0], panel)?),
        problems: context.problems.to_vec(),
    }))
}

impl Method for Filtering {
    fn name(&self) -> String {
        "Nested fixed point with a filter".into()
    }

    fn inference(&self) -> Inference {
        Inference::Likelihood
    }

    fn outcomes(&self, context: &Context<'_>) -> Outcomes {
        Outcomes::new(context, self.histories.weights().into(), |at, _| at)
    }

    fn predictor(
        &self,
        of_type: usize,
        counts: AlignedVec,
        _: Option<usize>,
    ) -> Result<Box<dyn Predictor>, Error> {
        Ok(Box::new(Filtered {
            solver: GridSolver::new(&self.problems[of_type], 1e-13)?,
            histories: self.histories.clone(),
            level: 0,
            logs: vec![0.0; counts.len()],
            counts,
            known: Vec::new(),
            scores: Scores::default(),
        }))
    }

    /// Searches again on finer grids, until the next would change nothing.
    fn search(&self, stage: &mut Maximisation<'_, '_>) -> Result<Search, Error> {
        let mut iterations = 0;
        loop {
            let search = stage.maximise()?;
            iterations += search.iterations;
            let mut refined = false;
            let errors = stage.each_predictor(|own: &mut Filtered, theta, shocks| {
                let error = own.grid_error(theta, shocks)?;
                let refines = error.is_some_and(|error| error > GRID_TOLERANCE)
                    && search.stop != Stop::IterationLimit
                    && own.level < 6;
                (refined, own.level) = (refined | refines, own.level + u32::from(refines));
                own.value(theta, shocks).map(|_| error)
            })?;
            if !refined {
                let error = errors.into_iter().try_fold(0.0, |largest, error| Some(error?.max(largest)));
                stage.warnings.extend(
                    error.is_none_or(|error| error > GRID_TOLERANCE).then_some(Warning::CoarseGrid { error }),
                );
                return Ok(Search { iterations, ..search });
            }
        }
    }

    fn tunes_its_predictors(&self) -> bool {
        true
    }
}

#[derive(Debug)]
struct Filtered {
    solver: GridSolver,
    histories: Arc<Histories>,
    level: u32,
    counts: AlignedVec,
    logs: Vec<f64>,
    /// The directions whose scores have been found since the last solve, each with those.
    known: Vec<(Vec<f64>, Vec<f64>)>,
    scores: Scores,
}

impl Filtered {
    /// What the next finer grid changes in the log likelihood, unless it is too large.
    fn grid_error(&mut self, theta: &[f64], shocks: &dyn Shocks) -> Result<Option<f64>, Error> {
        let own = self.value(theta, shocks)?;
        match self.solver.solve(theta, shocks, self.level + 1) {
            Err(ddc_solve::Error::GridTooLarge { .. }) => Ok(None),
            finer => self
                .histories
                .write_logs(finer?, &mut self.logs)
                .map(|()| Some((dot(&self.logs, &self.counts) - own).abs())),
        }
    }

    fn scores_along(&mut self, direction: &[f64]) -> Result<&[f64], Error> {
        let place = self.known.iter().position(|known| known.0 == direction).unwrap_or(self.known.len());
        if place == self.known.len() {
            let (([forward, back], span), mut scores) =
                (self.solver.either_side(direction)?, vec![0.0; self.logs.len()]);
            let mut behind = scores.clone();
            self.histories
                .write_logs(&forward, &mut scores)
                .and(self.histories.write_logs(&back, &mut behind))?;
            add_scaled(&mut scores, -1.0, &behind);
            // A parameter that changes no probability leaves only rounding.
            let scale = if max_abs(&scores) > 1e-12 { 1.0 / span } else { 0.0 };
            scores.iter_mut().for_each(|score| *score *= scale);
            self.known.push((direction.to_vec(), scores));
        }
        Ok(&self.known[place].1)
    }
}

impl Predictor for Filtered {
    fn counts(&self) -> &[f64] {
        &self.counts
    }

    fn counts_mut(&mut self) -> &mut [f64] {
        &mut self.counts
    }

    fn value(&mut self, theta: &[f64], shocks: &dyn Shocks) -> Result<f64, Error> {
        self.known.clear();
        self.histories.write_logs(self.solver.solve(theta, shocks, self.level)?, &mut self.logs)?;
        Ok(dot(&self.logs, &self.counts))
    }

    fn log_probabilities(
        &mut self,
        theta: &[f64],
        shocks: &dyn Shocks,
        _: &[f64],
        logs: &mut [f64],
    ) -> Result<(), Error> {
        self.value(theta, shocks).map(|_| logs.copy_from_slice(&self.logs))
    }

    /// Within a simplex it is right up to a constant, since the largest probability gives way to each.
    fn gradient(&mut self, _: &dyn Shocks, wanted: &[bool]) -> Result<Vec<f64>, Error> {
        let (problem, theta, counts) = (
            self.solver.solution().problem().clone(),
            self.solver.solution().theta().to_vec(),
            self.counts.clone(),
        );
        let slope = |parameter: usize| {
            let simplex = problem.parameters().simplexes().find(|simplex| simplex.1.contains(&parameter));
            let largest = simplex.and_then(|simplex| {
                simplex.1.filter(|&i| wanted[i]).max_by(|&a, &b| theta[a].total_cmp(&theta[b]))
            });
            if !wanted[parameter] || largest == Some(parameter) {
                return Ok(0.0);
            }
            let direction: Vec<f64> = (0..wanted.len())
                .map(|i| f64::from(i == parameter) - f64::from(Some(i) == largest))
                .collect();
            Ok(dot(self.scores_along(&direction)?, &counts))
        };
        (0..wanted.len()).map(slope).collect()
    }

    fn update_scores(&mut self, _: &dyn Shocks, directions: &[Vec<f64>]) -> Result<(), Error> {
        let mut scores = std::mem::take(&mut self.scores);
        for (direction, own) in directions.iter().zip(scores.start(directions.len(), self.counts.len())) {
            own.copy_from_slice(self.scores_along(direction)?);
        }
        scores.expect(&self.counts);
        self.scores = scores;
        Ok(())
    }

    fn scores(&self) -> &Scores {
        &self.scores
    }

    fn add_fitted_counts(&mut self, _: &dyn Shocks, fitted: &mut [f64]) -> Result<f64, Error> {
        self.histories.add_fitted_counts(self.solver.solution(), &self.counts, fitted).map(|()| 0.0)
    }

    fn work(&self) -> Work {
        self.solver.work()
    }

    fn noise(&self) -> f64 {
        10.0 * GRID_TOLERANCE
    }
}
