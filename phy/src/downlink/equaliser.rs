//! From resource elements on the antennas back to soft bits.

use std::f32::consts::SQRT_2;
use std::ops::Range;

use stti_dsp::modulation::{self, Modulation};
use stti_dsp::{Complex32, Planes, SimdLevel, Soft, diversity, mapping, mimo};

use super::dmrs::DmrsEstimator;
use super::elements::{self, ElementMap};
use super::estimate::CrsEstimator;
use super::scheme::{PrecodingCache, Scheme};
use crate::Carrier;
use crate::grid::Grid;
use crate::time::Subframe;

/// Elements are detected in batches of about this many, which stay in the first-level cache.
const BATCH: usize = 600;

/// The subframe as far as it has been received, and what is known of its channel.
pub(crate) struct Observation<'a> {
    pub subframe: Subframe,
    pub grid: &'a Grid,
    pub estimator: &'a mut CrsEstimator,
}

/// Estimates the modulation symbols of one channel at a time.
pub(crate) struct Equaliser {
    level: SimdLevel,
    crs_ports: usize,
    pub dmrs: DmrsEstimator,
    precoding: PrecodingCache,
    received: Planes,
    /// From the ports, and from the layers. Both are indexed `source * antennas + antenna`.
    channel: Planes,
    effective: Planes,
    symbols: Box<[Complex32]>,
    snr: Box<[f32]>,
}

impl Equaliser {
    /// `wideband` says whether any DMRS may be precoded alike over its whole allocation.
    pub fn new(level: SimdLevel, carrier: &Carrier, antennas: usize, wideband: bool) -> Self {
        let subcarriers = carrier.bandwidth.subcarriers();
        let capacity = elements::capacity(subcarriers);
        Self {
            level,
            crs_ports: carrier.ports,
            dmrs: DmrsEstimator::new(level, carrier, antennas, wideband),
            precoding: PrecodingCache::new(carrier.ports),
            received: Planes::new(antennas, capacity),
            channel: Planes::new(4 * antennas, capacity),
            effective: Planes::new(4 * antennas, capacity),
            symbols: vec![Complex32::ZERO; elements::max_symbols(subcarriers)].into(),
            snr: vec![0.0; elements::max_symbols(subcarriers)].into(),
        }
    }

    /// Detects the symbols that were sent on `map` by `scheme`.
    pub fn equalise(
        &mut self,
        observation: &mut Observation<'_>,
        map: &ElementMap,
        scheme: &Scheme,
    ) {
        self.equalise_with(observation, map, scheme, |_, _| {});
    }

    /// Lets `adjust` change the channel of each batch of elements, which start its planes, first.
    pub fn equalise_with(
        &mut self,
        observation: &mut Observation<'_>,
        map: &ElementMap,
        scheme: &Scheme,
        mut adjust: impl FnMut(Range<usize>, &mut Planes),
    ) {
        if let (Some(dmrs), Some(segment)) = (scheme.dmrs(), map.segments().next()) {
            self.dmrs.estimate(dmrs, segment.symbol, observation);
        }
        let mut first = 0;
        for segment in map.segments() {
            let end = segment.elements.end;
            let within = segment.elements.start - first..end - first;
            let rows = observation.grid.rows(segment.symbol);
            for (index, row) in rows.into_iter().enumerate() {
                let plane = &mut self.received.plane_mut(index)[within.clone()];
                mapping::gather(self.level, segment.runs, row, plane);
            }
            let rows = match scheme {
                Scheme::Dmrs(_) => self.dmrs.channel(),
                _ => observation.estimator.channel(observation.subframe, segment.symbol),
            };
            for (index, row) in rows.into_iter().enumerate() {
                let plane = &mut self.channel.plane_mut(index)[within.clone()];
                mapping::gather(self.level, segment.runs, row, plane);
            }
            // Four ports repeat their pattern every four elements, so a batch must not end inside it.
            let count = end - first;
            if end == map.len() || count >= BATCH && count.is_multiple_of(4) {
                adjust(first..end, &mut self.channel);
                self.detect(first..end, scheme, observation.estimator.noise());
                first = end;
            }
        }
        if scheme.dmrs().is_some_and(|dmrs| dmrs.ports.diversity) {
            self.divide(0..map.len(), SQRT_2);
        }
    }

    /// Detects the `elements` that have been gathered.
    fn detect(&mut self, elements: Range<usize>, scheme: &Scheme, crs_noise: &[f32]) {
        let (level, antennas, layers) = (self.level, self.received.count(), scheme.layers());
        let (ports, noise) = match scheme.dmrs() {
            Some(dmrs) => (dmrs.ports.count, self.dmrs.noise()),
            None => (self.crs_ports, crs_noise),
        };
        let (batch, span) = (0..elements.len(), elements.start * layers..elements.end * layers);
        let (symbols, snr) = (&mut self.symbols[span.clone()], &mut self.snr[span]);
        let (received, channel) =
            (self.received.views(batch.clone()), self.channel.views(batch.clone()));
        let channel = &channel[..ports * antennas];
        match scheme {
            Scheme::Multiplexing(kind) => {
                let (precoding, links) = (self.precoding.get(*kind), ..layers * antennas);
                let mut effective = self.effective.views_mut(batch.clone());
                precoding.effective_channel(level, elements.start, channel, &mut effective[links]);
                drop(effective);
                mimo::detect(
                    level,
                    &received,
                    &self.effective.views(batch)[links],
                    noise,
                    symbols,
                    snr,
                );
            }
            _ if layers > 1 => mimo::detect(level, &received, channel, noise, symbols, snr),
            _ => diversity::combine(level, &received, channel, noise, symbols, snr),
        }
    }

    /// The estimates of some symbols, each with the inverse of its noise variance.
    pub fn symbols(&self, range: Range<usize>) -> (&[Complex32], &[f32]) {
        (&self.symbols[range.clone()], &self.snr[range])
    }

    /// Takes out a gain that the transmitter gave some symbols.
    pub fn divide(&mut self, range: Range<usize>, gain: f32) {
        if gain != 1.0 {
            let (inverse, power) = (gain.recip(), gain * gain);
            self.symbols[range.clone()].iter_mut().for_each(|symbol| *symbol *= inverse);
            self.snr[range].iter_mut().for_each(|snr| *snr *= power);
        }
    }

    /// Fills `soft` from the first symbols.
    pub fn demodulate(&self, modulation: Modulation, soft: &mut [Soft]) {
        let (symbols, snr) = self.symbols(0..soft.len() / modulation.bits());
        modulation::demodulate(self.level, modulation, symbols, snr, soft);
    }
}
