//! Sets a device up, checking each value against what it offers and reading it back.
//!
//! A driver answers what it does not implement with 0 or an empty list. Such a value cannot be
//! checked, which is no failure.

use std::fmt::Display;

use soapysdr::{Args, Direction, Range};

use super::describe::ranges;
use super::radio::{Driver, Radio};
use super::{cannot, check_name, fact, mega, prefix};
use crate::Error;
use crate::device::{Fact, Health, Settings, Side};

/// The share by which a rate may be off: a LimeSDR's fractional synthesiser is never exact.
const RATE_TOLERANCE: f64 = 1e-6;
const FREQUENCY_TOLERANCE_HZ: f64 = 1e3;
/// The narrowest band that the LMS7002M calibrates over.
const NARROWEST_CALIBRATION_HZ: f64 = 2.5e6;

pub(super) struct Tuner<'a> {
    pub(super) radio: &'a Radio,
    pub(super) settings: &'a Settings,
    pub(super) health: &'a Health,
    pub(super) facts: Vec<Fact>,
    /// The facts that are as asked, because they cannot be read back.
    assumed: Vec<String>,
}

/// The value within `ranges` that is nearest to `value`.
fn nearest(ranges: &[Range], value: f64) -> f64 {
    let candidates = ranges.iter().map(|range| value.max(range.minimum).min(range.maximum));
    candidates.min_by(|a, b| (a - value).abs().total_cmp(&(b - value).abs())).unwrap_or(value)
}

fn stated(value: Result<f64, soapysdr::Error>) -> Option<f64> {
    value.ok().filter(|&value| value > 0.0)
}

/// Sets up `radio`, and returns the settings in effect.
pub(super) fn tune(
    radio: &Radio,
    settings: &Settings,
    health: &Health,
) -> Result<Vec<Fact>, Error> {
    let mut tuner = Tuner { radio, settings, health, facts: radio.names(), assumed: Vec::new() };
    let transmit = settings.transmit.iter().map(|side| (Direction::Tx, side));
    let sides: Vec<_> = [(Direction::Rx, &settings.receive)].into_iter().chain(transmit).collect();
    sides.iter().try_for_each(|&(direction, side)| tuner.check_channels(direction, side))?;
    tuner.set_references()?;
    tuner.set_rate(&sides)?;
    tuner.confirm_master_clock()?;
    for &(direction, side) in &sides {
        tuner.facts.push(fact(format!("{}_channels", prefix(direction)), side.channels));
        tuner.set_frequency(direction, side)?;
        tuner.set_antenna(direction, side)?;
        tuner.set_bandwidth(direction, side)?;
        tuner.set_gain(direction, side)?;
    }
    if radio.driver == Driver::LimeSuiteNg {
        sides.iter().try_for_each(|&(direction, side)| tuner.calibrate(direction, side))?;
    }
    tuner.facts.extend(settings.lo_offset_hz.map(|offset_hz| fact("lo_offset_hz", offset_hz)));
    if !tuner.assumed.is_empty() {
        tuner.facts.push(fact("not_read_back", tuner.assumed.join(", ")));
    }
    Ok(tuner.facts)
}

