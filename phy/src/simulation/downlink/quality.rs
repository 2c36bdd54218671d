//! How well the wideband CQI follows a fading channel (TS 36.101 §9.12).

use std::f32::consts::FRAC_1_SQRT_2;

use rand::Rng;

use super::rig::{Rig, SETTLING};
use crate::config::Scenario;
use crate::csi::{Reporter, Reporting, Trigger};
use crate::dci::Field;
use crate::downlink::equaliser::Observation;
use crate::downlink::layout::SubframeLayout;
use crate::downlink::message::Message;
use crate::downlink::pdsch::Pdsch;
use crate::downlink::receiver::Observer;
use crate::downlink::{BlockReport, DciReport, Event};
use crate::procedure::HARQ_PROCESSES;
use crate::simulation::experiment::{Bench, Drop};
use crate::simulation::{Metric, Tally};
use crate::sync::Timing;
use crate::time::Tti;
use crate::uplink::{Channel, Occasion};

/// Subframes from one report to the next, and the TTIs from its measurement until it takes effect.
const PERIOD: u64 = 5;
const DELAY: u64 = 8;
/// The subframes of a drop that have data. Two reports have been measured before them.
const MEASURED: std::ops::Range<u64> = SETTLING + PERIOD..SETTLING + 3 * PERIOD;

/// Sends each block once, at the MCS that a table gives for the CQI.
#[derive(Clone)]
pub(in crate::simulation) struct Quality {
    pub scenario: Scenario,
    /// The assignments of a drop, each with its MCS for CQI 1 to 15.
    pub pattern: Vec<(Message, [u8; 15])>,
    /// Without it, a drop has no data and only collects the reports from which this is found.
    pub median: Option<usize>,
}

/// The UE's reports and blocks.
struct Listener<'a> {
    scenario: &'a Scenario,
    reporter: Reporter,
    reporting: Reporting,
    /// Each CQI, after the TTI that it was measured in.
    cqis: Vec<(Tti, usize)>,
    /// The blocks that have been sent and have not arrived.
    missing: Vec<(Tti, Vec<u8>)>,
    /// How many have had their DCI found.
    found: u64,
}

/// What one pass over a drop's channel gives.
struct Pass {
    cqis: Vec<usize>,
    /// Only those whose DCI was found: a missed one says nothing of the CQI.
    blocks: u64,
    failures: u64,
    bits: u64,
}

impl Quality {
    pub const SUBFRAMES: u64 = MEASURED.end;

    /// With the `fixed` CQI, or else following the reports.
    fn pass(&self, mut drop: Drop, fixed: Option<usize>) -> Pass {
        let (scenario, ue) = (&self.scenario, &self.scenario.ues[0].downlink);
        let mut rig = Rig::new(&mut drop, scenario);
        // Its two ports share the unit energy of an element (Table C.3.2-2).
        rig.transmitter.csi_rs_gain = FRAC_1_SQRT_2;
        let mut listener = Listener {
            scenario,
            reporter: Reporter::new(drop.level, scenario, 0),
            reporting: Reporting::new(scenario, 0),
            cqis: Vec::new(),
            missing: Vec::new(),
            found: 0,
        };
        let (mut blocks, mut bits) = (0, 0);
        for count in 0..MEASURED.end {
            let layout = rig.begin(count);
            let has_data = self.median.is_some() && MEASURED.contains(&count);
            let due = self
                .pattern
                .iter()
                .filter(|(one, _)| has_data && one.tti.subframe() == layout.subframe);
            for (template @ Message { tti, dci, .. }, table) in due {
                let known =
                    listener.cqis.iter().rfind(|(from, _)| from.count() + DELAY <= tti.count());
                let cqi = fixed.or(known.map(|&(_, cqi)| cqi)).unwrap_or(0);
                let Some(mcs) = cqi.checked_sub(1).map(|index| table[index].into()) else {
                    continue;
                };
                let fields = (dci.fields().with(Field::Mcs, mcs))
                    .with(Field::Harq, blocks % HARQ_PROCESSES)
                    .with(Field::Ndi, blocks / HARQ_PROCESSES % 2);
                let packed = ue
                    .format_of(&layout, template)
                    .and_then(|it| it.pack(dci.allocation(), fields));
                let message =
                    Message { dci: packed.expect("only fields have changed"), ..*template };
                let pdsch = Pdsch::new(&layout, Some(ue), &message).expect("the pattern is valid");
                let block = pdsch.block(mcs, 0, None).expect("the table's MCS names a size");
                let mut payload = vec![0; block.bits / 8];
                drop.random.fill_bytes(&mut payload);
                rig.transmitter.add_dci(Some(ue), &message);
                rig.transmitter.add_data(&pdsch, block, &payload);
                listener.missing.push((*tti, payload));
                (blocks, bits) = (blocks + 1, bits + block.bits);
            }
            rig.send(layout.subframe, &mut listener);
        }
        rig.finish(&mut listener);
        let lost: usize = listener.missing.iter().map(|(_, payload)| 8 * payload.len()).sum();
        Pass {
            // The receiver has hardly settled at the first.
            cqis: listener.cqis.iter().skip(1).map(|&(_, cqi)| cqi).collect(),
            blocks: listener.found,
            failures: listener.found - (blocks - listener.missing.len()) as u64,
            bits: (bits - lost) as u64,
        }
    }
}

