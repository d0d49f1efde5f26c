//! Returns, option values and regret.

use std::fmt;

use ddc_fit::text::Table;

use super::{Cohort, Lives};
use crate::Error;

/// The mean and the median over some people. A mean of ratios is unsteady if some of their bases are near zero.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Statistic {
    /// The mean.
    pub mean: f64,
    /// The median.
    pub median: f64,
}

/// What a costly exit is worth to some of those who face it. A *return* is the discounted value of that exit over
/// that of the free one, less 1. The appendix gives no formulas for the gross returns, the option value and regret, so those are ours.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Measures {
    /// How many people these are.
    pub people: usize,
    /// The return in values W, less the exit's cost, as the person knows them when choosing.
    pub ex_ante_net: Statistic,
    /// The same with the earnings and the costs that would be realised along each way, under the person's own later choices.
    pub ex_post_net: Statistic,
    /// The return in expected earnings under those choices, with all costs left out.
    pub ex_ante_gross: Statistic,
    /// The same in realised earnings.
    pub ex_post_gross: Statistic,
    /// What the costly exits of the state that this one leads to add to its value: b·σ·(z·Φ(z) + φ(z)), if it has one.
    pub option_value: Statistic,
    /// That over the state's value W.
    pub option_share: Statistic,
    /// The share of people whose ex ante and ex post net gains differ in sign.
    pub regret: f64,
}

/// The same for three groups; none for a group without people.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct ByTreatment {
    /// All who face the exit.
    pub all: Option<Measures>,
    /// Those who take it.
    pub treated: Option<Measures>,
    /// The others.
    pub untreated: Option<Measures>,
}

/// One costly exit.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ExitReturns {
    /// The state that it leaves.
    pub from: String,
    /// The state that it leads to.
    pub to: String,
    /// What it is worth.
    pub by_treatment: ByTreatment,
    /// The people for whom the base of a ratio is not positive, so that the ratio means nothing. With a base of 0 it counts as 0.
    pub bad_bases: usize,
}

impl ExitReturns {
    /// The share who take it, of those who face it, if any do.
    pub fn rate(&self) -> Option<f64> {
        Some(
            self.by_treatment.treated.map_or(0, |own| own.people) as f64
                / self.by_treatment.all?.people as f64,
        )
    }
}

/// The returns to all costly exits. They print as a table of medians. [`Cohort`] has an example.
#[derive(Clone, Debug, PartialEq)]
pub struct Returns {
    exits: Vec<ExitReturns>,
}

impl Returns {
    /// All of them, each after those that lead to it.
    pub fn exits(&self) -> &[ExitReturns] {
        &self.exits
    }

    /// The one that leads to a state.
    ///
    /// # Errors
    /// If there is none.
    pub fn exit(&self, to: &str) -> Result<&ExitReturns, Error> {
        self.exits
            .iter()
            .find(|own| own.to == to)
            .ok_or_else(|| Error::cannot(format!("no costly exit leads to {to:?}")))
    }
}

/// One person before one exit. The figures are in the order of [`Measures`].
#[derive(Clone, Copy)]
struct Case {
    figures: [f64; 6],
    is_treated: bool,
    regrets: bool,
    has_bad_base: bool,
}

/// The cases of a block, by the state that the exit leads to.
fn cases(lives: &Lives<'_>) -> Vec<Vec<Case>> {
    let (states, discounts) = (&lives.exits.shape.states, &lives.exits.discounts);
    let (mut cases, mut worth) = (vec![Vec::new(); states.len()], vec![[0.0; 4]; states.len()]);
    for person in 0..lives.count {
        for (state, own) in states.iter().enumerate().rev() {
            let ((mean, earned), paid) =
                (lives.amounts(own.earnings, person), lives.amounts(own.cost, person).1);
            let later = lives.exit(state, person).map_or([0.0; 4], |exit| worth[exit]);
            let expected: f64 =
                own.exits.iter().map(|&exit| lives.chances(exit)[person] * worth[exit][2]).sum();
            worth[state] = [
                lives.value(state, person) - paid,
                earned - paid + later[1],
                mean + expected,
                earned + later[3],
            ]
            .map(|own| discounts[state] * own);
        }
        for (state, taken) in lives.path(person).zip(lives.path(person).skip(1)) {
            for &exit in &states[state].exits[1..] {
                let (own, free, option) = (
                    worth[exit],
                    worth[states[state].exits[0]],
                    lives.values.options[lives.values.row(exit)][person],
                );
                let ratio = |gain: f64, base: f64| if base == 0.0 { 0.0 } else { gain / base };
                let [a, b, c, d] = std::array::from_fn(|k| ratio(own[k] - free[k], free[k]));
                cases[exit].push(Case {
                    figures: [a, b, c, d, option, ratio(option, lives.value(exit, person))],
                    is_treated: exit == taken,
                    regrets: (own[0] > free[0]) != (own[1] > free[1]),
                    has_bad_base: free.iter().any(|&base| base <= 0.0)
                        || option > 0.0 && lives.value(exit, person) <= 0.0,
                });
            }
        }
    }
    cases
}

