//! The bytes of a checkpoint: little-endian 64-bit numbers, and lists after their lengths.

use rand::SeedableRng;

use crate::engine::Random;

/// What can be written to a checkpoint and read back bit for bit.
pub trait Stored: Sized {
    /// Appends its bytes.
    fn write(&self, to: &mut Vec<u8>);

    /// Takes its bytes from the front of `from`, if they are there.
    fn read(from: &mut &[u8]) -> Option<Self>;

    /// Its bytes.
    fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.write(&mut bytes);
        bytes
    }
}

/// Implements [`Stored`](crate::engine::Stored) for a struct, by its fields in this order.
#[macro_export]
#[doc(hidden)]
macro_rules! stored {
    ($type:ty { $($field:ident),* $(,)? }) => {
        impl $crate::engine::Stored for $type {
            fn write(&self, to: &mut Vec<u8>) {
                $($crate::engine::Stored::write(&self.$field, to);)*
            }

            fn read(from: &mut &[u8]) -> Option<Self> {
                Some(Self { $($field: $crate::engine::Stored::read(from)?),* })
            }
        }
    };
}

impl<T: Stored> Stored for std::sync::Arc<T> {
    fn write(&self, to: &mut Vec<u8>) {
        T::write(self, to);
    }

    fn read(from: &mut &[u8]) -> Option<Self> {
        T::read(from).map(Self::new)
    }
}

impl Stored for u8 {
    fn write(&self, to: &mut Vec<u8>) {
        to.push(*self);
    }

    fn read(from: &mut &[u8]) -> Option<Self> {
        from.split_off_first().copied()
    }
}

macro_rules! as_word {
    ($($type:ty: $to:expr, $from:expr;)*) => {$(
        impl Stored for $type {
            fn write(&self, to: &mut Vec<u8>) {
                to.extend(u64::to_le_bytes($to(*self)));
            }

            fn read(from: &mut &[u8]) -> Option<Self> {
                $from(u64::from_le_bytes(from.split_off(..8)?.try_into().ok()?))
            }
        }
    )*};
}
as_word! {
    u64: u64::from, Some;
    u32: u64::from, |word| u32::try_from(word).ok();
    usize: |number| number as u64, |word| usize::try_from(word).ok();
    bool: u64::from, |word| Some(word != 0);
    f64: f64::to_bits, |word| Some(f64::from_bits(word));
}

impl<T: Stored> Stored for Vec<T> {
    fn write(&self, to: &mut Vec<u8>) {
        self.len().write(to);
        self.iter().for_each(|item| item.write(to));
    }

    fn read(from: &mut &[u8]) -> Option<Self> {
        (0..usize::read(from)?).map(|_| T::read(from)).collect()
    }
}

impl<T: Stored> Stored for Option<T> {
    fn write(&self, to: &mut Vec<u8>) {
        self.is_some().write(to);
        self.iter().for_each(|item| item.write(to));
    }

    fn read(from: &mut &[u8]) -> Option<Self> {
        if bool::read(from)? { T::read(from).map(Some) } else { Some(None) }
    }
}

impl Stored for String {
    fn write(&self, to: &mut Vec<u8>) {
        self.len().write(to);
        to.extend(self.bytes());
    }

    fn read(from: &mut &[u8]) -> Option<Self> {
        Self::from_utf8(Vec::read(from)?).ok()
    }
}

impl<A: Stored, B: Stored> Stored for (A, B) {
    fn write(&self, to: &mut Vec<u8>) {
        self.0.write(to);
        self.1.write(to);
    }

    fn read(from: &mut &[u8]) -> Option<Self> {
        Some((A::read(from)?, B::read(from)?))
    }
}

impl Stored for Random {
    fn write(&self, to: &mut Vec<u8>) {
        (self.get_seed().to_vec(), (self.get_stream(), self.get_word_pos() as u64)).write(to);
    }

    fn read(from: &mut &[u8]) -> Option<Self> {
        let (seed, (stream, position)): (Vec<u8>, (u64, u64)) = Stored::read(from)?;
        let mut random = Self::from_seed(seed.try_into().ok()?);
        random.set_stream(stream);
        random.set_word_pos(position.into());
        Some(random)
    }
}
