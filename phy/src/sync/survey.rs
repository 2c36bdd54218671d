//! The search of one stretch of samples for cells.
//!
//! PSS and SSS suggest a cell, its CRS confirms it, and its PBCH is read. Then those signals are
//! subtracted, which uncovers the next cell.

use std::ops::Range;

use stti_dsp::SimdLevel;
use stti_dsp::excision::ToneFilter;
use stti_dsp::resample::Interpolator;

use super::candidates::{CandidateFinder, FFT_SIZE, Scan};
use super::cell::{Cell, Identity};
use super::centre::{Centre, OCCUPIED};
use super::history::History;
use super::timing::Timing;
use super::without_mib;
use crate::{Bandwidth, Carrier, CellId};

const MAX_CELLS: usize = 8;
/// The guesses of one scan that are examined.
const MAX_GUESSES: usize = 4;
/// How far, in standard deviations, the CRS must stand out if the cell also has a MIB.
const EVIDENCE_WITH_MIB: f32 = 3.0;
/// And if it has none.
const EVIDENCE_ALONE: f32 = 6.2;
/// And if it has none and lies among the remains of cancelled cells.
const EVIDENCE_AMONG_OTHERS: f32 = 8.0;

/// Where a neighbour is tried whose frequency is not that of the first cell.
const NEIGHBOUR_OFFSETS_HZ: [f64; 4] = [1500.0, -1500.0, 3000.0, -3000.0];

/// What a survey is after.
#[derive(Clone, Copy, Debug)]
pub(super) struct Goal {
    /// The cell to look for first.
    pub wanted: Option<CellId>,
    pub others: Others,
    /// Scans every frame of the stretch for a first cell, and not just the first and the last.
    pub patient: bool,
}

/// Which cells beside the wanted one to look for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Others {
    None,
    UntilOneHasMib,
    All,
}

pub(super) struct Surveyor {
    level: SimdLevel,
    decimator: Option<Interpolator>,
    tones: ToneFilter,
    finder: CandidateFinder,
}

impl Surveyor {
    pub fn new(level: SimdLevel, fft_size: usize) -> Self {
        let step = (fft_size / FFT_SIZE) as f64;
        Self {
            level,
            decimator: (fft_size > FFT_SIZE).then(|| Interpolator::new(level, step, OCCUPIED)),
            tones: ToneFilter::new(),
            finder: CandidateFinder::new(level),
        }
    }

    /// The cells in `range`, strongest first.
    pub fn survey(&mut self, history: &History, range: &Range<i64>, goal: Goal) -> Vec<Cell> {
        let mut centre = self.centre(history, range);
        let (whole, frame) = (centre.stream.range(), centre.stream.milliseconds(10));
        let starts = whole.clone().step_by(frame as usize);
        let mut frames: Vec<_> = starts.map(|start| start..whole.end.min(start + frame)).collect();
        if !goal.patient && frames.len() > 1 {
            let first = frames.into_iter().take(usize::from(goal.others == Others::All));
            frames = first.chain(std::iter::once(whole.end - frame..whole.end)).collect();
        }
        let anyone = (goal.others != Others::None).then_some(None);
        let targets = goal.wanted.map(Some).into_iter().chain(anyone);
        let scans = frames.iter().flat_map(|range| {
            targets.clone().map(|only| Scan { range: range.clone(), like: None, only })
        });
        let first =
            scans.into_iter().find_map(|scan| Some((self.find(&mut centre, &scan, &[])?, scan)));
        let Some((first, scan)) = first else { return Vec::new() };

        let mut cells = vec![first];
        let goes_on = |cells: &[Cell]| match goal.others {
            Others::None => false,
            Others::UntilOneHasMib => cells.iter().all(|cell| cell.broadcast.is_none()),
            Others::All => true,
        };
        if goes_on(&cells) {
            // Neighbours share the receiver's errors, so their scan can afford the whole stretch.
            let alike = Scan { range: whole, like: Some(cells[0].timing), only: None };
            let half_frame = scan.range.start..scan.range.end.min(scan.range.start + frame / 2);
            let unlike = Scan { range: half_frame, like: None, only: None };
            let mut rest = centre.duplicate();
            while cells.len() < MAX_CELLS && goes_on(&cells) {
                rest.cancel(&cells[cells.len() - 1], &self.finder.smoother);
                let next =
                    [&alike, &unlike].into_iter().find_map(|s| self.find(&mut rest, s, &cells));
                let Some(next) = next else { break };
                cells.push(next);
            }
            self.retry_mibs(&centre, &mut cells);
        }
        cells.iter_mut().for_each(|cell| self.complete(history, range, cell));
        cells.sort_by(|a, b| b.power.total_cmp(&a.power));
        cells
    }

