//! The regression of Keane and Wolpin (1994) for the Emax, and its derivatives.
//!
//! Let mⱼ be a choice's expected value, and M the largest. In a sample of one period's states the Emax is computed, and its excess y over M is regressed on
//! x: a constant, and for each choice M − mⱼ, the root of that, and whether it is unavailable. Any other state gets M + x·b. A change in the mⱼ moves the
//! coefficients by (XᵀX)⁻¹·[Xᵀ·(dy − dX·b) + dXᵀ·(y − X·b)].
//!
//! The root's slope is infinite where two choices tie, and such a cusp traps a search and ruins the scores. So where derivatives are wanted the root of a
//! shortfall s is √(s + δ) − √δ, with an offset δ of a tenth of y's root mean square.

use ddc_math::linalg::{Cholesky, add_outer_products};
use ddc_math::slice::{add_scaled, dot};
use ndarray::Array2;

use crate::Error;
use crate::backward::Stage;

/// The regressors of one choice.
const OF_CHOICE: usize = 3;
/// The offset, over the root mean square of the excesses.
const OFFSET_SHARE: f64 = 0.1;

/// One period's.
#[derive(Clone, Debug)]
pub(crate) struct Regression {
    pub(crate) sample: Vec<u32>,
    coefficients: Vec<f64>,
    factor: Cholesky,
    offset: f64,
    /// By state of the sample.
    excesses: Vec<f64>,
    rows: Vec<f64>,
    residuals: Vec<f64>,
    /// By state of the period and choice: the derivative of its prediction in mⱼ. Empty unless derivatives are wanted.
    slopes: Vec<f64>,
    /// By state of the period: its regressors, or zeros where the prediction is at its floor. Likewise.
    regressors: Vec<f64>,
}

/// The best expected value of a state, and whose it is.
struct Best {
    value: f64,
    choice: usize,
}

/// Writes a state's regressors, given the mean of each distinct payoff. The roots are left to [`take_roots`].
fn regressors(
    stage: Stage<'_>,
    means: &[f64],
    state: usize,
    continuation: &[f64],
    regressors: &mut [f64],
) -> Best {
    let (payoffs, mut best) =
        (stage.primitives.payoffs_of(state), Best { value: f64::NEG_INFINITY, choice: 0 });
    let of_choices = regressors[1..].as_chunks_mut::<OF_CHOICE>().0;
    for (choice, (of_choice, value)) in
        of_choices.iter_mut().zip(stage.choice_values(state, continuation)).enumerate()
    {
        of_choice[0] = value + payoffs.map_or(0.0, |payoffs| payoffs.average_of(choice, means));
        if of_choice[0] > best.value {
            best = Best { value: of_choice[0], choice };
        }
    }
    for of_choice in of_choices {
        *of_choice =
            if of_choice[0].is_finite() { [best.value - of_choice[0], 0.0, 0.0] } else { [0.0, 0.0, 1.0] };
    }
    regressors[0] = 1.0;
    best
}

fn take_roots(regressors: &mut [f64], offset: f64) {
    for [shortfall, root, _] in regressors[1..].as_chunks_mut::<OF_CHOICE>().0 {
        *root = (*shortfall + offset).sqrt() - offset.sqrt();
    }
}

/// The derivatives of a choice's first two regressors in its shortfall. A tie stays one, as it does between the best choice and itself.
fn in_shortfall([shortfall, ..]: [f64; OF_CHOICE], offset: f64) -> [f64; 2] {
    if shortfall > 0.0 { [1.0, 0.5 / (shortfall + offset).sqrt()] } else { [0.0; 2] }
}

