//! Which resource means what, and when (TS 36.213 §7.3.1, §10.1.2.1, §10.1.5).

use std::ops::Range;

use arrayvec::ArrayVec;

use super::Refusal;
use crate::config::uplink::Spucch;
use crate::config::{CellConfig, UeConfig};
use crate::time::{Tti, TtiLength};
use crate::uplink::{Bits, Channel, Occasion};

/// Up to four resources n_SPUCCH^(1) = 12 · row + shift, which share their PRBs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Group {
    /// m.
    row: usize,
    shifts: [Option<u8>; 4],
}

impl Group {
    pub fn new(row: usize, mut shifts: impl Iterator<Item = usize>) -> Self {
        Self { row, shifts: std::array::from_fn(|_| shifts.next().map(|shift| shift as u8)) }
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        let shared = |shift: &Option<u8>| shift.is_some() && other.shifts.contains(shift);
        self.row == other.row && self.shifts.iter().any(shared)
    }

    /// Whether it has the elements of `row` on a carrier of `prbs`. Rows that run past the middle of
    /// the band meet those that come from the other edge.
    pub fn lies_in(&self, row: usize, prbs: usize) -> bool {
        self.row == row || self.row + row == 2 * prbs - 1
    }
}

/// The PRBs between the SPUCCH resources of all `ues`.
pub(crate) fn pusch_prbs(cell: &CellConfig, ues: &[UeConfig]) -> Range<usize> {
    let prbs = cell.carrier.bandwidth.prbs();
    let groups = ues.iter().flat_map(|ue| ue.spucch.groups());
    let depths = groups.map(|group| (group.row / 2 + 1).min(prbs - group.row / 2));
    let edge = depths.max().unwrap_or(0);
    edge..edge.max(prbs - edge)
}

/// One thing that a UE can say, and the resource that says it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Choice {
    pub harq_ack: Bits,
    pub sr: bool,
    pub row: usize,
    pub shift: usize,
}

/// Everything but silence that a UE can say in one occasion (Tables 7.3.1-0A, -0B, 10.1.2.1-4, -5).
#[derive(Clone, Debug)]
pub(crate) struct Choices(ArrayVec<Choice, 8>);

impl Choices {
    pub fn of(ue: &UeConfig, occasion: &Occasion) -> Result<Self, Refusal> {
        let Channel::Pucch { resource, sr_opportunity } = occasion.channel else {
            return Err(Refusal::Empty);
        };
        Self::new(&ue.spucch, occasion.harq_ack_bits, resource, sr_opportunity)
    }

    pub fn new(
        config: &Spucch,
        harq_ack_bits: usize,
        resource: usize,
        sr_opportunity: bool,
    ) -> Result<Self, Refusal> {
        if harq_ack_bits > 2 {
            return Err(Refusal::HarqAckBits);
        }
        let without_sr = (harq_ack_bits > 0).then_some((config.sets.get(resource), false));
        let with_sr = sr_opportunity.then_some((config.sr.as_ref(), true));
        let mut choices = ArrayVec::new();
        for (group, sr) in without_sr.into_iter().chain(with_sr) {
            let group = group.ok_or(Refusal::Resources)?;
            for (harq_ack, shift) in Bits::all(harq_ack_bits).zip(group.shifts) {
                let shift = shift.ok_or(Refusal::Resources)?.into();
                choices.push(Choice { harq_ack, sr, row: group.row, shift });
            }
        }
        if choices.is_empty() { Err(Refusal::Empty) } else { Ok(Self(choices)) }
    }

    pub fn iter(&self) -> std::slice::Iter<'_, Choice> {
        self.0.iter()
    }
}

/// SR_PERIODICITY and N_OFFSET,SR, in TTIs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SrPeriod {
    period: u64,
    offset: u64,
}

impl SrPeriod {
    /// In the order of I_SR (Tables 10.1.5-1, -1A and -1B).
    pub fn table(length: TtiLength) -> impl Iterator<Item = Self> {
        let periods: &[u64] = match length {
            TtiLength::Subslot => &[1, 2, 3, 4, 5, 6, 12, 30, 60],
            TtiLength::Slot => &[1, 2, 4, 10, 20],
            TtiLength::Subframe => &[5, 10, 20, 40, 80, 2, 1],
        };
        periods.iter().flat_map(|&period| (0..period).map(move |offset| Self { period, offset }))
    }

    pub fn once_per_subframe(length: TtiLength, turn: usize) -> Self {
        let period = length.per_subframe() as u64;
        Self { period, offset: turn as u64 % period }
    }
}

/// Whether `ue` may send a scheduling request in `tti`, which has the length of its uplink TTIs.
pub(crate) fn is_sr_occasion(ue: &UeConfig, tti: Tti) -> bool {
    let SrPeriod { period, offset } = ue.spucch.sr_period;
    ue.spucch.sr.is_some() && tti.count() % period == offset
}
