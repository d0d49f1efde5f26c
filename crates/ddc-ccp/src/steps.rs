//! The loop of every CCP estimator: maximise the pseudo-likelihood, and update the CCPs.

use ddc_core::Shocks;
use ddc_fit::engine::{Maximisation, OnCells};
use ddc_fit::{CcpReport, Error, Maximiser, Search, Stop};
use ddc_math::slice::max_abs;
use ddc_optim::{Anderson, Damping, Optimiser};
use ndarray::Array2;

use crate::ccps::{Following, MOST_DRIFT};
use crate::first_stage::Census;
use crate::pseudo::Pseudo;
use crate::{Steps, Update};

pub(crate) type PseudoPredictor = OnCells<Pseudo>;

/// At the end of the constrained form each round squares the gaps in the constraints, so it is stuck if it needs more.
const CLOSING_ROUNDS: usize = 30;

/// Further than so many standard errors from the maximum, a search takes up to so many rounds of so many steps with the regions held.
const NEAR: f64 = 10.0;
const FAR_ROUNDS: usize = 4;
const FAR_STEPS: usize = 8;
/// Where the regions were last found depends on the start, and moves the maximum's value by less than this.
const HELD_RESOLUTION: f64 = 0.02;

fn is_non_separable(predictor: &mut PseudoPredictor, _: &[f64], _: &dyn Shocks) -> Result<bool, Error> {
    Ok(predictor.future.terms.problem().is_non_separable())
}

/// Any decision rule gives rough values. So from a far start the regions are held for many steps at a time, until the maximum is near.
fn approach(stage: &mut Maximisation<'_>) -> Result<(), Error> {
    for _ in 0..FAR_ROUNDS {
        follow(stage, Following::Held)?;
        if stage.climb(stage.scoring(FAR_STEPS).tolerance(NEAR))?.iterations == 0 {
            stage.resume();
            break;
        }
        follow(stage, Following::Within(MOST_DRIFT))?;
        // The regions of the new point may make a wage impossible. The search proper then has its own way out.
        if stage.gradient().is_err() {
            break;
        }
        stage.resume();
    }
    Ok(())
}

/// The drift of the payoffs up to which decision regions are held.
pub(crate) fn following(optimiser: Optimiser) -> Following {
    Following::Within((1e4 * optimiser.tolerance).min(MOST_DRIFT))
}

fn follow(stage: &mut Maximisation<'_>, following: Following) -> Result<(), Error> {
    let of_type = |predictor: &mut PseudoPredictor, _: &[f64], _: &dyn Shocks| {
        predictor.future.terms.ccps.follow(following);
        Ok(())
    };
    stage.each_predictor(of_type).map(drop)
}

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
    fn by_model(&mut self, stage: &mut Maximisation<'_>, is_to_converge: bool) -> Result<f64, Error> {
        let change = stage
            .each_predictor(|predictor: &mut PseudoPredictor, theta, shocks| {
                predictor.future.propose(theta, shocks, is_to_converge)
            })?
            .concat();
        let length = if is_to_converge { self.damping.length_of(&change) } else { 1.0 };
        stage.each_predictor(|predictor: &mut PseudoPredictor, theta, shocks| {
            predictor.future.accept(length, theta, shocks)
        })?;
        Ok(max_abs(&change))
    }

    /// Returns the largest change in a person's type probability.
    fn by_data(&mut self, stage: &mut Maximisation<'_>) -> Result<f64, Error> {
        let mut posteriors = stage.posteriors().clone();
        if posteriors.ncols() == 1 {
            return self.by_hidden_counts(stage);
        }
        let change = self.accelerate(posteriors.as_slice_mut().unwrap_or_default());
        if !self.weights.is_empty() {
            for mut person in posteriors.rows_mut() {
                person /= person.sum().max(f64::MIN_POSITIVE);
            }
        }
        self.weights = posteriors.iter().copied().collect();
        fit_first_stages(stage, posteriors).map(|()| change)
    }

    /// The same with a hidden part of the state, whose expected counts take the place of the people's probabilities.
    fn by_hidden_counts(&mut self, stage: &mut Maximisation<'_>) -> Result<f64, Error> {
        let of_model = |predictor: &mut PseudoPredictor, _: &[f64], _: &dyn Shocks| {
            let mut counts = predictor.observed.choice_counts(&predictor.counts).to_vec();
            let change = self.accelerate(&mut counts) / max_abs(&counts).max(1.0).sqrt();
            predictor.future.fit_first_stage(&counts)?;
            self.weights = counts;
            Ok(change)
        };
        Ok(stage.each_predictor(of_model)?[0])
    }

    /// Mixes some new weights with the earlier ones, and returns the largest change that was proposed.
    fn accelerate(&mut self, weights: &mut [f64]) -> f64 {
        if self.weights.is_empty() {
            return 1.0;
        }
        let residual: Vec<f64> = weights.iter().zip(&self.weights).map(|(new, old)| new - old).collect();
        let step = self.anderson.step(&self.weights, &residual);
        for (new, (old, step)) in weights.iter_mut().zip(self.weights.iter().zip(step)) {
            *new = (old + step).max(0.01 * *new);
        }
        max_abs(&residual)
    }
}

