//! Simulated panels.

use std::ops::Range;
use std::sync::Arc;

use ddc_core::engine::{
    Covariate, Primitives, Purpose, Random, categorical, covariates, numbered_panel, stream,
};
use ddc_core::{Horizon, Observation, Panel, Policy, Problem, Shocks};
use rand::Rng;
use rand_distr::StandardNormal;
use rayon::prelude::*;

use super::{check_distribution, initial_distribution};
use crate::{Error, SerialSolution, Solution, Solver, SolverSettings, ValueFunction};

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
/// | [`start_index`](Self::start_index), [`start_distribution`](Self::start_distribution) | the model's initial states, equally likely |
#[derive(Clone, Debug)]
pub struct Simulation {
    people: usize,
    periods: usize,
    seed: u64,
    first_observed: usize,
    start: Start,
}

#[derive(Clone, Debug)]
enum Start {
    Initial,
    State(usize),
    Distribution(Vec<f64>),
    Like(Original),
}

/// A panel that is copied.
#[derive(Clone, Debug)]
struct Original {
    problem: Problem,
    spans: Arc<[Span]>,
    covariates: Vec<Covariate>,
}

/// What one person did.
#[derive(Default)]
struct History {
    observations: Vec<Observation>,
    wages: Vec<Option<f64>>,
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
        Self { people, periods, seed: 0, first_observed: 0, start: Start::Initial }
    }

    /// So many copies of a panel's people, one whole set after another, without their weights. Each starts in its original's first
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

    /// Simulates, on all threads. Persistent shocks start in the first period, also if that is not observed.
    ///
    /// # Errors
    /// If the start is not a state or a distribution of this model, or people times periods exceeds 10⁹.
    pub fn run(&self, solution: &impl Solved) -> Result<Panel, Error> {
        solution.simulate(self)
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
        self.follow(Agent::Policy(ddc_core::engine::policy_by_option(policy)), &primitives)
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
    /// As [`run`](Self::run) and [`solve`](crate::solve); or if a name is unknown or repeated, the values are not one for each person, or the model is non-separable.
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
        if model.is_non_separable() {
            refuse_covariate(
                all.first().map_or("", |(name, _)| name),
                "a non-separable model takes none".into(),
            )?;
        }
        let positions =
            all.iter().map(|(name, _)| model.parameters().position(name)).collect::<Result<Vec<_>, _>>()?;
        let cumulative = self.cumulative_start(model)?;
        let some_people = |first: usize| -> Result<Vec<Vec<Observation>>, Error> {
            let (mut solver, mut theta) = (Solver::new(model, SolverSettings::new())?, theta.to_vec());
            solver.solve(&theta, shocks)?;
            let mut histories = Vec::new();
            for person in first..self.people.min(first + PEOPLE_BY_SOLVER) {
                for (&position, (_, values)) in positions.iter().zip(&all) {
                    theta[position] = values[person % values.len()];
                }
                let solution = solver.solve(&theta, shocks).map_err(|error| match error {
                    Error::Model(cause) => {
                        let values =
                            all.iter().zip(&positions).map(|(covariate, &at)| (covariate.0, theta[at]));
                        ddc_core::Error::at_covariates(&person.to_string(), values, cause).into()
                    }
                    error => error,
                })?;
                let agent = Agent::Policy(solution.probabilities_by_option());
                histories.push(self.person(person, &cumulative, agent, &solution.primitives)?.observations);
            }
            Ok(histories)
        };
        let batches: Vec<_> =
            (0..self.people).into_par_iter().step_by(PEOPLE_BY_SOLVER).map(some_people).collect();
        let histories = batches.into_iter().collect::<Result<Vec<_>, _>>()?.into_iter().flatten().collect();
        let mut panel = numbered_panel(model, histories);
        for (name, values) in all {
            panel =
                panel.with_covariate(name, |id| Some(values[id.parse::<usize>().ok()? % values.len()]))?;
        }
        Ok(panel)
    }

    fn copied_covariates(&self) -> &[Covariate] {
        if let Start::Like(original) = &self.start { &original.covariates } else { &[] }
    }

    fn follow(&self, agent: Agent<'_>, primitives: &Primitives) -> Result<Panel, Error> {
        if let Some(covariate) = self.copied_covariates().first() {
            refuse_covariate(
                &covariate.name,
                "one solution would treat all copies alike; use `run_with_covariates`".into(),
            )?;
        }
        let cumulative = self.cumulative_start(primitives.problem())?;
        let people = (0..self.people)
            .into_par_iter()
            .map(|person| self.person(person, &cumulative, agent, primitives));
        let (mut histories, mut wages) = (Vec::with_capacity(self.people), Vec::new());
        for history in people.collect::<Result<Vec<_>, _>>()? {
            histories.push(history.observations);
            wages.extend(history.wages);
        }
        let (panel, mut wages) = (numbered_panel(primitives.problem(), histories), wages.into_iter());
        Ok(if let Agent::Values(_) = agent {
            panel.with_wages(|_, _| wages.next().flatten())?
        } else {
            panel
        })
    }

    /// The cumulative distribution of the first state, once the settings are checked.
    fn cumulative_start(&self, problem: &Problem) -> Result<Vec<f64>, Error> {
        let size = self.people as f64 * self.periods.max(1) as f64;
        ddc_core::Error::check_setting(
            "people times periods",
            size,
            size <= MOST_OBSERVATIONS,
            "at most 1e9",
        )?;
        let mut cumulative = match &self.start {
            Start::Like(original) => {
                original.problem.check_same_states(problem).map(|()| initial_distribution(problem))?
            }
            Start::Initial => initial_distribution(problem),
            Start::State(start) => {
                crate::error::check_index("state", *start, problem.state_count())?;
                (0..problem.state_count()).map(|state| f64::from(u8::from(state == *start))).collect()
            }
            Start::Distribution(probabilities) => probabilities.clone(),
        };
        check_distribution(problem, &cumulative)?;
        (1..cumulative.len()).for_each(|state| cumulative[state] += cumulative[state - 1]);
        Ok(cumulative)
    }

    fn person(
        &self,
        person: usize,
        cumulative: &[f64],
        agent: Agent<'_>,
        primitives: &Primitives,
    ) -> Result<History, Error> {
        if let Start::Like(Original { spans, .. }) = &self.start {
            let mut random = stream(self.seed, Purpose::Copies, person as u64);
            return self.history(agent, primitives, &spans[person % spans.len()], &mut random);
        }
        let mut random = stream(self.seed, Purpose::Simulation, person as u64);
        let drawn = random.random::<f64>() * cumulative[cumulative.len() - 1];
        let state = cumulative.partition_point(|&below| below <= drawn);
        self.history(
            agent,
            primitives,
            &Span { state, periods: 0..self.periods as i64, hidden: Vec::new() },
            &mut random,
        )
    }

    fn history(
        &self,
        agent: Agent<'_>,
        primitives: &Primitives,
        span: &Span,
        random: &mut Random,
    ) -> Result<History, Error> {
        let (layout, transitions) = (primitives.problem().layout(), primitives.problem().transitions());
        let finite = primitives.problem().horizon() != Horizon::Infinite;
        let (mut history, mut carried) = (History::default(), Vec::new());
        history.observations.reserve(self.periods.saturating_sub(self.first_observed).min(32));
        let mut state = span.state;
        for period in span.periods.clone().take_while(|&period| !finite || period < layout.periods() as i64) {
            let (choice, wage) = agent.choose(
                primitives,
                state,
                if finite { period as usize } else { 0 },
                &mut carried,
                random,
            )?;
            if (period - span.periods.start) as usize >= self.first_observed
                && !span.hidden.iter().any(|gap| gap.contains(&period))
            {
                history.observations.push(Observation::new(period, state, choice));
                history.wages.extend(matches!(agent, Agent::Values(_)).then_some(wage));
            }
            let row = transitions.row_of_option()[layout.option(state, choice)] as usize;
            if row == 0 {
                break;
            }
            state = transitions.draw(row, primitives.probabilities(), || random.random());
        }
        Ok(history)
    }
}

