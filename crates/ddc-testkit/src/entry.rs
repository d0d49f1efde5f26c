//! Models whose states are mostly exogenous, at any size.

use ddc_core::{Exogenous, Model, Next, Parameters, Process, Real};

/// A firm in a market. It earns its profit if it is in, less the cost of entry if it was out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Firm {
    /// Its last choice.
    pub was_in: bool,
    /// Which market it is in.
    pub market: u16,
    /// Those of the processes.
    pub levels: [u8; 6],
}

/// Rows in proportion to some weights.
fn chain(levels: usize, weight: impl Fn(usize, usize) -> f64) -> Vec<Vec<f64>> {
    let row = |from| {
        let total: f64 = (0..levels).map(|to| weight(from, to)).sum();
        (0..levels).map(|to| weight(from, to) / total).collect()
    };
    (0..levels).map(row).collect()
}

/// Entry into permanent markets, whose demand moves from x to y in proportion to 1/(1 + |x − y|).
#[derive(Clone, Debug)]
pub struct Markets {
    markets: usize,
    demand: Vec<Vec<f64>>,
    is_listed: bool,
}

impl Markets {
    /// So many markets, with 100 levels of demand.
    pub fn new(markets: usize) -> Self {
        Self {
            markets,
            demand: chain(100, |from, to| 1.0 / (1 + from.abs_diff(to)) as f64),
            is_listed: false,
        }
    }

    /// The same with the moves of demand in `transition`.
    pub fn listed(self) -> Self {
        Self { is_listed: true, ..self }
    }
}

impl Model for Markets {
    type State = Firm;
    type Choice = bool;

    fn choices(&self) -> Vec<bool> {
        vec![false, true]
    }

    fn initial_states(&self) -> Vec<Firm> {
        vec![Firm::default()]
    }

    fn parameters(&self) -> Parameters {
        Parameters::new().free("constant", -0.5).free("demand", 0.2).free("market", 0.3).free("entry", 1.0)
    }

    fn discount(&self, _: &[Real]) -> Real {
        0.95.into()
    }

    fn exogenous(&self, _: &[Real]) -> Vec<Exogenous<Firm>> {
        let demand = Process::markov(100, |from, to| self.demand[from][to]);
        let mut parts =
            vec![Exogenous::permanent("market", self.markets, |firm: &mut Firm| &mut firm.market)];
        parts.extend(
            (!self.is_listed)
                .then(|| Exogenous::moving("demand", demand, |firm: &mut Firm| &mut firm.levels[0])),
        );
        parts
    }

    fn utility(&self, firm: &Firm, is_in: bool, theta: &[Real]) -> Real {
        if !is_in {
            return Real::ZERO;
        }
        let demand = 1.0 + 4.0 * f64::from(firm.levels[0]) / 99.0;
        theta[0] + theta[1] * demand + theta[2] * f64::from(firm.market).sin()
            - theta[3] * f64::from(!firm.was_in)
    }

    fn transition(&self, firm: &Firm, was_in: bool, _: &[Real], next: &mut Next<Firm>) {
        if !self.is_listed {
            return next.push(Firm { was_in, ..*firm }, 1.0);
        }
        for (level, &probability) in (0..).zip(&self.demand[usize::from(firm.levels[0])]) {
            next.push(Firm { was_in, levels: [level, 0, 0, 0, 0, 0], ..*firm }, probability);
        }
    }
}

/// Entry with a profit that is linear in independent autoregressions, each on an even grid from −3 to 3.
#[derive(Clone, Copy, Debug)]
pub struct Processes {
    /// At most six.
    pub count: usize,
    /// Of each.
    pub levels: usize,
}

impl Processes {
    fn point(&self, level: usize) -> f64 {
        6.0 * level as f64 / (self.levels - 1) as f64 - 3.0
    }
}

impl Model for Processes {
    type State = Firm;
    type Choice = bool;

