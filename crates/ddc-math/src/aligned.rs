#![allow(unsafe_code)]

use std::fmt;
use std::ops::{Deref, DerefMut};

#[derive(Clone, Copy)]
#[repr(C, align(64))]
struct CacheLine([f64; 8]);

/// A buffer of `f64` that starts on a cache line, so that no vector load straddles two.
///
/// ```
/// let mut buffer = ddc_math::AlignedVec::zeros(3);
/// buffer[1] = 2.0;
/// assert_eq!(*buffer, [0.0, 2.0, 0.0]);
/// ```
#[derive(Clone, Default)]
pub struct AlignedVec {
    lines: Vec<CacheLine>,
    len: usize,
}

impl AlignedVec {
    /// A buffer of `len` zeros.
    pub fn zeros(len: usize) -> Self {
        Self { lines: vec![CacheLine([0.0; 8]); len.div_ceil(8)], len }
    }

    /// Sets the length of a scratch buffer. It allocates only to outgrow every earlier length.
    /// New elements hold zeros or earlier contents.
    pub fn set_len(&mut self, len: usize) {
        if len > 8 * self.lines.len() {
            self.lines.resize(len.div_ceil(8), CacheLine([0.0; 8]));
        }
        self.len = len;
    }
}

impl From<&[f64]> for AlignedVec {
    fn from(values: &[f64]) -> Self {
        let mut buffer = Self::zeros(values.len());
        buffer.copy_from_slice(values);
        buffer
    }
}

impl Deref for AlignedVec {
    type Target = [f64];

    #[inline(always)]
    fn deref(&self) -> &[f64] {
        // SAFETY: the lines are at least `len` initialised `f64` without padding.
        unsafe { std::slice::from_raw_parts(self.lines.as_ptr().cast(), self.len) }
    }
}

impl DerefMut for AlignedVec {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f64] {
        // SAFETY: as in `deref`, and the borrow is exclusive.
        unsafe { std::slice::from_raw_parts_mut(self.lines.as_mut_ptr().cast(), self.len) }
    }
}

impl PartialEq for AlignedVec {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl fmt::Debug for AlignedVec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}
