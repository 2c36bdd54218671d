//! Waveforms without a listener: a scenario's explicit entries, or seeded full-buffer traffic.

use std::collections::VecDeque;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, SeedableRng};
use stti_dsp::{Complex32, SimdLevel, Views};

use super::base::{Base, Client};
use super::{BlockId, Direction, Event, Host, Outcome, RoundRobin, Scheduler, UplinkEntry, host};
use crate::config::key::Key;
use crate::config::{ConfigError, DownlinkEntry, Scenario, Settings};
use crate::downlink::control::HarqIndicator;
use crate::downlink::message::Message;
use crate::mac::Elements;
use crate::procedure::Scheduled;
use crate::time::{SUBFRAME_SYMBOLS, Subframe, Tti, TtiLength};
use crate::uplink::{self, Channel, Occasion, Transmission};

/// Scheduled uplink entries are held in memory and written to a scenario, so there is a minute of them at most.
const MAX_UPLINK_SUBFRAMES: usize = 60_000;

/// Endless pseudo-random data.
struct FullBuffer(Xoshiro256PlusPlus);

impl Host for FullBuffer {
    fn backlog(&mut self, _rnti: u16) -> usize {
        usize::MAX
    }

    fn fill(&mut self, _block: BlockId, payload: &mut [u8]) {
        self.0.fill_bytes(payload);
    }

    fn transmit(&mut self, _carrier: usize, _start: i64, _samples: &[&[Complex32]]) {}

    fn event(&mut self, _event: Event<'_>) {}
}

/// A scheduler that works in one direction, and takes every block to arrive.
struct OpenLoop {
    scheduler: Box<dyn Scheduler + Send>,
    traffic: FullBuffer,
}

impl OpenLoop {
    fn new(scenario: &Scenario, base: &mut Base, direction: Direction, seed: u64) -> Self {
        base.only = Some(direction);
        for client in &mut base.clients {
            client.connected = true;
            client.backlog.report(0, usize::MAX);
        }
        Self {
            scheduler: Box::new(RoundRobin::new(scenario)),
            traffic: FullBuffer(Xoshiro256PlusPlus::seed_from_u64(seed)),
        }
    }

    /// Schedules one subslot, and passes on each grant with its UE's number.
    fn step(&mut self, base: &mut Base, granted: &mut dyn FnMut(usize, &Scheduled)) {
        base.schedule(&mut *self.scheduler, &mut self.traffic);
        let is_now = |tti: &Tti| tti.subslots().start == base.now.count();
        for (ue, Client { agenda, links, .. }) in base.clients.iter_mut().enumerate() {
            for one in agenda.assignments.iter().filter(|one| is_now(&one.first)) {
                links[one.carrier].downlink.conclude(one.process, Outcome::Ack, one.last.after(1));
            }
            for pusch in &agenda.grants {
                let Some(tti) = pusch.granted_in.filter(is_now) else { continue };
                links[pusch.carrier].uplink.conclude(pusch.process(), Outcome::Ack, tti.after(1));
                granted(ue, pusch);
            }
            agenda.forget_until(base.now.count());
        }
        base.now = base.now.after(1);
    }
}

/// The downlink of a scenario, subframe by subframe, at the carrier's customary sample rate.
///
/// It sends the `[[downlink]]` and `[[phich]]` entries. Without the former, the default scheduler
/// fills every TTI at the highest rank and MCS that can be decoded.
pub struct DownlinkGenerator {
    base: Base,
    end: Subframe,
    entries: VecDeque<DownlinkEntry>,
    indicators: VecDeque<(Subframe, HarqIndicator)>,
    open_loop: Option<OpenLoop>,
}

impl DownlinkGenerator {
    /// `seed` chooses the scheduled payloads.
    pub fn new(level: SimdLevel, scenario: &Scenario, seed: u64) -> Result<Self, ConfigError> {
        let scheduled = scenario.downlink.is_empty();
        if !scheduled && scenario.cell.sib1.is_some() {
            let reason = "is for the scheduler; beside [[downlink]] entries, send it as one with rnti = 65535";
            return Err(Key::root("cell").at("sib1").error(reason));
        }
        if scheduled {
            super::check_schedulable(scenario)?;
        }
        let mut base = Base::new(level, scenario)?;
        Ok(Self {
            end: scenario.cell.first_subframe.after(scenario.cell.subframes as u64),
            entries: scenario.downlink.iter().cloned().collect(),
            indicators: scenario.indicators.iter().copied().collect(),
            open_loop: scheduled
                .then(|| OpenLoop::new(scenario, &mut base, Direction::Downlink, seed)),
            base,
        })
    }

