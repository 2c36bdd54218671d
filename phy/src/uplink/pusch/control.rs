//! HARQ-ACK and RI, which every layer repeats (TS 36.212 §5.2.2.6).
//!
//! With one or two bits, the placeholders x and y make every symbol a corner of the constellation
//! (TS 36.211 §5.3.1), so both ends work on symbols and not on bits.

use std::f32::consts::LN_2;
use std::iter::zip;

use stti_dsp::{Complex32, SimdLevel, Soft, gold};

use super::Transmission;
use super::constellation::Axis;
use super::interleaver::{SPARE_BYTES, symbol_bits};
use super::multiplex::Region;
use crate::uplink::Bits;
use crate::uplink::uci::{self, Code};

/// How often, at most, data passes for an ACK of any one bit when the UE has missed the assignment.
const FALSE_ACK: f32 = 1e-2;
/// How likely a UE is taken to have missed a DCI, and so to send another number of bits.
const MISSED_DCI: f32 = 0.1;
/// The share of symbols that is taken to be spoilt beyond their noise. HARQ-ACK lies at the end of its
/// SC-FDMA symbol, where paths beyond the prefix hit hardest.
const OUTLIERS: f32 = 0.02;

/// Turns the bits of a [`Region`] into symbols.
#[derive(Clone, Debug)]
pub(super) struct Mapper {
    level: SimdLevel,
    scrambling: Box<[u8]>,
    coded: Box<[u8]>,
}

impl Mapper {
    /// For transmissions of up to so many modulation `symbols`.
    pub fn new(level: SimdLevel, symbols: usize) -> Self {
        let bytes = || vec![0; symbols + SPARE_BYTES].into();
        Self { level, scrambling: bytes(), coded: bytes() }
    }

    /// Makes ready for the fields of `pusch`.
    pub fn start(&mut self, pusch: &Transmission) {
        gold::fill(self.level, pusch.c_init, &mut self.scrambling[..pusch.channel_bits() / 8]);
    }

    /// The symbols of `message`, each with its index in the interleaver's output.
    pub fn symbols(
        &mut self,
        pusch: &Transmission,
        region: Region,
        message: &Bits,
    ) -> impl Iterator<Item = (usize, Complex32)> {
        let (layers, width, axis) =
            (pusch.layers, pusch.modulation.bits(), Axis::of(pusch.modulation));
        if region.bits > 2 {
            let code = Code::for_harq_ack(region.bits, width);
            code.encode(self.level, message, &mut self.coded, region.entries * width);
        }
        // Tables 5.2.2.6-1 to -4.
        let cycle = [message.get(0), message.get(1), message.get(0) ^ message.get(1)];
        let Self { scrambling, coded, .. } = &*self;
        let value = move |entry: usize, index: usize| {
            let scrambling = symbol_bits(scrambling, width, index);
            let part = |bit: bool, offset: usize| {
                let flipped = scrambling >> (width - 1 - offset) & 1 == 1;
                if bit ^ flipped { -axis.edge() } else { axis.edge() }
            };
            match region.bits {
                1 => Complex32::new(part(cycle[0], 0), part(cycle[0], 0)),
                2 => Complex32::new(
                    part(cycle[2 * entry % 3], 0),
                    part(cycle[(2 * entry + 1) % 3], 1),
                ),
                _ => axis.point(symbol_bits(coded, width, entry) ^ scrambling),
            }
        };
        region.places().enumerate().flat_map(move |(entry, place)| {
            (place * layers..(place + 1) * layers).map(move |index| (index, value(entry, index)))
        })
    }
}

/// The two block codes of 12 to 22 bits take the even and the odd bits of HARQ-ACK, but the first and
/// the second half of RI (§5.2.2.6.5). This gives where bit `index` of RI stands for [`Code`].
fn ri_position(length: usize, index: usize) -> usize {
    match (length, index.checked_sub(length.div_ceil(2))) {
        (12..=22, None) => 2 * index,
        (12..=22, Some(index)) => 2 * index + 1,
        _ => index,
    }
}

/// `ri` in the order that [`Mapper::symbols`] takes.
pub(super) fn arrange_ri(ri: &Bits) -> Bits {
    let stands_at = |position, index| ri_position(ri.len(), index) == position;
    let bit = |position| zip(0.., ri.iter()).any(|(index, bit)| bit && stands_at(position, index));
    (0..ri.len()).map(bit).collect()
}

/// One transmission as it leaves the interleaver.
pub(super) struct Heard<'a> {
    pub symbols: &'a [Complex32],
    /// Of each symbol.
    pub snr: &'a mut [f32],
    /// Descrambled.
    pub soft: &'a mut [Soft],
}

/// Reads HARQ-ACK and the CSI report.
#[derive(Clone, Debug)]
pub(super) struct Reader {
    pub mapper: Mapper,
    pub decoder: uci::Decoder,
    /// A region's soft bits, summed over the layers.
    sums: Box<[Soft]>,
}

