//! The channels that a UE starts and stops in one step (TS 36.213 §5.1.5, §8.0, §8.2, §10.1).

use std::iter::zip;

use arrayvec::ArrayVec;

use super::answerer::{Answerer, Track};
use crate::config::MAX_CARRIERS;
use crate::mac::Elements;
use crate::procedure::power::{MAX_CHANNELS, Sending};
use crate::procedure::{Composer, Knowledge, Persistent, Scheduled, Serving};
use crate::station::{BlockId, Direction, Event, Host, Signalling, host};
use crate::time::{SUBFRAME_SYMBOLS, Tti, TtiLength};
use crate::uplink::{Channel, Content, Occasion};

/// The channels that are to start, each with all its content but a block.
type Starting = ArrayVec<(Sending, Content<'static>), MAX_CHANNELS>;

/// The PUSCHs that are due, even if they will not be sent, each with the bytes of its block.
type Loaded = ArrayVec<(Scheduled, usize), { 2 * MAX_CARRIERS }>;

impl Answerer {
    /// Maps what starts with `step`. Returns whether any of that has HARQ-ACK.
    pub(super) fn map_traffic(&mut self, step: Tti, host: &mut dyn Host) -> bool {
        self.running.retain(|one| one.occasion.tti.subslots().end > step.subslots().start);
        if self.aggregate[0].ue.sps.is_some() {
            self.take_occasion(step, host.backlog(self.aggregate.rnti()));
        }
        let loaded = self.load(step);
        let mut starting = Starting::new();
        self.compose(step, &mut starting, host);
        for (pusch, bytes) in &loaded {
            self.fill(pusch, *bytes, &starting, host);
        }
        self.settle_lengths(step, &mut starting);
        if step.uplink_symbols().end == SUBFRAME_SYMBOLS {
            self.sound(step, &mut starting);
        }

        let all = self.running.iter().chain(starting.iter().map(|(one, _)| one));
        let amplitudes = self.amplifier.allot(&all.copied().collect::<ArrayVec<_, MAX_CHANNELS>>());
        let (kept, granted) = amplitudes.split_at(self.running.len());
        let dropped = zip(&self.running, kept).filter(|(_, amplitude)| amplitude.is_none());
        let dropped = dropped.fold(0, |carriers, (one, _)| carriers | 1 << one.carrier);
        self.stop(step, dropped);

        let mut has_answered = false;
        for ((sending, content), amplitude) in zip(&starting, granted) {
            if amplitude.is_some_and(|it| self.start((sending, *content), it, &loaded, host)) {
                has_answered |= !content.harq_ack.is_empty();
            }
        }
        has_answered
    }

    /// Gives each PUSCH that starts with `step` its process, and drops any that is impossible.
    fn load(&mut self, step: Tti) -> Loaded {
        let (Self { aggregate, agenda, tracks, .. }, mut loaded) = (self, Loaded::new());
        agenda.grants.retain_mut(|pusch| {
            if pusch.tti.subslots().start != step.subslots().start {
                return true;
            }
            let process = &mut tracks[pusch.carrier].processes[pusch.process()];
            let bytes = process.load(&aggregate[pusch.carrier], pusch);
            loaded.extend(bytes.map(|bytes| (*pusch, bytes)));
            bytes.is_some()
        });
        for (pusch, _) in loaded.iter().filter(|&&(_, bytes)| bytes > 0) {
            if let Some(indicator) = pusch.indicator(&aggregate[pusch.carrier].cell.carrier) {
                agenda.expect(indicator);
            }
        }
        loaded
    }

    fn compose(&mut self, step: Tti, starting: &mut Starting, host: &mut dyn Host) {
        let Self { aggregate, agenda, reporter, status, shorts, occasions, .. } = self;
        let rnti = aggregate.rnti();
        let backlog = host.backlog(rnti);
        let asks = agenda.grants.is_empty()
            && backlog > occasions.bytes
            && status.wants_request(step, backlog);
        for tti in TtiLength::ALL.into_iter().filter_map(|length| step.starting(length)) {
            for group in aggregate.groups_with(tti.length()) {
                let has_sent = |one: usize| shorts[one].map(Tti::subframe) == Some(tti.subframe());
                let knowledge = Knowledge::complete(!aggregate.members(group).any(has_sent));
                let composition = Composer { aggregate, agenda, group, tti }.compose(knowledge);
                let bits = composition.codebook.write(&agenda.assignments);
                let mut answer = |occasion: &Occasion| {
                    let sends = occasion.harq_ack_bits > 0
                        && !host.loses(Signalling::Feedback { rnti, tti });
                    Content {
                        harq_ack: if sends { bits } else { Default::default() },
                        ..Content::default()
                    }
                };

                for &(carrier, mut occasion) in &composition.puschs {
                    let is_asked =
                        agenda.pusch(carrier, tti).is_some_and(|one| one.trigger().is_some());
                    let report = is_asked.then(|| reporter.report(carrier, &mut occasion));
                    let (ri, cqi) = report.unwrap_or_default();
                    starting.push((
                        Sending::new(carrier, occasion),
                        Content { ri, cqi, ..answer(&occasion) },
                    ));
                }
                let Some(sending) = composition.control(group) else { continue };
                // With short TTIs, it starts no 1 ms PUCCH just to ask: an SPUCCH is sooner.
                let is_own = tti.length() == aggregate[group].ue.ul_tti;
                let sr =
                    matches!(sending.occasion.channel, Channel::Pucch { sr_opportunity: true, .. })
                        && match composition.needs_request {
                            true => asks && is_own,
                            false => asks || status.inherits_request(tti),
                        };
                if sr || !composition.needs_request {
                    starting.push((sending, Content { sr, ..answer(&sending.occasion) }));
                }
            }
        }
    }

    /// Fetches a new block from the host, even for a PUSCH that is stopped or skipped.
    fn fill(&mut self, pusch: &Scheduled, bytes: usize, starting: &Starting, host: &mut dyn Host) {
        let (Scheduled { carrier, tti, .. }, rnti) = (*pusch, self.aggregate.rnti());
        let block = BlockId { rnti, carrier, process: pusch.process() };
        self.access.count_request(true);
        if pusch.initial.is_some() || bytes == 0 {
            if pusch.initial.is_some() && pusch.grant.persistent != Some(Persistent::Occasion) {
                host.event(Event::Retransmitted { block });
            }
            return self.status.sent(tti, 0, None);
        }
        let scheduled = self.running.iter().chain(starting.iter().map(|(one, _)| one));
        let scheduled: ArrayVec<_, MAX_CHANNELS> = scheduled.copied().collect();
        let backlog = host.backlog(rnti);
        let wanted = Elements {
            confirmation: self.occasions.confirms,
            buffer_status: self.status.wants_report(tti, backlog).then_some(0),
            headroom: self
                .amplifier
                .headroom(&Sending::new(carrier, pusch.occasion(rnti)), &scheduled),
            ..Elements::default()
        };
        let payload = &mut self.tracks[carrier].processes[block.process].payload[..bytes];
        let sent = host::fill_block(host, block, Direction::Uplink, &wanted, payload);
        self.status.sent(tti, bytes, sent.buffer_status);
        let release_after = self.aggregate[0].ue.sps.and_then(|sps| sps.uplink?.release_after);
        self.occasions.sent(&pusch.grant, backlog > 0, sent.confirmation, release_after);
        sent.headroom.inspect(|_| self.amplifier.headroom_sent(tti));
    }

    /// Ends the longer channels that shorter ones stop, as soon as those are certain.
    fn settle_lengths(&mut self, step: Tti, starting: &mut Starting) {
        let place = |one: &Sending| (one.carrier, one.occasion.tti.length());
        let places: ArrayVec<_, MAX_CHANNELS> =
            starting.iter().map(|(one, _)| place(one)).collect();
        let is_stopped = |one: &Sending| {
            places.iter().any(|&short| self.aggregate.stops(short, place(one)))
                || one.occasion.tti.length() == TtiLength::Subframe
                    && self.agenda.foresees_stop(&self.aggregate, one.carrier, step.subframe())
        };
        starting.retain(|(one, _)| !is_stopped(one));
        let stopped = self.running.iter().filter(|one| is_stopped(one));
        self.stop(step, stopped.fold(0, |carriers, one| carriers | 1 << one.carrier));
    }

    /// Ends, before `step`, what runs on the `carriers` that have their bit set.
    fn stop(&mut self, step: Tti, carriers: u8) {
        self.running.retain(|one| carriers >> one.carrier & 1 == 0);
        let tracks = self.tracks.iter_mut().enumerate();
        for (_, track) in tracks.filter(|(carrier, _)| carriers >> carrier & 1 == 1) {
            track.sender.stop(step);
        }
    }

    /// Adds the SRS of the subframe that ends with `step`. An aperiodic one replaces the periodic.
    fn sound(&mut self, step: Tti, starting: &mut Starting) {
        let subframe = step.subframe();
        for (carrier, Serving { cell, ue, .. }) in self.aggregate.iter().enumerate() {
            let aperiodic =
                self.tracks[carrier].sounding.take_if(|due| *due <= subframe) == Some(subframe);
            let prevails = |one: &Sending| match one.carrier == carrier {
                true => {
                    matches!(one.occasion.channel, Channel::Pucch { .. })
                        && !cell.uplink.sounding.goes_with_control()
                }
                false => {
                    let short = (one.carrier, one.occasion.tti.length());
                    self.aggregate.stops(short, (carrier, TtiLength::Subframe))
                }
            };
            let others = self.running.iter().chain(starting.iter().map(|(one, _)| one));
            if ue.srs.is_due(aperiodic, subframe) && !others.clone().any(prevails) {
                let occasion = Occasion::new(subframe.into(), ue.rnti, Channel::Srs { aperiodic });
                starting.push((Sending::new(carrier, occasion), Content::default()));
            }
        }
    }

    /// Returns whether the transmitter took the channel.
    fn start(
        &mut self,
        (sending, content): (&Sending, Content<'_>),
        amplitude: f32,
        loaded: &Loaded,
        host: &mut dyn Host,
    ) -> bool {
        let Sending { carrier, occasion: occasion @ Occasion { tti, channel, .. }, .. } = *sending;
        let Track { sender, processes, .. } = &mut self.tracks[carrier];
        let is_own = |(one, _): &&(Scheduled, _)| {
            (one.carrier, one.tti) == (carrier, tti) && matches!(channel, Channel::Pusch { .. })
        };
        let block = loaded.iter().find(is_own);
        let payload =
            block.map_or(&[][..], |(one, bytes)| &processes[one.process()].payload[..*bytes]);
        if !sender.map(amplitude, &occasion, &Content { payload, ..content }) {
            return false;
        }
        if let Some(departure) = self.amplifier.commit(sending, amplitude) {
            host.event(Event::Departure(departure));
        }
        if content.sr {
            self.status.requested(tti);
            self.access.count_request(false);
        }
        if tti.length() < TtiLength::Subframe {
            self.shorts[carrier] = Some(tti);
        }
        self.running.push(Sending { running: Some(amplitude), ..*sending });
        true
    }
}
