//! Linear systems in I − β·P over states and points of the grid.
//!
//! Errors that vary with the persistent shocks die out at the rate of their persistence, and BiCGSTAB
//! removes them in a few steps. The slow ones vary with the state alone. The preconditioner removes
//! those at once, by the system of the model whose shocks are averaged out.

use ddc_core::engine::Law;
use ddc_math::AlignedVec;
use ddc_math::slice::dot;
use ddc_math::sparse::Bicgstab;

use super::bellman::Bellman;
use super::policy::Policy;
use crate::system::{Direction, PolicySystem};
use crate::{Error, Work};

#[derive(Debug)]
pub(super) struct GridSystem {
    averaged: PolicySystem,
    iteration: Bicgstab,
    bellman: Bellman,
    vectors: [AlignedVec; 2],
    pub(super) work: Work,
}

impl GridSystem {
    pub(super) fn new(problem: &ddc_core::Problem) -> Result<Self, Error> {
        Ok(Self {
            averaged: PolicySystem::new(problem, None)?,
            iteration: Bicgstab::default(),
            bellman: Bellman::default(),
            vectors: Default::default(),
            work: Work::default(),
        })
    }

    /// Replaces `x` by (I − β·P)⁻¹·x less a constant, which it returns. That is zero unless the policy goes on.
    pub(super) fn solve(&mut self, policy: Policy<'_>, x: &mut [f64], tolerance: f64) -> Result<f64, Error> {
        let Policy { primitives, grid, probabilities, discount, goes_on } = policy;
        let (weights, width) = (grid.distribution(Law::stationary_sd), grid.width());
        let means = policy.averaged(&weights);
        self.averaged.set_dynamics(primitives.probabilities(), discount);
        self.averaged.factor(&means)?;
        self.bellman.start(primitives, &grid.support);
        self.vectors.iter_mut().for_each(|vector| vector.set_len(x.len()));
        let ([y, corrected], mut failure) = (self.vectors.each_mut(), None);
        let (mut own, mut solved) = (Vec::new(), vec![0.0; primitives.problem().layout().state_len()]);
        let mut precondition = |y: &[f64], out: &mut [f64]| {
            own.clear();
            own.extend(y.chunks_exact(width).map(|row| dot(row, &weights)));
            solved[..own.len()].copy_from_slice(&own);
            failure = failure.take().or(self.averaged.solve(&means, &mut solved, Direction::Forward).err());
            // Near a discount of 1 this is huge, and the product below would lose its digits to it.
            let constant = if goes_on { solved[0] } else { 0.0 };
            for ((out, y), (solved, own)) in
                out.chunks_exact_mut(width).zip(y.chunks_exact(width)).zip(solved.iter().zip(&own))
            {
                let shift = solved - constant - own;
                out.iter_mut().zip(y).for_each(|(out, y)| *out = y + shift);
            }
            constant
        };
        let apply = |y: &[f64], image: &mut [f64]| {
            let leak = precondition(y, corrected) * (1.0 - discount);
            image.iter_mut().zip(corrected.iter()).for_each(|(image, own)| *image = own + leak);
            self.bellman.look_ahead(primitives, grid, corrected);
            self.bellman.add_future(primitives, probabilities, -discount, image);
        };
        let rounding = if discount < 1.0 { 1e-15 / (1.0 - discount) } else { 0.0 };
        self.work.krylov_iterations +=
            self.iteration.solve(apply, x, y, tolerance.max(rounding).min(0.1))? as u64;
        self.work.linear_solves += 1;
        let constant = precondition(y, x);
        failure.map_or(Ok(constant), Err)
    }
}
