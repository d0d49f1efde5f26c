//! The settings that all estimators share.

mod kinds;

use std::fmt;

use ddc_core::{Job, Observer, Parameters};
use ddc_optim::{Bounds, Optimiser, SearchMethod};
use ddc_solve::SolverSettings;
pub use kinds::{Maximiser, StandardErrors, Transitions};
use serde::{Deserialize, Serialize};

use crate::error::Error;

/// The search works with dense matrices of this order.
const MOST_FREE: usize = 2000;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Change {
    Value(f64),
    Fixed(bool),
    Bounds(Bounds),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Edit {
    pub(crate) name: String,
    #[serde(flatten)]
    pub(crate) change: Change,
}

/// The settings that estimators share, as one value: to give to several of them, or to store.
///
/// Each estimator has these methods itself, and its page gives its defaults. It refuses a setting that it cannot
/// honour. With serde, all but the observer and the job are stored. [`Estimator`](crate::Estimator) has an example.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings<'a> {
    pub(crate) edits: Vec<Edit>,
    pub(crate) starts: Option<usize>,
    pub(crate) seed: u64,
    search_method: SearchMethod,
    tolerance: Option<f64>,
    max_iterations: Option<usize>,
    pub(crate) standard_errors: Option<StandardErrors>,
    pub(crate) transitions: Option<Transitions>,
    pub(crate) maximiser: Option<Maximiser>,
    pub(crate) solver: Option<SolverSettings>,
    #[serde(skip)]
    pub(crate) observer: Option<&'a dyn Observer>,
    #[serde(skip)]
    pub(crate) job: Job,
}

impl<'a> Settings<'a> {
    /// Those that leave every estimator its defaults.
    pub fn new() -> Self {
        Self::default()
    }

    fn edit(mut self, name: &str, change: Change) -> Self {
        self.edits.push(Edit { name: name.into(), change });
        self
    }

    /// Starts a parameter from another value.
    #[must_use]
    pub fn start(self, name: &str, value: f64) -> Self {
        self.edit(name, Change::Value(value))
    }

    /// Starts each of these parameters that is free from its value, as after a fit. All must exist here.
    #[must_use]
    pub fn start_from(mut self, parameters: &Parameters) -> Self {
        for parameter in parameters.iter().filter(|parameter| !parameter.is_fixed()) {
            self = self.start(parameter.name(), parameter.value());
        }
        self
    }

    /// Takes the value, the bounds and the freedom of each of these parameters, such as a saved and edited
    /// fit's `all_parameters`. All must exist here.
    #[must_use]
    pub fn restart(mut self, parameters: &Parameters) -> Self {
        for parameter in parameters {
            let name = parameter.name();
            self = self.start(name, parameter.value()).edit(name, Change::Fixed(parameter.is_fixed()));
            self = self.edit(name, Change::Bounds(parameter.bounds().into()));
        }
        self
    }

    /// Holds a parameter at a value.
    #[must_use]
    pub fn fix(self, name: &str, value: f64) -> Self {
        self.start(name, value).edit(name, Change::Fixed(true))
    }

    /// Estimates a parameter, or a simplex, that is declared fixed.
    #[must_use]
    pub fn free(self, name: &str) -> Self {
        self.edit(name, Change::Fixed(false))
    }

    /// Keeps a parameter between two bounds, of which one may be infinite.
    #[must_use]
    pub fn bounds(self, name: &str, lower: f64, upper: f64) -> Self {
        self.edit(name, Change::Bounds(Bounds::new(lower, upper)))
    }

    /// Searches, in parallel, from the starting values and from random ones around them, so many
    /// in all, and keeps the highest maximum.
    #[must_use]
    pub fn starts(self, starts: usize) -> Self {
        Self { starts: Some(starts), ..self }
    }

    /// The seed of all random numbers.
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// How the search gets near the maximum: by scoring, or by one of argmin's solvers.
    #[must_use]
    pub fn search_method(self, search_method: SearchMethod) -> Self {
        Self { search_method, ..self }
    }

