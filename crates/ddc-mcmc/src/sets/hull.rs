//! The convex hull of some [polytopes](super::polytope), through their furthest points.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use ddc_core::{Observer, Progress};
use ddc_math::slice::{dot, max_abs};
use rayon::prelude::*;

use super::polygon::trace;
use super::polytope::{BinaryModel, Polytope};
use super::programme::{Corner, Programme};
use super::simplex::{Row, Simplex};
use super::{Polygon, cannot_bound};
use crate::Error;
use crate::run::in_order;

/// What is this near, in utility, is not told apart.
const NEAR: f64 = 1e-6;
/// The directions that are tried for each parameter, to tell whether a point is inside.
const MOST_DIRECTIONS: usize = 50;

/// None of the polytopes is empty.
#[derive(Clone)]
pub(super) struct Hull<'a> {
    pub(super) names: Vec<String>,
    pub(super) model: Arc<BinaryModel>,
    pub(super) polytopes: Vec<Polytope>,
    observer: Option<&'a dyn Observer>,
}

impl fmt::Debug for Hull<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hull")
            .field("names", &self.names)
            .field("polytopes", &self.polytopes.len())
            .finish_non_exhaustive()
    }
}

impl<'a> Hull<'a> {
    /// That of the polytopes that have points.
    pub(super) fn new(
        model: BinaryModel,
        polytopes: Vec<Polytope>,
        observer: Option<&'a dyn Observer>,
    ) -> Result<Self, Error> {
        let names = model.unknowns.iter().map(|&position| model.problem.parameters()[position].name().into());
        let mut hull = Self { names: names.collect(), model: model.into(), polytopes, observer };
        let mut have_points =
            hull.with_each("testing sets", &hull.model.bounds, |one| one.has_points())?.into_iter();
        hull.polytopes.retain(|_| have_points.next() == Some(true));
        Ok(hull)
    }

    /// Works on all polytopes side by side.
    fn with_each<T: Send>(
        &self,
        stage: &'static str,
        bounds: &[[f64; 2]],
        work: impl Fn(&mut Programme<'_>) -> Result<T, Error> + Sync,
    ) -> Result<Vec<T>, Error> {
        let (done, total) = (AtomicU64::new(0), self.polytopes.len() as u64);
        in_order(self.polytopes.par_iter().map(|polytope| {
            let result = work(&mut Programme::new(&self.model, polytope, bounds, self.observer)?)?;
            if let Some(observer) = self.observer {
                observer.observe(Progress::new(stage, done.fetch_add(1, Ordering::Relaxed) + 1, total));
            }
            Ok(result)
        }))
    }

    /// Those of the parameters times their sizes.
    fn weights(&self, terms: &[(&str, f64)]) -> Result<Vec<f64>, Error> {
        let mut weights = vec![0.0; self.names.len()];
        for &(name, weight) in terms {
            if !weight.is_finite() {
                return Err(cannot_bound(format!("{name} is given the number {weight}")));
            }
            let unknown = ddc_fit::engine::find_name(name, self.names.iter().map(String::as_str))?;
            weights[unknown] += weight / self.model.sizes[unknown];
        }
        Ok(weights)
    }

    pub(super) fn range(&self, terms: &[(&str, f64)]) -> Result<Option<(f64, f64)>, Error> {
        let weights = self.weights(terms)?;
        let ranges = self.with_each("finding ranges", &self.model.bounds, |programme| {
            let mut end = |sign: f64| -> Result<f64, Error> {
                let corner =
                    programme.furthest(&weights.iter().map(|weight| sign * weight).collect::<Vec<_>>())?;
                Ok(if corner.is_unbounded { sign * f64::INFINITY } else { weigh(&corner, &weights) })
            };
            Ok((end(-1.0)?, end(1.0)?))
        })?;
        Ok(ranges.into_iter().reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))))
    }

    pub(super) fn polygon(&self, names: [&str; 2]) -> Result<Polygon, Error> {
        let axes = [self.weights(&[(names[0], 1.0)])?, self.weights(&[(names[1], 1.0)])?];
        let corners = self.with_each("tracing polygons", &self.model.bounds, |programme| {
            trace(|direction| {
                let corner = programme
                    .furthest(&self.weights(&[(names[0], direction[0]), (names[1], direction[1])])?)?;
                if corner.is_unbounded {
                    let [first, second] = names;
                    return Err(cannot_bound(format!(
                        "it is unbounded in {first} and {second}, so it is no polygon"
                    )));
                }
                Ok([weigh(&corner, &axes[0]), weigh(&corner, &axes[1])])
            })
        })?;
        Ok(Polygon::around(names, corners.concat(), self.model.has_logit_scale))
    }

    pub(super) fn contains(&self, point: &[f64]) -> Result<bool, Error> {
        if point.len() != self.names.len() || !point.iter().all(|value| value.is_finite()) {
            return Err(cannot_bound(format!(
                "a point needs a finite value for each of {}, and is {point:?}",
                self.names.join(", ")
            )));
        }
        let point: Vec<f64> = point.iter().zip(&self.model.sizes).map(|(value, size)| value * size).collect();
        let around =
            |(value, [lower, upper]): (&f64, &[f64; 2])| [lower.max(value - NEAR), upper.min(value + NEAR)];
        let bounds: Vec<[f64; 2]> = point.iter().zip(&self.model.bounds).map(around).collect();
        if bounds.iter().any(|[lower, upper]| lower > upper) {
            return Ok(false);
        }
        let is_in_one = self.with_each("testing a point", &bounds, |one| one.has_points())?.contains(&true);
        Ok(is_in_one || self.polytopes.len() > 1 && self.surrounds(&point)?)
    }

    /// Seeks the direction in which the point stands out most from the corners found so far, and finds the corners that way.
    fn surrounds(&self, point: &[f64]) -> Result<bool, Error> {
        // The columns are the direction's positive and negative parts, and the margin by which the point stands out.
        let (mut gains, mut widths) = (vec![0.0; 2 * point.len()], vec![1.0; 2 * point.len()]);
        gains.push(1.0);
        widths.push(1.0);
        let (mut simplex, mut direction) = (Simplex::new(gains, widths, 1e-12), vec![1.0; point.len()]);
        for _ in 0..MOST_DIRECTIONS * point.len() {
            let mut is_outside = true;
            for corner in
                self.with_each("testing a point", &self.model.bounds, |one| one.furthest(&direction))?
            {
                let lead: Vec<f64> =
                    point.iter().zip(&corner.parameters).map(|(value, other)| value - other).collect();
                is_outside &= dot(&lead, &direction) > 0.5 * NEAR;
                let scale = 1.0 / max_abs(&lead).max(1.0);
                let slopes = lead.iter().flat_map(|lead| [scale * lead, -scale * lead]).chain([-scale]);
                simplex.rows.push(Row { constant: 0.0, slopes: slopes.collect() });
            }
            if is_outside {
                return Ok(false);
            }
            simplex.solve(|_| 1e-12)?;
            if simplex.values[2 * point.len()] <= NEAR {
                return Ok(true);
            }
            direction = simplex.values.chunks_exact(2).map(|parts| parts[0] - parts[1]).collect();
        }
        Err(cannot_bound("the point is too near its edge to tell whether it is inside"))
    }
}

/// The slack of the constraints would show in a sum that is zero.
fn weigh(corner: &Corner, weights: &[f64]) -> f64 {
    Some(dot(&corner.parameters, weights)).filter(|sum| sum.abs() >= NEAR * max_abs(weights)).unwrap_or(0.0)
}
