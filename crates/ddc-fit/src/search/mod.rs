//! From starting values to a maximum, in one stage or two, and from several starts.

pub(crate) mod discounts;
mod maximisation;
mod stages;
mod starts;

use ddc_optim::{Maximum, Search, Stop};
pub use maximisation::Maximisation;
pub(crate) use stages::Searcher;
pub use starts::OtherMaximum;
pub(crate) use starts::{End, Starts, scatter};

use crate::detail::Details;
use crate::likelihood::Terms;
use crate::unknowns::Unknowns;
use crate::warning::Warning;

/// Maxima whose log likelihoods differ by less than this are the same.
pub(crate) const SAME_MAXIMUM: f64 = 1e-4;

/// One maximisation.
#[derive(Clone, Debug)]
pub(crate) struct Stage {
    pub(crate) unknowns: Unknowns,
    pub(crate) terms: Terms,
    pub(crate) maximum: Maximum,
}

impl Stage {
    /// All parameters at its end.
    pub(crate) fn values(&self) -> Vec<f64> {
        self.unknowns.coordinates.values(&self.maximum.point)
    }
}

/// Where a search ended.
#[derive(Clone, Debug)]
pub(crate) struct Found {
    pub(crate) first: Option<Stage>,
    pub(crate) last: Stage,
    /// Maxima that differ by less than this are the same.
    pub(crate) resolution: f64,
    /// The change in the criterion that counts as one in a log likelihood.
    pub(crate) unit: f64,
    /// What the estimator has to say of it.
    pub(crate) warnings: Vec<Warning>,
    pub(crate) details: Details,
    /// Whether it was meant to stop short of a maximum.
    pub(crate) stops_short: bool,
    /// Whether a user's criterion took steps of its own on the way.
    pub(crate) has_first_steps: bool,
}

impl Found {
    /// The end of a search in one stage.
    pub(crate) fn at(unknowns: &Unknowns, maximum: Maximum) -> Self {
        Self {
            first: None,
            last: Stage { unknowns: unknowns.clone(), terms: Terms::Both, maximum },
            resolution: SAME_MAXIMUM,
            unit: 1.0,
            warnings: Vec::new(),
            details: Details::default(),
            stops_short: false,
            has_first_steps: false,
        }
    }

    pub(crate) fn values(&self) -> Vec<f64> {
        self.last.values()
    }

    pub(crate) fn stages(&self) -> impl Iterator<Item = &Stage> + Clone {
        self.first.iter().chain([&self.last])
    }

    /// That of the first stage that did not converge, or else of the last.
    pub(crate) fn search(&self) -> Search {
        let mut searches = self.stages().map(|stage| stage.maximum.search);
        searches.find(|search| search.stop != Stop::Converged).unwrap_or(self.last.maximum.search)
    }

    pub(crate) fn converged(&self) -> bool {
        self.search().stop == Stop::Converged
    }
}
