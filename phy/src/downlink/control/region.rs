//! Which resource-element groups belong to which control channel (TS 36.211 §6.2.4).

use std::ops::Range;

use stti_dsp::mapping::Run;

use super::{pdcch, phich};
use crate::Carrier;
use crate::carrier::PRB_SUBCARRIERS;
use crate::downlink::crs;
use crate::downlink::elements::ElementMap;
use crate::downlink::layout::SubframeLayout;

const MAX_SYMBOLS: usize = 4;

/// A resource-element group, numbered by frequency and then by symbol.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Reg(u16);

impl Reg {
    /// Its place in a list of the region's modulation symbols.
    pub fn elements(self) -> Range<usize> {
        4 * usize::from(self.0)..4 * usize::from(self.0) + 4
    }

    /// Its place in a list of the region's bits.
    pub fn bits(self) -> Range<usize> {
        8 * usize::from(self.0)..8 * usize::from(self.0) + 8
    }
}

/// The groups of the PHICH and the PDCCH for one shape of the region.
#[derive(Clone, Debug, Default)]
pub(super) struct Shares {
    /// By mapping unit.
    pub phich: Vec<[Reg; 3]>,
    /// By symbol quadruplet, nine to a CCE.
    pub pdcch: Vec<Reg>,
}

/// The control region of a carrier in every shape that it can take, worked out once.
#[derive(Clone, Debug)]
pub(crate) struct ControlRegion {
    carrier: Carrier,
    /// The elements of each symbol that are not reserved for CRS.
    masks: [u16; MAX_SYMBOLS],
    pub(super) pcfich: [Reg; 4],
    /// By PDCCH length, PHICH length and PHICH factor.
    shares: [[[Shares; 3]; 3]; MAX_SYMBOLS],
}

impl ControlRegion {
    pub fn new(carrier: &Carrier) -> Self {
        // With one port, the pilots of a second are left free too.
        let masks = std::array::from_fn(|symbol| {
            Run::FULL & !crs::mask(carrier, carrier.ports.max(2), symbol)
        });
        // §6.7.4, in steps of six subcarriers, which is one group of symbol 0.
        let (prbs, id) = (carrier.bandwidth.prbs(), usize::from(carrier.id.get()));
        let pcfich = [0, 1, 2, 3].map(|i| Reg(((id + i * prbs / 2) % (2 * prbs)) as u16));
        let mut region = Self { carrier: *carrier, masks, pcfich, shares: Default::default() };
        for symbols in 1..=MAX_SYMBOLS {
            for phich_symbols in 1..=symbols.min(3) {
                let shares =
                    [0, 1, 2].map(|factor| region.share_out(symbols, phich_symbols, factor));
                region.shares[symbols - 1][phich_symbols - 1] = shares;
            }
        }
        region
    }

    /// N_CCE.
    pub fn cces(&self, layout: &SubframeLayout) -> usize {
        self.shares(layout).pdcch.len() / pdcch::CCE_GROUPS
    }

    pub(super) fn shares(&self, layout: &SubframeLayout) -> &Shares {
        &self.shares[layout.control_symbols - 1][layout.phich_symbols() - 1][layout.phich_factor]
    }

    /// How many modulation symbols the longest region has.
    pub(super) fn capacity(&self) -> usize {
        4 * self.first_group(MAX_SYMBOLS)
    }

    /// Lists the elements of the first `symbols` in the order of their groups.
    pub(super) fn map(&self, symbols: usize, map: &mut ElementMap) {
        map.clear();
        for (symbol, &mask) in self.masks[..symbols].iter().enumerate() {
            map.push(symbol, 0..self.carrier.bandwidth.prbs(), mask);
        }
    }

    fn groups_per_prb(&self, symbol: usize) -> usize {
        self.masks[symbol].count_ones() as usize / 4
    }

    fn first_group(&self, symbol: usize) -> usize {
        (0..symbol).map(|earlier| self.groups_per_prb(earlier)).sum::<usize>()
            * self.carrier.bandwidth.prbs()
    }

    /// The groups of `symbol` that the PCFICH leaves, each with its lowest subcarrier.
    fn free_groups(&self, symbol: usize) -> impl Iterator<Item = (usize, Reg)> {
        let subcarriers = (0..).step_by(PRB_SUBCARRIERS / self.groups_per_prb(symbol));
        let groups =
            (self.first_group(symbol)..self.first_group(symbol + 1)).map(|group| Reg(group as u16));
        subcarriers.zip(groups).filter(|(_, group)| !self.pcfich.contains(group))
    }

    fn share_out(&self, symbols: usize, phich_symbols: usize, phich_factor: usize) -> Shares {
        let free =
            [0, 1, 2].map(|symbol| self.free_groups(symbol).map(|(_, group)| group).collect());
        let phich = phich::place(&self.carrier, &free, phich_symbols, phich_factor);
        let mut taken = vec![false; self.first_group(MAX_SYMBOLS)];
        phich.iter().flatten().for_each(|group| taken[usize::from(group.0)] = true);
        // §6.8.5: the PDCCH fills the rest by subcarrier first and symbol second.
        let all = (0..symbols).flat_map(|symbol| self.free_groups(symbol));
        let mut rest: Vec<_> = all.filter(|(_, group)| !taken[usize::from(group.0)]).collect();
        rest.sort_by_key(|&(subcarrier, _)| subcarrier);
        let positions = pdcch::positions(self.carrier.id, rest.len());
        Shares { phich, pdcch: positions.into_iter().map(|position| rest[position].1).collect() }
    }
}