fn measures<'a>(cases: impl Iterator<Item = &'a Case> + Clone) -> Option<Measures> {
    let people = Some(cases.clone().count()).filter(|&people| people > 0)?;
    let [ex_ante_net, ex_post_net, ex_ante_gross, ex_post_gross, option_value, option_share] =
        std::array::from_fn(|k| {
            let mut values: Vec<f64> = cases.clone().map(|case| case.figures[k]).collect();
            let mean = ddc_math::slice::sum(&values) / people as f64;
            let (below, &mut middle, _) = values.select_nth_unstable_by(people / 2, f64::total_cmp);
            let other = if people.is_multiple_of(2) {
                below.iter().copied().fold(f64::MIN, f64::max)
            } else {
                middle
            };
            Statistic { mean, median: 0.5 * (middle + other) }
        });
    let regret = cases.filter(|case| case.regrets).count() as f64 / people as f64;
    Some(Measures {
        people,
        ex_ante_net,
        ex_post_net,
        ex_ante_gross,
        ex_post_gross,
        option_value,
        option_share,
        regret,
    })
}

impl Cohort<'_> {
    /// What each costly exit is worth to those who face it. [`Fit::with_functions`](ddc_fit::Fit::with_functions) gives such figures standard errors.
    ///
    /// # Errors
    /// As [`simulate`](Self::simulate).
    pub fn returns(&self, theta: &[f64]) -> Result<Returns, Error> {
        let (states, blocks) = (&self.tree.0.states, self.each_block([theta], |[lives]| cases(&lives))?);
        let of_exit = |(exit, own): (usize, &crate::tree::State)| {
            let all = blocks.iter().flat_map(|block| &block[exit]);
            let [treated, untreated] = [true, false]
                .map(|is_treated| measures(all.clone().filter(move |case| case.is_treated == is_treated)));
            ExitReturns {
                from: states[own.parent].name.clone(),
                to: own.name.clone(),
                bad_bases: all.clone().filter(|case| case.has_bad_base).count(),
                by_treatment: ByTreatment { all: measures(all), treated, untreated },
            }
        };
        Ok(Returns {
            exits: states.iter().enumerate().filter(|own| own.1.cost.is_some()).map(of_exit).collect(),
        })
    }
}

impl fmt::Display for Returns {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = Table::new([
            "medians",
            "people",
            "net ex ante",
            "net ex post",
            "gross ex ante",
            "gross ex post",
            "option value",
            "its share",
            "regret",
        ]);
        for exit in &self.exits {
            let ByTreatment { all, treated, untreated } = exit.by_treatment;
            if 100 * exit.bad_bases > all.map_or(0, |all| all.people) {
                writeln!(
                    f,
                    "WARNING: For {} people before {}, the base of a return is not positive, and the ratio means nothing.",
                    exit.bad_bases, exit.to
                )?;
            }
            for (label, own) in [
                (format!("{} to {}", exit.from, exit.to), all),
                ("  treated".into(), treated),
                ("  untreated".into(), untreated),
            ] {
                let figures = own.into_iter().flat_map(|own| {
                    let medians = [
                        own.ex_ante_net,
                        own.ex_post_net,
                        own.ex_ante_gross,
                        own.ex_post_gross,
                        own.option_value,
                        own.option_share,
                    ]
                    .map(|own| own.median);
                    medians.into_iter().chain([own.regret]).map(|figure| format!("{figure:.3}"))
                });
                table.row([label, own.map_or(0, |own| own.people).to_string()].into_iter().chain(figures));
            }
        }
        write!(f, "{table}")
    }
}
