//! From the base station's samples to its grid, one symbol at a time (TS 36.211 §5.6).

use std::iter::zip;

use stti_dsp::{Complex32, Planes, SimdLevel, ofdm};

use super::detection::{Demodulated, Floors, noise_floor};
use super::prach::{self, Prach};
use crate::Numerology;
use crate::config::CellConfig;
use crate::grid::Grid;
use crate::time::{SUBFRAME_SYMBOLS, Subframe};

/// Demodulates at a fixed timing: sample 0 starts the cell's first subframe.
#[derive(Clone, Debug)]
pub(crate) struct Demodulator {
    level: SimdLevel,
    numerology: Numerology,
    ofdm: ofdm::Demodulator,
    window: Planes,
    grid: Grid,
    floors: Floors,
    prach: Prach,
    preambles: Planes,
    first_subframe: Subframe,
    /// How many samples have come, or been lost.
    time: u64,
    subframe: Subframe,
    symbol: usize,
    /// Samples still to pass before the next window, and those of it that have come.
    skip: usize,
    filled: usize,
}

impl Demodulator {
    pub fn new(level: SimdLevel, cell: &CellConfig, antennas: usize) -> Self {
        let numerology = Numerology::of(cell.carrier.bandwidth);
        let (size, subcarriers) = (numerology.fft_size(), cell.carrier.bandwidth.subcarriers());
        Self {
            level,
            numerology,
            ofdm: ofdm::Demodulator::new(level, ofdm::Link::Uplink, size, subcarriers),
            window: Planes::new(antennas, size),
            grid: Grid::new(antennas, subcarriers),
            floors: [None; _],
            prach: cell.access.prach,
            preambles: Planes::new(antennas, prach::window(numerology).len()),
            first_subframe: cell.first_subframe,
            time: 0,
            subframe: cell.first_subframe,
            symbol: 0,
            skip: numerology.prefix_samples(0) - early_samples(size),
            filled: 0,
        }
    }

    /// Takes equally many samples of each antenna, and calls `finished` for each symbol that they
    /// complete. The grid then holds the subframe up to that symbol. With the last symbol of a PRACH
    /// subframe come the samples of its [`prach::window`].
    pub fn push(
        &mut self,
        samples: &[&[Complex32]],
        mut finished: impl FnMut(Subframe, usize, Demodulated<'_>, Option<&Planes>),
    ) {
        assert_eq!(samples.len(), self.grid.antennas());
        let (length, size) = (samples[0].len(), self.numerology.fft_size());
        assert!(samples.iter().all(|antenna| antenna.len() == length));
        let mut next = 0;
        while next < length {
            let skipped = self.skip.min(length - next);
            self.skip -= skipped;
            let taken = next + skipped..length.min(next + skipped + size - self.filled);
            self.keep_preambles(samples, next..taken.end);
            next = taken.end;
            // A window that comes in one piece needs no copy.
            let is_whole = taken.len() == size;
            if !is_whole {
                let windows = self.window.views_mut(self.filled..self.filled + taken.len());
                zip(windows, samples)
                    .for_each(|(to, from)| to.copy_from_slice(&from[taken.clone()]));
            }
            self.filled += taken.len();
            if self.filled == size {
                for (antenna, row) in self.grid.rows_mut(self.symbol).into_iter().enumerate() {
                    let window = match is_whole {
                        true => &samples[antenna][taken.clone()],
                        false => self.window.plane(antenna),
                    };
                    self.ofdm.demodulate(window, early_samples(size) as f32, row);
                }
                self.floors[self.symbol] = noise_floor(self.level, &self.grid, self.symbol);
                let has_preambles =
                    self.symbol + 1 == SUBFRAME_SYMBOLS && self.prach.is_in(self.subframe);
                finished(
                    self.subframe,
                    self.symbol,
                    self.demodulated(),
                    has_preambles.then_some(&self.preambles),
                );
                self.advance();
            }
        }
    }

    /// The present subframe, as far as it has come.
    pub fn demodulated(&self) -> Demodulated<'_> {
        Demodulated { grid: &self.grid, floors: Some(&self.floors) }
    }

    /// Its elements alone.
    pub fn grid(&self) -> &Grid {
        &self.grid
    }

    /// Steps over `count` lost samples, and on to the start of a subframe, which it returns.
    pub fn skip(&mut self, count: u64) -> Subframe {
        let length = self.numerology.subframe_samples() as u64;
        self.time += count;
        let next = self.time / length + 1;
        self.subframe = self.first_subframe.after(next);
        let early = early_samples(self.numerology.fft_size());
        self.skip =
            (next * length - self.time) as usize + self.numerology.prefix_samples(0) - early;
        (self.symbol, self.filled) = (0, 0);
        self.subframe
    }

    /// A `part` never reaches more than a symbol into the next subframe, and the window starts later.
    fn keep_preambles(&mut self, samples: &[&[Complex32]], part: std::ops::Range<usize>) {
        let (window, position) = (
            prach::window(self.numerology),
            (self.time % self.numerology.subframe_samples() as u64) as usize,
        );
        let kept = position.max(window.start)..window.end.min(position + part.len());
        if self.prach.is_in(self.subframe) && !kept.is_empty() {
            let planes =
                self.preambles.views_mut(kept.start - window.start..kept.end - window.start);
            let first = part.start + kept.start - position;
            zip(planes, samples)
                .for_each(|(to, from)| to.copy_from_slice(&from[first..][..kept.len()]));
        }
        self.time += part.len() as u64;
    }

    fn advance(&mut self) {
        self.symbol = (self.symbol + 1) % SUBFRAME_SYMBOLS;
        self.subframe = self.subframe.after((self.symbol == 0).into());
        (self.skip, self.filled) = (self.numerology.prefix_samples(self.symbol), 0);
    }
}

/// The window starts 1.04 µs inside the prefix, which leaves paths from that early to 3.6 µs late free
/// of interference between symbols.
fn early_samples(fft_size: usize) -> usize {
    fft_size / 64
}
