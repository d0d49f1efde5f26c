//! Which instruction set runs.

use std::fmt;
use std::str::FromStr;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU8, Ordering};

use super::portable::Baseline;
#[cfg(target_arch = "x86_64")]
use super::x86::{HasAvx2, HasAvx512};
use crate::Error;

/// An instruction set for the vector kernels.
///
/// Results are bit-exact at one level, and differ between levels by rounding. The default is the
/// widest that the processor has. To reproduce a run from another machine, set the environment
/// variable `DDC_SIMD` to `scalar`, `neon`, `avx2` or `avx512`, or call [`SimdLevel::select`].
///
/// ```
/// use ddc_math::simd::SimdLevel;
/// assert!(SimdLevel::current().is_available());
/// assert_eq!("scalar".parse::<SimdLevel>()?, SimdLevel::Scalar);
/// # Ok::<(), ddc_math::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum SimdLevel {
    /// One number at a time, with the standard library's exp and log.
    Scalar,
    /// 64-bit ARM.
    Neon,
    /// x86-64 with AVX2 and FMA.
    Avx2,
    /// x86-64 with AVX-512F and AVX-512DQ.
    Avx512,
}

const LEVELS: [SimdLevel; 4] = [SimdLevel::Scalar, SimdLevel::Neon, SimdLevel::Avx2, SimdLevel::Avx512];
const UNSET: u8 = u8::MAX;
static SELECTED: AtomicU8 = AtomicU8::new(UNSET);
static DEFAULT: LazyLock<Result<SimdLevel, Error>> = LazyLock::new(|| match std::env::var_os("DDC_SIMD") {
    Some(name) if !name.is_empty() => name.to_string_lossy().parse(),
    _ => Ok(SimdLevel::available().last().unwrap_or(SimdLevel::Scalar)),
});

impl SimdLevel {
    /// The level at which kernels run now.
    #[inline]
    pub fn current() -> Self {
        match LEVELS.get(usize::from(SELECTED.load(Ordering::Relaxed))) {
            Some(&level) => level,
            None => *DEFAULT.as_ref().unwrap_or(&Self::Scalar),
        }
    }

    /// The levels that this processor has, narrowest first.
    pub fn available() -> impl Iterator<Item = Self> {
        LEVELS.into_iter().filter(|level| level.is_available())
    }

    /// Whether this processor has the level.
    pub fn is_available(self) -> bool {
        self == Self::Scalar || !matches!(proof(self), Proof::Scalar(_))
    }

    /// Makes this the level of the whole process.
    ///
    /// # Errors
    /// [`Error::SimdLevel`] if the processor lacks it.
    pub fn select(self) -> Result<(), Error> {
        if !self.is_available() {
            return Err(unavailable(&self.to_string()));
        }
        SELECTED.store(self as u8, Ordering::Relaxed);
        Ok(())
    }

    /// Checks `DDC_SIMD`. Compiling a model calls this, so a misspelt level is never ignored.
    ///
    /// # Errors
    /// [`Error::SimdLevel`] if the variable names no level that this processor has.
    #[doc(hidden)]
    pub fn check_environment() -> Result<(), Error> {
        DEFAULT.clone().map(|_| ())
    }
}

fn unavailable(name: &str) -> Error {
    let available: Vec<String> = SimdLevel::available().map(|level| level.to_string()).collect();
    Error::SimdLevel { name: name.to_owned(), available: available.join(", ") }
}

impl fmt::Display for SimdLevel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Scalar => "scalar",
            Self::Neon => "neon",
            Self::Avx2 => "avx2",
            Self::Avx512 => "avx512",
        })
    }
}

impl FromStr for SimdLevel {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        Self::available()
            .find(|level| level.to_string().eq_ignore_ascii_case(name.trim()))
            .ok_or_else(|| unavailable(name))
    }
}

/// Evidence that the processor has an instruction set: the only way to a vector type.
#[derive(Debug)]
#[doc(hidden)]
pub enum Proof {
    #[cfg(target_arch = "x86_64")]
    Avx512(HasAvx512),
    #[cfg(target_arch = "x86_64")]
    Avx2(HasAvx2),
    #[cfg(not(target_arch = "x86_64"))]
    Neon(Baseline<super::portable::Four>),
    Scalar(Baseline<f64>),
}

#[doc(hidden)]
#[inline]
pub fn proof(level: SimdLevel) -> Proof {
    let found = match level {
        #[cfg(target_arch = "x86_64")]
        SimdLevel::Avx512 => HasAvx512::detect().map(Proof::Avx512),
        #[cfg(target_arch = "x86_64")]
        SimdLevel::Avx2 => HasAvx2::detect().map(Proof::Avx2),
        #[cfg(target_arch = "aarch64")]
        SimdLevel::Neon => Some(Proof::Neon(Baseline::PROOF)),
        _ => None,
    };
    found.unwrap_or(Proof::Scalar(Baseline::PROOF))
}
