//! What a UE sends in answer to one downlink TTI (TS 36.213 §8.0, §10.1; TS 36.321 §5.4).

use stti_dsp::SimdLevel;

use super::access::{Access, Task};
use super::sender::{Clock, Sender};
use crate::config::{CellConfig, UeConfig};
use crate::dci::Field;
use crate::downlink::{BlockReport, DciReport};
use crate::mac::Pdu;
use crate::procedure::HARQ_PROCESSES;
use crate::station::{BlockId, Event, Host, host};
use crate::sync::Timing;
use crate::time::{SUBFRAME_SYMBOLS, Subframe, Tti, TtiLength};
use crate::uplink::{self, Bits, Channel, Content, Grant, Initial, Occasion, Transmission};

/// A UE with data asks again once it has gone this many TTIs without a grant.
const REQUEST_AFTER: u64 = 60;

/// One uplink HARQ process.
struct Process {
    /// The new-data indicator of its block, and how the block was first sent.
    block: Option<(bool, Initial)>,
    payload: Box<[u8]>,
}

pub(super) struct Answerer {
    cell: CellConfig,
    ue: UeConfig,
    pub sender: Sender,
    access: Access,
    processes: Vec<Process>,
    /// What the TTI now being received has brought: a HARQ-ACK with its SPUCCH resource, and a grant.
    harq_ack: Option<(Tti, (Bits, usize))>,
    grant: Option<Grant>,
    ttis_without_grant: u64,
    first_sample: i64,
}

impl Answerer {
    pub fn new(level: SimdLevel, cell: &CellConfig, ue: &UeConfig) -> Self {
        let process = |_| Process {
            block: None,
            payload: vec![0; uplink::max_block_bits(cell, ue) / 8].into(),
        };
        Self {
            cell: cell.clone(),
            ue: ue.clone(),
            sender: Sender::new(level, cell, ue),
            access: Access::default(),
            processes: (0..HARQ_PROCESSES).map(process).collect(),
            harq_ack: None,
            grant: None,
            ttis_without_grant: REQUEST_AFTER,
            first_sample: 0,
        }
    }

    /// The RA-RNTI to look for in `subframe`, if a response is awaited.
    pub fn access_rnti(&self, subframe: Subframe) -> Option<u16> {
        self.access.rnti(&self.cell, subframe)
    }

    /// The time to answer what was heard before this sample has passed. Unless it `resumes` a lock, the
    /// cell may be another or have moved, so random access starts anew.
    pub fn start_from(&mut self, sample: i64, resumes: bool) {
        if !resumes {
            self.access = Access::default();
        }
        self.first_sample = sample;
    }

    /// Takes a DCI of the TTI now being received, and passes on any new data.
    pub fn note(&mut self, report: &DciReport<'_>, host: &mut dyn Host) {
        let (rnti, subframe) = (self.ue.rnti, report.tti.subframe());
        let block = report
            .data
            .and_then(Result::ok)
            .filter(|data| !data.repeat)
            .and_then(|data| data.payload);
        let initial = Some(report.rnti) == self.access_rnti(subframe);
        let advance = block.and_then(|block| {
            if initial {
                return self.access.take_response(&self.cell, &self.ue, subframe, block);
            }
            let id = (report.rnti == rnti).then(|| BlockId {
                rnti,
                carrier: 0,
                process: report.dci.get(Field::Harq),
            })?;
            let command = host::deliver_block(host, id, block)?;
            self.access.take_command(command, self.ue.timeline, report.last_tti)
        });
        if let Some(advance) = advance {
            host.event(Event::TimingAdvance { rnti, advance, initial });
        }

        if report.rnti != rnti || report.tti.length() != self.ue.dl_tti() {
            return;
        }
        match report.data {
            None => self.grant = Grant::unpack(&report.dci),
            Some(data) => {
                if let Ok(BlockReport { payload, snr_db, .. }) = data {
                    host.event(Event::Received { rnti, crc_ok: payload.is_some(), snr_db });
                }
                let ack = Bits::single(data.is_ok_and(|data| data.payload.is_some()));
                self.harq_ack =
                    Some((report.last_tti, (ack, report.dci.get(Field::SpucchResource))));
            }
        }
    }

