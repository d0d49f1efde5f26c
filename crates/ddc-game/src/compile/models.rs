//! Two single-agent models through which a game uses the rest of the library. Each ends at once and pays nothing.

use ddc_core::{Exogenous, Model, Next, Parameters, Real};

use crate::{Game, View};

/// Its states are the views, with their available choices.
pub(super) struct ViewModel<'a, G: Game> {
    pub(super) game: &'a G,
    pub(super) views: Vec<View<G::Market, G::Position>>,
}

impl<G: Game> Model for ViewModel<'_, G> {
    type State = View<G::Market, G::Position>;
    type Choice = G::Choice;

    fn choices(&self) -> Vec<G::Choice> {
        self.game.choices()
    }

    fn initial_states(&self) -> Vec<Self::State> {
        self.views.clone()
    }

    fn parameters(&self) -> Parameters {
        Parameters::new()
    }

    fn discount(&self, _: &[Real]) -> Real {
        Real::ZERO
    }

    fn utility(&self, _: &Self::State, _: G::Choice, _: &[Real]) -> Real {
        Real::ZERO
    }

    fn transition(&self, _: &Self::State, _: G::Choice, _: &[Real], _: &mut Next<Self::State>) {}

    fn is_available(&self, view: &Self::State, choice: G::Choice) -> bool {
        self.game.is_available(view.player, &view.state, choice)
    }
}

/// It has the game's parameters, choices and exogenous parts.
pub(super) struct MarketModel<'a, G: Game> {
    pub(super) game: &'a G,
    pub(super) market: G::Market,
}

impl<G: Game> Model for MarketModel<'_, G> {
    type State = G::Market;
    type Choice = G::Choice;

    fn choices(&self) -> Vec<G::Choice> {
        self.game.choices()
    }

    fn initial_states(&self) -> Vec<G::Market> {
        vec![self.market.clone()]
    }

    fn parameters(&self) -> Parameters {
        self.game.parameters()
    }

    fn discount(&self, _: &[Real]) -> Real {
        Real::ZERO
    }

    fn utility(&self, _: &G::Market, _: G::Choice, _: &[Real]) -> Real {
        Real::ZERO
    }

    fn transition(&self, _: &G::Market, _: G::Choice, _: &[Real], _: &mut Next<G::Market>) {}

    fn exogenous(&self, theta: &[Real]) -> Vec<Exogenous<G::Market>> {
        self.game.exogenous(theta)
    }
}
