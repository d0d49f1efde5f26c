//! People as rows of variables: one row for each, or with a calendar one for each of their periods.

use std::sync::Arc;

use ddc_fit::Moment;
use ddc_fit::engine::{RecordBlock, Variable};

use crate::cohort::Lives;
use crate::people::Person;
use crate::tree::{Equation, Shape};

/// Where a variable takes its value in one period.
#[derive(Clone, Debug)]
enum Source {
    Constant(f64),
    Covariate(usize),
    Outcome(usize),
    /// Whether one of these nodes is reached.
    Reach(Vec<usize>),
    /// Whether a node is reached, and the choice there is seen.
    Leaving(usize),
    /// Whether the exit to a node is taken.
    Exit(usize),
}

/// What is known of some people, real or simulated.
pub(super) trait Subjects {
    fn covariate(&self, k: usize, person: usize) -> f64;
    fn outcome(&self, index: usize, person: usize) -> f64;
    fn reach(&self, node: usize, person: usize) -> f64;
    fn takes(&self, node: usize, person: usize) -> f64;
}

impl Subjects for [Person<'_>] {
    fn covariate(&self, k: usize, person: usize) -> f64 {
        self[person].covariates[k]
    }
    fn outcome(&self, index: usize, person: usize) -> f64 {
        self[person].outcomes[index]
    }
    fn reach(&self, node: usize, person: usize) -> f64 {
        f64::from(self[person].passes(node))
    }
    fn takes(&self, node: usize, person: usize) -> f64 {
        self.reach(node, person)
    }
}

pub(super) struct Simulated<'a> {
    pub(super) lives: &'a Lives<'a>,
    pub(super) reach: Vec<f64>,
    pub(super) is_smoothed: bool,
}

impl Subjects for Simulated<'_> {
    fn covariate(&self, k: usize, person: usize) -> f64 {
        self.lives.covariate(k)[person]
    }
    fn outcome(&self, index: usize, person: usize) -> f64 {
        self.lives.realised(index)[person]
    }
    fn reach(&self, node: usize, person: usize) -> f64 {
        self.reach[node * self.lives.count + person]
    }
    fn takes(&self, node: usize, person: usize) -> f64 {
        self.lives.takes(node, person, self.is_smoothed)
    }
}

/// The variables, and their sources.
pub(super) struct Rows {
    pub(super) variables: Arc<[Variable]>,
    /// By variable and period.
    sources: Vec<Vec<Source>>,
    measurements: usize,
    periods: usize,
}

fn covariates(shape: &Shape) -> impl Iterator<Item = usize> {
    (0..shape.covariates.len()).filter(|&k| shape.covariates[k].period.unwrap_or(0) == 0)
}

fn outcomes(shape: &Shape) -> impl Iterator<Item = std::ops::Range<usize>> {
    shape.families().filter(|family| family.start < shape.outcomes)
}

impl Rows {
    pub(super) fn new(shape: &Shape, is_smoothed: bool) -> Self {
        let (periods, mut variables, mut sources) = (shape.horizon.unwrap_or(1), Vec::new(), Vec::new());
        let mut add = |variable: Variable, source: &dyn Fn(usize) -> Source| {
            variables.push(variable);
            sources.push((0..periods).map(source).collect());
        };
        let stops = |state: usize, period: usize| {
            let is_there =
                move |node: &crate::tree::Node| node.state == state && node.period == period && !node.is_link;
            (0..shape.nodes.len()).filter(move |&node| is_there(&shape.nodes[node]))
        };
        // Where a state can be left in a period.
        let door = |state: usize, period: usize| {
            stops(state, period)
                .find(|&node| shape.nodes[node].exits.clone().any(|next| shape.nodes[next].by.is_some()))
        };
        let indicator = |name: String, exists_if: Option<usize>| Variable { name, exists_if, is_smoothed };
        for k in covariates(shape) {
            let covariate = &shape.covariates[k];
            add(Variable::new(&covariate.name), &|period| {
                Source::Covariate(k + covariate.period.map_or(0, |_| period))
            });
        }
        let first_state = covariates(shape).count() + outcomes(shape).count();
        for first in outcomes(shape).map(|family| family.start) {
            let state = shape.nodes.iter().find(|node| node.earnings == Some(first)).map(|node| node.state);
            let variable = Variable {
                exists_if: state.map(|state| first_state + state),
                ..Variable::new(&shape.equations[first].name)
            };
            add(variable, &|period| {
                let index =
                    state.map_or(Some(first), |state| shape.nodes[stops(state, period).next()?].earnings);
                index.map_or(Source::Constant(f64::NAN), Source::Outcome)
            });
        }
        for (state, named) in shape.states.iter().enumerate() {
            add(indicator(format!("in_{}", named.name), None), &|period| {
                Source::Reach(stops(state, period).collect())
            });
        }
        let first_door =
            first_state + if shape.horizon.is_some() { shape.states.len() + shape.exits.len() } else { 0 };
        for (number, exit) in shape.exits.iter().enumerate() {
            add(indicator(format!("exit_{}", exit.name), Some(first_door + exit.from)), &|period| {
                let place = number - shape.states[exit.from].exits.start;
                door(exit.from, period)
                    .map_or(Source::Constant(0.0), |node| Source::Exit(shape.nodes[node].exits.start + place))
            });
        }
        if shape.horizon.is_some() {
            for (state, named) in shape.states.iter().enumerate() {
                let variable = indicator(format!("choosing_{}", named.name), None);
                add(variable, &|period| door(state, period).map_or(Source::Constant(0.0), Source::Leaving));
            }
            if shape.covariates.iter().all(|covariate| covariate.name != "period") {
                add(Variable::new("period"), &|period| Source::Constant(period as f64));
            }
        }
        Self { variables: variables.into(), sources, measurements: shape.measurements, periods }
    }

