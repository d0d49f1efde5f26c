//! The Gibbs sampler with data augmentation: section 2 of Norets (2009).
//!
//! Beside the parameters it samples, for each observation, the persistent shocks, and each choice's value
//! with its independent shock, less that of a reference choice without. The data say only that the
//! chosen value is the largest, so they put no constraint on the parameters.

mod blocks;
mod chain;
mod group;
mod ranks;
mod solver;
#[cfg(test)]
mod tests;
mod values;

use std::fmt;
use std::sync::Arc;

pub(super) use chain::{GibbsChain, Layout};
use ddc_core::engine::Random;
use ddc_core::{Parameters, Problem};
use ddc_solve::Neighbours;
use ndarray::ArrayViewMut2;
use rand::Rng;

use crate::Error;
use crate::error::cannot_sample;

/// A built-in block of the [`Gibbs`] sampler. One with nothing to move is skipped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum GibbsStep {
    /// Each persistent shock, proposed from its law given its neighbours in time, with the values held: equation (8).
    Shocks,
    /// The parameters that the next three leave, with all latent variables held.
    Utility,
    /// The parameters of the persistences, likewise.
    Persistence,
    /// The parameters of the innovations' standard deviations, likewise.
    Precision,
    /// Each simplex, proposed from its Dirichlet posterior given the observed transitions.
    Transitions,
    /// Each person's [own parameters](Gibbs::individual), and then their means and spreads.
    Individuals,
    /// As [`Shocks`](Self::Shocks), but the values shift with the shock.
    ShocksAndValues,
    /// All parameters at once. The values shift with them, and people's own parameters keep their ranks.
    Shift,
    /// As [`Shift`](Self::Shift), and the persistent shocks are built anew from their rescaled innovations.
    Rescale,
    /// As [`Shift`](Self::Shift), and the persistent shock keeps its rank given its past and the choices from then on. That moves the parameters as freely as if the
    /// shock were integrated out. With full solves and no [individual](Gibbs::individual) parameters, they are proposed from a fit to the whole posterior, as with the
    /// filter. It is skipped in a model with several persistent shocks.
    Ranks,
}

/// A user's own Metropolis-Hastings block for the [`Gibbs`] sampler, which has an example. The sampler shifts the
/// values along with what it proposes, and accepts or rejects that.
pub trait Block: Send + Sync {
    /// Its name, for reports and checkpoints.
    fn name(&self) -> &str;

    /// Edits the proposal, which starts as the present draw. It returns the logarithm of the reverse
    /// proposal's density over the forward one's, times any Jacobian: 0 for a symmetric step.
    fn propose(&self, proposal: &mut Proposal<'_>) -> f64;
}

/// What a [`Block`] edits.
#[derive(Debug)]
pub struct Proposal<'a> {
    theta: &'a mut [f64],
    shocks: ArrayViewMut2<'a, f64>,
    random: &'a mut Random,
    step_length: f64,
}

impl Proposal<'_> {
    /// The model's parameters, and then the spreads of people's own. A change to a fixed one is an error of the run.
    pub fn theta(&mut self) -> &mut [f64] {
        self.theta
    }

    /// The persistent shocks, with a row for each of [`Panel::observations`](ddc_core::Panel::observations).
    pub fn shocks(&mut self) -> ArrayViewMut2<'_, f64> {
        self.shocks.view_mut()
    }

    /// A length that starts at 1, and that warm-up tunes until about 30% of the block's proposals are accepted.
    pub fn step_length(&self) -> f64 {
        self.step_length
    }

    /// A standard normal draw from the chain's own stream.
    pub fn normal(&mut self) -> f64 {
        self.random.sample(rand_distr::StandardNormal)
    }

    /// A draw between 0 and 1 from that stream.
    pub fn uniform(&mut self) -> f64 {
        self.random.random()
    }
}

#[derive(Clone)]
enum Entry {
    Step(GibbsStep),
    Own(Arc<dyn Block>),
}

impl Entry {
    /// Reports and checkpoints call it this.
    fn name(&self) -> &str {
        match self {
            Self::Step(GibbsStep::Shocks) => "Shocks",
            Self::Step(GibbsStep::Utility) => "Utility",
            Self::Step(GibbsStep::Persistence) => "Persistence",
            Self::Step(GibbsStep::Precision) => "Precision",
            Self::Step(GibbsStep::Transitions) => "Transitions",
            Self::Step(GibbsStep::Individuals) => "Individuals",
            Self::Step(GibbsStep::ShocksAndValues) => "ShocksAndValues",
            Self::Step(GibbsStep::Shift) => "Shift",
            Self::Step(GibbsStep::Rescale) => "Rescale",
            Self::Step(GibbsStep::Ranks) => "Ranks",
            Self::Own(block) => block.name(),
        }
    }
}

