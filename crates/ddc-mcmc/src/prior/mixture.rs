//! The prior of the mixture, checked and ready to evaluate.

use std::ops::RangeInclusive;

use ddc_core::Error as CoreError;
use ddc_core::engine::{Digest, Random, categorical};
use ddc_math::slice::{add_scaled, log_sum_exp};
use ddc_math::special::{LN_SQRT_2PI, ln_gamma};
use ndarray::ArrayViewMut2;
use rand::Rng;
use rand_distr::{Gamma, Open01, StandardNormal};

use super::symmetric::SymmetricPrior;
use super::{NormalMixture, Prior};
use crate::Error;
use crate::space::Point;

/// In the symmetric family, the distance of a new component from the mean of the others, over the typical spread.
const NEWCOMER: f64 = 1.5;

/// The prior in the sampler's coordinates. A component is the log of its unnormalised weight γ,
/// which is Gamma(a/m, 1), the log of its own scale, and its locations.
#[derive(Clone, Debug)]
pub(crate) struct MixturePrior {
    /// As the user stated it.
    pub(crate) stated: Prior,
    pub(crate) dimension: usize,
    pub(crate) locations: NormalMixture,
    /// It takes the place of `locations` in the symmetric family.
    pub(crate) symmetric: Option<SymmetricPrior>,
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

        CoreError::check_setting(
            "spread",
            prior.spread,
            (1e-3..=1e3).contains(&prior.spread),
            "from 1e-3 to 1e3",
        )?;
        if prior.symmetric && prior.locations != NormalMixture::normal(0.0, prior.locations.sd()) {
            return Err(Error::InvalidPrior {
                what: "the locations".into(),
                reason: "the symmetric family needs one normal around zero, since any other would favour some choice".into(),
            });
        }
        let symmetric =
            SymmetricPrior { dimension, mean_sd: prior.locations.sd() / 2f64.sqrt(), spread: prior.spread };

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
            symmetric: prior.symmetric.then_some(symmetric),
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
        if let Some(prior) = self.symmetric {
            digest.add(&prior.spread);
        }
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

    /// The entry between two locations of the precision of a shift that treats the choices as this family does.
    pub(crate) fn coupling(&self, i: usize, j: usize) -> f64 {
        self.symmetric.map_or(f64::from(i == j), |prior| prior.coupling(i, j))
    }

    /// Such a shift, with this standard deviation for each choice.
    pub(crate) fn draw_shift(&self, sd: f64, random: &mut Random) -> Vec<f64> {
        match self.symmetric {
            Some(prior) => prior.draw_normal(sd, random),
            None => (0..self.dimension).map(|_| sd * random.sample::<f64, _>(StandardNormal)).collect(),
        }
    }

    pub(crate) fn log_density_of_shift(&self, shift: &[f64], sd: f64) -> f64 {
        match self.symmetric {
            Some(prior) => prior.log_normal(prior.square(shift.iter().copied()), sd),
            None => shift.iter().map(|x| -0.5 * (x / sd).powi(2) - sd.ln() - LN_SQRT_2PI).sum(),
        }
    }

    /// Appends a component with this log weight, and the rest about as the prior has it given the others.
    pub(crate) fn push_component(&self, point: &mut Point, log_weight: f64, random: &mut Random) {
        let Some(prior) = self.symmetric else {
            point.components.push(log_weight);
            return point.components.extend((1..self.stride()).map(|i| self.of_coordinate(i).sample(random)));
        };
        let mut locations = prior.draw_normal(NEWCOMER * prior.spread, random);
        add_scaled(&mut locations, 1.0, &prior.means(&point.components));
        point.components.extend([log_weight, self.log_scales.sample(random)].into_iter().chain(locations));
        point.quiet.push(prior.draw_quiet(random));
    }

