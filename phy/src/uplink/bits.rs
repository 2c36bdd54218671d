//! Uplink control information: HARQ-ACK, rank and channel quality.

use std::fmt;

use serde::{Serialize, Serializer};
use stti_dsp::bits;

/// A string of control bits. It displays and serialises as digits, bit 0 first; in HARQ-ACK, 1 is ACK.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Bits {
    length: u16,
    /// Zero beyond `length`.
    bytes: [u8; Self::MAX_LENGTH / 8],
}

impl Bits {
    /// More than eight PRBs of SPUCCH format 4 have room for.
    pub(crate) const MAX_LENGTH: usize = 1024;
    pub(crate) const NONE: Self = Self { length: 0, bytes: [0; _] };

    #[cfg(test)]
    pub(crate) fn single(bit: bool) -> Self {
        Self::from_iter([bit])
    }

    /// `count` bits, up to 64, of which bit i is bit i of `number`.
    pub(crate) fn numbered(count: usize, number: usize) -> Self {
        let word = (number as u64).reverse_bits() & !u64::MAX.unbounded_shr(count as u32);
        let mut bits = Self { length: count as u16, ..Self::NONE };
        bits.bytes[..8].copy_from_slice(&word.to_be_bytes());
        bits
    }

    /// Every string of `count` bits, in the order of TS 36.211 Table 5.4A.2.2-2: 00, 10, 01, 11.
    pub(crate) fn all(count: usize) -> impl Iterator<Item = Self> {
        (0..1 << count).map(move |number| Self::numbered(count, number))
    }

    pub(crate) fn parse(digits: &str) -> Option<Self> {
        let valid =
            digits.len() <= Self::MAX_LENGTH && digits.bytes().all(|digit| b"01".contains(&digit));
        valid.then(|| digits.bytes().map(|digit| digit == b'1').collect())
    }

    /// Panics beyond [`Self::MAX_LENGTH`].
    pub(crate) fn push(&mut self, bit: bool) {
        bits::set(&mut self.bytes, self.length.into(), bit.into());
        self.length += 1;
    }

    /// The number of bits.
    pub fn len(&self) -> usize {
        self.length.into()
    }

    /// Whether there are no bits.
    pub fn is_empty(&self) -> bool {
        self.length == 0
    }

    /// Whether bit `index` exists and is 1.
    pub fn get(&self, index: usize) -> bool {
        index < self.len() && bits::get(&self.bytes, index) == 1
    }

    /// The bits in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = bool> + Clone {
        (0..self.len()).map(|index| self.get(index))
    }
}

impl Default for Bits {
    fn default() -> Self {
        Self::NONE
    }
}

/// Takes the first 1024.
impl FromIterator<bool> for Bits {
    fn from_iter<I: IntoIterator<Item = bool>>(bits: I) -> Self {
        let mut string = Self::NONE;
        bits.into_iter().take(Self::MAX_LENGTH).for_each(|bit| string.push(bit));
        string
    }
}

impl fmt::Display for Bits {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.iter().try_for_each(|bit| write!(formatter, "{}", u8::from(bit)))
    }
}

impl fmt::Debug for Bits {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "\"{self}\"")
    }
}

impl Serialize for Bits {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
