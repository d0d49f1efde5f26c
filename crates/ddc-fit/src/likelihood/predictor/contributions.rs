//! The likelihood of a non-separable model's choices and wages, one outcome at a time.

use std::sync::Arc;

use ddc_core::engine::{Choices, Contribution, Layout, Primitives, Scratch, Sensitivities};
use ddc_core::{Integration, Shocks};
use ddc_math::simd::{PADDING, Vector};
use ddc_math::{AlignedVec, dispatch};
use rayon::prelude::*;

use super::Observed;
use crate::error::Error;

#[derive(Debug)]
struct Term {
    outcome: usize,
    /// The first option of its cell, and its own choice.
    first_option: usize,
    choice: usize,
    log_wage: Option<f64>,
    state: usize,
    contribution: Contribution,
}

#[derive(Debug)]
pub(super) struct Contributions {
    observed: Arc<Observed>,
    /// One for each outcome that has a count in the data, or in their bootstrap sample.
    terms: Vec<Term>,
    scratch: Option<Sensitivities>,
    /// Whether an impossible outcome has the least probability that can be computed.
    pub(super) forgives: bool,
}

fn primitives(choices: &Choices) -> Result<&Primitives, Error> {
    Ok(choices.primitives().ok_or(ddc_solve::Error::NotSolved)?)
}

impl Contributions {
    pub(super) fn new(observed: &Arc<Observed>, counts: &[f64]) -> Self {
        let term = |outcome: usize| {
            let (layout, (option, log_wage)) = (observed.cells.layout(), observed.get(outcome));
            let (cell, choice) = layout.state_and_choice(option);
            Term {
                outcome,
                first_option: layout.option(cell, 0),
                choice,
                log_wage,
                state: observed.cells.get(cell).unwrap_or_default().0,
                contribution: Contribution::default(),
            }
        };
        Self {
            terms: (0..counts.len()).filter(|&outcome| counts[outcome] > 0.0).map(term).collect(),
            observed: observed.clone(),
            scratch: None,
            forgives: false,
        }
    }

    /// Computes them all, with their derivatives, at the values and payoffs of `choices`.
    pub(super) fn update(&mut self, choices: &Choices, shocks: &dyn Shocks) -> Result<(), Error> {
        let (primitives, layout) = (primitives(choices)?, self.observed.cells.layout());
        let integration = Integration::of(shocks)
            .ok_or_else(|| Error::cannot("a non-separable model needs an `Integration`"))?;
        self.terms.par_iter_mut().with_min_len(256).for_each_init(
            Default::default,
            |(values, scratch): &mut (Vec<f64>, Scratch<'_>), term| {
                values.clear();
                values.extend(
                    choices.values[term.first_option..].iter().step_by(layout.width()).take(layout.choices()),
                );
                if let Some(payoffs) = primitives.payoffs_of(term.state) {
                    term.contribution.update(
                        integration,
                        &payoffs,
                        values,
                        term.choice,
                        term.log_wage,
                        scratch,
                    );
                    if self.forgives && !term.contribution.value.is_finite() {
                        term.contribution.value = ddc_core::engine::TINY.ln();
                    }
                }
            },
        );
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
        let problem = self.observed.cells.problem();
        let (state, choice) = (problem.state_name(term.state), problem.choice_name(term.choice));
        Err(match term.log_wage {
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
        for (Term { first_option, state, contribution, .. }, count) in self.counted(counts) {
            for choice in 0..layout.choices() {
                in_values[first_option + choice * layout.width()] += count * contribution.in_values[choice]
            }
            primitives
                .payoffs_of(*state)
                .inspect(|payoffs| payoffs.add_slopes(count, &contribution.in_payoffs, &mut slopes.payoffs));
        }
        primitives.pull_back(self.scratch.insert(slopes), &mut gradient);
        Ok((in_values, gradient))
    }

    /// Turns the changes in the options' values along some directions into the outcomes' scores. A vector holds as many directions as it can.
    pub(super) fn score<'a>(
        &mut self,
        choices: &Choices,
        directions: &[Vec<f64>],
        changes: impl Iterator<Item = &'a mut [f64]>,
    ) -> Result<(), Error> {
        let (primitives, layout) = (primitives(choices)?, self.observed.cells.layout());
        let of_primitives = self.scratch.get_or_insert_with(|| primitives.sensitivities());
        let (mut of_values, mut of_payoffs) =
            (vec![[0.0; PADDING]; layout.option_len()], vec![[0.0; PADDING]; primitives.payoffs().len()]);
        let mut changes: Vec<&mut [f64]> = changes.collect();
        for (directions, changes) in directions.chunks(PADDING).zip(changes.chunks_mut(PADDING)) {
            for (lane, (direction, changes)) in directions.iter().zip(changes.iter_mut()).enumerate() {
                primitives.push_forward(direction, of_primitives);
                let given = changes[..layout.option_len()].iter().chain(of_primitives.payoffs.iter());
                for (lanes, &change) in of_values.iter_mut().chain(&mut of_payoffs).zip(given) {
                    lanes[lane] = change;
                }
                changes.fill(0.0);
            }
            dispatch!(write_scores(&self.terms, primitives, layout, [&of_values, &of_payoffs], changes));
        }
        Ok(())
    }
}

/// `of` has the changes in the options' values and in the payoffs, with a lane for each direction.
#[inline(always)]
fn write_scores<V: Vector>(
    zero: V,
    terms: &[Term],
    primitives: &Primitives,
    layout: &Layout,
    [of_values, of_payoffs]: [&[[f64; PADDING]]; 2],
    scores: &mut [&mut [f64]],
) {
    let mut lanes = [0.0; PADDING];
    for Term { outcome, first_option: first, state, contribution, .. } in terms {
        let Some(payoffs) = primitives.payoffs_of(*state) else { continue };
        for at in (0..scores.len()).step_by(V::LANES) {
            let mut total = zero;
            for (choice, &slope) in contribution.in_values[..layout.choices()].iter().enumerate() {
                total = zero
                    .load(&of_values[first + choice * layout.width()], at)
                    .mul_add(zero.splat(slope), total);
            }
            (total + payoffs.changes(zero, &contribution.in_payoffs, of_payoffs, at)).store(&mut lanes, at);
        }
        for (scores, &score) in scores.iter_mut().zip(&lanes) {
            scores[*outcome] = score;
        }
    }
}
