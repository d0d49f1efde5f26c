//! What is sampled, what is held, and how draws are reported.

use std::ops::Range;

use ddc_core::engine::{Digest, Random};
use ddc_core::{Parameters, Problem, Shocks};
use ddc_fit::Fit;
use ddc_math::slice::log_sum_exp;
use ddc_mix::{GumbelMixture, Normalisation};

use crate::error::cannot_sample;
use crate::prior::{MixturePrior, log_gamma_draw};
use crate::{Error, NormalMixture, Prior, Warning};

/// A point of the posterior.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Point {
    /// All parameters of the model.
    pub(crate) theta: Vec<f64>,
    pub(crate) log_common_scale: f64,
    /// In the coordinates of [`MixturePrior`]; empty if the shocks are known.
    pub(crate) components: Vec<f64>,
}

ddc_core::stored!(Point { theta, log_common_scale, components });

impl Point {
    pub(crate) fn copy_from(&mut self, other: &Self) {
        self.theta.clone_from(&other.theta);
        self.log_common_scale = other.log_common_scale;
        self.components.clone_from(&other.components);
    }

    /// Makes `mixture` this point's. `scratch` takes its parameters.
    pub(crate) fn write_mixture(
        &self,
        mixture: &mut GumbelMixture,
        scratch: &mut Vec<f64>,
    ) -> Result<(), ddc_core::Error> {
        scratch.clone_from(&self.components);
        scratch
            .chunks_exact_mut(mixture.dimension() + 2)
            .for_each(|component| component[1] += self.log_common_scale);
        mixture.set_parameters(scratch)
    }
}

/// A parameter of the model that is sampled under a normal-mixture prior.
#[derive(Clone, Debug)]
pub(crate) struct Sampled {
    pub(crate) position: usize,
    pub(crate) prior: NormalMixture,
    pub(crate) bounds: (f64, f64),
    /// A first guess of its posterior standard deviation.
    pub(crate) scale: f64,
    pub(crate) is_coefficient: bool,
}

/// Probabilities that are sampled under a Dirichlet prior.
#[derive(Clone, Debug)]
pub(crate) struct Simplex {
    pub(crate) positions: Range<usize>,
    pub(crate) concentrations: Vec<f64>,
}

#[derive(Clone, Debug)]
pub(crate) enum Family {
    Known(Box<dyn Shocks>),
    Mixture { prior: Box<MixturePrior>, normalisation: Normalisation, rescaled: bool },
}

/// The choices of a [`Sampler`](crate::Sampler) that fix what is unknown.
#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    pub(crate) problem: &'a Problem,
    pub(crate) fit: Option<&'a Fit>,
    pub(crate) known_shocks: Option<&'a dyn Shocks>,
    pub(crate) prior: &'a Prior,
    pub(crate) anchor: Option<&'a str>,
}

#[derive(Clone, Debug)]
pub(crate) struct Space {
    pub(crate) problem: Problem,
    /// The values at which parameters are held, and from which the others start.
    pub(crate) reference: Vec<f64>,
    pub(crate) sampled: Vec<Sampled>,
    pub(crate) simplexes: Vec<Simplex>,
    pub(crate) family: Family,
    /// The parameters that vary once draws are renormalised.
    pub(crate) reported: Vec<usize>,
    /// The parameters held only to normalise the mixture.
    pub(crate) held: Vec<usize>,
    pub(crate) warnings: Vec<Warning>,
}

