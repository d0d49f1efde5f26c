//! From what the user asks for to the priors of what is unknown.

use ddc_core::{Parameters, Problem, Shocks};
use ddc_fit::Fit;

use super::{Sampled, Simplex};
use crate::error::cannot_sample;
use crate::{Error, NormalMixture, Prior};

/// The choices of a [`Sampler`](crate::Sampler) that fix what is unknown.
#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    pub(crate) problem: &'a Problem,
    pub(crate) fit: Option<&'a Fit>,
    pub(crate) known_shocks: Option<&'a dyn Shocks>,
    pub(crate) prior: &'a Prior,
    pub(crate) anchor: Option<&'a str>,
}

impl Request<'_> {
    pub(super) fn std_error(&self, name: &str) -> Option<f64> {
        self.fit?.estimate(name).ok()?.std_error
    }

    /// How many standard errors a parameter is from zero; 0 if that is unknown.
    pub(super) fn clarity(&self, parameters: &Parameters, i: usize) -> f64 {
        self.std_error(parameters[i].name()).map_or(0.0, |error| parameters[i].value().abs() / error)
    }

    /// The coefficient to hold so that the mixture's scale is identified. Offsets in the utility set
    /// the scale by themselves.
    pub(super) fn scale_anchor(
        &self,
        parameters: &Parameters,
        intercepts: &[usize],
    ) -> Result<Option<usize>, Error> {
        let can_anchor = |&i: &usize| {
            self.problem.roles()[i].is_coefficient()
                && !intercepts.contains(&i)
                && parameters[i].value() != 0.0
        };
        if let Some(name) = self.anchor {
            let refusal = || {
                cannot_sample(format!(
                    "the anchor {name} must be a coefficient of the utility, not zero and no intercept"
                ))
            };
            return Some(parameters.position(name)?).filter(can_anchor).ok_or_else(refusal).map(Some);
        }
        if !self.problem.utility_is_proportional() {
            return Ok(None);
        }
        let rank =
            |&i: &usize| if parameters[i].is_fixed() { f64::INFINITY } else { self.clarity(parameters, i) };
        Ok((0..parameters.len()).rev().filter(can_anchor).max_by(|a, b| rank(a).total_cmp(&rank(b))))
    }

    pub(super) fn sampled(&self, parameters: &Parameters, position: usize) -> Result<Sampled, Error> {
        let (name, value, bounds) = (
            parameters[position].name(),
            parameters[position].value(),
            ddc_optim::Bounds::from(parameters[position].bounds()),
        );
        let invalid = |reason: &str| Error::InvalidPrior { what: name.into(), reason: reason.into() };
        let stated = self.prior.parameters.iter().find(|known| known.0 == name).map(|known| known.1.clone());
        let default =
            self.std_error(name).map(|error| NormalMixture::normal(value, 2.0 * value.abs() + 10.0 * error));
        let prior = stated.or(default.map(Some)).ok_or_else(|| {
            invalid("none is stated, and no fit gives it a standard error to scale the default; is it identified?")
        })?;
        prior.as_ref().map(|prior| prior.check(name)).transpose()?;
        match &prior {
            Some(prior) if !(prior.cdf(bounds.upper) - prior.cdf(bounds.lower) >= 1e-4) => {
                return Err(invalid("almost none of it lies within the parameter's bounds"));
            }
            None if !(bounds.upper - bounds.lower).is_finite() => {
                return Err(invalid("a uniform one needs two finite bounds"));
            }
            _ => {}
        }
        let is_coefficient = self.problem.roles().get(position).is_some_and(|role| role.is_coefficient());
        let sampled = Sampled { position, prior, bounds, scale: 0.0, is_coefficient };
        Ok(Sampled {
            scale: self.std_error(name).unwrap_or(f64::INFINITY).min(sampled.prior_sd()),
            ..sampled
        })
    }

    pub(super) fn simplexes(&self, parameters: &Parameters) -> Result<Vec<Simplex>, Error> {
        for (name, concentrations) in &self.prior.dirichlets {
            let positions = parameters.simplex_positions(name, concentrations.len())?;
            if parameters[positions.start].is_fixed()
                || !concentrations.iter().all(|x| *x > 0.0 && x.is_finite())
            {
                let reason = "the simplex must be free, and the concentrations positive and finite".into();
                return Err(Error::InvalidPrior { what: name.clone(), reason });
            }
        }
        let mut simplexes = Vec::new();
        for (name, positions) in parameters.simplexes() {
            let fixed = positions.clone().filter(|&i| parameters[i].is_fixed()).count();
            if fixed == 0 && positions.len() > 1 {
                let stated =
                    self.prior.dirichlets.iter().find(|known| known.0 == name).map(|known| known.1.clone());
                simplexes.push(Simplex {
                    concentrations: stated.unwrap_or_else(|| vec![1.0; positions.len()]),
                    positions,
                });
            } else if fixed < positions.len() {
                return Err(cannot_sample(format!(
                    "the simplex {name} must be all fixed, or have two or more probabilities, all free"
                )));
            }
        }
        Ok(simplexes)
    }
}
