//! Short summaries of what a result depends on.
//!
//! Some of that is exact, such as counts and names, and is hashed. Some is computed, such as a fit's estimates or a
//! model's utilities, and another release may round it otherwise. That is kept as numbers, with their tolerances.

use serde::{Deserialize, Serialize};

use super::Stored;

/// The 64-bit FNV-1a hash, which is the same on every machine and in every release.
#[derive(Clone, Copy, Debug)]
pub(super) struct Hash(pub(super) u64);

impl Default for Hash {
    fn default() -> Self {
        Self(0xcbf2_9ce4_8422_2325)
    }
}

impl Hash {
    pub(super) fn mix(self, bytes: &[u8]) -> Self {
        Self(bytes.iter().fold(self.0, |hash, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Number {
    value: f64,
    tolerance: f64,
}

crate::stored!(Number { value, tolerance });

/// Takes in one thing after another, and gives their [`Fingerprint`].
#[derive(Clone, Debug, Default)]
pub struct Digest {
    whole: Hash,
    exact: Hash,
    numbers: Vec<Number>,
    /// Of the computed numbers: how many there are, their sum with irregular weights, and the sum of its terms' squares.
    computed: u64,
    projection: f64,
    squares: f64,
    scratch: Vec<u8>,
}

impl Digest {
    /// Takes in something exact.
    pub fn add(&mut self, item: &impl Stored) -> &mut Self {
        self.scratch.clear();
        item.write(&mut self.scratch);
        self.whole = self.whole.mix(&self.scratch);
        self.exact = self.exact.mix(&self.scratch);
        self
    }

    /// Takes in a number that may come back changed by up to `tolerance`.
    pub fn add_near(&mut self, value: f64, tolerance: f64) -> &mut Self {
        if !(value + tolerance).is_finite() {
            return self.add(&value);
        }
        self.whole = self.whole.mix(&value.to_le_bytes());
        self.numbers.push(Number { value, tolerance });
        self
    }

    /// Takes in one of many numbers that may come back rounded otherwise. Only a weighted sum of them is kept.
    pub fn add_computed(&mut self, value: f64) -> &mut Self {
        if !value.is_finite() {
            return self.add(&value);
        }
        self.whole = self.whole.mix(&value.to_le_bytes());
        self.computed += 1;
        // The weight's sign and size follow the place alone. The logarithm keeps large numbers from hiding small ones.
        let bits = Hash::default().mix(&self.computed.to_le_bytes()).0;
        let bits = (bits ^ bits >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let weight = f64::from_bits(1f64.to_bits() | bits >> 12 | bits << 63);
        let term = weight * value.abs().ln_1p().copysign(value);
        self.projection += term;
        self.squares += term * term;
        self
    }

    /// The hash of every bit that it has taken in.
    pub fn hash(&self) -> u64 {
        self.whole.0
    }

    /// The summary of all that it has taken in.
    pub fn finish(&self) -> Fingerprint {
        let mut numbers = self.numbers.clone();
        if self.computed > 0 {
            numbers.push(Number { value: self.projection, tolerance: 1e-11 * self.squares.sqrt() });
        }
        Fingerprint { whole: self.whole.0, exact: Some(self.exact.0), numbers }
    }
}

/// What a [`Digest`] has taken in, in short.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fingerprint {
    /// The hash of every bit. Version 1 of the checkpoints kept nothing else.
    whole: u64,
    /// The hash of what is exact.
    exact: Option<u64>,
    numbers: Vec<Number>,
}

// Its numbers are finite.
impl Eq for Fingerprint {}

crate::stored!(Fingerprint { whole, exact, numbers });

impl Fingerprint {
    pub(super) fn of_version_1(whole: u64) -> Self {
        Self { whole, exact: None, numbers: Vec::new() }
    }

    /// Whether a stored one is of the same things, within rounding; none if it is too old to tell.
    pub fn matches(&self, stored: &Self) -> Option<bool> {
        if self.whole == stored.whole || self.numbers.is_empty() {
            return Some(self.whole == stored.whole);
        }
        let is_close = |(now, then): (&Number, &Number)| (now.value - then.value).abs() <= now.tolerance;
        let are_close = self.numbers.len() == stored.numbers.len()
            && self.numbers.iter().zip(&stored.numbers).all(is_close);
        stored.exact.map(|_| self.exact == stored.exact && are_close)
    }
}
