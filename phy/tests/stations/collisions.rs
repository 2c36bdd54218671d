//! Uplink channels that meet in subframe 4 (TS 36.213 §5.1.5, §7.3, §8.0, §10.1).
//!
//! A 1 ms DCI in subframe 0 leads there. So do subslots 3 and 5 of subframe 3, to subslots 1 and 3.

use stti_phy::station::Direction::{Downlink, Uplink};
use stti_phy::station::Outcome::{Ack, Nack, Silence, Stopped};

use crate::script::{Stage, Step, assign, assign_long, grant, grant_long, play};

/// Its β offset leaves a narrow sPUSCH room for data beside four bits.
const SUBSLOTS: &str = "dl_tti = 'subslot'\nsubframe_share = 0\nspusch.beta_ack_index = [2, 2]";
/// Its SR occasions are in slot 0.
const SLOTS: &str = "dl_tti = 'slot'\nsubframe_share = 0";
const SIMULTANEOUS: &str = "feedback.simultaneous = true";
const DYNAMIC: &str = "feedback.long_codebook = 'dynamic'";
/// With a second carrier, bits that are appended change the SPUCCH's format.
const SCELL: &str = "[[scell]]";

#[track_caller]
fn subslots(keys: &[&str], steps: &[Step]) -> Stage {
    play(&format!("{SUBSLOTS}\n{}", keys.join("\n")), steps)
}

#[test]
fn harq_ack_rides_on_the_spusch_unless_both_channels_may_be_sent() {
    let steps = [grant(3, 3), assign(3, 3)];
    let (one, both) = (subslots(&[], &steps), subslots(&[SIMULTANEOUS], &steps));
    assert_eq!([one.picture(0, 4), both.picture(0, 4)], ["...pp.........", "...bb........."]);
    one.assert_spusch(4, 1, "10");
    both.assert_spusch(4, 1, "");
    both.assert_spucch(4, 1, "10");
    for log in [one.log(), both.log()] {
        assert_eq!([&log.outcomes(Downlink)[0], &log.outcomes(Uplink)[0]], [&[Ack]; 2]);
        assert_eq!([log.deliveries(Downlink), log.deliveries(Uplink)], [[1]; 2]);
    }
}

#[test]
fn a_missed_grant_or_assignment_costs_only_its_own_block() {
    for keys in ["", SIMULTANEOUS] {
        let stage = subslots(&[keys], &[grant(3, 3).missed(), assign(3, 3)]);
        assert_eq!(stage.picture(0, 4), "...cc.........");
        assert_eq!(stage.log().outcomes(Downlink)[0], [Ack]);
        assert_eq!(stage.log().outcomes(Uplink)[0], [Silence]);

        let stage = subslots(&[keys], &[grant(3, 3), assign(3, 3).missed()]);
        assert_eq!(stage.picture(0, 4), "...pp.........");
        stage.assert_spusch(4, 1, "");
        assert_eq!(stage.log().outcomes(Downlink)[0], [Silence]);
        assert_eq!(stage.log().deliveries(Uplink), [1]);
    }
}

#[test]
fn a_short_channel_ends_a_long_pusch_for_good_and_its_block_comes_later() {
    for (ue, short, picture) in [
        (SUBSLOTS, grant(3, 2), "ppp..........."),
        (SUBSLOTS, grant(3, 3), "PPPpp........."),
        (SUBSLOTS, assign(3, 5), "PPPPPPPcc....."),
        (SUBSLOTS, grant(4, 1), "PPPPPPPPPPPppp"),
        (SLOTS, assign(2, 0), "ccccccc......."),
        (SLOTS, grant(2, 3), "PPPPPPPppppppp"),
    ] {
        let stage = play(ue, &[grant_long(0), short, grant_long(8)]);
        assert_eq!([stage.picture(0, 4), stage.picture(0, 12)], [picture, "PPPPPPPPPPPPPP"]);
        assert_eq!(stage.log().outcomes(Uplink)[1], [Stopped, Ack], "{picture}");
        let deliveries = stage.log().deliveries(Uplink);
        assert_eq!(deliveries, vec![1; 1 + usize::from(picture.contains('p'))], "{picture}");
    }
}

