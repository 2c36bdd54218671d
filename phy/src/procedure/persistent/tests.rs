use super::*;
use crate::config::Scenario;
use crate::dci::{Allocation, Field, Fields};
use crate::time::TtiLength;
use crate::uplink::{Grant, Transmission};

fn scenario(prbs: usize, ue: &str) -> Scenario {
    let text = format!("[cell]\nid = 1\nn_rb = {prbs}\nports = 2\n[[ue]]\nrnti = 61\n{ue}");
    Scenario::new(&toml::from_str(&text).unwrap()).unwrap()
}

fn uplink(keys: &str) -> (Scenario, UplinkSps) {
    let scenario = scenario(25, &format!("dl_tti = 'subslot'\nsps.uplink = {{ {keys} }}"));
    let uplink = scenario.ues[0].sps.unwrap().uplink.unwrap();
    (scenario, uplink)
}

fn subslot(count: u64) -> Tti {
    Tti::new(Subframe(0), TtiLength::Subslot, 0).after(count)
}

const GRANT: fn() -> Grant = || Grant { rb_start: 4, rb_count: 8, mcs: 9, ..Grant::default() };

#[test]
fn occasions_count_from_the_start_time_in_the_subframe_of_the_activation() {
    let recurrence = uplink("interval = 4, start = 2").1.recurrence;
    for (activated, expected) in [(62, [62, 66, 70]), (60, [62, 66, 70]), (63, [66, 70, 74])] {
        let schedule = recurrence.from(subslot(activated));
        let occasions = (0..).filter(|&count| schedule.includes(subslot(count)));
        assert_eq!(occasions.take(3).collect::<Vec<_>>(), expected);
    }
}

#[test]
fn the_process_follows_the_frame_number_and_the_first_tti_of_a_bundle() {
    let keys = "interval = 4, start = 2, processes = 7, process_offset = 5, repetitions = 4";
    let schedule = uplink(keys).1.recurrence.from(subslot(2));
    let processes = [2, 5, 6, 29, 30].map(|count| schedule.process(subslot(count)));
    assert_eq!(processes, [5, 5, 6, 11, 5]);
    assert_eq!(schedule.reuse(subslot(2)), subslot(30));
    // The last occasion of frame 1023 has ⌊61438 / 4⌋ mod 7 = 1, and then the count starts again.
    let processes = [61434, 61438, 61441, 61442].map(|count| schedule.process(subslot(count)));
    assert_eq!(processes, [5, 6, 6, 5]);
    assert_eq!(schedule.reuse(subslot(61434)), subslot(61442));
}

#[test]
fn validation_needs_every_special_field_and_takes_any_mcs() {
    use Field::*;
    for (prbs, keys) in [(6, "tm = 2"), (25, "tm = 9\nallocation_type = 2"), (100, "ul_tm = 2")] {
        let both = "sps = { downlink.interval = 2, uplink.interval = 2 }";
        let scenario = scenario(prbs, &format!("dl_tti = 'subslot'\n{keys}\n{both}"));
        let (ue, sps) = (&scenario.ues[0].downlink, scenario.ues[0].sps.unwrap());
        let subframe = scenario.cell.layout(Subframe(1));
        for layout in [6, 7].into_iter().flat_map(|n| ue.short_formats(&subframe, subslot(n))) {
            let meaning = |(allocation, fields)| sps.validate(&layout.pack(allocation, fields)?);
            let blocks = match layout.code.is_bitmap() {
                true => Allocation::Groups { bitmap: 1, width: layout.code.groups(prbs) },
                false => Allocation::localized(0, 4),
            };
            let activation = (blocks, Fields::default().with(Mcs, 28).with(SpucchResource, 3));
            assert_eq!(meaning(activation), Some(Persistent::Activation));
            assert_eq!(meaning(release(layout)), Some(Persistent::Release));
            let again = activation.1.with(Ndi, 1).with(Harq, 3).with(Rv, 2);
            assert_eq!(meaning((blocks, again)), Some(Persistent::Retransmission));

            let special = [Harq, Rv, Tpc, CyclicShift, CyclicShiftTable, DmrsAbsent, DmrsPattern];
            for field in special.into_iter().filter(|&field| layout.values(field) > 1) {
                for (allocation, fields) in [activation, release(layout)] {
                    let wrong = fields.with(field, fields.get(field) ^ 1);
                    assert_eq!(meaning((allocation, wrong)), None, "{} {field:?}", layout.format);
                }
            }
            let shared = meaning((blocks, activation.1.with(DmrsPattern, 2)));
            assert_eq!(shared.is_none(), layout.format.is_grant());
            let one_way = if layout.format.is_grant() {
                Sps { uplink: None, ..sps }
            } else {
                Sps { downlink: None, ..sps }
            };
            assert_eq!(one_way.validate(&layout.pack(blocks, activation.1).unwrap()), None);
        }
    }
}

