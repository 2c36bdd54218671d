//! Buffers of samples that circulate between two threads, without locks or allocation.

use std::thread::{self, Thread};
use std::time::Duration;

use rtrb::{Consumer, Producer, RingBuffer};
use stti_dsp::Planes;

use crate::Block;

/// Samples per channel in a buffer: few enough to stay in cache, many enough to hide a hand-over.
pub(crate) const BUFFER_SAMPLES: usize = 8192;
const BUFFERS: usize = 16;

/// Each end wakes the other. This only matters once an end has moved to yet another thread.
const LONGEST_SLEEP: Duration = Duration::from_millis(20);

pub(crate) struct Buffer {
    pub(crate) block: Block,
    pub(crate) samples: Planes,
}

/// One end's two queues, until the thread at the other end is known.
pub(crate) struct Queues {
    outgoing: Producer<Buffer>,
    incoming: Consumer<Buffer>,
}

/// Makes the end that fills buffers, which starts with all of them, and the end that empties them.
pub(crate) fn new(channels: usize) -> (Queues, Queues) {
    let (full_in, full_out) = RingBuffer::new(BUFFERS);
    let (mut empty_in, empty_out) = RingBuffer::new(BUFFERS);
    while !empty_in.is_full() {
        let samples = Planes::new(channels, BUFFER_SAMPLES);
        push(&mut empty_in, Buffer { block: Block { time: 0, length: 0 }, samples });
    }
    (
        Queues { outgoing: full_in, incoming: empty_out },
        Queues { outgoing: empty_in, incoming: full_out },
    )
}

fn push(queue: &mut Producer<Buffer>, buffer: Buffer) {
    queue.push(buffer).expect("each queue has room for all buffers");
}

impl Queues {
    pub(crate) fn facing(self, peer: Thread) -> End {
        End { queues: self, peer: Peer(peer) }
    }
}

/// One end of the ring. Dropping it tells the other end.
pub(crate) struct End {
    // Fields drop in this order, so the peer wakes to find the queues closed.
    queues: Queues,
    peer: Peer,
}

struct Peer(Thread);

impl Drop for Peer {
    fn drop(&mut self) {
        self.0.unpark();
    }
}

impl End {
    pub(crate) fn send(&mut self, buffer: Buffer) {
        push(&mut self.queues.outgoing, buffer);
        self.peer.0.unpark();
    }

    /// Sleeps until a buffer comes. `None` once the other end is gone and all that it sent is taken.
    pub(crate) fn receive(&mut self) -> Option<Buffer> {
        loop {
            let closed = self.is_closed();
            match self.queues.incoming.pop() {
                Ok(buffer) => return Some(buffer),
                Err(_) if closed => return None,
                Err(_) => thread::park_timeout(LONGEST_SLEEP),
            }
        }
    }

    /// Whether the other end is gone.
    pub(crate) fn is_closed(&self) -> bool {
        let closed = self.queues.incoming.is_abandoned();
        // Makes everything sent before the closing visible, which rtrb does not promise.
        std::sync::atomic::fence(std::sync::atomic::Ordering::Acquire);
        closed
    }
}
