//! From what the user asks for to the priors of what is unknown.

use ddc_core::engine::Models;
use ddc_core::{Panel, Parameters, Shocks};
use ddc_fit::Fit;
use ddc_fit::engine::TypeModels;

use super::{OtherPrior, Sampled, Simplex};
use crate::error::cannot_sample;
use crate::{Error, NormalMixture, Prior};

/// What a [`Space`](super::Space) is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Use {
    Posterior,
    /// That of version 0.1, which held other parameters and solved more exactly.
    Released,
    /// A search of the likelihood. There is no prior, and a simplex has continuous coordinates like any other parameter.
    Likelihood,
}

/// The choices of a [`Sampler`](crate::Sampler) that fix what is unknown.
#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    pub(crate) population: &'a TypeModels,
    /// Those of the population.
    pub(crate) models: &'a Models,
    /// Latent types need it.
    pub(crate) panel: Option<&'a Panel>,
    pub(crate) fit: Option<&'a Fit>,
    pub(crate) known_shocks: Option<&'a dyn Shocks>,
    pub(crate) prior: &'a Prior,
    pub(crate) anchor: Option<&'a str>,
    pub(crate) used_for: Use,
}

impl Request<'_> {
    pub(super) fn std_error(&self, name: &str) -> Option<f64> {
        self.fit?.estimate(name).ok()?.std_error
    }

    pub(super) fn sampled(&self, parameters: &Parameters, position: usize) -> Result<Sampled, Error> {
        let (name, value, bounds) = (
            parameters[position].name(),
            parameters[position].value(),
            ddc_optim::Bounds::from(parameters[position].bounds()),
        );
        let invalid = |reason: &str| Error::InvalidPrior { what: name.into(), reason: reason.into() };
        let is_coefficient = self.models.roles.get(position).is_some_and(|role| role.is_coefficient());
        let mut sampled = Sampled {
            position,
            prior: None,
            other: None,
            bounds,
            scale: 0.0,
            is_coefficient,
            remainder: None,
        };
        if self.used_for == Use::Likelihood {
            let guess = if value == 0.0 { 0.1 } else { 0.1 * value.abs() };
            return Ok(Sampled { scale: self.std_error(name).unwrap_or(guess), ..sampled });
        }
        if let Some((_, distribution)) = self.prior.distributions.iter().find(|known| known.0 == name) {
            let spread = distribution.spread_within(bounds, name)?;
            sampled.other = Some(OtherPrior { distribution: distribution.clone(), spread });
            if !sampled.log_prior(value).0.is_finite() {
                return Err(invalid(&format!("it has no density at the starting value, {value}")));
            }
        } else {
            let stated =
                self.prior.parameters.iter().find(|known| known.0 == name).map(|known| known.1.clone());
            let default = self
                .std_error(name)
                .map(|error| NormalMixture::normal(value, 2.0 * value.abs() + 10.0 * error));
            sampled.prior = stated.or(default.map(Some)).ok_or_else(|| {
                invalid(match self.fit {
                    Some(_) => "none is stated, and no fit gives it a standard error to scale the default; is it identified?",
                    None => "none is stated, and no fit gives it a standard error to scale the default; give a fit by `around`, or a `prior`",
                })
            })?;
            sampled.prior.as_ref().map(|prior| prior.check(name)).transpose()?;
            match &sampled.prior {
                Some(prior) if !(prior.cdf(bounds.upper) - prior.cdf(bounds.lower) >= 1e-4) => {
                    return Err(invalid("almost none of it lies within the parameter's bounds"));
                }
                None if !(bounds.upper - bounds.lower).is_finite() => {
                    return Err(invalid("a uniform one needs two finite bounds"));
                }
                _ => {}
            }
        }
        sampled.scale = self.std_error(name).unwrap_or(f64::INFINITY).min(sampled.prior_sd());
        Ok(sampled)
    }

    /// The probabilities of the free simplexes as coordinates. In each, the largest is what the others leave.
    pub(super) fn probabilities(
        &self,
        parameters: &Parameters,
        simplexes: &[Simplex],
    ) -> Result<Vec<Sampled>, Error> {
        let mut all = Vec::new();
        for positions in simplexes.iter().map(|simplex| simplex.positions.clone()) {
            let remainder =
                positions.clone().max_by(|&a, &b| parameters[a].value().total_cmp(&parameters[b].value()));
            for position in positions.filter(|&position| Some(position) != remainder) {
                all.push(Sampled { remainder, ..self.sampled(parameters, position)? });
            }
        }
        Ok(all)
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
