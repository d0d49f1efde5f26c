//! The system as a list of its non-zeros.
//!
//! Its graph is cut into strongly connected *blocks*, which are solved one after another, each in the cheapest way that its shape allows.

use std::sync::Arc;

use ddc_core::Problem;
use ddc_math::AlignedVec;
use rayon::prelude::*;

use super::blocks::BlockSolver;
use super::plan::{Plan, Plans};
use super::{Direction, links, sweep};
use crate::{Error, SolverMethod, Work};

/// With fewer nodes than this, threads cost more than they save.
const PARALLEL_NODES: usize = 4096;

/// The workspace for one problem's systems.
///
/// Choice probabilities are passed by option, followed by a 1.
#[derive(Debug)]
pub(super) struct ListedSystem {
    problem: Problem,
    plan: Arc<Plan>,
    wanted: Option<SolverMethod>,
    /// β times each probability of a row, then those of the axes, then the weights of the links that have no entry.
    entry_weights: Vec<f64>,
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

impl ListedSystem {
    /// `method` is one of Newton's, or `None` to choose for each block.
    pub(super) fn new(problem: &Problem, method: Option<SolverMethod>) -> Result<Self, Error> {
        let plan = problem.analysis(Plans::default).get(problem, method)?;
        let mut inverse_diagonal = AlignedVec::zeros(plan.links.node_count());
        inverse_diagonal.fill(1.0);
        let self_loops = if plan.self_loops.is_empty() { 0 } else { problem.layout().option_len() };
        Ok(Self {
            problem: problem.clone(),
            wanted: method,
            entry_weights: Vec::new(),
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

    pub(super) fn method(&self) -> SolverMethod {
        let used = || self.factors.iter().map(BlockSolver::method).max_by_key(|&method| method as u8);
        self.wanted.or_else(used).unwrap_or(SolverMethod::NewtonSweep)
    }

    /// Whether a factorisation costs many times as much as a solve.
    pub(super) fn is_costly_to_factor(&self) -> bool {
        let mut blocks = self.plan.factored_blocks().zip(&self.factors);
        blocks.any(|(block, solver)| {
            block.positions.len() >= 32 && solver.method() != SolverMethod::NewtonKrylov
        })
    }

    pub(super) fn take_work(&mut self) -> Work {
        self.factors.iter_mut().for_each(|block| self.work += std::mem::take(&mut block.work));
        std::mem::take(&mut self.work)
    }

    pub(super) fn set_dynamics(&mut self, transition_probabilities: &[f64], discount: f64) {
        self.entry_weights.clear();
        let (of_rows, of_axes) =
            transition_probabilities.split_at(self.problem.transitions().next_states().len());
        self.entry_weights.extend(of_rows.iter().map(|probability| discount * probability));
        self.entry_weights.extend(of_axes);
        self.entry_weights.extend(links::EXTRA_WEIGHTS);
        for &(option, entry) in &self.plan.self_loops {
            self.self_weights[option as usize] = self.entry_weights[entry as usize];
        }
        self.edge_weights.iter_mut().for_each(Vec::clear);
    }

    fn refresh_weights(&mut self, direction: Direction) {
        let weights = &mut self.edge_weights[direction as usize];
        if weights.is_empty() {
            let entries = &self.plan.order(&self.problem, direction).entries;
            weights.extend(entries.iter().map(|&entry| self.entry_weights[entry as usize]));
        }
    }

    /// Prepares to solve at these choice probabilities, after [`set_dynamics`](Self::set_dynamics).
    pub(super) fn factor(&mut self, probabilities: &[f64]) -> Result<(), Error> {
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

    /// As [`PolicySystem::solve_within`](super::PolicySystem::solve_within).
    pub(super) fn solve_within(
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
            |block: usize, x: &mut [f64]| self.factors[block].solve(x, direction, tolerance);
        self.work.linear_solves += 1;
        matrix.solve(self.plan.lanes, &mut self.lanes, x, &mut self.block_scratch, &mut solve_block)
    }
}
