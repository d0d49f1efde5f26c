//! Moves that keep to the [ridge](crate::mixture::ridge).
//!
//! Each makes a change of structure, or none, and then a Langevin step in the frame of the current point. The step's
//! solve brings the choice probabilities back to about what they were, whatever the change did to them.

use std::sync::Arc;

use ddc_math::slice::{add_scaled, dot};
use rand::Rng;

use super::halves::Halves;
use crate::kernel::{Metropolis, StepLength, Verdict};
use crate::mixture::Chain;
use crate::mixture::ridge::{Frame, Linear, Reached, Ties};
use crate::space::Point;

const ACCEPTANCE: f64 = 0.7;
/// The steps of one move, and the correlation of each one's direction with the last.
const STEPS: usize = 6;
const PERSISTENCE: f64 = 0.9;
/// The most that a step moves each ξ, in standard deviations.
const NOISE: f64 = 0.55;
/// Langevin's factor is a half. A little more suits the directions in which the posterior is a standard normal.
const DRIFT: f64 = 0.55;
/// A move that changes the log likelihood by more than this and half the number of coordinates is not worth a Jacobian.
/// The test is the same in both directions.
const HOPELESS: f64 = 8.0;

/// The length of the tether, by the number of components.
#[derive(Clone, Debug, Default)]
pub(in crate::mixture) struct Tuning {
    lengths: Vec<StepLength>,
}

ddc_core::stored!(Tuning { lengths });

impl Tuning {
    fn length(&mut self, components: usize) -> &mut StepLength {
        self.lengths.resize(self.lengths.len().max(components + 1), StepLength::new(0.3));
        &mut self.lengths[components]
    }
}

/// The size of a step.
#[derive(Clone, Copy)]
struct Stride {
    tether: f64,
    /// The standard deviation of each ξ.
    noise: f64,
}

impl Stride {
    fn drift(self, frame: &Frame) -> Vec<f64> {
        frame.gradient().iter().map(|slope| DRIFT * self.noise * self.noise * slope).collect()
    }

    /// The standard normal draw that gives these coordinates.
    fn momentum(self, frame: &Frame, coordinates: &[f64]) -> Vec<f64> {
        coordinates
            .iter()
            .zip(self.drift(frame))
            .map(|(coordinate, drift)| (coordinate - drift) / self.noise)
            .collect()
    }
}

/// A change of structure.
struct Change {
    /// The current point after it.
    origin: Point,
    ties_before: Ties,
    ties_after: Ties,
}

impl Chain {
    /// The model around the current point.
    pub(super) fn linear(&mut self) -> Option<Arc<Linear>> {
        if self.linear.is_none() {
            self.linear = self.target.linearise(&self.current).map(Arc::new);
        }
        self.linear.clone()
    }

    fn stride(&mut self, components: usize) -> Stride {
        let tether = self.ridge_tuning.length(components).get().min(10.0)
            * self.random.random_range(-0.7f64..0.7).exp();
        Stride { tether, noise: NOISE * tether / tether.hypot(0.1) }
    }

    fn unchanged(&self) -> Change {
        let ties = Ties::none(self.space.global_count() + self.current.components.len());
        Change { origin: self.current.clone(), ties_before: ties.clone(), ties_after: ties }
    }

    /// Several steps, each of which keeps most of the last one's direction, or turns back if that was rejected (Horowitz, 1991).
    pub(super) fn ridge(&mut self) -> Option<Verdict> {
        let count = self.space.component_count(&self.current);
        let stride = self.stride(count);
        let mut momentum = self.momentum(&self.unchanged());
        let mut whole = Verdict { accepted: false, probability: 0.0 };
        for _ in 0..STEPS {
            self.target.rewind();
            if let Some(verdict) = self.follow_ridge(self.unchanged(), stride, &mut momentum, |_| 0.0) {
                whole.accepted |= verdict.accepted;
                whole.probability += verdict.probability / STEPS as f64;
            }
            for entry in &mut momentum {
                *entry = -PERSISTENCE * *entry + (1.0 - PERSISTENCE * PERSISTENCE).sqrt() * self.normal();
            }
        }
        if self.learning {
            self.ridge_tuning.length(count).learn(whole.probability, ACCEPTANCE);
        }
        Some(whole)
    }

    fn momentum(&mut self, change: &Change) -> Vec<f64> {
        (0..change.ties_before.order()).map(|_| self.normal()).collect()
    }

    /// One step after a change of structure.
    fn adjust(
        &mut self,
        change: Change,
        stride: Stride,
        log_correction: impl FnOnce(&Point) -> f64,
    ) -> Option<Verdict> {
        let mut momentum = self.momentum(&change);
        self.follow_ridge(change, stride, &mut momentum, log_correction)
    }

