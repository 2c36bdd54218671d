//! What the two hosts have seen.

use std::iter::zip;

use stti_dsp::Complex32;
use stti_phy::Headroom;
use stti_phy::dci::Dci;
use stti_phy::downlink;
use stti_phy::procedure::power::Arrival;
use stti_phy::station::{Direction, Event, Feedback, Outcome, Signalling, Via};
use stti_phy::time::{Tti, TtiLength};

use super::Step;
use crate::wire::Witness;

#[derive(Default)]
pub struct Log {
    pub(super) missed: Vec<Step>,
    /// The UE's first antenna by carrier, without noise.
    pub(super) sent: Vec<Vec<Complex32>>,
    /// How many bytes the UE has. Without any, it gets a few for each grant, and so asks for none.
    pub waiting: usize,
    unserved_grants: usize,
    /// Those that the UE has found, with their RNTIs.
    pub dcis: Vec<(Tti, u16, Dci)>,
    /// By direction, the blocks that their sender has taken, and those that have arrived.
    taken: [Vec<Vec<u8>>; 2],
    delivered: [Vec<Vec<u8>>; 2],
    concluded: Vec<Feedback>,
    pub channel_reports: usize,
    pub arrivals: Vec<Arrival>,
    pub headroom: Vec<(Tti, Headroom)>,
}

impl Log {
    pub(super) fn new(carriers: usize, samples: usize) -> Self {
        Self { sent: vec![vec![Complex32::ZERO; samples]; carriers], ..Self::default() }
    }

    /// What the base station has concluded of the short and of the 1 ms transmissions, each in order.
    pub fn outcomes(&self, direction: Direction) -> [Vec<Outcome>; 2] {
        [false, true].map(|is_long| {
            let suits = |one: &&Feedback| {
                one.direction == direction && (one.length == TtiLength::Subframe) == is_long
            };
            self.concluded.iter().filter(suits).map(|one| one.outcome).collect()
        })
    }

    /// For each block that its sender has taken, how often it has arrived.
    pub fn deliveries(&self, direction: Direction) -> Vec<usize> {
        let (taken, delivered) =
            (&self.taken[direction as usize], &self.delivered[direction as usize]);
        assert!(delivered.iter().all(|block| taken.contains(block)));
        taken.iter().map(|block| delivered.iter().filter(|&other| other == block).count()).collect()
    }

    /// One field of each grant or assignment that the UE has found.
    pub fn fields(&self, direction: Direction, name: &str) -> Vec<Option<usize>> {
        let suits = |dci: &&Dci| match direction {
            Direction::Downlink => dci.format().is_assignment(),
            Direction::Uplink => dci.format().is_grant(),
        };
        self.dcis.iter().map(|(.., dci)| dci).filter(suits).map(|dci| dci.field(name)).collect()
    }
}

impl Witness for Log {
    fn backlog(&mut self, sends: Direction) -> usize {
        match sends {
            Direction::Downlink => usize::MAX,
            Direction::Uplink => self.waiting.max(self.unserved_grants.min(1)),
        }
    }

    fn filled(&mut self, sends: Direction, payload: &[u8]) {
        self.taken[sends as usize].push(payload.to_vec());
        self.unserved_grants =
            self.unserved_grants.saturating_sub(usize::from(sends == Direction::Uplink));
    }

    fn burst(&mut self, sends: Direction, carrier: usize, start: usize, burst: &[Complex32]) {
        if sends == Direction::Uplink {
            zip(&mut self.sent[carrier][start..], burst).for_each(|(sum, sample)| *sum += sample);
        }
    }

    fn event(&mut self, sends: Direction, event: Event<'_>) {
        match event {
            // The RNTIs below these are those of random access.
            Event::Downlink(downlink::Event::Dci(report)) if report.rnti > 60 => {
                self.unserved_grants += usize::from(report.dci.format().is_grant());
                self.dcis.push((report.tti, report.rnti, report.dci));
            }
            Event::Retransmitted { .. } if sends == Direction::Uplink => {
                self.unserved_grants = self.unserved_grants.saturating_sub(1);
            }
            Event::Delivered { payload, .. } => {
                self.delivered[sends.opposite() as usize].push(payload.to_vec());
            }
            Event::Concluded(feedback) => self.concluded.push(feedback),
            Event::Channel { .. } => self.channel_reports += 1,
            Event::Arrival(arrival) => self.arrivals.push(arrival),
            Event::Headroom { tti, report, .. } => self.headroom.push((tti, report)),
            _ => {}
        }
    }

    fn loses(&mut self, message: Signalling) -> bool {
        let Signalling::Dci { carrier, tti, direction, .. } = message else { return false };
        let subslot = tti.count() * 6 / tti.length().per_subframe() as u64;
        self.missed.iter().any(|step| {
            (step.carrier, step.direction, step.at.count()) == (carrier, direction, subslot)
                && (step.request.via == Via::Own || tti.length() == TtiLength::Subframe)
        })
    }
}
