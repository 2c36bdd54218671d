//! Non-coherent detection of subslot SPUCCH. The method is ours.
//!
//! The energy in each of the twelve cyclic shifts is summed over both hops and all antennas. Shifts
//! that stand far above the weakest are busy, whoever uses them, and the others measure the noise.
//! So the detector need not know the other UEs of a PRB, as long as three shifts stay empty.

use std::array;
use std::iter::zip;

use stti_dsp::{Complex32, SimdLevel, base_sequence, correlator};

use super::resources::Choice;
use super::{Choices, Layout, Refusal};
use crate::config::{CellConfig, UeConfig};
use crate::grid::Grid;

use crate::uplink::detection::{decibels, noise_floor, threshold};
use crate::uplink::{Occasion, Report};

const SHIFTS: usize = 12;
/// How often noise passes for HARQ-ACK. Half of those bits read as ACK, which is half of what
/// TS 36.104 §8.3.1.1 allows.
const FALSE_HARQ_ACK: f64 = 1e-2;
/// How often noise passes for a scheduling request.
const FALSE_SR: f64 = 1e-4;
/// How often a shift that holds only noise is taken to be busy.
const FALSE_BUSY: f64 = 1e-5;
const FEWEST_QUIET: usize = 3;

/// A delayed signal leaks into the shift at distance d in proportion to 1 / sin²(πd/12).
const LEAKAGE: [f32; SHIFTS / 2 + 1] = [0.0, 1.0, 0.268, 0.134, 0.089, 0.072, 0.067];
/// The share of its energy that a signal 1.3 µs off its time leaks into the next shift.
const MOST_LEAKED: f32 = 0.1;
/// Leakage also reaches the quiet shifts, so their level bounds what the next shift can hold.
const LEAKED_OVER_QUIET: f32 = 10.0;

/// Thresholds on a shift's energy over the mean of the quiet ones, by the number of those.
type Thresholds = [f32; SHIFTS];

#[derive(Clone, Debug)]
pub(in crate::uplink) struct Receiver {
    level: SimdLevel,
    /// By the number of HARQ-ACK bits, and then without and with SR.
    thresholds: [[Thresholds; 2]; 3],
    busy: Thresholds,
}

/// What one row of resources holds, by n′.
struct Survey {
    layout: Layout,
    /// Means over hops and antennas, in which noise has its variance per element.
    energies: [f32; SHIFTS],
    busy: [bool; SHIFTS],
    floor: f32,
}

impl Receiver {
    pub fn new(level: SimdLevel, _cell: &CellConfig, antennas: usize) -> Self {
        let branches = 2 * antennas;
        let table =
            |rate| array::from_fn(|quiet| threshold(branches, branches * quiet.max(1), rate));
        let shared =
            |bits| [FALSE_HARQ_ACK, FALSE_SR].map(|rate| table(rate / f64::from(1 << bits)));
        Self { level, thresholds: array::from_fn(shared), busy: table(FALSE_BUSY) }
    }

    /// Takes the choice that exceeds its threshold by most.
    pub fn receive(
        &mut self,
        grid: &Grid,
        cell: &CellConfig,
        ue: &UeConfig,
        occasion: &Occasion,
    ) -> Result<Report<'static>, Refusal> {
        let (tti, choices) = (occasion.tti, Choices::of(ue, occasion)?);
        let mut best: Option<(f32, f32, Choice)> = None;
        for group in choices.iter().as_slice().chunk_by(|one, other| one.row == other.row) {
            let Some(survey) = self.survey(grid, ue, Layout::new(cell, tti, group[0].row)) else {
                continue;
            };
            for choice in group {
                let thresholds = &self.thresholds[choice.harq_ack.len()][usize::from(choice.sr)];
                let (margin, snr) = survey.test(survey.layout.slot_shift(choice.shift), thresholds);
                if margin > best.map_or(1.0, |(margin, ..)| margin) {
                    best = Some((margin, snr, *choice));
                }
            }
        }
        let sr = choices.iter().any(|choice| choice.sr).then_some(false);
        Ok(best.map_or(Report { sr, ..Report::SILENCE }, |(_, snr, choice)| Report {
            dtx: false,
            harq_ack: Some(choice.harq_ack).filter(|bits| !bits.is_empty()),
            sr: sr.map(|_| choice.sr),
            snr_db: Some(decibels(snr)),
            ..Report::SILENCE
        }))
    }

    fn survey(&self, grid: &Grid, ue: &UeConfig, layout: Layout) -> Option<Survey> {
        let (mut energies, mut floor) = ([0.0; SHIFTS], 0.0_f32);
        let mut sequences = [[Complex32::ZERO; SHIFTS]; 2];
        for hop in &layout.hops {
            for (symbol, values) in zip(hop.symbols.clone(), &mut sequences) {
                let sequence = layout.sequence(&ue.spucch.hopping, symbol, 0);
                base_sequence::generate(self.level, sequence, values);
                floor = floor.max(noise_floor(self.level, grid, symbol)?);
            }
            // The symbols of one hop have the same channel, so they add up in phase.
            let weight = ((hop.symbols.len() * layout.hops.len() * grid.antennas()) as f32).recip();
            for antenna in 0..grid.antennas() {
                let mut sums = [Complex32::ZERO; SHIFTS];
                for (symbol, sequence) in zip(hop.symbols.clone(), &sequences) {
                    let received = grid.row(antenna, symbol)[hop.subcarriers()].first_chunk()?;
                    let shifts = correlator::cyclic_shifts(self.level, received, sequence);
                    zip(&mut sums, shifts).for_each(|(sum, shift)| *sum += shift);
                }
                zip(&mut energies, sums)
                    .for_each(|(energy, sum)| *energy += weight * sum.norm_sqr());
            }
        }

        let mut rising = energies;
        rising.sort_unstable_by(f32::total_cmp);
        let stands_out = |&quiet: &usize| {
            let noise = rising[..quiet].iter().sum::<f32>() / quiet as f32;
            rising[quiet] > self.busy[quiet] * noise.max(floor)
        };
        let weakest_busy = (FEWEST_QUIET..SHIFTS).find(stands_out).map(|quiet| rising[quiet]);
        let busy = energies.map(|energy| weakest_busy.is_some_and(|weakest| energy >= weakest));
        Some(Survey { layout, energies, busy, floor })
    }
}

impl Survey {
    /// The energy of `shift` over its threshold, and the SNR per element that it stands for.
    fn test(&self, shift: usize, thresholds: &Thresholds) -> (f32, f32) {
        let others = (0..SHIFTS).filter(|&other| other != shift);
        let quiet = others.clone().filter(|&other| !self.busy[other]);
        let count = quiet.clone().count();
        let noise = quiet.map(|other| self.energies[other]).sum::<f32>() / count as f32;
        let noise = noise.max(self.floor);

        let leaked_by = |other: usize| {
            let distance = other.abs_diff(shift).min(SHIFTS - other.abs_diff(shift));
            LEAKAGE[distance] * (MOST_LEAKED * self.energies[other]).min(LEAKED_OVER_QUIET * noise)
        };
        let leaked: f32 = others.filter(|&other| self.busy[other]).map(leaked_by).sum();
        // At worst, leakage and noise add in amplitude.
        let limit = ((thresholds[count] * noise).sqrt() + leaked.sqrt()).powi(2);

        let symbols: usize = self.layout.hops.iter().map(|hop| hop.symbols.len()).sum();
        let gain = (SHIFTS * symbols / self.layout.hops.len()) as f32;
        (self.energies[shift] / limit, (self.energies[shift] / noise - 1.0) / gain)
    }
}
