//! One `[[uplink]]` entry: a TTI in which the base station listens for one UE.

use serde::{Deserialize, Serialize};

use super::grant::{GrantSettings, InitialSettings, unless_zero};

use super::pucch_entry::SELECTIONS;
use super::signal_entry;
use crate::config::key::{Checked, Key};
use crate::config::{CellConfig, UeConfig};
use crate::time::{Subframe, SubframeKind, Tti, TtiLength};
use crate::uplink::{Bits, Channel, Message, Occasion, RankSizes, pucch};

/// Ten days.
const LAST_SUBFRAME: usize = 864_000_000;
/// What eight PRBs of format 4 have room for in a slot.
const MOST_BITS: usize = 960;

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct EntrySettings {
    subframe: Option<i64>,
    tti: Option<i64>,
    pub(super) rnti: Option<i64>,
    pub(super) channel: Option<String>,
    pub(super) harq_ack_bits: Option<i64>,
    pub(super) pucch_resource: Option<i64>,
    pub(super) pucch_selection: Option<String>,
    pub(super) spucch_resource: Option<i64>,
    pub(super) sr_opportunity: Option<bool>,
    pub(super) ri_bits: Option<i64>,
    pub(super) cqi_bits: Option<i64>,
    rank_one_cqi_bits: Option<i64>,
    pub(super) grant: Option<GrantSettings>,
    pub(super) initial: Option<InitialSettings>,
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
pub(super) fn forbid<const N: usize>(
    key: &Key,
    keys: [(&str, bool); N],
    needs: &str,
) -> Checked<()> {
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
            tti: (occasion.tti.length() != TtiLength::Subframe)
                .then(|| occasion.tti.index() as i64),
            rnti: Some(occasion.rnti.into()),
            channel: Some(occasion.channel_name().to_owned()),
            harq_ack_bits: unless_zero(occasion.harq_ack_bits),
            ri_bits: unless_zero(occasion.ri_bits),
            cqi_bits: unless_zero(occasion.cqi_bits),
            rank_one_cqi_bits: unless_zero(occasion.ranks.below_rank_one)
                .map(|more| more + occasion.cqi_bits as i64),
            ..Self::default()
        };
        match occasion.channel {
            Channel::Srs { .. } | Channel::Prach => common,
            Channel::Pucch { resource, sr_opportunity, selection } => Self {
                pucch_selection: SELECTIONS[1..]
                    .iter()
                    .find(|&&(_, one)| one == selection)
                    .map(|&(name, _)| name.to_owned()),
                pucch_resource: unless_zero(resource).filter(|_| common.tti.is_none()),
                spucch_resource: unless_zero(resource).filter(|_| common.tti.is_some()),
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
        let rnti = key.at("rnti").required(self.rnti, "the rnti of a [[ue]]")?;
        let index = ues.iter().position(|ue| i64::from(ue.rnti) == rnti).ok_or_else(|| {
            let known: Vec<_> = ues.iter().map(|ue| ue.rnti).collect();
            key.at("rnti").invalid(rnti, format_args!("allowed: that of a [[ue]], {known:?}"))
        })?;
        let ue = &ues[index];

        let names = ["spucch", "spusch", "pucch", "pusch", "srs", "aperiodic_srs", "prach"];
        let name =
            key.at("channel").required(self.channel.as_deref(), format_args!("{names:?}"))?;
        let name = key.at("channel").word(Some(name), &names.map(|name| (name, name)))?;
        let is_control = name.ends_with("pucch");
        if !cell.has_uplink
            || is_control && !cell.has_pucch()
            || name == "prach" && !cell.is_primary()
        {
            return Err(key.at("channel").invalid(name, format_args!("{} has none", cell.key())));
        }
        if names[4..].contains(&name) {
            let sizes =
                [self.harq_ack_bits, self.ri_bits, self.cqi_bits].iter().any(Option::is_some);
            let foreign = [
                ("tti", self.tti.is_some()),
                ("grant", self.grant.is_some()),
                ("harq_ack_bits", sizes),
            ];
            forbid(key, foreign, "a channel that carries bits")?;
            let channel = if name == "prach" {
                Channel::Prach
            } else {
                Channel::Srs { aperiodic: name != "srs" }
            };
            return Ok((
                index,
                signal_entry::check(key, cell, ue, self.subframe(key, cell)?, channel)?,
            ));
        }
        let is_short = name.starts_with('s');
        if is_short && ue.ul_tti == TtiLength::Subframe {
            return Err(key.at("channel").invalid(name, "needs a UE with short TTIs"));
        }
        let tti = self.tti(
            key,
            cell,
            if is_short { ue.ul_tti } else { TtiLength::Subframe },
            is_control,
        )?;

        let size = |name, bits: Option<i64>| key.at(name).range(bits.unwrap_or(0), 0..=MOST_BITS);
        let sizes = [
            size("harq_ack_bits", self.harq_ack_bits)?,
            size("ri_bits", self.ri_bits)?,
            size("cqi_bits", self.cqi_bits)?,
        ];
        let channel = if is_control {
            self.pucch(key, cell, ue, tti, sizes)?
        } else {
            self.pusch(key, cell, ue, tti, sizes)?
        };
        let [harq_ack_bits, ri_bits, cqi_bits] = sizes;
        let at_rank_one = self.rank_one_cqi_bits.unwrap_or(cqi_bits as i64);
        let most = if ri_bits > 0 { MOST_BITS } else { cqi_bits };
        let below_rank_one =
            key.at("rank_one_cqi_bits").range(at_rank_one, cqi_bits..=most)? - cqi_bits;
        let ranks = RankSizes { below_rank_one, ..RankSizes::default() };
        Ok((
            index,
            Occasion { tti, rnti: ue.rnti, harq_ack_bits, ri_bits, cqi_bits, ranks, channel },
        ))
    }

    fn subframe(&self, key: &Key, cell: &CellConfig) -> Checked<Subframe> {
        let written = key.at("subframe").required(self.subframe, "0 or more")?;
        Ok(cell.first_subframe.after(key.at("subframe").range(written, 0..=LAST_SUBFRAME)? as u64))
    }

    /// Whether UpPTS can have a PUSCH is left to the check of that channel.
    fn tti(
        &self,
        key: &Key,
        cell: &CellConfig,
        length: TtiLength,
        is_control: bool,
    ) -> Checked<Tti> {
        let subframe = self.subframe(key, cell)?;
        let kind = cell.tdd.map_or(SubframeKind::Uplink, |tdd| tdd.kind(subframe));
        if kind == SubframeKind::Downlink || kind == SubframeKind::Special && is_control {
            return Err(key.at("subframe").invalid(
                subframe.0 - cell.first_subframe.0,
                "is no uplink subframe in this tdd_config (TS 36.211 §4.2)",
            ));
        }
        let last = length.per_subframe() - 1;
        let index = if last == 0 {
            self.tti.unwrap_or(0)
        } else {
            key.at("tti").required(self.tti, format_args!("0 to {last}"))?
        };
        let first = if kind == SubframeKind::Special { last } else { 0 };
        Ok(Tti::new(subframe, length, key.at("tti").range(index, first..=last)?))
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
        let sr = send.sr.unwrap_or(false);
        let may_request = matches!(occasion.channel, Channel::Pucch { sr_opportunity: true, .. });
        if sr && !may_request {
            return Err(key.at("sr").invalid(sr, pucch::Refusal::NoSrOpportunity));
        }

        let bits = |name: &str, text: &Option<String>, count: usize| {
            let text = text.as_deref().unwrap_or_default();
            // A UE that has missed its assignment sends no HARQ-ACK.
            let fits = |bits: &Bits| bits.len() == count || name == "harq_ack" && bits.is_empty();
            Bits::parse(text).filter(fits).ok_or_else(|| {
                key.at(name).invalid(
                    text,
                    format_args!("allowed: {count} of the digits 0 and 1 ({name}_bits)"),
                )
            })
        };
        let message = Message {
            harq_ack: bits("harq_ack", &send.harq_ack, occasion.harq_ack_bits)?,
            sr,
            ri: bits("ri", &send.ri, occasion.ri_bits)?,
            cqi: bits("cqi", &send.cqi, occasion.cqi_bits)?,
            payload: match block_bits {
                Some(bits @ 1..) => key.at("payload").payload(send.payload.as_deref(), bits)?,
                _ if send.payload.as_ref().is_none_or(String::is_empty) => Vec::new(),
                _ => return Err(key.at("payload").error("allowed only on a PUSCH that has data")),
            },
        };
        let is_signal = matches!(occasion.channel, Channel::Srs { .. } | Channel::Prach);
        Ok((is_signal || message != Message::default()).then_some(message))
    }
}
