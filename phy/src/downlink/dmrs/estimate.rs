//! Channel estimation from DMRS. The method is ours.
//!
//! The precoder is unknown and may change with every bundle, so pilots are never averaged across
//! them. CRS lends what the ports have in common: the delays and the noise.

use std::iter::zip;

use arrayvec::ArrayVec;
use stti_dsp::estimation::{BundleFilter, despread, energy, weighted_sum};
use stti_dsp::{Complex32, Planes, SimdLevel, Views, mapping};

use super::history::{Accuracy, History};
use super::{CONTROL_SCRAMBLING, Dmrs, MAX_PILOTS};
use crate::Carrier;
use crate::carrier::{MAX_ANTENNAS, PRB_SUBCARRIERS};
use crate::downlink::beams;
use crate::downlink::elements::ElementMap;
use crate::downlink::equaliser::Observation;
use crate::grid::Truth;
use crate::time::Subframe;

/// PRBs that are filtered together: a bundle, or more where one precoder serves the whole band.
const BUNDLE_PRBS: usize = 2;
const WIDE_PRBS: usize = 6;

pub(crate) struct DmrsEstimator {
    level: SimdLevel,
    antennas: usize,
    filter: BundleFilter,
    widest_prbs: usize,
    /// The last subframe whose CRS the filter has seen.
    learnt: Option<Subframe>,
    map: ElementMap,
    /// One port's sequence, its elements on one antenna, and the one over the other.
    scratch: Box<[[Complex32; MAX_PILOTS]; 3]>,
    /// These two are indexed `port * antennas + antenna`, from the first port in use.
    pilots: Planes,
    channel: Planes,
    links: usize,
    /// Of the PDSCH alone: control candidates are many, and mostly empty.
    history: History,
    noise: [f32; MAX_ANTENNAS],
}

impl DmrsEstimator {
    /// Only with `wideband` does it make use of wideband bundling.
    pub fn new(level: SimdLevel, carrier: &Carrier, antennas: usize, wideband: bool) -> Self {
        // The narrowest carrier has too few stretches of that width to learn from.
        let wide = wideband && carrier.bandwidth.prbs() > WIDE_PRBS;
        let widest_prbs = if wide { WIDE_PRBS } else { BUNDLE_PRBS };
        Self {
            level,
            antennas,
            filter: BundleFilter::new(level, widest_prbs * PRB_SUBCARRIERS),
            widest_prbs,
            learnt: None,
            map: ElementMap::new(),
            scratch: Box::new([[Complex32::ZERO; MAX_PILOTS]; 3]),
            pilots: Planes::new(4 * antennas, MAX_PILOTS / 2),
            channel: Planes::new(4 * antennas, carrier.bandwidth.subcarriers()),
            links: 0,
            history: History::new(level, antennas, carrier.bandwidth.subcarriers()),
            noise: [1.0; MAX_ANTENNAS],
        }
    }

    /// Forgets the delays after a break in the signal.
    pub fn reset(&mut self) {
        self.filter.reset();
        self.history.reset();
        self.learnt = None;
    }

    /// Estimates the channel in the PRBs of `dmrs`, for a transmission that starts with `symbol`.
    pub fn estimate(&mut self, dmrs: &Dmrs, symbol: usize, observation: &mut Observation<'_>) {
        let Observation { subframe, estimator, .. } = observation;
        self.links = dmrs.ports.count * self.antennas;
        if let Some(truth) = estimator.truth() {
            return self.take_truth(dmrs, symbol, truth);
        }
        if self.learnt.replace(*subframe) != Some(*subframe) {
            self.filter.learn(&estimator.channel(*subframe, symbol));
        }
        let Accuracy { power, error } = match self.history.recall(dmrs, &mut self.channel) {
            Some(accuracy) => accuracy,
            None => self.measure(dmrs, observation),
        };
        // What the estimate misses of each layer disturbs the data as noise does.
        zip(&mut self.noise, observation.estimator.noise())
            .for_each(|(all, own)| *all = own + dmrs.ports.count as f32 * error * power);
    }

    fn measure(&mut self, dmrs: &Dmrs, observation: &Observation<'_>) -> Accuracy {
        let (measured, noise) = (self.despread(dmrs, observation), observation.estimator.noise());
        let on_pilots =
            noise.iter().sum::<f32>() / (2.0 * dmrs.amplitude.powi(2) * noise.len() as f32);
        let power = (measured - on_pilots).max(0.3 * on_pilots);
        let own = Accuracy { power, error: self.filter_pilots(dmrs, power / on_pilots) };
        match dmrs.ports.scrambling {
            CONTROL_SCRAMBLING => own,
            _ => self.history.refine(dmrs, &mut self.channel, own),
        }
    }

