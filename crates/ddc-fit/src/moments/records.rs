//! Real or simulated data, as moments see them.

use std::sync::Arc;

use ddc_math::slice::{dot, sum};
use ndarray::Array2;

use crate::Error;

/// A column of a [`RecordTable`].
#[derive(Clone, Debug)]
pub struct Variable {
    /// Its name.
    pub name: String,
    /// The indicator of the rows in which it exists. Of two such indicators, one implies or excludes the other.
    pub exists_if: Option<usize>,
    /// Whether it is an indicator that smoothing has replaced by a probability.
    pub is_smoothed: bool,
}

impl Variable {
    /// One that always exists, unless it is missing.
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), exists_if: None, is_smoothed: false }
    }
}

/// Some rows.
#[derive(Clone, Debug, Default)]
pub struct RecordBlock {
    /// Variable after variable; NaN where one is missing.
    pub values: Vec<f64>,
    /// By row.
    pub weights: Vec<f64>,
    /// By row: the number of the real person whom it is of, or is a copy of.
    pub people: Vec<u32>,
}

impl RecordBlock {
    fn column(&self, variable: usize) -> &[f64] {
        &self.values[variable * self.weights.len()..][..self.weights.len()]
    }
}

/// All rows, in blocks that fit a cache.
#[derive(Clone, Debug)]
#[allow(missing_docs, reason = "the types say it")]
pub struct RecordTable {
    pub variables: Arc<[Variable]>,
    pub blocks: Vec<RecordBlock>,
}

/// The rows of the data, of a simulation or of a bootstrap sample, for a [custom moment](crate::Moment::custom).
#[derive(Clone, Copy, Debug)]
pub struct Records<'a> {
    pub(super) table: &'a RecordTable,
    /// How often a bootstrap sample holds each person.
    pub(super) frequencies: Option<&'a [f64]>,
}

impl<'a> Records<'a> {
    pub(super) fn position(&self, name: &str) -> Result<usize, Error> {
        let names = || self.table.variables.iter().map(|variable| variable.name.as_str());
        names().position(|known| known == name).ok_or_else(|| {
            Error::cannot(format!(
                "no variable is named {name:?}; there are: {}",
                names().collect::<Vec<_>>().join(", ")
            ))
        })
    }

    /// The indicators of the rows in which all these exist.
    pub(super) fn conditions(&self, columns: &[usize]) -> impl Iterator<Item = usize> {
        columns.iter().filter_map(|&column| self.table.variables[column].exists_if)
    }

    /// Writes the weight of each row of a block in a moment of these columns.
    fn weigh(&self, block: &RecordBlock, columns: &[usize], given: Option<usize>, weights: &mut Vec<f64>) {
        weights.clear();
        weights.resize(block.weights.len(), 1.0);
        for condition in self.conditions(columns).chain(given) {
            weights
                .iter_mut()
                .zip(block.column(condition))
                .for_each(|(weight, &own)| *weight = if own.is_nan() { 0.0 } else { own.min(*weight) });
        }
        for &column in columns {
            weights
                .iter_mut()
                .zip(block.column(column))
                .for_each(|(weight, value)| *weight = if value.is_nan() { 0.0 } else { *weight });
        }
        weights.iter_mut().zip(&block.weights).for_each(|(weight, own)| *weight *= own);
        if let Some(frequencies) = self.frequencies {
            weights
                .iter_mut()
                .zip(&block.people)
                .for_each(|(weight, &person)| *weight *= frequencies[person as usize]);
        }
    }

    /// The weight and the values of each row that has all these variables. A moment must use the weights, and must not
    /// change if all are doubled. In a smoothed tree, an indicator is a probability, so it may only enter linearly.
    ///
    /// # Errors
    /// If a name is unknown.
    pub fn rows<const N: usize>(
        &self,
        names: [&str; N],
    ) -> Result<impl Iterator<Item = (f64, [f64; N])> + use<'a, N>, Error> {
        let (records, columns) =
            (*self, names.iter().map(|name| self.position(name)).collect::<Result<Vec<_>, _>>()?);
        Ok(self.table.blocks.iter().flat_map(move |block| {
            let (mut weights, own): (_, [&[f64]; N]) =
                (Vec::new(), std::array::from_fn(|i| block.column(columns[i])));
            records.weigh(block, &columns, None, &mut weights);
            weights
                .into_iter()
                .enumerate()
                .filter(|row| row.1 > 0.0)
                .map(move |(row, weight)| (weight, own.map(|column| column[row])))
        }))
    }

    /// The weighted means and covariances of some columns, unless no row has them all.
    pub(super) fn covariances(
        &self,
        columns: &[usize],
        given: Option<usize>,
    ) -> Option<(Vec<f64>, Array2<f64>)> {
        let (count, mut total, mut origin) = (columns.len(), 0.0, None);
        let (mut sums, mut products) = (vec![0.0; count], Array2::<f64>::zeros((count, count)));
        let (mut weights, mut scaled, mut centred) = (Vec::new(), Vec::new(), Vec::new());
        for block in &self.table.blocks {
            self.weigh(block, columns, given, &mut weights);
            let Some(first) = weights.iter().position(|&weight| weight > 0.0) else { continue };
            // Measured from some row's own values, so that a large mean costs no digits.
            let origin: &Vec<f64> = origin
                .get_or_insert_with(|| columns.iter().map(|&column| block.column(column)[first]).collect());
            total += sum(&weights);
            centred.clear();
            for (j, (&column, origin)) in columns.iter().zip(origin).enumerate() {
                centred.extend(
                    block
                        .column(column)
                        .iter()
                        .map(|value| if value.is_nan() { 0.0 } else { value - origin }),
                );
                scaled.clear();
                scaled.extend(
                    centred[j * weights.len()..].iter().zip(&weights).map(|(value, weight)| value * weight),
                );
                sums[j] += sum(&scaled);
                centred
                    .chunks_exact(weights.len())
                    .enumerate()
                    .for_each(|(k, other)| products[[j, k]] += dot(&scaled, other));
            }
        }
        let covariances = Array2::from_shape_fn((count, count), |(j, k)| {
            (products[[j.max(k), j.min(k)]] - sums[j] * sums[k] / total) / total
        });
        Some((origin?.iter().zip(sums).map(|(origin, sum)| origin + sum / total).collect(), covariances))
    }
}
