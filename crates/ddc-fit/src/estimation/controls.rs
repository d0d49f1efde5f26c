//! The settings that do not depend on the kind of model.

use std::fmt;

use ddc_core::{Job, Observer, Parameters};

use crate::optimiser::Optimiser;
use crate::{Error, Fit, StandardErrors};

/// The search works with dense matrices of this order.
const MOST_FREE: usize = 2000;

/// A change to a parameter.
#[derive(Clone, Debug)]
#[allow(missing_docs, reason = "each is the setting of its name")]
pub enum Edit {
    Value(f64),
    Fixed(bool),
    Bounds(f64, f64),
}

/// What `search_settings!` and `inference_settings!` set.
#[derive(Clone, Default)]
#[allow(missing_docs, reason = "each is the setting of its name")]
pub struct Controls<'a> {
    pub edits: Vec<(String, Edit)>,
    pub standard_errors: Option<StandardErrors>,
    pub tolerance: Option<f64>,
    pub max_iterations: Option<usize>,
    pub starts: Option<usize>,
    pub seed: u64,
    pub observer: Option<&'a dyn Observer>,
    pub job: Job,
}

impl Controls<'_> {
    /// Starts every parameter that a fit estimated from its estimate.
    pub fn start_from(&mut self, fit: &Fit) {
        let free = fit.all.iter().filter(|parameter| !parameter.is_fixed());
        self.edits.extend(free.map(|parameter| (parameter.name().into(), Edit::Value(parameter.value()))));
    }

    /// Takes the values, the bounds and the freedom of these parameters.
    pub fn restart(&mut self, parameters: &Parameters) {
        for own in parameters {
            let edits = [
                Edit::Value(own.value()),
                Edit::Fixed(own.is_fixed()),
                Edit::Bounds(own.bounds().0, own.bounds().1),
            ];
            self.edits.extend(edits.map(|edit| (own.name().into(), edit)));
        }
    }

    /// The parameters as the user's settings leave them. If their values are `guessed`, those that the user left are moved within bounds.
    pub fn edit(&self, mut parameters: Parameters, guessed: bool) -> Result<Parameters, Error> {
        for (name, edit) in &self.edits {
            match *edit {
                Edit::Value(value) => parameters.set(name, value)?,
                Edit::Fixed(fixed) => parameters.set_fixed(name, fixed)?,
                Edit::Bounds(lower, upper) => {
                    let is_given =
                        self.edits.iter().any(|own| own.0 == *name && matches!(own.1, Edit::Value(_)));
                    if guessed && !is_given {
                        parameters.set(
                            name,
                            parameters[parameters.position(name)?].value().max(lower).min(upper),
                        )?;
                    }
                    parameters.set_bounds(name, lower, upper)?;
                }
            }
        }
        parameters.check()?;
        let free = parameters.iter().filter(|parameter| !parameter.is_fixed()).count();
        ddc_core::Error::check_setting("free parameters", free as f64, free <= MOST_FREE, "at most 2000")?;
        Ok(parameters)
    }

    pub(crate) fn optimiser(&self, default_tolerance: f64) -> Optimiser {
        Optimiser {
            tolerance: self.tolerance.unwrap_or(default_tolerance),
            max_iterations: self.max_iterations,
        }
    }

    pub(crate) fn check(&self) -> Result<(), ddc_core::Error> {
        let (check, tolerance, starts) =
            (ddc_core::Error::check_setting, self.tolerance.unwrap_or(1.0), self.starts.unwrap_or(1));
        check("tolerance", tolerance, (1e-9..=1.0).contains(&tolerance), "from 1e-9 to 1")?;
        check("starts", starts as f64, (1..=10_000).contains(&starts), "from 1 to 10000")?;
        let Some(StandardErrors::Bootstrap(samples)) = self.standard_errors else { return Ok(()) };
        check("bootstrap samples", samples as f64, (2..=1_000_000).contains(&samples), "from 2 to 1e6")
    }

    pub(crate) fn check_shardable(&self) -> Result<(), Error> {
        let is_bootstrap = matches!(self.standard_errors, Some(StandardErrors::Bootstrap(_)));
        is_bootstrap.then_some(()).ok_or_else(|| Error::cannot("only a bootstrap can be cut into shards"))
    }
}

impl fmt::Debug for Controls<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Controls")
            .field("edits", &self.edits)
            .field("seed", &self.seed)
            .finish_non_exhaustive()
    }
}
