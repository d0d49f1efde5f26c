//! What the data identify.
//!
//! A direction is identified if the information, scaled to a unit diagonal, is not flat along it.

use ddc_math::linalg::{Cholesky, symmetric_eigen};
use ddc_optim::{Bounds, LogDensity, Maximum};
use ndarray::{Array1, Array2};

use crate::error::Error;
use crate::search::Found;
use crate::warning::Warning;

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
    /// Takes the criterion at the maximum, and leaves it there with its information last computed.
    pub(crate) fn at(
        criterion: &mut impl LogDensity<Error = Error>,
        maximum: &Maximum,
    ) -> Result<Self, Error> {
        let information = criterion.information(&maximum.point)?;
        let domain = criterion.domain();
        let runaways = runaways(criterion, maximum, &information, domain.bounds())?;
        let bounds = binding(maximum, &information, domain.bounds())?;
        let mut plain = Self::of(&information, &maximum.point, &bounds, Vec::new())?;
        if !runaways.iter().all(|&i| information[[i, i]] > 0.0 && plain.troubles[i] == Some(Trouble::Flat)) {
            return Self::of(&information, &maximum.point, &bounds, runaways);
        }
        if runaways.is_empty() {
            return Ok(plain);
        }
        // They move together along a ridge, and the data identify their other combinations. To take those as known
        // would make the other standard errors too small. On the way to infinity the information was larger further
        // back; on a level ridge it is flat there too.
        let step = maximum.newton_step(&information, domain.bounds())?;
        let behind: Vec<f64> =
            (0..step.len()).map(|i| domain.bounds()[i].clamp(maximum.point[i] - 10.0 * step[i])).collect();
        let earlier = criterion
            .information(&behind)
            .and_then(|information| Self::of(&information, &maximum.point, &bounds, Vec::new()));
        criterion.information(&maximum.point)?;
        for i in runaways {
            if !earlier.as_ref().is_ok_and(|earlier| earlier.troubles[i] == Some(Trouble::Flat)) {
                plain.troubles[i] = Some(Trouble::Runaway);
            }
        }
        Ok(plain)
    }

    /// How many coordinates are flat or run away.
    pub(super) fn unidentified(&self) -> usize {
        self.troubles.iter().flatten().filter(|&&trouble| trouble != Trouble::AtBound).count()
    }

    /// From the information at a point, and the coordinates that have no finite maximum.
    pub(crate) fn of(
        information: &Array2<f64>,
        x: &[f64],
        bounds: &[Bounds],
        runaways: Vec<usize>,
    ) -> Result<Self, Error> {
        let trouble = |i: usize| match information[[i, i]] > 0.0 {
            false => Some(Trouble::Flat),
            true => (!bounds[i].surrounds(x[i])).then_some(Trouble::AtBound),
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
        for (k, &i) in lone.iter().enumerate() {
            unknown[[i, flat + k]] = 1.0 + x[i].abs();
        }
        let mut inflation = 1.0f64;
        for (a, &i) in kept.iter().enumerate() {
            let loading = |k: usize| vectors[[a, k]];
            for k in 0..flat {
                unknown[[i, k]] = loading(k) * scales[a];
            }
            for k in flat..kept.len() {
                basis[[i, k - flat]] = loading(k) * scales[a] / values[k].sqrt();
            }
            if (0..flat).any(|k| loading(k).abs() > 1e-5) {
                troubles[i] = Some(Trouble::Flat);
            } else {
                inflation = inflation.max((flat..kept.len()).map(|k| loading(k).powi(2) / values[k]).sum());
            }
        }
        Ok(Self { basis, unknown, troubles, inflation })
    }
}

/// The bounds, less any at which a search stopped only because it had drifted along a ridge. The data do not hold a
/// coordinate there, and to take it as known would make the other standard errors too small.
fn binding(maximum: &Maximum, information: &Array2<f64>, bounds: &[Bounds]) -> Result<Vec<Bounds>, Error> {
    let is_slack = |i: usize| {
        !bounds[i].surrounds(maximum.point[i])
            && maximum.gradient[i].abs() < 1e-3 * information[[i, i]].sqrt()
    };
    let without = |is_dropped: &dyn Fn(usize) -> bool| -> Vec<Bounds> {
        (0..bounds.len()).map(|i| if is_dropped(i) { Bounds::NONE } else { bounds[i] }).collect()
    };
    if !(0..bounds.len()).any(is_slack) {
        return Ok(bounds.to_vec());
    }
    let loosened = Identification::of(information, &maximum.point, &without(&is_slack), Vec::new())?;
    Ok(without(&|i| is_slack(i) && loosened.troubles[i] == Some(Trouble::Flat)))
}

