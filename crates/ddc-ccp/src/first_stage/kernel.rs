//! Counts smoothed by a Gaussian kernel.

use std::ops::Range;
use std::sync::Arc;

use ddc_core::engine::Cells;
use ddc_fit::Error;
use ddc_math::slice::{add_scaled, dot};
use rayon::prelude::*;

use super::{Functions, state_columns};

const MOST_PAIRS: f64 = 1e11;

#[derive(Clone, Debug)]
pub(super) struct Kernel {
    cells: Arc<Cells>,
    region: Arc<Cells>,
    /// For each coordinate, in bandwidths: by observed cell, and by place of the region.
    coordinates: Vec<[Vec<f64>; 2]>,
    /// The observed cells of each period that has any, and their weight in each period of the region.
    periods: Vec<(Range<usize>, Vec<f64>)>,
}

impl Kernel {
    pub(super) fn new(
        cells: &Arc<Cells>,
        region: &Arc<Cells>,
        functions: &Functions,
        bandwidths: &[f64],
        of_periods: Option<f64>,
    ) -> Result<Self, Error> {
        let check = ddc_core::Error::check_setting;
        bandwidths
            .iter()
            .chain(&of_periods)
            .try_for_each(|&width| check("bandwidth", width, width > 0.0, "positive"))?;
        let pairs = cells.layout().states() as f64 * region.layout().states() as f64;
        check("observed cells times smoothed states", pairs, pairs <= MOST_PAIRS, "at most 1e11")?;
        let (observed, wanted) = (state_columns(cells, functions)?, state_columns(region, functions)?);
        if observed.len() != bandwidths.len() || wanted.len() != bandwidths.len() {
            return Err(Error::cannot(format!(
                "the kernel has {} coordinates, but {} bandwidths",
                observed.len(),
                bandwidths.len()
            )));
        }
        let scaled = |((observed, wanted), width): ((Vec<f64>, Vec<f64>), &f64)| {
            [observed, wanted]
                .map(|column| column.into_iter().map(|x| (x / width).clamp(-1e150, 1e150)).collect())
        };
        let (all, first) = (cells.iter().collect::<Vec<_>>(), region.get(0).unwrap_or_default().1);
        let of_period = |own: &[(usize, usize, usize)]| {
            let weight = |period: usize| match period as f64 - own[0].2 as f64 {
                0.0 => 1.0,
                gap => of_periods.map_or(0.0, |width| (-0.5 * (gap / width).powi(2)).exp()),
            };
            (own[0].0..own[0].0 + own.len(), (first..first + region.layout().periods()).map(weight).collect())
        };
        Ok(Self {
            coordinates: observed.into_iter().zip(wanted).zip(bandwidths).map(scaled).collect(),
            periods: all.chunk_by(|a, b| a.2 == b.2).map(of_period).collect(),
            cells: cells.clone(),
            region: region.clone(),
        })
    }

    pub(super) fn with_half_bandwidths(&self) -> Self {
        let mut sharper = self.clone();
        for coordinate in sharper.coordinates.iter_mut().flatten().flatten() {
            *coordinate *= 2.0;
        }
        for weight in sharper.periods.iter_mut().flat_map(|(_, weights)| weights) {
            *weight = weight.powi(4);
        }
        sharper
    }

    /// The weight of each observed cell at a place of the region, its period aside.
    fn weights(&self, place: usize) -> Vec<f64> {
        let mut weights = vec![0.0; self.cells.layout().states()];
        for [observed, wanted] in &self.coordinates {
            weights
                .iter_mut()
                .zip(observed)
                .for_each(|(weight, x)| *weight -= 0.5 * (x - wanted[place]).powi(2));
        }
        ddc_math::slice::exp(&mut weights);
        weights
    }

    /// The options of a place and a choice in all periods of the region.
    fn options(&self, place: usize, choice: usize) -> impl Iterator<Item = usize> {
        let layout = self.region.layout();
        (0..layout.periods()).map(move |later| later * layout.option_len() + layout.option(place, choice))
    }

    pub(super) fn smooth(&self, counts: &[f64], smoothed: &mut [f64]) {
        let layout = self.cells.layout();
        let row =
            |choice| (0..layout.states()).map(|cell| counts[layout.option(cell, choice)]).collect::<Vec<_>>();
        let rows: Vec<Vec<f64>> = (0..layout.choices()).map(row).collect();
        let of_place = |place: usize| {
            let (weights, periods) = (self.weights(place), self.region.layout().periods());
            let mut sums = vec![0.0; rows.len() * periods];
            for (row, sums) in rows.iter().zip(sums.chunks_exact_mut(periods)) {
                self.periods.iter().for_each(|(own, across)| {
                    add_scaled(sums, dot(&weights[own.clone()], &row[own.clone()]), across)
                });
            }
            sums
        };
        let places: Vec<Vec<f64>> =
            (0..self.region.layout().states()).into_par_iter().map(of_place).collect();
        for (place, sums) in places.into_iter().enumerate() {
            (0..rows.len())
                .flat_map(|choice| self.options(place, choice))
                .zip(sums)
                .for_each(|(option, sum)| smoothed[option] = sum);
        }
    }

    /// From derivatives in the smoothed counts, adds those in the counts.
    pub(super) fn add_transposed(&self, slopes: &[f64], in_counts: &mut [f64]) {
        let layout = self.cells.layout();
        let mut rows = vec![vec![0.0; layout.states()]; layout.choices()];
        for place in 0..self.region.layout().states() {
            let weights = self.weights(place);
            for (choice, row) in rows.iter_mut().enumerate() {
                let own: Vec<f64> = self.options(place, choice).map(|option| slopes[option]).collect();
                self.periods.iter().for_each(|(cells, across)| {
                    add_scaled(&mut row[cells.clone()], dot(&own, across), &weights[cells.clone()])
                });
            }
        }
        for (choice, row) in rows.into_iter().enumerate() {
            row.into_iter()
                .enumerate()
                .for_each(|(cell, slope)| in_counts[layout.option(cell, choice)] += slope);
        }
    }
}
