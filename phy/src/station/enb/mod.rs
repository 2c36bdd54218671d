//! The base station.

mod access;

use stti_dsp::{Complex32, SimdLevel};

use super::base::{Base, Expected};
use super::{
    BlockId, Direction, Event, Feedback, Host, Outcome, RoundRobin, Scheduler, UplinkEntry, host,
};
use crate::Numerology;
use crate::carrier::MAX_ANTENNAS;
use crate::config::{ConfigError, Scenario, UeConfig};
use crate::grid::Grid;
use crate::procedure::HARQ_PROCESSES;
use crate::time::{Tti, TtiLength};
use crate::transport::SoftBuffer;
use crate::uplink::{self, Bits, Channel, Demodulator, Grant, Initial, Occasion, Receiver, Report};

/// After this many unanswered DCIs in a row, a UE is left alone until it asks again.
const MAX_SILENCES: usize = 48;

/// A base station: it hears the uplink, and answers with the downlink a few subslots ahead.
///
/// Samples run at the carrier's customary rate. Sample 0 of both directions starts the scenario's
/// first subframe. After [`Enb::new`] nothing is allocated.
pub struct Enb {
    demodulator: Demodulator,
    core: Core,
}

struct Core {
    base: Base,
    scheduler: Box<dyn Scheduler + Send>,
    /// How many subslots the downlink runs ahead of the last one heard.
    lead: u64,
    receiver: Receiver,
    listeners: Vec<Listener>,
}

struct Listener {
    buffers: Vec<SoftBuffer>,
    silences: usize,
}

impl Enb {
    /// With the [`RoundRobin`] scheduler.
    pub fn new(level: SimdLevel, scenario: &Scenario) -> Result<Self, ConfigError> {
        Self::with_scheduler(level, scenario, RoundRobin::new(scenario))
    }

    /// With a scheduler of the caller's.
    pub fn with_scheduler(
        level: SimdLevel,
        scenario: &Scenario,
        scheduler: impl Scheduler + Send + 'static,
    ) -> Result<Self, ConfigError> {
        super::check_link(scenario)?;
        let (cell, ues) = (&scenario.cell, &scenario.ues);
        let buffer = |ue: &UeConfig| SoftBuffer::new(uplink::max_block_bits(cell, ue));
        // A TTI has been heard when its last subslot has.
        let lead = |ue: &UeConfig| ue.timeline.subslots() + 1 - 6 / ue.ul_tti.per_subframe() as u64;
        let core = Core {
            base: Base::new(level, scenario)?,
            scheduler: Box::new(scheduler),
            lead: ues.iter().map(lead).min().unwrap_or_default(),
            receiver: Receiver::new(level, cell, ues, cell.rx_antennas),
            listeners: ues
                .iter()
                .map(|ue| Listener { buffers: vec![buffer(ue); HARQ_PROCESSES], silences: 0 })
                .collect(),
        };
        Ok(Self { demodulator: Demodulator::new(level, cell, cell.rx_antennas), core })
    }

    /// Works at least `subslots` ahead of what it has heard, for a radio that needs its samples early.
    /// Retransmissions then come later. Call it before [`Enb::process`]. Panics above [`Enb::MAX_LEAD`].
    #[must_use]
    pub fn with_lead(mut self, subslots: u64) -> Self {
        assert!(subslots <= Self::MAX_LEAD);
        self.core.lead = self.core.lead.max(subslots);
        self.core.base.clients.iter_mut().for_each(|client| client.look_ahead(subslots));
        self
    }

    /// A longer lead than this many subslots would miss the window of the random access response.
    pub const MAX_LEAD: u64 = 48;

    /// How many subslots the downlink runs ahead of the last one heard.
    pub fn lead(&self) -> u64 {
        self.core.lead
    }

