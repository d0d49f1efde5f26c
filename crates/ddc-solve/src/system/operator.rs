//! The system of a model with exogenous parts, by BiCGSTAB on products with P = p·R·K.
//!
//! What converges slowly is the same throughout a block, since K leaves that as it is. So the preconditioner solves the system of the
//! [`Skeleton`] exactly, for the blocks' means, with choice probabilities that are means too:
//!
//! ```text
//! M⁻¹·y = y + lift((I − β·P̄)⁻¹·ȳ − ȳ)
//! ```
//!
//! The iterations then depend on how fast the exogenous parts mix, and hardly on the discount or on the rest of the state.

use std::ops::Range;
use std::sync::Arc;

use ddc_core::Problem;
use ddc_core::engine::{Skeleton, Stretch};
use ddc_math::AlignedVec;
use ddc_math::slice::{add_scaled, dot, max_abs, sum};
use ddc_math::sparse::Bicgstab;

use super::listed::ListedSystem;
use super::{Direction, EXACT};
use crate::bellman::Expectation;
use crate::{Error, Work};

/// The weights of a part's levels are its distribution after so many periods, from an even start.
const MIXING_PERIODS: usize = 30;
/// The part of each weight that stays even, so that none is zero.
const EVEN_SHARE: f64 = 0.01;

/// Consecutive options of one choice in one tile.
#[derive(Debug)]
struct Strip {
    options: Range<usize>,
    first_state: usize,
    /// That of the first option, if the rows are consecutive.
    first_row: Option<usize>,
}

/// The options that have a row.
#[derive(Debug)]
struct Strips(Vec<Strip>);

impl Strips {
    fn of(problem: &Problem) -> Self {
        let (layout, mut strips) = (problem.layout(), Vec::new());
        for stretch in problem.transitions().stretches() {
            let (options, first_row) = match stretch {
                Stretch::Shared(_, 0) => continue,
                Stretch::Consecutive(options, row) => (options, Some(*row)),
                Stretch::Shared(options, _) | Stretch::Scattered(options) => (options, None),
            };
            let mut start = options.start;
            while start < options.end {
                let end = options.end.min((start + 1).next_multiple_of(layout.width()));
                let first_row = first_row.map(|row| row + start - options.start);
                strips.push(Strip {
                    options: start..end,
                    first_state: layout.state_and_choice(start).0,
                    first_row,
                });
                start = end;
            }
        }
        Self(strips)
    }
}

/// I − β·P.
#[derive(Debug)]
struct Matrix {
    problem: Problem,
    strips: Arc<Strips>,
    transitions: Vec<f64>,
    discount: f64,
    rows: Vec<f64>,
}

impl Matrix {
    fn apply(&mut self, probabilities: &[f64], direction: Direction, x: &[f64], image: &mut [f64]) {
        let expectation =
            Expectation { transitions: self.problem.transitions(), probabilities: &self.transitions };
        let (row_of, discount, rows) =
            (expectation.transitions.row_of_option(), self.discount, &mut self.rows[..]);
        image.copy_from_slice(x);
        if direction == Direction::Forward {
            expectation.by_row(x, rows);
            for Strip { options, first_state, first_row } in &self.strips.0 {
                let pairs = image[*first_state..].iter_mut().zip(&probabilities[options.clone()]);
                if let Some(first) = *first_row {
                    for ((image, probability), mean) in pairs.zip(&rows[first..]) {
                        *image -= discount * probability * mean;
                    }
                } else {
                    for ((image, probability), &row) in pairs.zip(&row_of[options.clone()]) {
                        *image -= discount * probability * rows[row as usize];
                    }
                }
            }
            return;
        }
        rows.fill(0.0);
        for Strip { options, first_state, first_row } in &self.strips.0 {
            let pairs = x[*first_state..].iter().zip(&probabilities[options.clone()]);
            if let Some(first) = *first_row {
                for ((weight, probability), flow) in pairs.zip(&mut rows[first..]) {
                    *flow += weight * probability;
                }
            } else {
                for ((weight, probability), &row) in pairs.zip(&row_of[options.clone()]) {
                    rows[row as usize] += weight * probability;
                }
            }
        }
        expectation.add_inflow(rows, -discount, image);
    }
}

/// The preconditioner.
#[derive(Debug)]
struct Coarse {
    skeleton: Arc<Skeleton>,
    system: ListedSystem,
    /// By state of a block. They sum to one.
    weights: Vec<f64>,
    /// By option of the skeleton, followed by a 1.
    probabilities: AlignedVec,
    /// By block.
    means: Vec<f64>,
    solved: Vec<f64>,
}

impl Coarse {
    /// Writes M⁻¹·y, or the transpose.
    fn correct(&mut self, direction: Direction, y: &[f64], corrected: &mut [f64]) -> Result<(), Error> {
        let (len, is_forward) = (self.weights.len(), direction == Direction::Forward);
        for (mean, block) in self.means.iter_mut().zip(y.chunks_exact(len)) {
            *mean = if is_forward { dot(block, &self.weights) } else { sum(block) };
        }
        self.solved[..self.means.len()].copy_from_slice(&self.means);
        self.system.solve_within(&self.probabilities, &mut self.solved, direction, EXACT)?;
        let blocks = corrected.chunks_exact_mut(len).zip(y.chunks_exact(len));
        for ((corrected, y), (solved, mean)) in blocks.zip(self.solved.iter().zip(&self.means)) {
            if is_forward {
                for (corrected, y) in corrected.iter_mut().zip(y) {
                    *corrected = y + (solved - mean);
                }
            } else {
                corrected.copy_from_slice(y);
                add_scaled(corrected, solved - mean, &self.weights);
            }
        }
        let padding = len * self.means.len()..;
        corrected[padding.clone()].copy_from_slice(&y[padding]);
        Ok(())
    }
}

