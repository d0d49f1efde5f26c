//! Cutting a number into states.

use std::fmt;

use super::numbers::to_15_digits;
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

/// Two numbers of 15 digits, as whole multiples of one power of ten.
#[derive(Clone, Copy)]
struct DecimalEnds {
    low: i128,
    high: i128,
    exponent: i32,
}

impl DecimalEnds {
    /// There are none if their sizes are too far apart.
    fn new(low: f64, high: f64) -> Option<Self> {
        let decimal = |number: f64| {
            let text = format!("{:e}", to_15_digits(number));
            let (digits, exponent) = text.split_once('e')?;
            let decimals = digits.split_once('.').map_or(0, |(_, decimals)| decimals.len() as i32);
            Some((digits.replace('.', "").parse::<i128>().ok()?, exponent.parse::<i32>().ok()? - decimals))
        };
        let ((low, of_low), (high, of_high)) = (decimal(low)?, decimal(high)?);
        let exponent = of_low.min(of_high);
        let scaled =
            |digits: i128, power: i32| digits.checked_mul(10i128.checked_pow(power.abs_diff(exponent))?);
        Some(Self { low: scaled(low, of_low)?, high: scaled(high, of_high)?, exponent })
    }

    /// The number nearest to so many steps of `count` from the one to the other.
    fn edge(self, step: usize, count: usize) -> Option<f64> {
        let sum = self
            .low
            .checked_mul((count - step) as i128)?
            .checked_add(self.high.checked_mul(step as i128)?)?;
        let spare_digits = 37u32.saturating_sub(sum.unsigned_abs().checked_ilog10().unwrap_or(0));
        let quotient = sum.checked_mul(10i128.pow(spare_digits))? / count as i128;
        format!("{quotient}e{}", self.exponent - spare_digits as i32).parse().ok()
    }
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

    /// So many bins of equal width. The edges are worked out in decimals, so that 0.7 is the eighth of those from 0 to 1 by tenths.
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
        if !(high - low).is_finite() {
            return Err(invalid(format!("uniform bins need finite ends, but they are {low} and {high}")));
        }
        let ends = DecimalEnds::new(low, high);
        let inner = |step: usize| {
            ends.and_then(|ends| ends.edge(step, count))
                .unwrap_or(low + (high - low) * step as f64 / count as f64)
        };
        let (first, last) = (low.min(to_15_digits(low)), high.max(to_15_digits(high)));
        Self::new(&[first].into_iter().chain((1..count).map(inner)).chain([last]).collect::<Vec<_>>())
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