/// Fits each type's first stage, with the people weighted by these probabilities of their types.
pub(crate) fn fit_first_stages(
    stage: &mut Maximisation<'_>,
    probabilities: Array2<f64>,
) -> Result<(), Error> {
    stage.set_posteriors(probabilities);
    let of_type = |predictor: &mut PseudoPredictor, _: &[f64], _: &dyn Shocks| {
        predictor.future.fit_first_stage(&predictor.observed.choice_counts(&predictor.counts))
    };
    stage.each_predictor(of_type).map(drop)
}

/// A bootstrap sample of Kasahara and Shimotsu (2008): so many Newton steps stand for the whole of NPL, or for each of a fixed number of maximisations.
pub(crate) fn take_few(
    stage: &mut Maximisation<'_>,
    estimator: Steps,
    steps: usize,
    mut curvature: Array2<f64>,
) -> Result<Search, Error> {
    follow(stage, following(stage.optimiser()))?;
    let (rounds, between_updates) =
        if let Steps::Fixed(rounds) = estimator { (rounds, steps) } else { (steps, 1) };
    let (mut search, mut updates) = (stage.newton_step(&mut curvature)?, Updates::default());
    for step in 1..rounds * between_updates {
        if step % between_updates == 0 {
            updates.by_model(stage, false)?;
        }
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
        let mut search = stage.climb(optimiser)?;
        for _ in 0..CLOSING_ROUNDS {
            let held = stage.each_predictor(|predictor: &mut PseudoPredictor, theta, shocks| {
                predictor.future.step_constraints(theta, shocks)
            })?;
            let left = optimiser
                .max_iterations
                .map_or(optimiser, |most| optimiser.max_iterations(most.saturating_sub(search.iterations)));
            let last = stage.climb(left)?;
            search = last.after(search);
            if last.iterations == 0 && !held.contains(&false) {
                return Ok(search);
            }
        }
        search.stop = Stop::IterationLimit;
        Ok(search)
    }

    pub(crate) fn run(&self, stage: &mut Maximisation<'_>) -> Result<(Search, CcpReport), Error> {
        let (mut updates, optimiser) = (Updates::default(), stage.optimiser());
        let holds_regions = stage.each_predictor(is_non_separable)?[0];
        if holds_regions && optimiser.max_iterations.is_none() {
            approach(stage)?;
        }
        follow(stage, if self.constrained { Following::ByOneStep } else { following(optimiser) })?;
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
        follow(stage, Following::Held)?;
        if self.steps != Steps::Converged && holds_regions {
            stage.resolution = HELD_RESOLUTION;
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
        (report.steps, report.step_length) = (steps, updates.damping.length());
        Ok((search, report))
    }
}
