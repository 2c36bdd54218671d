//! A UE's reports on pilots that have crossed a channel, and when it makes them.

use std::iter::zip;

use stti_dsp::noise::Noise;
use stti_dsp::precoding::codebook;

use super::*;
use crate::csi::{ChannelReport, Reporter};
use crate::downlink::crs::Crs;
use crate::downlink::csi_rs::CsiRs;
use crate::downlink::equaliser::Observation;
use crate::downlink::estimate::CrsEstimator;
use crate::grid::Grid;
use crate::time::TtiLength::{Slot, Subframe as Whole, Subslot};
use crate::uplink::{Channel, Occasion};

const CELL: &str = "n_rb = 25; ports = 2";
const MODE_9: &str = "tm = 9; csi_rs = [{ ports = 2, config = 0, subframe_config = 1 }]";
const MODE_10: &str = "tm = 10; csi_rs = [{ ports = 2, config = 0, subframe_config = 1 }]; \
                       zp_csi_rs = [{ configs = [2, 3], subframe_config = 1 }]";

/// The pilots of each carrier, heard on two antennas through one beam each.
struct Bench {
    scenario: Scenario,
    reporter: Reporter,
    estimators: Vec<CrsEstimator>,
    grids: Vec<Grid>,
    noise: Noise,
    now: Tti,
    /// By carrier, the rank-1 precoder that the channel favours on the CRS, and on the CSI-RS.
    beams: Vec<[usize; 2]>,
    snr_db: f32,
    /// The power on the first zero-power resource.
    interference: f32,
}

impl Bench {
    fn new(cell: &str, ue: &str) -> Self {
        let (level, scenario) = (SimdLevel::detect(), scenario(cell, ue));
        let carriers = (0..scenario.carriers()).map(|index| scenario.carrier(index).cell.carrier);
        Self {
            reporter: Reporter::new(level, &scenario, 0),
            estimators: carriers.clone().map(|one| CrsEstimator::new(level, &one, 2)).collect(),
            grids: carriers.map(|one| Grid::new(2, one.bandwidth.subcarriers())).collect(),
            noise: Noise::new(level, 3),
            now: Tti::new(Subframe(0), Subslot, 0),
            beams: vec![[0; 2]; scenario.carriers()],
            snr_db: 5.0,
            interference: 0.0,
            scenario,
        }
    }

    /// Runs to the end of `tti`.
    fn through(&mut self, tti: Tti) {
        while self.now.count() < tti.subslots().end {
            (0..self.grids.len()).for_each(|carrier| self.subslot(carrier));
            self.now = self.now.after(1);
        }
    }

    fn subslot(&mut self, carrier: usize) {
        let (level, subframe) = (SimdLevel::detect(), self.now.subframe());
        let Scenario { cell, ues, .. } = self.scenario.carrier(carrier);
        let (layout, grid) = (cell.layout(subframe), &mut self.grids[carrier]);
        let crs = Crs::new(level, cell.carrier.id, cell.carrier.prefix, layout.prbs());
        let estimator = &mut self.estimators[carrier];
        for symbol in self.now.uplink_symbols().filter(|&symbol| symbol < layout.downlink_symbols) {
            let mut sent = Grid::new(2, grid.subcarriers());
            let is_crs = layout.crs_mask(symbol) != 0;
            if is_crs {
                crs.map(2, subframe, symbol, &mut sent);
            }
            for (index, resource) in ues[0].downlink.csi_rs.iter().enumerate() {
                resource.map(level, &layout, symbol, 1.0, &mut sent);
                if index == 1 && self.interference > 0.0 {
                    let mut other = Grid::new(4, grid.subcarriers());
                    CsiRs { scrambling_id: Some(9), ..*resource }
                        .map(level, &layout, symbol, 1.0, &mut other);
                    let both = zip(other.row(0, symbol), other.row(2, symbol));
                    zip(sent.row_mut(0, symbol), both)
                        .for_each(|(sum, (a, b))| *sum += (a + b) * self.interference.sqrt());
                }
            }
            let beam = codebook(2, 1, self.beams[carrier][usize::from(!is_crs)]).unwrap();
            for row in grid.rows_mut(symbol) {
                let weighted =
                    |port: usize, k: usize| sent.row(port, symbol)[k] * beam[port][0].conj();
                row.iter_mut()
                    .enumerate()
                    .for_each(|(k, heard)| *heard = weighted(0, k) + weighted(1, k));
                self.noise.add(10_f32.powf(-self.snr_db / 10.0), row);
            }
            if is_crs {
                estimator.observe(grid, subframe, symbol);
            }
        }
        for length in [Subslot, Slot, Whole] {
            let tti = Tti::new(subframe, length, self.now.index() / length.subslots() as usize);
            if tti.subslots().end == self.now.count() + 1 && layout.has_downlink(tti) {
                self.reporter.observe(
                    carrier,
                    tti,
                    &layout,
                    &mut Observation { subframe, grid, estimator },
                );
            }
        }
    }

