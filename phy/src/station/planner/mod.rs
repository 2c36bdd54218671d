//! What a [`Scheduler`](super::Scheduler) works with. The scheduler chooses who is served, where and
//! at what rate; the planner keeps every choice within the standard and runs HARQ.

mod assign;
mod broadcast;
mod control;
mod grant;
mod respond;
mod room;
mod spatial;

use std::ops::Range;

pub(super) use broadcast::{Common, Sib1};
pub(super) use respond::Caller;
use stti_dsp::modulation::Modulation;

use super::base::Base;
use super::harq::Harq;
use super::{Direction, Host};
use crate::config::UeConfig;
use crate::time::Tti;

/// No first transmission has a higher code rate. TS 36.213 §7.1.7 lets a UE skip those above 0.932,
/// and the last hundredths before that need an almost clean channel.
const MAX_CODE_RATE: f32 = 0.92;

/// The TPC command that leaves the power as it is (TS 36.213 Tables 5.1.1.1-2, 5.1.2.1-1).
const TPC_NO_CHANGE: usize = 1;

/// What a UE could be scheduled for now, in one direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Demand {
    /// Nothing: it is not connected, has no TTI that starts now, or has no data or free process.
    None,
    /// A new block.
    NewData,
    /// A block that has failed.
    Retransmission,
}

/// One UE as the scheduler sees it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct UeStatus<'a> {
    /// Its part of the scenario.
    pub config: &'a UeConfig,
    /// What it could receive.
    pub downlink: Demand,
    /// What it could be granted.
    pub uplink: Demand,
}

/// The resources that a scheduler wants to give one UE.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Request {
    /// The planner takes the largest allocation within these PRBs that is free and can be signalled.
    pub prbs: Range<usize>,
    /// The aggregation level of the DCI. If none is free, the next higher is taken, and then a lower.
    pub level: usize,
    /// The rank of a new block. A lower one is taken where the UE's mode or the TTI does not allow it.
    pub layers: usize,
    /// In downlink modes 4 and 6 and uplink mode 2, which of the codebook's entries for that rank. By default they take turns.
    pub precoder: Option<usize>,
    /// Whether a subslot goes without DMRS where it can use that of the one before.
    pub share_dmrs: bool,
    /// How often the PDSCH is sent, if the UE has blind repetitions. It is rounded down to what the
    /// DCI can say.
    pub transmissions: usize,
}

impl Default for Request {
    /// The whole carrier, on one layer and sent once, at level 2.
    fn default() -> Self {
        Self {
            prbs: 0..usize::MAX,
            level: 2,
            layers: 1,
            precoder: None,
            share_dmrs: true,
            transmissions: 1,
        }
    }
}

/// One way to fill an allocation with a new block.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Offer {
    /// I_MCS.
    pub mcs: usize,
    /// Q_m.
    pub modulation_bits: usize,
    /// The spatial layers. Transmit diversity counts as one.
    pub layers: usize,
    /// The transport block size.
    pub block_bits: usize,
    /// The block with its CRCs over the channel bits. One MCS gives very different rates from one
    /// subslot to the next.
    pub code_rate: f32,
}

impl Offer {
    fn new(
        mcs: usize,
        (modulation, layers): (Modulation, usize),
        block_bits: usize,
        channel_bits: usize,
    ) -> Self {
        let with_crc = block_bits + 24;
        let code_block_crcs = if with_crc > 6144 { 24 * with_crc.div_ceil(6120) } else { 0 };
        Self {
            mcs,
            modulation_bits: modulation.bits(),
            layers,
            block_bits,
            code_rate: (with_crc + code_block_crcs) as f32 / channel_bits as f32,
        }
    }

    fn is_decodable(&self) -> bool {
        self.code_rate <= MAX_CODE_RATE
    }
}

