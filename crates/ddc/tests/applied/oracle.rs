//! Plain backward induction over the calendar, which shares nothing with the library's solvers.

use ddc::prelude::*;
use ddc_testkit::{BruteForce, RandomModel};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mind {
    Exponential,
    Naive,
    Sophisticated,
}

pub const MINDS: [Mind; 3] = [Mind::Exponential, Mind::Naive, Mind::Sophisticated];

/// A model with one more parameter, the factor of a present bias.
#[derive(Clone)]
pub struct Minded<M>(pub M, pub Mind);

impl<M: Model> Model for Minded<M> {
    type State = M::State;
    type Choice = M::Choice;

    fn choices(&self) -> Vec<M::Choice> {
        self.0.choices()
    }
    fn initial_states(&self) -> Vec<M::State> {
        self.0.initial_states()
    }
    fn parameters(&self) -> Parameters {
        self.0.parameters().bounded("bias", 0.7, 0.01, 2.0).fixed_if(self.1 == Mind::Exponential)
    }
    fn discount(&self, theta: &[Real]) -> Real {
        self.0.discount(theta)
    }
    fn utility(&self, state: &M::State, choice: M::Choice, theta: &[Real]) -> Real {
        self.0.utility(state, choice, theta)
    }
    fn transition(&self, state: &M::State, choice: M::Choice, theta: &[Real], next: &mut Next<M::State>) {
        self.0.transition(state, choice, theta, next)
    }
    fn is_available(&self, state: &M::State, choice: M::Choice) -> bool {
        self.0.is_available(state, choice)
    }
    fn horizon(&self) -> Horizon {
        self.0.horizon()
    }
    fn exogenous(&self, theta: &[Real]) -> Vec<Exogenous<M::State>> {
        self.0.exogenous(theta)
    }

    fn persistent_shocks(&self, theta: &[Real]) -> Vec<PersistentShock> {
        self.0.persistent_shocks(theta)
    }
    fn exposure(&self, state: &M::State, choice: M::Choice, shock: usize, theta: &[Real]) -> Exposure {
        self.0.exposure(state, choice, shock, theta)
    }
    fn present_bias(&self, theta: &[Real]) -> Option<PresentBias> {
        self.1.bias(theta[theta.len() - 1])
    }
}

impl Mind {
    pub fn bias(self, factor: Real) -> Option<PresentBias> {
        match self {
            Self::Exponential => None,
            Self::Naive => Some(PresentBias::naive(factor)),
            Self::Sophisticated => Some(PresentBias::sophisticated(factor)),
        }
    }
}

/// What happens in one period, by state.
#[derive(Clone)]
pub struct Period {
    /// Its `values` are the long-run self's.
    pub behaviour: BruteForce,
    /// The mean utility, with the shock.
    pub flows: Vec<f64>,
}

/// Far enough that a discount of 0.8 leaves nothing.
pub const PERIODS: usize = 150;

/// Each period from 0, for an agent who starts at some age and expects these parameters.
pub fn induce(
    model: &Minded<RandomModel>,
    age: usize,
    shocks: &dyn Shocks,
    theta_in: impl Fn(usize) -> Vec<f64>,
) -> Vec<Period> {
    let periods = if let Horizon::Finite(periods) = model.horizon() { periods - age } else { PERIODS };
    let states = model.initial_states().len();
    let (mut perceived, mut actual, mut all) = (vec![0.0; states], vec![0.0; states], Vec::new());
    for period in (0..periods).rev() {
        let theta = theta_in(period);
        let reals: Vec<Real> = theta.iter().map(|&value| value.into()).collect();
        let (discount, factor) = (theta[4], if model.1 == Mind::Exponential { 1.0 } else { theta[5] });
        // Without a future, this only lists the moves.
        let mut behaviour = BruteForce::solve(&model.0, &[&theta[..4], &[0.0]].concat(), &Logit);
        let (mut flows, mut beliefs) = (Vec::new(), Vec::new());
        for state in 0..states {
            let utility = |choice| {
                if model.is_available(&state, choice) {
                    model.utility(&state, choice, &reals).constant().unwrap()
                } else {
                    f64::NEG_INFINITY
                }
            };
            let ahead = |values: &[f64], choice: usize| {
                behaviour.process[state][choice]
                    .iter()
                    .map(|&(next, chance)| chance * values[next])
                    .sum::<f64>()
            };
            let weighed = |factor: f64| {
                model
                    .choices()
                    .into_iter()
                    .map(|choice| utility(choice) + factor * discount * ahead(&perceived, choice))
                    .collect::<Vec<_>>()
            };
            let chances = shocks.choice_probabilities(&weighed(factor)).unwrap();
            let mean = |of: &dyn Fn(usize) -> f64| {
                (0..chances.len()).filter(|&j| chances[j] > 0.0).map(|j| chances[j] * of(j)).sum::<f64>()
            };
            let mean_shock = shocks.emax(&weighed(factor)).unwrap() - mean(&|choice| weighed(factor)[choice]);
            flows.push(mean(&utility) + mean_shock);
            behaviour.values[state] = flows[state] + discount * mean(&|choice| ahead(&actual, choice));
            beliefs.push(if model.1 == Mind::Naive {
                shocks.emax(&weighed(1.0)).unwrap()
            } else {
                behaviour.values[state]
            });
            behaviour.probabilities[state] = chances;
        }
        (perceived, actual) = (beliefs, behaviour.values.clone());
        all.push(Period { behaviour, flows });
    }
    all.reverse();
    all
}
