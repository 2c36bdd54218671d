//! PUSCH at the base station.

use stti_dsp::{SimdLevel, Soft, estimation, gold, modulation};

use super::control::{Heard, Reader};
use super::equalize::{Equalizer, rows};
use super::estimate::{Estimate, Estimator};
use super::multiplex::Multiplex;
use super::{Refusal, Transmission, interleaver, max_block_bits, max_symbols};
use crate::config::{CellConfig, UeConfig};
use crate::grid::{Grid, Truth};
use crate::transport::{Decoder, SoftBuffer};
use crate::uplink::detection::decibels;
use crate::uplink::{Bits, Channel, Demodulated, Occasion, Report};

/// Data with less than this share of the DMRS's power was not sent. A UE that misses a grant still
/// sends a DMRS that it shares with another subslot.
const LEAST_DATA_POWER: f32 = 0.3;

#[derive(Clone, Debug)]
pub(in crate::uplink) struct Receiver {
    level: SimdLevel,
    estimator: Estimator,
    equalizer: Equalizer,
    control: Reader,
    decoder: Decoder,
    /// For a transmission that is decoded alone.
    own_buffer: SoftBuffer,
    interleaved: Box<[Soft]>,
    coded: Box<[Soft]>,
}

impl Receiver {
    pub fn new(level: SimdLevel, cell: &CellConfig, ues: &[UeConfig], antennas: usize) -> Self {
        let bandwidth = cell.carrier.bandwidth;
        let symbols = ues.iter().map(|ue| max_symbols(cell, ue)).max().unwrap_or_default();
        let block_bits = ues.iter().map(|ue| max_block_bits(cell, ue)).max().unwrap_or_default();
        Self {
            level,
            estimator: Estimator::new(level, bandwidth.subcarriers(), antennas, ues.len()),
            equalizer: Equalizer::new(level, bandwidth, antennas, symbols),
            control: Reader::new(level, symbols, bandwidth.subcarriers()),
            decoder: Decoder::new(level, block_bits),
            own_buffer: SoftBuffer::new(block_bits),
            interleaved: vec![0; 8 * symbols].into(),
            coded: vec![0; 8 * symbols].into(),
        }
    }

    pub fn forget(&mut self) {
        self.estimator.filters.forget();
    }

    pub fn receive(
        &mut self,
        (demodulated @ Demodulated { grid, .. }, truth): (Demodulated<'_>, Option<&Truth>),
        (cell, ue): (&CellConfig, &UeConfig),
        (occasion, other_sizes): (&Occasion, &[usize]),
        buffer: Option<&mut SoftBuffer>,
    ) -> Result<Report<'_>, Refusal> {
        let pusch = &Transmission::of(cell, ue, occasion)?;
        let Channel::Pusch { shared_dmrs, .. } = occasion.channel else {
            return Err(Refusal::Field);
        };
        let dmrs_symbol = pusch.dmrs_symbol.or(shared_dmrs).ok_or(Refusal::NoDmrs)?;
        let silence = Report { tbs: Some(pusch.block_bits), ..Report::SILENCE };
        let equalized = match truth {
            None => self.equalize(demodulated, dmrs_symbol, occasion.rnti, pusch),
            Some(truth) => Some((self.equalizer.with_truth(grid, pusch, truth), None)),
        };
        let Some((estimate, frequency_hz)) = equalized else { return Ok(silence) };

        // The RI says how long the CQI is, and so where the data starts.
        let (harq_ack, ri) = self.demodulate(pusch, occasion, other_sizes);
        let occasion = &occasion.sized_by(ri);
        let multiplex = Multiplex::of(pusch, occasion);
        let (cqi, data) = self.coded.split_at(multiplex.cqi_entries * pusch.entry_bits());
        let cqi = (!cqi.is_empty())
            .then(|| self.control.decoder.decode(multiplex.cqi_code, occasion.cqi_bits, cqi));
        let mut payload = None;
        if multiplex.data_entries > 0 {
            self.own_buffer.clear();
            let buffer = buffer.unwrap_or(&mut self.own_buffer);
            payload = self.decoder.decode(&pusch.codeword(&multiplex), data, buffer);
        }
        Ok(Report {
            dtx: false,
            harq_ack,
            ri,
            cqi: cqi.filter(|decoded| decoded.valid).map(|decoded| decoded.bits),
            payload,
            snr_db: Some(decibels(estimate.signal / estimate.noise)),
            power: Some(estimate.signal),
            delay_us: Some(estimate.delay_us),
            // Decisions on a block that fails say little.
            frequency_hz: frequency_hz.filter(|_| pusch.dmrs.slots() == 2 || payload.is_some()),
            symbols: &self.equalizer.symbols[..pusch.channel_bits() / pusch.modulation.bits()],
            ..silence
        })
    }

