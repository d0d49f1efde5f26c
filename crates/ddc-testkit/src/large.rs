//! Models of any size that store nothing, one for each kind of graph. Each has two choices.

use ddc_core::{Model, Next, Parameters, Real};

/// A number in [0, 1) that looks random.
fn noise(key: usize) -> f64 {
    let mixed = (key as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 11) as f64 / (1u64 << 53) as f64
}

/// Wear that grows until a renewal sends every state to one row.
#[derive(Clone, Copy, Debug)]
pub struct Renewal {
    /// The number of states.
    pub states: usize,
    /// The discount.
    pub discount: f64,
}

/// A walk on a square that the agent steers along one axis or the other, toward a reward.
#[derive(Clone, Copy, Debug)]
pub struct Grid {
    /// The number of states on a side.
    pub side: usize,
    /// The discount.
    pub discount: f64,
}

/// Each choice leads to three states anywhere.
#[derive(Clone, Copy, Debug)]
pub struct Scatter {
    /// The number of states.
    pub states: usize,
    /// The discount.
    pub discount: f64,
}

/// What differs between the models.
trait Rules {
    fn states(&self) -> usize;
    /// What the two parameters multiply.
    fn features(&self, state: usize, acts: bool) -> [f64; 2];
    fn moves(&self, state: usize, acts: bool, next: &mut Next<usize>);
}

impl Rules for Renewal {
    fn states(&self) -> usize {
        self.states
    }

    fn features(&self, state: usize, renews: bool) -> [f64; 2] {
        if renews { [-10.0, 0.0] } else { [0.0, -10.0 * state as f64 / self.states as f64] }
    }

    fn moves(&self, state: usize, renews: bool, next: &mut Next<usize>) {
        for (rise, probability) in [0.35, 0.6, 0.05].into_iter().enumerate() {
            next.push((if renews { 0 } else { state } + rise).min(self.states - 1), probability);
        }
    }
}

impl Rules for Grid {
    fn states(&self) -> usize {
        self.side * self.side
    }

    fn features(&self, state: usize, sideways: bool) -> [f64; 2] {
        let [x, y] = [state % self.side, state / self.side].map(|place| place as f64 / self.side as f64);
        [(7.0 * x).sin() * (5.0 * y).cos(), if sideways { 0.2 - x * y } else { 0.0 }]
    }

    fn moves(&self, state: usize, sideways: bool, next: &mut Next<usize>) {
        let (x, y, last) = (state % self.side, state / self.side, self.side - 1);
        let neighbours = [
            ((x + 1).min(last), y),
            (x.saturating_sub(1), y),
            (x, (y + 1).min(last)),
            (x, y.saturating_sub(1)),
        ];
        let probabilities = if sideways { [0.45, 0.15, 0.15, 0.25] } else { [0.15, 0.35, 0.35, 0.15] };
        neighbours
            .into_iter()
            .zip(probabilities)
            .for_each(|((x, y), probability)| next.push(y * self.side + x, probability));
    }
}

impl Rules for Scatter {
    fn states(&self) -> usize {
        self.states
    }

    fn features(&self, state: usize, acts: bool) -> [f64; 2] {
        [3, 4].map(|k| 2.0 * noise(10 * state + 5 * usize::from(acts) + k) - 1.0)
    }

    fn moves(&self, state: usize, acts: bool, next: &mut Next<usize>) {
        for (k, probability) in [0.5, 0.3, 0.2].into_iter().enumerate() {
            next.push(
                (noise(10 * state + 5 * usize::from(acts) + k) * self.states as f64) as usize,
                probability,
            );
        }
    }
}

macro_rules! models {
    ($($model:ty),*) => {$(
        impl Model for $model {
            type State = usize;
            type Choice = bool;

            fn choices(&self) -> Vec<bool> {
                vec![false, true]
            }

            fn initial_states(&self) -> Vec<usize> {
                (0..self.states()).collect()
            }

            fn parameters(&self) -> Parameters {
                Parameters::new().free("a", 1.0).free("b", 1.0)
            }

            fn discount(&self, _: &[Real]) -> Real {
                self.discount.into()
            }

            fn utility(&self, &state: &usize, acts: bool, theta: &[Real]) -> Real {
                let [a, b] = self.features(state, acts);
                a * theta[0] + b * theta[1]
            }

            fn transition(&self, &state: &usize, acts: bool, _: &[Real], next: &mut Next<usize>) {
                self.moves(state, acts, next);
            }
        }
    )*};
}
models!(Renewal, Grid, Scatter);
