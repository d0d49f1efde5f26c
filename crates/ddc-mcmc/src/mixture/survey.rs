//! The search for the posterior's modes, before any chain starts.
//!
//! It climbs from the logit with the fewest components, and then from splits of the best modes with one more, for as long as
//! that finds any mass. Each climb is an [`Ascent`]. A mode's mass is
//! Laplace's: density·(2π)^(d/2)·m!/det L, with d coordinates and m components.

use std::sync::Arc;

use ddc_core::engine::{Purpose, Random, categorical, stream};
use ddc_fit::engine::Evidence;
use ddc_math::slice::log_sum_exp;
use ddc_math::special::{LN_SQRT_2PI, ln_gamma};
use rand::Rng;
use rayon::prelude::*;

use super::moves::Halves;
use super::ridge::{Frame, Ties};
use super::{Ascent, Target};
use crate::Error;
use crate::run::{IsCancelled, in_order};
use crate::space::{Point, Space, softmax};

/// A mode with less mass than the best, by this much in logs, is dropped.
const NEGLIGIBLE: f64 = 8.0;
/// The most components beyond the fewest. Matching a point to a mode tries every order of them.
const MOST_ADDED: usize = 4;
const MOST_COMPONENTS: usize = 6;
const MOST_STEPS: usize = 40;
/// It keeps proposals from a mode out of the far tails of the prior.
const MODE_TETHER: f64 = 2.0;
/// The splits that are tried for each number of components.
const SPLITS: usize = 12;
/// The most other quiet choices that are tried for the best mode of each number of components.
const QUIET_CHANGES: usize = 24;

#[derive(Debug)]
pub(crate) struct Mode {
    pub(crate) frame: Frame,
    pub(crate) log_mass: f64,
    /// That of being proposed.
    pub(crate) chance: f64,
}

impl Mode {
    pub(crate) fn point(&self) -> &Point {
        &self.frame.linear.point
    }

    pub(crate) fn log_likelihood(&self, space: &Space) -> f64 {
        space.log_likelihood(self.point(), self.frame.linear.log_density)
    }
}

/// It follows from the seed alone, and all chains share it.
#[derive(Debug)]
pub(crate) struct Survey {
    /// Those that may matter, the heaviest first.
    pub(crate) modes: Vec<Mode>,
    /// The mass of the logit over that of all other modes, in logs.
    pub(crate) log_logit_odds: Option<f64>,
}

/// The fewest components, all at location 0 and scale 1.
pub(crate) fn like_logit(space: &Space) -> Point {
    let mut point = Point { theta: space.reference.clone(), ..Point::default() };
    if let Some(prior) = space.mixture() {
        point.components = vec![0.0; prior.components.start() * prior.stride()];
        point.quiet.extend(prior.symmetric.iter().flat_map(|_| vec![None; *prior.components.start()]));
    }
    point
}

/// Up to `most` of the points that differ from this in one component's quiet choice.
pub(crate) fn with_other_quiet_choices(
    space: &Space,
    point: &Point,
    most: usize,
    random: &mut Random,
) -> Vec<Point> {
    let mut others = Vec::new();
    for component in 0..point.quiet.len() {
        for quiet in std::iter::once(None).chain((0..space.problem().choice_count()).map(Some)) {
            if quiet != point.quiet[component] {
                let mut other = point.clone();
                other.quiet[component] = quiet;
                others.push(other);
            }
        }
    }
    while others.len() > most {
        others.swap_remove(random.random_range(0..others.len()));
    }
    others
}

/// This point with one component split in two, if it has any.
pub(crate) fn with_split(space: &Space, point: &Point, random: &mut Random) -> Option<Point> {
    let (prior, mut split) = (space.mixture()?, point.clone());
    let component = random.random_range(0..space.component_count(point));
    Halves::draw(prior, point, component, random).split(prior, &mut split, component);
    Some(split)
}

/// The end of a climb. It gives up once it is slow and far below the log likelihood `to_beat`.
fn climb(target: &mut Target, start: &Point, to_beat: f64) -> Option<Mode> {
    let linear = Ascent { to_beat, ..Ascent::new(target, MOST_STEPS) }.run(start)?.linear;
    let frame = Frame::new(&linear, Ties::none(linear.order()), MODE_TETHER)?;
    let labellings = ln_gamma(target.space.component_count(&linear.point) as f64 + 1.0);
    let log_mass = linear.log_density + frame.order() as f64 * LN_SQRT_2PI - frame.log_volume() + labellings;
    Some(Mode { frame, log_mass, chance: 0.0 })
}

/// The searches so far.
struct Surveyor<'a> {
    space: &'a Arc<Space>,
    evidence: Evidence<'a>,
    is_cancelled: &'a IsCancelled<'a>,
    /// Whether it left out a climb for that.
    was_cut_short: bool,
    modes: Vec<Mode>,
}