#[test]
fn the_pusch_whose_grant_was_not_missed_arrives() {
    let stage = subslots(&[], &[grant_long(0), grant(3, 3).missed()]);
    assert_eq!(stage.picture(0, 4), "PPPPPPPPPPPPPP");
    assert_eq!(stage.log().outcomes(Uplink), [[Silence], [Ack]]);

    let stage = subslots(&[], &[grant_long(0).missed(), grant(3, 3), grant_long(8)]);
    assert_eq!(stage.picture(0, 4), "...pp.........");
    assert_eq!(stage.log().outcomes(Uplink), [&[Ack][..], &[Stopped, Ack]]);
    assert_eq!(stage.log().deliveries(Uplink), [1, 1]);
}

#[test]
fn the_csi_of_a_stopped_pusch_is_lost() {
    let report = grant_long(0).with(|request| request.report = true);
    assert_eq!(subslots(&["csi = {}"], std::slice::from_ref(&report)).log().channel_reports, 1);
    let stage = subslots(&["csi = {}"], &[report, grant(3, 3)]);
    stage.assert_spusch(4, 1, "");
    assert_eq!(stage.log().channel_reports, 0);
}

#[test]
fn long_harq_ack_follows_the_short_bits_of_every_carrier() {
    let steps = [
        assign_long(0).failing(),
        assign_long(0).on(1),
        assign(3, 3),
        assign(3, 3).on(1).failing(),
    ];
    let stage = subslots(&[SCELL], &steps);
    assert_eq!(stage.picture(0, 4), "ccccc.........");
    stage.assert_spucch(4, 1, "1001");
    assert_eq!(stage.log().outcomes(Downlink), [[Ack, Nack], [Nack, Ack]]);
}

#[test]
fn two_blocks_share_a_bit_in_a_subslot_and_in_a_slot_if_so_configured() {
    let stage = subslots(&["tm = 4"], &[assign_long(0), assign(3, 3).failing()]);
    stage.assert_spucch(4, 1, "01");
    for (bundle, bits) in [(false, "010"), (true, "01")] {
        let ue = format!("{SLOTS}\ntm = 4\nfeedback.bundle_on_pucch = {bundle}");
        let stage = play(&ue, &[assign_long(0), assign(2, 3).failing()]);
        stage.assert_spucch(4, 1, bits);
        assert_eq!(stage.log().outcomes(Downlink), [[Nack], [Ack]]);
    }
}

#[test]
fn either_harq_ack_arrives_when_the_other_assignment_was_missed() {
    for codebook in ["", DYNAMIC] {
        let stage = subslots(&[codebook, SCELL], &[assign_long(0), assign(3, 3).missed()]);
        assert_eq!(stage.picture(0, 4), "cccccccccccccc");
        assert_eq!(stage.log().outcomes(Downlink), [[Silence], [Ack]]);

        let stage = subslots(&[codebook, SCELL], &[assign_long(0).missed(), assign(3, 3)]);
        assert_eq!(stage.picture(0, 4), "...cc.........");
        let long = if codebook == DYNAMIC { Silence } else { Nack };
        assert_eq!(stage.log().outcomes(Downlink), [[Ack], [long]]);
    }
}

#[test]
fn every_spucch_has_a_fixed_long_codebook_and_only_the_first_a_dynamic_one() {
    for (codebook, longs, bits) in [
        ("", 1, ["1010", "1010"]),
        ("", 0, ["1000", "1000"]),
        (DYNAMIC, 1, ["101", "10"]),
        (DYNAMIC, 0, ["10", "10"]),
    ] {
        let steps = [assign(3, 3), assign(3, 5), assign_long(0)];
        let stage = subslots(&[codebook, SCELL], &steps[..2 + longs]);
        stage.assert_spucch(4, 1, bits[0]);
        stage.assert_spucch(4, 3, bits[1]);
        assert_eq!(stage.log().outcomes(Downlink), [vec![Ack; 2], vec![Ack; longs]]);
    }
}

