//! A point of the posterior.

use ddc_core::engine::Stored;

/// Stands before a stored point that has quiet choices, where any other has the number of its parameters.
const HAS_QUIET: u64 = u64::MAX;

#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Point {
    /// All parameters of the model, and then the coefficients of any type probabilities, or the spreads of
    /// parameters that differ between people.
    pub(crate) theta: Vec<f64>,
    pub(crate) log_common_scale: f64,
    /// In the coordinates of [`MixturePrior`](crate::prior::MixturePrior); empty if the shocks are known.
    pub(crate) components: Vec<f64>,
    /// Each component's quiet choice; empty unless the family is symmetric.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) quiet: Vec<Option<usize>>,
}

impl Point {
    pub(crate) fn copy_from(&mut self, other: &Self) {
        self.theta.clone_from(&other.theta);
        self.log_common_scale = other.log_common_scale;
        self.components.clone_from(&other.components);
        self.quiet.clone_from(&other.quiet);
    }

    /// The quiet choice of a component. In the paper's family it is always choice 0.
    pub(crate) fn quiet_of(&self, component: usize) -> Option<usize> {
        self.quiet.get(component).copied().unwrap_or(Some(0))
    }

    /// Takes out the quiet choice of a component, if the family lets it vary.
    pub(crate) fn remove_quiet(&mut self, component: usize) -> Option<usize> {
        if self.quiet.is_empty() { Some(0) } else { self.quiet.remove(component) }
    }

    /// Whether its shocks are the logit's.
    pub(crate) fn is_logit(&self) -> bool {
        self.quiet == [None]
    }
}

impl Stored for Point {
    fn write(&self, to: &mut Vec<u8>) {
        if !self.quiet.is_empty() {
            HAS_QUIET.write(to);
            self.quiet.write(to);
        }
        self.theta.write(to);
        self.log_common_scale.write(to);
        self.components.write(to);
    }

    fn read(from: &mut &[u8]) -> Option<Self> {
        let mut quiet = Vec::new();
        if u64::read(&mut &from[..])? == HAS_QUIET {
            u64::read(from)?;
            quiet = Vec::read(from)?;
        }
        Some(Self {
            theta: Vec::read(from)?,
            log_common_scale: f64::read(from)?,
            components: Vec::read(from)?,
            quiet,
        })
    }
}
