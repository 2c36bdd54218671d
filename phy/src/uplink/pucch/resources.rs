//! The resources that a UE is given, and when it may ask for more (TS 36.213 §10.1.2, §10.1.5).

use std::ops::Range;

use arrayvec::ArrayVec;

use super::Resource;
use crate::config::{CellConfig, UeConfig};
use crate::procedure::Timeline;
use crate::time::{Tti, TtiLength};

/// The resource of each antenna port.
pub(crate) type Ports = ArrayVec<Resource, 2>;

/// For formats 1, 1a and 1b: up to four resources in subslots, where the bits choose, or else one.
pub(crate) type Group = ArrayVec<Ports, 4>;

/// One element of SPUCCH-Set.
#[derive(Clone, Debug, Default)]
pub(crate) struct Set {
    pub format1: Group,
    /// Empty unless format 3 is configured.
    pub format3: Ports,
    pub format4: Option<Resource>,
}

/// The format 1a and 1b resources that the PDCCHs of one 1 ms timeline imply (§10.1.2.1, §10.1.3.1).
#[derive(Clone, Copy, Debug)]
pub(crate) struct Implicit {
    /// Timelines can share resources only if this is the same, or two subframes' CCEs would meet.
    pub delay: u64,
    /// N_PUCCH^(1).
    pub first: Option<usize>,
    pub count: usize,
}

impl Implicit {
    /// Those that a scheduler can call for, without shortened processing and with it.
    pub fn of(cell: &CellConfig, ue: &UeConfig) -> [Option<Self>; 2] {
        let (prbs, cces) = (cell.carrier.bandwidth.prbs(), cell.uplink.scheduled_cces);
        let block = |timeline: Timeline, first| Self {
            delay: timeline.delay(),
            first,
            count: timeline.implicit_resources(prbs, cces),
        };
        let usual = block(ue.timeline_of(TtiLength::Subframe, false), ue.pucch.harq_ack_offset);
        let shortened = ue.shortened.map(|timeline| block(timeline, ue.pucch.shortened_offset));
        // In TDD they have one offset, and the rule itself keeps them apart (§10.1).
        let in_tdd = |own: Self| Self { count: own.count, ..usual };
        [Some(usual), if cell.tdd.is_some() { shortened.map(in_tdd) } else { shortened }]
    }

    /// The same, with room for any CCE that an explicit entry can name.
    pub fn reserved(cell: &CellConfig, ue: &UeConfig) -> impl Iterator<Item = Self> {
        let [usual, shortened] = Self::of(cell, ue);
        let widen = |own: Self| Self { count: own.count.max(cell.uplink.most_cces), ..own };
        usual.map(widen).into_iter().chain(shortened)
    }

    /// Empty without an offset.
    pub fn indices(self) -> Range<usize> {
        self.first.map_or(0..0, |first| first..first + self.count)
    }
}

/// The SPUCCH resources of `ue`, some of them more than once.
pub(crate) fn short_resources(ue: &UeConfig) -> impl Iterator<Item = Resource> {
    let in_sets = ue.spucch.sets.iter();
    let in_sets = in_sets
        .flat_map(|set| set.format1.iter().flatten().chain(&set.format3).chain(&set.format4));
    ue.spucch.sr.iter().flatten().chain(in_sets).copied()
}

/// Every resource that `ue` may use, some of them more than once.
pub(crate) fn resources(cell: &CellConfig, ue: &UeConfig) -> Vec<Resource> {
    let long = &ue.pucch;
    let own = long.sr.iter().chain(&long.format2).chain(&long.format3).copied();
    let implicit = Implicit::reserved(cell, ue).flat_map(Implicit::indices).map(Resource::Covered);
    short_resources(ue).chain(own).chain(implicit).filter(|resource| resource.fits(cell)).collect()
}

/// The longest run of PRBs that no control resource of `ues` touches.
pub(crate) fn pusch_prbs(cell: &CellConfig, ues: &[UeConfig]) -> Range<usize> {
    let mut taken = vec![false; cell.carrier.bandwidth.prbs()];
    for ue in ues {
        for resource in resources(cell, ue) {
            let stays = ue.ul_tti == TtiLength::Subslot && resource.is_wide();
            let sides = resource.sides(cell).into_iter().take(if stays { 1 } else { 2 });
            sides.for_each(|prbs| taken[prbs].fill(true));
        }
    }
    let run = |start| start..start + taken[start..].iter().take_while(|&&taken| !taken).count();
    (0..taken.len()).map(run).rev().max_by_key(Range::len).unwrap_or_default()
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

/// Whether `ue` may send a scheduling request in the uplink TTI `tti`, be it short or a subframe.
pub(crate) fn is_sr_occasion(ue: &UeConfig, tti: Tti) -> bool {
    let (has_resource, SrPeriod { period, offset }) = match tti.length() {
        TtiLength::Subframe => (ue.pucch.sr.is_some(), ue.pucch.sr_period),
        length => (length == ue.ul_tti && !ue.spucch.sr.is_empty(), ue.spucch.sr_period),
    };
    has_resource && ue.timeline.is_uplink(tti) && tti.count() % period == offset
}
