//! The value function alone, by backward induction.

use ddc_core::engine::{Cells, Choices, Primitives, Purpose, Tile, stream};
use ddc_core::{Horizon, Policy, Problem, Shocks};
use ddc_math::AlignedVec;
use ndarray::Array1;
use rayon::prelude::*;

use crate::backward::{Layers, Stage};
use crate::bellman::Expectation;
use crate::interpolation::Regression;
use crate::layered::Batch;
use crate::levels::Groups;
use crate::solution::part;
use crate::solver::check_finite;
use crate::{Error, SolverMethod};

/// Finds the values of a problem that is sure to end, and no choice probabilities. That is the
/// fastest way to solve a large model that is then [simulated](crate::Simulation::run).
///
/// ```
/// use ddc_core::{Integration, NonSeparableModel};
/// use ddc_solve::Induction;
///
/// let career = ddc_models::Career::set_one().periods(15).compile()?;
/// let (theta, draws) = (career.parameters().values(), Integration::new().emax_draws(512, 0)?);
/// let exact = Induction::new().run(&career, &theta, &draws)?;
/// let rough = Induction::new().interpolate(200, 0).run(&career, &theta, &draws)?;
/// assert!((rough.values()[0] / exact.values()[0] - 1.0).abs() < 0.01);
/// # Ok::<(), ddc_solve::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct Induction {
    interpolation: Option<(usize, u64)>,
}

impl Induction {
    /// The Emax is computed in every state.
    pub fn new() -> Self {
        Self::default()
    }

    /// Computes the Emax in only so many states of each period, drawn with this seed, and predicts it
    /// in the others by the regression of Keane and Wolpin (1994). Its regressors are each choice's
    /// shortfall from the best expected value, and the root of that. `states` is at least 10 for each choice.
    #[must_use]
    pub fn interpolate(mut self, states: usize, seed: u64) -> Self {
        self.interpolation = Some((states, seed));
        self
    }

    /// Solves.
    ///
    /// # Errors
    /// If the horizon is infinite and a state can recur, or as [`Solver::solve`](crate::Solver::solve).
    pub fn run(&self, problem: &Problem, theta: &[f64], shocks: &dyn Shocks) -> Result<ValueFunction, Error> {
        self.solve(problem, theta, shocks, false).map(|(function, _)| function)
    }

    fn solve(
        &self,
        problem: &Problem,
        theta: &[f64],
        shocks: &dyn Shocks,
        wants_derivatives: bool,
    ) -> Result<(ValueFunction, Vec<Record>), Error> {
        problem.refuse_serial("this solver").and(problem.check_shocks(shocks))?;
        problem.refuse_present_bias("`Induction`")?;
        if let Some((states, _)) = self.interpolation {
            let enough = states >= 10 * problem.choice_count();
            ddc_core::Error::check_setting(
                "states to interpolate from",
                states as f64,
                enough,
                "at least 10 for each choice",
            )?;
        }
        if !problem.analysis(|| Groups::of(problem)).acyclic {
            let reason = crate::backward::why_no_layers(problem);
            return Err(Error::MethodDoesNotApply { method: SolverMethod::BackwardInduction, reason });
        }
        let mut primitives = Primitives::new(problem);
        primitives.update(theta)?;
        let (layout, rows) = (problem.layout(), problem.transitions().row_count());
        let (mut values, mut continuation) =
            (vec![0.0; layout.periods() * layout.state_len()], vec![0.0; layout.periods() * rows]);
        let (stage, mut scratch) = (Stage { primitives: &primitives, shocks }, AlignedVec::default());
        let mut sampling = self
            .interpolation
            .map(|(states, seed)| (states, stream(seed, Purpose::Integration, u64::MAX - 1)));
        let means = if sampling.is_some() { primitives.payoff_means() } else { Vec::new() };
        let mut records = Vec::new();
        go_backward(&primitives, &mut values, &mut continuation, |states, period, continuation, values| {
            let sample =
                sampling.as_mut().filter(|sampling| sampling.0 < states.len()).map(|(count, random)| {
                    rand::seq::index::sample(random, states.len(), *count)
                        .iter()
                        .map(|i| states[i])
                        .collect::<Vec<_>>()
                });
            let (exact, mut record) = (sample.as_deref().unwrap_or(states), Record::default());
            if wants_derivatives {
                record.batches = exact
                    .par_chunks(Tile::STRETCH)
                    .map(|states| Batch::new(stage, states, period, continuation))
                    .collect();
                for (&state, &emax) in
                    record.batches.iter().flat_map(|batch| batch.states.iter().zip(batch.emax.iter()))
                {
                    values[state as usize] = emax;
                }
            } else {
                stage.solve(exact, period, continuation, values, &mut scratch);
            }
            let regress = |sample: &[u32]| {
                Regression::interpolate(
                    stage,
                    &means,
                    [states, sample],
                    continuation,
                    values,
                    wants_derivatives,
                )
            };
            record.regression = sample.as_deref().map(regress).transpose()?;
            records.push(record);
            Ok(())
        })?;
        check_finite(problem, &values)?;
        let errors = records.iter().flat_map(|record| &record.regression).map(Regression::error);
        let interpolation_error = errors.fold(0.0, f64::max);
        Ok((
            ValueFunction { primitives, shocks: shocks.boxed(), values, continuation, interpolation_error },
            records,
        ))
    }
}

