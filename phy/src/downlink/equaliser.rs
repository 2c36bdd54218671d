//! From resource elements on the antennas back to soft bits.

use std::f32::consts::SQRT_2;
use std::iter::zip;
use std::ops::Range;

use arrayvec::ArrayVec;
use stti_dsp::mapping::{self, Run};
use stti_dsp::modulation::{self, Modulation};
use stti_dsp::{Aligned, Complex32, Planes, SimdLevel, Soft, Views, diversity, gain, mimo};

use super::dmrs::DmrsEstimator;
use super::elements::{self, ElementMap, Segment};
use super::estimate::CrsEstimator;
use super::scheme::{PrecodingCache, Scheme};
use crate::Carrier;
use crate::carrier::{MAX_ANTENNAS, PRB_SUBCARRIERS};
use crate::grid::Grid;
use crate::time::Subframe;

/// Elements are detected in batches of about this many, which stay in the first-level cache.
const BATCH: usize = 600;
/// From this many whole PRBs on, a call of the detector costs less than gathering them.
const LONG_RUN_PRBS: u16 = 6;

/// Changes the channel of a batch, given the numbers of its elements.
type Adjustment<'a> = dyn FnMut(Range<usize>, &mut Planes) + 'a;

/// The subframe as far as it has been received, and what is known of its channel.
pub(crate) struct Observation<'a> {
    pub subframe: Subframe,
    pub grid: &'a Grid,
    pub estimator: &'a mut CrsEstimator,
}

/// Estimates the modulation symbols of one channel at a time.
pub(crate) struct Equaliser {
    level: SimdLevel,
    pub dmrs: DmrsEstimator,
    /// The batch. Its channel is indexed `port * antennas + antenna`.
    received: Planes,
    channel: Planes,
    detector: Detector,
}

struct Detector {
    level: SimdLevel,
    crs_ports: usize,
    precoding: PrecodingCache,
    effective: Planes,
    symbols: Aligned<Complex32>,
    snr: Aligned<f32>,
}

impl Equaliser {
    /// `wideband` says whether any DMRS may be precoded alike over its whole allocation.
    pub fn new(level: SimdLevel, carrier: &Carrier, antennas: usize, wideband: bool) -> Self {
        let subcarriers = carrier.bandwidth.subcarriers();
        let capacity = elements::capacity(subcarriers);
        Self {
            level,
            dmrs: DmrsEstimator::new(level, carrier, antennas, wideband),
            received: Planes::new(antennas, capacity),
            channel: Planes::new(4 * antennas, capacity),
            detector: Detector {
                level,
                crs_ports: carrier.ports,
                precoding: PrecodingCache::new(carrier.ports),
                effective: Planes::new(4 * antennas, capacity),
                symbols: Aligned::new(elements::max_symbols(subcarriers)),
                snr: Aligned::new(elements::max_symbols(subcarriers)),
            },
        }
    }

    /// Detects the symbols that were sent on `map` by `scheme`.
    pub fn equalise(
        &mut self,
        observation: &mut Observation<'_>,
        map: &ElementMap,
        scheme: &Scheme,
    ) {
        self.equalise_part(observation, (map, scheme), 0, usize::MAX);
    }

    /// Goes on from element `first`, through the OFDM symbols before `end`. Returns the first element
    /// that it has left, which the next call must start with.
    pub fn equalise_part(
        &mut self,
        observation: &mut Observation<'_>,
        sent: (&ElementMap, &Scheme),
        first: usize,
        end: usize,
    ) -> usize {
        self.work_through(observation, sent, (first, end), None)
    }

    /// Lets `adjust` change the channel of each batch of elements, which start its planes, first.
    pub fn equalise_with(
        &mut self,
        observation: &mut Observation<'_>,
        map: &ElementMap,
        scheme: &Scheme,
        mut adjust: impl FnMut(Range<usize>, &mut Planes),
    ) {
        self.work_through(observation, (map, scheme), (0, usize::MAX), Some(&mut adjust));
    }

