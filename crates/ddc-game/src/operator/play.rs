//! The strategies of all players, and means over the rivals' choices.

use std::sync::Arc;

use ddc_core::{ChoiceBatch, Shocks};
use ddc_math::dispatch;
use ddc_math::simd::Vector;
use ddc_math::slice::max_abs;
use rayon::prelude::*;

use super::Primitives;
use crate::Error;
use crate::structure::{Rivals, Structure, ViewEntry};

/// A choice with at most this probability has no effect on any player.
const NEVER: f64 = 1e-100;

/// The views of one piece of parallel work. A game with fewer stays on one thread.
pub(super) const PIECE: usize = 4096;

/// What the shocks make of some values by option.
pub(crate) fn choices_at(
    structure: &Structure,
    shocks: &dyn Shocks,
    values: &[f64],
) -> Result<ChoiceBatch, Error> {
    let marked = values.iter().zip(&structure.is_available);
    let marked: Vec<f64> =
        marked.map(|(&value, &is_available)| if is_available { value } else { f64::NEG_INFINITY }).collect();
    Ok(ChoiceBatch::new(shocks, structure.choices, &marked)?)
}

/// Calls `work` with the first view of each piece, and that piece's part of an array by option.
pub(super) fn in_pieces(choices: usize, by_option: &mut [f64], work: impl Fn(usize, &mut [f64]) + Sync) {
    if by_option.len() <= PIECE * choices {
        return work(0, by_option);
    }
    by_option.par_chunks_mut(PIECE * choices).enumerate().for_each(|(piece, part)| work(piece * PIECE, part));
}

/// A product of vectors that is short enough to be inlined.
#[inline(always)]
pub(super) fn short_dot(x: &[f64], y: &[f64]) -> f64 {
    let ((x_chunks, x_rest), (y_chunks, y_rest)) = (x.as_chunks::<4>(), y.as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (x, y) in x_chunks.iter().zip(y_chunks) {
        for lane in 0..4 {
            sums[lane] += x[lane] * y[lane];
        }
    }
    let rest: f64 = x_rest.iter().zip(y_rest).map(|(x, y)| x * y).sum();
    (sums[0] + sums[2]) + (sums[1] + sums[3]) + rest
}

/// The probabilities of a view's profiles: each outer weight times each inner one.
#[derive(Clone, Copy)]
pub(crate) struct Weights<'a> {
    inner: &'a [f64],
    outer: &'a [f64],
}

impl Weights<'_> {
    /// The mean of a number for each profile.
    #[inline(always)]
    pub(crate) fn mean(self, by_profile: &[f64]) -> f64 {
        if let [_] = self.outer {
            return short_dot(self.inner, &by_profile[..self.inner.len()]);
        }
        let mut mean = 0.0;
        for (k, weight) in self.outer.iter().enumerate() {
            mean += weight * short_dot(self.inner, &by_profile[k * self.inner.len()..][..self.inner.len()]);
        }
        mean
    }

    /// Adds a mass, spread over the profiles.
    #[inline]
    pub(super) fn spread(self, mass: f64, by_profile: &mut [f64]) {
        for (outer, part) in self.outer.iter().zip(by_profile.chunks_exact_mut(self.inner.len())) {
            for (entry, inner) in part.iter_mut().zip(self.inner) {
                *entry += mass * outer * inner;
            }
        }
    }
}

/// The strategies that some choice values imply.
#[derive(Debug)]
pub(crate) struct Play {
    pub(crate) structure: Arc<Structure>,
    /// By option.
    pub(crate) values: Vec<f64>,
    pub(crate) choices: ChoiceBatch,
    weights: Vec<f64>,
}

impl Play {
    pub(crate) fn new(
        structure: &Arc<Structure>,
        shocks: &dyn Shocks,
        values: Vec<f64>,
    ) -> Result<Arc<Self>, Error> {
        let choices = choices_at(structure, shocks, &values)?;
        let mut play = Self { structure: structure.clone(), values, choices, weights: Vec::new() };
        let mut weights = vec![0.0; structure.weight_count];
        for view in &structure.views {
            let (inner, outer) = weights[view.weights..].split_at_mut(view.inner);
            play.write_products(&structure.rivals[view.first_inner..view.rivals.end], inner);
            play.write_products(&structure.rivals[view.rivals.start..view.first_inner], outer);
        }
        play.weights = weights;
        Ok(Arc::new(play))
    }

    /// Writes the probabilities of the profiles of some rivals.
    #[inline]
    fn write_products(&self, rivals: &[Rivals], products: &mut [f64]) {
        let mut len = 1;
        products[0] = 1.0;
        for rivals in rivals.iter().rev() {
            let (splits, probabilities) =
                (&self.structure.splits[rivals.splits as usize], self.probabilities_in(rivals.view as usize));
            // The first split comes last, since it overwrites what the others read.
            for split in (0..splits.len()).rev() {
                let probability = splits.probability(split, probabilities);
                for later in 0..len {
                    products[split * len + later] = probability * products[later];
                }
            }
            len *= splits.len();
        }
    }

