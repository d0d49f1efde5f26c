//! The gradient of Σ n·ln p, for weights n by option, in the parameters of the model and of the shocks.
//!
//! With counts as weights it is that of a log likelihood. With n = p·∂f/∂p it is that of any function f of the choice probabilities.

use ddc_core::Shocks;
use ddc_core::engine::Derivatives;
use ddc_math::simd::Vector;
use ddc_math::{AlignedVec, dispatch};

use crate::derivatives::Adjoint;
use crate::{Error, Solver};

/// Room for that gradient. After the first call with shocks of a given size, none allocates.
#[derive(Debug)]
pub struct ChoiceGradient {
    adjoint: Adjoint,
    /// One tile's direct derivatives in the shocks' parameters.
    direct: AlignedVec,
    /// Every tile's derivatives of the Emax in the shocks' parameters.
    emax_in_shocks: AlignedVec,
    /// The derivatives in the model's parameters.
    pub in_theta: Vec<f64>,
    /// Those in the shocks' parameters.
    pub in_shocks: Vec<f64>,
}

impl ChoiceGradient {
    /// For the problem of `solver`.
    pub fn new(solver: &Solver) -> Self {
        Self {
            adjoint: Adjoint::new(solver),
            direct: AlignedVec::default(),
            emax_in_shocks: AlignedVec::default(),
            in_theta: vec![0.0; solver.problem().parameters().len()],
            in_shocks: Vec::new(),
        }
    }

    /// Finds it at the solver's solution, whose shocks these must be.
    ///
    /// # Errors
    /// As [`Adjoint::solve`].
    pub fn update(&mut self, solver: &mut Solver, shocks: &dyn Shocks, weights: &[f64]) -> Result<(), Error> {
        let solution = solver.solution()?;
        let (width, count) = (solution.problem().layout().width(), shocks.parameters().len());
        self.direct.set_len(count * width);
        self.emax_in_shocks.set_len(count * width * solution.tiles().len());
        self.in_shocks.clear();
        self.in_shocks.resize(count, 0.0);
        for (tile, at) in solution.tiles().enumerate() {
            let options = tile * at.probabilities.len()..(tile + 1) * at.probabilities.len();
            let out = Derivatives {
                in_values: &mut self.adjoint.in_choice_values_mut()[options.clone()],
                in_parameters: &mut self.direct,
                emax_in_parameters: &mut self.emax_in_shocks[tile * count * width..][..count * width],
            };
            shocks.differentiate(at, &weights[options], out);
            dispatch!(add_row_sums(&self.direct, None, width, &mut self.in_shocks));
        }
        if let Some(biased) = &solver.biased {
            biased.correct_emax_slopes(&solver.solution, shocks, &mut self.emax_in_shocks);
        }
        self.adjoint.solve(solver)?;
        for (tile, in_emax) in self.adjoint.in_emax().chunks_exact(width).enumerate() {
            let rows = &self.emax_in_shocks[tile * count * width..];
            dispatch!(add_row_sums(rows, Some(in_emax), width, &mut self.in_shocks));
        }
        self.adjoint.gradient(solver, &mut self.in_theta);
        Ok(())
    }

    /// After [`update`](Self::update): for one tile after another, the derivatives of its states' Emax in each of the shocks' parameters.
    pub fn emax_in_shocks(&self) -> &[f64] {
        &self.emax_in_shocks
    }
}

/// Adds to each total the sum of its row, with the weights if there are any.
#[inline(always)]
fn add_row_sums<V: Vector>(zero: V, rows: &[f64], weights: Option<&[f64]>, width: usize, totals: &mut [f64]) {
    for (total, row) in totals.iter_mut().zip(rows.chunks_exact(width)) {
        let mut sum = zero;
        for lane in (0..width).step_by(V::LANES) {
            sum = match weights {
                Some(weights) => zero.load(row, lane).mul_add(zero.load(weights, lane), sum),
                None => sum + zero.load(row, lane),
            };
        }
        *total += sum.sum();
    }
}
