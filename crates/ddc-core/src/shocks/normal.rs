//! Correlated normal shocks.

use std::sync::Arc;

use ddc_math::orthant::{Lattice, MOST_VARIABLES, Orthant};
use ndarray::Array2;

use super::{Shocks, check_count, invalid};
use crate::engine::{Derivatives, Evaluated, Evaluation, Random, Tile};
use crate::{Error, Parameters};

const MOST_CHOICES: usize = MOST_VARIABLES + 1;

type Square = [[f64; MOST_CHOICES]; MOST_CHOICES];

/// Jointly normal shocks of mean zero, one for each of up to 12 choices: the multinomial probit.
///
/// A choice probability is a normal [orthant probability](ddc_math::orthant) of the differences
/// from the other choices. By Stein's lemma the Emax needs nothing more than their derivatives:
///
/// ```text
/// Emax = Σ_j v_j·p_j + Σ_{j<k} Var(ε_j − ε_k)·(−∂p_j/∂v_k)
/// ```
///
/// All is exact where up to three choices are available. With more, Genz's method integrates on
/// fixed [`points`](Self::points), and a solution reports how far the probabilities were from summing to one.
///
/// Its parameters are `sd_0`, `sd_1`, … and then `correlation_0_1`, `correlation_0_2`,
/// `correlation_1_2`, …. Only differences matter, and only up to scale, so an estimator holds
/// `sd_1` and all that concerns choice 0.
///
/// ```
/// use ddc_core::{Normal, Shocks};
/// let shocks = Normal::new(&[[1.0, 0.5], [0.5, 1.0]])?;
/// assert!((shocks.choice_probabilities(&[1.0, 0.0])?[0] - 0.841344746068543).abs() < 1e-14);
/// # Ok::<(), ddc_core::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(into = "Saved", try_from = "Saved")]
pub struct Normal {
    choices: usize,
    parameters: Vec<f64>,
    covariance: Square,
    points: usize,
    lattice: Arc<Lattice>,
}

/// The pairs of choices, the earlier first, in the order of the correlations.
fn pairs(choices: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..choices).flat_map(|b| (0..b).map(move |a| (a, b)))
}

/// The place of a pair among the [`pairs`].
fn pair(a: usize, b: usize) -> usize {
    b * (b - 1) / 2 + a
}

impl Normal {
    /// The family with this covariance of all choices' shocks, given by rows.
    ///
    /// # Errors
    /// [`Error::InvalidShocks`] unless it is square, symmetric and positive definite, with 1 to 12 rows.
    pub fn new(covariance: &[impl AsRef<[f64]>]) -> Result<Self, Error> {
        let (choices, entry) = (covariance.len(), |a: usize, b: usize| covariance[a].as_ref()[b]);
        if !(1..=MOST_CHOICES).contains(&choices) {
            return Err(invalid(format!(
                "the covariance has {choices} rows, but normal shocks serve 1 to {MOST_CHOICES} choices"
            )));
        }
        if let Some(row) = covariance.iter().position(|row| row.as_ref().len() != choices) {
            return Err(invalid(format!("row {row} of the covariance does not have {choices} entries")));
        }
        if let Some(a) = (0..choices).find(|&a| !(entry(a, a) > 0.0)) {
            return Err(invalid(format!(
                "the variance of choice {a} is {}, but must be positive",
                entry(a, a)
            )));
        }
        let correlation = |a, b| entry(a, b) / (entry(a, a) * entry(b, b)).sqrt();
        if let Some((a, b)) =
            pairs(choices).find(|&(a, b)| (correlation(a, b) - correlation(b, a)).abs() > 1e-10)
        {
            return Err(invalid(format!("the covariance is not symmetric in choices {a} and {b}")));
        }
        let sds = (0..choices).map(|a| entry(a, a).sqrt());
        let parameters: Vec<f64> = sds.chain(pairs(choices).map(|(a, b)| correlation(a, b))).collect();
        let lattice = Arc::new(Lattice::new(choices - 1, 500));
        let mut shocks = Self {
            choices,
            parameters: parameters.clone(),
            covariance: Square::default(),
            points: 500,
            lattice,
        };
        shocks.set_parameters(&parameters).map(|()| shocks)
    }

