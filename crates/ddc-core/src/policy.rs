//! Conditional choice probabilities as a table.

use ddc_math::AlignedVec;
use ndarray::Array2;

use crate::data::solution_period;
use crate::parameters::SUM_TOLERANCE;
use crate::{Error, Problem};

/// The probability of each choice in each state, and in each period of a finite horizon: the
/// conditional choice probabilities (CCPs). They need not be optimal.
///
/// ```
/// # use ddc_core::{Compiled, Error, Policy};
/// fn replace_when_worn(machine: &Compiled<u32, &str>) -> Result<Policy, Error> {
///     Policy::new(machine, |state, _| if machine.states()[state] < 5 { [1.0, 0.0] } else { [0.2, 0.8] })
/// }
/// ```
#[derive(Clone, Debug)]
pub struct Policy {
    problem: Problem,
    by_option: AlignedVec,
}

impl Policy {
    /// From the probabilities of all choices, given the number of a state and the period, which is
    /// 0 unless the horizon is finite.
    ///
    /// # Errors
    /// [`Error::InvalidPolicy`] if they are not a distribution over the available choices.
    pub fn new<P: AsRef<[f64]>>(
        problem: &Problem,
        mut probabilities: impl FnMut(usize, usize) -> P,
    ) -> Result<Self, Error> {
        let layout = problem.layout();
        let mut by_option = AlignedVec::zeros(layout.periods() * layout.option_len());
        for (period, options) in by_option.chunks_exact_mut(layout.option_len()).enumerate() {
            for state in 0..layout.states() {
                let given = probabilities(state, period);
                let sum = checked_sum(problem, state, given.as_ref())
                    .map_err(|reason| Error::InvalidPolicy { place: problem.place(state, period), reason })?;
                for (choice, probability) in given.as_ref().iter().enumerate() {
                    options[layout.option(state, choice)] = probability / sum;
                }
            }
        }
        Ok(Self { problem: problem.clone(), by_option })
    }

    /// The model whose states and choices these are.
    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    /// The probabilities by state and choice in a period. With an infinite horizon all periods are alike.
    ///
    /// # Errors
    /// [`Error::PeriodOutsideHorizon`].
    pub fn table(&self, period: usize) -> Result<Array2<f64>, Error> {
        let layout = self.problem.layout();
        let first =
            solution_period(&self.problem, period.try_into().unwrap_or(i64::MAX))? * layout.option_len();
        Ok(Array2::from_shape_fn((layout.states(), layout.choices()), |(state, choice)| {
            self.by_option[first + layout.option(state, choice)]
        }))
    }
}

fn checked_sum(problem: &Problem, state: usize, probabilities: &[f64]) -> Result<f64, String> {
    if probabilities.len() != problem.choice_count() {
        return Err(format!("there are {}, for {} choices", probabilities.len(), problem.choice_count()));
    }
    for (choice, &probability) in probabilities.iter().enumerate() {
        let available = problem.is_available(state, choice);
        if !(probability == 0.0 || probability > 0.0 && available) {
            let kind = if available { "choice" } else { "the unavailable choice" };
            return Err(format!("{kind} {} has probability {probability}", problem.choice_name(choice)));
        }
    }
    let sum: f64 = probabilities.iter().sum();
    if (sum - 1.0).abs() <= SUM_TOLERANCE { Ok(sum) } else { Err(format!("they sum to {sum}, not 1")) }
}

/// From probabilities by option, in the [`Layout`](crate::engine::Layout) of the problem.
///
/// # Errors
/// As [`Policy::new`].
pub fn policy_from_options(problem: &Problem, by_option: &[f64]) -> Result<Policy, Error> {
    let layout = problem.layout();
    Policy::new(problem, |state, period| {
        let options =
            (0..layout.choices()).map(|choice| period * layout.option_len() + layout.option(state, choice));
        options.filter_map(|option| by_option.get(option).copied()).collect::<Vec<_>>()
    })
}

/// The probabilities by option, in the [`Layout`](crate::engine::Layout) of the problem.
pub fn policy_by_option(policy: &Policy) -> &[f64] {
    &policy.by_option
}
