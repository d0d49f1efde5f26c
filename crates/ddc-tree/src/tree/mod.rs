//! The shape of a tree, and its equations.

mod builder;
mod equations;
mod graph;

use std::sync::Arc;

pub use builder::TreeBuilder;
use ddc_core::Parameters;
pub(crate) use equations::{Covariate, Equation};
pub(crate) use graph::Node;
use graph::{Exit, State};

use crate::Error;

/// What stands between the states of a path that is written as text.
const SEPARATOR: char = '>';

#[derive(Debug, PartialEq)]
pub(crate) struct Shape {
    pub(crate) states: Vec<State>,
    pub(crate) exits: Vec<Exit>,
    /// Each after all that lead to it.
    pub(crate) nodes: Vec<Node>,
    /// The number of periods, if it has a calendar.
    pub(crate) horizon: Option<usize>,
    /// The measurements, the earnings, and the costs. Those that share their parameters stand together.
    pub(crate) equations: Vec<Equation>,
    pub(crate) measurements: usize,
    /// How many are no costs.
    pub(crate) outcomes: usize,
    pub(crate) covariates: Vec<Covariate>,
    pub(crate) factors: Vec<String>,
    /// By factor: the first equation in which its loading is positive.
    pub(crate) anchors: Vec<usize>,
    pub(crate) parameters: Parameters,
}

impl Shape {
    pub(crate) fn state(&self, name: &str) -> Result<usize, String> {
        graph::find(&self.states, name)
    }

    pub(crate) fn state_name(&self, node: usize) -> &str {
        &self.states[self.nodes[node].state].name
    }

    /// The name of something in a period.
    pub(crate) fn dated(&self, name: &str, period: usize) -> String {
        if self.horizon.is_some() { format!("{name}_{period}") } else { name.into() }
    }

    /// The ranges of equations that share their parameters: a *family* has one equation for each period.
    pub(crate) fn families(&self) -> impl Iterator<Item = std::ops::Range<usize>> + Clone {
        self.equations.chunk_by(|a, b| a.first == b.first).scan(0, |end, family| {
            *end += family.len();
            Some(*end - family.len()..*end)
        })
    }

    /// The nodes of a path, which is written as its states or, if only one way leads there, as the last of them.
    pub(crate) fn route(&self, path: &str) -> Result<Vec<u32>, String> {
        let is_one_state = self.state(path).is_ok() || !path.contains(SEPARATOR);
        let route = if is_one_state && self.horizon.is_none() {
            self.only_route(self.state(path)?)?
        } else {
            self.walk(path.split(SEPARATOR).map(str::trim))?
        };
        let last = route[route.len() - 1] as usize;
        if self.horizon.is_none() && !self.nodes[last].exits.is_empty() {
            let name = self.state_name(last);
            return Err(format!("the path is impossible: it ends in {name}, which is no final state"));
        }
        Ok(route)
    }

    fn only_route(&self, state: usize) -> Result<Vec<u32>, String> {
        let mut node = self.nodes.iter().position(|node| node.state == state && !node.is_link).unwrap_or(0);
        let mut route = vec![node as u32];
        while node > 0 {
            let Some(parent) = self.nodes[node].parent else {
                let (name, root) = (&self.states[state].name, &self.states[0].name);
                return Err(format!(
                    "there is more than one way to {name}, so give the whole path, as in {root}{SEPARATOR}…{SEPARATOR}{name}"
                ));
            };
            node = parent;
            route.push(node as u32);
        }
        route.reverse();
        Ok(route)
    }

