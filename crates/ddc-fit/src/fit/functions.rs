//! Standard errors of functions of the estimates.

use ddc_optim::Bounds;
use ddc_solve::engine::doubts;
use ddc_solve::{Evaluator, Quantity};

use super::{Estimate, Fit};
use crate::error::{Error, check_distinct};
use crate::inference::{DERIVATIVE_STEP, Functions, Prepare};
use crate::warning::{Warning, warnings_of_doubts};

type UserFunctions<'a> = dyn Fn(&[f64]) -> Result<Vec<f64>, Error> + Sync + 'a;

impl Fit {
    /// Adds functions of the solution, such as counterfactuals, to the estimates. With latent
    /// types, take their [`scenario`](crate::LatentTypes::scenario). That of one type's model has that type's parameters alone, and the fit warns of it.
    ///
    /// Their standard errors are by the delta method, with central differences along the axes of
    /// the covariance, or from each bootstrap sample. A quantity that depends on what the data do
    /// not identify has none.
    ///
    /// ```
    /// use ddc_core::Model;
    /// use ddc_models::{Bus, Engine};
    /// use ddc_solve::Scenario;
    ///
    /// let bus = Bus::group4().compile()?;
    /// let fit = ddc_fit::Nfxp::new(&bus, &Bus::group4_counts(&bus)?).run()?;
    /// let subsidised = Scenario::new(&bus).scale("RC", 0.5).long_run_share("replacements", Engine::Replace)?;
    /// let fit = fit.with_quantities(&[subsidised])?;
    /// assert!(fit.estimate("replacements")?.interval(0.95).is_some());
    /// # Ok::<(), ddc_fit::Error>(())
    /// ```
    ///
    /// # Errors
    /// If a quantity cannot be computed at or next to the estimates, or its name is taken.
    pub fn with_quantities(mut self, quantities: &[Quantity]) -> Result<Self, Error> {
        let model = &self.model()?.clone();
        // The coefficients of any type probabilities come last.
        let (mut estimated, declared) = (model.declared.clone(), model.declared.len());
        let first_coefficient =
            if model.type_count() > 1 { declared + model.shock_parameters } else { usize::MAX };
        for coefficient in self.all_parameters().iter().skip(first_coefficient) {
            estimated = estimated.free(coefficient.name(), coefficient.value());
        }
        let theta =
            |all: &[f64]| [&all[..declared], all.get(first_coefficient..).unwrap_or_default()].concat();
        let prepare = || {
            let mut evaluator = Evaluator::for_parameters(&estimated, quantities)?;
            let evaluate = move |all: &[f64]| Ok(evaluator.evaluate(&theta(all), &*model.shocks_at(all)?)?);
            Ok(Box::new(evaluate) as Functions<'_>)
        };
        self.add_functions(
            quantities.iter().map(|quantity| quantity.name().into()).collect(),
            &quantities.iter().map(|quantity| quantity.bounds().into()).collect::<Vec<_>>(),
            DERIVATIVE_STEP,
            &prepare,
        )?;
        let all = self.all_parameters().values();
        let mut evaluator = Evaluator::for_parameters(&estimated, quantities)?;
        let doubts = doubts(&mut evaluator, &theta(&all), &*model.shocks_at(&all)?, &model.covariates)?;
        let is_of_one_person = !doubts.of_one_person.is_empty();
        let mut warnings = warnings_of_doubts(doubts, model.type_count() > 1);
        if is_of_one_person {
            let with_value = |name: &String| Ok(format!("{name} = {}", all[model.declared.position(name)?]));
            let covariates = model.covariates.iter().map(with_value).collect::<Result<_, Error>>()?;
            warnings.push(Warning::ReferencePerson { covariates });
        }
        warnings.retain(|warning| !self.warnings().contains(warning));
        self.common.warnings.extend(warnings);
        self.common.quantities += quantities.len();
        Ok(self)
    }

    /// Adds any functions of [`theta`](Self::theta) to the estimates, as [`with_quantities`](Self::with_quantities) does.
    /// The differences reach half a standard error either way, so the functions may be simulated, with fixed draws.
    ///
    /// ```
    /// use ddc_core::Model;
    /// use ddc_models::Bus;
    ///
    /// let bus = Bus::group4().compile()?;
    /// let fit = ddc_fit::Nfxp::new(&bus, &Bus::group4_counts(&bus)?).run()?;
    /// let fit = fit.with_functions(&["ratio"], |theta| Ok(vec![theta[1] / theta[0]]))?;
    /// assert!(fit.estimate("ratio")?.std_error < Some(0.05));
    /// # Ok::<(), ddc_fit::Error>(())
    /// ```
    ///
    /// # Errors
    /// If `functions` fails at or next to the estimates, or does not give one finite number for each name; or if a name is taken.
    pub fn with_functions(
        self,
        names: &[&str],
        functions: impl Fn(&[f64]) -> Result<Vec<f64>, Error> + Sync,
    ) -> Result<Self, Error> {
        self.with_differenced(names, 0.5, &functions)
    }

    /// As [`with_functions`](Self::with_functions), for functions that are exact. The differences reach a thousandth of a standard error.
    ///
    /// # Errors
    /// As there.
    pub fn with_smooth_functions(
        self,
        names: &[&str],
        functions: impl Fn(&[f64]) -> Result<Vec<f64>, Error> + Sync,
    ) -> Result<Self, Error> {
        self.with_differenced(names, DERIVATIVE_STEP, &functions)
    }

    /// Adds a reason not to take the fit, or a function of it, at face value.
    #[must_use]
    pub fn with_warning(mut self, warning: Warning) -> Self {
        if !self.warnings().contains(&warning) {
            self.common.warnings.push(warning);
        }
        self
    }

    fn with_differenced(
        mut self,
        names: &[&str],
        step: f64,
        functions: &UserFunctions<'_>,
    ) -> Result<Self, Error> {
        let len = self.parameters().len();
        let checked = |all: &[f64]| match functions(&all[..len])? {
            values if values.len() == names.len() && values.iter().all(|value| value.is_finite()) => {
                Ok(values)
            }
            values => Err(Error::cannot(format!(
                "the functions {names:?} gave {values:?}, but must give one finite number each"
            ))),
        };
        self.add_functions(
            names.iter().map(|&name| name.into()).collect(),
            &vec![Bounds::NONE; names.len()],
            step,
            &|| Ok(Box::new(checked)),
        )?;
        self.common.quantities += names.len();
        Ok(self)
    }

    /// Adds functions of all parameters, whose differences reach `step` standard errors.
    pub(crate) fn add_functions(
        &mut self,
        names: Vec<String>,
        bounds: &[Bounds],
        step: f64,
        prepare: &Prepare<'_>,
    ) -> Result<(), Error> {
        let common = &mut self.common;
        check_distinct(
            common.estimates.iter().map(|estimate| &estimate.name).chain(&names).map(String::as_str),
        )?;
        let values = prepare()?(&common.all_parameters.values())?;
        let errors = match &mut common.sampling {
            Some(sampling) => sampling.add_functions(&common.all_parameters, &values, step, prepare)?,
            None => vec![None; names.len()],
        };
        for (k, name) in names.into_iter().enumerate() {
            common.estimates.push(Estimate::new(
                name,
                values[k],
                errors[k],
                bounds[k],
                common.sampling.as_ref(),
            ));
        }
        Ok(())
    }
}
