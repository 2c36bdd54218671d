//! The UE's uplink. It goes in steps of its shortest TTI, each as soon as every carrier's downlink has
//! brought all that can bear on it.

use arrayvec::ArrayVec;
use stti_dsp::SimdLevel;

use super::access::{Access, Task};
use super::persistent::Occasions;
use super::process::Process;
use super::sender::{Clock, Sender};
use super::status::Status;
use crate::config::{MAX_CARRIERS, Scenario};
use crate::csi::Reporter;
use crate::mac::{Elements, Pdu};
use crate::procedure::power::{Amplifier, MAX_CHANNELS, Sending};
use crate::procedure::{Agenda, Aggregate, Serving};
use crate::station::{self, Direction, Event, Host};
use crate::sync::Timing;
use crate::time::{Subframe, Tti, TtiLength};
use crate::uplink::{self, Channel, Content, Grant, Occasion, Transmission};

/// The subslots after which the SFN repeats.
const CYCLE: u64 = 1024 * 60;

/// One carrier.
pub(super) struct Track {
    pub sender: Sender,
    pub processes: Vec<Process>,
    /// While it is locked: the last of the UE's own TTIs, and the timing of its subframe.
    pub latest: Option<(Tti, Timing)>,
    /// The time to answer what was heard before this sample has passed.
    first_sample: i64,
    /// How many subslots the uplink is ahead of the end of that TTI.
    lead: u64,
    /// When the aperiodic SRS that has been asked for is sent.
    pub sounding: Option<Subframe>,
}

impl Track {
    /// What times its bursts, unless it is not locked or has yet to catch up with the air.
    pub fn clock(&self, advance: usize) -> Option<Clock> {
        let (tti, timing) = self.latest.filter(|(_, it)| it.start >= self.first_sample as f64)?;
        Some(Clock { heard: tti.subframe(), timing, advance })
    }
}

pub(super) struct Answerer {
    pub aggregate: Aggregate,
    pub agenda: Agenda,
    pub tracks: Vec<Track>,
    pub access: Access,
    pub status: Status,
    pub occasions: Occasions,
    pub amplifier: Amplifier,
    pub reporter: Reporter,
    /// The channels that have begun, and outlast the step in which they did.
    pub running: ArrayVec<Sending, MAX_CHANNELS>,
    /// By carrier, the last short TTI that it has sent.
    pub shorts: [Option<Tti>; MAX_CARRIERS],
    step: TtiLength,
    /// The first step that has not been made.
    next: Option<Tti>,
}

impl Answerer {
    /// For UE number `index`.
    pub fn new(level: SimdLevel, scenario: &Scenario, index: usize) -> Self {
        let aggregate = Aggregate::new(scenario, index);
        let track = |(carrier, serving @ Serving { cell, ue, .. }): (usize, &Serving)| Track {
            sender: Sender::new(level, carrier, cell, ue),
            processes: vec![
                Process::new(uplink::max_block_bits(cell, ue));
                station::uplink_processes(ue)
            ],
            latest: None,
            first_sample: 0,
            lead: serving.lead(),
            sounding: None,
        };
        Self {
            agenda: Agenda::new(aggregate.len()),
            tracks: aggregate.iter().enumerate().map(track).collect(),
            access: Access::default(),
            occasions: Occasions::default(),
            status: Status::new(aggregate[0].ue.timeline),
            amplifier: Amplifier::new(level, scenario, index),
            reporter: Reporter::new(level, scenario, index),
            running: ArrayVec::new(),
            shorts: [None; _],
            step: aggregate.iter().map(|one| one.ue.ul_tti).min().unwrap_or(TtiLength::Subframe),
            next: None,
            aggregate,
        }
    }

    /// The RA-RNTI to look for in `subframe`, if a response is awaited.
    pub fn access_rnti(&self, carrier: usize, subframe: Subframe) -> Option<u16> {
        self.access.rnti(&self.aggregate[0].cell, subframe).filter(|_| carrier == 0)
    }

    /// `tti` of `carrier` by the primary's count. The two can have locked in different cycles of the SFN.
    pub fn aligned(&self, carrier: usize, tti: Tti) -> Tti {
        let Some((primary, _)) = self.tracks[0].latest.filter(|_| carrier > 0) else { return tti };
        let earliest = primary.subslots().start.saturating_sub(CYCLE / 2);
        let start = earliest + (tti.subslots().start % CYCLE + CYCLE - earliest % CYCLE) % CYCLE;
        Tti::new(Subframe(start / 6), tti.length(), tti.index())
    }

