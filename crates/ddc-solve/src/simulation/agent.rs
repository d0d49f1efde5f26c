//! Who makes the choices of a simulation.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use ddc_core::engine::{Primitives, Random, categorical, policy_by_option};
use ddc_core::{Policy, Shocks};
use rand::Rng;
use rand_distr::StandardNormal;

use crate::serial::ChoiceValues;
use crate::{Error, SerialSolution, Solution, ValueFunction};

/// A solved model that a [`Simulation`](crate::Simulation) can follow: a [`Solution`], a [`SerialSolution`] or a [`ValueFunction`]. Only the library implements it.
pub trait Solved {
    #[doc(hidden)]
    fn agent(&self) -> Result<Agent<'_>, Error>;
}

/// The choice values of a state and a period.
type Values<'a> = Box<dyn Fn(usize, usize) -> Vec<f64> + Send + Sync + 'a>;

#[expect(clippy::large_enum_variant, reason = "there is one for a whole simulation")]
enum Rule<'a> {
    /// Probabilities by option, and the values behind them if those are known.
    Separable {
        probabilities: Cow<'a, [f64]>,
        values: Option<Values<'a>>,
    },
    /// The values of the future, to which come random payoffs.
    NonSeparable(Values<'a>),
    Serial {
        values: Cow<'a, ChoiceValues>,
        shocks: &'a dyn Shocks,
    },
}

/// The numbers of a panel's states in another model, and back.
pub(crate) struct Renumbering {
    pub(crate) from_panel: Arc<[Option<usize>]>,
    pub(crate) to_panel: Arc<[Option<usize>]>,
}

/// A rule for choosing, in a model.
pub struct Agent<'a> {
    pub(super) primitives: &'a Primitives,
    rule: Rule<'a>,
    /// If its model's states are not the panel's.
    pub(crate) renumbering: Option<Renumbering>,
}

impl Solved for Solution {
    fn agent(&self) -> Result<Agent<'_>, Error> {
        let layout = self.problem().layout();
        let values: Values<'_> = Box::new(move |state, period| {
            self.tile(period * layout.tiles() + state / layout.width())
                .tile
                .state(state % layout.width())
                .collect()
        });
        let rule = if self.problem().is_non_separable() {
            Rule::NonSeparable(values)
        } else {
            Rule::Separable { probabilities: self.probabilities_by_option().into(), values: Some(values) }
        };
        Ok(Agent::new(&self.primitives, rule))
    }
}

impl Solved for SerialSolution {
    fn agent(&self) -> Result<Agent<'_>, Error> {
        let rule = Rule::Serial { values: Cow::Borrowed(self.choice_values()), shocks: &*self.shocks };
        Ok(Agent::new(&self.primitives, rule))
    }
}

impl Solved for ValueFunction {
    fn agent(&self) -> Result<Agent<'_>, Error> {
        let values: Values<'_> = Box::new(|state, period| self.choice_values(state, period));
        let rule = if self.primitives.problem().is_non_separable() {
            Rule::NonSeparable(values)
        } else {
            Rule::Separable {
                probabilities: policy_by_option(&self.policy()?).to_vec().into(),
                values: Some(values),
            }
        };
        Ok(Agent::new(&self.primitives, rule))
    }
}

/// What an agent faces in one period.
pub(super) struct Occasion<'a> {
    pub(super) state: usize,
    /// That of the solution.
    pub(super) period: usize,
    /// The persistent shocks.
    pub(super) persistent: &'a [f64],
    /// The family, if the shocks are to be drawn.
    pub(super) shocks: Option<&'a dyn Shocks>,
}

#[derive(Default)]
pub(super) struct Decision {
    pub(super) choice: usize,
    /// As it is recorded.
    pub(super) wage: Option<f64>,
    /// By choice, if they were drawn.
    pub(super) shocks: Vec<f64>,
}

impl<'a> Agent<'a> {
    fn new(primitives: &'a Primitives, rule: Rule<'a>) -> Self {
        Self { primitives, rule, renumbering: None }
    }

    pub(super) fn of_policy(policy: &'a Policy, primitives: &'a Primitives) -> Self {
        Self::new(
            primitives,
            Rule::Separable { probabilities: policy_by_option(policy).into(), values: None },
        )
    }