impl Space {
    pub(crate) fn new(request: Request<'_>, parameters: &Parameters) -> Result<Self, Error> {
        let problem = request.problem;
        parameters.check()?;
        let (mut held, mut warnings) = (Vec::new(), Vec::new());
        let family = if let Some(shocks) = request.known_shocks {
            problem.check_shocks(shocks)?;
            Family::Known(shocks.boxed())
        } else {
            if problem.choice_count() < 2 {
                return Err(cannot_sample("a mixture needs a model with two or more choices"));
            }
            let full = Normalisation::of(problem);
            if let Err(ddc_core::Error::NotNormalisable { reason }) = &full {
                warnings.push(Warning::NotRenormalised { reason: reason.clone() });
            }
            let (rescaled, normalisation) =
                (full.is_ok(), full.unwrap_or_else(|_| Normalisation::centring(problem)));
            held.extend(normalisation.intercepts());
            if let Some(anchor) = request.scale_anchor(parameters, &held)? {
                held.push(anchor);
                if request.fit.is_some()
                    && !parameters[anchor].is_fixed()
                    && request.clarity(parameters, anchor) < 2.0
                {
                    warnings.push(Warning::UnclearSign { name: parameters[anchor].name().into() });
                }
            }
            let prior = Box::new(MixturePrior::new(request.prior, problem.choice_count() - 1)?);
            Family::Mixture { prior, normalisation, rescaled }
        };

        let simplexes = request.simplexes(parameters)?;
        let in_simplex = |i: &usize| simplexes.iter().any(|simplex| simplex.positions.contains(i));
        let free = (0..parameters.len())
            .filter(|i| !parameters[*i].is_fixed() && !held.contains(i) && !in_simplex(i));
        let sampled = free.map(|i| request.sampled(parameters, i)).collect::<Result<Vec<_>, _>>()?;
        let is_sampled = |i: &usize| sampled.iter().any(|sampled| sampled.position == *i);
        for (name, _) in &request.prior.parameters {
            if !is_sampled(&parameters.position(name)?) {
                let reason = "it is fixed, part of a simplex, or held to normalise the mixture, so it takes no such prior".into();
                return Err(Error::InvalidPrior { what: name.clone(), reason });
            }
        }
        let renormalised = |i: &usize| match &family {
            Family::Known(_) => false,
            Family::Mixture { normalisation, rescaled, .. } => {
                normalisation.intercepts().any(|intercept| intercept == *i)
                    || *rescaled && problem.roles()[*i].is_coefficient() && parameters[*i].value() != 0.0
            }
        };
        let reported: Vec<usize> =
            (0..parameters.len()).filter(|i| is_sampled(i) || in_simplex(i) || renormalised(i)).collect();
        if reported.is_empty() && matches!(family, Family::Known(_)) {
            return Err(cannot_sample("the shocks are known and every parameter is fixed"));
        }
        Ok(Self {
            problem: problem.clone(),
            reference: parameters.values(),
            sampled,
            simplexes,
            family,
            reported,
            held,
            warnings,
        })
    }

    /// Takes in all that defines the posterior, but for the model and the data.
    pub(crate) fn digest(&self, digest: &mut Digest) {
        digest.add(&self.reference).add(&self.reported);
        for sampled in &self.sampled {
            sampled.prior.digest(digest.add(&(sampled.position, sampled.scale)).add(&sampled.bounds));
        }
        for simplex in &self.simplexes {
            digest.add(&simplex.positions.start).add(&simplex.concentrations);
        }
        match &self.family {
            Family::Known(shocks) => _ = digest.add_shocks(&**shocks, self.problem.choice_count()),
            Family::Mixture { prior, .. } => prior.digest(digest),
        }
    }

    pub(crate) fn mixture(&self) -> Option<&MixturePrior> {
        match &self.family {
            Family::Known(_) => None,
            Family::Mixture { prior, .. } => Some(prior),
        }
    }

    /// A mixture of the right dimension, to be overwritten.
    pub(crate) fn blank_mixture(&self) -> Result<GumbelMixture, Error> {
        let dimension = (self.problem.choice_count() - 1).max(1);
        Ok(GumbelMixture::from_parameters(dimension, &vec![0.0; dimension + 2])?)
    }

    pub(crate) fn component_count(&self, point: &Point) -> usize {
        self.mixture().map_or(0, |prior| point.components.len() / prior.stride())
    }

    /// The continuous coordinates are the sampled parameters, then the log common scale, then the
    /// components. This many come before the components.
    pub(crate) fn global_count(&self) -> usize {
        self.sampled.len() + usize::from(self.mixture().is_some())
    }

    /// Adds `length` times `step` to the continuous coordinates.
    pub(crate) fn advance(&self, point: &mut Point, length: f64, step: &[f64]) {
        self.sampled
            .iter()
            .zip(step)
            .for_each(|(sampled, step)| point.theta[sampled.position] += length * step);
        if self.mixture().is_some() {
            point.log_common_scale += length * step[self.sampled.len()];
        }
        point
            .components
            .iter_mut()
            .zip(&step[self.global_count()..])
            .for_each(|(x, step)| *x += length * step);
    }

