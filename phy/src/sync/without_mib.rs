//! What the CRS alone can tell: how wide a cell is, how many ports it has, and where a known cell
//! lies in a recording that is too short to hold a PSS.

use std::f64::consts::TAU;
use std::iter::zip;
use std::ops::Range;

use stti_dsp::correlation::dot;
use stti_dsp::{Complex32, SimdLevel};

use super::cell::Identity;
use super::history::History;
use super::pilots::{Pilots, blank_outliers};
use super::reader::SymbolReader;
use super::timing::{Timing, subframe_at};
use super::visible_prbs;
use crate::carrier::{MAX_ANTENNAS, MAX_PRBS, PRB_SUBCARRIERS};
use crate::downlink::crs;
use crate::{Bandwidth, Carrier, Numerology};

/// How alike neighbouring pilots are, which they are only where the right sequence was assumed.
#[derive(Clone, Copy, Debug, Default)]
struct Likeness {
    sum: Complex32,
    energy: f32,
    /// The magnitude that `sum` would have by chance.
    chance: f32,
}

impl Likeness {
    fn add(&mut self, level: SimdLevel, channel: &[Complex32]) {
        let energy = dot(level, channel, channel).re * (1.0 - 1.0 / channel.len() as f32);
        self.sum += dot(level, &channel[1..], &channel[..channel.len() - 1]);
        self.energy += energy;
        self.chance = self.chance.hypot(energy / ((channel.len() - 1) as f32).sqrt());
    }

    fn coherence(&self) -> f32 {
        self.sum.norm() / self.energy
    }

    fn deviations(&self) -> f32 {
        self.sum.norm() / self.chance
    }
}

/// The bandwidth, if the cell is strong enough and its edge is in sight, and the number of ports.
pub(super) fn dimensions(
    level: SimdLevel,
    history: &History,
    range: &Range<i64>,
    identity: Identity,
    timing: Timing,
) -> (Option<Bandwidth>, usize) {
    /// Pilots looked at beyond either edge of a bandwidth.
    const BEYOND: usize = 3;
    let fft_size = history.fft_size;
    let prbs = ((fft_size - 1) / PRB_SUBCARRIERS).min(MAX_PRBS + BEYOND);
    let pilots = Pilots::new(level, identity, prbs);
    let mut reader = SymbolReader::new(level, fft_size, prbs * PRB_SUBCARRIERS);
    reader.learn_dc(history, range.clone());
    let mut grid = reader.grid(history);
    let mut channel = vec![Complex32::ZERO; pilots.count()];
    let mut ports = [Likeness::default(); MAX_ANTENNAS];
    let visible = Bandwidth::ALL.into_iter().filter(|width| width.prbs() + BEYOND <= prbs);
    let mut edges: Vec<_> = visible.map(|width| (width, Likeness::default())).collect();

    let mut subframes: Vec<_> = timing.whole_subframes(range, fft_size).collect();
    if subframes.len() >= 10 {
        subframes.retain(|&index| identity.always_sends(subframe_at(index)));
    }
    for index in subframes {
        for symbol in 0..identity.prefix.subframe_symbols() {
            let sent = crs::ports_in(identity.prefix, MAX_ANTENNAS, symbol);
            if !sent.is_empty() {
                let numerology = identity.numerology(fft_size);
                reader.read(history, timing.after(index, fft_size), numerology, symbol, &mut grid);
            }
            for (port, row) in sent.flat_map(|port| zip(std::iter::repeat(port), grid.rows(symbol)))
            {
                pilots.observe(subframe_at(index), symbol, port, row, &mut channel);
                ports[port].add(level, &channel[prbs - 6..prbs + 6]);
                for (width, beyond) in edges.iter_mut().filter(|_| port == 0) {
                    beyond.add(level, &channel[prbs - width.prbs() - BEYOND..][..BEYOND]);
                    beyond.add(level, &channel[prbs + width.prbs()..][..BEYOND]);
                }
            }
        }
    }
    let usual = ports[0].coherence();
    let ends = |beyond: &Likeness| {
        beyond.coherence().max(0.0) < 0.5 * usual || beyond.energy < 0.01 * ports[0].energy
    };
    let bandwidth = edges.iter().find(|(_, beyond)| ends(beyond)).map(|(width, _)| *width);
    let seen = |port: usize| ports[port].deviations() > 3.5;
    let count = if seen(2) || seen(3) { 4 } else { 1 + usize::from(seen(1)) };
    (bandwidth.filter(|_| ports[0].deviations() > 6.0), count)
}

