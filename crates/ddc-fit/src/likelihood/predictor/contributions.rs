//! The likelihood of a non-separable model's choices and wages, one outcome at a time.

use std::sync::Arc;

use ddc_core::engine::{Choices, Contribution, Primitives, Sensitivities};
use ddc_core::{Integration, Shocks};
use ddc_math::AlignedVec;
use rayon::prelude::*;

use super::Observed;
use crate::error::Error;

#[derive(Debug)]
struct Term {
    outcome: usize,
    cell: usize,
    state: usize,
    contribution: Contribution,
}

#[derive(Debug)]
pub(super) struct Contributions {
    observed: Arc<Observed>,
    /// One for each outcome that has a count in the data, or in their bootstrap sample.
    terms: Vec<Term>,
    scratch: Option<Sensitivities>,
}

fn primitives(choices: &Choices) -> Result<&Primitives, Error> {
    Ok(choices.primitives().ok_or(ddc_solve::Error::NotSolved)?)
}

impl Contributions {
    pub(super) fn new(observed: &Arc<Observed>, counts: &[f64]) -> Self {
        let term = |outcome: usize| {
            let cell = observed.cells.layout().state_and_choice(observed.get(outcome).0).0;
            Term {
                outcome,
                cell,
                state: observed.cells.get(cell).unwrap_or_default().0,
                contribution: Contribution::default(),
            }
        };
        Self {
            terms: (0..counts.len()).filter(|&outcome| counts[outcome] > 0.0).map(term).collect(),
            observed: observed.clone(),
            scratch: None,
        }
    }

    /// Computes them all, with their derivatives, at the values and payoffs of `choices`.
    pub(super) fn update(&mut self, choices: &Choices, shocks: &dyn Shocks) -> Result<(), Error> {
        let (primitives, layout) = (primitives(choices)?, self.observed.cells.layout());
        let integration = Integration::of(shocks)
            .ok_or_else(|| Error::cannot("a non-separable model needs an `Integration`"))?;
        self.terms.par_iter_mut().with_min_len(256).for_each_init(Vec::new, |values, term| {
            let (option, log_wage) = self.observed.get(term.outcome);
            values.clear();
            values
                .extend((0..layout.choices()).map(|choice| choices.values[layout.option(term.cell, choice)]));
            if let Some(payoffs) = primitives.payoffs_of(term.state) {
                term.contribution.update(
                    integration,
                    &payoffs,
                    values,
                    option / layout.width() % layout.choices(),
                    log_wage,
                );
            }
        });
        Ok(())
    }

    pub(super) fn write_logs(&self, logs: &mut [f64]) {
        for term in &self.terms {
            logs[term.outcome] = term.contribution.value;
        }
    }

    fn counted<'a>(&'a self, counts: &'a [f64]) -> impl Iterator<Item = (&'a Term, f64)> {
        self.terms.iter().map(|term| (term, counts[term.outcome])).filter(|&(_, count)| count > 0.0)
    }

    pub(super) fn value(&self, counts: &[f64]) -> Result<f64, Error> {
        let Some((term, _)) = self.counted(counts).find(|(term, _)| !term.contribution.value.is_finite())
        else {
            return Ok(self.counted(counts).map(|(term, count)| count * term.contribution.value).sum());
        };
        let (cells, (option, log_wage)) = (&self.observed.cells, self.observed.get(term.outcome));
        let (state, choice) = (
            cells.problem().state_name(term.state),
            cells.problem().choice_name(cells.layout().state_and_choice(option).1),
        );
        Err(match log_wage {
            Some(log_wage) => Error::ImpossibleWage { state, choice, wage: log_wage.exp() },
            None => Error::ImpossibleObservation { state, choice },
        })
    }

    /// The derivatives in the values, and in `theta` with the values held still.
    pub(super) fn differentiate(
        &mut self,
        choices: &Choices,
        counts: &[f64],
    ) -> Result<(AlignedVec, Vec<f64>), Error> {
        let (primitives, layout) = (primitives(choices)?, self.observed.cells.layout());
        let (mut in_values, mut gradient) =
            (AlignedVec::zeros(layout.option_len()), vec![0.0; primitives.theta().len()]);
        let mut slopes = self.scratch.take().unwrap_or_else(|| primitives.sensitivities());
        slopes.clear();
        for (Term { cell, state, contribution, .. }, count) in self.counted(counts) {
            for choice in 0..layout.choices() {
                in_values[layout.option(*cell, choice)] += count * contribution.in_values[choice]
            }
            primitives
                .payoffs_of(*state)
                .inspect(|payoffs| payoffs.add_slopes(count, &contribution.in_payoffs, &mut slopes.payoffs));
        }
        primitives.pull_back(self.scratch.insert(slopes), &mut gradient);
        Ok((in_values, gradient))
    }

    /// Turns the changes in the options' values along a direction into the outcomes' scores.
    pub(super) fn score(
        &mut self,
        choices: &Choices,
        direction: &[f64],
        changes: &mut [f64],
    ) -> Result<(), Error> {
        let (primitives, layout) = (primitives(choices)?, self.observed.cells.layout());
        let (of_values, of_primitives) = (
            changes[..layout.option_len()].to_vec(),
            self.scratch.get_or_insert_with(|| primitives.sensitivities()),
        );
        primitives.push_forward(direction, of_primitives);
        changes.fill(0.0);
        for Term { outcome, cell, state, contribution } in &self.terms {
            let through_values = (0..layout.choices())
                .map(|choice| contribution.in_values[choice] * of_values[layout.option(*cell, choice)]);
            let direct = primitives
                .payoffs_of(*state)
                .map_or(0.0, |payoffs| payoffs.change(&contribution.in_payoffs, &of_primitives.payoffs));
            changes[*outcome] = through_values.sum::<f64>() + direct;
        }
        Ok(())
    }
}
