//! Totals of Rust's group 4: 37 buses of Madison Metro, observed for 4,292 months in all.
//!
//! The records are John Rust's, as published in OpenSourceEconomics/zurcher-data under the MIT
//! licence (copyright 2019 OpenSourceEconomics). The bins are 5,000 miles wide.

/// The months in which an engine in each mileage bin was kept. No bus reached a later bin.
pub(crate) const KEPT: [u16; 78] = [
    101, 105, 115, 123, 121, 121, 103, 97, 98, 99, 96, 98, 93, 102, 84, 92, 92, 91, 83, 79, 68, 74, 73, 72,
    64, 68, 62, 64, 55, 54, 57, 49, 49, 54, 54, 50, 52, 51, 50, 51, 57, 59, 47, 52, 48, 46, 45, 49, 47, 47,
    44, 49, 40, 44, 35, 35, 36, 29, 34, 26, 26, 26, 23, 23, 22, 21, 13, 15, 17, 16, 7, 5, 3, 2, 2, 2, 2, 1,
];

/// The months in which it was replaced.
pub(crate) const REPLACED: [u16; 78] = [
    0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 0, 0, 0, 0, 1, 0, 0, 1, 1,
    1, 0, 0, 0, 0, 0, 1, 2, 0, 1, 0, 0, 1, 0, 1, 1, 2, 2, 1, 3, 0, 1, 2, 1, 1, 1, 0, 0, 0, 1, 1, 1, 0, 0, 0,
    1, 0, 1, 0, 0, 0, 0, 1,
];

/// The months in which the mileage rose by 0, 1 and 2 bins.
pub(crate) const INCREMENTS: [f64; 3] = [1682.0, 2555.0, 55.0];
