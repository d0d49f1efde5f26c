//! Matching moments, for the driver.

use ddc_core::engine::Identity;
use ddc_core::{Clusters, Parameters};
use ddc_math::linalg::{solve_semidefinite, symmetric_eigen};
use ddc_optim::{LogDensity, Optimiser};
use ndarray::{Array1, Array2, Axis, aview1};

use super::gaps::{Covariance, Distance, Gaps};
use super::{Matching, Moment, MomentWeights};
use crate::error::Error;
use crate::fit::{Description, FittedModel, MatchedMoment, MomentFit, Theory};
use crate::inference::{Identification, Procedure, Sandwich, Test, Units, people};
use crate::likelihood::{Resample, Structure};
use crate::search::{Found, discounts, scatter};
use crate::settings::StandardErrors;
use crate::warning::Warning;

pub(super) struct Matcher<'a> {
    pub(super) matching: &'a Matching<'a>,
    pub(super) structure: Option<&'a Structure>,
    pub(super) gaps: Gaps,
    /// That of the data's moments.
    pub(super) covariance: Covariance,
}

/// Rows A, with A′A the pseudo-inverse of a covariance. Moments that others imply, such as the last frequency, drop out.
fn whitening(covariance: &Array2<f64>) -> Result<Array2<f64>, Error> {
    let (values, vectors) = symmetric_eigen(covariance.view())?;
    let kept: Vec<usize> =
        (0..values.len()).filter(|&k| values[k] > 1e-10 * values[values.len() - 1]).collect();
    Ok((vectors.select(Axis(1), &kept) / values.select(Axis(0), &kept).mapv(f64::sqrt)).reversed_axes())
}

/// The test that the gaps are zero, apart from what the identified directions can change.
fn j_test(
    gaps: &Array1<f64>,
    slopes: &Array2<f64>,
    covariance: &Array2<f64>,
    samples: usize,
) -> Result<Option<Test>, Error> {
    let whitening = whitening(covariance)?;
    let gaps = whitening.dot(gaps);
    let slopes = whitening.dot(slopes);
    let freedom = gaps.len().saturating_sub(slopes.ncols());
    let fitted = solve_semidefinite(&slopes.t().dot(&slopes), &slopes.t().dot(&gaps).to_vec(), |_| true)?;
    let rest = &gaps - &slopes.dot(&aview1(&fitted));
    // The inverse of an estimated covariance is too large by this factor, on average.
    let inflation = (samples as f64 - 1.0) / (samples as f64 - freedom as f64 - 2.0);
    Ok((freedom > 0 && samples > 2 * freedom + 2).then(|| Test::new(rest.dot(&rest) / inflation, freedom)))
}

impl Matcher<'_> {
    fn optimiser(&self, distance: &Distance) -> Optimiser {
        self.matching.settings.optimiser(if distance.gaps.model.is_smooth() { 0.01 } else { 0.1 })
    }

    /// Searches on from where another search ended.
    fn go_on(&self, distance: &mut Distance, mut found: Found) -> Result<Found, Error> {
        let earlier = found.last.maximum;
        found.last.maximum = distance.squares.minimise(&self.optimiser(distance).local(), earlier.point)?;
        found.last.maximum.search = found.last.maximum.search.after(earlier.search);
        Ok(found)
    }
}