    /// Steps over `count` uplink samples that were lost. Frames keep their numbers, and the downlink
    /// of a long gap is never made.
    pub fn skip(&mut self, mut count: u64, host: &mut dyn Host) {
        let cell = &self.core.base.cell;
        let subframe = Numerology::of(cell.carrier.bandwidth).subframe_samples() as u64;
        if count > (self.core.lead.div_ceil(6) + 1) * subframe {
            let next = self.demodulator.skip(count);
            self.core.base.now = Tti::new(next, TtiLength::Subslot, 0);
            for client in &mut self.core.base.clients {
                client.forget_answers(Tti::new(next, client.config.dl_tti(), 0));
            }
            // A block whose first attempt fell into the gap would be added to the one before it.
            let buffers = self.core.listeners.iter_mut().flat_map(|listener| &mut listener.buffers);
            buffers.for_each(SoftBuffer::clear);
            return self.core.send_through(self.core.base.now.after(self.core.lead - 1), host);
        }
        let (silence, antennas) = ([Complex32::ZERO; 512], cell.rx_antennas);
        while count > 0 {
            let piece = &silence[..count.min(silence.len() as u64) as usize];
            self.process(&[piece; MAX_ANTENNAS][..antennas], host);
            count -= piece.len() as u64;
        }
    }

    /// Takes the next uplink samples, equally many for each of `cell.rx_antennas`. The first call,
    /// which may bring none, starts the downlink.
    pub fn process(&mut self, samples: &[&[Complex32]], host: &mut dyn Host) {
        let core = &mut self.core;
        let first = Tti::new(core.base.cell.first_subframe, TtiLength::Subslot, 0);
        core.send_through(first.after(core.lead - 1), host);
        self.demodulator.push(samples, |subframe, symbol, grid, preambles| {
            let ending = |length: TtiLength| {
                let mut ttis =
                    (0..length.per_subframe()).map(|index| Tti::new(subframe, length, index));
                ttis.find(|tti| tti.uplink_symbols().end == symbol + 1)
            };
            let Some(subslot) = ending(TtiLength::Subslot) else { return };
            for ue in 0..core.listeners.len() {
                let client = &core.base.clients[ue];
                if let Some(tti) = ending(client.config.ul_tti).filter(|_| client.aligner.is_some())
                {
                    core.listen(ue, tti, grid, host);
                }
            }
            if ending(TtiLength::Subframe).is_some() {
                core.end_subframe(subframe, (grid, preambles), host);
            }
            core.send_through(subslot.after(core.lead), host);
        });
    }
}

impl Core {
    fn send_through(&mut self, last: Tti, host: &mut dyn Host) {
        while self.base.now.count() <= last.count() {
            self.base.schedule(&mut *self.scheduler, host);
            let (start, samples) = self.base.emit();
            host.transmit(0, start, &samples);
        }
    }

    /// HARQ-ACK rides on the PUSCH if there is one (TS 36.213 §10.1). A UE that has missed its grant
    /// uses the SPUCCH, so a silent PUSCH sends the receiver there.
    fn listen(&mut self, ue: usize, tti: Tti, grid: &Grid, host: &mut dyn Host) {
        let client = &mut self.base.clients[ue];
        let Expected { harq_ack, grant } = std::mem::take(client.expected(tti));
        let occasion = |channel| Occasion {
            tti,
            rnti: client.config.rnti,
            harq_ack_bits: harq_ack.is_some().into(),
            ri_bits: 0,
            cqi_bits: 0,
            ranks: Default::default(),
            channel,
        };
        let spucch = occasion(Channel::Pucch {
            resource: 0,
            sr_opportunity: uplink::is_sr_occasion(&client.config, tti),
        });
        let pusch = grant
            .map(|(grant, initial)| occasion(Channel::Pusch { grant, initial, shared_dmrs: None }));

        let on_pusch = grant
            .zip(pusch)
            .and_then(|(grant, occasion)| self.hear_pusch(ue, &occasion, grant, grid, host));
        let answer =
            on_pusch.unwrap_or_else(|| self.hear_spucch(ue, &spucch, pusch.as_ref(), grid, host));
        if let Some(process) = harq_ack {
            let outcome = match answer {
                Some(bits) if bits.get(0) => Outcome::Ack,
                Some(_) => Outcome::Nack,
                None => Outcome::Silence,
            };
            self.conclude(ue, Direction::Downlink, (process, tti), outcome, None);
        }
    }