    /// Independent standard normal shocks.
    ///
    /// # Errors
    /// [`Error::InvalidShocks`] unless there are 1 to 12 choices.
    pub fn standard(choices: usize) -> Result<Self, Error> {
        let size = choices.min(MOST_CHOICES + 1);
        let shocks = Self::new(
            &(0..size).map(|a| (0..size).map(|b| f64::from(a == b)).collect()).collect::<Vec<Vec<_>>>(),
        );
        shocks.map_err(|_| invalid(format!("normal shocks serve 1 to {MOST_CHOICES} choices, not {choices}")))
    }

    /// Changes the number of points of Genz's method from its default of 500. Time is proportional to it.
    ///
    /// # Errors
    /// [`Error::InvalidSetting`] outside 10 to 100,000.
    pub fn points(mut self, points: usize) -> Result<Self, Error> {
        Error::check_setting("points", points as f64, (10..=100_000).contains(&points), "from 10 to 100000")?;
        self.points = points;
        self.lattice = Arc::new(Lattice::new(self.choices - 1, points));
        Ok(self)
    }

    /// The covariance.
    pub fn covariance(&self) -> Array2<f64> {
        Array2::from_shape_fn((self.choices, self.choices), |(a, b)| self.covariance[a][b])
    }

    /// The event that an available choice is the best in a state, and its available rivals.
    fn wins(&self, tile: Tile<'_>, lane: usize, choice: usize) -> (Orthant, Rivals) {
        let (mut rivals, c) = (Rivals::default(), &self.covariance);
        let value = |choice: usize| tile.values()[choice * tile.width() + lane];
        for rival in (0..self.choices).filter(|&rival| rival != choice && value(rival) != f64::NEG_INFINITY) {
            rivals.list[rivals.len] = rival;
            rivals.len += 1;
        }
        let covariance = |i: usize, j: usize| {
            let (a, b) = (rivals.list[i], rivals.list[j]);
            c[a][b] - c[a][choice] - c[choice][b] + c[choice][choice]
        };
        (Orthant::new(rivals.len, |i| value(choice) - value(rivals.list[i]), covariance), rivals)
    }

    /// Turns derivatives in the entries of the covariance into those in the parameters.
    fn write_in_parameters(&self, slopes: &Square, width: usize, out: &mut [f64]) {
        let sds = &self.parameters[..self.choices];
        for a in 0..self.choices {
            out[a * width] =
                2.0 / sds[a] * (0..self.choices).map(|b| slopes[a][b] * self.covariance[a][b]).sum::<f64>();
        }
        pairs(self.choices).for_each(|(a, b)| {
            out[(self.choices + pair(a, b)) * width] = 2.0 * slopes[a][b] * sds[a] * sds[b]
        });
    }
}

#[derive(Default)]
struct Rivals {
    list: [usize; MOST_VARIABLES],
    len: usize,
}

impl Rivals {
    fn iter(&self) -> impl Iterator<Item = (usize, usize)> {
        self.list[..self.len].iter().copied().enumerate()
    }
}

/// Adds `slope` times the derivatives of Cov(ε_a − ε_own, ε_b − ε_own).
fn add_to_difference(slopes: &mut Square, own: usize, (a, b): (usize, usize), slope: f64) {
    slopes[a][b] += slope;
    slopes[a][own] -= slope;
    slopes[own][b] -= slope;
    slopes[own][own] += slope;
}

