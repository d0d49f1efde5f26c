//! Shifting and rescaling everything together.
//!
//! A *generator* has a shift for each sampled parameter, a shift for each choice's locations, and a
//! rate r of growth. The move follows dx/dt = r·x + shift for unit time in the locations and the
//! utility coefficients, and adds r to the log scales. Minus the generator leads back, so a
//! symmetric draw of it needs only the Jacobian.

use rand::Rng;

use crate::kernel::Metric;
use crate::mixture::{Chain, Verdict};
use crate::space::{Point, Space};

const ACCEPTANCE: f64 = 0.3;

pub(super) fn first_metric(space: &Space) -> Result<Metric, ddc_math::Error> {
    let of_mixture = space.mixture().map_or(0, |prior| prior.dimension + 1);
    Metric::new(space.sampled.iter().map(|sampled| sampled.scale).chain(std::iter::repeat_n(0.1, of_mixture)))
}

/// How many coordinates grow.
fn growing(space: &Space, point: &Point) -> f64 {
    let coefficients = space.sampled.iter().filter(|sampled| sampled.is_coefficient).count();
    space.mixture().map_or(0, |prior| coefficients + prior.dimension * space.component_count(point)) as f64
}

/// Writes the derivatives of the log acceptance ratio along the generators.
pub(super) fn project(space: &Space, point: &Point, gradient: &[f64], along: &mut Vec<f64>) {
    along.clear();
    along.extend(&gradient[..space.sampled.len()]);
    let Some(prior) = space.mixture() else { return };
    let coefficients = space.sampled.iter().zip(gradient).filter(|pair| pair.0.is_coefficient);
    let mut in_rate = growing(space, point)
        + coefficients.map(|(sampled, slope)| slope * point.theta[sampled.position]).sum::<f64>();
    along.resize(space.sampled.len() + prior.dimension, 0.0);
    for (component, slopes) in point
        .components
        .chunks_exact(prior.stride())
        .zip(gradient[space.global_count()..].chunks_exact(prior.stride()))
    {
        in_rate += slopes[1] + ddc_math::slice::dot(&component[2..], &slopes[2..]);
        ddc_math::slice::add_scaled(&mut along[space.sampled.len()..], 1.0, &slopes[2..]);
    }
    along.push(in_rate);
}

impl Chain {
    pub(super) fn affine(&mut self) -> Verdict {
        let (space, sampled) = (&*self.space, self.space.sampled.len());
        let order = sampled + space.mixture().map_or(0, |prior| prior.dimension + 1);
        let length = self.tuning.affine.1.get() * self.random.random_range(-1.0f64..1.0).exp();
        let generator = &mut self.scratch[0];
        generator.clear();
        generator
            .extend((0..order).map(|_| length * self.random.sample::<f64, _>(rand_distr::StandardNormal)));
        self.tuning.affine.0.factor().solve_upper(generator);

        let rate = if space.mixture().is_some() { generator[order - 1] } else { 0.0 };
        let (factor, carry) = (rate.exp(), if rate == 0.0 { 1.0 } else { rate.exp_m1() / rate });
        for (sampled, shift) in space.sampled.iter().zip(&*generator) {
            let value = &mut self.proposal.theta[sampled.position];
            *value = if sampled.is_coefficient { factor * *value + carry * shift } else { *value + shift };
        }
        for component in self.proposal.components.chunks_exact_mut(order - sampled + 1) {
            component[1] += rate;
            for (location, shift) in component[2..].iter_mut().zip(&generator[sampled..]) {
                *location = factor * *location + carry * shift;
            }
        }
        let verdict = self.judge(rate * growing(space, &self.current));
        if self.learning {
            self.tuning.affine.1.learn(verdict.probability, ACCEPTANCE);
        }
        verdict
    }
}