    /// `None` if the UE was silent, or else the HARQ-ACK that it added.
    fn hear_pusch(
        &mut self,
        ue: usize,
        occasion: &Occasion,
        (grant, initial): (Grant, Option<Initial>),
        grid: &Grid,
        host: &mut dyn Host,
    ) -> Option<Option<Bits>> {
        let buffer = &mut self.listeners[ue].buffers[grant.harq];
        if initial.is_none() {
            buffer.clear();
        }
        let report =
            self.receiver.receive(grid, &self.base.clients[ue].config, occasion, Some(buffer));
        let report = report.ok().filter(|report| !report.dtx);
        if let Some(report) = &report {
            host.event(Event::Listened(UplinkEntry(*occasion)));
            self.base.clients[ue].measure(occasion.tti, report);
            let (rnti, snr_db) = (occasion.rnti, report.snr_db.unwrap_or_default());
            host.event(Event::Symbols { rnti, symbols: report.symbols });
            host.event(Event::Received { rnti, crc_ok: report.crc_ok(), snr_db });
            let id = BlockId { rnti, carrier: 0, process: grant.harq };
            report.payload.map(|block| host::deliver_block(host, id, block));
        }
        let (outcome, snr_db, answer) = match report {
            Some(report) => (
                if report.crc_ok() { Outcome::Ack } else { Outcome::Nack },
                report.snr_db,
                Some(report.harq_ack),
            ),
            None => (Outcome::Silence, None, None),
        };
        self.conclude(ue, Direction::Uplink, (grant.harq, occasion.tti), outcome, snr_db);
        answer
    }

    /// Reports one occasion for the TTI: this one, unless it is as silent as the `missed` PUSCH.
    fn hear_spucch(
        &mut self,
        ue: usize,
        occasion: &Occasion,
        missed: Option<&Occasion>,
        grid: &Grid,
        host: &mut dyn Host,
    ) -> Option<Bits> {
        let client = &mut self.base.clients[ue];
        let report = self.receiver.receive(grid, &client.config, occasion, None).ok();
        let heard = report.as_ref().filter(|report| !report.dtx || missed.is_none());
        if let Some(&listened) = heard.map(|_| occasion).or(missed) {
            host.event(Event::Listened(UplinkEntry(listened)));
        }
        let report = report?;
        client.measure(occasion.tti, &report);
        let Report { sr, snr_db, harq_ack, .. } = report;
        if sr == Some(true) {
            self.connect(ue, occasion.tti, snr_db, host);
        }
        harq_ack
    }

    /// Starts to serve a UE that has been heard in `tti`, unless it is served already.
    fn connect(&mut self, ue: usize, tti: Tti, snr_db: Option<f32>, host: &mut dyn Host) {
        let client = &mut self.base.clients[ue];
        if !std::mem::replace(&mut client.connected, true) {
            self.listeners[ue].silences = 0;
            self.scheduler.connected(ue, snr_db.unwrap_or_default());
            host.event(Event::Connected { rnti: client.config.rnti, tti });
        }
    }

    /// Takes what uplink TTI `tti` has shown of one HARQ process.
    fn conclude(
        &mut self,
        ue: usize,
        direction: Direction,
        (process, tti): (usize, Tti),
        outcome: Outcome,
        snr_db: Option<f32>,
    ) {
        let (client, silences) = (&mut self.base.clients[ue], &mut self.listeners[ue].silences);
        let ready = client.config.timeline.reaction(tti);
        let first = match direction {
            Direction::Downlink => client.downlink.conclude(process, outcome, ready),
            Direction::Uplink => client.uplink.conclude(process, outcome, ready),
        };
        *silences = if outcome == Outcome::Silence { *silences + 1 } else { 0 };
        client.connected &= *silences < MAX_SILENCES;
        let (length, limited) = (tti.length(), false);
        let feedback = Feedback { ue, direction, length, outcome, first, limited, snr_db };
        self.scheduler.feedback(&feedback);
    }
}