/// The first choice whose shock is, to eight digits of its variance, a combination of the earlier ones.
fn dependent_choice(mut covariance: Square, choices: usize) -> Option<usize> {
    let variances: [f64; MOST_CHOICES] = std::array::from_fn(|a| covariance[a][a]);
    (0..choices).find(|&k| {
        let pivots = covariance[k];
        for row in &mut covariance[k + 1..choices] {
            let factor = row[k] / pivots[k];
            row.iter_mut().zip(pivots).for_each(|(entry, pivot)| *entry -= factor * pivot);
        }
        !(pivots[k] > 1e-8 * variances[k])
    })
}

impl Shocks for Normal {
    fn name(&self) -> &'static str {
        "normal"
    }

    fn boxed(&self) -> Box<dyn Shocks> {
        Box::new(self.clone())
    }

    fn check(&self, choices: usize) -> Result<(), Error> {
        let rows = self.choices;
        if rows == choices {
            Ok(())
        } else {
            Err(invalid(format!("the covariance has {rows} rows, but there are {choices} choices")))
        }
    }

    fn parameters(&self) -> &[f64] {
        &self.parameters
    }

    fn named_parameters(&self) -> Parameters {
        let (sds, correlations) = self.parameters.split_at(self.choices);
        let mut named = Parameters::new();
        for (a, &sd) in sds.iter().enumerate() {
            named = named.bounded(format!("sd_{a}"), sd, 1e-3 * sd, f64::INFINITY).fixed_if(a < 2);
        }
        for ((a, b), &correlation) in pairs(self.choices).zip(correlations) {
            let limit = correlation.abs().max(0.999);
            named =
                named.bounded(format!("correlation_{a}_{b}"), correlation, -limit, limit).fixed_if(a == 0);
        }
        named
    }

    fn set_parameters(&mut self, parameters: &[f64]) -> Result<(), Error> {
        check_count(parameters, self.parameters.len())?;
        let ((sds, correlations), mut covariance) = (parameters.split_at(self.choices), Square::default());
        if let Some(a) = sds.iter().position(|sd| !(1e-50..=1e50).contains(sd)) {
            return Err(invalid(format!(
                "the sd of choice {a} is {}, but must be from 1e-50 to 1e50",
                sds[a]
            )));
        }
        (0..self.choices).for_each(|a| covariance[a][a] = sds[a] * sds[a]);
        for ((a, b), correlation) in pairs(self.choices).zip(correlations) {
            covariance[a][b] = correlation * sds[a] * sds[b];
            covariance[b][a] = covariance[a][b];
        }
        if let Some(choice) = dependent_choice(covariance, self.choices) {
            return Err(invalid(format!("the covariance of choices 0 to {choice} is not positive definite")));
        }
        self.parameters.copy_from_slice(parameters);
        self.covariance = covariance;
        Ok(())
    }

    fn integration_error(&self, at: Evaluated<'_>) -> f64 {
        if self.choices > 3 { ddc_math::slice::max_abs(&at.memo[..at.tile.width()]) } else { 0.0 }
    }

    /// The sum of the probabilities less one, and then for each pair the density of a tie for the best.
    fn memo_rows(&self, choices: usize) -> usize {
        1 + pairs(choices).count()
    }

    fn evaluate(&self, tile: Tile<'_>, out: Evaluation<'_>) {
        let (width, c) = (tile.width(), &self.covariance);
        out.probabilities.fill(0.0);
        out.memo.fill(0.0);
        for lane in 0..width {
            // Padding repeats a state, and each one is costly.
            if lane > 0 && tile.state(lane).eq(tile.state(lane - 1)) {
                let rows = [&mut *out.emax, out.probabilities, out.memo]
                    .into_iter()
                    .flat_map(|rows| rows.chunks_exact_mut(width));
                rows.for_each(|row| row[lane] = row[lane - 1]);
                continue;
            }
            let best = tile.state(lane).fold(f64::NEG_INFINITY, f64::max);
            let (mut total, mut mean_lead, mut mean_shock) = (0.0, 0.0, 0.0);
            for (a, value) in tile.state(lane).enumerate().filter(|choice| choice.1 != f64::NEG_INFINITY) {
                let (wins, rivals) = self.wins(tile, lane, a);
                let probability = wins.log_probability(&self.lattice).exp();
                out.probabilities[a * width + lane] = probability;
                (total, mean_lead) = (total + probability, mean_lead + probability * (value - best));
                for (i, b) in rivals.iter().filter(|rival| rival.1 > a) {
                    let (log_density, given) = wins.at_limit(i);
                    let tie = (log_density + given.log_probability(&self.lattice)).exp();
                    out.memo[(1 + pair(a, b)) * width + lane] = tie;
                    mean_shock += tie * (c[a][a] + c[b][b] - 2.0 * c[a][b]);
                }
            }
            out.probabilities[lane..].iter_mut().step_by(width).for_each(|probability| *probability /= total);
            (out.emax[lane], out.memo[lane]) = (best + mean_lead / total + mean_shock, total - 1.0);
        }
    }

    fn draw_into(&self, shocks: &mut [f64], random: &mut Random) -> Result<(), Error> {
        let lower = ddc_math::linalg::Cholesky::new(self.covariance().view())?.lower();
        let standard = ndarray::Array1::from_shape_simple_fn(self.choices, || {
            rand::Rng::sample::<f64, _>(random, rand_distr::StandardNormal)
        });
        for (shock, row) in shocks.iter_mut().zip(lower.outer_iter()) {
            *shock = row.dot(&standard);
        }
        Ok(())
    }

    fn log_probability(&self, tile: Tile<'_>, lane: usize, choice: usize) -> f64 {
        self.wins(tile, lane, choice).0.log_probability(&self.lattice)
    }

    fn differentiate(&self, at: Evaluated<'_>, counts: &[f64], out: Derivatives<'_>) {
        let width = at.tile.width();
        out.in_values.fill(0.0);
        for lane in 0..width {
            let (mut of_likelihood, mut of_emax) = (Square::default(), Square::default());
            for own in (0..self.choices).filter(|own| counts[own * width + lane] != 0.0) {
                let ((wins, rivals), count) = (self.wins(at.tile, lane, own), counts[own * width + lane]);
                let slopes = wins.slopes(&self.lattice);
                for (i, a) in rivals.iter() {
                    out.in_values[own * width + lane] += count * slopes.limits[i];
                    out.in_values[a * width + lane] -= count * slopes.limits[i];
                    rivals.iter().for_each(|(j, b)| {
                        add_to_difference(&mut of_likelihood, own, (a, b), count * slopes.covariance[i][j])
                    });
                }
            }
            // The Emax solves the heat equation, so it grows with the variance of a difference at half its tie's density.
            for (a, b) in pairs(self.choices) {
                add_to_difference(&mut of_emax, a, (b, b), 0.5 * at.memo[(1 + pair(a, b)) * width + lane]);
            }
            self.write_in_parameters(&of_likelihood, width, &mut out.in_parameters[lane..]);
            self.write_in_parameters(&of_emax, width, &mut out.emax_in_parameters[lane..]);
        }
    }
}

/// What is stored of it. It is checked as it is read.
#[derive(serde::Serialize, serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Saved {
    sds: Vec<f64>,
    /// Of choices 0 and 1, 0 and 2, 1 and 2, 0 and 3, and so on.
    correlations: Vec<f64>,
    points: usize,
}

impl From<Normal> for Saved {
    fn from(shocks: Normal) -> Self {
        let (sds, correlations) = shocks.parameters.split_at(shocks.choices);
        Self { sds: sds.into(), correlations: correlations.into(), points: shocks.points }
    }
}

impl TryFrom<Saved> for Normal {
    type Error = Error;

    fn try_from(saved: Saved) -> Result<Self, Error> {
        let mut shocks = Self::standard(saved.sds.len())?.points(saved.points)?;
        shocks.set_parameters(&[saved.sds, saved.correlations].concat()).map(|()| shocks)
    }
}