impl Tuner<'_> {
    pub(super) fn assume(&mut self, name: impl Into<String>, asked: impl Display) {
        let name = name.into();
        self.facts.push(fact(&name, asked));
        self.assumed.push(name);
    }

    fn note<T: Display>(&mut self, side: Direction, what: &str, is: Option<T>, asked: Option<T>) {
        let name = format!("{}_{what}", prefix(side));
        match (is, asked) {
            (Some(is), _) => self.facts.push(fact(name, is)),
            (None, Some(asked)) => self.assume(name, asked),
            (None, None) => {}
        }
    }

    fn check_channels(&self, direction: Direction, side: &Side) -> Result<(), Error> {
        match self.radio.channels(direction) {
            Some(offered) if offered < side.channels => Err(Error::Invalid(format!(
                "{} {} channel(s) are needed, and the device has {offered}; use fewer antennas",
                side.channels,
                prefix(direction).to_uppercase()
            ))),
            _ => Ok(()),
        }
    }

    fn set_rate(&mut self, sides: &[(Direction, &Side)]) -> Result<(), Error> {
        let (device, rate_hz) = (&self.radio.device, self.settings.rate_hz);
        let refusal = |direction, problem: String| {
            let offered = device.get_sample_rate_range(direction, 0).unwrap_or_default();
            Error::Invalid(match (self.radio.driver, self.radio.master_clock_hz()) {
                (Driver::Uhd, Some(clock_hz)) => format!(
                    "{problem}; the master clock is {} MHz, and --master-clock must be a multiple \
                     of the rate",
                    mega(clock_hz)
                ),
                _ if offered.is_empty() => problem,
                _ => format!("{problem}; it offers {}", ranges(&offered, "Msps")),
            })
        };
        let chains = || {
            sides
                .iter()
                .flat_map(|&(direction, side)| (0..side.channels).map(move |n| (direction, n)))
        };
        for (direction, channel) in chains() {
            device.set_sample_rate(direction, channel, rate_hz).map_err(|error| {
                let problem =
                    format!("the device refuses {} Msps: {}", mega(rate_hz), error.message);
                refusal(direction, problem)
            })?;
        }
        // Only now, since setting one direction can move the other.
        for (direction, channel) in chains() {
            if let Some(is) = stated(device.sample_rate(direction, channel))
                && (is / rate_hz - 1.0).abs() > RATE_TOLERANCE
            {
                let (is, asked) = (mega(is), mega(rate_hz));
                let problem = format!("the device runs at {is} Msps, not the {asked} Msps needed");
                return Err(refusal(direction, problem));
            }
        }
        match stated(device.sample_rate(Direction::Rx, 0)) {
            Some(is) => self.facts.push(fact("rate_hz", is.round())),
            None => self.assume("rate_hz", rate_hz),
        }
        Ok(())
    }

    fn set_frequency(&mut self, direction: Direction, side: &Side) -> Result<(), Error> {
        let (device, asked) = (&self.radio.device, side.frequency_hz);
        let name = prefix(direction).to_uppercase();
        let offered = device.frequency_range(direction, 0).unwrap_or_default();
        if nearest(&offered, asked) != asked {
            return Err(Error::Invalid(format!(
                "the {name} frequency of {} MHz is out of range; allowed: {}",
                mega(asked),
                ranges(&offered, "MHz")
            )));
        }
        let offset_hz = self.settings.lo_offset_hz.filter(|&offset_hz| offset_hz != 0.0);
        if let Some(offset_hz) = offset_hz
            && self.radio.driver == Driver::Other
            && device.list_frequencies(direction, 0).unwrap_or_default().len() < 2
        {
            return Err(Error::Invalid(format!(
                "--lo-offset {offset_hz} needs a digital mixer, and this driver has none"
            )));
        }
        let mut reached = None;
        for channel in 0..side.channels {
            let action = format!("tune {name} to {} MHz", mega(asked));
            reached =
                self.tune_chain(direction, channel, asked, offset_hz).map_err(cannot(&action))?;
            if let Some(is) = reached.filter(|is| (is - asked).abs() > FREQUENCY_TOLERANCE_HZ) {
                let is = mega(is);
                return Err(Error::Invalid(format!("cannot {action}: it went to {is} MHz")));
            }
            // A LimeSDR that shares one oscillator reports the idle one as unlocked.
            let sensors = device.list_channel_sensors(direction, channel).unwrap_or_default();
            if !self.radio.driver.is_lime() && sensors.iter().any(|name| name == "lo_locked") {
                let sensor = || device.read_channel_sensor(direction, channel, "lo_locked");
                self.await_lock(&format!("the {name} oscillator"), sensor)?;
            }
        }
        self.note(direction, "frequency_hz", reached.map(f64::round), Some(asked));
        Ok(())
    }

    /// Returns the frequency reached, if the driver tells.
    fn tune_chain(
        &self,
        direction: Direction,
        channel: usize,
        frequency_hz: f64,
        offset_hz: Option<f64>,
    ) -> Result<Option<f64>, soapysdr::Error> {
        let (device, driver) = (&self.radio.device, self.radio.driver);
        let Some(offset_hz) = offset_hz.filter(|_| driver.is_lime()) else {
            let args: Args = offset_hz.iter().map(|hz| ("OFFSET", hz.to_string())).collect();
            device.set_frequency(direction, channel, frequency_hz, args)?;
            return Ok(stated(device.frequency(direction, channel)));
        };
        // Both Lime drivers ignore OFFSET, and leave the mixer out of the overall frequency.
        let oscillator_hz = frequency_hz + offset_hz;
        if driver == Driver::Lime {
            device.set_component_frequency(direction, channel, "RF", oscillator_hz, ())?;
        } else {
            // LimeSuiteNG throws after it has set the component RF.
            device.set_frequency(direction, channel, oscillator_hz, ())?;
        }
        device.set_component_frequency(direction, channel, "BB", -offset_hz, ())?;
        let component = |name| device.component_frequency(direction, channel, name);
        // They disagree on the sign with which the receiver's BB reads back.
        Ok(Some(component("RF")? - component("BB")?.copysign(offset_hz)))
    }

    fn set_antenna(&mut self, direction: Direction, side: &Side) -> Result<(), Error> {
        let device = &self.radio.device;
        let offered = device.antennas(direction, 0).unwrap_or_default();
        let usual = self.radio.preset.antenna(direction, side.frequency_hz);
        // What is BAND1 to LimeSuite is Band1 to LimeSuiteNG.
        let usual =
            usual.and_then(|usual| offered.iter().find(|name| name.eq_ignore_ascii_case(usual)));
        let asked = side.antenna.as_ref().or(usual).map(String::as_str);
        if let Some(name) = asked {
            check_name(&format!("--{}-antenna", prefix(direction)), name, &offered)?;
            for channel in 0..side.channels {
                let set = device.set_antenna(direction, channel, name);
                set.map_err(cannot(&format!("select the antenna {name}")))?;
            }
        }
        let is = device.antenna(direction, 0).ok().filter(|name| !name.is_empty());
        self.note(direction, "antenna", is.as_deref(), asked);
        Ok(())
    }

    /// The band that must pass the analogue filters, which are centred on the oscillator.
    fn passband_hz(&self) -> f64 {
        self.settings.rate_hz + 2.0 * self.settings.lo_offset_hz.unwrap_or(0.0).abs()
    }

    fn set_bandwidth(&mut self, direction: Direction, side: &Side) -> Result<(), Error> {
        let device = &self.radio.device;
        let usual = self.radio.preset.has_filters.then(|| self.passband_hz());
        let asked = self.settings.bandwidth_hz.or(usual);
        if let Some(asked) = asked {
            // One value serves both directions, whose filters differ, so the nearest is taken.
            let offered = device.bandwidth_range(direction, 0).unwrap_or_default();
            let bandwidth_hz = nearest(&offered, asked);
            if bandwidth_hz != asked && self.settings.bandwidth_hz.is_some() {
                self.health.notify(format!(
                    "--bandwidth {}M becomes {} MHz for {}; allowed: {}",
                    mega(asked),
                    mega(bandwidth_hz),
                    prefix(direction).to_uppercase(),
                    ranges(&offered, "MHz")
                ));
            }
            for channel in 0..side.channels {
                let set = device.set_bandwidth(direction, channel, bandwidth_hz);
                set.map_err(cannot("set the bandwidth"))?;
            }
        }
        let is = stated(device.bandwidth(direction, 0));
        self.note(direction, "bandwidth_hz", is.map(f64::round), asked);
        Ok(())
    }

    fn set_gain(&mut self, direction: Direction, side: &Side) -> Result<(), Error> {
        let (device, range) = (&self.radio.device, self.radio.gain_range(direction));
        let usual = self.radio.preset.receive_gain_db.filter(|_| direction == Direction::Rx);
        let asked = side.gain_db.or(usual.map(|usual| nearest(range.as_slice(), usual)));
        if let Some(gain_db) = asked {
            if let Some(Range { minimum, maximum, .. }) = range
                && !(minimum..=maximum).contains(&gain_db)
            {
                return Err(Error::Invalid(format!(
                    "--{}-gain {gain_db} is out of range; allowed: {minimum} to {maximum} dB",
                    prefix(direction)
                )));
            }
            for channel in 0..side.channels {
                device.set_gain(direction, channel, gain_db).map_err(cannot("set the gain"))?;
            }
        }
        let is = device.gain(direction, 0).ok().filter(|&is| is != 0.0 || range.is_some());
        self.note(direction, "gain_db", is.map(|is| (is * 100.0).round() / 100.0), asked);
        Ok(())
    }

    /// LimeSuite does this when a stream starts, LimeSuiteNG only when told. The setting of the
    /// whole device would take in an idle channel too, which has no antenna selected.
    fn calibrate(&self, direction: Direction, side: &Side) -> Result<(), Error> {
        let key = if direction == Direction::Rx { c"CALIBRATE_RX" } else { c"CALIBRATE_TX" };
        let bandwidth_hz = self.passband_hz().max(NARROWEST_CALIBRATION_HZ);
        let device = self.radio.raw()?;
        let calibrate =
            |channel| device.write_channel_setting(direction, channel, key, bandwidth_hz);
        (0..side.channels).try_for_each(calibrate).map_err(cannot("calibrate"))
    }
}
