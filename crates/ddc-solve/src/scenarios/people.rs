//! Whom a scenario's quantities are about.

use std::collections::BTreeMap;
use std::fmt::{self, Debug};
use std::hash::Hash;
use std::sync::Arc;

use ddc_core::engine::covariates;
use ddc_core::{Compiled, Horizon, Panel, Person, Problem};

use super::world::{Regime, States};
use super::{Scenario, invalid};
use crate::Error;

type Probabilities = dyn Fn(&[f64], usize) -> Vec<f64> + Send + Sync;

/// How people are divided among latent types.
pub struct TypeMix {
    /// The parameters on which that depends.
    pub coefficients: Vec<String>,
    /// From their values and the number of a first state, the probability of each type.
    pub probabilities: Box<Probabilities>,
}

impl Debug for TypeMix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TypeMix").field("coefficients", &self.coefficients).finish_non_exhaustive()
    }
}

/// People with the same covariates and the same first period of a finite horizon.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Cohort {
    pub(super) values: Vec<f64>,
    pub(super) period: usize,
    /// By first state.
    pub(super) weights: BTreeMap<usize, f64>,
}

/// Where people start.
#[derive(Debug, PartialEq)]
pub(super) struct Start {
    pub(super) covariates: Vec<String>,
    pub(super) cohorts: Vec<Cohort>,
    /// Whether the states are as data show them, so that any hidden part of them means nothing.
    pub(super) is_observed: bool,
}

#[derive(Clone)]
pub(super) struct People {
    /// The model whose numbers of states the other fields use.
    pub(super) states: Arc<dyn States>,
    pub(super) mix: Option<Arc<TypeMix>>,
    pub(super) type_count: usize,
    /// None for the model's initial states.
    pub(super) start: Option<Arc<Start>>,
    /// The regime whose long run they have reached.
    pub(super) settled: Option<Regime>,
    /// By state: whether those who are there in period 0 count.
    pub(super) group: Option<Arc<[bool]>>,
    pub(super) only_type: Option<usize>,
}

impl People {
    pub(super) fn of(states: Arc<dyn States>) -> Self {
        Self { states, mix: None, type_count: 1, start: None, settled: None, group: None, only_type: None }
    }

    /// Whether they are picked out in some way in which the others are not.
    pub(super) fn is_other_group(&self, other: &Self) -> bool {
        self.group.is_some() && self.group != other.group
            || self.only_type.is_some() && self.only_type != other.only_type
    }

    /// Whether the two have the same members.
    pub(super) fn has_members_of(&self, other: &Self) -> bool {
        let is_same = match (&self.start, &other.start) {
            (Some(first), Some(second)) => Arc::ptr_eq(first, second) || first == second,
            (first, second) => first.is_none() && second.is_none(),
        };
        is_same
            && self.mix.as_ref().map(Arc::as_ptr) == other.mix.as_ref().map(Arc::as_ptr)
            && self.states.problem().is_same(other.states.problem())
    }

    pub(super) fn covariates(&self) -> &[String] {
        self.start.as_ref().map_or(&[], |start| &start.covariates)
    }
}

impl PartialEq for People {
    fn eq(&self, other: &Self) -> bool {
        self.has_members_of(other)
            && (&self.settled, &self.group, self.only_type) == (&other.settled, &other.group, other.only_type)
    }
}

/// The scenario of several types, whose models have the states of the first.
pub fn scenario_of_types<S, C>(first: &Compiled<S, C>, models: &[Problem], mix: TypeMix) -> Scenario<S, C>
where
    S: Eq + Hash + Debug + Send + Sync + 'static,
    C: Copy + Eq + Debug + Send + Sync + 'static,
{
    let mut scenario = Scenario::new(first);
    scenario.world.first.models = models.into();
    scenario.world.people.type_count = models.len();
    scenario.world.people.mix = Some(Arc::new(mix));
    scenario
}

