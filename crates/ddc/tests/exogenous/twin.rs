//! Random models with exogenous parts, which either declare those or list their product by hand.

use ddc::core::Observation;
use ddc::prelude::*;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Place {
    pub core: usize,
    pub market: u8,
    pub levels: [u32; 3],
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    Recurrent,
    /// The last choice ends the problem.
    Exit,
    /// The core only rises.
    Ageing,
    Finite,
    /// Choice 0 takes the core to 0.
    Renewal,
}

#[derive(Clone, Debug)]
pub struct Twin {
    pub seed: u64,
    pub shape: Shape,
    pub cores: usize,
    pub choices: usize,
    pub markets: usize,
    /// The kind of each process, and its levels.
    pub parts: Vec<[usize; 2]>,
    pub discount: f64,
    /// Whether the levels affect which choices there are and how the core moves.
    pub is_entangled: bool,
    /// How many persistent shocks it has. Choice 1 resets the first.
    pub shocks: usize,
    /// Whether it has a horizon, whatever its shape.
    pub is_finite: bool,
    pub is_declared: bool,
}

impl Twin {
    pub fn random(seed: u64) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let most_levels = [[24, 0, 0], [9, 9, 0], [4, 4, 5]][random.random_range(0..3)];
        Self {
            seed,
            shape: [Shape::Recurrent, Shape::Exit, Shape::Ageing, Shape::Finite, Shape::Renewal]
                [seed as usize % 5],
            cores: random.random_range(1..6),
            choices: random.random_range(2..5),
            markets: random.random_range(1..4),
            parts: most_levels
                .into_iter()
                .filter(|&most| most > 0)
                .map(|most| [random.random_range(0..7), random.random_range(2..=most)])
                .collect(),
            discount: [0.0, 0.6, 0.95, 0.9999, 1.0 - 1e-7][random.random_range(0..5)],
            is_entangled: random.random(),
            shocks: 0,
            is_finite: false,
            is_declared: true,
        }
    }

    /// One whose parameters some thousands of observations identify.
    pub fn plain(shape: Shape) -> Self {
        let parts = vec![[0, 4], [1, 3]];
        Self {
            shape,
            cores: 4,
            choices: 3,
            markets: 2,
            parts,
            discount: 0.9,
            is_entangled: false,
            ..Self::random(7)
        }
    }

    pub fn both(&self) -> [Compiled<Place, usize>; 2] {
        [true, false].map(|is_declared| Model::compile(&Self { is_declared, ..self.clone() }).unwrap())
    }

    fn noise(&self, keys: [usize; 4]) -> f64 {
        let key = keys.iter().fold(self.seed as f64, |key, &part| 7.13 * key % 101.0 + part as f64);
        (1e3 * key.sin()).rem_euclid(1.0)
    }

    fn process(&self, part: usize, theta: &[Real]) -> Process {
        let [kind, levels] = self.parts[part];
        let grid: Vec<f64> = (0..levels).map(|level| 3.0 * level as f64 / levels as f64 - 1.0).collect();
        match kind {
            0 => Process::tauchen_on(&grid, 0.1, theta[4], 0.7),
            1 => Process::independent(
                (0..levels)
                    .map(|level| if level == 0 { theta[5] } else { (1.0 - theta[5]) / (levels - 1) as f64 }),
            ),
            2 => Process::rouwenhorst(levels, theta[4], 0.4),
            3 => Process::tauchen(levels, theta[4], theta[5], 2.0),
            4 => Process::normal(levels.min(5)),
            // A ring, which is periodic, and a ladder whose top is absorbing.
            5 => Process::markov(levels, |from, to| f64::from(to == (from + 1) % levels)),
            _ => Process::markov(levels, |from, to| {
                theta[5] * f64::from(to == (from + 1).min(levels - 1))
                    + (1.0 - theta[5]) * f64::from(to == from)
            }),
        }
    }

    fn tangle(&self, place: &Place) -> usize {
        if self.is_entangled { place.levels[0] as usize + 3 * place.levels[1] as usize } else { 0 }
    }
}

impl Model for Twin {
    type State = Place;
    type Choice = usize;

    fn choices(&self) -> Vec<usize> {
        (0..self.choices).collect()
    }

    fn initial_states(&self) -> Vec<Place> {
        let markets = if self.is_declared { 1 } else { self.markets as u8 };
        let in_market = |market| {
            [0, self.cores - 1].map(|core| Place { core, market, levels: [u32::from(core > 0), 0, 0] })
        };
        (0..markets).flat_map(in_market).collect()
    }

    fn parameters(&self) -> Parameters {
        let of_utility = Parameters::new().free("a", 0.8).free("b", -0.5).fixed("discount", self.discount);
        of_utility
            .bounded("drift", 0.4, 0.01, 0.99)
            .bounded("persistence", 0.6, -0.99, 0.99)
            .bounded("chance", 0.3, 0.01, 0.99)
    }

    fn discount(&self, theta: &[Real]) -> Real {
        theta[2]
    }

    fn horizon(&self) -> Horizon {
        if self.shape == Shape::Finite || self.is_finite { Horizon::Finite(5) } else { Horizon::Infinite }
    }

