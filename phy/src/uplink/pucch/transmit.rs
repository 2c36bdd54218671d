//! SPUCCH at the UE.

use std::iter::zip;

use stti_dsp::{Complex32, SimdLevel, base_sequence};

use super::resources::Choice;
use super::{Choices, Layout, Refusal};
use crate::carrier::PRB_SUBCARRIERS;
use crate::config::{CellConfig, UeConfig};
use crate::grid::Grid;
use crate::time::Tti;
use crate::uplink::{Content, Occasion};

#[derive(Clone, Debug)]
pub(in crate::uplink) struct Transmitter {
    level: SimdLevel,
}

impl Transmitter {
    pub fn new(level: SimdLevel, _cell: &CellConfig, _ue: &UeConfig) -> Self {
        Self { level }
    }

    /// Adds `content`, which is not empty, to the grid.
    pub fn map(
        &mut self,
        cell: &CellConfig,
        ue: &UeConfig,
        occasion: &Occasion,
        content: &Content,
        grid: &mut Grid,
    ) -> Result<(), Refusal> {
        let choices = Choices::of(ue, occasion)?;
        let choice = choices
            .iter()
            .find(|choice| (choice.harq_ack, choice.sr) == (content.harq_ack, content.sr));
        map(self.level, cell, ue, occasion.tti, choice.ok_or(Refusal::NoSrOpportunity)?, grid);
        Ok(())
    }
}

/// Adds the sequence of `choice` to every symbol of the subslot.
fn map(
    level: SimdLevel,
    cell: &CellConfig,
    ue: &UeConfig,
    tti: Tti,
    choice: &Choice,
    grid: &mut Grid,
) {
    let layout = Layout::new(cell, tti, choice.row);
    let slot_shift = layout.slot_shift(choice.shift);
    let mut values = [Complex32::ZERO; PRB_SUBCARRIERS];
    for hop in &layout.hops {
        for symbol in hop.symbols.clone() {
            let sequence = layout.sequence(&ue.spucch.hopping, symbol, slot_shift);
            base_sequence::generate(level, sequence, &mut values);
            let elements = &mut grid.row_mut(0, symbol)[hop.subcarriers()];
            zip(elements, values).for_each(|(element, value)| *element += value);
        }
    }
}
