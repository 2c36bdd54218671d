//! The base station's controller in a loop with a UE's amplifier.

use super::*;
use crate::procedure::power::Controller;
use crate::uplink::Report;

struct Pair {
    ue: Amplifier,
    enb: Controller,
}

impl Pair {
    fn new(keys: &str) -> Self {
        let scenario = scenario("subslot", keys);
        let enb = Controller::new(&scenario.cell, &scenario.ues[0]);
        Self { ue: Amplifier::new(SimdLevel::SCALAR, &scenario, 0), enb }
    }

    /// Sends through a loss that the UE does not know of, and returns the excess over the target.
    fn transmit(&mut self, sending: Sending, loss_db: f32) -> f32 {
        let amplitude = self.ue.allot(&[sending])[0].unwrap();
        self.ue.commit(&sending, amplitude);
        let power = Some(amplitude.powi(2) * 10_f32.powf(-loss_db / 10.0));
        let report = Report { dtx: false, power, ..Report::SILENCE };
        let arrival = self.enb.measure(&sending, &report).unwrap();
        arrival.power_dbm - arrival.target_dbm
    }

    /// The excess of each of 60 subslots, whose commands are chosen eight subslots ahead.
    fn run(&mut self, loss_db: f32, is_heard: impl Fn(u64) -> bool) -> Vec<f32> {
        let (start, mut fields) = (subslot(10, 0), vec![1; 8]);
        let step = |count| {
            let (now, later) = (start.after(count), start.after(count + 8));
            let tpc = self.enb.grant(later);
            self.enb.granted(later, tpc);
            fields.push(tpc);
            if is_heard(count) {
                self.ue.grant(0, later, tpc);
            }
            let grant = Grant { rb_count: 4, tpc: fields[count as usize], ..Grant::default() };
            self.transmit(granted(now, grant), loss_db)
        };
        (0..60).map(step).collect()
    }
}

#[test]
fn the_loop_settles_without_overshoot_in_spite_of_its_delay() {
    let excess_db = Pair::new("power = {}").run(10.0, |_| true);
    assert!(excess_db.iter().all(|&db| db < 0.1), "{excess_db:?}");
    assert!(excess_db[13..].iter().all(|db| db.abs() < 0.1), "{excess_db:?}");
}

#[test]
fn lost_commands_are_made_up_for() {
    let excess_db = Pair::new("power = {}").run(10.0, |count| count > 2);
    assert!(excess_db[13] < -5.0, "{excess_db:?}");
    assert!(excess_db[45..].iter().all(|db| db.abs() < 0.1), "{excess_db:?}");
}

#[test]
fn absolute_commands_and_an_open_loop_do_what_they_can() {
    for (key, left_db) in [("short_accumulation", -6.0), ("closed_loop", -10.0)] {
        assert_near(Pair::new(&format!("power.{key} = false")).run(10.0, |_| true)[59], left_db);
    }
}

#[test]
fn group_commands_steer_a_semi_persistent_pusch_and_then_cease() {
    let mut pair = Pair::new("sps.uplink.interval = 6\npower = {}");
    let (mut commands, mut excess_db) = (0, f32::NAN);
    for count in 10..30 {
        if let Some((rnti, dci)) = Controller::group_dci(Subframe(count), [&pair.enb].into_iter()) {
            pair.enb.group_sent(Subframe(count), rnti, &dci);
            pair.ue.group_command(Subframe(count), rnti, &dci);
            commands += 1;
        }
        excess_db = pair.transmit(persistent(pusch(subslot(count, 0), 4)), 7.0);
    }
    assert_near(excess_db, 0.0);
    assert_eq!(commands, 3);
}

#[test]
fn a_headroom_report_limits_the_allocation() {
    for (keys, most) in [("", 12), ("[[scell]]", 6)] {
        let mut pair = Pair::new(&format!("power.max_power_dbm = 4\n{keys}"));
        let sending = pusch(subslot(9, 0), 4);
        let report = pair.ue.headroom(&sending, &[]).unwrap();
        pair.transmit(sending, 3.0);
        assert_eq!(pair.enb.most_prbs(), usize::MAX);
        // A PRB needs −7 dBm, and 11 dB more are enough for 12.6 of them.
        pair.enb.headroom(sending.occasion.tti, &report);
        assert_eq!(pair.enb.most_prbs(), most);
    }
}
