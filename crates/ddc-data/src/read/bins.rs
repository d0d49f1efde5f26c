//! Cutting a number into states.

use std::fmt;

use crate::Error;
use crate::error::invalid;

/// Intervals side by side, numbered from 0. Each holds its lower edge, and the last its upper edge too.
///
/// ```
/// let bins = ddc_data::Bins::uniform(0.0, 450_000.0, 90)?;
/// assert_eq!([5_000.0, 450_000.0, -1.0].map(|miles| bins.index(miles)), [Some(1), Some(89), None]);
/// assert_eq!(bins.closed_above().index(5_000.0), Some(0));
/// # Ok::<(), ddc_data::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Bins {
    edges: Vec<f64>,
    closed_above: bool,
}

impl Bins {
    /// The bins between these edges, of which the first and the last may be infinite.
    ///
    /// # Errors
    /// Unless there are two or more edges, each above the last.
    pub fn new(edges: &[f64]) -> Result<Self, Error> {
        if edges.len() < 2 || !edges.is_sorted_by(|a, b| a < b) {
            return Err(invalid("bins need two or more edges, each above the last"));
        }
        Ok(Self { edges: edges.to_vec(), closed_above: false })
    }

    /// So many bins of equal width.
    ///
    /// # Errors
    /// Unless the ends are finite and in order, and there are 1 to 10⁷ bins.
    pub fn uniform(low: f64, high: f64, count: usize) -> Result<Self, Error> {
        ddc_core::Error::check_setting(
            "bins",
            count as f64,
            (1..=10_000_000).contains(&count),
            "from 1 to 1e7",
        )?;
        Self::new(
            &(0..count)
                .map(|i| low + (high - low) * i as f64 / count as f64)
                .chain([high])
                .collect::<Vec<_>>(),
        )
    }

    /// Gives each bin its upper edge in place of its lower one, which only the first keeps.
    #[must_use]
    pub fn closed_above(mut self) -> Self {
        self.closed_above = true;
        self
    }

    /// The bin of a number, if it is in one.
    pub fn index(&self, number: f64) -> Option<usize> {
        let inner = &self.edges[1..self.edges.len() - 1];
        let is_inside = (self.edges[0]..=self.edges[inner.len() + 1]).contains(&number);
        is_inside.then(|| {
            inner.partition_point(|&edge| if self.closed_above { edge < number } else { edge <= number })
        })
    }
}

impl fmt::Display for Bins {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the bins from {} to {}", self.edges[0], self.edges[self.edges.len() - 1])
    }
}
