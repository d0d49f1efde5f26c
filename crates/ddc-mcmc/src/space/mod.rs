//! What is sampled, what is held, and how draws are reported.

mod request;

use std::ops::Range;

use ddc_core::engine::{Digest, Random};
use ddc_core::{Parameters, Problem, Shocks};

use ddc_math::slice::log_sum_exp;
use ddc_mix::{GumbelMixture, Normalisation};
use ddc_optim::Bounds;

use rand::Rng;
pub(crate) use request::Request;

use crate::error::cannot_sample;
use crate::prior::{MixturePrior, log_gamma_draw};
use crate::{Error, NormalMixture, Warning};

/// A point of the posterior.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Point {
    /// All parameters of the model, and then the spreads of those that differ between people.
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
        scratch.clear();
        self.append_mixture(mixture.dimension() + 2, scratch);
        mixture.set_parameters(scratch)
    }

    /// Appends its mixture's parameters, of which each component has `stride`.
    pub(crate) fn append_mixture(&self, stride: usize, parameters: &mut Vec<f64>) {
        let first = parameters.len();
        parameters.extend(&self.components);
        for component in parameters[first..].chunks_exact_mut(stride) {
            component[1] += self.log_common_scale;
        }
    }
}

/// A parameter that is sampled under a prior of its own.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct Sampled {
    pub(crate) position: usize,
    /// None if it is uniform.
    pub(crate) prior: Option<NormalMixture>,
    pub(crate) bounds: Bounds,
    /// A first guess of its posterior standard deviation.
    pub(crate) scale: f64,
    pub(crate) is_coefficient: bool,
}

impl Sampled {
    /// The log prior, up to a constant, and its derivative.
    #[inline]
    pub(crate) fn log_prior(&self, value: f64) -> (f64, f64) {
        let (density, derivative) = self.prior.as_ref().map_or((0.0, 0.0), |prior| prior.log_density(value));
        (if self.bounds.contains(value) { density } else { f64::NEG_INFINITY }, derivative)
    }

    /// The standard deviation of its prior, before any cut at the bounds.
    pub(crate) fn prior_sd(&self) -> f64 {
        self.prior.as_ref().map_or((self.bounds.upper - self.bounds.lower) / 12f64.sqrt(), NormalMixture::sd)
    }
}

/// Probabilities that are sampled under a Dirichlet prior.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct Simplex {
    pub(crate) positions: Range<usize>,
    pub(crate) concentrations: Vec<f64>,
}

impl Simplex {
    /// The concentrations given the observed transitions alone, from the gradient of their log likelihood L.
    ///
    /// The count of an outcome is p·∂L/∂p. That is exact if each transition probability is one of
    /// the simplex's, and otherwise is the expected count, which is good enough for a proposal.
    pub(crate) fn given_transitions(&self, theta: &[f64], gradient: &[f64]) -> Vec<f64> {
        self.positions
            .clone()
            .zip(&self.concentrations)
            .map(|(i, prior)| (theta[i] * gradient[i]).max(0.0) + prior)
            .collect()
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Family {
    Known(Box<dyn Shocks>),
    Mixture { prior: Box<MixturePrior>, normalisation: Normalisation, rescaled: bool },
}

#[derive(Clone, Debug)]
pub(crate) struct Space {
    pub(crate) problem: Problem,
    /// The values at which parameters are held, and from which the others start.
    pub(crate) reference: Vec<f64>,
    /// How far each of those may move, as a fit is found more or less exactly, and still be the same.
    pub(crate) tolerances: Vec<f64>,
    pub(crate) sampled: Vec<Sampled>,
    pub(crate) simplexes: Vec<Simplex>,
    pub(crate) family: Family,
    /// Of all parameters.
    pub(crate) names: Vec<String>,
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
            let unmeant = held.iter().filter(|&&i| request.fit.is_none() && !parameters[i].is_fixed());
            let unmeant: Vec<String> = unmeant.map(|&i| parameters[i].name().into()).collect();
            warnings.extend((!unmeant.is_empty()).then_some(Warning::HeldAtStart { parameters: unmeant }));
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
            tolerances: parameters
                .iter()
                .map(|parameter| {
                    1e-4 * request.std_error(parameter.name()).unwrap_or(1e-5 * parameter.value().abs())
                })
                .collect(),
            names: parameters.iter().map(|parameter| parameter.name().into()).collect(),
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
        digest.add(&self.reference.len());
        for (&value, &tolerance) in self.reference.iter().zip(&self.tolerances) {
            digest.add_near(value, tolerance);
        }
        digest.add(&self.reported);
        for Sampled { position, prior, bounds, scale, .. } in &self.sampled {
            digest.add(position).add_near(*scale, 1e-3 * scale).add(&bounds.lower).add(&bounds.upper);
            if let Some(prior) = prior {
                prior.digest(digest);
            }
        }
        for simplex in &self.simplexes {
            digest.add(&simplex.positions.start).add(&simplex.concentrations);
        }
        match &self.family {
            Family::Known(shocks) => _ = digest.add_shocks(&**shocks, self.problem.choice_count()),
            Family::Mixture { prior, .. } => prior.digest(digest),
        }
    }

    /// Whether a chain could be at a point: it has the right shape, and the held values.
    pub(crate) fn admits(&self, point: &Point) -> bool {
        let moves = |i: usize| {
            self.sampled.iter().any(|sampled| sampled.position == i)
                || self.simplexes.iter().any(|simplex| simplex.positions.contains(&i))
        };
        let is_held = |i: usize| (point.theta[i] - self.reference[i]).abs() <= self.tolerances[i];
        self.has_shape_of(point) && (0..self.reference.len()).all(|i| moves(i) || is_held(i))
    }

    pub(crate) fn has_shape_of(&self, point: &Point) -> bool {
        point.theta.len() == self.reference.len()
            && self.mixture().map_or(point.components.is_empty(), |prior| {
                point.components.len().is_multiple_of(prior.stride())
                    && prior.components.contains(&self.component_count(point))
            })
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
            let (density, derivative) = sampled.log_prior(point.theta[sampled.position]);
            total += density;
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
            let mut draws = std::iter::repeat_with(|| match prior {
                Some(prior) => prior.sample(random),
                None => bounds.lower + (bounds.upper - bounds.lower) * random.random::<f64>(),
            });
            point.theta[*position] = draws.find(|value| bounds.contains(*value)).unwrap_or(bounds.lower);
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
