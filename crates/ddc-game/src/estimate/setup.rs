//! What all searches and bootstrap samples of one estimation share.

use std::sync::{Arc, OnceLock};

use ddc_ccp::FirstStage;
use ddc_core::{Parameters, Shocks, Spacing};
use ddc_fit::Warning;
use ddc_optim::Coordinates;

use super::GameMethod;
use super::sample::Sample;
use crate::solve::Point;
use crate::structure::Structure;
use crate::types::TypeLayout;

#[derive(Debug)]
pub(super) struct Setup {
    pub(super) structure: Arc<Structure>,
    pub(super) shocks: Arc<dyn Shocks>,
    pub(super) method: GameMethod,
    pub(super) first_stage: FirstStage,
    pub(super) sample: Sample,
    /// As the settings leave them. A *point* is a value for each of their coordinates.
    pub(super) parameters: Parameters,
    pub(super) coordinates: Coordinates,
    /// How all parameters move with each coordinate.
    pub(super) directions: Vec<Vec<f64>>,
    pub(super) layout: TypeLayout,
    /// Whether the free parameters enter only the payoffs, and those linearly.
    pub(super) is_linear: bool,
    /// The equilibrium on whose branch the user wants the maximum.
    pub(super) branch: Option<Point>,
    /// Those of the markets, if there are types.
    pub(super) ids: Vec<String>,
    /// That of their periods, unless the data are totals.
    pub(super) spacing: Option<Spacing>,
    /// What is known to be amiss before any search.
    pub(super) warnings: Vec<Warning>,
    /// Each type's values at the estimates, from which the bootstrap samples start.
    pub(super) estimates: OnceLock<Vec<Point>>,
}

impl Setup {
    pub(super) fn point_of(&self, values: &[f64]) -> Vec<f64> {
        self.coordinates.entries().map(|position| values[position]).collect()
    }

    /// The parameters of one type's game at a point.
    pub(super) fn theta(&self, kind: usize, point: &[f64]) -> Vec<f64> {
        self.layout.of_type(kind, &self.coordinates.values(point))
    }

    /// How those move with each coordinate.
    pub(super) fn directions_of(&self, kind: usize) -> Vec<Vec<f64>> {
        self.directions.iter().map(|direction| self.layout.of_type(kind, direction)).collect()
    }

    /// By option: the observations of its view, from the counts by event.
    pub(super) fn visits(&self, counts: &[f64]) -> Vec<f64> {
        let choices = self.structure.choices;
        let by_view =
            counts[..self.sample.options].chunks_exact(choices).map(|counts| counts.iter().sum::<f64>());
        by_view.flat_map(|visits| std::iter::repeat_n(visits, choices)).collect()
    }
}