/// Calls `solve` with each layer's states, or each period's, from the last: with the period, the continuations and the values to write.
fn go_backward(
    primitives: &Primitives,
    values: &mut [f64],
    continuation: &mut [f64],
    mut solve: impl FnMut(&[u32], usize, &[f64], &mut [f64]) -> Result<(), Error>,
) -> Result<(), Error> {
    let problem = primitives.problem();
    let (layout, rows) = (problem.layout(), problem.transitions().row_count());
    if problem.horizon() == Horizon::Infinite {
        let layers = problem.analysis(|| Layers::of(problem));
        return layers
            .induce(primitives, values, continuation, |states, rows, values| solve(states, 0, rows, values));
    }
    let states: Vec<u32> = (0..layout.states() as u32).collect();
    for period in (0..layout.periods()).rev() {
        let (now, later) = values[period * layout.state_len()..].split_at_mut(layout.state_len());
        if !later.is_empty() {
            Expectation::of(primitives).by_row(later, &mut continuation[part(period, rows)]);
        }
        solve(&states, period, &continuation[part(period, rows)], now)?;
    }
    Ok(())
}

/// What the derivatives need of one layer or period.
#[derive(Debug, Default)]
struct Record {
    /// The states whose Emax was computed.
    batches: Vec<Batch>,
    regression: Option<Regression>,
}

/// An [`Induction`]'s values, with what their derivatives need.
#[derive(Debug)]
pub struct Induced {
    function: ValueFunction,
    records: Vec<Record>,
}

impl Induced {
    /// Solves.
    ///
    /// # Errors
    /// As [`Induction::run`].
    pub fn new(
        induction: Induction,
        problem: &Problem,
        theta: &[f64],
        shocks: &dyn Shocks,
    ) -> Result<Self, Error> {
        induction.solve(problem, theta, shocks, true).map(|(function, records)| Self { function, records })
    }

    /// The value of an option, by its place among those of all periods.
    pub fn value(&self, option: usize) -> f64 {
        let ValueFunction { primitives, continuation, .. } = &self.function;
        let len = primitives.problem().layout().option_len();
        primitives.utilities()[option % len]
            + primitives.discount() * continuation[self.row(option / len, option % len)]
    }

    #[inline]
    fn row(&self, period: usize, option: usize) -> usize {
        let transitions = self.function.primitives.problem().transitions();
        period * transitions.row_count() + transitions.row_of_option()[option] as usize
    }

    /// The largest error of integration.
    pub fn integration_error(&self) -> f64 {
        let ValueFunction { primitives, shocks, .. } = &self.function;
        let batches = self.records.iter().flat_map(|record| &record.batches);
        batches.map(|batch| shocks.integration_error(batch.evaluated(primitives))).fold(0.0, f64::max)
    }

