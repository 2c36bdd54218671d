//! The monitor in two halves, for two threads. They meet at the resource grid.

use stti_dsp::{Complex32, Planes};

use super::{Event, Listener, Monitor, end};
use crate::grid::Grid;
use crate::time::Subframe;
use crate::uplink::{Demodulated, Demodulator, Occasion};

/// What a [`FrontEnd`] has made of at most one subframe. It starts empty, and is meant to be reused.
#[derive(Debug, Default)]
pub struct Batch {
    /// The subframe and its latest symbol, unless the batch is empty.
    reached: Option<(Subframe, usize)>,
    grid: Option<Grid>,
    preambles: Option<Planes>,
}

/// The half of a [`Monitor`] that demodulates symbols.
pub struct FrontEnd {
    demodulator: Demodulator,
    /// Where the last entry ends, until that is reached.
    last: Option<(Subframe, usize)>,
}

/// The half of a [`Monitor`] that listens to the entries.
pub struct BackEnd {
    listener: Listener,
    /// Those still to come, the next one last.
    occasions: Vec<Occasion>,
}

impl Monitor {
    /// Two halves that together report what this would.
    pub fn split(self) -> (FrontEnd, BackEnd) {
        let Self { demodulator, listener, occasions } = self;
        (
            FrontEnd { demodulator, last: occasions.first().map(end) },
            BackEnd { listener, occasions },
        )
    }
}

impl FrontEnd {
    /// Takes equally many samples of each antenna and adds to `batch`. Calls `full` whenever that must
    /// be taken by the [`BackEnd`] or exchanged for an empty one. What is left in it at the end must be
    /// taken too.
    pub fn push(
        &mut self,
        samples: &[&[Complex32]],
        batch: &mut Batch,
        mut full: impl FnMut(&mut Batch),
    ) {
        self.demodulator.push(samples, |subframe, symbol, Demodulated { grid, .. }, preambles| {
            if symbol == 0 && batch.reached.is_some() {
                full(batch);
            }
            let copy = batch.grid.get_or_insert_with(|| grid.clone());
            copy.copy_symbol(grid, symbol);
            (batch.reached, batch.preambles) = (Some((subframe, symbol)), preambles.cloned());
            self.last.take_if(|last| *last == (subframe, symbol));
        });
    }

    /// Whether any entry lies beyond the samples so far.
    pub fn has_more(&self) -> bool {
        self.last.is_some()
    }
}

impl BackEnd {
    /// Empties the next `batch`, and reports the entries that it completes.
    pub fn take(&mut self, batch: &mut Batch, mut report: impl FnMut(&Event)) {
        let (Some(reached), Some(grid)) = (batch.reached.take(), &batch.grid) else { return };
        batch.preambles.iter().for_each(|window| self.listener.receiver.load_preambles(window));
        while let Some(occasion) = self.occasions.pop_if(|next| end(next) <= reached) {
            self.listener.listen(grid.into(), &occasion, &mut report);
        }
    }
}
