//! What follows from each downlink TTI of a frame (TS 36.213 §7.3, §8.0, §10.1).

use crate::config::{ConfigError, Scenario};
use crate::time::Tti;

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

/// The downlink TTIs of one frame for UE number `index` of `scenario`. Panics if there is none.
pub fn exchanges(scenario: &Scenario, index: usize) -> Result<Vec<Exchange>, ConfigError> {
    let timeline = scenario.ues[index].timeline;
    let exchange = |downlink| Exchange {
        downlink,
        harq_ack: timeline.harq_ack(downlink),
        grants: timeline.grants(downlink).to_vec(),
    };
    let all = timeline.downlink().frame().map(exchange);
    Ok(all.filter(|one| one.harq_ack.is_some() || !one.grants.is_empty()).collect())
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::time::SubframeKind;

    fn frame(cell: &str, ue: &str) -> (Scenario, Vec<Exchange>) {
        let text = format!("cell = {{ id = 1, n_rb = 25{cell} }}\nue = [{{ rnti = 61, {ue} }}]");
        let scenario = Scenario::new(&toml::from_str(&text).unwrap()).unwrap();
        let exchanges = exchanges(&scenario, 0).unwrap();
        (scenario, exchanges)
    }

    #[test]
    fn slots_answer_the_subslots_of_table_10_1_1_and_are_granted_as_in_clause_8_0() {
        // The subslots, counted from subframe m − 2, that the two slots of subframe m answer.
        for (delay, answered) in [(4, [6..9, 9..12]), (6, [4..7, 7..10]), (8, [2..5, 5..8])] {
            let (_, all) = frame(
                "",
                &format!("dl_tti = 'subslot', ul_tti = 'slot', processing = 'n+{delay}'"),
            );
            let leading_to = |slot: u64, target: fn(&Exchange) -> Tti| -> Vec<_> {
                let leading = all.iter().filter(|one| target(one).count() == slot);
                leading.map(|one| one.downlink.count()).collect()
            };
            for (slot, subslots) in (4..).zip(answered) {
                assert_eq!(leading_to(slot, |one| one.harq_ack.unwrap()), Vec::from_iter(subslots));
            }
            assert_eq!(
                [6, 7].map(|slot| leading_to(slot, |one| one.grants[0])),
                [[4, 5, 6], [7, 8, 9]]
            );
        }
    }

    /// The frame structure of TS 36.211 is a source of its own, which a slip in a table would not fit.
    #[test]
    fn in_tdd_all_data_is_answered_and_every_uplink_tti_can_be_granted() {
        let cases =
            (0..=10).map(|special| (special, "")).chain([(10, ", spusch.uppts_symbols = 3")]);
        for (configuration, (special, uppts)) in
            (0..7).flat_map(|one| cases.clone().map(move |case| (one, case)))
        {
            for length in ["slot", "subframe"] {
                let cell = format!(
                    ", duplex = 'tdd', tdd_config = {configuration}, special_subframe = {special}"
                );
                let (scenario, all) = frame(&cell, &format!("dl_tti = '{length}'{uppts}"));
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
