//! Real or simulated data, as moments see them.

use std::sync::Arc;

use ddc_math::dispatch;
use ddc_math::simd::Vector;
use ddc_math::slice::{add_scaled, dot, sum};
use ndarray::Array2;

use crate::error::Error;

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
    #[inline(always)]
    fn weigh(&self, block: &RecordBlock, columns: &[usize], given: Option<usize>, weights: &mut Vec<f64>) {
        let len = block.weights.len();
        weights.clear();
        weights.resize(len, 1.0);
        let weights = &mut weights[..len];
        for condition in self.conditions(columns).chain(given) {
            for (weight, &indicator) in weights.iter_mut().zip(block.column(condition)) {
                *weight = if indicator >= *weight {
                    *weight
                } else if indicator > 0.0 {
                    indicator
                } else {
                    0.0
                };
            }
        }
        for &column in columns {
            for (weight, value) in weights.iter_mut().zip(block.column(column)) {
                *weight = if value.is_nan() { 0.0 } else { *weight };
            }
        }
        for (weight, row_weight) in weights.iter_mut().zip(&block.weights) {
            *weight *= row_weight;
        }
        if let Some(frequencies) = self.frequencies {
            for (weight, &person) in weights.iter_mut().zip(&block.people) {
                *weight *= frequencies[person as usize];
            }
        }
    }

    /// The weight and the values of each row that has all these variables. A moment must use the weights, and must not
    /// change if all are doubled. Where choices are smoothed, an indicator is a probability, so it may only enter linearly.
    ///
    /// # Errors
    /// If a name is unknown, or a smoothed `in_STATE` comes with a variable that exists only in some state.
    pub fn rows<const N: usize>(
        &self,
        names: [&str; N],
    ) -> Result<impl Iterator<Item = (f64, [f64; N])> + use<'a, N>, Error> {
        let (records, columns) =
            (*self, names.iter().map(|name| self.position(name)).collect::<Result<Vec<_>, _>>()?);
        let is_marginal = |&column: &usize| {
            self.table.variables[column].is_smoothed && self.table.variables[column].exists_if.is_none()
        };
        if columns.iter().any(is_marginal) && self.conditions(&columns).next().is_some() {
            return Err(Error::cannot(format!(
                "of {names:?}, one is the smoothed chance of reaching a state, and another exists only in some; use the exits"
            )));
        }
        Ok(self.table.blocks.iter().flat_map(move |block| {
            let (mut weights, values): (_, [&[f64]; N]) =
                (Vec::new(), std::array::from_fn(|i| block.column(columns[i])));
            records.weigh(block, &columns, None, &mut weights);
            weights
                .into_iter()
                .enumerate()
                .filter(|row| row.1 > 0.0)
                .map(move |(row, weight)| (weight, values.map(|column| column[row])))
        }))
    }

    /// One pass serves all sums, so each block is read from memory once.
    pub(super) fn add_to(&self, all: &mut [Sums]) {
        let mut scratch = Default::default();
        for block in &self.table.blocks {
            for sums in all.iter_mut().filter(|sums| !sums.columns.is_empty()) {
                dispatch!(add_block(self, block, sums, &mut scratch));
            }
        }
    }
}

/// Weighted sums of some columns and of their products. They are measured from one row's own values, so that a large mean costs no digits.
#[derive(Clone, Debug)]
pub(super) struct Sums {
    columns: Vec<usize>,
    given: Option<usize>,
    origin: Vec<f64>,
    total: f64,
    sums: Vec<f64>,
    products: Array2<f64>,
}

impl Sums {
    pub(super) fn new(columns: Vec<usize>, given: Option<usize>) -> Self {
        let count = columns.len();
        Self {
            columns,
            given,
            origin: Vec::new(),
            total: 0.0,
            sums: vec![0.0; count],
            products: Array2::zeros((count, count)),
        }
    }

    /// How many numbers one person adds: the total, the sums, and the lower triangle of the products.
    fn len(&self) -> usize {
        (self.columns.len() + 1) * (self.columns.len() + 2) / 2
    }

