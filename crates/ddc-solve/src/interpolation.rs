//! The regression of Keane and Wolpin (1994) for the Emax, and its derivatives.
//!
//! Let mⱼ be a choice's expected value, and M the largest. In a sample of one period's states the Emax is computed, and its excess y over M is regressed on
//! x: a constant, and for each choice M − mⱼ, the root of that, and whether it is unavailable. Any other state gets M + x·b. A change in the mⱼ moves the
//! coefficients by (XᵀX)⁻¹·[Xᵀ·(dy − dX·b) + dXᵀ·(y − X·b)].
//!
//! That has cusps and jumps where two choices tie, which trap a search and ruin the scores. So where derivatives are wanted it is smoothed over a width δ, a quarter
//! of y's root mean square: M is δ·ln Σ exp(mⱼ/δ), the root of a shortfall s is √(s + δ) − √δ, a ridge as heavy as one shortfall of δ holds each coefficient, and
//! predictions have no floor. All of that is homogeneous in the values and δ, so a change in δ acts as a change in the values' units.

use ddc_math::linalg::{Cholesky, add_outer_products};
use ddc_math::slice::{add_scaled, dot};
use ndarray::Array2;

use crate::Error;
use crate::backward::Stage;

/// The regressors of one choice.
const OF_CHOICE: usize = 3;
/// δ, over the root mean square of the excesses.
const WIDTH_SHARE: f64 = 0.25;

/// One period's.
#[derive(Clone, Debug)]
pub(crate) struct Regression {
    pub(crate) sample: Vec<u32>,
    coefficients: Vec<f64>,
    factor: Cholesky,
    /// δ, or 0 if nothing is smoothed.
    width: f64,
    /// By state of the sample.
    excesses: Vec<f64>,
    rows: Vec<f64>,
    residuals: Vec<f64>,
    /// By state of the period and choice: the derivative of its prediction in mⱼ. Empty unless derivatives are wanted.
    slopes: Vec<f64>,
    /// By state of the period: its regressors. Likewise.
    regressors: Vec<f64>,
}

/// Writes a state's regressors, given the mean of each distinct payoff, and gives the best expected value. The roots are left to [`finish`].
fn regressors(
    stage: Stage<'_>,
    means: &[f64],
    state: usize,
    continuation: &[f64],
    regressors: &mut [f64],
) -> f64 {
    let (payoffs, mut best) = (stage.primitives.payoffs_of(state), f64::NEG_INFINITY);
    let of_choices = regressors[1..].as_chunks_mut::<OF_CHOICE>().0;
    for (choice, (of_choice, value)) in
        of_choices.iter_mut().zip(stage.choice_values(state, continuation)).enumerate()
    {
        of_choice[0] = value + payoffs.map_or(0.0, |payoffs| payoffs.average_of(choice, means));
        best = best.max(of_choice[0]);
    }
    for of_choice in of_choices {
        *of_choice = if of_choice[0].is_finite() { [best - of_choice[0], 0.0, 0.0] } else { [0.0, 0.0, 1.0] };
    }
    regressors[0] = 1.0;
    best
}

fn by_choice(row: &[f64]) -> &[[f64; OF_CHOICE]] {
    row[1..].as_chunks().0
}

/// A choice's weight in the smooth maximum.
fn weight(&[shortfall, _, is_unavailable]: &[f64; OF_CHOICE], width: f64) -> f64 {
    (1.0 - is_unavailable) * (-shortfall / width).exp()
}

/// Smooths a row's maximum, and takes the roots. It gives the rise in the maximum.
fn finish(row: &mut [f64], width: f64) -> f64 {
    let rise = if width > 0.0 {
        width * by_choice(row).iter().map(|choice| weight(choice, width)).sum::<f64>().ln()
    } else {
        0.0
    };
    for [shortfall, root, is_unavailable] in row[1..].as_chunks_mut::<OF_CHOICE>().0 {
        *shortfall += (1.0 - *is_unavailable) * rise;
        *root = (*shortfall + width).sqrt() - width.sqrt();
    }
    rise
}

