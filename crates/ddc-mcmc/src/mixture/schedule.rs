//! Which move comes next.

use ddc_core::engine::{Random, categorical};

use crate::error::cannot_sample;
use crate::space::Space;
use crate::{Algorithm, Error, Move};

/// The moves between two draws cost about this many solver steps, or 25 likelihoods. Recording a
/// draw and its counterfactuals is then a small part of the work.
const WORK_PER_DRAW: f64 = 200.0;

/// The moves of a chain. Their probabilities never depend on its state, so the mix is exact.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Schedule {
    pub(super) moves: Vec<Move>,
    /// Empty if the moves are made in turn.
    pub(super) probabilities: Vec<f64>,
    pub(super) moves_per_draw: usize,
}

impl Schedule {
    pub(crate) fn new(space: &Space, algorithm: &Algorithm) -> Result<Self, Error> {
        let mixture = space.mixture();
        let varies = mixture.is_some_and(|prior| prior.components.start() < prior.components.end());
        let applies = |kind: &Move| match kind {
            Move::Hamiltonian | Move::Affine => space.global_count() > 0,
            Move::GaussianJump | Move::BirthOrDeath | Move::SplitOrMerge => varies,
            Move::Redraw | Move::Walk => mixture.is_some(),
            Move::Probabilities => !space.simplexes.is_empty(),
        };
        let mut moves: Vec<Move> = algorithm.moves.iter().copied().filter(applies).collect();
        let needs: [(bool, &[Move], &str); 4] = [
            (
                varies,
                &[Move::GaussianJump, Move::BirthOrDeath, Move::SplitOrMerge],
                "the number of components",
            ),
            (mixture.is_some(), &[Move::Hamiltonian, Move::Walk], "the weights"),
            (
                space.global_count() > 0,
                &[Move::Hamiltonian, Move::Affine],
                "the parameters and locations freely",
            ),
            (!space.simplexes.is_empty(), &[Move::Probabilities], "the simplexes"),
        ];
        if let Some((_, movers, what)) =
            needs.iter().find(|need| need.0 && !need.1.iter().any(|kind| moves.contains(kind)))
        {
            return Err(cannot_sample(format!("the algorithm does not move {what}; add one of {movers:?}")));
        }
        if algorithm.as_printed {
            moves.extend(std::iter::repeat_n(Move::Probabilities, space.simplexes.len().saturating_sub(1)));
            return Ok(Self { moves_per_draw: moves.len(), moves, probabilities: Vec::new() });
        }
        let mut schedule = Self { moves, probabilities: Vec::new(), moves_per_draw: 0 };
        let guess = |kind: &Move| match kind {
            Move::Hamiltonian => 40.0,
            Move::GaussianJump => 200.0,
            _ => 7.0,
        };
        let costs: Vec<f64> = schedule.moves.iter().map(guess).collect();
        schedule.set_shares(&vec![1.0; costs.len()], &costs);
        Ok(schedule)
    }

    pub(super) fn is_adaptive(&self) -> bool {
        !self.probabilities.is_empty()
    }

    /// Gives each move a share of the work in proportion to `shares`, from the cost of one of each.
    pub(super) fn set_shares(&mut self, shares: &[f64], costs: &[f64]) {
        let total: f64 = shares.iter().sum();
        let counts: Vec<f64> =
            shares.iter().zip(costs).map(|(share, cost)| WORK_PER_DRAW * share / total / cost).collect();
        let count: f64 = counts.iter().sum();
        self.probabilities = counts.iter().map(|visits| visits / count).collect();
        self.moves_per_draw = count.ceil() as usize;
    }

    pub(super) fn pick(&self, step: usize, random: &mut Random) -> Move {
        self.moves
            [if self.is_adaptive() { categorical(self.probabilities.iter().copied(), random) } else { step }]
    }
}
