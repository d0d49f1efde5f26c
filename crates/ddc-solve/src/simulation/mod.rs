//! Simulated panels.

mod agent;
mod history;

use std::ops::Range;
use std::sync::Arc;

pub(crate) use agent::Renumbering;
pub use agent::{Agent, Solved};
use ddc_core::engine::{Covariate, Primitives, Purpose, Random, covariates, stream};
use ddc_core::{Observation, Panel, Policy, Problem, Shocks};
pub(crate) use history::{History, Run};
use rayon::prelude::*;

use crate::solver::EitherSolver;
use crate::{Error, SolverSettings};

/// The most observations in one simulated panel, which take 16 GB.
const MOST_OBSERVATIONS: f64 = 1e9;
/// So many people with covariates share a solver.
const PEOPLE_BY_SOLVER: usize = 256;

/// Draws a panel from a solved model, with wages if that has any. The [crate](crate) has an example.
///
/// People are numbered from 0, and so are periods. A history is cut short by a finite horizon or by
/// a choice that ends the problem. Each person has their own stream of random numbers, so more
/// people or periods leave the earlier ones as they were.
///
/// | Setting | Default |
/// |---|---|
/// | [`seed`](Self::seed) | 0 |
/// | [`observe_from`](Self::observe_from) | period 0 |
/// | [`start_index`](Self::start_index), [`start_distribution`](Self::start_distribution) | the model's initial states, equally likely, with any hidden part drawn by its first weights |
/// | [`by_shocks`](Self::by_shocks) | choices are drawn from their probabilities |
/// | [`cluster_size`](Self::cluster_size), [`common_part`](Self::common_part) | no clusters, and nothing in common |
#[derive(Clone, Debug)]
pub struct Simulation {
    people: usize,
    periods: usize,
    seed: u64,
    first_observed: usize,
    start: Start,
    shocks: Option<Box<dyn Shocks>>,
    cluster_size: Option<usize>,
    common_parts: Vec<String>,
}

#[derive(Clone, Debug)]
enum Start {
    Initial,
    State(usize),
    ByPerson(Vec<usize>),
    Distribution(Vec<f64>),
    Like(Original),
    Population(Arc<[Origin]>),
}

/// Where some of a scenario's people start.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Origin {
    /// The number of their latent type and covariates.
    pub(crate) member: usize,
    pub(crate) period: usize,
    pub(crate) state: usize,
    pub(crate) weight: f64,
}

impl Origin {
    fn at(state: usize) -> Self {
        Self { member: 0, period: 0, state, weight: 1.0 }
    }
}

/// A panel that is copied.
#[derive(Clone, Debug)]
struct Original {
    problem: Problem,
    spans: Arc<[Span]>,
    covariates: Vec<Covariate>,
}

/// Where a person starts, and when they are seen.
#[derive(Clone, Debug)]
struct Span {
    state: usize,
    periods: Range<i64>,
    hidden: Vec<Range<i64>>,
}

impl Simulation {
    /// A panel of so many people and periods.
    pub fn new(people: usize, periods: usize) -> Self {
        Self {
            people,
            periods,
            seed: 0,
            first_observed: 0,
            start: Start::Initial,
            shocks: None,
            cluster_size: None,
            common_parts: Vec::new(),
        }
    }

    /// So many copies of a panel's people, one whole set after another, without their weights or clusters. Each starts in its original's first
    /// state and period, and is seen in the same periods. Where a choice ended the original's problem, a copy may
    /// go on as long as the longest history, within the panel's last period; that is right if all would have been followed
    /// so long. Another start replaces all this.
    pub fn like(panel: &Panel, copies: usize) -> Self {
        let (problem, periods) = (panel.problem(), |rows: &[Observation]| {
            rows[0].period()..rows[rows.len() - 1].period().saturating_add(1)
        });
        let all = || panel.people().map(|person| periods(person.observations));
        let (longest, end) = (
            all().map(|own| own.end.saturating_sub(own.start)).max().unwrap_or(0),
            all().map(|own| own.end).max().unwrap_or(0),
        );
        let span = |rows: &[Observation]| {
            let (last, own) = (rows[rows.len() - 1], periods(rows));
            let has_ended = problem.transitions().row_of_option()
                [problem.layout().option(last.state(), last.choice())]
                == 0;
            let gaps = rows
                .windows(2)
                .map(|pair| pair[0].period() + 1..pair[1].period())
                .filter(|gap| !gap.is_empty());
            let periods = if has_ended { own.start..own.start.saturating_add(longest).min(end) } else { own };
            Span { state: rows[0].state(), periods, hidden: gaps.collect() }
        };
        let start = Start::Like(Original {
            problem: problem.clone(),
            spans: panel.people().map(|person| span(person.observations)).collect(),
            covariates: covariates(panel).to_vec(),
        });
        Self { start, ..Self::new(panel.person_count().saturating_mul(copies), longest as usize) }
    }

