//! Made-up cells with the faults of real receivers, and a record of what they come out as.

use std::iter::zip;
use std::ops::Range;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use stti_dsp::fading::{Channel, Config};
use stti_dsp::modulation::{Modulation, modulate};
use stti_dsp::noise::Noise;
use stti_dsp::ofdm::{Link, Modulator};
use stti_dsp::resample::Interpolator;
use stti_dsp::{Complex32, SimdLevel, shift};

use crate::downlink::crs::{self, Crs};
use crate::downlink::pbch::{self, PbchTransmitter};
use crate::downlink::synchronisation::{self, CENTRAL_SUBCARRIERS, SyncSignals, central};
use crate::grid::Grid;
use crate::sync::{DetectedCell, SyncEvent, Synchroniser, Timing};
use crate::time::Subframe;
use crate::{Bandwidth, Carrier, CellId, Duplex, Numerology};

pub fn carrier(id: u16, prbs: usize, ports: usize) -> Carrier {
    Carrier {
        id: CellId::new(id).unwrap(),
        duplex: Duplex::Fdd,
        prefix: Default::default(),
        bandwidth: Bandwidth::new(prbs).unwrap(),
        ports,
        phich_resource: Default::default(),
        phich_duration: Default::default(),
    }
}

/// A fully loaded subframe. In TDD, subframes 2 to 4 and 7 to 9 hold data without pilots.
pub fn sent_grid(carrier: &Carrier, subframe: Subframe) -> Grid {
    let level = SimdLevel::detect();
    let seed = subframe.0 % 10_240 + 10_240 * u64::from(carrier.id.get());
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut grid = Grid::new(carrier.ports, carrier.bandwidth.subcarriers());
    let crs = Crs::new(level, carrier.id, carrier.prefix, carrier.bandwidth.prbs());
    let symbols = 0..carrier.prefix.subframe_symbols();
    let has_pilots = carrier.duplex == Duplex::Fdd || subframe.number() % 5 < 2;
    let mut bytes = vec![0_u8; grid.subcarriers()];
    for symbol in symbols.clone() {
        for row in grid.rows_mut(symbol) {
            rng.fill(&mut bytes[..]);
            modulate(level, Modulation::Qpsk, &bytes, row);
            row.iter_mut().for_each(|value| *value /= (carrier.ports as f32).sqrt());
            for port in crs::ports_in(carrier.prefix, carrier.ports, symbol).filter(|_| has_pilots)
            {
                let first = crs::first_subcarrier(carrier.id, carrier.prefix, port, symbol);
                row[first..].iter_mut().step_by(crs::SPACING).for_each(|x| *x = Complex32::ZERO);
            }
            if pbch::occupies(carrier, subframe, symbol)
                || synchronisation::occupies(carrier, subframe, symbol)
            {
                let centre = central(row.len(), CENTRAL_SUBCARRIERS);
                row[centre].fill(Complex32::ZERO);
            }
        }
        if has_pilots {
            crs.map(carrier.ports, subframe, symbol, &mut grid);
        }
    }
    SyncSignals::new(carrier).map(subframe, symbols.clone(), &mut grid);
    PbchTransmitter::new(level, carrier).map(subframe, symbols, &mut grid);
    grid
}

#[derive(Clone, Debug)]
pub struct Recording {
    pub fft_size: usize,
    pub planes: Vec<Vec<Complex32>>,
}

impl Recording {
    /// Port p on channel p.
    pub fn of(carrier: &Carrier, subframes: Range<u64>) -> Self {
        let fft_size = carrier.bandwidth.fft_size();
        let numerology = Numerology::new(fft_size, carrier.prefix).unwrap();
        let subcarriers = carrier.bandwidth.subcarriers();
        let mut modulator =
            Modulator::new(SimdLevel::detect(), Link::Downlink, fft_size, subcarriers);
        let mut planes = vec![Vec::new(); carrier.ports];
        for grid in subframes.map(|count| sent_grid(carrier, Subframe(count))) {
            for symbol in 0..carrier.prefix.subframe_symbols() {
                for (plane, row) in zip(&mut planes, grid.rows(symbol)) {
                    let start = plane.len();
                    plane.resize(
                        start + numerology.prefix_samples(symbol) + fft_size,
                        Complex32::ZERO,
                    );
                    modulator.modulate(row, 0.0, &mut plane[start..]);
                }
            }
        }
        Self { fft_size, planes }
    }

    pub fn rate_hz(&self) -> f64 {
        self.fft_size as f64 * Numerology::SPACING_HZ
    }

    pub fn cut(&self, range: Range<usize>) -> Self {
        let part = |plane: &Vec<_>| plane[range.start..range.end.min(plane.len())].to_vec();
        Self { planes: self.planes.iter().map(part).collect(), ..*self }
    }

