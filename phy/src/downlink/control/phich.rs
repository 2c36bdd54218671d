//! The physical hybrid-ARQ indicator channel (TS 36.211 §6.9).

use std::f32::consts::FRAC_1_SQRT_2;
use std::ops::Range;

use stti_dsp::{Complex32, Planes, gold};

use super::pcfich;
use super::region::{Reg, Shares};
use crate::downlink::layout::SubframeLayout;
use crate::time::{Subframe, TddPattern};
use crate::{Carrier, CyclicPrefix, PhichResource};

/// The acknowledgement of one 1 ms uplink block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct HarqIndicator {
    /// n_PHICH^group.
    pub group: usize,
    /// n_PHICH^seq.
    pub sequence: usize,
    /// True for ACK.
    pub ack: bool,
}

/// m_i (Table 6.9-1).
pub(crate) fn factor(tdd: Option<TddPattern>, subframe: Subframe) -> usize {
    const FACTORS: [[usize; 10]; 7] = [
        [2, 1, 0, 0, 0, 2, 1, 0, 0, 0],
        [0, 1, 0, 0, 1, 0, 1, 0, 0, 1],
        [0, 0, 0, 1, 0, 0, 0, 0, 1, 0],
        [1, 0, 0, 0, 0, 0, 0, 0, 1, 1],
        [0, 0, 0, 0, 0, 0, 0, 0, 1, 1],
        [0, 0, 0, 0, 0, 0, 0, 0, 1, 0],
        [1, 1, 0, 0, 0, 1, 1, 0, 0, 1],
    ];
    tdd.map_or(1, |tdd| FACTORS[tdd.configuration][subframe.number()])
}

/// Mapping units: m_i ⌈N_g N_RB / 8⌉. Each holds one group, or two with the extended prefix.
pub(crate) fn units(carrier: &Carrier, factor: usize) -> usize {
    let sixths = match carrier.phich_resource {
        PhichResource::OneSixth => 1,
        PhichResource::Half => 3,
        PhichResource::One => 6,
        PhichResource::Two => 12,
    };
    factor * (sixths * carrier.bandwidth.prbs()).div_ceil(6 * 8)
}

/// The group and sequence that answer a PUSCH (TS 36.213 §9.1.2). `cyclic_shift` is the field of its
/// last grant, and `second` is I_PHICH: set for subframes 4 and 9 of TDD configuration 0.
pub(crate) fn resource(
    carrier: &Carrier,
    lowest_prb: usize,
    cyclic_shift: usize,
    second: bool,
) -> (usize, usize) {
    let length = spreading(carrier.prefix);
    let groups = units(carrier, 1) * 4 / length;
    let group = (lowest_prb + cyclic_shift) % groups + usize::from(second) * groups;
    (group, (lowest_prb / groups + cyclic_shift) % (2 * length))
}

/// The groups of each mapping unit, out of those in each symbol that the PCFICH leaves (§6.9.3).
pub(super) fn place(
    carrier: &Carrier,
    free: &[Vec<Reg>; 3],
    symbols: usize,
    factor: usize,
) -> Vec<[Reg; 3]> {
    let reference = free[usize::from(symbols == 2)].len();
    let group = |unit: usize, i: usize| {
        let symbol = [0, (unit / 2 + i + 1) % 2, i][symbols - 1];
        let count = free[symbol].len();
        free[symbol]
            [(usize::from(carrier.id.get()) * count / reference + unit + i * count / 3) % count]
    };
    (0..units(carrier, factor)).map(|unit| [0, 1, 2].map(|i| group(unit, i))).collect()
}

/// The spreading factor N_SF. A group has twice as many sequences.
pub(super) fn spreading(prefix: CyclicPrefix) -> usize {
    if prefix == CyclicPrefix::Normal { 4 } else { 2 }
}

/// The symbols that signal NACK on one resource, each with its place in the region; ACK is their
/// negative (§6.9.1, §6.9.2).
pub(super) fn nack(
    layout: &SubframeLayout,
    shares: &Shares,
    group: usize,
    sequence: usize,
) -> impl Iterator<Item = (usize, Complex32)> + use<> {
    let length = spreading(layout.carrier.prefix);
    let (unit, offset) = (shares.phich[group * length / 4], group * length % 4);
    let scrambling = gold::field(pcfich::seed(layout), 0, 12);
    // Table 6.9.1-2: Walsh sequences, and then the same times j.
    let zero = Complex32::new(if sequence < length { 1.0 } else { -1.0 }, 1.0) * FRAC_1_SQRT_2;
    (0..3 * length).map(move |i| {
        let flips = (sequence & (i % length)).count_ones() + (scrambling >> i);
        let element = unit[i / length].elements().start + offset + i % length;
        (element, if flips & 1 == 0 { zero } else { -zero })
    })
}

/// With four ports a PHICH quadruplet stays on ports 0 and 2, or on 1 and 3, where other channels
/// alternate (§6.9.2). This exchanges the ports of the pair that differs, in `planes` that hold the
/// region's `elements` and have `per_port` planes for each port.
pub(super) fn exchange_ports(
    shares: &Shares,
    elements: Range<usize>,
    per_port: usize,
    planes: &mut Planes,
) {
    let mut views = planes.views_mut(0..elements.len());
    for (unit, groups) in shares.phich.iter().enumerate() {
        for (i, group) in groups.iter().enumerate() {
            let pair = group.elements().start + if (i + unit) % 2 == 0 { 2 } else { 0 };
            if !elements.contains(&pair) {
                continue;
            }
            let pair = pair - elements.start..pair - elements.start + 2;
            for two_ports in views.chunks_exact_mut(2 * per_port) {
                let (even, odd) = two_ports.split_at_mut(per_port);
                for (even, odd) in even.iter_mut().zip(odd) {
                    even[pair.clone()].swap_with_slice(&mut odd[pair.clone()]);
                }
            }
        }
    }
}
