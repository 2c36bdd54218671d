//! The UE's side: from measurements and requests to the bits on a PUSCH (TS 36.213 §7.2, §7.2.1, §7.2.3).

use arrayvec::ArrayVec;
use stti_dsp::SimdLevel;

use super::meter::Meter;
use super::payload::Values;
use super::reporting::{MAX_PARTS, Part, Reporting, Trigger};
use super::selector::Selector;
use crate::config::Scenario;
use crate::downlink::equaliser::Observation;
use crate::downlink::layout::SubframeLayout;
use crate::procedure::Timeline;
use crate::time::{Tti, TtiLength};
use crate::uplink::{Bits, Occasion};

/// A request whose PUSCH has not begun.
struct Request {
    trigger: Trigger,
    answers: ArrayVec<Answer, MAX_PARTS>,
}

impl Request {
    fn is_short(&self) -> bool {
        self.trigger.uplink.length() != TtiLength::Subframe
    }
}

struct Answer {
    /// Its place among the [`Reporter`]'s parts.
    part: usize,
    state: State,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    /// It is to be worked out for a reference resource that ends then, in subslots.
    Due(u64),
    Ready(Values),
    /// The UE has too much to do, and repeats its last report.
    Stale,
}

/// Measures all carriers of a UE and answers its requests. Only `new` allocates.
///
/// A report is worked out when it is sent, or before a later TTI would replace what it needs. So a
/// request may come before or after its TTI has been observed on any carrier.
pub(crate) struct Reporter {
    reporting: Reporting,
    /// Each with what was last reported for it.
    parts: Vec<(Part, Values)>,
    /// By carrier: one for each source, and the end of the last TTI that they have seen.
    meters: Vec<(Vec<Meter>, u64)>,
    selector: Selector,
    /// The shortest TTI in which a request can come.
    pace: TtiLength,
    requests: Vec<Request>,
}

impl Reporter {
    /// For UE number `ue`.
    pub fn new(level: SimdLevel, scenario: &Scenario, ue: usize) -> Self {
        let reporting = Reporting::new(scenario, ue);
        let configs = (0..scenario.carriers()).map(|index| &scenario.carrier(index).ues[ue]);
        let mut meters: Vec<(Vec<Meter>, _)> = configs.clone().map(|_| (Vec::new(), 0)).collect();
        let mut selector =
            Selector::new(level, reporting.all_parts().iter().map(|part| part.format));
        let mut parts = Vec::new();
        for part in reporting.all_parts() {
            let (own, _) = &mut meters[part.carrier];
            let antennas = scenario.carrier(part.carrier).ues[ue].rx_antennas();
            let meter = Meter::new(level, &part.format, antennas);
            let (nothing, noise) = meter.at(0);
            parts.push((part, selector.select(&part.format, &nothing, noise)));
            drop(nothing);
            if own.iter().all(|other| other.source != meter.source) {
                own.push(meter);
            }
        }
        // A carrier has at most one request for each uplink TTI, and TDD adds up to a frame's delay.
        let most: u64 = configs.clone().map(|ue| ue.timeline.delay() + 20).sum();
        Self {
            reporting,
            parts,
            meters,
            selector,
            pace: configs.map(|ue| ue.dl_tti()).min().unwrap_or(TtiLength::Subframe),
            requests: Vec::with_capacity(most as usize),
        }
    }

    /// Takes the channel at the end of a TTI of any length.
    pub fn observe(
        &mut self,
        carrier: usize,
        tti: Tti,
        layout: &SubframeLayout,
        observation: &mut Observation<'_>,
    ) {
        if tti.length() != self.pace || self.meters[carrier].0.is_empty() {
            return;
        }
        let now = tti.subslots().end;
        // The UE has found its cell anew, and counts from there.
        if now < std::mem::replace(&mut self.meters[carrier].1, now) {
            self.meters[carrier].0.iter_mut().for_each(Meter::reset);
            self.requests.clear();
        }
        for index in 0..self.requests.len() {
            self.settle(index, |part, reference| part.carrier == carrier && reference < now);
        }
        self.meters[carrier].0.iter_mut().for_each(|meter| meter.observe(tti, layout, observation));
    }

