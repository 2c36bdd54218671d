use stti_dsp::{Complex32, SimdLevel};

use super::{SUBSLOT, scenario};
use crate::config::Scenario;
use crate::dci::{Allocation, Fields};
use crate::downlink::message::{Message, Place};
use crate::downlink::spdcch::Candidate;
use crate::downlink::transmitter::Transmitter;
use crate::grid::Grid;
use crate::simulation::{Conditions, Experiment, Metric, Setup, Subject, Totals};
use crate::time::{Subframe, Tti, TtiLength};

/// The standard and the variant, with one SCCE on PRBs 0 to 3. Each pair is a CSI-RS's `config` and
/// `subframe_config`.
fn both(ports: usize, csi_rs: &[(usize, usize)]) -> [Scenario; 2] {
    let table = |(config, subframe): &(_, _)| {
        format!("[[ue.csi_rs]]\nports = 2\nconfig = {config}\nsubframe_config = {subframe}\n")
    };
    let tables = String::from_iter(csi_rs.iter().map(table));
    let set = "spdcch_set = [{ prbs = [0, 1, 2, 3], candidates = [1, 0, 0, 0] }]";
    [false, true].map(|is_on| {
        let ue = format!("{SUBSLOT}\n{set}\nvariants.orphan_repetition = {is_on}\n{tables}");
        scenario(&format!("n_rb = 6\nports = {ports}"), &ue)
    })
}

/// Subframe 1 with a DCI in one subslot.
fn grid(Scenario { cell, ues, .. }: &Scenario, subslot: usize) -> Grid {
    let (layout, ue) = (cell.layout(Subframe(1)), &ues[0].downlink);
    let tti = Tti::new(layout.subframe, TtiLength::Subslot, subslot);
    let allocation = Allocation::Groups { bitmap: 5, width: 6 };
    let dci = ue.short_formats(&layout, tti)[1].pack(allocation, Fields::default()).unwrap();
    let place = Place::Spdcch(Candidate { set: 0, level: 1, number: 0 });
    let mut transmitter = Transmitter::new(SimdLevel::detect(), cell, 64);
    transmitter.begin(&layout);
    transmitter.add_dci(Some(ue), &Message { tti, rnti: 61, dci, place });
    transmitter.grid().clone()
}

#[test]
fn the_orphan_repeats_the_first_element_of_the_last_pair_and_nothing_else_changes() {
    // Configuration 0 takes subcarrier 9 of symbol 5, and configuration 1 subcarrier 11 of symbol 9.
    for (config, subslot, symbol, [first, second, orphan]) in
        [(0, 2, 5, [8, 10, 11]), (1, 4, 9, [8, 9, 10])]
    {
        for ports in [2, 4] {
            let [mut expected, varied] = both(ports, &[(config, 1)]).map(|one| grid(&one, subslot));
            for prb in 0..4 {
                // An SREG has five pairs, and of four ports 0 and 2 take turns with 1 and 3.
                let (one, other) = if ports == 2 { (0, 1) } else { (prb % 2, prb % 2 + 2) };
                let [x0, x1] = [first, second].map(|k| expected.row(one, symbol)[12 * prb + k]);
                assert!(
                    x0.norm() > 0.7
                        && expected.row(one, symbol)[12 * prb + orphan] == Complex32::ZERO
                );
                expected.row_mut(one, symbol)[12 * prb + orphan] = x0;
                expected.row_mut(other, symbol)[12 * prb + orphan] = -x1.conj();
            }
            assert!(
                (0..14).all(|symbol| varied.rows(symbol) == expected.rows(symbol)),
                "{config} {ports}"
            );
        }
    }
}

#[test]
fn the_receiver_misses_fewer_dcis_with_the_orphans() {
    let level = SimdLevel::detect();
    let mut setup = Setup::new(Subject::Spdcch, Conditions::new("awgn".parse().unwrap()));
    (setup.aggregation_level, setup.conditions.true_channel) = (Some(1), true);
    // Three CSI-RS leave 9 elements, so the orphan adds to 2 of 8 symbols.
    let csi_rs = [(1, 1), (2, 1), (3, 1), (1, 2), (2, 2), (3, 2), (0, 3), (0, 4)];
    for ports in [2, 4] {
        let [standard, varied] = both(ports, &csi_rs).map(|scenario| {
            let experiment = Experiment::new(level, &scenario, &setup).unwrap();
            let drops = (0..200).map(|drop| Totals::from(experiment.run(level, -1.0, 1, drop)));
            let totals = drops.fold(Totals::default(), |all, one| all.merged(&one));
            totals.estimate(Metric::PmDsgWithOrphans).unwrap().value
        });
        assert!(standard > 0.1 && varied < 0.85 * standard, "{ports}: {standard} {varied}");
    }
}
