//! What the tests of several crates share. It is not published.

mod brute_force;
mod checks;
mod entry;
mod farm;
mod gigs;
mod large;
mod plant;
mod random_model;
mod sketch;
mod stock;
mod trees;
mod wear;
mod workshop;
mod zoo;

pub use brute_force::{BruteForce, Process};
pub use checks::{
    assert_close, assert_mean, assert_recovers, check_derivatives, derivative, distance, has_warning,
    message, numbers, peak_megabytes, rows, std_error, value,
};
pub use entry::{Brands, Firm, Markets, Processes, Shopper};
pub use farm::Farm;
pub use gigs::Gigs;
pub use large::{Grid, Renewal, Scatter};
pub use plant::Plant;
pub use random_model::{RandomModel, SHAPES, Shape};
pub use sketch::Sketch;
pub use stock::{Forgetting, Stock};
pub use trees::many_factors;
pub use wear::Wear;
pub use workshop::Workshop;
pub use zoo::{Animal, Zoo};
