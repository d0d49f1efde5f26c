//! Why an estimation goes wrong, after appendix E.4 of Eisenhauer, Heckman and Mosso.

use std::fmt;

use ddc_core::Parameters;
use ddc_math::linalg::symmetric_eigen;
use ndarray::{Array2, Axis};

use crate::coordinates::Coordinates;
use crate::estimation::covariance::curvature_along;
use crate::estimation::search::Stage;
use crate::identification::step_within;
use crate::optimiser::Objective;
use crate::text::{Table, significant};
use crate::{Error, Search, Warning};

/// One derivative of the log likelihood, found in two ways.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct GradientCheck {
    /// The parameter.
    pub name: String,
    /// By the adjoint.
    pub analytic: f64,
    /// By central differences. There is none for a parameter that starts at a bound.
    pub numerical: Option<f64>,
    /// Whether they agree to four digits, or to 10⁻⁴ of the gradient's standard deviation. If not,
    /// look for a kink, a loose solver or too few integration points.
    pub agrees: bool,
}

/// What [`Nfxp::diagnose`](crate::Nfxp::diagnose) finds. It prints as a short report.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Diagnosis {
    /// The gradient at the starting values.
    pub gradient: Vec<GradientCheck>,
    /// How one search from there went. The rest is at the point where it stopped.
    pub search: Search,
    /// The largest eigenvalue of minus the Hessian over the smallest, after scaling it to a unit
    /// diagonal, so that units do not matter. It is infinite if the Hessian is not negative definite.
    pub condition_number: f64,
    /// The parameters that move most along the direction of the smallest eigenvalue.
    pub weakest: Vec<String>,
    /// The warnings that a fit would give, which name what the data do not identify.
    pub warnings: Vec<Warning>,
}

/// Each coordinate's standard error if the others were known, but no more than its size allows.
fn scales(objective: &mut dyn Objective, x: &[f64]) -> Result<Vec<f64>, Error> {
    let information = objective.value(x).and_then(|_| objective.information())?;
    Ok(x.iter()
        .zip(information.diag())
        .map(|(x, information)| information.sqrt().recip().min(100.0 * (1.0 + x.abs())))
        .collect())
}

pub(crate) fn check_gradient(
    objective: &mut dyn Objective,
    coordinates: &Coordinates,
    parameters: &Parameters,
) -> Result<Vec<GradientCheck>, Error> {
    let x = coordinates.start();
    let (scales, mut gradient) = (scales(objective, &x)?, x.clone());
    objective.gradient(&mut gradient)?;
    let check = |(i, &analytic): (usize, &f64)| {
        let step =
            step_within(&x, (0..x.len()).map(|k| f64::from(k == i)), &coordinates.bounds, 1e-3 * scales[i]);
        let mut at = |change: f64| {
            objective
                .value(&(0..x.len()).map(|k| x[k] + if k == i { change } else { 0.0 }).collect::<Vec<_>>())
        };
        let numerical = if step > 0.0 { Some((at(step)? - at(-step)?) / (2.0 * step)) } else { None };
        let agrees = numerical.is_none_or(|numerical| {
            (numerical - analytic).abs() <= 1e-4 * (analytic.abs() + 1.0 / scales[i])
        });
        Ok(GradientCheck {
            name: parameters[coordinates.parameter(i)].name().into(),
            analytic,
            numerical,
            agrees,
        })
    };
    gradient.iter().enumerate().map(check).collect()
}

/// Parameters at a bound are left out.
pub(crate) fn condition(
    objective: &mut dyn Objective,
    stage: &Stage,
    parameters: &Parameters,
) -> Result<(f64, Vec<String>), Error> {
    let Stage { coordinates, maximum, .. } = stage;
    let scales = scales(objective, &maximum.x)?;
    let inside: Vec<usize> = (0..scales.len())
        .filter(|&k| coordinates.bounds[k].0 < maximum.x[k] && maximum.x[k] < coordinates.bounds[k].1)
        .collect();
    let name = |place: usize| parameters[coordinates.parameter(inside[place])].name().to_owned();
    let steps = Array2::from_diag(&ndarray::Array1::from(scales)).select(Axis(0), &inside);
    let hessian = curvature_along(objective, &coordinates.bounds, &maximum.x, &steps)?;
    let flat: Vec<String> = (0..inside.len()).filter(|&i| !(hessian[[i, i]] > 1e-7)).map(name).collect();
    if !flat.is_empty() || inside.is_empty() {
        return Ok((if inside.is_empty() { 1.0 } else { f64::INFINITY }, flat));
    }
    let scaled = Array2::from_shape_fn(hessian.dim(), |(i, j)| {
        hessian[[i, j]] / (hessian[[i, i]] * hessian[[j, j]]).sqrt()
    });
    let (values, vectors) = symmetric_eigen(scaled.view())?;
    let largest = vectors.column(0).fold(0.0f64, |largest, loading| largest.max(loading.abs()));
    let weakest = (0..inside.len()).filter(|&i| vectors[[i, 0]].abs() > 0.3 * largest).map(name).collect();
    Ok((values[inside.len() - 1] / values[0].max(0.0), weakest))
}

impl fmt::Display for Diagnosis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.warnings.iter().try_for_each(|warning| writeln!(f, "WARNING: {warning}"))?;
        let mut table = Table::new(["Gradient at the start", "analytic", "numerical", ""]);
        for check in &self.gradient {
            let numerical =
                check.numerical.map_or("at a bound".into(), |numerical| significant(numerical, 7));
            table.row([
                check.name.as_str(),
                &significant(check.analytic, 7),
                &numerical,
                if check.agrees { "" } else { "DIFFERENT" },
            ]);
        }
        writeln!(f, "{table}The search: {}.", self.search)?;
        write!(
            f,
            "The scaled Hessian has the condition number {:.1e}, and is flattest in {}.",
            self.condition_number,
            self.weakest.join(", ")
        )
    }
}
