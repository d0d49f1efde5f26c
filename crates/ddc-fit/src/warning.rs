//! Reasons not to take a fit at face value.

use std::fmt;

use crate::StandardErrors;

/// A reason not to take a [`Fit`](crate::Fit) at face value. A printed fit shows these first.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message shows what its fields are")]
pub enum Warning {
    /// The search stopped short of a maximum.
    NotConverged,
    /// The likelihood is flat along a combination of these parameters.
    NotIdentified { parameters: Vec<String> },
    /// The likelihood rises for ever as these parameters go to infinity.
    NoFiniteMaximum { parameters: Vec<String> },
    /// These parameters are at their bounds.
    AtBound { parameters: Vec<String> },
    /// The parameters are close to collinear: a variance is this many times what it would be if
    /// the other parameters were known.
    NearlyCollinear { inflation: f64 },
    /// The matrix behind the standard errors is not positive definite.
    NoCovariance { kind: StandardErrors },
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotConverged => f.write_str("The search did not converge, so these are not estimates."),
            Self::NotIdentified { parameters } => write!(
                f,
                "The data do not identify {}: other values fit as well. Fix or remove one of them.",
                parameters.join(", ")
            ),
            Self::NoFiniteMaximum { parameters } => write!(
                f,
                "The likelihood has no maximum in {}, and the value shown means nothing. Is some choice never, or always, made where it applies?",
                parameters.join(", ")
            ),
            Self::AtBound { parameters } => write!(
                f,
                "At a bound, and so without a standard error: {}. The other standard errors treat it as known.",
                parameters.join(", ")
            ),
            Self::NearlyCollinear { inflation } => write!(
                f,
                "The parameters are nearly collinear: one variance is {inflation:.0e} times what it would be if the others were known."
            ),
            Self::NoCovariance { kind } => write!(
                f,
                "There are no standard errors: the {kind} matrix is not positive definite. This may be no maximum; try other starting values."
            ),
        }
    }
}
