//! The receiver's front end: from raw samples to the resource grid of one cell.
//!
//! While there is no lock, samples are kept and surveyed for cells from time to time. The tracker
//! then starts from the oldest of them, so a recording is decoded from its first whole subframe.
//! Every step is taken at a position in the stream that the samples alone decide, and sees none
//! beyond it, so nothing depends on how the input is cut.

mod acquisition;
mod candidates;
mod cell;
mod centre;
mod channel;
mod clock;
mod fit;
mod history;
mod listing;
mod mib;
mod pilots;
mod reader;
mod survey;
#[cfg(test)]
mod tests;
mod timing;
mod tracker;
mod watch;
mod without_mib;

use stti_dsp::{Complex32, SimdLevel};

pub use cell::DetectedCell;
pub(crate) use timing::Timing;

use crate::carrier::MAX_ANTENNAS;
use crate::config::CellConfig;
use crate::grid::Grid;
use crate::time::Subframe;
use crate::{Bandwidth, Carrier, CellId, CyclicPrefix, Numerology};
use history::History;
use listing::Listing;
use survey::Surveyor;
use tracker::{Tracker, Verdict};

/// The stretch that is surveyed for all its cells before the first lock.
const LISTING_MS: i64 = 80;
/// A known cell of at least [`WIDE_PRBS`] is locked to after this stretch already, if it has a MIB
/// there and no neighbour. Its samples are costly to keep, and few of them show its clock well.
const BRISK_MS: i64 = 20;
const WIDE_PRBS: usize = 50;
/// How far back a new lock can start.
const KEPT_MS: i64 = 100;
/// The stretch from which a connected UE measures its timing and frequency.
pub(crate) const CONNECTED_MS: i64 = 5;
/// Timing is carried across a gap up to this long.
const MAX_GAP_MS: i64 = 500;

/// What the [`Synchroniser`] hands on.
#[derive(Clone, Copy, Debug)]
pub(crate) enum SyncEvent<'a> {
    /// Symbols follow, from symbol 0 of a subframe on.
    Locked {
        carrier: Carrier,
        /// Subtracted from a later subframe, it gives the time in subframes since the stream's
        /// first whole one, also after the frame number has jumped.
        origin: Subframe,
        /// The stream is narrower than the cell, which is tracked but yields no symbols.
        too_narrow: bool,
        /// The position that the stream has reached.
        samples: i64,
    },
    /// The next symbol. The mean path of the channel has zero delay in the grid.
    Symbol {
        subframe: Subframe,
        symbol: usize,
        /// The subframe up to and including `symbol`.
        grid: &'a Grid,
        timing: Timing,
    },
    /// The run of symbols has ended, perhaps within a subframe. After an unmarked jump, the next
    /// lock goes back to where the cell was last seen, and so repeats some subframe counts.
    Lost,
}

enum State {
    Searching(Search),
    Tracking(Box<Tracker>),
}

#[derive(Clone, Copy, Debug)]
struct Search {
    /// No lock starts before this position.
    earliest: i64,
    /// The position of the next attempt.
    due: i64,
}

/// The last lock.
#[derive(Clone, Copy, Debug)]
struct Lock {
    carrier: Carrier,
    origin: Subframe,
    /// A subframe's count from the origin, and its start.
    landmark: (u64, f64),
}

/// Finds a cell, follows it, and demodulates its symbols.
pub(crate) struct Synchroniser {
    level: SimdLevel,
    /// The scenario's cell and the subframe it starts with.
    known: Option<(Carrier, Subframe)>,
    lists_neighbours: bool,
    /// The first lock needs no search.
    connected: bool,
    /// The next search is the one after [`BRISK_MS`].
    brisk: bool,
    history: History,
    surveyor: Surveyor,
    state: State,
    lock: Option<Lock>,
    listing: Listing,
    /// The cells that were heard beside the first one locked to.
    neighbours: Vec<CellId>,
}

/// The resource blocks of a carrier that a stream shows for certain.
fn visible_prbs(bandwidth: Bandwidth, fft_size: usize) -> usize {
    if bandwidth.subcarriers() < fft_size { bandwidth.prbs() } else { channel::CENTRAL_PRBS }
}

impl Synchroniser {
    /// For `antennas` streams at `fft_size` × 15 kHz, a size that [`Numerology::new`] takes.
    ///
    /// It locks to the `known` cell, unless that cell's MIB contradicts the scenario; without one,
    /// to the strongest cell that has a MIB.
    pub fn new(
        level: SimdLevel,
        fft_size: usize,
        antennas: usize,
        known: Option<&CellConfig>,
    ) -> Self {
        assert!(Numerology::new(fft_size, CyclicPrefix::Normal).is_some());
        assert!((1..=MAX_ANTENNAS).contains(&antennas));
        let mut history = History::new(fft_size, antennas);
        // Released samples linger until they are half as many as those kept.
        history.reserve(history.milliseconds(2 * KEPT_MS));
        let blind = Self {
            level,
            known: None,
            lists_neighbours: true,
            connected: false,
            brisk: false,
            surveyor: Surveyor::new(level, fft_size),
            state: State::Searching(Search { earliest: 0, due: history.milliseconds(LISTING_MS) }),
            history,
            lock: None,
            listing: Listing::default(),
            neighbours: Vec::new(),
        };
        match known {
            Some(cell) => blind.knowing(cell.carrier, cell.first_subframe),
            None => blind,
        }
    }

