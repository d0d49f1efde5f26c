//! A multinomial logit on products of functions of the state and of the period.

use std::sync::Arc;

use ddc_core::Logit;
use ddc_core::Shocks;
use ddc_core::engine::{Cells, Choices, Evaluation, Tile};
use ddc_fit::Error;
use ddc_fit::engine::{differentiate, log_likelihood};
use ddc_math::AlignedVec;
use ddc_math::linalg::{solve_semidefinite, weighted_products};
use ddc_math::slice::{add_scaled, dot};
use ddc_optim::{LogDensity, Optimiser};
use ndarray::{Array2, s};
use rayon::prelude::*;

use super::{Census, Functions, Misfit, columns, state_columns};

/// The logarithm of the least probability, 10⁻¹⁰.
const FLOOR: f64 = -10.0 * std::f64::consts::LN_10;

/// Coefficients are in the order of the choices after the first, the period's functions, and the state's.
#[derive(Debug)]
pub(crate) struct FlexibleLogit {
    cells: Arc<Cells>,
    region: Arc<Cells>,
    needed: Vec<bool>,
    /// The needed cells, and those in periods without data.
    census: Census,
    /// For one product after another, by observed cell.
    regressors: AlignedVec,
    /// For each function of the state, by place of the region.
    of_states: Vec<Vec<f64>>,
    /// For each function of the period, by period of the problem.
    of_periods: Vec<Vec<f64>>,
    /// By option of one period: 0, or −∞ where it is unavailable. For the observed cells, and the region.
    marks: [AlignedVec; 2],
}

impl FlexibleLogit {
    pub(super) fn new(
        cells: &Arc<Cells>,
        region: &Arc<Cells>,
        needed: &[bool],
        basis: &Functions,
        period_basis: Option<&Functions>,
    ) -> Result<Self, Error> {
        let (periods, len) = (cells.problem().layout().periods(), cells.layout().state_len());
        let of_period = |period| period_basis.map_or(vec![1.0], |basis| basis(period));
        let of_periods = columns(periods, periods, of_period, |period| format!("period {period}"))?;
        let count = basis(0).len() * of_periods.len() * (cells.layout().choices() - 1);
        ddc_core::Error::check_setting(
            "coefficients of the first stage",
            count as f64,
            count <= 2000,
            "at most 2000",
        )?;
        let (observed, of_states) = (state_columns(cells, basis)?, state_columns(region, basis)?);
        if observed.len() != of_states.len() {
            return Err(Error::cannot("the first stage has more functions in some states than in others"));
        }
        let mut regressors = AlignedVec::zeros(of_periods.len() * observed.len() * len);
        let pairs = of_periods
            .iter()
            .flat_map(|of_period| observed.iter().map(move |of_state| (of_period, of_state)));
        for (column, (of_period, of_state)) in regressors.chunks_exact_mut(len).zip(pairs) {
            cells.iter().for_each(|(cell, _, period)| column[cell] = of_period[period] * of_state[cell]);
        }
        let (mut seen, mut census) = (vec![false; periods], Census::default());
        cells.iter().for_each(|cell| seen[cell.2] = true);
        for (_, _, period) in region.iter().filter(|cell| needed[cell.0]) {
            (census.cells, census.empty) = (census.cells + 1, census.empty + usize::from(!seen[period]));
        }
        let marks = [cells.availability(), region.availability()];
        Ok(Self {
            cells: cells.clone(),
            region: region.clone(),
            needed: needed.into(),
            census,
            regressors,
            of_states,
            of_periods,
            marks,
        })
    }

    /// The number of coefficients of one choice.
    fn products(&self) -> usize {
        self.of_states.len() * self.of_periods.len()
    }

    /// Calls `visit` with each coefficient's position, its options in one observed tile, and its regressor there.
    fn for_each_regressor(&self, mut visit: impl FnMut(usize, std::ops::Range<usize>, &[f64])) {
        let layout = self.cells.layout();
        for row in (0..layout.tiles() * layout.choices()).filter(|row| row % layout.choices() > 0) {
            let (tile, choice) = (row / layout.choices(), row % layout.choices());
            for (k, column) in self.regressors.chunks_exact(layout.state_len()).enumerate() {
                let options = row * layout.width()..(row + 1) * layout.width();
                visit(
                    (choice - 1) * self.products() + k,
                    options,
                    &column[tile * layout.width()..][..layout.width()],
                );
            }
        }
    }

