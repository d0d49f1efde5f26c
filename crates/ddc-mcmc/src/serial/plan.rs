//! The proposal of the filter's chains, which is fitted to the posterior before they start.

use std::sync::Arc;

use ddc_core::engine::{Purpose, Random, categorical, stream};
use ddc_fit::engine::GRID_TOLERANCE;
use ddc_math::linalg::Cholesky;
use ddc_math::slice::{log_sum_exp, sum};
use ddc_optim::{LogDensity, Optimiser};
use ndarray::Array2;
use rayon::prelude::*;

use super::Target;
use super::coordinates::local_shape;
use super::filter::Density;
use super::student::{Component, StudentMixture};
use crate::Error;
use crate::error::cannot_sample;
use crate::run::in_order;
use crate::space::softmax;

/// The searches for modes.
const SEARCHES: u64 = 12;
/// The fewest and the most rounds of importance sampling.
const ROUNDS: (usize, usize) = (4, 10);
/// A proposal is too thin where the posterior is so many times as dense.
const TOO_THIN: f64 = 6.0;
/// One solver takes so many points in turn.
const BATCH: usize = 50;

/// The search for a mode.
struct Climb {
    density: Density,
    at: Vec<f64>,
    height: f64,
    steps: Vec<f64>,
    information: Array2<f64>,
    /// The height and the shape of the posterior at each point on the way.
    path: Vec<(f64, Component)>,
}

impl Climb {
    fn new(target: &Arc<Target>) -> Result<Self, Error> {
        Ok(Self {
            density: Density::new(target, 0)?,
            at: Vec::new(),
            height: 0.0,
            steps: target.space.coordinate_scales().iter().map(|scale| 0.01 * scale).collect(),
            information: Array2::zeros((0, 0)),
            path: Vec::new(),
        })
    }

    /// The normal approximation at the last point, whose weight is the logarithm of its mass.
    fn component(&self) -> Option<Component> {
        let factor = Cholesky::new(self.information.view()).ok()?;
        Component::new(self.height - 0.5 * factor.log_determinant(), self.at.clone(), factor.inverse())
    }

    fn shape_at(target: &Arc<Target>, point: &[f64]) -> Option<Component> {
        let mut climb = Self::new(target).ok()?;
        climb.value_and_gradient(point, &mut vec![0.0; point.len()]).ok()?;
        climb.component()
    }
}

impl LogDensity for Climb {
    type Error = ddc_fit::Error;

    fn dimension(&self) -> usize {
        self.steps.len()
    }

    fn value(&mut self, x: &[f64]) -> Result<f64, ddc_fit::Error> {
        let (logs, rest) = self.density.terms(x)?;
        (self.at, self.height) = (x.to_vec(), sum(&logs) + rest);
        Some(self.height)
            .filter(|value| value.is_finite())
            .ok_or_else(|| ddc_fit::Error::cannot("the posterior is zero at the start"))
    }

    fn value_and_gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<f64, ddc_fit::Error> {
        if self.at != x {
            self.value(x)?;
        }
        let scales = self.density.target.space.coordinate_scales();
        let shape = local_shape(&self.at, (&mut self.steps, &scales, 0.1), |x| self.density.terms(x).ok());
        let (slopes, information) =
            shape.ok_or_else(|| ddc_fit::Error::cannot("the model cannot be solved next to the start"))?;
        gradient.copy_from_slice(&slopes);
        self.information = information;
        self.path.extend(self.component().map(|own| (self.height, own)));
        Ok(self.height)
    }

    /// That of the last gradient, since a search asks for it at no other point.
    fn information(&mut self, _: &[f64]) -> Result<Array2<f64>, ddc_fit::Error> {
        Ok(self.information.clone())
    }
}

/// Those above a height, the highest first, less any within a squared `distance` of an earlier one.
fn distinct(mut all: Vec<(f64, Component)>, floor: f64, distance: f64) -> Vec<Component> {
    all.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut kept: Vec<Component> = Vec::new();
    for (_, own) in all.into_iter().filter(|own| own.0 > floor) {
        if kept.iter().all(|known| known.distance(&own.centre) > distance) {
            kept.push(own);
        }
    }
    kept
}

/// The distinct modes, each with the mass and the spread of its normal approximation, and the high
/// ground on the ways to them.
fn survey(target: &Arc<Target>, seed: u64) -> Result<[Vec<Component>; 2], Error> {
    let climb = |index: u64| {
        let (space, mut climb) = (&target.space, Climb::new(target)?);
        let start = match index {
            0 => space.start_coordinates(),
            _ => {
                space.coordinates(&space.sample_prior(&mut stream(seed, Purpose::Start, index)).theta, 1e-12)
            }
        };
        let top = Optimiser::new().tolerance(0.2).max_iterations(60).maximise(&mut climb, start?)?.point;
        let height = climb.value(&top)?;
        let mode =
            climb.component().ok_or_else(|| cannot_sample("the posterior has no spread at its mode"))?;
        Ok::<_, Error>(((height, mode), climb.path))
    };
    let mut found: Vec<_> = (0..SEARCHES).into_par_iter().map(climb).collect();
    // Some starts may fail, but not all.
    if found.iter().any(Result::is_ok) {
        found.retain(Result::is_ok);
    }
    let (tops, paths): (Vec<_>, Vec<_>) = found.into_iter().collect::<Result<_, _>>()?;
    let highest = tops.iter().map(|top| top.0).fold(f64::MIN, f64::max);
    let mut modes = distinct(tops, highest - 20.0, 1.0);
    let total = log_sum_exp(modes.iter().map(|mode| mode.weight));
    modes.iter_mut().for_each(|mode| mode.weight = (mode.weight - total).exp());
    let mut ground = distinct(paths.concat(), highest - 8.0, 6.0);
    ground.truncate(SEARCHES as usize);
    Ok([modes, ground])
}

