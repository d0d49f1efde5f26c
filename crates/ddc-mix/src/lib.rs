//! Shocks that are a mixture of Gumbel distributions, after Norets and Shimizu (2023),
//! "Semiparametric Bayesian Estimation of Dynamic Discrete Choice Models".
//!
//! Choice 0 has no shock. With probability ω_k the shocks of choices 1 to J are independent Gumbel
//! variables with means μ_jk and one scale σ_k. Such mixtures come as close as one likes to any
//! smooth density, yet keep closed forms. With
//!
//! ```text
//! s_jk = (v_j − v_0 + μ_jk)/σ_k      z_k = ln Σ_j exp s_jk − γ      t_k = exp z_k
//!
//! Emax = v_0 + Σ_k ω_k σ_k Ein(t_k)
//! p_0  = Σ_k ω_k exp(−t_k)
//! p_j  = Σ_k ω_k (1 − exp(−t_k)) · exp s_jk / Σ_i exp s_ik
//! ```
//!
//! This is the paper's Lemma 1, written with Ein(t) = γ + ln t + E1(t) so that nothing cancels.
//! Where choice 0 is unavailable, each component is a plain logit.
//!
//! [`GumbelMixture`] is that distribution. [`SymmetricMixture`] is a wider family, which also holds the logit and treats all choices alike.

mod distribution;
mod kernel;
mod mixture;
mod normalisation;
mod symmetric;
mod tails;

pub use mixture::{Component, GumbelMixture};
#[doc(hidden)]
pub use normalisation::Normalisation;
pub use symmetric::SymmetricMixture;
