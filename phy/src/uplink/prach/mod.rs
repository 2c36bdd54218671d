//! The physical random access channel, with preamble format 0 and the unrestricted set (TS 36.211 §5.7).

mod detect;
mod tables;

use std::f32::consts::PI;
use std::iter::zip;
use std::ops::Range;

use stti_dsp::correlation::Correlator;
use stti_dsp::{Complex32, SimdLevel};

pub(super) use detect::Detector;

use crate::time::{Subframe, TddPattern};
use crate::{Bandwidth, Numerology};

/// N_ZC.
const LENGTH: usize = 839;
/// K: its subcarriers to one of the others.
const DENSITY: usize = 12;
pub(crate) const PRBS: usize = 6;
pub(crate) const PREAMBLES: usize = 64;

/// PRACH-Config of TS 36.331.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Prach {
    /// A bit for each subframe of two frames.
    pub subframes: u32,
    pub first_prb: usize,
    /// The logical number of the first root.
    pub root: usize,
    /// N_CS.
    pub zone: usize,
}

/// The samples of a subframe that hold one period of a preamble that is on time.
pub(crate) fn window(numerology: Numerology) -> Range<usize> {
    let prefix = 3168 * numerology.fft_size() / 2048;
    prefix..prefix + DENSITY * numerology.fft_size()
}

impl Prach {
    /// [`Self::subframes`] for prach-ConfigIndex, if that has format 0 and fits the frame.
    pub fn subframes_of(index: usize, tdd: Option<TddPattern>) -> Option<u32> {
        let subframes = match tdd {
            None => tables::FDD_SUBFRAMES.get(index),
            Some(tdd) => tables::TDD_SUBFRAMES.get(index).map(|row| &row[tdd.configuration]),
        };
        subframes.copied().filter(|&subframes| subframes != 0)
    }

    /// N_CS for zeroCorrelationZoneConfig 0 to 15.
    pub fn zone_of(config: usize) -> usize {
        tables::ZONES[config]
    }

    pub fn is_in(&self, subframe: Subframe) -> bool {
        self.subframes >> (subframe.0 % 20) & 1 == 1
    }

    pub fn prbs(&self) -> Range<usize> {
        self.first_prb..self.first_prb + PRBS
    }

    /// The RA-RNTI of a preamble in `subframe` (TS 36.321 §5.1.4).
    pub fn rnti(subframe: Subframe) -> u16 {
        1 + subframe.number() as u16
    }

    /// The RA-RNTIs of its occasions.
    pub fn rntis(self) -> impl Iterator<Item = u16> {
        (0..20).map(Subframe).filter(move |&one| self.is_in(one)).map(Self::rnti)
    }

    /// The longest delay that cannot be taken for another preamble, in units of T_s. The end of a
    /// zone belongs to the next preamble, which may come a little early.
    pub fn reach(&self) -> usize {
        24576 * if self.zone == 0 { LENGTH } else { self.zone } / LENGTH - 96
    }

    /// The DFT of x_u,v (§5.7.2), with magnitude 1.
    fn spectrum(&self, level: SimdLevel, preamble: usize) -> Vec<Complex32> {
        let per_root = LENGTH.checked_div(self.zone).unwrap_or(1);
        let logical = (self.root + preamble / per_root) % (LENGTH - 1);
        let even = usize::from(tables::ROOTS[logical / 2]);
        let root = if logical.is_multiple_of(2) { even } else { LENGTH - even };
        let value = |n: usize| {
            let n = (n + preamble % per_root * self.zone) % LENGTH;
            let phase = -PI * (root * n * (n + 1) % (2 * LENGTH)) as f32 / LENGTH as f32;
            Complex32::from_polar((LENGTH as f32).sqrt().recip(), phase)
        };
        let mut values: Vec<_> = (0..LENGTH).map(value).collect();
        Correlator::new(level, LENGTH).transform(&mut values);
        values
    }

    /// Where those values lie in the transform of a [`window`]: k + φ + K (k_0 + ½) of §5.7.3.
    fn bins(&self, bandwidth: Bandwidth) -> impl Iterator<Item = usize> + use<> {
        let size = DENSITY * bandwidth.fft_size();
        let below = DENSITY * bandwidth.subcarriers() / 2;
        let first = size - below + DENSITY * 12 * self.first_prb + DENSITY / 2 + 7;
        (first..first + LENGTH).map(move |bin| bin % size)
    }

    /// A preamble with its prefix. It has the power of a PUSCH on as many PRBs.
    pub fn waveform(
        &self,
        level: SimdLevel,
        bandwidth: Bandwidth,
        preamble: usize,
    ) -> Vec<Complex32> {
        let window = window(Numerology::of(bandwidth));
        let amplitude = ((12 * PRBS) as f32 / LENGTH as f32).sqrt();
        // The inverse transform is the forward one between two conjugations.
        let mut period = vec![Complex32::ZERO; window.len()];
        for (bin, value) in zip(self.bins(bandwidth), self.spectrum(level, preamble)) {
            period[bin] = value.conj() * amplitude;
        }
        Correlator::new(level, window.len()).transform(&mut period);
        period[window.len() - window.start..].iter().chain(&period).map(Complex32::conj).collect()
    }
}