/// The derivative of a choice's root in the log of the offset.
fn in_log_offset([_, root, _]: [f64; OF_CHOICE], offset: f64) -> f64 {
    if root > 0.0 { -0.5 * root * offset.sqrt() / (root + offset.sqrt()) } else { 0.0 }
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
            let excess = value - regressors(stage, means, state as usize, continuation, row).value;
            if !excess.is_finite() {
                return Err(Error::ValueNotFinite {
                    state: stage.primitives.problem().state_name(state as usize),
                });
            }
            excesses.push(excess);
        }
        let spread = (dot(&excesses, &excesses) / sample.len() as f64).sqrt();
        let offset = if wants_derivatives { OFFSET_SHARE * spread } else { 0.0 };
        for (row, &excess) in rows.chunks_exact_mut(order).zip(&excesses) {
            take_roots(row, offset);
            add_scaled(&mut coefficients, excess, row);
        }
        add_outer_products(&mut products, &rows, order);
        // A regressor is zero throughout if its choice is always the best, or always available.
        for diagonal in products.iter_mut().step_by(order + 1) {
            *diagonal = (*diagonal * (1.0 + 1e-10)).max(1e-100);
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
        let (least, mut row) = (excesses.iter().copied().fold(0.0, f64::min), vec![0.0; order]);
        let mut regression = Self {
            sample: sample.to_vec(),
            coefficients,
            factor,
            offset,
            excesses,
            rows,
            residuals,
            slopes: Vec::new(),
            regressors: Vec::new(),
        };
        for &state in states {
            let best = regressors(stage, means, state as usize, continuation, &mut row);
            take_roots(&mut row, offset);
            let excess = dot(&row, &regression.coefficients);
            values[state as usize] = best.value + excess.max(least);
            if wants_derivatives {
                row[..if excess < least { order } else { 0 }].fill(0.0);
                regression.note(&row, best.choice);
            }
        }
        for (&state, value) in sample.iter().zip(exact) {
            values[state as usize] = value;
        }
        Ok(regression)
    }

    /// Keeps what the derivatives of one more state's prediction need.
    fn note(&mut self, row: &[f64], best: usize) {
        let first = self.slopes.len();
        let of_choices = row[1..].as_chunks().0.iter().zip(self.coefficients[1..].as_chunks::<OF_CHOICE>().0);
        self.slopes.extend(of_choices.map(|(&regressors, coefficients)| {
            let [plain, root] = in_shortfall(regressors, self.offset);
            -plain * coefficients[0] - root * coefficients[1]
        }));
        self.slopes[first + best] = 1.0 - self.slopes[first..].iter().sum::<f64>();
        self.regressors.extend_from_slice(row);
    }

    /// The standard deviation of the residuals.
    pub(crate) fn error(&self) -> f64 {
        (dot(&self.residuals, &self.residuals) / (self.sample.len() - self.coefficients.len()) as f64).sqrt()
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
        let (mut of_shortfalls, mut of_excesses) = (vec![0.0; choices * exact.len()], Vec::new());
        for (((&state, row), moves), of_emax) in self
            .sample
            .iter()
            .zip(self.rows.chunks_exact(order))
            .zip(of_shortfalls.chunks_exact_mut(choices))
            .zip(&exact)
        {
            of_choices(state as usize, moves);
            let regressors = row[1..].as_chunks::<OF_CHOICE>().0;
            let of_best =
                moves[regressors.iter().position(|regressors| *regressors == [0.0; OF_CHOICE]).unwrap_or(0)];
            for change in moves {
                *change = of_best - *change;
            }
            of_excesses.push(of_emax - of_best);
        }
        let of_log_offset =
            dot(&self.excesses, &of_excesses) / dot(&self.excesses, &self.excesses).max(f64::MIN_POSITIVE);

        let (mut of_row, mut of_coefficients) = (vec![0.0; order], vec![0.0; order]);
        for (at, (row, moves)) in
            self.rows.chunks_exact(order).zip(of_shortfalls.chunks_exact(choices)).enumerate()
        {
            for ((changes, &regressors), of_shortfall) in
                of_row[1..].chunks_exact_mut(OF_CHOICE).zip(row[1..].as_chunks().0).zip(moves)
            {
                changes[..2].copy_from_slice(
                    &in_shortfall(regressors, self.offset).map(|slope| slope * of_shortfall),
                );
                changes[1] += in_log_offset(regressors, self.offset) * of_log_offset;
            }
            add_scaled(&mut of_coefficients, of_excesses[at] - dot(&of_row, &self.coefficients), row);
            add_scaled(&mut of_coefficients, self.residuals[at], &of_row);
        }
        self.factor.solve(&mut of_coefficients);

        let mut moves = vec![0.0; choices];
        for ((&state, slopes), row) in
            states.iter().zip(self.slopes.chunks_exact(choices)).zip(self.regressors.chunks_exact(order))
        {
            of_choices(state as usize, &mut moves);
            let direct: f64 = slopes.iter().zip(&moves).map(|(slope, change)| slope * change).sum();
            let by_choice =
                row[1..].as_chunks().0.iter().zip(self.coefficients[1..].as_chunks::<OF_CHOICE>().0);
            let in_offset: f64 = by_choice
                .map(|(&regressors, coefficients)| coefficients[1] * in_log_offset(regressors, self.offset))
                .sum();
            changes[state as usize] = direct + in_offset * of_log_offset + dot(row, &of_coefficients);
        }
        for (&state, change) in self.sample.iter().zip(exact) {
            changes[state as usize] = change;
        }
    }
}