/// The derivatives of a choice's first two regressors in its shortfall.
fn in_shortfall(&[shortfall, _, is_unavailable]: &[f64; OF_CHOICE], width: f64) -> [f64; 2] {
    [1.0, 0.5 / (shortfall + width).sqrt()].map(|slope| (1.0 - is_unavailable) * slope)
}

impl Regression {
    /// Predicts the values of `states` from those of a `sample` of them, which stay.
    pub(crate) fn interpolate(
        stage: Stage<'_>,
        means: &[f64],
        [states, sample]: [&[u32]; 2],
        continuation: &[f64],
        values: &mut [f64],
        wants_derivatives: bool,
    ) -> Result<Self, Error> {
        let order = 1 + OF_CHOICE * stage.primitives.problem().choice_count();
        let (mut rows, mut coefficients, mut products) =
            (vec![0.0; order * sample.len()], vec![0.0; order], vec![0.0; order * order]);
        let exact: Vec<f64> = sample.iter().map(|&state| values[state as usize]).collect();
        let mut excesses = Vec::new();
        for ((&state, row), value) in sample.iter().zip(rows.chunks_exact_mut(order)).zip(&exact) {
            let excess = value - regressors(stage, means, state as usize, continuation, row);
            if !excess.is_finite() {
                return Err(Error::ValueNotFinite {
                    state: stage.primitives.problem().state_name(state as usize),
                });
            }
            excesses.push(excess);
        }
        let spread = (dot(&excesses, &excesses) / sample.len() as f64).sqrt();
        let width = if wants_derivatives { (WIDTH_SHARE * spread).max(1e-40) } else { 0.0 };
        for (row, excess) in rows.chunks_exact_mut(order).zip(&mut excesses) {
            *excess -= finish(row, width);
            add_scaled(&mut coefficients, *excess, row);
        }
        add_outer_products(&mut products, &rows, order);
        // A regressor is zero throughout if its choice is always the best, or always available.
        for (at, diagonal) in products.iter_mut().step_by(order + 1).enumerate() {
            *diagonal = (*diagonal * (1.0 + 1e-10) + [0.0, width * width, width][at % OF_CHOICE]).max(1e-100);
        }
        let factor =
            Cholesky::new(Array2::from_shape_fn((order, order), |(i, j)| products[i * order + j]).view())?;
        factor.solve(&mut coefficients);
        let residuals = rows
            .chunks_exact(order)
            .zip(&excesses)
            .map(|(row, excess)| excess - dot(row, &coefficients))
            .collect();
        // With shocks of mean zero the Emax is at least the best expected value.
        let least =
            if wants_derivatives { f64::NEG_INFINITY } else { excesses.iter().copied().fold(0.0, f64::min) };
        let mut regression = Self {
            sample: sample.to_vec(),
            coefficients,
            factor,
            width,
            excesses,
            rows,
            residuals,
            slopes: Vec::new(),
            regressors: Vec::new(),
        };
        let mut row = vec![0.0; order];
        for &state in states {
            let best =
                regressors(stage, means, state as usize, continuation, &mut row) + finish(&mut row, width);
            values[state as usize] = best + dot(&row, &regression.coefficients).max(least);
            if wants_derivatives {
                regression.note(&row);
            }
        }
        for (&state, value) in sample.iter().zip(exact) {
            values[state as usize] = value;
        }
        Ok(regression)
    }

    /// Keeps what the derivatives of one more state's prediction need.
    fn note(&mut self, row: &[f64]) {
        let first = self.slopes.len();
        for (choice, coefficients) in by_choice(row).iter().zip(by_choice(&self.coefficients)) {
            let [plain, root] = in_shortfall(choice, self.width);
            self.slopes.push(-plain * coefficients[0] - root * coefficients[1]);
        }
        let in_maximum = 1.0 - self.slopes[first..].iter().sum::<f64>();
        for (slope, choice) in self.slopes[first..].iter_mut().zip(by_choice(row)) {
            *slope += in_maximum * weight(choice, self.width);
        }
        self.regressors.extend_from_slice(row);
    }

