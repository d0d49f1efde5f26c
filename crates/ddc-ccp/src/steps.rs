//! The loop of every CCP estimator: maximise the pseudo-likelihood, and update the CCPs.

use ddc_fit::engine::{Maximisation, OnCells, Optimiser};
use ddc_fit::{Error, Maximiser, Search, Stop, Warning};
use ddc_math::slice::max_abs;

use crate::first_stage::Census;
use crate::pseudo::Pseudo;
use crate::relaxation::{Anderson, Damping};
use crate::{Steps, Update};

type Own = OnCells<Pseudo>;

/// Simulated paths may leave out a future of this weight.
pub(crate) const MOST_REMAINDER: f64 = 1e-3;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Schedule {
    pub(crate) steps: Steps,
    pub(crate) update: Update,
    pub(crate) maximiser: Maximiser,
}

/// What the updates remember.
struct Updates {
    damping: Damping,
    anderson: Anderson,
    /// The type probabilities that the first stage last used.
    weights: Vec<f64>,
}

impl Updates {
    /// Returns the largest change that was proposed in a CCP.
    fn by_model(&mut self, stage: &mut Maximisation<'_, '_>, damped: bool) -> Result<f64, Error> {
        let change =
            stage.each_predictor(|own: &mut Own, theta, shocks| own.future.propose(theta, shocks))?.concat();
        let length = if damped { self.damping.length_of(&change) } else { 1.0 };
        stage.each_predictor(|own: &mut Own, _, shocks| {
            own.future.accept(length, shocks);
            Ok(())
        })?;
        Ok(max_abs(&change))
    }

    /// Returns the largest change in a person's type probability.
    fn by_data(&mut self, stage: &mut Maximisation<'_, '_>) -> Result<f64, Error> {
        let (mut posteriors, mut change) = (stage.posteriors().clone(), 1.0);
        if !self.weights.is_empty() {
            let residual: Vec<f64> =
                posteriors.iter().zip(&self.weights).map(|(new, old)| new - old).collect();
            let step = self.anderson.step(&self.weights, &residual);
            change = max_abs(&residual);
            posteriors
                .iter_mut()
                .zip(self.weights.iter().zip(step))
                .for_each(|(new, (old, step))| *new = (old + step).max(0.01 * *new));
            for mut person in posteriors.rows_mut() {
                person /= person.sum().max(f64::MIN_POSITIVE);
            }
        }
        self.weights = posteriors.iter().copied().collect();
        stage.set_posteriors(posteriors);
        stage.each_predictor(|own: &mut Own, _, _| own.future.fit_first_stage(&own.counts))?;
        Ok(change)
    }
}

impl Schedule {
    pub(crate) fn run(&self, stage: &mut Maximisation<'_, '_>) -> Result<Search, Error> {
        let mut updates =
            Updates { damping: Damping::new(), anderson: Anderson::default(), weights: Vec::new() };
        let optimiser = stage.optimiser();
        let (mut search, mut steps) = (stage.climb(optimiser)?, 1);
        if let Steps::Fixed(wanted) = self.steps {
            while steps < wanted && search.stop == Stop::Converged {
                updates.by_model(stage, false)?;
                (search, steps) = (stage.climb(optimiser)?, steps + 1);
            }
        } else {
            let by_em = self.maximiser == Maximiser::Em && stage.posteriors().ncols() > 1;
            let cap = optimiser.max_iterations.unwrap_or(if by_em { 5000 } else { 500 });
            let mut failed_trials = search.failed_trials;
            loop {
                let change = match self.update {
                    Update::FromModel => updates.by_model(stage, true)?,
                    Update::FromData => updates.by_data(stage)?,
                };
                let (settled, last) = (change <= optimiser.tolerance, steps >= cap);
                search = match () {
                    () if last => stage.climb(Optimiser { max_iterations: Some(0), ..optimiser })?,
                    () if by_em && !settled => stage.em_step(Optimiser {
                        tolerance: 0.01 * optimiser.tolerance,
                        max_iterations: Some(5),
                    })?,
                    () => stage.climb(optimiser)?,
                };
                failed_trials += search.failed_trials;
                if settled && search.iterations == 0 {
                    break;
                }
                if last {
                    search.stop = Stop::IterationLimit;
                    break;
                }
                steps += 1;
            }
            (search.iterations, search.failed_trials) = (steps, failed_trials);
        }

        let of_types = stage
            .each_predictor(|own: &mut Own, _, _| Ok((own.future.census, own.future.terms.remainder())))?;
        let mut report = Census::report(of_types.iter().map(|own| own.0));
        (report.steps, report.step_length) = (steps, updates.damping.length);
        let forgotten = self.steps == Steps::Converged && self.update == Update::FromModel;
        if !forgotten && report.empty_cells + report.degenerate_cells > 0 {
            let (cells, empty, degenerate) = (report.cells, report.empty_cells, report.degenerate_cells);
            stage.warnings.push(Warning::SparseFirstStage { cells, empty, degenerate });
        }
        let remainder = of_types.iter().map(|own| own.1).fold(0.0, f64::max);
        stage.warnings.extend((remainder > MOST_REMAINDER).then_some(Warning::ShortPaths { remainder }));
        stage.ccps = Some(report);
        Ok(search)
    }
}