impl<S, C> Scenario<S, C>
where
    S: Eq + Hash + Debug + Send + Sync + 'static,
    C: Copy + Eq + Debug + Send + Sync + 'static,
{
    /// Makes its people those of a panel: each in their first state, with their weight and their covariates, and with a finite horizon in their first
    /// period. Standard errors take the sample's make-up as given.
    ///
    /// ```
    /// use ddc_core::{Logit, Model};
    /// use ddc_models::{Bus, Engine};
    /// use ddc_solve::{Evaluator, Outcome, Scenario, Simulation, solve};
    ///
    /// let bus = Bus::group4().compile()?;
    /// let fleet = Simulation::new(50, 100).observe_from(80).run(&solve(&bus, &[10.0, 2.0], &Logit)?)?;
    /// let (all, replaced) = (Scenario::new(&bus).over_sample(&fleet)?, Outcome::choice(Engine::Replace));
    /// let worn = all.clone().among(|&bin| bin > 50);
    /// let quantities = [all.in_period("all", &replaced, 0), worn.in_period("worn", &replaced, 0)];
    /// let shares = Evaluator::new(&bus, &quantities)?.evaluate(&[10.0, 2.0], &Logit)?;
    /// assert!(shares[0] < shares[1]);
    /// # Ok::<(), ddc_solve::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the panel is empty, is of a model with other states or [starts at a sieve's nodes](Panel::starts_at_sieve_nodes), or the people have already been put in a steady state.
    pub fn over_sample(self, panel: &Panel) -> Result<Self, Error> {
        self.over_people(panel, |person| person.weight)
    }

    /// As [`over_sample`](Self::over_sample), with your own weight for each person. A weight of 0 leaves a person out, so this also picks any group.
    ///
    /// # Errors
    /// As there; or if a weight is negative or not finite, or all are 0.
    pub fn over_people(
        self,
        panel: &Panel,
        mut weight: impl FnMut(&Person<'_>) -> f64,
    ) -> Result<Self, Error> {
        panel.problem().check_same_states(&self.home)?;
        if panel.starts_at_sieve_nodes() {
            return Err(invalid(
                "the panel was simulated from the nodes of a sieve, which are no population; give the simulation a start",
            ));
        }
        let is_finite = self.home.horizon() != Horizon::Infinite;
        let mut people = Vec::with_capacity(panel.person_count());
        for (number, person) in panel.people().enumerate() {
            let (weight, first) =
                (check_weight(weight(&person), || format!("person {}", person.id))?, person.observations[0]);
            people.extend((weight > 0.0).then(|| Cohort {
                values: covariates(panel).iter().map(|covariate| covariate.values[number]).collect(),
                period: if is_finite { first.period() as usize } else { 0 },
                weights: [(first.state(), weight)].into(),
            }));
        }
        // Neighbours in this order have solutions that are alike.
        people.sort_by(|a, b| {
            (&a.values, a.period).partial_cmp(&(&b.values, b.period)).unwrap_or(std::cmp::Ordering::Equal)
        });
        people.dedup_by(|person, cohort| {
            let is_member = (&person.values, person.period) == (&cohort.values, cohort.period);
            for (&state, weight) in person.weights.iter().filter(|_| is_member) {
                *cohort.weights.entry(state).or_default() += weight;
            }
            is_member
        });
        self.start(Start {
            covariates: covariates(panel).iter().map(|covariate| covariate.name.clone()).collect(),
            cohorts: people,
            is_observed: true,
        })
    }

    /// Makes its people start in each state in proportion to a weight.
    ///
    /// # Errors
    /// If a weight is negative or not finite, all are 0, or the people have already been put in a steady state.
    pub fn over_states(self, mut weight: impl FnMut(&S) -> f64) -> Result<Self, Error> {
        let mut weights = BTreeMap::new();
        for (number, state) in self.home.states().iter().enumerate() {
            let weight = check_weight(weight(state), || format!("state {state:?}"))?;
            weights.extend((weight > 0.0).then_some((number, weight)));
        }
        let cohort = (!weights.is_empty()).then_some(Cohort { values: Vec::new(), period: 0, weights });
        self.start(Start {
            covariates: Vec::new(),
            cohorts: cohort.into_iter().collect(),
            is_observed: false,
        })
    }

    fn start(mut self, start: Start) -> Result<Self, Error> {
        if start.cohorts.is_empty() {
            return Err(invalid("the population has nobody in it"));
        } else if self.world.people.settled.is_some() {
            return Err(invalid("say who the people are before `in_steady_state`"));
        }
        self.world.people.start = Some(Arc::new(start));
        Ok(self)
    }

    /// Lets its people reach the long run of this scenario, as it stands now, before period 0. Later changes to the scenario leave that
    /// start as it is. The steady state moves with the estimates, and standard errors allow for that. [`then`](Self::then) has an example.
    #[must_use]
    pub fn in_steady_state(mut self) -> Self {
        let world = &mut self.world;
        if !world.switches.is_empty() || world.people.settled.is_some() {
            world.fault = Some("`in_steady_state` must come once, and before any switch");
        }
        world.people.settled = Some(world.first.clone());
        self
    }

    /// Gives it the people of another scenario. That is how a changed model, which may have other states, starts where the baseline does.
    #[must_use]
    pub fn over_people_of(mut self, other: &Self) -> Self {
        self.world.people = other.world.people.clone();
        self.world.fault = self.world.fault.or(other.world.fault);
        self.home = other.home.clone();
        self
    }

    /// Keeps those of its people whose state in period 0 is in a group. [`over_sample`](Self::over_sample) has an example.
    #[must_use]
    pub fn among(mut self, is_member: impl Fn(&S) -> bool) -> Self {
        let earlier = self.world.people.group.take();
        let is_kept = |(number, state): (usize, &S)| {
            earlier.as_ref().is_none_or(|group| group[number]) && is_member(state)
        };
        self.world.people.group = Some(self.home.states().iter().enumerate().map(is_kept).collect());
        self
    }

    /// Keeps those of its people who are of one latent type.
    #[must_use]
    pub fn among_type(mut self, of_type: usize) -> Self {
        self.world.people.only_type = Some(of_type);
        self
    }
}

fn check_weight(weight: f64, of: impl FnOnce() -> String) -> Result<f64, Error> {
    let fault = || Error::InvalidDistribution { reason: format!("{} has the weight {weight}", of()) };
    if (0.0..f64::INFINITY).contains(&weight) { Ok(weight) } else { Err(fault()) }
}
