//! Guesses at cells, from PSS and SSS at 1.92 Msample/s (TS 36.211 §6.11).

use std::f64::consts::TAU;
use std::iter::zip;
use std::ops::Range;

use stti_dsp::correlation::{Correlator, dot};
use stti_dsp::ofdm::{Link, Modulator};
use stti_dsp::{Complex32, SimdLevel, shift};

use super::cell::Identity;
use super::channel::Smoother;
use super::history::History;
use super::reader::{SymbolReader, body_offset};
use super::timing::Timing;
use crate::downlink::synchronisation::{
    LENGTH, primary, primary_place, secondary, secondary_place,
};
use crate::{CellId, CyclicPrefix, Duplex};

/// The FFT size of the stream that is searched.
pub(super) const FFT_SIZE: usize = 128;
const RATE_HZ: f64 = 1.92e6;
const SUBFRAME: usize = 15 * FFT_SIZE;
const HALF_FRAME: usize = 5 * SUBFRAME;
/// A block yields the correlation at one subframe's positions.
const BLOCK: usize = SUBFRAME + FFT_SIZE;
/// Half a subcarrier: a PSS midway between two trials loses 0.9 dB.
const TRIAL_STEP_HZ: f64 = 7.5e3;
/// Trials on either side of zero, which reach 108 kHz.
const TRIALS: i32 = 14;
/// A Zadoff-Chu sequence also matches at other pairs of time and frequency, so each cell takes
/// several of these places. The SSS matches at the true one alone.
const MAX_PEAKS: usize = 24;
/// On noise a score is exponential with mean one, and a peak has 1344 of them.
const MIN_SCORE: f32 = 11.0;

type Sequence = [Complex32; LENGTH];

/// Where to look.
#[derive(Clone, Debug)]
pub(super) struct Scan {
    pub range: Range<i64>,
    /// Looks only at the frequency and clock of this timing, as neighbours share them.
    pub like: Option<Timing>,
    pub only: Option<CellId>,
}

/// A cell that PSS and SSS suggest.
#[derive(Clone, Copy, Debug)]
pub(super) struct Candidate {
    pub identity: Identity,
    /// Of the start of a frame near the start of the scan.
    pub timing: Timing,
    score: f32,
}

/// A PSS, which repeats every half frame.
#[derive(Clone, Copy, Debug)]
struct Peak {
    sector: usize,
    /// `start` is the end of its prefix.
    timing: Timing,
    power: f32,
}

pub(super) struct CandidateFinder {
    level: SimdLevel,
    correlator: Correlator,
    reader: SymbolReader,
    pub smoother: Smoother,
    primaries: [Sequence; 3],
    waveforms: [[Complex32; FFT_SIZE]; 3],
    /// By cell: the SSS of both halves of a frame.
    secondaries: Vec<(CellId, [Sequence; 2])>,
}

impl CandidateFinder {
    pub fn new(level: SimdLevel) -> Self {
        let primaries = [0, 1, 2].map(primary);
        let mut modulator = Modulator::new(level, Link::Downlink, FFT_SIZE, LENGTH);
        let mut waveforms = [[Complex32::ZERO; FFT_SIZE]; 3];
        zip(&primaries, &mut waveforms).for_each(|(row, body)| modulator.modulate(row, 0.0, body));
        let halves = |id| (id, [0, 1].map(|half| secondary(id, half).map(Complex32::from)));
        Self {
            level,
            correlator: Correlator::new(level, BLOCK),
            reader: SymbolReader::new(level, FFT_SIZE, LENGTH),
            smoother: Smoother::new(level, &Vec::from_iter(0..LENGTH), 0..LENGTH),
            primaries,
            waveforms,
            secondaries: (0..).map_while(CellId::new).map(halves).collect(),
        }
    }

    /// The best guess at each cell that is not `known`, the most likely first.
    pub fn find(&mut self, stream: &History, scan: &Scan, known: &[CellId]) -> Vec<Candidate> {
        let wanted = |id| !known.contains(&id) && scan.only.is_none_or(|only| only == id);
        let mut candidates = Vec::new();
        for peak in self.peaks(stream, scan) {
            candidates.extend(self.identify(stream, scan, peak, &wanted));
        }
        candidates.sort_by(|a, b| b.score.total_cmp(&a.score));
        let mut seen = Vec::new();
        candidates.retain(|candidate| {
            seen.push(candidate.identity);
            !seen[..seen.len() - 1].contains(&candidate.identity)
        });
        candidates
    }

