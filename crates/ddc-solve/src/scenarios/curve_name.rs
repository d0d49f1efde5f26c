//! The names by which quantities form a curve.

use std::fmt;

/// The name of one point of a curve: `curve[axis=at]`, as in `demand[price=1.5]`. A report plots the quantities whose names have this form.
///
/// ```
/// let name = ddc_solve::CurveName::parse("demand[price=1.5]").unwrap();
/// assert_eq!((name.curve, name.axis, name.at), ("demand", "price", 1.5));
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct CurveName<'a> {
    /// That of the whole curve.
    pub curve: &'a str,
    /// What varies along it.
    pub axis: &'a str,
    /// Its value at this point.
    pub at: f64,
}

impl<'a> CurveName<'a> {
    /// The parts of a name, if it has the form.
    pub fn parse(name: &'a str) -> Option<Self> {
        let (rest, at) = name.strip_suffix(']')?.rsplit_once('=')?;
        let (curve, axis) = rest.rsplit_once('[')?;
        Some(Self { curve, axis, at: at.parse().ok().filter(|at: &f64| at.is_finite())? })
    }
}

impl fmt::Display for CurveName<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Twelve digits hide the rounding in a grid such as 0.1·k.
        let rounded: f64 = format!("{:.11e}", self.at).parse().unwrap_or(self.at);
        write!(f, "{}[{}={rounded}]", self.curve, self.axis)
    }
}
