//! Which HARQ timelines leave room for a radio's turnaround.

use serde::Serialize;
use stti_phy::station::Enb;
use stti_phy::time::TtiLength::Subslot;

use crate::deadline::{TIMING_ADVANCE_US, window_us};
use crate::output::rounded;

/// For decoding a subslot and encoding the answer. Our choice; see `ue_turnaround_us` of `stti link`.
pub const PROCESSING_US: f64 = 150.0;
/// The largest K of `ue.processing`.
pub const LONGEST: usize = 240;
const LONGEST_LEAD: usize = Enb::MAX_LEAD as usize;
const STANDARD: [usize; 3] = [4, 6, 8];

/// The `timeline` event.
#[derive(Serialize)]
pub struct Timeline {
    pub processing: String,
    pub standard: bool,
    pub window_us: f64,
    /// What the allowances leave of that for the radio.
    pub available_us: f64,
    pub fits: bool,
}

impl Timeline {
    fn new(delay: usize, turnaround_us: f64) -> Self {
        let window_us = window_us(Subslot, delay);
        let available_us = window_us - PROCESSING_US - TIMING_ADVANCE_US;
        Self {
            processing: format!("n+{delay}"),
            standard: STANDARD.contains(&delay),
            window_us: rounded(window_us, 0),
            available_us: rounded(available_us, 0),
            fits: turnaround_us <= available_us,
        }
    }
}

/// The standard timelines, and if none of them fits, the shortest other one that does.
pub fn judge(turnaround_us: f64) -> Vec<Timeline> {
    let timeline = |delay| Timeline::new(delay, turnaround_us);
    let mut timelines = Vec::from(STANDARD.map(timeline));
    if !timelines.iter().any(|timeline| timeline.fits) {
        timelines.extend((9..=LONGEST).map(timeline).find(|timeline| timeline.fits));
    }
    timelines
}

/// The `--lead` that gives a base station's radio `needed_us`. Beyond the longest, the UEs' timeline
/// sets the lead.
pub fn lead_ms(needed_us: f64) -> f64 {
    let subslots =
        (1..LONGEST_LEAD).find(|&lead| window_us(Subslot, lead) >= needed_us + PROCESSING_US);
    rounded(subslots.unwrap_or(LONGEST_LEAD) as f64 / Subslot.per_subframe() as f64, 2)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_shortest_timeline_that_fits_is_found() {
        let windows: Vec<_> = judge(0.0).iter().map(|timeline| timeline.window_us).collect();
        assert_eq!(windows, [429.0, 786.0, 1143.0]);
        let first = |us| judge(us).into_iter().find(|one| one.fits).map(|one| one.processing);
        for (us, name) in
            [(211.0, "n+4"), (213.0, "n+6"), (926.0, "n+8"), (927.0, "n+9"), (39_500.0, "n+240")]
        {
            assert_eq!(first(us).as_deref(), Some(name), "{us}");
        }
        assert_eq!(first(39_600.0), None);
        assert_eq!([635.0, 636.0, 20e3].map(lead_ms), [1.0, 1.17, 8.0]);
    }
}
