//! IP packets over the link, through a TUN interface.
//!
//! Packets become one stream of [frames](frame), which is cut wherever a block ends. A block is a
//! 16-bit number and the next bytes of that stream. The numbers put blocks back in order, the
//! delimiters find the next packet after a loss, and the checksums reject what a restart has
//! spliced. The two ends share no other state. The station's thread only copies bytes.

mod frame;
mod interface;
mod join;
mod split;
#[cfg(test)]
mod tests;

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use rtrb::{Consumer, Producer, RingBuffer};
use serde::Serialize;
use stti_dsp::SimdLevel;

use self::interface::Interface;
use self::join::Joiner;
use self::split::{Queue, Splitter};
use crate::output;

/// Bytes of received blocks, each after its length, that can wait for the writing thread.
const INBOX: usize = 1 << 20;
/// How often an idle thread looks whether it should end.
const IDLE: Duration = Duration::from_millis(50);

/// Packets so far. Those lost on the air are the sender's `sent` less the receiver's `received`.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Counts {
    /// Taken from the interface into the queue for the link.
    pub sent: u64,
    /// Rejoined, and given to the interface.
    pub received: u64,
    /// Turned away by a full queue or by the interface. A received block counts as one.
    pub dropped: u64,
}

impl std::fmt::Display for Counts {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{} out, {} in, {} dropped", self.sent, self.received, self.dropped)
    }
}

struct Shared {
    interface: Interface,
    closing: AtomicBool,
    sent: AtomicU64,
    received: AtomicU64,
    dropped: AtomicU64,
}

pub struct Tunnel {
    splitter: Splitter,
    inbox: Producer<u8>,
    shared: Arc<Shared>,
    /// The writing one is first.
    threads: Vec<JoinHandle<()>>,
}

impl Tunnel {
    /// Creates the interface or attaches to it, and brings it up. The user gives it an address.
    pub fn open(name: &str) -> Result<Self> {
        let level = crate::simd_level()?;
        let shared = Arc::new(Shared {
            interface: Interface::open(name)?,
            closing: false.into(),
            sent: 0.into(),
            received: 0.into(),
            dropped: 0.into(),
        });
        // From a random number on, so that blocks after a restart do not look like repeats.
        let (queue, splitter) = split::new(level, RandomState::new().hash_one(name) as u16);
        let (inbox, blocks) = RingBuffer::new(INBOX);
        let mut tunnel = Self { splitter, inbox, shared, threads: Vec::new() };
        tunnel.spawn("tun-write", move |shared| shared.write_packets(level, blocks))?;
        tunnel.spawn("tun-read", move |shared| shared.read_packets(queue))?;
        Ok(tunnel)
    }

    /// The size of a block that would take all that waits.
    pub fn backlog(&mut self) -> usize {
        self.splitter.backlog()
    }

    /// Writes all of `payload`. It carries something from 3 bytes on.
    pub fn fill(&mut self, payload: &mut [u8]) {
        self.splitter.fill(payload);
    }

    /// Takes what one [`Tunnel::fill`] of the other end wrote.
    pub fn deliver(&mut self, payload: &[u8]) {
        let length = payload.len().to_ne_bytes();
        match self.inbox.write_chunk_uninit(length.len() + payload.len()) {
            Ok(chunk) => _ = chunk.fill_from_iter(length.iter().chain(payload).copied()),
            Err(_) => _ = self.shared.dropped.fetch_add(1, Relaxed),
        }
        self.threads[0].thread().unpark();
    }

    pub fn counts(&self) -> Counts {
        let Shared { sent, received, dropped, .. } = &*self.shared;
        let [sent, received, dropped] = [sent, received, dropped].map(|count| count.load(Relaxed));
        Counts { sent, received, dropped }
    }

    fn spawn(&mut self, name: &str, work: impl FnOnce(&Shared) + Send + 'static) -> Result<()> {
        let shared = self.shared.clone();
        let thread = thread::Builder::new().name(name.into()).spawn(move || work(&shared));
        self.threads.push(thread.context("cannot start the tunnel's threads")?);
        Ok(())
    }
}

impl Drop for Tunnel {
    fn drop(&mut self) {
        self.shared.closing.store(true, Relaxed);
        for thread in self.threads.drain(..) {
            thread.thread().unpark();
            let _already_printed = thread.join();
        }
    }
}

impl Shared {
    fn read_packets(&self, mut queue: Queue) {
        // A packet that is too long stays too long when it is cut.
        let mut packet = vec![0; frame::LONGEST_PACKET + 1];
        while !self.closing.load(Relaxed) {
            match self.interface.read(&mut packet, IDLE) {
                Ok(None) => {}
                Ok(Some(length)) => {
                    let taken = queue.offer(&packet[..length], Instant::now());
                    if taken { &self.sent } else { &self.dropped }.fetch_add(1, Relaxed);
                }
                Err(error) => {
                    return output::notice(format_args!("the TUN interface has gone: {error}"));
                }
            }
        }
    }

    fn write_packets(&self, level: SimdLevel, mut blocks: Consumer<u8>) {
        let mut joiner = Joiner::new(level);
        let (mut length, mut block) = (0_usize.to_ne_bytes(), Vec::new());
        while !self.closing.load(Relaxed) {
            if blocks.pop_entire_slice(&mut length).is_ok() {
                block.resize(usize::from_ne_bytes(length), 0);
                blocks.pop_entire_slice(&mut block).expect("a block comes with its length");
                joiner.accept(&block, Instant::now());
            } else {
                thread::park_timeout(if joiner.is_holding() { join::ORDER_WAIT / 8 } else { IDLE });
            }
            for packet in joiner.release(Instant::now()) {
                let taken = self.interface.write(&packet).is_ok();
                if taken { &self.received } else { &self.dropped }.fetch_add(1, Relaxed);
            }
        }
    }
}
