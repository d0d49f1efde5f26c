//! The solvers: short loops over the Bellman operator.

mod either;
mod warm_start;

use std::sync::Arc;

use ddc_core::{Horizon, Problem, Shocks};
use ddc_math::AlignedVec;
use ddc_math::slice::max_abs;
pub(crate) use either::EitherSolver;
use ndarray::Array1;
pub use warm_start::WarmStart;

use crate::backward::{Layers, Stage};
use crate::levels::Groups;
use crate::present_bias::Biased;
use crate::system::{Direction, PolicySystem};
use crate::{Error, Solution, SolverMethod, SolverSettings, Work};

/// Old factors serve while each step leaves at most this part of the residual.
const STALE_CONTRACTION: f64 = 0.2;

/// Solves `problem` at the parameters `theta`, by the method that suits its graph. The
/// [crate](crate) has an example.
///
/// # Errors
/// As [`Solver::solve`].
pub fn solve(problem: &Problem, theta: &[f64], shocks: &dyn Shocks) -> Result<Solution, Error> {
    let mut solver = Solver::new(problem, SolverSettings::new())?;
    solver.solve(theta, shocks)?;
    Ok(solver.biased.map_or(solver.solution, |biased| biased.actual))
}

/// The Bellman operator T, applied once to a value for each state.
///
/// ```
/// use ddc_core::{Logit, Model};
/// let bus = ddc_models::Bus::group4().compile()?;
/// let values = ddc_solve::solve(&bus, &[10.0, 2.0], &Logit)?.values();
/// let image = ddc_solve::bellman_operator(&bus, &[10.0, 2.0], &Logit, &values.to_vec())?;
/// assert!((image[0] - values[0]).abs() < 1e-9);
/// # Ok::<(), ddc_solve::Error>(())
/// ```
///
/// # Errors
/// If the parameters or the shocks are invalid, or `values` is not one finite number for each state.
pub fn bellman_operator(
    problem: &Problem,
    theta: &[f64],
    shocks: &dyn Shocks,
    values: &[f64],
) -> Result<Array1<f64>, Error> {
    let (layout, states) = (problem.layout(), problem.state_count());
    if values.len() != states {
        return Err(Error::StateCount { given: values.len(), expected: states });
    }
    check_finite(problem, values)?;
    problem.refuse_serial("this solver").and(problem.check_shocks(shocks))?;
    problem.refuse_present_bias("`bellman_operator`")?;
    let mut solution = Solution::new(problem, SolverMethod::ValueIteration);
    solution.primitives.update(theta)?;
    solution.make_room_for(shocks);
    solution.relative[..states].copy_from_slice(values);
    solution.apply_bellman(layout.periods() - 1, shocks);
    let image = &solution.emax[(layout.periods() - 1) * layout.state_len()..][..states];
    check_finite(problem, image)?;
    Ok(image.to_vec().into())
}

/// The largest size among values by state.
pub(crate) fn check_finite(problem: &Problem, values: &[f64]) -> Result<f64, Error> {
    let largest = max_abs(values);
    if largest.is_finite() {
        return Ok(largest);
    }
    let position = values.iter().position(|value| !value.is_finite()).unwrap_or(0);
    Err(Error::ValueNotFinite { state: problem.state_name(position % problem.layout().state_len()) })
}

/// Solves one problem many times. Each solve starts from the last, and after the first none allocates.
///
/// ```
/// use ddc_core::{Logit, Model};
/// use ddc_solve::{Solver, SolverSettings};
///
/// let bus = ddc_models::Bus::group4().compile()?;
/// let mut solver = Solver::new(&bus, SolverSettings::new())?;
/// let cold = solver.solve(&[10.0, 2.0], &Logit)?.report().work;
/// let warm = solver.solve(&[10.01, 2.0], &Logit)?.report().work;
/// assert!(warm.bellman_steps < cold.bellman_steps);
/// # Ok::<(), ddc_solve::Error>(())
/// ```
#[derive(Debug)]
pub struct Solver {
    pub(crate) settings: SolverSettings,
    /// With a present bias, the one that the agent perceives.
    pub(crate) solution: Solution,
    pub(crate) biased: Option<Box<Biased>>,
    /// Whether `solution` is one, and not what a failure or a warm start left.
    solved: bool,
    system: Option<PolicySystem>,
    /// Whether `system` is factored at the solution's choice probabilities.
    factored: bool,
    /// The choice probabilities at which `system` was last factored, if its factors may serve again; otherwise empty.
    factored_at: Vec<f64>,
    layers: Option<Arc<Layers>>,
    /// The residual, and then the step that removes it.
    step: AlignedVec,
    scratch: AlignedVec,
    level_moves: Vec<f64>,
    /// The discount at which the levels were found.
    level_discount: f64,
    work: Work,
}