    pub fn then(mut self, next: &Self) -> Self {
        zip(&mut self.planes, &next.planes).for_each(|(plane, next)| plane.extend(next));
        self
    }

    pub fn map(mut self, change: impl Fn(usize, Complex32) -> Complex32) -> Self {
        for plane in &mut self.planes {
            plane.iter_mut().enumerate().for_each(|(n, sample)| *sample = change(n, *sample));
        }
        self
    }

    /// At a signal-to-noise ratio per resource element.
    pub fn noisy(mut self, snr_db: f32, seed: u64) -> Self {
        let mut noise = Noise::new(SimdLevel::detect(), seed);
        let variance = self.fft_size as f32 * 10_f32.powf(-snr_db / 10.0);
        self.planes.iter_mut().for_each(|plane| noise.add(variance, plane));
        self
    }

    pub fn faded(self, propagation: &str, antennas: usize, seed: u64) -> Self {
        let ports = self.planes.len();
        let mut config = Config::new(propagation.parse().unwrap(), self.rate_hz(), ports, antennas);
        config.seed = seed;
        let mut planes = vec![vec![Complex32::ZERO; self.planes[0].len()]; antennas];
        let input: Vec<_> = self.planes.iter().map(Vec::as_slice).collect();
        let mut output: Vec<_> = planes.iter_mut().map(Vec::as_mut_slice).collect();
        Channel::new(SimdLevel::detect(), &config).add(&input, &mut output);
        Self { planes, ..self }
    }

    /// As a receiver with these errors records it.
    pub fn offset(mut self, cfo_hz: f64, clock_ppm: f64) -> Self {
        let (level, ratio, turns) =
            (SimdLevel::detect(), 1.0 + clock_ppm * 1e-6, cfo_hz / self.rate_hz());
        let interpolator = Interpolator::new(level, 1.0, 0.75);
        for plane in &mut self.planes {
            let mut output = vec![Complex32::ZERO; (plane.len() as f64 * ratio).round() as usize];
            interpolator.interpolate(plane, 0.0, 1.0 / ratio, &mut output);
            shift::rotate(level, &mut output, 0.3, turns);
            *plane = output;
        }
        self
    }

    pub fn synchroniser(&self, known: Option<Carrier>) -> Synchroniser {
        let synchroniser =
            Synchroniser::new(SimdLevel::detect(), self.fft_size, self.planes.len(), None);
        match known {
            Some(carrier) => synchroniser.knowing(carrier, Subframe(0)),
            None => synchroniser,
        }
    }

    pub fn push(
        &self,
        range: Range<usize>,
        to: &mut Synchroniser,
        sink: &mut dyn FnMut(SyncEvent<'_>),
    ) {
        let views = self.planes.iter().map(|plane| &plane[range.start..range.end.min(plane.len())]);
        to.push(&views.collect::<stti_dsp::Views<_>>(), sink);
    }

    pub fn play(&self, to: &mut Synchroniser, sink: &mut dyn FnMut(SyncEvent<'_>)) {
        self.push(0..usize::MAX, to, sink);
        to.finish(sink);
    }
}

/// What a synchroniser has handed on.
#[derive(Debug, Default, PartialEq)]
pub struct Run {
    /// Carrier, origin, and the number of symbols before it.
    pub locks: Vec<(Carrier, Subframe, usize)>,
    /// With one element of each.
    pub symbols: Vec<(Subframe, usize, Timing, Complex32)>,
    pub cells: Vec<DetectedCell>,
    locked: bool,
}

impl Run {
    pub fn of(recording: &Recording, mut synchroniser: Synchroniser) -> Self {
        let mut run = Self::default();
        recording.play(&mut synchroniser, &mut |event| run.note(event));
        Self { cells: synchroniser.cells(), ..run }
    }

    /// Also checks the order of events.
    pub fn note(&mut self, event: SyncEvent<'_>) {
        assert_eq!(self.locked, !matches!(event, SyncEvent::Locked { .. }));
        self.locked = !matches!(event, SyncEvent::Lost);
        match event {
            SyncEvent::Locked { carrier, origin, .. } => {
                self.locks.push((carrier, origin, self.symbols.len()))
            }
            SyncEvent::Symbol { subframe, symbol, grid, timing } => {
                let (carrier, _, before) = self.locks[self.locks.len() - 1];
                let (count, length) =
                    (self.symbols.len() - before, carrier.prefix.subframe_symbols());
                let first = self.symbols.get(before).map_or(subframe, |first| first.0);
                assert_eq!(
                    (subframe, symbol),
                    (first.after((count / length) as u64), count % length)
                );
                self.symbols.push((subframe, symbol, timing, grid.row(0, symbol)[1]));
            }
            SyncEvent::Lost => {}
        }
    }
}
