//! The flat arrays of a compiled model, for the library's own crates. It is no part of the public interface.
//!
//! For speed, its functions take slices in the [`Layout`] of the problem, and panic on other lengths.

mod cells;
mod layout;
mod models;
mod primitives;
mod random;
mod tile;
mod transitions;

pub use cells::{Cells, Choices};
pub use layout::Layout;
pub use models::Models;
pub use primitives::{Primitives, Sensitivities};
pub use random::{Purpose, Random, categorical, pick, stream, truncated_normal};
pub use tile::{Derivatives, Evaluated, Evaluation, TINY, Tile};
pub(crate) use transitions::TransitionsBuilder;
pub use transitions::{Stretch, Transitions};

pub use crate::data::{Moves, by_event};
pub use crate::job::{Digest, Fingerprint, Identity, Ledger, Stored};
pub use crate::non_separable::{Contribution, RandomPayoff, StatePayoffs};
pub use crate::persistent::{Law, Persistent};
pub use crate::policy::{policy_by_option, policy_from_options};
pub use crate::problem::{memo_rows, option_names, state_graph};
