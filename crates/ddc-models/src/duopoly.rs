//! The game of Pesendorfer and Schmidt-Dengler (2008), which has at least five equilibria.
//!
//! An active firm earns monopoly + rival·(the other is active) + entry·(it was inactive). An inactive one earns scrap if it was active.

use ddc_core::{Next, Normal, Parameters, Real};
use ddc_game::{Game, GameState, StateOf};

/// Two firms that choose each period whether to be active. A firm's position is whether it was active.
///
/// The parameters are `monopoly`, `rival`, `entry` and the fixed `scrap`, and the discount is 0.9. The firms are alike, but each is a group of
/// its own, so that they can play differently. [`GameSolver::search`](ddc_game::GameSolver::search) has an example.
#[derive(Clone, Copy, Debug)]
pub struct Duopoly;

impl Duopoly {
    /// The paper's shocks, whose difference is standard normal.
    ///
    /// # Errors
    /// It has none, but [`Normal::new`] can.
    pub fn shocks() -> Result<Normal, ddc_core::Error> {
        Normal::new(&[[0.5, 0.0], [0.0, 0.5]])
    }
}

impl Game for Duopoly {
    type Market = ();
    type Position = bool;
    type Choice = bool;

    fn players(&self) -> usize {
        2
    }

    fn choices(&self) -> Vec<bool> {
        vec![false, true]
    }

    fn initial_states(&self) -> Vec<StateOf<Self>> {
        vec![GameState::new((), [false, false])]
    }

    fn parameters(&self) -> Parameters {
        Parameters::new().free("monopoly", 1.2).free("rival", -2.4).free("entry", -0.2).fixed("scrap", 0.1)
    }

    fn discount(&self, _: &[Real]) -> Real {
        0.9.into()
    }

    fn payoff(&self, firm: usize, state: &StateOf<Self>, choices: &[bool], theta: &[Real]) -> Real {
        let was_active = state.positions[firm];
        if choices[firm] {
            theta[0] + theta[1] * f64::from(choices[1 - firm]) + theta[2] * f64::from(!was_active)
        } else {
            theta[3] * f64::from(was_active)
        }
    }

    fn transition(
        &self,
        firm: usize,
        _: &StateOf<Self>,
        choices: &[bool],
        _: &[Real],
        next: &mut Next<bool>,
    ) {
        next.push(choices[firm], 1.0);
    }
}
