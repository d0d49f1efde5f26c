//! The likelihood of a model with a [hidden part](ddc_core::Model::observed_part) of the state, which is a hidden Markov chain.
//!
//! Let πₜ(s) be the chance of a state and of all that was seen before its choice, p the probability of a choice with any wage, and f that of a move:
//!
//! ```text
//! αₜ(s, j) = πₜ(s)·p(j | s) / cₜ,         πₜ₊₁(s′) = Σₛⱼ αₜ(s, j)·f(s′ | s, j)
//! ```
//!
//! The sums run over the states and choices that agree with the data, and over all in a period that is missing. cₜ makes α sum to one, and the log
//! likelihood is Σ ln cₜ. A backward pass gives each state's probability given the whole history. The gradient is that of choices and moves counted by
//! those (Baum and Welch), so any predictor of p serves: the full solution, or CCPs.

mod passes;
mod trellis;

use std::sync::Arc;

use ddc_core::engine::{Primitives, Sensitivities};
use ddc_core::{Counts, Panel, Problem, Shocks};
use ddc_math::AlignedVec;
use ddc_math::slice::{add_scaled, dot};
use ddc_solve::Work;
use passes::Passes;
use trellis::Trellis;

use super::scores::Scores;
use super::{Context, Outcomes, Prediction, Predictor};
use crate::detail::Detail;
use crate::error::Error;

/// What each person's whole history says of their states, at the estimates of a model with a [hidden part](ddc_core::Model::observed_part). A fit has it as a
/// [`detail`](crate::Fit::detail).
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct HiddenStates {
    /// By observation: the numbers of the states that look like its own.
    states: Vec<Vec<usize>>,
    probabilities: Vec<Vec<f64>>,
}

impl Detail for HiddenStates {
    const NAME: &'static str = "hidden_states";
}

impl HiddenStates {
    /// For each of the [panel's observations](Panel::observations), the mean of a function of the state's number. For the probability of something, give 1 where it holds.
    pub fn means(&self, function: impl Fn(usize) -> f64) -> Vec<f64> {
        let of_row = |(states, chances): (&Vec<usize>, &Vec<f64>)| {
            states.iter().zip(chances).map(|(&state, chance)| chance * function(state)).sum()
        };
        self.states.iter().zip(&self.probabilities).map(of_row).collect()
    }
}

/// A panel's counts, each under the first of the states that look like its own.
pub(super) fn seen_counts(problem: &Problem, panel: &Panel) -> Result<Counts, Error> {
    panel.problem().check_same_states(problem)?;
    let mut counts = ddc_core::engine::pooled_counts(panel);
    pool(problem, ddc_core::engine::counts_mut(&mut counts));
    if counts.total() > 0.0 { Ok(counts) } else { Err(Error::NoObservations) }
}

fn pool(problem: &Problem, by_option: &mut [f64]) {
    let (Some(hidden), layout) = (problem.hidden_part(), problem.layout()) else { return };
    for of_period in by_option.chunks_exact_mut(layout.option_len()) {
        for (state, choice) in
            (0..layout.states()).flat_map(|state| (0..layout.choices()).map(move |choice| (state, choice)))
        {
            let count = std::mem::take(&mut of_period[layout.option(state, choice)]);
            of_period[layout.option(hidden.alike(state)[0] as usize, choice)] += count;
        }
    }
}

/// Its outcomes are the observations, each given the person's earlier ones.
#[derive(Debug)]
pub(super) struct HiddenPrediction {
    problem: Problem,
    trellis: Arc<Trellis>,
    /// That of the choices in the states that may have been.
    inner: Arc<dyn Prediction>,
    /// By row of the trellis's panel: the inner outcome.
    outcomes: Arc<[u32]>,
    /// By inner outcome: positive where it may have been.
    marks: Arc<[f64]>,
}

impl HiddenPrediction {
    pub(super) fn new(
        context: &Context<'_>,
        prepare: impl FnOnce(&Context<'_>) -> Result<Arc<dyn Prediction>, Error>,
    ) -> Result<Self, Error> {
        let (problem, refusal) = (&context.problems[0], || {
            Error::cannot("a hidden part of the state needs a panel, and only counts were given")
        });
        let (trellis, possible) = Trellis::new(problem, context.panel.ok_or_else(refusal)?)?;
        let (starts, shocks, counts) = (context.starts.clone(), context.shocks.boxed(), &possible.counts());
        let context = Context { starts, shocks, counts, panel: Some(&possible), ..*context };
        let inner = prepare(&context)?;
        let Outcomes { counts, observed } = inner.outcomes(&context);
        Ok(Self {
            problem: problem.clone(),
            trellis: trellis.into(),
            inner,
            outcomes: observed.into(),
            marks: counts[..].into(),
        })
    }
}

impl Prediction for HiddenPrediction {
    fn outcomes(&self, context: &Context<'_>) -> Outcomes {
        let people = context.panel.iter().flat_map(|panel| panel.people());
        let weights: Vec<f64> =
            people.flat_map(|person| person.observations.iter().map(move |_| person.weight)).collect();
        Outcomes::new(context, weights[..].into(), |at, _| at)
    }