    /// The seed of the random numbers.
    #[must_use]
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    /// Leaves out the periods before this one, which still count toward the number of periods.
    #[must_use]
    pub fn observe_from(mut self, period: usize) -> Self {
        self.first_observed = period;
        self
    }

    /// Starts everyone in the state of this number, which [`state_index`](ddc_core::Compiled::state_index) gives.
    #[must_use]
    pub fn start_index(mut self, state: usize) -> Self {
        self.start = Start::State(state);
        self
    }

    /// Draws each person's first state with these probabilities, one for each state.
    #[must_use]
    pub fn start_distribution(mut self, probabilities: impl IntoIterator<Item = f64>) -> Self {
        self.start = Start::Distribution(probabilities.into_iter().collect());
        self
    }

    /// Starts each person in a state of their own, given by its number.
    #[must_use]
    pub fn start_indices(mut self, states: impl IntoIterator<Item = usize>) -> Self {
        self.start = Start::ByPerson(states.into_iter().collect());
        self
    }

    /// Draws the shocks themselves, which must be those that the model was solved with, and lets each person take the best choice. The panel
    /// [keeps them](Panel::drawn_shocks).
    ///
    /// With one seed a person has the same luck in every scenario: the same shocks in each period, and the same random numbers behind
    /// each move. So a policy changes the choices of those alone whom it gives a reason. Nobody starts at the nodes of a sieve.
    ///
    /// ```
    /// use ddc_core::{Logit, Model};
    /// use ddc_solve::{Simulation, solve};
    ///
    /// let bus = ddc_models::Bus::group4().compile()?;
    /// let simulation = Simulation::new(1000, 1).start_index(60).by_shocks(&Logit);
    /// let dear = simulation.run(&solve(&bus, &[10.0, 2.0], &Logit)?)?;
    /// let cheap = simulation.run(&solve(&bus, &[5.0, 2.0], &Logit)?)?;
    /// assert_eq!(dear.drawn_shocks(), cheap.drawn_shocks());
    /// assert!(dear.observations().iter().zip(cheap.observations()).all(|(dear, cheap)| dear.choice() <= cheap.choice()));
    /// # Ok::<(), ddc_solve::Error>(())
    /// ```
    #[must_use]
    pub fn by_shocks(mut self, shocks: &dyn Shocks) -> Self {
        self.shocks = Some(shocks.boxed());
        self
    }

    /// Puts each run of so many people in one [cluster](Panel::with_clusters). The clusters are numbered from 0.
    #[must_use]
    pub fn cluster_size(mut self, people: usize) -> Self {
        self.cluster_size = Some(people);
        self
    }

    /// Gives the members of each cluster, or else all people, one path of an exogenous part. The panel has it as a [common part](Panel::with_common_part).
    #[must_use]
    pub fn common_part(mut self, name: &str) -> Self {
        self.common_parts.retain(|known| known != name);
        self.common_parts.push(name.into());
        self
    }

    /// Simulates, on all threads. Persistent shocks start in the first period, also if that is not observed. For a policy that changes over time, see
    /// [`Scenario::simulate`](crate::Scenario::simulate).
    ///
    /// By default some agents start at the nodes of any sieve, who are no population. The panel then [says so](Panel::starts_at_sieve_nodes).
    ///
    /// # Errors
    /// If the start is not a state or a distribution of this model, people times periods exceeds 10⁹, or the shocks are
    /// not the solution's or cannot be drawn.
    pub fn run(&self, solution: &impl Solved) -> Result<Panel, Error> {
        self.follow(&[solution.agent()?], |_, _| 0).map(|(panel, _)| panel)
    }

