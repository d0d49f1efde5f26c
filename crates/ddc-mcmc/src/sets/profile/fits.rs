//! The local maxima of the likelihood for each number of components, and which of them the data reject.
//!
//! A fit with m components is *rejected* if another, with m′, has a likelihood ratio above the 99% point of χ² with
//! max(m′ − m, 1)·(choices + 1) degrees of freedom: that is how many more parameters it has.

use std::sync::Arc;

use ddc_core::engine::{Purpose, stream};
use ddc_fit::engine::Evidence;
use ddc_math::special::chi_square_quantile;
use rayon::prelude::*;

use crate::Error;
use crate::mixture::{Ascent, Limit, Target, like_logit, with_other_quiet_choices, with_split};
use crate::run::{IsCancelled, in_order};
use crate::space::{Point, Space};

const MOST_STEPS: usize = 60;
/// For each number of components: the splits of the best fits with one fewer, and the other quiet choices in the best of those.
const SPLITS: usize = 24;
const QUIET_CHANGES: usize = 24;

/// A local maximum.
#[derive(Clone, Debug)]
pub(super) struct Peak {
    pub(super) point: Point,
    pub(super) log_likelihood: f64,
    /// Whether the climb came to an end, and did not stall or run out of steps.
    pub(super) is_settled: bool,
}

impl Peak {
    /// That above a start, within any limit.
    pub(super) fn above<'a>(
        target: &'a mut Target,
        start: &Point,
        limit: Option<Limit<'a>>,
        to_beat: f64,
    ) -> Option<Self> {
        let summit = Ascent { limit, to_beat, ..Ascent::new(target, MOST_STEPS) }.run(start)?;
        Some(Self {
            point: summit.linear.point.clone(),
            log_likelihood: summit.height,
            is_settled: summit.is_settled,
        })
    }

    /// The logit counts as one.
    pub(super) fn components(&self) -> usize {
        self.point.quiet.len().max(1)
    }

    /// The least log likelihood with which so many components are not rejected by these fits.
    pub(super) fn threshold<'a>(
        space: &Space,
        components: usize,
        others: impl IntoIterator<Item = &'a Self>,
    ) -> f64 {
        let of_other = |other: &Self| {
            let extra =
                other.components().saturating_sub(components).max(1) * (space.problem().choice_count() + 1);
            other.log_likelihood - 0.5 * chi_square_quantile(0.99, extra as f64)
        };
        others.into_iter().map(of_other).fold(f64::NEG_INFINITY, f64::max)
    }
}

/// The logit's estimates, moved off any bound, since no step could leave one.
pub(super) fn first_point(space: &Space) -> Point {
    let mut point = like_logit(space);
    let mut step = vec![0.0; space.global_count()];
    for (step, sampled) in step.iter_mut().zip(&space.sampled) {
        let (value, margin) = (
            point.theta[sampled.position],
            1e-3 * sampled.scale.min(sampled.bounds.upper - sampled.bounds.lower),
        );
        *step = value.clamp(sampled.bounds.lower + margin, sampled.bounds.upper - margin) - value;
    }
    space.advance(&mut point, 1.0, &step);
    point
}

/// The distinct fits, the best first.
#[derive(Debug, Default)]
pub(super) struct Fits {
    pub(super) peaks: Vec<Peak>,
    pub(super) evaluations: u64,
    pub(super) failures: u64,
}

impl Fits {
    /// There are none if it was cancelled. `tick` is called for each number of components.
    pub(super) fn find(
        space: &Arc<Space>,
        evidence: Evidence<'_>,
        most_components: usize,
        seed: u64,
        is_cancelled: &IsCancelled<'_>,
        tick: impl Fn(),
    ) -> Result<Option<Self>, Error> {
        let (mut fits, mut random) = (Self::default(), stream(seed, Purpose::Start, 0));
        let mut starts = vec![first_point(space)];
        for count in 1..=most_components {
            if !fits.climb_from(space, evidence, &starts, is_cancelled)? {
                return Ok(None);
            }
            let best = fits.with_components(count).next().map(|peak| &peak.point);
            starts = best
                .map(|best| with_other_quiet_choices(space, best, QUIET_CHANGES, &mut random))
                .unwrap_or_default();
            if !fits.climb_from(space, evidence, &starts, is_cancelled)? {
                return Ok(None);
            }
            let parents: Vec<&Peak> = fits.with_components(count).take(3).collect();
            starts = parents
                .iter()
                .cycle()
                .take(SPLITS)
                .filter_map(|parent| with_split(space, &parent.point, &mut random))
                .collect();
            tick();
        }
        Ok(Some(fits))
    }

    /// Says whether it finished.
    fn climb_from(
        &mut self,
        space: &Arc<Space>,
        evidence: Evidence<'_>,
        starts: &[Point],
        is_cancelled: &IsCancelled<'_>,
    ) -> Result<bool, Error> {
        let climb = |start: &Point| {
            let (mut target, to_beat) =
                (Target::new(space, evidence)?, Peak::threshold(space, start.quiet.len(), &self.peaks));
            let peak = (!is_cancelled()).then(|| Peak::above(&mut target, start, None, to_beat));
            Ok(peak.map(|peak| Self {
                peaks: Vec::from_iter(peak),
                evaluations: target.evaluations,
                failures: target.failures,
            }))
        };
        for found in in_order(starts.par_iter().map(climb))? {
            let Some(found) = found else { return Ok(false) };
            self.evaluations += found.evaluations;
            self.failures += found.failures;
            self.peaks.extend(found.peaks);
        }
        self.peaks.sort_by(|a, b| b.log_likelihood.total_cmp(&a.log_likelihood));
        let kinds = |peak: &Peak| {
            let mut quiet = peak.point.quiet.clone();
            quiet.sort_unstable();
            quiet
        };
        self.peaks.dedup_by(|a, b| kinds(a) == kinds(b) && b.log_likelihood - a.log_likelihood < 0.05);
        Ok(true)
    }

    pub(super) fn with_components(&self, count: usize) -> impl Iterator<Item = &Peak> {
        self.peaks.iter().filter(move |peak| peak.components() == count)
    }

    pub(super) fn rejects(&self, space: &Space, peak: &Peak) -> bool {
        peak.log_likelihood < Peak::threshold(space, peak.components(), &self.peaks)
    }
}
