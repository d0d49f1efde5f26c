//! A solver that shares nothing with the library's: no compilation, no relative values, no Newton.

use ddc_core::{Horizon, Model, Real, Shocks};

use crate::RandomModel;

/// For each state and choice, the next states with their probabilities.
pub type Process = Vec<Vec<Vec<(usize, f64)>>>;

/// A solution by plain value iteration; with a finite horizon, that of the first period.
#[derive(Clone, Debug)]
pub struct BruteForce {
    /// By state.
    pub values: Vec<f64>,
    /// By state and choice.
    pub probabilities: Vec<Vec<f64>>,
    /// The transitions.
    pub process: Process,
}

impl BruteForce {
    /// Iterates until nothing changes in the 14th digit, or for the horizon.
    pub fn solve(model: &RandomModel, theta: &[f64], shocks: &dyn Shocks) -> Self {
        let theta: Vec<Real> = theta.iter().map(|&value| value.into()).collect();
        let number = |real: Real| real.constant().expect("the parameters are constants");
        let option = |state: usize, choice: usize| {
            if !model.is_available(&state, choice) {
                return (f64::NEG_INFINITY, Vec::new());
            }
            let outcomes = model.outcomes(state, choice, &theta).into_iter();
            (
                number(model.utility(&state, choice, &theta)),
                outcomes.map(|(next, probability)| (next, number(probability))).collect(),
            )
        };
        let of_state = |state| model.choices().into_iter().map(|choice| option(state, choice)).unzip();
        let (utilities, process): (Vec<Vec<f64>>, Process) =
            model.initial_states().into_iter().map(of_state).unzip();

        let (discount, mut values) = (number(model.discount(&theta)), vec![0.0; utilities.len()]);
        for period in 1.. {
            let ahead = |next: &[(usize, f64)]| {
                next.iter().map(|&(state, probability)| probability * values[state]).sum::<f64>()
            };
            let of_state = |state: usize| {
                utilities[state]
                    .iter()
                    .zip(&process[state])
                    .map(|(u, next)| u + discount * ahead(next))
                    .collect()
            };
            let choice_values: Vec<Vec<f64>> = (0..values.len()).map(of_state).collect();
            let image: Vec<f64> =
                choice_values.iter().map(|v| shocks.emax(v).expect("valid shocks")).collect();
            let settled =
                image.iter().zip(&values).all(|(new, old)| (new - old).abs() <= 1e-14 * (1.0 + new.abs()));
            values = image;
            if settled || model.horizon() == Horizon::Finite(period) {
                let probabilities =
                    choice_values.iter().map(|v| shocks.choice_probabilities(v).expect("valid shocks"));
                return Self { values, probabilities: probabilities.collect(), process };
            }
        }
        unreachable!("the periods have no end")
    }

    /// The distribution over states one period after `distribution`.
    pub fn advance(&self, distribution: &[f64]) -> Vec<f64> {
        let mut later = vec![0.0; distribution.len()];
        for (state, share) in distribution.iter().enumerate() {
            for (chosen, outcomes) in self.probabilities[state].iter().zip(&self.process[state]) {
                outcomes.iter().for_each(|&(next, probability)| later[next] += share * chosen * probability);
            }
        }
        later
    }
}
