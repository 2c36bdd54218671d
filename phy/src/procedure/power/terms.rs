//! The terms of the power formulas that follow from a channel's size and format, for both ends
//! (TS 36.213 §5.1.1.1, §5.1.2.1, §5.1.3.1).

use super::{Loop, Sending, decibels};
use crate::config::power::Power;
use crate::config::{CellConfig, UeConfig};
use crate::time::TtiLength;
use crate::uplink::pucch::{Form, Format};
use crate::uplink::{Channel, Transmission, uci};

/// One UE with power control on one carrier.
#[derive(Clone, Debug)]
pub(super) struct Setup {
    pub cell: CellConfig,
    pub ue: UeConfig,
    pub power: Power,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Terms {
    pub steered_by: Loop,
    /// 10 log M.
    pub width_db: f32,
    /// All else that it has beyond the P0 of a dynamic PUSCH or of a PUCCH.
    pub offset_db: f32,
}

impl Terms {
    /// Those that stand in where a loop has no transmission.
    pub fn reference(steered_by: Loop) -> Self {
        Self { steered_by, width_db: 0.0, offset_db: 0.0 }
    }
}

impl Setup {
    pub fn new(cell: &CellConfig, ue: &UeConfig) -> Option<Self> {
        let power = ue.power.clone()?;
        Some(Self { cell: cell.clone(), ue: ue.clone(), power })
    }

    /// `None` for a channel that cannot be sent.
    pub fn terms(&self, sending: &Sending) -> Option<Terms> {
        let (Self { cell, ue, power }, occasion) = (self, &sending.occasion);
        let (prbs, offset_db) = match occasion.channel {
            Channel::Pusch { grant, .. } => {
                let p0_dbm = if sending.persistent { power.p0_sps_dbm } else { power.p0_pusch_dbm };
                (grant.rb_count, p0_dbm - power.p0_pusch_dbm + self.rate_offset_db(sending)?)
            }
            Channel::Pucch { .. } => {
                let form = Form::of(cell, ue, occasion).ok()?;
                let format_db = power.formats.db(sending.length(), form.format, form.ports);
                (form.prbs, format_db + payload_offset_db(sending, &form))
            }
            Channel::Srs { aperiodic } => {
                let instance =
                    ue.srs.resource(aperiodic)?.instances(occasion.tti.subframe()).pop()?;
                (instance.prbs.len(), power.srs_offsets_db[usize::from(aperiodic)])
            }
            Channel::Prach => return None,
        };
        Some(Terms { steered_by: sending.steered_by(), width_db: decibels(prbs as f32), offset_db })
    }

    /// Δ_TF of a PUSCH, which transmission mode 2 does without.
    fn rate_offset_db(&self, sending: &Sending) -> Option<f32> {
        let ports = match sending.length() {
            TtiLength::Subframe => self.ue.downlink.formats.uplink_ports,
            _ => self.ue.ul_ports,
        };
        if !self.power.delta_mcs || ports > 1 {
            return Some(0.0);
        }
        let pusch = Transmission::of(&self.cell, &self.ue, &sending.occasion).ok()?;
        let (bits_per_element, beta) = pusch.load(sending.occasion.cqi_bits);
        Some(needed_snr_db(bits_per_element) + decibels(beta))
    }
}

/// The Δ_TF of this many bits per element, with K_S = 1.25.
fn needed_snr_db(bits_per_element: f32) -> f32 {
    decibels((1.25 * bits_per_element).exp2() - 1.0)
}

/// h(n_CQI, n_HARQ, n_SR) of a control channel, or Δ_TF for format 4.
fn payload_offset_db(sending: &Sending, form: &Form) -> f32 {
    let occasion = &sending.occasion;
    let has_request = matches!(occasion.channel, Channel::Pucch { sr_opportunity: true, .. });
    let beside = usize::from(has_request && !sending.beside_block) + occasion.cqi_bits;
    let bits = occasion.harq_ack_bits + beside;
    let per_bit = |counted: usize, gently| (counted as f32 - 1.0) / if gently { 3.0 } else { 2.0 };
    let per_element = |crc_bits: usize| {
        let sent = occasion.harq_ack_bits + usize::from(has_request) + crc_bits;
        needed_snr_db(sent as f32 / form.elements as f32)
    };
    match form.format {
        Format::F1 | Format::F1a | Format::F1b if sending.length() == TtiLength::Subframe => 0.0,
        Format::F1 | Format::F1a | Format::F1b => per_bit(bits, false),
        Format::F2 => decibels((occasion.cqi_bits as f32 / 4.0).max(1.0)),
        Format::F3 => per_bit(sending.answers + beside, form.ports > 1 || bits > 11),
        Format::F4Block => per_element(0),
        Format::F4Convolutional => per_element(uci::CRC_BITS),
    }
}
