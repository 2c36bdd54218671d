//! What the downlink has called for in a UE's coming uplink TTIs.
//!
//! Both ends keep one: the UE of the DCIs that it has found, the base station of those that it has sent.

use super::{Aggregate, HARQ_PROCESSES, Timeline};
use crate::Carrier;
use crate::csi::Trigger;
use crate::dci::{Dci, Field};
use crate::downlink::control::phich;
use crate::time::{Subframe, Tti, TtiLength};
use crate::uplink::{Channel, Grant, Initial, Occasion};

/// For each carrier and list. It is more than the HARQ processes can fill, so only false DCIs do.
const CAPACITY: usize = 8 * HARQ_PROCESSES;

/// maxHARQ-Tx: the occasions that a synchronous process has for one block (TS 36.331 §9.2.2).
const SYNCHRONOUS_OCCASIONS: usize = 5;

/// A PDSCH, or an SPS release, that calls for a HARQ-ACK.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Assignment {
    pub carrier: usize,
    pub timeline: Timeline,
    /// Where it starts, and where its last blind repetition is.
    pub first: Tti,
    pub last: Tti,
    /// The uplink TTI for its HARQ-ACK.
    pub answer: Tti,
    pub process: usize,
    /// The counter and total DAI fields, where its DCI has them.
    pub counter: Option<usize>,
    pub total: Option<usize>,
    /// Which of the UE's four resources it names, if any, for SPUCCH or PUCCH format 3.
    pub resource: Option<usize>,
    /// What its CCE adds to the offset of PUCCH format 1a.
    pub implicit: usize,
    /// It is semi-persistent, and has no DCI.
    pub configured: bool,
    /// At the base station: an activation, a release or an empty occasion, which has no HARQ process.
    pub blockless: bool,
    /// At the UE the result, and at the base station what has been heard of that.
    pub ack: Option<bool>,
}

impl Assignment {
    /// One without fields. `None` if no uplink TTI answers `last`.
    pub fn new(carrier: usize, timeline: Timeline, [first, last]: [Tti; 2]) -> Option<Self> {
        Some(Self {
            carrier,
            timeline,
            first,
            last,
            answer: timeline.harq_ack(last)?,
            process: 0,
            counter: None,
            total: None,
            resource: None,
            implicit: 0,
            configured: false,
            blockless: false,
            ack: None,
        })
    }

    /// Takes the fields of `dci`. Unless it `commands_power`, the TPC field of a 1 ms format names the
    /// resource (TS 36.213 §10.1.2.2.2).
    pub fn read(&mut self, dci: &Dci, commands_power: bool) {
        let optional = |field| dci.has(field).then(|| dci.get(field));
        (self.counter, self.total) = (optional(Field::Dai), optional(Field::TotalDai));
        let borrowed = (!commands_power).then(|| dci.get(Field::Tpc));
        self.resource = optional(Field::SpucchResource).or(borrowed);
    }

    /// Whether its DAI knows of no other assignment.
    pub fn is_counted_alone(&self) -> bool {
        self.counter.max(self.total).unwrap_or(0) == 0
    }

    /// The order in which the DAI counts: by carrier, and then by time (TS 36.213 §7.3.1).
    fn rank(&self) -> (u64, usize) {
        (self.first.subslots().start, self.carrier)
    }
}

/// A PUSCH that is due.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Scheduled {
    pub carrier: usize,
    pub timeline: Timeline,
    pub tti: Tti,
    pub grant: Grant,
    /// The TTI of its DCI. A non-adaptive retransmission and an occasion have none.
    pub granted_in: Option<Tti>,
    /// The block's first transmission, if this is a later one.
    pub initial: Option<Initial>,
    /// The UE leaves it out to make time for a short TTI.
    pub skipped: bool,
}

impl Scheduled {
    /// What `grant` in the downlink TTI `granted_in` means for uplink `tti`, which is target number
    /// `index` of the grant (TS 36.213 §8.0).
    pub fn new(
        (aggregate, carrier): (&Aggregate, usize),
        timeline: Timeline,
        [granted_in, tti]: [Tti; 2],
        (grant, index): (Grant, usize),
    ) -> Self {
        let harq = match timeline.is_synchronous() {
            true => timeline.process(tti),
            false => (grant.harq + index) % asynchronous_processes(aggregate, carrier),
        };
        let csi_request = if index == 0 { grant.csi_request } else { 0 };
        let (grant, granted_in) = (Grant { harq, csi_request, ..grant }, Some(granted_in));
        Self { carrier, timeline, tti, grant, granted_in, initial: None, skipped: false }
    }

    /// The PUSCH of a configured grant, on the primary carrier.
    pub fn configured(timeline: Timeline, tti: Tti, grant: Grant) -> Self {
        Self { carrier: 0, timeline, tti, grant, granted_in: None, initial: None, skipped: false }
    }

    pub fn occasion(&self, rnti: u16) -> Occasion {
        let Self { tti, grant, initial, .. } = *self;
        Occasion::new(tti, rnti, Channel::Pusch { grant, initial, shared_dmrs: None })
    }

