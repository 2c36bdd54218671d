//! The cells that a stream has shown so far.

use super::cell::{Cell, DetectedCell};
use super::timing::Timing;
use super::tracker::Tracker;

/// Tracking must have lasted this many subframes to know more than the survey did.
const MIN_TRACKED: u64 = 160;

/// Each cell as it was first found, and the longer measurements of the first lock.
#[derive(Clone, Debug, Default)]
pub(super) struct Listing {
    cells: Vec<Cell>,
    /// The timing that the first lock started with.
    initial: Option<Timing>,
    /// The mean frequency and clock of that lock, once it has ended.
    average: Option<Timing>,
}

impl Listing {
    pub fn add(&mut self, cell: &Cell) {
        match self.cells.iter_mut().find(|known| known.identity.id == cell.identity.id) {
            Some(known) if known.broadcast.is_none() && cell.broadcast.is_some() => {
                *known = cell.clone()
            }
            Some(_) => {}
            None => self.cells.push(cell.clone()),
        }
    }

    pub fn lock_started(&mut self, cell: &Cell) {
        self.initial.get_or_insert(cell.timing);
    }

    pub fn lock_ended(&mut self, tracker: &Tracker) {
        if let (None, Some(initial)) = (self.average, self.initial) {
            let (subframes, average) = tracker.average();
            self.average = Some(if subframes >= MIN_TRACKED { average } else { initial });
        }
    }

    pub fn report(&self, fft_size: usize) -> Vec<DetectedCell> {
        let mut cells: Vec<_> = self.cells.iter().map(|cell| cell.report(fft_size)).collect();
        if let (Some(initial), Some(average)) = (self.initial, self.average) {
            // Base stations are within 0.1 ppm, so the errors are the receiver's and common to all.
            let ppm = |timing: Timing| (timing.clock_ratio - 1.0) * 1e6;
            for cell in &mut cells {
                if (cell.cfo_hz - initial.cfo_hz).abs() < 1e3
                    && (cell.clock_ppm - ppm(initial)).abs() < 20.0
                {
                    cell.cfo_hz += average.cfo_hz - initial.cfo_hz;
                    cell.clock_ppm = ppm(average);
                }
            }
        }
        cells.sort_by(|a, b| b.power_db.total_cmp(&a.power_db));
        cells
    }
}
