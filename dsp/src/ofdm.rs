//! Between subcarriers and the samples of one symbol (TS 36.211 §5.6, §6.12).

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use rustfft::{Fft, FftDirection, FftPlanner};

use crate::shift::{self, Ramp};
use crate::{Complex32, SimdLevel};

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
    bins: Box<[Complex32]>,
    scratch: Box<[Complex32]>,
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
        let plan = FftPlanner::new().plan_fft(fft_size, direction);
        let scratch = plan.get_immutable_scratch_len().max(plan.get_inplace_scratch_len());
        let zeros = |length| vec![Complex32::ZERO; length].into();
        Self { level, link, subcarriers, plan, bins: zeros(fft_size), scratch: zeros(scratch) }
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
            let ramp = this.advance(&sideband, early, 1.0 / size as f64);
            ramp.apply(this.level, Some(&this.bins[sideband.bins]), &mut row[sideband.subcarriers]);
        }
    }
}
