//! Passes over a panel, forward and back.

use std::ops::Range;

use ddc_core::{Horizon, Observation, Panel, Problem};
use ddc_math::AlignedVec;
use ddc_math::slice::{dot, sum};
use ddc_solve::SerialSolution;
use ddc_solve::engine::Gap;
use ndarray::Array2;
use rayon::prelude::*;

use crate::error::Error;
use crate::likelihood::Sample;

/// So many people step together, which makes a step one product of matrices.
const ABREAST: usize = 16;
/// With fewer observations times points, threads cost more than they save.
const PARALLEL_NUMBERS: usize = 1 << 20;

/// The longest gap, in periods.
pub(crate) const LONGEST_GAP: i64 = 1000;

/// Refuses a gap that is too long to integrate over. It most often means that periods do not step by 1.
pub(crate) fn check_gaps(panel: &Panel) -> Result<(), Error> {
    for person in panel.people() {
        if let Some(pair) = person
            .observations
            .windows(2)
            .find(|pair| pair[1].period().saturating_sub(pair[0].period()) > LONGEST_GAP)
        {
            let (id, from, to) = (person.id, pair[0].period(), pair[1].period());
            return Err(Error::cannot(format!(
                "person {id} is not seen between periods {from} and {to}, and a gap may have at most {LONGEST_GAP} periods; periods must step by 1"
            )));
        }
    }
    Ok(())
}

/// What the filter knows of an observation before its choice is seen.
struct Prospect<'a> {
    /// The distribution of the shocks.
    shares: &'a [f64],
    /// The probability of the choice and, after a gap, of the state.
    probability: f64,
    /// That of the state alone; 1 without a gap.
    of_state: f64,
}

/// The people of a panel.
#[derive(Clone, Debug)]
pub struct Histories {
    problem: Problem,
    observations: Vec<Observation>,
    /// By observation.
    weights: Vec<f64>,
    /// The observations of each person, the longest histories first.
    people: Vec<Range<usize>>,
}

impl Histories {
    /// Those of a panel of this model.
    pub fn new(problem: &Problem, panel: &Panel) -> Result<Self, Error> {
        if !problem.has_hidden_part() {
            Sample::Panel(panel.clone()).counts_for(problem)?;
        }
        check_gaps(panel)?;
        let mut people: Vec<_> =
            panel.people().map(|person| person.first..person.first + person.observations.len()).collect();
        people.sort_by_key(|rows| std::cmp::Reverse(rows.len()));
        let weights = panel
            .people()
            .flat_map(|person| person.observations.iter().map(move |_| person.weight))
            .collect();
        Ok(Self { problem: problem.clone(), observations: panel.observations().to_vec(), weights, people })
    }

    /// The period of the solution, the state and the choice of an observation.
    #[inline]
    pub fn place(&self, at: usize) -> (usize, usize, usize) {
        let row = self.observations[at];
        (
            if self.problem.horizon() == Horizon::Infinite { 0 } else { row.period() as usize },
            row.state(),
            row.choice(),
        )
    }

    /// The gap before an observation that is not its person's first, if there is one.
    #[inline]
    fn gap_before(&self, at: usize) -> Option<Gap> {
        let (from, to) = (self.observations[at - 1], self.observations[at]);
        (to.period() - from.period() > 1).then_some(Gap { from, to })
    }

