//! The whole solution of a model in which no state can recur, with one evaluation of each Emax.
//!
//! A non-separable model is evaluated layer by layer, and the results are moved to their tiles. The memo of another family cannot
//! be moved, so each layer evaluates the tiles in which it lies. That pays unless the layers are small or scattered. The solver then
//! finds the values alone, and evaluates all tiles afterwards.

use std::ops::Range;

use ddc_core::Shocks;
use ddc_core::engine::{Evaluated, Evaluation, Layout, Primitives, Tile, memo_rows};
use ddc_math::AlignedVec;
use ddc_math::simd::PADDING;
use rayon::prelude::*;

use crate::backward::{Layers, Stage};
use crate::{Error, Solution};

/// The most states in one thread's task.
const BATCH: usize = 512;

/// Some states, evaluated as one tile.
#[derive(Debug)]
pub(crate) struct Batch {
    pub(crate) states: Vec<u32>,
    period: usize,
    values: AlignedVec,
    pub(crate) emax: AlignedVec,
    pub(crate) probabilities: AlignedVec,
    /// In a non-separable model: a row of errors, and then the slopes of one state after another.
    memo: AlignedVec,
}

impl Batch {
    pub(crate) fn evaluated<'a>(&'a self, primitives: &'a Primitives) -> Evaluated<'a> {
        let tile = Tile::new(&self.values, self.emax.len(), primitives.problem().choice_count());
        let Self { emax, probabilities, memo, .. } = self;
        Evaluated { tile: tile.of(primitives, &self.states, self.period), emax, probabilities, memo }
    }

    pub(crate) fn new(stage: Stage<'_>, states: &[u32], period: usize, continuation: &[f64]) -> Self {
        let problem = stage.primitives.problem();
        let (choices, width) = (problem.choice_count(), states.len().next_multiple_of(PADDING));
        let [mut values, mut emax, mut probabilities, mut memo] =
            [choices, 1, choices, memo_rows(problem, stage.shocks)]
                .map(|rows| AlignedVec::zeros(rows * width));
        stage.gather(states, continuation, &mut values);
        let tile = Tile::new(&values, width, choices).of(stage.primitives, states, period);
        stage.shocks.evaluate(
            tile,
            Evaluation { emax: &mut emax, probabilities: &mut probabilities, memo: &mut memo },
        );
        Self { states: states.to_vec(), period, values, emax, probabilities, memo }
    }
}

/// The tiles from the first to the last of some states in rising order.
fn tiles_of(states: &[u32], layout: &Layout) -> Range<usize> {
    states[0] as usize / layout.width()..states[states.len() - 1] as usize / layout.width() + 1
}

impl Layers {
    /// Whether so few tiles lie in several layers that [`Solution::induce_by_tiles`] pays.
    pub(crate) fn follow_tiles(&self, layout: &Layout) -> bool {
        2 * self.of_states().map(|states| tiles_of(states, layout).len()).sum::<usize>() <= 3 * layout.tiles()
    }
}

impl Solution {
    /// Solves a separable model. A tile is complete once its last layer has evaluated it.
    pub(crate) fn induce_by_tiles(&mut self, layers: &Layers, shocks: &dyn Shocks) -> Result<(), Error> {
        let Self {
            primitives,
            relative,
            continuation,
            choice_values,
            emax,
            probabilities,
            memo,
            memo_len,
            report,
            ..
        } = self;
        let (stage, layout) = (Stage { primitives, shocks }, primitives.problem().layout());
        // The states of a vector affect each other's rounding, so no earlier solve may show through.
        continuation.fill(0.0);
        report.work.bellman_steps += 1;
        layers.induce(primitives, relative, continuation, |states, rows, values| {
            let tiles = tiles_of(states, layout);
            let span = |len: usize| tiles.start * len..tiles.end * len;
            let options = span(layout.tile_len());
            stage.write_option_values(options.start, rows, &mut choice_values[options.clone()]);
            let out = Evaluation {
                emax: &mut emax[span(layout.width())],
                probabilities: &mut probabilities[options.clone()],
                memo: &mut memo[span(*memo_len)],
            };
            stage.evaluate_tiles(tiles.clone(), &choice_values[options], out);
            for &state in states {
                values[state as usize] = emax[state as usize];
            }
            Ok(())
        })
    }

    /// Solves a non-separable model.
    pub(crate) fn induce_whole(&mut self, layers: &Layers, shocks: &dyn Shocks) -> Result<(), Error> {
        let Self {
            primitives,
            relative,
            continuation,
            choice_values,
            emax,
            probabilities,
            memo,
            memo_len,
            report,
            ..
        } = self;
        let (stage, layout) = (Stage { primitives, shocks }, primitives.problem().layout());
        let (width, slopes) = (layout.width(), *memo_len / layout.width() - 1);
        for state in layout.states()..layout.state_len() {
            probabilities[layout.option(state, 0)] = 1.0;
            for choice in 1..layout.choices() {
                choice_values[layout.option(state, choice)] = f64::NEG_INFINITY;
            }
        }
        report.work.bellman_steps += 1;
        layers.induce(primitives, relative, continuation, |states, rows, values| {
            let len = states.len().div_ceil(states.len().div_ceil(BATCH));
            let batches: Vec<Batch> =
                states.par_chunks(len).map(|states| Batch::new(stage, states, 0, rows)).collect();
            for batch in batches {
                let lanes = batch.emax.len();
                for (lane, state) in batch.states.iter().map(|&state| state as usize).enumerate() {
                    (values[state], emax[state]) = (batch.emax[lane], batch.emax[lane]);
                    let first = layout.option(state, 0);
                    for choice in 0..layout.choices() {
                        choice_values[first + choice * width] = batch.values[choice * lanes + lane];
                        probabilities[first + choice * width] = batch.probabilities[choice * lanes + lane];
                    }
                    let (memo, place) = (&mut memo[state / width * *memo_len..], state % width);
                    memo[place] = batch.memo[lane];
                    memo[width + place * slopes..][..slopes]
                        .copy_from_slice(&batch.memo[lanes + lane * slopes..][..slopes]);
                }
            }
            Ok(())
        })
    }
}
