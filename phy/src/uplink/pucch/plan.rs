//! Which format and resource say what (TS 36.213 §7.2.2, §7.3, §10.1.1, §10.1.2).

use std::iter::zip;

use arrayvec::ArrayVec;
use stti_dsp::Complex32;

use super::layout::twelfths;
use super::{Layout, Ports, Refusal, Resource};
use crate::config::{CellConfig, UeConfig};
use crate::time::{Tti, TtiLength};
use crate::uplink::uci::{self, Code};
use crate::uplink::{Bits, Channel, Content, Occasion, Selection};
use crate::variants;

/// Everything but silence that a UE can say in one occasion.
#[derive(Clone, Debug, Default)]
pub(crate) struct Plan {
    /// In formats 1, 1a and 1b. Those on the same resources are next to each other.
    pub(super) choices: ArrayVec<Choice, 8>,
    pub(super) coded: Option<Coded>,
    pub(super) sr_opportunity: bool,
}

/// One thing that a UE can say in format 1, 1a or 1b.
#[derive(Clone, Debug)]
pub(super) struct Choice {
    pub harq_ack: Acknowledgement,
    pub sr: bool,
    pub ports: Ports,
}

/// Up to two HARQ-ACK bits, as one symbol.
#[derive(Clone, Copy, Debug)]
pub(super) struct Acknowledgement {
    pub length: usize,
    /// Bit i is HARQ-ACK(i).
    number: usize,
    /// Only the number of ACKs is sent (Table 7.3-1).
    counted: bool,
}

impl Acknowledgement {
    pub fn all(length: usize, counted: bool) -> impl Iterator<Item = Self> + Clone {
        (0..1 << length).map(move |number| Self { length, number, counted })
    }

    pub fn bits(self) -> Bits {
        Bits::numbered(self.length, self.number)
    }

    /// What the base station can conclude. One ACK out of two does not say which block arrived.
    pub fn understood(self) -> Option<Bits> {
        let is_vague = self.counted && self.number.count_ones() < self.length as u32;
        let number = if is_vague { 0 } else { self.number };
        (self.length > 0).then(|| Bits::numbered(self.length, number))
    }

    /// d(0) or d(10) (TS 36.211 Tables 5.4.1-1 and 5.4.2-1).
    pub fn symbol(self) -> Complex32 {
        let quarters = match (self.counted, self.length) {
            (true, _) => [0, 2, 2, 1],
            (false, 2) => [0, 1, 3, 2],
            (false, _) => [0, 2, 0, 0],
        };
        twelfths(3 * quarters[self.number])
    }
}

/// A message in format 2, 3 or 4. Its code word holds HARQ-ACK, SR and CQI, in that order.
#[derive(Clone, Debug)]
pub(super) struct Coded {
    pub ports: Ports,
    pub code: Code,
    /// The lengths of the three fields.
    pub fields: [usize; 3],
    pub coded_bits: usize,
    /// The HARQ-ACK bits of formats 2a and 2b, which turn a reference symbol.
    pub beside: usize,
}

impl Coded {
    pub fn bits(&self) -> usize {
        self.fields.iter().sum()
    }
}

/// The message of an occasion, and where it goes.
pub(super) enum Signal {
    Symbol(Choice),
    Coded(Coded),
}

impl Signal {
    pub fn ports(&self) -> &Ports {
        match self {
            Self::Symbol(Choice { ports, .. }) | Self::Coded(Coded { ports, .. }) => ports,
        }
    }
}

impl Plan {
    pub fn new(cell: &CellConfig, ue: &UeConfig, occasion: &Occasion) -> Result<Self, Refusal> {
        let Channel::Pucch { resource, sr_opportunity, selection } = occasion.channel else {
            return Err(Refusal::Empty);
        };
        let (tti, bits) = (occasion.tti, occasion.harq_ack_bits);
        let is_long = tti.length() == TtiLength::Subframe;
        let mut plan = Self { sr_opportunity, ..Self::default() };
        let single = |resource| [Ports::from_iter([resource])];
        let ports = if is_long { 1 } else { ue.spucch.format1_ports };

        let fields = [bits, sr_opportunity.into(), occasion.cqi_bits];
        let is_coded = bits > 2 || bits > 0 && selection == Selection::Format3;
        if is_long && (is_coded || occasion.cqi_bits > 0) {
            plan.coded = Some(in_subframe(ue, resource, fields, is_coded)?);
        } else if is_coded {
            plan.coded = Some(in_short_tti(cell, ue, tti, resource, fields)?);
        } else if bits > 0 && is_long {
            let (first, key) = match selection {
                Selection::Shortened => (ue.pucch.shortened_offset, "pucch.n1_offset_shortened"),
                _ => (ue.pucch.harq_ack_offset, "pucch.n1_offset"),
            };
            let resource = Resource::Covered(first.ok_or(Refusal::Missing(key))? + resource);
            if !resource.fits(cell) {
                return Err(Refusal::OutsideCarrier);
            }
            plan.offer(&single(resource), ports, Acknowledgement::all(bits, false), false)?;
        } else if bits > 0 {
            let set = ue.spucch.sets.get(resource).ok_or(Refusal::Resources)?;
            plan.offer(&set.format1, ports, Acknowledgement::all(bits, false), false)?;
        } else if !sr_opportunity {
            return Err(Refusal::Empty);
        }

        if sr_opportunity {
            let long = ue.pucch.sr.filter(|_| is_long).map(single);
            let is_varied = tti.length() == TtiLength::Subslot && !is_coded;
            let varied =
                is_varied.then(|| variants::spucch::request_group(ue, resource, bits)).flatten();
            let group = match is_long {
                true => long.as_slice().as_flattened(),
                false => varied.as_ref().unwrap_or(&ue.spucch.sr),
            };
            let counted = cell.tdd.is_some() || is_varied && ue.downlink.variants.sr_bundling;
            // Formats 3 and 4 have a bit for SR. Only a UE that has missed its assignment then
            // turns to its SR resource, if it has one.
            let values = Acknowledgement::all(if is_coded { 0 } else { bits }, counted);
            let offered = plan.offer(group, ports, values, true);
            if !is_coded {
                offered?;
            }
        }
        Ok(plan)
    }

