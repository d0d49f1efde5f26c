//! What a compiled model's arrays prove about its form, for the library's own crates. It is no part of the public interface.

use std::any::Any;
use std::sync::{Arc, PoisonError};

use super::Problem;
use crate::arrays::{Arrays, Formulas};
use crate::engine::{Layout, Transitions, state_graph};
use crate::role::{Intercept, Role};
use crate::{Error, Horizon, Integration, Shocks};

#[doc(hidden)]
impl Problem {
    /// The initial states at which agents start: all but those that are only the nodes of a [`Sieve`](crate::Sieve). There may be none.
    pub fn starting_state_indices(&self) -> impl ExactSizeIterator<Item = usize> {
        self.0.names.starting_states().iter().map(|&state| state as usize)
    }

    /// For a method that takes all shocks to be independent over time, and has this name.
    ///
    /// # Errors
    /// [`Error::SerialModel`] if the model has persistent shocks.
    pub fn refuse_serial(&self, method: &'static str) -> Result<(), Error> {
        if self.is_serial() { Err(Error::SerialModel { method }) } else { Ok(()) }
    }

    /// Whether its agent has a present bias, and knows it.
    #[inline]
    pub fn is_sophisticated(&self) -> bool {
        self.0.formulas.bias.as_ref().is_some_and(|bias| bias.is_sophisticated)
    }

    /// The part of the state that the data do not show.
    pub fn hidden_part(&self) -> Option<&crate::hidden::HiddenPart> {
        self.0.formulas.hidden.as_ref()
    }

    /// For a method that needs the whole state.
    ///
    /// # Errors
    /// [`Error::HiddenState`].
    pub fn refuse_hidden_part(&self, method: &'static str) -> Result<(), Error> {
        if self.has_hidden_part() { Err(Error::HiddenState { method }) } else { Ok(()) }
    }

    /// Whether it has a present bias, and does not know it.
    pub fn is_naive(&self) -> bool {
        self.has_present_bias() && !self.is_sophisticated()
    }

    /// Whether it may have several solutions, as it can for a sophisticated agent who may come back to a state.
    pub fn may_have_several_solutions(&self) -> bool {
        self.is_sophisticated() && self.horizon() == Horizon::Infinite && self.recurrent_state().is_some()
    }

    /// For a method that takes the agent to discount by one factor, and has this name.
    ///
    /// # Errors
    /// [`Error::BiasedModel`] if the agent has a present bias.
    pub fn refuse_present_bias(&self, method: &'static str) -> Result<(), Error> {
        if self.has_present_bias() { Err(Error::BiasedModel { method }) } else { Ok(()) }
    }

    /// Checks that the shocks fit this model.
    ///
    /// # Errors
    /// [`Error::InvalidShocks`].
    pub fn check_shocks(&self, shocks: &dyn Shocks) -> Result<(), Error> {
        if !self.is_non_separable() {
            return shocks.check(self.choice_count());
        }
        let reason = || {
            format!(
                "a non-separable model has its own, so it takes an `Integration` and not {} shocks",
                shocks.name()
            )
        };
        let integration = Integration::of(shocks).ok_or_else(|| Error::InvalidShocks { reason: reason() })?;
        if !integration.is_smooth()
            && self.0.formulas.payoffs.as_ref().is_some_and(|table| table.has_curves())
        {
            let reason = "`emax_draws` serves only payoffs that are `normal` or a `wage`".into();
            return Err(Error::InvalidShocks { reason });
        }
        Ok(())
    }

    /// Where each parameter enters.
    pub fn roles(&self) -> &[Role] {
        self.derivation().map_or(&self.0.roles, |derivation| &derivation.roles)
    }

    /// A state for a message, with its period if the horizon is finite.
    pub fn place(&self, state: usize, period: usize) -> String {
        let period =
            if self.horizon() == Horizon::Infinite { String::new() } else { format!(", period {period}") };
        format!("state {}{period}", self.state_name(state))
    }

