//! Derivatives through the fixed point, by the implicit function theorem.
//!
//! The choice values are v = u + β·Q·V, where Q takes a state and a choice to the next states, and V = Emax(v). The derivative of
//! the Emax is the matrix p of choice probabilities, and P = p·Q is the chain that the choices induce. Let d be the change in v while
//! V is held, d = du + d(β·Q)·V, and e the change that the shocks' parameters make in the Emax. Then
//!
//! ```text
//! tangent:  (I − β·P)·dV = p·d + e,       dv = d + β·Q·dV;
//! adjoint:  (I − β·P)ᵀ·λ = β·Qᵀ·g,        dL = (g + pᵀ·λ)·d + λ·e,
//! ```
//!
//! for a function L whose derivatives in v are g. With a finite horizon both are one pass over the periods.
//!
//! Near a discount of 1, a solve magnifies rounding by 1/(1 − β), along the [levels](crate::levels). Both directions then refine it, with
//! residuals in which the levels' part is written out and nothing large cancels.
//!
//! A [present bias](crate::present_bias) wraps both: they run on the perceived solution, and its terms are added before and after.
//!
//! Both directions serve functions of the *differences* between a state's choice values, as choice
//! probabilities are. Within a simplex of parameters, only directions that keep its sum have a meaning.

use ddc_core::engine::Sensitivities;
use ddc_math::AlignedVec;
use ddc_math::slice::{add_scaled, dot, max_abs, sum};

use crate::bellman::{add_choice_flows, add_choice_means, add_rises, add_rows, sum_by_row};
use crate::solution::part;
use crate::system::Direction;
use crate::{Error, Solution, Solver};

/// Solves are refined if 1 − β is below this.
const PATIENT: f64 = 2e-5;
const MOST_REFINEMENTS: usize = 30;

fn needs_refining(solution: &Solution) -> bool {
    // A sophisticated agent's matrix has no dominant diagonal, so its factors may be inexact.
    (1.0 - solution.primitives.discount() < PATIENT || solution.problem().is_sophisticated())
        && !solution.groups.acyclic
}

fn not_refined(solution: &Solution, residual: f64, target: f64) -> Error {
    Error::NotConverged { method: solution.report.method, iterations: MOST_REFINEMENTS, residual, target }
}

/// The arrays of either direction.
#[derive(Clone, Debug)]
struct Workspace {
    options: AlignedVec,
    states: AlignedVec,
    rows: Vec<f64>,
    /// By row.
    means: Vec<f64>,
    primitives: Sensitivities,
    discount_varies: bool,
    /// With a present bias, the adjoint's derivatives in the actual choice values.
    in_actual: Vec<f64>,
}

impl Workspace {
    fn new(solver: &Solver) -> Self {
        let solution = &solver.solution;
        Self {
            options: AlignedVec::zeros(solution.choice_values.len()),
            states: AlignedVec::zeros(solution.emax.len()),
            rows: solution.continuation.clone(),
            means: solution.continuation.clone(),
            primitives: solution.primitives.sensitivities(),
            in_actual: Vec::new(),
            discount_varies: solution.problem().roles().iter().any(|role| role.in_discount()),
        }
    }
}

/// Reverse mode: the gradient of one function of the solution in all parameters, for one
/// transposed linear solve.
///
/// After [`Solver::solve`], write the function's derivatives in the choice values, call
/// [`solve`](Self::solve), and read the [`gradient`](Self::gradient). Arrays are in the problem's
/// [`Layout`](ddc_core::engine::Layout).
///
/// ```
/// use ddc_core::{Logit, Model};
/// use ddc_solve::engine::Adjoint;
/// use ddc_solve::{Solver, SolverSettings, solve};
///
/// let bus = ddc_models::Bus::group4().compile()?;
/// let mut solver = Solver::new(&bus, SolverSettings::new())?;
/// solver.solve(&[10.0, 2.0], &Logit)?;
///
/// // The gradient of v(replace) − v(keep) in state 50.
/// let (mut adjoint, mut gradient) = (Adjoint::new(&solver), [0.0; 2]);
/// adjoint.in_choice_values_mut()[bus.layout().option(50, 1)] = 1.0;
/// adjoint.in_choice_values_mut()[bus.layout().option(50, 0)] = -1.0;
/// adjoint.solve(&mut solver)?;
/// adjoint.gradient(&solver, &mut gradient);
///
/// // Under the logit that difference is the log of the odds.
/// let log_odds = |theta: [f64; 2]| {
///     let probabilities = solve(&bus, &theta, &Logit).unwrap().choice_probabilities();
///     (probabilities[[50, 1]] / probabilities[[50, 0]]).ln()
/// };
/// assert!((gradient[0] - (log_odds([10.001, 2.0]) - log_odds([9.999, 2.0])) / 0.002).abs() < 1e-5);
/// assert!((gradient[1] - (log_odds([10.0, 2.001]) - log_odds([10.0, 1.999])) / 0.002).abs() < 1e-5);
/// # Ok::<(), ddc_solve::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Adjoint(Workspace);