fn refuse_covariate(name: &str, reason: String) -> Result<(), Error> {
    Err(ddc_core::Error::InvalidCovariate { name: name.into(), reason }.into())
}

/// A solved model that a [`Simulation`] can follow: a [`Solution`], a [`SerialSolution`] or a [`ValueFunction`]. Only the library implements it.
pub trait Solved {
    #[doc(hidden)]
    fn simulate(&self, simulation: &Simulation) -> Result<Panel, Error>;
}

impl Solved for Solution {
    fn simulate(&self, simulation: &Simulation) -> Result<Panel, Error> {
        let layout = self.problem().layout();
        let values = |state: usize, period: usize| {
            self.tile(period * layout.tiles() + state / layout.width())
                .tile
                .state(state % layout.width())
                .collect()
        };
        let agent = if self.problem().is_non_separable() {
            Agent::Values(&values)
        } else {
            Agent::Policy(self.probabilities_by_option())
        };
        simulation.follow(agent, &self.primitives)
    }
}

impl Solved for SerialSolution {
    fn simulate(&self, simulation: &Simulation) -> Result<Panel, Error> {
        simulation.follow(Agent::Serial(self), &self.primitives)
    }
}

impl Solved for ValueFunction {
    fn simulate(&self, simulation: &Simulation) -> Result<Panel, Error> {
        if self.primitives.problem().is_non_separable() {
            return simulation
                .follow(Agent::Values(&|state, period| self.choice_values(state, period)), &self.primitives);
        }
        simulation
            .follow(Agent::Policy(ddc_core::engine::policy_by_option(&self.policy()?)), &self.primitives)
    }
}

