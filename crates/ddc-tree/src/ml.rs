//! Maximum likelihood.

use ddc_core::{Parameters, Shard};
use ddc_fit::engine::{Controls, Edit, Summed};
use ddc_fit::{Diagnosis, Fit, Warning};

use crate::likelihood::Integrals;
use crate::start::starting_values;
use crate::{Error, People, TreeLikelihood};

const METHOD: &str = "Maximum likelihood of a tree";

/// The starting values as the user's settings leave them, and what a check then finds.
pub(crate) fn prepare(people: &People, controls: &Controls<'_>) -> Result<(Parameters, Vec<Warning>), Error> {
    controls.edit(people.tree.parameters().clone(), true)?;
    let mut guessed = starting_values(people)?;
    // A value that the user gives may be below the least that the data suggest.
    for (name, edit) in &controls.edits {
        let (own, (lower, upper)) =
            (guessed.position(name)?, people.tree.parameters()[guessed.position(name)?].bounds());
        if matches!(*edit, Edit::Value(value) if value < guessed[own].bounds().0) {
            guessed.set_bounds(name, lower, upper)?;
        }
    }
    let parameters = controls.edit(guessed, true)?;
    let warnings = people
        .check_with(&parameters)
        .iter()
        .map(|finding| Warning::Specification { finding: finding.to_string() })
        .collect();
    Ok((parameters, warnings))
}

/// Maximises a [`TreeLikelihood`]. The [crate](crate) has an example.
///
/// It finds its own starting values, and keeps each sd above a thousandth of that. The integrals are
/// rough at first, and have 14 digits at the end. The fit warns of whatever [`People::check`] finds. To go step by step,
/// [`fix`](Self::fix) some parameters or cap the iterations, and [`restart`](Self::restart) from the result.
///
/// | Setting | Default | Range |
/// |---|---|---|
/// | [`start`](Self::start), [`start_from`](Self::start_from), [`restart`](Self::restart), [`fix`](Self::fix), [`free`](Self::free), [`bounds`](Self::bounds) | automatic; the discounts are fixed | up to 2,000 free |
/// | [`standard_errors`](Self::standard_errors) | Hessian. The sandwich is clustered by person | |
/// | [`starts`](Self::starts), [`seed`](Self::seed) | 1, 0 | 1 to 10,000 |
/// | [`tolerance`](Self::tolerance) | 10⁻⁶ standard errors | 10⁻⁹ to 1 |
/// | [`max_iterations`](Self::max_iterations) | 500 | |
/// | [`max_nodes`](Self::max_nodes) | as for the likelihood | |
#[derive(Clone, Debug)]
pub struct TreeMl<'a> {
    people: &'a People,
    likelihood: TreeLikelihood<'a>,
    controls: Controls<'a>,
}

impl<'a> TreeMl<'a> {
    /// The estimator of these people's tree.
    pub fn new(people: &'a People) -> Self {
        Self { people, likelihood: TreeLikelihood::new(people), controls: Controls::default() }
    }

    ddc_fit::search_settings!(controls);
    ddc_fit::inference_settings!('a, controls);

    /// The most nodes for one person's integral.
    #[must_use]
    pub fn max_nodes(mut self, nodes: usize) -> Self {
        self.likelihood = self.likelihood.max_nodes(nodes);
        self
    }

    fn summed(&self) -> Result<Summed<'_, Integrals<'a>>, Error> {
        let (likelihood, (parameters, warnings)) =
            (self.likelihood.integrals()?, prepare(self.people, &self.controls)?);
        Ok(Summed { likelihood, parameters, controls: &self.controls, warnings })
    }

    /// Estimates.
    ///
    /// # Errors
    /// If a setting is invalid, or the likelihood cannot be computed at the start; or [`Error::NotConverged`], which holds the point reached.
    pub fn run(&self) -> Result<Fit, Error> {
        self.summed()?.run(METHOD, None)
    }

    /// As [`Nfxp::run_shard`](ddc_fit::Nfxp::run_shard).
    ///
    /// # Errors
    /// As [`run`](Self::run), or if the errors are not by the bootstrap or the job has no file.
    pub fn run_shard(&self, shard: Shard) -> Result<(), Error> {
        self.summed()?.run(METHOD, Some(shard)).map(drop)
    }

    /// As [`Nfxp::diagnose`](ddc_fit::Nfxp::diagnose).
    ///
    /// # Errors
    /// As there.
    pub fn diagnose(&self) -> Result<Diagnosis, Error> {
        self.summed()?.diagnose()
    }
}