    pub(crate) fn probabilities(&self) -> &[f64] {
        self.choices.probabilities()
    }

    #[inline]
    pub(crate) fn probabilities_in(&self, view: usize) -> &[f64] {
        &self.probabilities()[self.structure.options_of(view)]
    }

    #[inline(always)]
    pub(crate) fn weights_in(&self, view: &ViewEntry) -> Weights<'_> {
        let (inner, outer) = self.weights[view.weights..][..view.inner + view.outer].split_at(view.inner);
        Weights { inner, outer }
    }

    /// The size of the values, by which errors in them are measured. A choice that a huge cost forbids does not count.
    pub(crate) fn size(&self) -> f64 {
        let mut size = max_abs(self.choices.emax()).max(f64::MIN_POSITIVE);
        for (value, &probability) in self.values.iter().zip(self.probabilities()) {
            size = size.max(if probability > NEVER { value.abs() } else { 0.0 });
        }
        size
    }

    /// Adds to each option the mean over the rivals' profiles of its view's table, which starts at `start`.
    fn add_means(&self, tables: &[f64], start: impl Fn(&ViewEntry) -> usize + Sync, by_option: &mut [f64]) {
        #[inline(always)]
        fn kernel<V: Vector>(
            _: V,
            play: &Play,
            first: usize,
            tables: &[f64],
            start: &impl Fn(&ViewEntry) -> usize,
            part: &mut [f64],
        ) {
            for_choices!(play.structure.choices, |choices| {
                for (view, options) in
                    play.structure.views[first..].iter().zip(part.chunks_exact_mut(choices))
                {
                    let (weights, table) = (play.weights_in(view), &tables[start(view)..]);
                    for choice in 0..choices {
                        options[choice] += weights.mean(&table[choice * view.profiles..]);
                    }
                }
            });
        }
        in_pieces(self.structure.choices, by_option, |first, part| {
            dispatch!(kernel(self, first, tables, &start, part))
        });
    }

    /// Adds β·F·`by_view`.
    pub(crate) fn add_continuation(&self, primitives: &Primitives, by_view: &[f64], by_option: &mut [f64]) {
        self.add_means(&primitives.continuation(by_view), |view| view.moves, by_option);
    }

    /// Fᵀ·`by_option`: the masses that arrive in each view.
    pub(crate) fn arrivals(&self, primitives: &Primitives, by_option: &[f64]) -> Vec<f64> {
        let mut by_entry = vec![0.0; self.structure.moves.len()];
        for (view, masses) in self.structure.views.iter().zip(by_option.chunks_exact(self.structure.choices))
        {
            for (choice, &mass) in masses.iter().enumerate().filter(|&(_, &mass)| mass != 0.0) {
                self.weights_in(view).spread(mass, &mut by_entry[view.moves + choice * view.profiles..]);
            }
        }
        primitives.arrivals(&by_entry)
    }

    /// P·`by_option`: each view's mean over its own choices.
    pub(crate) fn over_choices(&self, by_option: &[f64]) -> Vec<f64> {
        for_choices!(self.structure.choices, |choices| {
            let pairs = self.probabilities().chunks_exact(choices).zip(by_option.chunks_exact(choices));
            pairs
                .map(|(probabilities, numbers)| {
                    (0..choices).map(|choice| probabilities[choice] * numbers[choice]).sum()
                })
                .collect()
        })
    }

    /// Pᵀ·`by_view`.
    pub(crate) fn among_choices(&self, by_view: &[f64]) -> Vec<f64> {
        let mut by_option = self.probabilities().to_vec();
        for (options, mass) in by_option.chunks_exact_mut(self.structure.choices).zip(by_view) {
            for option in options {
                *option *= mass;
            }
        }
        by_option
    }

    /// Φ − v.
    pub(crate) fn residual(&self, primitives: &Primitives) -> Vec<f64> {
        let mut residual: Vec<f64> = self.values.iter().map(|value| -value).collect();
        self.add_means(&primitives.numbers.payoffs, |view| view.payoffs, &mut residual);
        self.add_continuation(primitives, self.choices.emax(), &mut residual);
        // The rounding of a huge cost would drown all else.
        for ((residual, value), &probability) in
            residual.iter_mut().zip(&self.values).zip(self.probabilities())
        {
            if probability <= NEVER && residual.abs() <= 1e-13 * value.abs() {
                *residual = 0.0;
            }
        }
        residual
    }

    /// The derivative of Φ along a direction of the parameters, if next period's views have these values.
    pub(crate) fn slope(
        &self,
        primitives: &Primitives,
        direction: &[f64],
        next_values: &[f64],
    ) -> Result<Vec<f64>, Error> {
        let (slopes, mut by_option) = (primitives.slopes(direction)?, vec![0.0; self.values.len()]);
        self.add_means(&slopes.payoffs, |view| view.payoffs, &mut by_option);
        if let Some(tables) = primitives.continuation_slope(&slopes, next_values) {
            self.add_means(&tables, |view| view.moves, &mut by_option);
        }
        Ok(by_option)
    }
}
