//! Finds the DCI fields for the rank that a scheduler wants.

use crate::config::UeDownlink;
use crate::dci::{Field, Fields, Layout};
use crate::downlink::scheme::{PortTable, Ports, Scheme};

/// Every scheme that `layout` can signal to `ue` and that a base station with `antennas` can send.
fn schemes(
    ue: &UeDownlink,
    layout: &Layout,
    antennas: usize,
) -> impl Iterator<Item = (Fields, Scheme<Ports>)> + Clone {
    let field =
        if layout.values(Field::AntennaPorts) > 1 { Field::AntennaPorts } else { Field::Precoding };
    let all = (0..layout.values(field)).map(move |value| Fields::default().with(field, value));
    let format = layout.format;
    all.filter_map(move |fields| Some((fields, Scheme::signalled(ue, format, fields).ok()?)))
        .filter(move |(_, scheme)| scheme.antennas() <= antennas)
}

/// The fields for exactly `layers`. The codebook modes take entry `precoder` of those that they have,
/// counted round. The others take transmit diversity for one layer where they can.
pub(super) fn fields(
    ue: &UeDownlink,
    layout: &Layout,
    antennas: usize,
    layers: usize,
    precoder: usize,
) -> Option<Fields> {
    let mut fitting = schemes(ue, layout, antennas).filter(|(_, scheme)| scheme.layers() == layers);
    let mut precoded =
        fitting.clone().filter(|(_, scheme)| matches!(scheme, Scheme::Multiplexing(_)));
    let diverse = fitting
        .clone()
        .find(|(_, scheme)| matches!(scheme, Scheme::Dmrs(ports) if ports.diversity));
    let turn = precoder.checked_rem(precoded.clone().count());
    turn.and_then(|turn| precoded.nth(turn))
        .or(diverse)
        .or_else(|| fitting.next())
        .map(|(fields, _)| fields)
}

/// The fields for the SPS C-RNTI, which has one layer and no precoder (TS 36.213 Table 7.1-6C).
pub(super) fn persistent_fields(
    ue: &UeDownlink,
    layout: &Layout,
    antennas: usize,
) -> Option<Fields> {
    let is_plain = |scheme: Scheme<Ports>| match scheme {
        Scheme::Dmrs(ports) => ports.count == 1 || ue.dmrs.table == PortTable::SemiOpenLoop,
        other => other == Scheme::Diversity,
    };
    schemes(ue, layout, antennas).find(|&(_, scheme)| is_plain(scheme)).map(|(fields, _)| fields)
}