    fn request(&mut self, trigger: Trigger) {
        self.through(trigger.tti);
        let ue = &self.scenario.ues[0];
        let timeline = match (trigger.uplink.length(), ue.shortened) {
            (Whole, Some(shortened)) if trigger.uplink == trigger.tti.after(3) => shortened,
            (Whole, _) => ue.fallback,
            _ => ue.timeline,
        };
        self.reporter.request(trigger, timeline);
    }

    /// What the base station reads of the answer.
    fn answer(&mut self, trigger: Trigger) -> Vec<ChannelReport> {
        let mut sent = Occasion::new(trigger.uplink, 61, Channel::Prach);
        let (mut expected, reporting) = (sent, Reporting::new(&self.scenario, 0));
        let (ri, cqi) = self.reporter.report(trigger.carrier, &mut sent);
        reporting.expect(trigger, &mut expected);
        assert_eq!((sent.ri_bits, sent.cqi_bits), (ri.len(), cqi.len()));
        assert_eq!(expected.sized_by(Some(ri)), sent);
        reporting.read(trigger, Some(ri), Some(cqi)).to_vec()
    }

    fn ask(&mut self, trigger: Trigger) -> Vec<ChannelReport> {
        self.request(trigger);
        self.answer(trigger)
    }
}

fn pmis(reports: Vec<ChannelReport>) -> Vec<usize> {
    reports.iter().map(|report| report.pmi.unwrap()).collect()
}

#[test]
fn each_mode_measures_its_own_pilots() {
    for (keys, pmi) in [("tm = 4", 1), ("tm = 6", 1), (MODE_9, 2), (MODE_10, 2)] {
        let mut bench = Bench::new(CELL, &format!("{keys}; csi = {{}}"));
        bench.beams[0] = [1, 2];
        for trigger in [trigger(7, Subslot, 2, 1), trigger(8, Whole, 0, 1)] {
            let report = bench.ask(trigger)[0];
            // Two antennas and a pilot's power on both ports make 11 dB of the 5.
            assert!(
                report.pmi == Some(pmi) && (9..=10).contains(&report.cqi),
                "{keys}: {report:?}"
            );
        }
    }
}

#[test]
fn noise_on_the_csi_rs_does_not_pass_for_a_channel() {
    let mut bench = Bench::new("n_rb = 100; ports = 2", &format!("{MODE_9}; csi = {{}}"));
    assert_eq!(bench.ask(trigger(0, Subslot, 5, 1))[0].cqi, 0, "none has come yet");
    bench.snr_db = -15.0;
    assert_eq!(bench.ask(trigger(7, Subslot, 0, 1))[0].cqi, 0);
}

#[test]
fn a_process_takes_its_interference_from_its_own_resource() {
    let mut bench = Bench::new(
        CELL,
        &format!(
            "{MODE_10}; csi.process = [{{ csi_im = 1 }}, {{ csi_im = 0 }}, {{ csi_im = 1, p_c = -6 }}]"
        ),
    );
    assert_eq!(bench.scenario.ues[0].downlink.formats.csi_request_bits, 2);
    // Half of it reaches each antenna, which quadruples the noise.
    bench.interference = 2.0 * 3.0 * 10_f32.powf(-0.5);
    let reports = bench.ask(trigger(13, Subslot, 0, 1));
    assert_eq!(reports.iter().map(|one| one.process).collect::<Vec<_>>(), [0, 1, 2]);
    for weaker in &reports[1..] {
        assert!((2..=4).contains(&(reports[0].cqi - weaker.cqi)), "{reports:?}");
    }
}

