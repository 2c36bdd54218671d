//! Following one cell, symbol by symbol.
//!
//! Corrections are made between subframes and only to rates, never to time or phase themselves, so
//! the channel that the grid shows stays continuous.

use std::ops::Range;

use arrayvec::ArrayVec;
use stti_dsp::SimdLevel;

use super::cell::{Cell, Identity};
use super::clock::{ClockFilter, MAX_PPM};
use super::fit::{self, Fit};
use super::history::History;
use super::pilots::{Comparison, Errors, PilotMeter, Pilots, Reading};
use super::reader::{SymbolReader, body_offset};
use super::timing::Timing;
use super::watch::{MibCheck, StepDetector};
use super::{SyncEvent, visible_prbs};
use crate::carrier::PRB_SUBCARRIERS;
use crate::grid::Grid;
use crate::time::Subframe;
use crate::{Carrier, Numerology};

/// The good subframes over which the frequency is averaged.
const FREQUENCY_MEMORY: f64 = 128.0;
/// A timing error is worked off in this many seconds per resource block. That gives the edge of
/// any carrier the same slight Doppler shift, 15 Hz per microsecond.
const SLEW_SECONDS_PER_PRB: f64 = 6e-3;
/// Subframes without a sign of the cell between searches for it elsewhere.
const DOUBT_SUBFRAMES: u64 = 20;
/// Subframes without a sign of the cell after which it is given up.
const HOLD_SUBFRAMES: u64 = 300;

/// How the lock stands after a symbol.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Held,
    /// The cell has faded, or the stream has jumped: only a search can tell.
    Doubtful,
    /// It has stayed away for too long.
    Vanished,
    /// It is still readable, but its time, frequency or frame number has changed.
    Moved,
}

/// The start of a subframe up to which the cell is known to have been there.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sighting {
    pub subframe: Subframe,
    pub position: f64,
    /// The sum of the frequency offsets of all subframes since the lock.
    cfo_sum_hz: f64,
}

pub(super) struct Tracker {
    pub carrier: Carrier,
    pub subframe: Subframe,
    pub timing: Timing,
    pub last_seen: Sighting,
    pub first_seen: Sighting,
    symbol: usize,
    numerology: Numerology,
    reader: SymbolReader,
    grid: Grid,
    meter: PilotMeter,
    comparisons: ArrayVec<Comparison, 4>,
    clock: ClockFilter,
    coherence: f64,
    frequency_weight: f64,
    cfo_sum_hz: f64,
    /// A cumulative-sum test for the presence of the CRS.
    evidence: f64,
    delay_steps: StepDetector,
    frequency_steps: StepDetector,
    mib: MibCheck,
}

impl Tracker {
    /// Fits the timing of `cell` to the whole band in `range`, and stands at the start of that frame.
    pub fn new(
        level: SimdLevel,
        history: &History,
        range: &Range<i64>,
        cell: &mut Cell,
        carrier: &Carrier,
    ) -> Self {
        let (identity, fft_size, antennas) =
            (Identity::of(carrier), history.fft_size, history.antennas());
        let prbs = visible_prbs(carrier.bandwidth, fft_size);
        let mut reader = SymbolReader::new(level, fft_size, prbs * PRB_SUBCARRIERS);
        reader.learn_dc(history, range.clone());
        let meter_of = |prbs| {
            PilotMeter::new(level, Pilots::new(level, identity, prbs), carrier.ports, antennas)
        };
        let mut meter = meter_of(prbs);
        let mut refine = |meter: &mut PilotMeter| {
            let subframes = cell.timing.whole_subframes(range, fft_size);
            let fit = fit::refine(history, &mut reader, meter, cell.timing, subframes);
            cell.timing = fit.timing;
            fit
        };
        // A short stretch leaves the clock too uncertain for a wide band to measure it unambiguously.
        if range.end - range.start < history.milliseconds(50) {
            refine(&mut meter_of(prbs.min(15)));
            refine(&mut meter);
            refine(&mut meter);
        }
        let Fit { timing, clock, coherence, weight } = refine(&mut meter);
        let seen = Sighting { subframe: Subframe(0), position: timing.start, cfo_sum_hz: 0.0 };
        Self {
            carrier: *carrier,
            subframe: seen.subframe,
            timing,
            last_seen: seen,
            first_seen: seen,
            symbol: 0,
            numerology: identity.numerology(fft_size),
            grid: reader.grid(history),
            reader,
            meter,
            comparisons: ArrayVec::new(),
            clock,
            coherence,
            frequency_weight: weight.max(1.0),
            cfo_sum_hz: 0.0,
            evidence: 0.0,
            delay_steps: StepDetector::new(1.0),
            frequency_steps: StepDetector::new(150.0),
            mib: MibCheck::new(level, carrier, antennas, cell.broadcast.is_some()),
        }
    }

    /// Whether the grid has the cell's full width.
    pub fn sees_whole_carrier(&self) -> bool {
        self.grid.subcarriers() == self.carrier.bandwidth.subcarriers()
    }

    /// Whether `cell` is the tracked one, and within reach of the loops.
    pub fn follows(&self, cell: &Cell) -> bool {
        let subframes = self.timing.subframes_to(cell.timing.start, self.numerology.fft_size());
        let frames = (subframes + self.subframe.number() as f64) / 10.0;
        let apart_us = (frames - frames.round()).abs() * 1e4;
        let apart_hz = (cell.timing.cfo_hz - self.timing.cfo_hz).abs();
        cell.identity == self.meter.identity() && apart_us < 5.0 && apart_hz < 800.0
    }

