//! Small random models of every shape of graph.

use ddc_core::engine::{Purpose, stream};
use ddc_core::{Horizon, Model, Next, Parameters, Real};
use rand::Rng;

/// A shape of the transition graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// States rise or stay, and the last choice falls back to one shared row.
    Ladder,
    /// Any state leads to any.
    Tangle,
    /// States only rise, and the last ends the problem.
    Acyclic,
    /// A tangle that the last choice sometimes leaves for good.
    Exit,
    /// Three closed tangles, and a fourth that leads into them.
    Islands,
    /// Even states lead to odd ones, and odd to even.
    Periodic,
    /// A tangle with a horizon of 7 periods.
    Finite,
}

/// All shapes.
pub const SHAPES: [Shape; 7] = [
    Shape::Ladder,
    Shape::Tangle,
    Shape::Acyclic,
    Shape::Exit,
    Shape::Islands,
    Shape::Periodic,
    Shape::Finite,
];

#[derive(Clone, Debug)]
struct Choice {
    offset: f64,
    features: [f64; 3],
    /// A state, its weight, and how `drift` tilts that.
    next: Vec<(usize, f64, f64)>,
}

/// A model in which parameters enter everything: `a` and `b` the utility linearly, `c` through an
/// exponential, `drift` the transitions, and `discount` the discount. Some choices are unavailable.
#[derive(Clone, Debug)]
pub struct RandomModel {
    shape: Shape,
    discount: f64,
    /// By state and choice.
    options: Vec<Vec<Option<Choice>>>,
}

impl RandomModel {
    /// A model with at least 8 states, a multiple of 4.
    pub fn new(shape: Shape, states: usize, choices: usize, discount: f64, seed: u64) -> Self {
        let mut random = stream(seed, Purpose::Simulation, u64::MAX);
        let quarter = states / 4;
        let mut option = |state: usize, choice: usize| {
            let last = choice + 1 == choices;
            if choice != state % choices && random.random_bool(0.15) {
                return None;
            }
            let ends = shape == Shape::Acyclic && state + 1 == states
                || shape == Shape::Exit && last && state.is_multiple_of(3);
            let mut outcome = |i: usize| {
                let next = match shape {
                    Shape::Ladder if last => return (i, 1.0 + i as f64, i as f64),
                    Shape::Ladder => (state + i).min(states - 1),
                    Shape::Acyclic => random.random_range(state + 1..states),
                    Shape::Islands if state >= quarter => {
                        state / quarter * quarter + random.random_range(0..quarter)
                    }
                    Shape::Periodic => 2 * random.random_range(0..states / 2) + 1 - state % 2,
                    _ => random.random_range(0..states),
                };
                (next, random.random_range(0.2..1.0), random.random_range(-1.0..1.0))
            };
            let next = (0..if ends { 0 } else { 3 }).map(&mut outcome).collect();
            let [offset, a, b, c] = [(); 4].map(|()| random.random_range(-1.0..1.0));
            Some(Choice { offset, features: [a, b, c], next })
        };
        let options =
            (0..states).map(|state| (0..choices).map(|choice| option(state, choice)).collect()).collect();
        Self { shape, discount, options }
    }

    fn option(&self, state: usize, choice: usize) -> &Choice {
        self.options[state][choice].as_ref().expect("the choice is available")
    }

    /// The next states and their probabilities.
    pub(crate) fn outcomes(&self, state: usize, choice: usize, theta: &[Real]) -> Vec<(usize, Real)> {
        let outcomes = self.option(state, choice).next.iter();
        let weights: Vec<_> =
            outcomes.map(|&(next, weight, tilt)| (next, weight * (tilt * theta[3]).exp())).collect();
        let total: Real = weights.iter().map(|weight| weight.1).sum();
        weights.into_iter().map(|(next, weight)| (next, weight / total)).collect()
    }
}

impl Model for RandomModel {
    type State = usize;
    type Choice = usize;

    fn choices(&self) -> Vec<usize> {
        (0..self.options[0].len()).collect()
    }

    fn initial_states(&self) -> Vec<usize> {
        (0..self.options.len()).collect()
    }

    fn parameters(&self) -> Parameters {
        let utility = Parameters::new().free("a", 0.8).free("b", -0.5).free("c", 0.6);
        utility.fixed("drift", 0.3).fixed("discount", self.discount)
    }

    fn discount(&self, theta: &[Real]) -> Real {
        theta[4]
    }

    fn utility(&self, &state: &usize, choice: usize, theta: &[Real]) -> Real {
        let Choice { offset, features: [a, b, c], .. } = *self.option(state, choice);
        offset + a * theta[0] + b * theta[1] + (c * theta[2]).exp()
    }

    fn transition(&self, &state: &usize, choice: usize, theta: &[Real], next: &mut Next<usize>) {
        self.outcomes(state, choice, theta)
            .into_iter()
            .for_each(|(state, probability)| next.push(state, probability));
    }

    fn is_available(&self, &state: &usize, choice: usize) -> bool {
        self.options[state][choice].is_some()
    }

    fn horizon(&self) -> Horizon {
        if self.shape == Shape::Finite { Horizon::Finite(7) } else { Horizon::Infinite }
    }
}
