//! How a model's formulas become arrays.
//!
//! The model runs once, on [`Real`]s that record what is done to them. Every result is a constant
//! plus a weighted sum of *atoms*. An atom is a parameter, or one non-linear operation on such
//! sums; equal atoms are stored once. All utilities are then one sparse matrix times the vector of
//! atoms, and so are all transition probabilities. In a linear model the atoms are the parameters.

mod atoms;
mod linear_map;
mod list;
mod real;
mod recorder;
mod table;

pub(crate) use atoms::{Atoms, Term};
pub(crate) use linear_map::LinearMap;
pub(crate) use list::FormulaList;
pub use real::Real;
pub(crate) use recorder::Recording;
pub use table::{FormulaRecorder, FormulaTable};
