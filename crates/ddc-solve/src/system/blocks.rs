//! The blocks that no few hubs can break: which method suits one, and its workspace.

use std::sync::Arc;

use ddc_math::graph::Graph;
use ddc_math::linalg::Lu;
use ddc_math::sparse::{Dissection, Krylov, SparseLu, Splitting};

use super::Direction;
use super::plan::Block;
use super::sweep::Matrix;
use crate::{Error, SolverMethod, Work};

/// A dense block of this order takes 200 MB.
const LARGEST_DENSE: usize = 5000;
/// A factorisation of so few operations, about a millisecond's, is always worth its exactness.
const CHEAP: f64 = 2e7;
/// A Krylov solve takes as long as about this many operations of a factorisation, for each entry
/// of the matrix and each step across its graph.
const KRYLOV_COST: f64 = 200.0;

/// One iteration takes as long as about this many, for each entry.
const ITERATION_COST: f64 = 8.0;
/// The Krylov method gets a try before a dense factorisation that costs more iterations than this.
const WORTH_A_TRY: f64 = 25.0;

/// Where the Krylov method fails, a factorisation of up to about a minute's operations takes over.
const LAST_RESORT: f64 = 1e12;

/// How a block is solved.
#[derive(Debug)]
pub(super) enum Strategy {
    Dense,
    /// The Krylov method until one matrix has cost so many iterations, and then dense LU, which costs as much. No graph shows how fast its states
    /// mix, and this never takes over twice as long as the better of the two.
    KrylovOrDense(Arc<Splitting>, usize),
    Sparse(Arc<Dissection>),
    Krylov(Arc<Splitting>),
}

impl Strategy {
    /// For the block with this pattern: the method wanted, or else the cheapest. It has this `share` of the problem's nodes.
    pub(super) fn choose(pattern: Graph, share: f64, wanted: Option<SolverMethod>) -> Result<Self, Error> {
        let (order, entries) = (pattern.node_count(), (pattern.node_count() + pattern.edge_count()) as f64);
        let refusal = |method, reason| Error::MethodDoesNotApply { method, reason };
        match wanted {
            Some(SolverMethod::NewtonDense) if order <= LARGEST_DENSE => Ok(Self::Dense),
            Some(method @ SolverMethod::NewtonDense) => {
                Err(refusal(method, "more than 5,000 of its states lead to each other"))
            }
            Some(method @ SolverMethod::NewtonSweep) => {
                Err(refusal(method, "its cycles need more than 31 hubs"))
            }
            Some(method @ SolverMethod::NewtonSparse) => Dissection::new(&pattern, |_| f64::INFINITY)
                .map(|plan| Self::Sparse(plan.into()))
                .ok_or(refusal(method, "its factors would take more than 4 GB")),
            Some(_) => Ok(Self::Krylov(Splitting::new(pattern).into())),
            None => {
                Ok(match Dissection::new(&pattern, |depth| CHEAP.max(KRYLOV_COST * depth as f64 * entries)) {
                    // Dense arithmetic is several times faster for each operation.
                    Some(plan)
                        if order <= LARGEST_DENSE && (order as f64).powi(3) < 10.0 * plan.operations() =>
                    {
                        let cost = (order as f64).powi(3) / 10.0;
                        let iterations = cost / (ITERATION_COST * entries);
                        if cost > share * CHEAP && iterations > WORTH_A_TRY {
                            Self::KrylovOrDense(Splitting::new(pattern).into(), iterations as usize)
                        } else {
                            Self::Dense
                        }
                    }
                    Some(plan) => Self::Sparse(plan.into()),
                    None => Self::Krylov(Splitting::new(pattern).into()),
                })
            }
        }
    }
}

#[derive(Debug)]
enum Factors {
    Dense(Lu),
    Sparse(SparseLu),
    Krylov(Box<Krylov>),
    Either(Box<Either>),
}

/// The workspace of [`Strategy::KrylovOrDense`].
#[derive(Debug)]
struct Either {
    krylov: Krylov,
    allowance: usize,
    /// The iterations that this matrix has left; none once it is factored.
    left: Option<usize>,
    lu: Option<Lu>,
}

impl Either {
    /// Returns whether it has solved the system. If not, the matrix is factored.
    fn iterate(
        &mut self,
        matrix: [&[f64]; 2],
        x: &mut [f64],
        transposed: bool,
        tolerance: f64,
        work: &mut Work,
    ) -> Result<bool, Error> {
        let Some(left) = self.left.take() else { return Ok(false) };
        self.krylov.set_limit(left);
        let iterations = self.krylov.solve(x, transposed, tolerance).ok();
        work.krylov_iterations += iterations.unwrap_or(left) as u64;
        self.left = iterations.map(|iterations| left - iterations);
        if self.left.is_none() {
            let ([diagonal, others], order) = (matrix, x.len());
            let places = (0..order).map(|i| (i, i)).chain(self.krylov.pattern().edges());
            work.factorisations += 1;
            self.lu.get_or_insert_with(|| Lu::new(order)).factor(|columns| {
                for ((row, column), value) in places.zip(diagonal.iter().chain(others)) {
                    columns[column * order + row] += value;
                }
            })?;
        }
        Ok(self.left.is_some())
    }
}

