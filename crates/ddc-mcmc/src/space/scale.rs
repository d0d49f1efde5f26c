//! What sets the scale of the utility.
//!
//! A mixture's scale σ is free. Let s be the scores of the logit's choice probabilities in ln σ, in all states, and S those
//! in the free parameters and the mean shocks. If s = −S·δ for some δ, then the parameters can undo any change of
//! scale, and one with δᵢ ≠ 0 must be held. Otherwise an offset or a fixed coefficient sets the scale already.

use std::sync::Arc;

use ddc_core::engine::{Models, Primitives};
use ddc_core::{Logit, Parameters, Shocks};
use ddc_fit::engine::{Evidence, RawLikelihood, TypeModels};
use ddc_math::linalg::{solve_semidefinite, weighted_products};
use ddc_math::slice::max_abs;
use ddc_mix::{Normalisation, SymmetricMixture};
use ddc_solve::SolverSettings;
use ndarray::{Array2, aview1};

use crate::Error;

/// The part of the information on ln σ that only rounding leaves unexplained.
const ROUNDING: f64 = 1e-11;

/// Whether a parameter enters the utility and nothing else.
fn is_in_utility_alone(models: &Models, position: usize) -> bool {
    let role = models.roles[position];
    role.in_utility() && !role.in_transitions() && !role.in_discount()
}

/// The information in the free parameters of the utility, then in the mean shocks, and last in ln σ.
pub(super) struct ScaleInformation {
    /// The positions of those parameters.
    pub(super) free: Vec<usize>,
    information: Array2<f64>,
}

/// The changes in the free parameters that undo a change in ln σ as far as they can.
pub(super) struct Undoing {
    pub(super) changes: Vec<f64>,
    pub(super) is_complete: bool,
}

impl ScaleInformation {
    pub(super) fn new(
        models: &Models,
        parameters: &Parameters,
        centring: &Normalisation,
    ) -> Result<Self, Error> {
        let is_free = |&i: &usize| {
            is_in_utility_alone(models, i)
                && !parameters[i].is_fixed()
                && !centring.held().any(|held| held == i)
        };
        let (count, choices) = (models.declared.len(), models.first().choice_count());
        let free: Vec<usize> = (0..count).filter(is_free).collect();
        let shifted = (0..choices).filter(|&choice| Some(choice) != centring.references().next());
        // Among the declared parameters, and then the logit's weight, scale and locations.
        let moved: Vec<usize> =
            free.iter().copied().chain(shifted.map(|choice| count + 2 + choice)).chain([count + 1]).collect();
        let logit = SymmetricMixture::logit(choices)?;
        let mut information = Array2::zeros((moved.len(), moved.len()));
        for (of_type, problem) in models.problems.iter().enumerate() {
            let theta = models.theta(of_type, &parameters.values());
            let counts = Arc::new(ddc_solve::solve(problem, &theta, &Logit)?.expected_counts(1.0)?);
            let mut likelihood = RawLikelihood::new(
                &TypeModels::of(problem),
                Evidence::of(&counts),
                &logit,
                SolverSettings::new(),
            )?;
            likelihood.value_under(&theta, &logit)?;
            let positions: Vec<usize> = models.positions[of_type]
                .iter()
                .copied()
                .chain(count..count + logit.parameters().len())
                .collect();
            let directions = Array2::from_shape_fn((moved.len(), positions.len()), |(row, i)| {
                f64::from(moved[row] == positions[i])
            });
            let scores: Vec<f64> = likelihood.scores(&directions)?.flatten().copied().collect();
            information += &weighted_products(&scores, counts.by_option());
        }
        Ok(Self { free, information })
    }

    /// With one more parameter held, or none.
    pub(super) fn undo(&self, held: Option<usize>) -> Result<Undoing, Error> {
        let last = self.information.nrows() - 1;
        let against: Vec<f64> = self.information.row(last).iter().map(|product| -product).collect();
        let may_move = |i: usize| i < last && (held.is_none() || self.free.get(i).copied() != held);
        let mut changes = solve_semidefinite(&self.information, &against, may_move)?;
        changes[last] = 1.0;
        let left = self.information.dot(&aview1(&changes)).dot(&aview1(&changes));
        Ok(Undoing { changes, is_complete: left <= ROUNDING * self.information[[last, last]] })
    }
}

/// Marks the parameters to which the utility is proportional, if it is to any: its coefficients, and any that multiplies
/// a non-linear term. It tries them at a point near `theta` at which none is zero.
pub(super) fn proportional_parameters(models: &Models, theta: &[f64]) -> Option<Vec<bool>> {
    let mut marks = models.coefficients();
    if models.utility_is_proportional() {
        return Some(marks);
    }
    let mut by_type: Vec<Primitives> = models.problems.iter().map(Primitives::new).collect();
    let mut utilities = |marks: &[bool], factor: f64| {
        let value = |i: usize| {
            let nudge = if is_in_utility_alone(models, i) { 1e-3 / (2.0 + i as f64).sqrt() } else { 0.0 };
            let nudged = if theta[i] == 0.0 { nudge } else { theta[i] * (1.0 - nudge) };
            if marks[i] { factor * nudged } else { nudged }
        };
        let values: Vec<f64> = (0..theta.len()).map(value).collect();
        let mut utilities = Vec::new();
        for (of_type, primitives) in by_type.iter_mut().enumerate() {
            primitives.update(&models.theta(of_type, &values)).ok()?;
            utilities.extend(primitives.utilities().iter().copied().filter(|utility| utility.is_finite()));
        }
        Some(utilities)
    };
    // Whether the utilities at the factors 1, 0.7 and 0.4, with these weights, add up to zero.
    let mut cancel = |marks: &[bool], weights: [f64; 3]| {
        let [whole, most, some] = [1.0, 0.7, 0.4].map(|factor| utilities(marks, factor));
        let (Some(whole), Some(most), Some(some)) = (whole, most, some) else { return false };
        let rounding = 1e-12 * max_abs(&whole);
        (0..whole.len())
            .all(|i| (weights[0] * whole[i] + weights[1] * most[i] + weights[2] * some[i]).abs() <= rounding)
    };
    for i in (0..theta.len()).filter(|&i| is_in_utility_alone(models, i)) {
        if !marks[i] {
            marks[i] = true;
            marks[i] = cancel(&marks, [1.0, -2.0, 1.0]);
        }
    }
    cancel(&marks, [0.4, 0.0, -1.0]).then_some(marks)
}
