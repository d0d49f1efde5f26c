//! How often each move between states was seen.

use crate::engine::{Primitives, Sensitivities};
use crate::{Error, Panel, Problem};

use super::check_count;

/// Observed transitions, for estimating the parameters of the transition probabilities. Their log
/// likelihood is Σ n(x, j, x′)·ln G(x′ | x, j; θ).
///
/// Get them from [`Panel::transition_counts`]. Where the data record the outcome of a
/// [simplex](crate::Parameters::simplex) itself, such as a mileage increment, count that:
///
/// ```
/// # use ddc_core::{Error, Problem, TransitionCounts};
/// fn observed(bus: &Problem) -> Result<TransitionCounts, Error> {
///     let mut transitions = TransitionCounts::none(bus);
///     transitions.add_outcomes("increment", &[1682.0, 2555.0, 55.0])?;
///     Ok(transitions)
/// }
/// ```
#[derive(Clone, Debug)]
pub struct TransitionCounts {
    problem: Problem,
    by_entry: Vec<f64>,
    /// The count of the outcome whose probability each parameter is.
    by_parameter: Vec<f64>,
}

impl TransitionCounts {
    /// No observed transitions.
    pub fn none(problem: &Problem) -> Self {
        let entries = problem.transitions().next_states().len();
        Self {
            problem: problem.clone(),
            by_entry: vec![0.0; entries],
            by_parameter: vec![0.0; problem.parameters().len()],
        }
    }

    /// Adds to the count of a move, by the numbers of its states and choice.
    ///
    /// # Errors
    /// If the choice is unavailable, the model rules the move out, or the count is negative or not finite.
    pub fn add(&mut self, state: usize, choice: usize, next: usize, count: f64) -> Result<(), Error> {
        check_count("count", count)?;
        self.by_entry[self.problem.entry(state, choice, next)?] += count;
        Ok(())
    }

    /// Adds to the counts of the outcomes of a simplex.
    ///
    /// # Errors
    /// If there is no such simplex, it has another length, or a count is negative or not finite.
    pub fn add_outcomes(&mut self, simplex: &str, counts: &[f64]) -> Result<(), Error> {
        let range = self.problem.parameters().simplex_positions(simplex, counts.len())?;
        counts.iter().try_for_each(|&count| check_count("count", count))?;
        self.by_parameter[range].iter_mut().zip(counts).for_each(|(total, count)| *total += count);
        Ok(())
    }

    /// The number of observed transitions.
    pub fn total(&self) -> f64 {
        self.by_entry.iter().chain(&self.by_parameter).sum()
    }

    /// Checks that these were counted for this very compilation, whose rows they refer to.
    ///
    /// # Errors
    /// [`Error::OtherModel`].
    pub fn check(&self, problem: &Problem) -> Result<(), Error> {
        if self.problem.is_same(problem) { Ok(()) } else { Err(Error::OtherModel) }
    }

    /// Their log likelihood; −∞ if one has probability zero.
    pub fn log_likelihood(&self, primitives: &Primitives) -> f64 {
        let terms = self
            .by_entry
            .iter()
            .zip(primitives.probabilities())
            .chain(self.by_parameter.iter().zip(primitives.theta()));
        terms.filter(|term| *term.0 > 0.0).map(|(count, probability)| count * probability.max(0.0).ln()).sum()
    }

    /// Writes the gradient of their log likelihood in `theta`.
    pub fn gradient(&self, primitives: &Primitives, scratch: &mut Sensitivities, gradient: &mut [f64]) {
        let slope = |(count, probability): (&f64, &f64)| if *count > 0.0 { count / probability } else { 0.0 };
        scratch.utilities.fill(0.0);
        scratch.discount = 0.0;
        let slopes = self.by_entry.iter().zip(primitives.probabilities()).map(slope);
        scratch.probabilities.iter_mut().zip(slopes).for_each(|(to, slope)| *to = slope);
        primitives.pull_back(scratch, gradient);
        let slopes = self.by_parameter.iter().zip(primitives.theta()).map(slope);
        gradient.iter_mut().zip(slopes).for_each(|(to, slope)| *to += slope);
    }
}

impl Panel {
    /// The moves between each person's consecutive periods. Nothing is counted across a gap.
    ///
    /// # Errors
    /// [`Error::Person`], if the model rules a move out.
    pub fn transition_counts(&self) -> Result<TransitionCounts, Error> {
        let mut counts = TransitionCounts::none(self.problem());
        for person in self.people() {
            for pair in person.observations.windows(2).filter(|pair| pair[0].period() + 1 == pair[1].period())
            {
                counts.add(pair[0].state(), pair[0].choice(), pair[1].state(), 1.0).map_err(|cause| {
                    Error::Person { id: person.id.into(), period: pair[0].period(), cause: Box::new(cause) }
                })?;
            }
        }
        Ok(counts)
    }
}
