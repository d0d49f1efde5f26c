//! Maximum likelihood.

use std::sync::Arc;

use ddc_core::engine::Digest;
use ddc_core::{Parameters, Shard};
use ddc_fit::engine::{Summed, apply_to_guesses};
use ddc_fit::{Diagnosis, Fit, Objective, Settings, Warning};

use crate::likelihood::{HARMLESS_ERROR, Integrals};
use crate::start::starting_values;
use crate::{Error, People, Quadrature, TreeLikelihood};

/// The starting values as the user's settings leave them, and what a check then finds.
pub(crate) fn prepare(people: &People, settings: &Settings<'_>) -> Result<(Parameters, Vec<Warning>), Error> {
    let declared = people.tree.parameters();
    let asked = apply_to_guesses(settings, declared, || Ok(declared.clone()))?;
    let parameters = apply_to_guesses(settings, declared, || starting_values(people, &asked))?;
    let warnings = people
        .check_with(&parameters)
        .iter()
        .map(|finding| Warning::Specification { finding: finding.to_string() })
        .collect();
    Ok((parameters, warnings))
}

/// Maximises a [`TreeLikelihood`]. The [crate](crate) has an example.
///
/// It finds its own starting values, and keeps each sd above a thousandth of that, and a tree's one discount above a twentieth. The integrals are
/// rough at first, and have 14 digits at the end, or 5 or more on sparse grids. The fit warns of whatever [`People::check`] finds. To go step by step,
/// [`fix`](Self::fix) some parameters or cap the iterations, and [`restart`](Self::restart) from the result.
///
/// | Setting | Default | Range |
/// |---|---|---|
/// | [`start`](Self::start), [`start_from`](Self::start_from), [`restart`](Self::restart), [`fix`](Self::fix), [`free`](Self::free), [`bounds`](Self::bounds) | automatic; the discounts are fixed | up to 2,000 free |
/// | [`standard_errors`](Self::standard_errors) | Hessian; with weights or clusters, the sandwich | |
/// | [`starts`](Self::starts), [`seed`](Self::seed) | 1, 0 | 1 to 10,000 |
/// | [`tolerance`](Self::tolerance) | 10⁻⁶ standard errors | 10⁻⁹ to 1 |
/// | [`max_iterations`](Self::max_iterations) | 500 | |
/// | [`quadrature`](Self::quadrature), [`max_nodes`](Self::max_nodes) | as for the likelihood | |
#[derive(Clone, Debug)]
pub struct TreeMl<'a> {
    people: Arc<People>,
    max_nodes: Option<usize>,
    quadrature: Option<Quadrature>,
    settings: Settings<'a>,
}

impl<'a> TreeMl<'a> {
    /// The estimator of these people's tree.
    pub fn new(people: &People) -> Self {
        Self {
            people: Arc::new(people.clone()),
            max_nodes: None,
            quadrature: None,
            settings: Settings::new(),
        }
    }

    ddc_fit::settings!(inference 'a, settings);

    /// The most nodes for one person's integral.
    #[must_use]
    pub fn max_nodes(self, nodes: usize) -> Self {
        Self { max_nodes: Some(nodes), ..self }
    }

    /// The first family of rules to try.
    #[must_use]
    pub fn quadrature(self, first: Quadrature) -> Self {
        Self { quadrature: Some(first), ..self }
    }

    fn summed(&self) -> Result<Summed<'_, Integrals<'_>>, Error> {
        let likelihood = TreeLikelihood::new(&self.people);
        let likelihood = self.quadrature.map_or(likelihood, |first| likelihood.quadrature(first));
        let integrals = self.max_nodes.map_or(likelihood, |nodes| likelihood.max_nodes(nodes)).integrals()?;
        let (parameters, warnings) = prepare(&self.people, &self.settings)?;
        let are_products = integrals.are_products();
        let mut summed = Summed::new("Maximum likelihood of a tree", integrals, parameters, &self.settings)?;
        summed.warnings = warnings;
        summed.is_weighted = self.people.is_weighted();
        if !are_products {
            summed.harmless_error = HARMLESS_ERROR;
        }
        summed.clusters = self.people.clusters.clone();
        summed.data = digest(&self.people, true);
        summed.outcomes = digest(&self.people, false).hash();
        Ok(summed)
    }

    /// The log likelihood that it maximises, for other optimisers and samplers. Its rules of integration are chosen at
    /// the starting values and then held, so start from a fit to have them exact near its estimates.
    ///
    /// # Errors
    /// As [`run`](Self::run), before its search.
    pub fn objective(&self) -> Result<Objective<'_>, Error> {
        self.summed()?.objective()
    }

    /// Estimates.
    ///
    /// # Errors
    /// If a setting is invalid, or the likelihood cannot be computed at the start; or [`Error::NotConverged`], which holds the point reached.
    pub fn run(&self) -> Result<Fit, Error> {
        self.summed()?.run(None)
    }

    /// As [`Nfxp::run_shard`](ddc_fit::Nfxp::run_shard).
    ///
    /// # Errors
    /// As [`run`](Self::run), or if the errors are not by the bootstrap or the job has no file.
    pub fn run_shard(&self, shard: Shard) -> Result<(), Error> {
        self.summed()?.run(Some(shard)).map(drop)
    }

    /// As [`Nfxp::diagnose`](ddc_fit::Nfxp::diagnose).
    ///
    /// # Errors
    /// As there.
    pub fn diagnose(&self) -> Result<Diagnosis, Error> {
        self.summed()?.diagnose()
    }
}

ddc_fit::settings!(estimator TreeMl<'_>, run_shard);

/// It goes by the names of the columns, since a tree with fewer terms has the same data.
fn digest(people: &People, with_covariates: bool) -> Digest {
    let mut columns: Vec<_> =
        people.tree.outcomes().chain(people.tree.covariates().filter(|_| with_covariates)).collect();
    columns.sort_unstable();
    let mut digest = Digest::default();
    let needs_paths = people.shape().nodes.iter().any(|node| node.is_link) || people.tree.horizon().is_some();
    for path in people.paths() {
        digest.add(&path[if needs_paths { 0 } else { path.len() - 1 }..].join(">"));
    }
    if people.is_weighted() {
        digest.add(&people.weights);
    }
    for name in columns {
        digest.add(&people.column(name).unwrap_or_default());
    }
    digest
}
