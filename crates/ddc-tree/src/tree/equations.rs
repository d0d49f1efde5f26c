//! The equations of a tree, and their parameters.

use super::Shape;
use super::builder::{Edge, TreeBuilder, invalid, repeated};
use super::graph::Discount;
use crate::Error;

/// A covariate in one period, or in all.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Covariate {
    pub(crate) name: String,
    /// The name with any period.
    pub(crate) column: String,
    pub(crate) period: Option<usize>,
    /// Its value, if that is the same for all people.
    pub(crate) known: Option<f64>,
}

/// A linear equation. Its parameters are the constant, the covariates' coefficients, the loadings, and the error's sd.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Equation {
    pub(crate) name: String,
    /// The name with any period.
    pub(crate) column: String,
    pub(crate) first: usize,
    pub(crate) covariates: Vec<usize>,
    pub(crate) factors: Vec<usize>,
}

impl Equation {
    /// Each covariate, with the position of its coefficient.
    #[inline]
    pub(crate) fn slopes(&self) -> impl Iterator<Item = (usize, usize)> + Clone {
        self.covariates.iter().copied().zip(self.first + 1..)
    }

    /// Each factor, with the position of its loading.
    #[inline]
    pub(crate) fn loadings(&self) -> impl Iterator<Item = (usize, usize)> + Clone {
        self.factors.iter().copied().zip(self.first + 1 + self.covariates.len()..)
    }

    /// The position of the sd.
    #[inline]
    pub(crate) fn sd(&self) -> usize {
        self.first + 1 + self.covariates.len() + self.factors.len()
    }

    /// Its mean, given these.
    #[inline]
    pub(crate) fn mean(&self, theta: &[f64], covariates: &[f64], factors: &[f64]) -> f64 {
        let of_covariates: f64 = self.slopes().map(|(k, i)| theta[i] * covariates[k]).sum();
        theta[self.first] + of_covariates + self.loadings().map(|(k, i)| theta[i] * factors[k]).sum::<f64>()
    }
}

/// Adds what a builder declares to a shape that has its nodes.
pub(super) struct Writer<'a> {
    pub(super) tree: &'a TreeBuilder,
    pub(super) shape: Shape,
}

