//! From samples to subcarriers, with the offsets of DC, frequency and clock taken out.

use std::iter::zip;
use std::ops::Range;

use stti_dsp::ofdm::{Demodulator, Link};
use stti_dsp::resample::Interpolator;
use stti_dsp::{Aligned, Complex32, SimdLevel, shift};

use super::history::History;
use super::timing::Timing;
use crate::Numerology;
use crate::carrier::MAX_ANTENNAS;
use crate::grid::Grid;

/// A clock error moves the outermost subcarrier by this share of the spacing before windows are
/// resampled. Below it, subcarriers leak into each other by less than −50 dB on average.
const TOLERATED_SKEW: f64 = 0.003;
/// Of a smaller frequency offset, as with a shared reference, only each symbol's mean phase is taken
/// out. Subcarriers then leak into each other by less than −64 dB.
const TOLERATED_OFFSET_HZ: f64 = 5.0;

/// Nominal samples from the start of a subframe to the end of the prefix of `symbol`.
pub(super) fn body_offset(numerology: Numerology, symbol: usize) -> i64 {
    (numerology.symbol_start(symbol) + numerology.prefix_samples(symbol)) as i64
}

/// The mean of one antenna's samples, learnt from blocks of a symbol's length.
#[derive(Clone, Copy, Debug, Default)]
struct DcOffset {
    mean: Complex32,
    variance: f32,
    blocks: f32,
}

impl DcOffset {
    const MEMORY_BLOCKS: f32 = 400.0;

    fn learn(&mut self, block: &[Complex32]) {
        // Several sums side by side, which the compiler keeps in vectors. They divide any FFT size.
        let mut sums = [Complex32::ZERO; 16];
        for samples in block.as_chunks::<16>().0 {
            zip(&mut sums, samples).for_each(|(sum, sample)| *sum += sample);
        }
        let error = sums.iter().sum::<Complex32>() / block.len() as f32 - self.mean;
        if error.norm_sqr().is_finite() {
            self.blocks = (self.blocks + 1.0).min(Self::MEMORY_BLOCKS);
            self.mean += error / self.blocks;
            self.variance += (error.norm_sqr() - self.variance) / self.blocks;
        }
    }

    /// A subcarrier that the frequency offset has put near zero gives a small mean too, and
    /// subtracting that would only harm it.
    fn significant(&self) -> Option<Complex32> {
        (self.mean.norm_sqr() * self.blocks > 10.0 * self.variance).then_some(self.mean)
    }
}

/// Demodulates the symbols of a [`History`].
pub(super) struct SymbolReader {
    level: SimdLevel,
    fft_size: usize,
    subcarriers: usize,
    demodulator: Demodulator,
    /// `None` if its filter would take too much of the prefix.
    interpolator: Option<Interpolator>,
    dc: [DcOffset; MAX_ANTENNAS],
    centred: Aligned<Complex32>,
    resampled: Box<[Complex32]>,
}

impl SymbolReader {
    pub fn new(level: SimdLevel, fft_size: usize, subcarriers: usize) -> Self {
        let occupied = (subcarriers + 1) as f64 / fft_size as f64;
        let interpolator = (fft_size > 128 && occupied < 0.9)
            .then(|| Interpolator::new(level, 1.0, occupied))
            .filter(|interpolator| interpolator.reach() <= fft_size / 32);
        Self {
            level,
            fft_size,
            subcarriers,
            demodulator: Demodulator::new(level, Link::Downlink, fft_size, subcarriers),
            interpolator,
            dc: Default::default(),
            centred: Aligned::new(2 * fft_size),
            resampled: vec![Complex32::ZERO; fft_size].into(),
        }
    }

    /// A grid that takes what it reads.
    pub fn grid(&self, history: &History) -> Grid {
        Grid::new(history.antennas(), self.subcarriers)
    }

    /// Improves the DC estimate with the whole blocks of `range`.
    pub fn learn_dc(&mut self, history: &History, range: Range<i64>) {
        for (antenna, dc) in self.dc.iter_mut().enumerate().take(history.antennas()) {
            let blocks = history.held(antenna, range.clone()).chunks_exact(self.fft_size);
            blocks.take(DcOffset::MEMORY_BLOCKS as usize).for_each(|block| dc.learn(block));
        }
    }

    /// The samples needed for the symbol whose prefix ends `offset` nominal samples after
    /// `timing.start`.
    ///
    /// The window opens a microsecond early. That leaves room for paths ahead of the mean one, and
    /// the other 3.6 µs of the prefix for echoes.
    pub fn span(&self, timing: Timing, offset: i64) -> Range<i64> {
        let size = self.fft_size as i64;
        let margin = self.interpolator(timing).map_or(0, |filter| filter.reach() as i64 + 1);
        let start = timing.position(offset as f64).round() as i64 - margin.max(size / 64);
        start - margin..start + size + margin
    }

    /// Demodulates that symbol of one antenna.
    pub fn read_row(
        &mut self,
        history: &History,
        timing: Timing,
        offset: i64,
        antenna: usize,
        row: &mut [Complex32],
    ) {
        let span = self.span(timing, offset);
        let length = (span.end - span.start) as usize;
        let phase = -timing.phase_at(span.start as f64, self.fft_size);
        let step = -timing.turns_per_sample(self.fft_size);
        let (held, dc) = (history.held(antenna, span.clone()), self.dc[antenna].significant());
        // The middle of the window is the reference, so resampling starts and stops seamlessly.
        let (middle, half) = ((length - 1) as f64 / 2.0, (self.fft_size - 1) as f64 / 2.0);
        let elapsed = span.start as f64 + middle - timing.position(offset as f64);
        let early = (half - elapsed / timing.clock_ratio) as f32;

        let (centred, is_ready) =
            (&mut self.centred[..length], held.len() == length && dc.is_none());
        if is_ready && length == self.fft_size && timing.cfo_hz.abs() < TOLERATED_OFFSET_HZ {
            return self.demodulator.demodulate_turned(held, early, phase + middle * step, row);
        } else if is_ready {
            shift::rotate_into(self.level, held, centred, phase, step);
        } else {
            history.copy(antenna, span.start, centred);
            if let Some(dc) = dc {
                centred.iter_mut().for_each(|sample| *sample -= dc);
            }
            shift::rotate(self.level, centred, phase, step);
        }

        let mut window = &self.centred[..length];
        if let Some(interpolator) = self.interpolator.as_ref().filter(|_| length > self.fft_size) {
            let first = middle - half * timing.clock_ratio;
            interpolator.interpolate(window, first, timing.clock_ratio, &mut self.resampled);
            window = &self.resampled;
        }
        self.demodulator.demodulate(window, early, row);
    }

    /// Demodulates `symbol` of the subframe at `timing` into `grid`.
    pub fn read(
        &mut self,
        history: &History,
        timing: Timing,
        numerology: Numerology,
        symbol: usize,
        grid: &mut Grid,
    ) {
        let offset = body_offset(numerology, symbol);
        for antenna in 0..history.antennas() {
            self.read_row(history, timing, offset, antenna, grid.row_mut(antenna, symbol));
        }
    }

    fn interpolator(&self, timing: Timing) -> Option<&Interpolator> {
        let skew = (timing.clock_ratio - 1.0).abs() * self.subcarriers as f64 / 2.0;
        self.interpolator.as_ref().filter(|_| skew > TOLERATED_SKEW)
    }
}
