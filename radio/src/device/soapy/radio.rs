//! Finds a device and opens it.

use soapysdr::Args;

use super::preset::{self, Preset};
use super::{cannot, log, raw};
use crate::Error;
use crate::device::{Health, Settings};

const MASTER_CLOCK: &str = "master_clock_rate";

/// The drivers whose ways we know from their source.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Driver {
    Uhd,
    Lime,
    LimeSuiteNg,
    Other,
}

impl Driver {
    pub(super) fn is_lime(self) -> bool {
        matches!(self, Self::Lime | Self::LimeSuiteNg)
    }
}

/// An open device.
pub(super) struct Radio {
    pub(super) device: soapysdr::Device,
    pub(super) driver: Driver,
    pub(super) preset: &'static Preset,
    /// What discovery says of it.
    pub(super) identity: Args,
}

/// The number that the device argument `key` gives.
pub(super) fn number(settings: &Settings, key: &str) -> Result<Option<f64>, Error> {
    let parse = |text: &str| {
        text.parse().ok().filter(|&value: &f64| value.is_finite() && value > 0.0).ok_or_else(|| {
            Error::Invalid(format!("--device has {key}={text}; allowed: a positive number"))
        })
    };
    settings.argument(key).map(parse).transpose()
}

/// The master clock that the user has named.
pub(super) fn asked_master_clock_hz(settings: &Settings) -> Result<Option<f64>, Error> {
    Ok(number(settings, MASTER_CLOCK)?.or(settings.master_clock_hz))
}

fn arguments(settings: &Settings) -> Result<Args, Error> {
    let antennas = [&settings.receive].into_iter().chain(&settings.transmit);
    let names = antennas.map(|side| &side.antenna);
    let names = names.chain([&settings.clock_source, &settings.time_source]).flatten();
    if let Some(text) = names.chain([&settings.args]).find(|text| text.contains('\0')) {
        return Err(Error::Invalid(format!("{text:?} has a null character")));
    }
    // A search by every driver can probe the network, and stall or crash in any of them.
    if settings.argument("driver").is_none_or(str::is_empty) {
        return Err(Error::Invalid(format!(
            "--device {:?} names no driver; add driver=uhd, driver=lime, driver=limesuiteng or \
             another, or driver=any to let every installed driver search",
            settings.args
        )));
    }
    Ok(settings.arguments().filter(|&pair| pair != ("driver", "any")).collect())
}

fn copy(args: &Args) -> Args {
    args.iter().collect()
}

/// The first device that matches, which is the one that SoapySDR opens.
fn discover(args: &Args, settings: &Settings, health: &Health) -> Result<Args, Error> {
    let found = soapysdr::enumerate(copy(args)).map_err(cannot("search for devices"))?;
    if found.len() > 1 {
        health.notify(format!(
            "{} devices match, and the first is used; add serial=… to --device to choose",
            found.len()
        ));
    }
    found.into_iter().next().ok_or_else(|| {
        Error::Invalid(format!(
            "no device matches --device {}; `SoapySDRUtil --info` lists the installed drivers",
            settings.args
        ))
    })
}

impl Radio {
    /// `channels` is how many will stream, if any: the master clock is then chosen to suit.
    pub(super) fn open(
        settings: &Settings,
        channels: Option<usize>,
        health: &Health,
    ) -> Result<Self, Error> {
        // What is logged this early may come from another driver's module, and fails nothing.
        match log::during(health, || Self::find(settings, channels, health)) {
            (Err(error), logged) => Err(super::with_log(error, &logged)),
            (radio, logged) => {
                logged.iter().for_each(|line| log::pass_on(health, line));
                radio
            }
        }
    }

    fn find(settings: &Settings, channels: Option<usize>, health: &Health) -> Result<Self, Error> {
        let named = settings.preset.as_deref().map(Preset::named).transpose()?;
        let mut args = arguments(settings)?;
        let mut identity = discover(&args, settings, health)?;
        let name = identity.get("driver").unwrap_or_default().to_owned();
        let driver = match name.as_str() {
            "uhd" => Driver::Uhd,
            "lime" => Driver::Lime,
            "limesuiteng" => Driver::LimeSuiteNg,
            _ => Driver::Other,
        };
        // On a USRP, `name` is whatever its owner chose.
        let keys = if driver == Driver::Uhd { ["product", "type"] } else { ["name", "label"] };
        let recognise = |model: &str| Preset::recognise(model).filter(|_| driver != Driver::Other);
        let preset = named.or_else(|| keys.iter().find_map(|key| recognise(identity.get(key)?)));

        // An X310 takes its master clock only now, and other USRPs lose their timing if it changes.
        let mut clock_hz = asked_master_clock_hz(settings)?;
        if let (Some(preset), Some(channels)) = (preset, channels) {
            clock_hz = preset.master_clock_hz(clock_hz, settings.rate_hz, channels)?;
        }
        let searched = args.to_string();
        args.set("driver", name);
        if let (Some(clock_hz), None) = (clock_hz, args.get(MASTER_CLOCK)) {
            args.set(MASTER_CLOCK, clock_hz.to_string());
        }
        if args.to_string() != searched {
            identity = discover(&args, settings, health)?;
        }

        let device = soapysdr::Device::new(args).map_err(cannot("open the device"))?;
        let preset = preset.or_else(|| recognise(&device.hardware_key().ok()?));
        Ok(Self { device, driver, preset: preset.unwrap_or(&preset::NONE), identity })
    }

    /// The same device, for the calls that the crate lacks. SoapySDR files an open device under its
    /// identity, so there is no second search, which a device in use may answer differently.
    pub(super) fn raw(&self) -> Result<raw::Handle, Error> {
        raw::Handle::new(&self.identity).map_err(cannot("open the device"))
    }
}
