//! The base station's view of one UE's HARQ processes, in one direction of one carrier
//! (TS 36.321 §5.3.2, §5.4.2).

use std::ops::{Index, Range};

use crate::station::Outcome;
use crate::time::{Subframe, Tti, TtiLength};

/// A block is given up after this many transmissions that reached the other end,
const MAX_TRANSMISSIONS: usize = 4;
/// after this many attempts in all,
const MAX_ATTEMPTS: usize = 8;
/// or after this many subframes without room for the next.
const MAX_WAIT: u64 = 200;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::station) enum State {
    #[default]
    Idle,
    InFlight,
    /// To be sent again.
    Due,
}

/// One process. `T` is what a retransmission must know of its block.
#[derive(Clone, Copy, Debug)]
pub(in crate::station) struct Process<T> {
    pub state: State,
    /// The first downlink TTI, of the length of its last DCI, that may use it again.
    ready: Option<Tti>,
    pub ndi: bool,
    pub block: Option<T>,
    pub attempts: usize,
    /// How many attempts the UE is known to have acted on.
    pub heard: usize,
    /// In the uplink, where the UE has first made the block, if that was before the present attempt.
    pub first_heard: Option<Tti>,
    /// What became of the last one.
    pub outcome: Outcome,
    /// Where the last attempt was, until its round trip has been reported.
    sent: Option<Tti>,
    /// The block was smaller than the channel allowed, for want of data.
    pub limited: bool,
    /// The block before was given up, so the UE's indicator may or may not differ from this one.
    pub in_doubt: bool,
}

impl<T> Process<T> {
    /// An attempt whose DCI was missed does not use up a redundancy version.
    pub fn redundancy_version(&self) -> usize {
        [0, 2, 3, 1][self.heard % 4]
    }

    /// The downlink TTI length of its last attempt.
    pub fn length(&self) -> Option<TtiLength> {
        self.ready.map(Tti::length)
    }

    /// Whether it has been ready for more than so many `subframes` by `now`.
    pub fn has_waited(&self, subframes: u64, now: impl Into<Tti>) -> bool {
        self.ready.is_some_and(|tti| tti.subframe().after(subframes) < now.into().subframe())
    }

    /// A TTI of another length need not wait out the round trip of the last.
    pub fn is(&self, state: State, tti: Tti) -> bool {
        let waits = |ready: Tti| ready.length() == tti.length() && ready.count() > tti.count();
        self.state == state && !self.ready.is_some_and(waits)
    }
}

#[derive(Clone, Debug)]
pub(in crate::station) struct Harq<T> {
    processes: Box<[Process<T>]>,
    /// A bit for each process that is due, and for each whose round trip has yet to be reported. Every
    /// subslot asks these of every UE, and mostly there are none.
    due: u32,
    returned: u32,
}

impl<T: Copy> Harq<T> {
    pub fn new(count: usize) -> Self {
        let idle = Process {
            state: State::Idle,
            ready: None,
            ndi: false,
            block: None,
            attempts: 0,
            heard: 0,
            first_heard: None,
            outcome: Outcome::Ack,
            sent: None,
            limited: false,
            in_doubt: false,
        };
        Self { processes: vec![idle; count].into(), due: 0, returned: 0 }
    }

    pub fn numbers(&self) -> Range<usize> {
        0..self.processes.len()
    }

    pub fn has_due(&self) -> bool {
        self.due != 0
    }

    /// Of the first `count` processes that `suit`, the one that has been ready for longest.
    pub fn oldest(&self, count: usize, suit: impl Fn(usize) -> bool) -> Option<usize> {
        let since = |&index: &usize| self[index].ready.map(|tti| tti.subslots().start);
        self.numbers().take(count).filter(|&index| suit(index)).min_by_key(since)
    }

