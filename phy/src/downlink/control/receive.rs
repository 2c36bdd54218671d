//! Reads the control region of one subframe.

use stti_dsp::modulation::Modulation;
use stti_dsp::{SimdLevel, Soft, bits, gold};

use super::pdcch::{self, CCE_BITS, CCE_GROUPS, Candidate};
use super::{ControlRegion, HarqIndicator, pcfich, phich};
use crate::Carrier;
use crate::downlink::elements::ElementMap;
use crate::downlink::equaliser::{Equaliser, Observation};
use crate::downlink::layout::SubframeLayout;
use crate::downlink::scheme::Scheme;

/// A PHICH resource counts as used if it stands this many standard deviations above the noise,
const INDICATOR_DEVIATIONS: f32 = 4.0;
/// and has at least this amplitude, which keeps its neighbours' leakage out.
const INDICATOR_AMPLITUDE: f32 = 0.2;

/// A CCE with less than this share of the usual energy, noise included, is empty.
const SILENCE: f32 = 0.01;

pub(crate) struct ControlReceiver {
    level: SimdLevel,
    region: ControlRegion,
    map: ElementMap,
    /// The region's soft bits, group by group.
    groups: Box<[Soft]>,
    /// The PDCCH's soft bits, descrambled, CCE by CCE.
    cces: Box<[Soft]>,
    /// The mean energy of each group's symbols, and a bit for each empty CCE.
    energies: Box<[f32]>,
    silent: u128,
}

impl ControlReceiver {
    pub fn new(level: SimdLevel, carrier: &Carrier) -> Self {
        let region = ControlRegion::new(carrier);
        let groups: Box<[Soft]> = vec![0; 2 * region.capacity()].into();
        let energies = vec![0.0; region.capacity() / 4].into();
        Self {
            level,
            region,
            map: ElementMap::new(),
            cces: groups.clone(),
            groups,
            energies,
            silent: 0,
        }
    }

    /// Takes the soft bits of the first `symbols`.
    pub fn demodulate(
        &mut self,
        symbols: usize,
        observation: &mut Observation<'_>,
        equaliser: &mut Equaliser,
    ) {
        self.region.map(symbols, &mut self.map);
        equaliser.equalise(observation, &self.map, &Scheme::Diversity);
        equaliser.demodulate(Modulation::Qpsk, &mut self.groups[..2 * self.map.len()]);
        let (groups, _) = equaliser.symbols(0..self.map.len()).0.as_chunks::<4>();
        for (energy, group) in self.energies.iter_mut().zip(groups) {
            *energy = group.iter().map(|symbol| symbol.norm_sqr()).sum::<f32>() / 4.0;
        }
    }

    /// `layout` with the likeliest length of PDCCH that covers the PHICH. Needs symbol 0.
    pub fn read_cfi(&self, layout: SubframeLayout) -> SubframeLayout {
        let agreement = |layout: &SubframeLayout| {
            let sent = pcfich::bits(self.level, layout, layout.cfi());
            let soft = self.region.pcfich.iter().flat_map(|group| &self.groups[group.bits()]);
            let signed =
                |(bit, &soft)| i32::from(soft) * (1 - 2 * i32::from(bits::get(&sent, bit)));
            soft.enumerate().map(signed).sum::<i32>()
        };
        let layouts = [3, 2, 1].map(|cfi| layout.with_cfi(cfi));
        let possible = layouts.into_iter().filter(|layout| {
            layout.control_symbols >= layout.phich_symbols()
                && (!layout.is_mbsfn()
                    || layout.allowed_control_symbols().contains(&layout.control_symbols))
        });
        possible.max_by_key(agreement).unwrap_or(layouts[0])
    }

    /// N_CCE.
    pub fn cces(&self, layout: &SubframeLayout) -> usize {
        self.region.cces(layout)
    }

