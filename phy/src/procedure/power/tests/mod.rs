//! The expected values are worked from the clauses, at the nominal path loss of 90 dB.

mod formulas;
mod headroom;
mod loops;
mod sharing;
mod steering;

use stti_dsp::SimdLevel;

use super::{Amplifier, Departure, Sending};
use crate::config::Scenario;
use crate::time::{Subframe, Tti, TtiLength};
use crate::uplink::{Channel, Grant, Occasion};

const RNTI: u16 = 100;

/// One UE, with `keys` in its table.
fn scenario(tti: &str, keys: &str) -> Scenario {
    let text =
        format!("[cell]\nid = 1\nn_rb = 50\n[[ue]]\nrnti = {RNTI}\ndl_tti = '{tti}'\n{keys}");
    Scenario::new(&toml::from_str(&text).unwrap()).unwrap()
}

fn amplifier(tti: &str, keys: &str) -> Amplifier {
    Amplifier::new(SimdLevel::SCALAR, &scenario(tti, keys), 0)
}

fn subframe(count: u64) -> Tti {
    Subframe(count).into()
}

fn slot(subframe: u64, index: usize) -> Tti {
    Tti::new(Subframe(subframe), TtiLength::Slot, index)
}

fn subslot(subframe: u64, index: usize) -> Tti {
    Tti::new(Subframe(subframe), TtiLength::Subslot, index)
}

fn granted(tti: Tti, grant: Grant) -> Sending {
    let channel = Channel::Pusch { grant, initial: None, shared_dmrs: None };
    Sending::new(0, Occasion::new(tti, RNTI, channel))
}

fn pusch(tti: Tti, rb_count: usize) -> Sending {
    granted(tti, Grant { rb_start: 8, rb_count, ..Grant::default() })
}

fn pucch(tti: Tti, bits: usize, sr_opportunity: bool) -> Sending {
    let channel = Channel::Pucch { resource: 0, sr_opportunity, selection: Default::default() };
    Sending::new(0, Occasion { harq_ack_bits: bits, ..Occasion::new(tti, RNTI, channel) })
}

fn on(carrier: usize, sending: Sending) -> Sending {
    Sending { carrier, ..sending }
}

fn persistent(sending: Sending) -> Sending {
    Sending { persistent: true, ..sending }
}

/// Sends one channel by itself.
fn send(amplifier: &mut Amplifier, sending: Sending) -> Departure {
    let amplitude = amplifier.allot(&[sending])[0].unwrap();
    amplifier.commit(&sending, amplitude).unwrap()
}

#[track_caller]
fn assert_near(db: f32, expected_db: f32) {
    assert!((db - expected_db).abs() < 0.01, "{db} is not {expected_db}");
}
