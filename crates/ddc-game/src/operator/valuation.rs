//! The values of following given strategies for ever.
//!
//! With M = P·F the chain of a player's views, A⁻¹·y = y + β·F·(I − β·M)⁻¹·P·y. Each group has a chain of its own, but all lone players
//! have that of the states. A small chain is inverted, and a large one is solved by GMRES.

use std::ops::Range;
use std::sync::Arc;

use ddc_math::linalg::{inverse, multiply_many};
use ddc_math::sparse::gmres;

use super::{MOST_STEPS, Play, Primitives, minus, moved};
use crate::Error;
use crate::structure::{Group, Structure};

/// The most views of a chain that is inverted. A product with the inverse is several times as fast as a solve with factors, and a fit needs hundreds.
const MOST_DENSE: usize = 1500;

/// The inverse of I − β·M, row after row, and the views of the consecutive groups that have this chain.
#[derive(Debug)]
struct Block {
    inverse: Arc<Vec<f64>>,
    order: usize,
    views: Range<usize>,
}

#[derive(Debug)]
pub(crate) struct Valuation {
    pub(crate) primitives: Arc<Primitives>,
    pub(crate) play: Arc<Play>,
    /// None if the game is large.
    blocks: Option<Vec<Block>>,
}

pub(super) fn is_small(structure: &Structure) -> bool {
    structure.groups.iter().all(|group| group.views.len() <= MOST_DENSE)
}

/// A group's chain, row after row.
pub(super) fn chain(primitives: &Primitives, play: &Play, group: &Group) -> Vec<f64> {
    let (structure, order) = (&*play.structure, group.views.len());
    let (mut matrix, mut masses) = (vec![0.0; order * order], Vec::new());
    for (number, row) in group.views.clone().zip(matrix.chunks_exact_mut(order)) {
        let view = &structure.views[number];
        masses.clear();
        masses.resize(structure.choices * view.profiles, 0.0);
        for (&probability, masses) in
            play.probabilities_in(number).iter().zip(masses.chunks_exact_mut(view.profiles))
        {
            play.weights_in(view).spread(probability, masses);
        }
        for (mass, &next) in masses.iter().zip(&structure.moves[view.moves..]) {
            for (next, probability) in primitives.row(next as usize) {
                row[next - group.views.start] += mass * probability;
            }
        }
    }
    primitives.move_exogenous(matrix)
}

fn invert(primitives: &Primitives, play: &Play) -> Result<Vec<Block>, Error> {
    let (mut blocks, mut of_lone_players) = (Vec::new(), None);
    for groups in play.structure.groups.chunk_by(|a, b| a.players.len() + b.players.len() == 2) {
        let (order, is_lone) = (groups[0].views.len(), groups[0].players.len() == 1);
        let inverse = match of_lone_players.clone().filter(|_| is_lone) {
            Some(known) => known,
            None => {
                let mut matrix = chain(primitives, play, &groups[0]);
                for entry in &mut matrix {
                    *entry *= -primitives.numbers.discount;
                }
                for diagonal in matrix.iter_mut().step_by(order + 1) {
                    *diagonal += 1.0;
                }
                Arc::new(inverse(&matrix, order)?)
            }
        };
        of_lone_players = of_lone_players.or(is_lone.then(|| inverse.clone()));
        blocks.push(Block {
            inverse,
            order,
            views: groups[0].views.start..groups[groups.len() - 1].views.end,
        });
    }
    Ok(blocks)
}

impl Valuation {
    pub(crate) fn new(primitives: &Arc<Primitives>, play: &Arc<Play>) -> Result<Self, Error> {
        let blocks = is_small(&play.structure).then(|| invert(primitives, play)).transpose()?;
        Ok(Self { primitives: primitives.clone(), play: play.clone(), blocks })
    }

    pub(super) fn is_inverted(&self) -> bool {
        self.blocks.is_some()
    }

    /// β·Fᵀ·`by_option`.
    pub(crate) fn discounted_arrivals(&self, by_option: &[f64]) -> Vec<f64> {
        let arrivals = self.play.arrivals(&self.primitives, by_option);
        arrivals.into_iter().map(|mass| self.primitives.numbers.discount * mass).collect()
    }

    /// Solves with I − β·M, or with its transpose. The tolerance is relative.
    fn solve_chain(
        &self,
        mut by_view: Vec<f64>,
        transposed: bool,
        tolerance: f64,
    ) -> Result<Vec<f64>, Error> {
        let Some(blocks) = &self.blocks else {
            let apply = |x: &[f64]| {
                if transposed {
                    return Ok(minus(x, &self.discounted_arrivals(&self.play.among_choices(x))));
                }
                let mut next = vec![0.0; self.play.values.len()];
                self.play.add_continuation(&self.primitives, x, &mut next);
                Ok(minus(x, &self.play.over_choices(&next)))
            };
            return gmres(apply, &by_view, tolerance, MOST_STEPS);
        };
        for block in blocks {
            multiply_many(&block.inverse, block.order, transposed, &mut by_view[block.views.clone()]);
        }
        Ok(by_view)
    }

    /// By view: the expected discounted sum of an amount in each view.
    pub(crate) fn present_values(&self, by_view: Vec<f64>, tolerance: f64) -> Result<Vec<f64>, Error> {
        self.solve_chain(by_view, false, tolerance)
    }

    /// A⁻¹·`by_option`.
    pub(crate) fn solve(&self, mut by_option: Vec<f64>, tolerance: f64) -> Result<Vec<f64>, Error> {
        let by_view = self.present_values(self.play.over_choices(&by_option), tolerance)?;
        self.play.add_continuation(&self.primitives, &by_view, &mut by_option);
        Ok(by_option)
    }

    /// A⁻ᵀ·`by_option`.
    pub(crate) fn solve_transposed(&self, by_option: &[f64], tolerance: f64) -> Result<Vec<f64>, Error> {
        let by_view = self.solve_chain(self.discounted_arrivals(by_option), true, tolerance)?;
        Ok(moved(by_option, 1.0, &self.play.among_choices(&by_view)))
    }

    /// Ψ: the value of each option if the strategies are followed afterwards.
    pub(crate) fn option_values(&self, tolerance: f64) -> Result<Vec<f64>, Error> {
        Ok(moved(&self.play.values, 1.0, &self.solve(self.play.residual(&self.primitives), tolerance)?))
    }

    /// The value of each view under the strategies, from those `option_values`.
    pub(crate) fn view_values(&self, option_values: &[f64]) -> Vec<f64> {
        moved(
            self.play.choices.emax(),
            1.0,
            &self.play.over_choices(&minus(option_values, &self.play.values)),
        )
    }
}