    /// The log prior, up to a constant. `slope` hears of its derivative in each continuous coordinate.
    pub(crate) fn log_prior(&self, point: &Point, mut slope: impl FnMut(usize, f64)) -> f64 {
        let mut total = 0.0;
        for (i, sampled) in self.sampled.iter().enumerate() {
            let value = point.theta[sampled.position];
            let (density, derivative) = sampled.prior.log_density(value);
            total += if (sampled.bounds.0..=sampled.bounds.1).contains(&value) {
                density
            } else {
                f64::NEG_INFINITY
            };
            slope(i, derivative);
        }
        for simplex in &self.simplexes {
            total += log_dirichlet_kernel(
                &point.theta[simplex.positions.clone()],
                simplex.concentrations.iter().copied(),
            );
        }
        if let Some(prior) = self.mixture() {
            let (density, derivative) = prior.log_common_scale.log_density(point.log_common_scale);
            slope(self.sampled.len(), derivative);
            total += density
                + prior.log_density(&point.components, |i, derivative| {
                    slope(self.global_count() + i, derivative)
                });
        }
        total
    }

    /// An exact draw from the prior.
    pub(crate) fn sample_prior(&self, random: &mut Random) -> Point {
        let mut point = Point { theta: self.reference.clone(), ..Point::default() };
        for Sampled { position, prior, bounds, .. } in &self.sampled {
            let mut draws = std::iter::repeat_with(|| prior.sample(random));
            point.theta[*position] =
                draws.find(|value| (bounds.0..=bounds.1).contains(value)).unwrap_or(bounds.0);
        }
        for simplex in &self.simplexes {
            sample_dirichlet(
                &mut point.theta[simplex.positions.clone()],
                simplex.concentrations.iter().copied(),
                random,
            );
        }
        if let Some(prior) = self.mixture() {
            (point.log_common_scale, point.components) =
                (prior.log_common_scale.sample(random), prior.sample(random));
        }
        point
    }
}

pub(crate) fn log_dirichlet_kernel(probabilities: &[f64], concentrations: impl Iterator<Item = f64>) -> f64 {
    probabilities
        .iter()
        .zip(concentrations)
        .map(|(probability, concentration)| (concentration - 1.0) * probability.ln())
        .sum()
}

pub(crate) fn sample_dirichlet(
    probabilities: &mut [f64],
    concentrations: impl Iterator<Item = f64>,
    random: &mut Random,
) {
    probabilities
        .iter_mut()
        .zip(concentrations)
        .for_each(|(log, concentration)| *log = log_gamma_draw(concentration, random));
    softmax(probabilities);
}

/// Turns logarithms into probabilities, none of them exactly zero.
pub(crate) fn softmax(logs: &mut [f64]) {
    let total = log_sum_exp(logs.iter().copied());
    logs.iter_mut().for_each(|log| *log = (*log - total).exp().max(f64::MIN_POSITIVE));
}

impl Request<'_> {
    fn std_error(&self, name: &str) -> Option<f64> {
        self.fit?.estimate(name).ok()?.std_error
    }

    /// How many standard errors a parameter is from zero; 0 if that is unknown.
    fn clarity(&self, parameters: &Parameters, i: usize) -> f64 {
        self.std_error(parameters[i].name()).map_or(0.0, |error| parameters[i].value().abs() / error)
    }

    /// The coefficient to hold so that the mixture's scale is identified. Offsets in the utility set
    /// the scale by themselves.
    fn scale_anchor(&self, parameters: &Parameters, intercepts: &[usize]) -> Result<Option<usize>, Error> {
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

    fn sampled(&self, parameters: &Parameters, position: usize) -> Result<Sampled, Error> {
        let (name, value, bounds) =
            (parameters[position].name(), parameters[position].value(), parameters[position].bounds());
        let invalid = |reason: &str| Error::InvalidPrior { what: name.into(), reason: reason.into() };
        let stated = self.prior.parameters.iter().find(|known| known.0 == name).map(|known| known.1.clone());
        let default =
            self.std_error(name).map(|error| NormalMixture::normal(value, 2.0 * value.abs() + 10.0 * error));
        let prior = stated.or(default).ok_or_else(|| {
            invalid("none is stated, and no fit gives it a standard error to scale the default")
        })?;
        prior.check(name)?;
        if !(prior.cdf(bounds.1) - prior.cdf(bounds.0) >= 1e-4) {
            return Err(invalid("almost none of it lies within the parameter's bounds"));
        }
        let scale = self.std_error(name).unwrap_or(f64::INFINITY).min(prior.sd());
        Ok(Sampled {
            position,
            prior,
            bounds,
            scale,
            is_coefficient: self.problem.roles()[position].is_coefficient(),
        })
    }

    fn simplexes(&self, parameters: &Parameters) -> Result<Vec<Simplex>, Error> {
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
