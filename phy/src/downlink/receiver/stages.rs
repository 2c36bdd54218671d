//! The receiver in two halves, for two threads. They meet at the resource grid.

use stti_dsp::Complex32;

use super::backlog::{Backlog, Orderly};
use super::{Locked, Pool, Receiver};
use crate::downlink::Event;
use crate::grid::Grid;
use crate::sync::{DetectedCell, SyncEvent, Synchroniser, Timing};
use crate::time::Subframe;

/// What a [`FrontEnd`] has made of at most one subframe. It starts empty, and is meant to be reused.
#[derive(Debug, Default)]
pub struct Batch {
    steps: Vec<Step>,
    grid: Option<Grid>,
}

#[derive(Clone, Copy, Debug)]
enum Step {
    Symbol { subframe: Subframe, symbol: usize, timing: Timing },
    Other(SyncEvent<'static>),
    End,
}

/// The half of a [`Monitor`](crate::downlink::Monitor) that synchronises and demodulates symbols.
///
/// Its methods add to a `batch`, and call `full` whenever that must be taken by the [`BackEnd`] or
/// exchanged for an empty one. What is left in it at the end must be taken too.
pub struct FrontEnd(Synchroniser);

/// The half of a [`Monitor`](crate::downlink::Monitor) that decodes. It leaves the turbo decoding of
/// large blocks to a [`Pool`], which must be the same in all calls.
pub struct BackEnd {
    locked: Locked,
    backlog: Backlog,
}

impl Receiver {
    pub fn split(self) -> (FrontEnd, BackEnd) {
        (FrontEnd(self.synchroniser), BackEnd { locked: self.locked, backlog: Backlog::default() })
    }
}

impl Batch {
    fn add(&mut self, event: SyncEvent<'_>, full: &mut dyn FnMut(&mut Self)) {
        let step = match event {
            SyncEvent::Symbol { subframe, symbol, grid, timing } => {
                if symbol == 0 && !self.steps.is_empty() {
                    full(self);
                }
                self.grid.take_if(|copy| copy.subcarriers() != grid.subcarriers());
                let copy = self.grid.get_or_insert_with(|| grid.clone());
                copy.copy_symbol(grid, symbol);
                Step::Symbol { subframe, symbol, timing }
            }
            SyncEvent::Locked { carrier, origin, too_narrow, samples } => {
                Step::Other(SyncEvent::Locked { carrier, origin, too_narrow, samples })
            }
            SyncEvent::Lost => {
                self.steps.push(Step::Other(SyncEvent::Lost));
                return full(self);
            }
        };
        self.steps.push(step);
    }
}

impl FrontEnd {
    /// Takes equally many samples of each antenna.
    pub fn push(
        &mut self,
        samples: &[&[Complex32]],
        batch: &mut Batch,
        mut full: impl FnMut(&mut Batch),
    ) {
        self.0.push(samples, &mut |event| batch.add(event, &mut full));
    }

    /// Steps over `count` samples that are missing from the recording.
    pub fn skip(&mut self, count: u64, batch: &mut Batch, mut full: impl FnMut(&mut Batch)) {
        self.0.skip(count, &mut |event| batch.add(event, &mut full));
    }

    /// Ends the recording, and returns every cell that could be confirmed, the strongest first.
    pub fn finish(
        mut self,
        batch: &mut Batch,
        mut full: impl FnMut(&mut Batch),
    ) -> Vec<DetectedCell> {
        self.0.finish(&mut |event| batch.add(event, &mut full));
        batch.steps.push(Step::End);
        self.0.cells()
    }
}

impl BackEnd {
    /// Empties the next `batch`, and reports the events that no job holds back.
    pub fn take(&mut self, batch: &mut Batch, pool: &mut dyn Pool, report: impl FnMut(Event<'_>)) {
        let observer = &mut Orderly { backlog: &mut self.backlog, pool, report };
        for step in batch.steps.drain(..) {
            match step {
                Step::Symbol { subframe, symbol, timing } => {
                    let grid = batch.grid.as_ref().expect("a symbol brings its grid");
                    self.locked
                        .take(SyncEvent::Symbol { subframe, symbol, grid, timing }, observer);
                }
                Step::Other(event) => self.locked.take(event, observer),
                Step::End => self.locked.flush(observer),
            }
        }
        observer.catch_up();
    }

    /// Waits for all jobs, and reports the events that they have held back.
    pub fn drain(&mut self, pool: &mut dyn Pool, report: impl FnMut(Event<'_>)) {
        Orderly { backlog: &mut self.backlog, pool, report }.drain();
    }

    /// The uplink-downlink configuration of a TDD cell, once the signal has settled it.
    pub fn tdd_configuration(&self) -> Option<usize> {
        self.locked.decoder.as_ref()?.tdd_configuration()
    }
}
