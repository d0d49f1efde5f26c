//! The estimators of a game.

use std::fmt;

/// How a [`GameEstimator`](crate::GameEstimator) estimates. None needs the equilibrium to be unique, but all take the markets to play one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum GameMethod {
    /// The efficient pseudo-likelihood of Dearing and Blevins (2024), to convergence, where it is the maximum likelihood estimate. Each step
    /// linearises the equilibrium conditions. Steps that cycle are shortened, and if they fail a search along the branch finishes for them.
    Epl,
    /// The nested pseudo-likelihood of Aguirregabiria and Mira (2007), with Anderson's acceleration. It can converge to a wrong value. The fit
    /// warns if its steps are unstable at the estimates, or if [`Epl`](Self::Epl) finds a far likelier equilibrium.
    Npl,
    /// The same without acceleration, as published.
    PlainNpl,
    /// The pseudo-likelihood of the best replies to the first stage.
    TwoStep,
    /// The least squares of Pesendorfer and Schmidt-Dengler (2008) between those replies and the frequencies. Each view that has data counts alike.
    LeastSquares,
    /// The same with their efficient weights, found at the two-step estimates. In large samples it is as exact as maximum likelihood.
    EfficientLeastSquares,
    /// Maximum likelihood, in which each trial value's equilibrium is followed continuously from the last. The branch is the one that a few
    /// steps of [`Epl`](Self::Epl) reach, unless one is [given](crate::GameEstimator::along).
    MaximumLikelihood,
}

impl GameMethod {
    /// Whether its estimates rest on the first stage. For the others that is only a start.
    pub(super) fn holds_first_stage(self) -> bool {
        matches!(self, Self::TwoStep | Self::LeastSquares | Self::EfficientLeastSquares)
    }
}

impl fmt::Display for GameMethod {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Epl => "Efficient pseudo-likelihood",
            Self::Npl => "Nested pseudo-likelihood",
            Self::PlainNpl => "Nested pseudo-likelihood without acceleration",
            Self::TwoStep => "Two-step pseudo-likelihood",
            Self::LeastSquares => "Least squares",
            Self::EfficientLeastSquares => "Efficient least squares",
            Self::MaximumLikelihood => "Maximum likelihood along a branch",
        })
    }
}
