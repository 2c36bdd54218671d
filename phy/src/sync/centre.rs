//! The central 1.4 MHz of a stretch of samples, in which cells are confirmed and cancelled.

use std::iter::zip;
use std::ops::Range;

use stti_dsp::excision::ToneFilter;
use stti_dsp::ofdm::{Link, Modulator};
use stti_dsp::resample::Interpolator;
use stti_dsp::{Complex32, SimdLevel, shift};

use super::candidates::FFT_SIZE;
use super::cell::{Broadcast, Cell, Identity};
use super::channel::{CENTRAL_PILOTS, CENTRAL_PRBS, CentralChannel, Smoother};
use super::fit;
use super::history::History;
use super::mib::MibReader;
use super::pilots::{PilotMeter, Pilots};
use super::reader::SymbolReader;
use super::timing::{Timing, subframe_at};
use crate::carrier::MAX_ANTENNAS;
use crate::downlink::crs;
use crate::downlink::pbch::{self, PbchTransmitter};
use crate::downlink::synchronisation::{
    CENTRAL_SUBCARRIERS, HALF_FRAME, LENGTH, SyncSignals, central, secondary_place,
};
use crate::grid::Grid;
use crate::{Duplex, Numerology};

/// The share of 1.92 MHz that is kept intact: PSS and SSS at any frequency offset.
pub(super) const OCCUPIED: f64 = 0.6;

/// A stream at 1.92 Msample/s with unit power and no tones. Timings here are in its samples.
pub(super) struct Centre {
    level: SimdLevel,
    pub stream: History,
    /// The power before it was scaled.
    power: f64,
    reader: SymbolReader,
}

impl Centre {
    /// From `range` of `history`. A stream at 1.92 Msample/s has no `decimator`.
    pub fn new(
        level: SimdLevel,
        history: &History,
        range: &Range<i64>,
        decimator: Option<&Interpolator>,
        tones: &mut ToneFilter,
    ) -> Self {
        let step = (history.fft_size / FFT_SIZE) as i64;
        let mut stream = History::new(FFT_SIZE, history.antennas());
        stream.first = range.start / step;
        let length = ((range.end + step - 1) / step - stream.first).max(0) as usize;
        let (first, mut power) = (stream.first * step, 0.0);
        for (antenna, plane) in stream.planes.iter_mut().enumerate() {
            plane.resize(length, Complex32::ZERO);
            match decimator {
                Some(decimator) => {
                    let position = (first - history.first) as f64;
                    decimator.interpolate(&history.planes[antenna], position, step as f64, plane);
                }
                None => history.copy(antenna, first, plane),
            }
            blank_spikes(plane);
            let mean = plane.iter().sum::<Complex32>() / length as f32;
            plane.iter_mut().for_each(|sample| *sample -= mean);
            tones.remove(plane);
            power += plane.iter().map(|sample| f64::from(sample.norm_sqr())).sum::<f64>();
        }
        power /= (length * history.antennas()) as f64;
        let gain = if power.is_normal() { power.sqrt().recip() as f32 } else { 0.0 };
        stream.planes.iter_mut().flatten().for_each(|sample| *sample *= gain);
        Self::with_stream(level, stream, power)
    }

    fn with_stream(level: SimdLevel, stream: History, power: f64) -> Self {
        Self {
            level,
            stream,
            power,
            reader: SymbolReader::new(level, FFT_SIZE, CENTRAL_SUBCARRIERS),
        }
    }

    pub fn duplicate(&self) -> Self {
        Self::with_stream(self.level, self.stream.clone(), self.power)
    }

    fn subframes(&self, timing: Timing) -> Range<i64> {
        timing.whole_subframes(&self.stream.range(), FFT_SIZE)
    }

    /// Fits the timing to the CRS, over `reach` subframes on either side at first and then over
    /// ever more, so that an unknown clock error never carries the symbols out of sight.
    pub fn refine(&mut self, identity: Identity, mut timing: Timing, mut reach: i64) -> Timing {
        let pilots = Pilots::new(self.level, identity, CENTRAL_PRBS);
        let mut meter = PilotMeter::new(self.level, pilots, 2, self.stream.antennas());
        loop {
            let all = self.subframes(timing);
            let part = all.start.max(10 - reach)..all.end.min(10 + reach);
            timing = fit::refine(&self.stream, &mut self.reader, &mut meter, timing, part.clone())
                .timing;
            if part == all {
                return timing;
            }
            reach *= 2;
        }
    }