impl Solver {
    /// Studies the graph of `problem`, once for all its solvers, and makes room for a solution.
    ///
    /// # Errors
    /// If a setting is out of range, or the method asked for does not apply.
    pub fn new(problem: &Problem, settings: SolverSettings) -> Result<Self, Error> {
        settings.check()?;
        problem.refuse_serial("this solver")?;
        let groups = problem.analysis(|| Groups::of(problem));
        let finite = problem.horizon() != Horizon::Infinite;
        let mut system = None;
        let method = match settings.method {
            None | Some(SolverMethod::BackwardInduction) if groups.acyclic => SolverMethod::BackwardInduction,
            Some(method @ SolverMethod::BackwardInduction) => {
                return Err(Error::MethodDoesNotApply {
                    method,
                    reason: crate::backward::why_no_layers(problem),
                });
            }
            Some(method) if finite => {
                return Err(Error::MethodDoesNotApply { method, reason: "its horizon is finite" });
            }
            Some(SolverMethod::ValueIteration) => SolverMethod::ValueIteration,
            newton => system.insert(PolicySystem::new(problem, newton)?).method(),
        };
        let solution = Solution::new(problem, method);
        Ok(Self {
            settings,
            biased: problem.has_present_bias().then(|| Box::new(Biased::new(&solution))),
            solution,
            solved: false,
            system,
            factored: false,
            factored_at: Vec::new(),
            layers: (groups.acyclic && !finite).then(|| problem.analysis(|| Layers::of(problem))),
            step: AlignedVec::zeros(problem.layout().state_len()),
            scratch: AlignedVec::default(),
            level_moves: vec![0.0; groups.pins.len() + 1],
            level_discount: 0.0,
            work: Work::default(),
        })
    }

    /// Solves at the parameters `theta`. The result depends on earlier solves only within the tolerance.
    ///
    /// # Errors
    /// [`Error::Model`] if the parameters or the shocks are invalid, [`Error::ValueNotFinite`], or
    /// [`Error::NotConverged`] and [`Error::NoSophisticatedSolution`]. The next solve then starts afresh.
    pub fn solve(&mut self, theta: &[f64], shocks: &dyn Shocks) -> Result<&Solution, Error> {
        self.solution.report.work = Work::default();
        self.factored = false;
        let mut outcome = self.try_solve(theta, shocks);
        if let Some(mut biased) = self.biased.take() {
            outcome = outcome.and_then(|()| self.add_bias(&mut biased, shocks));
            self.biased = Some(biased);
        }
        self.work += self.solution.report.work;
        self.solved = outcome.is_ok();
        if !self.solved {
            WarmStart::default().restore(self);
        }
        outcome.map(|()| self.last())
    }

    /// What the last solve left of the agent's actual choices.
    pub(crate) fn last(&self) -> &Solution {
        self.biased.as_ref().map_or(&self.solution, |biased| &biased.actual)
    }

    pub(crate) fn last_mut(&mut self) -> &mut Solution {
        self.biased.as_mut().map_or(&mut self.solution, |biased| &mut biased.actual)
    }

    /// Adds a step to the values.
    pub(crate) fn move_values(&mut self, step: &[f64]) {
        let Solution { groups, relative, levels, .. } = &mut self.solution;
        groups.add(step, relative, levels, &mut self.level_moves);
    }

