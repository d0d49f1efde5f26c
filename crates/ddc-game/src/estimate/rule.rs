//! The three ways in which an estimator predicts the choice values from the parameters.

use ddc_math::slice::add_scaled;

use super::setup::Setup;
use crate::Error;
use crate::operator::{EXACT, Jacobian, moved};
use crate::solve::{Care, Point, follow};

/// Values by option, and their derivatives in each coordinate.
#[derive(Clone, Debug, Default)]
pub(super) struct Prediction {
    pub(super) values: Vec<f64>,
    pub(super) slopes: Vec<Vec<f64>>,
}

/// The tangents of one type's equilibrium. Earlier ones save work.
fn tangents(
    setup: &Setup,
    kind: usize,
    jacobian: &Jacobian,
    earlier: &[Vec<f64>],
    tolerance: f64,
) -> Result<Vec<Vec<f64>>, Error> {
    let tangent = |(k, direction): (usize, &Vec<f64>)| {
        if direction.iter().all(|&change| change == 0.0) {
            return Ok(vec![0.0; setup.structure.options()]);
        }
        jacobian.tangent(direction, earlier.get(k).map(Vec::as_slice), tolerance)
    };
    setup.directions_of(kind).iter().enumerate().map(tangent).collect()
}

impl Prediction {
    /// Ψ: the values of following some strategies.
    pub(super) fn valued(setup: &Setup, kind: usize, strategies: &Point) -> Result<Self, Error> {
        let valuation = strategies.valuation()?;
        let values = valuation.option_values(EXACT)?;
        let next_values = valuation.view_values(&values);
        let slope = |direction: &Vec<f64>| {
            valuation.solve(strategies.play.slope(&strategies.primitives, direction, &next_values)?, EXACT)
        };
        Ok(Self { slopes: setup.directions_of(kind).iter().map(slope).collect::<Result<_, _>>()?, values })
    }

    /// A Newton step toward the equilibrium, with that equilibrium's tangents.
    pub(super) fn corrected(
        setup: &Setup,
        at: &Point,
        earlier: &[Vec<f64>],
        tolerance: f64,
    ) -> Result<Self, Error> {
        let jacobian = at.jacobian()?;
        let step = jacobian.solve(&at.residual(), None, tolerance.max(1e-3))?;
        Ok(Self {
            values: moved(&at.play.values, 1.0, &step),
            slopes: tangents(setup, 0, &jacobian, earlier, tolerance)?,
        })
    }
}

/// That of one type.
#[derive(Clone, Debug)]
pub(super) enum Rule {
    /// Linear in the coordinates, around a point.
    Linear { point: Vec<f64>, prediction: Prediction },
    /// By valuing strategies that stay as they are.
    Valued(Point),
    /// By following the equilibrium. It holds that of the last point, with its tangents.
    Solved { equilibrium: Point, slopes: Vec<Vec<f64>> },
}

impl Rule {
    /// The rule of a pseudo-likelihood. If the game is linear, one valuation serves all points.
    pub(super) fn valued(
        setup: &Setup,
        kind: usize,
        strategies: &Point,
        point: &[f64],
    ) -> Result<Self, Error> {
        if !setup.is_linear {
            return Ok(Self::Valued(strategies.clone()));
        }
        let prediction = Prediction::valued(setup, kind, &strategies.with_theta(&setup.theta(kind, point))?)?;
        Ok(Self::Linear { point: point.into(), prediction })
    }

    pub(super) fn solved(equilibrium: &Point) -> Self {
        Self::Solved { equilibrium: equilibrium.clone(), slopes: Vec::new() }
    }

    pub(super) fn predict(&mut self, setup: &Setup, kind: usize, at: &[f64]) -> Result<Prediction, Error> {
        match self {
            Self::Linear { point, prediction } => {
                let mut prediction = prediction.clone();
                for ((now, before), slopes) in at.iter().zip(&*point).zip(&prediction.slopes) {
                    add_scaled(&mut prediction.values, now - before, slopes);
                }
                Ok(prediction)
            }
            Self::Valued(strategies) => {
                Prediction::valued(setup, kind, &strategies.with_theta(&setup.theta(kind, at))?)
            }
            Self::Solved { equilibrium, slopes } => {
                let theta = setup.theta(kind, at);
                if slopes.is_empty() || equilibrium.theta() != theta {
                    let there = follow(equilibrium, &theta, Care::Trial)?.end.point;
                    *slopes = tangents(setup, kind, &there.jacobian()?, slopes, 1e-10)?;
                    *equilibrium = there;
                }
                Ok(Prediction { values: equilibrium.play.values.clone(), slopes: slopes.clone() })
            }
        }
    }
}
