//! Turns a UE's uplink TTIs into bursts, timed and tuned by the downlink (TS 36.211 §8.1).

use std::ops::Range;

use stti_dsp::ofdm::{Link, Modulator};
use stti_dsp::{Complex32, Planes, SimdLevel, shift};

use crate::Numerology;
use crate::config::{CellConfig, UeConfig};
use crate::grid::Grid;
use crate::station::Host;
use crate::sync::Timing;
use crate::time::{SUBFRAME_SYMBOLS, Subframe, Tti};
use crate::uplink::{Content, Occasion, Transmitter};

/// What a burst is timed by.
#[derive(Clone, Copy)]
pub(super) struct Clock<'a> {
    /// A downlink subframe, and its timing.
    pub heard: Subframe,
    pub timing: &'a Timing,
    /// N_TA, in units of T_s.
    pub advance: usize,
}

pub(super) struct Sender {
    /// The uplink's carrier frequency over the downlink's.
    pub carrier_ratio: f64,
    level: SimdLevel,
    numerology: Numerology,
    transmitter: Transmitter,
    grid: Grid,
    /// The subframe that the grid holds, and the first of its symbols that nothing has been mapped to.
    filled: (Subframe, usize),
    modulator: Modulator,
    preamble: Vec<Complex32>,
    samples: Planes,
    /// The last burst, and the phase of the frequency correction at its start in turns.
    last: (Range<i64>, f64),
}

impl Sender {
    pub fn new(level: SimdLevel, cell: &CellConfig, ue: &UeConfig) -> Self {
        let bandwidth = cell.carrier.bandwidth;
        let (numerology, subcarriers) = (Numerology::of(bandwidth), bandwidth.subcarriers());
        Self {
            carrier_ratio: 1.0,
            level,
            numerology,
            transmitter: Transmitter::new(level, cell, ue),
            grid: Grid::new(ue.antennas(), subcarriers),
            filled: (Subframe(0), 0),
            modulator: Modulator::new(level, Link::Uplink, numerology.fft_size(), subcarriers),
            preamble: cell.access.prach.waveform(level, bandwidth, ue.preamble),
            samples: Planes::new(ue.antennas(), numerology.subframe_samples()),
            last: (0..0, 0.0),
        }
    }

    /// Adds an occasion to what will be sent. Returns whether the transmitter took it.
    pub fn map(&mut self, occasion: &Occasion, content: &Content<'_>) -> bool {
        let subframe = occasion.tti.subframe();
        if self.filled.0 != subframe {
            self.grid.clear(0..SUBFRAME_SYMBOLS);
            self.filled = (subframe, 0);
        }
        let mapped = self.transmitter.map(occasion, content, &mut self.grid).is_ok();
        if mapped {
            self.filled.1 = self.filled.1.max(occasion.last_symbol() + 1);
        }
        mapped
    }

    /// Sends `tti`, unless it is empty. Even without content of its own, a subslot may hold the DMRS of
    /// the one before.
    pub fn send(&mut self, tti: Tti, clock: Clock<'_>, host: &mut dyn Host) {
        let (numerology, symbols) = (self.numerology, tti.uplink_symbols());
        if self.filled.0 != tti.subframe() || self.filled.1 <= symbols.start {
            return;
        }
        let first = numerology.symbol_start(symbols.start);
        let position = self.position(tti.subframe(), first, clock);
        for symbol in symbols.clone() {
            let span = numerology.symbol_start(symbol) - first
                ..numerology.symbol_start(symbol + 1) - first;
            for (row, samples) in
                self.grid.rows(symbol).into_iter().zip(self.samples.views_mut(span))
            {
                self.modulator.modulate(row, (position - position.round()) as f32, samples);
            }
        }
        self.transmit(position, numerology.symbol_start(symbols.end) - first, clock, host);
    }

    pub fn send_preamble(&mut self, subframe: Subframe, clock: Clock<'_>, host: &mut dyn Host) {
        self.samples.clear();
        self.samples.plane_mut(0)[..self.preamble.len()].copy_from_slice(&self.preamble);
        self.transmit(self.position(subframe, 0, clock), self.preamble.len(), clock, host);
    }

    /// Where sample `offset` of an uplink subframe lies by the UE's own count.
    fn position(
        &self,
        subframe: Subframe,
        offset: usize,
        Clock { heard, timing, advance }: Clock<'_>,
    ) -> f64 {
        let ahead = (subframe.0 - heard.0) as usize * self.numerology.subframe_samples() + offset;
        timing.position(ahead as f64 - (advance * self.numerology.fft_size()) as f64 / 2048.0)
    }

    fn transmit(&mut self, position: f64, length: usize, clock: Clock<'_>, host: &mut dyn Host) {
        // An oscillator that shows the downlink too high puts the uplink as much too low.
        let turns_per_sample =
            clock.timing.cfo_hz * self.carrier_ratio / self.numerology.sample_rate_hz();
        let (start, (last, last_phase)) = (position.round() as i64, self.last.clone());
        let phase = (last_phase + (start - last.start) as f64 * turns_per_sample).fract();
        self.last = (start..start + length as i64, phase);
        for samples in self.samples.views_mut(0..length) {
            shift::rotate(self.level, samples, phase, turns_per_sample);
        }
        // A larger advance takes the start of this burst, not the end of the last (TS 36.213 §4.2.3).
        let overlap = (last.end - start).clamp(0, length as i64);
        host.transmit(0, start + overlap, &self.samples.views(overlap as usize..length));
    }
}
