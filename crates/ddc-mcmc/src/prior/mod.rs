//! The prior, as the user states it.

mod distribution;
mod mixture;
mod normal_mixture;
mod symmetric;

pub use distribution::Distribution;
pub(crate) use mixture::{MixturePrior, log_gamma_draw};
pub use normal_mixture::NormalMixture;

/// The prior of section 4.3 of Norets and Shimizu.
///
/// The number of components m has Π(m) ∝ exp(−A·m·(ln m)^τ), and their weights are
/// Dirichlet(a/m, …, a/m). Component k has the scale σ_k = σ·σ̃_k. All else is independent.
///
/// The sampler holds the intercepts and one coefficient at their logit estimates, so shocks near
/// location 0 and scale 1 fit as the logit does. The defaults are wide around that.
///
/// | Setting | Default | Range |
/// |---|---|---|
/// | [`locations`](Self::locations) μ_jk | N(0, 5²) | |
/// | [`spread`](Self::spread) τ₀, in the [symmetric](crate::Sampler::symmetric) family | 1 | 10⁻³ to 10³ |
/// | [`log_scales`](Self::log_scales) ln σ̃_k | N(0, 1) | almost all within ±50 |
/// | [`log_common_scale`](Self::log_common_scale) ln σ | N(0, 0.01²) | almost all within ±50 |
/// | [`concentration`](Self::concentration) a | 10 | 0.1 to 10⁶ |
/// | [`component_penalty`](Self::component_penalty) A, τ | 0.05, 5 | not negative |
/// | [`max_components`](Self::max_components), [`components`](Self::components) | 1 to 20 | 1 to 200 |
/// | [`parameter`](Self::parameter), [`uniform`](Self::uniform), [`distribution`](Self::distribution) | normal around the estimate θ̂ of the fit, with sd 2·\|θ̂\| + 10 standard errors | cut off at the parameter's bounds |
/// | [`dirichlet`](Self::dirichlet) | all 1 | positive |
///
/// ```
/// use ddc_mcmc::{NormalMixture, Prior};
/// let prior = Prior::new().locations(NormalMixture::normal(0.0, 2.0)).parameter("theta6", NormalMixture::normal(0.0, 4.0));
/// ```
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Prior {
    locations: NormalMixture,
    log_scales: NormalMixture,
    log_common_scale: NormalMixture,
    concentration: f64,
    penalty: (f64, f64),
    components: (usize, usize),
    spread: f64,
    /// The sampler sets it.
    pub(crate) symmetric: bool,
    pub(crate) parameters: Vec<(String, Option<NormalMixture>)>,
    pub(crate) distributions: Vec<(String, Distribution)>,
    pub(crate) dirichlets: Vec<(String, Vec<f64>)>,
}

impl Default for Prior {
    fn default() -> Self {
        Self {
            locations: NormalMixture::normal(0.0, 5.0),
            log_scales: NormalMixture::normal(0.0, 1.0),
            log_common_scale: NormalMixture::normal(0.0, 0.01),
            concentration: 10.0,
            penalty: (0.05, 5.0),
            components: (1, 20),
            spread: 1.0,
            symmetric: false,
            parameters: Vec::new(),
            distributions: Vec::new(),
            dirichlets: Vec::new(),
        }
    }
}

impl Prior {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The prior of each location. In the [symmetric](crate::Sampler::symmetric) family it must be one normal around zero, and is
    /// that of the difference between any two choices' mean locations.
    #[must_use]
    pub fn locations(mut self, prior: NormalMixture) -> Self {
        self.locations = prior;
        self
    }

    /// In the [symmetric](crate::Sampler::symmetric) family, the typical distance of a component's locations from their means over the
    /// components. The data then learn that distance, which the prior puts between 0.6 and 2.9 times this with probability 0.9.
    #[must_use]
    pub fn spread(mut self, typical: f64) -> Self {
        self.spread = typical;
        self
    }

    /// The prior of the logarithm of each component's own factor of its scale.
    #[must_use]
    pub fn log_scales(mut self, prior: NormalMixture) -> Self {
        self.log_scales = prior;
        self
    }

    /// The prior of the logarithm of the factor that all scales share.
    #[must_use]
    pub fn log_common_scale(mut self, prior: NormalMixture) -> Self {
        self.log_common_scale = prior;
        self
    }

    /// The a of the weights' Dirichlet prior. A larger one keeps the weights more alike.
    #[must_use]
    pub fn concentration(mut self, concentration: f64) -> Self {
        self.concentration = concentration;
        self
    }

    /// The A and τ of the prior of the number of components.
    #[must_use]
    pub fn component_penalty(mut self, strength: f64, power: f64) -> Self {
        self.penalty = (strength, power);
        self
    }

    /// Cuts the prior off above this number of components.
    #[must_use]
    pub fn max_components(mut self, most: usize) -> Self {
        self.components = (1, most);
        self
    }

    /// Fixes the number of components.
    #[must_use]
    pub fn components(mut self, exactly: usize) -> Self {
        self.components = (exactly, exactly);
        self
    }

    /// The prior of a parameter of the model, before any renormalisation.
    #[must_use]
    pub fn parameter(self, name: &str, prior: NormalMixture) -> Self {
        self.state(name, Some(prior))
    }

    /// Makes the prior of a parameter uniform between its bounds.
    #[must_use]
    pub fn uniform(self, name: &str) -> Self {
        self.state(name, None)
    }

    /// Gives a parameter a Student, log-normal, gamma or beta prior, or one of your own.
    #[must_use]
    pub fn distribution(mut self, name: &str, prior: Distribution) -> Self {
        self.forget(name);
        self.distributions.push((name.into(), prior));
        self
    }

    /// The parameters that have a stated prior.
    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.parameters.iter().map(|known| &*known.0).chain(self.distributions.iter().map(|known| &*known.0))
    }

    pub(crate) fn states(&self, name: &str) -> bool {
        self.names().any(|known| known == name)
    }

    fn forget(&mut self, name: &str) {
        self.parameters.retain(|known| known.0 != name);
        self.distributions.retain(|known| known.0 != name);
    }

    fn state(mut self, name: &str, prior: Option<NormalMixture>) -> Self {
        self.forget(name);
        self.parameters.push((name.into(), prior));
        self
    }

    /// The Dirichlet prior of a [simplex](ddc_core::Parameters::simplex) of the model.
    #[must_use]
    pub fn dirichlet(mut self, simplex: &str, concentrations: &[f64]) -> Self {
        self.dirichlets.retain(|known| known.0 != simplex);
        self.dirichlets.push((simplex.into(), concentrations.to_vec()));
        self
    }
}
