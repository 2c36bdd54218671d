//! What a run of the tests on AArch64 rests on: they cover the levels that they detect.

use crate::SimdLevel;

#[test]
fn is_detected() {
    let names: Vec<_> = SimdLevel::available().map(SimdLevel::name).collect();
    assert_eq!(names, ["scalar", "neon"]);
}