    /// The rows of some people, who are seen for as long as their `originals`, and lack the same measurements. Those have these `numbers`.
    pub(super) fn block(
        &self,
        shape: &Shape,
        subjects: &(impl Subjects + ?Sized),
        originals: &[Person<'_>],
        numbers: &[u32],
    ) -> RecordBlock {
        let last: Vec<usize> =
            originals.iter().map(|original| shape.nodes[original.last_node()].period).collect();
        let seen = |period: usize| (0..originals.len()).filter(|&person| period <= last[person]).collect();
        let seen: Vec<Vec<usize>> = (0..self.periods).map(seen).collect();
        let mut values = Vec::with_capacity(self.variables.len() * self.periods * originals.len());
        for (period, source) in self.sources.iter().flat_map(|sources| sources.iter().enumerate()) {
            let people = seen[period].iter().copied();
            match *source {
                Source::Constant(value) => values.extend(people.map(|_| value)),
                Source::Covariate(k) => values.extend(people.map(|person| subjects.covariate(k, person))),
                Source::Outcome(index) => values.extend(people.map(|person| {
                    let is_missing = index < self.measurements && originals[person].outcomes[index].is_nan();
                    if is_missing { f64::NAN } else { subjects.outcome(index, person) }
                })),
                Source::Reach(ref nodes) => {
                    values.extend(
                        people.map(|person| {
                            nodes.iter().map(|&node| subjects.reach(node, person)).sum::<f64>()
                        }),
                    );
                }
                Source::Leaving(node) => {
                    values.extend(
                        people.map(|person| f64::from(period < last[person]) * subjects.reach(node, person)),
                    );
                }
                Source::Exit(node) => values.extend(people.map(|person| subjects.takes(node, person))),
            }
        }
        let rows = || seen.iter().flatten();
        RecordBlock {
            values,
            weights: rows().map(|&person| originals[person].weight).collect(),
            people: rows().map(|&person| numbers[person]).collect(),
        }
    }
}

pub(super) fn built_in(shape: &Shape) -> Vec<Moment> {
    // A schedule is constant in a state that has one period, so it is a regressor only where it is a term.
    let regression = |name: &str, equation: &Equation, measurements: usize| {
        let is_term = |k: usize| {
            equation.covariates.iter().any(|&term| shape.covariates[term].name == shape.covariates[k].name)
        };
        let covariates = covariates(shape).filter(|&k| shape.covariates[k].known.is_none() || is_term(k));
        let measurements = shape.equations[..measurements].iter().map(|equation| &*equation.name);
        let terms: Vec<&str> = covariates.map(|k| &*shape.covariates[k].name).chain(measurements).collect();
        (!terms.is_empty()).then(|| Moment::regression(name, &terms))
    };
    let mut moments = Vec::new();
    for first in outcomes(shape).map(|family| family.start) {
        let equation = &shape.equations[first];
        moments.extend([Moment::mean(&equation.name), Moment::sd(&equation.name)]);
        moments.extend(regression(&equation.name, equation, first.min(shape.measurements)));
    }
    for (number, exit) in shape.exits.iter().enumerate() {
        if let Some(cost) = shape.nodes.iter().find(|node| node.by == Some(number)).and_then(|node| node.cost)
        {
            let name = format!("exit_{}", exit.name);
            moments.push(Moment::mean(&name));
            moments.extend(regression(&name, &shape.equations[cost], shape.measurements));
        }
    }
    moments
}
