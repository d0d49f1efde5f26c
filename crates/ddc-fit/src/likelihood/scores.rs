//! The score of each state and choice, and the information matrices built from them.

use ddc_core::Shocks;
use ddc_core::engine::{Derivatives, TINY};
use ddc_math::AlignedVec;
use ddc_math::slice::{add_scaled, dot, max_abs};
use ddc_solve::Tangent;
use ndarray::Array2;

use super::{Likelihood, tiles_with_counts};
use crate::Error;

/// A score that is this small a part of the change in the values is only their rounding.
const ROUNDING: f64 = 1e-11;

/// The derivatives of ln p(j | x) along some directions, in the states that were observed.
#[derive(Debug)]
pub(crate) struct Scores {
    tangent: Tangent,
    /// For one direction after another, by option.
    scores: AlignedVec,
    /// By option: the number of observations of the state times the choice probability.
    expected_counts: AlignedVec,
    scratch: AlignedVec,
}

impl Scores {
    pub(crate) fn new(likelihood: &Likelihood) -> Self {
        Self {
            tangent: Tangent::new(&likelihood.solver),
            scores: AlignedVec::default(),
            expected_counts: AlignedVec::zeros(likelihood.counts.by_option().len()),
            scratch: AlignedVec::default(),
        }
    }

    /// Computes them at the likelihood's last value. Each row of `directions` has an entry for
    /// every parameter of the model, and then for every parameter of the shocks.
    pub(crate) fn update(
        &mut self,
        likelihood: &mut Likelihood,
        shocks: &dyn Shocks,
        directions: &[Vec<f64>],
    ) -> Result<(), Error> {
        let (len, parameters) = (self.expected_counts.len(), likelihood.in_theta.len());
        let width = likelihood.solver.problem().layout().width();
        self.scores.set_len(directions.len() * len);
        let moves_shocks = |direction: &[f64]| direction[parameters..].iter().any(|&change| change != 0.0);
        if directions.iter().any(|direction| moves_shocks(direction)) {
            likelihood.differentiate(shocks)?;
        }
        let mut sizes = Vec::with_capacity(directions.len());
        for (direction, scores) in directions.iter().zip(self.scores.chunks_exact_mut(len)) {
            let (in_theta, in_shocks) = direction.split_at(parameters);
            let emax_change = moves_shocks(direction).then(|| {
                let mut change = vec![0.0; likelihood.adjoint.in_emax().len()];
                let tiles = likelihood.emax_in_shocks.chunks_exact(in_shocks.len() * width);
                change
                    .chunks_exact_mut(width)
                    .zip(tiles)
                    .for_each(|(change, rows)| add_combination(change, in_shocks, rows));
                change
            });
            scores.copy_from_slice(self.tangent.solve(
                &mut likelihood.solver,
                in_theta,
                emax_change.as_deref(),
            )?);
            sizes.push(max_abs(scores));
        }
        self.turn_value_changes_into_scores(likelihood, shocks, directions)?;
        for (scores, size) in self.scores.chunks_exact_mut(len).zip(sizes) {
            if max_abs(scores) <= ROUNDING * size {
                scores.fill(0.0);
            }
        }
        Ok(())
    }

    /// The derivatives of one choice's log probability are those of a likelihood with a count of 1
    /// for that choice alone.
    fn turn_value_changes_into_scores(
        &mut self,
        likelihood: &Likelihood,
        shocks: &dyn Shocks,
        directions: &[Vec<f64>],
    ) -> Result<(), Error> {
        let solution = likelihood.solver.solution()?;
        let (width, choices) = (solution.problem().layout().width(), solution.problem().choice_count());
        let (len, tile_len, shock_len) =
            (self.expected_counts.len(), width * choices, width * shocks.parameters().len());
        self.expected_counts.fill(0.0);
        solution.add_fitted_counts(&likelihood.counts, 1.0, &mut self.expected_counts);
        self.scratch.set_len((2 + directions.len()) * tile_len + 2 * shock_len);
        let (ones, rest) = self.scratch.split_at_mut(tile_len);
        let (in_values, rest) = rest.split_at_mut(tile_len);
        let (value_changes, rest) = rest.split_at_mut(directions.len() * tile_len);
        let (in_parameters, emax_in_parameters) = rest.split_at_mut(shock_len);

        for (tile, (at, counts)) in tiles_with_counts(solution, &likelihood.counts).enumerate() {
            for (copy, scores) in
                value_changes.chunks_exact_mut(tile_len).zip(self.scores.chunks_exact_mut(len))
            {
                let scores = &mut scores[tile * tile_len..][..tile_len];
                copy.copy_from_slice(scores);
                scores.fill(0.0);
            }
            for choice in 0..choices {
                let (row, first) = (choice * width..(choice + 1) * width, tile * tile_len + choice * width);
                let (counts, expected) = (&counts[row.clone()], &self.expected_counts[first..][..width]);
                ones.fill(0.0);
                for (lane, one) in ones[row].iter_mut().enumerate() {
                    *one = f64::from((counts[lane] > 0.0) | (expected[lane] >= TINY));
                }
                shocks.differentiate(at, ones, Derivatives { in_values, in_parameters, emax_in_parameters });
                let each = directions
                    .iter()
                    .zip(value_changes.chunks_exact(tile_len))
                    .zip(self.scores.chunks_exact_mut(len));
                for ((direction, changes), scores) in each {
                    let scores = &mut scores[first..][..width];
                    for (slopes, changes) in in_values.chunks_exact(width).zip(changes.chunks_exact(width)) {
                        scores
                            .iter_mut()
                            .zip(slopes.iter().zip(changes))
                            .for_each(|(score, (slope, change))| *score += slope * change);
                    }
                    add_combination(scores, &direction[likelihood.in_theta.len()..], in_parameters);
                }
            }
        }
        Ok(())
    }

    /// The scores along each direction, by option.
    pub(crate) fn by_direction(&self) -> std::slice::ChunksExact<'_, f64> {
        self.scores.chunks_exact(self.expected_counts.len())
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

/// Σ weight·score·scoreᵀ, for the scores along one direction after another.
pub(crate) fn weighted_products(scores: &[f64], weights: &[f64]) -> Array2<f64> {
    let rows = scores.chunks_exact(weights.len());
    let (mut product, mut weighted) =
        (Array2::zeros((rows.len(), rows.len())), AlignedVec::zeros(weights.len()));
    for (i, first) in rows.clone().enumerate() {
        weighted
            .iter_mut()
            .zip(first.iter().zip(weights))
            .for_each(|(to, (score, weight))| *to = score * weight);
        for (j, second) in rows.clone().enumerate().take(i + 1) {
            product[[i, j]] = dot(&weighted, second);
            product[[j, i]] = product[[i, j]];
        }
    }
    product
}

/// Adds Σᵢ weightᵢ·rowᵢ to `total`.
fn add_combination(total: &mut [f64], weights: &[f64], rows: &[f64]) {
    for (&weight, row) in weights.iter().zip(rows.chunks_exact(total.len())).filter(|pair| *pair.0 != 0.0) {
        add_scaled(total, weight, row);
    }
}
