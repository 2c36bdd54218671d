//! Proposals that were discussed for short TTI and not adopted. None of this is in the standard.
//!
//! Most of them only rewrite a UE's checked configuration. Where one acts on the air, the standard's
//! code has a single test of [`Variants`] and calls here.

pub(crate) mod dci;
pub(crate) mod orphan;
pub(crate) mod search_space;
pub(crate) mod spucch;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

/// The `[ue.variants]` table. One that does not suit a secondary carrier does nothing there.
#[derive(Clone, Copy, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Variants {
    pub orphan_repetition: bool,
    pub adjacent_candidates: bool,
    pub aligned_candidates: bool,
    pub derived_pdcch_candidates: bool,
    pub fallback_flag: bool,
    pub allocation_flag: bool,
    pub sdci_flag: bool,
    pub three_bit_dai: bool,
    pub sr_bundling: bool,
    pub sr_channel_selection: bool,
    /// The cyclic shifts from one resource of a group to the next.
    pub consecutive_resources: Option<i64>,
    pub central_dmrs: bool,
    pub early_tdd_feedback: bool,
}

impl Variants {
    /// The keys that are on.
    pub fn names(&self) -> Vec<&'static str> {
        let all = [
            ("orphan_repetition", self.orphan_repetition),
            ("adjacent_candidates", self.adjacent_candidates),
            ("aligned_candidates", self.aligned_candidates),
            ("derived_pdcch_candidates", self.derived_pdcch_candidates),
            ("fallback_flag", self.fallback_flag),
            ("allocation_flag", self.allocation_flag),
            ("sdci_flag", self.sdci_flag),
            ("three_bit_dai", self.three_bit_dai),
            ("sr_bundling", self.sr_bundling),
            ("sr_channel_selection", self.sr_channel_selection),
            ("consecutive_resources", self.consecutive_resources.is_some()),
            ("central_dmrs", self.central_dmrs),
            ("early_tdd_feedback", self.early_tdd_feedback),
        ];
        all.into_iter().filter_map(|(name, is_on)| is_on.then_some(name)).collect()
    }
}