    /// Sends what the timeline asks for, now that `downlink` has ended.
    pub fn answer(&mut self, downlink: Tti, timing: &Timing, host: &mut dyn Host) {
        if downlink.length() != self.ue.dl_tti() {
            return;
        }
        let harq_ack =
            self.harq_ack.take().filter(|&(tti, _)| tti == downlink).map(|(_, bits)| bits);
        let grant = self.grant.take();
        if timing.start < self.first_sample as f64 {
            return;
        }
        let (tti, heard) = (self.ue.timeline.answer(downlink), downlink.subframe());
        let clock = |advance| Clock { heard, timing, advance };
        let whole = Tti::new(tti.subframe(), TtiLength::Subframe, 0);
        match self.access.task(&self.cell, tti, heard) {
            Task::Nothing => {}
            Task::Preamble => {
                host.event(Event::Preamble);
                self.sender.send_preamble(tti.subframe(), clock(0), host);
            }
            Task::FirstMessage(advance, grant) => {
                self.map_first_message(whole, grant);
                self.sender.send(whole, clock(advance), host);
            }
            Task::Traffic(advance) => {
                let sent = self.map_traffic(tti, harq_ack, grant, host);
                let is_last = tti.uplink_symbols().end == SUBFRAME_SYMBOLS;
                let yields = matches!(sent, Some(Channel::Pucch { .. }))
                    && !self.cell.uplink.sounding.goes_with_control();
                if is_last && !yields && self.ue.srs.is_due(false, tti.subframe()) {
                    let srs = Occasion::new(whole, self.ue.rnti, Channel::Srs { aperiodic: false });
                    self.sender.map(&srs, &Content::default());
                }
                self.sender.send(tti, clock(advance), host);
                if sent.is_some() && harq_ack.is_some() {
                    host.event(Event::Acknowledged);
                }
            }
        }
    }

    /// The PUSCH of a random access response. It holds only padding, and is sent once.
    fn map_first_message(&mut self, tti: Tti, grant: Grant) -> Option<()> {
        let pusch = Transmission::new(&self.cell, &self.ue, tti, &grant, None).ok()?;
        self.processes.iter_mut().for_each(|process| process.block = None);
        self.ttis_without_grant = 0;
        let block = self.processes[0].payload.get_mut(..pusch.block_bits / 8)?;
        Pdu::write(block, crate::station::Direction::Downlink, &Default::default(), 0);
        let occasion = Occasion::new(
            tti,
            self.ue.rnti,
            Channel::Pusch { grant, initial: None, shared_dmrs: None },
        );
        self.sender.map(&occasion, &Content { payload: block, ..Content::default() }).then_some(())
    }

    /// Maps data if it has been granted, or else HARQ-ACK and SR. Returns the channel that it has used.
    fn map_traffic(
        &mut self,
        tti: Tti,
        harq_ack: Option<(Bits, usize)>,
        grant: Option<Grant>,
        host: &mut dyn Host,
    ) -> Option<Channel> {
        let rnti = self.ue.rnti;
        let mut content = Content {
            harq_ack: harq_ack.map_or(Bits::NONE, |(bits, _)| bits),
            ..Content::default()
        };
        let channel = if let Some((pusch, initial)) =
            grant.and_then(|grant| self.load(tti, &grant, host))
        {
            self.ttis_without_grant = 0;
            self.access.count_request(true);
            content.payload = &self.processes[pusch.grant.harq].payload[..pusch.block_bits / 8];
            Channel::Pusch { grant: pusch.grant, initial, shared_dmrs: None }
        } else {
            self.ttis_without_grant += 1;
            let sr_opportunity = uplink::is_sr_occasion(&self.ue, tti);
            content.sr =
                sr_opportunity && self.ttis_without_grant > REQUEST_AFTER && host.backlog(rnti) > 0;
            if content.sr {
                self.access.count_request(false);
            }
            Channel::Pucch {
                resource: harq_ack.map_or(0, |(_, resource)| resource),
                sr_opportunity,
            }
        };
        let occasion =
            Occasion { harq_ack_bits: content.harq_ack.len(), ..Occasion::new(tti, rnti, channel) };
        let speaks = content.sr || !content.harq_ack.is_empty() || !content.payload.is_empty();
        (speaks && self.sender.map(&occasion, &content)).then_some(channel)
    }

    /// Makes the granted process hold the block to send (TS 36.321 §5.4.2.1). With the transmission
    /// comes the block's first one, if this is a repeat.
    fn load(
        &mut self,
        tti: Tti,
        grant: &Grant,
        host: &mut dyn Host,
    ) -> Option<(Transmission, Option<Initial>)> {
        let process = &mut self.processes[grant.harq];
        let plan = |initial| Transmission::new(&self.cell, &self.ue, tti, grant, initial).ok();
        let held = process.block.filter(|&(ndi, _)| ndi == grant.ndi).map(|(_, initial)| initial);
        // A grant that names another size is for a new block, so the toggle before it was missed.
        let repeat = held.and_then(|held| plan(Some(held)));
        let repeat = repeat
            .filter(|repeat| plan(None).is_none_or(|fresh| fresh.block_bits == repeat.block_bits));
        let pusch = repeat.or_else(|| plan(None))?;
        let block = BlockId { rnti: self.ue.rnti, carrier: 0, process: grant.harq };
        match repeat {
            Some(_) => host.event(Event::Retransmitted { block }),
            None => {
                host::fill_block(host, block, None, &mut process.payload[..pusch.block_bits / 8])
            }
        }
        process.block = Some((grant.ndi, pusch.initial));
        Some((pusch, repeat.and(held)))
    }
}
