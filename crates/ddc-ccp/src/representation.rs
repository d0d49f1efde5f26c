//! The ways to write future values in terms of CCPs.

use std::fmt::{self, Debug};
use std::hash::Hash;
use std::sync::Arc;

use ddc_core::{Compiled, Error, Problem};

type Choose = dyn Fn(usize, usize) -> Result<Vec<usize>, Error> + Send + Sync;

/// The choices that follow a first one.
#[derive(Clone)]
pub(crate) enum Sequences {
    Detect,
    /// For this model: from the numbers of a state and a choice.
    Given(Problem, Arc<Choose>),
}

impl Debug for Sequences {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if let Self::Detect = self { "Detect" } else { "Given" })
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Kind {
    Valuation,
    /// With a number of paths, the transitions along the sequences are simulated.
    Dependence(Sequences, Option<usize>),
    Forward {
        paths: usize,
        periods: usize,
    },
}

/// How future values follow from CCPs. Given the true CCPs all agree with the model's solution;
/// [`value_differences`](crate::value_differences) has an example.
#[derive(Clone, Debug)]
pub struct Representation(pub(crate) Kind);

impl Representation {
    /// As checkpoints have it. The text belongs to their format.
    pub(crate) fn identity(&self) -> String {
        match &self.0 {
            Kind::Valuation => "Representation(Valuation)".into(),
            Kind::Dependence(Sequences::Detect, paths) => {
                format!("Representation(Dependence(Detect, {paths:?}))")
            }
            Kind::Dependence(Sequences::Given(..), paths) => {
                format!("Representation(Dependence(Given, {paths:?}))")
            }
            Kind::Forward { paths, periods } => {
                format!("Representation(Forward {{ paths: {paths}, periods: {periods} }})")
            }
        }
    }

    /// The value of following the CCPs for ever, by one linear system over all states, or one pass
    /// over a finite horizon (Hotz and Miller, 1993; Aguirregabiria and Mira, 2002). It serves any
    /// model, and errors in the CCPs have no effect to first order.
    pub fn policy_valuation() -> Self {
        Self(Kind::Valuation)
    }

    /// Finite dependence through a terminal or a renewal choice (Arcidiacono and Miller, 2011), which
    /// is found from the transitions: the first choice that, made next period, leads to the same
    /// states whatever is chosen now. It needs CCPs one period ahead of the data, and nothing else.
    pub fn finite_dependence() -> Self {
        Self(Kind::Dependence(Sequences::Detect, None))
    }

    /// Finite dependence through the choices that `after` lists for the periods after a choice in a
    /// state. From each observed state, all these sequences must lead to one distribution of states;
    /// that is checked. A state with only one choice takes that.
    ///
    /// ```
    /// # use ddc_ccp::Representation;
    /// # use ddc_core::Compiled;
    /// // Working now and resting next period gives the same experience as the reverse.
    /// fn swap(career: &Compiled<u32, bool>) -> Representation {
    ///     Representation::sequences(career, |_, works| vec![!works])
    /// }
    /// ```
    pub fn sequences<S, C>(
        model: &Compiled<S, C>,
        after: impl Fn(&S, C) -> Vec<C> + Send + Sync + 'static,
    ) -> Self
    where
        S: Eq + Hash + Debug + Send + Sync + 'static,
        C: Copy + Eq + Debug + Send + Sync + 'static,
    {
        let own = model.clone();
        let numbered = move |state: usize, choice: usize| {
            after(&own.states()[state], own.choices()[choice])
                .into_iter()
                .map(|choice| own.choice_index(choice))
                .collect()
        };
        Self(Kind::Dependence(Sequences::Given(Problem::clone(model), Arc::new(numbered)), None))
    }

    /// The mean of so many simulated paths from each observed state and choice, which follow the CCPs
    /// for at most so many periods (Hotz, Miller, Sanders and Smith, 1994). The paths of one state
    /// share their random numbers, and stop once they meet.
    pub fn forward_simulation(paths: usize, periods: usize) -> Self {
        Self(Kind::Forward { paths, periods })
    }

    /// Finite dependence, with the states along its sequences simulated on so many paths.
    ///
    /// # Errors
    /// [`ddc_fit::Error::InvalidRequest`] unless this is [`finite_dependence`](Self::finite_dependence) or
    /// [`sequences`](Self::sequences).
    pub fn simulated(self, paths: usize) -> Result<Self, ddc_fit::Error> {
        match self.0 {
            Kind::Dependence(sequences, _) => Ok(Self(Kind::Dependence(sequences, Some(paths)))),
            _ => Err(ddc_fit::Error::cannot("only finite dependence can be made `simulated`")),
        }
    }

    pub(crate) fn is_simulated(&self) -> bool {
        matches!(self.0, Kind::Forward { .. } | Kind::Dependence(_, Some(_)))
    }
}