    /// The available choices of a state, each with its transition row.
    #[inline]
    pub fn rows_of_state(&self, state: usize) -> impl Iterator<Item = (usize, usize)> {
        let (first, width) = (self.0.layout.option(state, 0), self.0.layout.width());
        let (offsets, rows) = (self.0.formulas.utilities.offset(), self.transitions().row_of_option());
        let options = (0..self.choice_count()).map(move |choice| (choice, first + choice * width));
        options
            .filter(|option| offsets[option.1].is_finite())
            .map(|(choice, option)| (choice, rows[option] as usize))
    }

    /// Whether some choice ends the problem.
    pub fn has_terminal_choice(&self) -> bool {
        (0..self.state_count()).any(|state| self.rows_of_state(state).any(|(_, row)| row == 0))
    }

    /// Whether multiplying every [coefficient](Role::is_coefficient) by a number multiplies every
    /// utility by that number.
    pub fn utility_is_proportional(&self) -> bool {
        self.0.formulas.of_shocks().is_none()
            && self
                .derivation()
                .is_none_or(|derived| derived.parent.utility_is_proportional() && !derived.shifts_utility())
            && self.roles().iter().all(|role| role.is_coefficient() || !role.in_utility())
            && self
                .0
                .formulas
                .utilities
                .offset()
                .iter()
                .all(|&offset| offset == 0.0 || offset == f64::NEG_INFINITY)
    }

    /// The first intercept of each choice, if it has one.
    pub fn intercepts(&self) -> Vec<Option<Intercept>> {
        self.all_intercepts().iter().map(|intercepts| intercepts.first().copied()).collect()
    }

    /// All intercepts of each choice.
    pub(crate) fn all_intercepts(&self) -> Vec<Vec<Intercept>> {
        if let Some(derivation) = self.derivation() {
            let derive = |of_choice: &Vec<Intercept>| {
                of_choice.iter().flat_map(|inherited| derivation.intercepts(inherited)).collect()
            };
            return derivation.parent.all_intercepts().iter().map(derive).collect();
        }
        let mut intercepts = vec![Vec::new(); self.choice_count()];
        let runs: Vec<_> =
            self.0.formulas.utilities.runs().filter(|run| run.0 < self.roles().len()).collect();
        for runs in runs.chunk_by(|a, b| a.0 == b.0).filter(|runs| self.roles()[runs[0].0].is_coefficient()) {
            let choice_of = |option| self.0.layout.state_and_choice(option).1;
            let (parameter, choice, weight) = (runs[0].0, choice_of(runs[0].1), runs[0].2[0]);
            let uniform = runs.iter().all(|&(_, first, weights)| {
                weights
                    .iter()
                    .enumerate()
                    .all(|(i, &other)| other == weight && choice_of(first + i) == choice)
            });
            let available = (0..self.state_count()).filter(|&state| self.is_available(state, choice));
            if uniform && runs.iter().map(|run| run.2.len()).sum::<usize>() == available.count() {
                intercepts[choice].push(Intercept { parameter, weight });
            }
        }
        intercepts
    }

    /// The discount and its gradient, without the work of the other primitives.
    ///
    /// # Errors
    /// If `theta` is invalid, or the discount is not from 0 to 1.
    pub fn discount(&self, theta: &[f64]) -> Result<(f64, Vec<f64>), Error> {
        self.parameters().check_values(theta)?;
        if let Some(derivation) = self.derivation() {
            let (mut atoms, mut inherited) = (Vec::new(), Vec::new());
            derivation.evaluate(theta, &mut atoms, &mut inherited);
            let (discount, gradient) = derivation.parent.discount(&inherited)?;
            return Ok((discount, derivation.pull_back(&atoms, &gradient)));
        }
        let (Formulas { atoms, discount: formula, .. }, mut discount) = (&self.0.formulas, [0.0]);
        let (mut values, mut gradient) = (theta.to_vec(), vec![0.0; theta.len()]);
        if formula.runs().any(|run| run.0 >= theta.len()) {
            values.resize(atoms.len(), 0.0);
            gradient.resize(atoms.len(), 0.0);
            atoms.evaluate(&mut values);
        }
        formula.evaluate(&values, &mut discount);
        formula.add_transposed_product(&[1.0], &mut gradient);
        if gradient.len() > theta.len() {
            atoms.pull_back(&values, &mut gradient);
            gradient.truncate(theta.len());
        }
        let [discount] = discount;
        if (0.0..=1.0).contains(&discount) {
            Ok((discount, gradient))
        } else {
            Err(Error::InvalidDiscount { discount })
        }
    }

