//! The channel interleaver (TS 36.212 §5.2.2.8): modulation symbols enter a matrix by rows and leave
//! it by columns, one column per SC-FDMA symbol.

use std::iter::zip;

use stti_dsp::Soft;

use super::Transmission;

/// Reorders the G packed bits of `coded`, which must have one byte to spare.
pub(super) fn interleave(pusch: &Transmission, coded: &[u8], interleaved: &mut [u8]) {
    let (columns, width) = (pusch.data_symbol_count(), pusch.modulation.bits());
    let column_bytes = pusch.subcarriers().len() * width / 8;
    let group = |index: usize| {
        let (byte, offset) = (index * width / 8, index * width % 8);
        u32::from(u16::from_be_bytes([coded[byte], coded[byte + 1]]) << offset >> (16 - width))
    };
    for (column, bytes) in zip(0..columns, interleaved.chunks_exact_mut(column_bytes)) {
        // Four symbols of any modulation fill whole bytes.
        for (quad, bytes) in bytes.chunks_exact_mut(width / 2).enumerate() {
            let rows = 4 * quad..4 * quad + 4;
            let word = rows.fold(0, |word, row| word << width | group(row * columns + column));
            zip(bytes.iter_mut().rev(), word.to_le_bytes()).for_each(|(to, from)| *to = from);
        }
    }
}

/// Puts the G soft bits of `interleaved` back into the order of the codeword.
pub(super) fn deinterleave(pusch: &Transmission, interleaved: &[Soft], coded: &mut [Soft]) {
    fn transpose<const WIDTH: usize>(columns: usize, from: &[Soft], to: &mut [Soft]) {
        let (from, to) = (from.as_chunks::<WIDTH>().0, to.as_chunks_mut::<WIDTH>().0);
        for (column, groups) in from.chunks_exact(from.len() / columns).enumerate() {
            zip(to.chunks_exact_mut(columns), groups).for_each(|(row, group)| row[column] = *group);
        }
    }
    let transpose = match pusch.modulation.bits() {
        2 => transpose::<2>,
        4 => transpose::<4>,
        6 => transpose::<6>,
        _ => transpose::<8>,
    };
    transpose(pusch.data_symbol_count(), interleaved, coded);
}
