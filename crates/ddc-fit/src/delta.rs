//! Standard errors of functions of the estimates.

use ddc_solve::{Evaluator, Quantity};
use ndarray::{Array2, Axis};

use crate::covariance::step_within;
use crate::fit::length;
use crate::{Error, Estimate, Fit};

/// The step of the central differences, in standard errors.
const STEP: f64 = 1e-3;

impl Fit {
    /// Adds functions of the solution, such as counterfactuals, to the estimates.
    ///
    /// Their standard errors are by the delta method, with central differences along the axes of
    /// the covariance. A quantity that depends on what the data do not identify has none.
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
        let names = self.estimates.iter().map(|estimate| &*estimate.name);
        Error::check_distinct(names.chain(quantities.iter().map(Quantity::name)))?;
        let mut evaluator = Evaluator::new(&self.problem, quantities)?;
        let theta = self.theta();
        let bounds: Vec<_> = self.parameters.iter().map(|parameter| parameter.bounds()).collect();
        let values = evaluator.evaluate(&theta, self.shocks())?;
        let mut slopes = |directions: &Array2<f64>| {
            let mut slopes = Array2::zeros((quantities.len(), directions.ncols()));
            for (direction, mut slopes) in directions.axis_iter(Axis(1)).zip(slopes.axis_iter_mut(Axis(1))) {
                let step = step_within(&theta, direction.iter().copied(), &bounds, STEP);
                for signed in [step, -step].into_iter().filter(|_| step > 0.0) {
                    let moved: Vec<f64> =
                        theta.iter().zip(direction).map(|(value, change)| value + signed * change).collect();
                    let there = evaluator.evaluate(&moved, self.shocks())?;
                    slopes.iter_mut().zip(there).for_each(|(slope, value)| *slope += value / (2.0 * signed));
                }
            }
            Ok::<_, Error>(slopes)
        };
        let mut errors = vec![None; quantities.len()];
        if let Some(uncertainty) = &self.uncertainty {
            let (known, unknown) = (slopes(&uncertainty.spread)?, slopes(&uncertainty.unknown)?);
            for (i, error) in errors.iter_mut().enumerate() {
                *error = Some(length(known.row(i)))
                    .filter(|error| length(unknown.row(i)) <= 1e-4 * error + 1e-9 * values[i].abs());
            }
        }
        let added = quantities.iter().zip(values).zip(errors);
        self.estimates.extend(added.map(|((quantity, value), std_error)| Estimate {
            name: quantity.name().into(),
            value,
            std_error,
        }));
        Ok(self)
    }
}
