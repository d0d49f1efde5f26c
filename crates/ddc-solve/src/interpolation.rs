//! The regression of Keane and Wolpin (1994) for the Emax.

use ddc_math::linalg::{Cholesky, add_outer_products};
use ddc_math::slice::{add_scaled, dot};
use ndarray::Array2;

use crate::Error;
use crate::backward::Stage;

/// Writes a state's regressors, and returns the best expected value of its choices. The regressors are
/// a constant, and for each choice its shortfall from that, the root of it, and whether it is unavailable.
fn regressors(stage: Stage<'_>, state: usize, continuation: &[f64], regressors: &mut [f64]) -> f64 {
    let (payoffs, mut best) = (stage.primitives.payoffs_of(state), f64::NEG_INFINITY);
    let of_choices = regressors[1..].as_chunks_mut::<3>().0;
    for (choice, (own, value)) in
        of_choices.iter_mut().zip(stage.choice_values(state, continuation)).enumerate()
    {
        own[0] = value + payoffs.map_or(0.0, |payoffs| payoffs.mean(choice));
        best = best.max(own[0]);
    }
    for own in of_choices {
        *own =
            if own[0].is_finite() { [best - own[0], (best - own[0]).sqrt(), 0.0] } else { [0.0, 0.0, 1.0] };
    }
    regressors[0] = 1.0;
    best
}

/// Predicts the values of `states` from those of a `sample` of them, which stay. It returns the
/// standard deviation of the residuals.
pub(crate) fn interpolate(
    stage: Stage<'_>,
    states: &[u32],
    sample: &[u32],
    continuation: &[f64],
    values: &mut [f64],
) -> Result<f64, Error> {
    let order = 1 + 3 * stage.primitives.problem().choice_count();
    let (mut rows, mut coefficients, mut products) =
        (vec![0.0; order * sample.len()], vec![0.0; order], vec![0.0; order * order]);
    let exact: Vec<f64> = sample.iter().map(|&state| values[state as usize]).collect();
    let mut excesses = Vec::new();
    for ((&state, row), value) in sample.iter().zip(rows.chunks_exact_mut(order)).zip(&exact) {
        let excess = value - regressors(stage, state as usize, continuation, row);
        if !excess.is_finite() {
            return Err(Error::ValueNotFinite {
                state: stage.primitives.problem().state_name(state as usize),
            });
        }
        add_scaled(&mut coefficients, excess, row);
        excesses.push(excess);
    }
    add_outer_products(&mut products, &rows, order);
    // A regressor is zero throughout if its choice is always the best, or always available.
    (0..order)
        .for_each(|i| products[i * (order + 1)] = (products[i * (order + 1)] * (1.0 + 1e-10)).max(1e-100));
    Cholesky::new(Array2::from_shape_fn((order, order), |(i, j)| products[i * order + j]).view())?
        .solve(&mut coefficients);

    // With shocks of mean zero the Emax is at least the best expected value.
    let (least, mut row) = (excesses.iter().copied().fold(0.0, f64::min), vec![0.0; order]);
    for &state in states {
        values[state as usize] =
            regressors(stage, state as usize, continuation, &mut row) + dot(&row, &coefficients).max(least);
    }
    sample.iter().zip(exact).for_each(|(&state, value)| values[state as usize] = value);
    let squares: f64 = rows
        .chunks_exact(order)
        .zip(excesses)
        .map(|(row, excess)| (excess - dot(row, &coefficients)).powi(2))
        .sum();
    Ok((squares / (sample.len() - order) as f64).sqrt())
}
