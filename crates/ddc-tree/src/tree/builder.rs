//! Describing a tree.

use std::sync::Arc;

use ddc_core::Parameters;

use super::equations::Writer;
use super::graph::Graph;
use super::{SEPARATOR, Shape, Tree};
use crate::Error;

const MOST_FACTORS: usize = 10;
const MOST_PERIODS: usize = 200;

#[derive(Clone, Debug)]
pub(super) struct Edge {
    pub(super) from: String,
    pub(super) to: String,
    pub(super) discount: f64,
    pub(super) cost: Option<Vec<String>>,
}

/// A measurement, or a state's earnings.
#[derive(Clone, Debug)]
pub(super) struct Declared {
    pub(super) name: String,
    pub(super) terms: Vec<String>,
}

#[derive(Clone, Debug)]
pub(super) struct Schedule {
    pub(super) name: String,
    pub(super) values: Vec<f64>,
}

/// A [`Tree`] in the making. Its parts may come in any order.
///
/// The *terms* of an equation are names of factors, and any other names, which are covariates. Each equation
/// also has a constant and an error. Several exits may lead to one state. A tree may have 1,000 states, 12 exits from each,
/// 10 factors, and 200 periods with 10,000 exits in all.
#[derive(Clone, Debug)]
#[must_use]
pub struct TreeBuilder {
    pub(super) root: String,
    pub(super) factors: Vec<String>,
    pub(super) measurements: Vec<Declared>,
    pub(super) earnings: Vec<Declared>,
    pub(super) edges: Vec<Edge>,
    pub(super) positive: Vec<(String, String)>,
    pub(super) periods: Vec<(String, f64)>,
    pub(super) has_one_discount: bool,
    pub(super) horizon: Option<usize>,
    pub(super) varying: Vec<String>,
    pub(super) schedules: Vec<Schedule>,
}

fn owned(names: &[&str]) -> Vec<String> {
    names.iter().map(|&name| name.into()).collect()
}

pub(super) fn invalid<T>(reason: String) -> Result<T, Error> {
    Err(Error::InvalidTree { reason })
}

