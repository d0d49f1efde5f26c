//! A check of the specification against the data, after appendix E.4 of the paper.

use std::fmt;
use std::ops::Range;

use ddc_core::Parameters;
use ddc_math::slice::{add_scaled, dot};

use crate::People;
use crate::start::moments;
use crate::tree::{Equation, Shape};

const FEW_PEOPLE: usize = 20;
const PEOPLE_PER_PARAMETER: usize = 5;

/// Something about a tree and its data that is likely to spoil an estimation.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message shows what its fields are")]
pub enum Finding {
    /// Fewer than 20 people reach a state.
    RareState { state: String, people: usize },
    /// Fewer than five people for each of its parameters say something of an equation.
    RareEquation { equation: String, people: usize, parameters: usize },
    /// Among those people, a covariate or the outcome does not vary.
    Constant { equation: String, column: String },
    /// Among them, a covariate is a combination of the constant and the earlier ones.
    Collinear { equation: String, covariate: String },
    /// A column's sd is outside 10⁻⁴ to 10⁴, or less than a thousandth of its mean.
    BadScale { column: String, mean: f64, sd: f64 },
    /// A factor is in fewer than three measurements and earnings.
    WeakFactor { factor: String, equations: usize },
    /// Two factors are in just the same equations, so any rotation of them fits as well.
    RotatingFactors { first: String, second: String },
    /// Nothing moves the gain from an exit but not its cost, as Theorem 3 of the appendix needs.
    CostScale { equation: String },
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::RareState { state, people } => write!(
                f,
                "Only {people} people reach {state}. Merge it with another state, or fix its parameters."
            ),
            Self::RareEquation { equation, people, parameters } => {
                write!(f, "Only {people} people inform the {parameters} parameters of {equation}.")
            }
            Self::Constant { equation, column } => {
                write!(f, "Among the people of {equation}, {column} is constant.")
            }
            Self::Collinear { equation, covariate } => write!(
                f,
                "Among the people of {equation}, {covariate} is a combination of the covariates before it."
            ),
            Self::BadScale { column, mean, sd } => write!(
                f,
                "The column {column} has the mean {mean:.3e} and the sd {sd:.3e}. Centre and rescale it, or digits are lost."
            ),
            Self::WeakFactor { factor, equations } => write!(
                f,
                "The factor {factor} is in only {equations} measurements and earnings. Without three, its loadings rest on the choices and on normality."
            ),
            Self::RotatingFactors { first, second } => write!(
                f,
                "The factors {first} and {second} are in the same equations, so nothing tells them apart. Leave one out of a measurement."
            ),
            Self::CostScale { equation } => write!(
                f,
                "Every term of what follows is also in {equation}, so nothing but curvature identifies its scale. Leave a term out, or fix a coefficient or the sd."
            ),
        }
    }
}

impl People {
    /// Looks for what is likely to spoil an estimation. The estimators do this too, and warn. Impossible paths
    /// are refused [when people are collected](crate::PeopleBuilder::push).
    ///
    /// ```
    /// use ddc_models::Schooling;
    ///
    /// let few = ddc_tree::Cohort::new(&Schooling::tree()?, 100).simulate(&Schooling::truth()?.values())?;
    /// assert!(few.check().iter().any(|finding| finding.to_string().contains("reach LCG")));
    /// # Ok::<(), ddc_tree::Error>(())
    /// ```
    pub fn check(&self) -> Vec<Finding> {
        self.check_with(self.tree.parameters())
    }

    /// What is fixed needs no identifying.
    pub(crate) fn check_with(&self, parameters: &Parameters) -> Vec<Finding> {
        let (shape, mut findings) = (self.shape(), Vec::new());
        for (index, state) in shape.states.iter().enumerate() {
            let people = self.reaching(index).count();
            findings.extend(
                (people < FEW_PEOPLE).then(|| Finding::RareState { state: state.name.clone(), people }),
            );
        }
        for family in shape.families() {
            self.check_equation(family, parameters, &mut findings);
        }
        for column in self.tree.covariates().chain(self.tree.outcomes()) {
            let (mean, sd) = moments(self.column(column).unwrap_or_default().into_iter().flatten());
            let is_bad = sd > 1e-12 * mean.abs() && (!(1e-4..=1e4).contains(&sd) || mean.abs() > 1e3 * sd);
            findings.extend(is_bad.then(|| Finding::BadScale { column: column.into(), mean, sd }));
        }
        self.check_factors(parameters, &mut findings);
        for cost in shape.families().map(|family| family.start).filter(|&first| first >= shape.outcomes) {
            if !has_scale(shape, cost, parameters) {
                findings.push(Finding::CostScale { equation: shape.equations[cost].name.clone() });
            }
        }
        findings
    }