    fn predictor(
        &self,
        of_type: usize,
        counts: AlignedVec,
        sample: Option<usize>,
    ) -> Result<Box<dyn Predictor>, Error> {
        let passes = Passes::new(self.trellis.clone(), self.outcomes.clone());
        // Before anything is known, each state that agrees with a row has an equal part of it.
        let mut shared_out = AlignedVec::zeros(self.marks.len());
        passes.count_evenly(&counts, &mut shared_out);
        let primitives = Primitives::new(&self.problem);
        Ok(Box::new(Hidden {
            inner: self.inner.predictor(of_type, shared_out, sample)?,
            passes,
            marks: self.marks.clone(),
            inner_logs: vec![0.0; self.marks.len()],
            logs: vec![0.0; counts.len()],
            counts,
            scratch: primitives.sensitivities(),
            primitives,
            scores: Scores::default(),
        }))
    }
}

#[derive(Debug)]
pub(super) struct Hidden {
    inner: Box<dyn Predictor>,
    passes: Passes,
    marks: Arc<[f64]>,
    inner_logs: Vec<f64>,
    /// By observation.
    counts: AlignedVec,
    pub(super) logs: Vec<f64>,
    primitives: Primitives,
    scratch: Sensitivities,
    scores: Scores,
}

impl Hidden {
    pub(super) fn states(&self) -> HiddenStates {
        let (states, probabilities) = self.passes.smoothed().unzip();
        HiddenStates { states, probabilities }
    }
}

impl Predictor for Hidden {
    fn counts(&self) -> &[f64] {
        &self.counts
    }

    fn counts_mut(&mut self) -> &mut [f64] {
        &mut self.counts
    }

    fn value(&mut self, theta: &[f64], shocks: &dyn Shocks) -> Result<f64, Error> {
        self.primitives.update(theta)?;
        self.inner.log_probabilities(theta, shocks, &self.marks, &mut self.inner_logs)?;
        self.passes.forward(&self.primitives, &self.inner_logs, &self.counts, &mut self.logs)?;
        self.passes.backward(&self.primitives, &self.counts, self.inner.counts_mut());
        Ok(dot(&self.logs, &self.counts))
    }

    fn log_probabilities(
        &mut self,
        theta: &[f64],
        shocks: &dyn Shocks,
        _: &[f64],
        logs: &mut [f64],
    ) -> Result<(), Error> {
        self.value(theta, shocks).map(|_| logs.copy_from_slice(&self.logs))
    }

    fn gradient(&mut self, shocks: &dyn Shocks, wanted: &[bool]) -> Result<Vec<f64>, Error> {
        let (mut gradient, mut of_moves) =
            (self.inner.gradient(shocks, wanted)?, vec![0.0; self.primitives.theta().len()]);
        self.passes.write_slopes(&self.primitives, &mut self.scratch);
        self.primitives.pull_back(&mut self.scratch, &mut of_moves);
        add_scaled(&mut gradient[..of_moves.len()], 1.0, &of_moves);
        Ok(gradient)
    }

    fn update_scores(&mut self, shocks: &dyn Shocks, directions: &[Vec<f64>]) -> Result<(), Error> {
        self.inner.update_scores(shocks, directions)?;
        let all = directions.iter().zip(self.inner.scores().by_direction());
        for ((direction, of_choices), scores) in
            all.zip(self.scores.start(directions.len(), self.counts.len()))
        {
            self.primitives.push_forward(&direction[..self.primitives.theta().len()], &mut self.scratch);
            self.passes.write_scores(&self.primitives, &self.scratch, of_choices, &self.counts, scores);
        }
        self.scores.expect(&self.counts);
        Ok(())
    }

    fn scores(&self) -> &Scores {
        &self.scores
    }

    /// Each row counts by its states' probabilities before its choice is seen.
    fn add_fitted_counts(&mut self, shocks: &dyn Shocks, fitted: &mut [f64]) -> Result<f64, Error> {
        let (smoothed, mut by_state) = (self.inner.counts().to_vec(), vec![0.0; fitted.len()]);
        self.passes.count_ahead(&self.counts, self.inner.counts_mut());
        let error = self.inner.add_fitted_counts(shocks, &mut by_state);
        self.inner.counts_mut().copy_from_slice(&smoothed);
        pool(self.primitives.problem(), &mut by_state);
        add_scaled(fitted, 1.0, &by_state);
        error
    }

    fn inner_mut(&mut self) -> Option<&mut dyn Predictor> {
        Some(&mut *self.inner)
    }

    fn inner(&self) -> Option<&dyn Predictor> {
        Some(&*self.inner)
    }

    fn forgive(&mut self, forgives: bool) {
        self.inner.forgive(forgives);
    }

    fn work(&self) -> Work {
        self.inner.work()
    }
}
