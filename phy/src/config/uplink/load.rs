//! The most HARQ-ACK that a link can ask of a UE in one uplink TTI (TS 36.213 §7.3).

use crate::config::{Codebook, Scenario, UeConfig};
use crate::procedure::Timeline;
use crate::time::{Subframe, Tti, TtiLength};

/// In TDD, format 3 bundles spatially beyond this many bits (TS 36.212 §5.2.3.1).
const MOST_UNBUNDLED: usize = 20;

/// What one PUCCH group of one UE has to carry at most, without SR.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::config) struct Load {
    /// The bits for short TTIs.
    pub short: usize,
    /// Those for 1 ms TTIs that follow them on the SPUCCH, if any ever do.
    pub appended: usize,
    /// The bits on the PUCCH, if the UE uses 1 ms TTIs.
    pub long: Option<usize>,
    /// Whether a PUCCH can answer more than one PDSCH, which takes format 3.
    pub several: bool,
}

impl Load {
    /// `group` is one UE on each carrier of the group, that with the PUCCH first.
    pub fn of<'a>(group: impl Iterator<Item = &'a UeConfig> + Clone) -> Self {
        let Some(control) = group.clone().next() else { return Self::default() };
        let short = group.clone().filter(|ue| ue.dl_tti() != TtiLength::Subframe);
        let short: usize = short.map(|ue| window(ue.ul_tti, &[ue.timeline])).sum();

        // In FDD, n+3 and n+4 of one carrier never meet in an uplink subframe.
        let is_tdd = control.downlink.formats.tdd.is_some();
        let subframes = |ue: &UeConfig| match ue.shortened.filter(|_| is_tdd) {
            Some(shortened) => window(TtiLength::Subframe, &[ue.fallback, shortened]),
            None => window(TtiLength::Subframe, &[ue.fallback]),
        };
        let has_two_blocks = |ue: &UeConfig| ue.downlink.has_two_blocks();
        let is_dynamic = control.feedback.long_codebook == Codebook::Dynamic;
        let is_doubled =
            |ue| if is_dynamic { group.clone().any(has_two_blocks) } else { has_two_blocks(ue) };
        let pdschs: usize = group.clone().map(subframes).sum();
        let blocks =
            pdschs + group.clone().filter(|ue| is_doubled(ue)).map(subframes).sum::<usize>();
        let bits =
            |bundled| if bundled || is_tdd && blocks > MOST_UNBUNDLED { pdschs } else { blocks };

        let follows = short > 0 && (control.uses_subframes() || !is_dynamic);
        Self {
            short,
            appended: if follows { bits(control.feedback.bundle_on_spucch) } else { 0 },
            long: control.uses_subframes().then(|| bits(control.feedback.bundle_on_pucch)),
            several: pdschs > 1,
        }
    }

    /// That of UE number `ue` on the PUCCH of `control_carrier`.
    pub fn in_scenario(scenario: &Scenario, ue: usize, control_carrier: usize) -> Self {
        let carriers = (0..scenario.carriers()).map(|index| scenario.carrier(index));
        Self::of(crate::config::carriers::group(carriers, ue, control_carrier))
    }

    /// The SPUCCH's bits by the standard.
    pub fn wanted(self) -> usize {
        self.short + self.appended
    }

    /// Those that a link cannot do without.
    pub fn required(self) -> usize {
        if self.long.is_some() { self.wanted() } else { self.short }
    }
}

/// The most downlink TTIs that one uplink TTI of `length` answers on any of `timelines`.
fn window(length: TtiLength, timelines: &[Timeline]) -> usize {
    let answered = |uplink| {
        let mut all: Vec<_> = timelines.iter().flat_map(|one| one.answered(uplink)).collect();
        all.sort_unstable_by_key(|tti| tti.count());
        all.dedup();
        all.len()
    };
    late_frame(length).map(answered).max().unwrap_or(0)
}

/// The TTIs of a frame so late that no timeline reaches back from it to before time starts.
pub(super) fn late_frame(length: TtiLength) -> impl Iterator<Item = Tti> + Clone {
    let first = Tti::new(Subframe::of_frame(1000), length, 0);
    (0..10 * length.per_subframe() as u64).map(move |count| first.after(count))
}
