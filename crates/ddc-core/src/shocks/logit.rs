//! Independent Gumbel shocks.

use ddc_math::dispatch;
use ddc_math::simd::Vector;
use ddc_math::slice::log_sum_exp;

use super::Shocks;
use crate::Error;
use crate::engine::{Derivatives, Evaluated, Evaluation, Random, Tile};

/// Independent Gumbel shocks of mean zero and scale one, as in Rust (1987).
///
/// Emax = ln Σ exp vⱼ, without Euler's constant, and pⱼ = exp(vⱼ − Emax).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Logit;

impl Shocks for Logit {
    fn name(&self) -> &'static str {
        "logit"
    }

    fn boxed(&self) -> Box<dyn Shocks> {
        Box::new(*self)
    }

    fn check(&self, _: usize) -> Result<(), Error> {
        Ok(())
    }

    fn evaluate(&self, tile: Tile<'_>, out: Evaluation<'_>) {
        if tile.choices() == 2 {
            dispatch!(evaluate_binary(tile, out))
        } else {
            dispatch!(evaluate(tile, out))
        }
    }

    fn draw_into(&self, shocks: &mut [f64], random: &mut Random) -> Result<(), Error> {
        shocks.fill_with(|| crate::engine::gumbel(random));
        Ok(())
    }

    fn log_probability(&self, tile: Tile<'_>, lane: usize, choice: usize) -> f64 {
        let own = tile.values()[choice * tile.width() + lane];
        -log_sum_exp(tile.state(lane).map(|value| value - own))
    }

    fn differentiate(&self, at: Evaluated<'_>, counts: &[f64], out: Derivatives<'_>) {
        dispatch!(differentiate(at, counts, out.in_values));
    }
}

/// With two choices one exponential is enough.
#[inline(always)]
fn evaluate_binary<V: Vector>(zero: V, tile: Tile<'_>, out: Evaluation<'_>) {
    let width = tile.width();
    for lane in (0..width).step_by(V::LANES) {
        let (first, second) = (zero.load(tile.values(), lane), zero.load(tile.values(), width + lane));
        let odds = (-(first - second).abs()).exp();
        let likelier = zero.splat(1.0) / (odds + 1.0);
        let (other, second_leads) = (odds * likelier, first.less(second));
        (first.max(second) + (odds + 1.0).ln()).store(out.emax, lane);
        V::select(second_leads, other, likelier).store(out.probabilities, lane);
        V::select(second_leads, likelier, other).store(out.probabilities, width + lane);
    }
}

#[inline(always)]
fn evaluate<V: Vector>(zero: V, tile: Tile<'_>, out: Evaluation<'_>) {
    let (values, width) = (tile.values(), tile.width());
    for lane in (0..width).step_by(V::LANES) {
        let mut best = zero.splat(f64::NEG_INFINITY);
        for choice in 0..tile.choices() {
            best = zero.load(values, choice * width + lane).max(best);
        }
        let mut total = zero;
        for choice in 0..tile.choices() {
            let odds = (zero.load(values, choice * width + lane) - best).exp();
            odds.store(out.probabilities, choice * width + lane);
            total = total + odds;
        }
        (best + total.ln()).store(out.emax, lane);
        let share = zero.splat(1.0) / total;
        for choice in 0..tile.choices() {
            (zero.load(out.probabilities, choice * width + lane) * share)
                .store(out.probabilities, choice * width + lane);
        }
    }
}

#[inline(always)]
fn differentiate<V: Vector>(zero: V, at: Evaluated<'_>, counts: &[f64], in_values: &mut [f64]) {
    let width = at.tile.width();
    for lane in (0..width).step_by(V::LANES) {
        let mut total = zero;
        for choice in 0..at.tile.choices() {
            total = total + zero.load(counts, choice * width + lane);
        }
        for option in (0..at.tile.choices()).map(|choice| choice * width + lane) {
            (zero.load(counts, option) - total * zero.load(at.probabilities, option))
                .store(in_values, option);
        }
        balance(zero, at, lane, in_values);
    }
}

/// Makes the slopes of some states sum to zero. That restores the digits which the slope of a
/// choice loses when its probability rounds to one.
#[inline(always)]
pub(super) fn balance<V: Vector>(zero: V, at: Evaluated<'_>, lane: usize, in_values: &mut [f64]) {
    let (width, mut excess) = (at.tile.width(), zero);
    for choice in 0..at.tile.choices() {
        excess = excess + zero.load(in_values, choice * width + lane);
    }
    for choice in 0..at.tile.choices() {
        (-excess * zero.load(at.probabilities, choice * width + lane))
            .add_to(in_values, choice * width + lane);
    }
}