    /// The log density of such a draw's scale, locations and quiet choice.
    pub(crate) fn log_density_of_newcomer(
        &self,
        others: &[f64],
        component: &[f64],
        quiet: Option<usize>,
    ) -> f64 {
        let Some(prior) = self.symmetric else {
            return (1..self.stride()).map(|i| self.of_coordinate(i).log_density(component[i]).0).sum();
        };
        let mut shift = component[2..].to_vec();
        add_scaled(&mut shift, -1.0, &prior.means(others));
        self.log_density_of_shift(&shift, NEWCOMER * prior.spread)
            + self.log_scales.log_density(component[1]).0
            + prior.quiet_probability(quiet).ln()
    }

    /// The prior probability of so many components.
    pub(crate) fn probability_of(&self, count: usize) -> f64 {
        self.log_probabilities.get(count).map_or(0.0, |log| log.exp())
    }

    /// The log density of the number of components and of all of them. `slope` hears of each derivative.
    pub(crate) fn log_density(&self, point: &Point, mut slope: impl FnMut(usize, f64)) -> f64 {
        let count = point.components.len() / self.stride();
        let (shape, mut total) = (self.concentration / count as f64, self.log_constants[count]);
        let independent = if self.symmetric.is_some() { 2 } else { self.stride() };
        for (k, component) in point.components.chunks_exact(self.stride()).enumerate() {
            let weight = component[0].exp();
            total += shape * component[0] - weight;
            slope(k * self.stride(), shape - weight);
            for i in 1..independent {
                let (density, derivative) = self.of_coordinate(i).log_density(component[i]);
                total += density;
                slope(k * self.stride() + i, derivative);
            }
        }
        if let Some(prior) = self.symmetric {
            total += prior.log_density(&point.components, slope);
            total += point.quiet.iter().map(|&quiet| prior.quiet_probability(quiet).ln()).sum::<f64>();
        }
        total
    }

    /// Writes a positive definite stand-in for minus the Hessian of that log density.
    pub(crate) fn write_precision(&self, components: &[f64], mut precision: ArrayViewMut2<'_, f64>) {
        let (stride, count) = (self.stride(), (components.len() / self.stride()) as f64);
        let of_symmetric = self.symmetric.map(|prior| prior.precisions(components));
        let (of_scales, of_locations) = (self.log_scales.sd().powi(-2), self.locations.sd().powi(-2));
        for ((row, column), entry) in precision.indexed_iter_mut() {
            let is_same = f64::from(row / stride == column / stride);
            *entry = match (row % stride, column % stride, &of_symmetric) {
                (0, 0, _) => is_same * self.concentration / count,
                (1, 1, _) => is_same * of_scales,
                (i @ 2.., j @ 2.., None) => is_same * f64::from(i == j) * of_locations,
                (i @ 2.., j @ 2.., Some(precisions)) => {
                    self.coupling(i, j)
                        * (precisions.of_distances * (is_same - 1.0 / count)
                            + precisions.of_means / (count * count))
                }
                _ => 0.0,
            };
        }
    }

    /// Gives a point that has no components an exact draw of them.
    pub(crate) fn draw_components(&self, point: &mut Point, random: &mut Random) {
        let count = categorical(self.log_probabilities.iter().map(|log| log.exp()), random);
        for _ in 0..count {
            point.components.push(log_gamma_draw(self.concentration / count as f64, random));
            point.components.extend((1..self.stride()).map(|i| self.of_coordinate(i).sample(random)));
        }
        if let Some(prior) = self.symmetric {
            prior.draw_locations(&mut point.components, random);
            point.quiet = (0..count).map(|_| prior.draw_quiet(random)).collect();
        }
    }
}

/// The logarithm of a Gamma(shape, 1) draw, which for a small shape would itself underflow.
pub(crate) fn log_gamma_draw(shape: f64, random: &mut Random) -> f64 {
    let larger = Gamma::new(shape + 1.0, 1.0).map_or(f64::NAN, |gamma| random.sample(gamma));
    larger.ln() + random.sample::<f64, _>(Open01).ln() / shape
}
