//! What a run with persistent shocks tells beside its draws.

use std::fmt;
use std::sync::Arc;

use ddc_core::{Panel, Problem};
use ddc_fit::ShockPaths;
use ddc_fit::engine::Histories;
use ddc_solve::engine::GridSolver;
use ndarray::Array2;

use super::{Gibbs, TOLERANCE, Target};
use crate::error::cannot_sample;
use crate::{Draw, Error, Warning};

/// Sums over draws of some latent variables, and of their squares.
#[derive(Clone, Debug, Default)]
pub(super) struct Moments {
    sums: Vec<(f64, f64)>,
    count: f64,
}

ddc_core::stored!(Moments { sums, count });

impl Moments {
    pub(super) fn add(&mut self, pairs: impl Iterator<Item = (f64, f64)>) {
        for (at, (value, square)) in pairs.enumerate() {
            self.sums.resize(self.sums.len().max(at + 1), (0.0, 0.0));
            self.sums[at] = (self.sums[at].0 + value, self.sums[at].1 + square);
        }
        self.count += 1.0;
    }

    fn pooled<'a>(all: impl Iterator<Item = &'a Self> + Clone, rows: usize) -> ShockPaths {
        let (count, columns) = (
            all.clone().map(|own| own.count).sum::<f64>(),
            all.clone().next().map_or(0, |own| own.sums.len() / rows),
        );
        let mean = |part: fn((f64, f64)) -> f64| {
            Array2::from_shape_fn((rows, columns), |(row, column)| {
                all.clone().map(|own| part(own.sums[row * columns + column])).sum::<f64>() / count
            })
        };
        ddc_fit::engine::shock_paths(mean(|sums| sums.0), &mean(|sums| sums.1))
    }
}

/// One chain's record since warm-up.
#[derive(Clone, Debug, Default)]
pub(super) struct Tally {
    draws: usize,
    pub(super) solves: u64,
    pub(super) failures: u64,
    /// By block: the proposals, and those accepted.
    blocks: Vec<(u64, u64)>,
    checks: Vec<(usize, Option<(f64, f64)>)>,
    pub(super) shocks: Moments,
    pub(super) individuals: Moments,
}

ddc_core::stored!(Tally { draws, solves, failures, blocks, checks, shocks, individuals });

impl Tally {
    pub(super) fn new(blocks: usize) -> Self {
        Self { blocks: vec![(0, 0); blocks], ..Self::default() }
    }

    pub(super) fn count(&mut self, block: usize, accepted: bool) {
        self.blocks[block] = (self.blocks[block].0 + 1, self.blocks[block].1 + u64::from(accepted));
    }

    /// Counts a draw, and gives its number.
    pub(super) fn next_draw(&mut self) -> usize {
        self.draws += 1;
        self.draws - 1
    }

    /// Notes the largest error and the shift at a draw, if a full solve could be had.
    pub(super) fn check(&mut self, draw: usize, errors: Option<(f64, f64)>) {
        self.checks.push((draw, errors));
    }
}

/// What one block or move did after warm-up, in all chains.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct BlockRecord {
    /// Its name.
    pub name: String,
    /// How often it proposed something.
    pub proposed: u64,
    /// How often that was accepted.
    pub accepted: u64,
}

/// The solution that a chain used at one draw, against a full solve on a finer grid.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct SolverCheck {
    /// The chain, from 0.
    pub chain: usize,
    /// The draw, from 0.
    pub draw: usize,
    /// The largest error over the observations: in a difference between two choices' values or, with the filter, in a log probability.
    #[serde(with = "ddc_math::any_float")]
    pub largest_error: f64,
    /// About the most that such errors could move the posterior, in its standard deviations.
    #[serde(with = "ddc_math::any_float")]
    pub shift: f64,
}

/// The latent variables and the checks of a [`SerialSampler`](crate::SerialSampler)'s run.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct SerialReport {
    method: String,
    /// A saved posterior has none.
    #[serde(skip)]
    histories: Option<Arc<Histories>>,
    shocks: ShockPaths,
    individuals: ShockPaths,
    blocks: Vec<BlockRecord>,
    checks: Vec<SolverCheck>,
}

