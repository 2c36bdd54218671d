//! The `[ue.feedback]` table: how HARQ-ACK is gathered and sent (TS 36.213 §7.3, §10.1).

use serde::{Deserialize, Serialize};

use super::CellConfig;
use super::key::{Checked, Key};
use crate::time::TtiLength;

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct FeedbackSettings {
    short_codebook: Option<String>,
    long_codebook: Option<String>,
    simultaneous: Option<bool>,
    bundle_on_pucch: Option<bool>,
    bundle_on_pusch: Option<bool>,
}

/// What decides the number of HARQ-ACK bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Codebook {
    /// The carriers and TTIs that could have been scheduled.
    Fixed,
    /// The downlink assignment index.
    Dynamic,
}

/// A checked `[ue.feedback]` table. It is the same on all carriers of a PUCCH group.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Feedback {
    /// codebooksizeDeterminationSTTI-r15.
    pub short_codebook: Codebook,
    /// codebooksizeDetermination-r13.
    pub long_codebook: Codebook,
    /// simultaneousPUCCH-PUSCH, for every TTI length.
    pub simultaneous: bool,
    /// Whether the two blocks of a 1 ms PDSCH share one bit, by the channel that carries it.
    pub bundle_on_spucch: bool,
    pub bundle_on_spusch: bool,
    pub bundle_on_pucch: bool,
    pub bundle_on_pusch: bool,
    /// Whether short channels carry the 1 ms codebook too. The standard always has it so. We leave
    /// it out where the UE has no 1 ms traffic and its SPUCCH resources have no room.
    pub appends: bool,
}

impl FeedbackSettings {
    pub fn check(&self, key: &Key, cell: &CellConfig, ul_tti: TtiLength) -> Checked<Feedback> {
        let codebook = |name, word: &Option<String>| {
            let choices = [("fixed", Codebook::Fixed), ("dynamic", Codebook::Dynamic)];
            key.at(name).word(word.as_deref(), &choices)
        };
        if let Some(word) = &self.short_codebook
            && cell.has_pucch()
            && ul_tti == TtiLength::Subframe
        {
            let reason = "needs dl_tti = \"subslot\" or \"slot\"";
            return Err(key.at("short_codebook").invalid(word, reason));
        }
        let long_codebook = codebook("long_codebook", &self.long_codebook)?;
        let [on_pucch, on_pusch] =
            [self.bundle_on_pucch, self.bundle_on_pusch].map(|on| on == Some(true));
        let on_short = on_pucch || ul_tti == TtiLength::Subslot;
        Ok(Feedback {
            short_codebook: codebook("short_codebook", &self.short_codebook)?,
            long_codebook,
            simultaneous: self.simultaneous == Some(true),
            bundle_on_spucch: on_short,
            // TS 36.213 §7.3 names the PUCCH's parameter here, and TS 36.212 §5.2.2.6 the PUSCH's.
            bundle_on_spusch: on_short || on_pusch,
            // Format 3 ignores it with a fixed codebook of up to five carriers (TS 36.212 §5.2.3.1).
            bundle_on_pucch: on_pucch && long_codebook == Codebook::Dynamic,
            bundle_on_pusch: on_pusch,
            appends: true,
        })
    }
}
