//! The uplink of one UE.

use std::ops::Range;

use stti_dsp::SimdLevel;

use super::{Channel, Content, Grant, Occasion, Refusal, Transmission, pucch, pusch, srs};
use crate::config::{CellConfig, UeConfig};
use crate::grid::Grid;
use crate::procedure::power::Loop;
use crate::time::Tti;

/// Maps a UE's transmissions, in the order of time.
#[derive(Clone, Debug)]
pub(crate) struct Transmitter {
    level: SimdLevel,
    cell: CellConfig,
    ue: UeConfig,
    pucch: pucch::Transmitter,
    pusch: pusch::Transmitter,
}

impl Transmitter {
    pub fn new(level: SimdLevel, cell: &CellConfig, ue: &UeConfig) -> Self {
        let (pucch, pusch) =
            (pucch::Transmitter::new(level, cell, ue), pusch::Transmitter::new(level, cell, ue));
        Self { level, cell: cell.clone(), ue: ue.clone(), pucch, pusch }
    }

    /// Whether a subslot's `grant` contradicts a DMRS that has been sent ahead (TS 36.213 §8.0).
    pub fn discards(&self, tti: Tti, grant: &Grant) -> bool {
        let accumulates =
            self.ue.power.as_ref().is_none_or(|power| power.accumulates(Loop::Spusch));
        self.pusch.sharing().rules_out(tti, grant, accumulates)
    }

    /// Adds to the grid what is known of `occasion` without a block, were all its bits ACK: a whole
    /// PUCCH, or the DMRS of a PUSCH. Returns the symbols that this completes. Nothing counts as sent.
    pub fn rehearse(
        &mut self,
        amplitude: f32,
        occasion: &Occasion,
        grid: &mut Grid,
    ) -> Option<Range<usize>> {
        let Self { cell, ue, pucch, pusch, .. } = self;
        let Channel::Pucch { resource, selection, .. } = occasion.channel else {
            let transmission = Transmission::of(cell, ue, occasion).ok()?;
            pusch.map_dmrs(&transmission, amplitude, grid);
            return transmission.dmrs_symbol.map(|symbol| symbol..symbol + 1);
        };
        let sr_opportunity = pucch::is_sr_occasion(ue, occasion.tti);
        let channel = Channel::Pucch { resource, sr_opportunity, selection };
        let harq_ack = std::iter::repeat_n(true, occasion.harq_ack_bits).collect();
        let content = Content { harq_ack, ..Content::default() };
        pucch.map(cell, ue, &Occasion { channel, ..*occasion }, &content, amplitude, grid).ok()?;
        Some(occasion.tti.uplink_symbols())
    }

    /// [`Self::map_at`] unit power per element.
    pub fn map(
        &mut self,
        occasion: &Occasion,
        content: &Content,
        grid: &mut Grid,
    ) -> Result<(), Refusal> {
        self.map_at(1.0, occasion, content, grid)
    }

    /// Adds `content` to the grid of the occasion's subframe, up to [`Occasion::last_symbol`]. Nothing
    /// is added for a negative SR alone, or if the occasion is refused. The antennas share the
    /// `amplitude` of an element (TS 36.213 §5.1).
    pub fn map_at(
        &mut self,
        amplitude: f32,
        occasion: &Occasion,
        content: &Content,
        grid: &mut Grid,
    ) -> Result<(), Refusal> {
        let Self { level, cell, ue, pucch, pusch } = self;
        let is_empty = content.harq_ack.is_empty() && content.cqi.is_empty() && !content.sr;
        match occasion.channel {
            // A preamble has subcarriers of its own, and so no place on the grid.
            Channel::Prach => Ok(()),
            Channel::Srs { aperiodic } => {
                ue.srs
                    .resource(aperiodic)
                    .inspect(|one| srs::map(*level, one, occasion.tti.subframe(), amplitude, grid));
                Ok(())
            }
            Channel::Pusch { .. } if content.sr => Err(pucch::Refusal::NoSrOpportunity.into()),
            Channel::Pusch { .. } => Ok(pusch.map(cell, ue, occasion, content, amplitude, grid)?),
            Channel::Pucch { .. } if is_empty => Ok(()),
            Channel::Pucch { .. } if pusch.sharing().promised_in(occasion.tti) => {
                Err(pusch::Refusal::DmrsPromised.into())
            }
            Channel::Pucch { .. } => Ok(pucch.map(cell, ue, occasion, content, amplitude, grid)?),
        }
    }
}
