//! The channel interleaver (TS 36.212 §5.2.2.8): CQI and data enter the matrix by rows and leave it
//! by columns, one column per SC-FDMA symbol.

use std::iter::zip;

use stti_dsp::Soft;

use super::Transmission;
use super::multiplex::Multiplex;

/// What packed bits must have beyond their end: a tile can start in the last row, and reads a
/// word from each of its own.
pub(super) const SPARE_BYTES: usize = TILE * 12 + 8;
/// The side of the squares of symbols that are transposed in words of 64 bits.
const TILE: usize = 8;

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
        return transpose_packed(width, columns, data, interleaved);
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

/// The usual case, of data alone on one layer, in symbols of `width` bits.
fn transpose_packed(width: usize, columns: usize, data: &[u8], interleaved: &mut [u8]) {
    match width {
        _ if columns == 1 => interleaved.copy_from_slice(&data[..interleaved.len()]),
        2 => transpose_tiles::<2>(columns, data, interleaved),
        4 => transpose_tiles::<4>(columns, data, interleaved),
        6 => transpose_tiles::<6>(columns, data, interleaved),
        _ => transpose_tiles::<8>(columns, data, interleaved),
    }
}

/// A row of a tile is the top of a word, and a column comes out as `WIDTH` bytes.
fn transpose_tiles<const WIDTH: usize>(columns: usize, data: &[u8], interleaved: &mut [u8]) {
    let column_bytes = interleaved.len() / columns;
    for (group, outputs) in interleaved.chunks_mut(TILE * column_bytes).enumerate() {
        for start in (0..column_bytes).step_by(WIDTH) {
            let mut tile: [u64; TILE] = std::array::from_fn(|row| {
                let bit = 8 * start * columns + (row * columns + group * TILE) * WIDTH;
                let bytes = data[bit / 8..].first_chunk().expect("there are spare bytes");
                u64::from_be_bytes(*bytes) << (bit % 8)
            });
            swap_quarters::<WIDTH, 4>(&mut tile);
            swap_quarters::<WIDTH, 2>(&mut tile);
            swap_quarters::<WIDTH, 1>(&mut tile);
            for (output, word) in zip(outputs.chunks_mut(column_bytes), tile) {
                // An odd number of PRBs ends with half a tile.
                match output[start..].first_chunk_mut::<WIDTH>() {
                    Some(whole) => whole.copy_from_slice(&word.to_be_bytes()[..WIDTH]),
                    None => output[start..].copy_from_slice(&word.to_be_bytes()[..WIDTH / 2]),
                }
            }
        }
    }
}

/// In every square of twice `SIDE` symbols, exchanges the two quarters off the diagonal.
#[inline(always)]
fn swap_quarters<const WIDTH: usize, const SIDE: usize>(tile: &mut [u64; TILE]) {
    let (shift, first) = (SIDE * WIDTH, !(u64::MAX >> (SIDE * WIDTH)));
    let left = (0..TILE / SIDE / 2).fold(0, |mask, square| mask | first >> (2 * square * shift));
    for pair in 0..TILE / 2 {
        let upper = pair / SIDE * 2 * SIDE + pair % SIDE;
        let difference = (tile[upper] << shift ^ tile[upper + SIDE]) & left;
        tile[upper] ^= difference >> shift;
        tile[upper + SIDE] ^= difference;
    }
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
        // Row by row, so that each cache line is written once.
        let rows = from.len() / columns;
        for (row, entries) in to.chunks_exact_mut(columns).enumerate() {
            entries.iter_mut().enumerate().for_each(|(column, to)| *to = from[column * rows + row]);
        }
    }
    let (columns, width) = (pusch.data_symbol_count(), pusch.entry_bits());
    let transpose = match width {
        _ if columns == 1 => |_, from: &[Soft], to: &mut [Soft]| to.copy_from_slice(from),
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

#[cfg(test)]
mod tests {
    use rand::rngs::Xoshiro256PlusPlus;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn tiles_put_every_symbol_in_its_column() {
        for (width, rows) in [2, 4, 6, 8].into_iter().flat_map(|it| [(it, 12), (it, 48), (it, 60)])
        {
            for columns in 1..=12 {
                let length = rows * columns * width / 8;
                let (mut data, mut found) = (vec![0; length + SPARE_BYTES], vec![0xa5; length + 1]);
                Xoshiro256PlusPlus::seed_from_u64(length as u64).fill_bytes(&mut data);
                transpose_packed(width, columns, &data, &mut found[..length]);
                for index in 0..rows * columns {
                    let expected = symbol_bits(&data, width, index % rows * columns + index / rows);
                    assert_eq!(symbol_bits(&found, width, index), expected, "{width} {columns}");
                }
            }
        }
    }
}
