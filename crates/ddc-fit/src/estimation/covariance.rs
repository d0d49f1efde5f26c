//! Standard errors from derivatives.
//!
//! The estimates solve equations g = 0: the gradient, or the two stages' gradients one above the
//! other. With A = −∂g/∂θ and B the variance of g, their covariance is A⁻¹·B·A⁻ᵀ. Both matrices are
//! taken in a basis of the identified directions, in which they are close to the identity.

use std::fmt;

use ddc_math::linalg::{Cholesky, symmetric_eigen};
use ndarray::{Array2, ArrayView1, Axis, concatenate, s};

use super::Inference;
use super::search::{Found, Stage};
use crate::Error;
use crate::criterion::{Criterion, Products, Terms};
use crate::identification::{Identification, step_within, times_inverse_factor};
use crate::optimiser::Objective;

/// The step of the Hessian's differences, in standard errors.
const HESSIAN_STEP: f64 = 3e-4;

/// How the covariance of the estimates is computed. Each kind allows for a first stage.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StandardErrors {
    /// The inverse of minus the Hessian, which is found by central differences of the exact gradient.
    Hessian,
    /// The inverse of the sum of the scores' outer products (Berndt, Hall, Hall and Hausman, 1974).
    /// With latent types, a score is that of an observation given the person's earlier ones.
    Bhhh,
    /// The outer products between two inverse Hessians (White, 1982). It holds if the model is
    /// wrong but a person's scores are uncorrelated.
    Sandwich,
    /// The sandwich with each person's scores added up first, and no correction for degrees of freedom.
    Clustered,
    /// The spread of the estimates over this many samples of people, drawn with replacement.
    Bootstrap(usize),
    /// None are computed. That saves time in a Monte Carlo study.
    Omitted,
}

impl fmt::Display for StandardErrors {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Hessian => "Hessian",
            Self::Bhhh => "BHHH",
            Self::Sandwich => "sandwich",
            Self::Clustered => "clustered",
            Self::Bootstrap(_) => "bootstrap",
            Self::Omitted => "no",
        })
    }
}

/// The rows of `rows` times minus the Hessian of some terms times the rows of `steps`, each of which
/// is about one standard error long. It leaves the criterion elsewhere.
pub(crate) fn curvature(
    criterion: &mut Criterion<'_>,
    terms: Terms,
    at: &[f64],
    rows: &Array2<f64>,
    steps: &Array2<f64>,
) -> Result<Array2<f64>, Error> {
    let bounds = criterion.setup.bounds();
    differences(
        |all| criterion.value(all, terms).and_then(|_| criterion.gradient(terms)),
        &bounds,
        at,
        rows,
        steps,
    )
}

/// The same for an objective, with `steps` in its coordinates on both sides. It leaves the objective elsewhere.
pub(crate) fn curvature_along(
    objective: &mut dyn Objective,
    bounds: &[(f64, f64)],
    at: &[f64],
    steps: &Array2<f64>,
) -> Result<Array2<f64>, Error> {
    let gradient = |x: &[f64]| {
        let mut gradient = vec![0.0; x.len()];
        objective.value(x).and_then(|_| objective.gradient(&mut gradient)).map(|()| gradient)
    };
    Ok(symmetric(differences(gradient, bounds, at, steps, steps)?.view()))
}

fn differences(
    mut gradient_at: impl FnMut(&[f64]) -> Result<Vec<f64>, Error>,
    bounds: &[(f64, f64)],
    at: &[f64],
    rows: &Array2<f64>,
    steps: &Array2<f64>,
) -> Result<Array2<f64>, Error> {
    let mut curvature = Array2::zeros((rows.nrows(), steps.nrows()));
    for (direction, mut column) in steps.outer_iter().zip(curvature.columns_mut()) {
        let step = step_within(at, direction.iter().copied(), bounds, HESSIAN_STEP);
        for signed in [step, -step] {
            let gradient =
                gradient_at(&at.iter().zip(direction).map(|(x, d)| x + signed * d).collect::<Vec<_>>())?;
            // A fixed parameter's derivative may be infinite.
            let along = |row: ArrayView1<'_, f64>| {
                row.iter().zip(&gradient).filter(|pair| *pair.0 != 0.0).map(|(d, g)| d * g).sum::<f64>()
            };
            column
                .iter_mut()
                .zip(rows.outer_iter())
                .for_each(|(entry, row)| *entry -= along(row) / (2.0 * signed));
        }
    }
    Ok(curvature)
}

pub(crate) fn symmetric(matrix: ndarray::ArrayView2<'_, f64>) -> Array2<f64> {
    (&matrix + &matrix.t()) * 0.5
}

/// Blocks of equal width, one above the other.
pub(super) fn stack(blocks: &[Array2<f64>]) -> Array2<f64> {
    concatenate(Axis(0), &blocks.iter().map(|block| block.view()).collect::<Vec<_>>()).unwrap_or_default()
}