    fn knowing(mut self, carrier: Carrier, first_subframe: Subframe) -> Self {
        self.known = Some((carrier, first_subframe));
        self.brisk = visible_prbs(carrier.bandwidth, self.history.fft_size) >= WIDE_PRBS;
        if self.brisk {
            let due = self.history.milliseconds(BRISK_MS);
            self.state = State::Searching(Search { earliest: 0, due });
        }
        self
    }

    /// For a live UE: locks after 20 ms instead of 80 ms, and only once it has read a MIB.
    #[must_use]
    pub fn without_neighbours(mut self) -> Self {
        (self.lists_neighbours, self.brisk) = (false, false);
        self.state = self.search_from(0);
        self
    }

    /// For a simulated UE that has found the known cell long ago: the stream starts with a frame, to
    /// within some microseconds. The exact timing, frequency and clock are measured and tracked as ever.
    pub fn start_connected(&mut self) {
        (self.connected, self.brisk) = (true, false);
        self.state =
            State::Searching(Search { earliest: 0, due: self.history.milliseconds(CONNECTED_MS) });
    }

    /// Takes the next samples, equally many for each antenna.
    pub fn push(&mut self, samples: &[&[Complex32]], sink: &mut dyn FnMut(SyncEvent<'_>)) {
        assert_eq!(samples.len(), self.history.antennas());
        let (mut taken, length) = (0, samples[0].len());
        assert!(samples.iter().all(|antenna| antenna.len() == length));
        while taken < length {
            let count = (length - taken).min((self.needs() - self.history.end()).max(0) as usize);
            self.history.append(samples, taken..taken + count);
            taken += count;
            self.work(0, sink);
        }
    }

    /// Steps over `count` lost samples. A lock is announced anew, with the same origin, and goes on
    /// with the next whole subframe.
    pub fn skip(&mut self, count: u64, sink: &mut dyn FnMut(SyncEvent<'_>)) {
        if count == 0 {
            return;
        }
        self.search_rest(false, sink);
        // Positions must stay exact in an `f64`; no real gap comes near this.
        let count = count.min(1 << 40) as i64;
        let position = self.history.end() + count;
        self.history.restart(position);
        if count > self.history.milliseconds(MAX_GAP_MS) {
            self.lose(position, sink);
        }
        match (&mut self.state, self.lock) {
            (State::Tracking(tracker), Some(Lock { carrier, origin, .. })) => {
                self.listing.lock_ended(tracker);
                let subframes = tracker.subframes_until(position).max(1);
                tracker.resume(subframes, tracker.subframe.after(subframes as u64));
                sink(SyncEvent::Lost);
                sink(SyncEvent::Locked {
                    carrier,
                    origin,
                    too_narrow: !tracker.sees_whole_carrier(),
                    samples: self.history.end(),
                });
            }
            _ => self.state = self.search_from(position),
        }
    }

    /// Ends a recording: searches what has not been searched, and hands on the last symbols.
    pub fn finish(&mut self, sink: &mut dyn FnMut(SyncEvent<'_>)) {
        self.search_rest(true, sink);
        if let State::Tracking(tracker) = &self.state {
            let unseen = tracker.last_seen.position as i64..self.history.end();
            if unseen.end - unseen.start > self.history.milliseconds(6) {
                self.look_elsewhere(unseen.end, sink);
                self.work(0, sink);
                self.search_rest(true, sink);
            }
        }
        // A channel's delay pushes the end of the last symbol out of the recording.
        self.work(self.history.fft_size as i64 / 16, sink);
    }

    /// Every cell that has been confirmed, strongest first.
    pub fn cells(&self) -> Vec<DetectedCell> {
        let mut listing = self.listing.clone();
        if let State::Tracking(tracker) = &self.state {
            listing.lock_ended(tracker);
        }
        listing.report(self.history.fft_size)
    }

    fn needs(&self) -> i64 {
        match &self.state {
            State::Searching(search) => search.due,
            State::Tracking(tracker) => tracker.needs(),
        }
    }

    /// Takes every step for which at most `missing` samples are lacking.
    fn work(&mut self, missing: i64, sink: &mut dyn FnMut(SyncEvent<'_>)) {
        while self.needs() <= self.history.end() + missing {
            let tracker = match &mut self.state {
                State::Tracking(tracker) => tracker,
                &mut State::Searching(search) => {
                    self.search(search, false, sink);
                    continue;
                }
            };
            let verdict = tracker.step(&self.history, sink);
            let (now, seen) = (tracker.timing.start as i64, tracker.last_seen.position as i64);
            let oldest = seen.min(now).max(now - self.history.milliseconds(KEPT_MS));
            // Only a search, which misses its deadlines anyway, has the time to move a long stretch.
            let needed = oldest - self.history.fft_size as i64;
            match verdict {
                Verdict::Held => self.history.release_quickly(needed),
                _ => self.history.release(needed),
            }
            match verdict {
                Verdict::Held => {}
                Verdict::Doubtful => self.look_elsewhere(now, sink),
                Verdict::Vanished => self.lose(oldest, sink),
                Verdict::Moved => self.lose(now, sink),
            }
        }
    }
}