    /// Rows that are valid in the PRBs last estimated.
    pub fn channel(&self) -> Views<&[Complex32]> {
        (0..self.links).map(|link| self.channel.plane(link)).collect()
    }

    /// The variance of noise, interference and estimation error, by antenna.
    pub fn noise(&self) -> &[f32] {
        &self.noise[..self.antennas]
    }

    /// For a bound: the true channel, through the base station's own beams.
    fn take_truth(&mut self, dmrs: &Dmrs, symbol: usize, truth: &Truth) {
        self.noise = [truth.noise; MAX_ANTENNAS];
        let matrices = beams::matrices(truth.channels.len());
        for prb in dmrs.prbs.iter() {
            let span = prb * PRB_SUBCARRIERS..(prb + 1) * PRB_SUBCARRIERS;
            for link in 0..self.links {
                let port = dmrs.ports.first + link / self.antennas;
                let weight = |from: usize| match dmrs.beams {
                    Some(beams) => {
                        matrices[beams.choice(prb / 2, matrices.len())][from][port] * beams.gain
                    }
                    None => f32::from(from == port).into(),
                };
                let row = &mut self.channel.plane_mut(link)[span.clone()];
                row.fill(Complex32::ZERO);
                for (from, grid) in truth.channels.iter().enumerate() {
                    let (gains, weight) =
                        (&grid.row(link % self.antennas, symbol)[span.clone()], weight(from));
                    zip(&mut *row, gains).for_each(|(sum, gain)| *sum += gain * weight);
                }
            }
        }
    }

    /// Separates the ports by their cover codes, and returns the mean power of these raw pilots.
    fn despread(&mut self, dmrs: &Dmrs, observation: &Observation<'_>) -> f32 {
        let ([sequence, received, raw], level) = (&mut *self.scratch, self.level);
        let (count, weight) = (dmrs.prbs.len() * dmrs.pattern.per_prb(), 0.5 / dmrs.amplitude);
        let mut total = 0.0;
        for (index, port) in dmrs.ports.numbers().enumerate() {
            dmrs.map(port, &mut self.map);
            let sent = dmrs.values(level, port, sequence);
            for antenna in 0..self.antennas {
                for segment in self.map.segments() {
                    let row = observation.grid.row(antenna, segment.symbol);
                    mapping::gather(level, segment.runs, row, &mut received[segment.elements]);
                }
                despread(level, received, 1, sent, &mut raw[..2 * count]);
                let pilots = &mut self.pilots.plane_mut(index * self.antennas + antenna)[..count];
                let symbols = [(weight, &raw[..count]), (weight, &raw[count..2 * count])];
                weighted_sum(level, &symbols, pilots);
                total += energy(level, pilots);
            }
        }
        total / (self.links * count).max(1) as f32
    }

    /// Returns the error to expect, as a share of the channel's power.
    fn filter_pilots(&mut self, dmrs: &Dmrs, snr: f32) -> f32 {
        let wide =
            dmrs.wideband && dmrs.prbs.stretches().all(|prbs| prbs.len() >= self.widest_prbs);
        let (width, per_prb) =
            (if wide { self.widest_prbs } else { BUNDLE_PRBS }, dmrs.pattern.per_prb());
        let mut error = 0.0;
        for (index, port) in dmrs.ports.numbers().enumerate() {
            if index % 2 == 0 {
                let has_pilot = |k: &usize| {
                    dmrs.pattern.of_port(port, k / PRB_SUBCARRIERS) >> (k % PRB_SUBCARRIERS) & 1
                        == 1
                };
                let positions: ArrayVec<_, 18> =
                    (0..width * PRB_SUBCARRIERS).filter(has_pilot).collect();
                error = self.filter.design(width * PRB_SUBCARRIERS, &positions, snr);
            }
            for link in index * self.antennas..(index + 1) * self.antennas {
                let (mut pilots, row) = (self.pilots.plane(link), self.channel.plane_mut(link));
                for prbs in dmrs.prbs.stretches() {
                    // A last, overlapping window covers what whole ones leave of the stretch.
                    let whole = prbs.len() - prbs.len() % width;
                    let rest = (whole < prbs.len()).then(|| prbs.len() - width..prbs.len());
                    for part in rest.into_iter().chain(Some(0..whole)) {
                        let span = |each: usize| part.start * each..part.end * each;
                        let row = &mut row[prbs.start * PRB_SUBCARRIERS..][span(PRB_SUBCARRIERS)];
                        self.filter.apply(&pilots[span(per_prb)], row);
                    }
                    pilots = &pilots[prbs.len() * per_prb..];
                }
            }
        }
        error
    }
}
