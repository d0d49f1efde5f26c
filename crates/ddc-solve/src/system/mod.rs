//! Linear systems in I − β·P, where P is the transition matrix under given choice probabilities.
//!
//! The matrix is never formed whole. Its graph is cut into strongly connected *blocks*, which are
//! solved one after another, each in the cheapest way that its shape allows. [`links`] lists the
//! non-zeros, [`hubs`] finds the nodes that break a block's cycles, [`plan`] fixes the order,
//! [`sweep`] does the arithmetic, and [`blocks`] takes over where there are too many hubs.

mod blocks;
mod hubs;
mod links;
mod plan;
mod reduction;
mod sweep;

use std::sync::Arc;

use blocks::BlockSolver;
use ddc_core::Problem;
use ddc_math::AlignedVec;
pub(crate) use links::Links;
use plan::{Plan, Plans};
use rayon::prelude::*;
pub(crate) use reduction::Reduction;

use crate::{Error, Solution, SolverMethod, Work};

/// The relative residual of an iterative solve whose result is final.
const EXACT: f64 = 1e-13;
/// With fewer nodes than this, threads cost more than they save.
const PARALLEL_NODES: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Forward,
    Transposed,
}

/// The workspace for one problem's systems.
///
/// Choice probabilities are passed by option, followed by a 1.
#[derive(Debug)]
pub(crate) struct PolicySystem {
    problem: Problem,
    plan: Arc<Plan>,
    wanted: Option<SolverMethod>,
    /// β times each transition probability, then the weights of the links that have no entry.
    entry_weights: Vec<f64>,
    /// Which version of the solution's dynamics `entry_weights` holds.
    version: Option<u64>,
    /// The weight of each edge of each direction; empty while out of date.
    edge_weights: [Vec<f64>; 2],
    /// By option: β times the probability of staying in the state. Empty without self-loops.
    self_weights: AlignedVec,
    /// By node.
    inverse_diagonal: AlignedVec,
    /// By position: the solution, with its slopes in the hubs.
    lanes: AlignedVec,
    factors: Vec<BlockSolver>,
    block_scratch: Vec<f64>,
    work: Work,
}

impl PolicySystem {
    /// `method` is one of Newton's, or `None` to choose for each block.
    pub(crate) fn new(problem: &Problem, method: Option<SolverMethod>) -> Result<Self, Error> {
        let plan = problem.analysis(Plans::default).get(problem, method)?;
        let mut inverse_diagonal = AlignedVec::zeros(plan.links.node_count());
        inverse_diagonal.fill(1.0);
        let self_loops = if plan.self_loops.is_empty() { 0 } else { problem.layout().option_len() };
        Ok(Self {
            problem: problem.clone(),
            wanted: method,
            entry_weights: Vec::new(),
            version: None,
            edge_weights: Default::default(),
            self_weights: AlignedVec::zeros(self_loops),
            inverse_diagonal,
            lanes: AlignedVec::zeros(plan.forward.nodes.len() * plan.lanes),
            factors: plan
                .factored_blocks()
                .zip(&plan.strategies)
                .map(|(block, strategy)| BlockSolver::new(strategy, block.positions.len(), method.is_none()))
                .collect(),
            block_scratch: Vec::new(),
            work: Work::default(),
            plan,
        })
    }

    pub(crate) fn method(&self) -> SolverMethod {
        let used = || self.factors.iter().map(BlockSolver::method).max_by_key(|&method| method as u8);
        self.wanted.or_else(used).unwrap_or(SolverMethod::NewtonSweep)
    }

    /// Whether a factorisation costs many times as much as a solve.
    pub(crate) fn is_costly_to_factor(&self) -> bool {
        let mut blocks = self.plan.factored_blocks().zip(&self.factors);
        blocks.any(|(block, solver)| {
            block.positions.len() >= 32 && solver.method() != SolverMethod::NewtonKrylov
        })
    }

