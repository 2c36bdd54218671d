//! The base station's view of one UE's HARQ processes in one direction (TS 36.321 §5.3.2, §5.4.2).
//!
//! Both directions are asynchronous with short TTI, so they follow the same rules.

use super::Outcome;
use crate::procedure::HARQ_PROCESSES;
use crate::time::Tti;

/// A block is given up after this many transmissions that reached the other end,
const MAX_TRANSMISSIONS: usize = 4;
/// or after this many attempts in all.
const MAX_ATTEMPTS: usize = 8;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum State {
    #[default]
    Idle,
    InFlight,
    /// To be sent again.
    Due,
}

/// One process. `T` is what a retransmission must know of its block.
#[derive(Clone, Copy, Debug)]
pub(super) struct Process<T> {
    state: State,
    /// The count of the first TTI that may use it.
    ready: u64,
    pub ndi: bool,
    pub block: Option<T>,
    pub attempts: usize,
    /// How many attempts the UE is known to have acted on.
    pub heard: usize,
    /// Where the last attempt was, until its round trip has been reported.
    sent: Option<Tti>,
}

impl<T> Process<T> {
    /// An attempt whose DCI was missed does not use up a redundancy version.
    pub fn redundancy_version(&self) -> usize {
        [0, 2, 3, 1][self.heard % 4]
    }
}

#[derive(Clone, Debug)]
pub(super) struct Harq<T> {
    processes: [Process<T>; HARQ_PROCESSES],
    /// How many of them are in use.
    count: usize,
}

impl<T: Copy> Harq<T> {
    pub fn new(count: usize) -> Self {
        let idle = Process {
            state: State::Idle,
            ready: 0,
            ndi: false,
            block: None,
            attempts: 0,
            heard: 0,
            sent: None,
        };
        Self { processes: [idle; HARQ_PROCESSES], count }
    }

    /// The process that has waited longest for a retransmission.
    pub fn due(&self, tti: Tti) -> Option<usize> {
        self.longest_in(State::Due, tti)
    }

    /// The process that has been free for longest.
    pub fn idle(&self, tti: Tti) -> Option<usize> {
        self.longest_in(State::Idle, tti)
    }

    fn longest_in(&self, state: State, tti: Tti) -> Option<usize> {
        let ready = |&index: &usize| {
            self.processes[index].state == state && self.processes[index].ready <= tti.count()
        };
        (0..self.count).filter(ready).min_by_key(|&index| self.processes[index].ready)
    }

    /// Process `index` as its next attempt will leave it: with the same block, or started afresh.
    pub fn next_attempt(&self, index: usize) -> Process<T> {
        let process = self.processes[index];
        match process.state {
            // A UE that never heard of the last block must still see a toggle against the one before.
            State::Idle => {
                let ndi = process.ndi ^ (process.heard > 0);
                Process { ndi, block: None, attempts: 1, heard: 0, ..process }
            }
            _ => Process { attempts: process.attempts + 1, ..process },
        }
    }

    pub fn send(&mut self, index: usize, block: T, tti: Tti) {
        let attempt = self.next_attempt(index);
        self.processes[index] =
            Process { state: State::InFlight, block: Some(block), sent: Some(tti), ..attempt };
    }

    /// Takes what became of the last attempt. The process may be used again from `ready` on.
    /// Returns whether the UE had acted on no attempt before.
    pub fn conclude(&mut self, index: usize, outcome: Outcome, ready: Tti) -> bool {
        let process = &mut self.processes[index];
        let first = process.heard == 0;
        process.heard += usize::from(outcome != Outcome::Silence);
        let spent = process.heard >= MAX_TRANSMISSIONS || process.attempts >= MAX_ATTEMPTS;
        process.state = if outcome == Outcome::Ack || spent { State::Idle } else { State::Due };
        process.ready = ready.count();
        first
    }

    /// Takes every attempt in flight to have been missed.
    pub fn abandon(&mut self, ready: Tti) {
        for index in 0..self.count {
            if self.processes[index].state == State::InFlight {
                self.conclude(index, Outcome::Silence, ready);
            }
            self.processes[index].sent = None;
        }
    }

    /// The attempts for which `tti` is the first chance of a repeat.
    pub fn completed_round_trips(&mut self, tti: Tti) -> impl Iterator<Item = Tti> {
        let usable = move |process: &&mut Process<T>| {
            process.state != State::InFlight && process.ready <= tti.count()
        };
        self.processes.iter_mut().filter(usable).filter_map(|process| process.sent.take())
    }
}
