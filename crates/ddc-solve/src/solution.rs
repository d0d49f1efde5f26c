//! A solved model.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use ddc_core::engine::{Evaluated, Evaluation, Primitives};
use ddc_core::{Counts, Policy, Problem, Shocks};
use ddc_math::AlignedVec;
use ndarray::{Array1, Array2};

use crate::backward::Stage;
use crate::bellman::{Expectation, add_rises, add_rows};
use crate::error::check_index;
use crate::levels::Groups;
use crate::{Error, SolverMethod, SolverReport, Work};

/// The values and choice probabilities of a model at one set of parameters and shocks.
///
/// Arrays are indexed by the numbers of states and choices; see
/// [`Compiled::state_index`](ddc_core::Compiled::state_index). The [crate](crate) has an example.
#[derive(Clone, Debug)]
pub struct Solution {
    pub(crate) primitives: Primitives,
    pub(crate) groups: Arc<Groups>,
    pub(crate) levels: Vec<f64>,
    /// The values less their levels; unused with a finite horizon.
    pub(crate) relative: AlignedVec,
    /// By row: the expected relative value of the next state.
    pub(crate) continuation: Vec<f64>,
    /// By option, less β times the level of the state.
    pub(crate) choice_values: AlignedVec,
    /// By state, less β times its level.
    pub(crate) emax: AlignedVec,
    /// By option, and then a 1 for the links of the linear system that are no choice.
    pub(crate) probabilities: AlignedVec,
    pub(crate) memo: AlignedVec,
    /// The length of one tile's memo: at least 1, so that it can be cut into tiles.
    pub(crate) memo_len: usize,
    pub(crate) report: SolverReport,
    /// The long-run distribution, where several quantities share it. Whoever sets this must set it anew after each solve.
    pub(crate) long_run: Option<OnceLock<Result<Array1<f64>, Error>>>,
    /// With a present bias, this takes the place of the relative values.
    pub(crate) long_run_self: Option<LongRunSelf>,
}

/// By period and state, the values to the long-run self of the choices that an agent expects to make, and of those really made.
#[derive(Clone, Debug)]
pub(crate) struct LongRunSelf {
    pub(crate) perceived: Vec<f64>,
    pub(crate) actual: Vec<f64>,
}

impl Solution {
    pub(crate) fn new(problem: &Problem, method: SolverMethod) -> Self {
        let layout = problem.layout();
        let groups = problem.analysis(|| Groups::of(problem));
        let options = layout.periods() * layout.option_len();
        let mut probabilities = AlignedVec::zeros(options + 1);
        probabilities[options] = 1.0;
        Self {
            primitives: Primitives::new(problem),
            levels: vec![0.0; groups.pins.len() + 1],
            groups,
            relative: AlignedVec::zeros(layout.state_len()),
            continuation: vec![0.0; problem.transitions().row_count()],
            choice_values: AlignedVec::zeros(options),
            emax: AlignedVec::zeros(layout.periods() * layout.state_len()),
            probabilities,
            memo: AlignedVec::default(),
            memo_len: 1,
            long_run: None,
            long_run_self: None,
            report: SolverReport {
                method,
                work: Work::default(),
                residual: f64::INFINITY,
                error_bound: f64::INFINITY,
                integration_error: 0.0,
                may_not_be_unique: false,
            },
        }
    }

    /// The problem that was solved.
    pub fn problem(&self) -> &Problem {
        self.primitives.problem()
    }

    /// The parameters at which it was solved.
    pub fn theta(&self) -> &[f64] {
        self.primitives.theta()
    }

    /// The utilities, transition probabilities and discount at those parameters.
    #[doc(hidden)]
    pub fn primitives(&self) -> &Primitives {
        &self.primitives
    }

    /// The method, its work and its error bound.
    pub fn report(&self) -> &SolverReport {
        &self.report
    }

    /// The value of each state before its shocks are seen; with a finite horizon, in the first period. With a
    /// [present bias](ddc_core::PresentBias) it is the value to the long-run self.
    pub fn values(&self) -> Array1<f64> {
        self.values_unchecked(0)
    }

    /// The probability of each choice in each state; with a finite horizon, in the first period.
    pub fn choice_probabilities(&self) -> Array2<f64> {
        self.table(&self.probabilities, 0)
    }

