//! Chooses the rank, the precoders and the subbands, and finds their CQIs (TS 36.213 §7.2.1).
//!
//! Each candidate passes through the receiver's own detector, at one element of every PRB. The
//! precoder with the most capacity stands for its rank, and the rank whose CQI carries the most wins.

use std::cmp::Reverse;
use std::iter::zip;

use arrayvec::ArrayVec;
use stti_dsp::{Complex32, MAX_PLANES, Planes, SimdLevel, mimo};

use super::format::{Bands, Format, MAX_SUBBANDS, Scheme};
use super::information::Information;
use super::payload::Values;
use super::quality::{self, DECODER_LOSS, DMRS_LOSS, Ladder, Reference};
use crate::carrier::{MAX_ANTENNAS, MAX_PRBS};
use crate::downlink::scheme::{Multiplexing, PrecodingCache};

/// One rank with one precoder.
#[derive(Clone)]
struct Candidate {
    /// After detection, so many for each PRB in turn.
    snrs: [f32; 4 * MAX_PRBS],
    per_prb: usize,
    /// Rises with the capacity of each subband.
    scores: [u32; MAX_SUBBANDS],
}

impl Candidate {
    fn subband(&self, format: &Format, index: usize) -> &[f32] {
        let prbs = format.subbands().prbs_of(index);
        &self.snrs[prbs.start * self.per_prb..prbs.end * self.per_prb]
    }

    /// The bits of a float are its logarithm, to within 0.09.
    fn score(&mut self, format: &Format) {
        let capacity = |snr: &f32| ((1.0 + snr.max(0.0)).to_bits() - 1_f32.to_bits()) >> 10;
        self.scores = [0; _];
        for index in 0..format.subbands().count() {
            self.scores[index] = self.subband(format, index).iter().map(capacity).sum();
        }
    }

    /// A bit for each of its M best subbands, and the sum of their scores per PRB.
    fn best_subbands(&self, format: &Format) -> (u32, u32) {
        let subbands = format.subbands();
        let score = |index: usize| self.scores[index] / subbands.prbs_of(index).len() as u32;
        let mut order: ArrayVec<_, MAX_SUBBANDS> =
            (0..subbands.count()).map(|index| (Reverse(score(index)), index)).collect();
        order.sort_unstable();
        let add = |(set, sum), &(Reverse(score), index): &_| (set | 1_u32 << index, sum + score);
        order[..subbands.selected].iter().fold((0, 0), add)
    }
}

pub(super) struct Selector {
    level: SimdLevel,
    ladders: Vec<(Reference, Ladder)>,
    /// For two and for four ports.
    precoding: [PrecodingCache; 2],
    effective: Planes,
    /// The detector also wants a signal, and room for its symbols.
    silence: Planes,
    symbols: Box<[Complex32]>,
    /// Indexed `16 * (rank - 1) + pmi`.
    candidates: Box<[Candidate]>,
}

impl Selector {
    /// For reports in any of `formats`.
    pub fn new(level: SimdLevel, formats: impl Iterator<Item = Format>) -> Self {
        let mut ladders: Vec<(Reference, Ladder)> = Vec::new();
        for format in formats {
            Information::table();
            for prbs in format.subbands().widths() {
                for reference in format.ranks().map(|rank| Reference::new(&format, prbs, rank)) {
                    if ladders.iter().all(|(known, _)| *known != reference) {
                        ladders.push((reference, Ladder::new(&reference)));
                    }
                }
            }
        }
        let candidate = Candidate { snrs: [0.0; _], per_prb: 1, scores: [0; _] };
        Self {
            level,
            ladders,
            precoding: [2, 4].map(PrecodingCache::new),
            effective: Planes::new(MAX_PLANES, MAX_PRBS),
            silence: Planes::new(MAX_ANTENNAS, MAX_PRBS),
            symbols: vec![Complex32::ZERO; 4 * MAX_PRBS].into(),
            candidates: vec![candidate; 4 * 16].into(),
        }
    }

    /// The report for a `channel` that is indexed `port * antennas + antenna`, with `noise` by antenna.
    pub fn select(&mut self, format: &Format, channel: &[&[Complex32]], noise: &[f32]) -> Values {
        let mut best = (f32::MIN, Values::default());
        for rank in format.ranks() {
            let loss = DECODER_LOSS + if format.has_dmrs { DMRS_LOSS * rank as f32 } else { 0.0 };
            let noise: ArrayVec<_, MAX_ANTENNAS> =
                noise.iter().map(|noise| noise * (loss / format.gain)).collect();
            for pmi in format.pmis(rank) {
                self.detect(format, (rank, pmi), channel, &noise);
            }
            let values = self.wideband(format, rank);
            let bits = quality::meaning(format.table, values.cqi)
                .map_or(0.0, |(modulation, rate)| (rank * modulation.bits()) as f32 * rate);
            if bits > best.0 {
                best = (bits, values);
            }
        }
        self.with_subbands(format, best.1)
    }

