//! The samples between the station's thread and the sockets'. In lock-step a lock costs no deadline.

use std::collections::VecDeque;
use std::iter::zip;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use stti_dsp::Complex32;
use tokio::sync::watch;

use super::arguments::{Arguments, PortId};

/// How far ahead of reading samples are asked for, and how far behind it a peer may be with ours.
const SLACK_S: f64 = 0.01;

/// How soon a waiting station looks at its stop flag.
const POLL: Duration = Duration::from_millis(20);

#[derive(Clone, Default)]
pub(super) struct Incoming {
    pub(super) samples: VecDeque<Complex32>,
    pub(super) has_left: bool,
}

#[derive(Clone, Default)]
pub(super) struct Outgoing {
    pub(super) samples: VecDeque<Complex32>,
    /// Up to here the peer has been answered.
    pub(super) sent: i64,
    pub(super) has_left: bool,
}

pub(super) struct Streams {
    /// Where the last read ended.
    pub(super) now: i64,
    /// Up to here our own stream is settled.
    written: i64,
    pub(super) slack: usize,
    pub(super) incoming: Vec<Incoming>,
    pub(super) outgoing: Vec<Outgoing>,
    pub(super) failure: Option<String>,
    pub(super) is_closing: bool,
}

/// Why a read cannot go on.
pub(super) struct Holdup {
    pub(super) port: PortId,
    pub(super) has_left: bool,
    /// How many samples that port allows.
    pub(super) remaining: usize,
}

impl Streams {
    /// Settles our stream up to `time`, with zeros.
    pub(super) fn pad(&mut self, time: i64) {
        let zeros = (time - self.written).max(0);
        for Outgoing { samples, .. } in &mut self.outgoing {
            samples.resize(samples.len() + zeros as usize, Complex32::ZERO);
        }
        self.written += zeros;
    }

    /// Adds a burst, less what of it overlaps the one before.
    pub(super) fn append(&mut self, time: i64, channels: &[&[Complex32]]) {
        self.pad(time);
        let overlap = channels[0].len().min((self.written - time) as usize);
        for (outgoing, channel) in zip(&mut self.outgoing, channels) {
            outgoing.samples.extend(&channel[overlap..]);
        }
        self.written += (channels[0].len() - overlap) as i64;
    }

    /// What keeps a read of `length` samples waiting. Time starts only once every peer is there.
    pub(super) fn holdup(&self, length: usize) -> Option<Holdup> {
        let receiving = self.incoming.iter().enumerate().map(|(channel, incoming)| Holdup {
            port: PortId::Receive(channel),
            has_left: incoming.has_left,
            remaining: incoming.samples.len(),
        });
        let sending = self.outgoing.iter().enumerate().map(|(channel, outgoing)| Holdup {
            port: PortId::Transmit(channel),
            has_left: outgoing.has_left,
            remaining: match outgoing.sent {
                0 => 0,
                sent => (sent + self.slack as i64 - self.now) as usize,
            },
        });
        receiving.chain(sending).find(|holdup| holdup.remaining < length)
    }

    /// How many samples are still to go to peers that listen.
    pub(super) fn owed(&self) -> i64 {
        let listening = self.outgoing.iter().filter(|stream| stream.sent > 0 && !stream.has_left);
        listening.map(|stream| self.written - stream.sent).sum()
    }
}

pub(super) struct Exchange {
    streams: Mutex<Streams>,
    station: Condvar,
    sockets: watch::Sender<()>,
}

impl Exchange {
    pub(super) fn new(rate_hz: f64, arguments: &Arguments) -> Self {
        let streams = Streams {
            now: 0,
            written: 0,
            slack: (SLACK_S * rate_hz).ceil() as usize,
            incoming: vec![Incoming::default(); arguments.receive.len()],
            outgoing: vec![Outgoing::default(); arguments.transmit.len()],
            failure: None,
            is_closing: false,
        };
        Self { streams: streams.into(), station: Condvar::new(), sockets: watch::Sender::new(()) }
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, Streams> {
        self.streams.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Lets the station sleep until a socket has changed something, or for a moment.
    pub(super) fn wait<'a>(&self, streams: MutexGuard<'a, Streams>) -> MutexGuard<'a, Streams> {
        self.station.wait_timeout(streams, POLL).unwrap_or_else(PoisonError::into_inner).0
    }

    pub(super) fn wake_sockets(&self) {
        self.sockets.send_replace(());
    }

    /// Makes a socket's change, and wakes the station.
    pub(super) fn change(&self, change: impl FnOnce(&mut Streams)) {
        change(&mut self.lock());
        self.station.notify_all();
    }

    /// Lets a socket sleep until `holds`.
    pub(super) async fn until(&self, holds: impl Fn(&Streams) -> bool) {
        let mut changes = self.sockets.subscribe();
        while !holds(&self.lock()) {
            let _sender_outlives_us = changes.changed().await;
        }
    }
}
