//! What tells one estimator from another.

use std::fmt::Debug;

use ddc_core::engine::Identity;
use ddc_core::{Counts, Observation, Panel, Problem, Shocks};
use ddc_math::AlignedVec;
use ddc_solve::SolverSettings;

use super::Maximisation;
use crate::predictor::Predictor;
use crate::{Error, Search};

/// What a [`Method`] is made from. All of it has been checked.
#[derive(Debug)]
pub struct Context<'a> {
    /// By type.
    pub problems: &'a [Problem],
    /// By type: its model's starting values.
    pub starts: Vec<Vec<f64>>,
    /// Whether a free parameter enters some discount.
    pub free_discount: bool,
    /// The shocks, at their starting values.
    pub shocks: Box<dyn Shocks>,
    /// The choices of all people.
    pub counts: &'a Counts,
    /// The people, if they were given.
    pub panel: Option<&'a Panel>,
    /// Whether the choices are used to estimate parameters of the transitions.
    pub choices_move_transitions: bool,
    /// How models are solved.
    pub solver: SolverSettings,
    /// The seed of all random numbers.
    pub seed: u64,
}

/// The things that can be observed, as a [`Method`] numbers them.
#[derive(Debug)]
pub struct Outcomes {
    pub(crate) counts: AlignedVec,
    /// By observation of the panel.
    pub(crate) observed: Vec<u32>,
}

impl Outcomes {
    /// From their counts, and the outcome of an observation at a position of the panel.
    pub fn new(
        context: &Context<'_>,
        counts: AlignedVec,
        outcome: impl Fn(usize, Observation) -> usize,
    ) -> Self {
        let rows = context.panel.map_or(&[][..], Panel::observations).iter().enumerate();
        Self { counts, observed: rows.map(|(at, &row)| outcome(at, row) as u32).collect() }
    }

    /// Writes the counts of a panel, with one of `weights` for each person.
    pub(crate) fn recount(&self, panel: &Panel, weights: impl Iterator<Item = f64>, counts: &mut [f64]) {
        counts.fill(0.0);
        for (person, weight) in panel.people().zip(weights) {
            let own = &self.observed[person.first..][..person.observations.len()];
            own.iter().for_each(|&outcome| counts[outcome as usize] += weight);
        }
    }
}

/// What theory says of a method's standard errors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Inference {
    /// It reaches a maximum of the likelihood.
    Likelihood,
    /// Its first stage has no effect to first order, so the likelihood's formulas hold.
    FirstStageVanishes,
    /// [`Predictor::correct_scores`] allows for its first stage.
    CorrectedScores,
    /// Only the bootstrap does, for this reason.
    BootstrapOnly(&'static str),
}

/// Makes a [`Method`].
pub type Prepare<'a> = dyn Fn(&Context<'_>) -> Result<Box<dyn Method>, Error> + 'a;

/// A way from parameters to probabilities. The rest of an estimation is the same for all.
pub trait Method: Debug + Send + Sync {
    /// Its name, for reports.
    fn name(&self) -> String;

    /// Which standard errors hold.
    fn inference(&self) -> Inference;

    /// The outcomes that its predictors count.
    fn outcomes(&self, context: &Context<'_>) -> Outcomes;

    /// One type's predictor, for the counts of the data or of a bootstrap sample.
    fn predictor(
        &self,
        of_type: usize,
        counts: AlignedVec,
        sample: Option<usize>,
    ) -> Result<Box<dyn Predictor>, Error>;

    /// Finds the estimates.
    fn search(&self, stage: &mut Maximisation<'_, '_>) -> Result<Search, Error> {
        stage.maximise()
    }

    /// Whether a search leaves something in its predictors, such as CCPs or a grid, on which their values depend.
    fn tunes_its_predictors(&self) -> bool {
        false
    }

    /// Adds what tells its bootstrap from that of another method.
    fn identify(&self, identity: Identity) -> Identity {
        identity
    }
}