    /// Simulates choices from any probabilities, and states from the transitions of `model` at
    /// `theta`. That may be another model with the same states, for agents whose beliefs are wrong.
    /// It draws no wages.
    ///
    /// ```
    /// use ddc_core::{Logit, Model};
    /// use ddc_models::Bus;
    /// use ddc_solve::{Simulation, solve};
    ///
    /// let (believed, actual) = (Bus::group4().compile()?, Bus::new(&[0.0, 0.5, 0.5]).compile()?);
    /// let policy = solve(&believed, &[10.0, 2.0], &Logit)?.policy()?;
    /// let panel = Simulation::new(50, 100).run_policy(&policy, &actual, &[10.0, 2.0])?;
    /// # assert_eq!(panel.observations().len(), 5000);
    /// # Ok::<(), ddc_solve::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`run`](Self::run), or if the model has other states than the policy or is invalid at `theta`.
    pub fn run_policy(&self, policy: &Policy, model: &Problem, theta: &[f64]) -> Result<Panel, Error> {
        policy.problem().check_same_states(model)?;
        let mut primitives = Primitives::new(model);
        primitives.update(theta)?;
        self.follow(&[Agent::of_policy(policy, &primitives)], |_, _| 0).map(|(panel, _)| panel)
    }

    /// Simulates people who each have their own values of some parameters, and so their own solution. Each of the `covariates` is a parameter's name
    /// and a value for each person. The panel keeps them as its [covariates](Panel::with_covariate). Copies [`like`](Self::like) a panel
    /// have their originals' too.
    ///
    /// ```
    /// use ddc_core::{Logit, Model};
    /// use ddc_solve::Simulation;
    ///
    /// let bus = ddc_models::Bus::group4().compile()?;
    /// let costs = [("RC", &[8.0, 9.5, 11.0][..])];
    /// let panel = Simulation::new(3, 100).run_with_covariates(&bus, &[10.0, 2.0], &Logit, &costs)?;
    /// assert_eq!(panel.covariate("RC"), Some(costs[0].1));
    /// # Ok::<(), ddc_solve::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`run`](Self::run) and [`solve`](crate::solve); or if a name is unknown or repeated, the values are not one for each person, or the model has persistent or non-separable shocks.
    pub fn run_with_covariates(
        &self,
        model: &Problem,
        theta: &[f64],
        shocks: &dyn Shocks,
        covariates: &[(&str, &[f64])],
    ) -> Result<Panel, Error> {
        let copied = self
            .copied_covariates()
            .iter()
            .filter(|copied| covariates.iter().all(|(name, _)| *name != copied.name));
        let all: Vec<(&str, &[f64])> = copied
            .map(|copied| (&*copied.name, &copied.values[..]))
            .chain(covariates.iter().copied())
            .collect();
        for &(name, values) in covariates.iter().filter(|(_, values)| values.len() != self.people) {
            refuse_covariate(
                name,
                format!("it has {} values, but there are {} people", values.len(), self.people),
            )?;
        }
        for (place, &(name, _)) in covariates.iter().enumerate() {
            if covariates[..place].iter().any(|earlier| earlier.0 == name) {
                refuse_covariate(name, "it is given twice".into())?;
            }
        }
        if model.is_non_separable() || model.is_serial() {
            refuse_covariate(
                all.first().map_or("", |(name, _)| name),
                "a model with persistent or non-separable shocks takes none".into(),
            )?;
        }
        let positions =
            all.iter().map(|(name, _)| model.parameters().position(name)).collect::<Result<Vec<_>, _>>()?;
        let mut panel = self.follow_each(model, theta, shocks, &|person, theta| {
            let values = all.iter().map(|(name, values)| (*name, values[person % values.len()]));
            for (&position, (_, value)) in positions.iter().zip(values.clone()) {
                theta[position] = value;
            }
            values.collect()
        })?;
        for (name, values) in all {
            panel =
                panel.with_covariate(name, |id| Some(values[id.parse::<usize>().ok()? % values.len()]))?;
        }
        Ok(panel)
    }

    /// The same with a scenario's people.
    pub(crate) fn of_population(self, origins: Vec<Origin>) -> Result<Self, Error> {
        if !matches!(self.start, Start::Initial) {
            let reason =
                "a scenario says where its people start; use `over_states` or `over_sample` on it".into();
            return Err(Error::InvalidSimulation { reason });
        }
        Ok(Self { start: Start::Population(origins.into()), ..self })
    }

    fn copied_covariates(&self) -> &[Covariate] {
        if let Start::Like(original) = &self.start { &original.covariates } else { &[] }
    }

