//! The settings that are a choice among a few kinds.

use std::fmt;

/// How the covariance of the estimates is computed. Each kind allows for a first stage.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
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
    /// The sandwich with each person's scores added up first. With G [clusters](ddc_core::Panel::with_clusters) those of each cluster are, and the
    /// covariance is multiplied by G/(G − 1).
    Clustered,
    /// The spread of the estimates over this many samples of people, or of clusters, drawn with replacement.
    Bootstrap(usize),
    /// None are computed. That saves time in a Monte Carlo study.
    Omitted,
}

impl StandardErrors {
    /// Whether they allow a person's observations to be correlated.
    pub(crate) fn is_by_person(self) -> bool {
        matches!(self, Self::Clustered | Self::Bootstrap(_))
    }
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

/// How the likelihood of latent types is maximised.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Maximiser {
    /// Quasi-Newton steps on the likelihood itself. This is usually much the faster.
    Direct,
    /// The EM algorithm, in which every step raises the likelihood. It stops by the same test.
    Em,
}

/// How the parameters of the transitions are estimated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Transitions {
    /// First from the observed transitions alone, as Rust (1987) does. The standard errors of the
    /// other parameters allow for that (Murphy and Topel, 1985).
    ///
    /// If the transitions differ between latent types, the two stages are those of each M step of EM (Arcidiacono and Jones, 2003; Arcidiacono and
    /// Ellickson, equation 38). No derivative of a solution in the transitions is then needed. The errors are a sandwich of the two stages' equations.
    TwoStage,
    /// Together with the others, from the likelihood of choices and transitions.
    Joint,
    /// From the choices alone, as beliefs that need not be true. No observed transition is used.
    FromChoices,
}