    pub(crate) fn take_work(&mut self) -> Work {
        self.factors.iter_mut().for_each(|block| self.work += std::mem::take(&mut block.work));
        std::mem::take(&mut self.work)
    }

    /// Prepares to solve at the choice probabilities and dynamics of `solution`.
    pub(crate) fn factor_at(&mut self, solution: &Solution) -> Result<(), Error> {
        let primitives = &solution.primitives;
        if self.version != Some(primitives.dynamics_version()) {
            self.set_dynamics(primitives.probabilities(), primitives.discount());
            self.version = Some(primitives.dynamics_version());
        }
        self.factor(&solution.probabilities)
    }

    pub(crate) fn set_dynamics(&mut self, transition_probabilities: &[f64], discount: f64) {
        self.entry_weights.clear();
        self.entry_weights.extend(transition_probabilities.iter().map(|probability| discount * probability));
        self.entry_weights.extend(links::EXTRA_WEIGHTS);
        for &(option, entry) in &self.plan.self_loops {
            self.self_weights[option as usize] = self.entry_weights[entry as usize];
        }
        self.edge_weights.iter_mut().for_each(Vec::clear);
        self.version = None;
    }

    fn refresh_weights(&mut self, direction: Direction) {
        let weights = &mut self.edge_weights[direction as usize];
        if weights.is_empty() {
            let entries = &self.plan.order(&self.problem, direction).entries;
            weights.extend(entries.iter().map(|&entry| self.entry_weights[entry as usize]));
        }
    }

    /// Prepares to solve at these choice probabilities, after [`set_dynamics`](Self::set_dynamics).
    pub(crate) fn factor(&mut self, probabilities: &[f64]) -> Result<(), Error> {
        if !self.self_weights.is_empty() {
            sweep::invert_diagonal(
                self.problem.layout(),
                probabilities,
                &self.self_weights,
                &mut self.inverse_diagonal,
            );
        }
        if self.factors.is_empty() {
            return Ok(());
        }
        self.refresh_weights(Direction::Forward);
        let matrix = sweep::Matrix {
            order: &self.plan.forward,
            weights: &self.edge_weights[Direction::Forward as usize],
            probabilities,
            inverse_diagonal: &self.inverse_diagonal,
        };
        let mut blocks = self.plan.factored_blocks().zip(&mut self.factors);
        if self.plan.strategies.len() == 1 || self.plan.forward.nodes.len() < PARALLEL_NODES {
            return blocks.try_for_each(|(block, solver)| solver.factor(matrix, block));
        }
        let factored =
            blocks.collect::<Vec<_>>().into_par_iter().map(|(block, solver)| solver.factor(matrix, block));
        factored.find_first(Result::is_err).unwrap_or(Ok(()))
    }

    /// Replaces `x`, by state, by the solution of the system last factored.
    pub(crate) fn solve(
        &mut self,
        probabilities: &[f64],
        x: &mut [f64],
        direction: Direction,
    ) -> Result<(), Error> {
        self.solve_within(probabilities, x, direction, EXACT)
    }

    /// As [`solve`](Self::solve), where an iterative method may stop at this relative residual.
    pub(crate) fn solve_within(
        &mut self,
        probabilities: &[f64],
        x: &mut [f64],
        direction: Direction,
        tolerance: f64,
    ) -> Result<(), Error> {
        self.refresh_weights(direction);
        let matrix = sweep::Matrix {
            order: self.plan.order(&self.problem, direction),
            weights: &self.edge_weights[direction as usize],
            probabilities,
            inverse_diagonal: &self.inverse_diagonal,
        };
        let mut solve_block =
            |block: usize, x: &mut [f64]| self.factors[block].solve(x, direction, tolerance.max(EXACT));
        self.work.linear_solves += 1;
        matrix.solve(self.plan.lanes, &mut self.lanes, x, &mut self.block_scratch, &mut solve_block)
    }
}
