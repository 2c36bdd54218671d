//! Finds the format and a free candidate for a DCI.

use arrayvec::ArrayVec;

use super::opening::Opening;
use crate::config::UeDownlink;
use crate::dci::Layout;
use crate::downlink::control::pdcch;
use crate::downlink::layout::SubframeLayout;
use crate::downlink::ledger::Ledger;
use crate::downlink::message::Place;
use crate::downlink::spdcch;
use crate::time::TtiLength;

/// The UE's format for grants or assignments.
pub(super) fn layout(
    ue: &UeDownlink,
    subframe: &SubframeLayout,
    opening: &Opening,
    grant: bool,
) -> Option<Layout> {
    let layouts: &[Layout] = match opening.tti.length() {
        TtiLength::Subframe if opening.in_common_space => &ue.formats.in_common_space().fallback(),
        TtiLength::Subframe => &ue.formats.dedicated(),
        _ => ue.short_formats(subframe, opening.tti),
    };
    layouts.iter().rfind(|layout| layout.format.is_grant() == grant).cloned()
}

/// The free candidate nearest to `level`, higher levels before lower, that has room for `layout` and
/// that the caller `allows`.
pub(super) fn find(
    ledger: &mut Ledger,
    ue: &UeDownlink,
    (&Opening { tti, in_common_space, .. }, layout): (&Opening, &Layout),
    level: usize,
    allows: impl Fn(Place) -> bool,
) -> Option<Place> {
    let (subframe_layout, cces) = (ledger.layout, ledger.cces());
    let is_long = tti.length() == TtiLength::Subframe;
    let counts = if is_long { pdcch::SearchSpace::ONE_MILLISECOND } else { ue.pdcch_candidates };
    let on_pdcch = pdcch::SearchSpace::dedicated(ue.rnti, tti.subframe(), counts, cces);
    let on_spdcch = spdcch::SearchSpace { layout: &subframe_layout, ue, tti };
    let mut places: ArrayVec<_, 16> = match tti.index() {
        _ if in_common_space => {
            pdcch::common_candidates(ue, &subframe_layout, cces).map(Place::Pdcch).collect()
        }
        0 => {
            let is_own = |&one: &_| !pdcch::is_taken_for_common(ue, cces, one, layout.format);
            on_pdcch.candidates().filter(is_own).map(Place::Pdcch).collect()
        }
        _ => {
            let suits =
                |&candidate: &_| layout.format.is_grant() || on_spdcch.may_assign(candidate);
            on_spdcch.candidates().filter(suits).map(Place::Spdcch).collect()
        }
    };
    places.sort_by_key(|place| (place.level() < level, place.level().abs_diff(level)));
    // Puncturing can leave a candidate too few bits. Three quarters is about the highest useful rate.
    let needed = (layout.length + 16) * 4 / 3;
    places
        .into_iter()
        .filter(|&place| allows(place))
        .find(|&place| ledger.control_bits(Some(ue), tti, place).is_some_and(|bits| bits >= needed))
}
