//! The model to first order around a point.

use ddc_math::linalg::weighted_products;
use ndarray::{Array2, s};

use crate::mixture::Target;
use crate::space::{Point, Space, Use};

/// All is in the continuous coordinates, and in the terms of the [module](super).
#[derive(Debug)]
pub(crate) struct Linear {
    pub(crate) point: Point,
    pub(crate) log_density: f64,
    pub(crate) gradient: Vec<f64>,
    /// r.
    pub(crate) features: Vec<f64>,
    /// J, by coordinate.
    slopes: Vec<f64>,
    /// JᵀJ.
    pub(super) information: Array2<f64>,
    /// That of the prior and of any observed transitions.
    pub(super) precision: Array2<f64>,
    /// The inverse square of the distances over which the model stays about linear.
    pub(crate) tether: Array2<f64>,
}

impl Linear {
    /// The columns of J.
    pub(super) fn slopes(&self) -> Vec<&[f64]> {
        let len = self.features.len();
        (0..self.order()).map(|coordinate| &self.slopes[coordinate * len..][..len]).collect()
    }

    pub(crate) fn order(&self) -> usize {
        self.gradient.len()
    }
}

impl Target {
    /// There is none where the posterior has no density or no derivatives.
    pub(crate) fn linearise(&mut self, point: &Point) -> Option<Linear> {
        let mut gradient = Vec::new();
        let log_density = self.log_density(point, f64::NEG_INFINITY, Some(&mut gradient));
        if !log_density.is_finite() {
            return None;
        }
        let order = gradient.len();
        let mut features = Vec::new();
        self.features.write(&self.likelihood, &mut features);
        let mut directions = Array2::zeros((order, self.parameters.len()));
        self.space.visit_derivatives(point, self.parameters.len(), |coordinate, parameter, slope| {
            directions[[coordinate, parameter]] += slope
        });
        let slopes = self.features.slopes(&mut self.likelihood, &features, &directions).ok()?;
        let information = match features.len() {
            0 => Array2::zeros((order, order)),
            count => weighted_products(&slopes, &vec![1.0; count]),
        };
        let mut precision = prior_precision(&self.space, point, order);
        if let Some(of_transitions) = self.likelihood.transition_information() {
            precision += &of_transitions;
        }
        let tether = tether(&self.space, point, order);
        Some(Linear {
            point: point.clone(),
            log_density,
            gradient,
            features,
            slopes,
            information,
            precision,
            tether,
        })
    }
}

fn prior_precision(space: &Space, point: &Point, order: usize) -> Array2<f64> {
    let mut precision = Array2::zeros((order, order));
    if space.used_for == Use::Likelihood {
        // A step goes only part of the way to a bound.
        for (i, sampled) in space.sampled.iter().enumerate() {
            let value = point.theta[sampled.position];
            let room = (value - sampled.bounds.lower).min(sampled.bounds.upper - value);
            precision[[i, i]] = (3.0 / room.max(1e-12 * sampled.scale)).powi(2);
        }
        return precision;
    }
    for (i, sampled) in space.sampled.iter().enumerate() {
        precision[[i, i]] = sampled.prior_sd().powi(-2);
    }
    if let Some(prior) = space.mixture() {
        let first = space.global_count();
        precision[[first - 1, first - 1]] = prior.log_common_scale.sd().powi(-2);
        prior.write_precision(&point.components, precision.slice_mut(s![first.., first..]));
    }
    precision
}

/// A weight or a scale may change by a factor of e, a location by its component's scale, and a parameter by its own size.
fn tether(space: &Space, point: &Point, order: usize) -> Array2<f64> {
    let mut tether = Array2::eye(order);
    for (i, sampled) in space.sampled.iter().enumerate() {
        tether[[i, i]] = (space.reference[sampled.position].abs() + 5.0 * sampled.scale).powi(-2);
    }
    let Some(prior) = space.mixture() else { return tether };
    for (k, component) in point.components.chunks_exact(prior.stride()).enumerate() {
        let first = space.global_count() + k * prior.stride() + 2;
        let precision = (-2.0 * (component[1] + point.log_common_scale)).exp();
        let locations = s![first..first + prior.dimension, first..first + prior.dimension];
        for ((i, j), entry) in tether.slice_mut(locations).indexed_iter_mut() {
            *entry = precision * prior.coupling(i, j);
        }
    }
    tether
}