impl Bench for Quality {
    fn metrics(&self) -> Vec<Metric> {
        vec![Metric::FollowCqiBler, Metric::CqiOutsideMedian, Metric::FollowCqiThroughputRatio]
    }

    /// Both passes have the same channel and noise.
    fn run(&self, drop: Drop) -> Tally {
        let (followed, mut tally) = (self.pass(drop.clone(), None), Tally::default());
        followed.cqis.iter().for_each(|&cqi| tally.cqis[cqi] += 1);
        if let Some(median) = self.median {
            followed
                .cqis
                .iter()
                .for_each(|cqi| tally.count(Metric::CqiOutsideMedian, cqi.abs_diff(median) > 1));
            tally.add(Metric::FollowCqiBler, followed.failures, followed.blocks);
            tally.add(
                Metric::FollowCqiThroughputRatio,
                followed.bits,
                self.pass(drop, Some(median)).bits,
            );
        }
        tally
    }
}

impl Observer for Listener<'_> {
    fn event(&mut self, event: Event<'_>) {
        if let Event::Dci(DciReport { tti, data: Some(Ok(BlockReport { payload, .. })), .. }) =
            event
        {
            self.found += u64::from(self.missing.iter().any(|(when, _)| *when == tti));
            self.missing.retain(|(when, sent)| (*when, Some(&sent[..])) != (tti, payload));
        }
    }

    fn channel(&mut self, tti: Tti, layout: &SubframeLayout, observation: &mut Observation<'_>) {
        self.reporter.observe(0, tti, layout, observation);
    }

    /// Asks from subframe 2 of every five, in the first TTI that can have a grant, and takes the bits without error.
    fn tti_ended(&mut self, tti: Tti, _timing: &Timing) {
        let (ue, subframe) = (&self.scenario.ues[0], tti.subframe().0);
        let due = 2 + PERIOD * self.cqis.len() as u64;
        let is_asked = tti.length() == ue.dl_tti() && subframe >= due && tti.index() > 0;
        let Some(&uplink) = ue.timeline.grants(tti).first().filter(|_| is_asked) else { return };
        let trigger = Trigger { carrier: 0, tti, uplink, field: 1 };
        self.reporter.request(trigger, ue.timeline);
        let (ri, cqi) =
            self.reporter.report(0, &mut Occasion::new(uplink, ue.rnti, Channel::Prach));
        let reports = self.reporting.read(trigger, Some(ri), Some(cqi));
        self.cqis.extend(reports.first().map(|report| (tti, report.cqi)));
    }
}
