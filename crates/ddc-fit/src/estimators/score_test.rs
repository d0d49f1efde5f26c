//! The score test.
//!
//! With the gradient g and the information I at the restricted estimates, the tested parameters' *efficient score* is W·g, where
//! W = [−I_tn·I_nn⁻¹, 1]. It does not move with the other estimates to first order, so any consistent ones serve (Neyman, 1959). The
//! statistic is its square over its variance W·B·Wᵀ, where B is I or, for robust errors, the outer products of the scores.

use ddc_math::linalg::{Cholesky, solve_semidefinite};
use ddc_optim::LogDensity;
use ndarray::{Array2, Axis, aview1};

use super::Nfxp;
use crate::error::Error;
use crate::fit::Fit;
use crate::inference::Test;
use crate::likelihood::{FullLikelihood, by_cluster};
use crate::settings::StandardErrors;

/// The variance of the gradient.
fn variance(
    likelihood: &mut FullLikelihood,
    point: &[f64],
    kind: StandardErrors,
) -> Result<Array2<f64>, Error> {
    let setup = likelihood.setup.clone();
    if kind.is_by_person() || setup.counts.is_weighted() || setup.clusters().is_some() {
        let people = likelihood.by_person(point)?;
        crate::inference::people::check_independent(setup.panel_for("this test needs")?)?;
        let scores =
            by_cluster(people.scores * aview1(&people.weights).insert_axis(Axis(1)), setup.clusters());
        return Ok(scores.t().dot(&scores));
    }
    let products = if kind == StandardErrors::Sandwich { likelihood.score_products(point)? } else { None };
    products.map_or_else(|| likelihood.information(point), Ok)
}

impl Nfxp<'_> {
    /// The score, or Lagrange multiplier, test of the parameters that are free here and that the `restricted` fit has fixed. It needs no fit of
    /// this model. It is as robust as that fit's standard errors are, and holds after a first stage too.
    ///
    /// ```
    /// use ddc_core::Model;
    /// use ddc_models::Bus;
    ///
    /// let bus = Bus::group4().compile()?;
    /// let estimator = ddc_fit::Nfxp::new(&bus, &Bus::group4_counts(&bus)?);
    /// assert!(estimator.score_test(&estimator.clone().fix("theta11", 1.0).run()?)?.p_value < 0.05);
    /// # Ok::<(), ddc_fit::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the fit is of other data, differs from this estimator in more than fixed parameters, or fixes none; or if the data say nothing of those there.
    pub fn score_test(&self, restricted: &Fit) -> Result<Test, Error> {
        let mut likelihood = self.likelihood()?;
        let (setup, held) = (likelihood.setup.clone(), restricted.all_parameters());
        let is_nested = held.len() == setup.parameters.len()
            && held.iter().zip(setup.parameters.iter()).all(|(there, here)| {
                there.name() == here.name()
                    && (!here.is_fixed() || there.is_fixed() && there.value() == here.value())
            });
        if !is_nested || !restricted.is_of(setup.structure.models.first(), &setup.counts) {
            return Err(Error::cannot(
                "the restricted fit must be of these data and these parameters, and differ only by `fix`",
            ));
        }
        crate::fit::check_fitted_models(restricted, &setup.structure.models.problems)?;
        let point = likelihood.unknowns.point(held)?;
        let is_tested: Vec<bool> =
            likelihood.unknowns.coordinates.entries().map(|position| held[position].is_fixed()).collect();
        let tested: Vec<usize> = (0..point.len()).filter(|&k| is_tested[k]).collect();
        if tested.is_empty() {
            return Err(Error::cannot("the restricted fit fixes no parameter that is free here"));
        }
        likelihood.refine(&point)?;
        let mut gradient = point.clone();
        likelihood.value_and_gradient(&point, &mut gradient)?;
        let information = likelihood.information(&point)?;
        let mut efficient = Array2::zeros((tested.len(), point.len()));
        for (mut row, &k) in efficient.outer_iter_mut().zip(&tested) {
            let is_nuisance = |other: usize| {
                !is_tested[other] && likelihood.unknowns.bounds()[other].surrounds(point[other])
            };
            row.scaled_add(
                -1.0,
                &aview1(&solve_semidefinite(&information, &information.row(k).to_vec(), is_nuisance)?),
            );
            row[k] = 1.0;
            row /= information[[k, k]].sqrt();
        }
        let factor_of = |matrix: &Array2<f64>| {
            let factor = Cholesky::new(efficient.dot(matrix).dot(&efficient.t()).view()).ok();
            factor.filter(|factor| factor.lower().diag().iter().all(|&pivot| pivot > 1e-6))
        };
        let robust = variance(&mut likelihood, &point, restricted.standard_error_kind())?;
        let factor = factor_of(&information).and(factor_of(&robust)).ok_or_else(|| {
            Error::cannot("at the restricted estimates no score moves with the tested parameters alone, as for a standard deviation of 0")
        })?;
        let mut scores = efficient.dot(&aview1(&gradient)).to_vec();
        factor.solve_lower(&mut scores);
        Ok(Test::new(scores.iter().map(|score| score * score).sum(), tested.len()))
    }
}
