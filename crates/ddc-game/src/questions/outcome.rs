//! A number that a market has in each period.

use std::fmt;
use std::sync::Arc;

use ddc_core::RandomStream;

use crate::compile::symmetry::{Swap, differ};
use crate::operator::Play;
use crate::structure::Structure;
use crate::{CompiledGame, Error, Game, StateOf};

enum Amounts {
    /// Of all players who have the view.
    ByOption(Vec<f64>),
    /// For one state after another: by the choice and the profile of player 0's view.
    ByProfile(Vec<f64>),
}

/// A number that a market has in each period, such as its active firms. [`GameScenario`](crate::GameScenario) has an example.
#[derive(Clone)]
pub struct GameOutcome {
    pub(super) structure: Arc<Structure>,
    amounts: Arc<Amounts>,
}

/// An amount, which must be finite and the same after a swap.
fn checked(amount: f64, swapped: Option<f64>, state: &impl fmt::Debug) -> Result<f64, Error> {
    if !amount.is_finite() {
        Err(Error::cannot(format!("the outcome is {amount} in {state:?}")))
    } else if swapped.is_some_and(|swapped| differ(amount, swapped)) {
        Err(Error::NotSymmetric { what: "the outcome".into(), state: format!("{state:?}") })
    } else {
        Ok(amount)
    }
}

impl GameOutcome {
    /// The sum over the players of an amount that each has, given the state and its own choice. For one player alone, give the others 0.
    /// The players of a [group](Game::group) cannot be told apart, so each gets their mean.
    ///
    /// # Errors
    /// If an amount is not finite, or depends on the order of a group's other players.
    pub fn by_player<G: Game>(
        game: &CompiledGame<G>,
        amount: impl Fn(usize, &StateOf<G>, G::Choice) -> f64,
    ) -> Result<Self, Error> {
        let structure = game.structure();
        let (mut by_option, mut random) = (vec![0.0; structure.options()], RandomStream::of_start(0, 0));
        let has_groups = structure.groups.len() < structure.players;
        for group in &structure.groups {
            for view in group.views.clone() {
                let entry = &structure.views[view];
                for &player in &group.players {
                    let mut state = game.states()[entry.state].clone();
                    state.positions.swap(entry.player, player);
                    let swapped = has_groups.then(|| {
                        let mut swap = Swap::random(&structure.groups, &mut random);
                        let place = swap.from.iter().position(|&old| old == player).unwrap_or(player);
                        swap.from.swap(place, player);
                        swap.of_state(&state)
                    });
                    for (option, &choice) in structure
                        .options_of(view)
                        .zip(game.choices())
                        .filter(|&(option, _)| structure.is_available[option])
                    {
                        let again = swapped.as_ref().map(|swapped| amount(player, swapped, choice));
                        by_option[option] += structure.share_of(view, group)
                            * checked(amount(player, &state, choice), again, &state)?;
                    }
                }
            }
        }
        Ok(Self { structure: structure.clone(), amounts: Arc::new(Amounts::ByOption(by_option)) })
    }

    /// An amount that depends on the state and on all choices, such as whether the market is a monopoly.
    ///
    /// # Errors
    /// If an amount is not finite, or depends on the order of a group's players.
    pub fn by_market<G: Game>(
        game: &CompiledGame<G>,
        amount: impl Fn(&StateOf<G>, &[G::Choice]) -> f64,
    ) -> Result<Self, Error> {
        let structure = game.structure();
        let (mut by_profile, mut random) = (Vec::new(), RandomStream::of_start(0, 0));
        let (mut numbers, mut choices) = (vec![0; structure.players], Vec::new());
        for (number, state) in game.states().iter().enumerate() {
            let view = structure.views_in(number)[0] as usize;
            for (choice, _) in
                structure.options_of(view).enumerate().filter(|&(_, option)| structure.is_available[option])
            {
                for profile in 0..structure.views[view].profiles {
                    structure.write_choices(view, choice, profile, &mut numbers);
                    choices.clear();
                    choices.extend(numbers.iter().map(|&choice| game.choices()[choice]));
                    let again = (structure.groups.len() < structure.players).then(|| {
                        let swap = Swap::random(&structure.groups, &mut random);
                        amount(&swap.of_state(state), &swap.of_items(&choices))
                    });
                    by_profile.push(checked(amount(state, &choices), again, state)?);
                }
            }
        }
        Ok(Self { structure: structure.clone(), amounts: Arc::new(Amounts::ByProfile(by_profile)) })
    }

    /// Its mean in each state.
    pub(super) fn means(&self, play: &Play) -> Vec<f64> {
        let structure = &*self.structure;
        let mut by_state = vec![0.0; structure.states];
        match &*self.amounts {
            Amounts::ByOption(amounts) => {
                for (view, mean) in structure.views.iter().zip(play.over_choices(amounts)) {
                    by_state[view.state] += mean;
                }
            }
            Amounts::ByProfile(amounts) => {
                let mut rest = &amounts[..];
                for (state, mean) in by_state.iter_mut().enumerate() {
                    let view = structure.views_in(state)[0] as usize;
                    for option in structure.options_of(view).filter(|&option| structure.is_available[option])
                    {
                        *mean +=
                            play.probabilities()[option] * play.weights_in(&structure.views[view]).mean(rest);
                        rest = &rest[structure.views[view].profiles..];
                    }
                }
            }
        }
        by_state
    }
}

impl fmt::Debug for GameOutcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("GameOutcome")
    }
}