    /// The samples of the next subframe, by antenna, or `None` after `cell.subframes` of them.
    pub fn next_subframe(&mut self) -> Option<Views<&[Complex32]>> {
        let base = &mut self.base;
        let subframe = base.now.subframe();
        if subframe == self.end {
            return None;
        }
        if let Some(open_loop) = &mut self.open_loop {
            (0..6).for_each(|_| open_loop.step(base, &mut |_, _| {}));
        } else {
            let primary = &mut base.carriers[0];
            primary.transmitter.begin(&primary.cell.layout(subframe));
            base.now = base.now.after(6);
        }
        let transmitter = &mut base.carriers[0].transmitter;
        while let Some(entry) = self.entries.pop_front_if(|entry| entry.tti.subframe() == subframe)
        {
            if let Some(message) = &entry.message {
                transmitter.add_dci(
                    entry.ue.map(|ue| &base.clients[ue].aggregate[0].ue.downlink),
                    message,
                );
            }
            if let Some((pdsch, block, payload)) = &entry.data {
                transmitter.add_data(pdsch, *block, payload);
            }
        }
        while let Some((_, indicator)) = self.indicators.pop_front_if(|(when, _)| *when == subframe)
        {
            transmitter.add_indicator(indicator);
        }
        Some(transmitter.emit(SUBFRAME_SYMBOLS))
    }
}

/// The assignments that `scheduler` makes in the first `subframes`, if every block arrives.
pub(crate) fn scheduled_assignments(
    level: SimdLevel,
    scenario: &Scenario,
    scheduler: impl Scheduler + Send + 'static,
    subframes: u64,
) -> Result<Vec<Message>, ConfigError> {
    super::check_schedulable(scenario)?;
    let mut base = Base::new(level, scenario)?;
    let mut open_loop = OpenLoop::new(scenario, &mut base, Direction::Downlink, 0);
    (open_loop.scheduler, base.sib1, base.log) = (Box::new(scheduler), None, Some(Vec::new()));
    (0..6 * subframes).for_each(|_| open_loop.step(&mut base, &mut |_, _| {}));
    Ok(base.log.unwrap_or_default())
}

/// The uplink that the default scheduler grants over `cell.subframes`, at the highest MCS that can be
/// decoded. Appends its `[[uplink]]` entries to `settings`, which a receiver needs.
pub fn scheduled_uplink(
    level: SimdLevel,
    settings: &mut Settings,
    seed: u64,
) -> Result<uplink::Generator, ConfigError> {
    let scenario = Scenario::new(settings)?;
    super::check_schedulable(&scenario)?;
    let cell = &scenario.cell;
    Key::root("cell").at("subframes").range(cell.subframes as i64, 1..=MAX_UPLINK_SUBFRAMES)?;
    let mut base = Base::new(level, &scenario)?;
    let mut open_loop = OpenLoop::new(&scenario, &mut base, Direction::Uplink, seed);

    // The first subframe's grants come before it. So the scheduler starts early and the file later:
    // after 1024 frames, every number repeats.
    let (period, span) = (10240, cell.subframes as u64);
    let longest = scenario.ues.iter().map(|ue| ue.timeline.reach()).max().unwrap_or_default();
    base.now =
        Tti::new(cell.first_subframe.after(period - longest.div_ceil(6)), TtiLength::Subslot, 0);
    let mut grants = Vec::new();
    while base.now.subframe() < cell.first_subframe.after(period + span) {
        open_loop.step(&mut base, &mut |ue, pusch| {
            if pusch.carrier == 0 {
                grants.push((ue, pusch.tti, pusch.grant));
            }
        });
    }

    grants.sort_by_key(|(_, tti, _)| tti.subslots().start);

    let mut entries = Vec::new();
    for (ue, late, grant) in grants {
        let index = late
            .subframe()
            .0
            .checked_sub(cell.first_subframe.0 + period)
            .filter(|&index| index < span);
        let Some(index) = index else { continue };
        let (ue, tti) = (
            &scenario.ues[ue],
            Tti::new(cell.first_subframe.after(index), late.length(), late.index()),
        );
        let pusch =
            Transmission::new(cell, ue, tti, &grant, None).expect("the planner has checked it");
        let mut message =
            uplink::Message { payload: vec![0; pusch.block_bits / 8], ..Default::default() };
        let id = BlockId { rnti: ue.rnti, carrier: 0, process: grant.harq };
        host::fill_block(
            &mut open_loop.traffic,
            id,
            Direction::Uplink,
            &Elements::default(),
            &mut message.payload,
        );
        let occasion =
            Occasion::new(tti, ue.rnti, Channel::Pusch { grant, initial: None, shared_dmrs: None });
        settings.add_uplink_entry(cell, &UplinkEntry { carrier: 0, occasion });
        entries.push(uplink::Entry { occasion, message: Some(message) });
    }
    Ok(uplink::Generator::with_entries(level, &scenario, entries))
}