    /// Its grant's request for a CSI report, if that has one.
    pub fn trigger(&self) -> Option<Trigger> {
        let (Self { carrier, tti: uplink, .. }, field) = (*self, self.grant.csi_request);
        self.granted_in.filter(|_| field > 0).map(|tti| Trigger { carrier, tti, uplink, field })
    }

    /// Control information goes where a CSI report does, or else on the lowest carrier
    /// (TS 36.213 §10.1).
    pub fn precedence(&self) -> (bool, usize) {
        (self.trigger().is_none(), self.carrier)
    }

    /// Its HARQ process among all of the carrier's. The synchronous ones come last.
    pub fn process(&self) -> usize {
        self.grant.harq + if self.timeline.is_synchronous() { HARQ_PROCESSES } else { 0 }
    }

    /// If its block is new and its process synchronous, the last TTI before the UE flushes it
    /// (TS 36.321 §5.4.2.2).
    pub fn last_chance(&self) -> Option<Tti> {
        let later = |tti, _| self.timeline.next_in_process(tti);
        self.timeline.is_synchronous().then(|| (1..SYNCHRONOUS_OCCASIONS).fold(self.tti, later))
    }

    /// Where it is acknowledged, if it is synchronous (TS 36.213 §9.1.2).
    pub fn indicator(&self, carrier: &Carrier) -> Option<Indicator> {
        let (subframe, shifted) =
            self.timeline.is_synchronous().then(|| self.timeline.indicator(self.tti))?;
        let Grant { rb_start, cyclic_shift, .. } = self.grant;
        let resource = phich::resource(carrier, rb_start, cyclic_shift, shifted == 1);
        Some(Indicator { subframe, resource, pusch: *self })
    }
}

/// How many asynchronous uplink processes a UE has on `carrier` (TS 36.213 §8, §8.0).
pub(crate) fn asynchronous_processes(aggregate: &Aggregate, carrier: usize) -> usize {
    let ue = &aggregate[carrier].ue;
    match ue.ul_tti {
        TtiLength::Subframe => ue.fallback.legacy_processes().min(8),
        _ => HARQ_PROCESSES,
    }
}

/// A PHICH that is due.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Indicator {
    pub subframe: Subframe,
    /// Its group and sequence.
    pub resource: (usize, usize),
    pub pusch: Scheduled,
}

impl Indicator {
    /// Its carrier, subframe and resource.
    pub fn place(&self) -> (usize, Subframe, (usize, usize)) {
        (self.pusch.carrier, self.subframe, self.resource)
    }

    /// What a NACK calls for: the same again with the next redundancy version (TS 36.321 §5.4.2.2).
    pub fn retransmission(&self, initial: Initial) -> Scheduled {
        let Scheduled { timeline, tti, grant, .. } = self.pusch;
        let rv = [2, 0, 3, 1][grant.rv];
        Scheduled {
            tti: timeline.next_in_process(tti),
            grant: Grant { rv, csi_request: 0, srs_request: false, ..grant },
            granted_in: None,
            initial: Some(initial),
            skipped: false,
            ..self.pusch
        }
    }
}

/// Only `new` allocates.
#[derive(Debug)]
pub(crate) struct Agenda {
    /// In the order of the DAI.
    pub assignments: Vec<Assignment>,
    /// One at most for each carrier and TTI.
    pub grants: Vec<Scheduled>,
    pub indicators: Vec<Indicator>,
}

impl Agenda {
    pub fn new(carriers: usize) -> Self {
        let capacity = carriers * CAPACITY;
        Self {
            assignments: Vec::with_capacity(capacity),
            grants: Vec::with_capacity(capacity),
            indicators: Vec::with_capacity(capacity),
        }
    }

    /// Adds `new`, in place of any that starts in the same TTI of its carrier.
    pub fn assign(&mut self, new: Assignment) {
        self.assignments.retain(|old| (old.carrier, old.first) != (new.carrier, new.first));
        if self.assignments.len() < self.assignments.capacity() {
            let place = self.assignments.partition_point(|old| old.rank() <= new.rank());
            self.assignments.insert(place, new);
        }
    }

    /// Adds `new`, and returns any that it displaces: a DCI beats a non-adaptive retransmission.
    pub fn grant(&mut self, aggregate: &Aggregate, new: Scheduled) -> Option<Scheduled> {
        let is_rival = |old: &Scheduled| (old.carrier, old.tti) == (new.carrier, new.tti);
        if new.granted_in.is_none() && self.grants.iter().any(is_rival) {
            return None;
        }
        let displaced = self.grants.iter().position(is_rival).map(|at| self.grants.remove(at));
        for old in &mut self.grants {
            old.skipped |=
                new.granted_in.is_some_and(|tti| skips(aggregate, old, new.carrier, tti));
        }
        if self.grants.len() < self.grants.capacity() {
            self.grants.push(new);
        }
        displaced
    }