impl fmt::Debug for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// The Gibbs sampler of Norets (2009), for [`SerialSampler::with_gibbs`](crate::SerialSampler::with_gibbs).
///
/// Each draw first takes the choices' values from their truncated normals, and then runs the blocks in order.
/// Parameters move by random walks, whose shapes warm-up learns.
///
/// | Setting | Default |
/// |---|---|
/// | [`steps`](Self::steps), [`block`](Self::block) | the steps that move the values along, and [`Ranks`](GibbsStep::Ranks) |
/// | [`solver`](Self::solver) | a full solve on a grid, for each proposal |
/// | [`individual`](Self::individual) | none |
///
/// ```
/// use ddc_core::Model;
/// use ddc_mcmc::{Block, Gibbs, Prior, Proposal, SerialSampler};
/// use ddc_models::SerialBus;
/// use ddc_solve::{Neighbours, Simulation, solve_serial};
///
/// /// Tries the opposite persistence, in case the posterior has a mode there.
/// struct Flip;
///
/// impl Block for Flip {
///     fn name(&self) -> &str { "flip" }
///
///     fn propose(&self, proposal: &mut Proposal<'_>) -> f64 {
///         proposal.theta()[2] *= -1.0;
///         0.0
///     }
/// }
///
/// let (bus, shocks) = (SerialBus::group4().bins(20).compile()?, SerialBus::shocks()?);
/// let panel = Simulation::new(10, 30).start_index(0).run(&solve_serial(&bus, &[-0.1, -4.0, 0.5], &shocks)?)?;
/// let sampler = SerialSampler::with_gibbs(&bus, &panel, Gibbs::new().solver(Neighbours::new()).block(Flip)).shocks(&shocks);
/// let sampler = sampler.fix("alpha1", -0.1).fix("alpha2", -4.0).prior(Prior::new().uniform("rho"));
/// println!("{}", sampler.warm_up(100).draws(200).run()?);
/// # Ok::<(), ddc_mcmc::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Gibbs {
    entries: Vec<Entry>,
    solver: Option<Neighbours>,
    individuals: Vec<String>,
    /// Whether the last entry is the `Ranks` of the defaults. Version 0.1 had none, and a chain from one of its checkpoints goes on without it.
    ends_in_default_ranks: bool,
}

impl Default for Gibbs {
    fn default() -> Self {
        use GibbsStep::{Individuals, Ranks, Rescale, Shift, ShocksAndValues, Transitions};
        let steps = [
            ShocksAndValues,
            ShocksAndValues,
            Rescale,
            ShocksAndValues,
            ShocksAndValues,
            Shift,
            Transitions,
            Individuals,
            Ranks,
        ];
        let entries = steps.into_iter().map(Entry::Step).collect();
        Self { entries, solver: None, individuals: Vec::new(), ends_in_default_ranks: true }
    }
}

impl Gibbs {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The paper's blocks, each of which holds all other latent variables. It mixes very slowly when a choice is rare.
    pub fn plain() -> Self {
        use GibbsStep::{Individuals, Persistence, Precision, Shocks, Transitions, Utility};
        Self::new().steps(&[Shocks, Utility, Persistence, Precision, Transitions, Individuals])
    }

    /// Replaces all blocks by these. They must move the shocks, and any people's own parameters.
    #[must_use]
    pub fn steps(mut self, steps: &[GibbsStep]) -> Self {
        self.entries = steps.iter().map(|&step| Entry::Step(step)).collect();
        self.ends_in_default_ranks = false;
        self
    }

    /// Adds a block at the end, but before the `Ranks` of the defaults.
    #[must_use]
    pub fn block(mut self, block: impl Block + 'static) -> Self {
        self.entries.insert(self.stated_len(), Entry::Own(Arc::new(block)));
        self
    }

    /// Solves the model along the way.
    #[must_use]
    pub fn solver(mut self, solver: Neighbours) -> Self {
        self.solver = Some(solver);
        self
    }

    /// Gives each person their own value of a free parameter, which they know. Within the parameter's bounds, those are normal
    /// around it, with a standard deviation named like `cost_sd` that needs a prior. The model is then solved
    /// for each person, and a quantity is that of someone with the central values.
    #[must_use]
    pub fn individual(mut self, name: &str) -> Self {
        self.individuals.push(name.into());
        self
    }

    pub(super) fn with_spreads(
        &self,
        problem: &Problem,
        mut parameters: Parameters,
    ) -> Result<Parameters, Error> {
        for name in &self.individuals {
            let position = problem.parameters().position(name)?;
            let in_simplex = parameters.simplexes().any(|simplex| simplex.1.contains(&position));
            if parameters[position].is_fixed() || in_simplex || problem.roles()[position].in_transitions() {
                return Err(cannot_sample(format!(
                    "{name} is fixed, in a simplex or in the transitions, so people cannot have their own"
                )));
            }
            parameters = parameters.bounded(format!("{name}_sd"), 0.0, 0.0, f64::INFINITY);
        }
        Ok(parameters)
    }

    /// The entries that tell one sampler's checkpoints from another's.
    fn stated_len(&self) -> usize {
        self.entries.len() - usize::from(self.ends_in_default_ranks)
    }

    /// Whether a move of the ranks proposes from a fit to the whole posterior.
    pub(super) fn proposes_globally(&self, problem: &Problem) -> bool {
        let is_filtered = self.solver.is_none() && self.individuals.is_empty();
        is_filtered && self.has(GibbsStep::Ranks) && problem.persistent_shock_names().len() == 1
    }

    pub(super) fn block_names(&self) -> Vec<String> {
        self.entries.iter().map(|entry| entry.name().to_owned()).collect()
    }

    /// As checkpoints have it. The text belongs to their format.
    pub(super) fn identity(&self) -> String {
        let solver = self.solver.as_ref().map_or("None".into(), |solver| {
            format!("Some({})", ddc_solve::engine::neighbours_identity(solver))
        });
        format!(
            "Gibbs {{ entries: [{}], solver: {solver}, individuals: {:?} }}",
            self.block_names()[..self.stated_len()].join(", "),
            self.individuals
        )
    }

    pub(super) fn method(&self) -> &'static str {
        if self.solver.is_some() {
            "Gibbs sampling, with nearest neighbours on random grids"
        } else {
            "Gibbs sampling, with full solves"
        }
    }

    fn has(&self, wanted: GibbsStep) -> bool {
        self.entries.iter().any(|entry| matches!(entry, Entry::Step(step) if *step == wanted))
    }
}
