//! Finds what a UE has sent in one uplink TTI, whichever DCIs it has missed (TS 36.213 §7.3, §10.1).
//!
//! The channels are heard in the order in which they would carry HARQ-ACK. A silent PUSCH shows a missed
//! grant, and sends the receiver on to the next. Missed assignments change the number of bits or the
//! PUCCH resource, so each case that the DAI does not rule out is tried.

use std::cmp::Reverse;

use arrayvec::ArrayVec;

use super::Core;
use crate::config::MAX_CARRIERS;
use crate::procedure::power::Sending;
use crate::procedure::{Aggregate, Codebook, Composer, Composition, Knowledge, Scheduled, Serving};
use crate::station::base::Client;
use crate::station::{self, Direction, Event, Host, Outcome, UplinkEntry, host};
use crate::time::{Subframe, Tti, TtiLength};
use crate::transport::SoftBuffer;
use crate::uplink::{self, Bits, Demodulated, Occasion, Report};

/// Different sizes or resources of HARQ-ACK that are tried in one TTI.
const MOST_GUESSES: usize = 8;

/// The receiving half of what the base station keeps for one UE.
pub(super) struct Listener {
    /// By carrier and process.
    buffers: Vec<Vec<SoftBuffer>>,
    /// How many DCIs in a row have gone unanswered.
    pub silences: usize,
    /// By carrier, the last short TTI in which it was heard.
    shorts: [Option<Tti>; MAX_CARRIERS],
    /// By PUCCH group, the last subframe in which it should have been and was not.
    missed: [Option<Subframe>; MAX_CARRIERS],
}

impl Listener {
    pub fn new(aggregate: &Aggregate) -> Self {
        let buffers = |Serving { cell, ue, .. }: &Serving| {
            let count = if cell.has_uplink { station::uplink_processes(ue) } else { 0 };
            vec![SoftBuffer::new(uplink::max_block_bits(cell, ue)); count]
        };
        let buffers = aggregate.iter().map(buffers).collect();
        Self { buffers, silences: 0, shorts: [None; _], missed: [None; _] }
    }

    /// A block whose first attempt fell into a gap would be added to the one before it.
    pub fn forget_blocks(&mut self) {
        self.buffers.iter_mut().flatten().for_each(SoftBuffer::clear);
    }

    /// Notes that the UE has been heard.
    fn note(&mut self, carrier: usize, tti: Tti) {
        if tti.length() < TtiLength::Subframe {
            self.shorts[carrier] = Some(tti);
        }
    }

    /// Whether a shorter channel that has been heard has put an end to `tti` on `carrier`.
    fn has_stopped(&self, aggregate: &Aggregate, carrier: usize, tti: Tti) -> bool {
        let stops = |(other, short): (usize, &Option<Tti>)| {
            short.is_some_and(|short| {
                short.subslots().start >= tti.subslots().start
                    && aggregate.stops((other, short.length()), (carrier, tti.length()))
            })
        };
        self.shorts.iter().enumerate().any(stops)
    }
}

/// One uplink TTI of one PUCCH group, and what the UE is taken to know of it.
#[derive(Clone, Copy)]
struct Hearing {
    ue: usize,
    group: usize,
    tti: Tti,
    knowledge: Knowledge,
    first_in_doubt: bool,
}

impl Hearing {
    /// What the UE may have sent, the likeliest first.
    fn guesses(
        self,
        Client { aggregate, agenda, .. }: &Client,
    ) -> impl Iterator<Item = Composition> {
        let composer = Composer { aggregate, agenda, group: self.group, tti: self.tti };
        composer.doubts(self.knowledge, self.first_in_doubt).map(move |one| composer.compose(one))
    }

    /// Takes the HARQ-ACK `bits` of a channel that `is_meant` in some guesses. If the UE must have
    /// missed something and the guesses differ on what it acknowledges, they say nothing.
    fn read(self, client: &mut Client, bits: &Bits, is_meant: impl Fn(&Composition) -> bool) {
        let codebook = {
            let fits = |(_, one): &(_, Composition)| is_meant(one) && one.codebook.fits(bits);
            let mut fitting = self.guesses(client).enumerate().filter(fits);
            let Some((rank, Composition { codebook, .. })) = fitting.next() else { return };
            let agrees = |(_, other): (_, Composition)| codebook.agrees(&other.codebook, bits);
            if rank == 0 || fitting.all(agrees) { codebook } else { Codebook::default() }
        };
        codebook.read(bits, &mut client.agenda.assignments);
    }
}

