//! Households who choose among brands, and are loyal to the last.

use ddc::prelude::*;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Household {
    pub last: usize,
    pub level: usize,
}

pub const LEVELS: [f64; 5] = [-0.6, -0.3, 0.0, 0.3, 0.6];

/// Choice 0 is to buy nothing. The price of brand 1 has a part that moves.
#[derive(Clone, Copy)]
pub struct Shop {
    pub brands: usize,
    pub discount: f64,
}

pub const SHOP: Shop = Shop { brands: 2, discount: 0.9 };

impl Model for Shop {
    type State = Household;
    type Choice = usize;

    fn choices(&self) -> Vec<usize> {
        (0..=self.brands).collect()
    }
    fn initial_states(&self) -> Vec<Household> {
        vec![Household { last: 0, level: 2 }]
    }
    fn discount(&self, _: &[Real]) -> Real {
        self.discount.into()
    }

    fn parameters(&self) -> Parameters {
        let mut all = Parameters::new()
            .free("alpha", 1.2)
            .free("loyalty", 0.8)
            .bounded("persistence", 0.6, -0.99, 0.99)
            .fixed("income", 0.0);
        for brand in 1..=self.brands {
            all = all
                .free(format!("quality_{brand}"), 1.0 - 0.1 * brand as f64)
                .fixed(format!("price_{brand}"), 1.0 + 0.1 * brand as f64);
        }
        all
    }

    fn exogenous(&self, theta: &[Real]) -> Vec<Exogenous<Household>> {
        vec![Exogenous::moving(
            "price",
            Process::tauchen_on(&LEVELS, 0.0, theta[2], 0.25),
            |household: &mut Household| &mut household.level,
        )]
    }

    fn utility(&self, household: &Household, brand: usize, theta: &[Real]) -> Real {
        if brand == 0 {
            return Real::ZERO;
        }
        let price = theta[3 + 2 * brand] + if brand == 1 { LEVELS[household.level] } else { 0.0 };
        theta[2 + 2 * brand] + theta[3] - theta[0] * price + theta[1] * f64::from(household.last == brand)
    }

    fn transition(&self, household: &Household, brand: usize, _: &[Real], next: &mut Next<Household>) {
        next.push(Household { last: brand, ..*household }, 1.0);
    }
}

pub type Ready = Compiled<Household, usize>;

pub fn simulate(model: &Ready, simulation: &Simulation) -> Panel {
    simulation.run(&solve(model, &model.parameters().values(), &Logit).unwrap()).unwrap()
}

/// Markets of so many households, who share their prices.
pub fn markets(count: usize, size: usize, periods: usize, seed: u64) -> Simulation {
    Simulation::new(count * size, periods).cluster_size(size).common_part("price").seed(seed)
}

/// The same histories, with nothing declared.
pub fn bare(panel: &Panel) -> Panel {
    Panel::from_histories(
        panel.problem(),
        panel.people().map(|person| (person.id, person.observations.to_vec())),
    )
    .unwrap()
}
