//! Finite dependence in a model with exogenous parts, by products with the transitions.
//!
//! ```text
//! sum at lag τ = Q·S₁·Q·S₂ ⋯ Q·payoffs
//! ```
//!
//! Q takes means by row of the transitions, and Sᵢ gives each state the row of the sequence's i-th choice. One chain of products
//! serves all options that share a sequence and a period. A list would hold every combination of the parts' levels for each of them.

use ddc_core::Problem;
use ddc_core::engine::{Cells, Primitives, Purpose, stream};
use ddc_fit::Error;
use ddc_math::slice::add_scaled;
use ddc_solve::engine::Expectation;
use rand::Rng;
use rustc_hash::FxHashMap;

use super::dependence::{Dependence, Origin};
use super::motion::SAME;
use super::{Paths, Payoffs, horizon, take};

/// An observed option.
#[derive(Clone, Copy, Debug)]
struct Start {
    option: u32,
    row: u32,
    /// The position of its cell among the origins.
    origin: u32,
}

/// A state on a path, with the choice that is made there and its row.
#[derive(Clone, Copy, Debug)]
struct Visit {
    state: u32,
    choice: u32,
    row: u32,
}

/// The options that share a sequence and a period.
#[derive(Debug)]
struct Course {
    sequence: Vec<usize>,
    period: usize,
    /// Whether any period follows the sequence.
    has_future: bool,
    starts: Vec<Start>,
    /// For each choice of the sequence: all states in which it may be made.
    visits: Vec<Vec<Visit>>,
}

/// The visits that follow some options; none if a state on the way lacks its choice.
fn follow<'a>(
    problem: &Problem,
    starts: impl IntoIterator<Item = &'a Start>,
    sequence: &[usize],
) -> Option<Vec<Vec<Visit>>> {
    let mut rows: Vec<usize> = starts.into_iter().map(|start| start.row as usize).collect();
    let mut all = Vec::with_capacity(sequence.len());
    for &wanted in sequence {
        let is_reached = problem.transitions().reached_by(rows.drain(..), problem.state_count());
        let mut visits = Vec::new();
        for state in (0..is_reached.len()).filter(|&state| is_reached[state]) {
            let (choice, row) = take(problem, state, wanted)?;
            visits.push(Visit { state: state as u32, choice: choice as u32, row: row as u32 });
            rows.push(row);
        }
        all.push(visits);
    }
    Some(all)
}

/// The options of the origins, by sequence and period. They have no visits yet.
fn courses(dependence: &Dependence, cells: &Cells, origins: &[Origin]) -> Vec<Course> {
    let (mut numbers, mut courses) = (FxHashMap::default(), Vec::new());
    for (position, origin) in origins.iter().enumerate() {
        for (choice, row) in cells.problem().rows_of_state(origin.state) {
            let option = cells.layout().option(origin.cell, choice);
            let sequence = dependence.sequence_within(option, origin);
            let number = *numbers.entry((sequence, origin.period)).or_insert(courses.len());
            if number == courses.len() {
                courses.push(Course {
                    sequence: sequence.to_vec(),
                    period: origin.period,
                    has_future: sequence.len() < origin.periods_left,
                    starts: Vec::new(),
                    visits: Vec::new(),
                });
            }
            let start = Start { option: option as u32, row: row as u32, origin: position as u32 };
            courses[number].starts.push(start);
        }
    }
    courses
}

#[derive(Debug)]
pub(super) struct Operator {
    primitives: Primitives,
    /// A change in the transition probabilities. With one, the sums are derivatives.
    change: Option<Vec<f64>>,
    courses: Vec<Course>,
}

impl Operator {
    /// `check` is asked about each origin whose sequences seem not to be open, or not to meet.
    pub(super) fn new(
        dependence: &Dependence,
        cells: &Cells,
        origins: &[Origin],
        primitives: &Primitives,
        change: Option<&[f64]>,
        check: impl Fn(&Origin) -> Result<(), Error>,
    ) -> Result<Self, Error> {
        let (problem, mut courses) = (primitives.problem(), courses(dependence, cells, origins));
        for Course { sequence, starts, visits, .. } in &mut courses {
            let Some(found) = follow(problem, &*starts, sequence) else {
                let is_open = |start: &Start| {
                    let earlier = starts.iter().take_while(|other| other.origin <= start.origin);
                    follow(problem, earlier, sequence).is_some()
                };
                check(&origins[starts[starts.partition_point(is_open)].origin as usize])?;
                return Err(Error::cannot("a sequence comes to a state where its choice is not available"));
            };
            *visits = found;
        }
        let operator = Self { primitives: primitives.clone(), change: change.map(<[f64]>::to_vec), courses };
        for (origin, is_in_doubt) in origins.iter().zip(operator.doubts(origins.len())) {
            if is_in_doubt {
                check(origin)?;
            }
        }
        Ok(operator)
    }