/// The workspace of one block.
#[derive(Debug)]
pub(super) struct BlockSolver {
    factors: Factors,
    diagonal: Vec<f64>,
    others: Vec<f64>,
    /// Whether the method was left to the library.
    may_switch: bool,
    pub(super) work: Work,
}

impl BlockSolver {
    pub(super) fn new(strategy: &Strategy, order: usize, may_switch: bool) -> Self {
        let factors = match strategy {
            Strategy::Dense => Factors::Dense(Lu::new(order)),
            Strategy::KrylovOrDense(splitting, allowance) => Factors::Either(Box::new(Either {
                krylov: Krylov::new(splitting.clone()),
                allowance: *allowance,
                left: None,
                lu: None,
            })),
            Strategy::Sparse(plan) => Factors::Sparse(SparseLu::new(plan.clone())),
            Strategy::Krylov(splitting) => Factors::Krylov(Box::new(Krylov::new(splitting.clone()))),
        };
        Self { factors, diagonal: Vec::new(), others: Vec::new(), may_switch, work: Work::default() }
    }

    pub(super) fn factor(&mut self, matrix: Matrix<'_>, block: &Block) -> Result<(), Error> {
        let Self { factors, diagonal, others, work, .. } = self;
        work.factorisations += u64::from(!matches!(factors, Factors::Krylov(_) | Factors::Either(_)));
        if let Factors::Dense(lu) = factors {
            let order = block.positions.len();
            return Ok(lu.factor(|columns| {
                matrix.for_each_inside(block, |row, column, value| columns[column * order + row] += value);
            })?);
        }
        diagonal.clear();
        others.clear();
        matrix.for_each_inside(block, |row, column, value| {
            (if row == column { &mut *diagonal } else { &mut *others }).push(value);
        });
        match factors {
            Factors::Sparse(lu) => lu.factor(diagonal, others)?,
            Factors::Krylov(krylov) => krylov.set(diagonal, others),
            Factors::Either(either) => {
                either.krylov.set(diagonal, others);
                either.left = Some(either.allowance);
            }
            Factors::Dense(_) => {}
        }
        Ok(())
    }

    /// Only a Krylov method uses the `tolerance`, which is relative to `x`.
    pub(super) fn solve(&mut self, x: &mut [f64], direction: Direction, tolerance: f64) -> Result<(), Error> {
        let transposed = direction == Direction::Transposed;
        match &mut self.factors {
            Factors::Dense(lu) if transposed => lu.solve_transposed(x),
            Factors::Dense(lu) => lu.solve(x),
            Factors::Sparse(lu) if transposed => lu.solve_transposed(x),
            Factors::Sparse(lu) => lu.solve(x),
            Factors::Either(either) => {
                let is_solved = either.iterate(
                    [&self.diagonal, &self.others],
                    x,
                    transposed,
                    tolerance,
                    &mut self.work,
                )?;
                match either.lu.as_mut().filter(|_| !is_solved) {
                    Some(lu) if transposed => lu.solve_transposed(x),
                    Some(lu) => lu.solve(x),
                    None => {}
                }
            }
            Factors::Krylov(krylov) => match krylov.solve(x, transposed, tolerance) {
                Ok(iterations) => self.work.krylov_iterations += iterations as u64,
                Err(failure) => {
                    let plan = self.may_switch.then(|| Dissection::new(krylov.pattern(), |_| LAST_RESORT));
                    let mut lu = SparseLu::new(plan.flatten().ok_or(Error::Krylov(failure))?.into());
                    lu.factor(&self.diagonal, &self.others)?;
                    (self.factors, self.work.factorisations) =
                        (Factors::Sparse(lu), self.work.factorisations + 1);
                    return self.solve(x, direction, tolerance);
                }
            },
        }
        Ok(())
    }

    pub(super) fn method(&self) -> SolverMethod {
        match &self.factors {
            Factors::Either(either) if either.left.is_none() && either.lu.is_some() => {
                SolverMethod::NewtonDense
            }
            Factors::Dense(_) => SolverMethod::NewtonDense,
            Factors::Sparse(_) => SolverMethod::NewtonSparse,
            Factors::Krylov(_) | Factors::Either(_) => SolverMethod::NewtonKrylov,
        }
    }
}
