//! A compiled model that still knows the user's own types.

use std::fmt::{self, Debug};
use std::hash::{BuildHasher, Hash};
use std::ops::Deref;
use std::sync::Arc;

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

use crate::arrays::Names;
use crate::{CountsBuilder, Error, PanelBuilder, Problem};

const RECENT: usize = 1 << 13;

/// The states and choices of a model, and their numbers.
pub(crate) struct Space<S, C> {
    choices: Vec<C>,
    states: Vec<S>,
    index: HashTable<u32>,
    /// By hash: states interned lately. A model mostly names neighbours, and this stays in cache.
    recent: Vec<u32>,
    pub(crate) initial_states: Vec<u32>,
    /// Those that are more than the nodes of a sieve, if such nodes are among them.
    pub(crate) beyond_nodes: Option<Vec<u32>>,
}

impl<S: Eq + Hash, C: Eq + Debug> Space<S, C> {
    /// With no states yet, and room for so many initial ones.
    pub(crate) fn new(choices: Vec<C>, initial_states: usize) -> Result<Self, Error> {
        if choices.is_empty() || initial_states == 0 {
            return Err(Error::EmptyModel {
                what: if choices.is_empty() { "choices" } else { "initial states" },
            });
        }
        if let Some(i) = (1..choices.len()).find(|&i| choices[..i].contains(&choices[i])) {
            return Err(Error::RepeatedChoice { choice: format!("{:?}", choices[i]) });
        }
        Ok(Self {
            choices,
            states: Vec::new(),
            index: HashTable::with_capacity(initial_states),
            recent: vec![u32::MAX; RECENT],
            initial_states: Vec::new(),
            beyond_nodes: None,
        })
    }

    /// Makes room for so many more states.
    pub(crate) fn reserve(&mut self, more: usize) {
        self.states.reserve(more);
        self.index.reserve(more, |&i| FxBuildHasher.hash_one(&self.states[i as usize]));
    }

    pub(crate) fn states(&self) -> &[S] {
        &self.states
    }

    pub(crate) fn choices(&self) -> &[C] {
        &self.choices
    }

    #[inline]
    pub(crate) fn find(&self, state: &S) -> Option<u32> {
        self.index.find(FxBuildHasher.hash_one(state), |&i| self.states[i as usize] == *state).copied()
    }

    /// The number of a state, which is new if the state is.
    #[inline]
    pub(crate) fn intern(&mut self, state: S) -> u32 {
        let slot = FxBuildHasher.hash_one(&state) as usize % RECENT;
        if self.states.get(self.recent[slot] as usize) == Some(&state) {
            return self.recent[slot];
        }
        self.recent[slot] = self.find(&state).unwrap_or_else(|| {
            let new = self.states.len() as u32;
            self.states.push(state);
            let hash = |&i: &u32| FxBuildHasher.hash_one(&self.states[i as usize]);
            self.index.insert_unique(hash(&new), new, hash);
            new
        });
        self.recent[slot]
    }
}

impl<S: Debug + Hash + Send + Sync, C: Debug + Send + Sync> Names for Space<S, C> {
    fn state(&self, state: usize) -> String {
        self.states.get(state).map_or_else(|| format!("number {state}"), |state| format!("{state:?}"))
    }

    fn choice(&self, choice: usize) -> String {
        self.choices.get(choice).map_or_else(|| format!("number {choice}"), |choice| format!("{choice:?}"))
    }

    fn initial_states(&self) -> &[u32] {
        &self.initial_states
    }

    fn starting_states(&self) -> &[u32] {
        self.beyond_nodes.as_ref().unwrap_or(&self.initial_states)
    }

    fn fingerprint(&self) -> u64 {
        FxBuildHasher.hash_one((&self.states, format!("{:?}", self.choices)))
    }
}

/// A [`Problem`] with the model's own states `S` and choices `C`. [`Model::compile`](crate::Model::compile)
/// makes one; it is cheap to clone, and a reference to it passes wherever a `&Problem` is wanted. Give it a name with
/// `let` first, since the compiler does not convert `&model.compile()?`.
pub struct Compiled<S, C> {
    problem: Problem,
    space: Arc<Space<S, C>>,
}

impl<S: Eq + Hash + Debug, C: Copy + Eq + Debug> Compiled<S, C> {
    pub(crate) fn new(problem: Problem, space: Arc<Space<S, C>>) -> Self {
        Self { problem, space }
    }

    /// With a problem that has the same states.
    pub(crate) fn with_problem(&self, problem: Problem) -> Self {
        Self { problem, space: self.space.clone() }
    }

    /// The states, in the order of their numbers: the initial ones, then the others as they were reached. A state
    /// stands among all that differ from it only in [exogenous parts](crate::Exogenous) that move, with the last part changing fastest.
    pub fn states(&self) -> &[S] {
        &self.space.states
    }

    /// The choices, in the order of their numbers.
    pub fn choices(&self) -> &[C] {
        &self.space.choices
    }

    /// The number of a state, by which solutions and data refer to it.
    ///
    /// # Errors
    /// [`Error::UnknownState`].
    #[inline]
    pub fn state_index(&self, state: &S) -> Result<usize, Error> {
        let found = self.space.find(state).map(|i| i as usize);
        found.ok_or_else(|| Error::UnknownState { state: format!("{state:?}") })
    }

    /// The number of a choice.
    ///
    /// # Errors
    /// [`Error::UnknownChoice`].
    #[inline]
    pub fn choice_index(&self, choice: C) -> Result<usize, Error> {
        let found = self.choices().iter().position(|&known| known == choice);
        found.ok_or_else(|| Error::UnknownChoice { choice: format!("{choice:?}") })
    }

    /// The numbers of a state and of a choice that is available in it.
    pub(crate) fn option_indices(&self, state: &S, choice: C) -> Result<(usize, usize), Error> {
        let indices = (self.state_index(state)?, self.choice_index(choice)?);
        self.check_available(indices.0, indices.1)?;
        Ok(indices)
    }

    /// Starts a panel of observations of this model.
    pub fn panel(&self) -> PanelBuilder<'_, S, C> {
        PanelBuilder::new(self)
    }

    /// Starts a table of counts for this model.
    pub fn counts(&self) -> CountsBuilder<'_, S, C> {
        CountsBuilder::new(self)
    }
}

impl<S, C> Deref for Compiled<S, C> {
    type Target = Problem;

    fn deref(&self) -> &Problem {
        &self.problem
    }
}

impl<S, C> Clone for Compiled<S, C> {
    fn clone(&self) -> Self {
        Self { problem: self.problem.clone(), space: self.space.clone() }
    }
}

impl<S, C> Debug for Compiled<S, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.problem.fmt(f)
    }
}
