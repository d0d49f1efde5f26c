//! Many affine forms in the atoms, stored by column.

use ddc_math::AlignedVec;
use ddc_math::slice::{add_scaled, dot};

use super::Term;

/// Consecutive outputs in which one atom has a weight.
#[derive(Clone, Debug, PartialEq)]
struct Run {
    atom: u32,
    first_output: u32,
    len: u32,
}

/// output = offset + matrix·atoms.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct LinearMap {
    offset: AlignedVec,
    runs: Vec<Run>,
    /// The weights of one run after another.
    weights: Vec<f64>,
}

impl LinearMap {
    /// `entries` are pairs of an output and one of its terms, in any order.
    pub(crate) fn new(offset: AlignedVec, mut entries: Vec<(u32, Term)>) -> Self {
        // They come in long sorted stretches, which a merge sort uses.
        entries.sort_by_key(|(output, term)| u64::from(term.atom) << 32 | u64::from(*output));
        let runs = entries.chunk_by(|a, b| a.1.atom == b.1.atom && a.0 + 1 == b.0);
        Self {
            offset,
            runs: runs
                .map(|run| Run { atom: run[0].1.atom, first_output: run[0].0, len: run.len() as u32 })
                .collect(),
            weights: entries.iter().map(|(_, term)| term.weight).collect(),
        }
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
