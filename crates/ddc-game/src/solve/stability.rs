//! Whether best replies return to an equilibrium.

use ddc_math::sparse::{Eigenvalue, Reach, outer_eigenvalues};

use crate::Error;
use crate::operator::Jacobian;

/// The outer eigenvalues of the best replies' Jacobian at an equilibrium, to about six digits, or two where many crowd together. Only deviations in which a group's players act alike count.
/// [`GameSolver`](crate::GameSolver) has an example.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Stability {
    /// The largest modulus.
    pub spectral_radius: f64,
    /// The largest real part, or 0 if all are negative.
    pub largest_real_part: f64,
}

impl Stability {
    /// Whether best replies, made by all at once, return after a small deviation.
    pub fn is_stable(&self) -> bool {
        self.spectral_radius < 1.0
    }

    /// Whether they do so if each step goes only a small part of the way.
    pub fn is_stable_when_damped(&self) -> bool {
        self.largest_real_part < 1.0
    }

    pub(crate) fn of(jacobian: &Jacobian) -> Result<Self, Error> {
        let reach = Reach::of(&of_best_replies(jacobian, 1e-8, |_| 1e-6)?);
        Ok(Self { spectral_radius: reach.radius, largest_real_part: reach.rightmost })
    }
}

/// Each valuation is as `accurate` as that.
fn of_best_replies(
    jacobian: &Jacobian,
    accurate: f64,
    tolerance: impl Fn(Reach) -> f64,
) -> Result<Vec<Eigenvalue>, Error> {
    let reply =
        |changes: &[f64]| Ok(jacobian.response.of_probabilities(&jacobian.reply_values(changes, accurate)?));
    outer_eigenvalues(reply, jacobian.valuation.play.values.len(), tolerance)
}

/// Whether an eigenvalue is next to 1, as at a fold.
pub(super) fn is_singular(jacobian: &Jacobian) -> Result<bool, Error> {
    Ok(of_best_replies(jacobian, 1e-6, |_| 1e-4)?
        .iter()
        .any(|value| (value.real - 1.0).hypot(value.imaginary) < 0.05))
}

/// How many eigenvalues lie to the right of 1.
#[derive(Clone, Copy, Debug)]
pub(super) struct Census {
    real: usize,
    all: usize,
}

impl Census {
    pub(super) fn of(jacobian: &Jacobian) -> Result<Self, Error> {
        // Far to the left of 1, rough ones will do.
        let mut beyond = of_best_replies(jacobian, 1e-6, |reach| (0.05 * (1.0 - reach.rightmost)).max(1e-5))?;
        beyond.retain(|value| value.real > 1.0);
        // Rounding lets one that is repeated show again.
        beyond.sort_by(|a, b| a.real.total_cmp(&b.real));
        beyond.dedup_by(|a, b| (a.real - b.real).abs() + (a.imaginary - b.imaginary).abs() < 1e-6);
        Ok(Self {
            real: beyond.iter().filter(|value| value.imaginary.abs() < 1e-6).count(),
            all: beyond.len(),
        })
    }

    /// Whether a real one has crossed 1 since an earlier census. A complex pair that crosses, or two real ones that meet, change only one count.
    pub(super) fn has_crossed_since(self, earlier: Self) -> bool {
        self.real != earlier.real && self.all != earlier.all
    }
}