/// Draws from a series of proposals, with the posterior's log density at each.
#[derive(Default)]
struct Pool {
    proposals: Vec<StudentMixture>,
    points: Vec<Vec<f64>>,
    densities: Vec<f64>,
    /// Importance weights, capped so that no few of them rule.
    weights: Vec<f64>,
    /// The log of the posterior's mass, in the units of the proposals' densities.
    log_mass: f64,
}

impl Pool {
    fn extend(
        &mut self,
        target: &Arc<Target>,
        proposal: StudentMixture,
        random: &mut Random,
    ) -> Result<(), Error> {
        let count = 150 * (proposal.components[0].centre.len() + 1);
        let drawn: Vec<Vec<f64>> = (0..count).map(|_| proposal.draw(random)).collect();
        let batch = |points: &[Vec<f64>]| {
            let mut density = Density::new(target, 0)?;
            Ok(points
                .iter()
                .map(|point| density.log_density(point).unwrap_or(f64::NEG_INFINITY))
                .collect::<Vec<_>>())
        };
        self.densities.extend(in_order(drawn.par_chunks(BATCH).map(batch))?.concat());
        self.points.extend(drawn);
        self.proposals.push(proposal);

        // Each point counts as a draw from all proposals so far (Cornuet and others, 2012).
        let log_weight = |(point, own): (&Vec<f64>, &f64)| {
            own - log_sum_exp(self.proposals.iter().map(|proposal| proposal.log_density(point)))
        };
        let mut weights: Vec<f64> = self.points.par_iter().zip(&self.densities).map(log_weight).collect();
        if !weights.iter().any(|log| log.is_finite()) {
            return Err(cannot_sample("the posterior is zero almost everywhere around its mode"));
        }
        self.log_mass = log_sum_exp(weights.iter().copied()) - (count as f64).ln();
        softmax(&mut weights);
        let cap = (weights.len() as f64).sqrt().recip();
        let total: f64 = weights.iter().map(|weight| weight.min(cap)).sum();
        self.weights = weights.iter().map(|weight| weight.min(cap) / total).collect();
        Ok(())
    }

    /// The posterior's shape at a few points, far apart, where this proposal is thinnest.
    fn gaps(&self, target: &Arc<Target>, proposal: &StudentMixture) -> Vec<Component> {
        let ratios = self
            .points
            .iter()
            .zip(&self.densities)
            .map(|(point, own)| (own - self.log_mass - proposal.log_density(point), point));
        let mut thin: Vec<_> = ratios.filter(|own| own.0 > TOO_THIN.ln()).collect();
        thin.sort_by(|a, b| b.0.total_cmp(&a.0));
        let shapes = thin[..thin.len().min(8)]
            .par_iter()
            .filter_map(|&(ratio, point)| Some((ratio, Climb::shape_at(target, point)?)));
        distinct(shapes.collect(), 0.0, 2.0)
    }
}

/// The proposal and the grid that all chains use. It follows from the seed alone.
pub(super) struct Plan {
    pub(super) target: Arc<Target>,
    pub(super) proposal: StudentMixture,
    pub(super) level: u32,
}

impl Plan {
    /// A long, curved ridge can hold much of the mass and no mode. So beside the components that are
    /// fitted to the draws stand *landmarks*, with the local shape of wherever those fall short.
    pub(super) fn new(target: Arc<Target>, seed: u64) -> Result<Self, Error> {
        let ([modes, mut landmarks], mut random) =
            (survey(&target, seed)?, stream(seed, Purpose::Proposal, 0));
        let (mut pool, mut fitted) = (Pool::default(), modes.clone());
        let joined = |fitted: &[Component], landmarks: &[Component], share: f64| {
            let weight = share / landmarks.len() as f64;
            fitted.iter().cloned().chain(landmarks.iter().map(|own| own.weighted(weight))).collect()
        };
        let settled = |fitted: &[Component], landmarks: &[Component], pool: &Pool| {
            StudentMixture::guarded(
                StudentMixture::reweigh(joined(fitted, landmarks, 0.3), &pool.points, &pool.weights),
                0.05,
            )
        };
        for round in 1..=ROUNDS.1 {
            pool.extend(
                &target,
                StudentMixture::guarded(joined(&fitted, &landmarks, 1.0), 0.2),
                &mut random,
            )?;
            fitted = StudentMixture::fit(&modes, &landmarks, &pool.points, &pool.weights, &mut random);
            let gaps = pool.gaps(&target, &settled(&fitted, &landmarks, &pool));
            if gaps.is_empty() && round >= ROUNDS.0 {
                break;
            }
            landmarks.extend(gaps);
        }
        let tried: Vec<&Vec<f64>> =
            (0..16).map(|_| &pool.points[categorical(pool.weights.iter().copied(), &mut random)]).collect();
        let is_coarse = |level: u32| {
            tried.par_iter().any(|point| {
                Density::grid_errors(&target, level, point)
                    .is_some_and(|errors| sum(&errors).abs() > 30.0 * GRID_TOLERANCE)
            })
        };
        let level = (0..6).find(|&level| !is_coarse(level)).unwrap_or(6);
        Ok(Self { proposal: settled(&fitted, &landmarks, &pool), target, level })
    }
}
