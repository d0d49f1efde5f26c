//! A model with exogenous parts, seen without them.

use std::sync::Arc;

use ddc_math::AlignedVec;
use rustc_hash::FxHashMap;

use super::{Layout, Transitions};
use crate::arrays::{Formulas, Names};
use crate::exogenous::Ranges;
use crate::formula::{Atoms, LinearMap};
use crate::{Parameters, Problem};

/// A problem whose states are the blocks of another. An option can lead wherever it can from some state of its block. It has the graph
/// alone: its utilities, probabilities and discount mean nothing.
#[derive(Debug)]
pub struct Skeleton {
    /// That problem.
    pub problem: Problem,
    /// For each of its rows but the empty one, an option that has it.
    users: Vec<User>,
}

#[derive(Clone, Copy, Debug)]
struct User {
    block: usize,
    choice: usize,
}

impl User {
    /// The row of each state of the block in the whole problem, if the choice is available there.
    fn rows(self, whole: &Problem) -> impl Iterator<Item = Option<u32>> {
        let (len, rows) = (whole.transitions().block_len(), whole.transitions().row_of_option());
        (self.block * len..(self.block + 1) * len).map(move |state| {
            whole.is_available(state, self.choice).then(|| rows[whole.layout().option(state, self.choice)])
        })
    }
}

struct Numbers;

impl Names for Numbers {
    fn state(&self, state: usize) -> String {
        format!("block {state}")
    }

    fn choice(&self, choice: usize) -> String {
        format!("number {choice}")
    }

    fn initial_states(&self) -> &[u32] {
        &[0]
    }

    fn fingerprint(&self) -> u64 {
        0
    }
}

impl Skeleton {
    /// That of a problem, which is made once.
    pub fn of(whole: &Problem) -> Arc<Self> {
        whole.analysis(|| Self::new(whole))
    }

    fn new(whole: &Problem) -> Self {
        let (transitions, block_len) = (whole.transitions(), whole.transitions().block_len());
        let layout = Layout::new(whole.state_count() / block_len, whole.choice_count(), 1);
        let (mut offsets, mut row_of_option) =
            (AlignedVec::zeros(layout.option_len()), vec![0; layout.option_len()]);
        let (mut starts, mut next_states, mut users) = (vec![0, 0], Vec::new(), Vec::new());
        let mut known: FxHashMap<Vec<Option<u32>>, u32> = FxHashMap::default();
        for block in 0..layout.states() {
            for choice in 0..layout.choices() {
                let (user, option) = (User { block, choice }, layout.option(block, choice));
                let rows: Vec<Option<u32>> = user.rows(whole).collect();
                offsets[option] = if rows.iter().any(Option::is_some) { 0.0 } else { f64::NEG_INFINITY };
                if rows.iter().flatten().all(|&row| row == 0) {
                    continue;
                }
                row_of_option[option] = *known.entry(rows).or_insert_with_key(|rows| {
                    let states =
                        rows.iter().flatten().flat_map(|&row| transitions.next_states_of(row as usize));
                    let mut blocks: Vec<u32> = states.map(|state| state / block_len as u32).collect();
                    blocks.sort_unstable();
                    blocks.dedup();
                    next_states.extend(blocks);
                    starts.push(next_states.len() as u32);
                    users.push(user);
                    users.len() as u32
                });
            }
        }
        let formulas = Formulas {
            atoms: Atoms::new(0),
            utilities: LinearMap::constant(offsets),
            payoffs: None,
            persistent: None,
            probabilities: LinearMap::default(),
            transitions: Transitions::new(row_of_option, starts, next_states, Vec::new()),
            discount: LinearMap::default(),
            bias: None,
            hidden: None,
            ranges: Ranges::default(),
        };
        Self {
            problem: Problem::new(Arc::new(Numbers), Parameters::new(), whole.horizon(), layout, formulas),
            users,
        }
    }

    /// For each of its entries, the mean of the whole problem's `probabilities` over a block whose states have these positive `weights`.
    pub fn mean_probabilities(&self, whole: &Problem, probabilities: &[f64], weights: &[f64]) -> Vec<f64> {
        let (coarse, fine) = (self.problem.transitions(), whole.transitions());
        let mut means = vec![0.0; coarse.entry_count()];
        for (row, user) in (1..).zip(&self.users) {
            let (blocks, means, mut total) =
                (coarse.next_states_of(row), &mut means[coarse.entries(row)], 0.0);
            for (row, weight) in user.rows(whole).zip(weights) {
                let Some(row) = row else { continue };
                total += weight;
                for entry in fine.entries(row as usize) {
                    let place = match blocks {
                        [_] => 0,
                        _ => blocks.partition_point(|&block| {
                            block < fine.next_states()[entry] / weights.len() as u32
                        }),
                    };
                    means[place] += weight * probabilities[entry];
                }
            }
            for mean in means {
                *mean /= total;
            }
        }
        means
    }
}