    pub(super) fn quiet_choice(&mut self) -> Option<Verdict> {
        let prior = self.space.mixture()?.symmetric?;
        let mut change = self.unchanged();
        let component = self.random.random_range(0..self.current.quiet.len());
        let old = self.current.quiet[component];
        let new = std::iter::repeat_with(|| prior.draw_quiet(&mut self.random)).find(|&new| new != old)?;
        change.origin.quiet[component] = new;
        let log_chance =
            |from, to| (prior.quiet_probability(to) / (1.0 - prior.quiet_probability(from))).ln();
        let stride = self.stride(self.current.quiet.len());
        self.adjust(change, stride, |_| log_chance(new, old) - log_chance(old, new))
    }

    pub(super) fn ridge_jump(&mut self) -> Option<Verdict> {
        let space = self.space.clone();
        let prior = space.mixture()?;
        let (grows, count) = self.pick_direction(prior)?;
        let stride = self.stride(count);
        let mut change = self.unchanged();
        let first = space.global_count();
        if grows {
            let parent = self.random.random_range(0..count - 1);
            let halves = Halves::draw(prior, &self.current, parent, &mut self.random);
            let forward = halves.log_density(prior, &self.current, parent);
            halves.split(prior, &mut change.origin, parent);
            change
                .ties_after
                .0
                .extend(first + parent * prior.stride()..first + (parent + 1) * prior.stride());
            return self.adjust(change, stride, |_| -forward);
        }
        let (child, parent) = (self.random.random_range(0..count), self.random.random_range(0..count - 1));
        let halves = Halves::merge(prior, &mut change.origin, parent, child);
        change.ties_after = Ties::none(first + change.origin.components.len());
        change.ties_before = change.ties_after.clone();
        let place = first + child * prior.stride();
        change
            .ties_before
            .0
            .splice(place..place, first + parent * prior.stride()..first + (parent + 1) * prior.stride());
        self.adjust(change, stride, |merged| halves.log_density(prior, merged, parent))
    }

    /// `log_correction` is that of the change alone, given the point at which the move ends. If it is accepted,
    /// `momentum` becomes that of the way back.
    fn follow_ridge(
        &mut self,
        change: Change,
        stride: Stride,
        momentum: &mut Vec<f64>,
        log_correction: impl FnOnce(&Point) -> f64,
    ) -> Option<Verdict> {
        let here = self.linear()?;
        let forward = Frame::new(&here, change.ties_before.clone(), stride.tether)?;
        let mut goal = stride.drift(&forward);
        add_scaled(&mut goal, stride.noise, momentum);
        let reached = forward.solve(&mut self.target, &change.origin, &change.ties_after, &goal)?;
        if self.is_hopeless(&reached) {
            return None;
        }
        let there = Arc::new(self.target.linearise(&reached.point)?);
        let backward = Frame::new(&there, change.ties_after.clone(), stride.tether)?;
        let way_back: Vec<f64> = reached.step.iter().map(|change| -change).collect();
        let home = backward.coordinates(backward.pull(&here.features), &way_back);
        let (forth, back) =
            (stride.momentum(&forward, &reached.coordinates), stride.momentum(&backward, &home));
        let log_correction = log_correction(&reached.point)
            + 0.5 * (dot(&forth, &forth) - dot(&back, &back))
            + backward.log_jacobian(&here, &change.ties_before)
            - forward.log_jacobian(&there, &change.ties_after);
        let mut origin = self.current.clone();
        self.space.advance(&mut origin, 1.0, &change.ties_before.scatter(&reached.step));
        let verdict = self.settle_if(there, log_correction, |target| {
            backward.finds(target, &origin, &change.ties_before, &home, &way_back)
        })?;
        if verdict.accepted {
            *momentum = back;
        }
        Some(verdict)
    }

    pub(super) fn is_hopeless(&self, reached: &Reached) -> bool {
        let change = self.space.log_likelihood(&reached.point, reached.log_density)
            - self.space.log_likelihood(&self.current, self.log_density);
        // Warm-up need not be reversible, and may start far down.
        let change = if self.learning { -change } else { change.abs() };
        change > HOPELESS + 0.5 * reached.step.len() as f64
    }

    /// Takes a point, which was evaluated last, if it passes the Metropolis test and `is_reversible`.
    pub(super) fn settle_if(
        &mut self,
        there: Arc<Linear>,
        log_correction: f64,
        is_reversible: impl FnOnce(&mut crate::mixture::Target) -> bool,
    ) -> Option<Verdict> {
        let verdict =
            Metropolis::new(self.log_density, log_correction, &mut self.random).judge(there.log_density);
        if !verdict.accepted {
            return Some(verdict);
        }
        let starts = self.target.warm_starts.clone();
        self.target.keep_solution();
        if !is_reversible(&mut self.target) {
            self.target.warm_starts = starts;
            return None;
        }
        self.current.copy_from(&there.point);
        self.log_density = there.log_density;
        self.centre.clear();
        self.linear = Some(there);
        Some(verdict)
    }
}