    /// Adds `values` on the resources of `group` (Tables 7.3.1-0A, -0B, 10.1.2.1-4, -5).
    fn offer(
        &mut self,
        group: &[Ports],
        port_count: usize,
        values: impl Iterator<Item = Acknowledgement>,
        sr: bool,
    ) -> Result<(), Refusal> {
        let key = if sr { "an `sr` resource" } else { "an n1 index in the set" };
        let first = group.first().ok_or(Refusal::Missing(key))?;
        let selects = matches!(first[0], Resource::Subslot(_) | Resource::Selected(_));
        for (index, harq_ack) in zip(0.., values) {
            let ports = if selects { group.get(index).ok_or(Refusal::Resources)? } else { first };
            self.choices.push(Choice { harq_ack, sr, ports: complete(ports, port_count)? });
        }
        Ok(())
    }

    /// The resources on which a UE sends `content`.
    pub fn used(
        cell: &CellConfig,
        ue: &UeConfig,
        occasion: &Occasion,
        content: &Content,
    ) -> Result<Ports, Refusal> {
        Ok(Self::signal(cell, ue, occasion, content)?.ports().clone())
    }

    /// A UE goes by the bits that it has, which are fewer if it has missed an assignment. A positive
    /// SR takes the place of format 2.
    pub(super) fn signal(
        cell: &CellConfig,
        ue: &UeConfig,
        occasion: &Occasion,
        content: &Content,
    ) -> Result<Signal, Refusal> {
        let (harq_ack_bits, cqi_bits) = (content.harq_ack.len(), content.cqi.len());
        let plan = Self::new(cell, ue, &Occasion { harq_ack_bits, cqi_bits, ..*occasion })?;
        if content.sr && !plan.sr_opportunity {
            return Err(Refusal::NoSrOpportunity);
        }
        let says = |one: &Choice| (one.harq_ack.bits(), one.sr) == (content.harq_ack, content.sr);
        let choice = plan.choices.into_iter().find(says).map(Signal::Symbol);
        choice.or(plan.coded.map(Signal::Coded)).ok_or(Refusal::Empty)
    }
}

fn complete(ports: &Ports, count: usize) -> Result<Ports, Refusal> {
    if ports.len() == count { Ok(ports.clone()) } else { Err(Refusal::SecondPort) }
}

/// SPUCCH format 3 or 4 (§10.1.2.2.2, §10.1.2.2.3).
fn in_short_tti(
    cell: &CellConfig,
    ue: &UeConfig,
    tti: Tti,
    set: usize,
    [harq_ack_bits, sr_bits, _]: [usize; 3],
) -> Result<Coded, Refusal> {
    let (set, bits) = (ue.spucch.sets.get(set).ok_or(Refusal::Resources)?, harq_ack_bits + sr_bits);
    let (code, fields) = (Code::for_harq_ack(bits, 2), [harq_ack_bits, sr_bits, 0]);
    if code == Code::Block && !set.format3.is_empty() {
        let ports = complete(&set.format3, ue.spucch.format3_ports)?;
        return Ok(Coded { ports, code, fields, coded_bits: 24, beside: 0 });
    }
    let resource = set.format4.ok_or(Refusal::Missing("n4 in the set"))?;
    let layout = Layout::new(cell, ue, tti, tti.slot_number(), resource);
    let is_narrow = tti.length() == TtiLength::Subslot && layout.hops[0].prbs.len() == 1;
    if is_narrow && [harq_ack_bits, bits].iter().any(|bits| (21..=22).contains(bits)) {
        return Err(Refusal::Punctured);
    }
    let coded_bits = 2 * layout.data_elements();
    if code == Code::Convolutional && bits + uci::CRC_BITS > coded_bits {
        return Err(Refusal::Capacity((coded_bits - uci::CRC_BITS).max(20)));
    }
    Ok(Coded { ports: Ports::from_iter([resource]), code, fields, coded_bits, beside: 0 })
}

/// PUCCH format 2, 2a or 2b, or format 3 (§10.1.1).
fn in_subframe(
    ue: &UeConfig,
    resource: usize,
    fields: [usize; 3],
    is_format3: bool,
) -> Result<Coded, Refusal> {
    let [harq_ack_bits, _, cqi_bits] = fields;
    let (coded, most) = if !is_format3 {
        let missing = Refusal::Missing("pucch.n2, for which cell.uplink.n_rb_cqi must leave room");
        let ports = Ports::from_iter([ue.pucch.format2.ok_or(missing)?]);
        let ((coded_bits, most), fields) = (uci::SHORT_BLOCK, [0, 0, cqi_bits]);
        (Coded { ports, code: Code::ShortBlock, fields, coded_bits, beside: harq_ack_bits }, most)
    } else {
        let missing = Refusal::Missing("an index in pucch.n3 for this pucch_resource");
        let ports = Ports::from_iter([*ue.pucch.format3.get(resource).ok_or(missing)?]);
        let code = if fields.iter().sum::<usize>() <= 11 { Code::Block } else { Code::Alternating };
        (Coded { ports, code, fields, coded_bits: 48, beside: 0 }, 22)
    };
    if coded.bits() <= most { Ok(coded) } else { Err(Refusal::Capacity(most)) }
}
