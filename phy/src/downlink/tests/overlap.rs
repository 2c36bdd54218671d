//! Looks at the resource grid itself, so that it does not depend on the bookkeeping that it checks.

use stti_dsp::SimdLevel;

use super::{CASES, Case};
use crate::downlink::elements::ElementMap;
use crate::downlink::message::Place;
use crate::downlink::spdcch::SearchSpace;
use crate::downlink::transmitter::Transmitter;
use crate::grid::Grid;
use crate::time::SUBFRAME_SYMBOLS;

/// The symbol and subcarrier of each element that any antenna sends.
fn support(grid: &Grid) -> Vec<(usize, usize)> {
    let mut used = Vec::new();
    for symbol in 0..SUBFRAME_SYMBOLS {
        let rows = grid.rows(symbol);
        let is_used = |&k: &usize| rows.iter().any(|row| row[k].norm_sqr() > 1e-9);
        used.extend((0..grid.subcarriers()).filter(is_used).map(|k| (symbol, k)));
    }
    used
}

#[test]
fn no_two_signals_claim_one_resource_element() {
    let (mut map, mut signals) = (ElementMap::new(), 0);
    for Case { text, filled, .. } in CASES.iter() {
        let mut transmitter = Transmitter::new(SimdLevel::detect(), &filled.cell, 300_000);
        for entries in
            filled.downlink.chunk_by(|one, other| one.tti.subframe() == other.tti.subframe())
        {
            let layout = filled.cell.layout(entries[0].tti.subframe());
            let mut taken = [[false; 1200]; SUBFRAME_SYMBOLS];
            transmitter.begin(&layout);
            transmitter.emit(SUBFRAME_SYMBOLS);
            support(transmitter.grid()).into_iter().for_each(|(symbol, k)| taken[symbol][k] = true);
            let is_broadcast =
                |symbol, k| layout.has_broadcast(symbol) && layout.centre().contains(&k);
            let mut claim = |elements: Vec<(usize, usize)>, may_be_punctured: bool| {
                for (symbol, k) in elements {
                    let allowed = (layout.control_symbols..layout.downlink_symbols)
                        .contains(&symbol)
                        && if is_broadcast(symbol, k) {
                            may_be_punctured
                        } else {
                            !taken[symbol][k]
                        };
                    assert!(
                        allowed,
                        "{:?}, symbol {symbol}, subcarrier {k}\n{text}",
                        layout.subframe
                    );
                    taken[symbol][k] = true;
                }
                signals += 1;
            };

            for entry in entries {
                let ue = &filled.ues[entry.ue.unwrap()].downlink;
                let mut own = Vec::new();
                if let Some(message) = entry.message
                    && let Place::Spdcch(candidate) = message.place
                {
                    transmitter.begin(&layout);
                    transmitter.add_dci(Some(ue), &message);
                    let (scheme, _) = SearchSpace { layout: &layout, ue, tti: entry.tti }
                        .map(candidate, &mut map);
                    own.push((support(transmitter.grid()), map.len(), scheme, true));
                }
                if let Some((pdsch, block, payload)) = &entry.data {
                    transmitter.begin(&layout);
                    transmitter.add_data(pdsch, *block, payload);
                    pdsch.map(&mut map).unwrap();
                    own.push((support(transmitter.grid()), map.len(), pdsch.scheme, false));
                }
                for (elements, mut count, scheme, is_control) in own {
                    // Had data and pilots met, fewer elements would be in use than both have.
                    if let Some(dmrs) = scheme.dmrs() {
                        let pilots = |prb| {
                            dmrs.symbols().map(move |l| dmrs.mask(l, prb).count_ones() as usize)
                        };
                        count += dmrs.prbs.iter().flat_map(pilots).sum::<usize>();
                    }
                    assert_eq!(elements.len(), count, "{:?}\n{text}", entry.tti);
                    claim(elements, is_control);
                }
            }
        }
    }
    assert!(signals > 2000, "{signals}");
}