impl Adjoint {
    /// Room for derivatives of the problem of `solver`.
    pub fn new(solver: &Solver) -> Self {
        Self(Workspace::new(solver))
    }

    /// By option: the function's derivatives in the choice values, which must sum to zero in each
    /// state. [`solve`](Self::solve) overwrites them.
    pub fn in_choice_values_mut(&mut self) -> &mut [f64] {
        &mut self.0.options
    }

    /// By state, after [`solve`](Self::solve): the function's derivative in a payment added to the
    /// Emax. A parameter of the shocks acts through this, times its effect on the Emax.
    pub fn in_emax(&self) -> &[f64] {
        &self.0.states
    }

    /// Carries the derivatives back through the future values.
    ///
    /// # Errors
    /// If the solver holds no solution, or the linear system cannot be solved.
    pub fn solve(&mut self, solver: &mut Solver) -> Result<(), Error> {
        let Workspace { options, states, rows, in_actual, .. } = &mut self.0;
        let layout = *solver.solution()?.problem().layout();
        if solver.biased.is_some() {
            *in_actual = options.to_vec();
            options.fill(0.0);
            add_scaled(options, solver.solution.primitives.present_bias(), in_actual);
        }
        let finite = solver.solution.is_finite_horizon();
        states.fill(0.0);
        for period in 0..layout.periods() {
            let options = &mut options[part(period, layout.option_len())];
            let mut send_ahead = |solution: &Solution, options: &[f64], states: &mut [f64]| {
                sum_by_row(solution.problem().transitions(), options, rows);
                solution.expectation().add_inflow(rows, solution.primitives.discount(), states);
            };
            if !finite {
                send_ahead(&solver.solution, options, states);
                solver.solve_policy_system(states, Direction::Transposed)?;
                if needs_refining(&solver.solution) {
                    refine_adjoint(solver, options, states)?;
                }
            }
            let of_period = &states[part(period, layout.state_len())];
            add_choice_flows(layout.width(), solver.solution.probabilities_in(period), of_period, options);
            if period + 1 < layout.periods() {
                send_ahead(&solver.solution, options, &mut states[part(period + 1, layout.state_len())]);
            }
        }
        Ok(())
    }

    /// After [`solve`](Self::solve): writes the gradient in `theta`.
    pub fn gradient(&mut self, solver: &Solver, gradient: &mut [f64]) {
        let Workspace { options, states, rows, means, primitives, discount_varies, in_actual } = &mut self.0;
        let solution = &solver.solution;
        let (layout, transitions) = (solution.problem().layout(), solution.problem().transitions());
        let (groups, levels, discount) = (&solution.groups, &solution.levels, solution.primitives.discount());
        primitives.clear();
        for period in 0..layout.periods() {
            let (options, next) = (&options[part(period, layout.option_len())], solution.next_values(period));
            add_scaled(&mut primitives.utilities, 1.0, options);
            if primitives.probabilities.is_empty() && !*discount_varies {
                continue;
            }
            sum_by_row(transitions, options, rows);
            // Both enter through β·probability·(next value), entry by entry.
            if *discount_varies {
                solution.expectation().relative_by_row(next, groups, levels, means);
                primitives.discount += dot(rows, means);
            }
            if !primitives.probabilities.is_empty() {
                solution.expectation().add_slopes(rows, discount, next, &mut primitives.probabilities);
                for (row, crossing) in &groups.entries {
                    primitives.probabilities[crossing.at as usize] +=
                        discount * rows[*row as usize] * crossing.rise(levels);
                }
            }
            let rises =
                groups.options.iter().map(|crossing| options[crossing.at as usize] * crossing.rise(levels));
            primitives.discount += rises.sum::<f64>();
        }
        if *discount_varies {
            let reference = groups.reference_level(levels);
            for (run, group) in &groups.runs {
                primitives.discount += (levels[*group] - reference) * sum(&states[run.clone()]);
            }
        }

        for (at, weights) in solution.payoff_tiles().zip(states.chunks(layout.width())) {
            at.add_payoff_slopes(weights, &mut primitives.payoffs);
        }
        if let Some(biased) = &solver.biased {
            biased.add_direct_slopes(in_actual, states, primitives);
        }
        solution.primitives.pull_back(primitives, gradient);
    }
}

