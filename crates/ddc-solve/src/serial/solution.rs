//! A solved model with persistent shocks.

use std::sync::{Arc, OnceLock};

use ddc_core::engine::Primitives;
use ddc_core::{Horizon, Logit, Problem, Shocks};
use ddc_math::AlignedVec;
use ddc_math::slice::{add_scaled, dot};
use ndarray::{Array1, Array2};

use super::bias::Bias;
use super::{ChoiceValues, Grid, GridSolver, Support, level_is_free};
use crate::error::check_index;
use crate::solution::{LongRunSelf, part};
use crate::{Error, Work};

/// Solves a model with [persistent shocks](ddc_core::PersistentShock), and these independent ones beside them.
///
/// ```
/// use ddc_core::Model;
/// use ddc_models::SerialBus;
///
/// let bus = SerialBus::group4().compile()?;
/// let solution = ddc_solve::solve_serial(&bus, &[-0.003, -12.0, 0.5], &SerialBus::shocks()?)?;
/// let in_a_bad_spell = solution.choice_probabilities_given(60, 0, &[-3.0])?[1];
/// assert!(in_a_bad_spell > 10.0 * solution.choice_probabilities_given(60, 0, &[0.0])?[1]);
/// let panel = ddc_solve::Simulation::new(100, 120).run(&solution)?;
/// # Ok::<(), ddc_solve::Error>(())
/// ```
///
/// # Errors
/// As [`SerialSolver::new`] and [`SerialSolver::solve`].
pub fn solve_serial(problem: &Problem, theta: &[f64], shocks: &dyn Shocks) -> Result<SerialSolution, Error> {
    SerialSolver::new(problem)?.solve(theta, shocks).cloned()
}

/// Solves one model with persistent shocks many times, each from the last solution. [`solve_serial`] has an example.
///
/// The shocks are put on a quadrature grid, which is refined until that changes nothing. It may have
/// 1,023 nodes for each shock, and 5·10⁷ points times states, choices and periods.
#[derive(Debug)]
pub struct SerialSolver {
    solver: GridSolver,
    tolerance: f64,
}

impl SerialSolver {
    /// Room for the solutions of one model.
    ///
    /// # Errors
    /// [`Error::NotSerial`].
    pub fn new(problem: &Problem) -> Result<Self, Error> {
        Ok(Self { solver: GridSolver::new(problem, 1e-12)?, tolerance: 1e-6 })
    }

    /// Stops when a finer grid moves no [choice probability](SerialSolution::choice_probabilities) by more than this; by default 10⁻⁶.
    #[must_use]
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.tolerance = tolerance;
        self
    }

    /// Solves at the parameters `theta`.
    ///
    /// # Errors
    /// [`Error::GridTooLarge`] if the tolerance needs a grid past the limits; an error of the
    /// parameters, the shocks or a tolerance outside 10⁻¹⁰ to 1; or [`Error::NotConverged`].
    pub fn solve(&mut self, theta: &[f64], shocks: &dyn Shocks) -> Result<&SerialSolution, Error> {
        ddc_core::Error::check_setting(
            "tolerance",
            self.tolerance,
            (1e-10..=1.0).contains(&self.tolerance),
            "from 1e-10 to 1",
        )?;
        let mut coarser = self.solver.solve(theta, shocks, 0)?.choice_probabilities();
        for level in 1.. {
            let finer = self.solver.solve(theta, shocks, level)?.choice_probabilities();
            let error = (&finer - coarser).fold(0.0f64, |largest, change| largest.max(change.abs()));
            if error <= self.tolerance {
                let solution = self.solver.solution_mut();
                (solution.grid_error, solution.between_nodes) = (error, OnceLock::new());
                break;
            }
            coarser = finer;
        }
        self.solver.find_losses()?;
        Ok(self.solver.solution())
    }

    /// All its work so far.
    pub fn work(&self) -> Work {
        self.solver.work()
    }

    pub(crate) fn last(&self) -> &SerialSolution {
        self.solver.solution()
    }

    pub(crate) fn forget(&mut self) {
        self.solver.restore(&Support::default());
    }
}

/// The values and choice probabilities of a model with persistent shocks. [`solve_serial`] has an example.
///
/// What does not take the persistent shocks as an argument is a mean over those of a person's first row.
#[derive(Clone, Debug)]
pub struct SerialSolution {
    pub(crate) primitives: Primitives,
    pub(crate) shocks: Box<dyn Shocks>,
    pub(super) grid: Grid,
    pub(super) support: Support,
    /// By period, state, choice and point.
    pub(super) probabilities: AlignedVec,
    pub(super) bias: Bias,
    grid_error: f64,
    between_nodes: OnceLock<ChoiceValues>,
}

