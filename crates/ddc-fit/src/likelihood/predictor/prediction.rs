//! What makes the predictors of one estimator.

use std::fmt::Debug;
use std::sync::Arc;

use ddc_core::engine::covariates;
use ddc_core::{Counts, Observation, Panel, Problem, Shocks};
use ddc_math::AlignedVec;
use ddc_solve::{Induction, SolverSettings};

use super::covariates::{ByGroup, Groups};
use super::filtered::{Filtered, Grid};
use super::{Observed, Predictor, Solved, interpolated, non_separable};
use crate::error::Error;
use crate::likelihood::Histories;
use crate::settings::Maximiser;

/// What a [`Prediction`] is made from. All of it has been checked.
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
    /// How latent types are to be maximised over, if the user said.
    pub maximiser: Option<Maximiser>,
    /// The seed of all random numbers.
    pub seed: u64,
    /// The states of each period in which a full solution computes the Emax, if not all.
    pub interpolation: Option<usize>,
}

/// The things that can be observed, as a [`Prediction`] numbers them.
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
            for &outcome in &self.observed[person.first..][..person.observations.len()] {
                counts[outcome as usize] += weight;
            }
        }
    }
}

/// A way from parameters to probabilities.
pub trait Prediction: Debug + Send + Sync {
    /// The outcomes that its predictors count.
    fn outcomes(&self, context: &Context<'_>) -> Outcomes;

    /// One type's predictor, for the counts of the data or of a bootstrap sample.
    fn predictor(
        &self,
        of_type: usize,
        counts: AlignedVec,
        sample: Option<usize>,
    ) -> Result<Box<dyn Predictor>, Error>;

    /// Whether it gives people with covariates their own solutions.
    fn takes_covariates(&self) -> bool {
        false
    }
}

/// What is observed of a kind of model.
#[derive(Debug)]
enum Kind {
    /// Its options.
    Separable,
    Covariates(Arc<Groups>),
    /// The options of the observed cells, and wages.
    NonSeparable(Arc<Observed>),
    /// The same, with the Emax of this many states in each period.
    Interpolated(Arc<Observed>, Induction, usize),
    /// Each observation, given the person's earlier ones.
    Serial(Arc<Histories>, Grid),
}

/// The probabilities from solving the model.
#[derive(Debug)]
pub(crate) struct FullSolution {
    problems: Vec<Problem>,
    solver: SolverSettings,
    kind: Kind,
}

impl FullSolution {
    pub(crate) fn separable(problems: &[Problem], solver: SolverSettings) -> Self {
        Self { problems: problems.to_vec(), solver, kind: Kind::Separable }
    }

    pub(crate) fn filtered(problems: &[Problem], histories: &Arc<Histories>, grid: Grid) -> Self {
        Self {
            kind: Kind::Serial(histories.clone(), grid),
            ..Self::separable(problems, SolverSettings::new())
        }
    }

    pub(crate) fn new(context: &Context<'_>) -> Result<Self, Error> {
        let kind = if let Some(states) = context.interpolation {
            Kind::Interpolated(
                Arc::new(Observed::new(context)),
                Induction::new().interpolate(states, context.seed),
                states,
            )
        } else if context.problems.iter().any(Problem::is_serial) {
            let refusal = || Error::cannot("persistent shocks need a panel, and only counts were given");
            let histories = Histories::new(&context.problems[0], context.panel.ok_or_else(refusal)?)?;
            Kind::Serial(Arc::new(histories), Grid { level: 0, tolerance: 1e-13 })
        } else if context.problems[0].is_non_separable() {
            Kind::NonSeparable(Arc::new(Observed::new(context)))
        } else if let Some(panel) = context.panel.filter(|panel| !covariates(panel).is_empty()) {
            Kind::Covariates(Arc::new(Groups::new(panel)))
        } else {
            Kind::Separable
        };
        Ok(Self { kind, ..Self::separable(context.problems, context.solver) })
    }

    /// The states of each period in which the Emax is computed, if not all.
    pub(crate) fn interpolation(&self) -> Option<usize> {
        if let Kind::Interpolated(.., states) = self.kind { Some(states) } else { None }
    }

    pub(crate) fn is_filtered(&self) -> bool {
        matches!(self.kind, Kind::Serial(..))
    }
}

impl Prediction for FullSolution {
    fn takes_covariates(&self) -> bool {
        matches!(self.kind, Kind::Covariates(_))
    }

    fn outcomes(&self, context: &Context<'_>) -> Outcomes {
        let layout = self.problems[0].layout();
        match &self.kind {
            Kind::Separable => {
                Outcomes::new(context, context.counts.by_option().into(), |_, row| layout.observed(row))
            }
            Kind::Covariates(groups) => groups.outcomes(),
            Kind::NonSeparable(observed) | Kind::Interpolated(observed, ..) => observed.outcomes(context),
            Kind::Serial(histories, _) => Outcomes::new(context, histories.weights().into(), |at, _| at),
        }
    }

    fn predictor(
        &self,
        of_type: usize,
        counts: AlignedVec,
        _: Option<usize>,
    ) -> Result<Box<dyn Predictor>, Error> {
        let problem = &self.problems[of_type];
        Ok(match &self.kind {
            Kind::Separable => Box::new(Solved::new(problem, self.solver, counts)?),
            Kind::Covariates(groups) => Box::new(ByGroup::new(problem, self.solver, groups, counts)),
            Kind::NonSeparable(observed) => non_separable::predictor(problem, self.solver, observed, counts)?,
            Kind::Interpolated(observed, induction, _) => {
                interpolated::predictor(problem, *induction, observed, counts)
            }
            Kind::Serial(histories, grid) => Box::new(Filtered::new(problem, histories, *grid, counts)?),
        })
    }
}
