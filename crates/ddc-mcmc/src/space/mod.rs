//! What is sampled, what is held, and how draws are reported.

mod anchoring;
mod labels;
mod point;
mod priors;
mod request;
mod scale;
mod shocks;
mod starts;
#[cfg(test)]
pub(crate) mod tests;

use ddc_core::engine::{Digest, Models};
use ddc_core::{Panel, Parameters, Problem, Shocks};
use ddc_fit::engine::{TypeModels, TypeShares};

use anchoring::Anchoring;
use ddc_mix::Normalisation;
use ddc_solve::Solution;
use labels::Labels;

pub(crate) use point::Point;
pub(crate) use priors::{OtherPrior, Sampled, Simplex, log_dirichlet_kernel, sample_dirichlet, softmax};
pub(crate) use request::{Request, Use};
pub(crate) use shocks::Mixture;
pub(crate) use starts::Start;

use crate::error::cannot_sample;
use crate::prior::MixturePrior;
use crate::{Error, Warning};

#[derive(Clone, Debug)]
pub(crate) enum Family {
    Known(Box<dyn Shocks>),
    Mixture { prior: Box<MixturePrior>, normalisation: Normalisation, rescaled: bool },
}

/// What only a posterior with latent types has.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct Types {
    pub(crate) labels: Labels,
    pub(crate) shares: TypeShares,
}

#[derive(Clone, Debug)]
pub(crate) struct Space {
    pub(crate) used_for: Use,
    pub(crate) population: TypeModels,
    /// Those of the population.
    pub(crate) models: Models,
    pub(crate) types: Option<Types>,
    /// The values at which parameters are held, and from which the others start.
    pub(crate) reference: Vec<f64>,
    /// How far each of those may move, as a fit is found more or less exactly, and still be the same.
    pub(crate) tolerances: Vec<f64>,
    pub(crate) sampled: Vec<Sampled>,
    pub(crate) simplexes: Vec<Simplex>,
    pub(crate) family: Family,
    /// Whether a choice ends some type's problem.
    pub(crate) can_end: bool,
    /// Of all parameters.
    pub(crate) names: Vec<String>,
    /// The parameters that vary once draws are renormalised.
    pub(crate) reported: Vec<usize>,
    /// The parameters held only to normalise the mixture.
    pub(crate) held: Vec<usize>,
    pub(crate) warnings: Vec<Warning>,
}

impl Space {
    /// An evaluator of quantities that takes the models' parameters, and any coefficients of the type probabilities.
    pub(crate) fn evaluator(
        &self,
        quantities: &[ddc_solve::Quantity],
    ) -> Result<ddc_solve::Evaluator, Error> {
        let mut estimated = self.models.declared.clone();
        estimated.merge(&self.population.coefficients())?;
        Ok(ddc_solve::Evaluator::for_parameters(&estimated, quantities)?)
    }

    /// Warns if some people of the panel share a cluster.
    pub(crate) fn doubting_clusters(mut self, panel: Option<&Panel>) -> Self {
        let are_shared =
            |panel: &Panel| panel.clusters().is_some_and(|clusters| clusters.count() < panel.person_count());
        self.warnings.extend(panel.is_some_and(are_shared).then_some(Warning::Clustered));
        self
    }

    pub(crate) fn new(request: Request<'_>, parameters: &Parameters) -> Result<Self, Error> {
        let problem = request.models.first();
        parameters.check()?;
        let (mut held, mut warnings) = (Vec::new(), Vec::new());
        let family = if let Some(shocks) = request.known_shocks {
            for problem in &request.models.problems {
                problem.check_shocks(shocks).and(shocks.check_estimable())?;
            }
            Family::Known(shocks.boxed())
        } else {
            if problem.choice_count() < 2 {
                return Err(cannot_sample("a mixture needs a model with two or more choices"));
            }
            let anchoring = if request.used_for == Use::Released {
                request.released_anchoring(parameters)
            } else {
                request.anchoring(parameters)
            }?;
            let Anchoring { normalisation, rescaled, .. } = anchoring;
            (held, warnings) = (anchoring.held, anchoring.warnings);
            let prior = Box::new(MixturePrior::new(request.prior, problem.choice_count() - 1)?);
            Family::Mixture { prior, normalisation, rescaled }
        };

        let mut simplexes = request.simplexes(parameters)?;
        let in_simplex = |i: &usize| simplexes.iter().any(|simplex| simplex.positions.contains(i));
        let free = (0..parameters.len())
            .filter(|i| !parameters[*i].is_fixed() && !held.contains(i) && !in_simplex(i));
        let mut sampled = free.map(|i| request.sampled(parameters, i)).collect::<Result<Vec<_>, _>>()?;
        if let Family::Mixture { normalisation, .. } = &family {
            for sampled in &mut sampled {
                sampled.is_coefficient = normalisation.is_coefficient(sampled.position);
            }
        }
        let is_sampled = |i: &usize| sampled.iter().any(|sampled| sampled.position == *i);
        for name in request.prior.names() {
            if !is_sampled(&parameters.position(name)?) {
                let reason = "it is fixed, part of a simplex, or held to normalise the mixture, so it takes no such prior".into();
                return Err(Error::InvalidPrior { what: name.into(), reason });
            }
        }
        let renormalised = |i: &usize| match &family {
            Family::Known(_) => false,
            Family::Mixture { normalisation, rescaled, .. } => {
                normalisation.intercepts().any(|intercept| intercept == *i)
                    || *rescaled && normalisation.is_coefficient(*i) && parameters[*i].value() != 0.0
            }
        };
        let reported: Vec<usize> =
            (0..parameters.len()).filter(|i| is_sampled(i) || in_simplex(i) || renormalised(i)).collect();
        if reported.is_empty() && matches!(family, Family::Known(_)) {
            return Err(cannot_sample("the shocks are known and every parameter is fixed"));
        }
        if request.used_for == Use::Likelihood {
            sampled.extend(request.probabilities(parameters, &std::mem::take(&mut simplexes))?);
        }
        let scale = |position: usize| {
            let of_prior = || Some(sampled.iter().find(|sampled| sampled.position == position)?.scale);
            request.std_error(parameters[position].name()).or_else(of_prior).unwrap_or(1.0)
        };
        let mut types = None;
        if let Some(panel) = request.panel.filter(|_| request.models.count() > 1) {
            let scales: Vec<f64> = (0..parameters.len()).map(scale).collect();
            types = Some(Types {
                labels: Labels::new(
                    request.models,
                    request.population.estimated_count(),
                    parameters,
                    &scales,
                )?,
                shares: TypeShares::new(request.population, panel)?,
            });
        }
        Ok(Self {
            used_for: request.used_for,
            population: request.population.clone(),
            models: request.models.clone(),
            types,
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
            can_end: request.models.can_end(),
            family,
            reported,
            held,
            warnings,
        })
    }

