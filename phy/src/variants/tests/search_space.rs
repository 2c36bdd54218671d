use super::{FDD, SUBSLOT, scenario};
use crate::time::{Subframe, Tti, TtiLength};

/// The SCCEs of each candidate of `level`, in a set of 8.
fn candidates(variant: &str, kind: &str, level: usize) -> Vec<Vec<usize>> {
    let prbs = Vec::from_iter(0..if kind.contains("dmrs") { 16 } else { 32 });
    let set =
        format!("{{ {kind}, prbs = {prbs:?}, candidates = [3, 2, 1, 0], start = [6, 3, 1, 0] }}");
    // A second set keeps both variants applicable.
    let other = if kind.contains("dmrs") { "crs" } else { "dmrs" };
    let other =
        format!("{{ reference = '{other}', prbs = [40, 41, 42, 43], candidates = [0, 0, 0, 0] }}");
    let scenario = scenario(FDD, &format!("{SUBSLOT}\n{variant}\nspdcch_set = [{set}, {other}]"));
    let (set, tti) =
        (&scenario.ues[0].downlink.sets[0], Tti::new(Subframe(0), TtiLength::Subslot, 1));
    (0..set.candidates(tti, level))
        .map(|number| set.candidate(tti, level, number).collect())
        .collect()
}

#[test]
fn adjacent_candidates_follow_one_another_in_crs_sets() {
    let variant = "variants.adjacent_candidates = true";
    for kind in ["mapping = 'localized'", "mapping = 'distributed'"] {
        assert_eq!(candidates(variant, kind, 1), [[6], [7], [0]]);
        assert_eq!(candidates(variant, kind, 2), [[6, 7], [0, 1]]);
        assert_eq!(candidates(variant, kind, 4), [[4, 5, 6, 7]]);
    }
    assert_eq!(candidates(variant, "reference = 'dmrs'", 2), [[3, 4], [7, 0]]);
}

#[test]
fn aligned_candidates_are_spread_and_start_at_multiples_of_their_level() {
    let variant = "variants.aligned_candidates = true";
    assert_eq!(candidates(variant, "reference = 'dmrs'", 1), [[6], [0], [3]]);
    assert_eq!(candidates(variant, "reference = 'dmrs'", 2), [[6, 7], [2, 3]]);
    assert_eq!(candidates(variant, "reference = 'dmrs'", 4), [[4, 5, 6, 7]]);
    assert_eq!(candidates(variant, "reference = 'crs'", 2), [[3, 4], [7, 0]]);
}

#[test]
fn derived_counts_are_those_of_the_sets_up_to_the_1_ms_ones() {
    let counts = |lists: &[[usize; 4]]| {
        let prbs = Vec::from_iter(0..32);
        let sets = lists
            .iter()
            .map(|list| format!("[[ue.spdcch_set]]\nprbs = {prbs:?}\ncandidates = {list:?}\n"));
        let ue = format!(
            "dl_tti = 'slot'\nvariants.derived_pdcch_candidates = true\n{}",
            String::from_iter(sets)
        );
        scenario(FDD, &ue).ues[0].downlink.pdcch_candidates
    };
    assert_eq!(counts(&[[5, 0, 2, 1]]), [5, 0, 2, 1]);
    assert_eq!(counts(&[[4, 1, 2, 0], [3, 1, 1, 0]]), [6, 2, 2, 0]);
}
