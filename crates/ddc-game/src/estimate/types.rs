//! The start of a search with latent types.
//!
//! A fit without types takes their differences for players who attract each other, and such a game tends to have folds. So the types part ways
//! by steps of NPL (Aguirregabiria and Mira, 2007, section 3.5), which need no equilibrium, and only then is each one's found.

use std::sync::{Arc, OnceLock};

use super::GameMethod;
use super::objective::Draw;
use super::rule::Rule;
use super::sample::Sample;
use super::setup::Setup;
use super::steps::{End, Steps, relative_values};
use crate::Error;
use crate::operator::{minus, moved};
use crate::solve::{Point, equilibrium_near};
use crate::types::TypeLayout;

/// The steps of NPL end after so many, or with one of this many standard errors.
const MOST_STEPS: usize = 20;
const NEAR: f64 = 0.3;

/// The estimation of the game's own parameters from the same choices and moves. Those that differ start at their mean.
fn without_types(steps: &Steps<'_>, values: &[f64]) -> Result<Setup, Error> {
    let setup = &**steps.setup;
    let mut parameters = setup.structure.parameters().clone();
    for (position, declared) in setup.structure.parameters().iter().enumerate() {
        let of_types = || setup.layout.positions.iter().map(|positions| positions[position]);
        let first = setup.layout.positions[0][position];
        let mean = values[first]
            + of_types().map(|at| values[at] - values[first]).sum::<f64>() / setup.layout.count() as f64;
        let bounds = of_types().map(|at| setup.parameters[at].bounds());
        let (lower, upper) =
            bounds.fold((mean, mean), |widest, bounds| (widest.0.min(bounds.0), widest.1.max(bounds.1)));
        parameters.set(declared.name(), mean)?;
        parameters.set_bounds(declared.name(), lower, upper)?;
        parameters.set_fixed(declared.name(), of_types().all(|at| setup.parameters[at].is_fixed()))?;
    }
    let coordinates = parameters.coordinates(&parameters.values(), |_| true)?;
    let events =
        steps.draw.counts.len() - if setup.layout.starts_steady { setup.structure.states } else { 0 };
    Ok(Setup {
        spacing: None,
        structure: setup.structure.clone(),
        shocks: setup.shocks.clone(),
        method: GameMethod::MaximumLikelihood,
        first_stage: setup.first_stage.clone(),
        sample: Sample::by_event(
            &steps.draw.counts[..events],
            setup.sample.options,
            setup.sample.with_moves.clone(),
        ),
        directions: coordinates.directions().outer_iter().map(|row| row.to_vec()).collect(),
        coordinates,
        layout: TypeLayout::of_one(parameters.len()),
        parameters,
        is_linear: setup.is_linear,
        branch: None,
        ids: Vec::new(),
        warnings: Vec::new(),
        estimates: OnceLock::new(),
    })
}

/// The first stage's pseudo-likelihood, at the two-step estimates without types. The types keep the distances that they have at the point.
pub(super) fn first_step(steps: &Steps<'_>, point: &[f64]) -> Result<End, Error> {
    let setup = &**steps.setup;
    let before = setup.coordinates.values(point);
    let pooled = &Arc::new(without_types(steps, &before)?);
    let of_pooled = Steps {
        setup: pooled,
        draw: Draw::new(pooled, &pooled.sample.frequencies),
        optimiser: steps.optimiser,
    };
    let start = pooled.coordinates.start();
    let strategies = of_pooled.strategies(&of_pooled.first_stage()?, &start)?;
    let estimates =
        pooled.theta(0, &of_pooled.pseudo_likelihood(&strategies, &start, of_pooled.inner(0.1))?.point);
    let mut values = before.clone();
    for (position, estimate) in estimates.iter().enumerate() {
        for at in setup
            .layout
            .positions
            .iter()
            .map(|positions| positions[position])
            .filter(|&at| !setup.parameters[at].is_fixed())
        {
            let (wanted, (lower, upper)) =
                (before[at] + estimate - pooled.parameters[position].value(), setup.parameters[at].bounds());
            let is_inside = !setup.layout.differs(position) || lower < wanted && wanted < upper;
            values[at] = if is_inside { wanted.clamp(lower, upper) } else { before[at] };
        }
    }
    held(steps, &vec![strategies; setup.layout.count()], &setup.point_of(&values))
}

/// The pseudo-likelihood of each type's strategies.
fn held(steps: &Steps<'_>, strategies: &[Point], point: &[f64]) -> Result<End, Error> {
    let rules = strategies
        .iter()
        .enumerate()
        .map(|(kind, strategies)| Rule::valued(steps.setup, kind, strategies, point));
    Ok(steps.unmoved(rules.collect::<Result<_, _>>()?, point, &strategies[0]))
}

/// Maximum likelihood, from a point.
pub(super) fn estimate(steps: &Steps<'_>, point: &[f64]) -> Result<End, Error> {
    let (mut end, mut strategies) = (first_step(steps, point)?, Vec::<Point>::new());
    for step in 0..MOST_STEPS {
        let before = end.point.clone();
        end = steps.maximise(end, steps.inner(0.1 * NEAR))?;
        let is_near = step > 0 && end.distance_from(&before)? < NEAR;
        let mut replies = (0..steps.setup.layout.count())
            .map(|kind| end.predicted(kind))
            .collect::<Result<Vec<Point>, _>>()?;
        if is_near || step + 1 == MOST_STEPS {
            strategies = replies;
            break;
        }
        // Whole steps cycle where rivalry is strong.
        for (reply, last) in replies.iter_mut().zip(&strategies) {
            let last = relative_values(last);
            *reply = reply.with_values(moved(&last, 0.7, &minus(&relative_values(reply), &last)))?;
        }
        strategies = replies;
        end = held(steps, &strategies, &end.point)?;
    }
    steps.likelihood(
        &strategies.into_iter().map(equilibrium_near).collect::<Result<Vec<Point>, _>>()?,
        &end.point,
    )
}
