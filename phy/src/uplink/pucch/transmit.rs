//! SPUCCH at the UE.

use std::iter::zip;

use stti_dsp::{Complex32, SimdLevel, base_sequence};

use super::Layout;
use super::resources::Choice;
use crate::carrier::PRB_SUBCARRIERS;
use crate::config::{CellConfig, UeConfig};
use crate::grid::Grid;
use crate::time::Tti;

/// Adds the sequence of `choice` to every symbol of the subslot.
pub(in crate::uplink) fn map(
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