    fn try_solve(&mut self, theta: &[f64], shocks: &dyn Shocks) -> Result<(), Error> {
        let solution = &mut self.solution;
        solution.problem().check_shocks(shocks)?;
        solution.primitives.update(theta)?;
        solution.make_room_for(shocks);
        self.follow_discount();
        let solution = &mut self.solution;
        let discount = solution.primitives.discount();
        let by_layers =
            self.layers.as_ref().filter(|_| solution.report.method == SolverMethod::BackwardInduction);

        let (residual, scale, periods) = if solution.is_finite_horizon() {
            let periods = solution.problem().layout().periods();
            (0..periods).rev().for_each(|period| solution.apply_bellman(period, shocks));
            (0.0, 1.0 + check_finite(solution.problem(), &solution.emax)?, periods as f64)
        } else if let Some(layers) = by_layers.filter(|_| solution.problem().is_non_separable()) {
            solution.induce_whole(layers, shocks)?;
            (0.0, 1.0 + check_finite(solution.problem(), &solution.emax)?, layers.periods() as f64)
        } else if let Some(layers) =
            by_layers.filter(|layers| layers.follow_tiles(solution.problem().layout()))
        {
            solution.induce_by_tiles(layers, shocks)?;
            solution.residuals(&mut self.step);
            let residual = check_finite(solution.problem(), &self.step)?;
            (residual, 1.0 + max_abs(&solution.emax), layers.periods() as f64)
        } else {
            if let Some(layers) = by_layers {
                let Solution { primitives, relative, continuation, report, .. } = solution;
                let stage = Stage { primitives, shocks };
                layers.induce(primitives, relative, continuation, |states, rows, values| {
                    stage.solve(states, 0, rows, values, &mut self.scratch);
                    Ok(())
                })?;
                report.work.bellman_steps += 1;
            }
            let (residual, scale) = self.iterate(shocks)?;
            (residual, scale, self.layers.as_ref().map_or(f64::INFINITY, |layers| layers.periods() as f64))
        };
        let rounding = 4.0 * f64::EPSILON * scale;
        self.solution.report.residual = residual;
        self.solution.report.integration_error =
            self.solution.tiles().map(|at| shocks.integration_error(at)).fold(0.0, f64::max);
        self.solution.report.error_bound = (residual + rounding) * periods.min(1.0 / (1.0 - discount));
        Ok(())
    }

    fn follow_discount(&mut self) {
        let discount = self.solution.primitives.discount();
        if discount != self.level_discount && discount < 1.0 {
            // The gain per period, (1 − β)·level, is what changes little with β.
            let factor = (1.0 - self.level_discount) / (1.0 - discount);
            self.solution.levels.iter_mut().for_each(|level| *level *= factor);
            self.level_discount = discount;
        }
    }

    /// Notes that the solution's choice probabilities were replaced.
    pub(crate) fn forget_policy(&mut self) {
        (self.factored, self.solved) = (false, false);
    }

    /// Finds the fixed point of `apply`, which writes a period's Emax as the mean value under the
    /// solution's choice probabilities. One linear solve does that, and others remove its rounding.
    pub(crate) fn value_policy(
        &mut self,
        theta: &[f64],
        apply: &dyn Fn(&mut Solution, usize),
    ) -> Result<(), Error> {
        let (version, mut step) =
            (self.solution.primitives.dynamics_version(), std::mem::take(&mut self.step));
        let mut refine = || {
            self.solution.primitives.update(theta)?;
            self.factored &= version == self.solution.primitives.dynamics_version();
            self.follow_discount();
            for iterations in 0.. {
                let solution = &mut self.solution;
                (0..solution.problem().layout().periods()).rev().for_each(|period| apply(solution, period));
                let target =
                    self.settings.tolerance * (1.0 + check_finite(solution.problem(), &solution.emax)?);
                if !solution.is_finite_horizon() {
                    solution.residuals(&mut step);
                }
                let residual = max_abs(&step);
                if residual <= target {
                    break;
                }
                if iterations == 20 {
                    return Err(Error::NotConverged {
                        method: solution.report.method,
                        iterations,
                        residual,
                        target,
                    });
                }
                self.solve_policy_system(&mut step, Direction::Forward)?;
                self.move_values(&step);
            }
            Ok(())
        };
        let outcome = refine();
        (self.step, self.solved) = (step, outcome.is_ok());
        if !self.solved {
            WarmStart::default().restore(self);
        }
        outcome
    }

