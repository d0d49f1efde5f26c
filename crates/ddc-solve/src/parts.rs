//! The moves of the exogenous parts: K = M₁ ⊗ M₂ ⊗ …, within each block of states, applied one axis at a time.

use std::cell::RefCell;

use ddc_core::engine::{Axis, Primitives, Transitions};
use ddc_math::AlignedVec;
use ddc_math::linalg::Factor;
use ddc_math::slice::{add_scaled, max_abs};
use rayon::prelude::*;

/// Blocks are taken through all axes in pieces of about so many states, which stay in cache.
const PIECE: usize = 1 << 13;
/// With fewer states than this, threads cost more than they save.
const PARALLEL_STATES: usize = 1 << 16;

/// Lends a buffer that holds any numbers. Buffers are kept for the next call, since a fresh one costs as much as a product.
pub(crate) fn with_scratch<T>(len: usize, work: impl FnOnce(&mut [f64]) -> T) -> T {
    thread_local!(static SPARE: RefCell<Vec<AlignedVec>> = const { RefCell::new(Vec::new()) });
    let mut buffer = SPARE.with_borrow_mut(Vec::pop).unwrap_or_default();
    buffer.set_len(len);
    let result = work(&mut buffer);
    SPARE.with_borrow_mut(|spare| spare.push(buffer));
    result
}

/// K at given probabilities. Vectors are by state. Any padding after the last whole block is left at zero.
#[derive(Clone, Copy)]
pub(crate) struct Parts<'a> {
    transitions: &'a Transitions,
    probabilities: &'a [f64],
    /// The numbers that a vector has for each state.
    width: usize,
}

impl<'a> Parts<'a> {
    pub(crate) fn new(transitions: &'a Transitions, probabilities: &'a [f64]) -> Self {
        Self { transitions, probabilities, width: 1 }
    }

    /// K for vectors that have a row of `width` numbers for each state.
    pub(crate) fn on_rows(primitives: &'a Primitives, width: usize) -> Self {
        Self { width, ..Self::new(primitives.problem().transitions(), primitives.probabilities()) }
    }

    fn factor<'b>(&self, axis: &Axis, probabilities: &'b [f64]) -> Factor<'b> {
        Factor { stride: axis.stride() * self.width, ..axis.factor(probabilities) }
    }

    fn factors(&self) -> Vec<Factor<'a>> {
        self.transitions.axes().iter().map(|axis| self.factor(axis, self.probabilities)).collect()
    }

    fn block_len(&self) -> usize {
        self.transitions.block_len() * self.width
    }

    /// Writes the product with these factors, or with their transposes.
    fn apply(&self, factors: &[Factor<'_>], transposed: bool, from: &[f64], to: &mut [f64]) {
        let block_len = self.block_len();
        let (to, padding) = to.split_at_mut(from.len() / block_len * block_len);
        padding.fill(0.0);
        let of_piece = |(to, from): (&mut [f64], &[f64])| {
            let from = &from[..to.len()];
            let Some((first, rest)) = factors.split_first() else { return to.copy_from_slice(from) };
            with_scratch(if rest.is_empty() { 0 } else { to.len() }, |spare| {
                // The last factor must write to `to`.
                let (mut written, mut other) = if rest.len() % 2 == 0 { (to, spare) } else { (spare, to) };
                first.apply(transposed, from, written);
                for factor in rest {
                    factor.apply(transposed, written, other);
                    std::mem::swap(&mut written, &mut other);
                }
            });
        };
        let len = (PIECE / block_len).max(1) * block_len;
        if to.len() < PARALLEL_STATES {
            to.chunks_mut(len).zip(from.chunks(len)).for_each(of_piece);
        } else {
            to.par_chunks_mut(len).zip(from.par_chunks(len)).for_each(of_piece);
        }
    }

    /// Writes K·values.
    pub(crate) fn write_means(&self, values: &[f64], means: &mut [f64]) {
        self.apply(&self.factors(), false, values, means);
    }

    /// Lends K·values: from each state, the mean once the parts have moved.
    #[inline]
    pub(crate) fn with_means(&self, values: &[f64], read: impl FnOnce(&[f64])) {
        if !self.transitions.is_product() {
            return read(values);
        }
        with_scratch(values.len(), |means| {
            self.write_means(values, means);
            read(means);
        });
    }

    /// Lends Kᵀ·weights: where the weights are once the parts have moved.
    pub(crate) fn with_flows(&self, weights: &[f64], read: impl FnOnce(&[f64])) {
        with_scratch(weights.len(), |flows| {
            self.apply(&self.factors(), true, weights, flows);
            read(flows);
        });
    }

    /// dK·values, for a change in the probabilities; none if that leaves K as it is.
    pub(crate) fn change(&self, change: &[f64], values: &[f64]) -> Option<Vec<f64>> {
        let mut total = None;
        for (position, axis) in self.transitions.axes().iter().enumerate() {
            let mut factors = self.factors();
            factors[position] = self.factor(axis, change);
            if max_abs(factors[position].matrix) != 0.0 {
                with_scratch(values.len(), |term| {
                    self.apply(&factors, false, values, term);
                    add_scaled(total.get_or_insert_with(|| vec![0.0; values.len()]), 1.0, term);
                });
            }
        }
        total
    }

    /// Adds the derivatives of weights·K·values in the axes' entries, to those in all entries.
    pub(crate) fn add_slopes(&self, weights: &[f64], values: &[f64], slopes: &mut [f64]) {
        let len = values.len() / self.block_len() * self.block_len();
        for (position, axis) in self.transitions.axes().iter().enumerate() {
            let mut others = self.factors();
            let factor = others.remove(position);
            with_scratch(len, |means| {
                self.apply(&others, false, &values[..len], means);
                factor.add_slopes(&weights[..len], means, &mut slopes[axis.entries()]);
            });
        }
    }
}
