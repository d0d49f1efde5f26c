//! A quantity's derivatives by the adjoint.

use ddc_core::Shocks;
use ddc_optim::engine::Secant;

use super::{Evaluator, named};
use crate::Error;
use crate::choice_gradient::ChoiceGradient;
use crate::scenarios::stage::Source;
use crate::scenarios::world::Change;
use crate::solver::EitherSolver;

/// The derivatives of a quantity.
#[derive(Clone, Debug)]
pub struct Slopes {
    /// In the estimated parameters; none in one that enters the scenario's transitions.
    pub in_theta: Vec<Option<f64>>,
    /// In the parameters of the shocks.
    pub in_shocks: Vec<f64>,
}

/// Those of an evaluator's first quantity where it was last evaluated. Long-run means and expected totals of one separable model have
/// them, unless the scenario has switches or people of its own, or [changes](crate::Scenario::change) the parameters in a way of its own.
///
/// # Errors
/// [`Error::Quantity`], if a linear system cannot be solved.
pub fn quantity_slopes(evaluator: &mut Evaluator, shocks: &dyn Shocks) -> Result<Option<Slopes>, Error> {
    let Some(quantity) = evaluator.quantities.first().cloned() else { return Ok(None) };
    let [mean] = &quantity.means[..] else { return Ok(None) };
    let (world, people, model) = (&mean.world, &mean.world.people, &mean.world.first.models[0]);
    let is_plain = world.switches.is_empty()
        && people.mix.is_none()
        && people.start.is_none()
        && people.settled.is_none()
        && people.group.is_none()
        && people.states.problem().is_same(model)
        && ddc_core::engine::parent(model).is_none()
        && !model.is_non_separable();
    let Some(derivative) = mean.derivative.as_ref().filter(|_| is_plain) else { return Ok(None) };
    let mut factors = vec![1.0; model.parameters().len()];
    for change in &world.first.changes {
        let Change::Affine { name, factor, .. } = change else { return Ok(None) };
        factors[model.parameters().position(name)?] *= factor;
    }
    let value = evaluator.means_of(0).map_err(named(&quantity))?[0];
    let stage = &mut evaluator.stages[evaluator.crowds[0].courses[0].first];
    let Some(EitherSolver::Independent(solver)) = stage.solver_mut() else { return Ok(None) };
    let mut gradient = ChoiceGradient::new(solver);
    let weights = derivative(solver.last()).map_err(named(&quantity))?;
    gradient.update(solver, shocks, &weights).map_err(named(&quantity))?;

    let secant = Secant::central(&[value], &[1.0], 1e-5 * value.abs().max(1e-100));
    let outer = secant.slopes(|end| (quantity.formula)(end).map(|value| vec![value]))?[0];
    let mut in_theta = vec![Some(0.0); evaluator.parameter_count];
    for (i, source) in stage.bindings[0].sources.iter().enumerate() {
        if let Source::Estimate(position) = *source {
            in_theta[position] =
                (!model.roles()[i].in_transitions()).then(|| outer * factors[i] * gradient.in_theta[i]);
        }
    }
    Ok(Some(Slopes { in_theta, in_shocks: gradient.in_shocks.iter().map(|slope| outer * slope).collect() }))
}
