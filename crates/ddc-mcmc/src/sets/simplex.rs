//! The dual simplex method, for few rows and many bounded columns.
//!
//! ```text
//! maximise gain·x    where    0 ≤ x ≤ width    and    constant + slopes·x ≥ 0 for each row
//! ```
//!
//! A *basis* is some tight rows, and as many columns whose values those decide. Every other column is at the bound that suits it
//! best at the rows' prices. A step takes a constraint that is broken, and raises its price until it holds. All columns that change
//! their bound on the way do so in that one step, so the number of steps follows the rows and not the columns.

use ddc_math::linalg::Lu;
use ddc_math::slice::{add_scaled, dot};

use super::cannot_bound;
use crate::Error;

/// The steps allowed for each row.
const PATIENCE: usize = 200;

/// constant + slopes·x.
#[derive(Clone, Debug)]
pub(super) struct Row {
    pub(super) constant: f64,
    pub(super) slopes: Vec<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Status {
    AtZero,
    AtWidth,
    Basic,
}

/// A column, or the slack of a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Variable {
    Column(usize),
    Slack(usize),
}

/// A basic variable beyond a bound.
struct Breach {
    variable: Variable,
    /// −1 if it is above its width, and otherwise 1.
    sign: f64,
    amount: f64,
}

/// A variable that would mend a breach.
#[derive(Clone, Copy)]
struct Candidate {
    variable: Variable,
    /// The price of the breach at which it starts to move.
    price: f64,
    /// The most that it can mend.
    reach: f64,
}

/// The basis gives Σ weight·(tight row) these slopes in the basic columns.
struct Combination {
    weights: Vec<f64>,
    /// What is left of the slopes, in all columns.
    remainder: Vec<f64>,
}

/// A programme, and where the method stands in it. Rows can be added and columns widened between solves.
pub(super) struct Simplex {
    gains: Vec<f64>,
    widths: Vec<f64>,
    pub(super) rows: Vec<Row>,
    /// The error in a slope. Smaller ones count as zero.
    noise: f64,
    pub(super) statuses: Vec<Status>,
    pub(super) values: Vec<f64>,
    basic: Vec<usize>,
    tight: Vec<usize>,
}

impl Simplex {
    pub(super) fn new(gains: Vec<f64>, widths: Vec<f64>, noise: f64) -> Self {
        let statuses = gains.iter().map(|&gain| if gain > 0.0 { Status::AtWidth } else { Status::AtZero });
        Self {
            statuses: statuses.collect(),
            values: vec![0.0; gains.len()],
            gains,
            widths,
            rows: Vec::new(),
            noise,
            basic: Vec::new(),
            tight: Vec::new(),
        }
    }

    /// The rows that hold the solution where it is.
    pub(super) fn tight_rows(&self) -> &[usize] {
        &self.tight
    }

    /// Gives a column a width that does not matter. It is finite, since the column may be there.
    pub(super) fn widen(&mut self, column: usize) {
        self.widths[column] = 1e12;
    }

    /// Finds the `values` of the same basis after the rows' constants have changed. They may break rows and bounds.
    pub(super) fn follow_basis(&mut self) -> Result<(), Error> {
        self.update_values(&mut self.factor()?);
        Ok(())
    }

    /// Finds the `values`. The rows must admit some, and may be off by `tolerance` of those.
    pub(super) fn solve(&mut self, tolerance: impl Fn(&[f64]) -> f64) -> Result<(), Error> {
        for _ in 0..PATIENCE * (self.rows.len() + 1) {
            let mut basis = self.factor()?;
            self.update_values(&mut basis);
            let Some(breach) = self.worst_breach(tolerance(&self.values)) else { return Ok(()) };
            let candidates = self.candidates(&mut basis, &breach);
            self.mend(&breach, candidates)?;
        }
        Err(cannot_bound("its linear programme did not converge"))
    }

    fn factor(&self) -> Result<Lu, Error> {
        let mut basis = Lu::new(self.basic.len());
        let entries = self
            .basic
            .iter()
            .flat_map(|&column| self.tight.iter().map(move |&row| self.rows[row].slopes[column]));
        let factored = basis.factor(|columns| {
            for (to, entry) in columns.iter_mut().zip(entries) {
                *to = entry;
            }
        });
        factored.map(|()| basis).map_err(|_| cannot_bound("its linear programme is too ill-conditioned"))
    }

    fn slack(&self, row: usize) -> f64 {
        self.rows[row].constant + dot(&self.rows[row].slopes, &self.values)
    }