    fn walk<'a>(&self, mut names: impl Iterator<Item = &'a str>) -> Result<Vec<u32>, String> {
        if let Some(first) = names.next().filter(|&first| first != self.states[0].name) {
            let root = &self.states[0].name;
            return Err(format!("the path is impossible: it starts in {first}, but all start in {root}"));
        }
        let (mut route, mut node) = (vec![0], 0);
        for name in names {
            let (state, here) = (self.state(name)?, &self.nodes[node]);
            let Some(next) = here.exits.clone().find(|&next| self.nodes[next].state == state) else {
                let from = self.state_name(node);
                return Err(match self.horizon {
                    Some(periods) if here.exits.is_empty() => {
                        format!("the path is impossible: it has more than the tree's {periods} periods")
                    }
                    Some(_) => format!(
                        "the path is impossible: {name} cannot follow {from} in period {}",
                        here.period
                    ),
                    None => format!("the path is impossible: {name} cannot follow {from}"),
                });
            };
            node = self.entered(next);
            route.extend((node != next).then_some(next as u32));
            route.push(node as u32);
        }
        Ok(route)
    }

    /// The node itself, or the one that it is a link to.
    pub(crate) fn entered(&self, node: usize) -> usize {
        if self.nodes[node].is_link { self.nodes[node].exits.start } else { node }
    }

    /// The nodes of a route that are no links: one for each state or, with a calendar, for each period.
    pub(crate) fn stops<'a>(&'a self, route: &'a [u32]) -> impl Iterator<Item = &'a Node> + Clone {
        route.iter().map(|&node| &self.nodes[node as usize]).filter(|node| !node.is_link)
    }

    /// Whether an outcome can be seen on a route.
    pub(crate) fn shows(&self, route: &[u32], outcome: usize) -> bool {
        outcome < self.measurements || self.stops(route).any(|node| node.earnings == Some(outcome))
    }

    /// The node at which a cost is weighed.
    pub(crate) fn chooser(&self, cost: usize) -> usize {
        self.nodes.iter().find(|node| node.cost == Some(cost)).and_then(|node| node.parent).unwrap_or(0)
    }

    /// A node's equations, each with its sign in the node's value net of its cost.
    #[inline]
    pub(crate) fn terms(&self, node: usize) -> impl Iterator<Item = (&Equation, f64)> {
        let node = &self.nodes[node];
        [(node.earnings, 1.0), (node.cost, -1.0)]
            .into_iter()
            .filter_map(|(equation, sign)| Some((&self.equations[equation?], sign)))
    }

    pub(crate) fn check(&self, theta: &[f64]) -> Result<(), Error> {
        let mut parameters = self.parameters.clone();
        parameters.set_values(theta)?;
        let invalid = |position: usize, wanted: &str| {
            let reason = format!("it is {}, but must be {wanted}", theta[position]);
            Err(ddc_core::Error::InvalidParameter { name: parameters[position].name().into(), reason }.into())
        };
        if let Some(position) = theta.iter().position(|value| value.abs() > 1e50) {
            return invalid(position, "within ±1e50");
        }
        let discounts = || self.nodes.iter().filter_map(|node| node.discount);
        let mut positive =
            self.equations.iter().map(Equation::sd).chain(discounts().map(|discount| discount.position));
        if let Some(position) = positive.find(|&position| theta[position] < 1e-50) {
            return invalid(position, "positive");
        }
        let is_extreme = |discount: &graph::Discount| {
            let factor = theta[discount.position].powf(discount.power);
            factor < 1e-50 || factor.powi(self.horizon.unwrap_or(1) as i32) > 1e50
        };
        match discounts().find(is_extreme) {
            Some(discount) => invalid(discount.position, "nearer to 1 for so many periods"),
            None => Ok(()),
        }
    }
}

/// A decision tree with its equations. It is cheap to clone. The [crate](crate) has an example.
///
/// An equation is named as its measurement, `earnings_STATE`, or `cost_STATE` after the state that the costly exit leads to.
/// Its parameters are `EQUATION.constant`, `EQUATION.TERM` and `EQUATION.sd`. Last come the discounts, named
/// `discount_STATE`, or the [one](TreeBuilder::one_discount) `discount`. They are fixed unless an estimator frees them.
/// Where two would get one name, they are `cost_FROM_to_STATE` and `discount_FROM_to_STATE`.
#[derive(Clone, Debug, PartialEq)]
pub struct Tree(pub(crate) Arc<Shape>);

impl Tree {
    /// Starts to describe a tree with this root.
    pub fn builder(root: &str) -> TreeBuilder {
        TreeBuilder::new(root)
    }

    /// The parameters, in the order of `theta`. Each sd is 1, and each coefficient 0; estimators find their own starting values.
    pub fn parameters(&self) -> &Parameters {
        &self.0.parameters
    }

    /// The names of the states, each after one that leads to it.
    pub fn states(&self) -> impl Iterator<Item = &str> {
        self.0.states.iter().map(|state| state.name.as_str())
    }

    /// The number of its periods, if it has a [horizon](TreeBuilder::horizon).
    pub fn horizon(&self) -> Option<usize> {
        self.0.horizon
    }

    /// The names of the covariates that each person must have. One that is [varying](TreeBuilder::varying) has a name for each period.
    pub fn covariates(&self) -> impl Iterator<Item = &str> {
        self.0
            .covariates
            .iter()
            .filter(|covariate| covariate.known.is_none())
            .map(|covariate| &*covariate.column)
    }

    /// The names of what else is observed: the measurements, and then the earnings.
    pub fn outcomes(&self) -> impl Iterator<Item = &str> {
        self.0.equations[..self.0.outcomes].iter().map(|equation| equation.column.as_str())
    }

    /// What a row of long data holds: each of the [covariates](Self::covariates) and [outcomes](Self::outcomes), with the period and the state that it belongs to.
    #[doc(hidden)]
    pub fn columns(&self) -> Vec<Column<'_>> {
        let shape = &*self.0;
        let mut columns = Vec::new();
        for covariate in shape.covariates.iter().filter(|covariate| covariate.known.is_none()) {
            let Covariate { name, column, period, .. } = covariate;
            columns.push(Column { name, dated: column, period: *period, state: None });
        }
        for (index, equation) in shape.equations[..shape.outcomes].iter().enumerate() {
            let node = shape.nodes.iter().find(|node| node.earnings == Some(index));
            columns.push(Column {
                name: &equation.name,
                dated: &equation.column,
                period: node.map(|node| node.period),
                state: node.map(|node| &*shape.states[node.state].name),
            });
        }
        columns
    }
}

/// One of [`Tree::columns`].
#[doc(hidden)]
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, reason = "that method says what they are")]
pub struct Column<'a> {
    pub name: &'a str,
    pub dated: &'a str,
    pub period: Option<usize>,
    pub state: Option<&'a str>,
}
