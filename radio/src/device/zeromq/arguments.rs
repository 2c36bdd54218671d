//! What `--device driver=zmq,…` says.

use std::fmt;
use std::time::Duration;

use zeromq::Endpoint;

use crate::device::{Fact, Pace, Settings};
use crate::{Error, MAX_CHANNELS};

const KEYS: &str = "tx_port, rx_port (or tx_port0, tx_port1, …), base_srate, timeout_ms, id";

/// One socket's address, with the key that gave it.
#[derive(Clone)]
pub(super) struct Port {
    key: String,
    pub(super) address: String,
}

impl fmt::Display for Port {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}={}", self.key, self.address)
    }
}

/// A direction and a channel.
#[derive(Clone, Copy)]
pub(super) enum PortId {
    Receive(usize),
    Transmit(usize),
}

pub(super) struct Arguments {
    /// One for each channel, or none.
    pub(super) receive: Vec<Port>,
    pub(super) transmit: Vec<Port>,
    /// How long a peer may be silent once the streams have started.
    pub(super) timeout: Duration,
    base_rate_hz: Option<f64>,
    id: Option<String>,
}

fn invalid<T>(problem: String) -> Result<T, Error> {
    Err(Error::Invalid(format!("--device: {problem}")))
}

impl Arguments {
    pub(super) fn parse(settings: &Settings) -> Result<Self, Error> {
        let (mut receive, mut transmit) = (Vec::new(), Vec::new());
        let (mut timeout, mut base_rate_hz, mut id) = (Duration::from_secs(20), None, None);
        for (position, (key, value)) in settings.arguments().enumerate() {
            if settings.arguments().take(position).any(|(earlier, _)| earlier == key) {
                return invalid(format!("{key} is given twice"));
            }
            let number = |range: std::ops::RangeInclusive<f64>| match value.parse() {
                Ok(number) if range.contains(&number) => Ok(number),
                _ => invalid(format!(
                    "{key} is {value:?}; allowed: {} to {}",
                    range.start(),
                    range.end()
                )),
            };
            match (key, channel(key, "rx_port"), channel(key, "tx_port")) {
                ("driver", ..) => {}
                ("id", ..) => id = Some(value.to_owned()),
                ("base_srate", ..) => base_rate_hz = Some(number(1.0..=1e10)?),
                ("timeout_ms", ..) => timeout = Duration::from_secs_f64(number(1.0..=1e9)? / 1e3),
                (_, Some(channel), _) => receive.push((channel, port(key, value, false)?)),
                (_, _, Some(channel)) => transmit.push((channel, port(key, value, true)?)),
                _ => return invalid(format!("ZeroMQ has no key {key:?}; allowed: {KEYS}")),
            }
        }
        if receive.is_empty() && transmit.is_empty() {
            return invalid(
                "ZeroMQ needs tx_port, rx_port or both, such as rx_port=tcp://127.0.0.1:2001"
                    .into(),
            );
        }
        let (receive, transmit) = (in_order(receive, "rx_port")?, in_order(transmit, "tx_port")?);
        Ok(Self { receive, transmit, timeout, base_rate_hz, id })
    }

    /// Refuses the settings that sockets cannot follow.
    pub(super) fn check(&self, settings: &Settings) -> Result<(), Error> {
        let Settings { rate_hz, receive, transmit, .. } = settings;
        if let Some(base) = self.base_rate_hz.filter(|base| (base - rate_hz).abs() > 0.5) {
            return invalid(format!(
                "base_srate is {base}, but the rate is {rate_hz} and nothing is resampled; \
                 set base_srate={rate_hz} at both ends"
            ));
        }
        let sides =
            [("rx", &self.receive, Some(receive)), ("tx", &self.transmit, transmit.as_ref())];
        for (name, ports, side) in sides {
            let (ports, Some(side)) = (ports.len(), side) else { continue };
            if ports != 0 && ports != side.channels {
                return invalid(format!(
                    "each channel needs one {name}_port, numbered from {name}_port0; \
                     channels: {}, ports: {ports}",
                    side.channels
                ));
            }
        }
        let flags = [
            ("--rx-antenna", receive.antenna.is_some()),
            ("--tx-antenna", transmit.as_ref().is_some_and(|side| side.antenna.is_some())),
            ("--preset", settings.preset.as_ref().is_some_and(|name| name != "none")),
            ("--master-clock", settings.master_clock_hz.is_some()),
            ("--clock-source", settings.clock_source.is_some()),
            ("--time-source", settings.time_source.is_some()),
            ("--bandwidth", settings.bandwidth_hz.is_some()),
            ("--lo-offset", settings.lo_offset_hz.is_some_and(|hz| hz != 0.0)),
            ("--packet", settings.packet_samples.is_some()),
            ("--tx-advance", settings.advance_samples.is_some_and(|samples| samples != 0)),
            ("--pace wall-clock", settings.pace == Some(Pace::WallClock)),
        ];
        match flags.into_iter().find(|&(_, is_given)| is_given) {
            Some((flag, _)) => Err(Error::Invalid(format!("{flag} does not apply to ZeroMQ"))),
            None => Ok(()),
        }
    }

    pub(super) fn port(&self, id: PortId) -> &Port {
        match id {
            PortId::Receive(channel) => &self.receive[channel],
            PortId::Transmit(channel) => &self.transmit[channel],
        }
    }

    pub(super) fn facts(&self) -> Vec<Fact> {
        let mut facts = vec![("driver".into(), "zmq".into())];
        facts.extend(self.id.clone().map(|id| ("id".into(), id)));
        let ports = self.transmit.iter().chain(&self.receive);
        facts.extend(ports.map(|port| (port.key.clone(), port.address.clone())));
        facts.push(("samples".into(), "cf32_le; gains and frequencies have no effect".into()));
        facts
    }
}

/// The channel of a key such as `rx_port1`. Without a number it is the first.
fn channel(key: &str, stem: &str) -> Option<usize> {
    match key.strip_prefix(stem)? {
        "" => Some(0),
        number => number.parse().ok().filter(|&channel| channel < MAX_CHANNELS),
    }
}

fn port(key: &str, value: &str, binds: bool) -> Result<Port, Error> {
    let address = match value.strip_prefix("tcp://*:") {
        Some(number) if binds => format!("tcp://0.0.0.0:{number}"),
        _ => value.to_owned(),
    };
    match address.parse() {
        Ok(Endpoint::Tcp(_, 1..) | Endpoint::Ipc(_)) if !address.contains('*') => {
            Ok(Port { key: key.into(), address })
        }
        _ => invalid(format!(
            "{key} is {value:?}; allowed: tcp://HOST:PORT with a port of 1 to 65535, or ipc://PATH"
        )),
    }
}

fn in_order(mut ports: Vec<(usize, Port)>, stem: &str) -> Result<Vec<Port>, Error> {
    ports.sort_by_key(|&(channel, _)| channel);
    let check = |(expected, (channel, port)): (usize, (usize, Port))| match channel {
        _ if channel < expected => invalid(format!("{} repeats channel {channel}", port.key)),
        _ if channel > expected => invalid(format!("{} needs {stem}{expected} too", port.key)),
        _ => Ok(port),
    };
    ports.into_iter().enumerate().map(check).collect()
}
