//! Uplink power control and headroom (TS 36.213 §5.1, §6.1; TS 36.321 §5.4.6).
//!
//! A UE's `Amplifier` sets the power of its channels, and a `Controller` at the base station steers
//! it. Without a `[ue.power]` table both do nothing.
//!
//! Samples have no unit, so one calibration ties them to dBm. An element of unit power stands for
//!
//! | | as sent | as received |
//! |---|---|---|
//! | in the downlink, per element | 15 dBm | −75 dBm |
//! | in the uplink, per PRB | −10 dBm | −100 dBm |
//!
//! and so a channel that passes samples unchanged has a path loss of 90 dB.

mod amplifier;
mod commands;
mod controller;
mod headroom;
mod path_loss;
mod sharing;
mod terms;
#[cfg(test)]
mod tests;

pub(crate) use amplifier::Amplifier;
pub(crate) use controller::Controller;

use crate::config::MAX_CARRIERS;
use crate::time::{Tti, TtiLength};
use crate::uplink::{Channel, Occasion};

pub(crate) const NOMINAL_LOSS_DB: f32 = 90.0;
pub(crate) const UNIT_CRS_DBM: f32 = 15.0;
pub(crate) const UNIT_ARRIVAL_DBM: f32 = -100.0;
const UNIT_SENT_DBM: f32 = UNIT_ARRIVAL_DBM + NOMINAL_LOSS_DB;

/// The most channels of one UE that overlap in time: a PUSCH, a PUCCH and an SRS on each carrier, and
/// as many of another length.
pub(crate) const MAX_CHANNELS: usize = 6 * MAX_CARRIERS;

/// The level at which a UE has sent one channel.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Departure {
    /// The UE.
    pub rnti: u16,
    /// 0 is the primary cell.
    pub carrier: usize,
    /// When.
    pub tti: Tti,
    /// As scenarios spell it, such as `spusch`.
    pub channel: &'static str,
    /// Of all its PRBs together.
    pub power_dbm: f32,
    /// What the formula asks for, before any limit.
    pub wanted_dbm: f32,
    /// As the UE has measured it in the downlink.
    pub path_loss_db: f32,
    /// The sum of the TPC commands, f or g.
    pub adjustment_db: f32,
}

/// The level at which the base station has received one PUSCH or PUCCH.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Arrival {
    /// The UE.
    pub rnti: u16,
    /// 0 is the primary cell.
    pub carrier: usize,
    /// When.
    pub tti: Tti,
    /// As scenarios spell it, such as `spusch`.
    pub channel: &'static str,
    /// Per PRB and antenna.
    pub power_dbm: f32,
    /// What that should be, with the offset of the channel's format.
    pub target_dbm: f32,
}

/// One uplink channel of a UE, with what its power depends on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sending {
    pub carrier: usize,
    pub occasion: Occasion,
    /// A PUSCH without a grant of its own, or a PUCCH that answers only a PDSCH without an assignment.
    pub persistent: bool,
    /// n_HARQ of format 3: the HARQ-ACK bits that stand for something which the UE has received
    /// (TS 36.213 §10.1).
    pub answers: usize,
    /// A PUCCH beside a PUSCH that has a block, so that its SR bit does not count (§5.1.2.1).
    pub beside_block: bool,
    /// At the UE, the amplitude of a channel that has begun earlier.
    pub running: Option<f32>,
}

impl Sending {
    pub fn new(carrier: usize, occasion: Occasion) -> Self {
        Self {
            carrier,
            occasion,
            persistent: matches!(occasion.channel, Channel::Pusch { grant, .. } if grant.persistent == Some(super::Persistent::Occasion)),
            answers: occasion.harq_ack_bits,
            beside_block: false,
            running: None,
        }
    }

    fn length(&self) -> TtiLength {
        self.occasion.tti.length()
    }

    fn is_pusch(&self) -> bool {
        matches!(self.occasion.channel, Channel::Pusch { .. })
    }

    fn is_pucch(&self) -> bool {
        matches!(self.occasion.channel, Channel::Pucch { .. })
    }

    /// An SRS follows the PUSCH of a subframe (§5.1.3.1).
    fn steered_by(&self) -> Loop {
        match (self.is_pucch(), self.persistent && self.length() != TtiLength::Subframe) {
            (false, false) => Loop::shared(self.length()),
            (true, false) => Loop::control(self.length()),
            (false, true) => Loop::SpsPusch,
            (true, true) => Loop::SpsPucch,
        }
    }
}

/// The closed loops of one carrier. Each has its own state, f or g, and its own commands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Loop {
    /// These two follow the 1 ms DCIs, and formats 3 and 3A.
    Pusch,
    Pucch,
    /// These follow format 7.
    Spusch,
    Spucch,
    /// These follow formats 3 and 3A, for short TTIs with semi-persistent scheduling.
    SpsPusch,
    SpsPucch,
}

impl Loop {
    const ALL: [Self; 6] =
        [Self::Pusch, Self::Pucch, Self::Spusch, Self::Spucch, Self::SpsPusch, Self::SpsPucch];

    fn shared(length: TtiLength) -> Self {
        if length == TtiLength::Subframe { Self::Pusch } else { Self::Spusch }
    }

    fn control(length: TtiLength) -> Self {
        if length == TtiLength::Subframe { Self::Pucch } else { Self::Spucch }
    }

    /// The 1 ms loop of the same channel.
    fn long(self) -> Self {
        if self.is_control() { Self::Pucch } else { Self::Pusch }
    }

    pub fn is_control(self) -> bool {
        matches!(self, Self::Pucch | Self::Spucch | Self::SpsPucch)
    }
}

fn decibels(ratio: f32) -> f32 {
    10.0 * ratio.log10()
}

fn linear(db: f32) -> f32 {
    10_f32.powf(db / 10.0)
}
