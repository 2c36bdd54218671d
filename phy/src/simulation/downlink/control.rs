//! Missed DCIs on the SPDCCH (TS 36.101 §8.14.2).

use std::ops::Range;

use rand::RngExt;
use rand::seq::IteratorRandom;

use super::rig::{Rig, SETTLING};
use crate::carrier::PRB_SUBCARRIERS;
use crate::config::key::Key;
use crate::config::{ConfigError, Scenario};
use crate::dci::{Field, Fields};
use crate::downlink::Event;
use crate::downlink::elements::ElementMap;
use crate::downlink::layout::SubframeLayout;
use crate::downlink::message::{Message, Place};
use crate::downlink::receiver::Observer;
use crate::downlink::spdcch::{Candidate, SearchSpace};
use crate::prb::PrbSet;
use crate::simulation::experiment::{Bench, Drop};
use crate::simulation::{Metric, Tally};
use crate::time::Tti;
use crate::variants::orphan;

/// Sends an assignment in every TTI that can have one on the SPDCCH, in any candidate of one level.
pub(in crate::simulation) struct Control {
    pub(super) scenario: Scenario,
    pub(super) level: usize,
    /// Whether it is the one with the strongest channel, and not a random one.
    pub(super) best_candidate: bool,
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
        let control = Self { scenario, level, best_candidate: false };
        let has_any = |layout| {
            control.ttis(&layout).any(|tti| control.candidates(&layout, tti).next().is_some())
        };
        if !control.scenario.cell.layouts(usize::MAX).any(has_any) {
            let reason = "ue[0] has no such SPDCCH candidate for an assignment; it needs short TTIs, and the level in spdcch_set.candidates";
            return Err(Key::root("aggregation_level").invalid(level, reason));
        }
        Ok(control)
    }

    /// The subframes of a drop that have DCIs. In TDD few do, so more of them are worth the settling.
    fn measured(&self) -> Range<u64> {
        SETTLING..SETTLING + if self.scenario.cell.tdd.is_some() { 30 } else { 10 }
    }

    fn ttis(&self, layout: &SubframeLayout) -> impl Iterator<Item = Tti> {
        let (ue, layout) = (&self.scenario.ues[0].downlink, *layout);
        let all = (1..ue.tti_length.per_subframe())
            .map(move |index| Tti::new(layout.subframe, ue.tti_length, index));
        all.filter(move |&tti| layout.has_data(tti) && ue.short_mode(&layout).is_some())
    }

    fn space<'a>(&'a self, layout: &'a SubframeLayout, tti: Tti) -> SearchSpace<'a> {
        SearchSpace { layout, ue: &self.scenario.ues[0].downlink, tti }
    }

    fn candidates(&self, layout: &SubframeLayout, tti: Tti) -> impl Iterator<Item = Candidate> {
        let space = self.space(layout, tti);
        let suits = |&one: &Candidate| one.level == self.level && space.may_assign(one);
        Vec::from_iter(space.candidates().filter(suits)).into_iter()
    }

    /// The power gain of each subcarrier, for a CRS set and for a DMRS set. Port 107 is on the first
    /// antenna unless it has random beams.
    fn feedback(&self, rig: &mut Rig<'_>) -> [Vec<f32>; 2] {
        let Scenario { cell, ues, .. } = &self.scenario;
        let beamed = if ues[0].downlink.dmrs.random_precoder { cell.antennas } else { 1 };
        [cell.carrier.ports, beamed].map(|ports| {
            rig.air.power_gains(ports).iter().map(|gain| gain / ports as f32).collect()
        })
    }

    /// The candidate whose elements collect the most energy.
    fn strongest(
        &self,
        layout: &SubframeLayout,
        tti: Tti,
        gains: &[Vec<f32>; 2],
    ) -> Option<Candidate> {
        let (space, mut map) = (self.space(layout, tti), ElementMap::new());
        let weighed = self.candidates(layout, tti).map(|candidate| {
            let gains = &gains[usize::from(space.map(candidate, &mut map).0.dmrs().is_some())];
            let subcarriers = map.blocks().flat_map(|(_, prb, mask)| {
                (0..PRB_SUBCARRIERS)
                    .filter(move |k| mask >> k & 1 == 1)
                    .map(move |k| prb * PRB_SUBCARRIERS + k)
            });
            (candidate, subcarriers.map(|k| gains[k]).sum::<f32>())
        });
        weighed.max_by(|one, other| one.1.total_cmp(&other.1)).map(|(candidate, _)| candidate)
    }

    /// It names the smallest allocation, whose PDSCH is left to the filler.
    fn message(
        &self,
        layout: &SubframeLayout,
        tti: Tti,
        candidate: Candidate,
        drop: &mut Drop,
    ) -> Option<Message> {
        let ue = &self.scenario.ues[0].downlink;
        let format = ue.short_formats(layout, tti).last()?;
        let mut windows = (1..=layout.prbs()).map(|count| PrbSet::range(0..count));
        let allocation =
            windows.find_map(|window| format.code.largest_within(format.prbs, window))?;
        let drawn = [Field::Harq, Field::Ndi, Field::Rv, Field::Tpc, Field::SpucchResource];
        let fields = drawn.into_iter().fold(Fields::default(), |fields, field| {
            fields.with(field, drop.random.random_range(0..format.values(field)))
        });
        let place = Place::Spdcch(candidate);
        Some(Message { tti, rnti: ue.rnti, dci: format.pack(allocation, fields)?, place })
    }
}

impl Bench for Control {
    fn metrics(&self) -> Vec<Metric> {
        let cell = &self.scenario.cell;
        let mut layouts =
            self.measured().map(|count| cell.layout(cell.first_subframe.after(count)));
        let has_orphans = layouts.any(|layout| {
            self.ttis(&layout).any(|tti| {
                self.candidates(&layout, tti)
                    .any(|one| orphan::is_in(&self.space(&layout, tti), one))
            })
        });
        [Metric::PmDsg].into_iter().chain(has_orphans.then_some(Metric::PmDsgWithOrphans)).collect()
    }

    fn run(&self, mut drop: Drop) -> Tally {
        let mut rig = Rig::new(&mut drop, &self.scenario);
        let (mut missing, mut sent, mut with_orphans) = (Missing(Vec::new()), 0, Vec::new());
        for count in 0..self.measured().end {
            let layout = rig.begin(count);
            let gains = (self.best_candidate && count >= SETTLING).then(|| self.feedback(&mut rig));
            for tti in self.ttis(&layout).filter(|_| count >= SETTLING) {
                let candidate = match &gains {
                    Some(gains) => self.strongest(&layout, tti, gains),
                    None => self.candidates(&layout, tti).choose(&mut drop.random),
                };
                let Some(candidate) = candidate else { continue };
                let Some(message) = self.message(&layout, tti, candidate, &mut drop) else {
                    continue;
                };
                rig.transmitter.add_dci(Some(&self.scenario.ues[0].downlink), &message);
                with_orphans
                    .extend(orphan::is_in(&self.space(&layout, tti), candidate).then_some(message));
                missing.0.push(message);
                sent += 1;
            }
            rig.send(layout.subframe, &mut missing);
        }
        rig.finish(&mut missing);
        let mut tally = Tally::default();
        tally.add(Metric::PmDsg, missing.0.len() as u64, sent);
        with_orphans
            .iter()
            .for_each(|one| tally.count(Metric::PmDsgWithOrphans, missing.0.contains(one)));
        tally
    }
}