    /// How many standard deviations of chance the CRS stands out by, and its power.
    ///
    /// The first slot's channel must predict the second slot's pilots. Other cells repeat every
    /// frame, so frames are added up before their scatter is taken as the measure of chance.
    pub fn evidence(&mut self, identity: Identity, timing: Timing) -> (f32, f64) {
        let antennas = self.stream.antennas();
        let mut channel = CentralChannel::new(self.level, identity, antennas);
        let mut grid = self.reader.grid(&self.stream);
        let mut subframes: Vec<_> = self.subframes(timing).collect();
        let downlink = |&index: &i64| identity.always_sends(subframe_at(index));
        if identity.duplex == Duplex::Tdd && subframes.iter().any(downlink) {
            subframes.retain(downlink);
        }
        let symbols = identity.pilot_symbols();
        // By port, then by subframe number, symbol and pilot.
        let mut matches = [[[0.0; CENTRAL_PILOTS]; 20]; 2];
        let mut observed = [Complex32::ZERO; CENTRAL_PILOTS];
        for &index in &subframes {
            let subframe = subframe_at(index);
            self.read(identity, timing, index, symbols, &mut grid);
            channel.estimate(subframe, &grid, 2, 1);
            for (port, antenna) in (0..2 * antennas).map(|link| (link % 2, link / 2)) {
                for (&symbol, sums) in
                    zip(&symbols[2..], &mut matches[port][2 * subframe.number()..])
                {
                    let row = grid.row(antenna, symbol);
                    channel.pilots.observe(subframe, symbol, port, row, &mut observed);
                    let predicted =
                        &channel.link(port, antenna)[channel.pilots.first(port, symbol)..];
                    let pairs = zip(observed, predicted.iter().step_by(crs::SPACING));
                    zip(sums, pairs).for_each(|(sum, (y, h))| *sum += (y * h.conj()).re);
                }
            }
        }
        let sum = |ports: usize, power: i32| -> f32 {
            matches[..ports].as_flattened().as_flattened().iter().map(|x| x.powi(power)).sum()
        };
        let deviations = |ports| sum(ports, 1) / sum(ports, 2).sqrt();
        let elements = 2 * CENTRAL_PILOTS * antennas * subframes.len().max(1);
        (deviations(1).max(deviations(2)), self.power * f64::from(sum(2, 1)) / elements as f64)
    }

    /// What the PBCH says of the frame at `timing`, from the earliest frames that can be decoded.
    pub fn broadcast(&mut self, identity: Identity, timing: Timing) -> Option<Broadcast> {
        let antennas = self.stream.antennas();
        let mut channel = CentralChannel::new(self.level, identity, antennas);
        let mut reader = MibReader::new(self.level, identity, antennas);
        let mut grid = self.reader.grid(&self.stream);
        let starts: Vec<_> = self.subframes(timing).filter(|index| index % 10 == 0).collect();
        let mut hypotheses = [1, 2, 4].map(|ports| (ports, Vec::new()));
        for &index in &starts {
            self.read(identity, timing, index, 0..identity.prefix.subframe_symbols(), &mut grid);
            channel.estimate(subframe_at(index), &grid, MAX_ANTENNAS, 2);
            for (ports, frames) in &mut hypotheses {
                frames.push(reader.demodulate(&grid, &channel, *ports));
                let alone = (0..pbch::FRAMES).map(|quarter| (&frames[frames.len() - 1..], quarter));
                let combined = (1..pbch::FRAMES).map(|quarter| (&frames[..], quarter));
                let found = alone
                    .chain(combined)
                    .filter_map(|(frames, quarter)| reader.decode(frames, quarter, *ports))
                    // A real MIB is blank for four frames at most.
                    .find(|found| !found.is_blank() || starts.len() <= pbch::FRAMES);
                if let Some(found) = found {
                    return Some(found.after(-index / 10));
                }
            }
        }
        None
    }

