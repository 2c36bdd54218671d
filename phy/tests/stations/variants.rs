//! The research variants that change a procedure.

use stti_phy::station::Direction::{Downlink, Uplink};
use stti_phy::station::Outcome::{Ack, Nack};

use crate::script::{assign, assign_long, grant, grant_long, play_in};

fn tdd(configuration: usize) -> String {
    format!("duplex = 'tdd'\ntdd_config = {configuration}\nspecial_subframe = 7")
}

#[test]
fn a_dai_of_three_bits_survives_four_missed_assignments_in_a_row() {
    // Slot 5 answers slots 13 to 21 of the frame before (Table 10.1.3.1-1C).
    let slots =
        [assign(7, 0), assign(7, 3), assign(8, 0), assign(8, 3), assign(9, 0), assign(9, 3)];
    let mut steps = slots.to_vec();
    (0..4).for_each(|index| steps[index] = slots[index].clone().missed());
    let ue = "dl_tti = 'slot'\nfeedback.long_codebook = 'dynamic'\nspucch.set = [{ n3 = 20 }]";
    let varied = format!("{ue}\nvariants.three_bit_dai = true");

    play_in(&tdd(5), ue, &steps).assert_spucch(12, 1, "110000000");
    let stage = play_in(&tdd(5), &varied, &steps);
    assert_eq!(stage.log().fields(Downlink, "dai"), [4, 5].map(Some));
    stage.assert_spucch(12, 1, "000011000");
    assert_eq!(stage.log().outcomes(Downlink)[0], [Nack, Nack, Nack, Nack, Ack, Ack]);

    steps.push(grant(10, 3));
    let stage = play_in(&tdd(5), &varied, &steps);
    assert_eq!(stage.log().fields(Uplink, "dai"), [Some(5)]);
    stage.assert_spusch(12, 1, "000011");
}

#[test]
fn early_feedback_rides_on_a_pusch_that_was_granted_before_the_assignment() {
    let ue = "dl_tti = 'subframe'\nprocessing = 'n+3'\nvariants.early_tdd_feedback = true";
    let steps = [
        grant_long(6),
        assign_long(6).failing(),
        assign_long(9),
        grant_long(9),
        assign_long(10),
        assign_long(11),
    ];
    let stage = play_in(&tdd(6), ue, &steps);
    assert_eq!(stage.log().outcomes(Downlink)[1], [Nack, Ack, Ack, Ack]);
    assert_eq!(stage.log().outcomes(Uplink)[1], [Ack, Ack]);
}
