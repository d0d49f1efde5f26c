//! The data of a tree.

use std::collections::HashSet;
use std::fmt::Display;

use crate::tree::Shape;
use crate::{Error, Tree};

/// For each person: the final state, the covariates, and the measurements and earnings that were recorded.
/// [`builder`](Self::builder) collects them, and a [`Cohort`](crate::Cohort) simulates them.
#[derive(Clone, Debug)]
pub struct People {
    pub(crate) tree: Tree,
    pub(crate) ids: Vec<String>,
    pub(crate) final_states: Vec<usize>,
    /// A row for each person: the covariates, and then the outcomes, which are NaN where they are missing.
    pub(crate) rows: Vec<f64>,
    pub(crate) clusters: Option<ddc_core::Clusters>,
}

/// One of them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Person<'a> {
    pub(crate) final_state: usize,
    pub(crate) covariates: &'a [f64],
    pub(crate) outcomes: &'a [f64],
}

impl People {
    /// Starts to collect people of this tree.
    ///
    /// ```
    /// use ddc_tree::{People, Tree};
    ///
    /// let tree = Tree::builder("home").free_exit("home", "stay", 1.0).costly_exit("home", "move", 1.0, &["distance"]);
    /// let tree = tree.earnings("move", &[]).build()?;
    /// let mut people = People::builder(&tree);
    /// people.push(1, "move", &[("distance", 0.4), ("earnings_move", 2.5)])?;
    /// people.push(2, "stay", &[("distance", 1.7)])?;
    /// assert_eq!(people.build()?.share_reaching("move")?, 0.5);
    /// # Ok::<(), ddc_tree::Error>(())
    /// ```
    pub fn builder(tree: &Tree) -> PeopleBuilder {
        PeopleBuilder { people: Self::none(tree), seen: HashSet::new() }
    }

    pub(crate) fn none(tree: &Tree) -> Self {
        Self {
            tree: tree.clone(),
            ids: Vec::new(),
            final_states: Vec::new(),
            rows: Vec::new(),
            clusters: None,
        }
    }

    /// Their tree.
    pub fn tree(&self) -> &Tree {
        &self.tree
    }

    /// Puts each person, by identifier, in a cluster, as [`Panel::with_clusters`](ddc_core::Panel::with_clusters) does.
    ///
    /// # Errors
    /// [`Error::InvalidPerson`] for a key that is missing.
    pub fn with_clusters<K: std::fmt::Display>(
        mut self,
        mut key: impl FnMut(&str) -> Option<K>,
    ) -> Result<Self, Error> {
        let missing = |id: &String| Error::InvalidPerson {
            id: id.clone(),
            reason: ddc_core::Error::NoCluster.to_string(),
        };
        let keys = self
            .ids
            .iter()
            .map(|id| key(id).ok_or_else(|| missing(id)))
            .collect::<Result<Vec<K>, Error>>()?;
        self.clusters = Some(ddc_core::Clusters::new(keys));
        Ok(self)
    }

    pub(crate) fn shape(&self) -> &Shape {
        &self.tree.0
    }

    /// How many there are; at least one.
    pub fn person_count(&self) -> usize {
        self.ids.len()
    }

    /// Each person's identifier and final state.
    pub fn final_states(&self) -> impl Iterator<Item = (&str, &str)> {
        self.ids
            .iter()
            .zip(&self.final_states)
            .map(|(id, &state)| (id.as_str(), self.shape().states[state].name.as_str()))
    }

    /// A covariate, a measurement or some earnings, by person.
    ///
    /// # Errors
    /// If the tree has no such column.
    pub fn column(&self, name: &str) -> Result<Vec<Option<f64>>, Error> {
        let column = self.position(name).map_err(Error::cannot)?;
        Ok(self.rows[column..]
            .iter()
            .step_by(self.width())
            .map(|&value| Some(value).filter(|value| !value.is_nan()))
            .collect())
    }

    /// The share of people who pass through a state or end in it.
    ///
    /// # Errors
    /// If the tree has no such state.
    pub fn share_reaching(&self, state: &str) -> Result<f64, Error> {
        Ok(self.reaching(self.shape().state(state).map_err(Error::cannot)?).count() as f64
            / self.person_count() as f64)
    }