    /// The standard deviation of the residuals.
    pub(crate) fn error(&self) -> f64 {
        (dot(&self.residuals, &self.residuals) / (self.sample.len() - self.coefficients.len()) as f64).sqrt()
    }

    /// The change in ln δ, from those in the sample's Emax and, by state and choice, in its mⱼ.
    fn change_of_width(&self, of_emax: &[f64], of_means: &[f64]) -> f64 {
        let (order, mut products, mut squares) = (self.coefficients.len(), 0.0, f64::MIN_POSITIVE);
        for (at, (row, moves)) in
            self.rows.chunks_exact(order).zip(of_means.chunks_exact(order / OF_CHOICE)).enumerate()
        {
            let available = by_choice(row).iter().zip(moves).filter(|(choice, _)| choice[2] == 0.0);
            if let Some((best, of_best)) = available.min_by(|a, b| a.0[0].total_cmp(&b.0[0])) {
                let excess = self.excesses[at] + best[0];
                products += excess * (of_emax[at] - of_best);
                squares += excess * excess;
            }
        }
        products / squares
    }

    /// Writes the changes in the values of `states`, where those of the sample are already. `of_choices` writes the changes in a state's mⱼ.
    pub(crate) fn write_changes(
        &self,
        states: &[u32],
        of_choices: impl Fn(usize, &mut [f64]),
        changes: &mut [f64],
    ) {
        let (order, choices) = (self.coefficients.len(), self.coefficients.len() / OF_CHOICE);
        let exact: Vec<f64> = self.sample.iter().map(|&state| changes[state as usize]).collect();
        let mut of_means = vec![0.0; choices * exact.len()];
        for (&state, moves) in self.sample.iter().zip(of_means.chunks_exact_mut(choices)) {
            of_choices(state as usize, moves);
        }
        let of_width = self.change_of_width(&exact, &of_means);
        // In units of δ, a wider δ brings each value nearer to the maximum.
        let rescale = |moves: &mut [f64], row: &[f64]| {
            for (change, choice) in moves.iter_mut().zip(by_choice(row)) {
                *change += choice[0] * of_width;
            }
        };

        let (mut of_row, mut of_coefficients) = (vec![0.0; order], vec![0.0; order]);
        for (at, (row, moves)) in
            self.rows.chunks_exact(order).zip(of_means.chunks_exact_mut(choices)).enumerate()
        {
            rescale(moves, row);
            let of_maximum: f64 = by_choice(row)
                .iter()
                .zip(&*moves)
                .map(|(choice, change)| weight(choice, self.width) * change)
                .sum();
            for ((changes, choice), change) in
                of_row[1..].chunks_exact_mut(OF_CHOICE).zip(by_choice(row)).zip(&*moves)
            {
                changes[..2].copy_from_slice(
                    &in_shortfall(choice, self.width).map(|slope| slope * (of_maximum - change)),
                );
            }
            let of_excess = exact[at] - self.excesses[at] * of_width - of_maximum;
            add_scaled(&mut of_coefficients, of_excess - dot(&of_row, &self.coefficients), row);
            add_scaled(&mut of_coefficients, self.residuals[at], &of_row);
        }
        self.factor.solve(&mut of_coefficients);
        add_scaled(&mut of_coefficients, of_width, &self.coefficients);

        let mut moves = vec![0.0; choices];
        for ((&state, slopes), row) in
            states.iter().zip(self.slopes.chunks_exact(choices)).zip(self.regressors.chunks_exact(order))
        {
            of_choices(state as usize, &mut moves);
            rescale(&mut moves, row);
            let direct: f64 = slopes.iter().zip(&moves).map(|(slope, change)| slope * change).sum();
            changes[state as usize] = direct + dot(row, &of_coefficients);
        }
        for (&state, change) in self.sample.iter().zip(exact) {
            changes[state as usize] = change;
        }
    }
}