    /// Follows some people, of falling lengths, and calls `visit` with each observation.
    fn forward(
        &self,
        solution: &SerialSolution,
        people: &[Range<usize>],
        mut visit: impl FnMut(usize, Prospect<'_>),
    ) -> Result<(), Error> {
        let ((primitives, grid, _), mut scratch) = (solution.parts(), AlignedVec::default());
        let (persistent, width) = (primitives.persistent().ok_or(ddc_solve::Error::NotSerial)?, grid.width());
        let mut before = AlignedVec::from(&grid.first_distribution().repeat(people.len())[..]);
        let mut after = before.clone();
        for step in 0..people[0].len() {
            let present = people.partition_point(|rows| rows.len() > step);
            for ((rows, before), after) in people[..present]
                .iter()
                .zip(before.chunks_exact_mut(width))
                .zip(after.chunks_exact_mut(width))
            {
                let (period, state, choice) = self.place(rows.start + step);
                let mut of_state = 1.0;
                if let Some(gap) =
                    Some(rows.start + step).filter(|_| step > 0).and_then(|at| self.gap_before(at))
                {
                    gap.cross(solution, after, before);
                    of_state = sum(before);
                    if !(of_state > 1e-250) {
                        let [from, to] = [gap.from, gap.to].map(|row| {
                            format!(
                                "state {} in period {}",
                                self.problem.state_name(row.state()),
                                row.period()
                            )
                        });
                        return Err(Error::cannot(format!(
                            "a person goes from {from} to {to}, which the model rules out"
                        )));
                    }
                    for share in before.iter_mut() {
                        *share /= of_state;
                    }
                }
                let chances = solution.on_grid(period, state, choice);
                let probability = dot(before, chances);
                if !(probability > 1e-250) {
                    let (state, choice) = (self.problem.state_name(state), self.problem.choice_name(choice));
                    return Err(Error::ImpossibleObservation { state, choice });
                }
                visit(
                    rows.start + step,
                    Prospect { shares: before, probability: probability * of_state, of_state },
                );
                let (scale, pattern) = (1.0 / probability, persistent.pattern(state, choice));
                for (after, (before, chance)) in after.iter_mut().zip(before.iter().zip(chances)) {
                    // What is about to underflow would make every later product slow.
                    let share = before * (chance * scale);
                    *after = if share > 1e-100 { share } else { 0.0 };
                }
                if persistent.patterns()[pattern] != 0 {
                    before.copy_from_slice(after);
                    grid.reset(pattern, before, after);
                }
            }
            grid.advance(&after[..present * width], &mut before[..present * width], &mut scratch);
        }
        Ok(())
    }

    /// Writes the log probability of each observation, given the person's earlier ones.
    pub fn write_logs(&self, solution: &SerialSolution, logs: &mut [f64]) -> Result<(), Error> {
        let some = |people: &[Range<usize>]| {
            let mut found = Vec::with_capacity(people.len() * people[0].len());
            self.forward(solution, people, |at, prospect| found.push((at, prospect.probability)))
                .map(|()| found)
        };
        let found: Vec<_> = if logs.len() * solution.parts().1.width() < PARALLEL_NUMBERS {
            self.people.chunks(ABREAST).map(some).collect()
        } else {
            self.people.par_chunks(ABREAST).map(some).collect()
        };
        for found in found {
            for (at, probability) in found? {
                logs[at] = probability;
            }
        }
        ddc_math::slice::ln(logs);
        Ok(())
    }

    /// The sum of those, with the people's weights.
    pub fn log_likelihood(&self, solution: &SerialSolution) -> Result<f64, Error> {
        let mut logs = vec![0.0; self.weights.len()];
        self.write_logs(solution, &mut logs).map(|()| dot(&logs, &self.weights))
    }

    /// The people's weights, by observation.
    pub fn weights(&self) -> &[f64] {
        &self.weights
    }

    /// Adds to each option of each observed state its probability given the earlier choices, times the observation's count.
    pub fn add_fitted_counts(
        &self,
        solution: &SerialSolution,
        counts: &[f64],
        fitted: &mut [f64],
    ) -> Result<(), Error> {
        let layout = self.problem.layout();
        self.visit_probabilities(solution, |at, choice, probability| {
            let (period, state, _) = self.place(at);
            fitted[period * layout.option_len() + layout.option(state, choice)] += counts[at] * probability;
        })
    }

    /// Calls `visit` with each observation's position, each choice, and its probability given the person's earlier choices.
    pub(crate) fn visit_probabilities(
        &self,
        solution: &SerialSolution,
        mut visit: impl FnMut(usize, usize, f64),
    ) -> Result<(), Error> {
        self.people.chunks(ABREAST).try_for_each(|people| {
            self.forward(solution, people, |at, prospect| {
                let (period, state, _) = self.place(at);
                for choice in 0..self.problem.choice_count() {
                    visit(at, choice, dot(prospect.shares, solution.on_grid(period, state, choice)));
                }
            })
        })
    }

    /// By observation and shock: its mean, and the mean of its square, given all the person's choices.
    pub fn moments(&self, solution: &SerialSolution) -> Result<[Array2<f64>; 2], Error> {
        let ((primitives, grid, _), mut scratch) = (solution.parts(), AlignedVec::default());
        let (persistent, width) = (primitives.persistent().ok_or(ddc_solve::Error::NotSerial)?, grid.width());
        let [mut means, mut squares] =
            [(); 2].map(|()| Array2::zeros((self.observations.len(), persistent.count())));
        for rows in &self.people {
            let mut steps = Vec::new();
            self.forward(solution, std::slice::from_ref(rows), |at, prospect| {
                steps.push((
                    at,
                    prospect.shares.to_vec(),
                    prospect.probability / prospect.of_state,
                    prospect.of_state,
                ))
            })?;
            // The chance of the choices from here on, given each point, over their chance given the earlier ones.
            let (mut ratios, mut expected) = (vec![1.0; width], vec![1.0; width]);
            for (at, before, probability, of_state) in steps.into_iter().rev() {
                let (period, state, choice) = self.place(at);
                grid.read_after_reset(persistent.pattern(state, choice), &expected, &mut ratios);
                for (ratio, chance) in ratios.iter_mut().zip(solution.on_grid(period, state, choice)) {
                    *ratio = (*ratio * chance / probability).min(1e250);
                }
                for shock in 0..persistent.count() {
                    for ((point, before), ratio) in grid.points(shock).iter().zip(&before).zip(&ratios) {
                        means[[at, shock]] += before * ratio * point;
                        squares[[at, shock]] += before * ratio * point * point;
                    }
                }
                match Some(at).filter(|&at| at > rows.start).and_then(|at| self.gap_before(at)) {
                    Some(gap) => {
                        let later: Vec<f64> = ratios.iter().map(|ratio| ratio / of_state).collect();
                        gap.cross_back(solution, &later, &mut expected);
                    }
                    None => grid.expect(&ratios, &mut expected, &mut scratch),
                }
            }
        }
        Ok([means, squares])
    }
}
