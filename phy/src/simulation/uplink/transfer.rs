//! Uplink data with HARQ, and with grants and feedback that never fail (TS 36.104 §8.6.1).

use std::ops::Range;
use std::sync::Arc;

use rand::{Rng, RngExt};

use super::rig::Rig;
use crate::config::key::Key;
use crate::config::{ConfigError, Scenario};
use crate::procedure::{HARQ_PROCESSES, Timeline};
use crate::simulation::experiment::{Bench, Drop};
use crate::simulation::{Metric, Setup, Tally};
use crate::station::Offer;
use crate::time::{Subframe, Tti, TtiLength};
use crate::transport::SoftBuffer;
use crate::uplink::{Allocations, Channel, Content, Grant, Initial, Occasion, Transmission, pusch};

/// Table 8.6.1-1.
const VERSIONS: [usize; 4] = [0, 2, 3, 1];
/// The round trips before counting may start, and those that are counted.
const SETTLING: u64 = 2;
const MEASURED: u64 = 4;

/// Fills every uplink TTI with a new block or a retransmission, on the widest allocation and with a DMRS
/// of its own.
pub(in crate::simulation) struct Transfer {
    scenario: Arc<Scenario>,
    /// Each as it is for a new block, in the order of time.
    pub pattern: Vec<Transmission>,
    transmissions: usize,
    /// In subframes, rounded up.
    round_trip: u64,
}

/// The first TTI in which a block of `uplink` can be sent again.
fn repetition(timeline: Timeline, uplink: Tti) -> Tti {
    let mut downlink = (0..).map(|count| timeline.reaction(uplink).after(count));
    downlink.find_map(|tti| timeline.grants(tti).first().copied()).expect("every frame has a grant")
}

impl Transfer {
    pub fn new(scenario: Scenario, setup: &Setup) -> Result<Self, ConfigError> {
        let (cell, ue) = (&scenario.cell, &scenario.ues[0]);
        let ports = if ue.ul_tti == TtiLength::Subframe { 1 } else { ue.ul_ports };
        let most = ports.min(cell.rx_antennas);
        let layers = Key::root("layers").range(setup.layers.unwrap_or(most) as i64, 1..=most)?;
        let precoding = (0..=pusch::last_precoding(ports))
            .find(|&field| pusch::layer_count(ports, field) == layers);
        let prbs = Allocations::new(cell, ue).all().last().unwrap_or_default();
        let draft = Grant {
            rb_start: prbs.start,
            rb_count: prbs.len(),
            precoding: precoding.expect("the codebook has every rank"),
            ..Grant::default()
        };
        let is_decodable = |pusch: &Transmission| {
            let shape = (pusch.modulation, layers);
            Offer::new(pusch.grant.mcs, shape, pusch.block_bits, pusch.channel_bits())
                .is_decodable()
        };
        let highest = |tti| {
            let with = |mcs| Transmission::new(cell, ue, tti, &Grant { mcs, ..draft }, None).ok();
            (0..=ue.highest_ul_mcs).rev().filter_map(with).find(is_decodable)
        };
        let pattern = |subframes: u64| {
            let indices = 0..subframes as usize * ue.ul_tti.per_subframe();
            indices.filter_map(|index| highest(Tti::new(cell.first_subframe, ue.ul_tti, index)))
        };

        let wait = |one: Transmission| {
            repetition(ue.timeline, one.tti).subslots().start - one.tti.subslots().start
        };
        let longest = pattern(10).map(wait).max();
        let longest =
            longest.ok_or_else(|| cell.ue_key(0).error("has no TTI with room for a PUSCH"))?;
        // In TDD, only whole frames have the true share of uplink.
        let round_trip =
            longest.div_ceil(6).next_multiple_of(if cell.tdd.is_some() { 5 } else { 1 });
        let pattern = pattern((SETTLING + 2 * MEASURED) * round_trip).collect();
        Ok(Self {
            scenario: Arc::new(scenario),
            pattern,
            transmissions: setup.transmissions,
            round_trip,
        })
    }

    /// The subframes of a drop that count. In slow fading all processes fail and succeed in step, so a
    /// fixed start would favour one part of that cycle.
    fn measured(&self, drop: &mut Drop) -> Range<u64> {
        let length = MEASURED * self.round_trip;
        let start = SETTLING * self.round_trip + drop.random.random_range(0..length);
        start..start + length
    }
}

