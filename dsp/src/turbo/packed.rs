//! Packed bits, up to 64 at a time. The first bit is the highest of its word.

/// The 64 bits from `start` on. Sixteen bytes must follow the first.
#[inline(always)]
pub(super) fn read(bytes: &[u8], start: usize) -> u64 {
    let word = bytes[start / 8..][..16].try_into().expect("sixteen bytes");
    (u128::from_be_bytes(word) << (start % 8) >> 64) as u64
}

/// Appends bits to a slice, touching no byte beyond the last bit.
pub(super) struct Writer<'a> {
    bytes: &'a mut [u8],
    /// The byte at which `pending` belongs.
    next: usize,
    pending: u64,
    filled: usize,
}

impl<'a> Writer<'a> {
    /// Starts at bit `start` and keeps the bits before it.
    #[inline(always)]
    pub fn new(bytes: &'a mut [u8], start: usize) -> Self {
        let (next, filled) = (start / 8, start % 8);
        let pending =
            if filled == 0 { 0 } else { u64::from(bytes[next] & !(0xff >> filled)) << 56 };
        Self { bytes, next, pending, filled }
    }

    /// Appends the first `count` bits of `word`, from 1 to 64.
    #[inline(always)]
    pub fn push(&mut self, word: u64, count: usize) {
        let word = word & u64::MAX << (64 - count);
        self.pending |= word >> self.filled;
        if self.filled + count >= 64 {
            self.bytes[self.next..][..8].copy_from_slice(&self.pending.to_be_bytes());
            self.next += 8;
            self.pending = word << 1 << (63 - self.filled);
        }
        self.filled = (self.filled + count) % 64;
    }

    /// Writes what is pending; the rest of the last byte becomes zero.
    #[inline(always)]
    pub fn finish(self) {
        let count = self.filled.div_ceil(8);
        self.bytes[self.next..][..count].copy_from_slice(&self.pending.to_be_bytes()[..count]);
    }
}
