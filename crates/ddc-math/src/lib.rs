//! The numerical ground of the ddc library. There is no economics in it.
//!
//! - [`simd`]: a vector of `f64` whose width is chosen at run time, with exp, log, Ein and Φ.
//! - [`slice`](mod@slice): the same functions, and sums, over whole slices.
//! - [`special`]: scalar special functions.
//! - [`quadrature`]: Gaussian rules.
//! - [`sobol`]: scrambled Sobol points.
//! - [`orthant`]: the multivariate normal distribution function.
//! - [`linalg`]: dense factorisations.
//! - [`banded`]: products with small matrices.
//! - [`sparse`]: sparse LU and a Krylov method, for diagonally dominant matrices.
//! - [`graph`]: strongly connected components.
//!
//! All the library's `unsafe` code is in this crate.

mod aligned;
pub mod banded;
mod error;
pub mod graph;
pub mod linalg;
pub mod orthant;
pub mod quadrature;
pub mod simd;
pub mod slice;
pub mod sobol;
pub mod sparse;
pub mod special;

pub use aligned::AlignedVec;
pub use error::Error;
