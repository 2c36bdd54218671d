//! Downlink data with HARQ and error-free feedback (TS 36.101 §8.14.1).

use std::ops::Range;

use rand::{Rng, RngExt};
use stti_dsp::SimdLevel;

use super::rig::{Rig, SETTLING};
use crate::config::key::Key;
use crate::config::{ConfigError, Scenario, UeConfig};
use crate::dci::{Field, Fields};
use crate::downlink::dmrs::LastDmrs;
use crate::downlink::layout::SubframeLayout;
use crate::downlink::message::Message;
use crate::downlink::pdsch::{self, Block, Bundle, Pdsch};
use crate::downlink::receiver::Observer;
use crate::downlink::transmitter::Transmitter;
use crate::downlink::{BlockReport, DciReport, Event};
use crate::simulation::experiment::{Bench, Drop};
use crate::simulation::{Metric, Setup, Tally};
use crate::station::{self, Direction, Planner, Request, Scheduler};
use crate::time::{Subframe, Tti};

/// Fills a fixed pattern of assignments with new blocks and retransmissions.
pub(in crate::simulation) struct Transfer {
    pub scenario: Scenario,
    /// Each as it is for a new block, in the order of time.
    pub pattern: Vec<Message>,
    /// One for each transmission that a block may have.
    pub versions: Vec<usize>,
    pub processes: usize,
}

/// Asks for the same in every TTI.
struct Steady(Request);

impl Scheduler for Steady {
    fn schedule(&mut self, planner: &mut Planner<'_>) {
        planner.schedule(0, Direction::Downlink, &self.0, &|_| true);
    }
}

impl Transfer {
    /// The subframes of a drop that count. Before them HARQ has run for one to three round trips, by
    /// `phase` from 0 to 1: in slow fading all processes fail in step, which a fixed start would see.
    fn measured(scenario: &Scenario, phase: f64) -> Range<u64> {
        let round_trip = 2 * scenario.ues[0].timeline.reach().div_ceil(6);
        let start = SETTLING + round_trip + (phase * (2 * round_trip) as f64) as u64;
        start..start + (2 * round_trip).next_multiple_of(10).max(20)
    }

    /// The subframes that a pattern must cover.
    pub fn longest(scenario: &Scenario) -> u64 {
        Self::measured(scenario, 1.0).end
    }

    /// With the assignments that the base station would make, on DCIs of about this `aggregation` level.
    pub fn scheduled(
        level: SimdLevel,
        scenario: Scenario,
        aggregation: usize,
        setup: &Setup,
    ) -> Result<Self, ConfigError> {
        let ue = &scenario.ues[0];
        let most = ue.max_layers().min(scenario.cell.antennas).min(ue.rx_antennas());
        let request = Request {
            level: aggregation,
            layers: Key::root("layers").range(setup.layers.unwrap_or(most) as i64, 1..=most)?,
            transmissions: ue.downlink.repetitions.map_or(1, |rule| rule.scheduled),
            ..Request::default()
        };
        let (subframes, repeats) = (Self::longest(&scenario), request.transmissions > 1);
        let pattern = station::scheduled_assignments(level, &scenario, Steady(request), subframes)?;
        if pattern.is_empty() {
            return Err(Key::root("ue")
                .item(0)
                .error("has no TTI with room for a DCI and a PDSCH"));
        }
        let repeated = ue.downlink.repetitions.filter(|_| repeats);
        let processes = repeated.map_or(ue.downlink.processes(), |rule| rule.processes);
        Ok(Self {
            versions: [0, 2, 3, 1][..setup.transmissions].to_vec(),
            processes,
            scenario,
            pattern,
        })
    }
}

impl Bench for Transfer {
    fn metrics(&self) -> Vec<Metric> {
        vec![
            Metric::Bler,
            Metric::ResidualBler,
            Metric::ThroughputFraction,
            Metric::ThroughputMbps,
            Metric::PmDsg,
        ]
    }

