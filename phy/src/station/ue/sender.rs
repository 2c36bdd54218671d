//! Turns a UE's uplink TTIs into bursts, timed and tuned by the downlink (TS 36.211 §8.1).

use stti_dsp::ofdm::{Link, Modulator};
use stti_dsp::{Planes, SimdLevel, shift};

use crate::Numerology;
use crate::config::{CellConfig, UeConfig};
use crate::grid::Grid;
use crate::station::Host;
use crate::sync::Timing;
use crate::time::{SUBFRAME_SYMBOLS, Subframe};
use crate::uplink::{Content, Occasion, Transmitter};

pub(super) struct Sender {
    level: SimdLevel,
    numerology: Numerology,
    transmitter: Transmitter,
    grid: Grid,
    /// The subframe that the grid holds, and the first of its symbols that nothing has been mapped to.
    filled: (Subframe, usize),
    modulator: Modulator,
    samples: Planes,
    /// The last burst's start, and the phase of the frequency correction there in turns.
    oscillator: (i64, f64),
}

impl Sender {
    pub fn new(level: SimdLevel, cell: &CellConfig, ue: &UeConfig) -> Self {
        let (numerology, subcarriers) =
            (Numerology::of(cell.carrier.bandwidth), cell.carrier.bandwidth.subcarriers());
        Self {
            level,
            numerology,
            transmitter: Transmitter::new(level, cell, ue),
            grid: Grid::new(ue.antennas(), subcarriers),
            filled: (Subframe(0), 0),
            modulator: Modulator::new(level, Link::Uplink, numerology.fft_size(), subcarriers),
            samples: Planes::new(ue.antennas(), numerology.subframe_samples()),
            oscillator: (0, 0.0),
        }
    }

    /// Sends the occasion's TTI, unless it is empty. `timing` is that of downlink subframe `heard`.
    /// Returns whether `content` went out.
    pub fn send(
        &mut self,
        occasion: &Occasion,
        content: &Content<'_>,
        (heard, timing): (Subframe, &Timing),
        host: &mut dyn Host,
    ) -> bool {
        let (subframe, symbols) = (occasion.tti.subframe(), occasion.tti.uplink_symbols());
        let speaks = content.sr || !content.harq_ack.is_empty() || !content.payload.is_empty();
        if speaks && self.filled.0 != subframe {
            self.grid.clear(0..SUBFRAME_SYMBOLS);
            self.filled = (subframe, 0);
        }
        let mapped = speaks && self.transmitter.map(occasion, content, &mut self.grid).is_ok();
        if mapped {
            self.filled.1 = occasion.last_symbol() + 1;
        }
        // Even without content of its own, a subslot may hold the DMRS of the one before.
        if self.filled.0 != subframe || self.filled.1 <= symbols.start {
            return false;
        }

        let numerology = self.numerology;
        let first = numerology.symbol_start(symbols.start);
        let ahead = (subframe.0 - heard.0) as usize * numerology.subframe_samples() + first;
        let position = timing.position(ahead as f64);
        let (start, fraction) = (position.round() as i64, (position - position.round()) as f32);
        for symbol in symbols.clone() {
            let span = numerology.symbol_start(symbol) - first
                ..numerology.symbol_start(symbol + 1) - first;
            for (row, samples) in
                self.grid.rows(symbol).into_iter().zip(self.samples.views_mut(span))
            {
                self.modulator.modulate(row, fraction, samples);
            }
        }

        // An oscillator that shows the downlink too high puts the uplink as much too low.
        let length = numerology.symbol_start(symbols.end) - first;
        let turns_per_sample = timing.cfo_hz / numerology.sample_rate_hz();
        let phase =
            (self.oscillator.1 + (start - self.oscillator.0) as f64 * turns_per_sample).fract();
        self.oscillator = (start, phase);
        for samples in self.samples.views_mut(0..length) {
            shift::rotate(self.level, samples, phase, turns_per_sample);
        }
        host.transmit(start, &self.samples.views(0..length));
        mapped
    }
}