#[test]
fn a_report_is_for_the_tti_of_its_request() {
    let mut bench = Bench::new(CELL, "tm = 4; csi = {}");
    let (short, long) = (trigger(3, Subslot, 5, 1), trigger(3, Whole, 0, 1));
    // One request comes before its TTI has been observed, and one after.
    bench.through(short.tti.before(1).unwrap());
    bench.reporter.request(short, bench.scenario.ues[0].timeline);
    bench.request(long);
    bench.beams[0] = [3; 2];
    bench.through(long.uplink.before(1).unwrap());
    assert_eq!([short, long].map(|trigger| pmis(bench.answer(trigger))), [[0], [0]]);
    assert_eq!(pmis(bench.ask(trigger(7, Subslot, 1, 1))), [3]);
}

/// The CSI-RS lies in symbols 5 and 6 of subframes 1, 6, 11 and so on.
#[test]
fn several_processes_look_further_back_and_less_far_at_n_plus_3() {
    let sees_new_beam = |keys: &str, tti: Tti, uplink: Tti| {
        let mut bench = Bench::new(CELL, &format!("{MODE_10}; legacy_processing = 'n+3'; {keys}"));
        bench.through(Subframe(9).into());
        bench.beams[0] = [3; 2];
        pmis(bench.ask(Trigger { carrier: 0, tti, uplink, field: 1 }))[0] == 3
    };
    let (one, two) = ("csi = {}", "csi.process = [{}, {}]");
    let whole = |number| Tti::from(Subframe(number));
    assert!(sees_new_beam(one, whole(11), whole(15)) && sees_new_beam(one, whole(11), whole(14)));
    // For a PUSCH in subframe 15, the reference is subframe 10 at n+4, and 11 at n+3.
    assert!(!sees_new_beam(two, whole(11), whole(15)) && sees_new_beam(two, whole(12), whole(15)));
    assert!(!sees_new_beam(two, whole(11), whole(14)));

    let subslot = |index| Tti::new(Subframe(11), Subslot, index);
    assert!(
        !sees_new_beam(two, subslot(1), subslot(5)) && sees_new_beam(two, subslot(2), subslot(6))
    );
    let (slots, slot) =
        (format!("ul_tti = 'slot'; {two}"), |index| Tti::new(Subframe(13), Slot, index));
    assert!(
        !sees_new_beam(&slots, subslot(3), slot(0)) && sees_new_beam(&slots, subslot(4), slot(1))
    );
}

#[test]
fn requests_beyond_the_limit_repeat_the_last_report() {
    // The beam changes with the CSI-RS that subslot 2 of subframe 11 brings.
    let answers = |keys: &str, subslots: &[usize]| {
        let mut bench = Bench::new(CELL, keys);
        assert!(pmis(bench.ask(trigger(7, Subslot, 0, 1))).iter().all(|&pmi| pmi == 0));
        bench.beams[0] = [3; 2];
        // This one does not count against short requests.
        bench.request(trigger(10, Whole, 0, 1));
        let ask = |&index: &usize| pmis(bench.ask(trigger(11, Subslot, index, 1)));
        subslots.iter().map(ask).last().unwrap()
    };
    let limited = format!("{MODE_9}; csi.max_updates = 2");
    assert_eq!(answers(&limited, &[1, 2]), [3]);
    assert_eq!(answers(&limited, &[0, 1, 2]), [0]);
    assert_eq!(answers(&limited, &[0, 1, 4]), [3], "the first has been reported by then");

    let two = format!("{MODE_10}; csi.process = [{{}}, {{}}]");
    assert_eq!(answers(&two, &[1, 2]), [3, 3]);
    assert_eq!(answers(&format!("{two}; csi.max_processes = 3"), &[1, 2]), [3, 0]);
    assert_eq!(answers(&format!("{two}; csi.max_updates = 1"), &[2]), [3, 0]);
}

