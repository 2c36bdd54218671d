//! The cell and the assignments that the tests of TS 36.101 have in common.

use stti_dsp::fading::{Correlation, Propagation};

use crate::config::Scenario;
use crate::dci::{Field, Fields};
use crate::downlink::control::{ControlRegion, pdcch};
use crate::downlink::layout::SubframeLayout;
use crate::downlink::message::{Message, Place};
use crate::downlink::spdcch::Candidate;
use crate::prb::PrbSet;
use crate::simulation::Conditions;
use crate::time::{Tti, TtiLength};

pub(super) const TDD_READING: &str = "The SPUCCH cannot multiplex by channel selection, so each slot has one error-free HARQ-ACK bit";

/// Cell 0 at 10 MHz with two PDCCH symbols, and one UE. `tdd` is the two configurations.
pub(super) fn scenario(
    ports: usize,
    tdd: Option<[usize; 2]>,
    length: TtiLength,
    ue: &str,
) -> Scenario {
    let frame = tdd.map_or(String::new(), |[frame, special]| {
        format!("duplex = 'tdd'\ntdd_config = {frame}\nspecial_subframe = {special}")
    });
    // ρ_A and ρ_B are −3 dB on two ports and −6 dB on four: unit energy in all.
    let p_a = if ports == 4 { -6 } else { -3 };
    checked(&format!(
        "[cell]\nid = 0\nn_rb = 50\nports = {ports}\ncfi = 2\np_b = 1\n{frame}\n\
         [[ue]]\nrnti = 61\ndl_tti = '{length}'\np_a = {p_a}\n{ue}"
    ))
}

pub(super) fn checked(text: &str) -> Scenario {
    let settings = toml::from_str(text).expect("a test's scenario is TOML");
    Scenario::new(&settings).expect("a test's scenario is valid")
}

/// A localized set on the CRS.
pub(super) fn set(prbs: std::ops::Range<usize>, symbols: usize, candidates: [usize; 4]) -> String {
    let prbs = Vec::from_iter(prbs);
    format!(
        "[[ue.spdcch_set]]\nprbs = {prbs:?}\nsymbols = {symbols}\ncandidates = {candidates:?}\n"
    )
}

/// Two ports in configuration 0, every 5 ms.
pub(super) fn csi_rs(offset: usize) -> String {
    format!("csi_rs = [{{ ports = 2, config = 0, subframe_config = {offset} }}]\n")
}

pub(super) fn conditions(name: &str, correlation: Correlation) -> Conditions {
    let propagation: Propagation = name.parse().expect("the tests have EPA5 and EVA30");
    Conditions { correlation, ..Conditions::new(propagation) }
}

pub(super) fn duplex(tdd: Option<[usize; 2]>) -> &'static str {
    if tdd.is_some() { "TDD" } else { "FDD" }
}

/// The TTIs of the first `subframes` that have data, which subframes 0 and 5 and DwPTS do not.
pub(super) fn ttis(
    scenario: &Scenario,
    subframes: u64,
) -> impl Iterator<Item = (SubframeLayout, Tti)> {
    let (cell, length) = (&scenario.cell, scenario.ues[0].dl_tti());
    let layouts = (0..subframes).map(|count| cell.layout(cell.first_subframe.after(count)));
    let layouts = layouts
        .filter(|layout| !layout.is_special() && !layout.subframe.number().is_multiple_of(5));
    let all = layouts.flat_map(move |layout| {
        (0..length.per_subframe())
            .map(move |index| (layout, Tti::new(layout.subframe, length, index)))
    });
    all.filter(|(layout, tti)| layout.has_data(*tti))
}

/// An assignment of the whole carrier. It is in the first candidate of a `set` and `level`, or in TTI 0
/// on 8 CCEs.
pub(super) fn assignment(
    scenario: &Scenario,
    (layout, tti): (SubframeLayout, Tti),
    [set, level]: [usize; 2],
    fields: &[(Field, usize)],
) -> Message {
    let ue = &scenario.ues[0].downlink;
    let make = || {
        let place = match tti.index() {
            0 => {
                let cces = ControlRegion::new(&layout.carrier).cces(&layout);
                let space = pdcch::SearchSpace::dedicated(
                    ue.rnti,
                    layout.subframe,
                    ue.pdcch_candidates,
                    cces,
                );
                Place::Pdcch(space.candidate(8, 0)?)
            }
            _ => Place::Spdcch(Candidate { set, level, number: 0 }),
        };
        let format = ue.short_formats(&layout, tti).last()?;
        let allocation = format.code.largest_within(format.prbs, PrbSet::range(0..format.prbs))?;
        let fields =
            fields.iter().fold(Fields::default(), |all, &(field, value)| all.with(field, value));
        Some(Message { tti, rnti: ue.rnti, dci: format.pack(allocation, fields)?, place })
    };
    make().expect("a test's assignment is valid")
}

/// Whether the subframe has the UE's CSI-RS.
pub(super) fn has_csi_rs(scenario: &Scenario, layout: &SubframeLayout) -> bool {
    scenario.cell.csi_rs.iter().any(|one| one.symbols(layout).is_some())
}
