//! The one downlink receiver, from samples to DCIs and transport blocks. A UE and a replay of a
//! recording both run it.

mod backlog;
mod blocks;
mod decoder;
mod listener;
mod persistent;
mod search;
mod stages;
mod structure;
mod synchronised;

use arrayvec::ArrayVec;
use stti_dsp::{Complex32, SimdLevel};

use self::backlog::Lender;
pub use self::backlog::{Job, Pool, Worker};
use self::decoder::CellDecoder;
pub use self::stages::{BackEnd, Batch, FrontEnd};
use super::Event;
use super::equaliser::Observation;
use super::layout::SubframeLayout;
use crate::config::{CellConfig, UeDownlink};
use crate::grid::{Grid, Truth};
use crate::sync::{SyncEvent, Synchroniser, Timing};
use crate::time::{SUBFRAME_SYMBOLS, Subframe, Tti};

/// Takes a receiver's results.
pub(crate) trait Observer {
    fn event(&mut self, event: Event<'_>);

    /// The RA-RNTI to look for in `subframe`, if any.
    fn access_rnti(&self, _subframe: Subframe) -> Option<u16> {
        None
    }

    /// Whether a configured assignment still holds. It ends with the time alignment (TS 36.321 §5.2).
    fn keeps_occasions(&self) -> bool {
        true
    }

    /// The equalised symbols of a PDSCH.
    fn symbols(&mut self, _rnti: u16, _symbols: &[Complex32]) {}

    /// The PHICH resources to read in `subframe`, each as its group and sequence.
    fn indicator(&self, _subframe: Subframe) -> ArrayVec<(usize, usize), 2> {
        ArrayVec::new()
    }

    /// What one of those resources says, if anything. It comes before the subframe's 1 ms DCIs.
    fn indicated(
        &mut self,
        _subframe: Subframe,
        _group: usize,
        _sequence: usize,
        _ack: Option<bool>,
    ) {
    }

    /// The signal and its channel, just before the end of each TTI that has downlink symbols. Without
    /// short TTIs, `layout` has its CFI only at the subframe's end.
    fn channel(&mut self, _tti: Tti, _layout: &SubframeLayout, _observation: &mut Observation<'_>) {
    }

    /// Every DCI of `tti` has been reported. Each subslot, slot and subframe ends, also in the uplink
    /// of TDD, and of those that end together the shortest comes first.
    fn tti_ended(&mut self, _tti: Tti, _timing: &Timing) {}

    /// Where blocks may be decoded later. Their events then come late too, though in order.
    fn lender(&mut self) -> Option<&mut dyn Lender> {
        None
    }
}

/// What a receiver knows beforehand, and what it looks for.
#[derive(Clone, Debug, Default)]
pub(crate) struct Brief {
    /// Without it, the receiver takes the strongest cell and works out the rest from the signal.
    pub cell: Option<CellConfig>,
    pub ues: Vec<UeDownlink>,
    /// RNTIs of which nothing else is known.
    pub rntis: Vec<u16>,
    /// A recording has no deadline and may have missed DCIs, so each block is first tried alone,
    /// and in every way that is in doubt.
    pub recording: bool,
    pub report_control: bool,
}

pub(crate) struct Receiver {
    pub synchroniser: Synchroniser,
    locked: Locked,
}

/// The part that works on the resource grid. It is built when a cell has been found.
struct Locked {
    level: SimdLevel,
    antennas: usize,
    brief: Brief,
    decoder: Option<Box<CellDecoder>>,
}

impl Receiver {
    pub fn new(level: SimdLevel, fft_size: usize, antennas: usize, brief: Brief) -> Self {
        let synchroniser = Synchroniser::new(level, fft_size, antennas, brief.cell.as_ref());
        let synchroniser =
            if brief.recording { synchroniser } else { synchroniser.without_neighbours() };
        Self { synchroniser, locked: Locked { level, antennas, brief, decoder: None } }
    }

    pub fn push(&mut self, samples: &[&[Complex32]], observer: &mut dyn Observer) {
        self.synchroniser.push(samples, &mut |event| self.locked.take(event, observer));
    }

    /// For a bound: takes a whole subframe of `cell` that needs no synchronisation, with its channel.
    pub fn take_ideal(
        &mut self,
        cell: &CellConfig,
        subframe: Subframe,
        (grid, truth): (&Grid, &Truth),
        observer: &mut dyn Observer,
    ) {
        let decoder = self.locked.decoder_of(cell);
        decoder.estimator.reveal(truth);
        for symbol in 0..SUBFRAME_SYMBOLS {
            decoder.take_symbol(subframe, symbol, grid, &Timing::NOMINAL, observer);
        }
    }

    /// Steps over `count` samples that were lost.
    pub fn skip(&mut self, count: u64, observer: &mut dyn Observer) {
        self.synchroniser.skip(count, &mut |event| self.locked.take(event, observer));
    }

    /// Makes the most of what is left when a recording ends.
    pub fn finish(&mut self, observer: &mut dyn Observer) {
        self.synchroniser.finish(&mut |event| self.locked.take(event, observer));
        self.locked.flush(observer);
    }

    /// The uplink-downlink configuration, once the scenario or the signal has settled it.
    pub fn tdd_configuration(&self) -> Option<usize> {
        self.locked.decoder.as_ref()?.tdd_configuration()
    }
}

impl Locked {
    /// The decoder for a cell that is given, not searched for.
    fn decoder_of(&mut self, cell: &CellConfig) -> &mut CellDecoder {
        let Self { level, antennas, brief, decoder } = self;
        let fresh = || Box::new(CellDecoder::new(*level, &cell.carrier, *antennas, brief));
        decoder.get_or_insert_with(fresh)
    }

    fn take(&mut self, event: SyncEvent<'_>, observer: &mut dyn Observer) {
        match event {
            SyncEvent::Locked { carrier, origin, too_narrow, samples } => {
                match &mut self.decoder {
                    Some(decoder) if decoder.carrier() == &carrier => decoder.restart(),
                    stale => {
                        *stale = Some(Box::new(CellDecoder::new(
                            self.level,
                            &carrier,
                            self.antennas,
                            &self.brief,
                        )))
                    }
                }
                observer.event(Event::Locked { carrier, origin, too_narrow, samples });
            }
            SyncEvent::Symbol { subframe, symbol, grid, timing } => {
                if let Some(decoder) = &mut self.decoder {
                    decoder.take_symbol(subframe, symbol, grid, &timing, observer);
                }
            }
            SyncEvent::Lost => {
                self.flush(observer);
                observer.event(Event::Lost);
            }
        }
    }

    fn flush(&mut self, observer: &mut dyn Observer) {
        if let Some(decoder) = &mut self.decoder {
            decoder.flush(observer);
        }
    }
}