impl Writer<'_> {
    /// The place of a covariate in a period.
    fn covariate(&mut self, name: &str, period: usize) -> usize {
        let Self { tree, shape } = self;
        let schedule = tree.schedules.iter().find(|schedule| schedule.name == name);
        let periods =
            shape.horizon.filter(|_| schedule.is_some() || tree.varying.iter().any(|known| known == name));
        let first =
            shape.covariates.iter().position(|known| known.name == name).unwrap_or(shape.covariates.len());
        if first == shape.covariates.len() {
            for period in (0..periods.unwrap_or(1)).map(|period| periods.and(Some(period))) {
                let column = period.map_or(name.into(), |period| shape.dated(name, period));
                let known = schedule.zip(period).map(|(schedule, period)| schedule.values[period]);
                shape.covariates.push(Covariate { name: name.into(), column, period, known });
            }
        }
        first + periods.map_or(0, |_| period)
    }

    /// Adds one equation for each of some periods, or one of no period, and returns the first.
    fn add_family(
        &mut self,
        name: &str,
        terms: &[String],
        periods: Option<&[usize]>,
    ) -> Result<usize, Error> {
        if let Some(term) = repeated(terms.iter().map(String::as_str).chain(["constant", "sd"])) {
            return invalid(format!(
                "{name} has the term {term} twice; it has a constant and an sd without asking"
            ));
        }
        let factor = |term: &String| self.tree.factors.iter().position(|known| known == term);
        let factors: Vec<usize> = terms.iter().filter_map(factor).collect();
        let of_covariates: Vec<&str> =
            terms.iter().filter(|term| factor(term).is_none()).map(String::as_str).collect();
        let (first, mut parameters) =
            (self.shape.parameters.len(), std::mem::take(&mut self.shape.parameters));
        for term in ["constant"]
            .into_iter()
            .chain(of_covariates.iter().copied())
            .chain(factors.iter().map(|&k| &*self.tree.factors[k]))
        {
            parameters = parameters.free(format!("{name}.{term}"), 0.0);
        }
        self.shape.parameters = parameters.bounded(format!("{name}.sd"), 1.0, 0.0, f64::INFINITY);
        let start = self.shape.equations.len();
        for &period in periods.unwrap_or(&[0]) {
            let covariates = of_covariates.iter().map(|name| self.covariate(name, period)).collect();
            let column = periods.map_or(name.into(), |_| self.shape.dated(name, period));
            self.shape.equations.push(Equation {
                name: name.into(),
                column,
                first,
                covariates,
                factors: factors.clone(),
            });
        }
        Ok(start)
    }

    pub(super) fn add_outcomes(&mut self) -> Result<(), Error> {
        for equation in &self.tree.measurements {
            self.add_family(&equation.name, &equation.terms, None)?;
        }
        for equation in &self.tree.earnings {
            let state = self.shape.state(&equation.name).or_else(invalid)?;
            let pays = |node: &super::Node| node.state == state && !node.is_link;
            let mut periods: Vec<usize> =
                self.shape.nodes.iter().filter(|node| pays(node)).map(|node| node.period).collect();
            periods.sort_unstable();
            periods.dedup();
            let first =
                self.add_family(&format!("earnings_{}", equation.name), &equation.terms, Some(&periods))?;
            for node in self.shape.nodes.iter_mut().filter(|node| pays(node)) {
                node.earnings = Some(first + periods.partition_point(|&period| period < node.period));
            }
        }
        (self.shape.measurements, self.shape.outcomes) =
            (self.tree.measurements.len(), self.shape.equations.len());
        Ok(())
    }

    /// A cost has the covariates of the period in which it is weighed.
    pub(super) fn add_costs(&mut self, edges: &[&Edge]) -> Result<(), Error> {
        for (exit, edge) in edges.iter().enumerate() {
            let Some(terms) = &edge.cost else { continue };
            let is_alone =
                edges.iter().filter(|other| other.to == edge.to && other.cost.is_some()).count() == 1;
            let name = format!("cost_{}", if is_alone { &edge.to } else { &self.shape.exits[exit].name });
            let mut nodes: Vec<usize> =
                (0..self.shape.nodes.len()).filter(|&node| self.shape.nodes[node].by == Some(exit)).collect();
            nodes.sort_by_key(|&node| self.shape.nodes[node].period);
            let periods: Vec<usize> =
                nodes.iter().map(|&node| self.shape.nodes[node].period.saturating_sub(1)).collect();
            let first = self.add_family(&name, terms, Some(&periods))?;
            for (equation, node) in (first..).zip(nodes) {
                self.shape.nodes[node].cost = Some(equation);
            }
        }
        Ok(())
    }

    pub(super) fn add_discounts(&mut self, edges: &[&Edge]) -> Result<(), Error> {
        let Shape { parameters, nodes, exits, states, horizon, .. } = &mut self.shape;
        let (first, is_one) = (parameters.len(), self.tree.has_one_discount || horizon.is_some());
        if is_one && edges.is_empty() {
            return invalid("it has no exit that gives its one discount".into());
        } else if let Some(other) = edges.iter().find(|edge| is_one && edge.discount != edges[0].discount) {
            return invalid(format!(
                "it has one discount, but that on the way to {} is {}, and that on the way to {} is {}",
                edges[0].to, edges[0].discount, other.to, other.discount
            ));
        }
        for (exit, edge) in exits.iter().zip(edges).take(if is_one { 1 } else { edges.len() }) {
            let name = if is_one { "discount".into() } else { format!("discount_{}", exit.name) };
            *parameters =
                std::mem::take(parameters).bounded(name, edge.discount, 0.0, f64::INFINITY).fixed_if(true);
        }
        for node in nodes.iter_mut().filter(|node| node.parent.is_some()) {
            node.discount = Some(match node.by {
                Some(exit) if !is_one => Discount { position: first + exit, power: 1.0 },
                Some(exit) if horizon.is_none() => {
                    Discount { position: first, power: states[exits[exit].from].periods }
                }
                _ => Discount { position: first, power: 1.0 },
            });
        }
        Ok(())
    }

    pub(super) fn check_names(&self) -> Result<(), Error> {
        let Self { tree, shape } = self;
        let dated = shape
            .covariates
            .iter()
            .filter(|covariate| covariate.period == Some(0))
            .map(|covariate| &*covariate.name);
        let families = shape.families().map(|family| &shape.equations[family.start]);
        let names = shape.equations.iter().map(|equation| &*equation.column);
        let names = names.chain(
            families.filter(|equation| equation.name != equation.column).map(|equation| &*equation.name),
        );
        let names = names.chain(shape.covariates.iter().map(|covariate| &*covariate.column)).chain(dated);
        if let Some(name) = repeated(names.chain(shape.factors.iter().map(String::as_str))) {
            return invalid(format!("the name {name} is given to two equations, covariates or factors"));
        }
        match tree
            .dated_covariates()
            .find(|name| shape.covariates.iter().all(|covariate| covariate.name != *name))
        {
            Some(name) => {
                invalid(format!("{name} is to vary over time, but no equation has it as a covariate"))
            }
            None if shape.equations.is_empty() => invalid("it has no measurement, earnings or cost".into()),
            None => Ok(()),
        }
    }

    pub(super) fn add_anchors(&mut self) -> Result<(), Error> {
        let Self { tree, shape } = self;
        let has =
            |equation: &Equation, factor: &str| equation.factors.iter().any(|&k| tree.factors[k] == factor);
        for (name, factor) in &tree.positive {
            if !shape.equations.iter().any(|equation| equation.name == *name && has(equation, factor)) {
                return invalid(format!(
                    "no equation {name} has a factor {factor}, whose loading could be positive"
                ));
            }
        }
        for factor in &tree.factors {
            let chosen = tree.positive.iter().rfind(|(_, known)| known == factor).map(|(name, _)| name);
            let is_anchor = |equation: &Equation| {
                has(equation, factor) && chosen.is_none_or(|name| *name == equation.name)
            };
            let Some(anchor) = shape.equations.iter().position(is_anchor) else {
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
}