    fn detect(
        &mut self,
        format: &Format,
        (rank, pmi): (usize, usize),
        channel: &[&[Complex32]],
        noise: &[f32],
    ) {
        let (candidate, prbs) = (&mut self.candidates[16 * (rank - 1) + pmi], 0..format.prbs);
        let is_precoded = format.scheme == Scheme::Codebook;
        if is_precoded || rank > 1 {
            let codebook_index = is_precoded.then(|| format.codebook_index(rank, pmi));
            let precoding =
                self.precoding[format.ports / 4].get(Multiplexing { layers: rank, codebook_index });
            let (links, count) = (..rank * noise.len(), ..rank * format.prbs);
            let mut effective = self.effective.views_mut(prbs.clone());
            precoding.effective_channel(self.level, 0, channel, &mut effective[links]);
            drop(effective);
            mimo::detect(
                self.level,
                &self.silence.views(prbs.clone())[..noise.len()],
                &self.effective.views(prbs)[links],
                noise,
                &mut self.symbols[count],
                &mut candidate.snrs[count],
            );
            candidate.per_prb = rank;
        } else {
            // Of four ports, 0 and 2 take turns with 1 and 3.
            let (turns, share) = (format.ports.div_ceil(2), 1.0 / format.ports.min(2) as f32);
            candidate.snrs[..turns * format.prbs].fill(0.0);
            for (link, row) in channel.iter().enumerate() {
                let (turn, weight) =
                    (link / noise.len() % turns, share / noise[link % noise.len()]);
                let snrs = candidate.snrs[turn..].iter_mut().step_by(turns);
                zip(snrs, *row).for_each(|(snr, gain)| *snr += gain.norm_sqr() * weight);
            }
            candidate.per_prb = turns;
        }
        candidate.score(format);
    }

    fn candidate(&self, rank: usize, pmi: usize) -> &Candidate {
        &self.candidates[16 * (rank - 1) + pmi]
    }

    /// The lowest of the PMIs with the highest `score`.
    fn best_pmi(&self, format: &Format, rank: usize, score: impl Fn(&Candidate) -> u32) -> usize {
        format.pmis(rank).rev().max_by_key(|&pmi| score(self.candidate(rank, pmi))).unwrap_or(0)
    }

    /// The CQI over `subbands`, each with the PMI that `pmi_of` gives it.
    fn cqi(
        &self,
        format: &Format,
        rank: usize,
        subbands: impl Iterator<Item = usize> + Clone,
        pmi_of: impl Fn(usize) -> usize + Copy,
    ) -> usize {
        let prbs = subbands.clone().map(|index| format.subbands().prbs_of(index).len()).sum();
        let reference = Reference::new(format, prbs, rank);
        let ladder = self.ladders.iter().find(|(known, _)| *known == reference);
        let (_, ladder) = ladder.expect("`new` has made one for every width");
        ladder.climb(
            subbands.map(move |index| self.candidate(rank, pmi_of(index)).subband(format, index)),
        )
    }

    /// The precoders of `rank`, and the CQI of the whole carrier with them.
    fn wideband(&self, format: &Format, rank: usize) -> Values {
        let (mut values, all) =
            (Values { rank, ..Values::default() }, 0..format.subbands().count());
        if format.mode.has_subband_pmis() {
            for index in all.clone() {
                let pmi = self.best_pmi(format, rank, |candidate| candidate.scores[index]);
                values.subband_pmis[index] = pmi as u8;
            }
        } else {
            values.pmi = self.best_pmi(format, rank, |candidate| candidate.scores.iter().sum());
        }
        Values {
            cqi: self.cqi(format, rank, all, |index| pmi_in(format, &values, index)),
            ..values
        }
    }

    fn with_subbands(&self, format: &Format, mut values: Values) -> Values {
        let (rank, all) = (values.rank, 0..format.subbands().count());
        match format.mode.0 {
            Bands::Wide => {}
            Bands::Configured => {
                for index in all {
                    let pmi = pmi_in(format, &values, index);
                    values.subband_cqis[index] =
                        self.cqi(format, rank, index..index + 1, |_| pmi) as u8;
                }
            }
            Bands::Selected => {
                let pmi =
                    self.best_pmi(format, rank, |candidate| candidate.best_subbands(format).1);
                let (selected, _) = self.candidate(rank, pmi).best_subbands(format);
                let members = all.filter(|index| selected >> index & 1 == 1);
                values.selected_cqi = self.cqi(format, rank, members, |_| pmi);
                (values.selected, values.selected_pmi) = (selected, pmi);
            }
        }
        values
    }
}

fn pmi_in(format: &Format, values: &Values, subband: usize) -> usize {
    if format.mode.has_subband_pmis() { values.subband_pmis[subband].into() } else { values.pmi }
}