    /// Iterates to the fixed point, and returns the last residual and the scale of the values.
    fn iterate(&mut self, shocks: &dyn Shocks) -> Result<(f64, f64), Error> {
        let (method, states) = (self.solution.report.method, self.solution.problem().state_count());
        let cap = self.settings.max_iterations.unwrap_or(if method == SolverMethod::ValueIteration {
            1_000_000
        } else {
            200
        });
        let mut iterations = 0;
        let mut last_residual = f64::INFINITY;
        loop {
            let solution = &mut self.solution;
            solution.apply_bellman(0, shocks);
            solution.residuals(&mut self.step);
            let residual = check_finite(solution.problem(), &self.step)?;
            let scale = 1.0 + max_abs(&solution.emax);
            let target = self.settings.tolerance * scale;
            if residual <= target {
                return Ok((residual, scale));
            }
            if iterations == cap {
                return Err(Error::NotConverged { method, iterations, residual, target });
            }
            iterations += 1;
            match &mut self.system {
                Some(system)
                    if !matches!(method, SolverMethod::ValueIteration | SolverMethod::BackwardInduction) =>
                {
                    if self.factored_at.is_empty() || residual > STALE_CONTRACTION * last_residual {
                        factor(system, solution, self.settings, &mut self.factored_at)?;
                    }
                    last_residual = residual;
                    // A step need be no more exact than Newton's method can use, or than the target asks.
                    let tolerance = (residual / scale).max(0.1 * target / residual).min(1e-3);
                    system.solve_within(
                        if self.factored_at.is_empty() { &solution.probabilities } else { &self.factored_at },
                        &mut self.step,
                        Direction::Forward,
                        tolerance,
                    )?;
                    solution.report.work += system.take_work();
                    solution.report.method = system.method();
                }
                _ if solution.groups.shift_is_free() => {
                    centre_between_bounds(&mut self.step[..states], solution.primitives.discount());
                }
                _ => {}
            }
            solution.groups.add(
                &self.step,
                &mut solution.relative,
                &mut solution.levels,
                &mut self.level_moves,
            );
        }
    }

    /// The problem.
    pub fn problem(&self) -> &Problem {
        self.solution.problem()
    }

    /// The last solution.
    ///
    /// # Errors
    /// [`Error::NotSolved`] if that solve failed, or a warm start has been restored since.
    pub fn solution(&self) -> Result<&Solution, Error> {
        if self.solved { Ok(self.last()) } else { Err(Error::NotSolved) }
    }

    /// All work since this solver was made, that for derivatives included.
    pub fn work(&self) -> Work {
        self.work
    }

    /// Replaces `x` by (I − β·P)⁻¹·x, or the transpose, at the solution.
    pub(crate) fn solve_policy_system(&mut self, x: &mut [f64], direction: Direction) -> Result<(), Error> {
        let system = match &mut self.system {
            Some(system) => system,
            none => none.insert(PolicySystem::new(self.solution.problem(), None)?),
        };
        if !self.factored {
            factor(system, &self.solution, self.settings, &mut self.factored_at)?;
            self.factored = true;
        }
        system.solve(&self.solution.probabilities, x, direction)?;
        self.work += system.take_work();
        Ok(())
    }
}

/// Gives a solver another tolerance, which must be valid.
pub fn set_tolerance(solver: &mut Solver, tolerance: f64) {
    solver.settings.tolerance = tolerance;
}

/// Factors the system at a solution's choice probabilities, and keeps those if the factors are worth using again.
fn factor(
    system: &mut PolicySystem,
    solution: &Solution,
    settings: SolverSettings,
    factored_at: &mut Vec<f64>,
) -> Result<(), Error> {
    factored_at.clear();
    system.factor_at(solution)?;
    if settings.reuse_factors && system.is_costly_to_factor() {
        factored_at.extend_from_slice(&solution.probabilities);
    }
    Ok(())
}

/// Turns the residual into a step to the middle of MacQueen's and Porteus's bounds on the fixed
/// point, which removes the slowest part of the error at once.
fn centre_between_bounds(residuals: &mut [f64], discount: f64) {
    let (low, high) = residuals
        .iter()
        .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &r| (low.min(r), high.max(r)));
    let shift = discount / (1.0 - discount) * 0.5 * (low + high);
    residuals.iter_mut().for_each(|residual| *residual += shift);
}
