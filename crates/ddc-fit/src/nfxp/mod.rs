//! Full-solution maximum likelihood.

mod full_solution;
mod non_separable;
mod profile;

use ddc_core::{Panel, Problem};
pub(crate) use full_solution::prepare;
pub use profile::ProfilePoint;

use crate::coordinates::Coordinates;
use crate::criterion::{Criterion, Restricted, Terms};
use crate::diagnosis::{check_gradient, condition};
use crate::estimation::{Context, Estimation, Method, report};
use crate::setup::Setup;
use crate::{Data, Diagnosis, Error, Fit, LatentTypes, StandardErrors};

/// The nested fixed point estimator of Rust (1987): maximum likelihood, with the model solved at
/// every trial value. A non-separable model's likelihood includes the panel's wages. Persistent shocks are
/// integrated out by a [`Filter`](crate::Filter). The [crate](crate) has an example.
///
/// Settings that take a name reach the parameters of the model, of the shocks, and of the type
/// probabilities. At most 2,000 may be free.
///
/// | Setting | Default | Range |
/// |---|---|---|
/// | [`shocks`](Self::shocks), [`estimate_shocks`](Self::estimate_shocks) | [`Logit`](ddc_core::Logit), or an [`Integration`](ddc_core::Integration) for a non-separable model; known | |
/// | [`start`](Self::start), [`start_from`](Self::start_from), [`fix`](Self::fix), [`free`](Self::free), [`bounds`](Self::bounds) | as declared | |
/// | [`transitions`](Self::transitions), [`transition_counts`](Self::transition_counts) | two stages; jointly if they differ by type | |
/// | [`standard_errors`](Self::standard_errors) | Hessian; clustered for a panel with weights; BHHH with `emax_draws` | 2 to 10⁶ bootstrap samples |
/// | [`starts`](Self::starts), [`seed`](Self::seed) | 1, or 6 with latent types, persistent shocks or estimated shocks; 0 | 1 to 10,000 |
/// | [`maximiser`](Self::maximiser) | direct | |
/// | [`tolerance`](Self::tolerance) | 10⁻⁶ standard errors; 0.02 with `emax_draws` | 10⁻⁹ to 1 |
/// | [`max_iterations`](Self::max_iterations) | 500, or 5,000 of EM | |
/// | [`solver`](Self::solver) | [`SolverSettings::new`](ddc_solve::SolverSettings::new) | |
#[derive(Clone, Debug)]
pub struct Nfxp<'a> {
    estimation: Estimation<'a>,
}

impl<'a> Nfxp<'a> {
    /// The estimator of this model from a `&Panel` or a `&Counts`.
    pub fn new(problem: &Problem, data: impl Into<Data<'a>>) -> Self {
        Self { estimation: Estimation::new(problem, data.into()) }
    }

    /// The estimator of a finite mixture of models. [`LatentTypes`] has an example.
    pub fn with_types<S, C>(types: &LatentTypes<S, C>, panel: &'a Panel) -> Self {
        Self { estimation: Estimation::with_types(types, panel) }
    }

    crate::estimator_settings!('a);

    fn method(&self, context: &Context<'_>) -> Result<Box<dyn Method>, Error> {
        prepare(context)
    }

    fn setup(&self) -> Result<Setup<'a>, Error> {
        self.estimation.setup(&|context| self.method(context))
    }

    /// Estimates. A trial value at which the model cannot be solved is backed away from and counted.
    ///
    /// # Errors
    /// If a setting is invalid, there are no data, or the likelihood cannot be computed at the
    /// start; or [`Error::NotConverged`], which holds the point reached.
    pub fn run(&self) -> Result<Fit, Error> {
        self.estimation.run(&|context| self.method(context))
    }

    /// Checks the gradient, searches once, and examines the Hessian, also if the search fails.
    ///
    /// ```
    /// use ddc_core::Model;
    /// use ddc_models::Bus;
    ///
    /// let bus = Bus::group4().compile()?;
    /// let diagnosis = ddc_fit::Nfxp::new(&bus, &Bus::group4_counts(&bus)?).diagnose()?;
    /// println!("{diagnosis}");
    /// assert!(diagnosis.gradient.iter().all(|check| check.agrees) && diagnosis.condition_number < 100.0);
    /// # Ok::<(), ddc_fit::Error>(())
    /// ```
    ///
    /// # Errors
    /// If a setting is invalid, or the likelihood cannot be computed at or next to either point.
    pub fn diagnose(&self) -> Result<Diagnosis, Error> {
        let setup = self.setup()?;
        let (mut criterion, parameters, start) =
            (Criterion::new(&setup, None)?, &setup.parameters, setup.parameters.values());
        let coordinates = &Coordinates::new(parameters, &start, |_| true);
        let gradient = check_gradient(
            &mut Restricted { criterion: &mut criterion, coordinates, terms: Terms::Both },
            coordinates,
            parameters,
        )?;
        let found = self.estimation.searcher().search(&mut criterion, start, None)?;
        let fit = report::point_estimates(&mut criterion, &found, StandardErrors::Omitted)?;
        let identified =
            found.stages().map(|stage| stage.identify(&mut criterion)).collect::<Result<Vec<_>, _>>()?;
        let warnings = report::identification_warnings(parameters, &found, &identified)
            .into_iter()
            .chain(fit.warnings)
            .collect();
        let (condition_number, weakest) =
            condition(&mut found.last.objective(&mut criterion), &found.last, parameters)?;
        Ok(Diagnosis { gradient, search: fit.search, condition_number, weakest, warnings })
    }
}
