//! The value of following given choice probabilities for ever.

use ddc_core::Problem;

use crate::engine::{Adjoint, Tangent};
use crate::solution::part;
use crate::{Error, Solver, SolverSettings, Work};

/// Solves V = Σⱼ pⱼ·(uⱼ + β·Gⱼ·V) + e for given probabilities p, where e is the expected shock of the
/// choice made (Hotz and Miller, 1993). The matrix is factored once for each policy, transitions and
/// discount. Arrays are in the problem's [`Layout`](ddc_core::engine::Layout).
///
/// ```
/// use ddc_core::{Logit, Model};
/// use ddc_solve::engine::{PolicyValuation};
/// use ddc_solve::{SolverSettings, solve};
///
/// let bus = ddc_models::Bus::group4().compile()?;
/// let mut valuation = PolicyValuation::new(&bus, SolverSettings::new())?;
/// valuation.follow(solve(&bus, &[10.0, 2.0], &Logit)?.probabilities_by_option());
/// let values = valuation.choice_values(&[10.0, 2.0], &vec![0.0; bus.layout().state_len()])?;
/// assert!((values[bus.layout().option(0, 0)] - values[bus.layout().option(0, 1)] - 10.0).abs() < 1e-9);
/// # Ok::<(), ddc_solve::Error>(())
/// ```
#[derive(Debug)]
pub struct PolicyValuation {
    solver: Solver,
    tangent: Tangent,
    /// Made when it is first needed.
    adjoint: Option<Adjoint>,
}

impl PolicyValuation {
    /// Room for the valuations of one problem.
    ///
    /// # Errors
    /// As [`Solver::new`].
    pub fn new(problem: &Problem, settings: SolverSettings) -> Result<Self, Error> {
        problem.refuse_present_bias("the valuation of a policy")?;
        let solver = Solver::new(problem, settings)?;
        Ok(Self { tangent: Tangent::new(&solver), adjoint: None, solver })
    }

    /// Sets the probabilities, by option.
    ///
    /// # Panics
    /// On another length.
    pub fn follow(&mut self, probabilities: &[f64]) {
        let own = &mut self.solver.solution.probabilities;
        let len = own.len() - 1;
        own[..len].copy_from_slice(probabilities);
        self.solver.forget_policy();
    }

    /// The value of each option, up to a constant in each state, given e by state.
    ///
    /// # Errors
    /// As [`Solver::solve`].
    pub fn choice_values(&mut self, theta: &[f64], expected_shocks: &[f64]) -> Result<&[f64], Error> {
        let layout = *self.solver.problem().layout();
        self.solver.value_policy(theta, &|solution, period| {
            solution.look_ahead(period);
            let (states, options) = (part(period, layout.state_len()), part(period, layout.option_len()));
            let emax = &mut solution.emax[states.clone()];
            emax.copy_from_slice(&expected_shocks[states]);
            let rows = solution.probabilities[options.clone()].chunks_exact(layout.width());
            for (row, (probabilities, values)) in
                rows.zip(solution.choice_values[options].chunks_exact(layout.width())).enumerate()
            {
                let means = emax[part(row / layout.choices(), layout.width())].iter_mut();
                // The value of an unavailable choice is −∞.
                for (mean, (&p, value)) in means.zip(probabilities.iter().zip(values)) {
                    *mean += if p > 0.0 { p * value } else { 0.0 };
                }
            }
        })?;
        Ok(&self.solver.solution.choice_values)
    }

    /// The derivatives of the last [`choice_values`](Self::choice_values) as `theta` moves along
    /// `direction`, and e by `change`.
    ///
    /// # Errors
    /// As [`Tangent::solve`].
    pub fn slopes(&mut self, direction: &[f64], change: Option<&[f64]>) -> Result<&[f64], Error> {
        self.tangent.solve(&mut self.solver, direction, change)
    }

    /// What [`choice_values`](Self::choice_values) last gave.
    pub fn last_choice_values(&self) -> &[f64] {
        &self.solver.solution.choice_values
    }

    /// What adding `change` to e adds to those.
    ///
    /// # Errors
    /// As [`Tangent::solve`].
    pub fn effect_of_shocks(&mut self, change: &[f64]) -> Result<&[f64], Error> {
        self.slopes(&[], Some(change))
    }

    /// The transpose of that: from a function's derivatives in the choice values, which sum to zero in each state, those in e.
    ///
    /// # Errors
    /// As [`Adjoint::solve`].
    pub fn slopes_in_shocks(&mut self, in_choice_values: &[f64]) -> Result<&[f64], Error> {
        let adjoint = self.adjoint.get_or_insert_with(|| Adjoint::new(&self.solver));
        adjoint.in_choice_values_mut().copy_from_slice(in_choice_values);
        adjoint.solve(&mut self.solver)?;
        Ok(adjoint.in_emax())
    }

    /// After that: writes the function's gradient in `theta`, with e held.
    pub fn gradient(&mut self, gradient: &mut [f64]) {
        if let Some(adjoint) = &mut self.adjoint {
            adjoint.gradient(&self.solver, gradient);
        }
    }

    /// All work so far.
    pub fn work(&self) -> Work {
        self.solver.work()
    }
}