impl SerialSolution {
    pub(super) fn new(problem: &Problem) -> Self {
        Self {
            primitives: Primitives::new(problem),
            shocks: Box::new(Logit),
            grid: Grid::default(),
            support: Support::default(),
            probabilities: AlignedVec::default(),
            bias: Bias::default(),
            grid_error: f64::INFINITY,
            between_nodes: OnceLock::new(),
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

    /// The number of nodes for each persistent shock.
    pub fn nodes(&self) -> &[usize] {
        &self.support.shape
    }

    /// The most that a choice probability differs from that on the next coarser grid. Its own error is far smaller.
    pub fn grid_error(&self) -> f64 {
        self.grid_error
    }

    /// The value of each state; with a finite horizon, in the first period. With a [present bias](ddc_core::PresentBias) it is the value to the long-run self.
    pub fn values(&self) -> Array1<f64> {
        self.first_means(&self.values_on_grid(0).actual).collect()
    }

    /// The values in a period, by state and point; zero past a finite horizon.
    pub(crate) fn values_on_grid(&self, period: usize) -> LongRunSelf {
        let level = if level_is_free(self.problem()) {
            self.support.gain / (1.0 - self.primitives.discount())
        } else {
            0.0
        };
        let rows = part(period, self.problem().state_count() * self.grid.width());
        let perceived = match self.support.values.get(rows.clone()) {
            Some(values) => values.iter().map(|value| value + level).collect(),
            None => vec![0.0; rows.len()],
        };
        let mut actual = perceived.clone();
        if let Some(losses) = self.bias.losses.get(rows) {
            add_scaled(&mut actual, 1.0, losses);
        }
        LongRunSelf { perceived, actual }
    }

    /// The probability of each choice in each state; with a finite horizon, in the first period.
    pub fn choice_probabilities(&self) -> Array2<f64> {
        let (mut means, problem) = (self.first_means(&self.probabilities), self.problem());
        Array2::from_shape_simple_fn((problem.state_count(), problem.choice_count()), || {
            means.next().unwrap_or_default()
        })
    }

    pub(super) fn first_means<'a>(&self, rows: &'a [f64]) -> impl Iterator<Item = f64> + use<'a> {
        let weights = self.grid.first_distribution();
        rows.chunks_exact(weights.len()).map(move |row| dot(row, &weights))
    }

    /// The probability of each choice in a state and a period, given the persistent shocks. With an infinite horizon all periods are alike.
    ///
    /// # Errors
    /// If the state or the period is out of range, or `persistent` is not one value for each shock within the grid.
    pub fn choice_probabilities_given(
        &self,
        state: usize,
        period: usize,
        persistent: &[f64],
    ) -> Result<Vec<f64>, Error> {
        let (problem, count) = (self.problem(), persistent.len());
        let period = if problem.horizon() == Horizon::Infinite { 0 } else { period };
        check_index("state", state, problem.state_count())?;
        check_index("period", period, problem.layout().periods())?;
        ddc_core::Error::check_setting(
            "persistent shocks",
            count as f64,
            count == self.nodes().len(),
            "as many as the model has",
        )?;
        for (shock, &value) in persistent.iter().enumerate() {
            let law = super::persistent(&self.primitives).law(shock);
            let reach = (6.5 * law.stationary_sd()).min(law.bound());
            ddc_core::Error::check_setting(
                "persistent shock",
                value,
                value.abs() <= reach,
                "within its bound, and 6.5 long-run standard deviations",
            )?;
        }
        Ok(self.shocks.choice_probabilities(&self.choice_values().at(period, state, persistent))?)
    }

    pub(crate) fn choice_values(&self) -> &ChoiceValues {
        self.between_nodes
            .get_or_init(|| ChoiceValues::direct(self.primitives.clone(), Arc::new(self.support.clone())))
    }

    #[doc(hidden)]
    pub fn parts(&self) -> (&Primitives, &Grid, &Support) {
        (&self.primitives, &self.grid, &self.support)
    }

    /// A choice's probability at each point of the grid.
    #[doc(hidden)]
    #[inline]
    pub fn on_grid(&self, period: usize, state: usize, choice: usize) -> &[f64] {
        let layout = self.problem().layout();
        &self.probabilities
            [part((period * layout.states() + state) * layout.choices() + choice, self.grid.width())]
    }
}
