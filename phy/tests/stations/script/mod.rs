//! A link whose base station sends only the DCIs of a script, and what came of them.
//!
//! Subframes count from [`START`], by which the UE is connected.

mod air;
mod log;

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use stti_dsp::SimdLevel;
use stti_phy::station::{Direction, Enb, Planner, Request, Scheduler, Via};
use stti_phy::time::{Subframe, Tti, TtiLength};

pub use self::log::Log;
use crate::wire::{Link, SUBFRAME};

pub const START: u64 = 50;
/// How many subframes a script can last.
const LENGTH: u64 = 30;
/// Enough for the usual MCS, and for two transmissions at the highest but not for one.
const SNR_DB: f32 = 9.0;
/// Where grants put a short and a 1 ms PUSCH.
const SHORT_PRBS: std::ops::Range<usize> = 8..12;
const LONG_PRBS: std::ops::Range<usize> = 12..16;

/// One DCI.
#[derive(Clone, Debug)]
pub struct Step {
    /// The subslot with which its TTI starts.
    at: Tti,
    carrier: usize,
    direction: Direction,
    request: Request,
    highest_mcs: usize,
    missed: bool,
    refused: bool,
}

/// An assignment of the UE's own TTI length.
pub fn assign(subframe: u64, subslot: usize) -> Step {
    let at = Tti::new(Subframe(START + subframe), TtiLength::Subslot, subslot);
    let (direction, request) = (Direction::Downlink, Request::default());
    Step { at, carrier: 0, direction, request, highest_mcs: 6, missed: false, refused: false }
}

pub fn grant(subframe: u64, subslot: usize) -> Step {
    let mut step = Step { direction: Direction::Uplink, ..assign(subframe, subslot) };
    step.request.prbs = SHORT_PRBS;
    step
}

pub fn assign_long(subframe: u64) -> Step {
    assign(subframe, 0).with(|request| request.via = Via::Subframe)
}

pub fn grant_long(subframe: u64) -> Step {
    grant(subframe, 0).with(|request| (request.via, request.prbs) = (Via::Subframe, LONG_PRBS))
}

impl Step {
    pub fn with(mut self, change: impl FnOnce(&mut Request)) -> Self {
        change(&mut self.request);
        self
    }

    pub fn on(self, carrier: usize) -> Self {
        Self { carrier, ..self }
    }

    pub fn in_common_space(self) -> Self {
        self.with(|request| request.via = Via::CommonSpace)
    }

    /// At an MCS that the wire is too noisy for.
    pub fn failing(self) -> Self {
        Self { highest_mcs: 28, ..self }
    }

    /// Its DCI stays off the air.
    pub fn missed(self) -> Self {
        Self { missed: true, ..self }
    }

    /// The planner must not take it.
    pub fn refused(self) -> Self {
        Self { refused: true, ..self }
    }
}

struct Player {
    steps: Vec<Step>,
    uplink_backlog: Arc<AtomicUsize>,
    surprises: Arc<Mutex<Vec<Step>>>,
}

impl Scheduler for Player {
    fn schedule(&mut self, planner: &mut Planner<'_>) {
        let place = (planner.now(), planner.carrier());
        for step in self.steps.iter().filter(|step| (step.at, step.carrier) == place) {
            let is_taken = planner
                .schedule(0, step.direction, &step.request, &|offer| offer.mcs <= step.highest_mcs);
            if is_taken == step.refused {
                self.surprises.lock().unwrap().push(step.clone());
            }
        }
        self.uplink_backlog.store(planner.backlog(0, Direction::Uplink), Ordering::Relaxed);
    }
}

pub struct Stage {
    text: String,
    pub link: Link<Log>,
    uplink_backlog: Arc<AtomicUsize>,
    surprises: Arc<Mutex<Vec<Step>>>,
}

impl Stage {
    /// A cell with `cell` in its table and a UE with `ue` in its own, under the default scheduler.
    pub fn new(cell: &str, ue: &str, subframes: u64, snr_db: f32) -> Self {
        let text = format!(
            "[cell]\nid = 7\nn_rb = 25\nports = 2\nrx_antennas = 1\ncfi = 2\n{cell}
             [[ue]]\nrnti = 300\n{ue}\n"
        );
        let (scenario, subframes) = (crate::scenario(&text), (START + subframes + 4) as usize);
        let log = Log::new(scenario.carriers(), subframes * SUBFRAME);
        let link = Link::with_witness(SimdLevel::detect(), &scenario, subframes, snr_db, log);
        Self { text, link, uplink_backlog: Arc::default(), surprises: Arc::default() }
    }

    /// The same under a script, not yet played.
    pub fn scripted(cell: &str, ue: &str, steps: &[Step]) -> Self {
        let mut stage = Self::new(cell, ue, LENGTH, SNR_DB);
        let (uplink_backlog, surprises) = (stage.uplink_backlog.clone(), stage.surprises.clone());
        let player = Player { steps: steps.to_vec(), uplink_backlog, surprises };
        let scenario = crate::scenario(&stage.text);
        stage.link.enb = Enb::with_scheduler(SimdLevel::detect(), &scenario, player).unwrap();
        stage.link.witness.missed = steps.iter().filter(|step| step.missed).cloned().collect();
        stage
    }

    /// Runs to the start of `subframe`.
    #[track_caller]
    pub fn run_until(&mut self, subframe: u64) {
        self.link.run_until((START + subframe) as usize * SUBFRAME, &[500]);
        let surprises = self.surprises.lock().unwrap();
        assert!(surprises.is_empty(), "the planner decided otherwise: {surprises:?}");
    }

    pub fn log(&self) -> &Log {
        &self.link.witness
    }

    /// How many bytes the base station believes that the UE has.
    pub fn uplink_backlog(&self) -> usize {
        self.uplink_backlog.load(Ordering::Relaxed)
    }
}

/// Plays a script in an FDD cell.
#[track_caller]
pub fn play(ue: &str, steps: &[Step]) -> Stage {
    play_in("", ue, steps)
}

/// Runs until any answer to its last step is in.
#[track_caller]
pub fn play_in(cell: &str, ue: &str, steps: &[Step]) -> Stage {
    let mut stage = Stage::scripted(cell, ue, steps);
    let last = steps.iter().map(|step| step.at.subframe().0 - START).max().unwrap_or(0);
    stage.run_until(LENGTH.min(last + 14));
    stage
}
