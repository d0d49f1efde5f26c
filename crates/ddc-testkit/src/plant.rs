//! A small model with types, for tests of estimators.

use ddc_core::{Compiled, Logit, Model, Next, Observation, Panel, Parameters, Real};

/// A plant with six grades of wear that is kept or renewed. Its wear rises with a chance that is a
/// logistic function of the parameter `drift`, and is counted against it by `upkeep`.
#[derive(Clone, Debug)]
pub struct Plant {
    /// The names and values of the price, the upkeep and the drift.
    pub parameters: Parameters,
}

impl Plant {
    /// The model with these names and values.
    pub fn compiled(price: (&str, f64), upkeep: (&str, f64), drift: (&str, f64)) -> Compiled<usize, bool> {
        let parameters = [price, upkeep, drift]
            .into_iter()
            .fold(Parameters::new(), |all, (name, value)| all.free(name, value));
        Self { parameters }.compile().expect("the model is valid")
    }

    /// The log likelihood of one history, of its choices and of its moves, from the model's own formulas.
    pub fn log_likelihood(
        probabilities: &ndarray::Array2<f64>,
        drift: f64,
        history: &[Observation],
    ) -> [f64; 2] {
        let rise = 1.0 / (1.0 + (-drift).exp());
        let of_move = |pair: &[Observation]| match (
            if pair[0].choice() == 1 { 0 } else { pair[0].state() },
            pair[1].state(),
        ) {
            (5, _) => 0.0,
            (from, to) => f64::ln(if to > from { rise } else { 1.0 - rise }),
        };
        [
            history.iter().map(|row| probabilities[[row.state(), row.choice()]].ln()).sum(),
            history.windows(2).map(of_move).sum(),
        ]
    }

    /// The choice probabilities under logit shocks.
    pub fn probabilities(model: &Compiled<usize, bool>, theta: &[f64]) -> ndarray::Array2<f64> {
        ddc_solve::solve(model, theta, &Logit).expect("the model solves").choice_probabilities()
    }

    /// A panel in which a person starts anywhere, and is of the second type with a chance that
    /// depends on that state. It also gives each person's type.
    pub fn simulate(
        types: &[Compiled<usize, bool>],
        chance: impl Fn(usize) -> f64,
        size: (usize, usize),
        seed: u64,
    ) -> (Panel, Vec<usize>) {
        use ddc_core::engine::{Purpose, stream};
        use rand::Rng;
        let (mut random, mut kinds) = (stream(seed, Purpose::Shocks, 0), Vec::new());
        let tables: Vec<_> =
            types.iter().map(|model| Self::probabilities(model, &model.parameters().values())).collect();
        let person = |id: usize| {
            let mut state = random.random_range(0..6);
            let kind = usize::from(random.random_bool(chance(state)));
            kinds.push(kind);
            let rise = 1.0 / (1.0 + (-types[kind].parameters()[2].value()).exp());
            let period = |period: usize| {
                let renews = random.random_bool(tables[kind][[state, 1]]);
                let row = Observation::new(period as i64, state, usize::from(renews));
                state = (if renews { 0 } else { state } + usize::from(random.random_bool(rise))).min(5);
                row
            };
            (id, (0..size.1).map(period).collect::<Vec<_>>())
        };
        (
            Panel::from_histories(&types[0], (0..size.0).map(person).collect::<Vec<_>>())
                .expect("the histories are valid"),
            kinds,
        )
    }
}

impl Model for Plant {
    type State = usize;
    type Choice = bool;

    fn choices(&self) -> Vec<bool> {
        vec![false, true]
    }

    fn initial_states(&self) -> Vec<usize> {
        (0..6).collect()
    }

    fn parameters(&self) -> Parameters {
        self.parameters.clone()
    }

    fn discount(&self, _: &[Real]) -> Real {
        0.9.into()
    }

    fn utility(&self, &wear: &usize, renews: bool, theta: &[Real]) -> Real {
        if renews { -theta[0] } else { -theta[1] * wear as f64 }
    }

    fn transition(&self, &wear: &usize, renews: bool, theta: &[Real], next: &mut Next<usize>) {
        let from = if renews { 0 } else { wear };
        next.push(from, 1.0 - theta[2].logistic());
        next.push((from + 1).min(5), theta[2].logistic());
    }
}