    /// How many subframes on, or back, the first lies that starts at `position` or later.
    pub fn subframes_until(&self, position: i64) -> i64 {
        self.timing.whole_subframes(&(position..position), self.numerology.fft_size()).start
    }

    /// Goes on with the subframe that lies `subframes` on, or back, and calls it `subframe`.
    pub fn resume(&mut self, subframes: i64, subframe: Subframe) {
        self.timing = self.timing.after(subframes, self.numerology.fft_size());
        self.clock.advance(subframes);
        (self.subframe, self.symbol, self.cfo_sum_hz) = (subframe, 0, 0.0);
        self.meter.forget();
        self.comparisons.clear();
        self.mark_seen();
        self.first_seen = self.last_seen;
    }

    /// The subframes over which the cell has been seen, and its mean frequency and clock there.
    pub fn average(&self) -> (u64, Timing) {
        let count = self.last_seen.subframe.0 - self.first_seen.subframe.0;
        let nominal = count as f64 * self.numerology.subframe_samples() as f64;
        let clock_ratio = (self.last_seen.position - self.first_seen.position) / nominal;
        let cfo_hz = self.last_seen.cfo_sum_hz / count as f64;
        (count, Timing::new(self.first_seen.position, clock_ratio, cfo_hz))
    }

    /// The position up to which the next symbol needs samples.
    pub fn needs(&self) -> i64 {
        self.reader.span(self.timing, body_offset(self.numerology, self.symbol)).end
    }

    /// Demodulates the next symbol and hands it on, before anything else is done with it.
    pub fn step(&mut self, history: &History, sink: &mut dyn FnMut(SyncEvent<'_>)) -> Verdict {
        let (subframe, symbol, timing) = (self.subframe, self.symbol, self.timing);
        self.reader.read(history, timing, self.numerology, symbol, &mut self.grid);
        if self.sees_whole_carrier() {
            sink(SyncEvent::Symbol { subframe, symbol, grid: &self.grid, timing });
        }
        self.comparisons.extend(self.meter.compare(subframe, symbol, &self.grid));
        self.symbol = (symbol + 1) % self.carrier.prefix.subframe_symbols();
        if self.symbol == 0 { self.end_subframe(history) } else { Verdict::Held }
    }

    /// Notes that the cell was there until the current subframe.
    pub fn mark_seen(&mut self) {
        let delay = self.clock.delay_us() * 1e-6 * self.numerology.sample_rate_hz();
        let position = self.timing.start + delay;
        self.last_seen =
            Sighting { subframe: self.subframe, position, cfo_sum_hz: self.cfo_sum_hz };
        self.evidence = 0.0;
    }

    fn end_subframe(&mut self, history: &History) -> Verdict {
        let fft_size = self.numerology.fft_size();
        // A period that is prime to the frame's keeps a pilot from passing for DC.
        let block = self.timing.start as i64 + (self.subframe.0 % 13 * fft_size as u64) as i64;
        self.reader.learn_dc(history, block..block + fft_size as i64);

        let comparisons = self.comparisons.take();
        let clean = comparisons.last().is_some_and(|last| last.coherence() > 0.8);
        let contradicted =
            self.subframe.number() == 0 && self.mib.contradicts(self.subframe, &self.grid, clean);
        let errors = self.meter.errors(&comparisons, self.coherence);
        for comparison in comparisons.iter().filter(|comparison| comparison.certain) {
            self.coherence += (comparison.coherence() - self.coherence) / 64.0;
            self.evidence = (self.evidence + self.meter.significance(comparison) - 0.5).max(0.0);
        }

        self.cfo_sum_hz += self.timing.cfo_hz;
        self.timing = self.timing.after(1, fft_size);
        self.subframe = self.subframe.after(1);
        if let Some(errors) = errors.filter(|errors| self.is_ordinary(errors)) {
            self.clock.update(&errors);
            self.frequency_weight = (self.frequency_weight + errors.weight).min(FREQUENCY_MEMORY);
            self.timing.cfo_hz += errors.frequency_hz.value * errors.weight / self.frequency_weight;
        }
        self.clock.advance(1);
        self.steer_clock();

        if contradicted || self.delay_steps.stepped() || self.frequency_steps.stepped() {
            return Verdict::Moved;
        }
        if self.evidence > 8.0 {
            self.mark_seen();
        }
        match self.subframe.0 - self.last_seen.subframe.0 {
            HOLD_SUBFRAMES.. => Verdict::Vanished,
            unseen @ 1.. if unseen % DOUBT_SUBFRAMES == 0 => Verdict::Doubtful,
            _ => Verdict::Held,
        }
    }

    fn is_ordinary(&mut self, errors: &Errors) -> bool {
        let value = errors.delay_us.value - self.clock.delay_us();
        errors.weight < 0.2
            || self.delay_steps.accepts(Reading { value, ..errors.delay_us })
                & self.frequency_steps.accepts(errors.frequency_hz)
    }

    fn steer_clock(&mut self) {
        let slew_ppm = self.clock.delay_us() / (SLEW_SECONDS_PER_PRB * self.meter.prbs() as f64);
        let old_ppm = (self.timing.clock_ratio - 1.0) * 1e6;
        let new_ppm = (old_ppm + self.clock.rate_ppm() + slew_ppm).clamp(-MAX_PPM, MAX_PPM);
        self.clock.corrected(0.0, new_ppm - old_ppm);
        self.timing.clock_ratio = 1.0 + new_ppm * 1e-6;
    }
}
