//! A base station and a UE on a noisy wire, through the public interface.

mod collisions;
mod csi;
mod persistent;
mod power;
mod script;
mod timelines;
mod variants;
mod wire;

use stti_dsp::SimdLevel;
use stti_phy::Numerology;
use stti_phy::config::Scenario;
use stti_phy::downlink::{Event, Interests, Monitor};
use stti_phy::station::{Direction, Enb, Planner, Request, Scheduler};

use crate::wire::{Link, SUBFRAME};

fn scenario(text: &str) -> Scenario {
    Scenario::new(&toml::from_str(text).unwrap()).unwrap()
}

/// Every kind of downlink channel is in use: SIB1, all three CFIs, both control channels, CSI-RS,
/// and two layers on the CRS ports and, in MBSFN subframes, on DMRS.
fn busy_cell() -> Scenario {
    scenario(
        "[cell]
         mbsfn_subframes = [1, 6]
         id = 77
         n_rb = 25
         ports = 2
         rx_antennas = 1
         cfi = [1, 2, 3, 1, 1, 2, 1, 1, 3, 1]
         sfn = 1020
         sib1 = '6040'
         [[ue]]
         rnti = 300
         dl_tti = 'subslot'
         tm = 4
         tm_mbsfn = 9
         dmrs_precoder = 'random'
         csi_rs = [{ ports = 2, config = 0, subframe_config = 2 }]",
    )
}

#[test]
fn results_do_not_depend_on_how_the_input_is_cut() {
    let run = |pieces: &[usize]| {
        let mut link = Link::new(SimdLevel::detect(), &busy_cell(), 80, 9.0);
        link.run_until(75 * SUBFRAME, pieces);
        link
    };
    let whole = run(&[1920]);
    for end in [&whole.downlink, &whole.uplink] {
        assert!(
            end.retransmissions > 5 && end.delivered > 150,
            "{} {}",
            end.retransmissions,
            end.delivered
        );
    }
    for pieces in [&[1, 547, 2, 2000, 33][..], &[97]] {
        let cut = run(pieces);
        assert!(cut.downlink == whole.downlink && cut.uplink == whole.uplink, "{pieces:?}");
    }
}

#[test]
fn a_replay_does_not_depend_on_how_the_input_is_cut() {
    let (level, scenario) = (SimdLevel::detect(), busy_cell());
    let mut link = Link::new(level, &scenario, 120, 9.0);
    link.run_until(115 * SUBFRAME, &[500]);
    let replay = |piece: usize| {
        let mut interests = Interests::default();
        interests.scenario = Some(&scenario);
        let mut monitor =
            Monitor::new(level, Numerology::of(scenario.cell().carrier().bandwidth), 2, &interests);
        let mut events = Vec::new();
        let mut note = |event: Event<'_>| events.push(format!("{event:?}"));
        let [first, second] =
            [0, 1].map(|antenna| link.downlink.samples[0][antenna][..115 * SUBFRAME].chunks(piece));
        first.zip(second).for_each(|(first, second)| monitor.push(&[first, second], &mut note));
        monitor.finish(&mut note);
        (events, monitor.cells())
    };
    let whole = replay(usize::MAX);
    assert!(whole.0.iter().any(|event| event.contains("combined: true")));
    assert!(
        whole.0.iter().any(|event| event.contains("rnti: 65535") && event.contains("Some([96, 64"))
    );
    assert!(replay(13) == whole && replay(10_007) == whole);
}

#[test]
fn the_stations_allocate_nothing_once_the_ue_has_locked() {
    let mut link = Link::new(SimdLevel::detect(), &busy_cell(), 150, 9.0);
    link.run_until(21 * SUBFRAME, &[500]);
    assert_eq!(link.downlink.delivered, 0, "the first block is part of the measurement");
    let allocations =
        allocation_counter::measure(|| link.run_until(145 * SUBFRAME, &[500, 1200, 7]));
    assert!(link.downlink.retransmissions > 5 && link.uplink.retransmissions > 5);
    assert_eq!(allocations.count_total, 0);
}

#[test]
fn commands_follow_a_ue_that_moves() {
    let mut link = Link::new(SimdLevel::detect(), &busy_cell(), 205, 15.0);
    // A sample is 4 Ts. The first advance comes with the random access response.
    for (delay, until) in [(100, 50), (112, 100), (124, 150), (116, 200)] {
        let before = link.uplink.delivered;
        link.uplink.delay = delay;
        link.run_until(until * SUBFRAME, &[500]);
        assert_eq!(link.uplink.advance, 4 * delay);
        assert!(link.uplink.delivered > before + 50, "{delay}");
    }
}

#[test]
fn data_flows_again_soon_after_either_end_has_lost_samples() {
    for (end, lost, lead) in
        [(0, 100, 0), (0, 380_000, 0), (0, 380_100, 48), (1, 100, 12), (1, 380_000, 0)]
    {
        let mut link = Link::new(SimdLevel::detect(), &busy_cell(), 220, 20.0);
        link.enb = link.enb.with_lead(lead);
        link.gaps[end] = 540_000..540_000 + lost;
        link.run_until(540_000, &[100]);
        assert!(link.downlink.delivered > 10 && link.uplink.delivered > 10, "{lead}");
        link.run_until(540_000 + lost + 70 * SUBFRAME, &[100]);
        let before = [link.downlink.delivered, link.uplink.delivered];
        link.run_until(540_000 + lost + 90 * SUBFRAME, &[100]);
        let after = [link.downlink.delivered, link.uplink.delivered];
        assert!(
            after[0] > before[0] + 20 && after[1] > before[1] + 20,
            "{end} {lost}: {before:?} {after:?}"
        );
    }
}

#[test]
fn every_simd_level_carries_the_same_data() {
    let digests = SimdLevel::available().map(|level| {
        let mut link = Link::new(level, &busy_cell(), 60, 40.0);
        link.run_until(55 * SUBFRAME, &[500]);
        assert!(link.downlink.delivered > 20 && link.uplink.delivered > 20, "{level}");
        (link.downlink.digest, link.uplink.digest)
    });
    let digests: Vec<_> = digests.collect();
    assert!(digests.iter().all(|digest| *digest == digests[0]), "{digests:?}");
}

#[test]
fn a_scheduler_of_the_users_own_is_obeyed() {
    struct NarrowAndSlow;

    impl Scheduler for NarrowAndSlow {
        fn schedule(&mut self, planner: &mut Planner<'_>) {
            let mut request = Request::default();
            request.prbs = 6..12;
            planner.schedule(0, Direction::Downlink, &request, &|offer| offer.mcs <= 3);
        }
    }

    let (level, scenario) = (SimdLevel::detect(), busy_cell());
    let mut link = Link::new(level, &scenario, 55, 30.0);
    link.enb = Enb::with_scheduler(level, &scenario, NarrowAndSlow).unwrap();
    link.run_until(50 * SUBFRAME, &[500]);
    // 6 PRBs at MCS 3 carry 328 bits in a subframe, and a sixth of that is nearest to 56. The MAC
    // header takes a byte.
    assert!(link.downlink.delivered > 30);
    assert_eq!((link.downlink.bytes, link.uplink.delivered), (6 * link.downlink.delivered, 0));
}