    /// Finds `carrier` by its CRS alone.
    pub fn locate(
        &mut self,
        history: &History,
        range: &Range<i64>,
        carrier: &Carrier,
    ) -> Option<Cell> {
        let timing = without_mib::locate(self.level, history, range, carrier)?;
        let narrow = timing.at_rate(FFT_SIZE as f64 / history.fft_size as f64);
        let (identity, mut centre) = (Identity::of(carrier), self.centre(history, range));
        Some(Cell {
            identity,
            timing,
            broadcast: centre.broadcast(identity, narrow).filter(|found| !found.is_blank()),
            bandwidth: Some(carrier.bandwidth),
            ports: carrier.ports,
            power: centre.evidence(identity, narrow).1,
        })
    }

    fn centre(&mut self, history: &History, range: &Range<i64>) -> Centre {
        Centre::new(self.level, history, range, self.decimator.as_ref(), &mut self.tones)
    }

    /// The most likely cell of a scan that can be confirmed.
    fn find(&mut self, centre: &mut Centre, scan: &Scan, known: &[Cell]) -> Option<Cell> {
        let known: Vec<_> = known.iter().map(|cell| cell.identity.id).collect();
        let candidates = self.finder.find(&centre.stream, scan, &known);
        let reach = if scan.like.is_some() { 1000 } else { 10 };
        let needed = if known.is_empty() { EVIDENCE_ALONE } else { EVIDENCE_AMONG_OTHERS };
        candidates.into_iter().take(MAX_GUESSES).enumerate().find_map(|(rank, candidate)| {
            let mut attempt = |offset_hz, reach, needed| {
                let cfo_hz = candidate.timing.cfo_hz + offset_hz;
                let timing =
                    centre.refine(candidate.identity, Timing { cfo_hz, ..candidate.timing }, reach);
                confirm(centre, candidate.identity, timing, needed)
            };
            let cell = attempt(0.0, reach, needed);
            // The CRS corrects 1 kHz at most, and a neighbour with an oscillator of its own may be
            // further off. Only its MIB can show that.
            let is_doubtful = scan.like.is_some()
                && cell.as_ref().map_or(rank == 0, |cell| cell.broadcast.is_none());
            let mut offsets = NEIGHBOUR_OFFSETS_HZ.into_iter().filter(|_| is_doubtful);
            offsets.find_map(|offset_hz| attempt(offset_hz, 10, f32::INFINITY)).or(cell)
        })
    }

    /// A cell that was found before its neighbours may be readable once they are gone.
    fn retry_mibs(&self, centre: &Centre, cells: &mut [Cell]) {
        for index in 0..cells.len() - 1 {
            if cells[index].broadcast.is_none() {
                let mut rest = centre.duplicate();
                let others = cells.iter().enumerate().filter(|(other, _)| *other != index);
                others.for_each(|(_, other)| rest.cancel(other, &self.finder.smoother));
                if let Some(cell) =
                    confirm(&mut rest, cells[index].identity, cells[index].timing, f32::INFINITY)
                {
                    cells[index] = cell;
                }
            }
        }
    }

    /// Moves `cell` to the stream's own rate, and lets the CRS stand in for a missing MIB.
    fn complete(&self, history: &History, range: &Range<i64>, cell: &mut Cell) {
        cell.timing = cell.timing.at_rate((history.fft_size / FFT_SIZE) as f64);
        if cell.broadcast.is_none_or(|broadcast| broadcast.is_blank()) {
            let (bandwidth, ports) =
                without_mib::dimensions(self.level, history, range, cell.identity, cell.timing);
            cell.broadcast = cell.broadcast.filter(|_| bandwidth == Some(Bandwidth::ALL[0]));
            if cell.broadcast.is_none() {
                (cell.bandwidth, cell.ports) = (bandwidth, ports);
            }
        }
    }
}

/// The cell, if it has a MIB or else the evidence `needed`.
fn confirm(centre: &mut Centre, identity: Identity, timing: Timing, needed: f32) -> Option<Cell> {
    let (evidence, power) = centre.evidence(identity, timing);
    let broadcast = (evidence > EVIDENCE_WITH_MIB).then(|| centre.broadcast(identity, timing))?;
    let carrier = broadcast.map(|broadcast| broadcast.carrier);
    (broadcast.is_some() || evidence > needed).then_some(Cell {
        identity,
        timing,
        broadcast,
        bandwidth: carrier.map(|carrier| carrier.bandwidth),
        ports: carrier.map_or(2, |carrier| carrier.ports),
        power,
    })
}
