//! From the coordinates of a point to its shocks.
//!
//! In both families a component's coordinates are its locations less that of choice 0. The symmetric family then takes
//! one *level* from all locations, so that the reference choices have a mean shock of zero. Only a problem that can
//! end tells levels apart, so in any other the level is left at zero.

use ddc_core::Shocks;
use ddc_mix::{GumbelMixture, Normalisation, SymmetricMixture};

use super::{Family, Point, Space, softmax};

/// The shocks of a point, in either family.
#[derive(Clone, Debug)]
pub(crate) enum Mixture {
    Paper(GumbelMixture),
    Symmetric(SymmetricMixture),
}

impl Mixture {
    /// One for this space, to be overwritten.
    pub(crate) fn blank(space: &Space) -> Result<Self, ddc_core::Error> {
        let choices = space.problem().choice_count().max(2);
        Ok(if space.is_symmetric() {
            Self::Symmetric(SymmetricMixture::logit(choices)?)
        } else {
            Self::Paper(GumbelMixture::from_parameters(choices - 1, &vec![0.0; choices + 1])?)
        })
    }

    /// Makes it a point's. `scratch` takes its parameters.
    pub(crate) fn set(
        &mut self,
        space: &Space,
        point: &Point,
        scratch: &mut Vec<f64>,
    ) -> Result<(), ddc_core::Error> {
        scratch.clear();
        space.append_shocks(point, scratch);
        match self {
            Self::Paper(mixture) => mixture.set_parameters(scratch),
            Self::Symmetric(mixture) => mixture.set_components(scratch, &point.quiet),
        }
    }

    pub(crate) fn shocks(&self) -> &dyn Shocks {
        match self {
            Self::Paper(mixture) => mixture,
            Self::Symmetric(mixture) => mixture,
        }
    }

    /// The mean shocks of choices 1 to J, less that of choice 0.
    pub(crate) fn means(&self) -> Vec<f64> {
        match self {
            Self::Paper(mixture) => mixture.means().collect(),
            Self::Symmetric(mixture) => {
                let means: Vec<f64> = mixture.means().collect();
                means[1..].iter().map(|mean| mean - means[0]).collect()
            }
        }
    }

    pub(crate) fn scale_factor(&self) -> f64 {
        match self {
            Self::Paper(mixture) => mixture.scale_factor(),
            Self::Symmetric(mixture) => mixture.scale_factor(),
        }
    }

    pub(crate) fn normalise(
        &mut self,
        normalisation: &Normalisation,
        theta: &mut [f64],
    ) -> Result<f64, ddc_core::Error> {
        match self {
            Self::Paper(mixture) => normalisation.apply(theta, mixture),
            Self::Symmetric(mixture) => normalisation.apply_symmetric(theta, mixture),
        }
    }
}

/// The level, and its derivatives in the coordinates of the components.
struct Level {
    value: f64,
    slopes: Vec<f64>,
}

impl Space {
    pub(crate) fn is_symmetric(&self) -> bool {
        self.mixture().is_some_and(|prior| prior.symmetric.is_some())
    }

    fn level(&self, point: &Point) -> Option<Level> {
        let Family::Mixture { prior, normalisation, .. } = &self.family else { return None };
        if prior.symmetric.is_none() || !self.can_end || normalisation.references().all(|choice| choice == 0)
        {
            return None;
        }
        let mut weights: Vec<f64> = point.components.iter().step_by(prior.stride()).copied().collect();
        softmax(&mut weights);
        let share = 1.0 / normalisation.references().count() as f64;
        let mut level = Level { value: 0.0, slopes: vec![0.0; point.components.len()] };
        for (k, weight) in weights.iter().enumerate() {
            for choice in normalisation.references().filter(|&choice| choice > 0) {
                let coordinate = k * prior.stride() + 1 + choice;
                level.slopes[coordinate] = weight * share;
                level.slopes[k * prior.stride()] += weight * share * point.components[coordinate];
            }
            level.value += level.slopes[k * prior.stride()];
        }
        for (k, weight) in weights.iter().enumerate() {
            level.slopes[k * prior.stride()] -= weight * level.value;
        }
        Some(level)
    }

    /// Appends the parameters of a point's shocks.
    pub(crate) fn append_shocks(&self, point: &Point, parameters: &mut Vec<f64>) {
        let prior = match &self.family {
            Family::Known(shocks) => return parameters.extend(shocks.parameters()),
            Family::Mixture { prior, .. } => prior,
        };
        let level = self.level(point).map_or(0.0, |level| level.value);
        for component in point.components.chunks_exact(prior.stride()) {
            parameters.extend([component[0], component[1] + point.log_common_scale]);
            parameters.extend(prior.symmetric.map(|_| -level));
            parameters.extend(component[2..].iter().map(|location| location - level));
        }
    }

    /// Writes what the likelihood takes: the parameters of the models, of the shocks and of any type probabilities.
    pub(crate) fn write_arguments(&self, point: &Point, arguments: &mut Vec<f64>) {
        let (of_models, of_types) = point.theta.split_at(self.declared_count());
        arguments.clear();
        arguments.extend(of_models);
        self.append_shocks(point, arguments);
        arguments.extend(of_types);
    }

    /// Calls `visit` with a continuous coordinate, one of so many of those arguments, and the derivative of that in the coordinate,
    /// wherever it is not zero.
    pub(crate) fn visit_derivatives(
        &self,
        point: &Point,
        count: usize,
        mut visit: impl FnMut(usize, usize, f64),
    ) {
        for (coordinate, sampled) in self.sampled.iter().enumerate() {
            let skipped =
                if sampled.position < self.declared_count() { 0 } else { count - point.theta.len() };
            visit(coordinate, sampled.position + skipped, 1.0);
            if let Some(remainder) = sampled.remainder {
                visit(coordinate, remainder, -1.0);
            }
        }
        let Some(prior) = self.mixture() else { return };
        let (stride, extra) = (prior.stride(), usize::from(self.is_symmetric()));
        let level = self.level(point);
        for k in 0..self.component_count(point) {
            let first = self.declared_count() + k * (stride + extra);
            visit(self.sampled.len(), first + 1, 1.0);
            for i in 0..stride {
                visit(self.global_count() + k * stride + i, first + i + if i < 2 { 0 } else { extra }, 1.0);
            }
            for (i, slope) in level.iter().flat_map(|level| level.slopes.iter().enumerate()) {
                for location in first + 2..first + stride + extra {
                    visit(self.global_count() + i, location, -slope);
                }
            }
        }
    }
}