    /// Long runs of whole PRBs are detected where they lie. All others are gathered into a batch.
    fn work_through(
        &mut self,
        Observation { subframe, grid, estimator }: &mut Observation<'_>,
        (map, scheme): (&ElementMap, &Scheme),
        (first, end): (usize, usize),
        mut adjust: Option<&mut Adjustment<'_>>,
    ) -> usize {
        // Four ports repeat their pattern every four elements, so no batch may end inside it.
        let is_border = |element: usize| element.is_multiple_of(4) || element == map.len();
        let heard = map.segments().take_while(|segment| segment.symbol < end);
        let borders = heard.map(|segment| segment.elements.end).filter(|&end| is_border(end));
        let last = borders.last().unwrap_or_default().max(first);
        let segments =
            || map.segments().filter(|segment| (first..last).contains(&segment.elements.start));
        if let (0, Some(dmrs), Some(segment)) = (first, scheme.dmrs(), segments().next()) {
            let observation = &mut Observation { subframe: *subframe, grid, estimator };
            self.dmrs.estimate(dmrs, segment.symbol, observation);
        }
        let Self { level, dmrs, detector, received, channel, .. } = self;
        let noise = if scheme.dmrs().is_some() { dmrs.noise() } else { estimator.noise() };
        let noise: ArrayVec<f32, MAX_ANTENNAS> = noise.iter().copied().collect();
        let may_skip_batch = adjust.is_none();
        let mut batch = first..first;
        for Segment { symbol, runs, .. } in segments() {
            let rows = grid.rows(symbol);
            let links = match scheme {
                Scheme::Dmrs(_) => dmrs.channel(),
                _ => estimator.channel(*subframe, symbol),
            };
            let is_long = |run: &Run| run.mask == Run::FULL && run.count >= LONG_RUN_PRBS;
            let mut stretches =
                runs.chunk_by(|one, next| !is_long(one) && !is_long(next)).peekable();
            while let Some(runs) = stretches.next() {
                let in_place = may_skip_batch && is_long(&runs[0]) && is_border(batch.end);
                if !in_place {
                    let gather = |rows: &[&[Complex32]], planes: &mut Planes| {
                        let planes = zip(rows, planes.views_mut(batch.len()..planes.length()));
                        planes.fold(0, |_, (row, plane)| mapping::gather(*level, runs, row, plane))
                    };
                    gather(&links, channel);
                    batch.end += gather(&rows, received);
                }
                let is_full = batch.len() >= BATCH && stretches.peek().is_none();
                if !batch.is_empty()
                    && is_border(batch.end)
                    && (in_place || is_full || batch.end == last)
                {
                    adjust.iter_mut().for_each(|adjust| adjust(batch.clone(), channel));
                    let within = 0..batch.len();
                    let heard = (received.views(within.clone()), channel.views(within));
                    detector.detect(batch.start, scheme, (&heard.0, &heard.1), &noise);
                    batch.start = batch.end;
                }
                if in_place {
                    let start = PRB_SUBCARRIERS * usize::from(runs[0].prb);
                    let heard = [&rows, &links].map(|planes| -> Views<_> {
                        planes.iter().map(|plane| &plane[start..][..runs[0].elements()]).collect()
                    });
                    detector.detect(batch.end, scheme, (&heard[0], &heard[1]), &noise);
                    batch.end += runs[0].elements();
                    batch.start = batch.end;
                }
            }
        }
        if scheme.dmrs().is_some_and(|dmrs| dmrs.ports.diversity) {
            self.divide(first..last, SQRT_2);
        }
        last
    }

    /// The estimates of some symbols, each with the inverse of its noise variance.
    pub fn symbols(&self, range: Range<usize>) -> (&[Complex32], &[f32]) {
        (&self.detector.symbols[range.clone()], &self.detector.snr[range])
    }

    /// Takes out a gain that the transmitter gave some symbols.
    pub fn divide(&mut self, range: Range<usize>, gain: f32) {
        if gain != 1.0 {
            let Detector { symbols, snr, .. } = &mut self.detector;
            gain::scale(self.level, gain.recip(), &mut symbols[range.clone()]);
            gain::scale_real(self.level, gain * gain, &mut snr[range]);
        }
    }

    /// Fills `soft` from the first symbols.
    pub fn demodulate(&self, modulation: Modulation, soft: &mut [Soft]) {
        self.demodulate_from(0, modulation, soft);
    }

    /// Fills `soft` from the symbols that start with number `first`.
    pub fn demodulate_from(&self, first: usize, modulation: Modulation, soft: &mut [Soft]) {
        let (symbols, snr) = self.symbols(first..first + soft.len() / modulation.bits());
        modulation::demodulate(self.level, modulation, symbols, snr, soft);
    }
}

impl Detector {
    /// Detects consecutive elements, the `first` of which has that number in mapping order.
    fn detect(
        &mut self,
        first: usize,
        scheme: &Scheme,
        (received, channel): (&[&[Complex32]], &[&[Complex32]]),
        noise: &[f32],
    ) {
        let (level, antennas, layers) = (self.level, received.len(), scheme.layers());
        let ports = scheme.dmrs().map_or(self.crs_ports, |dmrs| dmrs.ports.count);
        let (batch, channel) = (0..received[0].len(), &channel[..ports * antennas]);
        let span = first * layers..(first + batch.end) * layers;
        let (symbols, snr) = (&mut self.symbols[span.clone()], &mut self.snr[span]);
        match scheme {
            Scheme::Multiplexing(kind) => {
                let (precoding, links) = (self.precoding.get(*kind), ..layers * antennas);
                if let Some(phases) = precoding.two_port_phases(first) {
                    let heard = (received, channel);
                    return mimo::detect_two_ports(level, phases, heard, noise, symbols, snr);
                }
                let mut effective = self.effective.views_mut(batch.clone());
                precoding.effective_channel(level, first, channel, &mut effective[links]);
                drop(effective);
                let effective = &self.effective.views(batch)[links];
                mimo::detect(level, received, effective, noise, symbols, snr);
            }
            _ if layers > 1 => mimo::detect(level, received, channel, noise, symbols, snr),
            _ => diversity::combine(level, received, channel, noise, symbols, snr),
        }
    }
}