    /// Sorts the demodulated region into CCEs.
    pub fn deinterleave(&mut self, layout: &SubframeLayout) {
        let cces = &mut self.cces[..CCE_BITS * self.region.cces(layout)];
        for (bits, group) in cces.chunks_exact_mut(8).zip(&self.region.shares(layout).pdcch) {
            bits.copy_from_slice(&self.groups[group.bits()]);
        }
        gold::descramble(self.level, pdcch::seed(layout), cces);
        self.silent =
            self.region.shares(layout).pdcch.chunks_exact(CCE_GROUPS).rfold(0, |silent, cce| {
                let energy: f32 =
                    cce.iter().map(|group| self.energies[group.elements().start / 4]).sum();
                silent << 1 | u128::from(energy < SILENCE * CCE_GROUPS as f32)
            });
    }

    /// Whether all CCEs of `candidate` may hold something. Only a clean signal can rule that out.
    pub fn is_heard(&self, candidate: Candidate) -> bool {
        candidate.mask() & self.silent == 0
    }

    pub fn soft_bits(&self, candidate: Candidate) -> &[Soft] {
        &self.cces[candidate.bits()]
    }

    /// Leaves the PHICH's symbols in `equaliser`, for [`Self::indicator`] and [`Self::indicators`].
    pub fn equalise_indicators(
        &mut self,
        layout: &SubframeLayout,
        observation: &mut Observation<'_>,
        equaliser: &mut Equaliser,
    ) {
        let (shares, antennas) = (self.region.shares(layout), observation.grid.antennas());
        self.region.map(layout.phich_symbols(), &mut self.map);
        equaliser.equalise_with(observation, &self.map, &Scheme::Diversity, |elements, channel| {
            if layout.carrier.ports == 4 {
                phich::exchange_ports(shares, elements, antennas, channel);
            }
        });
    }

    /// What a resource says in which an indicator is expected. Half the usual amplitude is enough
    /// there, whatever the noise.
    pub fn indicator(
        &self,
        layout: &SubframeLayout,
        (group, sequence): (usize, usize),
        equaliser: &Equaliser,
    ) -> Option<bool> {
        let exists = group < self.groups(layout);
        let (amplitude, threshold) =
            exists.then(|| self.despread(layout, group, sequence, equaliser))?;
        (amplitude.abs() > threshold.min(0.5)).then_some(amplitude < 0.0)
    }

    /// Every PHICH resource that carries something.
    pub fn indicators(
        &self,
        layout: &SubframeLayout,
        equaliser: &Equaliser,
    ) -> impl Iterator<Item = HarqIndicator> {
        let sequences = 2 * phich::spreading(layout.carrier.prefix);
        (0..self.groups(layout) * sequences).filter_map(move |index| {
            let (group, sequence) = (index / sequences, index % sequences);
            let (amplitude, threshold) = self.despread(layout, group, sequence, equaliser);
            let ack = amplitude < 0.0;
            (amplitude.abs() > threshold).then_some(HarqIndicator { group, sequence, ack })
        })
    }

    /// The PHICH groups of the subframe.
    fn groups(&self, layout: &SubframeLayout) -> usize {
        self.region.shares(layout).phich.len() * 4 / phich::spreading(layout.carrier.prefix)
    }

    /// The amplitude of a NACK on one resource, and the least at which that counts as used.
    fn despread(
        &self,
        layout: &SubframeLayout,
        group: usize,
        sequence: usize,
        equaliser: &Equaliser,
    ) -> (f32, f32) {
        let (symbols, snr) = equaliser.symbols(0..self.map.len());
        let length = phich::spreading(layout.carrier.prefix);
        let nack = phich::nack(layout, self.region.shares(layout), group, sequence);
        let (mut sum, mut weights) = (0.0, f32::MIN_POSITIVE);
        for (index, (element, nack)) in nack.enumerate() {
            // One weight for a whole repetition keeps the sequences orthogonal.
            let weight = snr[element - index % length];
            sum += weight * (symbols[element] * nack.conj()).re;
            weights += weight;
        }
        let noise = (2.0 * weights).sqrt().recip();
        (sum / weights, (INDICATOR_DEVIATIONS * noise).max(INDICATOR_AMPLITUDE))
    }
}
