//! What a parameter does in a model.

/// Where a parameter enters a model. This is read from its formulas, so it is exact.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Role {
    pub(crate) linear: bool,
    pub(crate) nonlinear: bool,
    pub(crate) transitions: bool,
    pub(crate) discount: bool,
    pub(crate) present_bias: bool,
    pub(crate) persistence: bool,
    pub(crate) innovation: bool,
}

impl Role {
    pub(crate) const NONE: Self = Self {
        linear: false,
        nonlinear: false,
        transitions: false,
        discount: false,
        present_bias: false,
        persistence: false,
        innovation: false,
    };

    /// Whether some utility, the law of a persistent shock, or a [first weight](crate::Model::first_weight) depends on it.
    pub fn in_utility(self) -> bool {
        self.linear || self.nonlinear
    }

    /// Whether some transition probability depends on it.
    pub fn in_transitions(self) -> bool {
        self.transitions
    }

    /// Whether the discount depends on it.
    pub fn in_discount(self) -> bool {
        self.discount
    }

    /// Whether the factor of a [`PresentBias`](crate::PresentBias) depends on it.
    pub fn in_present_bias(self) -> bool {
        self.present_bias
    }

    /// Whether the persistence of a [`PersistentShock`](crate::PersistentShock) depends on it.
    pub fn in_persistence(self) -> bool {
        self.persistence
    }

    /// Whether the standard deviation of such a shock's innovation depends on it.
    pub fn in_innovation(self) -> bool {
        self.innovation
    }

    /// Whether it enters the utility linearly, and nowhere else.
    pub fn is_coefficient(self) -> bool {
        self.linear && !(self.nonlinear || self.transitions || self.discount || self.present_bias)
    }

    /// The role of a parameter that has this one in one model, and `other` in another.
    pub(crate) fn and(self, other: Self) -> Self {
        Self {
            linear: self.linear || other.linear,
            nonlinear: self.nonlinear || other.nonlinear,
            transitions: self.transitions || other.transitions,
            discount: self.discount || other.discount,
            present_bias: self.present_bias || other.present_bias,
            persistence: self.persistence || other.persistence,
            innovation: self.innovation || other.innovation,
        }
    }
}

/// A parameter that adds the same to one choice's utility in every state, and does nothing else.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Intercept {
    /// Its position in `theta`.
    pub parameter: usize,
    /// What a unit of it adds to the utility: −1 for a cost.
    pub weight: f64,
}
