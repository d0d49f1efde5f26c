//! The flat arrays of a compiled model, which its [`Problem`](crate::Problem)s share.

use std::any::Any;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, Mutex, OnceLock};

use rustc_hash::FxHasher;

use crate::engine::{Layout, Transitions};
use crate::exogenous::Ranges;
use crate::formula::{Atoms, LinearMap};
use crate::hidden::HiddenPart;
use crate::non_separable::PayoffTable;
use crate::persistent::PersistentTable;
use crate::present_bias::Bias;
use crate::role::Role;
use crate::{Horizon, Parameters};

/// What is left of the user's types once they are numbered.
pub(crate) trait Names: Send + Sync {
    fn state(&self, state: usize) -> String;
    fn choice(&self, choice: usize) -> String;
    fn initial_states(&self) -> &[u32];
    fn starting_states(&self) -> &[u32] {
        self.initial_states()
    }
    fn fingerprint(&self) -> u64;
}

pub(crate) struct Formulas {
    pub(crate) atoms: Atoms,
    pub(crate) utilities: LinearMap,
    pub(crate) payoffs: Option<PayoffTable>,
    pub(crate) persistent: Option<PersistentTable>,
    pub(crate) transitions: Transitions,
    pub(crate) probabilities: LinearMap,
    pub(crate) discount: LinearMap,
    pub(crate) bias: Option<Bias>,
    pub(crate) hidden: Option<HiddenPart>,
    pub(crate) ranges: Ranges,
}

impl Formulas {
    /// Those of the random payoffs, or of the persistent shocks. No model has both.
    pub(crate) fn of_shocks(&self) -> Option<&LinearMap> {
        let of_payoffs = self.payoffs.as_ref().map(|table| &table.formulas);
        of_payoffs.or(self.persistent.as_ref().map(|table| &table.formulas))
    }
}

pub(crate) struct Arrays {
    pub(crate) layout: Layout,
    pub(crate) formulas: Formulas,
    pub(crate) roles: Vec<Role>,
    pub(crate) names: Arc<dyn Names>,
    pub(crate) parameters: Parameters,
    pub(crate) horizon: Horizon,
    pub(crate) fingerprint: u64,
    pub(crate) recurrent_state: OnceLock<Option<usize>>,
    pub(crate) analyses: Mutex<Vec<Arc<dyn Any + Send + Sync>>>,
}

impl Arrays {
    pub(crate) fn new(
        names: Arc<dyn Names>,
        parameters: Parameters,
        horizon: Horizon,
        layout: Layout,
        formulas: Formulas,
    ) -> Self {
        let Formulas { atoms, utilities, payoffs, persistent, probabilities, discount, bias, hidden, .. } =
            &formulas;
        let count = parameters.len();
        let behind = |map: &LinearMap, wanted: &dyn Fn(&usize) -> bool| {
            atoms.parameters_behind(map.runs().map(|run| run.0).filter(wanted))
        };
        let (linear, nonlinear) = (
            behind(utilities, &|&atom| atom < count),
            payoffs.as_ref().map_or_else(
                || behind(utilities, &|&atom| atom >= count),
                |table| behind(&table.formulas, &|_| true),
            ),
        );
        let (in_transitions, in_discount) = (behind(probabilities, &|_| true), behind(discount, &|_| true));
        let in_bias = bias.as_ref().map(|bias| behind(&bias.factor, &|_| true));
        let in_first_weights = hidden.as_ref().map(|hidden| behind(&hidden.first_weights, &|_| true));
        let lasting =
            persistent.as_ref().map(|table| (behind(&table.formulas, &|_| true), table.roles(atoms)));
        let role = |i: usize| Role {
            linear: linear[i],
            nonlinear: nonlinear[i]
                || in_first_weights.as_ref().is_some_and(|marks| marks[i])
                || lasting.as_ref().is_some_and(|lasting| lasting.0[i]),
            persistence: lasting.as_ref().is_some_and(|lasting| lasting.1[0][i]),
            innovation: lasting.as_ref().is_some_and(|lasting| lasting.1[1][i]),
            transitions: in_transitions[i],
            discount: in_discount[i],
            present_bias: in_bias.as_ref().is_some_and(|marks| marks[i]),
        };

        let mut hasher = FxHasher::default();
        (names.fingerprint(), layout, horizon).hash(&mut hasher);
        utilities.offset().iter().for_each(|offset| offset.is_finite().hash(&mut hasher));
        Self {
            roles: (0..count).map(role).collect(),
            fingerprint: hasher.finish(),
            recurrent_state: OnceLock::new(),
            analyses: Mutex::default(),
            layout,
            formulas,
            names,
            parameters,
            horizon,
        }
    }
}
