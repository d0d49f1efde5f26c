//! One Markov chain: its state, and the step that all moves share.
//!
//! A move takes the chain from one state to the next and never adapts by itself: it reports its
//! acceptance probability, which changes its step length only while the chain is `learning`.

mod ascent;
mod centring;
mod moves;
mod ridge;
mod schedule;
mod start;
mod survey;
mod target;
#[cfg(test)]
pub(crate) mod tests;
mod warm_up;

use std::sync::Arc;

pub(crate) use ascent::{Aim, Ascent, Gauge, Limit};
use centring::Centring;
use ddc_core::engine::{Random, Stored};
use ddc_fit::engine::Evidence;
use moves::{RidgeTuning, Tuning};
use rand::Rng;
use rand_distr::StandardNormal;
pub(crate) use ridge::Linear;
pub(crate) use schedule::Schedule;
pub(crate) use survey::{Survey, like_logit, with_other_quiet_choices, with_split};
pub(crate) use target::Target;

use crate::algorithm::MOVES;
use crate::kernel::{Metropolis, Verdict};
use crate::run::Kernel;
use crate::space::{Point, Space};
use crate::{Algorithm, Error, Move, MoveRecord};

#[derive(Debug)]
pub(crate) struct Chain {
    space: Arc<Space>,
    pub(crate) target: Target,
    centring: Option<Centring>,
    random: Random,
    pub(crate) current: Point,
    pub(crate) log_density: f64,
    /// The centre of the current point; empty until it is needed.
    centre: Vec<f64>,
    proposal: Point,
    proposal_centre: Vec<f64>,
    tuning: Tuning,
    ridge_tuning: RidgeTuning,
    /// The model around the current point; none until it is needed.
    linear: Option<Arc<Linear>>,
    pub(crate) survey: Option<Arc<Survey>>,
    /// Whether to tune the Hamiltonian move for a number of components that warm-up hardly met.
    tunes_late: bool,
    /// The Hamiltonian paths that were given up since warm-up ended.
    pub(crate) divergences: u64,
    schedule: Schedule,
    learning: bool,
    /// The draws of warm-up so far.
    pub(crate) warmed: usize,
    journey: warm_up::Journey,
    /// By move, since warm-up ended.
    pub(crate) records: [MoveRecord; MOVES.len()],
    scratch: [Vec<f64>; 3],
}

impl Chain {
    /// A chain at `point`, with the tuning that it has before any warm-up.
    fn at(
        space: &Arc<Space>,
        evidence: Evidence<'_>,
        algorithm: &Algorithm,
        point: Point,
        random: Random,
    ) -> Result<Self, Error> {
        let mut target = Target::new(space, evidence)?;
        let tuning = Tuning::new(space, &mut target, &like_logit(space), algorithm)?;
        let mut chain = Self {
            space: space.clone(),
            target,
            centring: Centring::new(space, evidence.counts)?,
            random,
            current: Point::default(),
            log_density: f64::NEG_INFINITY,
            centre: Vec::new(),
            proposal: Point::default(),
            proposal_centre: Vec::new(),
            tuning,
            ridge_tuning: RidgeTuning::default(),
            linear: None,
            survey: None,
            tunes_late: algorithm.tunes_late,
            divergences: 0,
            schedule: Schedule::new(space, algorithm)?,
            learning: false,
            warmed: 0,
            journey: warm_up::Journey::default(),
            records: MOVES.map(MoveRecord::new),
            scratch: Default::default(),
        };
        chain.jump_to(point);
        Ok(chain)
    }

    fn jump_to(&mut self, point: Point) {
        self.log_density = self.target.log_density(&point, f64::NEG_INFINITY, None);
        self.target.keep_solution();
        self.current = point;
        self.linear = None;
        self.centre.clear();
    }

    /// Drops all that a checkpoint does not hold, so that a resumed chain goes the same way.
    fn begin_draw(&mut self) {
        self.linear = None;
        self.target.reset();
        if let Some(centring) = &mut self.centring {
            centring.work = 0;
        }
        self.refresh();
    }

    /// Makes the moves that lead to the next draw.
    fn draw(&mut self) {
        self.begin_draw();
        for step in 0..self.schedule.moves_per_draw {
            let kind = self.schedule.pick(step, &mut self.random);
            self.make(kind);
        }
    }

