//! A mixture of Student's t distributions, fitted to weighted draws.

use ddc_core::engine::{Random, categorical};
use ddc_math::linalg::Cholesky;
use ddc_math::slice::{add_scaled, dot, log_sum_exp};
use ndarray::{Array1, Array2, ArrayView1, Axis};
use rand::Rng;
use rand_distr::StandardNormal;

use crate::prior::log_gamma_draw;
use crate::space::softmax;

/// Heavier tails than a posterior's, at little cost where that is normal.
const DEGREES_OF_FREEDOM: f64 = 7.0;
const MOST_COMPONENTS: usize = 8;

#[derive(Clone, Debug)]
pub(super) struct Component {
    pub(super) weight: f64,
    pub(super) centre: Vec<f64>,
    scatter: Array2<f64>,
    factor: Cholesky,
    log_height: f64,
}

impl Component {
    pub(super) fn new(weight: f64, centre: Vec<f64>, scatter: Array2<f64>) -> Option<Self> {
        let factor = Cholesky::new(scatter.view()).ok()?;
        Some(Self { weight, centre, scatter, log_height: -0.5 * factor.log_determinant(), factor })
    }

    pub(super) fn weighted(&self, weight: f64) -> Self {
        Self { weight, ..self.clone() }
    }

    /// The square of a point's distance from the centre, in its own standard deviations.
    pub(super) fn distance(&self, point: &[f64]) -> f64 {
        let mut gap: Vec<f64> = point.iter().zip(&self.centre).map(|(own, centre)| own - centre).collect();
        self.factor.solve_lower(&mut gap);
        dot(&gap, &gap)
    }

    fn log_density(&self, point: &[f64]) -> f64 {
        let power = 0.5 * (DEGREES_OF_FREEDOM + point.len() as f64);
        self.weight.ln() + self.log_height - power * (self.distance(point) / DEGREES_OF_FREEDOM).ln_1p()
    }

    /// A normal step from a point, with `length` times its standard deviations.
    fn step(&self, from: &[f64], length: f64, random: &mut Random) -> Vec<f64> {
        let mut step: Vec<f64> =
            from.iter().map(|_| length * random.sample::<f64, _>(StandardNormal)).collect();
        self.factor.multiply_lower(&mut step);
        add_scaled(&mut step, 1.0, from);
        step
    }
}

/// The mean of weighted points, and their scatter drawn toward a guess that counts as a few points.
fn moments(points: &[Vec<f64>], weights: &[f64], effective: f64, guess: &Array2<f64>) -> Option<Component> {
    let (total, order) = (weights.iter().sum::<f64>(), guess.nrows());
    let mut centre = vec![0.0; order];
    points.iter().zip(weights).for_each(|(point, weight)| add_scaled(&mut centre, weight / total, point));
    let gaps = Array2::from_shape_fn((points.len(), order), |(n, i)| points[n][i] - centre[i]);
    let sums = (&gaps * &Array1::from(weights.to_vec()).insert_axis(Axis(1))).t().dot(&gaps) * effective;
    let prior = order as f64 + 2.0;
    Component::new(total, centre, (sums + guess * prior) / (total * effective + prior))
        .filter(|_| total * effective > 1.0)
}

#[derive(Clone, Debug)]
pub(super) struct StudentMixture {
    pub(super) components: Vec<Component>,
}

impl StudentMixture {
    /// These components, each with some weight, and a wide one over them all for what they miss.
    pub(super) fn guarded(mut components: Vec<Component>, wide_share: f64) -> Self {
        let total: f64 = components.iter().map(|own| own.weight).sum();
        let (count, order) = (components.len() as f64, components[0].centre.len());
        let (mut centre, mut scatter) = (vec![0.0; order], Array2::zeros((order, order)));
        components.iter_mut().for_each(|own| own.weight = 0.9 * own.weight / total + 0.1 / count);
        components.iter().for_each(|own| add_scaled(&mut centre, own.weight, &own.centre));
        for own in &mut components {
            let gaps = Array2::from_shape_fn((order, order), |(i, j)| {
                (own.centre[i] - centre[i]) * (own.centre[j] - centre[j])
            });
            scatter.scaled_add(own.weight, &(gaps + &own.scatter));
            own.weight *= 1.0 - wide_share;
        }
        components.extend(Component::new(wide_share, centre, scatter * (1.0 + 4.0 / (order as f64).sqrt())));
        Self { components }
    }

