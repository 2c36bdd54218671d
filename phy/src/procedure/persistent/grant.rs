//! The PUSCH of each occasion (TS 36.213 §8.0, §8.6.1; TS 36.211 §5.3.4, §5.5.2.1).

use std::ops::Range;

use super::{Persistent, Recurrence, Schedule};
use crate::time::{Tti, TtiLength};
use crate::uplink::Grant;

/// The DMRS pattern with which subslots 1 and 3 use the DMRS of the next.
const SHARING: usize = 0b10;
/// Its row of TS 36.211 Table 5.5.2.1.2-2, as rows of Table 5.5.2.1.2-1. The other is row 0 of both.
const SHARED_PATTERNS: [usize; 6] = [0, 3, 0, 2, 0, 0];

/// SPS-ConfigUL-STTI of TS 36.331.
#[derive(Clone, Copy, Debug)]
pub(crate) struct UplinkSps {
    pub recurrence: Recurrence,
    /// implicitReleaseAfter, or `None` with skipUplinkTxSPS.
    pub release_after: Option<usize>,
    /// The row of TS 36.211 Table 5.5.2.1.1-1, or with `ifdma` of Table 5.5.2.1.1-3.
    pub cyclic_shift: usize,
    pub ifdma: bool,
    /// Whether the base station activates the pattern that shares DMRS.
    pub share_dmrs: bool,
    pub repeating: Option<Repeating>,
}

/// What the repetitions of a block have in common.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Repeating {
    /// A column of TS 36.213 Table 8.6.1-0.
    pub versions: [usize; 4],
    /// A subslot's block has the size for this many, however many it has (TS 36.213 §8.6.2).
    pub data_symbols: usize,
}

impl UplinkSps {
    /// Whether a UE without data leaves an occasion out, and confirms activation and release.
    pub fn skips(&self) -> bool {
        self.release_after.is_none()
    }

    /// The DMRS pattern field of the base station's activation.
    pub fn pattern(&self) -> usize {
        if self.share_dmrs { SHARING } else { 0 }
    }

    /// What `grant` configures, if it is an activation for `tti`.
    pub fn activate(&self, grant: Grant, tti: Tti) -> ConfiguredGrant {
        let versions = self.repeating.map_or([0; 4], |rule| rule.versions);
        ConfiguredGrant { schedule: self.recurrence.from(tti), activated: tti, grant, versions }
    }
}

/// A configured uplink grant.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ConfiguredGrant {
    pub schedule: Schedule,
    /// As the activation had it, and the TTI that it was for.
    pub grant: Grant,
    activated: Tti,
    versions: [usize; 4],
}

impl ConfiguredGrant {
    pub fn prbs(&self) -> Range<usize> {
        self.grant.rb_start..self.grant.rb_start + self.grant.rb_count
    }

    /// Whether another grant can have `tti` without breaking into repetitions or a shared DMRS.
    pub fn may_yield(&self, tti: Tti) -> bool {
        let before = tti.before(1).and_then(|before| self.at(before));
        self.schedule.transmission(tti) == Some(0) && before.is_none_or(|it| it.dmrs_pattern == 0)
    }

    /// The grant that it stands for in `tti`, if any. Requests hold only for the activation's own PUSCH.
    pub fn at(&self, tti: Tti) -> Option<Grant> {
        let number = self.schedule.transmission(tti)? as usize;
        let Grant { rb_start, rb_count, mcs, beta_offset, dmrs_pattern, .. } = self.grant;
        let lasting = Grant { rb_start, rb_count, mcs, beta_offset, ..Grant::default() };
        let shares = dmrs_pattern == SHARING && tti.length() == TtiLength::Subslot;
        Some(Grant {
            harq: self.schedule.process(tti),
            rv: self.versions[number % 4],
            dmrs_pattern: if shares { SHARED_PATTERNS[tti.index()] } else { 0 },
            persistent: Some(Persistent::Occasion),
            ..if tti == self.activated { self.grant } else { lasting }
        })
    }
}