impl Core {
    /// Hears UE number `ue` in `tti`, which has just ended.
    pub(super) fn listen(
        &mut self,
        ue: usize,
        tti: Tti,
        grids: &[Demodulated<'_>],
        host: &mut dyn Host,
    ) {
        let client = &self.base.clients[ue];
        let is_expected = |&group: &usize| client.aligner.is_some() && client.may_send(group, tti);
        let groups = client.aggregate.groups_with(tti.length()).filter(is_expected);
        for group in groups.collect::<ArrayVec<_, 2>>() {
            let (listener, subframe) = (&self.listeners[ue], Some(tti.subframe()));
            let has_sent = |carrier: usize| listener.shorts[carrier].map(Tti::subframe) == subframe;
            let first = !self.base.clients[ue].aggregate.members(group).any(has_sent);
            let first_in_doubt = listener.missed[group] == subframe;
            let knowledge = Knowledge::complete(first);
            let mut hearing = Hearing { ue, group, tti, knowledge, first_in_doubt };

            let silent_pusch = self.hear_puschs(&mut hearing, grids, host);
            let (heard, silent_pucch) = self.hear_pucch(hearing, grids[group], host);
            // A replay listens once in each TTI of a carrier.
            let silent = silent_pusch.filter(|_| !heard).or(silent_pucch);
            silent.inspect(|&entry| host.event(Event::Listened(entry)));
            if silent_pusch.is_some() {
                self.listeners[ue].missed[group] = subframe;
            }
            self.conclude_answers(ue, group, tti, host);
        }
    }

    /// Notes each grant that the UE has missed in `hearing`, and returns the first of them.
    fn hear_puschs(
        &mut self,
        hearing: &mut Hearing,
        grids: &[Demodulated<'_>],
        host: &mut dyn Host,
    ) -> Option<UplinkEntry> {
        let (Hearing { ue, group, tti, .. }, mut silent) = (*hearing, None);
        let Client { aggregate, agenda, .. } = &self.base.clients[ue];
        let granted = aggregate.members(group).filter_map(|carrier| agenda.pusch(carrier, tti));
        let mut granted: ArrayVec<Scheduled, MAX_CARRIERS> = granted.copied().collect();
        granted.sort_unstable_by_key(|pusch| Reverse(pusch.precedence()));

        while let Some(pusch @ Scheduled { carrier, .. }) = granted.pop() {
            let (client, listener) = (&self.base.clients[ue], &mut self.listeners[ue]);
            if pusch.initial.is_none() {
                listener.buffers[carrier][pusch.process()].clear();
            }
            if pusch.skipped || listener.has_stopped(&client.aggregate, carrier, tti) {
                self.conclude_pusch(ue, &pusch, (Outcome::Stopped, None), host);
                continue;
            }
            let size = |one: &Composition| {
                let bearer = one.puschs.first().filter(|&&(on, _)| on == carrier);
                bearer.map_or(0, |(_, occasion)| occasion.harq_ack_bits)
            };
            let mut sizes = ArrayVec::<_, MOST_GUESSES>::new();
            for bits in hearing.guesses(client).map(|one| size(&one)) {
                if !sizes.contains(&bits) && !sizes.is_full() {
                    sizes.push(bits);
                }
            }
            let mut occasion =
                Occasion { harq_ack_bits: sizes[0], ..pusch.occasion(client.aggregate.rnti()) };
            pusch.trigger().inspect(|&trigger| client.reporting.expect(trigger, &mut occasion));
            match self.hear_pusch(ue, &pusch, (&occasion, &sizes[1..]), grids[carrier], host) {
                Some(Some(bits)) => {
                    hearing.read(&mut self.base.clients[ue], &bits, |one| size(one) > 0);
                }
                Some(None) => {}
                None => {
                    if let Some(occasion) = self.base.clients[ue].fall_back(&pusch) {
                        granted.push(occasion);
                        continue;
                    }
                    hearing.knowledge.missed_grants |= 1 << carrier;
                    silent = silent.or(Some(UplinkEntry { carrier, occasion }));
                }
            }
        }
        silent
    }

    /// `None` if the UE was silent, or else the HARQ-ACK that it added.
    fn hear_pusch(
        &mut self,
        ue: usize,
        pusch: &Scheduled,
        (expected, other_sizes): (&Occasion, &[usize]),
        grid: Demodulated<'_>,
        host: &mut dyn Host,
    ) -> Option<Option<Bits>> {
        let (Scheduled { carrier, tti, .. }, rnti) = (*pusch, expected.rnti);
        let (client, listener) = (&mut self.base.clients[ue], &mut self.listeners[ue]);
        let buffer = Some(&mut listener.buffers[carrier][pusch.process()]);
        let config = &client.aggregate[carrier].ue;
        let report =
            self.receivers[carrier].receive_among(grid, config, (expected, other_sizes), buffer);
        let report @ Report { harq_ack, snr_db, .. } = report.unwrap_or(Report::SILENCE);
        let harq_ack_bits = harq_ack.map_or(expected.harq_ack_bits, |bits| bits.len());
        let occasion = Occasion { harq_ack_bits, ..expected.sized_by(report.ri) };
        // The UE drops a 1 ms PUSCH early for a short TTI, even one that goes unheard.
        let has_yielded = report.dtx
            && tti.length() == TtiLength::Subframe
            && listener.missed[client.aggregate[carrier].group] == Some(tti.subframe());
        if !has_yielded {
            client.measure(&Sending::new(carrier, occasion), &report, host);
        }
        if report.dtx {
            let outcome = if has_yielded { Outcome::Stopped } else { Outcome::Silence };
            self.conclude_pusch(ue, pusch, (outcome, None), host);
            return None;
        }

        listener.note(carrier, tti);
        let crc_ok = report.crc_ok();
        host.event(Event::Listened(UplinkEntry { carrier, occasion }));
        host.event(Event::Symbols { rnti, symbols: report.symbols });
        host.event(Event::Received { rnti, carrier, crc_ok, snr_db: snr_db.unwrap_or_default() });
        let id = client.block(carrier, pusch.process());
        let is_surplus = client.is_surplus(pusch);
        let delivered = report
            .payload
            .filter(|_| !is_surplus)
            .and_then(|block| host::deliver_block(host, id, Direction::Uplink, block));
        delivered.inspect(|elements| client.take_elements(pusch, elements, host));
        let reports =
            pusch.trigger().map(|trigger| client.reporting.read(trigger, report.ri, report.cqi));
        for report in reports.into_iter().flatten() {
            self.scheduler.report(ue, &report);
            host.event(Event::Channel { rnti, tti, report });
        }
        self.conclude_pusch(
            ue,
            pusch,
            (if crc_ok { Outcome::Ack } else { Outcome::Nack }, snr_db),
            host,
        );
        Some(harq_ack)
    }

    /// Returns whether the UE was heard, and if not, where it was likeliest to be.
    fn hear_pucch(
        &mut self,
        hearing: Hearing,
        grid: Demodulated<'_>,
        host: &mut dyn Host,
    ) -> (bool, Option<UplinkEntry>) {
        let Hearing { ue, group: carrier, tti, .. } = hearing;
        let (client, listener) = (&mut self.base.clients[ue], &mut self.listeners[ue]);
        if listener.has_stopped(&client.aggregate, carrier, tti) {
            return (false, None);
        }
        let mut tried = ArrayVec::<Sending, MOST_GUESSES>::new();
        let mut hear = |composition: Composition| {
            let sending = composition.control(carrier)?;
            let is_new = tried.iter().all(|other| other.occasion != sending.occasion);
            is_new.then(|| tried.try_push(sending).ok()).flatten()?;
            let config = &client.aggregate[carrier].ue;
            let report =
                self.receivers[carrier].receive(grid, config, &sending.occasion, None).ok()?;
            let is_heard = report.sr == Some(true) || !report.dtx && !composition.needs_request;
            is_heard.then(|| (sending, report.detached()))
        };
        let heard = hearing.guesses(client).find_map(&mut hear);
        let Some((sending @ Sending { occasion, .. }, report)) = heard else {
            let likeliest = hearing.guesses(client).next().unwrap_or_default();
            if let Some(sending) = likeliest.control(carrier).filter(|_| !likeliest.needs_request) {
                client.measure(&sending, &Report::SILENCE, host);
                listener.missed[carrier] = Some(tti.subframe());
            }
            return (false, likeliest.pucch.map(|occasion| UplinkEntry { carrier, occasion }));
        };

        listener.note(carrier, tti);
        host.event(Event::Listened(UplinkEntry { carrier, occasion }));
        client.measure(&sending, &report, host);
        if let Some(bits) = report.harq_ack {
            hearing.read(client, &bits, |one| one.pucch == Some(occasion));
        }
        if report.sr == Some(true) {
            self.take_request(ue, tti, report.snr_db, host);
        }
        (true, None)
    }
}
