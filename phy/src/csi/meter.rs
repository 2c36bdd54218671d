//! The channel and the noise, as one source of pilots shows them in each PRB (TS 36.213 §7.2.3, §7.2.5,
//! §7.2.6). How is left to the UE.

use std::iter::zip;

use stti_dsp::estimation::energy;
use stti_dsp::{Complex32, Planes, SimdLevel, Views};

use super::format::{Format, Source};
use crate::carrier::{MAX_ANTENNAS, PRB_SUBCARRIERS};
use crate::downlink::csi_rs::CsiRs;
use crate::downlink::equaliser::Observation;
use crate::downlink::layout::SubframeLayout;
use crate::time::{Subframe, Tti};

/// What an empty CSI-IM resource is taken to hold at least, as a share of the CRS's noise.
const LEAST_INTERFERENCE: f32 = 0.1;

struct Snapshot {
    /// The end of the TTI in which it was taken, in subslots.
    time: u64,
    /// Indexed `port * antennas + antenna`.
    channel: Planes,
}

pub(super) struct Meter {
    level: SimdLevel,
    pub source: Source,
    antennas: usize,
    /// The latest, and the one before it.
    snapshots: [Snapshot; 2],
    /// By antenna, once it has been measured.
    noise: Option<[f32; MAX_ANTENNAS]>,
    /// The last subframes in which the CSI-RS and the CSI-IM resource were taken.
    taken: [Option<Subframe>; 2],
}

impl Meter {
    pub fn new(level: SimdLevel, format: &Format, antennas: usize) -> Self {
        let empty =
            |_| Snapshot { time: 0, channel: Planes::new(format.ports * antennas, format.prbs) };
        let snapshots = [(); 2].map(empty);
        Self { level, source: format.source, antennas, snapshots, noise: None, taken: [None; 2] }
    }

    pub fn reset(&mut self) {
        for snapshot in &mut self.snapshots {
            snapshot.time = 0;
            snapshot.channel.clear();
        }
        (self.noise, self.taken) = (None, [None; 2]);
    }

    /// The last channel that was measured by `time`, and the noise on each antenna.
    pub fn at(&self, time: u64) -> (Views<&[Complex32]>, &[f32]) {
        let channel = &self.snapshots[usize::from(self.snapshots[0].time > time)].channel;
        let noise = self.noise.as_ref().unwrap_or(&[f32::MAX; MAX_ANTENNAS]);
        (channel.views(0..channel.length()), &noise[..self.antennas])
    }

    /// Takes what `tti`, which has just ended, has brought.
    pub fn observe(
        &mut self,
        tti: Tti,
        layout: &SubframeLayout,
        observation: &mut Observation<'_>,
    ) {
        let end = tti.downlink_symbols(layout.control_symbols).end.min(layout.downlink_symbols);
        let mut crs_noise = [1.0; MAX_ANTENNAS];
        crs_noise[..self.antennas].copy_from_slice(observation.estimator.noise());
        let Source::CsiRs { signal, interference } = self.source else {
            self.noise = Some(crs_noise);
            // The PDSCH has usually had the same symbol's estimate made.
            let rows = observation.estimator.channel(layout.subframe, end - 1);
            let channel = self.next(tti);
            for (samples, row) in zip(channel.views_mut(0..layout.prbs()), rows) {
                let middles = row.chunks_exact(PRB_SUBCARRIERS).map(|prb| prb[PRB_SUBCARRIERS / 2]);
                zip(samples, middles).for_each(|(sample, middle)| *sample = middle);
            }
            return;
        };

        let mut has_come = |index: usize, resource: &CsiRs| {
            resource.symbols(layout).is_some_and(|[_, last]| last < end)
                && self.taken[index].replace(layout.subframe) != Some(layout.subframe)
        };
        let (signal, quiet) =
            (has_come(0, &signal).then_some(signal), interference.filter(|one| has_come(1, one)));
        if interference.is_none() {
            self.noise = Some(crs_noise);
        }
        if let Some(resource) = quiet {
            let before = self.noise;
            let noise = self.noise.insert(crs_noise);
            for (antenna, noise) in noise[..self.antennas].iter_mut().enumerate() {
                let power = resource.power(layout, observation.grid, antenna);
                let power = power.max(LEAST_INTERFERENCE * *noise).min(f32::MAX / 2.0);
                *noise = before.map_or(power, |before| 0.5 * (before[antenna] + power));
            }
        }
        if let Some(signal) = signal {
            let (level, antennas) = (self.level, self.antennas);
            let channel = self.next(tti);
            signal.despread(level, layout, observation.grid, channel);
            // The noise on these raw pilots would pass for channel, so take its power off.
            for (link, pilots) in channel.views_mut(0..layout.prbs()).into_iter().enumerate() {
                let noise = 0.5 * crs_noise[link % antennas] * pilots.len() as f32;
                let scale = (1.0 - noise / energy(level, pilots)).max(0.0).sqrt();
                pilots.iter_mut().for_each(|pilot| *pilot *= scale);
            }
        }
    }

    /// Makes room for the snapshot of `tti`.
    fn next(&mut self, tti: Tti) -> &mut Planes {
        self.snapshots.swap(0, 1);
        self.snapshots[0].time = tti.subslots().end;
        &mut self.snapshots[0].channel
    }
}
