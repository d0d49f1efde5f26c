//! People observed over time.

mod builder;

use std::sync::Arc;

pub use builder::PanelBuilder;
use ndarray::Array2;

use super::{Clusters, Counts};
use crate::{Error, Problem};

/// One person's state and choice in one period.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Observation {
    period: i64,
    state: u32,
    choice: u32,
}

/// A number too large for any model stays too large.
fn narrow(index: usize) -> u32 {
    u32::try_from(index).unwrap_or(u32::MAX)
}

impl Observation {
    /// An observation by the numbers of its state and choice.
    pub fn new(period: i64, state: usize, choice: usize) -> Self {
        Self { period, state: narrow(state), choice: narrow(choice) }
    }

    /// The period.
    #[inline]
    pub fn period(self) -> i64 {
        self.period
    }

    /// The number of the state.
    #[inline]
    pub fn state(self) -> usize {
        self.state as usize
    }

    /// The number of the choice.
    #[inline]
    pub fn choice(self) -> usize {
        self.choice as usize
    }
}

/// One person of a [`Panel`].
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Person<'a> {
    /// The identifier, as text.
    pub id: &'a str,
    /// The observations, in the order of their periods. There is at least one.
    pub observations: &'a [Observation],
    /// The position of the first of them among [`Panel::observations`].
    pub first: usize,
    /// The sampling weight; 1 unless the panel [has weights](Panel::with_weights).
    pub weight: f64,
}

impl Person<'_> {
    /// Whether some period between the first and the last is missing.
    pub fn has_gap(&self) -> bool {
        self.refuse_gap().is_err()
    }

    /// Checks that no period is missing.
    ///
    /// # Errors
    /// [`Error::Person`], at the period after the first gap.
    #[doc(hidden)]
    pub fn refuse_gap(&self) -> Result<(), Error> {
        let gap = self.observations.windows(2).position(|pair| pair[0].period + 1 != pair[1].period);
        gap.map_or(Ok(()), |before| Err(self.fault(before + 1, Error::Gap)))
    }

    /// An error at one of the person's observations.
    pub(super) fn fault(&self, observation: usize, cause: Error) -> Error {
        Error::Person {
            id: self.id.into(),
            period: self.observations[observation].period,
            cause: Box::new(cause),
        }
    }
}

/// The states and choices of people over time. It may be unbalanced and have gaps.
///
/// Build one with [`Compiled::panel`](crate::Compiled::panel):
///
/// ```
/// # use ddc_core::{Compiled, Error, Panel};
/// fn observed(machine: &Compiled<u32, &str>) -> Result<Panel, Error> {
///     let mut panel = machine.panel();
///     panel.push("lathe", 1990, &3, "keep")?;
///     panel.push("lathe", 1991, &4, "replace")?;
///     panel.build()
/// }
/// ```
///
/// A clone shares its rows with the original, and so is cheap.
#[derive(Clone, Debug)]
pub struct Panel {
    problem: Problem,
    ids: Arc<Vec<String>>,
    starts: Arc<Vec<usize>>,
    observations: Arc<Vec<Observation>>,
    /// Empty without weights.
    weights: Arc<Vec<f64>>,
    /// By observation; empty without wages.
    pub(crate) wages: Arc<Vec<Option<f64>>>,
    /// For each recorded simplex, by observation: its outcome, if that is known.
    pub(crate) outcomes: Vec<(String, Arc<Vec<Option<u32>>>)>,
    pub(crate) covariates: Vec<Covariate>,
    pub(super) clusters: Option<Arc<Clusters>>,
    pub(super) common_parts: Vec<String>,
    drawn_shocks: Option<Arc<Array2<f64>>>,
    starts_at_sieve_nodes: bool,
}

/// A parameter of which each person has their own value.
#[derive(Clone, Debug)]
pub struct Covariate {
    /// That of the parameter.
    pub name: String,
    /// By person.
    pub values: Arc<Vec<f64>>,
}

/// Those of a panel.
pub fn covariates(panel: &Panel) -> &[Covariate] {
    &panel.covariates
}

