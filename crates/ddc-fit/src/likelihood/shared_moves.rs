//! Whether people's moves look like copies of each other.
//!
//! If people move independently, the scores s of one period's moves are uncorrelated. Then Σ_periods (Σ s)² is about Σ s², and their ratio is
//! a mean of χ² variables. If groups of n people share a path, the ratio is about n: the factor by which the variances are too small.

use std::collections::BTreeMap;

use ddc_core::engine::{Models, Moves};
use ddc_core::{Panel, Parameters, TransitionCounts};
use ddc_math::special::chi_square_quantile;

use super::dynamics::Dynamics;
use crate::error::Error;
use crate::warning::Warning;

/// At most so many parameters are looked at, evenly spaced.
const MOST_PARAMETERS: usize = 16;
/// A smaller ratio does little harm, and may come from any small fault of the model.
const LEAST_RATIO: f64 = 1.7;
/// The chance of a false alarm, for each parameter.
const LEVEL: f64 = 1e-6;

/// One move's score, and where it happened.
struct Score {
    cluster: usize,
    period: i64,
    value: f64,
}

/// The ratio within cells, if it is too large to be chance.
fn ratio(scores: &[Score], by_cluster: bool) -> Option<f64> {
    let mean = scores.iter().map(|score| score.value).sum::<f64>() / scores.len() as f64;
    let mut cells: BTreeMap<(usize, i64), [f64; 2]> = BTreeMap::new();
    for Score { cluster, period, value } in scores {
        let [sum, squares] = cells.entry((if by_cluster { *cluster } else { 0 }, *period)).or_default();
        *sum += value - mean;
        *squares += (value - mean).powi(2);
    }
    let total = |term: &dyn Fn(&[f64; 2]) -> f64| cells.values().map(term).sum::<f64>();
    let squares = total(&|[_, squares]| *squares);
    let (ratio, freedom) = (
        total(&|[sum, _]| sum * sum) / squares,
        squares * squares / total(&|[_, squares]| squares * squares),
    );
    // Equal scores leave only rounding.
    let varies = squares > 1e-20 * scores.len() as f64 * mean * mean;
    (varies && ratio > LEAST_RATIO && ratio > chi_square_quantile(1.0 - LEVEL, freedom) / freedom)
        .then_some(ratio)
}

/// The warning that a panel's people share moves which are counted for each of them, at these parameters. Where the types' transitions differ, it looks
/// only at the exogenous parts.
///
/// # Errors
/// If the model is invalid there.
pub fn shared_moves(
    models: &Models,
    panel: &Panel,
    parameters: &Parameters,
) -> Result<Option<Warning>, Error> {
    let (problem, values) = (models.first(), parameters.values());
    let is_of_all = |position: usize| models.positions.iter().all(|positions| positions.contains(&position));
    let moving = parameters
        .coordinates(&values, |position| is_of_all(position) && models.roles[position].in_transitions())?;
    let spacing = moving.entries().len().div_ceil(MOST_PARAMETERS);
    if spacing == 0 {
        return Ok(None);
    }
    let (moves, mut dynamics) =
        (Moves::new(panel, problem)?, Dynamics::new(problem, TransitionCounts::none(problem)));
    dynamics.primitives.update(&models.theta(0, &values))?;
    let of_parts = problem.transitions().next_states().len()..problem.transitions().entry_count();
    let (are_common, mut names, mut inflation) = (models.have_same_transitions(), Vec::new(), 0.0f64);
    for (position, direction) in moving.entries().zip(moving.directions().outer_iter()).step_by(spacing) {
        dynamics.update_scores(&[direction.to_vec()]);
        let mut scores = Vec::new();
        for (number, person) in panel.people().enumerate() {
            for (row, observation) in (person.first..).zip(person.observations) {
                let mut value = [0.0];
                dynamics.add_scores(
                    moves
                        .events(row..row + 1)
                        .filter(|event| are_common || event.is_some_and(|event| of_parts.contains(&event))),
                    &mut value,
                );
                let cluster = panel.clusters().map_or(0, |clusters| clusters.by_person()[number]);
                scores.extend((value[0] != 0.0).then_some(Score {
                    cluster,
                    period: observation.period(),
                    value: value[0],
                }));
            }
        }
        if let Some(ratio) =
            panel.clusters().and_then(|_| ratio(&scores, true)).or_else(|| ratio(&scores, false))
        {
            names.push(parameters[position].name().to_owned());
            inflation = inflation.max(ratio);
        }
    }
    Ok((!names.is_empty()).then_some(Warning::SharedMoves { parameters: names, inflation }))
}
