//! From resource elements on the antennas back to soft bits.

use std::ops::Range;

use stti_dsp::modulation::{self, Modulation};
use stti_dsp::{Complex32, Planes, SimdLevel, Soft, diversity, mapping};

use super::elements::{self, ElementMap};
use super::estimate::CrsEstimator;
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
    received: Planes,
    channel: Planes,
    symbols: Box<[Complex32]>,
    snr: Box<[f32]>,
}

impl Equaliser {
    pub fn new(level: SimdLevel, carrier: &Carrier, antennas: usize) -> Self {
        let capacity = elements::capacity(carrier.bandwidth.subcarriers());
        Self {
            level,
            received: Planes::new(antennas, capacity),
            channel: Planes::new(carrier.ports * antennas, capacity),
            symbols: vec![Complex32::ZERO; capacity].into(),
            snr: vec![0.0; capacity].into(),
        }
    }

    /// Detects a channel that was sent on the ports of the PBCH.
    pub fn equalise(&mut self, observation: &mut Observation<'_>, map: &ElementMap) {
        self.equalise_with(observation, map, |_, _| {});
    }

    /// Lets `adjust` change the channel of each batch of elements, which start its planes, first.
    pub fn equalise_with(
        &mut self,
        observation: &mut Observation<'_>,
        map: &ElementMap,
        mut adjust: impl FnMut(Range<usize>, &mut Planes),
    ) {
        let mut first = 0;
        for segment in map.segments() {
            let end = segment.elements.end;
            let within = segment.elements.start - first..end - first;
            let rows = observation.grid.rows(segment.symbol);
            for (row, plane) in rows.into_iter().zip(self.received.views_mut(within.clone())) {
                mapping::gather(self.level, segment.runs, row, plane);
            }
            let rows = observation.estimator.channel(observation.subframe, segment.symbol);
            for (row, plane) in rows.into_iter().zip(self.channel.views_mut(within)) {
                mapping::gather(self.level, segment.runs, row, plane);
            }
            // Four ports repeat their pattern every four elements, so a batch must not end inside it.
            let count = end - first;
            if end == map.len() || count >= BATCH && count.is_multiple_of(4) {
                adjust(first..end, &mut self.channel);
                diversity::combine(
                    self.level,
                    &self.received.views(0..count),
                    &self.channel.views(0..count),
                    observation.estimator.noise(),
                    &mut self.symbols[first..end],
                    &mut self.snr[first..end],
                );
                first = end;
            }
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
