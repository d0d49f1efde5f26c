//! A game with every player labelled and every outcome listed, straight from its trait.

use std::collections::HashMap;

use ddc_core::{Model, Next, Parameters, Real};
use ddc_game::{Equilibrium, Game, GameState, StateOf};

fn listed<T>(push: impl FnOnce(&mut Next<T>)) -> Vec<(T, f64)> {
    let mut next = Next::default();
    push(&mut next);
    next.drain()
        .map(|(outcome, chance)| (outcome, chance.constant().unwrap()))
        .filter(|&(_, chance)| chance > 0.0)
        .collect()
}

/// Every list with one item of each factor, with its probability.
fn product<T: Clone>(factors: impl Iterator<Item = Vec<(T, f64)>>) -> Vec<(Vec<T>, f64)> {
    let mut all = vec![(Vec::new(), 1.0)];
    for factor in factors {
        let mut longer = Vec::new();
        for (items, chance) in &all {
            longer.extend(
                factor
                    .iter()
                    .map(|(item, more)| ([&items[..], std::slice::from_ref(item)].concat(), chance * more)),
            );
        }
        all = longer;
    }
    all
}

pub fn constants(theta: &[f64]) -> Vec<Real> {
    theta.iter().map(|&value| value.into()).collect()
}

/// The next states, with the exogenous parts moved.
pub fn moves<G: Game>(
    game: &G,
    theta: &[Real],
    state: &StateOf<G>,
    choices: &[G::Choice],
) -> Vec<(StateOf<G>, f64)> {
    let mut markets = listed(|next| game.market_transition(state, choices, theta, next));
    for part in game.exogenous(theta) {
        let mut moved = Vec::new();
        for (mut market, chance) in markets {
            let from = part.level(&market).unwrap();
            for to in 0..part.levels() {
                part.set_level(&mut market, to);
                let more = part.process().map_or(f64::from(from == to), |process| {
                    process.probability(from, to).constant().unwrap()
                });
                moved.extend((more > 0.0).then(|| (market.clone(), chance * more)));
            }
        }
        markets = moved;
    }
    let positions = product(
        (0..choices.len()).map(|player| listed(|next| game.transition(player, state, choices, theta, next))),
    );
    let mut all = Vec::new();
    for (market, chance) in markets {
        all.extend(
            positions
                .iter()
                .map(|(positions, more)| (GameState::new(market.clone(), positions.clone()), chance * more)),
        );
    }
    all
}

/// All choices in a state with their probabilities, where one player's may be given.
pub fn profiles<G: Game>(
    equilibrium: &Equilibrium<G>,
    state: &StateOf<G>,
    given: Option<(usize, G::Choice)>,
) -> Vec<(Vec<G::Choice>, f64)> {
    product((0..equilibrium.game().players()).map(|player| match given {
        Some((held, choice)) if held == player => vec![(choice, 1.0)],
        _ => {
            let chances = equilibrium.choice_probabilities(state, player).unwrap().iter().copied();
            equilibrium
                .game()
                .choices()
                .iter()
                .copied()
                .zip(chances)
                .filter(|&(_, chance)| chance > 0.0)
                .collect()
        }
    }))
}

/// One player's problem, if the others keep to an equilibrium.
pub struct Deviation<'a, G: Game> {
    pub equilibrium: &'a Equilibrium<G>,
    pub player: usize,
}

impl<G: Game> Model for Deviation<'_, G> {
    type State = StateOf<G>;
    type Choice = G::Choice;

    fn choices(&self) -> Vec<G::Choice> {
        self.equilibrium.game().choices().into()
    }
    fn initial_states(&self) -> Vec<StateOf<G>> {
        self.equilibrium.game().states().into()
    }
    fn parameters(&self) -> Parameters {
        Parameters::new()
    }
    fn discount(&self, _: &[Real]) -> Real {
        self.equilibrium.game().game().discount(&constants(self.equilibrium.theta()))
    }
    fn is_available(&self, state: &StateOf<G>, choice: G::Choice) -> bool {
        self.equilibrium.game().game().is_available(self.player, state, choice)
    }
    fn utility(&self, state: &StateOf<G>, choice: G::Choice, _: &[Real]) -> Real {
        let (game, theta) = (self.equilibrium.game().game(), constants(self.equilibrium.theta()));
        let all = profiles(self.equilibrium, state, Some((self.player, choice)));
        all.iter().fold(Real::ZERO, |sum, (choices, chance)| {
            sum + *chance * game.payoff(self.player, state, choices, &theta)
        })
    }
    fn transition(&self, state: &StateOf<G>, choice: G::Choice, _: &[Real], next: &mut Next<StateOf<G>>) {
        let (game, theta) = (self.equilibrium.game().game(), constants(self.equilibrium.theta()));
        for (choices, chance) in profiles(self.equilibrium, state, Some((self.player, choice))) {
            for (state, more) in moves(game, &theta, state, &choices) {
                next.push(state, chance * more);
            }
        }
    }
}

/// The chain of the labelled states.
pub struct Chain<G: Game> {
    pub states: Vec<StateOf<G>>,
    rows: Vec<HashMap<usize, f64>>,
}

impl<G: Game> Chain<G> {
    /// Its first state is the game's first initial one.
    pub fn new(equilibrium: &Equilibrium<G>) -> Self {
        let (game, theta) = (equilibrium.game().game(), constants(equilibrium.theta()));
        let mut chain = Self { states: game.initial_states(), rows: Vec::new() };
        let mut numbers: HashMap<StateOf<G>, usize> = chain.states.iter().cloned().zip(0..).collect();
        while let Some(state) = chain.states.get(chain.rows.len()).cloned() {
            let mut row = HashMap::new();
            for (choices, chance) in profiles(equilibrium, &state, None) {
                for (next, more) in moves(game, &theta, &state, &choices) {
                    let number = *numbers.entry(next.clone()).or_insert(chain.states.len());
                    chain.states.extend((number == chain.states.len()).then_some(next));
                    *row.entry(number).or_default() += chance * more;
                }
            }
            chain.rows.push(row);
        }
        chain
    }

    /// The distribution in each period, from the first state.
    pub fn path(&self, periods: usize) -> Vec<Vec<f64>> {
        let mut path = vec![(0..self.states.len()).map(|state| f64::from(state == 0)).collect::<Vec<f64>>()];
        while path.len() < periods {
            let mut next = vec![0.0; self.states.len()];
            for (row, mass) in self.rows.iter().zip(&path[path.len() - 1]) {
                for (&state, chance) in row {
                    next[state] += mass * chance;
                }
            }
            path.push(next);
        }
        path
    }
}
