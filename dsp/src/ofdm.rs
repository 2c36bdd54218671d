//! Between subcarriers and the samples of one symbol (TS 36.211 §5.6, §6.12).

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use rustfft::{Fft, FftDirection};

use crate::fft::Planner;
use crate::shift::{self, Ramp};
use crate::{Aligned, Complex32, SimdLevel};

/// Where the subcarriers lie around the carrier frequency.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Link {
    /// At whole multiples of the spacing, with zero left out (§6.12).
    Downlink,
    /// Half a spacing off those, with zero phase at the end of each prefix (§5.6).
    Uplink,
}

/// What both directions need.
#[derive(Clone)]
struct Transform {
    level: SimdLevel,
    link: Link,
    subcarriers: usize,
    plan: Arc<dyn Fft<f32>>,
    bins: Aligned<Complex32>,
    scratch: Aligned<Complex32>,
}

/// The subcarriers on one side of the carrier frequency.
struct Sideband {
    subcarriers: Range<usize>,
    bins: Range<usize>,
    /// Of the lowest, in subcarrier spacings.
    frequency: f64,
}

impl Transform {
    fn new(
        level: SimdLevel,
        link: Link,
        fft_size: usize,
        subcarriers: usize,
        direction: FftDirection,
    ) -> Self {
        assert!(subcarriers.is_multiple_of(2) && subcarriers < fft_size);
        let plan = Planner::new(level).plan(fft_size, direction);
        let scratch = plan.get_immutable_scratch_len().max(plan.get_inplace_scratch_len());
        Self {
            level,
            link,
            subcarriers,
            plan,
            bins: Aligned::new(fft_size),
            scratch: Aligned::new(scratch),
        }
    }

    fn sidebands(&self) -> [Sideband; 2] {
        let (half, size) = (self.subcarriers / 2, self.bins.len());
        let (gap, offset) = match self.link {
            Link::Downlink => (1, 0.0),
            Link::Uplink => (0, 0.5),
        };
        let (below, above) = (offset - half as f64, offset + gap as f64);
        [
            Sideband { subcarriers: 0..half, bins: size - half..size, frequency: below },
            Sideband { subcarriers: half..2 * half, bins: gap..gap + half, frequency: above },
        ]
    }

    /// The factors that move a sideband `samples` earlier in time.
    fn advance(&self, sideband: &Sideband, samples: f32, gain: f64) -> Ramp {
        let turns_per_sample = f64::from(samples) / self.bins.len() as f64;
        Ramp { gain, phase_turns: sideband.frequency * turns_per_sample, turns_per_sample }
    }
}

impl fmt::Debug for Transform {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { link, subcarriers, bins, .. } = self;
        write!(formatter, "{link:?}, {subcarriers} subcarriers in {} bins", bins.len())
    }
}

/// Turns a row of resource elements into samples.
#[derive(Clone, Debug)]
pub struct Modulator(Transform);

impl Modulator {
    /// For an even number of central `subcarriers` below `fft_size`.
    pub fn new(level: SimdLevel, link: Link, fft_size: usize, subcarriers: usize) -> Self {
        Self(Transform::new(level, link, fft_size, subcarriers, FftDirection::Inverse))
    }

    /// Writes the prefix, which is whatever `samples` has beyond the FFT size, and then the symbol.
    /// The waveform is sampled as if it began `delay` samples later.
    pub fn modulate(&mut self, row: &[Complex32], delay: f32, samples: &mut [Complex32]) {
        let this = &mut self.0;
        let size = this.bins.len();
        assert!(row.len() == this.subcarriers && (size..=2 * size).contains(&samples.len()));
        for sideband in this.sidebands() {
            let ramp = this.advance(&sideband, -delay, 1.0);
            let (elements, bins) = (&row[sideband.subcarriers], &mut this.bins[sideband.bins]);
            if delay == 0.0 {
                bins.copy_from_slice(elements);
            } else {
                ramp.apply(this.level, Some(elements), bins);
            }
        }
        let prefix = samples.len() - size;
        let symbol = &mut samples[prefix..];
        this.plan.process_immutable_with_scratch(&this.bins, symbol, &mut this.scratch);
        samples.copy_within(size.., 0);
        if this.link == Link::Uplink {
            let turns_per_sample = 0.5 / size as f64;
            shift::rotate(
                this.level,
                samples,
                -(prefix as f64) * turns_per_sample,
                turns_per_sample,
            );
        }
    }
}

/// Turns samples into a row of resource elements.
#[derive(Clone, Debug)]
pub struct Demodulator(Transform);

impl Demodulator {
    /// For an even number of central `subcarriers` below `fft_size`. The signal may have more.
    pub fn new(level: SimdLevel, link: Link, fft_size: usize, subcarriers: usize) -> Self {
        Self(Transform::new(level, link, fft_size, subcarriers, FftDirection::Forward))
    }