/// The start of a frame of `carrier`, from a millisecond or a few in `range`.
pub(super) fn locate(
    level: SimdLevel,
    history: &History,
    range: &Range<i64>,
    carrier: &Carrier,
) -> Option<Timing> {
    /// Chance reaches about 2.9 in the 2100 trials.
    const MIN_DEVIATIONS: f32 = 4.5;
    let (identity, fft_size) = (Identity::of(carrier), history.fft_size);
    let numerology = identity.numerology(fft_size);
    let (slot_symbols, slot_samples) = (identity.prefix.slot_symbols(), 15 * fft_size / 2);
    let prbs = visible_prbs(carrier.bandwidth, fft_size).min(25);
    let pilots = Pilots::new(level, identity, prbs);
    let mut reader = SymbolReader::new(level, fft_size, prbs * PRB_SUBCARRIERS);
    reader.learn_dc(history, range.clone());
    let mut grid = reader.grid(history);
    let mut channel = vec![Complex32::ZERO; pilots.count()];
    let slots = (range.end - range.start) as usize / slot_samples + 2;

    let (boundary, fraction_hz) = prefix_correlation(history, range, numerology);
    let (mut best, mut best_deviations) = (None, MIN_DEVIATIONS);
    for (shift, phase) in (-7..=7).flat_map(|shift| (0..slot_symbols).map(move |l| (shift, l))) {
        let start = boundary + numerology.symbol_start(phase) as f64 - 2.0 * slot_samples as f64;
        let cfo_hz = fraction_hz + f64::from(shift) * Numerology::SPACING_HZ;
        // By the number, within its frame, of the slot at `start`.
        let mut trials = [Likeness::default(); 20];
        for (slot, l) in (0..slots).flat_map(|slot| [(slot, 0), (slot, slot_symbols - 3)]) {
            let timing = Timing::new(start + (slot * slot_samples) as f64, 1.0, cfo_hz);
            reader.read(history, timing, numerology, l, &mut grid);
            for (number, likeness) in zip(slot.., &mut trials) {
                let (subframe, symbol) =
                    (subframe_at(number as i64 / 2), number % 2 * slot_symbols + l);
                for (port, antenna) in (0..carrier.ports.min(2) * grid.antennas())
                    .map(|link| (link / grid.antennas(), link % grid.antennas()))
                {
                    pilots.observe(subframe, symbol, port, grid.row(antenna, l), &mut channel);
                    blank_outliers(&mut channel);
                    likeness.add(level, &channel);
                }
            }
        }
        for (number, likeness) in trials.iter().enumerate() {
            if likeness.deviations() > best_deviations {
                best_deviations = likeness.deviations();
                let delay = -f64::from(likeness.sum.arg()) / TAU * (fft_size / crs::SPACING) as f64;
                best =
                    Some(Timing::new(start + delay - (number * slot_samples) as f64, 1.0, cfo_hz));
            }
        }
    }
    best
}

/// Where some symbol starts, and the frequency offset up to whole subcarriers: a prefix is a copy
/// of its symbol's end.
fn prefix_correlation(history: &History, range: &Range<i64>, numerology: Numerology) -> (f64, f64) {
    let (fft_size, slot) = (numerology.fft_size(), numerology.subframe_samples() / 2);
    let mut folded = vec![Complex32::ZERO; slot];
    for antenna in 0..history.antennas() {
        let samples = history.held(antenna, range.clone());
        let mean = samples.iter().sum::<Complex32>() / samples.len() as f32;
        for (n, (early, late)) in zip(samples, samples.iter().skip(fft_size)).enumerate() {
            folded[n % slot] += (late - mean) * (early - mean).conj();
        }
    }
    let mut total = Complex32::ZERO;
    let accumulate = |product: &Complex32| {
        total += product;
        total - product
    };
    let sums: Vec<_> = folded.iter().cycle().take(2 * slot).map(accumulate).collect();
    let in_prefixes = |start: usize| -> Complex32 {
        let prefix = |l: usize| {
            let first = start + numerology.symbol_start(l);
            sums[first + numerology.prefix_samples(l)] - sums[first]
        };
        (0..numerology.prefix().slot_symbols()).map(prefix).sum()
    };
    let scores = (0..slot).map(|start| (start, in_prefixes(start)));
    let (start, sum) = scores.max_by(|a, b| a.1.norm().total_cmp(&b.1.norm())).unwrap_or_default();
    let turns = if sum.is_finite() { f64::from(sum.arg()) / TAU } else { 0.0 };
    (range.start as f64 + start as f64, turns * Numerology::SPACING_HZ)
}
