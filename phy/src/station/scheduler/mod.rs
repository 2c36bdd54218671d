//! Who is served, where and at what rate. The standard leaves that to the base station.

mod adaptation;
mod persistent;
mod round_robin;
mod served;

pub use round_robin::RoundRobin;

use super::{Direction, Planner};
use crate::csi::ChannelReport;
use crate::time::TtiLength;

/// What became of one transmission.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// The block has arrived.
    Ack,
    /// The block has not.
    Nack,
    /// Nothing came from the UE, which has probably missed the DCI.
    Silence,
    /// The UE has left out a PUSCH, or broken it off, for a shorter TTI.
    Stopped,
}

/// The result of a transmission that the scheduler made.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Feedback {
    /// The UE's number.
    pub ue: usize,
    /// 0 is the primary cell.
    pub carrier: usize,
    /// Which way the block went.
    pub direction: Direction,
    /// That of its TTI.
    pub length: TtiLength,
    /// What became of it.
    pub outcome: Outcome,
    /// Whether it was the first that the other end could try to decode.
    pub first: bool,
    /// Whether the block was smaller than the channel allowed, for want of data.
    pub limited: bool,
    /// Whether it was semi-persistent: an occasion, its retransmission, or a downlink activation.
    pub persistent: bool,
    /// Per resource element and antenna, where the base station has measured it on a PUSCH.
    pub snr_db: Option<f32>,
}

impl Feedback {
    pub(super) fn new(
        (ue, carrier): (usize, usize),
        direction: Direction,
        length: TtiLength,
        outcome: Outcome,
    ) -> Self {
        Self {
            ue,
            carrier,
            direction,
            length,
            outcome,
            first: true,
            limited: false,
            persistent: false,
            snr_db: None,
        }
    }
}

/// A scheduling policy. Its methods run under the base station's deadline.
pub trait Scheduler {
    /// Fills the TTIs that start with one subslot. It is called for each carrier.
    fn schedule(&mut self, planner: &mut Planner<'_>);

    /// UE number `ue` has asked to be served, and was heard at `snr_db`.
    fn connected(&mut self, _ue: usize, _snr_db: f32) {}

    /// Takes the result of one transmission.
    fn feedback(&mut self, _feedback: &Feedback) {}

    /// Takes a CSI report of UE number `ue`.
    fn report(&mut self, _ue: usize, _report: &ChannelReport) {}
}