    /// The same for the region's tile at this position, where a regressor has a factor for the period.
    fn for_each_in_region(
        &self,
        tile: usize,
        mut visit: impl FnMut(&mut dyn Iterator<Item = (usize, f64)>, std::ops::Range<usize>, &[f64]),
    ) {
        let (layout, width) = (self.region.layout(), self.region.layout().width());
        let period = self.region.get(0).unwrap_or_default().1 + tile / layout.tiles();
        for choice in 1..layout.choices() {
            for (a, column) in self.of_states.iter().enumerate() {
                let first = (choice - 1) * self.products() + a;
                let mut factors = self
                    .of_periods
                    .iter()
                    .enumerate()
                    .map(|(b, own)| (first + b * self.of_states.len(), own[period]));
                visit(
                    &mut factors,
                    choice * width..(choice + 1) * width,
                    &column[tile % layout.tiles() * width..][..width],
                );
            }
        }
    }

    pub(super) fn fit(
        &self,
        counts: &[f64],
        coefficients: &mut Vec<f64>,
        logs: &mut [f64],
    ) -> Result<Census, Error> {
        coefficients.resize(self.products() * (self.cells.layout().choices() - 1), 0.0);
        let mut likelihood = Likelihood::new(self, counts);
        let maximum = Optimiser::new().tolerance(1e-8).maximise(&mut likelihood, coefficients.clone())?;
        if !(maximum.search.distance < 1e-3) {
            return Err(Error::cannot(format!(
                "the first stage's logit did not converge: {}",
                maximum.search
            )));
        }
        *coefficients = maximum.point;

        let (layout, coefficients) = (self.region.layout(), &*coefficients);
        let (width, len) = (layout.width(), layout.tile_len());
        let scratch = || (AlignedVec::zeros(width), AlignedVec::zeros(len));
        let tiles = logs.par_chunks_mut(len).enumerate().with_min_len(32);
        let degenerate = tiles.map_init(scratch, |(emax, probabilities), (tile, logs)| {
            logs.copy_from_slice(&self.marks[1][tile % layout.tiles() * len..][..len]);
            self.for_each_in_region(tile, |factors, options, column| {
                add_scaled(
                    &mut logs[options],
                    factors.map(|(k, factor)| coefficients[k] * factor).sum(),
                    column,
                );
            });
            Logit.evaluate(
                Tile::new(logs, width, layout.choices()),
                Evaluation { emax, probabilities, memo: &mut [] },
            );
            logs.chunks_exact_mut(width).for_each(|row| add_scaled(row, -1.0, emax));
            let is_low = |log: &f64| (*log < FLOOR) & log.is_finite();
            if !logs.iter().fold(false, |any, log| any | is_low(log)) {
                return 0;
            }
            let moved = (0..width)
                .filter(|&lane| {
                    self.needed[tile * width + lane] && logs[lane..].iter().step_by(width).any(is_low)
                })
                .count();
            logs.iter_mut().filter(|log| is_low(log)).for_each(|log| *log = FLOOR);
            moved
        });
        Ok(Census { degenerate: degenerate.sum(), misfit: likelihood.misfit(), ..self.census })
    }

    /// An observation moves the coefficients by the inverse information times its score.
    pub(super) fn add_effects(
        &self,
        counts: &[f64],
        coefficients: &[f64],
        logs: &[f64],
        in_logs: &[f64],
        in_counts: &mut [f64],
    ) -> Result<(), Error> {
        let (layout, mut gradient) = (self.region.layout(), vec![0.0; coefficients.len()]);
        let mut totals = vec![0.0; layout.width()];
        for (tile, (logs, in_logs)) in
            logs.chunks_exact(layout.tile_len()).zip(in_logs.chunks_exact(layout.tile_len())).enumerate()
        {
            let mut slopes: Vec<f64> = logs
                .iter()
                .zip(in_logs)
                .map(|(&log, &slope)| if log > FLOOR { slope } else { 0.0 })
                .collect();
            layout.write_totals(&slopes, &mut totals);
            slopes
                .iter_mut()
                .zip(logs)
                .zip(totals.iter().cycle())
                .for_each(|((slope, log), total)| *slope -= log.exp() * total);
            self.for_each_in_region(tile, |factors, options, column| {
                let slope = dot(&slopes[options], column);
                factors.for_each(|(k, factor)| gradient[k] += factor * slope);
            });
        }
        let mut likelihood = Likelihood::new(self, counts);
        let (direction, mut indices) = (
            solve_semidefinite(&likelihood.information(coefficients)?, &gradient, |_| true)?,
            vec![0.0; counts.len()],
        );
        self.for_each_regressor(|k, options, column| add_scaled(&mut indices[options], direction[k], column));
        let layout = self.cells.layout();
        for cell in 0..layout.states() {
            let options = (0..layout.choices()).map(|choice| layout.option(cell, choice));
            let mean: f64 = options
                .clone()
                .map(|option| likelihood.choices.probabilities[option] * indices[option])
                .sum();
            options.for_each(|option| in_counts[option] += indices[option] - mean);
        }
        Ok(())
    }
}