    pub fn expect(&mut self, indicator: Indicator) {
        if self.indicators.len() < self.indicators.capacity() {
            self.indicators.push(indicator);
        }
    }

    /// Whether a 1 ms DCI of `timeline` in `tti` would meet one of the other 1 ms timeline on `carrier`:
    /// in that subframe, or in the uplink subframe of its `answer` (TS 36.213 §7.1, §8.0).
    pub fn mixes(&self, carrier: usize, timeline: Timeline, tti: Tti, answer: Option<Tti>) -> bool {
        let is_other = |on: usize, other: Timeline| on == carrier && other != timeline;
        let assigns = |one: &Assignment| {
            is_other(one.carrier, one.timeline) && (one.first == tti || Some(one.answer) == answer)
        };
        let grants =
            |one: &Scheduled| is_other(one.carrier, one.timeline) && one.granted_in == Some(tti);
        self.assignments.iter().any(assigns) || self.grants.iter().any(grants)
    }

    /// Whether a PDSCH of its length has `tti` of `carrier`, or will end after it.
    pub fn is_assigned(&self, carrier: usize, tti: Tti) -> bool {
        self.assignments.iter().any(|one| {
            (one.carrier, one.last.length()) == (carrier, tti.length())
                && one.last.count() >= tti.count()
        })
    }

    pub fn pusch(&self, carrier: usize, tti: Tti) -> Option<&Scheduled> {
        self.grants.iter().find(|pusch| (pusch.carrier, pusch.tti) == (carrier, tti))
    }

    /// The assignments that `group` answers in `uplink`, each with its place in the list.
    pub fn answered<'a>(
        &'a self,
        aggregate: &'a Aggregate,
        group: usize,
        uplink: Tti,
    ) -> impl Iterator<Item = (usize, &'a Assignment)> + Clone {
        let is_due = move |(_, one): &(usize, &Assignment)| {
            one.answer == uplink && aggregate[one.carrier].group == group
        };
        self.assignments.iter().enumerate().filter(is_due)
    }

    /// Whether the TPC field of `assignment` is a command. It is on the PUCCH's own carrier, but with
    /// 1 ms TTIs in TDD only in the first DCI (TS 36.213 §5.1.2.1, §10.1.3.2.2, §10.1.3.2.3).
    pub fn commands_power(&self, aggregate: &Aggregate, assignment: &Assignment) -> bool {
        let Assignment { carrier, first, answer, .. } = *assignment;
        let precedes = |one: &Assignment| {
            (one.carrier, one.answer) == (carrier, answer) && one.first.count() < first.count()
        };
        let is_first = || assignment.is_counted_alone() && !self.assignments.iter().any(precedes);
        let always = first.length() < TtiLength::Subframe || aggregate[carrier].cell.tdd.is_none();
        aggregate[carrier].group == carrier && (always || is_first())
    }

    /// Whether a short transmission that stops the 1 ms channels of `carrier` is already due in
    /// `subframe`. An SPUCCH may yet give way to a PUSCH on another carrier.
    pub fn foresees_stop(&self, aggregate: &Aggregate, carrier: usize, subframe: Subframe) -> bool {
        let stops = |other, tti: Tti| {
            tti.subframe() == subframe
                && aggregate.stops((other, tti.length()), (carrier, TtiLength::Subframe))
        };
        let stays = |group| {
            aggregate.members(group).filter(|&one| aggregate[one].cell.has_uplink).count() == 1
        };
        let answers = |one: &Assignment| {
            let group = aggregate[one.carrier].group;
            stops(group, one.answer) && stays(group)
        };
        self.grants.iter().any(|pusch| stops(pusch.carrier, pusch.tti))
            || self.assignments.iter().any(answers)
    }

    /// Drops what belongs to uplink TTIs that have ended by `subslot`.
    pub fn forget_until(&mut self, subslot: u64) {
        self.assignments.retain(|one| one.answer.subslots().end > subslot);
        self.grants.retain(|one| one.tti.subslots().end > subslot);
    }

    pub fn clear(&mut self) {
        self.forget_until(u64::MAX);
        self.indicators.clear();
    }
}

/// Whether a grant in the downlink TTI `granted_in` of `carrier` makes the UE skip `pusch`: a short
/// one does, within W_UL subframes after that of a 1 ms PUSCH (TS 36.213 §8.0), unless the UE has
/// already begun to make that.
pub(crate) fn skips(
    aggregate: &Aggregate,
    pusch: &Scheduled,
    carrier: usize,
    granted_in: Tti,
) -> bool {
    let window = 1..=aggregate[carrier].ue.capabilities.skip_uplink as u64;
    let is_recent = |earlier: Tti| {
        window.contains(&granted_in.subframe().0.saturating_sub(earlier.subframe().0))
    };
    pusch.carrier == carrier
        && pusch.tti.length() == TtiLength::Subframe
        && granted_in.length() < TtiLength::Subframe
        && pusch.granted_in.is_some_and(is_recent)
        && granted_in.subslots().start + aggregate[carrier].lead() < pusch.tti.subslots().start
}