#[test]
fn the_field_names_the_carriers() {
    let cells = format!("{CELL}; [[scell]]; n_rb = 15; [[scell]]; n_rb = 50; downlink_only = true");
    let mut bench = Bench::new(&cells, "tm = 4; csi = { mode = '3-2', sets = [[2, 0], [1, 2]] }");
    bench.beams = vec![[1; 2], [2; 2], [3; 2]];
    let mut ask = |index, carrier, field| {
        let reports = bench.ask(Trigger { carrier, ..trigger(3, Subslot, index, field) });
        reports
            .iter()
            .map(|one| (one.carrier, one.pmi.unwrap(), one.subbands().count()))
            .collect::<Vec<_>>()
    };
    assert_eq!(ask(0, 0, 0), []);
    assert_eq!([ask(1, 0, 1), ask(2, 1, 1)], [[(0, 1, 3)], [(1, 2, 2)]]);
    assert_eq!([ask(3, 1, 2), ask(4, 0, 3)], [[(0, 1, 3), (2, 3, 5)], [(1, 2, 2), (2, 3, 5)]]);

    let Trigger { tti, uplink, .. } = trigger(0, Subslot, 0, 0);
    let widest =
        |ue| Reporting::new(&scenario(&cells, ue), 0).widest(0, tti, uplink).map(|one| one.field);
    assert_eq!(
        [widest(""), widest("csi = {}"), widest("csi.sets = [[1]]")],
        [None, Some(2), Some(1)]
    );
}

#[test]
fn the_subframe_of_the_request_decides_the_mode_or_rules_the_report_out() {
    let modes = |cell: &str, ue: &str, trigger| {
        let parts = Reporting::new(&scenario(&format!("{CELL}; {cell}"), ue), 0).parts(trigger);
        parts.iter().map(|part| part.format.transmission_mode).collect::<Vec<_>>()
    };
    let (mbsfn, ue) = ("mbsfn_subframes = [3]", "tm = 3; tm_mbsfn = 9; csi = {}");
    assert_eq!([2, 3].map(|number| modes(mbsfn, ue, trigger(number, Subslot, 1, 1))), [[3], [9]]);
    assert_eq!(modes(mbsfn, ue, trigger(2, Whole, 0, 1)), [3]);
    assert!(modes(mbsfn, ue, trigger(3, Whole, 0, 1)).is_empty());
    assert_eq!(modes(mbsfn, "legacy_tm = 9; csi = {}", trigger(3, Whole, 0, 1)), [9]);

    // Whether the subframe, the first slot and the second slot of DwPTS are valid.
    for (special, valid) in
        [(0, [0, 0, 0]), (5, [0, 0, 0]), (9, [1, 1, 0]), (7, [1, 1, 0]), (3, [1, 1, 1])]
    {
        let tdd = format!("duplex = 'tdd'; tdd_config = 1; special_subframe = {special}");
        let count = |(length, index)| {
            let uplink = Tti::new(Subframe(7), length, 0);
            let trigger = Trigger { uplink, ..trigger(1, length, index, 1) };
            modes(&tdd, "dl_tti = 'slot'; csi = {}", trigger).len()
        };
        assert_eq!([(Whole, 0), (Slot, 0), (Slot, 1)].map(count), valid, "{special}");
    }
}

#[test]
fn a_report_allocates_nothing() {
    let mut bench = Bench::new(CELL, "tm = 4; csi.mode = '2-2'");
    let trigger = trigger(1, Subslot, 1, 1);
    bench.through(trigger.tti);
    let (reporting, timeline) =
        (Reporting::new(&bench.scenario, 0), bench.scenario.ues[0].timeline);
    let allocations = allocation_counter::measure(|| {
        bench.reporter.request(trigger, timeline);
        let (ri, cqi) =
            bench.reporter.report(0, &mut Occasion::new(trigger.uplink, 61, Channel::Prach));
        assert_eq!(reporting.read(trigger, Some(ri), Some(cqi)).len(), 1);
    });
    assert_eq!(allocations.count_total, 0);
}