    /// Adds each row of a block to its person's numbers, which start at `first` in their row of `by_person`.
    fn add_by_person(
        &mut self,
        block: &RecordBlock,
        weights: &[f64],
        by_person: &mut Array2<f64>,
        first: usize,
    ) {
        let mut centred = vec![1.0; self.columns.len() + 1];
        for (row, &weight) in weights.iter().enumerate().filter(|(_, weight)| **weight > 0.0) {
            if self.origin.is_empty() {
                self.origin = self.columns.iter().map(|&column| block.column(column)[row]).collect();
            }
            for ((centred, &column), origin) in centred[1..].iter_mut().zip(&self.columns).zip(&self.origin) {
                *centred = block.column(column)[row] - origin;
            }
            let (person, mut place) = (block.people[row] as usize, first);
            for (j, later) in centred.iter().enumerate() {
                for earlier in &centred[..=j] {
                    by_person[[person, place]] += weight * later * earlier;
                    place += 1;
                }
            }
        }
    }

    /// With totals of those numbers.
    fn with_totals(&self, totals: &[f64]) -> Self {
        let mut sums = Self { total: totals[0], ..self.clone() };
        for j in 0..self.columns.len() {
            let row = &totals[(j + 1) * (j + 2) / 2..];
            sums.sums[j] = row[0];
            for k in 0..=j {
                sums.products[[j, k]] = row[k + 1];
            }
        }
        sums
    }

    /// The means and the covariances, unless no row had all the columns.
    pub(super) fn covariances(self) -> Option<(Vec<f64>, Array2<f64>)> {
        let Self { origin, total, sums, products, .. } = self;
        let covariances = Array2::from_shape_fn(products.dim(), |(j, k)| {
            (products[[j.max(k), j.min(k)]] - sums[j] * sums[k] / total) / total
        });
        (total > 0.0).then(|| {
            (origin.iter().zip(&sums).map(|(origin, sum)| origin + sum / total).collect(), covariances)
        })
    }
}

/// Each person's part in some [`Sums`], so that a bootstrap sample need not read the rows.
pub(super) struct SumsByPerson {
    empty: Vec<Sums>,
    by_person: Array2<f64>,
}

impl SumsByPerson {
    /// There are none if they would take more memory than the rows.
    pub(super) fn new(table: &RecordTable, mut empty: Vec<Sums>, people: usize) -> Option<Self> {
        let width: usize = empty.iter().map(Sums::len).sum();
        if people * width > table.blocks.iter().map(|block| block.values.len()).sum() {
            return None;
        }
        let (mut by_person, mut weights) = (Array2::zeros((people, width)), Vec::new());
        for block in &table.blocks {
            let mut first = 0;
            for sums in &mut empty {
                Records { table, frequencies: None }.weigh(block, &sums.columns, sums.given, &mut weights);
                sums.add_by_person(block, &weights, &mut by_person, first);
                first += sums.len();
            }
        }
        Some(Self { empty, by_person })
    }

    /// Those of a sample that holds each person so often.
    pub(super) fn in_sample(&self, frequencies: &[f64]) -> Vec<Sums> {
        let mut totals = vec![0.0; self.by_person.ncols()];
        for (person, &frequency) in
            self.by_person.outer_iter().zip(frequencies).filter(|(_, frequency)| **frequency > 0.0)
        {
            add_scaled(&mut totals, frequency, person.as_slice().unwrap_or_default());
        }
        let (mut all, mut first) = (Vec::new(), 0);
        for sums in &self.empty {
            all.push(sums.with_totals(&totals[first..]));
            first += sums.len();
        }
        all
    }
}

/// The compiler vectorises these loops itself, for whichever instruction set is enabled.
#[inline(always)]
fn add_block<V: Vector>(
    _: V,
    records: &Records<'_>,
    block: &RecordBlock,
    moment: &mut Sums,
    [weights, scaled, centred]: &mut [Vec<f64>; 3],
) {
    records.weigh(block, &moment.columns, moment.given, weights);
    let (Some(first), len) = (weights.iter().position(|&weight| weight > 0.0), weights.len()) else { return };
    if moment.origin.is_empty() {
        moment.origin = moment.columns.iter().map(|&column| block.column(column)[first]).collect();
    }
    moment.total += sum(weights);
    scaled.resize(len, 0.0);
    centred.resize(centred.len().max(moment.columns.len() * len), 0.0);
    for (j, (&column, origin)) in moment.columns.iter().zip(&moment.origin).enumerate() {
        let (values, centred_here, scaled, weights) = (
            &block.column(column)[..len],
            &mut centred[j * len..][..len],
            &mut scaled[..len],
            &weights[..len],
        );
        for row in 0..len {
            centred_here[row] = if weights[row] > 0.0 { values[row] - origin } else { 0.0 };
            scaled[row] = centred_here[row] * weights[row];
        }
        moment.sums[j] += sum(scaled);
        for k in 0..=j {
            moment.products[[j, k]] += dot(scaled, &centred[k * len..][..len]);
        }
    }
}
