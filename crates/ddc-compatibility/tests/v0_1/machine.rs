//! The model that most of the tests use. It has the required methods of `Model` alone.

use ddc_core::{Compiled, Logit, Model, Next, Panel, Parameters, Real};
use ddc_solve::{Simulation, solve};

pub const TRUTH: [f64; 2] = [3.0, 0.6];

#[derive(Clone, Debug)]
pub struct Machine {
    /// A cost of replacing that differs between types.
    pub extra: f64,
}

impl Model for Machine {
    type State = u32;
    type Choice = bool;

    fn choices(&self) -> Vec<bool> {
        vec![false, true]
    }
    fn initial_states(&self) -> Vec<u32> {
        vec![0]
    }
    fn parameters(&self) -> Parameters {
        Parameters::new().free("price", 2.0).free("upkeep", 0.3)
    }
    fn discount(&self, _: &[Real]) -> Real {
        0.9.into()
    }

    fn utility(&self, &wear: &u32, replace: bool, theta: &[Real]) -> Real {
        if replace { -theta[0] - self.extra } else { -theta[1] * f64::from(wear) }
    }

    fn transition(&self, &wear: &u32, replace: bool, _: &[Real], next: &mut Next<u32>) {
        let wear = if replace { 0 } else { wear };
        next.push(wear, 0.4);
        next.push((wear + 1).min(4), 0.6);
    }
}

pub fn machine() -> Compiled<u32, bool> {
    Machine { extra: 0.0 }.compile().unwrap()
}

pub fn sample() -> (Compiled<u32, bool>, Panel) {
    let machine = machine();
    let panel = Simulation::new(100, 30).run(&solve(&machine, &TRUTH, &Logit).unwrap()).unwrap();
    (machine, panel)
}

/// Two types, and a panel with as many people of each.
pub fn typed_sample() -> ([Compiled<u32, bool>; 2], Panel) {
    let models = [machine(), Machine { extra: 3.0 }.compile().unwrap()];
    let panels = [0, 1].map(|kind| {
        let solution = solve(&models[kind], &TRUTH, &Logit).unwrap();
        Simulation::new(100, 30).seed(kind as u64).run(&solution).unwrap()
    });
    let people = panels.iter().flat_map(Panel::people).map(|person| person.observations.to_vec());
    let panel = Panel::from_histories(&models[0], people.enumerate()).unwrap();
    (models, panel)
}