    /// The value of each choice in each state without its shock, −∞ where it is unavailable; with
    /// a finite horizon, in the first period. In a non-separable model it is the discounted future alone.
    pub fn choice_values(&self) -> Array2<f64> {
        let mut levels = vec![0.0; self.problem().state_count()];
        let weight = self.primitives.discount() * self.primitives.present_bias();
        self.groups.add_levels(&mut levels, weight, &self.levels, 0.0);
        self.table(&self.choice_values, 0) + Array1::from(levels).insert_axis(ndarray::Axis(1))
    }

    /// The values in a period, counted from 0. With an infinite horizon all periods are alike.
    ///
    /// # Errors
    /// [`Error::OutOfRange`] past a finite horizon.
    pub fn values_in(&self, period: usize) -> Result<Array1<f64>, Error> {
        Ok(self.values_unchecked(self.own_period(period)?))
    }

    /// The choice probabilities in a period, counted from 0.
    ///
    /// # Errors
    /// [`Error::OutOfRange`] past a finite horizon.
    pub fn choice_probabilities_in(&self, period: usize) -> Result<Array2<f64>, Error> {
        Ok(self.table(&self.probabilities, self.own_period(period)?))
    }

    /// The choice probabilities of all periods.
    ///
    /// # Errors
    /// Only if a family of shocks gives probabilities that are not a distribution.
    pub fn policy(&self) -> Result<Policy, Error> {
        Ok(ddc_core::engine::policy_from_options(self.problem(), &self.probabilities)?)
    }

    /// The counts to expect from `visits` observations of every state, in every period of a finite
    /// horizon: data without sampling error.
    ///
    /// # Errors
    /// If `visits` is negative or not finite.
    pub fn expected_counts(&self, visits: f64) -> Result<Counts, Error> {
        let (problem, layout) = (self.problem(), self.problem().layout());
        let mut counts = Counts::none(problem);
        for period in 0..layout.periods() {
            for ((state, choice), probability) in self.table(&self.probabilities, period).indexed_iter() {
                counts.add(period as i64, state, choice, visits * probability)?;
            }
        }
        Ok(counts)
    }

    /// The choice probabilities of all periods, by option; see [`Layout`](ddc_core::engine::Layout).
    #[doc(hidden)]
    #[inline]
    pub fn probabilities_by_option(&self) -> &[f64] {
        &self.probabilities[..self.choice_values.len()]
    }

