//! Models of applied work that are in no paper, each with a policy.

use ddc_core::{Compiled, Model, Parameters, TableModel};

/// A choice in a state.
struct Offer {
    features: Vec<f64>,
    next: Vec<(usize, f64)>,
}

/// A model with linear utility, at its true parameters, and the same under a policy.
#[derive(Debug)]
pub struct Animal {
    /// What it is a model of.
    pub name: &'static str,
    /// Without the policy.
    pub model: Compiled<usize, usize>,
    /// With it.
    pub policy: Compiled<usize, usize>,
}

/// How the models of the zoo list their choices.
#[derive(Clone, Copy, Debug)]
pub enum Zoo {
    /// As described.
    InOrder,
    /// The last first.
    Reversed,
}

/// One step up or down a ladder, with this probability each.
fn ladder(rung: usize, rungs: usize, chance: f64) -> [(usize, f64); 3] {
    [(rung.saturating_sub(1), chance), (rung, 1.0 - 2.0 * chance), ((rung + 1).min(rungs - 1), chance)]
}

impl Zoo {
    /// `offer` takes 1 under the policy and otherwise 0, a state and a choice.
    fn animal(
        self,
        name: &'static str,
        truth: &[(&str, f64)],
        [states, choices]: [usize; 2],
        periods: Option<usize>,
        offer: impl Fn(f64, usize, usize) -> Option<Offer>,
    ) -> Animal {
        let [model, policy] = [0.0, 1.0].map(|policy| {
            let parameters =
                truth.iter().fold(Parameters::new(), |all, &(name, value)| all.free(name, value));
            let mut table = TableModel::builder(parameters, 0.95);
            for (state, listed) in
                (0..states).flat_map(|state| (0..choices).map(move |listed| (state, listed)))
            {
                let choice = if matches!(self, Self::Reversed) { choices - 1 - listed } else { listed };
                if let Some(Offer { features, next }) = offer(policy, state, choice) {
                    table.option(state, listed, 0.0, &features, &next).expect("the option is valid");
                }
            }
            let table = table.build().expect("the table is whole");
            periods.into_iter().fold(table, TableModel::periods).compile().expect("the model is valid")
        });
        Animal { name, model, policy }
    }

    /// A firm is out of or in a market of ten sizes. The policy halves the cost of entry.
    pub fn entry(self) -> Animal {
        self.entry_for(None)
    }

    /// The same for so many periods, or for ever.
    pub fn entry_for(self, periods: Option<usize>) -> Animal {
        self.animal(
            "entry",
            &[("fixed", -1.6), ("size", 0.35), ("entry", 2.5)],
            [20, 2],
            periods,
            |policy, state, choice| {
                let (size, is_in) = (state / 2, choice as f64);
                let enters = is_in * f64::from(state % 2 == 0);
                Some(Offer {
                    features: vec![is_in, is_in * size as f64, -enters * (1.0 - 0.5 * policy)],
                    next: ladder(size, 10, 0.2).map(|(size, chance)| (2 * size + choice, chance)).into(),
                })
            },
        )
    }

    /// A household buys 0, 1 or 2 packs at one of four prices, and stores up to twelve units. The policy cuts all prices by 30%.
    pub fn pantry(self) -> Animal {
        let truth = [("one", 0.3), ("two", 0.2), ("price", 0.9), ("storage", 0.05), ("stockout", 1.5)];
        self.animal("pantry", &truth, [52, 3], None, |policy, state, packs| {
            let (stock, price) = ((state / 4 + 3 * packs).min(12), 2.0 - 0.3 * (state % 4) as f64);
            let cost = packs as f64 * price * (1.0 - 0.3 * policy);
            let mut next = Vec::new();
            for (used, chance) in [0.2, 0.5, 0.3].into_iter().enumerate() {
                next.extend(
                    ladder(state % 4, 4, 0.3)
                        .map(|(price, odds)| (4 * stock.saturating_sub(used) + price, chance * odds)),
                );
            }
            let features = vec![
                f64::from(packs == 1),
                f64::from(packs == 2),
                -cost,
                -(stock as f64),
                -f64::from(stock == 0),
            ];
            Some(Offer { features, next })
        })
    }