/// Values d and columns V whose V·diag(1/d)·Vᵀ is the inverse of a matrix with a unit diagonal.
/// If it is close to singular they are its eigenvalues and eigenvectors; otherwise a Cholesky
/// factor serves, for much less work.
fn axes(matrix: &Array2<f64>) -> Result<(Array1<f64>, Array2<f64>), Error> {
    let factor = Cholesky::new(matrix.view()).ok();
    let inverse = factor.map(|factor| factor.divide(Array2::eye(matrix.nrows()).view()));
    // The trace of the inverse is at least one over the smallest eigenvalue.
    match inverse.filter(|columns| columns.iter().map(|x| x * x).sum::<f64>() < 0.01 / FLAT) {
        Some(columns) => Ok((Array1::ones(matrix.nrows()), columns)),
        None => Ok(symmetric_eigen(matrix.view())?),
    }
}

/// The warnings of what the data do not identify.
pub(super) fn warnings(found: &Found, identified: &[Identification]) -> Vec<Warning> {
    let named = |wanted| {
        let mut names = Vec::new();
        for (stage, identified) in found.stages().zip(identified) {
            let troubled = (0..identified.troubles.len()).filter(|&k| identified.troubles[k] == Some(wanted));
            names.extend(troubled.map(|k| stage.unknowns.names()[k].to_owned()));
        }
        Some(names).filter(|names| !names.is_empty())
    };
    let inflation = identified.iter().map(|stage| stage.inflation).fold(0.0, f64::max);
    let warnings = [
        named(Trouble::Flat).map(|parameters| Warning::NotIdentified { parameters }),
        named(Trouble::Runaway).map(|parameters| Warning::NoFiniteMaximum { parameters }),
        named(Trouble::AtBound).map(|parameters| Warning::AtBound { parameters }),
        (inflation > 1e6).then_some(Warning::NearlyCollinear { inflation }),
    ];
    warnings.into_iter().flatten().collect()
}

/// The coordinates that have no finite maximum, as the intercept of a choice that is never taken.
///
/// There the search stops because the information vanishes along with the gradient. The next step
/// is then tiny in standard errors, yet it changes the information as no tiny step would.
fn runaways(
    criterion: &mut impl LogDensity<Error = Error>,
    maximum: &Maximum,
    information: &Array2<f64>,
    bounds: &[Bounds],
) -> Result<Vec<usize>, Error> {
    let x = &maximum.point;
    let step = maximum.newton_step(information, bounds)?;
    let mut runaways: Vec<usize> = (0..x.len()).filter(|&i| step[i].abs() > 1e-4 * x[i].abs()).collect();
    if !runaways.is_empty() {
        let further: Vec<f64> = (0..x.len()).map(|i| bounds[i].clamp(x[i] + step[i])).collect();
        if let Ok(there) = criterion.information(&further) {
            // A coordinate that hardly moves can lose its information along with those that do.
            runaways = (0..x.len()).filter(|&i| there[[i, i]] < 0.9 * information[[i, i]]).collect();
        }
        criterion.information(x)?;
    }
    Ok(runaways)
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    /// The data give a/s + b and b, each with a variance of 1. Only the information is used.
    struct Ridge;

    impl LogDensity for Ridge {
        type Error = Error;

        fn dimension(&self) -> usize {
            3
        }

        fn value(&mut self, _: &[f64]) -> Result<f64, Error> {
            Ok(0.0)
        }

        fn information(&mut self, x: &[f64]) -> Result<Array2<f64>, Error> {
            let slopes = array![[1.0 / x[1], -x[0] / (x[1] * x[1]), 1.0], [0.0, 0.0, 1.0]];
            Ok(slopes.t().dot(&slopes))
        }
    }

    #[test]
    fn a_ridge_that_looks_like_a_runaway_is_not_taken_as_known() {
        // Noise in the gradient along the ridge makes a long step.
        let mut maximum = Maximum::unexplored(vec![1.0, 1.0, 0.0]);
        maximum.gradient = vec![1e-8, 1e-8, 0.0];
        let found = Identification::at(&mut Ridge, &maximum).unwrap();
        assert_eq!(found.troubles, [Some(Trouble::Flat), Some(Trouble::Flat), None]);
        approx::assert_relative_eq!(found.basis.row(2).dot(&found.basis.row(2)), 1.0, max_relative = 1e-9);
    }

    #[test]
    fn a_bound_at_the_end_of_a_ridge_identifies_nothing() {
        let bounds = [Bounds::NONE, Bounds::new(0.1, 5.0), Bounds::NONE];
        let mut maximum = Maximum::unexplored(vec![1.0, 5.0, 0.0]);
        let information = Ridge.information(&maximum.point).unwrap();
        maximum.gradient = vec![0.0; 3];
        assert_eq!(binding(&maximum, &information, &bounds).unwrap(), [Bounds::NONE; 3]);
        // One against which the data push does hold.
        maximum.gradient[1] = 1.0;
        assert_eq!(binding(&maximum, &information, &bounds).unwrap(), bounds);
    }
}
