//! Turns a UE's uplink TTIs into bursts, timed and tuned by the downlink (TS 36.211 §8.1).

use std::ops::Range;

use stti_dsp::ofdm::{Link, Modulator};
use stti_dsp::{Complex32, Planes, SimdLevel, shift};

use crate::Numerology;
use crate::config::{CellConfig, UeConfig};
use crate::grid::Grid;
use crate::station::Host;
use crate::sync::Timing;
use crate::time::{SUBFRAME_SYMBOLS, Subframe, TddPattern, Tti};
use crate::uplink::{Content, Occasion, Transmitter};

/// What a burst is timed by.
#[derive(Clone, Copy)]
pub(super) struct Clock {
    /// A downlink subframe, and its timing.
    pub heard: Subframe,
    pub timing: Timing,
    /// N_TA, in units of T_s.
    pub advance: usize,
}

pub(super) struct Sender {
    /// The uplink's carrier frequency over the downlink's.
    pub carrier_ratio: f64,
    carrier: usize,
    tdd: Option<TddPattern>,
    /// N_TA offset, in samples.
    offset: usize,
    level: SimdLevel,
    numerology: Numerology,
    pub transmitter: Transmitter,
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
    pub fn new(level: SimdLevel, carrier: usize, cell: &CellConfig, ue: &UeConfig) -> Self {
        let bandwidth = cell.carrier.bandwidth;
        let (numerology, subcarriers) = (Numerology::of(bandwidth), bandwidth.subcarriers());
        Self {
            carrier_ratio: 1.0,
            carrier,
            tdd: cell.tdd,
            offset: cell.uplink_lead(),
            level,
            numerology,
            transmitter: Transmitter::new(level, cell, ue),
            grid: Grid::new(ue.antennas(), subcarriers),
            filled: (Subframe(0), 0),
            modulator: Modulator::new(level, Link::Uplink, numerology.fft_size(), subcarriers),
            preamble: match cell.is_primary() {
                true => cell.access.prach.waveform(level, bandwidth, ue.preamble),
                false => Vec::new(),
            },
            samples: Planes::new(ue.antennas(), numerology.subframe_samples()),
            last: (0..0, 0.0),
        }
    }

    /// Adds an occasion to what will be sent. Returns whether the transmitter took it.
    pub fn map(&mut self, amplitude: f32, occasion: &Occasion, content: &Content<'_>) -> bool {
        let subframe = occasion.tti.subframe();
        if self.filled.0 != subframe {
            self.grid.clear(0..SUBFRAME_SYMBOLS);
            self.filled = (subframe, 0);
        }
        let mapped = self.transmitter.map_at(amplitude, occasion, content, &mut self.grid).is_ok();
        if mapped {
            self.filled.1 = self.filled.1.max(occasion.last_symbol() + 1);
        }
        mapped
    }

    /// Drops all that has been mapped from the start of `tti` on.
    pub fn stop(&mut self, tti: Tti) {
        self.filled.1 = tti.uplink_symbols().start;
        self.grid.clear(self.filled.1..SUBFRAME_SYMBOLS);
    }

    /// Sends `tti`, unless it is empty. Even without content of its own, a subslot may hold the DMRS of
    /// the one before.
    pub fn send(&mut self, tti: Tti, clock: Clock, host: &mut dyn Host) {
        let (numerology, mut symbols) = (self.numerology, tti.uplink_symbols());
        // The guard period lasts a symbol at least.
        let downlink = self.tdd.map_or(0, |tdd| tdd.downlink_symbols(tti.subframe()));
        symbols.start = symbols.start.max(downlink + usize::from(downlink > 0));
        if self.filled.0 != tti.subframe() || symbols.start >= self.filled.1.min(symbols.end) {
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

    pub fn send_preamble(
        &mut self,
        subframe: Subframe,
        amplitude: f32,
        clock: Clock,
        host: &mut dyn Host,
    ) {
        self.samples.clear();
        let samples = self.samples.plane_mut(0).iter_mut();
        samples.zip(&self.preamble).for_each(|(sample, unit)| *sample = unit * amplitude);
        self.transmit(self.position(subframe, 0, clock), self.preamble.len(), clock, host);
    }

    /// Where sample `offset` of an uplink subframe lies by the UE's own count.
    fn position(
        &self,
        subframe: Subframe,
        offset: usize,
        Clock { heard, timing, advance }: Clock,
    ) -> f64 {
        let subframes = subframe.0 as f64 - heard.0 as f64;
        let ahead = subframes * self.numerology.subframe_samples() as f64 + offset as f64;
        timing.position(
            ahead - self.offset as f64 - (advance * self.numerology.fft_size()) as f64 / 2048.0,
        )
    }

    fn transmit(&mut self, position: f64, length: usize, clock: Clock, host: &mut dyn Host) {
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
        host.transmit(self.carrier, start + overlap, &self.samples.views(overlap as usize..length));
    }
}
