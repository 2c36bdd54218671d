//! Which reports a request triggers, as both ends work it out (TS 36.213 §7.2.1, §7.2.3).

use arrayvec::ArrayVec;

use super::format::Format;
use super::report::ChannelReport;
use crate::config::Scenario;
use crate::config::csi::{Csi, Process};
use crate::time::{SubframeKind, TddPattern, Tti, TtiLength};
use crate::uplink::{Bits, Occasion, RankSizes};

/// The most CSI processes that one request may trigger.
pub(crate) const MAX_PARTS: usize = 5;

/// A grant's request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Trigger {
    /// That of the grant and its PUSCH.
    pub carrier: usize,
    /// The downlink TTI of the grant, and the TTI of the PUSCH.
    pub tti: Tti,
    pub uplink: Tti,
    /// The value of the CSI request field.
    pub field: usize,
}

/// The report of one CSI process within what a request triggers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Part {
    pub carrier: usize,
    pub process: usize,
    pub format: Format,
}

/// One carrier of the UE.
#[derive(Clone, Debug)]
pub(super) struct Serving {
    pub csi: Option<Csi>,
    /// The carriers that the field's values from 1 up name.
    sets: Vec<Vec<usize>>,
    mbsfn_subframes: u16,
    ul_tti: TtiLength,
}

/// One UE's reporting, on all carriers. Without `[ue.csi]`, no request triggers anything.
#[derive(Clone, Debug)]
pub(crate) struct Reporting {
    pub(super) carriers: Vec<Serving>,
    pub(super) tdd: Option<TddPattern>,
}

impl Reporting {
    /// For UE number `ue`.
    pub fn new(scenario: &Scenario, ue: usize) -> Self {
        let all = (0..scenario.carriers()).map(|index| (index, scenario.carrier(index)));
        let serving = |(index, own): (usize, &Scenario)| {
            let (csi, group) = (own.ues[ue].csi.clone(), own.cell.control_carrier);
            let mut sets = vec![vec![index]];
            match csi.as_ref().filter(|csi| !csi.sets.is_empty()) {
                Some(csi) => sets.extend(csi.sets.iter().cloned()),
                None if scenario.carriers() == 1 => {}
                None => {
                    let members = all.clone().filter(|(_, one)| one.cell.control_carrier == group);
                    sets.push(members.map(|(index, _)| index).collect());
                }
            }
            Serving {
                csi,
                sets,
                mbsfn_subframes: own.cell.mbsfn_subframes,
                ul_tti: own.ues[ue].ul_tti,
            }
        };
        Self { carriers: all.clone().map(serving).collect(), tdd: scenario.cell.tdd }
    }

    /// The request in a grant of `tti` on `carrier` that brings the most reports, if any brings one.
    pub fn widest(&self, carrier: usize, tti: Tti, uplink: Tti) -> Option<Trigger> {
        let fields = (1..=self.carriers[carrier].sets.len()).rev();
        let triggers = fields.map(|field| Trigger { carrier, tti, uplink, field });
        let counted = triggers.map(|trigger| (self.parts(trigger).len(), trigger));
        counted.filter(|&(count, _)| count > 0).max_by_key(|&(count, _)| count).map(|best| best.1)
    }

    /// Gives the PUSCH `occasion` the sizes of the report at rank 1, which are the largest, and the
    /// rule by which its RI changes them.
    pub fn expect(&self, trigger: Trigger, occasion: &mut Occasion) {
        (occasion.ri_bits, occasion.cqi_bits, occasion.ranks) = (0, 0, RankSizes::default());
        for Part { format, .. } in self.parts(trigger) {
            // Only with two ports does the rank matter, and they have one bit of RI.
            if format.ri_bits == 1 {
                occasion.ranks.saved[occasion.ri_bits] =
                    (format.cqi_bits(1) - format.cqi_bits(2)) as u8;
            }
            occasion.ri_bits += format.ri_bits;
            occasion.cqi_bits += format.cqi_bits(1);
        }
    }

    /// The reports in the bits that were received, by rising carrier and process. There are none if
    /// either string is lost, or says what the UE may not.
    pub fn read(
        &self,
        trigger: Trigger,
        ri: Option<Bits>,
        cqi: Option<Bits>,
    ) -> ArrayVec<ChannelReport, MAX_PARTS> {
        let (parts, ri, cqi) =
            (self.parts(trigger), ri.unwrap_or_default(), cqi.unwrap_or_default());
        let (mut ranks, mut fields, mut size) = (ri.iter(), cqi.iter(), 0);
        let read = |part: &Part| {
            let values = part.format.read(&mut ranks, &mut fields)?;
            size += part.format.cqi_bits(values.rank);
            Some(ChannelReport::new(part, trigger.tti, values))
        };
        let reports = parts.iter().map(read).collect::<Option<_>>();
        let ri_bits = parts.iter().map(|part| part.format.ri_bits).sum();
        reports.filter(|_| (ri.len(), cqi.len()) == (ri_bits, size)).unwrap_or_default()
    }

    /// What `trigger` asks for (Tables 7.2.1-1A and -1B), in the order of TS 36.212 §5.2.2.6. A process
    /// without a valid reference resource is left out.
    pub(super) fn parts(&self, trigger: Trigger) -> ArrayVec<Part, MAX_PARTS> {
        let Trigger { tti, uplink, .. } = trigger;
        let is_special =
            |tti: Tti| self.tdd.filter(|tdd| tdd.kind(tti.subframe()) == SubframeKind::Special);
        let sets = &self.carriers[trigger.carrier].sets;
        let set = trigger.field.checked_sub(1).and_then(|index| sets.get(index));
        let set = set.filter(|_| is_special(uplink).is_none());
        // DwPTS must reach four symbols into the TTI.
        let is_cut = is_special(tti).is_some_and(|tdd| tdd.dwpts_symbols() < 7 * tti.index() + 4);

        let mut parts = ArrayVec::new();
        for &carrier in set.into_iter().flatten() {
            let Serving { csi, mbsfn_subframes, .. } = &self.carriers[carrier];
            let is_mbsfn = mbsfn_subframes >> tti.subframe().number() & 1 == 1;
            let processes = csi.as_ref().map_or(&[][..], |csi| &csi.processes);
            let format = |process: &Process| process.format(uplink.length(), is_mbsfn);
            // Several processes look for a valid TTI. A single one has only that of the request.
            let has_several = processes.iter().filter_map(format).count() > 1;
            let is_valid = |format: &Format| {
                has_several || !is_cut && (!is_mbsfn || format.transmission_mode >= 9)
            };
            for (process, format) in processes.iter().map(format).enumerate() {
                let format = format.filter(|format| is_valid(format) && !parts.is_full());
                parts.extend(format.map(|format| Part { carrier, process, format }));
            }
        }
        parts
    }

    /// Every part that some request can trigger.
    pub(super) fn all_parts(&self) -> Vec<Part> {
        let lengths =
            self.carriers.iter().map(|serving| serving.ul_tti).chain([TtiLength::Subframe]);
        let cases = lengths.flat_map(|length| [(length, false), (length, true)]);
        let mut parts = Vec::new();
        for (carrier, serving) in self.carriers.iter().enumerate() {
            for (process, own) in serving.csi.iter().flat_map(|csi| &csi.processes).enumerate() {
                for format in cases.clone().filter_map(|(length, mbsfn)| own.format(length, mbsfn))
                {
                    let part = Part { carrier, process, format };
                    if !parts.contains(&part) {
                        parts.push(part);
                    }
                }
            }
        }
        parts
    }
}