    fn update_values(&mut self, basis: &mut Lu) {
        for ((value, &status), &width) in self.values.iter_mut().zip(&self.statuses).zip(&self.widths) {
            *value = if status == Status::AtWidth { width } else { 0.0 };
        }
        // The second pass removes the rounding of the first.
        for _ in 0..2 {
            let mut changes: Vec<f64> = self.tight.iter().map(|&row| -self.slack(row)).collect();
            basis.solve(&mut changes);
            for (&column, change) in self.basic.iter().zip(changes) {
                self.values[column] += change;
            }
        }
    }

    fn worst_breach(&self, tolerance: f64) -> Option<Breach> {
        let mut breaches = Vec::new();
        for &column in &self.basic {
            let (variable, value) = (Variable::Column(column), self.values[column]);
            breaches.push(Breach { variable, sign: 1.0, amount: -value });
            breaches.push(Breach { variable, sign: -1.0, amount: value - self.widths[column] });
        }
        for row in (0..self.rows.len()).filter(|row| !self.tight.contains(row)) {
            breaches.push(Breach { variable: Variable::Slack(row), sign: 1.0, amount: -self.slack(row) });
        }
        breaches
            .into_iter()
            .filter(|breach| breach.amount > tolerance)
            .max_by(|a, b| a.amount.total_cmp(&b.amount))
    }

    fn combination(&self, basis: &mut Lu, mut slopes: Vec<f64>) -> Combination {
        let mut weights: Vec<f64> = self.basic.iter().map(|&column| slopes[column]).collect();
        basis.solve_transposed(&mut weights);
        for (&row, weight) in self.tight.iter().zip(&weights) {
            add_scaled(&mut slopes, -weight, &self.rows[row].slopes);
        }
        Combination { weights, remainder: slopes }
    }

    fn candidates(&self, basis: &mut Lu, breach: &Breach) -> Vec<Candidate> {
        let slopes = match breach.variable {
            Variable::Slack(row) => self.rows[row].slopes.clone(),
            Variable::Column(basic) => {
                (0..self.gains.len()).map(|column| if column == basic { breach.sign } else { 0.0 }).collect()
            }
        };
        let (effects, gains) = (self.combination(basis, slopes), self.combination(basis, self.gains.clone()));
        let least = self.noise * (1.0 + effects.weights.iter().map(|weight| weight.abs()).sum::<f64>());
        let mut candidates = Vec::new();
        let mut offer = |variable: Variable, effect: f64, gain: f64, width: f64| {
            if effect > least {
                candidates.push(Candidate {
                    variable,
                    price: (-gain).max(0.0) / effect,
                    reach: effect * width,
                });
            }
        };
        for (column, &status) in self.statuses.iter().enumerate() {
            let direction = match status {
                Status::AtZero => 1.0,
                Status::AtWidth => -1.0,
                Status::Basic => continue,
            };
            let (effect, gain) = (direction * effects.remainder[column], direction * gains.remainder[column]);
            offer(Variable::Column(column), effect, gain, self.widths[column]);
        }
        for (place, &row) in self.tight.iter().enumerate() {
            offer(Variable::Slack(row), effects.weights[place], gains.weights[place], f64::INFINITY);
        }
        candidates
    }

    /// Moves the cheapest candidates to their other bounds, until one is enough. That takes the broken variable's place in the basis.
    fn mend(&mut self, breach: &Breach, mut candidates: Vec<Candidate>) -> Result<(), Error> {
        let order =
            |a: &Candidate, b: &Candidate| a.price.total_cmp(&b.price).then(b.reach.total_cmp(&a.reach));
        let (mut left, mut sorted) = (breach.amount, 0);
        for next in 0..candidates.len() {
            // Most steps use only the first few.
            if next == sorted {
                sorted = (4 * next + 16).min(candidates.len());
                candidates[next..].select_nth_unstable_by(sorted - next - 1, order);
                candidates[next..sorted].sort_unstable_by(order);
            }
            let Candidate { variable, reach, .. } = candidates[next];
            match variable {
                Variable::Column(column) if reach < left => {
                    left -= reach;
                    let status = &mut self.statuses[column];
                    *status = if *status == Status::AtZero { Status::AtWidth } else { Status::AtZero };
                    continue;
                }
                Variable::Column(column) => {
                    self.statuses[column] = Status::Basic;
                    self.basic.push(column);
                }
                Variable::Slack(row) => self.tight.retain(|&other| other != row),
            }
            match breach.variable {
                Variable::Column(column) => {
                    self.statuses[column] = if breach.sign > 0.0 { Status::AtZero } else { Status::AtWidth };
                    self.basic.retain(|&other| other != column);
                }
                Variable::Slack(row) => self.tight.push(row),
            }
            return Ok(());
        }
        Err(cannot_bound("its linear programme is too ill-conditioned"))
    }
}
