//! Describing a tree.

use std::sync::Arc;

use ddc_core::Parameters;

use super::{Equation, Shape, State, Tree};
use crate::Error;

const MOST_STATES: usize = 1000;
const MOST_FACTORS: usize = 10;
const MOST_EXITS: usize = 12;

#[derive(Clone, Debug)]
struct Edge {
    from: String,
    to: String,
    discount: f64,
    cost: Option<Vec<String>>,
}

/// A [`Tree`] in the making. Its parts may come in any order.
///
/// The *terms* of an equation are names of factors, and any other names, which are covariates. Each equation
/// also has a constant and an error. A tree may have 1,000 states, 12 exits from each, and 10 factors.
#[derive(Clone, Debug)]
#[must_use]
pub struct TreeBuilder {
    root: String,
    factors: Vec<String>,
    measurements: Vec<(String, Vec<String>)>,
    earnings: Vec<(String, Vec<String>)>,
    edges: Vec<Edge>,
    positive: Vec<(String, String)>,
    periods: Vec<(String, f64)>,
}

fn owned(names: &[&str]) -> Vec<String> {
    names.iter().map(|&name| name.into()).collect()
}

fn invalid<T>(reason: String) -> Result<T, Error> {
    Err(Error::InvalidTree { reason })
}

fn repeated<'a>(names: impl Iterator<Item = &'a String>) -> Option<&'a String> {
    let mut seen = std::collections::HashSet::new();
    names.into_iter().find(|name| !seen.insert(*name))
}

impl TreeBuilder {
    pub(super) fn new(root: &str) -> Self {
        Self {
            root: root.into(),
            factors: Vec::new(),
            measurements: Vec::new(),
            earnings: Vec::new(),
            edges: Vec::new(),
            positive: Vec::new(),
            periods: Vec::new(),
        }
    }

    /// Adds factors: independent standard normal variables that the person knows, and the econometrician does not.
    pub fn factors(mut self, names: &[&str]) -> Self {
        self.factors.extend(owned(names));
        self
    }

    /// Adds a measurement, such as a test score.
    pub fn measurement(mut self, name: &str, terms: &[&str]) -> Self {
        self.measurements.push((name.into(), owned(terms)));
        self
    }

    /// Gives a state earnings. Without this it pays nothing.
    pub fn earnings(mut self, state: &str, terms: &[&str]) -> Self {
        self.earnings.push((state.into(), owned(terms)));
        self
    }

    /// Adds the exit of a state that costs nothing. A state with any exits has just one such.
    pub fn free_exit(mut self, from: &str, to: &str, discount: f64) -> Self {
        self.edges.push(Edge { from: from.into(), to: to.into(), discount, cost: None });
        self
    }

    /// Adds an exit whose cost has these terms. The discount applies to the cost too.
    pub fn costly_exit(mut self, from: &str, to: &str, discount: f64, terms: &[&str]) -> Self {
        self.edges.push(Edge { from: from.into(), to: to.into(), discount, cost: Some(owned(terms)) });
        self
    }

    /// Fixes the sign of a factor by a positive loading in this equation; by default in the first that has it.
    pub fn positive(mut self, equation: &str, factor: &str) -> Self {
        self.positive.push((equation.into(), factor.into()));
        self
    }

    /// Says how many periods a state lasts; by default 1. Only [internal rates of return](crate::People::internal_rate) use that.
    pub fn lasts(mut self, state: &str, periods: f64) -> Self {
        self.periods.push((state.into(), periods));
        self
    }

    /// The states, and the edge to each but the root.
    fn states(&self) -> Result<(Vec<State>, Vec<&Edge>), Error> {
        if self.edges.len() >= MOST_STATES || self.factors.len() > MOST_FACTORS {
            return invalid(format!(
                "it has {} states and {} factors, but may have {MOST_STATES} and {MOST_FACTORS}",
                self.edges.len() + 1,
                self.factors.len()
            ));
        }
        if let Some(name) = repeated([&self.root].into_iter().chain(self.edges.iter().map(|edge| &edge.to))) {
            return invalid(format!("there is more than one way to be in {name}; give each its own state"));
        }
        let state = |name: &str, parent| State {
            name: name.into(),
            parent,
            exits: Vec::new(),
            earnings: None,
            cost: None,
            discount: 0,
            periods: 1.0,
        };
        let (mut states, mut edges, mut next) = (vec![state(&self.root, 0)], Vec::new(), 0);
        while next < states.len() {
            let name = &states[next].name.clone();
            let mut own: Vec<&Edge> = self.edges.iter().filter(|edge| edge.from == *name).collect();
            own.sort_by_key(|edge| edge.cost.is_some());
            let free = own.iter().filter(|edge| edge.cost.is_none()).count();
            if free != usize::from(!own.is_empty()) || own.len() > MOST_EXITS {
                return invalid(format!(
                    "{name} has {free} free exits among {}, but needs just one, among at most {MOST_EXITS}",
                    own.len()
                ));
            }
            states[next].exits = (states.len()..states.len() + own.len()).collect();
            states.extend(own.iter().map(|edge| state(&edge.to, next)));
            edges.extend(own);
            next += 1;
        }
        if let Some(edge) = self.edges.iter().find(|edge| !states.iter().any(|state| state.name == edge.to)) {
            return invalid(format!("no path leads from {} to {}", self.root, edge.from));
        }
        match edges.iter().find(|edge| !(edge.discount > 0.0 && edge.discount.is_finite())) {
            Some(edge) => invalid(format!(
                "the discount on the way to {} is {}, but must be positive",
                edge.to, edge.discount
            )),
            None => Ok((states, edges)),
        }
    }