/// Who makes the choices.
#[derive(Clone, Copy)]
enum Agent<'a> {
    /// Probabilities by option.
    Policy(&'a [f64]),
    /// One who sees random payoffs, and has these values of the future by state and period.
    Values(&'a (dyn Fn(usize, usize) -> Vec<f64> + Sync)),
    /// One who sees persistent shocks.
    Serial(&'a SerialSolution),
}

impl Agent<'_> {
    /// A choice, and its wage as it is recorded. `carried` is what the last period left of the persistent shocks.
    fn choose(
        &self,
        primitives: &Primitives,
        state: usize,
        period: usize,
        carried: &mut Vec<f64>,
        random: &mut Random,
    ) -> Result<(usize, Option<f64>), Error> {
        let (problem, layout) = (primitives.problem(), primitives.problem().layout());
        let values = match self {
            Self::Values(values) => values(state, period),
            Self::Policy(policy) => {
                let options = (0..layout.choices())
                    .map(|choice| period * layout.option_len() + layout.option(state, choice));
                return Ok((categorical(options.map(|option| policy[option]), random), None));
            }
            Self::Serial(solution) => {
                let own = primitives.persistent().ok_or(Error::NotSerial)?;
                let shocks: Vec<f64> = own
                    .laws()
                    .enumerate()
                    .map(|(shock, law)| law.draw(carried.get(shock).copied(), random))
                    .collect();
                let choice = categorical(
                    solution.probabilities_between_nodes(state, period, &shocks)?.into_iter(),
                    random,
                );
                *carried = shocks
                    .iter()
                    .enumerate()
                    .map(|(shock, &value)| own.carried(state, choice, shock, value))
                    .collect();
                return Ok((choice, None));
            }
        };
        let mut shocks: Vec<f64> = (0..=values.len()).map(|_| random.sample(StandardNormal)).collect();
        let (error, payoffs) = (shocks.pop().unwrap_or_default(), primitives.payoffs_of(state));
        let best = payoffs.and_then(|payoffs| {
            payoffs.correlate(&mut shocks);
            let point = random.random_range(0..payoffs.points());
            let available =
                (0..values.len()).filter_map(|choice| Some((choice, payoffs.get(choice, point)?)));
            available
                .map(|(choice, payoff)| (values[choice] + payoff.at(shocks[choice]), choice, payoff))
                .max_by(|a, b| a.0.total_cmp(&b.0))
        });
        let (_, choice, payoff) = best.unwrap_or_default();
        Ok((
            choice,
            problem
                .has_wage(state, choice)
                .then(|| (payoff.log_mean + payoff.sd * shocks[choice] + payoff.error * error).exp()),
        ))
    }
}
