//! The virtual air on the wall clock, with a [`Device`] for each station.

use std::iter::once;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64};
use std::thread::sleep;
use std::time::{Duration, Instant};

use stti_dsp::{Complex32, SimdLevel};

use super::bell::Bell;
use super::{block_samples, bursts, samples};
use crate::air::{Air, Config, FrontEnd};
use crate::device::{Device, Health, Pace, Transmit};
use crate::stream::burst_length;
use crate::{Block, Error, Processor, Sink, Source, StreamInfo};

/// How much a station may leave unread before its receiver overflows.
const ROOM_S: f64 = 0.1;

/// Time 0 comes this long after [`PacedAir::run`] is called, so that stations can write their lead.
const HEAD_START: Duration = Duration::from_millis(50);

/// The air between the devices that [`air`] has made. Dropping it ends their streams.
pub struct PacedAir {
    air: Air<Port, Port>,
    rate_hz: f64,
    stop: Arc<AtomicBool>,
}

/// How a run of the air went.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct AirReport {
    /// The air time that passed.
    pub samples: i64,
    /// How long that took. It is more than the air time if the air itself could not keep up.
    pub wall_s: f64,
    /// The furthest that the air was behind the wall clock, even if it caught up again.
    pub worst_lag_s: f64,
    /// Bursts that left their pipeline in time, but reached the air too late. No device counts them.
    pub late_bursts: u64,
}

/// Makes the air that `config` describes, and its devices: the base station's, then each terminal's.
///
/// Samples pass unscaled, so run them without [`Options::full_scale`](super::Options). Setting
/// `stop` ends the air and all streams.
pub fn air(
    level: SimdLevel,
    config: &Config,
    stop: Arc<AtomicBool>,
) -> Result<(PacedAir, Vec<Device>), Error> {
    config.check(config.terminals.len()).map_err(Error::Invalid)?;
    let terminals = config.terminals.iter().map(|terminal| &terminal.front_end);
    let connect = |front_end| connect(config.rate_hz, front_end, &stop);
    let (mut ports, devices): (Vec<_>, _) =
        once(&config.base).chain(terminals).map(connect).unzip();
    let air = Air::new(level, config, ports.remove(0), ports)?;
    Ok((PacedAir { air, rate_hz: config.rate_hz, stop }, devices))
}

impl PacedAir {
    /// Lets `samples` of air time pass, never ahead of the wall clock and never waiting for a
    /// station, and then ends the devices' streams.
    pub fn run(mut self, samples: i64) -> Result<AirReport, Error> {
        let longest = block_samples(self.rate_hz) as i64;
        sleep(HEAD_START);
        let (start, mut worst_lag) = (Instant::now(), 0);
        while self.air.time() < samples && !self.stop.load(Relaxed) {
            let (time, left) = (self.air.time(), samples - self.air.time());
            let due = (start.elapsed().as_secs_f64() * self.rate_hz) as i64 - time;
            worst_lag = due.max(worst_lag);
            let missing = left.min(longest / 2) - due;
            if missing > 0 {
                sleep(Duration::from_secs_f64(missing as f64 / self.rate_hz));
            } else {
                self.air.collect()?;
                self.air.step(due.min(longest).min(left) as usize)?;
            }
        }
        let wall_s = start.elapsed().as_secs_f64();
        self.air.collect()?;
        let late_bursts = self.air.late_downlink_bursts() + self.air.late_uplink_bursts();
        let worst_lag_s = worst_lag as f64 / self.rate_hz;
        Ok(AirReport { samples: self.air.time(), wall_s, worst_lag_s, late_bursts })
    }
}

fn connect(rate_hz: f64, front_end: &FrontEnd, stop: &Arc<AtomicBool>) -> (Port, Device) {
    let info = StreamInfo::new(rate_hz, front_end.receive_antennas);
    let (received, ring) = samples::ring(info.channels, (ROOM_S * rate_hz) as usize);
    let (bursts, sent) = bursts::ring(rate_hz);
    let (bell, health, now) =
        (Bell::default(), Arc::<Health>::default(), Arc::<AtomicI64>::default());
    let receiver = Receiver { info, ring, bell: bell.clone(), stop: stop.clone() };
    let channels = front_end.transmit_antennas;
    let transmitter = Transmitter { channels, bursts, now: now.clone(), health: health.clone() };
    let mut device = Device::new(Box::new(receiver), Some(Box::new(transmitter)), Pace::WallClock);
    device.health = health.clone();
    (Port { received, sent, now, health, is_overflowing: false, bell }, device)
}

/// Stands on the air for a station that runs on other threads.
struct Port {
    received: samples::Inlet,
    sent: bursts::Outlet,
    now: Arc<AtomicI64>,
    health: Arc<Health>,
    is_overflowing: bool,
    bell: Bell,
}

impl Processor for Port {
    fn process(
        &mut self,
        time: i64,
        received: &[&[Complex32]],
        transmit: &mut dyn Sink,
    ) -> Result<(), Error> {
        let length = received[0].len();
        if length > 0 && !self.received.is_closed() {
            self.now.store(time + length as i64, Relaxed);
            let is_lost = !self.received.push(time, received);
            if is_lost {
                self.health.overflows.add(u64::from(!self.is_overflowing));
                self.health.lost_samples.add(length as u64);
            }
            self.is_overflowing = is_lost;
            self.bell.ring();
        }
        while let Some((time, burst)) = self.sent.pop() {
            transmit.write(time, &burst)?;
        }
        Ok(())
    }
}

struct Receiver {
    info: StreamInfo,
    ring: samples::Outlet,
    bell: Bell,
    stop: Arc<AtomicBool>,
}

impl Source for Receiver {
    fn info(&self) -> StreamInfo {
        self.info
    }

    fn read(&mut self, channels: &mut [&mut [Complex32]]) -> Result<Option<Block>, Error> {
        while !self.stop.load(Relaxed) && !self.ring.is_finished() {
            match self.ring.pop(channels) {
                None => self.bell.wait(),
                block => return Ok(block),
            }
        }
        Ok(None)
    }
}

struct Transmitter {
    channels: usize,
    bursts: bursts::Inlet,
    now: Arc<AtomicI64>,
    health: Arc<Health>,
}

impl Sink for Transmitter {
    fn write(&mut self, time: i64, channels: &[&[Complex32]]) -> Result<(), Error> {
        if burst_length(channels, self.channels)? > 0 && !self.bursts.push(time, channels)? {
            self.health.late_bursts.add(1);
        }
        Ok(())
    }
}

impl Transmit for Transmitter {
    fn tend(&mut self, _now: i64) -> Result<(), Error> {
        Ok(())
    }

    fn now(&self) -> Option<i64> {
        Some(self.now.load(Relaxed))
    }
}
