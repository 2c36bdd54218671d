//! Single bits and short fields of packed bit strings, for control messages and plain twins.

/// Bit `index`, as 0 or 1.
#[inline]
pub fn get(bytes: &[u8], index: usize) -> u8 {
    bytes[index / 8] >> (7 - index % 8) & 1
}

/// Sets bit `index` to the lowest bit of `bit`.
#[inline]
pub fn set(bytes: &mut [u8], index: usize, bit: u8) {
    let shift = 7 - index % 8;
    bytes[index / 8] = bytes[index / 8] & !(1 << shift) | (bit & 1) << shift;
}

/// The `width` ≤ 32 bits from `start` on, the first being the most significant.
pub fn read(bytes: &[u8], start: usize, width: usize) -> u32 {
    (start..start + width).fold(0, |value, index| value << 1 | u32::from(get(bytes, index)))
}

/// Stores the low `width` ≤ 32 bits of `value` from `start` on, the most significant first.
pub fn write(bytes: &mut [u8], start: usize, width: usize, value: u32) {
    for offset in 0..width {
        set(bytes, start + offset, (value >> (width - 1 - offset)) as u8);
    }
}
