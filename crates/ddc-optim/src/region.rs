//! A trust region, for where the curvature C misleads: far out, every probability rounds to 0 or 1, and the information vanishes.
//!
//! The step is (C + λ·M)⁻¹·g, which is the best for the quadratic model among those of its length in the *metric* M (Levenberg and
//! Marquardt). M is the sum of the scores' outer products, which does not vanish with the information: an observation that the model
//! all but rules out has a score of the size of the change in its utilities. The *damping* λ falls while the model holds, and rises where it fails.

use ddc_math::slice::dot;
use ndarray::{Array2, aview1};

use crate::density::AnyDensity;
use crate::line_search::{line_search, noise};
use crate::{Bounds, Error, Maximum};

const MOST_TRIALS: usize = 40;

pub(crate) struct Region {
    damping: f64,
    /// For a density without scores: each coordinate's greatest squared slope so far, over the value.
    slopes: Vec<f64>,
}

impl Region {
    pub(crate) fn new(dimension: usize) -> Self {
        Self { damping: 1.0, slopes: vec![0.0; dimension] }
    }

    fn metric(
        &mut self,
        density: &mut AnyDensity<'_>,
        at: &Maximum,
        curvature: &Array2<f64>,
    ) -> Result<Array2<f64>, Error> {
        density.value(&at.point)?;
        if let Some(products) = density.score_products(&at.point)? {
            return Ok(products);
        }
        for (most, slope) in self.slopes.iter_mut().zip(&at.gradient) {
            *most = most.max(slope * slope / (1.0 + at.value.abs()));
        }
        Ok(Array2::from_diag(&(&curvature.diag() + &aview1(&self.slopes))))
    }

    /// The end of a step that gains, and what it was expected to gain to first order.
    pub(crate) fn step(
        &mut self,
        density: &mut AnyDensity<'_>,
        at: &mut Maximum,
        curvature: &Array2<f64>,
        bounds: &[Bounds],
    ) -> Result<Option<(Maximum, f64)>, Error> {
        let metric = self.metric(density, at, curvature)?;
        for _ in 0..MOST_TRIALS {
            let step = at.newton_step(&(curvature + self.damping * &metric), bounds)?;
            let promise = dot(&step, &at.gradient);
            if let Some(advance) = line_search(density, at, &step, bounds, 1) {
                let ratio = (advance.to.value - at.value) / (promise * advance.length);
                self.damping *= if ratio > 0.4 { 0.2 / advance.length } else { 2.0 };
                return Ok(Some((advance.to, promise)));
            }
            if promise < 1e-3 * noise(density, at) {
                break;
            }
            self.damping *= 6.0;
        }
        self.damping = 1.0;
        Ok(None)
    }
}