    fn position(&self, name: &str) -> Result<usize, String> {
        let columns = || self.tree.covariates().chain(self.tree.outcomes());
        columns().position(|known| known == name).ok_or_else(|| {
            format!("the tree has no column {name:?}; it has {}", columns().collect::<Vec<_>>().join(", "))
        })
    }

    fn width(&self) -> usize {
        self.shape().covariates.len() + self.shape().outcomes
    }

    #[inline]
    pub(crate) fn person(&self, index: usize) -> Person<'_> {
        let (covariates, outcomes) =
            self.rows[index * self.width()..][..self.width()].split_at(self.shape().covariates.len());
        Person { final_state: self.final_states[index], covariates, outcomes }
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = Person<'_>> + Clone {
        (0..self.person_count()).map(|index| self.person(index))
    }

    pub(crate) fn reaching(&self, state: usize) -> impl Iterator<Item = Person<'_>> + Clone {
        self.iter().filter(move |person| self.shape().leads_to(state, person.final_state))
    }

    /// Those who say something of an equation: who have its outcome, or who face its cost.
    pub(crate) fn informing(&self, equation: usize) -> impl Iterator<Item = Person<'_>> + Clone {
        let shape = self.shape();
        let chooser = shape.equations[equation]
            .state
            .filter(|_| equation >= shape.outcomes)
            .map_or(0, |state| shape.states[state].parent);
        self.reaching(chooser)
            .filter(move |person| person.outcomes.get(equation).is_none_or(|outcome| !outcome.is_nan()))
    }
}

/// Collects [`People`]; [`People::builder`] has an example.
#[derive(Clone, Debug)]
pub struct PeopleBuilder {
    people: People,
    seen: HashSet<String>,
}

impl PeopleBuilder {
    /// Adds a person with all covariates, and with the measurements and earnings that are not missing. A missing one
    /// must be missing at random, given the rest.
    ///
    /// # Errors
    /// [`Error::InvalidPerson`] if the identifier is taken, a covariate is missing, a name is unknown or a number not finite;
    /// or for an impossible path: one that stops short of a final state, or has earnings in a state that it does not pass.
    pub fn push(&mut self, id: impl Display, final_state: &str, values: &[(&str, f64)]) -> Result<(), Error> {
        let id = id.to_string();
        let (state, row) = self
            .read(&id, final_state, values)
            .map_err(|reason| Error::InvalidPerson { id: id.clone(), reason })?;
        self.seen.insert(id.clone());
        self.people.ids.push(id);
        self.people.final_states.push(state);
        self.people.rows.extend(row);
        Ok(())
    }

    fn read(&self, id: &str, final_state: &str, values: &[(&str, f64)]) -> Result<(usize, Vec<f64>), String> {
        let (shape, mut row) = (self.people.shape(), vec![f64::NAN; self.people.width()]);
        let state = shape.state(final_state)?;
        if self.seen.contains(id) {
            return Err("the identifier is given twice".into());
        }
        if !shape.states[state].exits.is_empty() {
            return Err(format!("the path is impossible: it ends in {final_state}, which is no final state"));
        }
        for &(name, value) in values {
            let column = self.people.position(name)?;
            if !(value.abs() <= 1e50 && row[column].is_nan()) {
                return Err(format!("{name} is {value}, but must be given once, and within ±1e50"));
            }
            let earned_in = column
                .checked_sub(shape.covariates.len())
                .and_then(|equation| shape.equations[equation].state);
            if earned_in.is_some_and(|earned_in| !shape.leads_to(earned_in, state)) {
                return Err(format!(
                    "the path is impossible: it ends in {final_state}, so there can be no {name}"
                ));
            }
            row[column] = value;
        }
        match shape.covariates.iter().zip(&row).find(|own| own.1.is_nan()) {
            Some((name, _)) => Err(format!("the covariate {name} is missing")),
            None => Ok((state, row)),
        }
    }

    /// The people.
    ///
    /// # Errors
    /// [`Error::NoObservations`].
    pub fn build(self) -> Result<People, Error> {
        if self.people.ids.is_empty() { Err(Error::NoObservations) } else { Ok(self.people) }
    }
}
