//! What a station needs from the program around it.

use stti_dsp::Complex32;

use super::{Direction, Feedback};
use crate::csi::ChannelReport;
use crate::mac::{Elements, Pdu};
use crate::procedure::HARQ_PROCESSES;
use crate::time::{Tti, TtiLength};
use crate::{downlink, uplink};

/// Names a transport block for as long as its HARQ process holds it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct BlockId {
    /// The UE at one end.
    pub rnti: u16,
    /// 0 is the primary cell.
    pub carrier: usize,
    /// Below [`BlockId::PROCESSES`].
    pub process: usize,
}

impl BlockId {
    /// The asynchronous processes come first, and then the synchronous ones of the 1 ms uplink.
    pub const PROCESSES: usize = 2 * HARQ_PROCESSES;
}

/// A message that a [`Host`] can keep off the air, while its sender goes on as if it had been sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Signalling {
    /// An assignment or a grant.
    #[non_exhaustive]
    Dci {
        /// The UE.
        rnti: u16,
        /// 0 is the primary cell.
        carrier: usize,
        /// When it is sent.
        tti: Tti,
        /// What it schedules.
        direction: Direction,
    },
    /// The HARQ-ACK bits of one uplink channel, or a PHICH.
    #[non_exhaustive]
    Feedback {
        /// The UE.
        rnti: u16,
        /// When it is sent.
        tti: Tti,
    },
}

/// When and how the base station has listened to a UE. With
/// [`Settings::add_uplink_entry`](crate::config::Settings::add_uplink_entry), a recording can be
/// replayed the same way.
#[derive(Clone, Copy, Debug)]
pub struct UplinkEntry {
    pub(crate) carrier: usize,
    pub(crate) occasion: uplink::Occasion,
}

impl UplinkEntry {
    /// Where. 0 is the primary cell.
    pub fn carrier(&self) -> usize {
        self.carrier
    }
}

/// Something that has happened at a station.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// The UE's receiver has found something.
    Downlink(downlink::Event<'a>),
    /// The base station has listened to a UE.
    Listened(UplinkEntry),
    /// The base station has heard from a UE that it was not serving: its first PUSCH, or a scheduling request.
    #[non_exhaustive]
    Connected {
        /// The UE.
        rnti: u16,
        /// When.
        tti: Tti,
    },
    /// The UE is about to send a random access preamble.
    Preamble,
    /// The UE has been given a timing advance.
    #[non_exhaustive]
    TimingAdvance {
        /// The UE.
        rnti: u16,
        /// The new N_TA, in units of T_s = 1/30.72 µs.
        advance: usize,
        /// Whether it came in a random access response, and not in a command.
        initial: bool,
    },
    /// The station is sending a block again.
    #[non_exhaustive]
    Retransmitted {
        /// Which.
        block: BlockId,
    },
    /// The base station has learnt what became of a transmission.
    Concluded(Feedback),
    /// The base station will not ask for or send a block again, though it has not seen it arrive.
    #[non_exhaustive]
    GivenUp {
        /// Which.
        block: BlockId,
        /// Which way it was to go.
        direction: Direction,
    },
    /// The base station has received a CSI report.
    #[non_exhaustive]
    Channel {
        /// The UE.
        rnti: u16,
        /// When it sent the report.
        tti: Tti,
        /// What that says.
        report: ChannelReport,
    },
    /// A block has arrived. Each is delivered once, however often it is sent.
    #[non_exhaustive]
    Delivered {
        /// Which.
        block: BlockId,
        /// The bytes that the other end's [`Host::fill`] supplied.
        payload: &'a [u8],
    },
    /// The station has tried to decode a transmission.
    #[non_exhaustive]
    Received {
        /// The UE at one end.
        rnti: u16,
        /// 0 is the primary cell.
        carrier: usize,
        /// Whether the block's CRC holds.
        crc_ok: bool,
        /// Per resource element and antenna.
        snr_db: f32,
    },
    /// The modulation symbols of such a transmission, after equalisation.
    #[non_exhaustive]
    Symbols {
        /// The UE at one end.
        rnti: u16,
        /// The constellation has unit mean power.
        symbols: &'a [Complex32],
    },
    /// A UE with power control is sending a channel.
    Departure(crate::procedure::power::Departure),
    /// The base station has measured such a channel.
    Arrival(crate::procedure::power::Arrival),
    /// The base station has been told how much power a UE has left.
    #[non_exhaustive]
    Headroom {
        /// The UE.
        rnti: u16,
        /// When it sent the report.
        tti: Tti,
        /// What that says.
        report: crate::Headroom,
    },
    /// The base station's view of a UE's semi-persistent scheduling has changed.
    #[non_exhaustive]
    Persistence {
        /// The UE.
        rnti: u16,
        /// Which way its occasions go.
        direction: Direction,
        /// What it is now.
        state: super::Persistence,
    },
    /// The UE has just handed over the samples that carry a HARQ-ACK.
    Acknowledged,
    /// The base station has reached the first TTI in which it could repeat a downlink block.
    #[non_exhaustive]
    RoundTrip {
        /// The UE.
        rnti: u16,
        /// That of both TTIs.
        length: TtiLength,
        /// Since the start of the TTI that last carried the block, at the primary carrier's rate.
        samples: u64,
    },
}

/// The source and sink of a station's data and samples. It is called under the station's deadline.
pub trait Host {
    /// How many bytes wait to be sent to or, at a UE, by `rnti`.
    fn backlog(&mut self, rnti: u16) -> usize;

    /// Supplies the data of a new transport block: no more than the [`Host::backlog`], and never nothing.
    /// The station adds a MAC header.
    fn fill(&mut self, block: BlockId, payload: &mut [u8]);

    /// Takes samples to send on `carrier`, one slice per antenna. `start` counts like that carrier's
    /// received samples, of which the first is 0.
    fn transmit(&mut self, carrier: usize, start: i64, samples: &[&[Complex32]]);

    /// Takes a report.
    fn event(&mut self, event: Event<'_>);

    /// Whether to leave `message` out, to see how the other end copes.
    fn loses(&mut self, _message: Signalling) -> bool {
        false
    }
}

/// Makes `block` a MAC PDU with what data the host has. Returns those of the `wanted` elements that fit.
pub(super) fn fill_block(
    host: &mut dyn Host,
    id: BlockId,
    direction: Direction,
    wanted: &Elements,
    block: &mut [u8],
) -> Elements {
    let Pdu { elements, data } = Pdu::write(block, direction, wanted, host.backlog(id.rnti));
    if !data.is_empty() {
        host.fill(id, &mut block[data]);
    }
    elements
}

/// Hands the data of a MAC PDU to the host, and returns its control elements.
pub(super) fn deliver_block(
    host: &mut dyn Host,
    id: BlockId,
    direction: Direction,
    block: &[u8],
) -> Option<Elements> {
    let Pdu { elements, data } = Pdu::read(block, direction)?;
    if !data.is_empty() {
        host.event(Event::Delivered { block: id, payload: &block[data] });
    }
    Some(elements)
}
