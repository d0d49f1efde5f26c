//! How each observation moves an estimator that rests on estimated strategies.
//!
//! The estimates solve g(θ, P) = 0, where g sums the scores. With S = −∂g/∂θ, an observation moves them by S⁻¹ times its score, plus:
//!
//! - after two steps, its effect on g through the first stage P, which is one transposed valuation for each coordinate;
//! - in NPL, nothing. There P is the equilibrium at θ, so S follows the equilibrium's tangents (Aguirregabiria and Mira, 2007, proposition 2);
//! - under the efficient weights of least squares, nothing, since they cancel the effect of P.

use ddc_ccp::FittedFirstStage;
use ddc_math::linalg::{Lu, solve_semidefinite};
use ddc_math::slice::{add_scaled, dot};
use ddc_math::sparse::{Reach, outer_eigenvalues};
use ndarray::{Array2, aview1};

use super::GameMethod;
use super::steps::{End, replies_to};
use crate::Error;
use crate::operator::{EXACT, Jacobian};

/// A pseudo-likelihood, or plain least squares, to first order around its estimates.
pub(super) struct Linearised {
    jacobian: Jacobian,
    /// Ψ, and its derivatives in each coordinate.
    values: Vec<f64>,
    slopes: Vec<Vec<f64>>,
    /// By coordinate and option: how the sum of the scores falls as the log probability of the option rises.
    pulls: Vec<Vec<f64>>,
    information: Array2<f64>,
}

impl Linearised {
    pub(super) fn new(end: &mut End) -> Result<Self, Error> {
        let (replies, evaluated) = (end.predicted(0)?, end.objective.at(&end.point)?);
        let jacobian = replies_to(&end.strategies, &replies)?;
        let mut weights = end.objective.setup.visits(&end.objective.draw.counts);
        for (option, (weight, probability)) in
            weights.iter_mut().zip(replies.play.probabilities()).enumerate()
        {
            *weight *= probability
                * end.objective.squares.as_ref().map_or(1.0, |squares| squares.weights[option] * probability);
        }
        let slopes = evaluated.predictions[0].slopes.clone();
        let pull = |slopes: &Vec<f64>| {
            jacobian
                .response
                .of_logs(slopes)
                .iter()
                .zip(&weights)
                .map(|(score, weight)| score * weight)
                .collect()
        };
        let pulls = slopes.iter().map(pull).collect();
        Ok(Self {
            jacobian,
            values: replies.play.values.clone(),
            slopes,
            pulls,
            information: evaluated.events[0].information.clone(),
        })
    }

    /// How far each sum of scores falls with these changes in the values.
    fn falls(&self, changes: &[f64]) -> Vec<f64> {
        let of_logs = self.jacobian.response.of_logs(changes);
        self.pulls.iter().map(|pull| dot(pull, &of_logs)).collect()
    }

    /// By option: the derivative of one sum of scores in the counts, through the first stage.
    fn through_first_stage(
        &self,
        coordinate: usize,
        first_stage: &FittedFirstStage,
    ) -> Result<Vec<f64>, Error> {
        let Jacobian { valuation, response, .. } = &self.jacobian;
        let (play, choices) = (&valuation.play, valuation.play.structure.choices);
        let weights =
            valuation.solve_transposed(&response.of_logs_transposed(&self.pulls[coordinate]), EXACT)?;
        let (of_rivals, arrivals) =
            (self.jacobian.of_rivals_transposed(&weights), valuation.discounted_arrivals(&weights));
        let in_logs = Array2::from_shape_fn((arrivals.len(), choices), |(view, choice)| {
            let option = view * choices + choice;
            // A player's own probabilities matter only where they are no best reply.
            -play.probabilities()[option]
                * (of_rivals[option] + arrivals[view] * (self.values[option] - play.values[option]))
        });
        Ok(first_stage.slopes_in_counts(in_logs.view())?.into_iter().collect())
    }

    /// S, if the strategies follow the equilibrium.
    fn slopes_in_equilibrium(&self) -> Result<Array2<f64>, Error> {
        let mut slopes = self.information.clone();
        for (mut column, of_values) in slopes.columns_mut().into_iter().zip(&self.slopes) {
            let of_rivals = self.jacobian.of_rivals(&self.jacobian.response.of_probabilities(of_values));
            column += &aview1(&self.falls(&self.jacobian.solve(&of_rivals, None, EXACT)?));
        }
        Ok(slopes)
    }

    /// The spectral radius of a step of NPL, in which the estimates move with the strategies (Kasahara and Shimotsu, 2012).
    pub(super) fn radius_of_steps(&self) -> Result<f64, Error> {
        let step = |changes: &[f64]| {
            let mut values = self.jacobian.reply_values(changes, 1e-6)?;
            for (change, slopes) in solve_semidefinite(&self.information, &self.falls(&values), |_| true)?
                .iter()
                .zip(&self.slopes)
            {
                add_scaled(&mut values, -change, slopes);
            }
            Ok::<_, Error>(self.jacobian.response.of_probabilities(&values))
        };
        Ok(Reach::of(&outer_eigenvalues(step, self.values.len(), |_| 1e-3)?).radius)
    }
}

/// By term and direction. The directions are rows of changes in the coordinates.
pub(super) fn influence(
    end: &mut End,
    first_stage: Option<&FittedFirstStage>,
    directions: &Array2<f64>,
) -> Result<Array2<f64>, Error> {
    let (setup, evaluated) = (end.objective.setup.clone(), end.objective.at(&end.point)?);
    let events = &evaluated.events[0];
    let mut scores = Array2::from_shape_fn((end.point.len(), events.values.len()), |(k, event)| {
        events.scores_in(k)[event]
    });
    let mut slopes = events.information.clone();
    match (setup.method, first_stage) {
        (GameMethod::TwoStep | GameMethod::LeastSquares, Some(first_stage)) => {
            let linearised = Linearised::new(end)?;
            for (k, mut scores) in scores.outer_iter_mut().enumerate() {
                for (score, effect) in scores.iter_mut().zip(linearised.through_first_stage(k, first_stage)?)
                {
                    *score += effect;
                }
            }
        }
        (GameMethod::Npl | GameMethod::PlainNpl, _) => {
            slopes = Linearised::new(end)?.slopes_in_equilibrium()?
        }
        _ => {}
    }
    let (along, mut factors) = (directions.dot(&slopes).dot(&directions.t()), Lu::new(directions.nrows()));
    factors.factor(|columns| columns.copy_from_slice(&along.t().iter().copied().collect::<Vec<f64>>()))?;
    let scores: Vec<Vec<f64>> = directions.dot(&scores).outer_iter().map(|row| row.to_vec()).collect();
    let mut influence = Array2::zeros((setup.sample.frequencies.len(), directions.nrows()));
    for (term, mut row) in influence.outer_iter_mut().enumerate() {
        let mut of_term: Vec<f64> = scores.iter().map(|by_event| setup.sample.sum(term, by_event)).collect();
        factors.solve(&mut of_term);
        row.assign(&aview1(&of_term));
    }
    Ok(influence)
}
