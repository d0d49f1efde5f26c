//! A game that is unlike the published ones in every way that the library allows.

use ddc_core::{Exogenous, Logit, Next, Parameters, Process, Real};
use ddc_game::{CompiledGame, Equilibrium, Game, GameSolver, GameState, StateOf};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Plan {
    Wait,
    Invest,
    Sell,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Town {
    pub demand: usize,
    pub is_congested: bool,
}

/// Firms climb a ladder of three qualities and share a market. Rivals' investment lowers the chance of a success, and may congest the town.
#[derive(Clone, Debug)]
pub struct Ladder {
    pub groups: Vec<usize>,
    pub demands: usize,
    pub is_reversed: bool,
    /// The cost is a parameter in these units.
    pub unit: f64,
}

impl Ladder {
    pub fn new(groups: &[usize]) -> Self {
        Self { groups: groups.into(), demands: 2, is_reversed: false, unit: 1.0 }
    }

    pub fn solved(self) -> Equilibrium<Self> {
        solved(&self.compile().unwrap())
    }
}

pub fn solved<G: Game>(game: &CompiledGame<G>) -> Equilibrium<G> {
    GameSolver::new().solve(game, &game.parameters().values(), &Logit).unwrap()
}

impl Game for Ladder {
    type Market = Town;
    type Position = u8;
    type Choice = Plan;

    fn players(&self) -> usize {
        self.groups.len()
    }
    fn group(&self, firm: usize) -> usize {
        self.groups[firm]
    }
    fn choices(&self) -> Vec<Plan> {
        if self.is_reversed {
            vec![Plan::Sell, Plan::Invest, Plan::Wait]
        } else {
            vec![Plan::Wait, Plan::Invest, Plan::Sell]
        }
    }
    fn initial_states(&self) -> Vec<StateOf<Self>> {
        vec![GameState::new(Town::default(), vec![0; self.players()])]
    }
    fn parameters(&self) -> Parameters {
        let payoffs = Parameters::new()
            .free("revenue", 4.0)
            .free("cost", 1.2 / self.unit)
            .free("scrap", 0.3)
            .bounded("taste", 0.8, 0.05, 5.0);
        let moves = payoffs.bounded("success", 0.7, 0.01, 0.99).bounded("stay", 0.8, 0.01, 0.99);
        moves.bounded("discount", 0.9, 0.1, 0.99).fixed_if(true)
    }
    fn discount(&self, theta: &[Real]) -> Real {
        theta[6]
    }
    fn is_available(&self, firm: usize, state: &StateOf<Self>, plan: Plan) -> bool {
        !matches!((plan, state.positions[firm]), (Plan::Sell, 0) | (Plan::Invest, 2))
    }
    fn exogenous(&self, theta: &[Real]) -> Vec<Exogenous<Town>> {
        let cycle = |from: usize, to: usize| {
            theta[5] * f64::from(to == from) + (1.0 - theta[5]) * f64::from(to == (from + 1) % self.demands)
        };
        vec![Exogenous::moving("demand", Process::markov(self.demands, cycle), |town: &mut Town| {
            &mut town.demand
        })]
    }

    fn payoff(&self, firm: usize, state: &StateOf<Self>, plans: &[Plan], theta: &[Real]) -> Real {
        let appeal = |firm: usize| {
            (theta[3] * f64::from(state.positions[firm])).exp() * f64::from(plans[firm] != Plan::Sell)
        };
        let share = appeal(firm) / (0..plans.len()).fold(Real::ONE, |sum, firm| sum + appeal(firm));
        let size = 1.0 + (state.market.demand % 3) as f64 - 0.4 * f64::from(state.market.is_congested);
        theta[0] * size * share
            + match plans[firm] {
                Plan::Wait => Real::ZERO,
                Plan::Invest => -theta[1] * self.unit,
                Plan::Sell => theta[2] * f64::from(state.positions[firm]),
            }
    }

    fn transition(
        &self,
        firm: usize,
        state: &StateOf<Self>,
        plans: &[Plan],
        theta: &[Real],
        next: &mut Next<u8>,
    ) {
        let (quality, investors) =
            (state.positions[firm], plans.iter().filter(|&&plan| plan == Plan::Invest).count() as f64);
        let (other, chance) = match plans[firm] {
            Plan::Wait => (quality.saturating_sub(1), 0.3.into()),
            Plan::Invest => (quality + 1, theta[4] / investors.sqrt()),
            Plan::Sell => (0, Real::ONE),
        };
        next.push(other, chance);
        next.push(quality, 1.0 - chance);
    }

    fn market_transition(&self, state: &StateOf<Self>, plans: &[Plan], _: &[Real], next: &mut Next<Town>) {
        let chance = 0.2
            + 0.6 * plans.iter().filter(|&&plan| plan == Plan::Invest).count() as f64 / plans.len() as f64;
        next.push(Town { is_congested: true, ..state.market }, chance);
        next.push(Town { is_congested: false, ..state.market }, 1.0 - chance);
    }
}

/// Two players meet once, and each gains `bias` + `pull`·(±1 as the other acts or not) by acting.
pub struct Meeting {
    pub are_alike: bool,
}

impl Game for Meeting {
    type Market = ();
    type Position = ();
    type Choice = bool;

    fn players(&self) -> usize {
        2
    }
    fn group(&self, player: usize) -> usize {
        if self.are_alike { 0 } else { player }
    }
    fn choices(&self) -> Vec<bool> {
        vec![false, true]
    }
    fn initial_states(&self) -> Vec<StateOf<Self>> {
        vec![GameState::new((), [(), ()])]
    }
    fn parameters(&self) -> Parameters {
        Parameters::new().free("bias", 0.0).fixed("pull", 1.0)
    }
    fn discount(&self, _: &[Real]) -> Real {
        0.5.into()
    }
    fn payoff(&self, player: usize, _: &StateOf<Self>, acts: &[bool], theta: &[Real]) -> Real {
        (theta[0] + theta[1] * if acts[1 - player] { 1.0 } else { -1.0 }) * f64::from(acts[player])
    }
    fn transition(&self, _: usize, _: &StateOf<Self>, _: &[bool], _: &[Real], _: &mut Next<()>) {}
    fn market_transition(&self, _: &StateOf<Self>, _: &[bool], _: &[Real], _: &mut Next<()>) {}
}