    /// Gives the estimate and any frequency error in Hz, unless nothing was sent.
    fn equalize(
        &mut self,
        demodulated @ Demodulated { grid, .. }: Demodulated<'_>,
        dmrs_symbol: usize,
        rnti: u16,
        pusch: &Transmission,
    ) -> Option<(Estimate, Option<f32>)> {
        let inverse = &mut self.equalizer.inverse;
        let found = self.estimator.estimate(demodulated, dmrs_symbol, rnti, pusch, inverse);
        let estimate = found.filter(|estimate| self.has_data(grid, pusch, estimate))?;
        let channels = &mut self.estimator.channels;
        let frequency_hz = if pusch.dmrs.slots() == 2 {
            Some(self.equalizer.between_two_dmrs(grid, pusch, channels, &estimate))
        } else {
            self.equalizer.around_one_dmrs(grid, pusch, dmrs_symbol, &channels[0], &estimate)
        };
        Some((estimate, frequency_hz))
    }

    fn has_data(&self, grid: &Grid, pusch: &Transmission, estimate: &Estimate) -> bool {
        let rows = pusch.data_symbols().flat_map(|symbol| rows(grid, pusch, symbol));
        let energy: f32 = rows.map(|row| estimation::energy(self.level, row)).sum();
        let elements = grid.antennas() * pusch.data_symbol_count() * pusch.subcarriers().len();
        let expected = elements as f32 * (estimate.signal + estimate.noise);
        energy.is_finite() && energy > LEAST_DATA_POWER * expected
    }

    /// Turns the symbols into the soft bits of CQI and data, and takes HARQ-ACK and RI out of them.
    fn demodulate(
        &mut self,
        pusch: &Transmission,
        occasion: &Occasion,
        other_sizes: &[usize],
    ) -> (Option<Bits>, Option<Bits>) {
        let (bits, count) = (pusch.channel_bits(), pusch.channel_bits() / pusch.modulation.bits());
        let mut heard = Heard {
            symbols: &self.equalizer.symbols[..count],
            snr: &mut self.equalizer.snr[..count],
            soft: &mut self.interleaved[..bits],
        };
        modulation::demodulate(self.level, pusch.modulation, heard.symbols, heard.snr, heard.soft);
        gold::descramble(self.level, pusch.c_init, heard.soft);

        let multiplex = &Multiplex::of(pusch, occasion);
        let Multiplex { harq_ack, ri, .. } = *multiplex;
        if harq_ack.bits + ri.bits + other_sizes.len() > 0 {
            self.control.mapper.start(pusch);
        }
        let resized =
            |&harq_ack_bits| Multiplex::of(pusch, &Occasion { harq_ack_bits, ..*occasion });
        let regions =
            [harq_ack].into_iter().chain(other_sizes.iter().map(|bits| resized(bits).harq_ack));
        let harq_ack = self.control.harq_ack(pusch, regions.filter(|one| one.bits > 0), &mut heard);
        let ri = (ri.bits > 0).then(|| self.control.ri(pusch, ri, &heard));
        interleaver::deinterleave(pusch, multiplex, heard.soft, &mut self.coded[..bits]);
        (harq_ack, ri.flatten())
    }
}
