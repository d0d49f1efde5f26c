//! Values at weighted points, and means over them.

use ddc_core::engine::Law;
use ddc_math::banded::Banded;
use ddc_math::slice::{add_scaled, exp, sum};

/// A weight this far below the largest, in logarithms, counts as zero.
const NEGLIGIBLE: f64 = -60.0;

/// The values at some points of the persistent shocks. A point counts in a mean by its own weight
/// times its density given the present shocks, over the sum of those: equation (12) of Norets (2009).
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Support {
    /// The parameters at which the values were found.
    pub(super) theta: Vec<f64>,
    /// A row for each shock.
    pub(super) points: Vec<f64>,
    /// −∞ for padding.
    pub(super) log_weights: Vec<f64>,
    pub(super) values: Vec<f64>,
    /// On a grid: the nodes of each axis, and what the Bellman operator adds to every value.
    pub(super) shape: Vec<usize>,
    pub(super) gain: f64,
}

ddc_core::stored!(Support { theta, points, log_weights, values, shape, gain });

impl Support {
    /// Whether it has as many shocks and as many values at each point as another, and so can be of the same model. An empty one can.
    pub fn is_like(&self, other: &Self) -> bool {
        let shape = |support: &Self| {
            Some((support.points.len().checked_div(support.width())?, support.values.len() / support.width()))
        };
        shape(self).zip(shape(other)).is_none_or(|(shape, other)| shape == other)
    }

    pub(super) fn width(&self) -> usize {
        self.log_weights.len()
    }

    /// The parameters at which the values were found.
    pub fn theta(&self) -> &[f64] {
        &self.theta
    }

    /// Writes each point's weight, if the shocks have these means and standard deviations.
    pub(super) fn weigh(&self, steps: impl Iterator<Item = (f64, f64)>, weights: &mut Vec<f64>) {
        weights.clone_from(&self.log_weights);
        for ((mean, sd), points) in steps.zip(self.points.chunks_exact(self.width())) {
            let factor = 0.5 / (sd * sd);
            weights
                .iter_mut()
                .zip(points)
                .for_each(|(log, point)| *log -= factor * (point - mean) * (point - mean));
        }
        let largest =
            weights.iter().fold(f64::NEG_INFINITY, |largest, &log| if log > largest { log } else { largest });
        weights.iter_mut().for_each(|log| *log = relative(*log, largest));
        exp(weights);
        let scale = 1.0 / sum(weights);
        weights.iter_mut().for_each(|weight| *weight *= scale);
    }

    /// Makes the matrix that turns values into their means, with a column for each of the `means`, which have a row for each shock.
    pub(super) fn averaging(&self, laws: &[Law], means: &[f64], matrix: &mut Banded) {
        let columns = means.len() / laws.len();
        let (mut all, mut largest) =
            (Vec::with_capacity(self.width() * columns), vec![f64::NEG_INFINITY; columns]);
        for (point, &own) in self.log_weights.iter().enumerate() {
            all.resize((point + 1) * columns, own);
            let logs = &mut all[point * columns..];
            for (shock, (law, means)) in laws.iter().zip(means.chunks_exact(columns)).enumerate() {
                let (at, factor) = (self.points[shock * self.width() + point], 0.5 / (law.sd * law.sd));
                logs.iter_mut().zip(means).for_each(|(log, mean)| *log -= factor * (at - mean) * (at - mean));
            }
            largest
                .iter_mut()
                .zip(&*logs)
                .for_each(|(largest, &log)| *largest = if log > *largest { log } else { *largest });
        }
        for logs in all.chunks_exact_mut(columns) {
            logs.iter_mut().zip(&largest).for_each(|(log, &largest)| *log = relative(*log, largest));
        }
        exp(&mut all);
        let mut scales = vec![0.0; columns];
        all.chunks_exact(columns).for_each(|weights| add_scaled(&mut scales, 1.0, weights));
        scales.iter_mut().for_each(|total| *total = total.recip());
        matrix.fill(self.width(), columns, |point, entries| {
            let weights = all[point * columns..].iter().zip(&scales);
            entries.iter_mut().zip(weights).for_each(|(entry, (weight, scale))| *entry = weight * scale);
        });
    }
}

#[inline(always)]
fn relative(log: f64, largest: f64) -> f64 {
    if log - largest > NEGLIGIBLE { log - largest } else { f64::NEG_INFINITY }
}