    /// The order of the flat arrays.
    #[inline]
    pub fn layout(&self) -> &Layout {
        &self.0.layout
    }

    /// The transition rows.
    #[inline]
    pub fn transitions(&self) -> &Transitions {
        &self.0.formulas.transitions
    }

    /// A state that can be visited twice, if there is one.
    pub(crate) fn recurrent_state(&self) -> Option<usize> {
        *self.0.recurrent_state.get_or_init(|| {
            let components = state_graph(self).components();
            let cycles = (0..components.node_count())
                .map(|i| components.successors(i))
                .filter(|nodes| nodes.len() > 1);
            cycles.flatten().min().map(|&state| state as usize)
        })
    }

    /// The analysis of type `T` of this problem, which `analyse` makes the first time. It lets every
    /// solver of a problem share one study of its graph.
    pub fn analysis<T: Any + Send + Sync>(&self, analyse: impl FnOnce() -> T) -> Arc<T> {
        let analyses = || self.0.analyses.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = analyses().iter().find_map(|analysis| analysis.clone().downcast().ok()) {
            return known;
        }
        // No lock is held here, since an analysis may use threads or need another analysis.
        let analysis = Arc::new(analyse());
        analyses().push(analysis.clone());
        analysis
    }

    /// Whether the two have the same states, choices, availability and horizon, and so can share data.
    pub fn has_same_states(&self, other: &Self) -> bool {
        self.0.fingerprint == other.0.fingerprint
    }

    /// Whether their formulas prove that the two have equal transitions at equal parameters of the same names.
    pub fn has_same_transitions(&self, other: &Self) -> bool {
        let (first, second) = (self.source_of_transitions(), other.source_of_transitions());
        if first.is_same(second) || first.derivation().is_some() || second.derivation().is_some() {
            return first.is_same(second);
        }
        let (a, b) = (self.arrays(), other.arrays());
        let moving = |arrays: &Arrays| {
            let positions = (0..arrays.roles.len()).filter(|&i| arrays.roles[i].in_transitions());
            positions.map(|i| arrays.parameters[i].name().to_owned()).collect::<Vec<_>>()
        };
        let linear = a.formulas.probabilities.runs().all(|run| run.0 < a.roles.len().min(b.roles.len()));
        a.formulas.transitions == b.formulas.transitions
            && a.formulas.probabilities == b.formulas.probabilities
            && moving(a) == moving(b)
            && (linear || a.formulas.atoms == b.formulas.atoms)
    }

    /// Whether the two are clones of one compilation.
    pub fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
            && self.1.as_ref().map(Arc::as_ptr) == other.1.as_ref().map(Arc::as_ptr)
    }

    /// The earliest ancestor that has the same transitions at parameters of the same names.
    fn source_of_transitions(&self) -> &Self {
        let keeping = self.derivation().filter(|derivation| derivation.keeps_transitions());
        keeping.map_or(self, |derivation| derivation.parent.source_of_transitions())
    }
}

/// The rows of [`Evaluation::memo`](crate::engine::Evaluation::memo) that the shocks need for this model.
pub fn memo_rows(problem: &Problem, shocks: &dyn Shocks) -> usize {
    problem
        .0
        .formulas
        .payoffs
        .as_ref()
        .map_or_else(|| shocks.memo_rows(problem.choice_count()), |table| 1 + table.emax_len())
}

/// The names of the state and the choice at a position of an array by option.
pub fn option_names(problem: &Problem, option: usize) -> (String, String) {
    let (state, choice) = problem.0.layout.state_and_choice(option);
    (problem.state_name(state), problem.choice_name(choice))
}
