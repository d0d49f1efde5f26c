//! A model small enough to sample many thousands of times.

use ddc_core::{Horizon, Model, Next, Parameters, Real};

/// A tool with four grades of wear that can be used, mended or replaced. Its utility is
/// proportional to its parameters, and the simplex `wear` moves the state.
#[derive(Clone, Copy, Debug)]
pub struct Workshop(pub Horizon);

impl Model for Workshop {
    type State = usize;
    type Choice = usize;

    fn choices(&self) -> Vec<usize> {
        vec![0, 1, 2]
    }

    fn initial_states(&self) -> Vec<usize> {
        vec![0, 1, 2, 3]
    }

    fn parameters(&self) -> Parameters {
        let utility = Parameters::new().free("mend", -1.0).free("replace", -2.0).fixed("loss", 0.5);
        let mut parameters = utility.free("labour", 0.3).simplex("wear", &[0.3, 0.5, 0.2]);
        parameters.set_fixed("wear", true).expect("the simplex exists");
        parameters
    }

    fn discount(&self, _: &[Real]) -> Real {
        0.8.into()
    }

    fn utility(&self, &wear: &usize, choice: usize, theta: &[Real]) -> Real {
        [-theta[2] * wear as f64, theta[0] - theta[3] * wear as f64, theta[1]][choice]
    }

    fn transition(&self, &wear: &usize, choice: usize, theta: &[Real], next: &mut Next<usize>) {
        let from = [wear, wear.saturating_sub(1), 0][choice];
        (0..3).for_each(|rise| next.push((from + rise).min(3), theta[4 + rise]));
    }

    fn horizon(&self) -> Horizon {
        self.0
    }
}
