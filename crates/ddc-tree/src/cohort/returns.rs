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
    /// How many people these are. With a horizon a person counts in each period in which they face the exit.
    pub people: usize,
    /// The sum of their weights, by which all the figures are weighted.
    pub weight: f64,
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
        Some(self.by_treatment.treated.map_or(0.0, |treated| treated.weight) / self.by_treatment.all?.weight)
    }
}

/// The returns to all costly exits. They print as a table of medians and means. [`Cohort`] has an example.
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
    /// If there is none, or several.
    pub fn exit(&self, to: &str) -> Result<&ExitReturns, Error> {
        match self.exits.iter().filter(|exit| exit.to == to).collect::<Vec<_>>()[..] {
            [exit] => Ok(exit),
            [] => Err(Error::cannot(format!("no costly exit leads to {to:?}"))),
            _ => Err(Error::cannot(format!(
                "several costly exits lead to {to:?}; ask for one by `exit_between`"
            ))),
        }
    }

    /// The one from a state to another.
    ///
    /// # Errors
    /// If there is none.
    pub fn exit_between(&self, from: &str, to: &str) -> Result<&ExitReturns, Error> {
        let exit = self.exits.iter().find(|exit| exit.from == from && exit.to == to);
        exit.ok_or_else(|| Error::cannot(format!("no costly exit leads from {from:?} to {to:?}")))
    }
}

/// One person before one exit. The figures are in the order of [`Measures`].
#[derive(Clone, Copy)]
struct Case {
    figures: [f64; 6],
    weight: f64,
    is_treated: bool,
    regrets: bool,
    has_bad_base: bool,
}

/// What the costly exits at the end of the stay that begins at a node add to its value.
fn option_value(lives: &Lives<'_>, mut node: usize, person: usize) -> f64 {
    let (nodes, mut discount) = (&lives.exits.shape.nodes, 1.0);
    while let Some(next) = nodes[node].exits.clone().next().filter(|&next| nodes[next].by.is_none()) {
        (node, discount) = (next, discount * lives.exits.discounts[next]);
    }
    discount * lives.values.options[lives.values.row(node)][person]
}

/// The cases of a block, by exit.
fn cases(lives: &Lives<'_>) -> Vec<Vec<Case>> {
    let (shape, discounts) = (lives.exits.shape, &lives.exits.discounts);
    let (mut cases, mut worth) = (vec![Vec::new(); shape.exits.len()], vec![[0.0; 4]; shape.nodes.len()]);
    for person in 0..lives.count {
        for (index, node) in shape.nodes.iter().enumerate().rev() {
            let ((mean, earned), paid) =
                (lives.amounts(node.earnings, person), lives.amounts(node.cost, person).1);
            let later = lives.exit(index, person).map_or([0.0; 4], |exit| worth[exit]);
            let expected: f64 =
                node.exits.clone().map(|exit| lives.chances(exit)[person] * worth[exit][2]).sum();
            let undiscounted = [
                lives.value(index, person) - paid,
                earned - paid + later[1],
                mean + expected,
                earned + later[3],
            ];
            worth[index] = undiscounted.map(|amount| discounts[index] * amount);
        }
        for (node, taken) in lives.path(person).zip(lives.path(person).skip(1)) {
            let rivals = shape.nodes[node].exits.clone();
            for (exit, by) in rivals.clone().skip(1).filter_map(|exit| Some((exit, shape.nodes[exit].by?))) {
                let (costly, free, option) =
                    (worth[exit], worth[rivals.start], option_value(lives, exit, person));
                let ratio = |gain: f64, base: f64| if base == 0.0 { 0.0 } else { gain / base };
                let [a, b, c, d] = std::array::from_fn(|k| ratio(costly[k] - free[k], free[k]));
                cases[by].push(Case {
                    figures: [a, b, c, d, option, ratio(option, lives.value(exit, person))],
                    weight: lives.weights[person],
                    is_treated: exit == taken,
                    regrets: (costly[0] > free[0]) != (costly[1] > free[1]),
                    has_bad_base: free.iter().any(|&base| base <= 0.0)
                        || option > 0.0 && lives.value(exit, person) <= 0.0,
                });
            }
        }
    }
    cases
}

#[derive(Clone, Copy)]
struct Weighted {
    value: f64,
    weight: f64,
}

/// The least value at or below which lies more than this much of the weight. It halves the range, so it sorts nothing.
fn quantile(mut values: &mut [Weighted], mut below: f64) -> f64 {
    loop {
        let (lower, middle, upper) =
            values.select_nth_unstable_by(values.len() / 2, |a, b| a.value.total_cmp(&b.value));
        let of_lower: f64 = lower.iter().map(|item| item.weight).sum();
        if of_lower > below && !lower.is_empty() {
            values = lower;
        } else if of_lower + middle.weight > below || upper.is_empty() {
            return middle.value;
        } else {
            (values, below) = (upper, below - of_lower - middle.weight);
        }
    }
}

fn measures<'a>(cases: impl Iterator<Item = &'a Case> + Clone) -> Option<Measures> {
    let people = Some(cases.clone().count()).filter(|&people| people > 0)?;
    let weight: f64 = cases.clone().map(|case| case.weight).sum();
    let [ex_ante_net, ex_post_net, ex_ante_gross, ex_post_gross, option_value, option_share] =
        std::array::from_fn(|k| {
            let mut values: Vec<Weighted> =
                cases.clone().map(|case| Weighted { value: case.figures[k], weight: case.weight }).collect();
            let mean = values.iter().map(|item| item.weight * item.value).sum::<f64>() / weight;
            // Where just half of the weight lies on each side, the median is midway.
            let [low, high] = [-1e-10, 1e-10].map(|nudge| quantile(&mut values, (0.5 + nudge) * weight));
            Statistic { mean, median: 0.5 * (low + high) }
        });
    let regret = cases.filter(|case| case.regrets).map(|case| case.weight).sum::<f64>() / weight;
    Some(Measures {
        people,
        weight,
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
        let (shape, blocks) = (&*self.tree.0, self.each_block([theta], |[lives]| cases(&lives))?);
        let mut exits = Vec::new();
        for (index, exit) in shape.exits.iter().enumerate().filter(|(_, exit)| exit.is_costly) {
            let all = blocks.iter().flat_map(|block| &block[index]);
            let [treated, untreated] = [true, false]
                .map(|is_treated| measures(all.clone().filter(move |case| case.is_treated == is_treated)));
            exits.push(ExitReturns {
                from: shape.states[exit.from].name.clone(),
                to: shape.states[exit.to].name.clone(),
                bad_bases: all.clone().filter(|case| case.has_bad_base).count(),
                by_treatment: ByTreatment { all: measures(all), treated, untreated },
            });
        }
        Ok(Returns { exits })
    }
}

impl fmt::Display for Returns {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = Table::new([
            "median (mean)",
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
            let groups = [
                (format!("{} to {}", exit.from, exit.to), all),
                ("  treated".into(), treated),
                ("  untreated".into(), untreated),
            ];
            for (label, group) in groups {
                let mut row = vec![label, group.map_or(0, |group| group.people).to_string()];
                if let Some(group) = group {
                    let returns =
                        [group.ex_ante_net, group.ex_post_net, group.ex_ante_gross, group.ex_post_gross];
                    for Statistic { mean, median } in
                        returns.into_iter().chain([group.option_value, group.option_share])
                    {
                        row.push(format!("{median:.3} ({mean:.3})"));
                    }
                    row.push(format!("{:.3}", group.regret));
                }
                table.row(row);
            }
        }
        write!(f, "{table}")
    }
}