    /// Rebuilds the cell's PSS, SSS, CRS and PBCH as they were received, and subtracts them.
    pub fn cancel(&mut self, cell: &Cell, smoother: &Smoother) {
        let (level, identity, antennas) = (self.level, cell.identity, self.stream.antennas());
        let Identity { id, duplex, prefix } = identity;
        let mut channel = CentralChannel::new(level, identity, antennas);
        let signals = SyncSignals::of(id, duplex, prefix);
        let mut pbch = cell.broadcast.map(|b| PbchTransmitter::with_mib(level, &b.carrier, b.mib));
        let first = cell.broadcast.map_or(0, |broadcast| 10 * i64::from(broadcast.sfn));
        let mut modulator = Modulator::new(level, Link::Downlink, FFT_SIZE, CENTRAL_SUBCARRIERS);
        let mut grid = self.reader.grid(&self.stream);
        let mut sent = Grid::new(cell.ports, CENTRAL_SUBCARRIERS);
        // PSS and SSS need not come from a CRS port. The SSS, which is the cell's own, shows how
        // they came; it is sent first.
        let mut sync_channels = [[Complex32::ZERO; LENGTH]; MAX_ANTENNAS];
        let sync_part = central(CENTRAL_SUBCARRIERS, LENGTH);

        for index in self.subframes(cell.timing) {
            let subframe = subframe_at(first + index);
            let has_pbch = subframe.number() == 0 && pbch.is_some();
            let symbols = (0..prefix.subframe_symbols()).filter(|&symbol| {
                !crs::ports_in(prefix, cell.ports, symbol).is_empty()
                    || signals.sequence(subframe, symbol).is_some()
                    || has_pbch && pbch::symbols(prefix).contains(&symbol)
            });
            self.read(identity, cell.timing, index, symbols.clone(), &mut grid);
            channel.estimate(subframe, &grid, cell.ports, 2);
            for symbol in symbols {
                sent.clear(symbol..symbol + 1);
                channel.pilots.crs().map(cell.ports, subframe, symbol, &mut sent);
                if let Some(pbch) = &mut pbch {
                    pbch.map(subframe, symbol..symbol + 1, &mut sent);
                }
                let place = (subframe.number() % HALF_FRAME, symbol);
                for (antenna, sync_channel) in sync_channels.iter_mut().enumerate().take(antennas) {
                    let mut row = [Complex32::ZERO; CENTRAL_SUBCARRIERS];
                    for port in 0..cell.ports {
                        add_product(&mut row, sent.row(port, symbol), channel.link(port, antenna));
                    }
                    if let Some(sequence) = signals.sequence(subframe, symbol) {
                        if place == secondary_place(duplex, prefix) {
                            let mut observed = [Complex32::ZERO; LENGTH];
                            let received = &grid.row(antenna, symbol)[sync_part.clone()];
                            add_product(&mut observed, received, sequence);
                            smoother.apply(&observed, sync_channel);
                        }
                        add_product(&mut row[sync_part.clone()], sequence, sync_channel);
                    }
                    let timing = cell.timing.after(index, FFT_SIZE);
                    let numerology = identity.numerology(FFT_SIZE);
                    self.subtract(&mut modulator, &row, antenna, timing, numerology, symbol);
                }
            }
        }
    }

    fn subtract(
        &mut self,
        modulator: &mut Modulator,
        row: &[Complex32],
        antenna: usize,
        timing: Timing,
        numerology: Numerology,
        symbol: usize,
    ) {
        let samples =
            &mut [Complex32::ZERO; 2 * FFT_SIZE][..FFT_SIZE + numerology.prefix_samples(symbol)];
        let position = timing.position(numerology.symbol_start(symbol) as f64);
        let start = position.round();
        modulator.modulate(row, (position - start) as f32, samples);
        let (phase, step) = (timing.phase_at(start, FFT_SIZE), timing.turns_per_sample(FFT_SIZE));
        shift::rotate(self.level, samples, phase, step);
        let held = self.stream.indices(start as i64..start as i64 + samples.len() as i64);
        let rebuilt = samples.iter().skip((self.stream.first - start as i64).max(0) as usize);
        zip(&mut self.stream.planes[antenna][held], rebuilt).for_each(|(sample, x)| *sample -= x);
    }

    fn read(
        &mut self,
        identity: Identity,
        timing: Timing,
        index: i64,
        symbols: impl IntoIterator<Item = usize>,
        grid: &mut Grid,
    ) {
        let (timing, numerology) = (timing.after(index, FFT_SIZE), identity.numerology(FFT_SIZE));
        for symbol in symbols {
            self.reader.read(&self.stream, timing, numerology, symbol, grid);
        }
    }
}

fn add_product(sums: &mut [Complex32], a: &[Complex32], b: &[Complex32]) {
    zip(sums, zip(a, b)).for_each(|(sum, (a, b))| *sum += a * b);
}

/// Zeroes samples that are not finite, or so large that they would drown all others.
fn blank_spikes(samples: &mut [Complex32]) {
    let powers = samples.iter().step_by(7).map(Complex32::norm_sqr);
    let mut powers: Vec<_> = powers.filter(|power| power.is_finite()).chain([0.0]).collect();
    let rank = powers.len() * 99 / 100;
    let limit = (1e3 * *powers.select_nth_unstable_by(rank, f32::total_cmp).1).min(f32::MAX);
    for sample in samples {
        *sample = if sample.norm_sqr() <= limit { *sample } else { Complex32::ZERO };
    }
}