/// Makes λ solve its equation for the derivatives g, by option.
fn refine_adjoint(solver: &mut Solver, in_values: &[f64], in_emax: &mut [f64]) -> Result<(), Error> {
    let (mut change, mut target) = (f64::INFINITY, 0.0);
    for _ in 0..MOST_REFINEMENTS {
        let solution = &solver.solution;
        let (groups, discount) = (&solution.groups, solution.primitives.discount());
        let (mut options, mut rows) = (in_values.to_vec(), solution.continuation.clone());
        add_choice_flows(solution.problem().layout().width(), &solution.probabilities, in_emax, &mut options);
        sum_by_row(solution.problem().transitions(), &options, &mut rows);
        let mut residuals: Vec<f64> = in_emax.iter().map(|weight| -weight).collect();
        solution.expectation().add_inflow(&rows, discount, &mut residuals);

        // A group's residuals sum to what crosses into it, less what discounting takes.
        let mut sums = groups.inflows(&options, &rows, solution.primitives.probabilities(), discount);
        for (run, group) in &groups.runs {
            sums[*group] -= (1.0 - discount) * sum(&in_emax[run.clone()]) + sum(&residuals[run.clone()]);
        }
        for (&pin, missing) in groups.pins.iter().zip(&sums[1..]) {
            residuals[pin] += missing;
        }
        solver.solve_policy_system(&mut residuals, Direction::Transposed)?;
        add_scaled(in_emax, 1.0, &residuals);
        let last = std::mem::replace(&mut change, max_abs(&residuals));
        target = 1e-13 * max_abs(in_emax);
        // States that mix slowly within a group leave a floor. So does g, where choices have no future and λ is only its rounding.
        let floor = (1e4 * target).max(1e-14 * max_abs(in_values));
        if change <= target || change > 0.5 * last && change <= floor {
            return Ok(());
        }
    }
    Err(not_refined(&solver.solution, change, target))
}

/// Solves the tangent's equation, whose right side is p·d + e, and adds β·Q·dV to the `options`.
fn refine_tangent(solver: &mut Solver, right_side: &[f64], options: &mut [f64]) -> Result<(), Error> {
    let (problem, groups) = (solver.problem().clone(), solver.solution.groups.clone());
    let (discount, mut rows) = (solver.solution.primitives.discount(), solver.solution.continuation.clone());
    let (mut relative, mut levels) = (vec![0.0; right_side.len()], vec![0.0; solver.solution.levels.len()]);
    let (mut ahead, mut moves) = (vec![0.0; options.len()], levels.clone());
    let (mut residuals, mut target) = (right_side.to_vec(), 0.0);
    for _ in 0..MOST_REFINEMENTS {
        solver.solve_policy_system(&mut residuals, Direction::Forward)?;
        groups.add(&residuals, &mut relative, &mut levels, &mut moves);
        solver.solution.expectation().relative_by_row(&relative, &groups, &levels, &mut rows);
        ahead.fill(0.0);
        add_rows(problem.transitions(), &rows, discount, &mut ahead);
        add_rises(&groups, &levels, discount, &mut ahead);
        residuals.copy_from_slice(right_side);
        add_choice_means(problem.layout().width(), &solver.solution.probabilities, &ahead, &mut residuals);
        target = 1e-14 * (max_abs(&residuals) + max_abs(right_side));
        add_scaled(&mut residuals, -1.0, &relative);
        groups.add_levels(&mut residuals, discount - 1.0, &levels, 0.0);
        residuals[problem.state_count()..].fill(0.0);
        if max_abs(&residuals) <= target {
            add_scaled(options, 1.0, &ahead);
            return Ok(());
        }
    }
    Err(not_refined(&solver.solution, max_abs(&residuals), target))
}

