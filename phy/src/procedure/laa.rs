//! The timing of a licensed-assisted carrier, frame structure 3, beside an FDD primary
//! (TS 36.213 §7.3, §8.0). Only the rule is here: no station runs such a carrier.

use super::Exchange;
use crate::time::{Subframe, Tti, TtiLength};

/// What a DCI of format 0A, 0B, 4A or 4B says about time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grant {
    /// The field "Timing offset", 0 to 15.
    pub timing_offset: u64,
    /// How many subframes it grants, 1 to 4: N.
    pub subframes: u64,
    /// With "PUSCH trigger A" set, what it waits for.
    pub trigger: Option<Trigger>,
}

/// A DCI for the CC-RNTI with "PUSCH trigger B" set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Trigger {
    /// How many subframes after the grant it comes: p.
    pub after: u64,
    /// The UL offset of Table 13A-2: l.
    pub ul_offset: u64,
}

/// Why a grant leads to no PUSCH.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InvalidGrant {
    /// The field has four bits.
    #[error("a timing offset of {0}; allowed: 0 to 15 (TS 36.213 Table 8-2d)")]
    TimingOffset(u64),
    /// N is out of range.
    #[error("a grant for {0} subframes; allowed: 1 to 4 (TS 36.213 §8.0)")]
    Subframes(u64),
    /// l is none of those that can be signalled.
    #[error("a UL offset of {0}; allowed: 1, 2, 3, 4, 6 (TS 36.213 Table 13A-2)")]
    UlOffset(u64),
    /// The trigger comes p subframes after a grant that is valid for v.
    #[error(
        "a trigger after {0} subframes; allowed with this timing offset: 1 to {1} (TS 36.213 Table 8-2f)"
    )]
    Expired(u64, u64),
    /// p + l + k is less than the UE needs.
    #[error("a PUSCH {0} subframes after its grant; allowed: at least {1} (TS 36.213 §8.0)")]
    TooSoon(u64, u64),
}

/// A UE's processing time on such a carrier.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Processing {
    /// n+4.
    Legacy,
    /// n+3, with shortProcessingTime.
    Shortened,
}

impl Processing {
    /// The K of n+K.
    pub fn delay(self) -> u64 {
        if self == Self::Shortened { 3 } else { 4 }
    }

    /// The HARQ RTT timer, in subframes (TS 36.321 §7.7).
    pub fn round_trip(self) -> u64 {
        2 * self.delay()
    }

    /// The subframe of the primary carrier with the HARQ-ACK for a PDSCH in `downlink`.
    pub fn harq_ack(self, downlink: Subframe) -> Subframe {
        downlink.after(self.delay())
    }

    /// The subframes that `grant` in `downlink` is for, if the UE wins the channel: n + l + k + i.
    pub fn pusch(self, downlink: Subframe, grant: Grant) -> Result<Vec<Subframe>, InvalidGrant> {
        let Grant { timing_offset, subframes, trigger } = grant;
        if timing_offset > 15 {
            return Err(InvalidGrant::TimingOffset(timing_offset));
        }
        if !(1..=4).contains(&subframes) {
            return Err(InvalidGrant::Subframes(subframes));
        }
        let delay = match trigger {
            None => self.delay() + timing_offset,
            Some(trigger) => trigger.delay(timing_offset)?,
        };
        if delay < self.delay() {
            return Err(InvalidGrant::TooSoon(delay, self.delay()));
        }
        Ok((0..subframes).map(|count| downlink.after(delay + count)).collect())
    }

    /// The subframes of one frame, each with its HARQ-ACK and what `grant` there is for.
    pub fn exchanges(self, grant: Grant) -> Result<Vec<Exchange>, InvalidGrant> {
        let exchange = |downlink: Tti| {
            let grants = self.pusch(downlink.subframe(), grant)?.into_iter().map(Tti::from);
            let harq_ack = Some(self.harq_ack(downlink.subframe()).into());
            Ok(Exchange { downlink, harq_ack, grants: grants.collect() })
        };
        TtiLength::Subframe.frame().map(exchange).collect()
    }
}

impl Trigger {
    /// p + l + k. The grant's field holds k and the validity v (Tables 8-2e, 8-2f).
    fn delay(self, timing_offset: u64) -> Result<u64, InvalidGrant> {
        let (k, validity) = (timing_offset >> 2, 8 + 4 * (timing_offset & 3));
        if !matches!(self.ul_offset, 1..=4 | 6) {
            return Err(InvalidGrant::UlOffset(self.ul_offset));
        }
        if !(1..=validity).contains(&self.after) {
            return Err(InvalidGrant::Expired(self.after, validity));
        }
        Ok(self.after + self.ul_offset + k)
    }
}

#[cfg(test)]
mod tests {
    use super::Processing::{Legacy, Shortened};
    use super::*;

    fn first(
        processing: Processing,
        timing_offset: u64,
        trigger: Option<(u64, u64)>,
    ) -> Result<u64, InvalidGrant> {
        let trigger = trigger.map(|(after, ul_offset)| Trigger { after, ul_offset });
        Ok(processing.pusch(Subframe(0), Grant { timing_offset, subframes: 1, trigger })?[0].0)
    }

    #[test]
    fn a_grant_without_a_trigger_follows_table_8_2d() {
        for k in 0..16 {
            assert_eq!([Legacy, Shortened].map(|one| first(one, k, None)), [Ok(4 + k), Ok(3 + k)]);
        }
        assert_eq!(first(Legacy, 16, None), Err(InvalidGrant::TimingOffset(16)));
    }

    #[test]
    fn a_trigger_must_come_while_the_grant_is_valid_and_leave_the_processing_time() {
        for (high, k) in [(0b00, 0), (0b01, 1), (0b10, 2), (0b11, 3)] {
            for (low, v) in [(0b00, 8), (0b01, 12), (0b10, 16), (0b11, 20)] {
                let after = |p| first(Legacy, high << 2 | low, Some((p, 6)));
                assert_eq!(after(v), Ok(v + 6 + k));
                assert_eq!(after(v + 1), Err(InvalidGrant::Expired(v + 1, v)));
                assert_eq!(after(0), Err(InvalidGrant::Expired(0, v)));
            }
        }
        assert_eq!(first(Shortened, 0, Some((1, 2))), Ok(3));
        assert_eq!(first(Legacy, 0, Some((1, 2))), Err(InvalidGrant::TooSoon(3, 4)));
        assert_eq!(first(Shortened, 0, Some((1, 1))), Err(InvalidGrant::TooSoon(2, 3)));
        assert_eq!(first(Legacy, 0, Some((1, 5))), Err(InvalidGrant::UlOffset(5)));
    }
}