    /// Simulates people who each have their own solution. `personalise` changes `theta` for a person, and gives what it has set.
    fn follow_each<'a>(
        &self,
        model: &Problem,
        theta: &[f64],
        shocks: &dyn Shocks,
        personalise: &Personalise<'a>,
    ) -> Result<Panel, Error> {
        let run = Run::new(self, model)?;
        let some_people = |first: usize| -> Result<Vec<History>, Error> {
            let (mut solver, mut theta) = (EitherSolver::new(model, SolverSettings::new())?, theta.to_vec());
            run.check(&solved_agent(&mut solver, &theta, shocks)?)?;
            let mut histories = Vec::new();
            for person in first..self.people.min(first + PEOPLE_BY_SOLVER) {
                let values = personalise(person, &mut theta);
                let agent = solved_agent(&mut solver, &theta, shocks).map_err(|error| match error {
                    Error::Model(cause) => {
                        ddc_core::Error::at_covariates(&person.to_string(), values.into_iter(), cause).into()
                    }
                    error => error,
                })?;
                histories.push(run.history(run.begin(person), &[agent])?);
            }
            Ok(histories)
        };
        let batches: Vec<_> =
            (0..self.people).into_par_iter().step_by(PEOPLE_BY_SOLVER).map(some_people).collect();
        run.panel(batches.into_iter().collect::<Result<Vec<_>, _>>()?.into_iter().flatten().collect())
    }

    /// Simulates people who each follow one of the `agents`, which `pick` finds from the person's number and first state. It gives those numbers too.
    fn follow(
        &self,
        agents: &[Agent<'_>],
        pick: impl Fn(usize, usize) -> usize + Sync,
    ) -> Result<(Panel, Vec<usize>), Error> {
        self.refuse_copied_covariates()?;
        let run = Run::new(self, agents[0].primitives.problem())?;
        for agent in agents {
            run.check(agent)?;
        }
        let people = (0..self.people).into_par_iter().map(|person| {
            let beginning = run.begin(person);
            let picked = pick(person, beginning.state());
            Ok((run.history(beginning, &agents[picked..=picked])?, picked))
        });
        let (histories, picks): (Vec<History>, Vec<usize>) = people.collect::<Result<_, Error>>()?;
        let seen = histories
            .iter()
            .zip(picks)
            .filter(|(history, _)| !history.is_empty())
            .map(|(_, picked)| picked)
            .collect();
        Ok((run.panel(histories)?, seen))
    }

    fn refuse_copied_covariates(&self) -> Result<(), Error> {
        let reason = "one solution would treat all copies alike; use `run_with_covariates`";
        self.copied_covariates()
            .first()
            .map_or(Ok(()), |covariate| refuse_covariate(&covariate.name, reason.into()))
    }
}

fn solved_agent<'a>(
    solver: &'a mut EitherSolver,
    theta: &[f64],
    shocks: &dyn Shocks,
) -> Result<Agent<'a>, Error> {
    match solver {
        EitherSolver::Independent(solver) => solver.solve(theta, shocks)?.agent(),
        EitherSolver::Serial(solver) => solver.solve(theta, shocks)?.agent(),
    }
}

type Personalise<'a> = dyn Fn(usize, &mut [f64]) -> Vec<(&'a str, f64)> + Sync + 'a;

/// A person's own stream for what does not change.
pub fn tastes(simulation: &Simulation, person: usize) -> Random {
    stream(simulation.seed, Purpose::Tastes, person as u64)
}

/// Simulates people of several types, one for each agent. `pick` takes a person's number and first state. It gives the type of each who is seen.
///
/// # Errors
/// As [`Simulation::run`].
pub fn simulate_types(
    simulation: &Simulation,
    agents: &[Agent<'_>],
    pick: impl Fn(usize, usize) -> usize + Sync,
) -> Result<(Panel, Vec<usize>), Error> {
    simulation.follow(agents, pick)
}

/// Simulates people who each have their own solution. `personalise` changes `theta` for a person, and gives what it has set.
///
/// # Errors
/// As [`Simulation::run_with_covariates`].
pub fn simulate_each(
    simulation: &Simulation,
    model: &Problem,
    theta: &[f64],
    shocks: &dyn Shocks,
    personalise: &Personalise<'_>,
) -> Result<Panel, Error> {
    simulation.refuse_copied_covariates()?;
    simulation.follow_each(model, theta, shocks, personalise)
}

fn refuse_covariate(name: &str, reason: String) -> Result<(), Error> {
    Err(ddc_core::Error::InvalidCovariate { name: name.into(), reason }.into())
}