    fn choices(&self) -> Vec<bool> {
        vec![false, true]
    }

    fn initial_states(&self) -> Vec<Firm> {
        vec![Firm::default()]
    }

    fn parameters(&self) -> Parameters {
        let mut parameters = Parameters::new().free("constant", -0.5).free("entry", 1.0);
        for process in 0..self.count {
            parameters = parameters.free(format!("slope_{process}"), if process < 2 { 0.5 } else { 0.3 });
        }
        parameters
    }

    fn discount(&self, _: &[Real]) -> Real {
        0.95.into()
    }

    fn exogenous(&self, _: &[Real]) -> Vec<Exogenous<Firm>> {
        let moves = chain(self.levels, |from, to| {
            (-0.5 * ((self.point(to) - 0.8 * self.point(from)) / 0.6).powi(2)).exp()
        });
        let process = Process::markov(self.levels, |from, to| moves[from][to]);
        let part = |i: usize| {
            Exogenous::moving(format!("z{i}"), process.clone(), move |firm: &mut Firm| &mut firm.levels[i])
        };
        (0..self.count).map(part).collect()
    }

    fn utility(&self, firm: &Firm, is_in: bool, theta: &[Real]) -> Real {
        if !is_in {
            return Real::ZERO;
        }
        let terms =
            theta[2..].iter().zip(firm.levels).map(|(&slope, level)| slope * self.point(level.into()));
        theta[0] - theta[1] * f64::from(!firm.was_in) + terms.sum::<Real>()
    }

    fn transition(&self, firm: &Firm, was_in: bool, _: &[Real], next: &mut Next<Firm>) {
        next.push(Firm { was_in, ..*firm }, 1.0);
    }
}

/// A shopper, who knows which brands are on sale.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Shopper {
    last: u16,
    on_sale: [u8; 12],
}

/// A choice of brand with loyalty, and a fixed effect for each brand but the first.
#[derive(Clone, Copy, Debug)]
pub struct Brands {
    /// The number of choices.
    pub brands: usize,
    /// How many of them, at most 12, have a price of their own with two levels.
    pub with_sales: usize,
}

impl Model for Brands {
    type State = Shopper;
    type Choice = usize;

    fn choices(&self) -> Vec<usize> {
        (0..self.brands).collect()
    }

    fn initial_states(&self) -> Vec<Shopper> {
        vec![Shopper::default()]
    }

    fn parameters(&self) -> Parameters {
        let mut parameters =
            Parameters::new().free("sale", 0.7).fixed_if(self.with_sales == 0).free("loyalty", 1.0);
        for brand in 1..self.brands {
            parameters = parameters.free(format!("brand_{brand}"), 0.3 * (brand as f64).sin());
        }
        parameters
    }

    fn discount(&self, _: &[Real]) -> Real {
        0.95.into()
    }

    fn exogenous(&self, _: &[Real]) -> Vec<Exogenous<Shopper>> {
        let sales = Process::markov(2, |from, to| [[0.8, 0.2], [0.6, 0.4]][from][to]);
        let part = |i: usize| {
            Exogenous::moving(format!("sale_{i}"), sales.clone(), move |shopper: &mut Shopper| {
                &mut shopper.on_sale[i]
            })
        };
        (0..self.with_sales).map(part).collect()
    }

    fn utility(&self, shopper: &Shopper, brand: usize, theta: &[Real]) -> Real {
        let on_sale = shopper.on_sale.get(brand).map_or(0.0, |&level| level.into());
        let effect = if brand == 0 { Real::ZERO } else { theta[1 + brand] };
        theta[0] * on_sale + theta[1] * f64::from(usize::from(shopper.last) == brand) + effect
    }

    fn transition(&self, shopper: &Shopper, brand: usize, _: &[Real], next: &mut Next<Shopper>) {
        next.push(Shopper { last: brand as u16, ..*shopper }, 1.0);
    }
}