#[derive(Debug)]
pub(super) struct OperatorSystem {
    matrix: Matrix,
    coarse: Coarse,
    iteration: Bicgstab,
    unknowns: AlignedVec,
    corrected: AlignedVec,
    pub(super) work: Work,
}

impl OperatorSystem {
    pub(super) fn new(problem: &Problem) -> Result<Self, Error> {
        let skeleton = Skeleton::of(problem);
        let layout = *skeleton.problem.layout();
        let coarse = Coarse {
            system: ListedSystem::new(&skeleton.problem, None)?,
            skeleton,
            weights: Vec::new(),
            probabilities: AlignedVec::zeros(layout.option_len() + 1),
            means: vec![0.0; layout.states()],
            solved: vec![0.0; layout.state_len()],
        };
        let matrix = Matrix {
            problem: problem.clone(),
            strips: problem.analysis(|| Strips::of(problem)),
            transitions: Vec::new(),
            discount: 0.0,
            rows: vec![0.0; problem.transitions().row_count()],
        };
        let [unknowns, corrected] = [(); 2].map(|()| AlignedVec::zeros(problem.layout().state_len()));
        Ok(Self {
            matrix,
            coarse,
            iteration: Bicgstab::default(),
            unknowns,
            corrected,
            work: Work::default(),
        })
    }

    pub(super) fn set_dynamics(&mut self, transitions: &[f64], discount: f64) {
        let Self { matrix, coarse, .. } = self;
        matrix.transitions.clear();
        matrix.transitions.extend_from_slice(transitions);
        matrix.discount = discount;
        coarse.weights = vec![1.0];
        for axis in matrix.problem.transitions().axes() {
            let (even, factor) = (
                1.0 / axis.levels() as f64,
                ddc_math::linalg::Factor { stride: 1, ..axis.factor(transitions) },
            );
            let (mut shares, mut later) = (vec![even; axis.levels()], vec![0.0; axis.levels()]);
            for _ in 0..MIXING_PERIODS {
                factor.apply(true, &shares, &mut later);
                std::mem::swap(&mut shares, &mut later);
            }
            let with_levels =
                |weight: f64| shares.iter().map(move |share| weight * (share + EVEN_SHARE * (even - share)));
            coarse.weights = coarse.weights.iter().copied().flat_map(with_levels).collect();
        }
        let means = coarse.skeleton.mean_probabilities(&matrix.problem, transitions, &coarse.weights);
        coarse.system.set_dynamics(&means, discount);
    }

    pub(super) fn factor(&mut self, probabilities: &[f64]) -> Result<(), Error> {
        let Coarse { skeleton, system, weights, probabilities: means, .. } = &mut self.coarse;
        let (fine, coarse) = (self.matrix.problem.layout(), skeleton.problem.layout());
        means.fill(0.0);
        means[coarse.option_len()] = 1.0;
        let mut state = 0;
        while state < fine.states() {
            // As far as both the block and the tile reach.
            let (block, place) = (state / weights.len(), state % weights.len());
            let weights = &weights[place..weights.len().min(place + fine.width() - state % fine.width())];
            for choice in 0..fine.choices() {
                means[coarse.option(block, choice)] +=
                    dot(weights, &probabilities[fine.option(state, choice)..]);
            }
            state += weights.len();
        }
        system.factor(means)
    }

    /// It leaves `x` as it was if it fails.
    pub(super) fn solve_within(
        &mut self,
        probabilities: &[f64],
        x: &mut [f64],
        direction: Direction,
        tolerance: f64,
    ) -> Result<(), Error> {
        let Self { matrix, coarse, iteration, unknowns, corrected, work } = self;
        // The solution can be far larger than the right side, and a product with it then loses digits.
        coarse.correct(direction, x, corrected)?;
        let rounding = 16.0 * f64::EPSILON * max_abs(corrected) / max_abs(x);
        let mut failure = None;
        let apply = |y: &[f64], image: &mut [f64]| {
            failure = failure.take().or(coarse.correct(direction, y, corrected).err());
            matrix.apply(probabilities, direction, corrected, image);
        };
        let iterations = iteration.solve(apply, x, unknowns, tolerance.max(rounding).min(0.1));
        work.krylov_iterations += failure.map_or(iterations.map_err(Error::Krylov), Err)? as u64;
        work.linear_solves += 1;
        work.factorisations += coarse.system.take_work().factorisations;
        coarse.correct(direction, unknowns, x)
    }

    /// The same system as a list, if that is not too long.
    pub(super) fn listed(&self) -> Option<ListedSystem> {
        let mut system = ListedSystem::new(&self.matrix.problem, None).ok()?;
        system.set_dynamics(&self.matrix.transitions, self.matrix.discount);
        Some(system)
    }
}