    /// Takes a `window` of the FFT size that starts `early` samples before the end of the prefix,
    /// and undoes the phase ramp that this causes.
    pub fn demodulate(&mut self, window: &[Complex32], early: f32, row: &mut [Complex32]) {
        self.demodulate_turned(window, early, 0.0, row);
    }

    /// The same, and turns every element by `phase_turns` at no cost.
    pub fn demodulate_turned(
        &mut self,
        window: &[Complex32],
        early: f32,
        phase_turns: f64,
        row: &mut [Complex32],
    ) {
        let this = &mut self.0;
        let size = this.bins.len();
        assert!(window.len() == size && row.len() == this.subcarriers);
        match this.link {
            Link::Downlink => {
                this.plan.process_immutable_with_scratch(window, &mut this.bins, &mut this.scratch);
            }
            Link::Uplink => {
                shift::rotate_into(this.level, window, &mut this.bins, 0.0, -0.5 / size as f64);
                this.plan.process_with_scratch(&mut this.bins, &mut this.scratch);
            }
        }
        for sideband in this.sidebands() {
            let mut ramp = this.advance(&sideband, early, 1.0 / size as f64);
            ramp.phase_turns += phase_turns;
            ramp.apply(this.level, Some(&this.bins[sideband.bins]), &mut row[sideband.subcarriers]);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;
    use crate::lanes::testing::{DIRT, assert_close, samples};

    /// The sums of §5.6 and §6.12, `time` samples after the end of the prefix.
    fn waveform(link: Link, row: &[Complex32], size: usize, time: f64) -> Complex32 {
        let term = |(index, element): (usize, &Complex32)| {
            let k = index as f64 - (row.len() / 2) as f64;
            let frequency = match link {
                Link::Downlink if k < 0.0 => k,
                Link::Downlink => k + 1.0,
                Link::Uplink => k + 0.5,
            };
            element * Complex32::cis((TAU * (frequency * time / size as f64).fract()) as f32)
        };
        row.iter().enumerate().map(term).sum()
    }

    #[test]
    fn the_modulator_follows_the_clauses() {
        for link in [Link::Downlink, Link::Uplink] {
            for (size, subcarriers, prefix, delay) in
                [(128, 72, 10, 0.0), (384, 300, 96, -0.37), (896, 180, 63, 1.5)]
            {
                let row = samples(1, subcarriers);
                let times = (0..prefix + size).map(|n| n as f64 - prefix as f64 - f64::from(delay));
                let expected: Vec<_> = times.map(|time| waveform(link, &row, size, time)).collect();
                for level in SimdLevel::available() {
                    let mut modulator = Modulator::new(level, link, size, subcarriers);
                    let mut output = vec![DIRT; prefix + size];
                    modulator.modulate(&vec![DIRT; subcarriers], 0.2, &mut output);
                    modulator.modulate(&row, delay, &mut output);
                    assert_close(&output, &expected, 1e-4);
                }
            }
        }
    }

    #[test]
    fn the_demodulator_finds_the_central_subcarriers_from_an_early_window() {
        let sent = samples(2, 300);
        for link in [Link::Downlink, Link::Uplink] {
            for (size, subcarriers, early) in [(512, 300, 0.0), (384, 300, 13.0), (640, 72, 20.3)] {
                let times = (0..size).map(|n| n as f64 - f64::from(early));
                let window: Vec<_> = times.map(|time| waveform(link, &sent, size, time)).collect();
                for level in SimdLevel::available() {
                    let mut row = vec![DIRT; subcarriers];
                    let mut demodulator = Demodulator::new(level, link, size, subcarriers);
                    demodulator.demodulate(&window, early, &mut row);
                    assert_close(&row, &sent[150 - subcarriers / 2..][..subcarriers], 1e-5);
                    let turned: Vec<_> = row.iter().map(|element| element * Complex32::I).collect();
                    demodulator.demodulate_turned(&window, early, 0.25, &mut row);
                    assert_close(&row, &turned, 1e-5);
                }
            }
        }
    }

    #[test]
    fn only_the_constructors_allocate() {
        for link in [Link::Downlink, Link::Uplink] {
            let mut modulator = Modulator::new(SimdLevel::detect(), link, 1536, 900);
            let mut demodulator = Demodulator::new(SimdLevel::detect(), link, 1536, 900);
            let (mut row, mut symbol) = (samples(3, 900), vec![DIRT; 1536 + 108]);
            let allocations = allocation_counter::measure(|| {
                modulator.modulate(&row, 0.5, &mut symbol);
                demodulator.demodulate(&symbol[100..][..1536], 8.0, &mut row);
            });
            assert_eq!(allocations.count_total, 0);
        }
    }
}