struct Likelihood<'a> {
    logit: &'a FlexibleLogit,
    counts: &'a [f64],
    choices: Choices,
    /// The coefficients of `choices`, and the value there.
    last: Option<(Vec<f64>, f64)>,
}

impl<'a> Likelihood<'a> {
    fn new(logit: &'a FlexibleLogit, counts: &'a [f64]) -> Self {
        Self { last: None, logit, counts, choices: Choices::with_marks(&logit.cells, &logit.marks[0]) }
    }

    fn misfit(&self) -> Misfit {
        let (layout, mut misfit) = (self.logit.cells.layout(), Misfit::default());
        for cell in 0..layout.states() {
            let options = (0..layout.choices()).map(|choice| layout.option(cell, choice));
            let options = options.filter(|&option| self.logit.marks[0][option].is_finite());
            misfit.add(options.map(|option| [self.counts[option], self.choices.probabilities[option]]));
        }
        misfit
    }
}

impl Likelihood<'_> {
    /// The value, which is not computed again at the last coefficients.
    fn go_to(&mut self, coefficients: &[f64]) -> Result<f64, Error> {
        match &self.last {
            Some((last, value)) if last == coefficients => Ok(*value),
            _ => self.value(coefficients),
        }
    }
}

impl LogDensity for Likelihood<'_> {
    type Error = Error;

    fn dimension(&self) -> usize {
        self.logit.products() * (self.logit.cells.layout().choices() - 1)
    }

    fn value(&mut self, coefficients: &[f64]) -> Result<f64, Error> {
        self.choices.values.copy_from_slice(&self.logit.marks[0]);
        self.logit.for_each_regressor(|k, options, column| {
            add_scaled(&mut self.choices.values[options], coefficients[k], column)
        });
        self.choices.evaluate(&Logit);
        let value = log_likelihood(self.choices.tiles(), self.counts, &Logit);
        self.last = value.is_finite().then(|| (coefficients.to_vec(), value));
        if value.is_finite() {
            Ok(value)
        } else {
            Err(Error::cannot("the first stage's functions are too large"))
        }
    }

    fn value_and_gradient(&mut self, coefficients: &[f64], gradient: &mut [f64]) -> Result<f64, Error> {
        let value = self.go_to(coefficients)?;
        let in_values = differentiate(self.choices.tiles(), self.counts, &Logit).0;
        gradient.fill(0.0);
        self.logit.for_each_regressor(|k, options, column| gradient[k] += dot(&in_values[options], column));
        Ok(value)
    }

    fn information(&mut self, coefficients: &[f64]) -> Result<Array2<f64>, Error> {
        self.go_to(coefficients)?;
        let (layout, size) = (self.logit.cells.layout(), self.logit.products());
        let (width, order) = (layout.width(), size * (layout.choices() - 1));
        let (mut information, mut weights) = (Array2::zeros((order, order)), vec![0.0; layout.state_len()]);
        for (j, k) in (1..layout.choices()).flat_map(|j| (1..=j).map(move |k| (j, k))) {
            let tiles = self.choices.tiles().zip(self.counts.chunks_exact(layout.tile_len()));
            for ((at, counts), weights) in tiles.zip(weights.chunks_exact_mut(width)) {
                layout.write_totals(counts, weights);
                for (lane, weight) in weights.iter_mut().enumerate() {
                    let p = |choice: usize| at.probabilities[choice * width + lane];
                    // One less a probability loses its digits; the sum of the others does not.
                    *weight *= p(j)
                        * if j == k { (0..layout.choices()).filter(|&i| i != j).map(p).sum() } else { -p(k) };
                }
            }
            let block = weighted_products(&self.logit.regressors, &weights);
            for (a, b) in [(j, k), (k, j)] {
                information.slice_mut(s![(a - 1) * size..a * size, (b - 1) * size..b * size]).assign(&block);
            }
        }
        Ok(information)
    }
}
