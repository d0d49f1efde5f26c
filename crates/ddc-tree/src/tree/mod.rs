//! The shape of a tree, and its equations.

mod builder;

use std::sync::Arc;

pub use builder::TreeBuilder;
use ddc_core::Parameters;

use crate::Error;

/// A linear equation. Its parameters are the constant, the covariates' coefficients, the loadings, and the error's sd.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Equation {
    pub(crate) name: String,
    pub(crate) first: usize,
    pub(crate) covariates: Vec<usize>,
    pub(crate) factors: Vec<usize>,
    /// For earnings, their state; for a cost, the state that it leads to.
    pub(crate) state: Option<usize>,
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

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct State {
    pub(crate) name: String,
    /// The root is its own.
    pub(crate) parent: usize,
    /// The free one first.
    pub(crate) exits: Vec<usize>,
    pub(crate) earnings: Option<usize>,
    pub(crate) cost: Option<usize>,
    /// The position of the discount on the way here.
    pub(crate) discount: usize,
    pub(crate) periods: f64,
}

#[derive(Debug, PartialEq)]
pub(crate) struct Shape {
    /// Each after its parent.
    pub(crate) states: Vec<State>,
    /// The measurements, the earnings, and the costs.
    pub(crate) equations: Vec<Equation>,
    pub(crate) measurements: usize,
    /// How many are no costs.
    pub(crate) outcomes: usize,
    pub(crate) covariates: Vec<String>,
    pub(crate) factors: Vec<String>,
    /// By factor: the equation in which its loading is positive.
    pub(crate) anchors: Vec<usize>,
    pub(crate) parameters: Parameters,
}

impl Shape {
    pub(crate) fn state(&self, name: &str) -> Result<usize, String> {
        self.states.iter().position(|state| state.name == name).ok_or_else(|| {
            let known: Vec<&str> = self.states.iter().map(|state| state.name.as_str()).collect();
            format!("the tree has no state {name:?}; it has {}", known.join(", "))
        })
    }

    /// A state, and those before it, back to the root.
    #[inline]
    pub(crate) fn path(&self, state: usize) -> impl Iterator<Item = usize> + Clone {
        std::iter::successors(Some(state), |&own| (own > 0).then(|| self.states[own].parent))
    }

    pub(crate) fn leads_to(&self, state: usize, later: usize) -> bool {
        self.path(later).any(|own| own == state)
    }

    /// A state's equations, each with its sign in the state's value net of its cost.
    #[inline]
    pub(crate) fn terms(&self, state: usize) -> impl Iterator<Item = (&Equation, f64)> {
        let own = &self.states[state];
        [(own.earnings, 1.0), (own.cost, -1.0)]
            .into_iter()
            .filter_map(|(equation, sign)| Some((&self.equations[equation?], sign)))
    }

    pub(crate) fn check(&self, theta: &[f64]) -> Result<(), Error> {
        let mut parameters = self.parameters.clone();
        parameters.set_values(theta)?;
        let positive = self
            .equations
            .iter()
            .map(Equation::sd)
            .chain(self.states[1..].iter().map(|state| state.discount));
        let extreme = (0..theta.len()).find(|&i| theta[i].abs() > 1e50);
        let Some(i) = extreme.or(positive.into_iter().find(|&i| theta[i] < 1e-50)) else { return Ok(()) };
        let reason = format!(
            "it is {}, but must be {}",
            theta[i],
            if extreme.is_some() { "within ±1e50" } else { "positive" }
        );
        Err(ddc_core::Error::InvalidParameter { name: parameters[i].name().into(), reason }.into())
    }
}

/// A decision tree with its equations. It is cheap to clone. The [crate](crate) has an example.
///
/// An equation is named as its measurement, `earnings_STATE`, or `cost_STATE` after the state that the costly exit leads to.
/// Its parameters are `EQUATION.constant`, `EQUATION.TERM` and `EQUATION.sd`. Last come the discounts, named
/// `discount_STATE`, which are fixed unless an estimator frees them.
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

    /// The names of the states, each after its parent.
    pub fn states(&self) -> impl Iterator<Item = &str> {
        self.0.states.iter().map(|state| state.name.as_str())
    }

    /// The names of the covariates.
    pub fn covariates(&self) -> impl Iterator<Item = &str> {
        self.0.covariates.iter().map(String::as_str)
    }

    /// The names of what else is observed: the measurements, and then the earnings.
    pub fn outcomes(&self) -> impl Iterator<Item = &str> {
        self.0.equations[..self.0.outcomes].iter().map(|equation| equation.name.as_str())
    }
}