    /// Correlates with each PSS at each trial frequency, and adds up half frames and antennas.
    fn peaks(&mut self, stream: &History, scan: &Scan) -> Vec<Peak> {
        let clock_ratio = scan.like.map_or(1.0, |like| like.clock_ratio);
        let (frequencies, peaks_per_trial) = match scan.like {
            Some(like) => (vec![like.cfo_hz], 3),
            None => ((-TRIALS..=TRIALS).map(|n| f64::from(n) * TRIAL_STEP_HZ).collect(), 1),
        };
        let sector_of = |id: CellId| usize::from(id.get()) % 3;
        let sectors = (0..3).filter(|&sector| scan.only.is_none_or(|id| sector_of(id) == sector));
        let starts =
            (0..).map(|n| scan.range.start + (f64::from(n) * SUBFRAME as f64 * clock_ratio) as i64);
        let starts = starts.take_while(|start| *start < scan.range.end);
        let blocks: Vec<_> = starts.map(|start| self.block(stream, start)).collect();

        let mut peaks = Vec::new();
        let (mut template, mut power) = (vec![Complex32::ZERO; BLOCK], vec![0.0; HALF_FRAME]);
        for (sector, &cfo_hz) in sectors.flat_map(|s| frequencies.iter().map(move |f| (s, f))) {
            template.fill(Complex32::ZERO);
            let (waveform, step) = (&self.waveforms[sector], cfo_hz / RATE_HZ);
            shift::rotate_into(self.level, waveform, &mut template[..FFT_SIZE], 0.0, step);
            self.correlator.transform(&mut template);
            power.fill(0.0);
            for (index, (spectra, weights)) in blocks.iter().enumerate() {
                let power = &mut power[index * SUBFRAME % HALF_FRAME..][..SUBFRAME];
                for spectrum in spectra.chunks_exact(BLOCK) {
                    self.correlator.add_power(spectrum, &template, weights, power);
                }
            }
            for _ in 0..peaks_per_trial {
                // Floats that are not negative have the order of their bits, which compare faster.
                let highest = power.iter().map(|power| power.to_bits()).max().unwrap_or(0);
                let at = power.iter().position(|power| power.to_bits() == highest).unwrap_or(0);
                let start = scan.range.start as f64 + at as f64 * clock_ratio;
                let timing = Timing::new(start, clock_ratio, cfo_hz);
                peaks.push(Peak { sector, timing, power: power[at] });
                power[at.saturating_sub(3)..HALF_FRAME.min(at + 4)].fill(0.0);
            }
        }
        peaks.retain(|peak| peak.power > 0.0);
        peaks.sort_by(|a, b| b.power.total_cmp(&a.power));
        peaks.truncate(MAX_PEAKS);
        peaks
    }

    /// The spectrum of every antenna's block from `start` on, and the inverse of the energy under
    /// each position of the template, so that a burst of uplink does not pass for a PSS.
    fn block(&mut self, stream: &History, start: i64) -> (Vec<Complex32>, Vec<f32>) {
        let mut spectra = vec![Complex32::ZERO; stream.antennas() * BLOCK];
        let mut energies = [0.0; BLOCK];
        for (antenna, spectrum) in spectra.chunks_exact_mut(BLOCK).enumerate() {
            stream.copy(antenna, start, spectrum);
            zip(&mut energies, &*spectrum).for_each(|(sum, x)| *sum += f64::from(x.norm_sqr()));
            self.correlator.transform(spectrum);
        }
        // The stream has unit power, so starting from one only tames silence.
        let mut energy = 1.0 + energies[..FFT_SIZE].iter().sum::<f64>();
        let weights = zip(&energies, &energies[FFT_SIZE..]).map(|(leaving, entering)| {
            let weight = 1.0 / energy as f32;
            energy += entering - leaving;
            weight
        });
        (spectra, weights.collect())
    }

