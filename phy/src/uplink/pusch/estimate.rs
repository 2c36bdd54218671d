//! From one DMRS to a channel and a noise level, or to the finding that nothing was sent. The method
//! is ours, and takes the antennas to have about equal noise.
//!
//! In the delay domain the UE's paths gather near zero, those of a UE with the other cyclic shift near
//! the middle, and the rest is noise. That decides who is there. A Wiener filter does the estimating.

use std::iter::zip;

use stti_dsp::estimation::{self, FrequencyFilter};
use stti_dsp::transform_precoding::{TransformPrecoder, is_valid_width};
use stti_dsp::{Complex32, Planes, SimdLevel, Views, base_sequence};

use super::Transmission;
use crate::Bandwidth;
use crate::carrier::PRB_SUBCARRIERS;
use crate::grid::Grid;
use crate::uplink::detection::{noise_floor, threshold};

/// How often noise passes for a DMRS.
const FALSE_DMRS: f64 = 1e-3;
/// The delays in which the energy is sought, as shares of a symbol: −1.5 µs to 3.5 µs.
const EARLIEST: f32 = 0.0225;
const LATEST: f32 = 0.0525;
/// UEs whose delay profiles are remembered.
const PROFILES: usize = 16;

/// What a DMRS showed. Powers are per element and antenna.
#[derive(Clone, Copy, Debug)]
pub(super) struct Estimate {
    pub signal: f32,
    pub noise: f32,
    /// The variance of the channel's error.
    pub error: f32,
}

/// The bins of the delay domain that hold a UE's paths: `before` below zero and `after` from it on.
#[derive(Clone, Copy, Debug, Default)]
struct Window {
    before: usize,
    after: usize,
    threshold: f32,
}

#[derive(Clone, Debug)]
pub(super) struct Estimator {
    level: SimdLevel,
    /// By PRBs.
    windows: Box<[Window]>,
    /// Adjacent subcarriers that are averaged into one pilot, which lets the filter see further.
    spacing: usize,
    /// By RNTI, the latest first.
    filters: Box<[(u16, Box<FrequencyFilter>)]>,
    reference: Box<[Complex32]>,
    delays: Box<[Complex32]>,
    pilots: Planes,
    channel: Planes,
}

impl Estimator {
    pub fn new(level: SimdLevel, bandwidth: Bandwidth, antennas: usize) -> Self {
        let window = |prbs| {
            let length = prbs * PRB_SUBCARRIERS;
            let bins = |share: f32| (share * length as f32).ceil() as usize;
            let (before, after) = (bins(EARLIEST), bins(LATEST) + 1);
            let (tested, reference) = (antennas * (before + after), antennas * length / 2);
            Window { before, after, threshold: threshold(tested, reference, FALSE_DMRS) }
        };
        let windows = (0..=bandwidth.prbs())
            .map(|prbs| if is_valid_width(prbs) { window(prbs) } else { Window::default() });
        // Above 3 MHz an allocation has four PRBs or more.
        let (spacing, narrowest) = if bandwidth.prbs() > 15 { (3, 48) } else { (1, 12) };
        let filter = Box::new(FrequencyFilter::new(level, spacing, narrowest));
        let subcarriers = bandwidth.subcarriers();
        Self {
            level,
            windows: windows.collect(),
            spacing,
            filters: vec![(0, filter); PROFILES].into(),
            reference: vec![Complex32::ZERO; subcarriers].into(),
            delays: vec![Complex32::ZERO; subcarriers].into(),
            pilots: Planes::new(antennas, subcarriers),
            channel: Planes::new(antennas, subcarriers),
        }
    }

    /// The latest estimate, by antenna.
    pub fn channel(&self, pusch: &Transmission) -> Views<&[Complex32]> {
        self.channel.views(0..pusch.subcarriers().len())
    }

    /// Works on the DMRS in `symbol`. `None` if there is none.
    pub fn estimate(
        &mut self,
        grid: &Grid,
        symbol: usize,
        rnti: u16,
        pusch: &Transmission,
        inverse: &mut TransformPrecoder,
    ) -> Option<Estimate> {
        let floor = noise_floor(self.level, grid, symbol)?;
        let (level, width) = (self.level, pusch.subcarriers().len());
        let (reference, delays) = (&mut self.reference[..width], &mut self.delays[..width]);
        base_sequence::generate(level, pusch.dmrs, reference);

        let window = self.windows[pusch.grant.rb_count];
        let (mut own, mut partner, mut noise) = (0.0, 0.0, 0.0);
        for (row, raw) in zip(grid.rows(symbol), self.pilots.views_mut(0..width)) {
            estimation::despread(level, &row[pusch.subcarriers()], 1, reference, raw);
            delays.copy_from_slice(raw);
            inverse.transform(delays);
            let energy = |from, to| estimation::energy(level, &delays[from..to]);
            let (half, twelfth) = (width / 2, width / 12);
            own += energy(0, window.after) + energy(width - window.before, width);
            partner += energy(half - window.before, half + window.after);
            noise += energy(2 * twelfth, 5 * twelfth) + energy(8 * twelfth, 11 * twelfth);
        }
        let noise = (noise / (grid.antennas() * width / 2) as f32).max(floor);
        let limit =
            window.threshold * noise * (grid.antennas() * (window.before + window.after)) as f32;
        (own > limit).then(|| self.smooth(rnti, width, partner > limit, floor))
    }

    fn smooth(&mut self, rnti: u16, width: usize, has_partner: bool, floor: f32) -> Estimate {
        let (spacing, count) = (self.spacing, width / self.spacing);
        for raw in self.pilots.views_mut(0..width) {
            if has_partner {
                reject_alternation(raw);
            }
            if spacing == 3 {
                (0..count).for_each(|i| {
                    raw[i] = (raw[3 * i] + raw[3 * i + 1] + raw[3 * i + 2]) * (1.0 / 3.0)
                });
            }
        }

        let known = self.filters.iter().position(|&(owner, _)| owner == rnti);
        self.filters[..=known.unwrap_or(PROFILES - 1)].rotate_right(1);
        let (owner, filter) = &mut self.filters[0];
        if std::mem::replace(owner, rnti) != rnti {
            filter.reset();
        }
        let pilots = self.pilots.views(0..count);
        filter.learn(&pilots);

        let (mut power, mut noise, mut error) = (0.0, 0.0, 0.0);
        let share = (pilots.len() as f32).recip();
        for (pilots, channel) in zip(&pilots, self.channel.views_mut(0..width)) {
            let found = filter.apply(spacing / 2, pilots, channel);
            power += share * estimation::energy(self.level, channel) / width as f32;
            noise += share * found.input * spacing as f32;
            error += share * found.output;
        }
        Estimate { signal: power - error, noise: noise.max(floor), error }
    }
}

/// Removes the DMRS that is six cyclic shifts away, whose sign alternates between subcarriers. The
/// weights pass a sloping channel unchanged, also at both ends.
fn reject_alternation(raw: &mut [Complex32]) {
    let end = |[edge, next, third]: [Complex32; 3]| 0.75 * edge + 0.5 * next - 0.25 * third;
    let last = raw.len() - 1;
    let ends = (end([raw[0], raw[1], raw[2]]), end([raw[last], raw[last - 1], raw[last - 2]]));
    let mut previous = raw[0];
    for k in 1..last {
        (previous, raw[k]) = (raw[k], 0.25 * (previous + raw[k + 1]) + 0.5 * raw[k]);
    }
    (raw[0], raw[last]) = ends;
}
