//! Places received packets in time, whatever their stamps say.

use std::sync::Arc;

use super::clock::Clock;
use super::mega;
use super::packets::Packet;
use crate::Error;
use crate::device::Health;

/// A stamp may be off by this many samples through rounding alone.
const ROUNDING: i64 = 1;
/// A jump of no more samples than this is a clock that creeps, and not a loss.
const CREEP: i64 = 4;
/// A longer jump is taken for a clock that was set, so that nobody waits for it or fills it.
const LONGEST_GAP_S: f64 = 2.0;
/// So many jumps in a row are a wrong rate.
const SLOPE_JUMPS: u32 = 8;
const SLOPE_TOLERANCE: f64 = 50e-6;
/// So many breaks that take a tenth of the stream are a link that is too slow.
const SLOW_LINK_BREAKS: u64 = 4;

/// A run of jumps that the stamps have made.
#[derive(Default)]
struct Slope {
    jumps: u32,
    /// The stamp of the first, and the samples since.
    start_ns: i64,
    samples: u64,
    packets_since_jump: u64,
}

pub(super) struct Timeline {
    clock: Arc<Clock>,
    health: Arc<Health>,
    /// The time at which the last packet ended.
    next: i64,
    is_anchored: bool,
    /// Until time 0 is set, no sample is delivered and none is missed.
    has_begun: bool,
    slope: Slope,
    breaks: u64,
    lost: i64,
    is_diagnosed: bool,
}

impl Timeline {
    pub(super) fn new(clock: Arc<Clock>, health: Arc<Health>) -> Self {
        Self {
            clock,
            health,
            next: 0,
            is_anchored: false,
            has_begun: false,
            slope: Slope::default(),
            breaks: 0,
            lost: 0,
            is_diagnosed: false,
        }
    }

    /// Makes `time` the new 0.
    pub(super) fn begin(&mut self, time: i64) {
        self.clock.anchor(0, self.clock.stamp_ns(time));
        self.next -= time;
        self.has_begun = true;
    }

    /// By how much `packet` misses its place, `after` samples past the end of the last one.
    fn jump(&self, packet: &Packet, after: usize) -> i64 {
        let stamp_ns = packet.stamp_ns.filter(|_| self.is_anchored);
        let jump = stamp_ns.map_or(0, |ns| self.clock.excess(ns, self.next + after as i64));
        if jump.abs() <= ROUNDING { 0 } else { jump }
    }

    fn is_gap(&self, jump: i64) -> bool {
        jump > 0 && jump <= self.clock.samples(LONGEST_GAP_S)
    }

    /// Whether only the next stamp can tell if this one is true.
    pub(super) fn doubts(&self, packet: &Packet) -> bool {
        let jump = self.jump(packet, 0);
        jump != 0 && !(packet.follows_loss && self.is_gap(jump))
    }

    /// Whether samples are missing between the starts of two packets, and nothing says where.
    pub(super) fn has_hole(&self, packet: &Packet, following: &Packet) -> bool {
        let jump = self.jump(following, packet.length);
        self.jump(packet, 0) == 0 && !following.follows_loss && jump > CREEP && self.is_gap(jump)
    }

    /// The time of `packet`, which is never before the end of the last.
    pub(super) fn place(
        &mut self,
        packet: &Packet,
        following: Option<&Packet>,
    ) -> Result<i64, Error> {
        if let (Some(stamp_ns), false) = (packet.stamp_ns, self.is_anchored) {
            self.clock.anchor(self.next, stamp_ns);
            self.is_anchored = true;
        }
        let mut jump = self.jump(packet, 0);
        let is_in_place =
            |next: &Packet| next.stamp_ns.is_some() && self.jump(next, packet.length) == 0;
        if jump != 0 && following.is_some_and(is_in_place) {
            self.health.notify("the driver gave a wrong timestamp, which was ignored");
            jump = 0;
        }
        self.check_slope(packet, jump)?;

        let lost = if self.is_gap(jump) { jump } else { 0 };
        if let (Some(stamp_ns), true) = (packet.stamp_ns, lost != jump) {
            self.clock.anchor(self.next, stamp_ns);
            if jump.abs() > CREEP {
                self.health.notify("the device's clock was reset; timing goes on from there");
            }
        }
        let time = self.next + lost;
        self.next = time + packet.length as i64;
        if self.has_begun && (lost > 0 || jump.abs() > CREEP || packet.follows_loss) {
            self.count_break(lost);
        }
        Ok(time)
    }

    /// Samples that come at another rate than we think make every stamp jump, or else creep.
    fn check_slope(&mut self, packet: &Packet, jump: i64) -> Result<(), Error> {
        let slope = &mut self.slope;
        if let (Some(stamp_ns), true) = (packet.stamp_ns, jump != 0) {
            let is_isolated =
                packet.follows_loss || (slope.packets_since_jump > 1 && jump.abs() > CREEP);
            if is_isolated || slope.jumps.is_multiple_of(SLOPE_JUMPS) {
                *slope = Slope { start_ns: stamp_ns, ..Slope::default() };
            }
            (slope.jumps, slope.packets_since_jump) = (slope.jumps + 1, 0);
            let found_hz =
                1e9 * slope.samples as f64 / stamp_ns.wrapping_sub(slope.start_ns) as f64;
            let rate_hz = self.clock.rate_hz();
            if slope.jumps == SLOPE_JUMPS && (found_hz / rate_hz - 1.0).abs() > SLOPE_TOLERANCE {
                return Err(Error::Invalid(format!(
                    "by their timestamps, samples come at {:.3} Msps, not the {} Msps that were set; \
                     check the master clock, and that the link can carry the rate",
                    found_hz / 1e6,
                    mega(rate_hz)
                )));
            }
        }
        slope.packets_since_jump += 1;
        slope.samples += packet.length as u64;
        Ok(())
    }

    fn count_break(&mut self, lost: i64) {
        self.health.overflows.add(1);
        self.health.lost_samples.add(lost as u64);
        self.breaks += 1;
        self.lost += lost;
        if self.breaks >= SLOW_LINK_BREAKS && self.lost > self.next / 10 && !self.is_diagnosed {
            self.is_diagnosed = true;
            let share = 1.0 - self.lost as f64 / self.next as f64;
            let rate_hz = self.clock.rate_hz();
            self.health.notify(format!(
                "only {:.0}% of the samples arrive: the link or the host is too slow for {} Msps; \
                 try {} Msps, fewer channels, a larger --packet, or USB 3 or 10 GbE",
                100.0 * share,
                mega(rate_hz),
                mega(rate_hz * share.log2().floor().exp2())
            ));
        }
    }
}
