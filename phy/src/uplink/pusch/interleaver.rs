//! The channel interleaver (TS 36.212 §5.2.2.8): CQI and data enter the matrix by rows and leave it
//! by columns, one column per SC-FDMA symbol.

use std::iter::zip;

use stti_dsp::Soft;

use super::Transmission;
use super::multiplex::Multiplex;

/// What packed bits must have beyond their end: an entry that RI takes, and a byte to read ahead.
pub(super) const SPARE_BYTES: usize = 5;

/// The `width` bits of modulation symbol number `index`.
pub(super) fn symbol_bits(bytes: &[u8], width: usize, index: usize) -> u32 {
    let (byte, offset) = (index * width / 8, index * width % 8);
    u32::from(u16::from_be_bytes([bytes[byte], bytes[byte + 1]]) << offset >> (16 - width))
}

/// Multiplexes and reorders the packed bits of `cqi` and `data`. The entries of RI get any value.
pub(super) fn interleave(
    pusch: &Transmission,
    multiplex: &Multiplex,
    [cqi, data]: [&[u8]; 2],
    interleaved: &mut [u8],
) {
    let (columns, layers, width) =
        (pusch.data_symbol_count(), pusch.layers, pusch.modulation.bits());
    let Multiplex { ri, cqi_entries, .. } = *multiplex;
    if (layers, ri.entries, cqi_entries) == (1, 0, 0) {
        return pack(pusch, interleaved, |column, row| {
            symbol_bits(data, width, row * columns + column)
        });
    }
    let first_ri_row = ri.first_row();
    pack(pusch, interleaved, |column, index| {
        let (row, layer) = (index / layers, index % layers);
        let skipped = if row < first_ri_row { 0 } else { ri.entries_before(row, column) };
        let entry = row * columns + column - skipped;
        match entry.checked_sub(cqi_entries) {
            None => symbol_bits(cqi, width, entry * layers + layer),
            Some(entry) => symbol_bits(data, width, entry * layers + layer),
        }
    });
}

/// Writes the bits of each `symbol`, given its column and its index there.
fn pack(pusch: &Transmission, interleaved: &mut [u8], symbol: impl Fn(usize, usize) -> u32) {
    let width = pusch.modulation.bits();
    let column_bytes = pusch.subcarriers().len() * pusch.entry_bits() / 8;
    for (column, bytes) in interleaved.chunks_exact_mut(column_bytes).enumerate() {
        // Four symbols of any modulation fill whole bytes.
        for (quad, bytes) in bytes.chunks_exact_mut(width / 2).enumerate() {
            let word = (4 * quad..4 * quad + 4)
                .fold(0, |word, index| word << width | symbol(column, index));
            zip(bytes.iter_mut().rev(), word.to_le_bytes()).for_each(|(to, from)| *to = from);
        }
    }
}

/// Puts the soft bits of CQI, and after them those of data, at the start of `coded`, which is as long
/// as `interleaved`.
pub(super) fn deinterleave(
    pusch: &Transmission,
    multiplex: &Multiplex,
    interleaved: &[Soft],
    coded: &mut [Soft],
) {
    fn transpose<const WIDTH: usize>(columns: usize, from: &[Soft], to: &mut [Soft]) {
        let (from, to) = (from.as_chunks::<WIDTH>().0, to.as_chunks_mut::<WIDTH>().0);
        for (column, groups) in from.chunks_exact(from.len() / columns).enumerate() {
            zip(to.chunks_exact_mut(columns), groups).for_each(|(row, group)| row[column] = *group);
        }
    }
    let (columns, width) = (pusch.data_symbol_count(), pusch.entry_bits());
    let transpose = match width {
        2 => transpose::<2>,
        4 => transpose::<4>,
        6 => transpose::<6>,
        8 => transpose::<8>,
        12 => transpose::<12>,
        16 => transpose::<16>,
        18 => transpose::<18>,
        24 => transpose::<24>,
        _ => transpose::<32>,
    };
    transpose(columns, interleaved, coded);

    // Closes the gaps: each entry of RI is overwritten by the next.
    for row in multiplex.ri.first_row()..pusch.subcarriers().len() {
        for column in 0..columns {
            let from = row * columns + column;
            let to = from - multiplex.ri.entries_before(row, column);
            coded.copy_within(from * width..(from + 1) * width, to * width);
        }
    }
}