    /// Takes a lock whose search has ended at `sample`. Unless it `resumes` the last, the primary cell
    /// may be another or have moved, so random access starts anew.
    pub fn start_from(&mut self, carrier: usize, sample: i64, resumes: bool) {
        (self.tracks[carrier].first_sample, self.tracks[carrier].latest) = (sample, None);
        if carrier == 0 {
            self.agenda.clear();
            self.running.clear();
            self.next = None;
        }
        if carrier == 0 && !resumes {
            self.access = Access::default();
        }
    }

    /// Sends what has become certain, now that `downlink` has ended on `carrier`.
    pub fn answer(&mut self, carrier: usize, downlink: Tti, timing: &Timing, host: &mut dyn Host) {
        if downlink.length() != self.aggregate[carrier].ue.dl_tti() {
            return;
        }
        self.tracks[carrier].latest = Some((downlink, *timing));
        let Some(Clock { heard, .. }) = self.tracks[0].clock(0) else { return };
        let reach =
            |track: &Track| Some(track.clock(0).and(track.latest)?.0.subslots().end + track.lead);
        let horizon = self.tracks.iter().filter_map(reach).min().unwrap_or_default();
        let earliest =
            Tti::new(Subframe(0), TtiLength::Subslot, 0).after(horizon).first_from(self.step);
        let is_timely = |next: &Tti| next.subframe() >= heard;
        let mut step = self.next.filter(is_timely).unwrap_or(earliest);
        while step.subslots().start <= horizon {
            self.make_step(step, heard, host);
            self.agenda.forget_until(step.subslots().end);
            step = step.after(1);
        }
        self.next = Some(step);
        self.agenda.indicators.retain(|one| one.subframe.after(1) >= heard);
    }

    fn make_step(&mut self, step: Tti, heard: Subframe, host: &mut dyn Host) -> Option<()> {
        let subframe = step.subframe();
        match self.access.task(&self.aggregate[0].cell, step, heard) {
            Task::Nothing => {}
            Task::Preamble => {
                host.event(Event::Preamble);
                let (amplitude, departure) = self.amplifier.preamble(subframe);
                departure.inspect(|&departure| host.event(Event::Departure(departure)));
                let clock = self.tracks[0].clock(0)?;
                self.tracks[0].sender.send_preamble(subframe, amplitude, clock, host);
            }
            Task::FirstMessage(advance, grant) => {
                self.map_first_message(subframe.into(), grant, host);
                let clock = self.tracks[0].clock(advance)?;
                self.tracks[0].sender.send(subframe.into(), clock, host);
            }
            Task::Traffic(advance) => {
                let has_answered = self.map_traffic(step, host);
                for track in &mut self.tracks {
                    if let Some(clock) = track.clock(advance) {
                        track.sender.send(step, clock, host);
                    }
                }
                if has_answered {
                    host.event(Event::Acknowledged);
                }
                for track in &mut self.tracks {
                    if let Some(clock) = track.clock(advance) {
                        track.sender.make_ready(step.after(1), clock);
                    }
                }
            }
        }
        Some(())
    }

    /// The PUSCH of a random access response. It holds only padding, and is sent once.
    fn map_first_message(&mut self, tti: Tti, grant: Grant, host: &mut dyn Host) -> Option<()> {
        let Serving { cell, ue, .. } = &self.aggregate[0];
        let pusch = Transmission::new(cell, ue, tti, &grant, None).ok()?;
        self.tracks.iter_mut().flat_map(|track| &mut track.processes).for_each(Process::flush);
        self.status.restart(tti);
        self.occasions = Occasions::default();
        let channel = Channel::Pusch { grant, initial: None, shared_dmrs: None };
        let occasion = Occasion::new(tti, ue.rnti, channel);
        let (amplitude, departure) = self.amplifier.first_message(&occasion);
        departure.inspect(|&departure| host.event(Event::Departure(departure)));
        let Track { sender, processes, .. } = &mut self.tracks[0];
        let payload = processes[0].payload.get_mut(..pusch.block_bits / 8)?;
        Pdu::write(payload, Direction::Uplink, &Elements::default(), 0);
        sender.map(amplitude, &occasion, &Content { payload, ..Content::default() }).then_some(())
    }
}