    /// Makes one move, and says whether it was accepted.
    fn make(&mut self, kind: Move) -> bool {
        let before = self.target.work();
        self.target.rewind();
        self.proposal.copy_from(&self.current);
        self.proposal_centre.clear();
        let accepted = self.try_move(kind).is_some_and(|verdict| verdict.accepted);
        let of_centring = self.centring.as_mut().map_or(0, |centring| std::mem::take(&mut centring.work));
        let record = &mut self.records[kind as usize];
        if self.survey.is_some() {
            record.work += of_centring / self.space.problem().layout().state_len() as u64;
        }
        record.proposed += 1;
        record.accepted += u64::from(accepted);
        record.work += self.target.work() - before;
        accepted
    }

    fn normal(&mut self) -> f64 {
        self.random.sample(StandardNormal)
    }

    /// The Metropolis-Hastings step. `log_correction` is the log of the reverse proposal's density
    /// over the forward one's, times the Jacobian.
    fn judge(&mut self, log_correction: f64) -> Verdict {
        let test = Metropolis::new(self.log_density, log_correction, &mut self.random);
        let log_density = self.target.log_density(&self.proposal, test.floor, None);
        self.settle(test, log_density)
    }

    /// Takes the proposal, which was evaluated last, if it passes.
    fn settle(&mut self, test: Metropolis, log_density: f64) -> Verdict {
        let verdict = test.judge(log_density);
        if verdict.accepted {
            std::mem::swap(&mut self.current, &mut self.proposal);
            std::mem::swap(&mut self.centre, &mut self.proposal_centre);
            self.log_density = log_density;
            self.linear = None;
            self.target.keep_solution();
        }
        verdict
    }

    /// Shifts the proposal's locations so that it has the current point's centre. It leaves the
    /// shift in `scratch[0]`, which is empty if there is no centring.
    fn keep_centre(&mut self) -> Option<()> {
        let shift = &mut self.scratch[0];
        shift.clear();
        let Some(centring) = &mut self.centring else { return Some(()) };
        if self.centre.is_empty() {
            centring.find(&self.space, &self.current, &mut self.centre)?;
        }
        centring.find(&self.space, &self.proposal, shift)?;
        for (change, wanted) in shift.iter_mut().zip(&self.centre) {
            *change = wanted - *change;
        }
        for component in self.proposal.components.chunks_exact_mut(shift.len() + 2) {
            for (location, shift) in component[2..].iter_mut().zip(&*shift) {
                *location += shift;
            }
        }
        self.proposal_centre.clone_from(&self.centre);
        Some(())
    }
}

impl Kernel for Chain {
    fn warmed(&self) -> Option<usize> {
        Some(self.warmed)
    }

    fn warm_up(&mut self, total: usize) -> Result<(), Error> {
        self.learn(total)
    }

    fn advance(&mut self) -> Result<(), Error> {
        self.draw();
        Ok(())
    }

    fn current(&self) -> (&Point, f64) {
        (&self.current, self.log_density)
    }

    fn recompute(&mut self) -> f64 {
        self.target.log_density(&self.current, f64::NEG_INFINITY, None)
    }

    /// Every move starts its solve from the saved solution.
    fn write(&self, to: &mut Vec<u8>) {
        self.random.write(to);
        self.current.write(to);
        (self.log_density, self.centre.clone()).write(to);
        self.tuning.write(to);
        (self.schedule.probabilities.clone(), (self.schedule.moves_per_draw, self.warmed)).write(to);
        self.journey.write(to);
        self.target.warm_starts[0].write(to);
        (self.target.evaluations, self.target.failures).write(to);
        self.records
            .iter()
            .map(|record| (record.proposed, (record.accepted, record.work)))
            .collect::<Vec<_>>()
            .write(to);
        self.divergences.write(to);
        self.ridge_tuning.write(to);
        for start in &self.target.warm_starts[1..] {
            start.write(to);
        }
    }

    fn restore(&mut self, from: &mut &[u8]) -> Option<()> {
        (self.random, self.current) = Stored::read(from)?;
        ((self.log_density, self.centre), self.tuning) = Stored::read(from)?;
        (self.schedule.probabilities, (self.schedule.moves_per_draw, self.warmed)) = Stored::read(from)?;
        ((self.journey, self.target.warm_starts[0]), (self.target.evaluations, self.target.failures)) =
            Stored::read(from)?;
        for (record, counts) in self.records.iter_mut().zip(Vec::read(from)?) {
            (record.proposed, (record.accepted, record.work)) = counts;
        }
        // Version 0.1 wrote no more.
        if !from.is_empty() {
            (self.divergences, self.ridge_tuning) = Stored::read(from)?;
        }
        for start in &mut self.target.warm_starts[1..] {
            *start = Stored::read(from)?;
        }
        (self.schedule.is_sound() && self.journey.is_within(self.schedule.moves.len())).then_some(())
    }
}
