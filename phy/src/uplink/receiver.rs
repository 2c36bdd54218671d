//! The base station's receiver, for all of its UEs.

use stti_dsp::SimdLevel;

use super::spucch::{Choices, Detector};
use super::{Channel, HarqAck, Occasion, Refusal, Transmission, pusch};
use crate::config::{CellConfig, UeConfig};
use crate::grid::Grid;
use crate::transport::SoftBuffer;

/// What was heard in one occasion.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Report<'a> {
    /// Nothing was sent, or too weakly to tell.
    pub dtx: bool,
    /// `None` where bits were expected means DTX, which on PUSCH can come with good data.
    pub harq_ack: Option<HarqAck>,
    /// Present in every SR opportunity.
    pub sr: Option<bool>,
    /// The block size in bits, for every PUSCH.
    pub tbs: Option<usize>,
    /// Present if the CRC holds.
    pub payload: Option<&'a [u8]>,
    /// Per element and antenna, unless `dtx`. On SPUCCH, what a delay leaks counts as noise.
    pub snr_db: Option<f32>,
}

impl Report<'_> {
    pub(super) const SILENCE: Self =
        Self { dtx: true, harq_ack: None, sr: None, tbs: None, payload: None, snr_db: None };

    pub fn crc_ok(&self) -> bool {
        self.payload.is_some()
    }
}

/// Reads occasions from the demodulated grid. Only `new` allocates.
#[derive(Clone, Debug)]
pub(crate) struct Receiver {
    cell: CellConfig,
    antennas: usize,
    spucch: Detector,
    pusch: pusch::Receiver,
}

impl Receiver {
    /// For 1 to 4 `antennas`.
    pub fn new(level: SimdLevel, cell: &CellConfig, antennas: usize) -> Self {
        Self {
            cell: cell.clone(),
            antennas,
            spucch: Detector::new(level, antennas),
            pusch: pusch::Receiver::new(level, cell.carrier.bandwidth, antennas),
        }
    }

    /// Listens to `occasion` in a grid that is filled up to [`Occasion::last_symbol`].
    ///
    /// PUSCH is combined into `buffer`, unless the UE was silent; without one it is decoded alone.
    /// The caller clears the buffer for new data.
    pub fn receive(
        &mut self,
        grid: &Grid,
        ue: &UeConfig,
        occasion: &Occasion,
        buffer: Option<&mut SoftBuffer>,
    ) -> Result<Report<'_>, Refusal> {
        assert_eq!(grid.antennas(), self.antennas);
        let Occasion { tti, harq_ack_bits, .. } = *occasion;
        match occasion.channel {
            Channel::Spucch { resource, sr_opportunity } => {
                let choices = Choices::new(&ue.spucch, harq_ack_bits, resource, sr_opportunity)?;
                Ok(self.spucch.detect(grid, &self.cell, ue, tti, &choices))
            }
            Channel::Pusch { .. } if harq_ack_bits > HarqAck::MAX_BITS => Err(Refusal::HarqAckBits),
            Channel::Pusch { grant, initial, shared_dmrs } => {
                let pusch = Transmission::new(&self.cell, ue, tti, &grant, initial)?;
                let dmrs_symbol = pusch.dmrs_symbol.or(shared_dmrs).ok_or(Refusal::NoDmrs)?;
                Ok(self.pusch.receive(grid, occasion, &pusch, dmrs_symbol, buffer))
            }
        }
    }
}
