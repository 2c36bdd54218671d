//! The uplink of one UE.

use stti_dsp::SimdLevel;

use super::spucch::{self, Choices};
use super::{Channel, Content, Occasion, Refusal, Transmission, pusch};
use crate::config::{CellConfig, UeConfig};
use crate::grid::Grid;

/// Maps a UE's transmissions, in the order of time, at unit power per element.
#[derive(Clone, Debug)]
pub(crate) struct Transmitter {
    level: SimdLevel,
    cell: CellConfig,
    ue: UeConfig,
    pusch: pusch::Transmitter,
}

impl Transmitter {
    pub fn new(level: SimdLevel, cell: &CellConfig, ue: &UeConfig) -> Self {
        let pusch = pusch::Transmitter::new(level, cell.carrier.bandwidth);
        Self { level, cell: cell.clone(), ue: ue.clone(), pusch }
    }

    /// Adds `content` to the grid of the occasion's subframe, up to [`Occasion::last_symbol`]. Nothing
    /// is added for a negative SR alone, or if the occasion is refused.
    pub fn map(
        &mut self,
        occasion: &Occasion,
        content: &Content,
        grid: &mut Grid,
    ) -> Result<(), Refusal> {
        let Self { level, cell, ue, pusch } = self;
        let Content { harq_ack, sr, .. } = *content;
        match occasion.channel {
            Channel::Pusch { .. } if sr => Err(Refusal::NoSrOpportunity),
            Channel::Pusch { grant, initial, .. } => pusch.map(
                &Transmission::new(cell, ue, occasion.tti, &grant, initial)?,
                content,
                grid,
            ),
            Channel::Spucch { .. } if harq_ack.is_empty() && !sr => Ok(()),
            Channel::Spucch { .. } if pusch.sharing().promised_in(occasion.tti) => {
                Err(Refusal::DmrsPromised)
            }
            Channel::Spucch { resource, sr_opportunity } => {
                let choices = Choices::new(&ue.spucch, harq_ack.len(), resource, sr_opportunity)?;
                let choice =
                    choices.iter().find(|choice| (choice.harq_ack, choice.sr) == (harq_ack, sr));
                let choice = choice.ok_or(Refusal::NoSrOpportunity)?;
                spucch::map(*level, cell, ue, occasion.tti, choice, grid);
                Ok(())
            }
        }
    }
}