/// Forward mode: how all choice values change along one direction in the parameters, for one
/// linear solve. The scores of single observations need this.
///
/// ```
/// use ddc_core::{Logit, Model};
/// use ddc_solve::engine::Tangent;
/// use ddc_solve::{Solver, SolverSettings};
///
/// let bus = ddc_models::Bus::group4().compile()?;
/// let mut solver = Solver::new(&bus, SolverSettings::new())?;
/// solver.solve(&[10.0, 2.0], &Logit)?;
///
/// // A new engine has the same future either way, so a dearer one only costs its price.
/// let mut tangent = Tangent::new(&solver);
/// let change = tangent.solve(&mut solver, &[1.0, 0.0], None)?;
/// assert!((change[bus.layout().option(0, 1)] - change[bus.layout().option(0, 0)] + 1.0).abs() < 1e-9);
/// # Ok::<(), ddc_solve::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Tangent(Workspace);

impl Tangent {
    /// Room for derivatives of the problem of `solver`.
    pub fn new(solver: &Solver) -> Self {
        Self(Workspace::new(solver))
    }

    /// The derivatives of the choice values, by option and up to a constant in each state, as
    /// `theta` moves along `direction` and the shocks change each state's Emax by `emax_change`. An empty direction holds `theta` still.
    ///
    /// # Errors
    /// If the solver holds no solution, or the linear system cannot be solved.
    pub fn solve(
        &mut self,
        solver: &mut Solver,
        direction: &[f64],
        emax_change: Option<&[f64]>,
    ) -> Result<&[f64], Error> {
        let Workspace { options, states, rows, primitives, .. } = &mut self.0;
        let layout = *solver.solution()?.problem().layout();
        match direction {
            [] => primitives.clear(),
            _ => solver.solution.primitives.push_forward(direction, primitives),
        }
        match emax_change {
            Some(change) => states.copy_from_slice(change),
            None => states.fill(0.0),
        }
        for (at, changes) in solver.solution.payoff_tiles().zip(states.chunks_mut(layout.width())) {
            at.add_emax_changes(&primitives.payoffs, changes);
        }
        let direct = solver.biased.as_ref().map(|biased| {
            let direct = biased.direct_changes(primitives);
            biased.add_steered(&direct, states);
            direct
        });
        for period in (0..layout.periods()).rev() {
            let solution = &solver.solution;
            let options = &mut options[part(period, layout.option_len())];
            direct_change(solution, period, primitives, rows, options);
            let mut look_ahead = |solution: &Solution, states: &[f64], options: &mut [f64]| {
                solution.expectation().by_row(states, rows);
                add_rows(solution.problem().transitions(), rows, solution.primitives.discount(), options);
            };
            if period + 1 < layout.periods() {
                look_ahead(solution, &states[part(period + 1, layout.state_len())], options);
            }
            let of_period = &mut states[part(period, layout.state_len())];
            add_choice_means(layout.width(), solution.probabilities_in(period), options, of_period);
            if !solution.is_finite_horizon() {
                let reference = solution.groups.reference_level(&solution.levels);
                solution.groups.add_levels(of_period, primitives.discount, &solution.levels, reference);
                if needs_refining(solution) {
                    refine_tangent(solver, of_period, options)?;
                    continue;
                }
                solver.solve_policy_system(of_period, Direction::Forward)?;
                look_ahead(&solver.solution, of_period, options);
            }
        }
        if let Some(mut direct) = direct {
            add_scaled(&mut direct, solver.solution.primitives.present_bias(), options);
            *options = direct;
        }
        Ok(options)
    }
}

/// Writes how one period's choice values change while the next values stay as they are.
fn direct_change(
    solution: &Solution,
    period: usize,
    change: &Sensitivities,
    rows: &mut [f64],
    options: &mut [f64],
) {
    let (transitions, groups, levels) =
        (solution.problem().transitions(), &solution.groups, &solution.levels);
    options.copy_from_slice(&change.utilities);
    if change.discount != 0.0 {
        solution.expectation().relative_by_row(solution.next_values(period), groups, levels, rows);
        add_rows(transitions, rows, change.discount, options);
        add_rises(groups, levels, change.discount, options);
    }
    if dot(&change.probabilities, &change.probabilities) != 0.0 {
        solution.expectation().write_change(
            &change.probabilities,
            solution.next_values(period),
            groups,
            levels,
            rows,
        );
        add_rows(transitions, rows, solution.primitives.discount(), options);
    }
}