/// Whether a panel [records the outcomes](Panel::with_outcomes) of a simplex.
pub fn has_recorded_outcomes(panel: &Panel) -> bool {
    !panel.outcomes.is_empty()
}

/// The panel of people whose ids are their numbers, and whose histories are valid and in order. An empty history is left out.
pub fn numbered_panel(problem: &Problem, histories: Vec<Vec<Observation>>) -> Panel {
    let (mut ids, mut starts) = (Vec::new(), vec![0]);
    let mut observations = Vec::with_capacity(histories.iter().map(Vec::len).sum());
    for (id, history) in histories.into_iter().enumerate().filter(|(_, history)| !history.is_empty()) {
        observations.extend(history);
        ids.push(id.to_string());
        starts.push(observations.len());
    }
    Panel::new(problem, ids, starts, observations)
}

/// The same panel, with the shocks behind its observations.
pub fn with_drawn_shocks(panel: Panel, shocks: Array2<f64>) -> Panel {
    Panel { drawn_shocks: Some(Arc::new(shocks)), ..panel }
}

/// The same panel, marked as one whose people were started at the nodes of a sieve.
pub fn from_sieve_nodes(panel: Panel) -> Panel {
    Panel { starts_at_sieve_nodes: true, ..panel }
}

impl Panel {
    fn new(problem: &Problem, ids: Vec<String>, starts: Vec<usize>, observations: Vec<Observation>) -> Self {
        Self {
            problem: problem.clone(),
            ids: Arc::new(ids),
            starts: Arc::new(starts),
            observations: Arc::new(observations),
            weights: Arc::default(),
            wages: Arc::default(),
            outcomes: Vec::new(),
            covariates: Vec::new(),
            clusters: None,
            common_parts: Vec::new(),
            drawn_shocks: None,
            starts_at_sieve_nodes: false,
        }
    }

    /// The model whose states and choices these are.
    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    /// The number of people.
    pub fn person_count(&self) -> usize {
        self.ids.len()
    }

