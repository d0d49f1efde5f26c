//! Many affine forms in the atoms, stored by column.

use ddc_math::AlignedVec;
use ddc_math::slice::{add_scaled, dot};

use super::FormulaList;

/// Consecutive outputs in which one atom has a weight.
#[derive(Clone, Debug, Default, PartialEq)]
struct Run {
    atom: u32,
    first_output: u32,
    len: u32,
}

/// output = offset + matrix·atoms.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct LinearMap {
    offset: AlignedVec,
    runs: Vec<Run>,
    /// The weights of one run after another.
    weights: Vec<f64>,
}

/// Where the next run and the next weight of one atom go.
#[derive(Clone, Copy, Default)]
struct Column {
    run: u32,
    weight: u32,
    /// One more than the output that would continue its last run; 0 before the first.
    continued_by: u32,
}

impl Column {
    /// Notes a weight in this output, and returns whether it starts a run.
    #[inline]
    fn take(&mut self, output: u32) -> bool {
        let starts_run = std::mem::replace(&mut self.continued_by, output + 2) != output + 1;
        self.run += u32::from(starts_run);
        self.weight += 1;
        starts_run
    }
}

impl LinearMap {
    /// With an output for each formula.
    pub(crate) fn new(list: &FormulaList) -> Self {
        Self::in_order(list, 0..list.len())
    }

    /// With these formulas as its outputs.
    pub(crate) fn in_order(list: &FormulaList, formulas: impl Iterator<Item = usize> + Clone) -> Self {
        let (mut columns, mut outputs) = (Vec::<Column>::new(), 0);
        for formula in formulas.clone() {
            for term in list.terms(formula) {
                columns.resize(columns.len().max(term.atom as usize + 1), Column::default());
                columns[term.atom as usize].take(outputs);
            }
            outputs += 1;
        }
        let mut total = Column::default();
        for column in &mut columns {
            let counts = std::mem::replace(column, total);
            total.run += counts.run;
            total.weight += counts.weight;
        }
        let mut map = Self {
            offset: AlignedVec::zeros(outputs as usize),
            runs: vec![Run::default(); total.run as usize],
            weights: vec![0.0; total.weight as usize],
        };
        for (output, formula) in (0..).zip(formulas) {
            map.offset[output as usize] = list.constant(formula);
            for term in list.terms(formula) {
                let column = &mut columns[term.atom as usize];
                if column.take(output) {
                    map.runs[column.run as usize - 1] = Run { atom: term.atom, first_output: output, len: 0 };
                }
                map.runs[column.run as usize - 1].len += 1;
                map.weights[column.weight as usize - 1] = term.weight;
            }
        }
        map
    }

    /// One whose outputs are these numbers.
    pub(crate) fn constant(offset: AlignedVec) -> Self {
        Self { offset, ..Self::default() }
    }

    #[inline]
    pub(crate) fn offset(&self) -> &[f64] {
        &self.offset
    }

    #[inline]
    pub(crate) fn is_constant(&self) -> bool {
        self.runs.is_empty()
    }

    /// Each run as its atom, its first output and its weights.
    pub(crate) fn runs(&self) -> impl Iterator<Item = (usize, usize, &[f64])> {
        let mut rest = &self.weights[..];
        self.runs.iter().map(move |run| {
            let weights;
            (weights, rest) = rest.split_at(run.len as usize);
            (run.atom as usize, run.first_output as usize, weights)
        })
    }

    pub(crate) fn evaluate(&self, atoms: &[f64], outputs: &mut [f64]) {
        outputs.copy_from_slice(&self.offset);
        self.add_product(atoms, outputs);
    }

    /// Adds matrix·atoms to `outputs`.
    pub(crate) fn add_product(&self, atoms: &[f64], outputs: &mut [f64]) {
        for (atom, first, weights) in self.runs() {
            add_scaled(&mut outputs[first..], atoms[atom], weights);
        }
    }

    /// Adds matrixᵀ·outputs to `atoms`.
    pub(crate) fn add_transposed_product(&self, outputs: &[f64], atoms: &mut [f64]) {
        for (atom, first, weights) in self.runs() {
            atoms[atom] += dot(weights, &outputs[first..]);
        }
    }
}
