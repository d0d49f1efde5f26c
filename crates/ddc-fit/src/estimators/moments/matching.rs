//! The estimator, for any model that can be simulated.

use std::sync::Arc;

use ddc_core::Parameters;
use ndarray::{Array1, Axis};

use super::gaps::{Covariance, Gaps, compute, in_sample};
use super::matcher::Matcher;
use super::{Moment, RecordTable, Records};
use crate::error::Error;
use crate::estimators::Objective;
use crate::fit::Fit;
use crate::inference::{Procedure, infer};
use crate::likelihood::Structure;
use crate::settings::Settings;
use crate::unknowns::Unknowns;
use crate::warning::Warning;

const MOST_MOMENTS: usize = 2000;

/// How the gaps between simulated and observed moments are weighted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum MomentWeights {
    /// All alike, so their units matter.
    Identity,
    /// Each by one over its variance in the data.
    #[default]
    Diagonal,
    /// By the inverse of their covariance, after a first fit with diagonal weights. It is the most precise in large
    /// samples, and can be biased in small ones.
    Optimal,
}

/// A model with its data and its fixed draws.
pub trait Simulator: Send + Sync {
    /// The data.
    fn observed(&self) -> &RecordTable;

    /// How many real people there are.
    fn people(&self) -> usize;

    /// Their sampling weights.
    fn weights(&self) -> Vec<f64> {
        vec![1.0; self.people()]
    }

    /// Their clusters, if they have any.
    fn clusters(&self) -> Option<&ddc_core::Clusters> {
        None
    }

    /// Their copies at these values of all parameters.
    fn simulate(&self, all: &[f64]) -> Result<RecordTable, Error>;

    /// Whether the moments of those are smooth in the parameters.
    fn is_smooth(&self) -> bool;

    /// A smooth version that is good near these values, if it is to go on with one.
    fn smoothed_at(&self, all: &[f64]) -> Result<Option<Arc<dyn Simulator>>, Error> {
        let _ = all;
        Ok(None)
    }

    /// The moments to match if the user names none.
    fn built_in(&self) -> Vec<Moment>;

    /// Where the copies are not seen as the data were.
    fn warnings(&self) -> Vec<Warning>;

    /// That of the data's periods, if they are a panel.
    fn spacing(&self) -> Option<ddc_core::Spacing> {
        None
    }
}

/// The settings of an estimator by moments.
#[derive(Clone, Debug)]
#[allow(missing_docs, reason = "each is the setting of its name")]
pub struct Matching<'a> {
    pub moments: Option<Vec<Moment>>,
    pub copies: usize,
    pub weights: MomentWeights,
    pub bootstrap_samples: Option<usize>,
    pub smoothing: bool,
    pub settings: Settings<'a>,
}

