//! The `[[ue.spdcch_set]]` tables, and the limits on blind decoding (TS 36.213 §9.1.1, §9.1.6).

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::UeDownlink;
use crate::config::cell::CellConfig;
use crate::config::key::{Checked, Key};
use crate::downlink::control::ControlRegion;
use crate::downlink::control::pdcch::{LEVELS, SearchSpace};
use crate::downlink::spdcch::{RateMatching, SpdcchSet};
use crate::time::{Subframe, Tti, TtiLength};

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SetSettings {
    prbs: Option<Vec<i64>>,
    reference: Option<String>,
    mapping: Option<String>,
    symbols: Option<i64>,
    scrambling_id: Option<i64>,
    candidates: Option<Vec<i64>>,
    subslots: Option<Vec<i64>>,
    other_candidates: Option<Vec<i64>>,
    start: Option<Vec<i64>>,
    subframe_type: Option<String>,
    rate_matching: Option<String>,
}

/// How many candidates a UE decodes in one TTI at most.
fn candidate_limit(length: TtiLength) -> usize {
    if length == TtiLength::Subslot { 6 } else { 12 }
}

/// A count for each level, within DCI7-Candidates of TS 36.331.
fn check_counts(key: &Key, counts: &[i64]) -> Checked<[usize; 4]> {
    let list = key.list(counts, 4..=4, 0..=6)?;
    if list[2].max(list[3]) > 2 {
        return Err(key
            .invalid(counts, "allowed: up to 6 at levels 1 and 2, and up to 2 at levels 4 and 8"));
    }
    Ok([list[0], list[1], list[2], list[3]])
}

pub(super) fn check_pdcch_candidates(
    key: &Key,
    counts: &[i64],
    cell: &CellConfig,
    ue: &UeDownlink,
) -> Checked<[usize; 4]> {
    let checked = check_counts(key, counts)?;
    let (length, limit) = (ue.tti_length, candidate_limit(ue.tti_length));
    if checked.iter().sum::<usize>() > limit {
        return Err(key.invalid(
            counts,
            format_args!("allowed: {limit} in all with {length}s (TS 36.213 §9.1.1)"),
        ));
    }
    // Six candidates never pass the 28 CCEs of subslots, but twelve can pass the 32 of slots.
    if LEVELS.iter().zip(checked).map(|(level, count)| level * count).sum::<usize>() > 32 {
        let region = ControlRegion::new(&cell.carrier);
        for layout in cell.layouts(cell.subframes) {
            let space =
                SearchSpace::dedicated(ue.rnti, layout.subframe, checked, region.cces(&layout));
            let cces =
                space.candidates().fold(0, |mask, candidate| mask | candidate.mask()).count_ones();
            if cces > 32 {
                return Err(key.invalid(
                    counts,
                    format_args!("covers {cces} CCEs; allowed: 32 (TS 36.213 §9.1.1)"),
                ));
            }
        }
    }
    Ok(checked)
}

/// `modes` are the UE's transmission modes, in other subframes and in MBSFN subframes.
pub(super) fn check_sets(
    key: &Key,
    settings: &[SetSettings],
    cell: &CellConfig,
    ue: &UeDownlink,
    modes: (usize, Option<usize>),
) -> Checked<Vec<SpdcchSet>> {
    let length = ue.tti_length;
    let defaults = default_sets(cell.carrier.bandwidth.prbs(), modes);
    let settings = if settings.is_empty() { &defaults } else { settings };
    let sets =
        settings.iter().enumerate().map(|(index, set)| set.check(&key.item(index), cell, length));
    let mut sets = sets.collect::<Checked<Vec<_>>>()?;
    sets.iter_mut().for_each(|set| set.placement = ue.variants.placement(set));
    for (kind, name) in ["other", "MBSFN"].into_iter().enumerate() {
        let applying: Vec<_> = sets.iter().filter(|set| set.applies[kind]).collect();
        if applying.len() > 2 {
            let count = applying.len();
            return Err(key.error(format_args!(
                "{count} sets for {name} subframes; allowed: 2 (TS 36.213 §9.1.6)"
            )));
        }
        for index in 1..length.per_subframe() {
            check_effort(key, &applying, Tti::new(Subframe(0), length, index))?;
        }
    }
    Ok(sets)
}

fn check_effort(key: &Key, sets: &[&SpdcchSet], tti: Tti) -> Checked<()> {
    let (mut candidates, mut scces) = (0, BTreeSet::new());
    for (index, set) in sets.iter().enumerate() {
        for level in LEVELS {
            for number in 0..set.candidates(tti, level) {
                candidates += 1;
                scces.extend(set.candidate(tti, level, number).map(|scce| (index, scce)));
            }
        }
    }
    let (length, index, scces) = (tti.length(), tti.index(), scces.len());
    let (candidate_limit, scce_limit) =
        (candidate_limit(length), if length == TtiLength::Subslot { 16 } else { 32 });
    if candidates > candidate_limit || scces > scce_limit {
        return Err(key.error(format_args!(
            "{length} {index} has {candidates} candidates over {scces} SCCEs; allowed: {candidate_limit} \
             candidates over {scce_limit} SCCEs (TS 36.213 §9.1.6)"
        )));
    }
    Ok(())
}

