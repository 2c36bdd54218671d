//! TPC commands, from their DCI until they act (TS 36.213 §5.1.1.1, §5.1.2.1).

use arrayvec::ArrayVec;

use super::Loop;
use super::terms::Setup;
use crate::dci::{Dci, Format};
use crate::procedure::Timeline;
use crate::time::{Subframe, Tti, TtiLength};

/// By the TPC field (Tables 5.1.1.1-2 and -3, which Tables 5.1.2.1-1 and -2 repeat).
pub(super) const STEPS_DB: [f32; 4] = [-1.0, 0.0, 1.0, 3.0];
pub(super) const ABSOLUTE_DB: [f32; 4] = [-4.0, -1.0, 1.0, 4.0];
const FORMAT_3A_STEPS_DB: [f32; 2] = [-1.0, 1.0];

/// The steps of format 3 or 3A.
pub(super) fn group_steps_db(format: Format) -> &'static [f32] {
    if format == Format::F3A { &FORMAT_3A_STEPS_DB } else { &STEPS_DB }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Command {
    pub steers: Loop,
    /// The count of the uplink subslot from which it holds.
    pub from: u64,
    pub db: f32,
    /// The UE's own DCI overrules a group's for the same subframe: that of the PUSCH, or for a PUCCH
    /// that of the two DCIs.
    contested: Subframe,
    of_group: bool,
}

impl Command {
    /// That of a grant for a PUSCH in `uplink`.
    pub fn of_grant(setup: &Setup, uplink: Tti, tpc: usize) -> Self {
        let steers = Loop::shared(uplink.length());
        let values = if setup.power.accumulates(steers) { STEPS_DB } else { ABSOLUTE_DB };
        let (from, db) = (uplink.subslots().start, values[tpc % 4]);
        Self { steers, from, db, contested: uplink.subframe(), of_group: false }
    }

    /// That of an assignment in `downlink`, which `uplink` answers.
    pub fn of_assignment(downlink: Tti, uplink: Tti, tpc: usize) -> Self {
        let (steers, from) = (Loop::control(uplink.length()), uplink.subslots().start);
        Self {
            steers,
            from,
            db: STEPS_DB[tpc % 4],
            contested: downlink.subframe(),
            of_group: false,
        }
    }

    /// Those of a step that format 3 or 3A brings in `subframe`. In TDD it can act twice, or never.
    pub fn of_group(setup: &Setup, subframe: Subframe, steers: Loop, db: f32) -> ArrayVec<Self, 2> {
        let command = |uplink: Subframe, contested| {
            let from = Tti::from(uplink).subslots().start;
            Self { steers, from, db, contested, of_group: true }
        };
        let timeline = setup.ue.fallback;
        if steers.is_control() {
            timeline.group_tpc_pucch(subframe).map(|at| command(at, subframe)).into_iter().collect()
        } else {
            timeline.group_tpc_pusch(subframe).into_iter().map(|at| command(at, at)).collect()
        }
    }

    fn overrules(&self, other: &Self) -> bool {
        self.contested == other.contested && !self.of_group && other.of_group
    }
}

/// The commands of one loop that no transmission has shown yet, in the order of time.
#[derive(Debug)]
pub(super) struct Pending(Vec<Command>);

impl Pending {
    /// It has room for more than can be on their way at once, even to a slow radio.
    pub fn new(setup: &Setup) -> Self {
        let ue = &setup.ue;
        let per_tti =
            |timeline: Timeline| timeline.reach().div_ceil(timeline.downlink().subslots()) as usize;
        let lead = 10 * TtiLength::Subslot.per_subframe();
        Self(Vec::with_capacity(2 * per_tti(ue.timeline).max(per_tti(ue.fallback)) + lead))
    }

    /// Returns the oldest if that has to make room. Its time has then long passed.
    pub fn add(&mut self, command: Command) -> Option<Command> {
        if self.0.iter().any(|other| other.overrules(&command)) {
            return None;
        }
        self.0.retain(|other| !command.overrules(other));
        let oldest = (self.0.len() == self.0.capacity()).then(|| self.0.remove(0));
        self.0.insert(self.count_until(command.from), command);
        oldest
    }

    /// Those that hold in uplink subslot `time`.
    pub fn until(&self, time: u64) -> &[Command] {
        &self.0[..self.count_until(time)]
    }

    pub fn forget_until(&mut self, time: u64) {
        self.0.drain(..self.count_until(time));
    }

    /// The sum of all, or of those that would remain beside `rival`.
    pub fn sum_db(&self, rival: Option<&Command>) -> f32 {
        let remains = |command: &&Command| rival.is_none_or(|rival| !rival.overrules(command));
        self.0.iter().filter(remains).map(|command| command.db).sum()
    }

    fn count_until(&self, time: u64) -> usize {
        self.0.partition_point(|command| command.from <= time)
    }
}

impl Setup {
    /// What a DCI for `rnti` in `subframe` holds for the UE, if it is of format 3 or 3A.
    pub fn group_commands(
        &self,
        subframe: Subframe,
        rnti: u16,
        dci: &Dci,
    ) -> impl Iterator<Item = Command> {
        let places = self.power.groups.iter().filter(move |place| place.group.rnti == rnti);
        places.flat_map(move |place| {
            let step =
                dci.command(place.index).and_then(|tpc| group_steps_db(dci.format()).get(tpc));
            step.into_iter()
                .flat_map(move |&db| Command::of_group(self, subframe, place.steers, db))
        })
    }
}
