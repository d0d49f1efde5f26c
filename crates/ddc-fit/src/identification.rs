//! What the data identify.

use ddc_math::linalg::{Cholesky, symmetric_eigen};
use ndarray::{Array1, Array2};

use crate::Error;
use crate::optimiser::{Maximum, Objective, newton_step};

/// An eigenvalue of the information, scaled to a unit diagonal, below which a direction is flat.
const FLAT: f64 = 1e-10;

/// Why a coordinate has no standard error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Trouble {
    AtBound,
    /// It moves along a direction in which the likelihood is flat.
    Flat,
    /// The likelihood keeps rising as it goes off to infinity.
    Runaway,
}

/// The directions in which the likelihood has a proper maximum.
#[derive(Clone, Debug)]
pub(crate) struct Identification {
    /// In columns, each of unit information and uncorrelated with the others.
    pub(crate) basis: Array2<f64>,
    /// The other directions, in columns.
    pub(crate) unknown: Array2<f64>,
    pub(crate) troubles: Vec<Option<Trouble>>,
    /// The largest variance inflation factor: how much collinearity has raised a variance.
    pub(crate) inflation: f64,
}

impl Identification {
    /// Takes the objective at the maximum, and leaves it there with its information last computed.
    pub(crate) fn at(
        objective: &mut dyn Objective,
        maximum: &Maximum,
        bounds: &[(f64, f64)],
    ) -> Result<Self, Error> {
        let information = objective.information()?;
        Self::of(&information, &maximum.x, bounds, runaways(objective, maximum, &information, bounds)?)
    }

    /// From the information at a point, and the coordinates that have no finite maximum.
    pub(crate) fn of(
        information: &Array2<f64>,
        x: &[f64],
        bounds: &[(f64, f64)],
        runaways: Vec<usize>,
    ) -> Result<Self, Error> {
        let trouble = |i: usize| match information[[i, i]] > 0.0 {
            false => Some(Trouble::Flat),
            true => (x[i] <= bounds[i].0 || x[i] >= bounds[i].1).then_some(Trouble::AtBound),
        };
        let mut troubles: Vec<_> = (0..x.len()).map(trouble).collect();
        for i in runaways {
            troubles[i] = Some(Trouble::Runaway);
        }

        let kept: Vec<usize> = (0..x.len()).filter(|&i| troubles[i].is_none()).collect();
        let scales: Array1<f64> = kept.iter().map(|&i| 1.0 / information[[i, i]].sqrt()).collect();
        let scaled = Array2::from_shape_fn((kept.len(), kept.len()), |(a, b)| {
            information[[kept[a], kept[b]]] * scales[a] * scales[b]
        });
        let (values, vectors) = axes(&scaled)?;
        let flat = values.iter().filter(|&&value| value < FLAT).count();

        let lone: Vec<usize> =
            (0..x.len()).filter(|&i| matches!(troubles[i], Some(Trouble::Flat | Trouble::Runaway))).collect();
        let mut basis = Array2::zeros((x.len(), kept.len() - flat));
        let mut unknown = Array2::zeros((x.len(), flat + lone.len()));
        lone.iter().enumerate().for_each(|(k, &i)| unknown[[i, flat + k]] = 1.0 + x[i].abs());
        let mut inflation = 1.0f64;
        for (a, &i) in kept.iter().enumerate() {
            let loading = |k: usize| vectors[[a, k]];
            (0..flat).for_each(|k| unknown[[i, k]] = loading(k) * scales[a]);
            (flat..kept.len()).for_each(|k| basis[[i, k - flat]] = loading(k) * scales[a] / values[k].sqrt());
            if (0..flat).any(|k| loading(k).abs() > 1e-5) {
                troubles[i] = Some(Trouble::Flat);
            } else {
                inflation = inflation.max((flat..kept.len()).map(|k| loading(k).powi(2) / values[k]).sum());
            }
        }
        Ok(Self { basis, unknown, troubles, inflation })
    }
}

/// Values d and columns V whose V·diag(1/d)·Vᵀ is the inverse of a matrix with a unit diagonal.
/// If it is close to singular they are its eigenvalues and eigenvectors; otherwise a Cholesky
/// factor serves, for much less work.
fn axes(matrix: &Array2<f64>) -> Result<(Array1<f64>, Array2<f64>), Error> {
    let factor = Cholesky::new(matrix.view()).ok();
    let inverse = factor.and_then(|factor| times_inverse_factor(Array2::eye(matrix.nrows()), &factor));
    // The trace of the inverse is at least one over the smallest eigenvalue.
    match inverse.filter(|columns| columns.iter().map(|x| x * x).sum::<f64>() < 0.01 / FLAT) {
        Some(columns) => Ok((Array1::ones(matrix.nrows()), columns)),
        None => Ok(symmetric_eigen(matrix.view())?),
    }
}

/// `matrix`·L⁻ᵀ.
pub(crate) fn times_inverse_factor(mut matrix: Array2<f64>, factor: &Cholesky) -> Option<Array2<f64>> {
    for mut row in matrix.rows_mut() {
        factor.solve_lower(row.as_slice_mut()?);
    }
    Some(matrix)
}

/// `wanted`, or less, so that a step of that length either way stays within the bounds.
pub(crate) fn step_within(
    x: &[f64],
    direction: impl Iterator<Item = f64>,
    bounds: &[(f64, f64)],
    wanted: f64,
) -> f64 {
    let moving = direction.enumerate().filter(|(_, change)| *change != 0.0);
    moving
        .map(|(i, change)| 0.5 * (x[i] - bounds[i].0).min(bounds[i].1 - x[i]) / change.abs())
        .fold(wanted, f64::min)
}

/// The coordinates that have no finite maximum, as the intercept of a choice that is never taken.
///
/// There the search stops because the information vanishes along with the gradient. The next step
/// is then tiny in standard errors, yet it changes the information as no tiny step would.
fn runaways(
    objective: &mut dyn Objective,
    maximum: &Maximum,
    information: &Array2<f64>,
    bounds: &[(f64, f64)],
) -> Result<Vec<usize>, Error> {
    let (x, step) = (&maximum.x, newton_step(information, maximum, bounds)?);
    let mut runaways: Vec<usize> = (0..x.len()).filter(|&i| step[i].abs() > 1e-4 * x[i].abs()).collect();
    if !runaways.is_empty() {
        let further: Vec<f64> =
            (0..x.len()).map(|i| (x[i] + step[i]).clamp(bounds[i].0, bounds[i].1)).collect();
        if let Ok(there) = objective.value(&further).and_then(|_| objective.information()) {
            // A coordinate that hardly moves can lose its information along with those that do.
            runaways = (0..x.len()).filter(|&i| there[[i, i]] < 0.9 * information[[i, i]]).collect();
        }
        objective.value(x)?;
        objective.information()?;
    }
    Ok(runaways)
}