    /// The derivatives of some options' values along a direction in the parameters.
    pub fn slopes(&self, direction: &[f64], options: impl Iterator<Item = usize>) -> Vec<f64> {
        let ValueFunction { primitives, values, continuation, .. } = &self.function;
        let (layout, rows) = (primitives.problem().layout(), primitives.problem().transitions().row_count());
        let mut changes = primitives.sensitivities();
        primitives.push_forward(direction, &mut changes);
        // By period and row: how the discounted future changes while the next values stay as they are.
        let mut direct = vec![0.0; continuation.len()];
        let later = usize::from(primitives.problem().horizon() != Horizon::Infinite);
        for period in (0..layout.periods() - later)
            .filter(|_| changes.probabilities.iter().any(|&change| change != 0.0))
        {
            let next = &values[part(period + later, layout.state_len())];
            Expectation::of(primitives).change_by_row(
                &changes.probabilities,
                next,
                &mut direct[part(period, rows)],
            );
        }
        for (direct, mean) in direct.iter_mut().zip(continuation) {
            *direct = primitives.discount() * *direct + changes.discount * mean;
        }
        let of_option = |period: usize, option: usize, of_rows: &[f64]| {
            let row = self.row(0, option);
            changes.utilities[option] + direct[period * rows + row] + primitives.discount() * of_rows[row]
        };
        let (means, mut records) = (primitives.payoff_mean_changes(&changes.payoffs), self.records.iter());
        let (mut of_values, mut of_rows) = (vec![0.0; values.len()], vec![0.0; continuation.len()]);
        let outcome =
            go_backward(primitives, &mut of_values, &mut of_rows, |states, period, of_rows, of_values| {
                let record = records.next().ok_or(Error::NotSolved)?;
                for batch in &record.batches {
                    let mut of_emax = vec![0.0; batch.emax.len()];
                    batch.evaluated(primitives).add_emax_changes(&changes.payoffs, &mut of_emax);
                    for (lane, &state) in batch.states.iter().enumerate() {
                        let chances = batch.probabilities[lane..].iter().step_by(of_emax.len()).enumerate();
                        let of_choices = chances.map(|(choice, chance)| {
                            chance * of_option(period, layout.option(state as usize, choice), of_rows)
                        });
                        of_values[state as usize] = of_emax[lane] + of_choices.sum::<f64>();
                    }
                }
                let of_choices = |state: usize, moves: &mut [f64]| {
                    let (payoffs, first) = (primitives.payoffs_of(state), layout.option(state, 0));
                    for (choice, change) in moves.iter_mut().enumerate() {
                        *change = of_option(period, first + choice * layout.width(), of_rows)
                            + payoffs.map_or(0.0, |payoffs| payoffs.average_of(choice, &means));
                    }
                };
                if let Some(regression) = &record.regression {
                    regression.write_changes(states, of_choices, of_values);
                }
                Ok(())
            });
        debug_assert!(outcome.is_ok(), "there is a record for each layer");
        let len = layout.option_len();
        options
            .map(|option| of_option(option / len, option % len, &of_rows[part(option / len, rows)]))
            .collect()
    }
}

/// What an [`Induction`] finds.
#[derive(Clone, Debug)]
pub struct ValueFunction {
    pub(crate) primitives: Primitives,
    shocks: Box<dyn Shocks>,
    values: Vec<f64>,
    /// By period and row.
    continuation: Vec<f64>,
    interpolation_error: f64,
}

impl ValueFunction {
    /// The value of each state before its shocks are seen; with a finite horizon, in the first period.
    pub fn values(&self) -> Array1<f64> {
        self.values[..self.primitives.problem().state_count()].to_vec().into()
    }

    /// The standard deviation of the regression's residuals in the period where that is largest; zero
    /// without interpolation. Errors add up over the periods.
    pub fn interpolation_error(&self) -> f64 {
        self.interpolation_error
    }

    pub(crate) fn choice_values(&self, state: usize, period: usize) -> Vec<f64> {
        let rows = &self.continuation[part(period, self.primitives.problem().transitions().row_count())];
        Stage { primitives: &self.primitives, shocks: &*self.shocks }.choice_values(state, rows).collect()
    }

    /// The choice probabilities of an agent with these values. They take a pass over all states.
    ///
    /// # Errors
    /// Only if a family of shocks gives probabilities that are not a distribution.
    pub fn policy(&self) -> Result<Policy, Error> {
        let (problem, layout) = (self.primitives.problem(), self.primitives.problem().layout());
        let cells = Cells::all(problem);
        let mut choices = Choices::new(&cells);
        choices.set_payoffs(&cells, problem, self.primitives.theta())?;
        for (cell, state, period) in cells.iter() {
            self.choice_values(state, period)
                .into_iter()
                .enumerate()
                .for_each(|(choice, value)| choices.values[layout.option(cell, choice)] = value);
        }
        choices.evaluate(&*self.shocks);
        Ok(ddc_core::engine::policy_from_options(problem, &choices.probabilities)?)
    }
}
