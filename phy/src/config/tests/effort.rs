use super::{FDD, SLOT, SUBSLOT, assert_refused, check};
use crate::time::TtiLength;
use crate::transport::{Budget, Effort};

#[test]
fn the_budget_holds_in_a_ues_own_ttis_and_by_default_in_subslots() {
    let both = "turbo_iterations = 3\niteration_budget = 7";
    for (tti, keys, per_code_block, budget) in [
        (SUBSLOT, "", 8, Budget::Usual),
        (SLOT, "", 8, Budget::Unlimited),
        (SLOT, both, 3, Budget::Iterations(7)),
    ] {
        let ue = &check(FDD, tti, keys).unwrap().ues[0].downlink;
        assert_eq!(ue.effort_in(ue.tti_length), Effort { per_code_block, budget });
        assert_eq!(ue.effort_in(TtiLength::Subframe).budget, Budget::Unlimited);
    }
    assert_refused(check(FDD, SUBSLOT, "iteration_budget = 0"), "ue[0].iteration_budget");
    assert_refused(check(FDD, SUBSLOT, "turbo_iterations = 33"), "ue[0].turbo_iterations");
}
