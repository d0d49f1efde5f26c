//! The prior of the mixture, checked and ready to evaluate.

use std::ops::RangeInclusive;

use ddc_core::Error as CoreError;
use ddc_core::engine::{Digest, Random, categorical};
use ddc_math::slice::log_sum_exp;
use ddc_math::special::ln_gamma;
use rand::Rng;
use rand_distr::{Gamma, Open01};

use super::{NormalMixture, Prior};
use crate::Error;

/// The prior in the sampler's coordinates. A component is the log of its unnormalised weight γ,
/// which is Gamma(a/m, 1), the log of its own scale, and its locations.
#[derive(Clone, Debug)]
pub(crate) struct MixturePrior {
    /// As the user stated it.
    pub(crate) stated: Prior,
    pub(crate) dimension: usize,
    pub(crate) locations: NormalMixture,
    pub(crate) log_scales: NormalMixture,
    pub(crate) log_common_scale: NormalMixture,
    pub(crate) concentration: f64,
    pub(crate) components: RangeInclusive<usize>,
    penalty: (f64, f64),
    /// By the number of components, from 0.
    log_probabilities: Vec<f64>,
    /// The same, less the normalising constants of the weights.
    log_constants: Vec<f64>,
}

impl MixturePrior {
    pub(crate) fn new(prior: &Prior, dimension: usize) -> Result<Self, Error> {
        prior.locations.check("the locations")?;
        for (what, log_scale) in
            [("the log scales", &prior.log_scales), ("the log common scale", &prior.log_common_scale)]
        {
            log_scale.check(what)?;
            if log_scale.cdf(50.0) - log_scale.cdf(-50.0) < 1.0 - 1e-6 {
                return Err(Error::InvalidPrior {
                    what: what.into(),
                    reason: "it reaches beyond ±50, where scales overflow".into(),
                });
            }
        }
        let ((strength, power), (least, most), concentration) =
            (prior.penalty, prior.components, prior.concentration);
        CoreError::check_setting(
            "concentration",
            concentration,
            (0.1..=1e6).contains(&concentration),
            "from 0.1 to 1e6",
        )?;
        for value in [strength, power] {
            CoreError::check_setting(
                "component_penalty",
                value,
                (0.0..=1e6).contains(&value),
                "from 0 to 1e6",
            )?;
        }
        CoreError::check_setting("components", most as f64, (1..=200).contains(&most), "from 1 to 200")?;

        let log_weight = |m: usize| match m {
            _ if m < least => f64::NEG_INFINITY,
            _ if least == most || strength == 0.0 => 0.0,
            _ => -strength * m as f64 * (m as f64).ln().powf(power),
        };
        let total = log_sum_exp((0..=most).map(log_weight));
        let log_probabilities: Vec<f64> = (0..=most).map(|m| log_weight(m) - total).collect();
        let constant = |m: usize| log_probabilities[m] - m as f64 * ln_gamma(concentration / m.max(1) as f64);
        Ok(Self {
            stated: prior.clone(),
            dimension,
            locations: prior.locations.clone(),
            log_scales: prior.log_scales.clone(),
            log_common_scale: prior.log_common_scale.clone(),
            concentration,
            components: least..=most,
            penalty: prior.penalty,
            log_constants: (0..=most).map(constant).collect(),
            log_probabilities,
        })
    }

    pub(crate) fn digest(&self, digest: &mut Digest) {
        [&self.locations, &self.log_scales, &self.log_common_scale]
            .into_iter()
            .for_each(|prior| prior.digest(digest));
        digest
            .add(&(self.concentration, self.penalty))
            .add(&(*self.components.start(), *self.components.end()));
    }

    /// The length of one component.
    #[inline]
    pub(crate) fn stride(&self) -> usize {
        self.dimension + 2
    }

    /// The prior of a component's coordinate after the first.
    pub(crate) fn of_coordinate(&self, coordinate: usize) -> &NormalMixture {
        if coordinate == 1 { &self.log_scales } else { &self.locations }
    }

    /// The log density of a component's scale and locations.
    pub(crate) fn log_density_of_shape(&self, component: &[f64]) -> f64 {
        (1..self.stride()).map(|i| self.of_coordinate(i).log_density(component[i]).0).sum()
    }

    /// The log density of the number of components and of all of them. `slope` hears of each derivative.
    pub(crate) fn log_density(&self, components: &[f64], mut slope: impl FnMut(usize, f64)) -> f64 {
        let count = components.len() / self.stride();
        let (shape, mut total) = (self.concentration / count as f64, self.log_constants[count]);
        for (k, component) in components.chunks_exact(self.stride()).enumerate() {
            let weight = component[0].exp();
            total += shape * component[0] - weight;
            slope(k * self.stride(), shape - weight);
            for i in 1..self.stride() {
                let (density, derivative) = self.of_coordinate(i).log_density(component[i]);
                total += density;
                slope(k * self.stride() + i, derivative);
            }
        }
        total
    }

    /// Appends a component with this log weight, and a scale and locations from the prior.
    pub(crate) fn push_component(&self, components: &mut Vec<f64>, log_weight: f64, random: &mut Random) {
        components.push(log_weight);
        components.extend((1..self.stride()).map(|i| self.of_coordinate(i).sample(random)));
    }

    pub(crate) fn sample(&self, random: &mut Random) -> Vec<f64> {
        let count = categorical(self.log_probabilities.iter().map(|log| log.exp()), random);
        let mut components = Vec::new();
        for _ in 0..count {
            self.push_component(
                &mut components,
                log_gamma_draw(self.concentration / count as f64, random),
                random,
            );
        }
        components
    }
}

/// The logarithm of a Gamma(shape, 1) draw, which for a small shape would itself underflow.
pub(crate) fn log_gamma_draw(shape: f64, random: &mut Random) -> f64 {
    let larger = Gamma::new(shape + 1.0, 1.0).map_or(f64::NAN, |gamma| random.sample(gamma));
    larger.ln() + random.sample::<f64, _>(Open01).ln() / shape
}
