//! The receiver without its synchroniser, for a grid that is known to be on time and in tune.

use super::{Observer, Receiver};
use crate::config::CellConfig;
use crate::grid::Grid;
use crate::sync::Timing;
use crate::time::Subframe;

impl Receiver {
    /// Takes a symbol of `cell`, up to which `grid` holds the subframe.
    pub fn take_symbol(
        &mut self,
        cell: &CellConfig,
        (subframe, symbol): (Subframe, usize),
        grid: &Grid,
        observer: &mut dyn Observer,
    ) {
        let decoder = self.locked.decoder_of(cell);
        decoder.take_symbol(subframe, symbol, grid, &Timing::NOMINAL, observer);
    }
}