    /// The log density, up to a constant that all mixtures of its dimension share.
    pub(super) fn log_density(&self, point: &[f64]) -> f64 {
        log_sum_exp(self.components.iter().map(|own| own.log_density(point)))
    }

    fn pick(&self, random: &mut Random) -> &Component {
        &self.components[categorical(self.components.iter().map(|own| own.weight), random)]
    }

    pub(super) fn draw(&self, random: &mut Random) -> Vec<f64> {
        let (own, half) = (self.pick(random), 0.5 * DEGREES_OF_FREEDOM);
        own.step(&own.centre, (half / log_gamma_draw(half, random).exp()).sqrt(), random)
    }

    /// A symmetric step from a point, in the shape of some component.
    pub(super) fn walk(&self, from: &[f64], random: &mut Random) -> Vec<f64> {
        self.pick(random).step(from, 2.0 / (from.len() as f64).sqrt(), random)
    }

    /// The components with the weights that EM fits to weighted points.
    pub(super) fn reweigh(
        mut components: Vec<Component>,
        points: &[Vec<f64>],
        weights: &[f64],
    ) -> Vec<Component> {
        let mut heights = Array2::from_shape_fn((points.len(), components.len()), |(n, k)| {
            components[k].log_density(&points[n]) - components[k].weight.ln()
        });
        heights.rows_mut().into_iter().filter_map(|row| row.into_slice()).for_each(softmax);
        let mut shares: Array1<f64> = components.iter().map(|own| own.weight).collect();
        for _ in 0..20 {
            shares *= &(&ArrayView1::from(weights) / &heights.dot(&shares)).dot(&heights);
        }
        components.iter_mut().zip(shares).for_each(|(own, share)| own.weight = share);
        components
    }

    /// The components that EM fits to points whose weights sum to one. It starts from `modes`, and from as many
    /// points as the weights can support. Those take their first shape from the nearest mode or landmark. A mode
    /// that the points do not reach is kept as it is.
    pub(super) fn fit(
        modes: &[Component],
        landmarks: &[Component],
        points: &[Vec<f64>],
        weights: &[f64],
        random: &mut Random,
    ) -> Vec<Component> {
        let (effective, order) = (1.0 / dot(weights, weights), modes[0].centre.len());
        let wanted = (effective as usize / (6 * (order + 1) * (order + 2))).min(MOST_COMPONENTS);
        let mut components = modes.to_vec();
        while components.len() < wanted {
            let centre = &points[categorical(weights.iter().copied(), random)];
            let nearest = modes
                .iter()
                .chain(landmarks)
                .min_by(|a, b| a.distance(centre).total_cmp(&b.distance(centre)))
                .unwrap_or(&modes[0]);
            components.push(Component { centre: centre.clone(), ..nearest.clone() });
        }
        components.iter_mut().for_each(|own| own.weight = 1.0);
        let guesses: Vec<Array2<f64>> = components.iter().map(|own| own.scatter.clone()).collect();
        for _ in 0..30 {
            let shares = |point: &Vec<f64>| {
                let mut logs: Vec<f64> = components
                    .iter()
                    .map(|own| own.weight.ln() + own.log_height - 0.5 * own.distance(point))
                    .collect();
                softmax(&mut logs);
                logs
            };
            let shares: Vec<Vec<f64>> = points.iter().map(shares).collect();
            for (k, (own, guess)) in components.iter_mut().zip(&guesses).enumerate() {
                let weights: Vec<f64> =
                    shares.iter().zip(weights).map(|(shares, weight)| shares[k] * weight).collect();
                *own = moments(points, &weights, effective, guess)
                    .unwrap_or(Component { weight: 1.0 / effective, ..own.clone() });
            }
        }
        components
    }
}