    /// The tiles of one period after another, as the shocks evaluated them.
    #[doc(hidden)]
    pub fn tiles(&self) -> impl ExactSizeIterator<Item = Evaluated<'_>> + Clone {
        let layout = self.problem().layout();
        (0..layout.periods() * layout.tiles()).map(|tile| self.tile(tile))
    }

    /// One of the [`tiles`](Self::tiles).
    ///
    /// # Panics
    /// Past the last tile.
    #[inline]
    pub(crate) fn tile(&self, tile: usize) -> Evaluated<'_> {
        let (width, choices) = (self.problem().layout().width(), self.problem().choice_count());
        let options = part(tile, width * choices);
        Evaluated {
            tile: self.primitives.tile(tile, &self.choice_values[options.clone()]),
            emax: &self.emax[part(tile, width)],
            probabilities: &self.probabilities[options],
            memo: &self.memo[part(tile, self.memo_len)],
        }
    }

    /// The tiles, if the shocks have evaluated a non-separable model's payoffs in them.
    pub(crate) fn payoff_tiles(&self) -> impl Iterator<Item = Evaluated<'_>> {
        self.tiles().take(if self.problem().is_non_separable() && !self.memo.is_empty() {
            usize::MAX
        } else {
            0
        })
    }

    pub(crate) fn is_finite_horizon(&self) -> bool {
        self.problem().horizon() != ddc_core::Horizon::Infinite
    }

    fn own_period(&self, period: usize) -> Result<usize, Error> {
        if !self.is_finite_horizon() {
            return Ok(0);
        }
        check_index("period", period, self.problem().layout().periods())?;
        Ok(period)
    }

    pub(crate) fn values_unchecked(&self, period: usize) -> Array1<f64> {
        let layout = self.problem().layout();
        if let Some(values) = &self.long_run_self {
            return values.actual[period * layout.state_len()..][..layout.states()].to_vec().into();
        }
        let relative = if self.is_finite_horizon() {
            &self.emax[part(period, layout.state_len())]
        } else {
            &self.relative
        };
        let mut values = relative[..layout.states()].to_vec();
        self.groups.add_levels(&mut values, 1.0, &self.levels, 0.0);
        values.into()
    }

    fn table(&self, by_option: &[f64], period: usize) -> Array2<f64> {
        let layout = self.problem().layout();
        let options = &by_option[part(period, layout.option_len())];
        Array2::from_shape_fn((layout.states(), layout.choices()), |(state, choice)| {
            options[layout.option(state, choice)]
        })
    }

    pub(crate) fn expectation(&self) -> Expectation<'_> {
        Expectation::of(&self.primitives)
    }

    pub(crate) fn probabilities_in(&self, period: usize) -> &[f64] {
        &self.probabilities[part(period, self.problem().layout().option_len())]
    }

    /// The relative values that the choices of `period` look ahead to.
    pub(crate) fn next_values(&self, period: usize) -> &[f64] {
        let layout = self.problem().layout();
        // After the last period come the relative values: the fixed point, or else zeros.
        if period + 1 < layout.periods() {
            &self.emax[part(period + 1, layout.state_len())]
        } else {
            &self.relative
        }
    }

    pub(crate) fn make_room_for(&mut self, shocks: &dyn Shocks) {
        let layout = self.problem().layout();
        let tiles = layout.periods() * layout.tiles();
        self.memo_len = (ddc_core::engine::memo_rows(self.problem(), shocks) * layout.width()).max(1);
        self.memo.set_len(tiles * self.memo_len);
    }

    /// From the next values, one period's choice values.
    pub(crate) fn look_ahead(&mut self, period: usize) {
        let mut continuation = std::mem::take(&mut self.continuation);
        self.expectation().relative_by_row(
            self.next_values(period),
            &self.groups,
            &self.levels,
            &mut continuation,
        );
        self.continuation = continuation;

        let problem = self.primitives.problem();
        let (layout, discount) = (problem.layout(), self.primitives.discount());
        let values = &mut self.choice_values[part(period, layout.option_len())];
        values.copy_from_slice(self.primitives.utilities());
        add_rows(problem.transitions(), &self.continuation, discount, values);
        add_rises(&self.groups, &self.levels, discount, values);
    }

    /// The Bellman operator: from the next values, one period's choice values, Emax and probabilities.
    pub(crate) fn apply_bellman(&mut self, period: usize, shocks: &dyn Shocks) {
        self.look_ahead(period);
        self.evaluate(period, shocks);
    }

    /// From one period's choice values, its Emax and probabilities.
    pub(crate) fn evaluate(&mut self, period: usize, shocks: &dyn Shocks) {
        let layout = self.primitives.problem().layout();
        let options = part(period, layout.option_len());
        let out = Evaluation {
            emax: &mut self.emax[part(period, layout.state_len())],
            probabilities: &mut self.probabilities[options.clone()],
            memo: &mut self.memo[part(period, layout.tiles() * self.memo_len)],
        };
        let stage = Stage { primitives: &self.primitives, shocks };
        stage.evaluate_tiles(part(period, layout.tiles()), &self.choice_values[options], out);
        self.report.work.bellman_steps += 1;
    }

    /// Writes T V − V after [`apply_bellman`](Self::apply_bellman).
    pub(crate) fn residuals(&self, residuals: &mut [f64]) {
        let complement = 1.0 - self.primitives.discount();
        for (run, group) in &self.groups.runs {
            let gain = complement * self.levels[*group];
            let pairs = self.emax[run.clone()].iter().zip(&self.relative[run.clone()]);
            residuals[run.clone()]
                .iter_mut()
                .zip(pairs)
                .for_each(|(residual, (emax, value))| *residual = emax - value - gain);
        }
    }
}

/// Part number `index` of an array of parts of one length.
#[inline]
pub(crate) fn part(index: usize, len: usize) -> Range<usize> {
    index * len..(index + 1) * len
}

// Two solutions compare by their values and choice probabilities in every period.
ddc_math::approximately!(Solution: PartialEq, |solution| {
    let periods = 0..solution.problem().layout().periods();
    let values = periods.clone().flat_map(|period| solution.values_in(period)).flatten();
    let probabilities = periods.flat_map(|period| solution.choice_probabilities_in(period)).flatten();
    (solution.problem().choice_count(), values.chain(probabilities).collect::<Vec<f64>>())
});
