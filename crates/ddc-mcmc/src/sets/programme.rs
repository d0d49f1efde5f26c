//! Linear programmes, and the bridge to the simplex method of `microlp`.

use std::collections::BTreeMap;

use microlp::{ComparisonOp, OptimizationDirection, Problem, Solution, Variable};

use super::cannot_bound;
use crate::Error;

/// A coefficient below this, in its variable's unit, would only upset the method.
const NEGLIGIBLE: f64 = 1e-9;
/// Half the width of the smaller box, where one is needed, in those units.
const REACH: f64 = 1e6;

/// Σ coefficient·variable + constant.
#[derive(Clone, Debug, Default)]
pub(super) struct Sum {
    pub(super) terms: Vec<(usize, f64)>,
    pub(super) constant: f64,
}

impl Sum {
    pub(super) fn of(terms: &[(usize, f64)]) -> Self {
        Self { terms: terms.to_vec(), constant: 0.0 }
    }

    pub(super) fn plus(mut self, factor: f64, other: &Self) -> Self {
        self.terms
            .extend(other.terms.iter().map(|&(variable, coefficient)| (variable, factor * coefficient)));
        self.constant += factor * other.constant;
        self
    }
}

/// The best that a linear function does.
pub(super) enum Optimum {
    Empty,
    Unbounded,
    /// The variables of that function there.
    At(Vec<f64>),
}

/// The constraints on some variables.
#[derive(Clone, Debug)]
pub(super) struct Programme {
    bounds: Vec<(f64, f64)>,
    /// For each variable, its greatest coefficient or about that. The solver sees the variable times this.
    sizes: Vec<f64>,
    /// Sums that are zero.
    pub(super) equations: Vec<Sum>,
    /// Sums that are at most zero.
    pub(super) inequalities: Vec<Sum>,
}

impl Programme {
    pub(super) fn new(bounds: &[(f64, f64)], sizes: &[f64]) -> Self {
        let sizes = sizes.iter().map(|&size| if size > 0.0 { size } else { 1.0 }).collect();
        Self { bounds: bounds.to_vec(), sizes, equations: Vec::new(), inequalities: Vec::new() }
    }

    /// Adds one without bounds.
    pub(super) fn variable(&mut self) -> usize {
        self.bounds.push((f64::NEG_INFINITY, f64::INFINITY));
        self.sizes.push(1.0);
        self.bounds.len() - 1
    }

    /// The least, over its points, of the greatest of size·|variable − value|; none if it has no points.
    pub(super) fn distance(&self, values: &[f64]) -> Result<Option<f64>, Error> {
        let mut widened = self.clone();
        let distance = widened.variable();
        widened.bounds[distance].0 = 0.0;
        for (variable, (&value, &size)) in values.iter().zip(&self.sizes).enumerate() {
            for factor in [-size, size] {
                widened.inequalities.push(Sum {
                    terms: vec![(variable, factor), (distance, -1.0)],
                    constant: -factor * value,
                });
            }
        }
        let weights: Vec<f64> = (0..=distance).map(|variable| -f64::from(variable == distance)).collect();
        Ok(if let Optimum::At(nearest) = widened.solver().maximise(&weights)? {
            Some(nearest[distance])
        } else {
            None
        })
    }

    pub(super) fn solver(&self) -> Solver<'_> {
        Solver { programme: self, variables: Vec::new(), weights: Vec::new(), last: None }
    }
}

/// Maximises one function after another, each from the last one's corner.
pub(super) struct Solver<'a> {
    programme: &'a Programme,
    variables: Vec<Variable>,
    weights: Vec<f64>,
    last: Option<Solution>,
}

