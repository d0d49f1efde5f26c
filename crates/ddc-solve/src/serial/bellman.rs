//! One period of the Bellman operator, at any points of the persistent shocks.

use ddc_core::Shocks;
use ddc_core::engine::{Evaluation, Primitives, Tile};
use ddc_math::simd::Vector;
use ddc_math::{AlignedVec, dispatch};

use super::{Grid, Support, persistent};
use crate::parts::Parts;

/// The means of next period's values, and what makes this period's from them.
#[derive(Clone, Debug, Default)]
pub(super) struct Bellman {
    width: usize,
    /// By pattern of resets, and then a spare: the mean value of each next state whose exogenous parts have yet to move, given each present point.
    pub(super) ahead: Vec<AlignedVec>,
    /// By shock: what its loading multiplies at each point.
    effects: AlignedVec,
    tile: AlignedVec,
    memo: AlignedVec,
    scratch: AlignedVec,
}

impl Bellman {
    /// Takes the points of `support`, and a future of zero.
    pub(super) fn start(&mut self, primitives: &Primitives, support: &Support) {
        let (own, width) = (persistent(primitives), support.width());
        self.width = width;
        self.ahead.resize_with(own.patterns().len() + 1, AlignedVec::default);
        for means in &mut self.ahead {
            means.set_len(primitives.problem().state_count() * width);
            means.fill(0.0);
        }
        self.effects.set_len(support.points.len());
        for (at, (effect, &point)) in self.effects.iter_mut().zip(&support.points).enumerate() {
            *effect = own.law(at / width).effect(point);
        }
    }

    /// Takes the future from values on the grid.
    pub(super) fn look_ahead(&mut self, primitives: &Primitives, grid: &Grid, values: &[f64]) {
        let (patterns, spare) = (persistent(primitives).patterns(), self.ahead.len() - 1);
        let (ahead, means) = self.ahead.split_at_mut(spare);
        Parts::on_rows(primitives, self.width)
            .with_means(values, |moved| grid.expect(moved, &mut means[0], &mut self.scratch));
        for pattern in (0..spare).filter(|&pattern| patterns[pattern] != 0) {
            grid.read_after_reset(pattern, &means[0], &mut ahead[pattern]);
        }
        patterns.iter().position(|&pattern| pattern == 0).inspect(|&plain| self.ahead.swap(plain, spare));
    }

    /// Writes the Emax, and the choice probabilities. If those have room for one state only, they are scratch.
    pub(super) fn apply(
        &mut self,
        primitives: &Primitives,
        shocks: &dyn Shocks,
        emax: &mut [f64],
        probabilities: &mut [f64],
    ) {
        let (width, choices) = (self.width, primitives.problem().choice_count());
        self.tile.set_len(choices * width);
        self.memo.set_len(shocks.memo_rows(choices) * width);
        for (state, emax) in emax.chunks_exact_mut(width).enumerate() {
            dispatch!(choice_values(primitives, state, &self.ahead, &self.effects, &mut self.tile));
            let first = state * choices * width % probabilities.len();
            let out = Evaluation {
                emax,
                probabilities: &mut probabilities[first..][..choices * width],
                memo: &mut self.memo,
            };
            shocks.evaluate(Tile::new(&self.tile, width, choices), out);
        }
    }

    /// Adds `factor` times the mean future under these choice probabilities.
    pub(super) fn add_future(
        &self,
        primitives: &Primitives,
        probabilities: &[f64],
        factor: f64,
        out: &mut [f64],
    ) {
        dispatch!(add_future(primitives, &self.ahead, probabilities, factor, self.width, out));
    }
}

/// The next states of an option before the exogenous parts move, with their probabilities.
#[inline(always)]
pub(super) fn moves(primitives: &Primitives, row: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
    let transitions = primitives.problem().transitions();
    let pairs =
        transitions.next_states_of(row).iter().zip(&primitives.probabilities()[transitions.entries(row)]);
    pairs.map(|(&next, &probability)| (next as usize, probability))
}

#[inline(always)]
fn future<V: Vector>(
    zero: V,
    moves: impl Iterator<Item = (usize, f64)>,
    means: &[f64],
    width: usize,
    at: usize,
) -> V {
    let mut total = zero;
    for (next, probability) in moves {
        total = zero.load(means, next * width + at).mul_add(zero.splat(probability), total);
    }
    total
}

#[inline(always)]
fn choice_values<V: Vector>(
    zero: V,
    primitives: &Primitives,
    state: usize,
    ahead: &[AlignedVec],
    effects: &[f64],
    tile: &mut [f64],
) {
    let (problem, own) = (primitives.problem(), persistent(primitives));
    let width = effects.len() / own.count();
    for choice in 0..problem.choice_count() {
        let option = problem.layout().option(state, choice);
        let (utility, loadings) = (zero.splat(primitives.utilities()[option]), own.loadings(state, choice));
        let (moves, means) = (
            moves(primitives, problem.transitions().row_of_option()[option] as usize),
            &*ahead[own.pattern(state, choice)],
        );
        for at in (0..width).step_by(V::LANES) {
            let mut value = future(zero, moves.clone(), means, width, at)
                .mul_add(zero.splat(primitives.discount()), utility);
            for (shock, &loading) in loadings.iter().enumerate() {
                value = zero.load(effects, shock * width + at).mul_add(zero.splat(loading), value);
            }
            value.store(tile, choice * width + at);
        }
    }
}

#[inline(always)]
fn add_future<V: Vector>(
    zero: V,
    primitives: &Primitives,
    ahead: &[AlignedVec],
    probabilities: &[f64],
    factor: f64,
    width: usize,
    out: &mut [f64],
) {
    let (problem, own) = (primitives.problem(), persistent(primitives));
    for state in 0..problem.state_count() {
        let out = &mut out[state * width..][..width];
        for choice in 0..problem.choice_count() {
            let row = problem.transitions().row_of_option()[problem.layout().option(state, choice)] as usize;
            let (moves, means) = (moves(primitives, row), &*ahead[own.pattern(state, choice)]);
            let probabilities = &probabilities[(state * problem.choice_count() + choice) * width..][..width];
            for at in (0..width).step_by(V::LANES) {
                (future(zero, moves.clone(), means, width, at) * (zero.load(probabilities, at) * factor))
                    .add_to(out, at);
            }
        }
    }
}
