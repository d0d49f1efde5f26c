//! Sparse linear systems whose matrix is diagonally dominant by rows, so that nothing needs pivoting.
//!
//! A matrix is its diagonal, a [`Graph`] with an edge from row to column for each other entry, and
//! those entries in the order of the edges. A place may have several edges, which add up. Both
//! methods use all threads, and give the same bits on any number of them.
//!
//! ```
//! use std::sync::Arc;
//! use ddc_math::graph::Graph;
//! use ddc_math::sparse::{Dissection, SparseLu};
//!
//! let pattern = Graph::from_successors([[1], [0]]);
//! let mut lu = SparseLu::new(Arc::new(Dissection::new(&pattern, |_| 1e9).expect("it is small")));
//! lu.factor(&[2.0, 2.0], &[-1.0, -1.0])?;
//! let mut x = [1.0, 1.0];
//! lu.solve(&mut x);
//! assert_eq!(x, [1.0, 1.0]);
//! # Ok::<(), ddc_math::Error>(())
//! ```
//!
//! [`Graph`]: crate::graph::Graph

mod arnoldi;
mod bicgstab;
mod dissection;
mod extended;
mod front;
mod gmres;
mod krylov;
mod lu;
mod reduction;
mod separators;
mod splitting;

pub use arnoldi::{Eigenvalue, Reach, outer_eigenvalues};
pub use bicgstab::Bicgstab;
pub use dissection::Dissection;
pub use gmres::gmres;
pub use krylov::Krylov;
pub use lu::SparseLu;
pub use reduction::{Chain, MOST_OPERATIONS};
pub use splitting::Splitting;
