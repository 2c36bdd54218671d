//! PUSCH at the base station.

use std::iter::zip;

use stti_dsp::transform_precoding::TransformPrecoder;
use stti_dsp::{Complex32, SimdLevel, Soft, Views, equalizer, estimation, gold, modulation};

use super::estimate::{Estimate, Estimator};
use super::harq_ack::Field;
use super::phase::Tracker;
use super::{MOST_DATA_SYMBOLS, Refusal, Transmission, interleaver, max_block_bits};
use crate::carrier::MAX_ANTENNAS;
use crate::config::{CellConfig, UeConfig};
use crate::grid::Grid;

use crate::transport::{Decoder, SoftBuffer};
use crate::uplink::detection::decibels;
use crate::uplink::{Bits, Channel, Occasion, Report};

/// Data with less than this share of the DMRS's power was not sent. A UE that misses a grant still
/// sends a DMRS that it shares with another subslot.
const LEAST_DATA_POWER: f32 = 0.3;

#[derive(Clone, Debug)]
pub(in crate::uplink) struct Receiver {
    level: SimdLevel,
    estimator: Estimator,
    inverse: TransformPrecoder,
    decoder: Decoder,
    /// For a transmission that is decoded alone.
    own_buffer: SoftBuffer,
    symbols: Box<[Complex32]>,
    snr: Box<[f32]>,
    scrambling: Box<[u8]>,
    interleaved: Box<[Soft]>,
    coded: Box<[Soft]>,
}

impl Receiver {
    pub fn new(level: SimdLevel, cell: &CellConfig, ues: &[UeConfig], antennas: usize) -> Self {
        let bandwidth = cell.carrier.bandwidth;
        let symbols = MOST_DATA_SYMBOLS * bandwidth.subcarriers();
        let block_bits = ues.iter().map(|ue| max_block_bits(cell, ue)).max().unwrap_or_default();
        Self {
            level,
            estimator: Estimator::new(level, bandwidth, antennas),
            inverse: TransformPrecoder::inverse(level, bandwidth.prbs()),
            decoder: Decoder::new(level, block_bits),
            own_buffer: SoftBuffer::new(block_bits),
            symbols: vec![Complex32::ZERO; symbols].into(),
            snr: vec![0.0; symbols].into(),
            scrambling: vec![0; symbols].into(),
            interleaved: vec![0; 8 * symbols].into(),
            coded: vec![0; 8 * symbols].into(),
        }
    }

    pub fn receive(
        &mut self,
        grid: &Grid,
        (cell, ue): (&CellConfig, &UeConfig),
        occasion: &Occasion,
        buffer: Option<&mut SoftBuffer>,
    ) -> Result<Report<'_>, Refusal> {
        let pusch = &Transmission::of(cell, ue, occasion)?;
        let Channel::Pusch { shared_dmrs, .. } = occasion.channel else {
            return Err(Refusal::Field);
        };
        let dmrs_symbol = pusch.dmrs_symbol.or(shared_dmrs).ok_or(Refusal::NoDmrs)?;
        let silence = Report { tbs: Some(pusch.block_bits), ..Report::SILENCE };
        let found =
            self.estimator.estimate(grid, dmrs_symbol, occasion.rnti, pusch, &mut self.inverse);
        let Some(estimate) = found.filter(|estimate| self.has_data(grid, pusch, estimate)) else {
            return Ok(silence);
        };
        let snr = self.equalize(grid, pusch, dmrs_symbol, &estimate);
        let harq_ack = self.demodulate(pusch, occasion.harq_ack_bits, snr);

        self.own_buffer.clear();
        let buffer = buffer.unwrap_or(&mut self.own_buffer);
        let payload = self.decoder.decode(&pusch.codeword(), &self.coded, buffer);
        let snr_db = Some(decibels(estimate.signal / estimate.noise));
        Ok(Report { dtx: false, harq_ack, payload, snr_db, ..silence })
    }

    fn has_data(&self, grid: &Grid, pusch: &Transmission, estimate: &Estimate) -> bool {
        let rows = pusch.data_symbols().flat_map(|symbol| grid.rows(symbol));
        let energy: f32 =
            rows.map(|row| estimation::energy(self.level, &row[pusch.subcarriers()])).sum();
        let elements = grid.antennas() * pusch.data_symbol_count() * pusch.subcarriers().len();
        let expected = elements as f32 * (estimate.signal + estimate.noise);
        energy.is_finite() && energy > LEAST_DATA_POWER * expected
    }

    /// Recovers the modulation symbols, and gives their SNR.
    fn equalize(
        &mut self,
        grid: &Grid,
        pusch: &Transmission,
        dmrs_symbol: usize,
        estimate: &Estimate,
    ) -> f32 {
        let channel = self.estimator.channel(pusch);
        let noise = &[estimate.noise + estimate.error; MAX_ANTENNAS][..grid.antennas()];
        let mut tracker = Tracker::new(self.level, pusch.modulation);
        let mut snr = 0.0;
        let columns = self.symbols.chunks_exact_mut(pusch.subcarriers().len());
        for (symbol, column) in zip(pusch.data_symbols(), columns) {
            let rows: Views<_> =
                grid.rows(symbol).iter().map(|row| &row[pusch.subcarriers()]).collect();
            snr = equalizer::mmse(self.level, &rows, &channel, noise, column);
            self.inverse.transform(column);
            tracker.correct(symbol as f32 - dmrs_symbol as f32, snr, column);
        }
        snr
    }

    /// Turns the symbols into the soft bits of the codeword, and takes HARQ-ACK out of them.
    fn demodulate(&mut self, pusch: &Transmission, harq_ack_bits: usize, snr: f32) -> Option<Bits> {
        let (bits, width) = (pusch.channel_bits(), pusch.modulation.bits());
        let (symbols, weights) = (&self.symbols[..bits / width], &mut self.snr[..bits / width]);
        weights.fill(snr);
        let mut harq_ack = None;
        if harq_ack_bits > 0 {
            let field = Field::new(self.level, pusch, harq_ack_bits, &mut self.scrambling);
            let verdict = field.detect(symbols, snr);
            if verdict.overwritten {
                field.places().for_each(|place| weights[place] = 0.0);
            }
            harq_ack = verdict.harq_ack;
        }
        let soft = &mut self.interleaved[..bits];
        modulation::demodulate(self.level, pusch.modulation, symbols, weights, soft);
        gold::descramble(self.level, pusch.c_init, soft);
        interleaver::deinterleave(pusch, soft, &mut self.coded[..bits]);
        harq_ack
    }
}
