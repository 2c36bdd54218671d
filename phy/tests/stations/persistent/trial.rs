//! Stations with periodic traffic, and a record of what each direction has done.

use std::collections::HashSet;
use std::fmt::{Display, Formatter};

use stti_dsp::noise::Noise;
use stti_dsp::{Complex32, SimdLevel};
use stti_phy::config::Scenario;
use stti_phy::downlink;
use stti_phy::procedure::Persistent;
use stti_phy::procedure::power::Departure;
use stti_phy::station::{
    BlockId, Direction, Enb, Event, Host, Outcome, Persistence, Scheduler, Signalling, Ue,
};
use stti_phy::time::Tti;

use crate::wire::SUBFRAME;

const PIECE: usize = 480;
/// The most subframes that a trial lasts.
const SUBFRAMES: usize = 300;

/// One direction.
#[derive(Default)]
pub struct Flow {
    pub backlog: usize,
    /// The length of each block, which holds its number over and over.
    pub sent: Vec<usize>,
    pub delivered: HashSet<usize>,
    pub retransmissions: usize,
    pub states: Vec<Persistence>,
    /// Of the semi-persistent transmissions.
    pub outcomes: Vec<Outcome>,
    /// The DCIs and occasions that the UE has found.
    pub found: Vec<(Tti, Option<Persistent>)>,
    /// So many of the next DCIs are lost.
    pub lost_dcis: usize,
    /// The gain of a burst, by its first sample.
    pub fade: Option<Box<dyn Fn(usize) -> f32>>,
    pub air: Vec<Complex32>,
}

impl Flow {
    pub fn count(&self, kind: Option<Persistent>) -> usize {
        self.found.iter().filter(|(_, own)| *own == kind).count()
    }

    pub fn missing(&self) -> usize {
        self.sent.len() - self.delivered.len()
    }
}

impl Display for Flow {
    fn fmt(&self, formatter: &mut Formatter<'_>) -> std::fmt::Result {
        let Self { backlog, sent, retransmissions, states, outcomes, .. } = self;
        let kinds = [None, Some(Persistent::Occasion), Some(Persistent::Retransmission)];
        let (sent, missing, found) = (sent.len(), self.missing(), kinds.map(|one| self.count(one)));
        write!(
            formatter,
            "{sent} sent, {missing} missing, {retransmissions} again, {backlog} wait; "
        )?;
        write!(formatter, "{} results, {found:?} found, {states:?}", outcomes.len())
    }
}

#[derive(Default)]
pub struct Record {
    pub flows: [Flow; 2],
    /// Decides for any other DCI, and for feedback.
    pub loses: Option<Box<dyn FnMut() -> bool>>,
    pub departures: Vec<Departure>,
}

struct Station<'a>(&'a mut Record, Direction);

fn content(number: usize) -> impl Iterator<Item = u8> {
    (number as u16).to_le_bytes().into_iter().cycle()
}