    fn run(&self, mut drop: Drop) -> Tally {
        let (mut rig, measured) = (
            Rig::new(&mut drop, &self.scenario),
            Self::measured(&self.scenario, drop.random.random()),
        );
        let (first, ue) = (self.scenario.cell.first_subframe, &self.scenario.ues[0]);
        let mut harq = Harq::new(self, first.after(measured.start));
        let mut pattern = self
            .pattern
            .iter()
            .skip_while(|one| one.tti.subframe() < first.after(SETTLING))
            .peekable();
        for count in 0..measured.end {
            let layout = rig.begin(count);
            for index in 0..ue.dl_tti().per_subframe() {
                let tti = Tti::new(layout.subframe, ue.dl_tti(), index);
                harq.repeat(&layout, tti, &mut rig.transmitter);
                if let Some(template) = pattern.next_if(|one| one.tti == tti) {
                    harq.offer(&layout, template, &mut drop, &mut rig.transmitter);
                }
            }
            rig.send(layout.subframe, &mut harq);
        }
        rig.finish(&mut harq);
        (0..self.processes).for_each(|process| harq.conclude(process));
        harq.tally.add(Metric::ThroughputMbps, 0, 1000 * (measured.end - measured.start));
        harq.tally
    }
}

#[derive(Clone, Default)]
struct Process {
    ndi: bool,
    payload: Vec<u8>,
    /// The first transmission of a block that has neither arrived nor been given up, and its TTI's number.
    block: Option<(Block, usize)>,
    transmissions: usize,
    /// Whether the UE has found any of their DCIs.
    known: bool,
    /// The last of them, until it has been counted.
    flight: Option<Flight>,
    /// The subslot from which the base station knows its result.
    ready: u64,
}

#[derive(Clone, Copy)]
struct Flight {
    message: Message,
    found: bool,
    arrived: bool,
}

/// The base station's side of one drop.
struct Harq<'a> {
    transfer: &'a Transfer,
    ue: &'a UeConfig,
    processes: Vec<Process>,
    last_dmrs: LastDmrs,
    bundle: Option<Bundle>,
    counted_from: Subframe,
    tally: Tally,
}

impl<'a> Harq<'a> {
    fn new(transfer: &'a Transfer, counted_from: Subframe) -> Self {
        Self {
            transfer,
            ue: &transfer.scenario.ues[0],
            processes: vec![Process::default(); transfer.processes],
            last_dmrs: LastDmrs::default(),
            bundle: None,
            counted_from,
            tally: Tally::default(),
        }
    }

