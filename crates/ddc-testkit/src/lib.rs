//! What the tests of several crates share. It is not published.

mod brute_force;
mod checks;
mod large;
mod plant;
mod random_model;
mod stock;
mod workshop;

pub use brute_force::{BruteForce, Process};
pub use checks::{assert_close, assert_mean, derivative, message, numbers, peak_megabytes, rows};
pub use large::{Grid, Renewal, Scatter};
pub use plant::Plant;
pub use random_model::{RandomModel, SHAPES, Shape};
pub use stock::{Forgetting, Stock};
pub use workshop::Workshop;
