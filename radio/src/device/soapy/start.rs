//! Starts the receiver, checks its first packets, and finds whose clock sets the pace.

use std::thread::sleep;
use std::time::{Duration, Instant};

use super::cannot;
use super::radio::{Driver, Radio};
use super::receiver::Receiver;
use crate::Error;
use crate::device::{Pace, Settings};

/// How far ahead a timed start is set, at each attempt.
const START_LEADS_NS: [i64; 3] = [5_000_000, 100_000_000, 1_000_000_000];
/// Enough packets for a wrong rate to show in their stamps.
const CHECKED_PACKETS: usize = 10;
/// The most of the stream that starting may use up.
const LONGEST_S: f64 = 0.018;
/// And the most while an unknown driver, whose clock tells nothing, keeps delivering at once.
const CATCHING_UP_S: f64 = 0.25;
/// A radio is never ahead of the wall clock by more than its oscillator's error, and the stale
/// samples that its link may hold from an earlier run.
const AHEAD_SHARE: f64 = 1.01;
const AHEAD_S: f64 = 0.004;
/// A radio's hardware time moves within so many milliseconds.
const STANDSTILL_MS: u32 = 50;

/// Returns false if asked to stop before the first packet.
fn activate(radio: &Radio, receiver: &mut Receiver, channels: usize) -> Result<bool, Error> {
    // UHD refuses to start several channels at once, since they would not be aligned.
    if channels == 1 || radio.driver != Driver::Uhd {
        match receiver.packets.stream.activate(None) {
            Ok(()) => return receiver.advance(),
            Err(_) if channels > 1 && radio.device.has_hardware_time(None).unwrap_or(false) => {}
            Err(error) => return Err(cannot("start receiving")(error)),
        }
    }
    let mut outcome = Ok(false);
    for lead_ns in START_LEADS_NS {
        let now_ns = radio.device.get_hardware_time(None).map_err(cannot("read the time"))?;
        receiver.packets.awaits_start = true;
        let started = receiver.packets.stream.activate(Some(now_ns.saturating_add(lead_ns)));
        outcome = started.map_err(cannot("start receiving")).and_then(|()| receiver.advance());
        if outcome.is_ok() || !receiver.packets.awaits_start {
            break;
        }
    }
    outcome
}

/// Whether the device's clock waits while nothing is read.
fn stands_still(radio: &Radio) -> bool {
    let time_ns = || radio.device.get_hardware_time(None).ok().filter(|&time_ns| time_ns != 0);
    let before_ns = time_ns();
    let is_unmoved = |_| {
        sleep(Duration::from_millis(1));
        time_ns() == before_ns
    };
    before_ns.is_some() && (0..STANDSTILL_MS).all(is_unmoved)
}

pub(super) fn start(
    radio: &Radio,
    receiver: &mut Receiver,
    settings: &Settings,
) -> Result<Pace, Error> {
    // A thread that has just slept is the least likely to be interrupted while it measures.
    sleep(Duration::from_millis(1));
    let activation = Instant::now();
    let mut runs = activate(radio, receiver, settings.receive.channels)?;

    let (mut pace, mut prompt_packets) = (settings.pace, 0);
    for packets in 1.. {
        let stream_s = receiver.packets.samples as f64 / settings.rate_hz;
        if stream_s > activation.elapsed().as_secs_f64() * AHEAD_SHARE + AHEAD_S {
            pace.get_or_insert(Pace::LockStep);
        }
        let is_catching_up = radio.driver == Driver::Other && 2 * prompt_packets >= packets;
        let longest_s = if is_catching_up { CATCHING_UP_S } else { LONGEST_S };
        if !runs || stream_s >= longest_s || (pace.is_some() && packets >= CHECKED_PACKETS) {
            break;
        }
        let asked = Instant::now();
        runs = receiver.advance()?;
        let packet_s = receiver.packets.samples as f64 / settings.rate_hz - stream_s;
        prompt_packets += usize::from(asked.elapsed().as_secs_f64() < packet_s / 2.0);
    }
    receiver.begin();
    // If we were held up, even a simulation is not ahead, but its clock may give it away.
    // That of an unknown driver may be no more than the last stamp.
    let waits = || runs && radio.driver != Driver::Other && stands_still(radio);
    Ok(pace.unwrap_or_else(|| if waits() { Pace::LockStep } else { Pace::WallClock }))
}
