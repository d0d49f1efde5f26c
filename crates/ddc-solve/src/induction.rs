//! The value function alone, by backward induction.

use ddc_core::engine::{Cells, Choices, Primitives, Purpose, stream};
use ddc_core::{Horizon, Policy, Problem, Shocks};
use ddc_math::AlignedVec;
use ndarray::Array1;

use crate::backward::{Layers, Stage};
use crate::bellman::Expectation;
use crate::interpolation::interpolate;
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
        let (stage, mut scratch, mut error) =
            (Stage { primitives: &primitives, shocks }, AlignedVec::default(), 0.0f64);
        let mut sampling = self
            .interpolation
            .map(|(states, seed)| (states, stream(seed, Purpose::Integration, u64::MAX - 1)));
        let mut solve = |states: &[u32], period: usize, continuation: &[f64], values: &mut [f64]| {
            match sampling.as_mut().filter(|sampling| sampling.0 < states.len()) {
                Some((count, random)) => {
                    let sample: Vec<u32> = rand::seq::index::sample(random, states.len(), *count)
                        .iter()
                        .map(|i| states[i])
                        .collect();
                    stage.solve(&sample, period, continuation, values, &mut scratch);
                    error = error.max(interpolate(stage, states, &sample, continuation, values)?);
                }
                None => stage.solve(states, period, continuation, values, &mut scratch),
            }
            Ok(())
        };
        if problem.horizon() == Horizon::Infinite {
            let layers = problem.analysis(|| Layers::of(problem));
            layers.induce(&primitives, &mut values, &mut continuation, |states, rows, values| {
                solve(states, 0, rows, values)
            })?;
        } else {
            let states: Vec<u32> = (0..layout.states() as u32).collect();
            for period in (0..layout.periods()).rev() {
                let (now, later) = values[period * layout.state_len()..].split_at_mut(layout.state_len());
                if !later.is_empty() {
                    Expectation::of(&primitives).by_row(later, &mut continuation[part(period, rows)]);
                }
                solve(&states, period, &continuation[part(period, rows)], now)?;
            }
        }
        check_finite(problem, &values)?;
        Ok(ValueFunction {
            primitives,
            shocks: shocks.boxed(),
            values,
            continuation,
            interpolation_error: error,
        })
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
