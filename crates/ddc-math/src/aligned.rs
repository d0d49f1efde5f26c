#![allow(unsafe_code)]

use std::fmt;
use std::ops::{Deref, DerefMut};

/// The bytes of a cache line.
const LINE: usize = 64;

/// A buffer of `f64` that starts on a cache line, so that no vector load straddles two.
///
/// ```
/// let mut buffer = ddc_math::AlignedVec::zeros(3);
/// buffer[1] = 2.0;
/// assert_eq!(*buffer, [0.0, 2.0, 0.0]);
/// ```
#[derive(Default)]
pub struct AlignedVec {
    /// Longer than needed, since allocators are slow to align.
    room: Vec<f64>,
    /// `start` + `len` is at most the length of `room`.
    start: usize,
    len: usize,
}

impl AlignedVec {
    /// A buffer of `len` zeros.
    pub fn zeros(len: usize) -> Self {
        let mut buffer = Self::default();
        buffer.set_len(len);
        buffer
    }

    /// Sets the length of a scratch buffer. It allocates only to outgrow every earlier length.
    /// New elements hold zeros or earlier contents.
    pub fn set_len(&mut self, len: usize) {
        if len > self.room.len() - self.start {
            let mut room = vec![0.0; len.saturating_add(LINE / size_of::<f64>() - 1)];
            let start = room.as_ptr().addr().wrapping_neg() % LINE / size_of::<f64>();
            room[start..][..self.len].copy_from_slice(self);
            (self.room, self.start) = (room, start);
        }
        self.len = len;
    }
}

impl Clone for AlignedVec {
    fn clone(&self) -> Self {
        Self::from(&**self)
    }

    fn clone_from(&mut self, source: &Self) {
        self.set_len(source.len);
        self.copy_from_slice(source);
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
        // SAFETY: `set_len` keeps the range within `room`.
        unsafe { self.room.get_unchecked(self.start..self.start + self.len) }
    }
}

impl DerefMut for AlignedVec {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f64] {
        // SAFETY: as in `deref`, and the borrow is exclusive.
        unsafe { self.room.get_unchecked_mut(self.start..self.start + self.len) }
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
