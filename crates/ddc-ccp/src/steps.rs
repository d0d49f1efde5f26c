//! The loop of every CCP estimator: maximise the pseudo-likelihood, and update the CCPs.

use ddc_fit::engine::{Maximisation, OnCells};
use ddc_fit::{CcpReport, Error, Maximiser, Search, Stop};
use ddc_math::slice::max_abs;
use ndarray::Array2;

use crate::first_stage::Census;
use crate::pseudo::Pseudo;
use crate::relaxation::{Anderson, Damping};
use crate::{Steps, Update};

pub(crate) type PseudoPredictor = OnCells<Pseudo>;

/// Where the likelihood is nearly flat, the constrained form's two kinds of step can undo each other.
/// After so many rounds it finishes by inverting.
const CONSTRAINED_ROUNDS: usize = 20;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Schedule {
    pub(crate) steps: Steps,
    pub(crate) update: Update,
    pub(crate) maximiser: Maximiser,
    pub(crate) constrained: bool,
    pub(crate) bootstrap_steps: Option<usize>,
}

/// What the updates remember.
#[derive(Default)]
struct Updates {
    damping: Damping,
    anderson: Anderson,
    /// The type probabilities that the first stage last used.
    weights: Vec<f64>,
}

impl Updates {
    /// Returns the largest change that was proposed in a CCP.
    fn by_model(&mut self, stage: &mut Maximisation<'_>, damped: bool) -> Result<f64, Error> {
        let change = stage
            .each_predictor(|predictor: &mut PseudoPredictor, theta, shocks| {
                predictor.future.propose(theta, shocks)
            })?
            .concat();
        let length = if damped { self.damping.length_of(&change) } else { 1.0 };
        stage.each_predictor(|predictor: &mut PseudoPredictor, theta, shocks| {
            predictor.future.accept(length, theta, shocks);
            Ok(())
        })?;
        Ok(max_abs(&change))
    }

    /// Returns the largest change in a person's type probability.
    fn by_data(&mut self, stage: &mut Maximisation<'_>) -> Result<f64, Error> {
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
        stage.each_predictor(|predictor: &mut PseudoPredictor, _, _| {
            predictor.future.fit_first_stage(&predictor.observed.choice_counts(&predictor.counts))
        })?;
        Ok(change)
    }
}

/// A bootstrap sample of Kasahara and Shimotsu (2008).
pub(crate) fn take_few(
    stage: &mut Maximisation<'_>,
    steps: usize,
    mut curvature: Array2<f64>,
) -> Result<Search, Error> {
    let (mut search, mut updates) = (stage.newton_step(&mut curvature)?, Updates::default());
    for _ in 1..steps {
        updates.by_model(stage, false)?;
        search = stage.newton_step(&mut curvature)?;
    }
    stage.stops_short = true;
    // A sample that is stuck far from its maximum has failed.
    if search.stop == Stop::IterationLimit || search.distance < 0.1 {
        search.stop = Stop::Converged;
    }
    Ok(search)
}

impl Schedule {
    /// As checkpoints have it. The text belongs to their format.
    pub(crate) fn identity(&self) -> String {
        let Self { steps, update, maximiser, constrained, bootstrap_steps } = *self;
        let steps =
            if let Steps::Fixed(count) = steps { format!("Fixed({count})") } else { "Converged".into() };
        let update = if update == Update::FromModel { "FromModel" } else { "FromData" };
        let maximiser = if maximiser == Maximiser::Em { "Em" } else { "Direct" };
        format!(
            "Schedule {{ steps: {steps}, update: {update}, maximiser: {maximiser}, constrained: {constrained}, bootstrap_steps: {bootstrap_steps:?} }}"
        )
    }

    /// Maximises with the CCPs held.
    fn climb(&self, stage: &mut Maximisation<'_>) -> Result<Search, Error> {
        let optimiser = stage.optimiser();
        if !self.constrained {
            return stage.climb(optimiser);
        }
        let constrain = |stage: &mut Maximisation<'_>, on: bool| {
            stage.each_predictor(|predictor: &mut PseudoPredictor, _, _| {
                predictor.future.constrain(on);
                Ok(())
            })
        };
        constrain(stage, true)?;
        let mut iterations = 0;
        for round in 0..CONSTRAINED_ROUNDS {
            let held = stage.each_predictor(|predictor: &mut PseudoPredictor, theta, shocks| {
                predictor.future.step_constraints(theta, shocks)
            })?;
            // Far from the maximum the values soon cease to fit, so the first rounds are short.
            let steps = (1 + round / 2).min(optimiser.max_iterations.unwrap_or(usize::MAX));
            let mut search = stage.climb(stage.scoring(steps))?;
            iterations += search.iterations;
            if search.iterations == 0 && !held.contains(&false) {
                search.iterations = iterations;
                return constrain(stage, false).map(|_| search);
            }
        }
        constrain(stage, false)?;
        let mut search = stage.climb(optimiser)?;
        search.iterations += iterations;
        Ok(search)
    }

    pub(crate) fn run(&self, stage: &mut Maximisation<'_>) -> Result<(Search, CcpReport), Error> {
        let (mut updates, optimiser) = (Updates::default(), stage.optimiser());
        let (mut search, mut steps) = (self.climb(stage)?, 1);
        if let Steps::Fixed(wanted) = self.steps {
            while steps < wanted && search.stop == Stop::Converged {
                updates.by_model(stage, false)?;
                (search, steps) = (self.climb(stage)?, steps + 1);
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
                search = if last {
                    stage.climb(stage.scoring(0))
                } else if by_em && !settled {
                    stage.em_step(stage.scoring(5).tolerance(0.01 * optimiser.tolerance))
                } else {
                    self.climb(stage)
                }?;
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
            search.iterations = steps;
            search.finishing_iterations = 0;
            search.failed_trials = failed_trials;
        }
        let mut report = Census::report(
            stage.each_predictor(|predictor: &mut PseudoPredictor, _, _| Ok(predictor.future.census))?,
        );
        let aside = |predictor: &PseudoPredictor| {
            predictor
                .future
                .terms
                .design
                .aside
                .iter()
                .map(|place| predictor.counts[place.observed])
                .sum::<f64>()
        };
        report.first_stage_only =
            stage.each_predictor(|predictor: &mut PseudoPredictor, _, _| Ok(aside(predictor)))?.iter().sum();
        (report.steps, report.step_length) = (steps, updates.damping.length);
        Ok((search, report))
    }
}
