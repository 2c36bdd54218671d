//! The CQI tables, and which index a channel earns (TS 36.213 §7.2.3).

use std::array;

use stti_dsp::modulation::Modulation::{self, Qam16, Qam64, Qam256, Qam1024, Qpsk};

use super::format::Format;
use super::information::Information;
use crate::downlink::pdsch::{McsTable, SizeRule};
use crate::time::TtiLength;
use crate::transport::Segmentation;
use crate::transport::size::TbsIndex;

/// What our receiver loses against an ideal one, as a factor on the noise. This and the next three are
/// fitted to its block errors.
pub(super) const DECODER_LOSS: f32 = 1.4;
/// What the error of an estimate from DMRS adds to that for each layer.
pub(super) const DMRS_LOSS: f32 = 0.2;
/// By how many standard deviations the information in a block must exceed its bits.
const DEVIATIONS: f32 = 2.0;
/// Below rate 1/3 the turbo code only repeats itself, and needs more information the lower it goes.
const REPETITION_LOSS: f32 = 0.7;
/// A UE need not decode a block above this code rate (§7.1.7).
const HIGHEST_RATE: f32 = 0.932;

/// Indices 1 to 15 of Tables 7.2.3-1, -2 and -4: the modulation, and 1024 times the code rate.
#[rustfmt::skip]
const TABLES: [[(Modulation, u16); 15]; 3] = [
    [
        (Qpsk, 78), (Qpsk, 120), (Qpsk, 193), (Qpsk, 308), (Qpsk, 449), (Qpsk, 602),
        (Qam16, 378), (Qam16, 490), (Qam16, 616),
        (Qam64, 466), (Qam64, 567), (Qam64, 666), (Qam64, 772), (Qam64, 873), (Qam64, 948),
    ],
    [
        (Qpsk, 78), (Qpsk, 193), (Qpsk, 449), (Qam16, 378), (Qam16, 490), (Qam16, 616),
        (Qam64, 466), (Qam64, 567), (Qam64, 666), (Qam64, 772), (Qam64, 873),
        (Qam256, 711), (Qam256, 797), (Qam256, 885), (Qam256, 948),
    ],
    [
        (Qpsk, 78), (Qpsk, 193), (Qpsk, 449), (Qam16, 378), (Qam16, 616),
        (Qam64, 567), (Qam64, 666), (Qam64, 772), (Qam64, 873),
        (Qam256, 711), (Qam256, 797), (Qam256, 885), (Qam256, 948), (Qam1024, 853), (Qam1024, 948),
    ],
];

/// The modulation and code rate of `cqi`, unless it is 0. One parameter of RRC chooses both the MCS
/// `table` and the CQI table.
pub(super) fn meaning(table: McsTable, cqi: usize) -> Option<(Modulation, f32)> {
    let (modulation, rate) = TABLES[table as usize][cqi.checked_sub(1)?];
    Some((modulation, f32::from(rate) / 1024.0))
}

/// A CSI reference resource.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Reference {
    table: McsTable,
    length: TtiLength,
    prbs: usize,
    layers: usize,
    /// Modulation symbols, on all layers.
    pub symbols: usize,
}

impl Reference {
    /// A subframe has 11 symbols after the control region, and a short TTI its share of their elements.
    pub fn new(format: &Format, prbs: usize, layers: usize) -> Self {
        let crs = [6, 12, 16][format.crs_ports / 2];
        let dmrs = if format.has_dmrs { 12 * layers.div_ceil(2) } else { 0 };
        let elements = prbs * (11 * 12 - crs - dmrs) / format.length.per_subframe();
        Self {
            table: format.table,
            length: format.length,
            prbs,
            layers,
            symbols: layers * elements,
        }
    }

    pub fn rule(&self) -> SizeRule {
        let Self { table, length, prbs: column, layers, .. } = *self;
        let (row_33, row_37) = (TbsIndex::numbered(33), TbsIndex::LAST);
        SizeRule::Unicast { table, column, layers, length, row_33, row_37 }
    }

    /// The modulation and the block size that correspond to `cqi`, 1 to 15.
    pub fn block(&self, cqi: usize) -> Option<(Modulation, usize)> {
        let (modulation, rate) = meaning(self.table, cqi)?;
        let rule = self.rule();
        let sizes = (0..=self.table.highest()).filter_map(|mcs| match rule.look_up(mcs) {
            Ok((own, bits)) if own == modulation => bits,
            _ => None,
        });
        let coded_bits = (self.symbols * modulation.bits()) as f32;
        let sizes = sizes.filter(|&bits| with_crcs(bits) as f32 <= HIGHEST_RATE * coded_bits);
        let wanted = (rate * coded_bits).round() as usize;
        Some((modulation, sizes.min_by_key(|&bits| (with_crcs(bits).abs_diff(wanted), bits))?))
    }
}

fn with_crcs(block_bits: usize) -> usize {
    let blocks = Segmentation::new(block_bits).count;
    block_bits + 24 + if blocks > 1 { 24 * blocks } else { 0 }
}

/// For each CQI, the bits per symbol that a channel must convey for a tenth of the blocks to fail.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ladder([(Modulation, f32); 15]);

impl Ladder {
    pub fn new(reference: &Reference) -> Self {
        let rung = |(modulation, block_bits): (Modulation, usize)| {
            let (symbols, width) = (reference.symbols as f32, modulation.bits() as f32);
            let rate = with_crcs(block_bits) as f32 / (symbols * width);
            // The variance of one symbol's information, which stays below that of a Gaussian input.
            let variance = (3.0 * width * rate * (1.0 - rate)).clamp(0.0, 2.08);
            let per_code_block = symbols / Segmentation::new(block_bits).count as f32;
            let needed = rate * width + DEVIATIONS * (variance / per_code_block).sqrt();
            (modulation, needed * (1.0 + REPETITION_LOSS * (1.0 / 3.0 - rate).max(0.0)))
        };
        Self(array::from_fn(|index| reference.block(index + 1).map_or((Qpsk, f32::MAX), rung)))
    }

    /// The highest CQI that symbols with these `snrs` support.
    pub fn climb<'a>(&self, snrs: impl Iterator<Item = &'a [f32]> + Clone) -> usize {
        let (table, count) = (Information::table(), snrs.clone().map(<[_]>::len).sum::<usize>());
        let mut conveyed = [None; Modulation::ALL.len()];
        let mut holds = |&(modulation, needed): &(Modulation, f32)| {
            let sum = || snrs.clone().map(|snrs| table.sum(modulation, snrs)).sum::<f32>();
            *conveyed[modulation as usize].get_or_insert_with(sum) > needed * count as f32
        };
        self.0.iter().rposition(&mut holds).map_or(0, |index| index + 1)
    }
}
