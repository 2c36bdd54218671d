//! When to search, which cell to lock to, and how to number its subframes.

use std::ops::Range;

use super::cell::{Cell, Identity};
use super::survey::{Goal, Others};
use super::timing::subframe_at;
use super::tracker::Tracker;
use super::{KEPT_MS, LISTING_MS, Lock, Search, State, SyncEvent, Synchroniser};
use crate::Carrier;

/// The time between searches that need only one cell. Each looks back twice as far.
const SEARCH_MS: i64 = 20;

impl Synchroniser {
    fn is_listing(&self) -> bool {
        self.lists_neighbours && self.lock.is_none()
    }

    /// The time between attempts, and the stretch that each looks at.
    fn pace(&self) -> (i64, i64) {
        let (interval, stretch) =
            if self.is_listing() { (LISTING_MS, LISTING_MS) } else { (SEARCH_MS, 2 * SEARCH_MS) };
        (self.history.milliseconds(interval), self.history.milliseconds(stretch))
    }

    pub(super) fn search_from(&self, earliest: i64) -> State {
        State::Searching(Search { earliest, due: earliest + self.pace().0 })
    }

    /// Searches now, because no more samples will follow on these.
    pub(super) fn search_rest(&mut self, last: bool, sink: &mut dyn FnMut(SyncEvent<'_>)) {
        self.brisk = false;
        while let State::Searching(search) = self.state {
            self.search(Search { due: self.history.end(), ..search }, last, sink);
            if matches!(self.state, State::Searching(_)) {
                return;
            }
            self.work(0, sink);
        }
    }

    /// One attempt at a lock. On the `last`, a known cell may do without PSS and MIB.
    pub(super) fn search(
        &mut self,
        search: Search,
        last: bool,
        sink: &mut dyn FnMut(SyncEvent<'_>),
    ) {
        let (interval, stretch) = self.pace();
        let earliest = search.earliest.max(search.due - self.history.milliseconds(KEPT_MS));
        let end = search.due.min(self.history.end());
        let range = earliest.max(end - stretch).max(self.history.first)..end;
        let brisk = std::mem::take(&mut self.brisk);
        let due = interval + if brisk { earliest } else { search.due };
        self.state = State::Searching(Search { earliest, due });
        self.history.release(earliest);
        if range.end - range.start < self.history.milliseconds(1) * 9 / 10 {
            return;
        }

        let known = self.known.map(|(carrier, _)| carrier);
        if let Some(carrier) = known.filter(|_| std::mem::take(&mut self.connected)) {
            return self.start_lock(&mut Cell::nominal(&carrier), &carrier, &range, earliest, sink);
        }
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

        let stands_alone =
            |cell: &Cell| cell.broadcast.is_some_and(|found| Some(found.carrier) == known);
        if brisk && !matches!(&cells[..], [cell] if stands_alone(cell)) {
            return;
        }

        let trusting = self.lock.is_none() && (last || self.is_listing());
        let carrier_of = |cell: &Cell| match (cell.broadcast, known) {
            (Some(found), _) => {
                Some(found.carrier).filter(|found| known.is_none_or(|k| k == *found))
            }
            (None, known) => known.filter(|k| trusting && Identity::of(k) == cell.identity),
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
    pub(super) fn look_elsewhere(&mut self, now: i64, sink: &mut dyn FnMut(SyncEvent<'_>)) {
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
    pub(super) fn lose(&mut self, earliest: i64, sink: &mut dyn FnMut(SyncEvent<'_>)) {
        if let (State::Tracking(tracker), Some(lock)) = (&self.state, &mut self.lock) {
            lock.landmark =
                (tracker.last_seen.subframe.0 - lock.origin.0, tracker.last_seen.position);
            self.listing.lock_ended(tracker);
            sink(SyncEvent::Lost);
        }
        self.state = self.search_from(earliest);
    }
}
