//! Unobserved states that last from one period to the next.

mod law;
mod table;

pub use law::Law;
pub use table::Persistent;
pub(crate) use table::{PersistentTable, PersistentWriter};

use crate::Real;

/// An unobserved state that follows ε′ = ρ·ε + e, with e normal and independent of all else
/// (Norets, 2009). The agent sees it before choosing. Before a person's first row it is 0.
///
/// A machine has good and bad spells, and a new one starts afresh:
///
/// ```
/// use ddc_core::{Exposure, Model, Next, Parameters, PersistentShock, Real};
///
/// struct Machine;
///
/// impl Model for Machine {
///     type State = ();
///     type Choice = bool; // whether to replace
///
///     fn choices(&self) -> Vec<bool> { vec![false, true] }
///     fn initial_states(&self) -> Vec<()> { vec![()] }
///     fn parameters(&self) -> Parameters { Parameters::new().free("price", 2.0).bounded("rho", 0.5, -0.95, 0.95) }
///     fn discount(&self, _: &[Real]) -> Real { 0.95.into() }
///     fn utility(&self, _: &(), replace: bool, theta: &[Real]) -> Real { -theta[0] * f64::from(replace) }
///     fn transition(&self, _: &(), _: bool, _: &[Real], next: &mut Next<()>) { next.push((), 1.0) }
///
///     fn persistent_shocks(&self, theta: &[Real]) -> Vec<PersistentShock> {
///         vec![PersistentShock::new("condition", theta[1], 1.0)]
///     }
///
///     fn exposure(&self, _: &(), replace: bool, _: usize, _: &[Real]) -> Exposure {
///         if replace { Exposure::NONE.resets() } else { Exposure::loading(1.0) }
///     }
/// }
///
/// assert_eq!(Machine.compile()?.persistent_shock_names(), ["condition"]);
/// # Ok::<(), ddc_core::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct PersistentShock {
    name: String,
    persistence: Real,
    sd: Real,
    form: Form,
}

/// What no parameter changes.
#[derive(Clone, Copy, Debug)]
struct Form {
    bound: f64,
    starts_stationary: bool,
    effect: Option<fn(f64) -> f64>,
}

impl PersistentShock {
    /// A shock with a persistence ρ strictly between −1 and 1, whose innovation e has a positive
    /// standard deviation. For a precision h, write `h.powf(-0.5)`.
    pub fn new(name: impl Into<String>, persistence: impl Into<Real>, sd: impl Into<Real>) -> Self {
        let form = Form { bound: f64::INFINITY, starts_stationary: false, effect: None };
        Self { name: name.into(), persistence: persistence.into(), sd: sd.into(), form }
    }

    /// Draws it only between −`bound` and `bound`.
    #[must_use]
    pub fn truncated(mut self, bound: f64) -> Self {
        self.form.bound = bound;
        self
    }

    /// Gives it the variance sd²/(1 − ρ²) in a person's first row, as if it had run for long.
    #[must_use]
    pub fn starts_stationary(mut self) -> Self {
        self.form.starts_stationary = true;
        self
    }

    /// Lets it enter the utility through a smooth function, such as `f64::exp` for a wage.
    #[must_use]
    pub fn through(mut self, effect: fn(f64) -> f64) -> Self {
        self.form.effect = Some(effect);
        self
    }
}

/// How one choice in one state meets a [`PersistentShock`], which has an example.
#[derive(Clone, Copy, Debug)]
pub struct Exposure {
    loading: Real,
    resets: bool,
}

impl Exposure {
    /// The shock adds nothing to the utility, and goes on.
    pub const NONE: Self = Self { loading: Real::ZERO, resets: false };

    /// The utility gains this times the shock.
    pub fn loading(loading: impl Into<Real>) -> Self {
        Self { loading: loading.into(), resets: false }
    }

    /// After the choice, the shock goes on as if it had been 0.
    #[must_use]
    pub fn resets(self) -> Self {
        Self { resets: true, ..self }
    }
}
