//! The steps of each estimator, on one sample.
//!
//! | Estimator | A step maximises the likelihood of these values | Then |
//! |---|---|---|
//! | Two steps | Ψ(θ, v), at the first stage's v | it ends |
//! | NPL | Ψ(θ, v) | v moves to them |
//! | EPL | v + J⁻¹·(Φ − v) + J⁻¹·∂Φ/∂θ·(θ − θ₀), at the last θ₀ and v | θ₀ and v move to them |
//! | Maximum likelihood | the equilibrium, followed from point to point | it ends |

use std::sync::Arc;

use ddc_ccp::FittedFirstStage;
use ddc_optim::{Anderson, Damping, LogDensity, Maximum, Optimiser, Search, Stop};
use ndarray::aview1;

use super::events::Squares;
use super::objective::{Draw, Objective};
use super::rule::{Prediction, Rule};
use super::sample::counts_of;
use super::setup::Setup;
use crate::Error;
use crate::operator::{Jacobian, gap, minus, moved};
use crate::solve::{Point, equilibrium_near, values_of};

/// The steps that are allowed by default.
const MOST_STEPS: usize = 200;
/// So many whole steps of EPL without a new least distance are a failure.
const PATIENCE: usize = 8;

/// Where some steps have led.
#[derive(Clone, Debug)]
pub(super) struct End {
    pub(super) objective: Objective,
    pub(super) point: Vec<f64>,
    pub(super) search: Search,
    /// The strategies that the last step held; with types, those of the first.
    pub(super) strategies: Point,
}

impl End {
    /// The predicted values of one type, at the parameters that were reached.
    pub(super) fn predicted(&mut self, kind: usize) -> Result<Point, Error> {
        let values = self.objective.at(&self.point)?.predictions[kind].values.clone();
        let setup = &self.objective.setup;
        Point::new(&setup.structure, &setup.shocks, &setup.theta(kind, &self.point), values)
    }

    /// The length of the step from another point, in standard errors.
    pub(super) fn distance_from(&mut self, other: &[f64]) -> Result<f64, Error> {
        let step = minus(&self.point, other);
        Ok(aview1(&step).dot(&self.objective.information(&self.point)?.dot(&aview1(&step))).abs().sqrt())
    }

    fn after(mut self, steps: usize, distance: f64, stop: Stop) -> Self {
        (self.search.iterations, self.search.distance, self.search.stop) = (steps, distance, stop);
        self
    }
}

pub(super) struct Steps<'a> {
    pub(super) setup: &'a Arc<Setup>,
    pub(super) draw: Arc<Draw>,
    pub(super) optimiser: Optimiser,
}

