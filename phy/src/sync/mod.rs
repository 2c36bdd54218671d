//! The receiver's front end: from raw samples to the resource grid of one cell.
//!
//! While there is no lock, samples are kept and surveyed for cells from time to time. The tracker
//! then starts from the oldest of them, so a recording is decoded from its first whole subframe.
//! Every step is taken at a position in the stream that the samples alone decide, and sees none
//! beyond it, so nothing depends on how the input is cut.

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

use std::ops::Range;

use stti_dsp::{Complex32, SimdLevel};

pub use cell::DetectedCell;
pub(crate) use timing::Timing;

use crate::carrier::MAX_ANTENNAS;
use crate::config::CellConfig;
use crate::grid::Grid;
use crate::time::Subframe;
use crate::{Bandwidth, Carrier, CellId, CyclicPrefix, Numerology};
use cell::Cell;
use history::History;
use listing::Listing;
use survey::{Goal, Others, Surveyor};
use timing::subframe_at;
use tracker::{Tracker, Verdict};

/// The stretch that is surveyed for all its cells before the first lock.
const LISTING_MS: i64 = 80;
/// The time between searches that need only one cell. Each looks back twice as far.
const SEARCH_MS: i64 = 20;
/// How far back a new lock can start.
const KEPT_MS: i64 = 100;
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
        history.reserve(history.milliseconds(KEPT_MS));
        Self {
            level,
            known: known.map(|cell| (cell.carrier, cell.first_subframe)),
            lists_neighbours: true,
            surveyor: Surveyor::new(level, fft_size),
            state: State::Searching(Search { earliest: 0, due: history.milliseconds(LISTING_MS) }),
            history,
            lock: None,
            listing: Listing::default(),
            neighbours: Vec::new(),
        }
    }

    /// For a live UE: locks after 20 ms instead of 80 ms, and only once it has read a MIB.
    #[must_use]
    pub fn without_neighbours(mut self) -> Self {
        self.lists_neighbours = false;
        self.state = self.search_from(0);
        self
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
        if let State::Tracking(tracker) = &self.state {
            let unseen = tracker.last_seen.position as i64..self.history.end();
            if unseen.end - unseen.start > self.history.milliseconds(6) {
                self.look_elsewhere(unseen.end, sink);
                self.work(0, sink);
            }
        }
        self.search_rest(true, sink);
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
            self.history.release(oldest - self.history.fft_size as i64);
            match verdict {
                Verdict::Held => {}
                Verdict::Doubtful => self.look_elsewhere(now, sink),
                Verdict::Vanished => self.lose(oldest, sink),
                Verdict::Moved => self.lose(now, sink),
            }
        }
    }

    fn is_listing(&self) -> bool {
        self.lists_neighbours && self.lock.is_none()
    }

    /// The time between attempts, and the stretch that each looks at.
    fn pace(&self) -> (i64, i64) {
        let (interval, stretch) =
            if self.is_listing() { (LISTING_MS, LISTING_MS) } else { (SEARCH_MS, 2 * SEARCH_MS) };
        (self.history.milliseconds(interval), self.history.milliseconds(stretch))
    }

    fn search_from(&self, earliest: i64) -> State {
        State::Searching(Search { earliest, due: earliest + self.pace().0 })
    }

    /// Searches now, because no more samples will follow on these.
    fn search_rest(&mut self, last: bool, sink: &mut dyn FnMut(SyncEvent<'_>)) {
        while let State::Searching(search) = self.state {
            self.search(Search { due: self.history.end(), ..search }, last, sink);
            if matches!(self.state, State::Searching(_)) {
                return;
            }
            self.work(0, sink);
        }
    }

    /// One attempt at a lock. On the `last`, a known cell may do without PSS and MIB.
    fn search(&mut self, search: Search, last: bool, sink: &mut dyn FnMut(SyncEvent<'_>)) {
        let (interval, stretch) = self.pace();
        let earliest = search.earliest.max(search.due - self.history.milliseconds(KEPT_MS));
        let end = search.due.min(self.history.end());
        let range = earliest.max(end - stretch).max(self.history.first)..end;
        self.state = State::Searching(Search { earliest, due: search.due + interval });
        self.history.release(earliest);
        if range.end - range.start < self.history.milliseconds(1) * 9 / 10 {
            return;
        }

        let known = self.known.map(|(carrier, _)| carrier);
        let others = match (self.is_listing(), known) {
            (true, _) => Others::All,
            (false, Some(_)) => Others::None,
            (false, None) => Others::UntilOneHasMib,
        };
        let wanted = known.or(self.lock.map(|lock| lock.carrier)).map(|carrier| carrier.id);
        let patient = last || self.is_listing() && range.start == search.earliest;
        let mut cells =
            self.surveyor.survey(&self.history, &range, Goal { wanted, others, patient });
        if let Some(carrier) = known.filter(|_| last && cells.is_empty())
            && range.end - range.start <= self.history.milliseconds(11)
        {
            cells.extend(self.surveyor.locate(&self.history, &range, &carrier));
        }

        let trusting = self.lock.is_none() && (last || self.is_listing());
        let carrier_of = |cell: &Cell| match (cell.broadcast, known) {
            (Some(found), _) => {
                Some(found.carrier).filter(|found| known.is_none_or(|k| k == *found))
            }
            (None, known) => known.filter(|k| trusting && cell::Identity::of(k) == cell.identity),
        };
        if let Some((carrier, cell)) =
            cells.iter_mut().find_map(|cell| Some((carrier_of(cell)?, cell)))
        {
            self.start_lock(cell, &carrier, &range, earliest, sink);
            let ids = cells.iter().map(|cell| cell.identity.id);
            self.neighbours.extend(ids.filter(|&id| others == Others::All && id != carrier.id));
        }
        cells.iter().for_each(|cell| self.listing.add(cell));
    }

    /// Searches the samples before `now` for the tracked cell, and moves to it if it has jumped.
    /// Without a scenario, a new cell in its place is taken for a join of two recordings.
    fn look_elsewhere(&mut self, now: i64, sink: &mut dyn FnMut(SyncEvent<'_>)) {
        let State::Tracking(tracker) = &mut self.state else { return };
        let (carrier, seen) = (tracker.carrier, tracker.last_seen.position as i64);
        let end = now.min(self.history.end());
        let range = seen.max(end - self.history.milliseconds(SEARCH_MS))..end;
        let others = if self.known.is_some() { Others::None } else { Others::UntilOneHasMib };
        let goal = Goal { wanted: Some(carrier.id), others, patient: false };
        let mut cells = self.surveyor.survey(&self.history, &range, goal);
        if cells.iter().any(|cell| tracker.follows(cell)) {
            return tracker.mark_seen();
        }
        // Starting later than the last lock did rules out going round in circles.
        let earliest = seen
            .max(tracker.first_seen.position as i64 + self.history.milliseconds(1))
            .max(end - self.history.milliseconds(KEPT_MS));
        let successor = cells.iter_mut().find_map(|cell| {
            let found = cell.broadcast?.carrier;
            let is_new = self.known.is_none() && !self.neighbours.contains(&found.id);
            (found == carrier || is_new).then_some((found, cell))
        });
        if let Some((carrier, cell)) = successor {
            self.lose(earliest, sink);
            self.start_lock(cell, &carrier, &range, earliest, sink);
            self.listing.add(cell);
        }
    }

    /// Tracks `cell`, which was found in `range`, from the first whole subframe after `earliest`.
    fn start_lock(
        &mut self,
        cell: &mut Cell,
        carrier: &Carrier,
        range: &Range<i64>,
        earliest: i64,
        sink: &mut dyn FnMut(SyncEvent<'_>),
    ) {
        let fft_size = self.history.fft_size;
        let mut tracker = Tracker::new(self.level, &self.history, range, cell, carrier);
        // Subframes are counted from the frame at the cell's timing here.
        let (first, start) = (cell.first_subframe(fft_size), tracker.subframes_until(earliest));
        let frame = match (cell.broadcast, self.known) {
            (Some(found), _) => i64::from(found.sfn),
            (None, known) => {
                known.map_or(0, |(_, origin)| i64::from(origin.sfn())) - first.div_euclid(10)
            }
        };
        let count =
            self.lock.map_or(start - first, |Lock { landmark: (count, position), .. }| {
                count as i64 + start - cell.timing.subframes_to(position, fft_size).round() as i64
            });
        let count = count.max(0);
        let origin = subframe_at(10 * frame + start - count);
        tracker.resume(start, origin.after(count as u64));

        self.listing.lock_started(cell);
        self.lock = Some(Lock {
            carrier: *carrier,
            origin,
            landmark: (count as u64, tracker.timing.start),
        });
        sink(SyncEvent::Locked {
            carrier: *carrier,
            origin,
            too_narrow: !tracker.sees_whole_carrier(),
            samples: self.history.end(),
        });
        self.state = State::Tracking(Box::new(tracker));
    }

    /// Ends a lock, if there is one. The next starts at `earliest` or later.
    fn lose(&mut self, earliest: i64, sink: &mut dyn FnMut(SyncEvent<'_>)) {
        if let (State::Tracking(tracker), Some(lock)) = (&self.state, &mut self.lock) {
            lock.landmark =
                (tracker.last_seen.subframe.0 - lock.origin.0, tracker.last_seen.position);
            self.listing.lock_ended(tracker);
            sink(SyncEvent::Lost);
        }
        self.state = self.search_from(earliest);
    }
}