/// Columns, with a row for every parameter, whose outer products sum to the covariance; `None` if a
/// matrix is not positive definite. It takes the criterion at the estimates, and leaves it elsewhere.
pub(super) fn spread(
    criterion: &mut Criterion<'_>,
    found: &Found,
    identified: &[Identification],
    kind: StandardErrors,
    has_kinks: bool,
) -> Result<Option<Array2<f64>>, Error> {
    let (at, stages): (_, Vec<&Stage>) = (found.values(), found.stages().collect());
    let directions: Vec<Array2<f64>> = stages.iter().map(|stage| stage.coordinates.directions()).collect();
    let own_bases: Vec<Array2<f64>> =
        identified.iter().zip(&directions).map(|(own, directions)| own.basis.t().dot(directions)).collect();
    let (basis, first) = (stack(&own_bases), if stages.len() > 1 { own_bases[0].nrows() } else { 0 });

    let corrected = criterion.setup.method.inference() == Inference::CorrectedScores;
    let which = match kind {
        StandardErrors::Hessian => corrected.then_some(Products::Information),
        StandardErrors::Bhhh => Some(Products::Information),
        StandardErrors::Sandwich => Some(Products::Observations),
        _ => Some(Products::People),
    };
    let mut products = None;
    if let Some(which) = which {
        let equations = Equations::new(identified, first, criterion.has_common_transitions());
        let [mut slopes, mut filling] = equations.project(&criterion.products(&stack(&directions), which)?);
        if has_kinks && which != Products::Information {
            [slopes, _] = equations.project(&criterion.products(&stack(&directions), Products::Information)?);
        }
        if corrected {
            criterion.correct_scores()?;
            [_, filling] = equations.project(&criterion.products(&stack(&directions), which)?);
        }
        products = Some([slopes, filling]);
    }
    let (slopes, filling) = match products {
        Some([slopes, filling]) if kind == StandardErrors::Bhhh => (slopes, corrected.then_some(filling)),
        // Differences of a gradient with steps mean nothing, so the information stands for the Hessian.
        Some([slopes, filling]) if has_kinks => (slopes, Some(filling)),
        products => {
            let mut slopes = Array2::zeros((basis.nrows(), basis.nrows()));
            slopes.slice_mut(s![first.., ..]).assign(&curvature(
                criterion,
                found.last.terms,
                &at,
                &own_bases[stages.len() - 1],
                &basis,
            )?);
            if first > 0 {
                slopes.slice_mut(s![..first, ..first]).assign(&curvature(
                    criterion,
                    Terms::Transitions,
                    &at,
                    &own_bases[0],
                    &own_bases[0],
                )?);
            }
            (slopes, products.map(|[_, filling]| filling))
        }
    };

    let blocks = [s![..first, ..first], s![first.., first..]]
        .map(|block| Cholesky::new(symmetric(slopes.slice(block)).view()));
    let [Ok(of_first), Ok(of_last)] = blocks else { return Ok(None) };
    let columns = basis.t().as_standard_layout().into_owned();
    if first == 0 && filling.is_none() {
        return Ok(times_inverse_factor(columns, &of_last));
    }
    let mut inverse = Array2::zeros(slopes.dim());
    inverse.slice_mut(s![..first, ..first]).assign(&of_first.inverse());
    inverse.slice_mut(s![first.., first..]).assign(&of_last.inverse());
    inverse
        .slice_mut(s![first.., ..first])
        .assign(&-of_last.inverse().dot(&slopes.slice(s![first.., ..first])).dot(&of_first.inverse()));
    let mut root = Array2::zeros(slopes.dim());
    match filling.filter(|filling| !filling.is_empty()) {
        Some(filling) => {
            let (values, vectors) = symmetric_eigen(filling.view())?;
            root = vectors * values.mapv(|value| value.max(0.0).sqrt());
        }
        // If the model is true, each stage's equations have their slope as their variance, and the two are uncorrelated.
        None => {
            root.slice_mut(s![..first, ..first]).assign(&of_first.lower());
            root.slice_mut(s![first.., first..]).assign(&of_last.lower());
        }
    }
    Ok(Some(columns.dot(&inverse).dot(&root)))
}

/// How the equations, in the basis, are made of the scores of choices and of transitions.
struct Equations {
    first: usize,
    /// For each direction of the basis, the choices' score along it, and the transitions'.
    along: [Array2<f64>; 2],
}

impl Equations {
    fn new(identified: &[Identification], first: usize, has_transitions: bool) -> Self {
        let (coordinates, rank) = identified
            .iter()
            .fold((0, 0), |sums, own| (sums.0 + own.basis.nrows(), sums.1 + own.basis.ncols()));
        let mut along =
            [(); 2].map(|()| Array2::zeros((rank, coordinates * (1 + usize::from(has_transitions)))));
        for (term, along) in along.iter_mut().enumerate().take(1 + usize::from(has_transitions)) {
            let (mut row, mut column) = (0, term * coordinates);
            for (stage, own) in identified.iter().map(|own| own.basis.t()).enumerate() {
                // The transitions do not depend on a second stage's parameters.
                if term == 0 || stage == 0 {
                    along.slice_mut(s![row..row + own.nrows(), column..column + own.ncols()]).assign(&own);
                }
                (row, column) = (row + own.nrows(), column + own.ncols());
            }
        }
        Self { first, along }
    }

    /// BHHH's estimate of A, and the estimate of B.
    fn project(&self, products: &Array2<f64>) -> [Array2<f64>; 2] {
        let [of_choices, of_transitions] = &self.along;
        let mut equations = of_choices + of_transitions;
        equations.slice_mut(s![..self.first, ..]).assign(&of_transitions.slice(s![..self.first, ..]));
        let weighted = equations.dot(products);
        let filling = weighted.dot(&equations.t());
        let mut slopes = filling.clone();
        let across = weighted.slice(s![self.first.., ..]).dot(&of_choices.slice(s![..self.first, ..]).t());
        slopes.slice_mut(s![self.first.., ..self.first]).assign(&across);
        [slopes, filling]
    }
}
