//! Whether the players of a group are alike.

use std::hash::Hash;

use ddc_core::{Next, Parameters, RandomStream, Real};
use rustc_hash::FxHashMap;

use crate::game::{constants, number};
use crate::structure::Group;
use crate::{Error, Game, GameState, StateOf};

/// The swaps that are tried in all, and the fewest and the most in one state.
const TRIALS: usize = 20_000;
const IN_ONE_STATE: std::ops::RangeInclusive<usize> = 4..=64;

/// Another order of each group's players.
pub(crate) struct Swap {
    /// By player: whose place it takes.
    pub(crate) from: Vec<usize>,
}

impl Swap {
    pub(crate) fn random(groups: &[Group], random: &mut RandomStream) -> Self {
        let mut from = vec![0; groups.iter().map(|group| group.players.len()).sum()];
        for group in groups {
            let mut others = group.players.clone();
            random.shuffle(&mut others);
            for (&player, other) in group.players.iter().zip(others) {
                from[player] = other;
            }
        }
        Self { from }
    }

    pub(crate) fn of_items<T: Clone>(&self, items: &[T]) -> Vec<T> {
        self.from.iter().map(|&player| items[player].clone()).collect()
    }

    pub(crate) fn of_state<M: Clone, P: Clone>(&self, state: &GameState<M, P>) -> GameState<M, P> {
        GameState { market: state.market.clone(), positions: self.of_items(&state.positions) }
    }
}

/// Whether two results differ by more than rounding.
pub(crate) fn differ(a: f64, b: f64) -> bool {
    (a - b).abs() > 1e-9 * (a.abs() + b.abs()) + 1e-13
}

fn distributions_differ<T: Eq + Hash>(mut first: Next<T>, mut second: Next<T>) -> bool {
    let mut gaps = FxHashMap::<T, f64>::default();
    for (sign, next) in [(1.0, &mut first), (-1.0, &mut second)] {
        for (outcome, probability) in next.drain() {
            *gaps.entry(outcome).or_default() += sign * number(probability);
        }
    }
    gaps.values().any(|gap| gap.abs() > 1e-9)
}

/// Values near the starting ones, no two of which are equal by chance. Fixed parameters move too, since a scenario may change them.
fn unremarkable(parameters: &Parameters, random: &mut RandomStream) -> Vec<Real> {
    let mut values = Vec::new();
    for parameter in parameters {
        let (value, (lower, upper)) = (parameter.value(), parameter.bounds());
        let step = 0.01 * (1.0 + random.uniform()) * if value == 0.0 { 1.0 } else { value.abs() };
        values.push(if value + step < upper { value + step } else { (value - step).max(lower) });
    }
    constants(&values)
}

/// Tries the game on random choices and swaps.
pub(super) fn check<G: Game>(game: &G, groups: &[Group], states: &[StateOf<G>]) -> Result<(), Error> {
    if groups.len() == game.players() {
        return Ok(());
    }
    let mut random = RandomStream::of_start(0, 0);
    let (theta, all_choices) = (&unremarkable(&game.parameters(), &mut random), game.choices());
    let trials = (TRIALS / states.len()).clamp(*IN_ONE_STATE.start(), *IN_ONE_STATE.end());
    for state in states.iter().flat_map(|state| std::iter::repeat_n(state, trials)) {
        // Uneven odds reach the profiles in which nearly all players choose alike.
        let odds: Vec<f64> = all_choices.iter().map(|_| 1e-3 + random.uniform().powi(3)).collect();
        let swap = Swap::random(groups, &mut random);
        let swapped = &swap.of_state(state);
        let refuse = |what: String| Err(Error::NotSymmetric { what, state: format!("{state:?}") });
        let mut choices = Vec::new();
        for (player, &old) in swap.from.iter().enumerate() {
            let mut weights = odds.clone();
            for (weight, &choice) in weights.iter_mut().zip(&all_choices) {
                *weight *= f64::from(game.is_available(player, state, choice));
                if game.is_available(player, swapped, choice) != game.is_available(old, state, choice) {
                    return refuse(format!("whether player {old} can choose {choice:?}"));
                }
            }
            let total: f64 = weights.iter().sum();
            choices.push(all_choices[random.pick(weights.iter().map(|weight| weight / total))]);
        }
        let swapped_choices = &swap.of_items(&choices);
        for (player, &old) in swap.from.iter().enumerate() {
            let payoff = number(game.payoff(old, state, &choices, theta));
            if differ(payoff, number(game.payoff(player, swapped, swapped_choices, theta))) {
                return refuse(format!("player {old}'s payoff after {choices:?}"));
            }
            let (mut before, mut after) = (Next::default(), Next::default());
            game.transition(old, state, &choices, theta, &mut before);
            game.transition(player, swapped, swapped_choices, theta, &mut after);
            if distributions_differ(before, after) {
                return refuse(format!("player {old}'s next position after {choices:?}"));
            }
        }
        let (mut before, mut after) = (Next::default(), Next::default());
        game.market_transition(state, &choices, theta, &mut before);
        game.market_transition(swapped, swapped_choices, theta, &mut after);
        if distributions_differ(before, after) {
            return refuse(format!("the next market after {choices:?}"));
        }
    }
    Ok(())
}
