//! The outer eigenvalues of any linear map, by Arnoldi's (1951) method.
//!
//! The map is projected on the span of b, A·b, …, Aᵏ⁻¹·b. The eigenvalues of that small matrix approach the outer ones of A first.

use faer::Mat;

use crate::Error;
use crate::slice::{add_scaled, dot};

/// An eigenvalue of a real matrix.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Eigenvalue {
    /// Its real part.
    pub real: f64,
    /// Its imaginary part.
    pub imaginary: f64,
}

impl Eigenvalue {
    /// Its absolute value.
    pub fn modulus(self) -> f64 {
        self.real.hypot(self.imaginary)
    }
}

/// Takes from a vector its parts along an orthonormal basis. It returns them, and then the length of what is left.
pub(super) fn orthogonalise(vector: &mut [f64], basis: &[Vec<f64>]) -> Vec<f64> {
    let mut parts = vec![0.0; basis.len() + 1];
    // The second pass restores the right angles that cancellation has spoilt.
    for _ in 0..2 {
        for (entry, axis) in parts.iter_mut().zip(basis) {
            let part = dot(vector, axis);
            add_scaled(vector, -part, axis);
            *entry += part;
        }
    }
    parts[basis.len()] = dot(vector, vector).sqrt();
    parts
}

fn eigenvalues(columns: &[Vec<f64>]) -> Result<Vec<Eigenvalue>, Error> {
    let order = columns.len();
    let matrix = Mat::from_fn(order, order, |row, column| columns[column].get(row).copied().unwrap_or(0.0));
    let is_finite = columns.iter().flatten().all(|entry| entry.is_finite());
    let found = is_finite.then(|| matrix.eigenvalues().ok()).flatten().ok_or(Error::Eigenvalues { order })?;
    Ok(found.iter().map(|value| Eigenvalue { real: value.re, imaginary: value.im }).collect())
}

/// Where the eigenvalues reach.
#[derive(Clone, Copy, Debug)]
pub struct Reach {
    /// The largest modulus.
    pub radius: f64,
    /// The largest real part, or 0.
    pub rightmost: f64,
}

impl Reach {
    /// That of these.
    pub fn of(eigenvalues: &[Eigenvalue]) -> Self {
        let radius = eigenvalues.iter().map(|value| value.modulus()).fold(0.0, f64::max);
        Self { radius, rightmost: eigenvalues.iter().map(|value| value.real).fold(0.0, f64::max) }
    }
}

/// Approximate eigenvalues of `apply`. The steps grow by half until their [`Reach`] changes by less than its `tolerance`. After 60 steps, as in a
/// dense ring of eigenvalues, a change of 1% is enough. One that is repeated shows once.
///
/// ```
/// let turn = |x: &[f64]| Ok::<_, ddc_math::Error>(vec![-2.0 * x[1], 2.0 * x[0]]);
/// let found = ddc_math::sparse::outer_eigenvalues(turn, 2, |_| 1e-9)?;
/// assert!(found.iter().all(|value| value.real.abs() < 1e-12 && (value.modulus() - 2.0).abs() < 1e-12));
/// # Ok::<(), ddc_math::Error>(())
/// ```
///
/// # Errors
/// That of `apply`, or [`Error::Eigenvalues`] if they have not settled after 300 steps.
pub fn outer_eigenvalues<E: From<Error>>(
    mut apply: impl FnMut(&[f64]) -> Result<Vec<f64>, E>,
    order: usize,
    tolerance: impl Fn(Reach) -> f64,
) -> Result<Vec<Eigenvalue>, E> {
    // A start without a pattern, so that no symmetry of the map hides an eigenvalue.
    let mut next: Vec<f64> = (1..=order).map(|i| ((i as f64).sqrt() * 12_345.678_9).fract() - 0.5).collect();
    let mut length = dot(&next, &next).sqrt();
    let (mut basis, mut columns) = (Vec::<Vec<f64>>::new(), Vec::new());
    let (mut look, mut size, mut last) =
        (8, 0.0f64, Reach { radius: f64::INFINITY, rightmost: f64::INFINITY });
    for step in 0..300 {
        basis.push(next.iter().map(|entry| entry / length).collect());
        next = apply(&basis[step])?;
        size = size.max(dot(&next, &next).sqrt());
        let column = orthogonalise(&mut next, &basis);
        length = column[step + 1];
        columns.push(column);
        if step + 1 >= order || length <= 1e-11 * size {
            return Ok(eigenvalues(&columns)?);
        }
        if step + 1 == look {
            let found = eigenvalues(&columns)?;
            let reach = Reach::of(&found);
            let change = (reach.radius - last.radius).abs().max((reach.rightmost - last.rightmost).abs());
            if change <= tolerance(reach) || step >= 60 && change <= 0.01 * reach.radius {
                return Ok(found);
            }
            (look, last) = (look + look / 2, reach);
        }
    }
    Err(Error::Eigenvalues { order }.into())
}
