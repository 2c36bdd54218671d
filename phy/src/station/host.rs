//! What a station needs from the program around it.

use stti_dsp::Complex32;

use crate::time::Tti;
use crate::{downlink, uplink};

/// Names a transport block for as long as its HARQ process holds it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct BlockId {
    /// The UE at one end.
    pub rnti: u16,
    /// Below [`HARQ_PROCESSES`](crate::procedure::HARQ_PROCESSES).
    pub process: usize,
}

/// When and how the base station has listened to a UE. With
/// [`Settings::add_uplink_entry`](crate::config::Settings::add_uplink_entry), a recording can be
/// replayed the same way.
#[derive(Clone, Copy, Debug)]
pub struct UplinkEntry(pub(crate) uplink::Occasion);

/// Something that has happened at a station.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// The UE's receiver has found something.
    Downlink(downlink::Event<'a>),
    /// The base station has listened to a UE.
    Listened(UplinkEntry),
    /// The base station has heard a scheduling request from a UE that it was not serving.
    #[non_exhaustive]
    Connected {
        /// The UE.
        rnti: u16,
        /// When.
        tti: Tti,
    },
    /// The station is sending a block again.
    #[non_exhaustive]
    Retransmitted {
        /// Which.
        block: BlockId,
    },
    /// A block has arrived. Each is delivered once, however often it is sent.
    #[non_exhaustive]
    Delivered {
        /// Which.
        block: BlockId,
        /// Its bytes.
        payload: &'a [u8],
    },
    /// The UE has just handed over the samples that carry a HARQ-ACK.
    Acknowledged,
    /// The base station has reached the first TTI in which it could repeat a downlink block.
    #[non_exhaustive]
    RoundTrip {
        /// Since the start of the TTI that last carried the block.
        samples: u64,
    },
}

/// The source and sink of a station's data and samples. It is called under the station's deadline.
pub trait Host {
    /// How many bytes wait to be sent to or, at a UE, by `rnti`.
    fn backlog(&mut self, rnti: u16) -> usize;

    /// Supplies a new transport block.
    fn fill(&mut self, block: BlockId, payload: &mut [u8]);

    /// Takes samples to send, one slice per antenna. `start` counts like the received samples, of
    /// which the first is 0.
    fn transmit(&mut self, start: i64, samples: &[&[Complex32]]);

    /// Takes a report.
    fn event(&mut self, event: Event<'_>);
}