    /// Fills the TTI of `template` with the oldest retransmission that fits, or else with a new block.
    fn offer(
        &mut self,
        layout: &SubframeLayout,
        template: &Message,
        drop: &mut Drop,
        transmitter: &mut Transmitter,
    ) -> Option<()> {
        let (ue, Message { tti, dci, .. }) = (&self.ue.downlink, *template);
        let pdsch = Pdsch::new(layout, Some(ue), template).ok()?;
        let fresh = pdsch.block(dci.get(Field::Mcs), 0, None).ok()?;
        if tti.subframe() >= self.counted_from {
            self.tally.add(Metric::ThroughputFraction, 0, fresh.bits as u64);
        }
        self.last_dmrs.permits(pdsch.scheme.dmrs()).ok()?;

        let mut ready = Vec::from_iter(0..self.processes.len());
        ready.retain(|&number| self.processes[number].ready <= tti.subslots().start);
        ready.iter().for_each(|&number| self.conclude(number));
        ready.sort_by_key(|&number| {
            (self.processes[number].block.is_none(), self.processes[number].ready)
        });
        // In a TTI of its own number, a block may keep a size that the TTI would not have.
        let mcs_for = |process: &Process| match process.block {
            Some((first, _)) if first.bits == fresh.bits => Some(dci.get(Field::Mcs)),
            Some((first, index)) => (0..32)
                .rfind(|&mcs| pdsch.sizes.look_up(mcs) == Ok((first.modulation, None)))
                .filter(|_| {
                    process.known && index == tti.index() && dci.get(Field::Repetitions) == 0
                }),
            None => Some(dci.get(Field::Mcs)),
        };
        let (number, mcs) =
            ready.into_iter().find_map(|one| Some((one, mcs_for(&self.processes[one])?)))?;

        let process = &mut self.processes[number];
        if process.block.is_none() {
            (process.ndi, process.transmissions, process.known) = (!process.ndi, 0, false);
            process.block = Some((fresh, tti.index()));
            process.payload.resize(fresh.bits / 8, 0);
            drop.random.fill_bytes(&mut process.payload);
        }
        let changes = [
            (Field::Mcs, mcs),
            (Field::Harq, number),
            (Field::Ndi, process.ndi.into()),
            (Field::Rv, self.transfer.versions[process.transmissions]),
        ];
        let fields: Fields =
            changes.into_iter().fold(dci.fields(), |all, (field, value)| all.with(field, value));
        let message = Message {
            dci: ue.format_of(layout, template)?.pack(dci.allocation(), fields)?,
            ..*template
        };
        let block = pdsch.repeat(
            mcs,
            pdsch::redundancy_version(Some(ue), &message.dci, 0),
            process.block?.0,
        )?;
        transmitter.add_dci(Some(ue), &message);
        transmitter.add_data(&pdsch, block, &process.payload);
        process.transmissions += 1;
        process.flight = Some(Flight { message, found: false, arrived: false });
        self.last_dmrs.note(pdsch.scheme.dmrs());
        self.bundle = Bundle::after(&pdsch, ue, &message, block);
        self.await_answer(number, tti)
    }

    /// Sends the blind repetition that is due in `tti`, if any.
    fn repeat(
        &mut self,
        layout: &SubframeLayout,
        tti: Tti,
        transmitter: &mut Transmitter,
    ) -> Option<()> {
        let ue = &self.ue.downlink;
        let bundle = self.bundle.filter(|bundle| bundle.is_due(layout, ue, tti))?;
        let (number, (sent, rest)) =
            (bundle.message.dci.get(Field::Harq), bundle.advance(layout, ue, tti));
        if let Ok((pdsch, block)) = sent {
            transmitter.add_data(&pdsch, block, &self.processes[number].payload);
        }
        self.bundle = rest;
        self.await_answer(number, tti)
    }

    fn await_answer(&mut self, number: usize, tti: Tti) -> Option<()> {
        let timeline = self.ue.timeline;
        self.processes[number].ready = timeline.reaction(timeline.harq_ack(tti)?).subslots().start;
        Some(())
    }

    /// Counts the last transmission of a process. Blind repetitions that outlast the drop are left out.
    fn conclude(&mut self, number: usize) {
        let process = &mut self.processes[number];
        let Some(Flight { message, found, arrived }) = process.flight.take() else { return };
        let has_ended = arrived || process.transmissions == self.transfer.versions.len();
        process.known |= found;
        process.block.take_if(|_| has_ended);
        if message.tti.subframe() < self.counted_from
            || self.bundle.is_some_and(|one| one.message == message)
        {
            return;
        }
        self.tally.count(Metric::PmDsg, !found);
        self.tally.count_block(
            8 * process.payload.len(),
            arrived,
            [process.transmissions == 1, has_ended],
        );
    }
}

impl Observer for Harq<'_> {
    fn event(&mut self, event: Event<'_>) {
        let Event::Dci(DciReport { tti, dci, data, .. }) = event else { return };
        for Process { flight, payload: sent, .. } in &mut self.processes {
            if let Some(flight) = flight
                && flight.message.tti == tti
                && flight.message.dci.same_bits(&dci)
            {
                flight.found = true;
                flight.arrived = matches!(data, Some(Ok(BlockReport { payload: Some(payload), .. })) if payload == sent);
            }
        }
    }
}