    /// Tries every SSS at each place where one may precede `peak`, with the PSS as its pilot.
    fn identify(
        &mut self,
        stream: &History,
        scan: &Scan,
        peak: Peak,
        wanted: &dyn Fn(CellId) -> bool,
    ) -> Option<Candidate> {
        let layouts = [Duplex::Fdd, Duplex::Tdd]
            .map(|duplex| [CyclicPrefix::Normal, CyclicPrefix::Extended].map(|p| (duplex, p)));
        let layouts = layouts.as_flattened();
        let gaps: Vec<_> = layouts.iter().map(|&layout| offsets(layout).1).collect();
        // By layout, then for even and odd half frames.
        let mut equalised = [[[Complex32::ZERO; LENGTH]; 2]; 4];
        for (half, antenna) in occasions(stream, scan, peak) {
            let (channel, offset) = (self.channel(stream, peak, half, antenna), half * HALF_FRAME);
            for (gap, sums) in zip(&gaps, &mut equalised) {
                let mut row = [Complex32::ZERO; LENGTH];
                self.reader.read_row(stream, peak.timing, offset as i64 - gap, antenna, &mut row);
                zip(&mut sums[half % 2], zip(row, channel))
                    .for_each(|(s, (y, h))| *s += y * h.conj());
            }
        }

        let mut best = None;
        let mut best_score = MIN_SCORE;
        for (&layout, sums) in zip(layouts, &equalised) {
            let energy = dot(self.level, sums.as_flattened(), sums.as_flattened()).re;
            let cells = self.secondaries.iter().skip(peak.sector).step_by(3);
            for (id, halves) in cells.filter(|(id, _)| wanted(*id)) {
                for first in 0..2 {
                    let sum = dot(self.level, &sums[0], &halves[first])
                        + dot(self.level, &sums[1], &halves[1 - first]);
                    if sum.norm_sqr() / energy > best_score {
                        best_score = sum.norm_sqr() / energy;
                        best = Some((*id, layout, first, sum));
                    }
                }
            }
        }

        let (id, (duplex, prefix), first, sum) = best?;
        let (offset, gap) = offsets((duplex, prefix));
        let mut timing = peak.timing;
        if scan.like.is_none() {
            timing.cfo_hz = self.frequency(stream, scan, peak, sum, gap);
        }
        timing.start = timing.position(-((first * HALF_FRAME) as i64 + offset) as f64);
        Some(Candidate { identity: Identity { id, duplex, prefix }, timing, score: best_score })
    }

    /// The `turn` from PSS to SSS gives the frequency up to a multiple of 4 kHz or more. The right
    /// one leaves the most energy in the PSS.
    fn frequency(
        &mut self,
        stream: &History,
        scan: &Scan,
        peak: Peak,
        turn: Complex32,
        gap: i64,
    ) -> f64 {
        let period_hz = RATE_HZ / gap as f64;
        let nearest_hz = peak.timing.cfo_hz - f64::from(turn.arg()) / TAU * period_hz;
        let trials = [-1.0, 0.0, 1.0].map(|periods| {
            let cfo_hz = nearest_hz + periods * period_hz;
            let peak = Peak { timing: Timing { cfo_hz, ..peak.timing }, ..peak };
            let channels = occasions(stream, scan, peak)
                .flat_map(|(half, antenna)| self.channel(stream, peak, half, antenna));
            (channels.map(|value| value.norm_sqr()).sum::<f32>(), cfo_hz)
        });
        trials.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)).map_or(nearest_hz, |trial| trial.1)
    }

    /// The channel that one occasion of a PSS has passed.
    fn channel(&mut self, stream: &History, peak: Peak, half: usize, antenna: usize) -> Sequence {
        let [mut row, mut channel] = [[Complex32::ZERO; LENGTH]; 2];
        self.reader.read_row(stream, peak.timing, (half * HALF_FRAME) as i64, antenna, &mut row);
        zip(&mut row, self.primaries[peak.sector]).for_each(|(value, sent)| *value *= sent.conj());
        self.smoother.apply(&row, &mut channel);
        channel
    }
}

/// Each half frame of the scan in which `peak` recurs, with each antenna.
fn occasions(
    stream: &History,
    scan: &Scan,
    peak: Peak,
) -> impl Iterator<Item = (usize, usize)> + use<> {
    let halves = (peak.timing.subframes_to(scan.range.end as f64, FFT_SIZE) / 5.0).ceil() as usize;
    let antennas = stream.antennas();
    (0..halves * antennas).map(move |index| (index / antennas, index % antennas))
}

/// The samples to the body of the PSS from the start of its half frame, and from that of the SSS.
fn offsets((duplex, prefix): (Duplex, CyclicPrefix)) -> (i64, i64) {
    let numerology = crate::Numerology::new(FFT_SIZE, prefix).expect("128 is a valid size");
    let offset =
        |(subframe, symbol)| (subframe * SUBFRAME) as i64 + body_offset(numerology, symbol);
    let primary = offset(primary_place(duplex, prefix));
    (primary, primary - offset(secondary_place(duplex, prefix)))
}
