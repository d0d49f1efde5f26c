//! Policy experiments.

use std::collections::BTreeMap;
use std::fmt;

use ddc_fit::text::{Table, significant};

use super::{Cohort, Lives};
use crate::{Error, Tree};

#[derive(Clone, Debug, PartialEq)]
struct Change {
    name: String,
    equation: Option<String>,
    factor: f64,
    shift: f64,
}

/// Changes to covariates or parameters, which everyone knows from the start. They apply in order. [`Cohort`] has an example.
#[derive(Clone, Debug, Default, PartialEq)]
#[must_use]
pub struct Reform {
    changes: Vec<Change>,
}

impl Reform {
    /// No change yet.
    pub fn new() -> Self {
        Self::default()
    }

    fn affine(mut self, equation: Option<&str>, name: &str, factor: f64, shift: f64) -> Self {
        self.changes.push(Change { name: name.into(), equation: equation.map(Into::into), factor, shift });
        self
    }

    /// Sets a parameter, or a covariate in all equations.
    pub fn set(self, name: &str, value: f64) -> Self {
        self.affine(None, name, 0.0, value)
    }

    /// Multiplies one.
    pub fn scale(self, name: &str, factor: f64) -> Self {
        self.affine(None, name, factor, 0.0)
    }

    /// Adds to one.
    pub fn shift(self, name: &str, amount: f64) -> Self {
        self.affine(None, name, 1.0, amount)
    }

    /// Multiplies a covariate in one equation alone, such as the tuition in the cost of college.
    pub fn scale_in(self, equation: &str, covariate: &str, factor: f64) -> Self {
        self.affine(Some(equation), covariate, factor, 0.0)
    }

    /// Adds to a covariate in one equation alone.
    pub fn shift_in(self, equation: &str, covariate: &str, amount: f64) -> Self {
        self.affine(Some(equation), covariate, 1.0, amount)
    }

    /// The parameters under which the old covariates give what the reform does. Use them for returns after it.
    ///
    /// # Errors
    /// If a name is unknown, or a parameter is invalid before or after.
    pub fn apply(&self, tree: &Tree, theta: &[f64]) -> Result<Vec<f64>, Error> {
        let (shape, mut theta) = (&*tree.0, theta.to_vec());
        shape.check(&theta)?;
        // By coefficient: its covariate is now a factor times the old one, plus a shift.
        let mut covariates = vec![(1.0, 0.0); theta.len()];
        let families = || shape.families().map(|family| &shape.equations[family.start]);
        for Change { name, equation, factor, shift } in &self.changes {
            let equations =
                families().filter(|family| equation.as_ref().is_none_or(|name| *name == family.name));
            let slopes = equations.flat_map(|family| family.slopes());
            let slopes: Vec<usize> =
                slopes.filter(|&(k, _)| shape.covariates[k].name == *name).map(|(_, i)| i).collect();
            for &i in &slopes {
                covariates[i] = (factor * covariates[i].0, factor * covariates[i].1 + shift);
            }
            match (slopes.is_empty(), equation, shape.parameters.position(name)) {
                (false, ..) => {}
                (_, None, Ok(i)) => theta[i] = factor * theta[i] + shift,
                (_, None, _) => {
                    return Err(Error::cannot(format!("the tree has no covariate or parameter {name:?}")));
                }
                (_, Some(equation), _) => {
                    return Err(Error::cannot(format!(
                        "the tree has no equation {equation:?} with a covariate {name:?}"
                    )));
                }
            }
        }
        for (constant, i) in families().flat_map(|family| family.slopes().map(|(_, i)| (family.first, i))) {
            theta[constant] += theta[i] * covariates[i].1;
            theta[i] *= covariates[i].0;
        }
        shape.check(&theta).map(|()| theta)
    }
}

/// The share of people who reach a state.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct StateEffect {
    /// The state; with a horizon, in one period, as `STATE_PERIOD`.
    pub state: String,
    /// Without the reform.
    pub before: f64,
    /// With it.
    pub after: f64,
}

/// What a [`Reform`] does to the same people, with the same draws. It prints as a table.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Effects {
    /// By state. The shares are means of exact probabilities, given the covariates and the factors.
    pub states: Vec<StateEffect>,
    /// The share of people whose path changes.
    pub movers: f64,
    /// The mean change in the value at the root, in the units of earnings. It leaves out what the reform costs others.
    pub value_change: f64,
}

impl Effects {
    /// The change in the share who reach a state.
    ///
    /// # Errors
    /// If there is no such state.
    pub fn change(&self, state: &str) -> Result<f64, Error> {
        let own = self.states.iter().find(|own| own.state == state);
        own.map(|own| own.after - own.before)
            .ok_or_else(|| Error::cannot(format!("the tree has no state {state:?}")))
    }
}

impl Cohort<'_> {
    /// The effects of a reform.
    ///
    /// # Errors
    /// As [`simulate`](Self::simulate) and [`Reform::apply`].
    pub fn effects(&self, theta: &[f64], reform: &Reform) -> Result<Effects, Error> {
        let (shape, reformed) = (&*self.tree.0, reform.apply(&self.tree, theta)?);
        let blocks = self.each_block([theta, &reformed], |[before, after]| {
            let total = |of: &dyn Fn(usize) -> f64| {
                (0..before.count).map(|person| before.weights[person] * of(person)).sum::<f64>()
            };
            let by_node = |lives: &Lives<'_>| {
                lives
                    .reach(true)
                    .chunks_exact(lives.count)
                    .map(|reach| total(&|person| reach[person]))
                    .collect()
            };
            Totals {
                before: by_node(&before),
                after: by_node(&after),
                movers: total(&|person| f64::from(!before.path(person).eq(after.path(person)))),
                gain: total(&|person| after.value(0, person) - before.value(0, person)),
            }
        })?;
        let mean = |of: &dyn Fn(&Totals) -> f64| blocks.iter().map(of).sum::<f64>() / self.count as f64;
        let mut states = BTreeMap::new();
        for (index, node) in shape.nodes.iter().enumerate().filter(|(_, node)| !node.is_link) {
            let state = shape.dated(shape.state_name(index), node.period);
            let effect = states.entry([node.period, node.state]).or_insert(StateEffect {
                state,
                before: 0.0,
                after: 0.0,
            });
            effect.before += mean(&|totals| totals.before[index]);
            effect.after += mean(&|totals| totals.after[index]);
        }
        Ok(Effects {
            states: states.into_values().collect(),
            movers: mean(&|totals| totals.movers),
            value_change: mean(&|totals| totals.gain),
        })
    }
}

/// Weighted sums over a block of people.
struct Totals {
    /// By node.
    before: Vec<f64>,
    after: Vec<f64>,
    movers: f64,
    gain: f64,
}

impl fmt::Display for Effects {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = Table::new(["share reaching", "before", "after", "change"]);
        for own in &self.states[1..] {
            table.row([
                own.state.clone(),
                format!("{:.4}", own.before),
                format!("{:.4}", own.after),
                format!("{:+.4}", own.after - own.before),
            ]);
        }
        write!(
            f,
            "{table}{:.2}% take another path. The mean value changes by {}.",
            100.0 * self.movers,
            significant(self.value_change, 4)
        )
    }
}
