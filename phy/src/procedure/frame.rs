//! What follows from each downlink TTI of a frame (TS 36.213 §7.3, §8.0, §10.1).

use super::Timeline;
use crate::Numerology;
use crate::config::{CellConfig, UeConfig};
use crate::time::{Tti, TtiLength};

/// One downlink TTI, and the uplink TTIs that depend on it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Exchange {
    /// In frame 0.
    pub downlink: Tti,
    /// Where its HARQ-ACK goes. `None` if it can carry only grants.
    pub harq_ack: Option<Tti>,
    /// What a grant in it can be for, in the order of time. Of several, the UL index chooses.
    pub grants: Vec<Tti>,
}

/// The downlink TTIs of one frame of `cell`, on a UE's `timeline` there.
pub fn exchanges(cell: &CellConfig, timeline: Timeline) -> Vec<Exchange> {
    let exchange = |downlink| Exchange {
        downlink,
        harq_ack: timeline.harq_ack(downlink),
        grants: timeline.grants(downlink).into_iter().filter(|_| cell.has_uplink()).collect(),
    };
    let all = timeline.downlink().frame().map(exchange);
    all.filter(|one| one.harq_ack.is_some() || !one.grants.is_empty()).collect()
}

/// The HARQ round trip of each downlink TTI of `cell` that can carry data for `ue` on `timeline`: the
/// time from its start to that of the first one in which the base station could repeat the block.
///
/// It covers a frame, or as many as the cell's list of CFIs needs to meet the frame again.
pub fn round_trips_us(cell: &CellConfig, ue: &UeConfig, timeline: Timeline) -> Vec<f64> {
    let (length, bandwidth) = (timeline.downlink(), cell.carrier.bandwidth);
    let has_data = |tti: &Tti| {
        let layout = cell.layout(tti.subframe());
        let has_mode = match length {
            TtiLength::Subframe => !layout.is_mbsfn(),
            _ => ue.downlink.short_mode(&layout).is_some(),
        };
        has_mode && layout.has_data(*tti)
    };
    let numerology = Numerology::of(bandwidth);
    let start = |tti: Tti| {
        let symbol = tti.downlink_symbols(cell.layout(tti.subframe()).control_symbols).start;
        tti.subframe().0 * numerology.subframe_samples() as u64
            + numerology.symbol_start(symbol) as u64
    };
    let round_trip = |sent: Tti| {
        let ready = timeline.reaction(timeline.harq_ack(sent)?);
        let repeated = (0..).map(|count| ready.after(count)).find(has_data)?;
        Some((start(repeated) - start(sent)) as f64 / bandwidth.sample_rate_hz() * 1e6)
    };
    let ttis = cell.layouts(usize::MAX).flat_map(|layout| {
        (0..length.per_subframe()).map(move |index| Tti::new(layout.subframe, length, index))
    });
    ttis.filter(has_data).filter_map(round_trip).collect()
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::config::Scenario;
    use crate::time::SubframeKind;

    fn frame(cell: &str, ue: &str) -> (Scenario, Vec<Exchange>) {
        let text = format!("cell = {{ id = 1, n_rb = 25{cell} }}\nue = [{{ rnti = 61, {ue} }}]");
        let scenario = Scenario::new(&toml::from_str(&text).unwrap()).unwrap();
        let exchanges = exchanges(&scenario.cell, scenario.ues[0].timeline);
        (scenario, exchanges)
    }

    /// The frame structure of TS 36.211 is a source of its own, which a slip in a table would not fit.
    #[test]
    fn in_tdd_all_data_is_answered_and_every_uplink_tti_can_be_granted() {
        let cases =
            (0..=10).map(|special| (special, "")).chain([(10, ", spusch.uppts_symbols = 3")]);
        for (configuration, (special, uppts)) in
            (0..7).flat_map(|one| cases.clone().map(move |case| (one, case)))
        {
            for length in ["'slot'", "'subframe'", "'subframe', processing = 'n+3'"] {
                let cell = format!(
                    ", duplex = 'tdd', tdd_config = {configuration}, special_subframe = {special}"
                );
                let (scenario, all) = frame(&cell, &format!("dl_tti = {length}{uppts}"));
                let (cell, case) = (&scenario.cell, (configuration, special, length, uppts));
                let kind = |tti: Tti| cell.tdd.unwrap().kind(tti.subframe());
                let count = 10 * all[0].downlink.length().per_subframe() as u64;
                let mut uplink = BTreeSet::new();
                for tti in (0..count).map(|count| all[0].downlink.after(count)) {
                    let (layout, listed) =
                        (cell.layout(tti.subframe()), all.iter().find(|one| one.downlink == tti));
                    assert!(listed.is_none() || layout.has_control(tti), "{case:?} {tti:?}");
                    let answer = listed.and_then(|one| one.harq_ack);
                    // A DwPTS of three symbols has no data, but can release a semi-persistent assignment.
                    let is_answered =
                        layout.has_data(tti) || layout.downlink_symbols == 3 && tti.index() == 0;
                    assert_eq!(
                        answer.map(kind),
                        is_answered.then_some(SubframeKind::Uplink),
                        "{case:?} {tti:?}"
                    );
                    let is_uppts =
                        kind(tti) == SubframeKind::Special && tti.uplink_symbols().end == 14;
                    if kind(tti) == SubframeKind::Uplink || is_uppts && !uppts.is_empty() {
                        uplink.insert(tti.count());
                    }
                }
                let granted = all.iter().flat_map(|one| &one.grants).map(|tti| tti.count() % count);
                assert_eq!(granted.collect::<BTreeSet<_>>(), uplink, "{case:?}");
            }
        }
    }
}
