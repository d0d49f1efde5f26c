//! What the estimators of a model's likelihood, or of its pseudo-likelihood, have in common.

use std::sync::Arc;

use ddc_core::engine::Identity;
use ddc_core::{Panel, Problem, Shard, Shocks, TransitionCounts};
use ddc_optim::Search;

use super::prepared::Prepared;
use crate::error::Error;
use crate::fit::{Fit, Theory};
use crate::likelihood::{Context, Data, LatentTypes, Prediction, Sample, Setup, Specification, TypeModels};
use crate::search::Maximisation;
use crate::settings::Settings;

/// What tells one such estimator from another.
pub trait Method: Prediction {
    /// Its name, for reports.
    fn name(&self) -> String;

    /// Which standard errors hold.
    fn theory(&self) -> Theory;

    /// Finds the estimates.
    fn search(&self, stage: &mut Maximisation<'_>) -> Result<Search, Error> {
        stage.maximise()
    }

    /// The distance from the maximum, in standard errors, at which a search stops unless the user says otherwise.
    fn tolerance(&self) -> f64 {
        1e-6
    }

    /// Whether a search leaves something in its predictors, such as probabilities or a grid, on which their values depend.
    fn tunes_its_predictors(&self) -> bool;

    /// Whether its predictors solve the model. Otherwise their Hessian is not the likelihood's.
    fn solves(&self) -> bool;

    /// Adds what tells its bootstrap from that of another method.
    fn identify(&self, identity: Identity) -> Identity {
        identity
    }
}

/// Makes a [`Method`].
type Prepare<'a> = dyn Fn(&Context<'_>) -> Result<Arc<dyn Method>, Error> + 'a;

/// The models, the data and the settings.
#[derive(Clone, Debug)]
pub struct Estimation<'a> {
    pub(super) given: Specification,
    /// The settings.
    pub settings: Settings<'a>,
}

impl Estimation<'_> {
    /// Of one model, with the default settings.
    pub fn new(problem: &Problem, data: Data<'_>) -> Self {
        Self { given: Specification::new(TypeModels::of(problem), data.into()), settings: Settings::new() }
    }

    /// Of a finite mixture of models.
    pub fn with_types<S, C>(types: &LatentTypes<S, C>, panel: &Panel) -> Self {
        Self {
            given: Specification::new(types.population.clone(), Sample::Panel(panel.clone())),
            settings: Settings::new(),
        }
    }

    /// Sets the shocks. Once they are to be estimated, they stay so.
    pub fn set_shocks(&mut self, shocks: &dyn Shocks, estimate: bool) {
        self.given.shocks = shocks.boxed();
        self.given.estimate_shocks |= estimate;
    }

    /// Sets the observed transitions.
    pub fn set_transition_counts(&mut self, counts: &TransitionCounts) {
        self.given.transition_counts = Some(counts.clone());
    }

    pub(super) fn prepared(&self, prepare: &Prepare<'_>) -> Result<Prepared<'_>, Error> {
        let mut method = None;
        let setup =
            Setup::new(&self.given, &self.settings, |context| Ok(method.insert(prepare(context)?).clone()))?;
        Ok(Prepared { estimation: self, setup, method: method.ok_or(Error::NoObservations)? })
    }

    /// Estimates by the method that `prepare` makes; with a shard, it draws that part of the bootstrap alone.
    pub fn run(&self, prepare: &Prepare<'_>, shard: Option<Shard>) -> Result<Fit, Error> {
        self.prepared(prepare)?.fit(&self.settings, shard)
    }
}