/// The highest of `offers`, which rise, that can be decoded and that `accept` takes; or else the lowest.
fn choose(
    offers: impl DoubleEndedIterator<Item = Offer>,
    accept: &dyn Fn(&Offer) -> bool,
) -> Option<Offer> {
    let mut lowest = None;
    for offer in offers.rev().filter(Offer::is_decodable) {
        if accept(&offer) {
            return Some(offer);
        }
        lowest = Some(offer);
    }
    lowest
}

/// The TTIs that start with one subslot, ready to be filled.
///
/// A PDSCH is mapped around only some SPDCCH resources, so make the grants first.
pub struct Planner<'a> {
    base: &'a mut Base,
    host: &'a mut dyn Host,
}

impl<'a> Planner<'a> {
    pub(super) fn new(base: &'a mut Base, host: &'a mut dyn Host) -> Self {
        Self { base, host }
    }

    /// The subslot.
    pub fn now(&self) -> Tti {
        self.base.now
    }

    /// The carrier's PRBs.
    pub fn prbs(&self) -> usize {
        self.base.ledger.layout.prbs()
    }

    /// How many UEs the scenario has. They are numbered in its order.
    pub fn ues(&self) -> usize {
        self.base.clients.len()
    }

    /// The state of UE number `ue`.
    pub fn status(&mut self, ue: usize) -> UeStatus<'_> {
        let [downlink, uplink] =
            [Direction::Downlink, Direction::Uplink].map(|direction| self.demand(ue, direction));
        UeStatus { config: &self.base.clients[ue].config, downlink, uplink }
    }

    /// Schedules one transmission for UE number `ue`: a retransmission if one is due and fits, or else
    /// a new block at the highest MCS that `accept` takes, or the lowest if it takes none. Returns
    /// whether there was room.
    pub fn schedule(
        &mut self,
        ue: usize,
        direction: Direction,
        request: &Request,
        accept: &dyn Fn(&Offer) -> bool,
    ) -> bool {
        let Some(tti) = self.open_tti(ue, direction) else { return false };
        let mut processes = self.processes(ue, direction, tti).into_iter().flatten();
        processes.any(|process| match direction {
            Direction::Downlink => self.assign(ue, tti, process, request, accept).is_some(),
            Direction::Uplink => self.grant(ue, tti, process, request, accept).is_some(),
        })
    }

    fn demand(&mut self, ue: usize, direction: Direction) -> Demand {
        match self.open_tti(ue, direction).map(|tti| self.processes(ue, direction, tti)) {
            Some([Some(_), _]) => Demand::Retransmission,
            Some([_, Some(_)]) => Demand::NewData,
            _ => Demand::None,
        }
    }

    /// The downlink TTI whose DCI could schedule the UE now.
    fn open_tti(&mut self, ue: usize, direction: Direction) -> Option<Tti> {
        let tti = self.base.starting(self.base.clients[ue].config.dl_tti())?;
        let (client, layout) = (&mut self.base.clients[ue], &self.base.ledger.layout);
        let expected = *client.expected(client.config.timeline.answer(tti));
        let open = match direction {
            Direction::Downlink => {
                layout.has_data(tti) && expected.harq_ack.is_none() && client.bundle.is_none()
            }
            Direction::Uplink => layout.has_control(tti) && expected.grant.is_none(),
        };
        (open && client.connected && self.base.only.is_none_or(|only| only == direction))
            .then_some(tti)
    }

    /// The process with a retransmission due, and one for new data.
    fn processes(&mut self, ue: usize, direction: Direction, tti: Tti) -> [Option<usize>; 2] {
        fn both<T: Copy>(harq: &Harq<T>, tti: Tti, has_data: bool) -> [Option<usize>; 2] {
            [harq.due(tti), harq.idle(tti).filter(|_| has_data)]
        }
        let client = &self.base.clients[ue];
        match direction {
            Direction::Downlink => {
                let has_data =
                    self.host.backlog(client.config.rnti) > 0 || client.command(tti).is_some();
                both(&client.downlink, tti, has_data)
            }
            // Without buffer status reports, a UE that has asked once is taken to have more.
            Direction::Uplink => both(&client.uplink, tti, true),
        }
    }
}