impl Bench for Transfer {
    fn metrics(&self) -> Vec<Metric> {
        vec![Metric::Bler, Metric::ResidualBler, Metric::ThroughputFraction, Metric::ThroughputMbps]
    }

    fn run(&self, mut drop: Drop) -> Tally {
        let (mut rig, measured) = (Rig::new(&mut drop, &self.scenario), self.measured(&mut drop));
        let first = self.scenario.cell.first_subframe;
        let mut harq = Harq::new(self, first.after(measured.start));
        let mut pattern = self.pattern.iter().peekable();
        for subframe in (0..measured.end).map(|count| first.after(count)) {
            let due = std::iter::from_fn(|| pattern.next_if(|one| one.tti.subframe() == subframe));
            let sent: Vec<_> =
                due.filter_map(|template| harq.offer(template, &mut drop, &mut rig)).collect();
            rig.send();
            sent.into_iter()
                .for_each(|(number, occasion)| harq.conclude(number, &occasion, &mut rig));
        }
        rig.finish();
        harq.tally.add(Metric::ThroughputMbps, 0, 1000 * (measured.end - measured.start));
        harq.tally
    }
}

#[derive(Clone)]
struct Process {
    /// The first transmission of a block that has neither arrived nor been given up.
    block: Option<Initial>,
    payload: Vec<u8>,
    transmissions: usize,
    buffer: SoftBuffer,
    /// The count of the TTI from which it can be used again.
    ready: u64,
}

/// Both sides of one drop.
struct Harq<'a> {
    transfer: &'a Transfer,
    processes: Vec<Process>,
    counted_from: Subframe,
    tally: Tally,
}

impl<'a> Harq<'a> {
    fn new(transfer: &'a Transfer, counted_from: Subframe) -> Self {
        let timeline = transfer.scenario.ues[0].timeline;
        let count =
            if timeline.is_synchronous() { timeline.legacy_processes() } else { HARQ_PROCESSES };
        let largest = transfer.pattern.iter().map(|one| one.block_bits).max().unwrap_or_default();
        let buffer = SoftBuffer::new(largest);
        let idle = Process { block: None, payload: Vec::new(), transmissions: 0, buffer, ready: 0 };
        Self { transfer, processes: vec![idle; count], counted_from, tally: Tally::default() }
    }

    /// Fills the TTI of `template` with the oldest retransmission of its shape, or else with a new block.
    /// Returns the number of the process, if any is free.
    fn offer(
        &mut self,
        template: &Transmission,
        drop: &mut Drop,
        rig: &mut Rig,
    ) -> Option<(usize, Occasion)> {
        let (ue, tti) = (&self.transfer.scenario.ues[0], template.tti);
        if tti.subframe() >= self.counted_from {
            self.tally.add(Metric::ThroughputFraction, 0, template.block_bits as u64);
        }
        let fits = |one: &Process| {
            one.ready <= tti.count() && one.block.is_none_or(|it| it == template.initial)
        };
        let free = self.processes.iter_mut().enumerate().filter(|(_, one)| fits(one));
        let (number, process) = free.min_by_key(|(_, one)| (one.block.is_none(), one.ready))?;

        let initial = process.block.replace(template.initial);
        if initial.is_none() {
            process.transmissions = 0;
            process.buffer.clear();
            process.payload.resize(template.block_bits / 8, 0);
            drop.random.fill_bytes(&mut process.payload);
        }
        let grant = Grant { rv: VERSIONS[process.transmissions], ..template.grant };
        let occasion =
            Occasion::new(tti, ue.rnti, Channel::Pusch { grant, initial, shared_dmrs: None });
        rig.add(&occasion, &Content { payload: &process.payload, ..Content::default() });
        process.transmissions += 1;
        process.ready = repetition(ue.timeline, tti).count();
        Some((number, occasion))
    }

    /// Receives and counts the last transmission of a process.
    fn conclude(&mut self, number: usize, occasion: &Occasion, rig: &mut Rig) {
        let Process { block, payload, transmissions, buffer, .. } = &mut self.processes[number];
        let arrived = rig.hear(occasion, Some(buffer)).payload == Some(payload);
        let has_ended = arrived || *transmissions == self.transfer.transmissions;
        block.take_if(|_| has_ended);
        if occasion.tti.subframe() >= self.counted_from {
            self.tally.count_block(8 * payload.len(), arrived, [*transmissions == 1, has_ended]);
        }
    }
}
