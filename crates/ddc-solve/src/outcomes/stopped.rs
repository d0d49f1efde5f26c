//! Linear systems in I − Q, where Q is the agent's chain stopped at some states, with bounds on their errors.
//!
//! N = (I − Q)⁻¹ counts visits, so it has no negative entry. If some t has (I − Q)·t ≥ ½ everywhere, the expected *times* N·1 are at most 2·t.
//! Then a solution whose residual is r is off by at most 2·t·max |r|, and a solution of the transpose by 2·Σ |r|·t in all.

use std::ops::Range;

use ddc_core::engine::Axis;
use ddc_math::AlignedVec;
use ddc_math::slice::{dot, max_abs, sum};

use super::Flow;
use crate::system::{Direction, PolicySystem};

/// The residuals b − (I − Q)·x in size, each with what `rounding` may hide in it. `stepped` is Q·x.
fn residuals(right_side: &[f64], x: &[f64], stepped: &[f64], rounding: f64) -> Vec<f64> {
    let terms = right_side.iter().zip(x).zip(stepped);
    terms.map(|((b, x), stepped)| (b + stepped - x).abs() + rounding * (b.abs() + x.abs())).collect()
}

/// The most by which `totals` of some amounts are off, for each unit of the `times`; none if those are no bound. `step` is Q times a vector.
pub(crate) fn error_by_time(
    mut step: impl FnMut(&[f64]) -> Vec<f64>,
    amounts: &[f64],
    totals: &[f64],
    times: &[f64],
    rounding: f64,
) -> Option<f64> {
    let is_bound = max_abs(&residuals(&vec![1.0; times.len()], times, &step(times), rounding)) <= 0.5;
    let error = 2.0 * max_abs(&residuals(amounts, totals, &step(totals), rounding));
    (is_bound && error.is_finite()).then_some(error)
}

/// The factored system. Vectors are by state, with padding.
pub(super) struct Stopped<'a> {
    flow: Flow<'a>,
    system: PolicySystem,
    rounding: f64,
    /// The periods until the chain has stopped, the last included.
    pub(super) times: Vec<f64>,
}

/// The expected visits to each state.
pub(super) struct Visits {
    pub(super) counts: Vec<f64>,
    /// A bound on the sum of their errors.
    pub(super) error: f64,
    /// One on the sum of their errors in the states that stop.
    pub(super) error_at_stops: f64,
}

impl<'a> Stopped<'a> {
    /// That of a flow whose probabilities are zero where it stops. There is none if rounding makes the system singular.
    pub(super) fn new(flow: Flow<'a>) -> Option<Self> {
        let (problem, probabilities) = (flow.primitives.problem(), flow.primitives.probabilities());
        let mut system = PolicySystem::new(problem, None).ok()?;
        system.set_dynamics(probabilities, 1.0);
        system.factor(flow.probabilities).ok()?;
        let transitions = problem.transitions();
        let defect = |entries: Range<usize>| (sum(&probabilities[entries]) - 1.0).abs();
        let of_rows =
            (1..transitions.row_count()).map(|row| defect(transitions.entries(row))).fold(0.0, f64::max);
        let of_axis = |axis: &Axis| {
            (0..axis.levels()).map(|level| defect(axis.entries_from(level))).fold(f64::EPSILON, f64::max)
        };
        let rounding = 2.0 * f64::EPSILON + of_rows + transitions.axes().iter().map(of_axis).sum::<f64>();
        let mut stopped = Self { flow, system, rounding, times: Vec::new() };
        stopped.times = stopped.solve(&vec![1.0; problem.layout().state_len()], Direction::Forward)?;
        Some(stopped)
    }

    fn step(&self, x: &[f64], direction: Direction) -> Vec<f64> {
        if direction == Direction::Forward { self.flow.look_ahead(x) } else { self.flow.advance(x) }
    }

    /// A second solve removes what an iterative method has left.
    fn solve(&mut self, right_side: &[f64], direction: Direction) -> Option<Vec<f64>> {
        let mut x = right_side.to_vec();
        self.system.solve(self.flow.probabilities, &mut x, direction).ok()?;
        let mut rest = self.step(&x, direction);
        for ((rest, b), x) in rest.iter_mut().zip(right_side).zip(&x) {
            *rest += b - x;
        }
        self.system.solve_within(self.flow.probabilities, &mut rest, direction, 1e-4).ok()?;
        Some(x.iter().zip(rest).map(|(x, rest)| x + rest).collect())
    }

    /// N·amounts, and their [error for each unit of time](error_by_time).
    pub(super) fn totals(&mut self, amounts: &[f64]) -> Option<(Vec<f64>, f64)> {
        let totals = self.solve(amounts, Direction::Forward)?;
        let error = error_by_time(|x| self.flow.look_ahead(x), amounts, &totals, &self.times, self.rounding)?;
        Some((totals, error))
    }

    /// start·N.
    pub(super) fn visits(&mut self, start: &[f64]) -> Option<Visits> {
        let zeros = AlignedVec::zeros(start.len());
        error_by_time(|x| self.flow.look_ahead(x), &zeros, &zeros, &self.times, self.rounding)?;
        let counts = self.solve(start, Direction::Transposed)?;
        let residuals = residuals(start, &counts, &self.flow.advance(&counts), self.rounding);
        Some(Visits { error: 2.0 * dot(&residuals, &self.times), error_at_stops: sum(&residuals), counts })
    }
}
