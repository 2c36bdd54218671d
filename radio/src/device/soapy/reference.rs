//! The frequency and time references.

use std::sync::atomic::Ordering::Relaxed;
use std::thread::sleep;
use std::time::{Duration, Instant};

use super::radio;
use super::tuning::Tuner;
use super::{cannot, check_name, fact, mega};
use crate::Error;

const LOCK_PATIENCE: Duration = Duration::from_secs(3);
const LOCK_POLL: Duration = Duration::from_millis(10);
const INTERNAL: &str = "internal";

impl Tuner<'_> {
    pub(super) fn set_references(&mut self) -> Result<(), Error> {
        let (radio, settings) = (self.radio, self.settings);
        let device = &radio.device;
        // A B2xx ignores these among its arguments, so they are always set by call.
        let clock = settings.argument("clock_source").or(settings.clock_source.as_deref());
        let time = settings.argument("time_source").or(settings.time_source.as_deref());
        if let Some(source) = clock {
            check_name("--clock-source", source, &device.list_clock_sources().unwrap_or_default())?;
            // A LimeSDR Mini has no switch, and logs errors if told to use its own oscillator.
            if source != INTERNAL || radio.preset.name != "lime-mini" {
                device.set_clock_source(source).map_err(cannot("set the clock source"))?;
            }
        }
        if let Some(rate_hz) = radio::number(settings, "reference_rate")? {
            radio.raw()?.set_reference_rate(rate_hz).map_err(cannot("set the reference rate"))?;
        }
        if let Some(source) = time {
            check_name("--time-source", source, &device.list_time_sources().unwrap_or_default())?;
            device.set_time_source(source).map_err(cannot("set the time source"))?;
        }
        self.confirm_source("clock", clock, device.get_clock_source().unwrap_or_default())?;
        self.confirm_source("time", time, device.get_time_source().unwrap_or_default())?;

        if let Some(source) = clock.filter(|&source| source != INTERNAL) {
            if device.list_sensors().unwrap_or_default().iter().any(|name| name == "ref_locked") {
                let what = format!("the reference of --clock-source {source}");
                self.await_lock(&what, || device.read_sensor("ref_locked"))?;
            } else {
                self.health.notify("this driver cannot tell whether the reference has locked");
            }
        }
        Ok(())
    }

    fn confirm_source(&mut self, kind: &str, asked: Option<&str>, is: String) -> Result<(), Error> {
        match asked {
            Some(asked) if !is.is_empty() && is != asked => {
                return Err(Error::Invalid(format!(
                    "the driver ignored --{kind}-source {asked}: the source is still {is}"
                )));
            }
            Some(asked) if is.is_empty() && asked != INTERNAL && self.radio.driver.is_lime() => {
                return Err(Error::Invalid(format!(
                    "this driver cannot select a {kind} source, and would ignore --{kind}-source \
                     {asked}"
                )));
            }
            Some(asked) if is.is_empty() => self.assume(format!("{kind}_source"), asked),
            _ if is.is_empty() => {}
            _ => self.facts.push(fact(format!("{kind}_source"), is)),
        }
        Ok(())
    }

    pub(super) fn confirm_master_clock(&mut self) -> Result<(), Error> {
        match (radio::asked_master_clock_hz(self.settings)?, self.radio.master_clock_hz()) {
            (Some(asked), Some(is)) if (is / asked - 1.0).abs() > 1e-6 => {
                return Err(Error::Invalid(format!(
                    "the master clock is {} MHz, not the {} MHz asked for; leave it to the preset",
                    mega(is),
                    mega(asked)
                )));
            }
            (_, Some(is)) => self.facts.push(fact("master_clock_hz", is.round())),
            (Some(asked), None) => self.assume("master_clock_hz", asked),
            (None, None) => {}
        }
        Ok(())
    }

    pub(super) fn await_lock(
        &self,
        what: &str,
        sensor: impl Fn() -> Result<String, soapysdr::Error>,
    ) -> Result<(), Error> {
        let start = Instant::now();
        while sensor().map_err(cannot("read a lock sensor"))? != "true" {
            if start.elapsed() > LOCK_PATIENCE || self.settings.stop.load(Relaxed) {
                let waited_s = start.elapsed().as_secs_f32();
                return Err(Error::Invalid(format!("{what} has not locked in {waited_s:.1} s")));
            }
            sleep(LOCK_POLL);
        }
        Ok(())
    }
}
