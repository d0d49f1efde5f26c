//! A model with a continuous state.

use ddc_core::{Next, NonSeparableModel, Parameters, Payoff, Point, Real, Sieve};

/// A machine whose wear, from 0 to 4, lowers its log-normal revenue. It is kept or replaced, and its
/// wear then moves part of the way to 4.
#[derive(Clone, Debug)]
pub struct Wear {
    /// The sieve of the value function.
    pub sieve: Sieve<1>,
    /// The first states.
    pub observed: Vec<Point<1>>,
    /// Whether the next wear is only rounded to the nearest node, as on a plain grid.
    pub rounds: bool,
}

impl NonSeparableModel for Wear {
    type State = Point<1>;
    type Choice = bool;

    fn choices(&self) -> Vec<bool> {
        vec![false, true]
    }

    fn initial_states(&self) -> Vec<Point<1>> {
        self.observed.clone()
    }

    fn parameters(&self) -> Parameters {
        Parameters::new().free("loss", 0.3).free("sd", 0.4).free("price", 0.8)
    }

    fn discount(&self, _: &[Real]) -> Real {
        0.9.into()
    }

    fn payoff(&self, wear: &Point<1>, replaces: bool, theta: &[Real], _: &[f64]) -> Payoff {
        if replaces {
            Payoff::normal(-theta[2], 0.8)
        } else {
            Payoff::wage(0.5 - theta[0] * wear.get()[0], theta[1])
        }
    }

    fn transition(&self, wear: &Point<1>, replaces: bool, _: &[Real], next: &mut Next<Point<1>>) {
        let from = if replaces { 0.0 } else { wear.get()[0] };
        for part in [0.037, 0.113, 0.291, 0.419] {
            for (node, weight) in self.sieve.spread([from + part * (4.0 - from)]) {
                next.push(
                    node,
                    0.25 * if self.rounds {
                        (weight + 1e-9 * (node.get()[0] - from - part * (4.0 - from)).signum()).round()
                    } else {
                        weight
                    },
                );
            }
        }
    }
}
