//! The likelihood of counts by option, in tiles that the shocks have evaluated.

use ddc_core::Shocks;
use ddc_core::engine::{Derivatives, Evaluated, TINY};
use ddc_math::simd::{Mask, Vector};
use ddc_math::{AlignedVec, dispatch};

use crate::error::Error;

pub(crate) fn with_counts<'a>(
    tiles: impl Iterator<Item = Evaluated<'a>>,
    counts: &'a [f64],
) -> impl Iterator<Item = (Evaluated<'a>, &'a [f64])> {
    tiles
        .enumerate()
        .map(|(tile, at)| (at, &counts[tile * at.probabilities.len()..][..at.probabilities.len()]))
}

/// Σ n·ln p.
pub fn log_likelihood<'a>(
    tiles: impl Iterator<Item = Evaluated<'a>>,
    counts: &'a [f64],
    shocks: &'a dyn Shocks,
) -> f64 {
    let mut total = 0.0;
    for (at, counts) in with_counts(tiles, counts) {
        let (ordinary, any_tiny) = dispatch!(sum_of_logs(at.probabilities, counts));
        total += ordinary;
        if any_tiny {
            total += tiny_terms(at, counts, shocks).map(|term| term.1).sum::<f64>();
        }
    }
    total
}

/// The same, or an error with the `names` of the state and the choice that make it infinite.
pub(crate) fn finite_log_likelihood<'a>(
    tiles: impl Iterator<Item = Evaluated<'a>> + Clone,
    counts: &'a [f64],
    shocks: &'a dyn Shocks,
    names: impl FnOnce(usize) -> (String, String),
) -> Result<f64, Error> {
    let value = log_likelihood(tiles.clone(), counts, shocks);
    if value.is_finite() {
        return Ok(value);
    }
    let terms = with_counts(tiles, counts).enumerate().flat_map(|(tile, (at, counts))| {
        tiny_terms(at, counts, shocks).map(move |(option, term)| (tile * counts.len() + option, term))
    });
    let (state, choice) = names(terms.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |term| term.0));
    Err(Error::ImpossibleObservation { state, choice })
}

/// Writes ln p by option, with all its digits wherever `observed` has a count.
pub fn write_logs<'a>(
    tiles: impl Iterator<Item = Evaluated<'a>>,
    observed: &'a [f64],
    shocks: &'a dyn Shocks,
    logs: &mut [f64],
) {
    for (tile, (at, counts)) in with_counts(tiles, observed).enumerate() {
        let logs = &mut logs[tile * counts.len()..][..counts.len()];
        logs.copy_from_slice(at.probabilities);
        ddc_math::slice::ln(logs);
        for (option, term) in tiny_terms(at, counts, shocks) {
            logs[option] = term / counts[option];
        }
    }
}

/// The derivatives of Σ n·ln p in the values, and in the shocks' parameters with the values held still.
pub fn differentiate<'a>(
    tiles: impl Iterator<Item = Evaluated<'a>>,
    counts: &'a [f64],
    shocks: &dyn Shocks,
) -> (AlignedVec, Vec<f64>) {
    let (mut in_values, mut in_shocks) =
        (AlignedVec::zeros(counts.len()), vec![0.0; shocks.parameters().len()]);
    let mut scratch = AlignedVec::default();
    for (tile, (at, counts)) in with_counts(tiles, counts).enumerate() {
        let len = in_shocks.len() * at.tile.width();
        scratch.set_len(2 * len);
        let (in_parameters, emax_in_parameters) = scratch.split_at_mut(len);
        let in_values = &mut in_values[tile * counts.len()..][..counts.len()];
        shocks.differentiate(at, counts, Derivatives { in_values, in_parameters, emax_in_parameters });
        let rows = in_parameters.chunks_exact(at.tile.width());
        for (total, row) in in_shocks.iter_mut().zip(rows) {
            *total += ddc_math::slice::sum(row);
        }
    }
    (in_values, in_shocks)
}

/// Adds to each option its probability times the observations of its state.
pub fn add_fitted_counts<'a>(
    tiles: impl Iterator<Item = Evaluated<'a>>,
    counts: &'a [f64],
    fitted: &mut [f64],
) {
    for (tile, (at, counts)) in with_counts(tiles, counts).enumerate() {
        at.add_fitted_counts(counts, 1.0, &mut fitted[tile * counts.len()..]);
    }
}

/// Σ n·ln p without the probabilities below [`TINY`], and whether any of those has a count.
#[inline(always)]
fn sum_of_logs<V: Vector>(zero: V, probabilities: &[f64], counts: &[f64]) -> (f64, bool) {
    let (mut total, mut any_tiny) = (zero, false);
    for at in (0..counts.len()).step_by(V::LANES) {
        let (count, probability) = (zero.load(counts, at), zero.load(probabilities, at));
        let (counted, tiny) = (zero.less(count), probability.less(zero.splat(TINY)));
        if counted.any() {
            any_tiny |= (counted & tiny).any();
            total = count.mul_add(V::select(tiny, zero.splat(1.0), probability).ln(), total);
        }
    }
    (total.sum(), any_tiny)
}

/// The terms that [`sum_of_logs`] left out, each with its place in the tile.
fn tiny_terms<'a>(
    at: Evaluated<'a>,
    counts: &'a [f64],
    shocks: &'a dyn Shocks,
) -> impl Iterator<Item = (usize, f64)> {
    let width = at.tile.width();
    let tiny =
        (0..counts.len()).filter(move |&option| counts[option] > 0.0 && at.probabilities[option] < TINY);
    tiny.map(move |option| {
        (option, counts[option] * shocks.log_probability(at.tile, option % width, option / width))
    })
}