#[test]
fn a_later_spusch_has_the_long_codebook_only_if_fixed_received_and_beside_short_bits() {
    for (codebook, longs, shorts, bits) in [
        ("", 1, 0, ["10", ""]),
        ("", 1, 2, ["1010", "1010"]),
        ("", 0, 2, ["1000", "10"]),
        ("", 0, 0, ["", ""]),
        (DYNAMIC, 1, 2, ["101", "10"]),
    ] {
        let (grants, assignments) = ([grant(3, 3), grant(3, 5)], [assign(3, 3), assign(3, 5)]);
        let steps = [&[assign_long(0)][..longs], &grants, &assignments[..shorts]].concat();
        let stage = subslots(&[codebook, SCELL], &steps);
        stage.assert_spusch(4, 1, bits[0]);
        stage.assert_spusch(4, 3, bits[1]);
        assert_eq!(stage.log().outcomes(Downlink), [vec![Ack; shorts], vec![Ack; longs]]);
        assert_eq!(stage.log().deliveries(Uplink), [1, 1]);
    }
}

#[test]
fn long_harq_ack_is_found_on_the_second_spusch_when_the_first_grant_was_missed() {
    let stage = subslots(&[SCELL], &[assign_long(0), grant(3, 3).missed(), grant(3, 5)]);
    assert_eq!(stage.picture(0, 4), "cccccccpp.....");
    stage.assert_spusch(4, 3, "10");
    assert_eq!(stage.log().outcomes(Downlink)[1], [Ack]);
}

#[test]
fn the_request_of_a_stopped_pucch_moves_to_an_spucch_with_an_sr_occasion() {
    // These give one occasion in each subframe, in subslot 1 or 3. The first grant clears the backlog.
    for (index, moves) in [(16, true), (18, false)] {
        let ue = format!("{SUBSLOTS}\nspucch.sr.config_index = {index}");
        let mut stage = Stage::scripted("", &ue, &[grant(0, 1), assign_long(0), assign(3, 3)]);
        stage.run_until(3);
        stage.link.run_until(
            (crate::script::START as usize * 4 + 13) * crate::wire::SUBFRAME / 4,
            &[500],
        );
        assert_eq!(stage.uplink_backlog(), 0);
        stage.link.witness.waiting = 100;
        stage.run_until(5);
        assert_eq!(stage.picture(0, 4), "ccccc.........");
        let keys =
            format!("channel = 'spucch', tti = 1, harq_ack_bits = 2, sr_opportunity = {moves}");
        let heard = stage.replay(0, 4, &keys);
        assert_eq!((&heard.harq_ack[..], heard.sr), ("11", moves));
        assert_eq!(stage.uplink_backlog() > 0, moves);
    }
}

#[test]
fn equal_lengths_are_settled_first_and_both_long_channels_yield() {
    let (shared, control) = (grant(3, 3), assign(3, 3).failing());
    for (keys, shorts, picture, on_spusch, on_spucch) in [
        ("", vec![shared.clone(), control.clone()], "PPPpp.........", Some("01"), None),
        ("", vec![control.clone()], "PPPcc.........", None, Some("01")),
        (
            SIMULTANEOUS,
            vec![shared.clone(), control.clone()],
            "BBBbb.........",
            Some(""),
            Some("01"),
        ),
        (SIMULTANEOUS, vec![control], "BBBcc.........", None, Some("01")),
        (SIMULTANEOUS, vec![shared], "BBBpp.........", Some("1"), None),
    ] {
        let stage = subslots(&[keys], &[vec![grant_long(0), assign_long(0)], shorts].concat());
        assert_eq!(stage.picture(0, 4), picture);
        on_spusch.inspect(|bits| stage.assert_spusch(4, 1, bits));
        on_spucch.inspect(|bits| stage.assert_spucch(4, 1, bits));
        assert_eq!(stage.log().outcomes(Downlink)[1], [Ack], "{picture}");
        assert_eq!(stage.log().outcomes(Uplink)[1], [Stopped], "{picture}");
    }
}

#[test]
fn only_a_ue_that_cannot_mix_lengths_stops_its_other_carriers() {
    for (mixes, picture, outcome) in
        [(true, "PPPPPPPPPPPPPP", Ack), (false, "PPP...........", Stopped)]
    {
        let capability = format!("capabilities.mixed_lengths = {mixes}");
        let stage = subslots(&[&capability, SCELL], &[grant_long(0).on(1), grant(3, 3)]);
        assert_eq!([stage.picture(0, 4), stage.picture(1, 4)], ["...pp.........", picture]);
        assert_eq!(stage.log().outcomes(Uplink), [[Ack], [outcome]]);

        let sounding = "scell = [{ srs.config_index = 0 }]
                        [[scell]]\nuplink.srs = { subframe_config = 0, bandwidth_config = 3 }";
        let stage = subslots(&[&capability, sounding], &[grant(4, 1)]);
        assert_eq!(stage.picture(1, 4).ends_with('S'), mixes);
        assert_eq!(stage.picture(1, 6), ".............S");
    }
}

