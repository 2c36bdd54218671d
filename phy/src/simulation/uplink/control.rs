//! HARQ-ACK and scheduling requests on the SPUCCH or the PUCCH (TS 36.104 §8.3.1, §8.7).

use std::iter::zip;
use std::sync::Arc;

use rand::RngExt;

use super::rig::Rig;
use crate::config::key::Key;
use crate::config::{ConfigError, Scenario};
use crate::simulation::experiment::{Bench, Drop};
use crate::simulation::{Metric, Setup, Tally};
use crate::time::{Tti, TtiLength};
use crate::uplink::pucch::Plan;
use crate::uplink::{Bits, Channel, Content, Occasion, Selection};

/// What the occasions of a drop hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::simulation) enum Occupancy {
    Signal,
    Noise,
    /// A subframe of each.
    Both,
}

/// Sends random bits in every TTI of one subframe, on the resources of the UE's first set. The errors
/// of a longer drop would only come in longer runs.
pub(in crate::simulation) struct Control {
    scenario: Arc<Scenario>,
    /// Those of each uplink subframe of a frame.
    subframes: Vec<Vec<Occasion>>,
    harq_ack_bits: usize,
    requests: bool,
    occupancy: Occupancy,
}

impl Control {
    pub fn new(
        scenario: Scenario,
        setup: &Setup,
        occupancy: Occupancy,
    ) -> Result<Self, ConfigError> {
        let (cell, ue, requests) = (&scenario.cell, &scenario.ues[0], setup.requests);
        let allowed = usize::from(!requests)..=Bits::MAX_LENGTH - 1;
        let bits = i64::try_from(setup.harq_ack_bits).unwrap_or(i64::MAX);
        let harq_ack_bits = Key::root("harq_ack_bits").range(bits, allowed)?;

        let channel =
            Channel::Pucch { resource: 0, sr_opportunity: requests, selection: Selection::Usual };
        let table = if ue.ul_tti == TtiLength::Subframe { "pucch" } else { "spucch" };
        let checked = |tti| {
            let occasion = Occasion { harq_ack_bits, ..Occasion::new(tti, ue.rnti, channel) };
            Plan::new(cell, ue, &occasion).map(|_| occasion).map_err(|refusal| {
                let beside = if requests { " with requests" } else { "" };
                let reason =
                    format_args!("cannot send {harq_ack_bits} HARQ-ACK bits{beside}: {refusal}");
                cell.ue_key(0).at(table).error(reason)
            })
        };
        let frame = (0..10).map(|count| cell.first_subframe.after(count));
        let subframes =
            frame.filter(|&subframe| ue.timeline.is_uplink(subframe.into())).map(|subframe| {
                (0..ue.ul_tti.per_subframe())
                    .map(|index| checked(Tti::new(subframe, ue.ul_tti, index)))
                    .collect()
            });
        let subframes = subframes.collect::<Result<_, _>>()?;
        Ok(Self { scenario: Arc::new(scenario), subframes, harq_ack_bits, requests, occupancy })
    }

    fn send_messages(
        &self,
        rig: &mut Rig,
        occasions: &[Occasion],
        drop: &mut Drop,
        tally: &mut Tally,
    ) {
        let draw = |_| Content {
            harq_ack: (0..self.harq_ack_bits).map(|_| drop.random.random::<bool>()).collect(),
            sr: self.requests && drop.random.random(),
            ..Content::default()
        };
        let contents: Vec<_> = occasions.iter().map(draw).collect();
        zip(occasions, &contents).for_each(|(occasion, content)| rig.add(occasion, content));
        rig.send();
        for (occasion, sent) in zip(occasions, contents) {
            let report = rig.hear(occasion, None);
            let heard = report.harq_ack.unwrap_or_default();
            for (index, is_ack) in sent.harq_ack.iter().enumerate() {
                let metric = if is_ack { Metric::AckMissedDetection } else { Metric::NackToAck };
                tally.count(metric, heard.get(index) != is_ack);
            }
            if self.requests {
                let metric = if sent.sr { Metric::SrMissedDetection } else { Metric::FalseSr };
                tally.count(metric, (report.sr == Some(true)) != sent.sr);
            }
        }
    }

    fn send_nothing(&self, rig: &mut Rig, occasions: &[Occasion], tally: &mut Tally) {
        rig.send();
        for occasion in occasions {
            let heard = rig.hear(occasion, None).harq_ack.unwrap_or_default();
            (0..self.harq_ack_bits)
                .for_each(|index| tally.count(Metric::DtxToAck, heard.get(index)));
        }
    }

    fn has_signal(&self) -> bool {
        self.occupancy != Occupancy::Noise
    }

    fn has_noise(&self) -> bool {
        self.occupancy != Occupancy::Signal && self.harq_ack_bits > 0
    }
}

impl Bench for Control {
    fn metrics(&self) -> Vec<Metric> {
        let [bits, requests] =
            [self.harq_ack_bits > 0, self.requests].map(|has| has && self.has_signal());
        let all = [
            (Metric::AckMissedDetection, bits),
            (Metric::NackToAck, bits),
            (Metric::DtxToAck, self.has_noise()),
            (Metric::SrMissedDetection, requests),
            (Metric::FalseSr, requests),
        ];
        all.into_iter().filter_map(|(metric, is_counted)| is_counted.then_some(metric)).collect()
    }

    fn run(&self, mut drop: Drop) -> Tally {
        let (mut rig, mut tally) = (Rig::new(&mut drop, &self.scenario), Tally::default());
        let occasions = &self.subframes[drop.random.random_range(0..self.subframes.len())];
        if self.has_signal() {
            self.send_messages(&mut rig, occasions, &mut drop, &mut tally);
        }
        if self.has_noise() {
            self.send_nothing(&mut rig, occasions, &mut tally);
        }
        rig.finish();
        tally
    }
}
