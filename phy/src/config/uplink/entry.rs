//! One `[[uplink]]` entry: a TTI in which the base station listens for one UE.

use serde::{Deserialize, Serialize};

use super::grant::{GrantSettings, InitialSettings, explain, unless_zero};
use super::link::require_fdd;
use crate::config::key::{Checked, Key};
use crate::config::{CellConfig, UeConfig};
use crate::time::{Tti, TtiLength};
use crate::uplink::spucch::Choices;
use crate::uplink::{Allocations, Channel, HarqAck, Message, Occasion, Refusal, Transmission};

/// Ten days.
const LAST_SUBFRAME: usize = 864_000_000;
/// What eight PRBs of format 4 have room for in a slot.
const MOST_HARQ_ACK_BITS: usize = 960;

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct EntrySettings {
    subframe: Option<i64>,
    tti: Option<i64>,
    rnti: Option<i64>,
    channel: Option<String>,
    harq_ack_bits: Option<i64>,
    spucch_resource: Option<i64>,
    sr_opportunity: Option<bool>,
    ri_bits: Option<i64>,
    cqi_bits: Option<i64>,
    grant: Option<GrantSettings>,
    initial: Option<InitialSettings>,
    send: Option<SendSettings>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
struct SendSettings {
    harq_ack: Option<String>,
    ri: Option<String>,
    cqi: Option<String>,
    sr: Option<bool>,
    payload: Option<String>,
}

/// Refuses the first of the `keys` that is present.
fn forbid<const N: usize>(key: &Key, keys: [(&str, bool); N], needs: &str) -> Checked<()> {
    match keys.into_iter().find(|&(_, present)| present) {
        Some((name, _)) => Err(key.at(name).error(format_args!("allowed only with {needs}"))),
        None => Ok(()),
    }
}

impl EntrySettings {
    /// The entry that describes `occasion`, without `send`.
    pub fn of(cell: &CellConfig, occasion: &Occasion) -> Self {
        let common = Self {
            subframe: Some(occasion.tti.subframe().0 as i64 - cell.first_subframe.0 as i64),
            tti: Some(occasion.tti.index() as i64),
            rnti: Some(occasion.rnti.into()),
            channel: Some(occasion.channel.name().to_owned()),
            harq_ack_bits: unless_zero(occasion.harq_ack_bits),
            ..Self::default()
        };
        match occasion.channel {
            Channel::Spucch { resource, sr_opportunity } => Self {
                spucch_resource: unless_zero(resource),
                sr_opportunity: sr_opportunity.then_some(true),
                ..common
            },
            Channel::Pusch { grant, initial, .. } => Self {
                grant: Some(GrantSettings::of(&grant)),
                initial: initial.as_ref().map(InitialSettings::of),
                ..common
            },
        }
    }

    /// What the entry says by itself, with the index of its UE.
    pub(super) fn occasion(
        &self,
        key: &Key,
        cell: &CellConfig,
        ues: &[UeConfig],
    ) -> Checked<(usize, Occasion)> {
        require_fdd(cell)?;
        let rnti = key.at("rnti").required(self.rnti, "the rnti of a [[ue]]")?;
        let index = ues.iter().position(|ue| i64::from(ue.rnti) == rnti).ok_or_else(|| {
            let known: Vec<_> = ues.iter().map(|ue| ue.rnti).collect();
            key.at("rnti").invalid(rnti, format_args!("allowed: that of a [[ue]], {known:?}"))
        })?;
        let ue = &ues[index];

        let subframe = key.at("subframe").required(self.subframe, "0 or more")?;
        let subframe = key.at("subframe").range(subframe, 0..=LAST_SUBFRAME)?;
        let last = ue.ul_tti.per_subframe() - 1;
        let tti = key.at("tti").required(self.tti, format_args!("0 to {last}"))?;
        let tti = key.at("tti").range(tti, 0..=last)?;
        let tti = Tti::new(cell.first_subframe.after(subframe as u64), ue.ul_tti, tti);

        let bits = self.harq_ack_bits.unwrap_or(0);
        let harq_ack_bits = key.at("harq_ack_bits").range(bits, 0..=MOST_HARQ_ACK_BITS)?;
        if harq_ack_bits > HarqAck::MAX_BITS {
            return Err(key.at("harq_ack_bits").not_built(bits, "0 to 2"));
        }
        let name = key.at("channel").required(self.channel.as_deref(), "\"spucch\", \"spusch\"")?;
        let channel =
            if key.at("channel").word(Some(name), &[("spucch", true), ("spusch", false)])? {
                self.spucch(key, ue, harq_ack_bits)?
            } else {
                self.pusch(key, cell, ue, tti)?
            };
        Ok((index, Occasion { tti, rnti: ue.rnti, harq_ack_bits, channel }))
    }

    fn spucch(&self, key: &Key, ue: &UeConfig, harq_ack_bits: usize) -> Checked<Channel> {
        let foreign = [
            ("grant", self.grant.is_some()),
            ("initial", self.initial.is_some()),
            ("ri_bits", self.ri_bits.is_some_and(|bits| bits != 0)),
            ("cqi_bits", self.cqi_bits.is_some_and(|bits| bits != 0)),
        ];
        forbid(key, foreign, "channel = \"spusch\"")?;
        if ue.ul_tti != TtiLength::Subslot {
            return Err(key.at("channel").not_built("spucch", "SPUCCH with ul_tti = \"subslot\""));
        }
        let last = if harq_ack_bits == 0 { 3 } else { ue.spucch.sets.len() - 1 };
        let resource = self.spucch_resource.unwrap_or(0);
        let resource = key.at("spucch_resource").range(resource, 0..=last)?;
        let sr_opportunity = self.sr_opportunity.unwrap_or(false);
        Choices::new(&ue.spucch, harq_ack_bits, resource, sr_opportunity)
            .map_err(|refusal| key.at("harq_ack_bits").invalid(harq_ack_bits, refusal))?;
        Ok(Channel::Spucch { resource, sr_opportunity })
    }

    fn pusch(&self, key: &Key, cell: &CellConfig, ue: &UeConfig, tti: Tti) -> Checked<Channel> {
        let foreign = [
            ("spucch_resource", self.spucch_resource.is_some_and(|resource| resource != 0)),
            ("sr_opportunity", self.sr_opportunity == Some(true)),
        ];
        forbid(key, foreign, "channel = \"spucch\"")?;
        let grant = self.grant.as_ref();
        let grant =
            key.at("grant").required(grant, "a table with format, rb_start, rb_count, mcs")?;
        let grant = grant.check(&key.at("grant"), cell, ue)?;
        let initial = self.initial.as_ref().map(|first| first.check(&key.at("initial"), cell, ue));
        let initial = initial.transpose()?;
        Transmission::new(cell, ue, tti, &grant, initial)
            .map_err(|refusal| explain(refusal, key, Allocations::new(cell, ue), tti, &grant))?;
        for (name, bits) in [("ri_bits", self.ri_bits), ("cqi_bits", self.cqi_bits)] {
            if let Some(bits) = bits.filter(|&bits| bits != 0) {
                return Err(key.at(name).invalid(bits, "needs csi_request = 1; allowed: 0"));
            }
        }
        Ok(Channel::Pusch { grant, initial, shared_dmrs: None })
    }

    /// What the UE sends, if anything. PUSCH has `block_bits`.
    pub(super) fn message(
        &self,
        key: &Key,
        occasion: &Occasion,
        block_bits: Option<usize>,
    ) -> Checked<Option<Message>> {
        let Some(send) = &self.send else { return Ok(None) };
        let key = key.at("send");
        let filled = |bits: &Option<String>| bits.as_ref().is_some_and(|bits| !bits.is_empty());
        forbid(&key, [("ri", filled(&send.ri)), ("cqi", filled(&send.cqi))], "csi_request = 1")?;
        let sr = send.sr.unwrap_or(false);
        let may_request = matches!(occasion.channel, Channel::Spucch { sr_opportunity: true, .. });
        if sr && !may_request {
            return Err(key.at("sr").invalid(sr, Refusal::NoSrOpportunity));
        }

        let count = occasion.harq_ack_bits;
        let harq_ack = send.harq_ack.as_deref().map_or(Ok(HarqAck::NONE), |text| {
            HarqAck::parse(text).filter(|bits| bits.len() == count).ok_or_else(|| {
                let reason = format_args!("allowed: {count} of the digits 0 and 1 (harq_ack_bits)");
                key.at("harq_ack").invalid(text, reason)
            })
        })?;

        let Some(block_bits) = block_bits else {
            forbid(&key, [("payload", send.payload.is_some())], "channel = \"spusch\"")?;
            let message = Message { harq_ack, sr, payload: Vec::new() };
            return Ok((sr || !harq_ack.is_empty()).then_some(message));
        };
        let payload = key.at("payload").payload(send.payload.as_deref(), block_bits)?;
        Ok(Some(Message { harq_ack, sr, payload }))
    }
}