    /// The model of type 0, whose states and choices are those of all.
    pub(crate) fn problem(&self) -> &Problem {
        self.models.first()
    }

    /// How many parameters the models have. Those of a point go on with any others.
    pub(crate) fn declared_count(&self) -> usize {
        self.models.declared.len()
    }

    /// Each type's model, solved.
    pub(crate) fn solutions(&self, theta: &[f64], shocks: &dyn Shocks) -> Result<Vec<Solution>, Error> {
        let solve =
            |(of_type, problem)| Ok(ddc_solve::solve(problem, &self.models.theta(of_type, theta), shocks)?);
        self.models.problems.iter().enumerate().map(solve).collect()
    }

    /// The log likelihood at a point with this log posterior.
    pub(crate) fn log_likelihood(&self, point: &Point, log_density: f64) -> f64 {
        log_density - self.log_prior(point, |_, _| {})
    }

    /// Takes in all that defines the posterior, but for the model and the data.
    pub(crate) fn digest(&self, digest: &mut Digest) {
        digest.add(&self.reference.len());
        for (&value, &tolerance) in self.reference.iter().zip(&self.tolerances) {
            digest.add_near(value, tolerance);
        }
        digest.add(&self.reported);
        for Sampled { position, prior, other, bounds, scale, .. } in &self.sampled {
            digest.add(position).add_near(*scale, 1e-3 * scale).add(&bounds.lower).add(&bounds.upper);
            if let Some(prior) = prior {
                prior.digest(digest);
            }
            if let Some(other) = other {
                other.distribution.digest(digest);
            }
        }
        for simplex in &self.simplexes {
            digest.add(&simplex.positions.start).add(&simplex.concentrations);
        }
        match &self.family {
            Family::Known(shocks) => _ = digest.add_shocks(&**shocks, self.problem().choice_count()),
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
                    && point.quiet.len() == prior.symmetric.map_or(0, |_| self.component_count(point))
                    && point.quiet.iter().flatten().all(|&quiet| quiet <= prior.dimension)
            })
    }

    pub(crate) fn mixture(&self) -> Option<&MixturePrior> {
        match &self.family {
            Family::Known(_) => None,
            Family::Mixture { prior, .. } => Some(prior),
        }
    }

    /// Whether draws are put on the logit's scale.
    pub(crate) fn is_rescaled(&self) -> bool {
        matches!(self.family, Family::Mixture { rescaled: true, .. })
    }

    /// Whether that multiplies a parameter.
    pub(crate) fn is_scaled(&self, position: usize) -> bool {
        matches!(&self.family, Family::Mixture { normalisation, rescaled: true, .. } if normalisation.is_coefficient(position))
    }

    /// The parameter that is held to set the scale.
    pub(crate) fn anchor(&self) -> Option<usize> {
        let Family::Mixture { normalisation, .. } = &self.family else { return None };
        self.held.get(normalisation.held().count()).copied()
    }

    pub(crate) fn component_count(&self, point: &Point) -> usize {
        self.mixture().map_or(0, |prior| point.components.len() / prior.stride())
    }

    /// The continuous coordinates are the sampled parameters, then the log common scale, then the
    /// components. This many come before the components.
    pub(crate) fn global_count(&self) -> usize {
        self.sampled.len() + usize::from(self.mixture().is_some())
    }

    /// The continuous coordinates of a point.
    pub(crate) fn continuous(&self, point: &Point) -> Vec<f64> {
        let of_sampled = self.sampled.iter().map(|sampled| point.theta[sampled.position]);
        of_sampled
            .chain(self.mixture().map(|_| point.log_common_scale))
            .chain(point.components.iter().copied())
            .collect()
    }

    /// Adds `length` times `step` to the continuous coordinates.
    pub(crate) fn advance(&self, point: &mut Point, length: f64, step: &[f64]) {
        for (sampled, step) in self.sampled.iter().zip(step) {
            point.theta[sampled.position] += length * step;
            if let Some(remainder) = sampled.remainder {
                point.theta[remainder] -= length * step;
            }
        }
        if self.mixture().is_some() {
            point.log_common_scale += length * step[self.sampled.len()];
        }
        point
            .components
            .iter_mut()
            .zip(&step[self.global_count()..])
            .for_each(|(x, step)| *x += length * step);
    }
}