    /// Stops when the next step is shorter than this many standard errors.
    #[must_use]
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance: Some(tolerance), ..self }
    }

    /// Gives up after this many steps.
    #[must_use]
    pub fn max_iterations(self, max_iterations: usize) -> Self {
        Self { max_iterations: Some(max_iterations), ..self }
    }

    /// The kind of standard errors.
    #[must_use]
    pub fn standard_errors(self, standard_errors: StandardErrors) -> Self {
        Self { standard_errors: Some(standard_errors), ..self }
    }

    /// How free parameters of the transitions are estimated.
    #[must_use]
    pub fn transitions(self, transitions: Transitions) -> Self {
        Self { transitions: Some(transitions), ..self }
    }

    /// How the likelihood of latent types is maximised.
    #[must_use]
    pub fn maximiser(self, maximiser: Maximiser) -> Self {
        Self { maximiser: Some(maximiser), ..self }
    }

    /// How the model is solved.
    #[must_use]
    pub fn solver(self, solver: SolverSettings) -> Self {
        Self { solver: Some(solver), ..self }
    }

    /// Reports the progress of a bootstrap to this observer, which can also cancel it.
    #[must_use]
    pub fn observer(self, observer: &'a dyn Observer) -> Self {
        Self { observer: Some(observer), ..self }
    }

    /// Where the samples of a bootstrap are kept, and what it starts from.
    #[must_use]
    pub fn job(self, job: Job) -> Self {
        Self { job, ..self }
    }

    /// The kind of standard errors, if one has been asked for.
    pub fn standard_error_kind(&self) -> Option<StandardErrors> {
        self.standard_errors
    }

    /// The parameters as these settings leave them.
    ///
    /// # Errors
    /// If a setting is invalid, or names a parameter that is not among them.
    pub fn apply(&self, mut parameters: Parameters) -> Result<Parameters, Error> {
        self.check()?;
        for Edit { name, change } in &self.edits {
            match *change {
                Change::Value(value) => parameters.set(name, value)?,
                Change::Fixed(fixed) => parameters.set_fixed(name, fixed)?,
                Change::Bounds(Bounds { lower, upper }) => parameters.set_bounds(name, lower, upper)?,
            }
        }
        parameters.check()?;
        let free = parameters.iter().filter(|parameter| !parameter.is_fixed()).count();
        ddc_core::Error::check_setting("free parameters", free as f64, free <= MOST_FREE, "at most 2000")?;
        Ok(parameters)
    }

    pub(crate) fn optimiser(&self, default_tolerance: f64) -> Optimiser {
        let mut optimiser = Optimiser::new().method(self.search_method).seed(self.seed);
        optimiser.max_iterations = self.max_iterations;
        optimiser.tolerance(self.tolerance.unwrap_or(default_tolerance))
    }

    fn check(&self) -> Result<(), Error> {
        let check = ddc_core::Error::check_setting;
        if let Some(tolerance) = self.tolerance {
            check("tolerance", tolerance, (1e-9..=1.0).contains(&tolerance), "from 1e-9 to 1")?;
        }
        if let Some(starts) = self.starts {
            check("starts", starts as f64, (1..=10_000).contains(&starts), "from 1 to 10000")?;
        }
        if let Some(StandardErrors::Bootstrap(samples)) = self.standard_errors {
            check("bootstrap samples", samples as f64, (2..=1_000_000).contains(&samples), "from 2 to 1e6")?;
        }
        if self.maximiser == Some(Maximiser::Em) && self.search_method != SearchMethod::Scoring {
            return Err(Error::cannot("the steps of EM are scoring's, so it takes no other `search_method`"));
        }
        Ok(())
    }

    /// For an estimator that does not work on a model's likelihood.
    pub(crate) fn refuse_those_of_likelihoods(&self) -> Result<(), Error> {
        let given = [
            self.transitions.map(|_| "transitions"),
            self.maximiser.map(|_| "maximiser"),
            self.solver.map(|_| "solver"),
        ];
        let first = given.into_iter().flatten().next();
        first.map_or(Ok(()), |name| {
            Err(Error::cannot(format!("this estimator has no use for the setting `{name}`")))
        })
    }
}

/// As the settings leave the parameters that `guess` finds, once they hold for the `declared` ones. A guess gives way to
/// the user's bounds, and a guessed bound to the user's value.
///
/// # Errors
/// If a setting is invalid, or `guess` fails.
pub fn apply_to_guesses(
    settings: &Settings<'_>,
    declared: &Parameters,
    guess: impl FnOnce() -> Result<Parameters, Error>,
) -> Result<Parameters, Error> {
    let apply = |mut parameters: Parameters| {
        for Edit { name, change } in &settings.edits {
            let Ok(position) = parameters.position(name) else { continue };
            match *change {
                Change::Bounds(bounds) => parameters.set(name, bounds.clamp(parameters[position].value()))?,
                Change::Value(value) if value < parameters[position].bounds().0 => {
                    let (lower, upper) = declared[position].bounds();
                    parameters.set_bounds(name, lower, upper)?;
                }
                _ => {}
            }
        }
        settings.apply(parameters)
    };
    apply(declared.clone())?;
    apply(guess()?)
}

impl fmt::Debug for Settings<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Settings")
            .field("edits", &self.edits)
            .field("seed", &self.seed)
            .finish_non_exhaustive()
    }
}