#[test]
fn harq_ack_is_lost_rather_than_moved_to_the_other_pucch_group() {
    for (mixes, picture, outcome) in
        [(true, "cccccccccccccc", Ack), (false, "ccc...........", Silence)]
    {
        let keys = format!(
            "capabilities.mixed_lengths = {mixes}\nscell = [{{ dl_tti = 'subframe' }}]
             [[scell]]\npucch_group = 'secondary'"
        );
        let stage = subslots(&[&keys], &[assign_long(0).on(1), grant(3, 3)]);
        assert_eq!(stage.picture(1, 4), picture);
        stage.assert_spusch(4, 1, "");
        assert_eq!(stage.log().outcomes(Downlink)[1], [outcome]);
    }
}

#[test]
fn a_short_grant_within_the_window_skips_a_long_pusch_whose_block_is_still_taken() {
    let (whole, none) = ("PPPPPPPPPPPPPP", "..............");
    for (short, picture) in [(0, whole), (1, none), (2, none), (3, whole)] {
        let steps = [grant_long(0), grant(short, 1), grant_long(8)];
        let mut stage =
            Stage::scripted("", &format!("{SUBSLOTS}\ncapabilities.skip_uplink = 2"), &steps);
        stage.run_until(8);
        assert_eq!(stage.picture(0, 4), picture);
        assert_eq!(stage.log().deliveries(Uplink), [1, usize::from(picture == whole)]);
        stage.run_until(14);
        assert_eq!(stage.log().deliveries(Uplink), vec![1; 2 + usize::from(picture == whole)]);
    }
}

#[test]
fn a_long_block_arrives_once_when_the_grant_that_should_skip_it_was_missed() {
    let steps = [grant_long(0), grant(1, 1).missed(), grant_long(8)];
    let stage = subslots(&["capabilities.skip_uplink = 2"], &steps);
    assert_eq!(stage.picture(0, 4), "PPPPPPPPPPPPPP");
    assert_eq!(stage.log().deliveries(Uplink), [1]);
}

#[test]
fn a_ue_short_of_power_drops_the_longer_channel_unless_only_that_has_harq_ack() {
    // Each PUSCH asks for −4 dBm, and so does a PUCCH.
    let power = |max_dbm| {
        format!("power = {{ max_power_dbm = {max_dbm}, p0_pucch_dbm = -94, closed_loop = false }}")
    };
    for (max_dbm, picture, outcome) in [(0, "PPPPPPPPPPPPPP", Ack), (-2, "PPP...........", Nack)] {
        let stage = subslots(&[&power(max_dbm), SCELL], &[grant_long(0).on(1), grant(3, 3)]);
        assert_eq!([stage.picture(0, 4), stage.picture(1, 4)], ["...pp.........", picture]);
        assert_eq!(
            [0, 1].map(|length| stage.log().outcomes(Uplink)[length][0] == Ack),
            [true, outcome == Ack]
        );
    }

    // The HARQ-ACK of the PUCCH that is dropped goes with the survivor.
    let stage = subslots(&[&power(-2), SCELL], &[assign_long(0), grant(3, 3).on(1)]);
    assert_eq!([stage.picture(0, 4), stage.picture(1, 4)], ["ccc...........", "...pp........."]);
    assert_eq!(stage.log().outcomes(Downlink)[1], [Ack]);

    let other_group = "scell = [{ dl_tti = 'subframe' }]\n[[scell]]\npucch_group = 'secondary'";
    let stage = subslots(&[&power(-2), other_group], &[assign_long(0).on(1), grant(3, 3)]);
    assert_eq!([stage.picture(0, 4), stage.picture(1, 4)], ["..............", "cccccccccccccc"]);
    assert_eq!(stage.log().outcomes(Downlink)[1], [Ack]);
}
