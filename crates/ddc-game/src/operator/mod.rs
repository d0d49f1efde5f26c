//! The equilibrium condition v = Φ(θ, v), and its derivatives.
//!
//! With D = ∂P/∂v, a change in v changes Φ by β·F·P·dv + R·D·dv. F is the distribution of the next view given a choice, P·dv the change in
//! the Emax, and R the effect of the rivals' probabilities. So v − Φ has the Jacobian J = A − R·D, where A = I − β·F·P is that of a
//! single agent. The map of Aguirregabiria and Mira (2007) values the present strategies, and is Ψ(θ, v) = v + A⁻¹·(Φ − v). At an
//! equilibrium D·A⁻¹·R is the Jacobian of the best replies in the probabilities.

/// Compiles a loop apart for two and for three choices, where the bounds of its inner loops would cost more than their work.
macro_rules! for_choices {
    ($count:expr, |$choices:ident| $body:block) => {
        match $count {
            2 => for_choices!(@with $choices = 2usize, $body),
            3 => for_choices!(@with $choices = 3usize, $body),
            other => for_choices!(@with $choices = other, $body),
        }
    };
    (@with $choices:ident = $value:expr, $body:block) => {{
        let $choices = $value;
        $body
    }};
}

mod jacobian;
mod motion;
mod play;
mod primitives;
mod valuation;

pub(crate) use jacobian::{Jacobian, Response};
pub(crate) use motion::Motion;
pub(crate) use play::{Play, choices_at};
pub(crate) use primitives::Primitives;
pub(crate) use valuation::Valuation;

/// The relative error that is allowed in a linear system whose solution is reported.
pub(crate) const EXACT: f64 = 1e-11;
/// The most steps of GMRES.
const MOST_STEPS: usize = 600;

/// x − y.
pub(crate) fn minus(x: &[f64], y: &[f64]) -> Vec<f64> {
    x.iter().zip(y).map(|(x, y)| x - y).collect()
}

/// x + factor·y.
pub(crate) fn moved(x: &[f64], factor: f64, y: &[f64]) -> Vec<f64> {
    x.iter().zip(y).map(|(x, y)| x + factor * y).collect()
}

/// The largest difference between two arrays.
pub(crate) fn gap(x: &[f64], y: &[f64]) -> f64 {
    ddc_math::slice::max_abs(&minus(x, y))
}
