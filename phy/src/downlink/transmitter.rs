//! Builds a carrier's subframes, and hands out their samples a few symbols at a time.

use stti_dsp::ofdm::{Link, Modulator};
use stti_dsp::{Complex32, Planes, SimdLevel, Views, gold};

use super::control::{ControlTransmitter, HarqIndicator};
use super::crs::Crs;
use super::csi_rs::CsiRs;
use super::elements::{self, ElementMap};
use super::filler::Filler;
use super::layout::SubframeLayout;
use super::message::{Message, Place};
use super::pbch::PbchTransmitter;
use super::pdsch::{Block, Pdsch};
use super::precoder::Precoder;
use super::spdcch;
use super::synchronisation::SyncSignals;
use crate::Numerology;
use crate::config::{CellConfig, UeDownlink};
use crate::grid::Grid;
use crate::time::SUBFRAME_SYMBOLS;
use crate::transport::Encoder;

pub(crate) struct Transmitter {
    level: SimdLevel,
    layout: SubframeLayout,
    /// How many of the subframe's symbols have gone out.
    emitted: usize,
    grid: Grid,
    map: ElementMap,
    control: ControlTransmitter,
    precoder: Precoder,
    encoder: Encoder,
    coded: Box<[u8]>,
    crs: Crs,
    csi_rs: Vec<CsiRs>,
    /// The amplitude of each CSI-RS port over that of a CRS port.
    pub csi_rs_gain: f32,
    synchronisation: SyncSignals,
    pbch: PbchTransmitter,
    modulator: Modulator,
    samples: Planes,
    filler: Option<Filler>,
}

impl Transmitter {
    pub fn new(level: SimdLevel, cell: &CellConfig, max_block_bits: usize) -> Self {
        let carrier = &cell.carrier;
        let (subcarriers, numerology) =
            (carrier.bandwidth.subcarriers(), Numerology::of(carrier.bandwidth));
        Self {
            level,
            layout: cell.layout(cell.first_subframe),
            emitted: 0,
            grid: Grid::new(cell.antennas, subcarriers),
            map: ElementMap::new(),
            control: ControlTransmitter::new(level, carrier),
            precoder: Precoder::new(level, cell),
            encoder: Encoder::new(level, max_block_bits),
            coded: vec![0; 10 * elements::max_symbols(subcarriers) / 8].into(),
            crs: Crs::new(level, carrier.id, carrier.prefix, carrier.bandwidth.prbs()),
            csi_rs: cell.csi_rs.clone(),
            csi_rs_gain: 1.0,
            synchronisation: SyncSignals::new(carrier),
            pbch: PbchTransmitter::new(level, carrier),
            modulator: Modulator::new(level, Link::Downlink, numerology.fft_size(), subcarriers),
            samples: Planes::new(cell.antennas, numerology.subframe_samples()),
            filler: None,
        }
    }

    /// From now on, fills whatever is left empty.
    pub fn fill_with_noise(&mut self, seed: u64) {
        self.filler = Some(Filler::new(self.level, &self.layout.carrier, seed));
    }

    #[cfg(test)]
    pub fn grid(&self) -> &Grid {
        &self.grid
    }

    /// Starts an empty subframe.
    pub fn begin(&mut self, layout: &SubframeLayout) {
        (self.layout, self.emitted) = (*layout, 0);
        self.grid.clear(0..SUBFRAME_SYMBOLS);
        self.control.begin(layout);
    }

    pub fn add_indicator(&mut self, indicator: HarqIndicator) {
        self.control.add_indicator(&self.layout, indicator);
    }

    /// `ue` is `None` for a broadcast, which is always on the PDCCH.
    pub fn add_dci(&mut self, ue: Option<&UeDownlink>, message: &Message) {
        let Message { tti, rnti, dci, place } = message;
        match (*place, ue) {
            (Place::Pdcch(candidate), _) => {
                self.control.add_dci(&self.layout, candidate, dci, *rnti)
            }
            (Place::Spdcch(candidate), Some(ue)) => {
                let space = spdcch::SearchSpace { layout: &self.layout, ue, tti: *tti };
                let scratch = (&mut self.map, &mut self.precoder);
                spdcch::send(self.level, &space, (candidate, dci, *rnti), scratch, &mut self.grid);
            }
            (Place::Spdcch(_), None) => unreachable!("only a UE has SPDCCH sets"),
        }
    }

    /// A PDSCH without resource elements sends nothing.
    pub fn add_data(&mut self, pdsch: &Pdsch, block: Block, payload: &[u8]) {
        if pdsch.map(&mut self.map).is_ok() {
            let codeword = pdsch.codeword(block, self.map.len());
            let coded = &mut self.coded[..codeword.coded_bits.div_ceil(8)];
            self.encoder.encode(&codeword, payload, coded);
            gold::scramble(self.level, pdsch.seed(), coded);
            let gain = |symbol| pdsch.gains.in_symbol(&pdsch.layout, symbol);
            self.precoder.send(
                (coded, block.modulation),
                (&self.map, &pdsch.scheme),
                gain,
                &mut self.grid,
            );
        }
    }

    /// Completes the symbols before `end` that have not gone out yet, and returns their samples.
    pub fn emit(&mut self, end: usize) -> Views<&[Complex32]> {
        let layout = self.layout;
        let numerology = Numerology::of(layout.carrier.bandwidth);
        let symbols = std::mem::replace(&mut self.emitted, end)..end;
        if symbols.start == 0 && layout.downlink_symbols > 0 {
            self.control.finish(&layout, &mut self.map, &mut self.grid);
        }
        for symbol in symbols.clone() {
            let span = numerology.symbol_start(symbol)..numerology.symbol_start(symbol + 1);
            if symbol >= layout.downlink_symbols {
                self.samples
                    .views_mut(span)
                    .into_iter()
                    .for_each(|samples| samples.fill(Complex32::ZERO));
                continue;
            }
            if layout.has_broadcast(symbol) {
                // This is what punctures the SPDCCH (TS 36.211 §6.8C.5).
                self.grid
                    .rows_mut(symbol)
                    .into_iter()
                    .for_each(|row| row[layout.centre()].fill(Complex32::ZERO));
                self.synchronisation.map(layout.subframe, symbol..symbol + 1, &mut self.grid);
                self.pbch.map(layout.subframe, symbol..symbol + 1, &mut self.grid);
            }
            if layout.may_have_crs(symbol) {
                self.crs.map(layout.carrier.ports, layout.subframe, symbol, &mut self.grid);
            }
            self.csi_rs.iter().for_each(|one| {
                one.map(self.level, &layout, symbol, self.csi_rs_gain, &mut self.grid)
            });
            if let Some(filler) = &mut self.filler {
                filler.fill(&layout, symbol, &mut self.grid);
            }
            for (row, samples) in
                self.grid.rows(symbol).into_iter().zip(self.samples.views_mut(span))
            {
                self.modulator.modulate(row, 0.0, samples);
            }
        }
        self.samples.views(numerology.symbol_start(symbols.start)..numerology.symbol_start(end))
    }
}