#[test]
fn every_subslot_has_the_symbols_of_table_5_3_4_2() {
    let (Scenario { cell, ues, .. }, sps) = uplink("interval = 1");
    for (dmrs_pattern, expected) in [(0, "RDDRDRDRDRDRDD"), (2, "RDDDDRDDDRDRDD")] {
        let configured = sps.activate(Grant { dmrs_pattern, ..GRANT() }, subslot(0));
        let mut symbols = ['-'; 14];
        for tti in (6..12).map(subslot) {
            let grant = configured.at(tti).unwrap();
            let pusch = Transmission::new(&cell, &ues[0], tti, &grant, None).unwrap();
            pusch.data_symbols().for_each(|symbol| symbols[symbol] = 'D');
            symbols[pusch.dmrs_symbol.unwrap()] = 'R';
        }
        assert_eq!(String::from_iter(symbols), expected);
    }
}

#[test]
fn repetitions_take_their_versions_and_one_block_size() {
    // MCS 9 on 8 PRBs is 1256 bits in a subframe.
    for (keys, versions, bits) in [
        ("rv = '0231'", [0, 2, 3, 1, 0, 2], 104),
        ("rv = '0303', tbs_scaling = '1/6'", [0, 3, 0, 3, 0, 3], 208),
        ("rv = '0000'", [0; 6], 104),
    ] {
        let (Scenario { cell, ues, .. }, sps) =
            uplink(&format!("interval = 8, repetitions = 6, {keys}"));
        let configured = sps.activate(GRANT(), subslot(0));
        let sent = (8..16).map(subslot).filter_map(|tti| {
            let pusch = Transmission::new(&cell, &ues[0], tti, &configured.at(tti)?, None).unwrap();
            Some((pusch.grant.rv, pusch.block_bits))
        });
        assert_eq!(sent.collect::<Vec<_>>(), versions.map(|version| (version, bits)));
    }
}

#[test]
fn the_cyclic_shift_and_the_comb_come_from_the_configuration() {
    use crate::uplink::patch::Kind;
    let dmrs = |row, ifdma| {
        let (Scenario { cell, ues, .. }, sps) =
            uplink(&format!("interval = 6, cyclic_shift = {row}, ifdma = {ifdma}"));
        let grant = sps.activate(GRANT(), subslot(0)).at(subslot(6)).unwrap();
        let pusch = Transmission::new(&cell, &ues[0], subslot(6), &grant, None).unwrap();
        let pilot = |kind| match kind {
            Kind::Dmrs { comb, cyclic_shift } => Some((cyclic_shift, comb)),
            _ => None,
        };
        pusch.footprint().find_map(|patch| pilot(patch.kind)).unwrap()
    };
    // Tables 5.5.2.1.1-1 and -3.
    let rows = [(0, 1), (6, 1), (3, 1), (4, 0), (2, 0), (8, 0), (10, 0), (9, 1)];
    for (row, (shift, comb)) in rows.into_iter().enumerate() {
        assert_eq!(dmrs(row, false), ((dmrs(0, false).0 + shift) % 12, None));
        assert_eq!(dmrs(row, true), ((dmrs(0, true).0 + shift) % 12, Some(comb)));
    }
}
