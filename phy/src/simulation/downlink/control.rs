//! Missed DCIs on the SPDCCH (TS 36.101 §8.14.2).

use rand::RngExt;
use rand::seq::IteratorRandom;

use super::rig::{Rig, SETTLING};
use crate::config::key::Key;
use crate::config::{ConfigError, Scenario};
use crate::dci::{Field, Fields};
use crate::downlink::Event;
use crate::downlink::layout::SubframeLayout;
use crate::downlink::message::{Message, Place};
use crate::downlink::receiver::Observer;
use crate::downlink::spdcch::{Candidate, SearchSpace};
use crate::prb::PrbSet;
use crate::simulation::experiment::{Bench, Drop};
use crate::simulation::{Metric, Tally};
use crate::time::Tti;

/// The subframes of a drop that have DCIs.
const MEASURED: u64 = 10;

/// Sends an assignment in every TTI that can have one on the SPDCCH, in any candidate of one level.
pub(in crate::simulation) struct Control {
    scenario: Scenario,
    level: usize,
}

/// The DCIs that have been sent and not found.
struct Missing(Vec<Message>);

impl Observer for Missing {
    fn event(&mut self, event: Event<'_>) {
        if let Event::Dci(found) = event {
            self.0.retain(|sent| {
                (sent.tti, sent.rnti) != (found.tti, found.rnti) || !sent.dci.same_bits(&found.dci)
            });
        }
    }
}

impl Control {
    pub fn new(scenario: Scenario, level: usize) -> Result<Self, ConfigError> {
        let control = Self { scenario, level };
        let has_any = |layout| {
            control.ttis(&layout).any(|tti| control.candidates(&layout, tti).next().is_some())
        };
        if !control.scenario.cell.layouts(usize::MAX).any(has_any) {
            let reason = "ue[0] has no such SPDCCH candidate for an assignment; it needs short TTIs, and the level in spdcch_set.candidates";
            return Err(Key::root("aggregation_level").invalid(level, reason));
        }
        Ok(control)
    }

    fn ttis(&self, layout: &SubframeLayout) -> impl Iterator<Item = Tti> {
        let (ue, layout) = (&self.scenario.ues[0].downlink, *layout);
        let all = (1..ue.tti_length.per_subframe())
            .map(move |index| Tti::new(layout.subframe, ue.tti_length, index));
        all.filter(move |&tti| layout.has_data(tti) && ue.short_mode(&layout).is_some())
    }

    fn candidates(&self, layout: &SubframeLayout, tti: Tti) -> impl Iterator<Item = Candidate> {
        let space = SearchSpace { layout, ue: &self.scenario.ues[0].downlink, tti };
        let suits = |&one: &Candidate| one.level == self.level && space.may_assign(one);
        Vec::from_iter(space.candidates().filter(suits)).into_iter()
    }

    /// It names the smallest allocation, whose PDSCH is left to the filler.
    fn message(&self, layout: &SubframeLayout, tti: Tti, drop: &mut Drop) -> Option<Message> {
        let ue = &self.scenario.ues[0].downlink;
        let format = ue.short_formats(layout, tti).last()?;
        let mut windows = (1..=layout.prbs()).map(|count| PrbSet::range(0..count));
        let allocation =
            windows.find_map(|window| format.code.largest_within(format.prbs, window))?;
        let drawn = [Field::Harq, Field::Ndi, Field::Rv, Field::Tpc, Field::SpucchResource];
        let fields = drawn.into_iter().fold(Fields::default(), |fields, field| {
            fields.with(field, drop.random.random_range(0..format.values(field)))
        });
        let place = Place::Spdcch(self.candidates(layout, tti).choose(&mut drop.random)?);
        Some(Message { tti, rnti: ue.rnti, dci: format.pack(allocation, fields)?, place })
    }
}

impl Bench for Control {
    fn metrics(&self) -> Vec<Metric> {
        vec![Metric::PmDsg]
    }

    fn run(&self, mut drop: Drop) -> Tally {
        let mut rig = Rig::new(&mut drop, &self.scenario);
        let (mut missing, mut sent) = (Missing(Vec::new()), 0);
        for count in 0..SETTLING + MEASURED {
            let layout = rig.begin(count);
            let ttis = self.ttis(&layout).filter(|_| count >= SETTLING);
            for message in ttis.filter_map(|tti| self.message(&layout, tti, &mut drop)) {
                rig.transmitter.add_dci(Some(&self.scenario.ues[0].downlink), &message);
                missing.0.push(message);
                sent += 1;
            }
            rig.send(layout.subframe, &mut missing);
        }
        rig.finish(&mut missing);
        let mut tally = Tally::default();
        tally.add(Metric::PmDsg, missing.0.len() as u64, sent);
        tally
    }
}