pub(super) fn repeated<'a>(mut names: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let mut seen = std::collections::HashSet::new();
    names.find(|name| !seen.insert(*name))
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
            has_one_discount: false,
            horizon: None,
            varying: Vec::new(),
            schedules: Vec::new(),
        }
    }

    /// Adds factors: independent standard normal variables that the person knows, and the econometrician does not.
    pub fn factors(mut self, names: &[&str]) -> Self {
        self.factors.extend(owned(names));
        self
    }

    /// Adds a measurement, such as a test score.
    pub fn measurement(mut self, name: &str, terms: &[&str]) -> Self {
        self.measurements.push(Declared { name: name.into(), terms: owned(terms) });
        self
    }

    /// Gives a state earnings. Without this it pays nothing.
    pub fn earnings(mut self, state: &str, terms: &[&str]) -> Self {
        self.earnings.push(Declared { name: state.into(), terms: owned(terms) });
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

    /// Says how many periods a state lasts; by default 1. That counts with [one discount](Self::one_discount), with a
    /// [horizon](Self::horizon), and in [internal rates of return](crate::People::internal_rate).
    pub fn lasts(mut self, state: &str, periods: f64) -> Self {
        self.periods.push((state.into(), periods));
        self
    }

    /// Makes the exits' discounts, which must be equal, one parameter: `discount`. It is that of one period, so the exits of a state that
    /// [lasts](Self::lasts) k periods have its k-th power. To estimate it, `free("discount")`.
    pub fn one_discount(mut self) -> Self {
        self.has_one_discount = true;
        self
    }

    /// Gives people so many periods, numbered from 0, as in appendix A of the paper. The tree then has [one discount](Self::one_discount).
    ///
    /// A state pays its earnings in each period that is spent in it, as `earnings_STATE_PERIOD`, and a final state is kept to the end. An exit
    /// may lead back to an earlier state, or to its own. The parameters are the same in all periods, and the errors are fresh in each.
    ///
    /// ```
    /// use ddc_tree::{People, Tree};
    ///
    /// let tree = Tree::builder("work").horizon(5).earnings("work", &["age", "demand"]).earnings("skilled", &["age"]);
    /// let tree = tree.free_exit("work", "work", 0.9).costly_exit("work", "course", 0.9, &[]).lasts("course", 2.0);
    /// let tree = tree.free_exit("course", "skilled", 0.9).schedule("age", &[20.0, 21.0, 22.0, 23.0, 24.0]).build()?;
    /// let mut people = People::builder(&tree);
    /// people.push(1, "work>work>course>course>skilled", &[("demand", 0.3), ("earnings_work_1", 2.5), ("earnings_skilled_4", 4.0)])?;
    /// assert!(people.push(2, "work>course>skilled", &[("demand", 0.3)]).is_err());
    /// # Ok::<(), ddc_tree::Error>(())
    /// ```
    pub fn horizon(mut self, periods: usize) -> Self {
        self.horizon = Some(periods);
        self
    }

    /// Gives each person a value of these covariates in each period of the [horizon](Self::horizon), as `NAME_PERIOD`. People foresee them all. A cost has
    /// the value of the period in which it is weighed, and a measurement that of period 0.
    pub fn varying(mut self, covariates: &[&str]) -> Self {
        self.varying.extend(owned(covariates));
        self
    }

    /// Gives a covariate a value in each period of the [horizon](Self::horizon) that is the same for all people, such as age or its square.
    pub fn schedule(mut self, covariate: &str, values: &[f64]) -> Self {
        self.schedules.push(Schedule { name: covariate.into(), values: values.to_vec() });
        self
    }

    pub(super) fn dated_covariates(&self) -> impl Iterator<Item = &str> {
        self.varying.iter().chain(self.schedules.iter().map(|schedule| &schedule.name)).map(String::as_str)
    }

    fn check_calendar(&self) -> Result<(), Error> {
        let Some(periods) = self.horizon else {
            let refuse = |name| invalid(format!("{name} is to vary over time, so the tree needs a horizon"));
            return self.dated_covariates().next().map_or(Ok(()), refuse);
        };
        let is_unfit = |schedule: &&Schedule| {
            schedule.values.len() != periods || schedule.values.iter().any(|value| !(value.abs() <= 1e50))
        };
        if !(2..=MOST_PERIODS).contains(&periods) {
            invalid(format!("it has {periods} periods, but may have from 2 to {MOST_PERIODS}"))
        } else if let Some(schedule) = self.schedules.iter().find(is_unfit) {
            invalid(format!(
                "the schedule of {} needs one finite number for each of {periods} periods",
                schedule.name
            ))
        } else if let Some(name) = repeated(self.dated_covariates()) {
            invalid(format!("{name} is made to vary over time twice"))
        } else {
            Ok(())
        }
    }

    /// The tree.
    ///
    /// # Errors
    /// [`Error::InvalidTree`], naming the state, the equation or the name at fault.
    pub fn build(&self) -> Result<Tree, Error> {
        if self.factors.len() > MOST_FACTORS || self.edges.len() > 12_000 {
            let (exits, factors) = (self.edges.len(), self.factors.len());
            return invalid(format!(
                "it has {exits} exits and {factors} factors, but may have 12000 and {MOST_FACTORS}"
            ));
        }
        self.check_calendar()?;
        let graph = Graph::new(self)?;
        let nodes = graph.unroll()?;
        let needs_paths = self.horizon.is_some() || nodes.iter().any(|node| node.is_link);
        if let Some(state) = graph.states.iter().find(|state| needs_paths && state.name.contains(SEPARATOR)) {
            return invalid(format!(
                "the name of the state {} has a {SEPARATOR}, which parts the states of a path",
                state.name
            ));
        }
        let shape = Shape {
            nodes,
            states: graph.states,
            exits: graph.exits,
            horizon: self.horizon,
            equations: Vec::new(),
            measurements: 0,
            outcomes: 0,
            covariates: Vec::new(),
            factors: self.factors.clone(),
            anchors: Vec::new(),
            parameters: Parameters::new(),
        };
        let mut writer = Writer { tree: self, shape };
        writer.add_outcomes()?;
        writer.add_costs(&graph.edges)?;
        writer.add_discounts(&graph.edges)?;
        writer.check_names()?;
        writer.add_anchors()?;
        writer.shape.parameters.check()?;
        Ok(Tree(Arc::new(writer.shape)))
    }
}