    /// A worker of eleven skills is idle, trains, or takes an offer of part-time or full-time work, if there is one. The
    /// policy raises the benefit by half.
    pub fn search(self) -> Animal {
        let truth = [
            ("train", -1.5),
            ("part", -0.6),
            ("full", -1.2),
            ("wage", 0.5),
            ("benefit", 0.6),
            ("switch", 0.8),
        ];
        self.animal("search", &truth, [165, 4], None, |policy, state, choice| {
            let (skill, last, offered) = (state / 15, state / 5 % 3, state % 5);
            let hours = choice.saturating_sub(1);
            let wage = hours as f64 * (0.5 + 0.1 * skill as f64 + 0.3 * offered as f64);
            let benefit = f64::from(choice == 0 && last > 0) * (1.0 + 0.5 * policy);
            let dummy = |of: usize| f64::from(choice == of);
            let (changed, chance) = if choice == 0 {
                (skill.saturating_sub(1), 0.3)
            } else {
                ((skill + 1).min(10), [0.5, 0.1, 0.2][choice - 1])
            };
            let mut next = Vec::new();
            for (skill, chance) in [(changed, chance), (skill, 1.0 - chance)] {
                let none = if hours > 0 { 0.1 } else { 0.6 };
                let odds = |offered: usize| if offered == 0 { none } else { (1.0 - none) / 4.0 };
                next.extend((0..5).map(|offered| (15 * skill + 5 * hours + offered, chance * odds(offered))));
            }
            let features =
                vec![dummy(1), dummy(2), dummy(3), wage, benefit, -f64::from(hours > 0 && hours != last)];
            (hours == 0 || offered > 0).then_some(Offer { features, next })
        })
    }

    /// A shopper buys nothing, or one of 1 to 8 brands, of which one may be on promotion. The policy raises all prices by 1.
    pub fn brands(self, brands: usize) -> Animal {
        let names: Vec<String> = (1..=brands).map(|brand| format!("brand_{brand}")).collect();
        let mut truth = vec![("price", 1.2), ("loyalty", 1.1)];
        truth.extend(names.iter().enumerate().map(|(place, name)| (&**name, 0.6 + 0.1 * place as f64)));
        let goods = brands + 1;
        self.animal("brands", &truth, [goods * goods, goods], None, |policy, state, choice| {
            let mut features = vec![0.0; truth.len()];
            if choice > 0 {
                features[0] = 0.6 * f64::from(state % goods == choice) - 2.0 - policy;
                features[1] = f64::from(state / goods == choice);
                features[1 + choice] = 1.0;
            }
            let last = if choice == 0 { state / goods } else { choice };
            Some(Offer {
                features,
                next: (0..goods).map(|promoted| (last * goods + promoted, 1.0 / goods as f64)).collect(),
            })
        })
    }

    /// For 15 years a worker with five grades of health works, and adds to one of 16 pensions, or rests. The policy cuts pensions by 30%.
    pub fn retirement(self) -> Animal {
        let truth = [("rest", -2.0), ("pension", 1.5), ("illness", 0.3), ("return", 2.5)];
        self.animal("retirement", &truth, [160, 2], Some(15), |policy, state, rests| {
            let (years, illness, rested) = (state / 10, state / 2 % 5, state % 2);
            let features = match rests {
                0 => vec![0.0, 0.0, -(illness as f64), -(rested as f64)],
                _ => vec![1.0, (0.5 + 0.05 * years as f64) * (1.0 - 0.3 * policy), 0.0, 0.0],
            };
            let years = (years + 1 - rests).min(15);
            Some(Offer {
                features,
                next: ladder(illness, 5, 0.15)
                    .map(|(illness, chance)| (10 * years + 2 * illness + rests, chance))
                    .into(),
            })
        })
    }
}