    fn add_equation(
        &self,
        shape: &mut Shape,
        name: String,
        terms: &[String],
        state: Option<usize>,
    ) -> Result<Option<usize>, Error> {
        if let Some(term) = repeated(terms.iter().chain(&owned(&["constant", "sd"]))) {
            return invalid(format!(
                "{name} has the term {term} twice; it has a constant and an sd without asking"
            ));
        }
        let (mut covariates, mut factors) = (Vec::new(), Vec::new());
        for term in terms {
            if let Some(factor) = self.factors.iter().position(|known| known == term) {
                factors.push(factor);
                continue;
            }
            covariates.push(
                shape.covariates.iter().position(|known| known == term).unwrap_or(shape.covariates.len()),
            );
            shape.covariates.extend((!shape.covariates.contains(term)).then(|| term.clone()));
        }
        let names = covariates
            .iter()
            .map(|&k| &*shape.covariates[k])
            .chain(factors.iter().map(|&k| &*self.factors[k]));
        let (first, parameters) = (shape.parameters.len(), std::mem::take(&mut shape.parameters));
        let parameters = ["constant"]
            .into_iter()
            .chain(names)
            .fold(parameters, |all, term| all.free(format!("{name}.{term}"), 0.0));
        shape.parameters = parameters.bounded(format!("{name}.sd"), 1.0, 0.0, f64::INFINITY);
        shape.equations.push(Equation { name, first, covariates, factors, state });
        Ok(Some(shape.equations.len() - 1))
    }

    fn add_anchors(&self, shape: &mut Shape) -> Result<(), Error> {
        let has =
            |equation: &Equation, factor: &str| equation.factors.iter().any(|&k| self.factors[k] == factor);
        if let Some((name, factor)) = self
            .positive
            .iter()
            .find(|(name, factor)| !shape.equations.iter().any(|own| own.name == *name && has(own, factor)))
        {
            return invalid(format!(
                "no equation {name} has a factor {factor}, whose loading could be positive"
            ));
        }
        for factor in &self.factors {
            let chosen = self.positive.iter().rfind(|own| own.1 == *factor);
            let Some(anchor) = shape
                .equations
                .iter()
                .position(|own| has(own, factor) && chosen.is_none_or(|chosen| chosen.0 == own.name))
            else {
                return invalid(format!("the factor {factor} is in no equation"));
            };
            shape.parameters.set_bounds(
                &format!("{}.{factor}", shape.equations[anchor].name),
                0.0,
                f64::INFINITY,
            )?;
            shape.anchors.push(anchor);
        }
        Ok(())
    }

    /// The tree.
    ///
    /// # Errors
    /// [`Error::InvalidTree`], naming the state, the equation or the name at fault.
    pub fn build(&self) -> Result<Tree, Error> {
        let (states, edges) = self.states()?;
        let mut shape = Shape {
            states,
            equations: Vec::new(),
            measurements: self.measurements.len(),
            outcomes: self.measurements.len() + self.earnings.len(),
            covariates: Vec::new(),
            factors: self.factors.clone(),
            anchors: Vec::new(),
            parameters: Parameters::new(),
        };
        let find = |shape: &Shape, name: &str| shape.state(name).or_else(invalid);
        for (name, terms) in &self.measurements {
            self.add_equation(&mut shape, name.clone(), terms, None)?;
        }
        for (name, terms) in &self.earnings {
            let state = find(&shape, name)?;
            shape.states[state].earnings =
                self.add_equation(&mut shape, format!("earnings_{name}"), terms, Some(state))?;
        }
        for (state, edge, terms) in
            (1..).zip(&edges).filter_map(|(state, edge)| Some((state, edge, edge.cost.as_ref()?)))
        {
            shape.states[state].cost =
                self.add_equation(&mut shape, format!("cost_{}", edge.to), terms, Some(state))?;
        }
        for (state, edge) in (1..).zip(&edges) {
            shape.states[state].discount = shape.parameters.len();
            shape.parameters = shape
                .parameters
                .bounded(format!("discount_{}", edge.to), edge.discount, 0.0, f64::INFINITY)
                .fixed_if(true);
        }
        for (name, periods) in &self.periods {
            let state = find(&shape, name)?;
            if !(*periods > 0.0 && periods.is_finite()) {
                return invalid(format!("{name} lasts {periods} periods, which must be positive"));
            }
            shape.states[state].periods = *periods;
        }
        if let Some(name) = repeated(
            shape.equations.iter().map(|own| &own.name).chain(&shape.covariates).chain(&shape.factors),
        ) {
            return invalid(format!("the name {name} is given to two equations, covariates or factors"));
        }
        if shape.equations.is_empty() {
            return invalid("it has no measurement, earnings or cost".into());
        }
        self.add_anchors(&mut shape)?;
        shape.parameters.check()?;
        Ok(Tree(Arc::new(shape)))
    }
}
