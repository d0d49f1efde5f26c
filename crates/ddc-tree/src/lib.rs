//! Decision trees with latent factors, after Eisenhauer, Heckman and Mosso (2015), "Estimation of Dynamic
//! Discrete Choice Models by Maximum Likelihood and the Simulated Method of Moments".
//!
//! A person starts at the root, and leaves each state by its free exit or by a costly one. Earnings Y, costs C
//! and measurements are linear in covariates and in independent standard normal factors, plus independent normal
//! errors. The person knows the covariates, the factors and the present state's errors, but no later ones:
//!
//! ```text
//! W(s) = E Y(s) + E maxⱼ bⱼ·(W(j) − C(j))
//! ```
//!
//! Ways may meet again, and with a [horizon](TreeBuilder::horizon) states last and recur. A [`Tree`] describes that, and [`People`] are its data. [`TreeMl`] and [`TreeSmm`] estimate it. A [`Cohort`]
//! simulates it, and gives returns, option values and the effects of a [`Reform`].
//!
//! ```
//! use ddc_tree::{Cohort, Tree, TreeMl};
//!
//! let tree = Tree::builder("school")
//!     .factors(&["ability"])
//!     .measurement("test", &["ability"])
//!     .measurement("grades", &["ability"])
//!     .free_exit("school", "work", 0.95)
//!     .costly_exit("school", "college", 0.95, &["tuition"])
//!     .earnings("work", &["ability"])
//!     .earnings("college", &["demand", "ability"])
//!     .build()?;
//! let mut truth = tree.parameters().clone();
//! for name in ["test.ability", "grades.ability", "earnings_college.demand", "earnings_work.constant", "cost_college.tuition"] {
//!     truth.set(name, 1.0)?;
//! }
//! let people = Cohort::new(&tree, 2000).simulate(&truth.values())?;
//! let fit = TreeMl::new(&people).run()?;
//! assert!((fit.estimate("cost_college.tuition")?.value - 1.0).abs() < 0.3);
//! println!("{fit}\n{}", Cohort::like(&people, 10).returns(&fit.theta())?);
//! # Ok::<(), ddc_tree::Error>(())
//! ```

mod check;
mod cohort;
mod likelihood;
mod ml;
mod people;
mod rates;
mod smm;
mod start;
mod tree;
mod values;
mod yearly;

pub use check::Finding;
pub use cohort::{
    ByTreatment, Cohort, Effects, ExitReturns, Measures, Reform, Returns, StateEffect, Statistic,
};
pub use ddc_fit::Error;
pub use likelihood::{Integrated, Quadrature, TreeLikelihood};
pub use ml::TreeMl;
pub use people::{People, PeopleBuilder};
pub use rates::{InternalRate, MincerReturn};
pub use smm::TreeSmm;
pub use tree::{Column, Tree, TreeBuilder};
pub use yearly::YearlyEarnings;
