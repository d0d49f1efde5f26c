//! Small models with finite dependence.

use ddc_core::{Horizon, Model, Next, Parameters, Real};

/// How a [`Stock`] forgets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Forgetting {
    /// Choice 2 starts again from 0.
    Renewal,
    /// Choice 2 ends the problem.
    Terminal,
    /// Choice 2 leads to the state 8, which has only choice 0 and is never left.
    Absorbing,
    /// Choice 2 keeps the stock's half, so three in a row clear it.
    Halving,
}

/// A stock of 0 to 7, which choice 0 may raise by one, and choice 1 by two. The chance is the
/// logistic of `drift`. Only `curve` enters the utility non-linearly.
#[derive(Clone, Copy, Debug)]
pub struct Stock(pub Forgetting, pub Horizon);

impl Model for Stock {
    type State = usize;
    type Choice = usize;

    fn choices(&self) -> Vec<usize> {
        vec![0, 1, 2]
    }

    fn initial_states(&self) -> Vec<usize> {
        (0..8).collect()
    }

    fn parameters(&self) -> Parameters {
        let utility = Parameters::new().free("effort", -0.4).free("reset", -1.0).free("burden", -0.3);
        utility.fixed("curve", 0.5).fixed("drift", 0.4).bounded("discount", 0.8, 0.0, 0.99).fixed_if(true)
    }

    fn discount(&self, theta: &[Real]) -> Real {
        theta[5]
    }

    fn utility(&self, &stock: &usize, choice: usize, theta: &[Real]) -> Real {
        let held = theta[2] * stock as f64;
        [held, theta[0] + held + (theta[3] * (stock as f64 / 7.0)).exp(), theta[1]][choice]
    }

    fn transition(&self, &stock: &usize, choice: usize, theta: &[Real], next: &mut Next<usize>) {
        let (from, rise) = match (choice, self.0) {
            _ if stock == 8 => return next.push(8, 1.0),
            (2, Forgetting::Terminal) => return,
            (2, Forgetting::Absorbing) => return next.push(8, 1.0),
            (2, Forgetting::Halving) => return next.push(stock / 2, 1.0),
            (2, Forgetting::Renewal) => (0, 1),
            _ => (stock, choice + 1),
        };
        next.push(from, 1.0 - theta[4].logistic());
        next.push((from + rise).min(7), theta[4].logistic());
    }

    fn is_available(&self, &stock: &usize, choice: usize) -> bool {
        choice == 0 || stock < 8 && (choice, stock) != (1, 3)
    }

    fn horizon(&self) -> Horizon {
        self.1
    }
}
