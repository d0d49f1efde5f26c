//! The score of each state and choice, and the information matrices built from them.

use ddc_core::Shocks;
use ddc_core::engine::{Derivatives, Evaluated, TINY};
use ddc_math::linalg::weighted_products;
use ddc_math::simd::Vector;
use ddc_math::slice::{add_scaled, max_abs};
use ddc_math::{AlignedVec, dispatch};
use ndarray::Array2;

use super::tiles;

/// A score that is this small a part of the change in the values is only their rounding.
const ROUNDING: f64 = 1e-11;
/// With more choices than this, scores come [from symmetry](by_symmetry).
const MANY_CHOICES: usize = 16;
/// That divides by the probability, so it is not used for a smaller one.
const LEAST_PROBABILITY: f64 = 1e-9;

/// The derivatives of each outcome's log probability along some directions.
#[derive(Debug, Default)]
pub struct Scores {
    /// For one direction after another, by outcome.
    scores: AlignedVec,
    /// By outcome: the number of observations of the state times the choice probability.
    expected_counts: AlignedVec,
    scratch: AlignedVec,
}

impl Scores {
    /// Room for so many directions and outcomes, to be filled.
    pub(crate) fn start(
        &mut self,
        directions: usize,
        outcomes: usize,
    ) -> std::slice::ChunksExactMut<'_, f64> {
        self.expected_counts.set_len(outcomes);
        self.scores.set_len(directions * outcomes);
        self.scores.chunks_exact_mut(outcomes)
    }

    /// Turns changes in the choice values, written after [`start`](Self::start), into scores. Each
    /// direction ends with an entry for every parameter of the shocks.
    pub(crate) fn of_value_changes<'a>(
        &mut self,
        tiles: impl Iterator<Item = Evaluated<'a>> + Clone,
        counts: &'a [f64],
        shocks: &dyn Shocks,
        directions: &[Vec<f64>],
    ) {
        let sizes: Vec<f64> = self.by_direction().map(max_abs).collect();
        self.expected_counts.fill(0.0);
        tiles::add_fitted_counts(tiles.clone(), counts, &mut self.expected_counts);
        for (tile, (at, counts)) in tiles::with_counts(tiles, counts).enumerate() {
            self.of_tile(tile * counts.len(), at, counts, shocks, directions);
        }
        for (scores, size) in self.scores.chunks_exact_mut(counts.len()).zip(sizes) {
            if max_abs(scores) <= ROUNDING * size {
                scores.fill(0.0);
            }
        }
    }

    /// The derivatives of one choice's log probability are those of a likelihood with a count of 1
    /// for that choice alone.
    fn of_tile(
        &mut self,
        start: usize,
        at: Evaluated<'_>,
        counts: &[f64],
        shocks: &dyn Shocks,
        directions: &[Vec<f64>],
    ) {
        let (len, width, tile_len) = (self.expected_counts.len(), at.tile.width(), counts.len());
        let of_shocks = shocks.parameters().len();
        self.scratch.set_len((2 + directions.len()) * tile_len + 2 * of_shocks * width);
        let (ones, rest) = self.scratch.split_at_mut(tile_len);
        let (in_values, rest) = rest.split_at_mut(tile_len);
        let (value_changes, rest) = rest.split_at_mut(directions.len() * tile_len);
        let (in_parameters, emax_in_parameters) = rest.split_at_mut(of_shocks * width);

        for (copy, scores) in value_changes.chunks_exact_mut(tile_len).zip(self.scores.chunks_exact_mut(len))
        {
            let scores = &mut scores[start..][..tile_len];
            copy.copy_from_slice(scores);
            scores.fill(0.0);
        }
        let is_symmetric = at.tile.choices() > MANY_CHOICES && shocks.integration_error(at) == 0.0;
        if is_symmetric {
            for (changes, scores) in
                value_changes.chunks_exact(tile_len).zip(self.scores.chunks_exact_mut(len))
            {
                let in_values = &mut scores[start..][..tile_len];
                by_symmetry(
                    at,
                    shocks,
                    changes,
                    ones,
                    Derivatives { in_values, in_parameters, emax_in_parameters },
                );
            }
        }
        let moves_shocks =
            directions.iter().any(|direction| max_abs(&direction[direction.len() - of_shocks..]) > 0.0);
        for choice in 0..at.tile.choices() {
            let (row, first) = (choice * width..(choice + 1) * width, start + choice * width);
            let (counts, expected) = (&counts[row.clone()], &self.expected_counts[first..][..width]);
            let is_wanted = |lane: usize| (counts[lane] > 0.0) | (expected[lane] >= TINY);
            let is_done = is_symmetric
                && (0..width)
                    .all(|lane| !is_wanted(lane) || at.probabilities[row.start + lane] >= LEAST_PROBABILITY);
            if is_done && !moves_shocks {
                continue;
            }
            ones.fill(0.0);
            for (lane, one) in ones[row].iter_mut().enumerate() {
                *one = f64::from(is_wanted(lane));
            }
            shocks.differentiate(at, ones, Derivatives { in_values, in_parameters, emax_in_parameters });
            let each = directions
                .iter()
                .zip(value_changes.chunks_exact(tile_len))
                .zip(self.scores.chunks_exact_mut(len));
            for ((direction, changes), scores) in each {
                let scores = &mut scores[first..][..width];
                if !is_done {
                    scores.fill(0.0);
                    dispatch!(add_products(scores, in_values, changes));
                }
                add_combination(scores, &direction[direction.len() - of_shocks..], in_parameters);
            }
        }
    }

    /// Takes what was written after [`start`](Self::start) as the scores, with these weights in the information.
    pub(crate) fn expect(&mut self, counts: &[f64]) {
        self.expected_counts.copy_from_slice(counts);
    }

    /// The scores along one direction, and the expected counts.
    pub(crate) fn along_mut(&mut self, direction: usize) -> (&mut [f64], &[f64]) {
        let len = self.expected_counts.len();
        (&mut self.scores[direction * len..][..len], &self.expected_counts)
    }

    /// The scores along each direction, by outcome.
    pub(crate) fn by_direction(&self) -> std::slice::ChunksExact<'_, f64> {
        self.scores.chunks_exact(self.expected_counts.len().max(1))
    }

    /// Fisher's information, given the observed states.
    pub(crate) fn information(&self) -> Array2<f64> {
        self.outer_product(&self.expected_counts)
    }

    /// Σ weight·score·scoreᵀ over the options.
    pub(crate) fn outer_product(&self, weights: &[f64]) -> Array2<f64> {
        weighted_products(&self.scores, weights)
    }
}

