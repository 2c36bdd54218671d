//! The built-in requirements against an outside list of them.

use super::{common, json, list, vectors};

#[test]
#[ignore = "needs STTI_VECTORS"]
fn every_requirement_is_built_in_with_its_snr_and_limit() {
    let theirs = json(&vectors().join("conformance.json"));
    let ours = common::stti("conformance --list --json", &[]).ok().events("requirement");
    assert_eq!(ours.len(), list(&theirs).len());
    for their in list(&theirs) {
        let our = ours.iter().find(|our| our["id"] == their["id"]);
        let our = our.unwrap_or_else(|| panic!("{their} is missing"));
        for field in ["metric", "compare", "threshold", "snr_db", "snr_db_alternative"] {
            assert_eq!(our[field], their[field], "{field} of {}", their["id"]);
        }
    }
}
