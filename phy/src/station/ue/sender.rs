//! Turns a UE's uplink TTIs into bursts, timed and tuned by the downlink (TS 36.211 §8.1).
//!
//! One answer is mostly like the last. So right after it, the next is rehearsed as far as it can be
//! guessed, and each symbol that then comes out as guessed needs no FFT under the deadline.

use std::iter::zip;
use std::ops::Range;

use stti_dsp::ofdm::{Link, Modulator};
use stti_dsp::{Complex32, Planes, SimdLevel, shift};

use crate::Numerology;
use crate::config::{CellConfig, UeConfig};
use crate::grid::Grid;
use crate::station::Host;
use crate::sync::Timing;
use crate::time::{Subframe, TddPattern, Tti};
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

/// Symbols whose samples have been made ahead, for a burst of `tti` at `position`.
struct Rehearsal {
    tti: Tti,
    position: f64,
    symbols: Range<usize>,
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
    /// The first symbol that may still hold something of an earlier subframe.
    stale: usize,
    /// The last channel with HARQ-ACK and its amplitude, until the next has been guessed from it.
    answer: Option<(Occasion, f32)>,
    guess: Grid,
    rehearsal: Option<Rehearsal>,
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
            stale: 0,
            answer: None,
            guess: Grid::new(ue.antennas(), subcarriers),
            rehearsal: None,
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
        self.clear_up_to(occasion.tti.subframe(), occasion.last_symbol() + 1);
        let mapped = self.transmitter.map_at(amplitude, occasion, content, &mut self.grid).is_ok();
        if mapped {
            self.filled.1 = self.filled.1.max(occasion.last_symbol() + 1);
        }
        if mapped && !content.harq_ack.is_empty() {
            self.answer = Some((*occasion, amplitude));
        }
        mapped
    }

    /// Drops all that has been mapped from the start of `tti` on.
    pub fn stop(&mut self, tti: Tti) {
        self.filled.1 = tti.uplink_symbols().start;
        self.stale = self.stale.min(self.filled.1);
    }

    /// Does now what the next `tti` would otherwise need under its deadline.
    pub fn make_ready(&mut self, tti: Tti, clock: Clock) {
        self.rehearsal = self.rehearse(tti, clock);
        self.clear_up_to(tti.subframe(), tti.uplink_symbols().end);
    }

    fn rehearse(&mut self, tti: Tti, clock: Clock) -> Option<Rehearsal> {
        let (last, amplitude) = self.answer.take().filter(|(last, _)| last.tti.after(1) == tti)?;
        let (burst, position) = self.burst(tti, clock)?;
        self.guess.clear(burst.clone());
        let known =
            self.transmitter.rehearse(amplitude, &Occasion { tti, ..last }, &mut self.guess)?;
        let symbols = known.start.max(burst.start)..known.end.min(burst.end);
        for symbol in symbols.clone() {
            let span = self.span(burst.start, symbol);
            modulate(
                &mut self.modulator,
                &self.guess.rows(symbol),
                position,
                &mut self.samples,
                span,
            );
        }
        Some(Rehearsal { tti, position, symbols })
    }

    /// Makes the symbols before `end` those of `subframe`.
    fn clear_up_to(&mut self, subframe: Subframe, end: usize) {
        if self.filled.0 != subframe {
            (self.filled, self.stale) = ((subframe, 0), 0);
        }
        if self.stale < end {
            self.grid.clear(std::mem::replace(&mut self.stale, end)..end);
        }
    }

    /// Sends `tti`, unless it is empty. Even without content of its own, a subslot may hold the DMRS of
    /// the one before.
    pub fn send(&mut self, tti: Tti, clock: Clock, host: &mut dyn Host) {
        let rehearsal = self.rehearsal.take();
        let is_filled = |(symbols, _): &(Range<usize>, _)| {
            self.filled.0 == tti.subframe() && symbols.start < self.filled.1
        };
        let Some((symbols, position)) = self.burst(tti, clock).filter(is_filled) else { return };
        self.clear_up_to(tti.subframe(), symbols.end);
        let fitting = rehearsal.filter(|it| (it.tti, it.position) == (tti, position));
        let rehearsed = fitting.map_or(0..0, |it| it.symbols);
        for symbol in symbols.clone() {
            let (rows, span) = (self.grid.rows(symbol), self.span(symbols.start, symbol));
            if !(rehearsed.contains(&symbol) && are_identical(&rows, &self.guess.rows(symbol))) {
                modulate(&mut self.modulator, &rows, position, &mut self.samples, span);
            }
        }
        self.transmit(position, self.span(symbols.start, symbols.end - 1).end, clock, host);
    }

    /// The symbols of `tti` that belong to the uplink, and the position of the first.
    fn burst(&self, tti: Tti, clock: Clock) -> Option<(Range<usize>, f64)> {
        let mut symbols = tti.uplink_symbols();
        // The guard period lasts a symbol at least.
        let downlink = self.tdd.map_or(0, |tdd| tdd.downlink_symbols(tti.subframe()));
        symbols.start = symbols.start.max(downlink + usize::from(downlink > 0));
        let first = (!symbols.is_empty()).then(|| self.numerology.symbol_start(symbols.start))?;
        Some((symbols, self.position(tti.subframe(), first, clock)))
    }

    /// The samples of `symbol` in a burst that starts with symbol `first`.
    fn span(&self, first: usize, symbol: usize) -> Range<usize> {
        let start = |symbol| self.numerology.symbol_start(symbol);
        start(symbol) - start(first)..start(symbol + 1) - start(first)
    }

    pub fn send_preamble(
        &mut self,
        subframe: Subframe,
        amplitude: f32,
        clock: Clock,
        host: &mut dyn Host,
    ) {
        self.rehearsal = None;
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

/// Writes one symbol of each antenna, for a burst that starts between samples at `position`.
fn modulate(
    modulator: &mut Modulator,
    rows: &[&[Complex32]],
    position: f64,
    samples: &mut Planes,
    span: Range<usize>,
) {
    for (row, samples) in zip(rows, samples.views_mut(span)) {
        modulator.modulate(row, (position - position.round()) as f32, samples);
    }
}

/// Bit for bit, which is quick to tell and leaves no doubt about the samples.
fn are_identical(rows: &[&[Complex32]], others: &[&[Complex32]]) -> bool {
    let bytes = bytemuck::cast_slice::<Complex32, u8>;
    zip(rows, others).all(|(row, other)| bytes(row) == bytes(other))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Scenario;
    use crate::station::{BlockId, Event};
    use crate::time::TtiLength;
    use crate::uplink::{Bits, Channel, Grant, Selection, Transmission};

    struct Bursts(Vec<(i64, Vec<Complex32>)>);

    impl Host for Bursts {
        fn backlog(&mut self, _rnti: u16) -> usize {
            0
        }

        fn fill(&mut self, _block: BlockId, _payload: &mut [u8]) {}

        fn transmit(&mut self, _carrier: usize, start: i64, samples: &[&[Complex32]]) {
            self.0.push((start, samples[0].to_vec()));
        }

        fn event(&mut self, _event: Event<'_>) {}
    }

    /// Channel, allocation, answer, power and timing each change at their own pace.
    #[test]
    fn a_rehearsal_never_changes_a_burst() {
        let text = "cell = { id = 1, n_rb = 25 }\nue = [{ rnti = 61, dl_tti = 'subslot' }]";
        let Scenario { cell, ues, .. } = Scenario::new(&toml::from_str(text).unwrap()).unwrap();
        let run = |rehearses: bool| {
            let mut sender = Sender::new(SimdLevel::detect(), 0, &cell, &ues[0]);
            let (mut bursts, mut rehearsed) = (Bursts(Vec::new()), 0);
            for count in 0..120 {
                let tti = Tti::new(Subframe(1), TtiLength::Subslot, count);
                let grant = Grant { rb_count: 4 + 4 * (count / 7 % 2), ..Grant::default() };
                let channel = match count / 20 % 2 {
                    0 => Channel::Pusch { grant, initial: None, shared_dmrs: None },
                    _ => Channel::Pucch {
                        resource: 0,
                        sr_opportunity: false,
                        selection: Selection::Usual,
                    },
                };
                let occasion = Occasion { harq_ack_bits: 1, ..Occasion::new(tti, 61, channel) };
                let bits =
                    Transmission::of(&cell, &ues[0], &occasion).map_or(0, |it| it.block_bits);
                let (harq_ack, payload) =
                    (Bits::single(count % 5 > 0), vec![count as u8; bits / 8]);
                let content = Content { harq_ack, payload: &payload, ..Content::default() };
                assert!(sender.map(1.0 + (count / 11) as f32, &occasion, &content));

                let mut clock =
                    Clock { heard: Subframe(0), timing: Timing::NOMINAL, advance: count / 9 };
                clock.timing.cfo_hz = 300.0;
                let fits =
                    |symbol| are_identical(&sender.grid.rows(symbol), &sender.guess.rows(symbol));
                rehearsed +=
                    sender.rehearsal.iter().filter(|it| it.symbols.clone().any(fits)).count();
                sender.send(tti, clock, &mut bursts);
                if rehearses {
                    sender.make_ready(tti.after(1), clock);
                }
            }
            (bursts.0, rehearsed)
        };
        let ((plain, _), (hurried, rehearsed)) = (run(false), run(true));
        // The guess is wrong where the channel, its width, its power or a PUCCH's bit has changed.
        assert!(plain.len() == 120 && (60..110).contains(&rehearsed), "{rehearsed}");
        assert!(plain == hurried);
    }
}
