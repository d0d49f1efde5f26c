//! Standard errors of functions of the estimates.

use ddc_solve::{Evaluator, Quantity};
use ndarray::{Array2, ArrayView1, Axis, concatenate};
use rayon::prelude::*;

use super::{Estimate, Fit};
use crate::Error;
use crate::identification::step_within;

/// The step of the central differences, in standard errors.
pub(crate) const DERIVATIVE_STEP: f64 = 1e-3;
/// The points that one thread takes in turn, each solve starting from the last.
const BATCH: usize = 16;

/// Columns whose outer products sum to the sample covariance of two or more columns of draws.
pub(crate) fn centred(draws: &Array2<f64>) -> Option<Array2<f64>> {
    // Measured from the first, so that a constant has no spread at all.
    let shifted = (draws.ncols() > 1).then(|| draws - &draws.column(0).insert_axis(Axis(1)))?;
    Some((&shifted - shifted.mean_axis(Axis(1))?.insert_axis(Axis(1))) / (draws.ncols() as f64 - 1.0).sqrt())
}

fn length(row: ArrayView1<'_, f64>) -> f64 {
    row.dot(&row).sqrt()
}

impl Fit {
    /// Adds functions of the solution, such as counterfactuals, to the estimates. With latent
    /// types, a scenario of one type's model takes that type's parameters.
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
        let structure = &self.structure()?.0.clone();
        self.add_functions(
            quantities.iter().map(|quantity| quantity.name().into()).collect(),
            DERIVATIVE_STEP,
            || {
                let mut evaluator = Evaluator::for_parameters(&structure.declared, quantities)?;
                Ok(move |all: &[f64]| {
                    Ok(evaluator.evaluate(&all[..structure.declared.len()], &*structure.shocks_at(all)?)?)
                })
            },
        )?;
        self.quantities += quantities.len();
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
        mut self,
        names: &[&str],
        functions: impl Fn(&[f64]) -> Result<Vec<f64>, Error> + Sync,
    ) -> Result<Self, Error> {
        let len = self.parameters.len();
        let checked = |all: &[f64]| match functions(&all[..len])? {
            values if values.len() == names.len() && values.iter().all(|value| value.is_finite()) => {
                Ok(values)
            }
            values => Err(Error::cannot(format!(
                "the functions {names:?} gave {values:?}, but must give one finite number each"
            ))),
        };
        self.add_functions(names.iter().map(|&name| name.into()).collect(), 0.5, || Ok(checked))?;
        self.quantities += names.len();
        Ok(self)
    }

    /// Adds functions of all parameters. `prepare` makes them, once for each batch of points.
    pub(crate) fn add_functions<F>(
        &mut self,
        names: Vec<String>,
        step: f64,
        prepare: impl Fn() -> Result<F, Error> + Sync,
    ) -> Result<(), Error>
    where
        F: FnMut(&[f64]) -> Result<Vec<f64>, Error>,
    {
        Error::check_distinct(
            self.estimates.iter().map(|estimate| &estimate.name).chain(&names).map(String::as_str),
        )?;
        let (at, bounds): (Vec<f64>, Vec<_>) =
            self.all.iter().map(|parameter| (parameter.value(), parameter.bounds())).unzip();
        let evaluate = |points: Vec<Vec<f64>>| {
            let batch = |points: &[Vec<f64>]| {
                let mut functions = prepare()?;
                points.iter().map(|point| functions(point)).collect::<Result<Vec<_>, _>>()
            };
            let values = points
                .par_chunks(BATCH)
                .map(batch)
                .collect::<Vec<_>>()
                .into_iter()
                .collect::<Result<Vec<_>, _>>()?
                .concat();
            Ok::<_, Error>(Array2::from_shape_fn((names.len(), points.len()), |(i, point)| values[point][i]))
        };
        let slopes = |directions: &Array2<f64>| {
            let steps: Vec<f64> = directions
                .columns()
                .into_iter()
                .map(|direction| step_within(&at, direction.iter().copied(), &bounds, step))
                .collect();
            let moved = |k: usize, signed: f64| {
                at.iter().zip(directions.column(k)).map(|(value, change)| value + signed * change).collect()
            };
            let values = evaluate(
                steps.iter().enumerate().flat_map(|(k, &step)| [moved(k, step), moved(k, -step)]).collect(),
            )?;
            let slope = |(i, k): (usize, usize)| {
                if steps[k] > 0.0 {
                    (values[[i, 2 * k]] - values[[i, 2 * k + 1]]) / (2.0 * steps[k])
                } else {
                    0.0
                }
            };
            Ok::<_, Error>(Array2::from_shape_fn((names.len(), steps.len()), slope))
        };

        let (values, mut errors) = (evaluate(vec![at.clone()])?, vec![None; names.len()]);
        if let Some(sampling) = &mut self.sampling {
            let append = |to: &mut Array2<f64>, more: &Array2<f64>| {
                *to = concatenate(Axis(0), &[to.view(), more.view()]).unwrap_or_default()
            };
            let known = match &mut sampling.draws {
                Some((of_parameters, of_estimates)) => {
                    let draws =
                        evaluate(of_parameters.columns().into_iter().map(|draw| draw.to_vec()).collect())?;
                    append(of_estimates, &draws);
                    centred(&draws).unwrap_or_default()
                }
                None => slopes(&sampling.spread)?,
            };
            let unknown = slopes(&sampling.unknown)?;
            for (i, error) in errors.iter_mut().enumerate() {
                *error = Some(length(known.row(i)))
                    .filter(|error| length(unknown.row(i)) <= 1e-4 * error + 1e-9 * values[[i, 0]].abs())
                    .filter(|&error| error > 0.0 || unknown.ncols() == 0);
            }
            append(&mut sampling.rows, &known);
        }
        self.estimates.extend(
            names.into_iter().zip(values).zip(errors).map(|((name, value), std_error)| Estimate {
                name,
                value,
                std_error,
            }),
        );
        Ok(())
    }
}
