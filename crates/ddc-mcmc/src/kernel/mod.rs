//! The steps that leave a density as it is, whatever it is the density of. The samplers of mixtures and of
//! persistent shocks are built from them.

mod hamiltonian;
mod hmc;
mod metric;
mod metropolis;

pub(crate) use hamiltonian::{Landscape, Path};
pub use hmc::{Hmc, HmcDraws};
pub(crate) use metric::{Metric, StepLength};
pub(crate) use metropolis::{Metropolis, Verdict, accepts};
