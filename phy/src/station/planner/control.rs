//! Finds a free candidate for a DCI.

use crate::config::UeDownlink;
use crate::dci::Layout;
use crate::downlink::control::pdcch;
use crate::downlink::layout::SubframeLayout;
use crate::downlink::ledger::Ledger;
use crate::downlink::message::Place;
use crate::downlink::spdcch;
use crate::time::{Tti, TtiLength};

/// The UE's format for grants or assignments in `tti`.
pub(super) fn layout(
    ue: &UeDownlink,
    subframe: &SubframeLayout,
    tti: Tti,
    grant: bool,
) -> Option<Layout> {
    let layouts: &[Layout] = match tti.length() {
        TtiLength::Subframe => &ue.formats.dedicated(),
        _ => ue.short_formats(subframe, tti),
    };
    layouts.iter().rfind(|layout| layout.format.is_grant() == grant).cloned()
}

/// The free candidate nearest to `level`, higher levels before lower, that has room for `layout`.
pub(super) fn find(
    ledger: &mut Ledger,
    ue: &UeDownlink,
    tti: Tti,
    layout: &Layout,
    level: usize,
) -> Option<Place> {
    let subframe_layout = ledger.layout;
    let counts = if tti.length() == TtiLength::Subframe {
        pdcch::SearchSpace::ONE_MILLISECOND
    } else {
        ue.pdcch_candidates
    };
    let on_pdcch = pdcch::SearchSpace::dedicated(ue.rnti, tti.subframe(), counts, ledger.cces());
    let on_spdcch = spdcch::SearchSpace { layout: &subframe_layout, ue, tti };
    let mut places: arrayvec::ArrayVec<_, 16> = match tti.index() {
        0 => on_pdcch.candidates().map(Place::Pdcch).collect(),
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
        .find(|&place| ledger.control_bits(Some(ue), tti, place).is_some_and(|bits| bits >= needed))
}