    /// The people, in the order in which they first appeared.
    pub fn people(&self) -> impl ExactSizeIterator<Item = Person<'_>> + Clone {
        self.ids.iter().zip(self.starts.windows(2)).enumerate().map(|(person, (id, range))| Person {
            id,
            observations: &self.observations[range[0]..range[1]],
            first: range[0],
            weight: self.weights.get(person).copied().unwrap_or(1.0),
        })
    }

    /// Gives each person, by identifier, a sampling weight: one over the probability of being in the
    /// sample. The weights are rescaled to a mean of one. They are not frequencies; for those use [`Counts`].
    ///
    /// # Errors
    /// [`Error::Person`] for a weight that is missing, not positive, or not finite.
    pub fn with_weights(mut self, mut weight: impl FnMut(&str) -> Option<f64>) -> Result<Self, Error> {
        let of_person = |person: Person<'_>| {
            super::valid_weight(weight(person.id)).map_err(|cause| person.fault(0, cause))
        };
        let weights = self.people().map(of_person).collect::<Result<Vec<_>, _>>()?;
        self.weights = Arc::new(super::relative_weights(&weights));
        Ok(self)
    }

    /// Gives each person their own value of a fixed parameter of the model: a *covariate*, such as income, which may be continuous and may
    /// enter the utility and the discount in any way. `value` takes a person's id.
    ///
    /// Full-solution maximum likelihood then solves the model at each distinct set of values, a few at a time. Other estimators refuse such a panel.
    ///
    /// ```
    /// use ddc_core::{Error, Panel};
    /// use std::collections::HashMap;
    ///
    /// // The model declares `Parameters::new().free("taste", 1.0).fixed("income", 0.0)`, and its utility has `theta[0] * theta[1]`.
    /// fn with_incomes(panel: Panel, incomes: &HashMap<String, f64>) -> Result<Panel, Error> {
    ///     panel.with_covariate("income", |id| incomes.get(id).copied())
    /// }
    /// ```
    ///
    /// # Errors
    /// [`Error::Person`] for a value that is missing or not finite.
    pub fn with_covariate(
        mut self,
        name: &str,
        mut value: impl FnMut(&str) -> Option<f64>,
    ) -> Result<Self, Error> {
        let of_person = |person: Person<'_>| match value(person.id) {
            Some(value) if value.is_finite() => Ok(value),
            value => {
                let reason =
                    format!("its value is {}", value.map_or("missing".into(), |value| value.to_string()));
                Err(person.fault(0, Error::InvalidCovariate { name: name.into(), reason }))
            }
        };
        let values = Arc::new(self.people().map(of_person).collect::<Result<_, _>>()?);
        self.covariates.retain(|known| known.name != name);
        self.covariates.push(Covariate { name: name.into(), values });
        Ok(self)
    }

    /// Each person's value of a covariate, if the panel has it.
    pub fn covariate(&self, name: &str) -> Option<&[f64]> {
        Some(&self.covariates.iter().find(|covariate| covariate.name == name)?.values)
    }

    /// Whether the people have different weights.
    pub fn is_weighted(&self) -> bool {
        self.weights.iter().any(|&weight| weight != self.weights[0])
    }

    /// Records, by identifier and period, which outcome of a [simplex](crate::Parameters::simplex)
    /// led to each observation, such as a mileage increment. Estimators then take the transitions'
    /// likelihood from such records alone, and not from consecutive states.
    ///
    /// The moves of [exogenous parts](crate::Exogenous) still count, unless the simplex is theirs.
    #[must_use]
    pub fn with_outcomes(
        mut self,
        simplex: &str,
        mut outcome: impl FnMut(&str, i64) -> Option<usize>,
    ) -> Self {
        let rows = self
            .people()
            .flat_map(|person| person.observations.iter().map(move |row| (person.id, row.period)));
        let outcomes = rows.map(|(id, period)| outcome(id, period).map(narrow)).collect();
        self.outcomes.retain(|known| known.0 != simplex);
        self.outcomes.push((simplex.into(), Arc::new(outcomes)));
        self
    }

    /// Records, by identifier and period, the [wage](crate::Payoff::wage) of the choice that was made.
    /// An observation without one counts by its choice alone.
    ///
    /// # Errors
    /// [`Error::Person`] for a wage that is not positive and finite, or is of a choice that has none.
    pub fn with_wages(mut self, mut wage: impl FnMut(&str, i64) -> Option<f64>) -> Result<Self, Error> {
        let mut wages = Vec::with_capacity(self.observations.len());
        for (person, (i, row)) in self
            .people()
            .flat_map(|person| person.observations.iter().enumerate().map(move |row| (person, row)))
        {
            let given = wage(person.id, row.period);
            let invalid = |wage, reason| Err(person.fault(i, Error::InvalidWage { wage, reason }));
            match given {
                Some(wage) if !(wage > 0.0 && wage.is_finite()) => {
                    return invalid(wage, "must be positive and finite");
                }
                Some(wage) if !self.problem.has_wage(row.state(), row.choice()) => {
                    return invalid(wage, "the model pays none for that choice");
                }
                _ => wages.push(given),
            }
        }
        self.wages = Arc::new(wages);
        Ok(self)
    }

    /// The wage at a position among the [`observations`](Self::observations), if one is recorded.
    pub fn wage(&self, observation: usize) -> Option<f64> {
        *self.wages.get(observation)?
    }

    /// If the panel was simulated by drawn shocks: a row for each observation, with each choice's shock and then any persistent ones.
    /// Those of a non-separable model are standard normal.
    pub fn drawn_shocks(&self) -> Option<&Array2<f64>> {
        self.drawn_shocks.as_deref()
    }

    /// Whether it was simulated without a start, from a model with a [`Sieve`](crate::Sieve). Some of its people then start at the sieve's nodes, so its shares
    /// change with the knots. A fit to it warns, and a scenario refuses it as a population.
    #[doc(hidden)]
    pub fn starts_at_sieve_nodes(&self) -> bool {
        self.starts_at_sieve_nodes
    }

    /// All observations, person after person.
    pub fn observations(&self) -> &[Observation] {
        &self.observations
    }

    /// How often each choice was made in each state, with the people's weights.
    pub fn counts(&self) -> Counts {
        Counts::of_panel(self)
    }
}
