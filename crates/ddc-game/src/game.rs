//! What a user writes.

use std::fmt::Debug;
use std::hash::Hash;

use ddc_core::{Exogenous, Next, Parameters, Real};

use crate::{CompiledGame, Error, GameCompiler};

/// What all players and the econometrician observe.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct GameState<M, P> {
    /// What belongs to no player.
    pub market: M,
    /// Each player's part.
    pub positions: Vec<P>,
}

impl<M, P> GameState<M, P> {
    /// The state with this market, and a position for each player.
    pub fn new(market: M, positions: impl Into<Vec<P>>) -> Self {
        Self { market, positions: positions.into() }
    }
}

/// The state of a game.
pub type StateOf<G> = GameState<<G as Game>::Market, <G as Game>::Position>;

/// A dynamic game, told one state at a time.
///
/// Players count from 0, and `choices` holds what each has chosen. `theta` holds the [`parameters`](Self::parameters) in order, as
/// [`Real`]s. Given the state and the choices, the positions and the market move independently. Put in the market whatever moves together.
///
/// Fifteen identical firms enter and leave a market:
///
/// ```
/// use ddc_core::{Exogenous, Next, Parameters, Process, Real};
/// use ddc_game::{Game, GameState, StateOf};
///
/// struct Entry;
///
/// impl Game for Entry {
///     type Market = u8; // the level of demand
///     type Position = bool; // whether the firm was active
///     type Choice = bool; // whether it is active now
///
///     fn players(&self) -> usize { 15 }
///     fn group(&self, _: usize) -> usize { 0 }
///     fn choices(&self) -> Vec<bool> { vec![false, true] }
///     fn initial_states(&self) -> Vec<StateOf<Self>> { vec![GameState::new(0, [false; 15])] }
///     fn parameters(&self) -> Parameters { Parameters::new().free("rivals", 1.0).free("entry", 2.0) }
///     fn discount(&self, _: &[Real]) -> Real { 0.95.into() }
///
///     fn exogenous(&self, _: &[Real]) -> Vec<Exogenous<u8>> {
///         vec![Exogenous::moving("demand", Process::rouwenhorst(5, 0.8, 1.0), |level: &mut u8| level)]
///     }
///
///     fn payoff(&self, firm: usize, state: &StateOf<Self>, choices: &[bool], theta: &[Real]) -> Real {
///         if !choices[firm] { return Real::ZERO }
///         let firms = choices.iter().filter(|&&is_active| is_active).count() as f64;
///         f64::from(state.market) - theta[0] * firms.ln() - theta[1] * f64::from(!state.positions[firm])
///     }
///
///     fn transition(&self, firm: usize, _: &StateOf<Self>, choices: &[bool], _: &[Real], next: &mut Next<bool>) {
///         next.push(choices[firm], 1.0);
///     }
/// }
///
/// assert_eq!(Entry.compile()?.states().len(), 5 * 16);
/// # Ok::<(), ddc_game::Error>(())
/// ```
pub trait Game: Sized + Send + Sync + 'static {
    /// The part of the state that belongs to no player, such as demand; `()` if there is none. If time matters, the period is part of it.
    type Market: Clone + Eq + Hash + Debug + Send + Sync + 'static;

    /// A player's part of the state, such as its capacity.
    type Position: Clone + Eq + Hash + Debug + Send + Sync + 'static;

    /// What a player picks.
    type Choice: Copy + Eq + Debug + Send + Sync + 'static;

    /// The number of players.
    fn players(&self) -> usize;

    /// All choices of any player. The first is the reference choice, which has no shock under a Gumbel mixture.
    fn choices(&self) -> Vec<Self::Choice>;

    /// The states to start from. All that can be reached from them are listed, at every level of the exogenous parts.
    fn initial_states(&self) -> Vec<StateOf<Self>>;

    /// The names and starting values of the parameters.
    fn parameters(&self) -> Parameters;

    /// The discount factor of all players, from 0 to below 1.
    fn discount(&self, theta: &[Real]) -> Real;

    /// A player's payoff in one period, without its shock.
    fn payoff(&self, player: usize, state: &StateOf<Self>, choices: &[Self::Choice], theta: &[Real]) -> Real;

    /// Pushes a player's next positions.
    fn transition(
        &self,
        player: usize,
        state: &StateOf<Self>,
        choices: &[Self::Choice],
        theta: &[Real],
        next: &mut Next<Self::Position>,
    );

    /// Pushes the next markets, with their [exogenous parts](Self::exogenous) as they are. With none, the game ends. By default the market stays.
    fn market_transition(
        &self,
        state: &StateOf<Self>,
        choices: &[Self::Choice],
        theta: &[Real],
        next: &mut Next<Self::Market>,
    ) {
        let _ = (choices, theta);
        next.push(state.market.clone(), 1.0);
    }

    /// The parts of the market that move by themselves, or never; by default none.
    fn exogenous(&self, theta: &[Real]) -> Vec<Exogenous<Self::Market>> {
        let _ = theta;
        Vec::new()
    }

    /// Whether a player can make a choice; by default always.
    fn is_available(&self, player: usize, state: &StateOf<Self>, choice: Self::Choice) -> bool {
        let _ = (player, state, choice);
        true
    }

    /// Any number for a player's group; by default each is alone in one. The players of a group are alike: nothing changes if they swap
    /// places. They then share one strategy, and states that differ only in their order are one. Compiling tries that on a few swaps in each state.
    fn group(&self, player: usize) -> usize {
        player
    }

    /// Compiles the game within the default limits of a [`GameCompiler`].
    ///
    /// # Errors
    /// As [`GameCompiler::compile`].
    fn compile(self) -> Result<CompiledGame<Self>, Error> {
        GameCompiler::new().compile(self)
    }
}

/// Values of the parameters, for a call of the game outside a compilation.
pub(crate) fn constants(theta: &[f64]) -> Vec<Real> {
    theta.iter().map(|&value| value.into()).collect()
}

/// What such a call gave.
pub(crate) fn number(result: Real) -> f64 {
    result.constant().unwrap_or(f64::NAN)
}