impl SerialReport {
    pub(super) fn new<'a>(
        target: &Target,
        panel: &Panel,
        gibbs: Option<&Gibbs>,
        tallies: impl Iterator<Item = &'a Tally> + Clone,
    ) -> Self {
        let names = gibbs.map_or(vec!["independent".into(), "random walk".into()], Gibbs::block_names);
        let mut blocks: Vec<BlockRecord> = Vec::new();
        for (name, &(proposed, accepted)) in tallies.clone().flat_map(|tally| names.iter().zip(&tally.blocks))
        {
            match blocks.iter_mut().find(|known| known.name == *name) {
                Some(known) => {
                    (known.proposed, known.accepted) = (known.proposed + proposed, known.accepted + accepted)
                }
                None => blocks.extend((proposed > 0).then(|| BlockRecord {
                    name: name.clone(),
                    proposed,
                    accepted,
                })),
            }
        }
        let checks = tallies.clone().enumerate().flat_map(|(chain, tally)| {
            tally.checks.iter().filter_map(move |&(draw, errors)| {
                errors.map(|(largest_error, shift)| SolverCheck { chain, draw, largest_error, shift })
            })
        });
        Self {
            method: gibbs.map_or("a filter", Gibbs::method).into(),
            histories: Some(target.histories.clone()),
            shocks: Moments::pooled(tallies.clone().map(|tally| &tally.shocks), panel.observations().len()),
            individuals: Moments::pooled(
                tallies.clone().map(|tally| &tally.individuals),
                panel.person_count(),
            ),
            blocks,
            checks: checks.collect(),
        }
    }

    /// The posterior of the persistent shocks. With the filter it is a mean over every 25th draw.
    pub fn shocks(&self) -> &ShockPaths {
        &self.shocks
    }

    /// The posterior means and standard deviations of people's [own parameters](Gibbs::individual), by person and parameter.
    pub fn individuals(&self) -> (&Array2<f64>, &Array2<f64>) {
        (&self.individuals.means, &self.individuals.sds)
    }

    /// What each block or move did.
    pub fn blocks(&self) -> &[BlockRecord] {
        &self.blocks
    }

    /// The [checks](crate::SerialSampler::check_every) for which a full solve could be had.
    pub fn checks(&self) -> &[SolverCheck] {
        &self.checks
    }

    /// The root mean square of their shifts.
    pub fn shift(&self) -> Option<f64> {
        let squares = self.checks.iter().map(|check| check.shift.powi(2));
        (!self.checks.is_empty()).then(|| (squares.sum::<f64>() / self.checks.len() as f64).sqrt())
    }

    pub(crate) fn warning(&self) -> Option<Warning> {
        self.shift()
            .is_none_or(|shift| !(shift <= 0.5))
            .then(|| Warning::ApproximateSolution { shift: self.shift() })
    }

    pub(crate) fn add_fitted_counts(
        &self,
        problem: &Problem,
        draw: &Draw,
        share: f64,
        fitted: &mut [f64],
    ) -> Result<(), Error> {
        problem.refuse_hidden_part("a posterior's fitted shares")?;
        if !self.individuals.means.is_empty() {
            return Err(cannot_sample("people have their own parameters, whose draws are not kept"));
        }
        let histories =
            self.histories.as_ref().ok_or_else(|| cannot_sample("the people's histories were not saved"))?;
        let (mut solver, counts) =
            (GridSolver::new(problem, TOLERANCE)?, vec![share; histories.weights().len()]);
        Ok(histories.add_fitted_counts(solver.solve(draw.theta(), draw.shocks(), 0)?, &counts, fitted)?)
    }
}

impl fmt::Display for SerialReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let subject = if self.shocks.means.is_empty() { "Hidden states" } else { "Persistent shocks" };
        write!(f, "{subject} by {}.", self.method)?;
        let Some(shift) = self.shift() else { return Ok(()) };
        write!(
            f,
            " At {} draws, the error against a full solve was worth {shift:.1e} posterior sds or less on average.",
            self.checks.len()
        )
    }
}
