//! Creates the two streams, and closes them together.

use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Mutex};

use soapysdr::{Args, TxStream};
use stti_dsp::Complex32;

use super::cannot;
use super::radio::{Driver, Radio};
use super::raw::RxStream;
use crate::Error;
use crate::device::Settings;

/// How long a received packet should last: less delays less, and costs more calls.
const PACKET_S: f64 = 100e-6;
/// An MTU below this is taken to be no real one.
const SMALLEST_PACKET: usize = 64;
/// About the most samples that a USRP puts in a packet.
const USRP_PACKET: usize = 2000;
/// The samples in a packet of a LimeSDR, which its channels share.
const LIME_PACKET: usize = 1020;
/// The samples to which both Lime drivers pad a packet.
const LIME_WORD: usize = 4;
/// A burst that has lasted this long is a stream, whose next write will fill LimeSuite's packet.
const STREAM_S: f64 = 0.01;

/// A stream that stays open until its partner is dropped too. In LimeSuiteNG, closing either
/// destroys both, which must not happen under the other's thread.
pub(super) struct Paired<S: Send + 'static> {
    stream: Option<S>,
    finished: Arc<Mutex<Vec<Box<dyn Send>>>>,
}

impl<S: Send> Deref for Paired<S> {
    type Target = S;

    fn deref(&self) -> &S {
        self.stream.as_ref().expect("only dropping takes the stream")
    }
}

impl<S: Send> DerefMut for Paired<S> {
    fn deref_mut(&mut self) -> &mut S {
        self.stream.as_mut().expect("only dropping takes the stream")
    }
}

impl<S: Send> Drop for Paired<S> {
    fn drop(&mut self) {
        if let Ok(mut finished) = self.finished.lock() {
            finished.push(Box::new(self.stream.take()));
        }
    }
}

/// Both streams, not yet started.
pub(super) struct Streams {
    pub(super) receive: Paired<RxStream>,
    pub(super) transmit: Option<Paired<TxStream<Complex32>>>,
    pub(super) sizes: Sizes,
}

/// In samples of one channel.
#[derive(Clone, Copy)]
pub(super) struct Sizes {
    pub(super) read: usize,
    /// The most that one call writes.
    pub(super) write: usize,
    /// The driver holds written samples back until it has this many, or the burst ends.
    pub(super) held: usize,
    /// For so long into a burst, each write makes the driver send what it would hold back.
    pub(super) flushed: i64,
}

impl Streams {
    pub(super) fn new(radio: &Radio, settings: &Settings) -> Result<Self, Error> {
        let transmit_channels = settings.transmit.as_ref().map_or(0, |side| side.channels);
        let lime_packet = LIME_PACKET / settings.receive.channels.max(transmit_channels).min(2);
        let brief =
            ((settings.rate_hz * PACKET_S) as usize).max(SMALLEST_PACKET).next_multiple_of(4);
        let asked = settings.packet_samples;
        if asked.is_some_and(|samples| !(1..=1 << 20).contains(&samples)) {
            return Err(Error::Invalid("--packet is out of range; allowed: 1 to 1048576".into()));
        }

        let (mut receive_args, mut transmit_args) = (Args::new(), Args::new());
        let largest = radio.preset.largest_packet;
        let usual = (largest > 0 && brief < USRP_PACKET).then_some(brief.min(largest));
        if let (Driver::Uhd, Some(samples)) = (radio.driver, asked.or(usual)) {
            receive_args.set("spp", samples.to_string());
        }
        // Left alone, LimeSuite gathers packets for half a millisecond each way.
        if radio.driver == Driver::Lime {
            if asked.unwrap_or(1) <= LIME_PACKET {
                receive_args.set("latency", "0");
            }
            transmit_args.set("latency", "0");
        }
        if let Some(samples) = settings.argument("spp") {
            receive_args.set("spp", samples);
        }
        if let Some(latency) = settings.argument("latency") {
            receive_args.set("latency", latency);
            transmit_args.set("latency", latency);
        }

        let first = |count: usize| (0..count).collect::<Vec<_>>();
        let receive = radio.raw()?.into_stream(&first(settings.receive.channels), &receive_args);
        let mut receive = receive.map_err(cannot("create the receive stream"))?;
        let transmit = (transmit_channels > 0)
            .then(|| radio.device.tx_stream_args(&first(transmit_channels), transmit_args))
            .transpose()
            .map_err(cannot("create the transmit stream"))?;

        let read = asked.unwrap_or(match (radio.driver, receive.mtu()) {
            // A LimeSDR loses whole packets, so no hole can hide in a read of exactly one.
            (Driver::Lime | Driver::LimeSuiteNg, _) => lime_packet,
            (_, SMALLEST_PACKET..) => receive.mtu().min(brief),
            _ => brief,
        });
        let mtu = transmit.as_ref().and_then(|stream: &TxStream<_>| stream.mtu().ok());
        let write = mtu.filter(|&mtu| mtu > 0 && radio.driver == Driver::Other);
        let (held, flushed) = match radio.driver {
            Driver::Lime => (lime_packet, (settings.rate_hz * STREAM_S) as i64),
            // It would hold eight packets, and drop them all if the first were late by then.
            Driver::LimeSuiteNg => (LIME_WORD, i64::MAX),
            Driver::Uhd | Driver::Other => (1, 0),
        };

        let finished = Arc::default();
        Ok(Self {
            receive: Paired { stream: Some(receive), finished: Arc::clone(&finished) },
            transmit: transmit.map(|stream| Paired { stream: Some(stream), finished }),
            sizes: Sizes { read, write: write.unwrap_or(usize::MAX), held, flushed },
        })
    }
}
