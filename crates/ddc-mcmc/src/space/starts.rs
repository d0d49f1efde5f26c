//! From a user's starting point to the sampler's coordinates: the renormalisation, backward.

use std::any::Any;

use ddc_core::{Logit, Shocks};
use ddc_mix::{GumbelMixture, SymmetricMixture};

use super::{Family, Point, Space};
use crate::Error;
use crate::error::cannot_sample;

/// All parameters of the models, which those of any type probabilities may follow, and the shocks.
#[derive(Clone, Debug)]
pub(crate) struct Start {
    pub(crate) theta: Vec<f64>,
    pub(crate) shocks: Box<dyn Shocks>,
}

/// Any of the shocks that the symmetric family holds, as one of it.
fn as_symmetric(shocks: &dyn Shocks, choices: usize) -> Result<SymmetricMixture, Error> {
    shocks.check(choices)?;
    let any: &dyn Any = shocks;
    let mut mixture = SymmetricMixture::logit(choices)?;
    if let Some(paper) = any.downcast_ref::<GumbelMixture>() {
        let with_first = |component: &[f64]| [&component[..2], &[0.0], &component[2..]].concat();
        let parameters: Vec<f64> =
            paper.parameters().chunks_exact(choices + 1).flat_map(with_first).collect();
        mixture.set_components(&parameters, &vec![Some(0); paper.components().len()])?;
    } else if !any.is::<Logit>() {
        let refusal =
            || cannot_sample(format!("a start needs the logit or a mixture, not {} shocks", shocks.name()));
        mixture = any.downcast_ref().cloned().ok_or_else(refusal)?;
    }
    Ok(mixture)
}

impl Space {
    /// The point with the start's choice probabilities, as far as the held parameters allow.
    pub(crate) fn point_of(&self, start: &Start) -> Result<Point, Error> {
        let mut theta = start.theta.clone();
        if theta.len() == self.declared_count() {
            theta.extend(&self.reference[theta.len()..]);
        }
        let mut parameters = self.models.declared.clone();
        parameters.merge(&self.population.coefficients())?;
        parameters.set_values(&theta)?;
        let factor =
            self.anchor().filter(|_| self.is_rescaled()).map_or(1.0, |i| self.reference[i] / theta[i]);
        if !(factor > 0.0 && factor.is_finite()) {
            return Err(cannot_sample("a start must give the anchor the sign at which it is held"));
        }
        let scaled = |i: usize| theta[i] * if self.is_scaled(i) { factor } else { 1.0 };
        let mut point = Point { theta: self.reference.clone(), ..Point::default() };
        let of_simplexes = self.simplexes.iter().flat_map(|simplex| simplex.positions.clone());
        for position in self.sampled.iter().map(|sampled| sampled.position).chain(of_simplexes) {
            point.theta[position] = scaled(position);
        }
        let Family::Mixture { normalisation, .. } = &self.family else { return Ok(point) };
        let mixture = as_symmetric(&*start.shocks, self.problem().choice_count())?;
        let mut surpluses = vec![0.0; self.problem().choice_count()];
        for (choice, surplus) in surpluses.iter_mut().enumerate() {
            let mut intercepts = normalisation.intercepts_of(choice);
            if let Some(held) = intercepts.next() {
                *surplus = held.weight * (scaled(held.parameter) - point.theta[held.parameter]);
            }
            for follower in intercepts
                .filter(|follower| self.sampled.iter().any(|sampled| sampled.position == follower.parameter))
            {
                point.theta[follower.parameter] -= *surplus / follower.weight;
            }
        }
        for component in mixture.components() {
            let location = |choice: usize| factor * component.locations[choice] + surpluses[choice];
            point.components.extend([component.weight.ln(), (factor * component.scale).ln()]);
            point.components.extend((1..surpluses.len()).map(|choice| location(choice) - location(0)));
        }
        if self.is_symmetric() {
            point.quiet = mixture.quiet_choices().to_vec();
        } else if mixture.quiet_choices().iter().any(|&quiet| quiet != Some(0)) {
            return Err(cannot_sample("the paper's family needs a `GumbelMixture` to start from"));
        }
        if !self.has_shape_of(&point) {
            return Err(cannot_sample("a start has a number of components that the prior rules out"));
        }
        Ok(point)
    }
}