impl Host for Station<'_> {
    fn backlog(&mut self, _rnti: u16) -> usize {
        self.0.flows[self.1 as usize].backlog
    }

    fn fill(&mut self, _block: BlockId, payload: &mut [u8]) {
        let flow = &mut self.0.flows[self.1 as usize];
        payload.iter_mut().zip(content(flow.sent.len())).for_each(|(byte, value)| *byte = value);
        flow.backlog -= payload.len();
        flow.sent.push(payload.len());
    }

    fn transmit(&mut self, _carrier: usize, start: i64, samples: &[&[Complex32]]) {
        let Flow { air, fade, .. } = &mut self.0.flows[self.1 as usize];
        let gain = fade.as_ref().map_or(1.0, |fade| fade(start as usize));
        // With a weaker second antenna, no precoder cancels the first.
        for (burst, gain) in samples.iter().zip([gain, 0.3 * gain]) {
            air[start as usize..].iter_mut().zip(*burst).for_each(|(sum, one)| *sum += gain * one);
        }
    }

    fn event(&mut self, event: Event<'_>) {
        let flows = &mut self.0.flows;
        match event {
            Event::Delivered { payload, .. } => {
                let Flow { sent, delivered, .. } = &mut flows[self.1.opposite() as usize];
                let is_it = |&number: &usize| {
                    !delivered.contains(&number)
                        && content(number).take(sent[number]).eq(payload.iter().copied())
                };
                let number = (0..sent.len()).rev().find(is_it);
                delivered.insert(number.expect("a block is corrupt, or has come twice"));
            }
            Event::Retransmitted { .. } => flows[self.1 as usize].retransmissions += 1,
            Event::Persistence { direction, state, .. } => {
                flows[direction as usize].states.push(state)
            }
            Event::Concluded(feedback) if feedback.persistent => {
                flows[feedback.direction as usize].outcomes.push(feedback.outcome);
            }
            Event::Downlink(downlink::Event::Dci(report))
                if report.rnti == 61 || report.persistent.is_some() =>
            {
                let flow = &mut flows[usize::from(report.dci.format().is_grant())];
                flow.found.push((report.tti, report.persistent));
            }
            Event::Departure(departure) => self.0.departures.push(departure),
            _ => {}
        }
    }

    fn loses(&mut self, message: Signalling) -> bool {
        if let Signalling::Dci { direction, .. } = message
            && let left @ 1.. = &mut self.0.flows[direction as usize].lost_dcis
        {
            *left -= 1;
            return true;
        }
        self.0.loses.as_mut().is_some_and(|loses| loses())
    }
}

pub struct Trial {
    enb: Enb,
    ue: Ue,
    pub record: Record,
    pub subframes: usize,
}

/// `cell` and `ue` are further lines of those tables.
pub fn scenario(cell: &str, ue: &str) -> Scenario {
    let cell = format!("[cell]\nid = 5\nn_rb = 25\nrx_antennas = 1\n{cell}");
    crate::scenario(&format!("{cell}\n[[ue]]\nrnti = 61\nrx_antennas = 1\n{ue}"))
}

impl Trial {
    /// Runs until the UE is connected and idle.
    pub fn new(
        scenario: &Scenario,
        scheduler: impl Scheduler + Send + 'static,
        snr_db: f32,
    ) -> Self {
        let level = SimdLevel::detect();
        let enb = Enb::with_scheduler(level, scenario, scheduler).unwrap();
        let mut record = Record::default();
        for (seed, flow) in (0..).zip(&mut record.flows) {
            flow.air = vec![Complex32::ZERO; SUBFRAMES * SUBFRAME];
            Noise::new(level, seed).add(512.0 * 10_f32.powf(-snr_db / 10.0), &mut flow.air);
        }
        let mut trial =
            Self { enb, ue: Ue::new(level, scenario, 0).unwrap(), record, subframes: 0 };
        trial.run(50, 0);
        trial
    }

    /// Goes on for `subframes`, in each of which `bytes` arrive at both ends.
    pub fn run(&mut self, subframes: usize, bytes: usize) {
        let mut piece = [Complex32::ZERO; PIECE];
        for subframe in self.subframes..self.subframes + subframes {
            self.record.flows.iter_mut().for_each(|flow| flow.backlog += bytes);
            for start in (subframe * SUBFRAME..(subframe + 1) * SUBFRAME).step_by(PIECE) {
                piece.copy_from_slice(&self.record.flows[1].air[start..start + PIECE]);
                self.enb.process(&[&piece], &mut Station(&mut self.record, Direction::Downlink));
                piece.copy_from_slice(&self.record.flows[0].air[start..start + PIECE]);
                self.ue.process(&[&piece], &mut Station(&mut self.record, Direction::Uplink));
            }
        }
        self.subframes += subframes;
    }

    /// Forgets the DCIs, results and states so far.
    pub fn forget(&mut self) {
        self.record.departures.clear();
        for flow in &mut self.record.flows {
            (flow.found, flow.outcomes, flow.states, flow.retransmissions) = Default::default();
        }
    }

    /// The uplink's power over the last `subframes`, with that of the noise.
    pub fn uplink_power(&self, subframes: usize) -> f32 {
        let air = &self.record.flows[1].air[(self.subframes - subframes) * SUBFRAME..];
        air[..subframes * SUBFRAME].iter().map(Complex32::norm_sqr).sum::<f32>()
            / (subframes * SUBFRAME) as f32
    }
}
