//! Which move comes next.

use ddc_core::engine::{Random, categorical};

use super::Survey;
use crate::error::cannot_sample;
use crate::space::Space;
use crate::{Algorithm, Error, Move};

/// The moves between two draws cost about this many solver steps, or 25 likelihoods. Recording a
/// draw and its counterfactuals is then a small part of the work.
const WORK_PER_DRAW: f64 = 200.0;
/// With many coordinates a draw takes more, so that it still has several steps along the ridge.
const WORK_PER_COORDINATE: f64 = 35.0;

/// The moves of a chain. Their probabilities never depend on its state, so the mix is exact.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Schedule {
    pub(super) moves: Vec<Move>,
    /// Empty if the moves are made in turn.
    pub(super) probabilities: Vec<f64>,
    pub(super) moves_per_draw: usize,
    work_per_draw: f64,
}

impl Schedule {
    pub(crate) fn new(space: &Space, algorithm: &Algorithm) -> Result<Self, Error> {
        let paths = algorithm.paths;
        ddc_core::Error::check_setting(
            "paths_per_jump",
            paths as f64,
            (1..=1000).contains(&paths),
            "from 1 to 1000",
        )?;
        if paths > 1 && !algorithm.as_printed {
            return Err(cannot_sample("only the paper's algorithm takes a number of paths for each jump"));
        }
        let mixture = space.mixture();
        let varies = mixture.is_some_and(|prior| prior.components.start() < prior.components.end());
        let applies = |kind: &Move| match kind {
            Move::Hamiltonian | Move::Affine | Move::Ridge | Move::ModeJump => space.global_count() > 0,
            Move::GaussianJump | Move::BirthOrDeath | Move::SplitOrMerge | Move::RidgeJump => varies,
            Move::QuietChoice => space.is_symmetric(),
            Move::Redraw | Move::Walk => mixture.is_some(),
            Move::Probabilities => !space.simplexes.is_empty(),
        };
        let mut moves: Vec<Move> = algorithm.moves.iter().copied().filter(applies).collect();
        let needs: [(bool, &[Move], &str); 5] = [
            (
                varies,
                &[Move::GaussianJump, Move::BirthOrDeath, Move::SplitOrMerge, Move::RidgeJump],
                "the number of components",
            ),
            (mixture.is_some(), &[Move::Hamiltonian, Move::Walk, Move::Ridge], "the weights"),
            (
                space.global_count() > 0,
                &[Move::Hamiltonian, Move::Affine, Move::Ridge],
                "the parameters and locations freely",
            ),
            (space.is_symmetric(), &[Move::QuietChoice], "the quiet choices"),
            (!space.simplexes.is_empty(), &[Move::Probabilities], "the simplexes"),
        ];
        if let Some((_, movers, what)) =
            needs.iter().find(|need| need.0 && !need.1.iter().any(|kind| moves.contains(kind)))
        {
            return Err(cannot_sample(format!("the algorithm does not move {what}; add one of {movers:?}")));
        }
        if algorithm.as_printed {
            if let Some(place) = moves.iter().position(|&kind| kind == Move::Hamiltonian) {
                moves.splice(place..=place, vec![Move::Hamiltonian; algorithm.paths]);
            }
            moves.extend(std::iter::repeat_n(Move::Probabilities, space.simplexes.len().saturating_sub(1)));
            return Ok(Self {
                moves_per_draw: moves.len(),
                moves,
                probabilities: Vec::new(),
                work_per_draw: 0.0,
            });
        }
        let mut schedule =
            Self { moves, probabilities: Vec::new(), moves_per_draw: 0, work_per_draw: WORK_PER_DRAW };
        let costs: Vec<f64> = schedule.moves.iter().copied().map(guessed_cost).collect();
        schedule.set_shares(&vec![1.0; costs.len()], &costs);
        Ok(schedule)
    }

    /// Makes later shares suit the best mode of a survey, or no mode.
    pub(super) fn set_draw_length(&mut self, survey: Option<&Survey>) {
        let order = survey.map_or(0, |survey| survey.modes[0].frame.order());
        self.work_per_draw = WORK_PER_DRAW.max(WORK_PER_COORDINATE * order as f64);
    }

    pub(super) fn is_adaptive(&self) -> bool {
        !self.probabilities.is_empty()
    }

    /// Gives each move a share of the work in proportion to `shares`, from the cost of one of each.
    pub(super) fn set_shares(&mut self, shares: &[f64], costs: &[f64]) {
        let total: f64 = shares.iter().sum();
        let counts: Vec<f64> =
            shares.iter().zip(costs).map(|(share, cost)| self.work_per_draw * share / total / cost).collect();
        let count: f64 = counts.iter().sum();
        self.probabilities = counts.iter().map(|visits| visits / count).collect();
        self.moves_per_draw = count.ceil() as usize;
    }

    /// Whether its parts agree, which those from a file need not.
    pub(super) fn is_sound(&self) -> bool {
        if self.probabilities.is_empty() {
            return self.moves_per_draw <= self.moves.len();
        }
        self.probabilities.len() == self.moves.len() && self.moves_per_draw <= 1_000_000
    }

    pub(super) fn pick(&self, step: usize, random: &mut Random) -> Move {
        self.moves
            [if self.is_adaptive() { categorical(self.probabilities.iter().copied(), random) } else { step }]
    }
}

/// The work of a move, before warm-up has measured it.
pub(super) fn guessed_cost(kind: Move) -> f64 {
    match kind {
        Move::Hamiltonian => 40.0,
        Move::GaussianJump => 200.0,
        Move::Ridge => 400.0,
        Move::RidgeJump | Move::QuietChoice | Move::ModeJump => 100.0,
        _ => 7.0,
    }
}