/// Writes the scores of all choices along a change d in their values, for the cost of one. The probabilities are the gradient of the Emax,
/// so ∂pⱼ/∂vₖ = ∂pₖ/∂vⱼ, and dpⱼ is the derivative in vⱼ of Σₖ pₖ·dₖ·ln pₖ with the weights held.
fn by_symmetry(
    at: Evaluated<'_>,
    shocks: &dyn Shocks,
    changes: &[f64],
    weights: &mut [f64],
    out: Derivatives<'_>,
) {
    let width = at.tile.width();
    // A shift leaves the scores as they are, and no weight negative.
    let mut least = vec![f64::INFINITY; width];
    for (changes, probabilities) in changes.chunks_exact(width).zip(at.probabilities.chunks_exact(width)) {
        for ((least, &change), &probability) in least.iter_mut().zip(changes).zip(probabilities) {
            *least = least.min(if probability >= TINY { change } else { f64::INFINITY });
        }
    }
    let rows = weights
        .chunks_exact_mut(width)
        .zip(changes.chunks_exact(width))
        .zip(at.probabilities.chunks_exact(width));
    for ((weights, changes), probabilities) in rows {
        for ((weight, least), (change, &probability)) in
            weights.iter_mut().zip(&least).zip(changes.iter().zip(probabilities))
        {
            *weight = if probability >= TINY { probability * (change - least) } else { 0.0 };
        }
    }
    let Derivatives { in_values, in_parameters, emax_in_parameters } = out;
    shocks.differentiate(at, weights, Derivatives { in_values, in_parameters, emax_in_parameters });
    for (score, &probability) in in_values.iter_mut().zip(at.probabilities) {
        *score = if probability >= LEAST_PROBABILITY { *score / probability } else { 0.0 };
    }
}

/// Adds Σᵢ weightᵢ·rowᵢ to `total`.
pub(super) fn add_combination(total: &mut [f64], weights: &[f64], rows: &[f64]) {
    for (&weight, row) in weights.iter().zip(rows.chunks_exact(total.len())).filter(|pair| *pair.0 != 0.0) {
        add_scaled(total, weight, row);
    }
}

/// Adds to each lane of `total` the products of two tiles' rows.
#[inline(always)]
fn add_products<V: Vector>(zero: V, total: &mut [f64], first: &[f64], second: &[f64]) {
    let width = total.len();
    for lane in (0..width).step_by(V::LANES) {
        let mut sum = zero.load(total, lane);
        for option in (lane..first.len()).step_by(width) {
            sum = sum + zero.load(first, option) * zero.load(second, option);
        }
        sum.store(total, lane);
    }
}
