//! The gaps between simulated and observed moments, in units of the moments' standard errors in the data.

use std::sync::Arc;

use ddc_optim::{Domain, LeastSquares, LogDensity};
use ndarray::{Array1, Array2};
use rayon::prelude::*;

use super::records::SumsByPerson;
use super::{Moment, RecordTable, Records, Simulator};
use crate::error::Error;
use crate::inference::{centred, resample};
use crate::unknowns::Unknowns;

pub(super) fn compute(
    moments: &[Moment],
    table: &RecordTable,
    frequencies: Option<&[f64]>,
) -> Result<Array1<f64>, Error> {
    Moment::compute_all(moments, &Records { table, frequencies }).map(Array1::from)
}

/// A table of which many bootstrap samples are taken.
struct Resampled<'a> {
    table: &'a RecordTable,
    by_person: Option<SumsByPerson>,
}

impl<'a> Resampled<'a> {
    fn new(moments: &[Moment], table: &'a RecordTable, people: usize) -> Result<Self, Error> {
        let empty = Moment::empty_sums(moments, &Records { table, frequencies: None })?;
        Ok(Self { table, by_person: SumsByPerson::new(table, empty, people) })
    }

    fn compute(&self, moments: &[Moment], frequencies: &[f64]) -> Result<Array1<f64>, Error> {
        let Some(by_person) = &self.by_person else { return compute(moments, self.table, Some(frequencies)) };
        let records = Records { table: self.table, frequencies: Some(frequencies) };
        Moment::finish_all(moments, &records, by_person.in_sample(frequencies)).map(Array1::from)
    }
}

pub(super) fn in_sample(sample: &'static str) -> impl Fn(Error) -> Error {
    move |error| match error {
        Error::InvalidMoment { name, reason } => {
            Error::InvalidMoment { name, reason: format!("{reason} in {sample}") }
        }
        error => error,
    }
}

#[derive(Clone)]
pub(super) struct Gaps {
    pub(super) model: Arc<dyn Simulator>,
    pub(super) moments: Vec<Moment>,
    pub(super) unknowns: Unknowns,
    pub(super) observed: Array1<f64>,
    pub(super) scales: Array1<f64>,
    /// The bootstrap samples of one round.
    pub(super) samples: usize,
    pub(super) seed: u64,
}

/// The covariance of the gaps over the bootstrap samples that had all moments.
#[derive(Clone)]
pub(super) struct Covariance {
    pub(super) matrix: Array2<f64>,
    pub(super) samples: usize,
}

impl Gaps {
    pub(super) fn at(&self, point: &[f64]) -> Result<Array1<f64>, Error> {
        let simulated = self.model.simulate(&self.unknowns.values(point)?)?;
        Ok((compute(&self.moments, &simulated, None).map_err(in_sample("the simulation"))? - &self.observed)
            / &self.scales)
    }

    /// From the bootstrap samples of one round. Without values to simulate at, it is that of the data's moments.
    pub(super) fn covariance(&self, values: Option<&[f64]>, round: usize) -> Result<Covariance, Error> {
        let simulated = values.map(|values| self.model.simulate(values)).transpose()?;
        let resampled = |table| Resampled::new(&self.moments, table, self.model.people());
        let (observed, simulated) =
            (resampled(self.model.observed())?, simulated.as_ref().map(resampled).transpose()?);
        let gaps = |sample: usize| {
            let frequencies = resample(
                &vec![1.0; self.model.people()],
                self.model.clusters(),
                self.seed,
                round * self.samples + sample,
            );
            let of = |table: &Resampled<'_>| table.compute(&self.moments, &frequencies);
            let simulated = simulated.as_ref().map_or(Ok(Array1::zeros(self.scales.len())), of)?;
            Ok::<_, Error>((simulated - of(&observed)?) / &self.scales)
        };
        let all: Vec<_> = (0..self.samples).into_par_iter().map(gaps).collect();
        let draws: Vec<&Array1<f64>> = all.iter().flatten().collect();
        if let Some(Err(error)) =
            all.iter().find(|gaps| gaps.is_err()).filter(|_| 2 * draws.len() < self.samples)
        {
            return Err(in_sample("most bootstrap samples")(error.clone()));
        }
        let columns = Array2::from_shape_fn((self.scales.len(), draws.len()), |(i, draw)| draws[draw][i]);
        let columns = centred(&columns).unwrap_or_default();
        Ok(Covariance { matrix: columns.dot(&columns.t()), samples: draws.len() })
    }
}

/// Minus half the weighted sum of the squared gaps.
pub(super) struct Distance {
    pub(super) gaps: Gaps,
    pub(super) squares: LeastSquares<'static>,
    pub(super) weights: Array2<f64>,
    pub(super) covariance: Covariance,
}

impl Distance {
    pub(super) fn new(gaps: Gaps, weights: Array2<f64>, covariance: Covariance) -> Self {
        let residuals = gaps.clone();
        let mut squares = LeastSquares::new(
            move |point: &[f64]| residuals.at(point).map(|gaps| gaps.to_vec()),
            gaps.unknowns.coordinates.domain().clone(),
        );
        if !gaps.model.is_smooth() {
            squares = squares.rough();
        }
        squares.set_weights(weights.clone(), covariance.matrix.clone());
        Self { gaps, squares, weights, covariance }
    }
}

impl LogDensity for Distance {
    type Error = Error;

    fn dimension(&self) -> usize {
        self.squares.dimension()
    }

    fn value(&mut self, point: &[f64]) -> Result<f64, Error> {
        Ok(self.squares.value(point)?)
    }

    fn value_and_gradient(&mut self, point: &[f64], gradient: &mut [f64]) -> Result<f64, Error> {
        Ok(self.squares.value_and_gradient(point, gradient)?)
    }

    fn information(&mut self, point: &[f64]) -> Result<Array2<f64>, Error> {
        Ok(self.squares.information(point)?)
    }

    fn domain(&self) -> Domain {
        self.squares.domain()
    }
}