    /// Takes the request of a grant that follows `timeline`.
    pub fn request(&mut self, trigger: Trigger, timeline: Timeline) {
        let parts = self.reporting.parts(trigger);
        if parts.is_empty() {
            return;
        }
        let has_begun = |tti: Tti| tti.subslots().start <= trigger.tti.subslots().start;
        self.requests.retain(|Request { trigger: old, .. }| {
            !has_begun(old.uplink) && (old.carrier, old.uplink) != (trigger.carrier, trigger.uplink)
        });
        if self.requests.len() == self.requests.capacity() {
            self.requests.remove(0);
        }

        let mut request = Request { trigger, answers: ArrayVec::new() };
        let mut updates = self.updates_left(&request);
        for part in &parts {
            let processes = parts.iter().filter(|other| other.carrier == part.carrier).count();
            let reference = match processes {
                1 => Some(trigger.tti.subslots().end),
                _ if part.process >= self.processes_left(&request, part.carrier, processes) => None,
                _ => Some(self.reference_of_several(trigger, timeline, processes)),
            };
            let state = reference.filter(|_| updates > 0).map_or(State::Stale, State::Due);
            updates -= usize::from(state != State::Stale);
            let place = self.parts.iter().position(|(known, _)| known == part);
            request.answers.extend(place.map(|part| Answer { part, state }));
        }
        self.requests.push(request);
    }

    /// The RI and the CQI with its PMI for a PUSCH `occasion` on `carrier`, which is given their sizes.
    /// Both are empty unless its grant has asked.
    pub fn report(&mut self, carrier: usize, occasion: &mut Occasion) -> (Bits, Bits) {
        let (mut ri, mut cqi) = (Bits::NONE, Bits::NONE);
        let is_meant = |Request { trigger, .. }: &_| {
            (trigger.carrier, trigger.uplink) == (carrier, occasion.tti)
        };
        if let Some(index) = self.requests.iter().position(is_meant) {
            self.settle(index, |_, _| true);
            for answer in &self.requests[index].answers {
                let (part, last) = &self.parts[answer.part];
                let values = if let State::Ready(values) = &answer.state { values } else { last };
                part.format.write(values, &mut ri, &mut cqi);
            }
            self.reporting.expect(self.requests[index].trigger, occasion);
            *occasion = occasion.sized_by(Some(ri));
        }
        (ri, cqi)
    }

    /// Works out those answers of one request that are `wanted`, given their part and reference time.
    fn settle(&mut self, index: usize, wanted: impl Fn(&Part, u64) -> bool) {
        for answer in &mut self.requests[index].answers {
            let (part, last) = &mut self.parts[answer.part];
            let mut meters = self.meters[part.carrier].0.iter();
            if let State::Due(reference) = answer.state
                && wanted(part, reference)
                && let Some(meter) = meters.find(|meter| meter.source == part.format.source)
            {
                let (channel, noise) = meter.at(reference);
                *last = self.selector.select(&part.format, &channel, noise);
                answer.state = State::Ready(*last);
            }
        }
    }

    /// The unreported requests that count against `new`. Short TTIs and subframes have their own limits.
    fn rivals(&self, new: &Request) -> impl Iterator<Item = &Request> + Clone {
        let is_short = new.is_short();
        self.requests.iter().filter(move |old| old.is_short() == is_short)
    }

    /// How many processes `new` may update: none with N_y short requests unreported (§7.2.1), and N_y in
    /// one downlink TTI (§7.2).
    fn updates_left(&self, new: &Request) -> usize {
        let csi = self.reporting.carriers[new.trigger.carrier].csi.as_ref();
        let Some(most) = csi.map(|csi| csi.max_updates).filter(|_| new.is_short()) else {
            return MAX_PARTS;
        };
        let beside = self.rivals(new).filter(|old| old.trigger.tti == new.trigger.tti);
        let made = beside.flat_map(|old| &old.answers).filter(|one| one.state != State::Stale);
        if self.rivals(new).count() < most { most.saturating_sub(made.count()) } else { 0 }
    }

    /// max(N_x − N_u, 0) for a `carrier` with several `processes` (§7.2.1).
    fn processes_left(&self, new: &Request, carrier: usize, processes: usize) -> usize {
        let most = match &self.reporting.carriers[carrier].csi {
            _ if self.reporting.tdd.is_some() && processes < 4 => 3,
            csi => csi.as_ref().map_or(0, |csi| csi.max_processes(new.trigger.uplink.length())),
        };
        let answers = self.rivals(new).flat_map(|old| &old.answers);
        most.saturating_sub(answers.filter(|one| self.parts[one.part].0.carrier == carrier).count())
    }

    /// The latest end of the reference resource for several `processes`: n_CQI_ref of §7.2.3 before the
    /// PUSCH. It follows the `timeline`, so n+3 moves it on by a subframe.
    fn reference_of_several(&self, trigger: Trigger, timeline: Timeline, processes: usize) -> u64 {
        let (uplink, is_eased) = (trigger.uplink, self.reporting.tdd.is_none() || processes == 4);
        let more = u64::from(is_eased && uplink.length() != TtiLength::Subslot);
        uplink.before(timeline.delay() + more).map_or(0, |tti| tti.subslots().end)
    }
}
