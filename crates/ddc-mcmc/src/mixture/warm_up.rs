//! Warm-up: all the adaptation that a chain ever does.

use super::Chain;
use super::schedule::guessed_cost;
use crate::algorithm::MOVES;
use crate::space::{Mixture, Point, Space};
use crate::{Error, Move, MoveRecord};

/// The parts of warm-up after which the metrics are refitted. Until its end the moves have equal
/// shares of the work; what follows the last refit settles their step lengths and judges them.
const REFITS: [f64; 3] = [0.1, 0.3, 0.6];
/// Every move keeps this part of an equal share of the work, in case warm-up misjudged it.
const LEAST_SHARE: f64 = 0.25;

/// The part of the work that is still shared out by merit where the posterior is thin.
const LEARNT_WHEN_THIN: f64 = 0.2;

/// How much room the data leave, judged by how often a component from the prior fits.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Width {
    /// A chain leaves a corner of the posterior only along its ridge, and warm-up is too short to meet those corners.
    Thin,
    Ordinary,
    /// The cheap moves go everywhere, and those along the ridge do not pay.
    Wide,
}

impl Width {
    fn of(records: &[MoveRecord]) -> Self {
        let find = |kind| records.iter().find(|record| record.kind == kind);
        match find(Move::BirthOrDeath).filter(|_| find(Move::Ridge).is_some()) {
            Some(births) if 50 * births.accepted < births.proposed => Self::Thin,
            Some(births) if 10 * births.accepted > births.proposed => Self::Wide,
            _ => Self::Ordinary,
        }
    }
}

/// How far the moves of one window took the chain, in numbers that do not depend on the labels of
/// the components.
#[derive(Debug, Default)]
pub(super) struct Journey {
    /// The monitors at the start and after each accepted move, one set after another.
    monitors: Vec<f64>,
    /// The place in the schedule of each accepted move.
    movers: Vec<usize>,
}

ddc_core::stored!(Journey { monitors, movers });

impl Journey {
    /// Whether it names only so many moves.
    pub(super) fn is_within(&self, moves: usize) -> bool {
        self.movers.iter().all(|&mover| mover < moves)
    }

    fn record(&mut self, space: &Space, point: &Point, mixture: &mut Mixture, scratch: &mut Vec<f64>) {
        let mut factor = 1.0;
        if space.mixture().is_some() && mixture.set(space, point, scratch).is_ok() {
            factor = mixture.scale_factor();
            self.monitors.extend([space.component_count(point) as f64, factor]);
            self.monitors.extend(mixture.means().iter().map(|mean| factor * mean));
        }
        let scaled = space
            .sampled
            .iter()
            .map(|sampled| point.theta[sampled.position] * if sampled.is_coefficient { factor } else { 1.0 });
        self.monitors
            .extend(scaled.chain(space.simplexes.iter().map(|simplex| point.theta[simplex.positions.start])));
    }

    /// Each move's share of the work. A move earns it by its squared jumps per unit of work, in the
    /// ranks of each monitor; a monitor that all moves together shift little counts for more.
    fn shares(&self, work: &[f64]) -> Vec<f64> {
        let count = self.monitors.len() / (self.movers.len() + 1);
        let mut earned = vec![0.0; work.len()];
        for monitor in 0..count {
            let path: Vec<f64> = self.monitors[monitor..].iter().step_by(count).copied().collect();
            let mut speeds = vec![0.0; work.len()];
            for (pair, &mover) in crate::diagnostics::normal_scores(&path).windows(2).zip(&self.movers) {
                speeds[mover] += (pair[1] - pair[0]).powi(2) / work[mover];
            }
            let total: f64 = speeds.iter().sum();
            if total > 0.0 {
                for (earned, speed) in earned.iter_mut().zip(speeds) {
                    *earned += speed / total.powi(2);
                }
            }
        }
        let mean = earned.iter().sum::<f64>() / earned.len() as f64;

        earned
            .iter()
            .map(|earned| LEAST_SHARE + if mean > 0.0 { (1.0 - LEAST_SHARE) * earned / mean } else { 0.0 })
            .collect()
    }
}

impl Chain {
    /// Runs and adapts for as long as one draw would take, of a warm-up of `total`.
    pub(super) fn learn(&mut self, total: usize) -> Result<(), Error> {
        let refits = REFITS.map(|part| (part * total as f64) as usize);
        let judging = self.warmed >= refits[REFITS.len() - 1] && self.schedule.is_adaptive();
        let (mut mixture, mut scratch) = (Mixture::blank(&self.space)?, Vec::new());
        if judging && self.journey.monitors.is_empty() {
            self.journey.record(&self.space, &self.current, &mut mixture, &mut scratch);
        }
        self.learning = true;
        self.begin_draw();
        for step in 0..self.schedule.moves_per_draw {
            let kind = self.schedule.pick(step, &mut self.random);
            if self.make(kind) && judging {
                self.journey.movers.extend(self.schedule.moves.iter().position(|&known| known == kind));
                self.journey.record(&self.space, &self.current, &mut mixture, &mut scratch);
            }
        }
        self.observe_gradient();
        (self.learning, self.warmed) = (false, self.warmed + 1);

        if self.warmed == total {
            let journey = std::mem::take(&mut self.journey);
            self.reschedule(Some(&journey));
            self.tuning.freeze();
            (self.target.evaluations, self.target.failures, self.divergences) = (0, 0, 0);
        } else if refits.contains(&self.warmed) {
            self.tuning.refit(&self.space);
            self.reschedule(None);
        }
        Ok(())
    }

    /// Ends a window.
    fn reschedule(&mut self, journey: Option<&Journey>) {
        let records: Vec<MoveRecord> =
            self.schedule.moves.iter().map(|&kind| self.records[kind as usize]).collect();
        self.records = MOVES.map(MoveRecord::new);
        if self.schedule.is_adaptive()
            && (self.survey.is_some() || records.iter().all(|record| record.proposed >= 5))
        {
            // A proposal costs something even when it needs no solve.
            let cost = |record: &MoveRecord| match record.proposed {
                0 => guessed_cost(record.kind),
                proposed => (record.work + proposed) as f64 / proposed as f64,
            };
            let costs: Vec<f64> = records.iter().map(cost).collect();
            let work: Vec<f64> =
                records.iter().map(|record| (record.work + record.proposed).max(1) as f64).collect();
            let mut shares = journey.map_or(vec![1.0; work.len()], |journey| journey.shares(&work));
            let width = Width::of(&records);
            let learnt = LEARNT_WHEN_THIN / shares.iter().sum::<f64>();
            for (share, record) in shares.iter_mut().zip(&records) {
                *share = match (width, record.kind) {
                    (Width::Thin, Move::Ridge) => learnt * *share + 0.45,
                    (Width::Thin, Move::ModeJump) if 20 * record.accepted < record.proposed => 0.03,
                    (Width::Thin, Move::RidgeJump) => learnt * *share + 0.17,
                    (Width::Thin, Move::QuietChoice | Move::ModeJump | Move::Redraw) => {
                        learnt * *share + 0.09
                    }
                    (Width::Thin, _) => learnt * *share,
                    (Width::Wide, Move::Ridge | Move::RidgeJump | Move::ModeJump) => 0.05 * *share,
                    _ => *share,
                };
            }
            self.schedule.set_draw_length(self.survey.as_deref().filter(|_| width != Width::Wide));
            self.schedule.set_shares(&shares, &costs);
        }
    }
}