    /// One who has these probabilities and values, by option, at any age.
    pub(crate) fn of_one_period(
        primitives: &'a Primitives,
        probabilities: &'a [f64],
        values: &'a [f64],
    ) -> Self {
        let layout = primitives.problem().layout();
        let values: Values<'a> = Box::new(move |state, _| {
            (0..layout.choices()).map(|choice| values[layout.option(state, choice)]).collect()
        });
        if primitives.problem().is_non_separable() {
            return Self::new(primitives, Rule::NonSeparable(values));
        }
        Self::new(primitives, Rule::Separable { probabilities: probabilities.into(), values: Some(values) })
    }

    pub(crate) fn with_persistent_shocks(
        primitives: &'a Primitives,
        values: ChoiceValues,
        shocks: &'a dyn Shocks,
    ) -> Self {
        Self::new(primitives, Rule::Serial { values: Cow::Owned(values), shocks })
    }

    pub(super) fn earns_wages(&self) -> bool {
        matches!(self.rule, Rule::NonSeparable(_))
    }

    /// Checks, in some states, that it chooses as it would under these shocks.
    pub(super) fn check_shocks(&self, shocks: &dyn Shocks) -> Result<(), Error> {
        let problem = self.primitives.problem();
        problem.check_shocks(shocks)?;
        let invalid = |reason: String| Err(Error::InvalidSimulation { reason });
        let persistent = vec![0.0; problem.persistent_shock_names().len()];
        for state in (0..problem.state_count()).step_by(problem.state_count().div_ceil(32)) {
            let (values, solved) = match &self.rule {
                Rule::NonSeparable(_) => return Ok(()),
                Rule::Separable { values: None, .. } => {
                    return invalid("a policy has no values to add shocks to".into());
                }
                Rule::Separable { probabilities, values: Some(values) } => {
                    let options =
                        (0..problem.choice_count()).map(|choice| problem.layout().option(state, choice));
                    (values(state, 0), options.map(|option| probabilities[option]).collect())
                }
                Rule::Serial { values, shocks: solved_with } => {
                    let values = values.at(0, state, &persistent);
                    let solved = solved_with.choice_probabilities(&values)?;
                    (values, solved)
                }
            };
            if shocks
                .choice_probabilities(&values)?
                .iter()
                .zip(solved)
                .any(|(given, solved)| (given - solved).abs() > 1e-6)
            {
                return invalid(format!("the model was not solved with these {} shocks", shocks.name()));
            }
        }
        Ok(())
    }

    pub(super) fn choose(&self, at: Occasion<'_>, random: &mut Random) -> Result<Decision, Error> {
        let layout = self.primitives.problem().layout();
        let choice = match (&self.rule, at.shocks) {
            (Rule::NonSeparable(values), _) => {
                return Ok(self.best_payoff(at.state, &values(at.state, at.period), random));
            }
            (Rule::Separable { values: Some(values), .. }, Some(shocks)) => {
                return best(&values(at.state, at.period), shocks, random);
            }
            (Rule::Serial { values, .. }, Some(shocks)) => {
                return best(&values.at(at.period, at.state, at.persistent), shocks, random);
            }
            (Rule::Separable { probabilities, .. }, _) => {
                // An agent of one period has the same probabilities at any age.
                let first = if probabilities.len() >= 2 * layout.option_len() {
                    at.period * layout.option_len()
                } else {
                    0
                };
                let options = (0..layout.choices()).map(|choice| first + layout.option(at.state, choice));
                categorical(options.map(|option| probabilities[option]), random)
            }
            (Rule::Serial { values, shocks }, None) => categorical(
                shocks.choice_probabilities(&values.at(at.period, at.state, at.persistent))?.into_iter(),
                random,
            ),
        };
        Ok(Decision { choice, ..Decision::default() })
    }

    fn best_payoff(&self, state: usize, values: &[f64], random: &mut Random) -> Decision {
        let mut shocks: Vec<f64> = (0..=values.len()).map(|_| random.sample(StandardNormal)).collect();
        let (error, payoffs) = (shocks.pop().unwrap_or_default(), self.primitives.payoffs_of(state));
        let best = payoffs.and_then(|payoffs| {
            payoffs.correlate(&mut shocks);
            let point = random.random_range(0..payoffs.points());
            let worth = |choice: usize| Some(values[choice] + payoffs.at(choice, point, shocks[choice])?);
            let available = (0..values.len()).filter_map(|choice| Some((choice, worth(choice)?)));
            let (choice, _) = available.max_by(|a, b| a.1.total_cmp(&b.1))?;
            Some((choice, payoffs.log_wage(choice, point, shocks[choice], error)?))
        });
        let (choice, log_wage) = best.unwrap_or_default();
        let wage = self.primitives.problem().has_wage(state, choice).then(|| log_wage.exp());
        Decision { choice, wage, shocks }
    }
}

/// The best choice under drawn shocks. A tie is broken by one more random number.
fn best(values: &[f64], family: &dyn Shocks, random: &mut Random) -> Result<Decision, Error> {
    let mut shocks = vec![0.0; values.len()];
    family.draw_into(&mut shocks, random)?;
    let totals: Vec<f64> = values.iter().zip(&shocks).map(|(value, shock)| value + shock).collect();
    let highest = totals.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let mut close = (0..totals.len()).filter(|&choice| highest - totals[choice] <= 1e-9 * highest.abs());
    let choice = match (close.next(), close.next()) {
        (Some(choice), None) => choice,
        _ => categorical(ddc_core::NoShocks.choice_probabilities(&totals)?.into_iter(), random),
    };
    Ok(Decision { choice, wage: None, shocks })
}

impl fmt::Debug for Agent<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Agent").finish_non_exhaustive()
    }
}