impl Surveyor<'_> {
    fn climb_from(&mut self, starts: Vec<Point>) -> Result<(), Error> {
        let to_beat = self.modes.first().map_or(f64::NEG_INFINITY, |best| best.log_likelihood(self.space));
        let climbs = starts.par_iter().map(|start| {
            let target =
                (!(self.is_cancelled)()).then(|| Target::new(self.space, self.evidence)).transpose()?;
            Ok(target.map(|mut target| climb(&mut target, start, to_beat)))
        });
        let found = in_order(climbs)?;
        self.was_cut_short |= found.iter().any(Option::is_none);
        for mode in found.into_iter().flatten().flatten() {
            if !self.modes.iter().any(|known| self.are_same(known, &mode)) {
                self.modes.push(mode);
            }
        }
        self.modes.sort_by(|a, b| b.log_mass.total_cmp(&a.log_mass));
        Ok(())
    }

    fn are_same(&self, first: &Mode, second: &Mode) -> bool {
        let sorted = |mode: &Mode| {
            let mut quiet = mode.point().quiet.clone();
            quiet.sort_unstable();
            quiet
        };
        let [a, b] = [first, second].map(|mode| &mode.frame.linear);
        let distance: f64 = a.features.iter().zip(&b.features).map(|(a, b)| (a - b).powi(2)).sum();
        a.order() == b.order()
            && sorted(first) == sorted(second)
            && distance < 0.5
            && (a.log_density - b.log_density).abs() < 0.5
    }

    fn with_components(&self, count: usize) -> impl Iterator<Item = &Mode> {
        self.modes.iter().filter(move |mode| self.space.component_count(mode.point()) == count)
    }

    /// Tries other quiet choices in the best mode with so many components.
    fn change_quiet_choices(&mut self, count: usize, random: &mut Random) -> Result<(), Error> {
        let Some(best) = self.with_components(count).next().map(Mode::point) else { return Ok(()) };
        self.climb_from(with_other_quiet_choices(self.space, best, QUIET_CHANGES, random))
    }
}

impl Survey {
    /// There is none if it was cancelled.
    pub(crate) fn new(
        space: &Arc<Space>,
        evidence: Evidence<'_>,
        seed: u64,
        is_cancelled: &IsCancelled<'_>,
    ) -> Result<Option<Self>, Error> {
        let mut random = stream(seed, Purpose::Start, 0);
        let mut surveyor =
            Surveyor { space, evidence, is_cancelled, was_cut_short: false, modes: Vec::new() };
        let mut starts = vec![like_logit(space)];
        let Some(prior) = space.mixture() else {
            surveyor.climb_from(starts)?;
            return Ok((!surveyor.was_cut_short).then(|| Self::of(surveyor.modes)));
        };
        let fewest = *prior.components.start();
        for _ in 0..if fewest > 1 { SPLITS } else { 0 } {
            let mut start = like_logit(space);
            for component in start.components.chunks_exact_mut(prior.stride()) {
                component[2..].copy_from_slice(&prior.draw_shift(0.7, &mut random));
            }
            starts.push(start);
        }
        for count in fewest..=(fewest + MOST_ADDED).min(*prior.components.end()).min(MOST_COMPONENTS) {
            surveyor.climb_from(std::mem::take(&mut starts))?;
            surveyor.change_quiet_choices(count, &mut random)?;
            let parents: Vec<&Mode> = surveyor.with_components(count).take(3).collect();
            if parents
                .first()
                .is_none_or(|best| best.log_mass < surveyor.modes[0].log_mass - 0.5 * NEGLIGIBLE)
            {
                break;
            }
            for parent in parents.iter().cycle().take(SPLITS) {
                starts.extend(with_split(space, parent.point(), &mut random));
            }
        }
        Ok((!surveyor.was_cut_short).then(|| Self::of(surveyor.modes)))
    }

    /// The frame of a mode that is drawn by its chance.
    pub(super) fn pick(&self, random: &mut Random) -> &Frame {
        &self.modes[categorical(self.modes.iter().map(|mode| mode.chance), random)].frame
    }

    fn of(mut modes: Vec<Mode>) -> Self {
        let total = log_sum_exp(modes.iter().map(|mode| mode.log_mass));
        let of_others =
            log_sum_exp(modes.iter().filter(|mode| !mode.point().is_logit()).map(|mode| mode.log_mass));
        let logit = modes.iter().find(|mode| mode.point().is_logit());
        let log_logit_odds = logit.map(|mode| mode.log_mass - of_others).filter(|odds| odds.is_finite());
        modes.retain(|mode| mode.log_mass > total - NEGLIGIBLE);
        // Laplace's masses are rough, so the lighter modes get more than their share.
        let mut chances: Vec<f64> = modes.iter().map(|mode| 0.7 * mode.log_mass).collect();
        softmax(&mut chances);
        for (mode, chance) in modes.iter_mut().zip(chances) {
            mode.chance = chance;
        }
        Self { modes, log_logit_odds }
    }
}