impl Matching<'_> {
    /// The defaults.
    pub fn new(smoothing: bool) -> Self {
        Self {
            moments: None,
            copies: 10,
            weights: MomentWeights::Diagonal,
            bootstrap_samples: None,
            smoothing,
            settings: Settings::new(),
        }
    }

    /// The seed of the copies' draws.
    pub fn seed(&self) -> u64 {
        self.settings.seed
    }

    /// Checks the settings, for data of so many rows.
    pub fn check(&self, rows: usize) -> Result<(), Error> {
        let check = ddc_core::Error::check_setting;
        let size = self.copies as f64 * rows as f64;
        check("copies", self.copies as f64, self.copies >= 1, "at least 1")?;
        check("copies times rows", size, size <= 2e7, "at most 2e7")?;
        if rows == 0 { Err(Error::NoObservations) } else { self.settings.refuse_those_of_likelihoods() }
    }

    fn gaps(
        &self,
        model: &Arc<dyn Simulator>,
        unknowns: &Unknowns,
        moments: Vec<Moment>,
    ) -> Result<Gaps, Error> {
        let check = ddc_core::Error::check_setting;
        let count = moments.iter().flat_map(Moment::names).count();
        let samples = self.bootstrap_samples.unwrap_or((5 * count).max(400));
        check("moments", count as f64, (1..=MOST_MOMENTS).contains(&count), "from 1 to 2000")?;
        let allowed = "from twice the moments plus 10, to 1e6";
        check("bootstrap_samples", samples as f64, (2 * count + 10..=1_000_000).contains(&samples), allowed)?;
        let dimension = unknowns.bounds().len();
        if count < dimension {
            return Err(Error::cannot(format!(
                "too few moments: {count} cannot identify {dimension} parameters; add moments or variables"
            )));
        }
        for table in [model.observed(), &model.simulate(&unknowns.parameters().values())?] {
            for moment in &moments {
                moment.check(&Records { table, frequencies: None })?;
            }
        }
        let observed = compute(&moments, model.observed(), None).map_err(|error| {
            // A moment of lags has no rows if the numbering of the periods leaves no transition.
            let pattern = model
                .spacing()
                .filter(|spacing| spacing.transitions() == 0)
                .and_then(|spacing| spacing.pattern());
            match (in_sample("the data")(error), pattern) {
                (Error::InvalidMoment { name, reason }, Some(pattern)) => {
                    Error::InvalidMoment { name, reason: format!("{reason}. {pattern}") }
                }
                (error, _) => error,
            }
        })?;
        Ok(Gaps {
            model: model.clone(),
            moments,
            unknowns: unknowns.clone(),
            observed,
            scales: Array1::ones(count),
            samples,
            seed: self.seed(),
        })
    }

    pub(super) fn matcher(
        &self,
        model: Arc<dyn Simulator>,
        parameters: Parameters,
    ) -> Result<Matcher<'_>, Error> {
        let unknowns = Unknowns::all(&Arc::new(parameters))?;
        let mut moments = self.moments.clone().unwrap_or_else(|| model.built_in());
        loop {
            let mut gaps = self.gaps(&model, &unknowns, moments)?;
            let Covariance { matrix, samples } = gaps.covariance(None, 0)?;
            gaps.scales = matrix.diag().mapv(f64::sqrt);
            let mut names = gaps.moments.iter().flat_map(Moment::names).enumerate();
            let Some((_, name)) = names.find(|&(i, _)| !(gaps.scales[i] > 1e-12 * gaps.observed[i].abs()))
            else {
                let matrix = matrix / &gaps.scales / gaps.scales.view().insert_axis(Axis(1));
                return Ok(Matcher {
                    matching: self,
                    structure: None,
                    gaps,
                    covariance: Covariance { matrix, samples },
                });
            };
            if self.moments.is_some() {
                let reason = "is the same in every bootstrap sample of people; leave it out".into();
                return Err(Error::InvalidMoment { name, reason });
            }
            // The user did not ask for it, as with the mean age of a balanced panel.
            moments = gaps.moments.into_iter().filter(|moment| !moment.names().contains(&name)).collect();
        }
    }

    /// Estimates the parameters, which are as the settings leave them.
    pub fn run(&self, model: Arc<dyn Simulator>, parameters: Parameters) -> Result<Fit, Error> {
        self.run_for(None, model, parameters)
    }

    pub(super) fn run_for(
        &self,
        structure: Option<&Structure>,
        model: Arc<dyn Simulator>,
        parameters: Parameters,
    ) -> Result<Fit, Error> {
        Fit::new(infer(&Matcher { structure, ..self.matcher(model, parameters)? }, &self.settings, None)?)
    }

    /// The criterion of the first search.
    pub fn objective(
        &self,
        model: Arc<dyn Simulator>,
        parameters: Parameters,
    ) -> Result<Objective<'static>, Error> {
        let matcher = self.matcher(model, parameters)?;
        Ok(Objective { unknowns: matcher.gaps.unknowns.clone(), density: Box::new(matcher.criterion(None)?) })
    }
}
