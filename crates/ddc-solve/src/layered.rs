//! The whole solution of a non-separable model in which no state can recur, with one evaluation of each Emax.
//!
//! Other models find their values layer by layer and then evaluate all tiles again, which costs them no more than moving the results would.

use ddc_core::Shocks;
use ddc_core::engine::{Evaluation, Tile, memo_rows};
use ddc_math::AlignedVec;
use ddc_math::simd::PADDING;
use rayon::prelude::*;

use crate::backward::{Layers, Stage};
use crate::{Error, Solution};

/// The most states in one thread's task.
const BATCH: usize = 512;

/// Some states, evaluated as one tile.
struct Batch<'a> {
    states: &'a [u32],
    values: AlignedVec,
    emax: AlignedVec,
    probabilities: AlignedVec,
    /// A row of errors, and then the slopes of one state after another.
    memo: AlignedVec,
}

impl<'a> Batch<'a> {
    fn new(stage: Stage<'_>, states: &'a [u32], continuation: &[f64]) -> Self {
        let problem = stage.primitives.problem();
        let (choices, width) = (problem.choice_count(), states.len().next_multiple_of(PADDING));
        let [mut values, mut emax, mut probabilities, mut memo] =
            [choices, 1, choices, memo_rows(problem, stage.shocks)]
                .map(|rows| AlignedVec::zeros(rows * width));
        stage.gather(states, continuation, &mut values);
        let tile = Tile::new(&values, width, choices).of(stage.primitives, states, 0);
        stage.shocks.evaluate(
            tile,
            Evaluation { emax: &mut emax, probabilities: &mut probabilities, memo: &mut memo },
        );
        Self { states, values, emax, probabilities, memo }
    }
}

impl Solution {
    /// Solves by the layers.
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
            let batches: Vec<Batch<'_>> =
                states.par_chunks(len).map(|states| Batch::new(stage, states, rows)).collect();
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