impl Procedure for Matcher<'_> {
    type Criterion = Distance;
    type Report = Description;

    fn parameters(&self) -> &Parameters {
        self.gaps.unknowns.parameters()
    }

    fn standard_errors(&self, asked: Option<StandardErrors>) -> Result<StandardErrors, Error> {
        match asked.unwrap_or(StandardErrors::Clustered) {
            kind @ (StandardErrors::Clustered | StandardErrors::Omitted) => Ok(kind),
            kind => Err(Error::cannot(format!(
                "simulated moments have clustered standard errors, from a bootstrap of the moments, and no {kind} ones"
            ))),
        }
    }

    fn default_starts(&self) -> usize {
        if self.structure.is_some_and(|structure| structure.frees_time_preference(self.parameters())) {
            6
        } else {
            1
        }
    }

    fn clusters(&self) -> Option<&Clusters> {
        self.gaps.model.clusters()
    }

    fn has_labels(&self) -> bool {
        self.structure.is_some_and(|structure| structure.has_labels(self.parameters()))
    }

    /// Relabelled types have other draws, so their estimates are only alike.
    fn is_same_model(&self, _: &[f64], _: &[f64]) -> bool {
        self.has_labels()
    }

    fn criterion(&self, _: Option<Resample>) -> Result<Distance, Error> {
        let weights = match self.matching.weights {
            MomentWeights::Identity => Array2::from_diag(&self.gaps.scales.mapv(|scale| scale * scale)),
            _ => Array2::eye(self.gaps.scales.len()),
        };
        Ok(Distance::new(self.gaps.clone(), weights, self.covariance.clone()))
    }

    fn random_start(&self, index: usize) -> Result<Vec<f64>, Error> {
        let mut distance = self.criterion(None)?;
        let start = self.gaps.unknowns.start();
        let slopes = distance.squares.slopes(&start)?;
        let information = slopes.t().dot(&slopes) / self.gaps.model.people() as f64;
        let mut values =
            self.gaps.unknowns.values(&scatter(&mut distance, start, &information, self.gaps.seed, index))?;
        if let Some(structure) = self.structure {
            discounts::spread(structure, self.parameters(), &mut values, index);
        }
        Ok(values)
    }

    fn search(&self, distance: &mut Distance, start: &[f64]) -> Result<Found, Error> {
        let unknowns = &self.gaps.unknowns;
        let start = unknowns.point_of(start);
        let maximum = distance.squares.minimise(&self.optimiser(distance), start)?;
        let per_coordinate = if self.gaps.model.is_smooth() { 0.01 } else { 0.5 };
        let unit = distance.weights.diag().mean().unwrap_or(1.0);
        let resolution = unit * maximum.point.len().max(1) as f64 * per_coordinate;
        Ok(Found { resolution, unit, ..Found::at(unknowns, maximum) })
    }

    fn retrace(&self, distance: &mut Distance, start: &[f64], _: Found) -> Result<Found, Error> {
        // The standard errors rest on secants along axes that only the same search gives again.
        self.search(distance, start)
    }

    fn finish(&self, distance: &mut Distance, mut found: Found) -> Result<Found, Error> {
        if let Some(model) = self.gaps.model.smoothed_at(&found.values())? {
            *distance = Distance::new(
                Gaps { model, ..self.gaps.clone() },
                distance.weights.clone(),
                self.covariance.clone(),
            );
            found = self.go_on(distance, found)?;
        }
        if self.matching.weights == MomentWeights::Optimal && found.converged() {
            let covariance = distance.gaps.covariance(Some(&found.values()), 1)?.matrix;
            let whitening = whitening(&covariance)?;
            distance.weights = whitening.t().dot(&whitening);
            distance.squares.set_weights(distance.weights.clone(), covariance);
            found = self.go_on(distance, found)?;
        }
        distance.covariance = distance.gaps.covariance(Some(&found.values()), 2)?;
        Ok(found)
    }

    fn report(
        &self,
        distance: &mut Distance,
        found: &mut Found,
        _: StandardErrors,
    ) -> Result<Description, Error> {
        let point = &found.last.maximum.point;
        let slopes = distance.squares.slopes(point)?.dot(&self.identify(distance, found)?[0].basis);
        let gaps = distance.gaps.at(point)?;
        let Gaps { model, moments, observed, scales, .. } = &distance.gaps;
        let Covariance { matrix: covariance, samples } = &distance.covariance;
        let matched = |(i, name): (usize, String)| MatchedMoment {
            name,
            observed: observed[i],
            simulated: observed[i] + gaps[i] * scales[i],
            std_error: if covariance[[i, i]] > 1e-16 { covariance[[i, i]].sqrt() * scales[i] } else { 0.0 },
        };
        let j_test = j_test(&gaps, &slopes, covariance, *samples)?;
        let moments = moments.iter().flat_map(Moment::names).enumerate().map(matched).collect();
        found.details.insert(MomentFit { moments, criterion: -2.0 * found.last.maximum.value, j_test });

        found.warnings.extend(model.warnings());
        if let Some(spacing) = model.spacing() {
            crate::fit::PeriodReport::add(
                spacing,
                spacing.transitions(),
                &mut found.details,
                &mut found.warnings,
            );
        }
        found.warnings.extend(people::count(&model.weights(), model.clusters()));
        if found.converged() {
            found.warnings.extend(
                j_test
                    .filter(|test| test.p_value < 0.01)
                    .map(|test| Warning::MomentsRejected { p_value: test.p_value }),
            );
            let failed = self.gaps.samples - samples;
            found.warnings.extend(
                (failed > 0).then_some(Warning::FailedSamples { failed, samples: self.gaps.samples }),
            );
        }
        let weights = match self.matching.weights {
            MomentWeights::Identity => "identity",
            MomentWeights::Diagonal => "diagonal",
            MomentWeights::Optimal => "optimal",
        };
        Ok(Description {
            method: format!("Simulated moments, {weights} weights"),
            theory: Theory::Simulated,
            observations: model.observed().blocks.iter().flat_map(|block| &block.weights).sum(),
            model: self
                .structure
                .map(|structure| FittedModel::new(structure, &found.values()))
                .transpose()?,
            ..Description::default()
        })
    }

    fn identify(&self, distance: &mut Distance, found: &Found) -> Result<Vec<Identification>, Error> {
        let point = &found.last.maximum.point;
        Ok(vec![Identification::of(&distance.information(point)?, point, self.gaps.unknowns.bounds())?])
    }

    fn sandwich(
        &self,
        distance: &mut Distance,
        found: &Found,
        identified: &[Identification],
        _: StandardErrors,
    ) -> Result<Sandwich, Error> {
        let weighted = distance
            .weights
            .dot(&distance.squares.slopes(&found.last.maximum.point)?.dot(&identified[0].basis));
        // In this basis G′WG is the identity.
        Ok(Sandwich {
            slopes: Array2::eye(weighted.ncols()),
            filling: Some(weighted.t().dot(&distance.covariance.matrix.dot(&weighted))),
        })
    }

    fn resampling(&self) -> Result<(Units, Identity), Error> {
        Err(Error::cannot("simulated moments have no bootstrap of the estimates"))
    }
}
