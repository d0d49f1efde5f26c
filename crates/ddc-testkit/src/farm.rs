//! A small model with three choices and persistent shocks.

use ddc_core::{Exposure, Horizon, Model, Next, Parameters, PersistentShock, Real};

/// A field with three grades of soil that rests, bears grain, or bears fruit. The `weather` moves the payoff
/// of grain, and a rest resets it. The `market`, if there are two shocks, moves that of fruit, and less that of grain.
#[derive(Clone, Copy, Debug)]
pub struct Farm {
    /// How many persistent shocks there are: 0, 1 or 2.
    pub shocks: usize,
    /// Where they are cut off.
    pub bound: f64,
    /// How long it is farmed.
    pub horizon: Horizon,
}

impl Farm {
    /// With so many shocks that have no bound, for ever.
    pub fn new(shocks: usize) -> Self {
        Self { shocks, bound: f64::INFINITY, horizon: Horizon::Infinite }
    }
}

impl Model for Farm {
    type State = usize;
    type Choice = usize;

    fn choices(&self) -> Vec<usize> {
        vec![0, 1, 2]
    }

    fn initial_states(&self) -> Vec<usize> {
        vec![0, 1, 2]
    }

    fn parameters(&self) -> Parameters {
        let mut parameters = Parameters::new()
            .free("grain", -0.5)
            .free("fruit", -0.3)
            .fixed("soil", 0.6)
            .bounded("weather_rho", 0.6, -0.8, 0.8)
            .fixed_if(self.shocks < 1)
            .bounded("weather_sd", 1.0, 0.3, 2.0)
            .fixed_if(self.shocks < 1)
            .bounded("market_rho", 0.4, -0.8, 0.8)
            .fixed_if(self.shocks < 2)
            .simplex("change", &[0.4, 0.6]);
        parameters.set_fixed("change", true).expect("the simplex exists");
        parameters
    }

    fn discount(&self, _: &[Real]) -> Real {
        0.8.into()
    }

    fn utility(&self, &soil: &usize, crop: usize, theta: &[Real]) -> Real {
        [0.0.into(), theta[0] + theta[2] * soil as f64, theta[1]][crop]
    }

    fn transition(&self, &soil: &usize, crop: usize, theta: &[Real], next: &mut Next<usize>) {
        next.push(soil, theta[6]);
        next.push([(soil + 1).min(2), soil.saturating_sub(1), soil][crop], theta[7]);
    }

    fn horizon(&self) -> Horizon {
        self.horizon
    }

    fn persistent_shocks(&self, theta: &[Real]) -> Vec<PersistentShock> {
        let both = [
            PersistentShock::new("weather", theta[3], theta[4]),
            PersistentShock::new("market", theta[5], 1.0).starts_stationary(),
        ];
        both.into_iter().take(self.shocks).map(|shock| shock.truncated(self.bound)).collect()
    }

    fn exposure(&self, _: &usize, crop: usize, shock: usize, _: &[Real]) -> Exposure {
        match (shock, crop) {
            (0, 0) => Exposure::NONE.resets(),
            (0, 1) | (1, 2) => Exposure::loading(1.0),
            (1, 1) => Exposure::loading(0.3),
            _ => Exposure::NONE,
        }
    }
}