    /// By origin: whether its paths end apart. Two distributions that differ all but surely give a random vector different means.
    fn doubts(&self, origins: usize) -> Vec<bool> {
        #[derive(Clone, Copy)]
        struct End {
            mean: f64,
            lag: usize,
        }

        let mut random = stream(0, Purpose::Paths, 0);
        let probe: Vec<f64> = self.zeros().iter().map(|_| 1.0 + random.random::<f64>()).collect();
        let (mut first_ends, mut doubts) = (vec![None; origins], vec![false; origins]);
        for course in &self.courses {
            let means = course.has_future.then(|| self.means(&course.visits, probe.clone(), None));
            for start in &course.starts {
                let mean = means.as_ref().map_or(0.0, |means| means[start.row as usize]);
                let end = End { mean, lag: if mean == 0.0 { 0 } else { course.sequence.len() } };
                let first = *first_ends[start.origin as usize].get_or_insert(end);
                doubts[start.origin as usize] |=
                    first.lag != end.lag || (first.mean - mean).abs() > 0.1 * SAME;
            }
        }
        doubts
    }

    /// A zero for each state.
    fn zeros(&self) -> Vec<f64> {
        vec![0.0; self.primitives.problem().state_count()]
    }

    fn period(&self, course: &Course, lag: usize) -> usize {
        horizon(self.primitives.problem()).map_or(0, |_| course.period + lag)
    }

    /// By row: the mean of `values` over the states that follow it and then these visits; or the derivative of that.
    fn means(&self, visits: &[Vec<Visit>], mut values: Vec<f64>, change: Option<&[f64]>) -> Vec<f64> {
        let expectation = Expectation::of(&self.primitives);
        let mut means = vec![0.0; self.primitives.problem().transitions().row_count()];
        let mut slopes = change.map_or(Vec::new(), |_| means.clone());
        let by_state = |visits: &[Visit], by_row: &[f64]| {
            let mut by_state = self.zeros();
            for visit in visits {
                by_state[visit.state as usize] = by_row[visit.row as usize];
            }
            by_state
        };
        expectation.by_row(&values, &mut means);
        if let Some(change) = change {
            expectation.change_by_row(change, &values, &mut slopes);
        }
        for visits in visits.iter().rev() {
            values = by_state(visits, &means);
            if let Some(change) = change {
                expectation.by_row(&by_state(visits, &slopes), &mut means);
                expectation.change_by_row(change, &values, &mut slopes);
                add_scaled(&mut slopes, 1.0, &means);
            }
            expectation.by_row(&values, &mut means);
        }
        if change.is_some() { slopes } else { means }
    }

    /// Calls `add` with each lag and option, and the mean that its path gives there to a `value` of the visit and the period.
    fn sum(&self, value: impl Fn(&Visit, usize) -> f64, mut add: impl FnMut(usize, usize, f64)) {
        for course in &self.courses {
            for (lag, visits) in (1..).zip(&course.visits).take_while(|(_, visits)| !visits.is_empty()) {
                let (period, mut values) = (self.period(course, lag), self.zeros());
                for visit in visits {
                    values[visit.state as usize] = value(visit, period);
                }
                let means = self.means(&course.visits[..lag - 1], values, self.change.as_deref());
                for start in &course.starts {
                    add(lag, start.option as usize, means[start.row as usize]);
                }
            }
        }
    }
}

impl Paths for Operator {
    fn powers(&self) -> usize {
        let lags = |course: &Course| course.visits.iter().filter(|visits| !visits.is_empty()).count();
        1 + self.courses.iter().map(lags).max().unwrap_or(0)
    }

    fn choices(&self, count: usize) -> Vec<bool> {
        let mut used = vec![false; count];
        for visit in self.courses.iter().flat_map(|course| &course.visits).flatten() {
            used[visit.choice as usize] = true;
        }
        used
    }

    fn add_sums(&self, payoffs: &Payoffs, len: usize, terms: &mut [f64]) {
        self.sum(
            |visit, period| payoffs.rows[payoffs.position(visit.state, visit.choice, period)],
            |lag, option, mean| terms[lag * len + option] += mean,
        );
    }

    fn add_slopes(&self, in_values: &[f64], discount: f64, slopes: &mut Payoffs) {
        let expectation = Expectation::of(&self.primitives);
        for course in &self.courses {
            let mut rows = vec![0.0; self.primitives.problem().transitions().row_count()];
            for start in &course.starts {
                rows[start.row as usize] += in_values[start.option as usize];
            }
            for (lag, visits) in (1..).zip(&course.visits) {
                let (period, mut weights) = (self.period(course, lag), self.zeros());
                expectation.add_inflow(&rows, discount, &mut weights);
                rows.fill(0.0);
                for visit in visits {
                    let position = slopes.position(visit.state, visit.choice, period);
                    slopes.rows[position] += weights[visit.state as usize];
                    rows[visit.row as usize] += weights[visit.state as usize];
                }
            }
        }
    }

    fn visited(&self, problem: &Problem, wanted: &dyn Fn(usize) -> bool) -> Vec<bool> {
        let states = problem.state_count();
        let mut visited = vec![false; problem.layout().periods() * states];
        for course in &self.courses {
            let starts = course.starts.iter().filter(|start| wanted(start.option as usize));
            for (lag, visits) in (1..).zip(follow(problem, starts, &course.sequence).unwrap_or_default()) {
                for visit in visits {
                    visited[self.period(course, lag) * states + visit.state as usize] = true;
                }
            }
        }
        visited
    }

    fn weights_in(&self, options: usize, counts: &dyn Fn(usize, usize) -> bool) -> Vec<f64> {
        let mut totals = vec![0.0; options];
        self.sum(
            |visit, period| f64::from(counts(visit.state as usize, period)),
            |_, option, weight| totals[option] += weight,
        );
        totals
    }
}