    /// Process `index` as its next attempt will leave it: with the same block, or started afresh.
    pub fn next_attempt(&self, index: usize) -> Process<T> {
        let process = self[index];
        match process.state {
            // A UE that never heard of the last block must still see a toggle against the one before.
            State::Idle => {
                let ndi = process.ndi ^ (process.heard > 0);
                Process {
                    ndi,
                    block: None,
                    attempts: 1,
                    heard: 0,
                    first_heard: None,
                    limited: false,
                    ..process
                }
            }
            _ => Process { attempts: process.attempts + 1, ..process },
        }
    }

    /// Notes an attempt that downlink `tti` has called for.
    pub fn send(&mut self, index: usize, block: T, tti: Tti, limited: bool) {
        let attempt = self.next_attempt(index);
        self.due &= !(1 << index);
        self.returned &= !(1 << index);
        self.processes[index] = Process {
            state: State::InFlight,
            block: Some(block),
            ready: Some(tti),
            sent: Some(tti),
            limited: attempt.limited || limited,
            ..attempt
        };
    }

    /// Takes what became of the last attempt. The process may be used again from `ready` on.
    /// Returns whether its block has been given up.
    pub fn conclude(&mut self, index: usize, outcome: Outcome, ready: Tti) -> bool {
        let process = &mut self.processes[index];
        process.heard += usize::from(matches!(outcome, Outcome::Ack | Outcome::Nack));
        let spent = process.heard >= MAX_TRANSMISSIONS || process.attempts >= MAX_ATTEMPTS;
        process.state = if outcome == Outcome::Ack || spent { State::Idle } else { State::Due };
        self.due = self.due & !(1 << index) | u32::from(process.state == State::Due) << index;
        self.returned |= 1 << index;
        (process.outcome, process.ready) = (outcome, Some(ready));
        let is_given_up = spent && outcome != Outcome::Ack;
        process.in_doubt = is_given_up || process.in_doubt && outcome != Outcome::Ack;
        is_given_up
    }

    /// Notes that the UE has acted on a grant for `uplink`.
    pub fn hear(&mut self, index: usize, uplink: Tti) {
        self.processes[index].first_heard.get_or_insert(uplink);
    }

    pub fn give_up(&mut self, index: usize) {
        self.processes[index].state = State::Idle;
        self.due &= !(1 << index);
        self.returned |= 1 << index;
    }

    /// Gives up each block that is due and either `is_lost` or has waited too long by `now`.
    pub fn expire(
        &mut self,
        now: Subframe,
        is_lost: impl Fn(&T) -> bool,
    ) -> impl Iterator<Item = usize> {
        members(self.due).filter(move |&index| {
            let process = &mut self.processes[index];
            let is_stale = process.has_waited(MAX_WAIT, now);
            let expires = is_stale || process.block.as_ref().is_some_and(&is_lost);
            if expires {
                (process.state, process.in_doubt) = (State::Idle, true);
                self.due &= !(1 << index);
            }
            expires
        })
    }

    /// Takes every attempt in flight to have been missed.
    pub fn abandon(&mut self) {
        for index in self.numbers() {
            if let Process { state: State::InFlight, ready: Some(ready), .. } = self[index] {
                self.conclude(index, Outcome::Silence, ready);
            }
            self.processes[index].sent = None;
        }
    }

    /// The attempts for which `tti` is the first chance of a repeat at the same length.
    pub fn completed_round_trips(&mut self, tti: Tti) -> impl Iterator<Item = Tti> {
        members(self.returned).filter_map(move |index| {
            let process = &mut self.processes[index];
            (process.length() == Some(tti.length()) && process.is(process.state, tti))
                .then_some(())?;
            self.returned &= !(1 << index);
            process.sent.take()
        })
    }
}

/// The numbers of the bits that are set, rising.
fn members(set: u32) -> impl Iterator<Item = usize> {
    (0..(u32::BITS - set.leading_zeros()) as usize).filter(move |index| set >> index & 1 == 1)
}

impl<T> Index<usize> for Harq<T> {
    type Output = Process<T>;

    fn index(&self, index: usize) -> &Process<T> {
        &self.processes[index]
    }
}
