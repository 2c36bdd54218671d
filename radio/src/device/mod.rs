//! Radios: a timed stream each way, on one sample clock.
//!
//! Time 0 is the first sample that the receiver delivers, and time never runs backwards. Transmit
//! times count the same way, so a burst written for time t leaves the antenna as sample t arrives
//! there. Full scale is 1 in I and in Q.

mod health;
mod settings;
#[cfg(feature = "soapy")]
mod soapy;
#[cfg(feature = "zeromq")]
mod zeromq;

use std::sync::Arc;

pub use health::{Counts, Health};
pub use settings::{Pace, Settings, Side};

use crate::{Error, Sink, Source};

/// A named fact about a device, for people to read.
pub type Fact = (String, String);

/// An open radio whose streams have started. Dropping it ends any burst and releases it.
#[non_exhaustive]
pub struct Device {
    /// Declared first, so that it stops first.
    pub transmitter: Option<Box<dyn Transmit + Send>>,
    /// It ends once [`Settings::stop`] is set.
    pub receiver: Box<dyn Source + Send>,
    /// Whether its clock waits for us.
    pub pace: Pace,
    /// The settings in effect, as read back.
    pub facts: Vec<Fact>,
    /// What goes wrong while it runs.
    pub health: Arc<Health>,
}

impl Device {
    /// A radio of your own, without facts and with nothing counted yet.
    pub fn new(
        receiver: Box<dyn Source + Send>,
        transmitter: Option<Box<dyn Transmit + Send>>,
        pace: Pace,
    ) -> Self {
        Self { transmitter, receiver, pace, facts: Vec::new(), health: Arc::default() }
    }
}

/// The sending half of a [`Device`]. Bursts come in the order of time.
pub trait Transmit: Sink {
    /// Is called after every block that has been received, with the time at which that block ends.
    /// It collects the driver's reports, and ends a burst that is about to run dry.
    fn tend(&mut self, now: i64) -> Result<(), Error>;

    /// The device's present time, if it has it at hand. Otherwise that follows from the last read.
    fn now(&self) -> Option<i64> {
        None
    }
}

/// Opens the radio that `settings.args` names, and starts its streams.
pub fn open(settings: &Settings) -> Result<Device, Error> {
    settings.check()?;
    match settings.argument("driver") {
        #[cfg(feature = "zeromq")]
        Some(ZEROMQ) => zeromq::open(settings),
        #[cfg(feature = "soapy")]
        driver if driver != Some(ZEROMQ) => soapy::open(settings),
        driver => Err(not_built(driver)),
    }
}

/// What the radio that `settings.args` names offers. Nothing is tuned or sent.
pub fn describe(settings: &Settings) -> Result<Vec<Fact>, Error> {
    match settings.argument("driver") {
        #[cfg(feature = "zeromq")]
        Some(ZEROMQ) => zeromq::describe(settings),
        #[cfg(feature = "soapy")]
        driver if driver != Some(ZEROMQ) => soapy::describe(settings),
        driver => Err(not_built(driver)),
    }
}

const ZEROMQ: &str = "zmq";

fn not_built(driver: Option<&str>) -> Error {
    Error::Invalid(match driver {
        Some(ZEROMQ) => "this build has no ZeroMQ; build with `--features zeromq`".into(),
        _ => "this build has no SoapySDR; install libsoapysdr-dev, and build with \
              `cargo build --release --features soapy`"
            .into(),
    })
}
