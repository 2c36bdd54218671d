//! Times the stations of a link as if each had a core to itself.
//!
//! In a simulation, the air and the other stations empty the caches between two calls. So what a
//! station hears is taped, and played in long stretches to its twin, which does the very same work.

use std::iter::zip;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use clap::{Args, Command, FromArgMatches};
use hdrhistogram::Histogram;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, SeedableRng};
use stti_dsp::{Complex32, SimdLevel, Views};
use stti_phy::config::TrafficModel;
use stti_phy::station::{BlockId, Direction, Enb, Event, Host, Ue};

use super::ledger::Flow;
use super::simulation::Simulation;
use super::{Arguments, DIRECTIONS};
use crate::journal::Counts;
use crate::scenario::ScenarioFile;

/// High enough for the largest blocks, each of which then decodes at once.
pub const SNR_DB: u32 = 35;
/// The subframes that are played at a time.
const STRETCH: usize = 20;
/// The stretches that random access may take, and those in which link adaptation then finds its level.
const PATIENCE: usize = 100;
const SETTLING: usize = 2;

/// What a station has been handed, call by call.
#[derive(Default)]
pub struct Tape {
    antennas: Vec<Vec<Complex32>>,
    ends: Vec<usize>,
}

impl Tape {
    pub fn record(&mut self, samples: &[&[Complex32]]) {
        self.antennas.resize_with(samples.len(), Vec::new);
        zip(&mut self.antennas, samples).for_each(|(all, more)| all.extend_from_slice(more));
        self.ends.push(self.antennas[0].len());
    }

    /// Makes the same calls of `process`, and forgets them.
    fn play(&mut self, host: &mut Timer, mut process: impl FnMut(&[&[Complex32]], &mut Timer)) {
        let mut start = 0;
        for end in self.ends.drain(..) {
            let samples: Views<_> = self.antennas.iter().map(|all| &all[start..end]).collect();
            host.handed = Instant::now();
            process(&samples, host);
            host.busy += host.handed.elapsed();
            start = end;
        }
        self.antennas.iter_mut().for_each(Vec::clear);
    }
}

/// A twin's host. Like that of a trial, it copies the data in and the samples out.
struct Timer {
    data: Vec<u8>,
    sent: Vec<Complex32>,
    delivered_bits: u64,
    handed: Instant,
    busy: Duration,
    turnaround_ns: Histogram<u64>,
}

impl Timer {
    fn new() -> Result<Self> {
        let mut data = vec![0; 1 << 12];
        Xoshiro256PlusPlus::seed_from_u64(0).fill_bytes(&mut data);
        Ok(Self {
            data,
            sent: Vec::new(),
            delivered_bits: 0,
            handed: Instant::now(),
            busy: Duration::ZERO,
            turnaround_ns: Histogram::new_with_max(1 << 34, 3)?,
        })
    }

    fn restart(&mut self) {
        self.busy = Duration::ZERO;
        self.turnaround_ns.reset();
    }
}

impl Host for Timer {
    fn backlog(&mut self, _rnti: u16) -> usize {
        usize::MAX
    }

    fn fill(&mut self, _block: BlockId, payload: &mut [u8]) {
        for piece in payload.chunks_mut(self.data.len()) {
            piece.copy_from_slice(&self.data[..piece.len()]);
        }
    }

    fn transmit(&mut self, _carrier: usize, _start: i64, samples: &[&[Complex32]]) {
        self.sent.clear();
        samples.iter().for_each(|antenna| self.sent.extend_from_slice(antenna));
    }

    fn event(&mut self, event: Event<'_>) {
        match event {
            Event::Delivered { payload, .. } => self.delivered_bits += 8 * payload.len() as u64,
            Event::Acknowledged => {
                self.turnaround_ns.saturating_record(self.handed.elapsed().as_nanos() as u64)
            }
            _ => {}
        }
    }
}

/// A link of one carrier, and the twins of its base station and of its first UE.
struct Rig<'a> {
    link: Simulation<'a>,
    enb: (Enb, Timer),
    ue: (Ue, Timer),
}

impl Rig<'_> {
    fn run(&mut self, stretches: usize) -> Result<()> {
        let Self { link, enb: (enb, enb_timer), ue: (ue, ue_timer) } = self;
        for _ in 0..stretches {
            (0..STRETCH).try_for_each(|_| link.run_subframe())?;
            link.tapes[0].play(enb_timer, |samples, host| enb.process(samples, host));
            link.tapes[1].play(ue_timer, |samples, host| ue.process(samples, host));
        }
        Ok(())
    }

    /// By direction.
    fn delivered_bits(&self) -> [u64; 2] {
        let total = |way| self.link.ledger.flows(way).map(Flow::total).sum::<Counts>();
        DIRECTIONS.map(|way| total(way).delivered_bits)
    }

    /// Whether the twins have received all that the link's stations have.
    fn twins_agree(&self) -> bool {
        let first = &self.link.ledger.flows[0][Direction::Downlink as usize];
        self.ue.1.delivered_bits == first.total().delivered_bits
            && self.enb.1.delivered_bits == self.delivered_bits()[Direction::Uplink as usize]
    }
}

/// How the stations have kept up with the air.
pub struct Pace {
    /// Time inside the base station, and inside the first UE, over air time.
    pub enb_load: f64,
    pub ue_load: f64,
    /// By direction.
    pub throughput_bps: [u64; 2],
    pub turnaround_ns: Histogram<u64>,
}

/// Runs `file` with full buffers until all its UEs are served, and then times about so many `subframes`.
pub fn pace(level: SimdLevel, file: &ScenarioFile, subframes: usize) -> Result<Pace> {
    let (scenario, stretches) = (&file.scenario, subframes.div_ceil(STRETCH));
    let longest = STRETCH * (PATIENCE + SETTLING + stretches + 1);
    let words = format!("link --snr {SNR_DB} --duration {longest}ms");
    let matches = Arguments::augment_args(Command::new("link")).get_matches_from(words.split(' '));
    let arguments = Arguments::from_arg_matches(&matches)?;
    let traffic = arguments.load.traffic(scenario, TrafficModel::FullBuffer)?;
    let mut rig = Rig {
        link: Simulation::new(level, &arguments, file, &traffic)?,
        enb: (Enb::new(level, scenario)?, Timer::new()?),
        ue: (Ue::new(level, scenario, 0)?, Timer::new()?),
    };
    rig.link.tapes.resize_with(2, Tape::default);
    while let Some(complaint) = super::complaint(&rig.link.ledger.journal) {
        if rig.link.subframes == STRETCH * PATIENCE {
            bail!(complaint);
        }
        rig.run(1)?;
    }
    rig.run(SETTLING)?;

    let before = rig.delivered_bits();
    rig.enb.1.restart();
    rig.ue.1.restart();
    rig.run(stretches)?;
    ensure!(rig.twins_agree(), "the timed stations have not received what the link's have");
    let (after, air_s) = (rig.delivered_bits(), (STRETCH * stretches) as f64 / 1e3);
    Ok(Pace {
        enb_load: rig.enb.1.busy.as_secs_f64() / air_s,
        ue_load: rig.ue.1.busy.as_secs_f64() / air_s,
        throughput_bps: [0, 1].map(|way| ((after[way] - before[way]) as f64 / air_s) as u64),
        turnaround_ns: rig.ue.1.turnaround_ns,
    })
}