/// The sets of a UE that lists none. All such UEs share them.
///
/// Every PDSCH leaves the first free, so that it can hold grants and other UEs' assignments. Where
/// there is room, a second holds one robust assignment and costs nothing while it is not needed.
/// A CRS set would cut a PDSCH's DMRS, so the modes that have one get DMRS sets of as many SCCEs.
fn default_sets(
    carrier_prbs: usize,
    (mode, mbsfn_mode): (usize, Option<usize>),
) -> Vec<SetSettings> {
    // The PRBs at each band edge and their symbols in a CRS set, the candidates, the rate matching.
    let shapes: &[(usize, i64, [i64; 4], &str)] = match carrier_prbs {
        6 => &[(2, 2, [2, 1, 0, 0], "m2")],
        15 => &[(4, 2, [3, 2, 1, 0], "m2")],
        25 => &[(8, 1, [3, 2, 1, 0], "m2")],
        _ => &[(8, 1, [2, 2, 1, 0], "m2"), (8, 1, [0, 0, 1, 0], "m1")],
    };
    let sets = |dmrs: bool, subframe_type: &'static str| {
        shapes.iter().enumerate().map(
            move |(index, &(each, symbols, candidates, rate_matching))| {
                let (each, top) =
                    if dmrs { (each.min(4), carrier_prbs & !1) } else { (each, carrier_prbs) };
                // The band edges keep clear of PBCH, PSS and SSS.
                let skip = index * each;
                let prbs = (skip..skip + each).chain(top - skip - each..top - skip);
                SetSettings {
                    prbs: Some(prbs.map(|prb| prb as i64).collect()),
                    reference: dmrs.then(|| "dmrs".to_owned()),
                    mapping: Some("distributed".to_owned()),
                    symbols: (!dmrs).then_some(symbols),
                    candidates: Some(candidates.into()),
                    subframe_type: Some(subframe_type.to_owned()),
                    rate_matching: Some(rate_matching.to_owned()),
                    ..SetSettings::default()
                }
            },
        )
    };
    let for_mbsfn = sets(true, "mbsfn").filter(|_| mode < 8 && mbsfn_mode.is_some());
    sets(mode >= 8, "all").chain(for_mbsfn).collect()
}

impl SetSettings {
    fn check(&self, key: &Key, cell: &CellConfig, length: TtiLength) -> Checked<SpdcchSet> {
        let carrier_prbs = cell.carrier.bandwidth.prbs();
        let listed =
            key.at("prbs").required(self.prbs.as_deref(), "a list of ascending PRB numbers")?;
        let prbs = key.at("prbs").list(listed, 1..=carrier_prbs, 0..=carrier_prbs - 1)?;
        if !prbs.is_sorted_by(|one, next| one < next) {
            return Err(key
                .at("prbs")
                .invalid(listed, "allowed: ascending PRB numbers, each once"));
        }
        let dmrs = key
            .at("reference")
            .word(self.reference.as_deref(), &[("crs", false), ("dmrs", true)])?;
        if dmrs && !prbs.chunks(2).all(|pair| pair[0] % 2 == 0 && pair[1..] == [pair[0] + 1]) {
            let reason = "allowed in a DMRS set: whole pairs 2k, 2k + 1 (TS 36.213 §9.1.6.2)";
            return Err(key.at("prbs").invalid(listed, reason));
        }
        let symbols = match (dmrs, self.symbols) {
            (false, symbols) => key.at("symbols").range(symbols.unwrap_or(1), 1..=2)?,
            (true, None) if length == TtiLength::Slot => 2,
            (true, None) => 3,
            (true, Some(symbols)) => {
                let reason =
                    "is for CRS sets; those of a DMRS set follow the TTI (TS 36.211 §6.8C.1)";
                return Err(key.at("symbols").invalid(symbols, reason));
            }
        };
        let types = [("all", [true, dmrs]), ("non_mbsfn", [true, false]), ("mbsfn", [false, dmrs])];
        let applies = key.at("subframe_type").word(self.subframe_type.as_deref(), &types)?;
        if applies == [false; 2] {
            let reason = "needs reference = \"dmrs\" (TS 36.213 §9.1.6)";
            return Err(key.at("subframe_type").invalid("mbsfn", reason));
        }
        let mappings = [("localized", false), ("distributed", true)];
        let modes = [
            ("m1", RateMatching::Never),
            ("m2", RateMatching::Always),
            ("m3", RateMatching::IfDciInside),
            ("m4", RateMatching::IfDciOutside),
        ];
        let scrambling_id = self.scrambling_id.unwrap_or(cell.carrier.id.get().into());
        let start =
            key.at("start").list(self.start.as_deref().unwrap_or(&[0; 4]), 4..=4, 0..=49)?;
        let subslots = self.subslots.as_deref().unwrap_or(&[1, 2, 3, 4, 5]);
        let other_candidates = self.other_candidates.as_deref().unwrap_or(&[0; 4]);
        let set = SpdcchSet {
            prbs,
            distributed: key.at("mapping").word(self.mapping.as_deref(), &mappings)?,
            dmrs,
            symbols,
            applies,
            scrambling_id: key.at("scrambling_id").range(scrambling_id, 0..=503)?,
            candidates: check_counts(
                &key.at("candidates"),
                self.candidates.as_deref().unwrap_or(&[2, 2, 1, 0]),
            )?,
            subslots: key.at("subslots").list(subslots, 0..=5, 1..=5)?,
            other_candidates: check_counts(&key.at("other_candidates"), other_candidates)?,
            start: [start[0], start[1], start[2], start[3]],
            rate_matching: key.at("rate_matching").word(self.rate_matching.as_deref(), &modes)?,
            placement: None,
        };
        if set.scces() == 0 {
            return Err(key
                .at("prbs")
                .invalid(listed, "too few for one SCCE of four SREGs (TS 36.211 §6.8C.1)"));
        }
        Ok(set)
    }
}