    fn check_equation(&self, family: Range<usize>, parameters: &Parameters, findings: &mut Vec<Finding>) {
        let (first, is_cost) = (&self.shape().equations[family.start], family.start >= self.shape().outcomes);
        let (cases, equation) = (self.informing(family).collect::<Vec<_>>(), || first.name.clone());
        let free = (first.first..=first.sd()).filter(|&i| !parameters[i].is_fixed()).count();
        if cases.len() < PEOPLE_PER_PARAMETER * free {
            return findings.push(Finding::RareEquation {
                equation: equation(),
                people: cases.len(),
                parameters: free,
            });
        }
        let is_constant = |(mean, sd): (f64, f64)| !(sd > 1e-12 * mean.abs());
        if free > 0 && !is_cost && is_constant(moments(cases.iter().map(|case| case.outcome))) {
            findings.push(Finding::Constant { equation: equation(), column: equation() });
        }
        let mut basis: Vec<Vec<f64>> = Vec::new();
        for (place, (k, _)) in first.slopes().enumerate().filter(|&(_, (_, i))| !parameters[i].is_fixed()) {
            let values = cases.iter().map(|case| case.person.covariates[case.equation.covariates[place]]);
            let ((mean, sd), name) = (moments(values.clone()), self.shape().covariates[k].name.clone());
            if is_constant((mean, sd)) {
                findings.push(Finding::Constant { equation: equation(), column: name });
                continue;
            }
            let mut rest: Vec<f64> =
                values.map(|value| (value - mean) / (sd * (cases.len() as f64).sqrt())).collect();
            for earlier in &basis {
                let along = dot(&rest, earlier);
                add_scaled(&mut rest, -along, earlier);
            }
            match dot(&rest, &rest).sqrt() {
                ..1e-4 => findings.push(Finding::Collinear { equation: equation(), covariate: name }),
                length => basis.push(rest.iter().map(|value| value / length).collect()),
            }
        }
    }

    fn check_factors(&self, parameters: &Parameters, findings: &mut Vec<Finding>) {
        let shape = self.shape();
        // By equation: whether the factor's loading is free, and whether it is there at all.
        let pattern = |factor: usize| -> Vec<(bool, bool)> {
            let loading =
                |own: &Equation| own.loadings().find(|own| own.0 == factor).map(|own| &parameters[own.1]);
            shape
                .equations
                .iter()
                .map(loading)
                .map(|own| {
                    own.map_or((false, false), |own| (!own.is_fixed(), !own.is_fixed() || own.value() != 0.0))
                })
                .collect()
        };
        for (k, factor) in shape.factors.iter().enumerate() {
            let own = pattern(k);
            let equations = (0..shape.outcomes)
                .filter(|&index| own[index].1 && self.informing(index..index + 1).next().is_some())
                .count();
            let free = shape
                .families()
                .filter(|family| family.start < shape.outcomes && own[family.start].0)
                .count();
            // With m equations there are m·(m − 1)/2 covariances for the free loadings.
            findings.extend(
                (equations < 3 && (equations == 0 || free >= equations))
                    .then(|| Finding::WeakFactor { factor: factor.clone(), equations }),
            );
            let twins = (0..k).filter(|&other| pattern(other) == own && own.iter().all(|own| own.0 == own.1));
            findings.extend(twins.map(|other| Finding::RotatingFactors {
                first: shape.factors[other].clone(),
                second: factor.clone(),
            }));
        }
    }
}

/// Whether one of its coefficients is known, or some term of the states that follow is not free in it.
fn has_scale(shape: &Shape, cost: usize, parameters: &Parameters) -> bool {
    let (chooser, cost) = (shape.chooser(cost), &shape.equations[cost]);
    let terms = |equation: &Equation| {
        // A covariate is one term in all its periods.
        let slopes = equation.slopes().map(|(k, i)| (k - shape.covariates[k].period.unwrap_or(0), i));
        slopes.chain(equation.loadings().map(|(k, i)| (shape.covariates.len() + k, i))).collect::<Vec<_>>()
    };
    let is_known = (cost.first..=cost.sd()).any(|i| parameters[i].is_fixed() && parameters[i].value() != 0.0);
    let mut follows = vec![false; shape.nodes.len()];
    for (index, node) in shape.nodes.iter().enumerate() {
        if index == chooser || follows[index] {
            follows[node.exits.clone()].fill(true);
        }
    }
    let later = (0..shape.nodes.len()).filter(|&node| follows[node]).flat_map(|node| shape.terms(node));
    let mut others =
        later.filter(|(equation, _)| equation.first != cost.first).flat_map(|(equation, _)| terms(equation));
    let is_free_here =
        |term: usize| terms(cost).iter().any(|own| own.0 == term && !parameters[own.1].is_fixed());
    is_known
        || others.any(|(term, i)| {
            !(is_free_here(term) || parameters[i].is_fixed() && parameters[i].value() == 0.0)
        })
}
