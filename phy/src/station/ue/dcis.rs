//! What the downlink puts on a UE's agenda (TS 36.213 §7.3, §8.0, §8.2, §9.1.2; TS 36.321 §5.3, §5.4.1).

use super::answerer::Answerer;
use crate::dci::Field;
use crate::downlink::{BlockReport, DciReport};
use crate::procedure::{
    Assignment, FIRST_TARGET, Indicator, Persistent, Scheduled, Serving, Timeline,
};
use crate::station::{BlockId, Direction, Event, Host, host};
use crate::time::{Subframe, TtiLength};
use crate::uplink::Grant;

impl Answerer {
    /// Takes a DCI of `carrier`, and passes on any new data.
    pub fn note(&mut self, carrier: usize, report: &DciReport<'_>, host: &mut dyn Host) {
        let Serving { cell, ue, .. } = &self.aggregate[carrier];
        let (rnti, DciReport { tti, dci, persistent, .. }) = (ue.rnti, *report);
        let is_own = report.rnti == rnti || persistent.is_some();
        let timeline = ue.timeline_of(tti.length(), !report.common);
        let data = report.data.and_then(Result::ok);
        let block = data.filter(|data| !data.repeat).and_then(|data| data.payload);
        let initial = Some(report.rnti) == self.access_rnti(carrier, tti.subframe());
        let advance = block.and_then(|block| {
            if initial {
                return self.access.take_response(cell, ue, tti.subframe(), block);
            }
            let id = BlockId { rnti, carrier, process: data?.process };
            let id = is_own.then_some(id)?;
            let command =
                host::deliver_block(host, id, Direction::Downlink, block)?.timing_advance?;
            self.access.take_command(command, timeline, report.last_tti)
        });
        if let Some(advance) = advance {
            host.event(Event::TimingAdvance { rnti, advance, initial });
        }
        if carrier == 0 {
            self.amplifier.group_command(tti.subframe(), report.rnti, &dci);
        }

        // Without `subframe_share`, a UE with short TTIs has no resources for a 1 ms answer.
        if !is_own || tti.length() == TtiLength::Subframe && !ue.uses_subframes() {
            return;
        }
        if dci.get(Field::SrsRequest) > 0 {
            let sounding = &mut self.tracks[carrier].sounding;
            *sounding = sounding.or(ue.srs.triggered(timeline, tti));
        }
        // An occasion that fails may just have been empty.
        let is_telling = |data: &BlockReport<'_>| {
            data.payload.is_some() || persistent != Some(Persistent::Occasion)
        };
        if let Some(BlockReport { payload, snr_db, .. }) = data.filter(is_telling) {
            host.event(Event::Received { rnti, carrier, crc_ok: payload.is_some(), snr_db });
        }
        match (dci.format().is_assignment(), persistent) {
            (true, _) => self.take_assignment(carrier, timeline, report),
            (false, Some(Persistent::Release)) => self.release(),
            (false, _) => self.take_grant(carrier, timeline, report),
        };
    }

    fn take_assignment(
        &mut self,
        carrier: usize,
        timeline: Timeline,
        report: &DciReport<'_>,
    ) -> Option<()> {
        let DciReport { tti, last_tti, dci, first_cce, data, persistent, .. } = *report;
        let prbs = self.aggregate[carrier].cell.carrier.bandwidth.prbs();
        let mut assignment = Assignment {
            implicit: timeline.implicit_resource(prbs, tti, first_cce),
            ack: Some(
                persistent == Some(Persistent::Release)
                    || data?.is_ok_and(|data| data.payload.is_some()),
            ),
            configured: persistent == Some(Persistent::Occasion),
            ..Assignment::new(carrier, timeline, [tti, last_tti])?
        };
        // The DAI tells what the TPC field means.
        assignment.read(&dci, true);
        let commands_power = self.agenda.commands_power(&self.aggregate, &assignment);
        assignment.read(&dci, commands_power);
        if commands_power && matches!(persistent, None | Some(Persistent::Retransmission)) {
            self.amplifier.assignment(carrier, tti, assignment.answer, dci.get(Field::Tpc));
        }
        self.agenda.assign(assignment);
        Some(())
    }

    fn take_grant(
        &mut self,
        carrier: usize,
        timeline: Timeline,
        report: &DciReport<'_>,
    ) -> Option<()> {
        let (DciReport { tti, dci, .. }, grant) = (*report, Grant::unpack(&report.dci)?);
        let ul_index = if dci.has(Field::UlIndex) { grant.ul_index } else { FIRST_TARGET };
        for (index, uplink) in timeline.granted(tti, ul_index).into_iter().enumerate() {
            let grant = match report.persistent {
                Some(Persistent::Activation) => self.activate(grant, uplink)?,
                _ if self.tracks[carrier].sender.transmitter.discards(uplink, &grant) => continue,
                persistent => {
                    self.amplifier.grant(carrier, uplink, grant.tpc);
                    Grant { persistent, ..grant }
                }
            };
            let pusch =
                Scheduled::new((&self.aggregate, carrier), timeline, [tti, uplink], (grant, index));
            pusch.trigger().inspect(|&trigger| self.reporter.request(trigger, timeline));
            self.agenda.grant(&self.aggregate, pusch);
        }
        Some(())
    }

    /// The PHICH resources of `carrier` to read in `subframe`.
    pub fn indicators(
        &self,
        carrier: usize,
        subframe: Subframe,
    ) -> impl Iterator<Item = (usize, usize)> {
        let is_due =
            move |one: &&Indicator| (one.pusch.carrier, one.subframe) == (carrier, subframe);
        self.agenda.indicators.iter().filter(is_due).map(|one| one.resource)
    }

    /// A NACK calls for the block again. After anything else it waits for a grant (TS 36.321 §5.4.2.2).
    pub fn take_indicator(
        &mut self,
        place: (usize, Subframe, (usize, usize)),
        ack: Option<bool>,
    ) -> Option<()> {
        let index = self.agenda.indicators.iter().position(|one| one.place() == place)?;
        let indicator @ Indicator { pusch, .. } = self.agenda.indicators.remove(index);
        let process = &self.tracks[pusch.carrier].processes[pusch.process()];
        let held = process
            .held(pusch.timeline.next_in_process(pusch.tti))
            .filter(|_| ack == Some(false))?;
        self.agenda.grant(&self.aggregate, indicator.retransmission(held.initial));
        Some(())
    }
}