impl Reader {
    pub fn new(level: SimdLevel, symbols: usize, subcarriers: usize) -> Self {
        // A region has four columns at most, and a symbol eight bits.
        let sums = vec![0; 4 * 8 * subcarriers].into();
        Self { mapper: Mapper::new(level, symbols), decoder: uci::Decoder::new(level), sums }
    }

    /// Weighs the likeliest bits against random data in their place, and erases the region unless that
    /// is more likely data. Of several `regions`, the first is the one that the UE should have used.
    ///
    /// Under data, a likelihood ratio exceeds 1/p with a probability of at most p, and half of all
    /// messages have an ACK in a given bit. A region with under seven coded bits more than its message
    /// cannot reach [`FALSE_ACK`], and then has to be matched in full.
    pub fn harq_ack(
        &mut self,
        pusch: &Transmission,
        regions: impl Iterator<Item = Region>,
        heard: &mut Heard,
    ) -> Option<Bits> {
        let (layers, width) = (pusch.layers, pusch.modulation.bits());
        let weighed = regions.enumerate().map(|(rank, region)| {
            let (best, log_ratio) = self.weigh(pusch, region, heard).unzip();
            let prior = -(region.bits as f32) * LN_2 + if rank > 0 { MISSED_DCI.ln() } else { 0.0 };
            (log_ratio.map_or(f32::MIN, |log_ratio| log_ratio + prior), region, best, log_ratio)
        });
        let (_, region, best, log_ratio) =
            weighed.reduce(|best, next| if next.0 > best.0 { next } else { best })?;
        if log_ratio.is_none_or(|log_ratio| log_ratio > 0.0) {
            for index in region.places().flat_map(|place| place * layers..(place + 1) * layers) {
                heard.snr[index] = 0.0;
                heard.soft[index * width..][..width].fill(0);
            }
        }
        let per_symbol = width as f32 * LN_2 + (1.0 - OUTLIERS).ln();
        let attainable = (region.entries * layers) as f32 * per_symbol - LN_2;
        let needed = ((region.bits - 1) as f32 * LN_2 - FALSE_ACK.ln()).min(attainable);
        best.filter(|_| log_ratio > Some(needed))
    }

    /// The likeliest bits in `region`, and their log-likelihood ratio against data.
    fn weigh(
        &mut self,
        pusch: &Transmission,
        region: Region,
        heard: &Heard,
    ) -> Option<(Bits, f32)> {
        let (axis, bits) = (Axis::of(pusch.modulation), self.likeliest(pusch, region, heard)?);
        let evidence = |(index, sent): (usize, Complex32)| {
            let (symbol, snr) = (heard.symbols[index], heard.snr[index]);
            let as_data = axis.log_likelihood(symbol.re, snr) + axis.log_likelihood(symbol.im, snr);
            let ratio = (-snr * (symbol - sent).norm_sqr() - as_data).exp();
            ((1.0 - OUTLIERS) * ratio + OUTLIERS).ln()
        };
        Some((bits, self.mapper.symbols(pusch, region, &bits).map(evidence).sum()))
    }

    /// `None` if a CRC fails, or HARQ-ACK has overwritten it all.
    pub fn ri(&mut self, pusch: &Transmission, region: Region, heard: &Heard) -> Option<Bits> {
        region.places().find(|place| heard.snr[place * pusch.layers] > 0.0)?;
        let bits = self.likeliest(pusch, region, heard)?;
        Some((0..region.bits).map(|index| bits.get(ri_position(region.bits, index))).collect())
    }

    fn likeliest(&mut self, pusch: &Transmission, region: Region, heard: &Heard) -> Option<Bits> {
        if region.bits <= 2 {
            let error = |(index, sent): (usize, Complex32)| {
                heard.snr[index] * (heard.symbols[index] - sent).norm_sqr()
            };
            let weigh = |bits: Bits| {
                (self.mapper.symbols(pusch, region, &bits).map(error).sum::<f32>(), bits)
            };
            return Bits::all(region.bits)
                .map(weigh)
                .min_by(|a, b| a.0.total_cmp(&b.0))
                .map(|best| best.1);
        }
        let (width, entry_bits) = (pusch.modulation.bits(), pusch.entry_bits());
        let sums = &mut self.sums[..region.entries * width];
        sums.fill(0);
        for (sums, place) in zip(sums.chunks_exact_mut(width), region.places()) {
            for layer in heard.soft[place * entry_bits..][..entry_bits].chunks_exact(width) {
                zip(&mut *sums, layer).for_each(|(sum, soft)| *sum += soft);
            }
        }
        let decoded =
            self.decoder.decode(Code::for_harq_ack(region.bits, width), region.bits, sums);
        decoded.valid.then_some(decoded.bits)
    }
}