impl Solver<'_> {
    /// The variables that have a weight, even of zero, stay within ±`reach`.
    fn solve_afresh(&mut self, weights: &[f64], reach: f64) -> Result<Option<Solution>, microlp::Error> {
        let Programme { bounds, sizes, equations, inequalities } = self.programme;
        let mut problem = Problem::new(OptimizationDirection::Maximize);
        self.variables.clear();
        for (i, &(lower, upper)) in bounds.iter().enumerate() {
            self.variables.push(match weights.get(i) {
                Some(&weight) => {
                    problem.add_var(weight, ((lower * sizes[i]).max(-reach), (upper * sizes[i]).min(reach)))
                }
                None => problem.add_var(0.0, (lower, upper)),
            });
        }
        for (sums, comparison) in [(equations, ComparisonOp::Eq), (inequalities, ComparisonOp::Le)] {
            for sum in sums {
                let mut merged = BTreeMap::new();
                for &(variable, coefficient) in &sum.terms {
                    *merged.entry(variable).or_insert(0.0) += coefficient / sizes[variable];
                }
                merged.retain(|_, coefficient: &mut f64| coefficient.abs() > NEGLIGIBLE);
                let terms: Vec<_> = merged
                    .into_iter()
                    .map(|(variable, coefficient)| (self.variables[variable], coefficient))
                    .collect();
                problem.add_constraint(terms, comparison, -sum.constant);
            }
        }
        Ok(problem.solve()?.into_solution().ok())
    }

    /// The weights change one at a time, so this may fail on the way where a fresh solve would not.
    fn solve_from_last(&mut self, weights: &[f64]) -> Option<Solution> {
        let mut solution = self.last.take()?;
        for (i, &weight) in weights.iter().enumerate().filter(|&(i, &weight)| weight != self.weights[i]) {
            solution = solution.set_obj_coeff(self.variables[i], weight).ok()?.into_solution().ok()?;
        }
        Some(solution)
    }

    /// Maximises Σ weight·variable over the first variables, which are as many in every call.
    pub(super) fn maximise(&mut self, weights: &[f64]) -> Result<Optimum, Error> {
        let weights: Vec<f64> =
            weights.iter().zip(&self.programme.sizes).map(|(weight, size)| weight / size).collect();
        let size = ddc_math::slice::max_abs(&weights).max(f64::MIN_POSITIVE);
        let weights: Vec<f64> = weights.iter().map(|weight| weight / size).collect();
        let solution = match self
            .solve_from_last(&weights)
            .map_or_else(|| self.solve_afresh(&weights, f64::INFINITY), |solution| Ok(Some(solution)))
        {
            Ok(Some(solution)) => solution,
            Err(microlp::Error::Infeasible) => return Ok(Optimum::Empty),
            Err(microlp::Error::Unbounded) => return Ok(Optimum::Unbounded),
            _ => return self.maximise_in_boxes(&weights),
        };
        let corner = self.corner(&solution, &weights);
        (self.weights, self.last) = (weights, Some(solution));
        Ok(Optimum::At(corner))
    }

    /// A set that holds a whole line has no corners, which can defeat the method. A box gives it some, and the function is
    /// unbounded if a larger box raises it.
    fn maximise_in_boxes(&mut self, weights: &[f64]) -> Result<Optimum, Error> {
        let failure = |cause: &dyn std::fmt::Display| {
            cannot_bound(format!("its linear programme could not be solved: {cause}"))
        };
        let mut within = |reach: f64| {
            self.solve_afresh(weights, reach)
                .map_err(|error| failure(&error))?
                .ok_or_else(|| failure(&"it was interrupted"))
        };
        let (near, far) = (within(REACH)?, within(10.0 * REACH)?);
        Ok(if far.objective() - near.objective() > 1e-6 * REACH {
            Optimum::Unbounded
        } else {
            Optimum::At(self.corner(&far, weights))
        })
    }

    fn corner(&self, solution: &Solution, weights: &[f64]) -> Vec<f64> {
        (0..weights.len()).map(|i| solution.var_value(self.variables[i]) / self.programme.sizes[i]).collect()
    }
}
