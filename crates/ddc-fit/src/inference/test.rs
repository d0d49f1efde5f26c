//! Chi-square tests.

use std::fmt;

use ddc_math::special::chi_square_tail;

use crate::text::significant;

/// A test whose statistic is chi-square if the hypothesis holds.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Test {
    /// The statistic.
    pub statistic: f64,
    /// Its degrees of freedom.
    pub degrees_of_freedom: usize,
    /// The probability of a larger one.
    pub p_value: f64,
}

impl Test {
    pub(crate) fn new(statistic: f64, degrees_of_freedom: usize) -> Self {
        Self { statistic, degrees_of_freedom, p_value: chi_square_tail(statistic, degrees_of_freedom as f64) }
    }
}

impl fmt::Display for Test {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "chi-square({}) = {}, p = {}",
            self.degrees_of_freedom,
            significant(self.statistic, 4),
            significant(self.p_value, 3)
        )
    }
}

ddc_math::approximately!(Test, |test| (test.degrees_of_freedom, vec![test.statistic, test.p_value]));