impl Steps<'_> {
    pub(super) fn first_stage(&self) -> Result<FittedFirstStage, Error> {
        let Setup { structure, first_stage, sample, .. } = &**self.setup;
        Ok(first_stage
            .fit(&structure.view_model, &counts_of(structure, &self.draw.counts[..sample.options]))?)
    }

    /// The strategies of a first stage.
    pub(super) fn strategies(&self, first_stage: &FittedFirstStage, point: &[f64]) -> Result<Point, Error> {
        let Setup { structure, shocks, .. } = &**self.setup;
        Point::new(
            structure,
            shocks,
            &self.setup.theta(0, point),
            values_of(structure, &**shocks, &first_stage.policy()?)?,
        )
    }

    /// A criterion with a rule for each type, in which no search has moved.
    pub(super) fn unmoved(&self, rules: Vec<Rule>, point: &[f64], strategies: &Point) -> End {
        let objective = Objective::new(self.setup, &self.draw, rules);
        End {
            objective,
            point: point.into(),
            search: Maximum::unexplored(Vec::new()).search,
            strategies: strategies.clone(),
        }
    }

    pub(super) fn maximise(&self, mut end: End, optimiser: Optimiser) -> Result<End, Error> {
        let maximum = optimiser.maximise(&mut end.objective, end.point)?;
        end.objective.lost_trials = 0;
        Ok(End { point: maximum.point, search: maximum.search, ..end })
    }

    /// The search within one of several steps. The user's cap counts the steps themselves.
    pub(super) fn inner(&self, tolerance: f64) -> Optimiser {
        self.optimiser.local().tolerance(tolerance).max_iterations(100)
    }

    /// About how many standard errors a change in the probabilities is worth, at most.
    fn distance_between(&self, first: &Point, second: &Point) -> f64 {
        0.1 * self.scale() * gap(first.play.probabilities(), second.play.probabilities())
    }

    fn scale(&self) -> f64 {
        self.draw.counts.iter().sum::<f64>().sqrt()
    }

    pub(super) fn pseudo_likelihood(
        &self,
        strategies: &Point,
        point: &[f64],
        optimiser: Optimiser,
    ) -> Result<End, Error> {
        self.maximise(
            self.unmoved(vec![Rule::valued(self.setup, 0, strategies, point)?], point, strategies),
            optimiser,
        )
    }

    /// It goes on from the maximum of the pseudo-likelihood, which also gives the efficient weights.
    pub(super) fn least_squares(&self, mut end: End, is_efficient: bool) -> Result<End, Error> {
        let replies = end.predicted(0)?;
        let (origin, visits) = (replies.play.probabilities().to_vec(), self.setup.visits(&self.draw.counts));
        // This puts the plain squares on about the scale of a log likelihood.
        let typical =
            2.0 * visits.iter().sum::<f64>() / visits.iter().filter(|&&visits| visits > 0.0).count() as f64;
        let weight = |option: usize| match is_efficient {
            _ if visits[option] == 0.0 || !self.setup.structure.is_available[option] => 0.0,
            true => origin[option].max(1e-12).recip(),
            false => typical / visits[option],
        };
        let weights = (0..origin.len()).map(weight).collect();
        let jacobian = is_efficient.then(|| replies_to(&end.strategies, &replies)).transpose()?;
        end.objective =
            end.objective.with_squares(Squares { weights, origin, replies: jacobian.map(Arc::new) });
        self.maximise(end, self.optimiser.local())
    }

    /// The nested pseudo-likelihood, from the end of its first step.
    pub(super) fn nested(&self, mut end: End, accelerates: bool) -> Result<End, Error> {
        let (tolerance, limit) =
            (self.optimiser.tolerance, self.optimiser.max_iterations.unwrap_or(MOST_STEPS));
        let (mut anderson, mut distance, mut step) = (Anderson::to_any_fixed_point(), f64::INFINITY, 1);
        loop {
            let replies = end.predicted(0)?;
            distance = distance.max(self.distance_between(&replies, &end.strategies));
            if distance <= tolerance || step >= limit {
                return Ok(end.after(
                    step,
                    distance,
                    if distance <= tolerance { Stop::Converged } else { Stop::IterationLimit },
                ));
            }
            let (held, replied) = (relative_values(&end.strategies), relative_values(&replies));
            // From a rough first stage, the first step says little about the fixed point.
            let next = if accelerates && step > 1 {
                moved(&held, 1.0, &anderson.step(&held, &minus(&replied, &held)))
            } else {
                replied
            };
            let before = end.point;
            end =
                self.pseudo_likelihood(&replies.with_values(next)?, &before, self.inner(0.01 * tolerance))?;
            (distance, step) = (end.distance_from(&before)?, step + 1);
        }
    }

    /// One step of EPL, after one that was so long. The `slopes` are those of the last, and become this one's.
    fn efficient_step(
        &self,
        at: &Point,
        point: &[f64],
        slopes: &mut Vec<Vec<f64>>,
        distance: f64,
        tolerance: f64,
    ) -> Result<End, Error> {
        // Tangents that are more exact than the step is short would be wasted.
        let prediction = Prediction::corrected(self.setup, at, slopes, (3e-4 * distance).clamp(1e-10, 1e-2))?;
        slopes.clone_from(&prediction.slopes);
        let start = self.unmoved(vec![Rule::Linear { point: point.into(), prediction }], point, at);
        self.maximise(start, self.inner((1e-3 * distance).clamp(0.1 * tolerance, 0.1)))
    }

    /// Steps of EPL, which are shortened if they cycle. Where they get no nearer, it stops at the nearest without having converged.
    fn efficient_steps(
        &self,
        mut at: Point,
        mut point: Vec<f64>,
        tolerance: f64,
        limit: usize,
    ) -> Result<End, Error> {
        let (mut slopes, mut distance, mut best, mut step) = (Vec::new(), f64::INFINITY, None::<End>, 0);
        let mut damping = Damping::default();
        loop {
            step += 1;
            let taken = self
                .efficient_step(&at, &point, &mut slopes, distance, tolerance)
                .and_then(|mut end| Ok((end.predicted(0)?, end)));
            let (next, mut end) = match taken {
                Ok(taken) => taken,
                Err(error) => {
                    return best.map(|best| best.after(step, distance, Stop::NoProgress)).ok_or(error);
                }
            };
            let had_exact_tangents = distance <= 1e3 * tolerance.max(1e-6);
            distance = end.distance_from(&point)?.max(self.distance_between(&next, &at));
            if distance <= tolerance && had_exact_tangents || step >= limit {
                return Ok(end.after(
                    step,
                    distance,
                    if distance <= tolerance { Stop::Converged } else { Stop::IterationLimit },
                ));
            }
            let length = damping.length_of(&minus(next.play.probabilities(), at.play.probabilities()));
            if length < 1.0 {
                point = moved(&point, length, &minus(&end.point, &point));
                let values = moved(&at.play.values, length, &minus(&next.play.values, &at.play.values));
                at = at.with_theta(&self.setup.theta(0, &point))?.with_values(values)?;
            } else {
                (at, point) = (next, end.point.clone());
            }
            let patience = (PATIENCE as f64 / length.max(0.25)) as usize;
            match best.take().filter(|best| best.search.distance <= distance) {
                Some(best) if step >= best.search.iterations + patience => {
                    return Ok(best.after(step, distance, Stop::NoProgress));
                }
                kept => best = kept.or(Some(end.after(step, distance, Stop::IterationLimit))),
            }
        }
    }

    /// The efficient pseudo-likelihood. If its steps fail, a search along the branch takes them to their fixed point, which is the same.
    pub(super) fn efficient(&self, at: Point, point: Vec<f64>) -> Result<End, Error> {
        let (tolerance, limit) =
            (self.optimiser.tolerance, self.optimiser.max_iterations.unwrap_or(MOST_STEPS));
        let mut end = self.efficient_steps(at, point, tolerance, limit)?;
        if end.search.stop == Stop::Converged
            || self.optimiser.max_iterations.is_some() && end.search.stop == Stop::IterationLimit
        {
            return Ok(end);
        }
        Ok(match end.predicted(0).and_then(|near| self.likelihood(&[equilibrium_near(near)?], &end.point)) {
            Ok(rescued) => End { search: rescued.search.after(end.search), ..rescued },
            Err(_) => end,
        })
    }

    /// The likelihood at the equilibrium that a few steps of EPL reach.
    pub(super) fn near_efficient(&self, at: Point, point: Vec<f64>) -> Result<End, Error> {
        let mut end = self.efficient_steps(at, point, 0.01, 3 * PATIENCE)?;
        let equilibrium = equilibrium_near(end.predicted(0)?)?;
        Ok(self.unmoved(vec![Rule::solved(&equilibrium)], &end.point, &equilibrium))
    }

    /// Maximum likelihood along the branch of that equilibrium.
    pub(super) fn likelihood_from(&self, at: Point, point: Vec<f64>) -> Result<End, Error> {
        let End { strategies, point, .. } = self.near_efficient(at, point)?;
        self.likelihood(&[strategies], &point)
    }

    /// Maximum likelihood along the branch of each type's equilibrium. A search that is blocked by a fold is not worth a rescue.
    pub(super) fn likelihood(&self, equilibria: &[Point], point: &[f64]) -> Result<End, Error> {
        let optimiser =
            self.optimiser.local().max_iterations(self.optimiser.max_iterations.unwrap_or(MOST_STEPS));
        self.maximise(
            self.unmoved(equilibria.iter().map(Rule::solved).collect(), point, &equilibria[0]),
            optimiser,
        )
    }
}

/// The Jacobian of the `replies` to some strategies, whose values they are.
pub(super) fn replies_to(strategies: &Point, replies: &Point) -> Result<Jacobian, Error> {
    let valuation = strategies.with_theta(replies.theta())?.valuation()?;
    let next_values = valuation.view_values(&replies.play.values);
    Ok(Jacobian::with(valuation, &next_values, &replies.play.choices))
}

/// The values less their view's Emax. Only those matter to a valuation.
pub(super) fn relative_values(point: &Point) -> Vec<f64> {
    let (structure, emax) = (point.structure(), point.play.choices.emax());
    let relative = |(option, value): (usize, &f64)| {
        if structure.is_available[option] { value - emax[option / structure.choices] } else { 0.0 }
    };
    point.play.values.iter().enumerate().map(relative).collect()
}
