//! Dynamic discrete choice models: write one once, by implementing [`Model`](core::Model), then solve it, estimate it and
//! run counterfactuals.
//!
//! This crate is all the others, each as a module. Its [`prelude`] has what most programs need, and `?` turns any
//! of their errors into its [`Error`].
//!
//! ```
//! use ddc::prelude::*;
//!
//! # #[cfg(all(feature = "fit", feature = "models"))]
//! fn main() -> ddc::Result {
//!     let bus = ddc::models::Bus::group4().compile()?;
//!     let panel = Simulation::new(100, 120).run(&solve(&bus, &[10.0, 2.3], &Logit)?)?;
//!     println!("{}", Nfxp::new(&bus, &panel).run()?);
//!     Ok(())
//! }
//! # #[cfg(not(all(feature = "fit", feature = "models")))]
//! # fn main() {}
//! ```
//!
//! Models, shocks, solvers and optimisers are always there. All features but `excel`, `parquet` and `lapack` are on by default.
//!
//! | Feature | Adds |
//! |---|---|
//! | `fit` | Maximum likelihood, simulated moments, and your own estimators |
//! | `ccp`, `mcmc`, `tree` | The CCP estimators; the Bayesian ones; decision trees. Each needs `fit` |
//! | `game` | Dynamic games, which need `ccp` |
//! | `models` | The models of the literature |
//! | `data` | Reading data files. It builds no estimator |
//! | `gzip`, `excel`, `parquet` | Reading those formats too |
//! | `io`, `progress` | Tables, reports and saved results, which need `data` and `mcmc`; a progress bar |
//! | `lapack` | Dense factorisations by the system's OpenBLAS |

mod error;
pub mod prelude;

#[cfg(feature = "ccp")]
pub use ddc_ccp as ccp;
pub use ddc_core as core;
#[cfg(feature = "data")]
pub use ddc_data as data;
#[cfg(feature = "fit")]
pub use ddc_fit as fit;
#[cfg(feature = "game")]
pub use ddc_game as game;
#[cfg(feature = "io")]
pub use ddc_io as io;
#[cfg(feature = "mcmc")]
pub use ddc_mcmc as mcmc;
pub use ddc_mix as mix;
#[cfg(feature = "models")]
pub use ddc_models as models;
pub use ddc_optim as optim;
pub use ddc_solve as solve;
#[cfg(feature = "tree")]
pub use ddc_tree as tree;
pub use error::{Error, Result};