    fn exogenous(&self, theta: &[Real]) -> Vec<Exogenous<Place>> {
        let moving = |part: usize| {
            Exogenous::moving(format!("z{part}"), self.process(part, theta), move |place: &mut Place| {
                &mut place.levels[part]
            })
        };
        let market = Exogenous::permanent("market", self.markets, |place: &mut Place| &mut place.market);
        (0..self.parts.len()).map(moving).chain([market]).filter(|_| self.is_declared).collect()
    }

    fn is_available(&self, place: &Place, choice: usize) -> bool {
        choice != 1 || !self.is_entangled || self.noise([0, place.core, self.tangle(place), 0]) < 0.7
    }

    fn utility(&self, place: &Place, choice: usize, theta: &[Real]) -> Real {
        let point = |part: usize| {
            self.process(part, theta).point(place.levels[part] as usize)
                * (self.noise([1, part, choice, 0]) - 0.5)
        };
        let of_parts: Real = (0..self.parts.len()).map(point).sum();
        theta[0] * 3.0 * self.noise([2, place.core, choice, place.market.into()]) + theta[1] * of_parts
    }

    fn transition(&self, place: &Place, choice: usize, theta: &[Real], next: &mut Next<Place>) {
        let core = |branch: usize| match self.shape {
            Shape::Ageing => place.core + 1 + branch * (choice + self.tangle(place)) % 2,
            Shape::Renewal => (if choice == 0 { 0 } else { place.core } + branch).min(self.cores - 1),
            _ => {
                (self.noise([3 + branch, place.core, choice, self.tangle(place)]) * self.cores as f64)
                    as usize
            }
        };
        if self.shape == Shape::Exit && choice + 1 == self.choices
            || self.shape == Shape::Ageing && place.core >= self.cores
        {
            return;
        }
        let mut outcomes = vec![
            (Place { core: core(0), ..*place }, 1.0 - theta[3]),
            (Place { core: core(1), ..*place }, theta[3]),
        ];
        for part in (0..self.parts.len()).filter(|_| !self.is_declared) {
            let process = self.process(part, theta);
            for (mut later, probability) in std::mem::take(&mut outcomes) {
                for level in 0..process.levels() {
                    later.levels[part] = level as u32;
                    outcomes
                        .push((later, probability * process.probability(place.levels[part] as usize, level)));
                }
            }
        }
        for (later, probability) in outcomes {
            next.push(later, probability);
        }
    }

    fn persistent_shocks(&self, _: &[Real]) -> Vec<PersistentShock> {
        (0..self.shocks).map(|shock| PersistentShock::new(format!("taste{shock}"), 0.5, 0.5)).collect()
    }

    fn exposure(&self, place: &Place, choice: usize, shock: usize, _: &[Real]) -> Exposure {
        let exposure =
            Exposure::loading(f64::from(choice == shock) * (1.0 - 0.1 * f64::from(place.levels[1])));
        if choice == 1 && shock == 0 { exposure.resets() } else { exposure }
    }
}

/// The same with normal shocks inside the payoffs.
pub struct Risky(pub Twin);

impl NonSeparableModel for Risky {
    type State = Place;
    type Choice = usize;

    fn choices(&self) -> Vec<usize> {
        self.0.choices()
    }

    fn initial_states(&self) -> Vec<Place> {
        self.0.initial_states()
    }

    fn parameters(&self) -> Parameters {
        self.0.parameters()
    }

    fn discount(&self, theta: &[Real]) -> Real {
        theta[2]
    }

    fn exogenous(&self, theta: &[Real]) -> Vec<Exogenous<Place>> {
        self.0.exogenous(theta)
    }

    fn payoff(&self, place: &Place, choice: usize, theta: &[Real], _: &[f64]) -> Payoff {
        let mean = self.0.utility(place, choice, theta);
        if choice == 0 {
            Payoff::wage(0.3 * mean, theta[5]).risk_aversion(0.5)
        } else {
            Payoff::normal(mean, 1.0)
        }
    }

    fn transition(&self, place: &Place, choice: usize, theta: &[Real], next: &mut Next<Place>) {
        self.0.transition(place, choice, theta, next);
    }
}

pub type Ready = Compiled<Place, usize>;

/// Numbers by state of the declared model, in the order of the listed one, which has only the states that can be reached.
pub fn in_order([declared, listed]: &[Ready; 2], by_state: &[f64]) -> Vec<f64> {
    listed.states().iter().map(|place| by_state[declared.state_index(place).unwrap()]).collect()
}

/// One simulated panel, for both models.
pub fn panels(models: &[Ready; 2], people: usize) -> [Panel; 2] {
    let solution = solve(&models[0], &models[0].parameters().values(), &Logit).unwrap();
    for_both(models, Simulation::new(people, 8).seed(1).run(&solution).unwrap())
}

/// A panel of the declared model, and the same of the listed one.
pub fn for_both([declared, listed]: &[Ready; 2], panel: Panel) -> [Panel; 2] {
    let translate = |row: &Observation| {
        Observation::new(
            row.period(),
            listed.state_index(&declared.states()[row.state()]).unwrap(),
            row.choice(),
        )
    };
    let twin = Panel::from_histories(
        listed,
        panel.people().map(|person| (person.id, person.observations.iter().map(translate))),
    )
    .unwrap();
    [panel, twin]
}
