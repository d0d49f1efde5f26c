//! The simulated method of moments.
//!
//! The estimates minimise r′·W·r, where r is the gap between the moments of simulated people and those of the
//! data. Each real person has several simulated copies, with fixed draws. A bootstrap that resamples people
//! together with their copies gives the covariance Ω of r, which then allows both for the simulation and for
//! what the copies share with the data. With G = ∂r/∂θ, the estimates have the covariance
//! (G′WG)⁻¹·G′WΩWG·(G′WG)⁻¹.

mod gaps;
mod matcher;
mod matching;
mod moment;
mod panels;
mod records;
mod smm;

pub use matching::{Matching, MomentWeights, Simulator};
pub use moment::Moment;
pub use records::{RecordBlock, RecordTable, Records, Variable};
pub use smm::Smm;
