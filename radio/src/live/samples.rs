//! A ring for a timed stream. Its room does not depend on the size of the blocks, since times are
//! noted only where they jump.

use std::iter::zip;
use std::sync::atomic::{Ordering, fence};

use rtrb::{Consumer, Producer, RingBuffer};
use stti_dsp::Complex32;

use crate::Block;

const MAX_JUMPS: usize = 4096;

#[derive(Clone, Copy)]
struct Jump {
    /// How many samples have passed through the ring before it.
    position: u64,
    time: i64,
}

/// How far one end has come.
#[derive(Default)]
struct Cursor {
    position: u64,
    time: i64,
}

impl Cursor {
    fn advance(&mut self, samples: usize) {
        self.position += samples as u64;
        self.time += samples as i64;
    }
}

pub(super) struct Inlet {
    channels: Vec<Producer<Complex32>>,
    jumps: Producer<Jump>,
    cursor: Cursor,
}

pub(super) struct Outlet {
    channels: Vec<Consumer<Complex32>>,
    jumps: Consumer<Jump>,
    cursor: Cursor,
}

/// A ring with room for `capacity` samples in each channel.
pub(super) fn ring(channels: usize, capacity: usize) -> (Inlet, Outlet) {
    let (producers, consumers) = (0..channels).map(|_| resident(capacity)).unzip();
    let (jumps_in, jumps_out) = RingBuffer::new(MAX_JUMPS);
    (
        Inlet { channels: producers, jumps: jumps_in, cursor: Cursor::default() },
        Outlet { channels: consumers, jumps: jumps_out, cursor: Cursor::default() },
    )
}

/// A ring that has been through one lap, so that no page fault is left for later.
pub(super) fn resident(capacity: usize) -> (Producer<Complex32>, Consumer<Complex32>) {
    let (mut producer, mut consumer) = RingBuffer::new(capacity);
    producer.write_chunk(capacity).expect("a new ring is empty").commit_all();
    consumer.read_chunk(capacity).expect("it has just been filled").commit_all();
    (producer, consumer)
}

impl Inlet {
    /// Takes all of a block, or nothing if there is no room for it.
    pub(super) fn push(&mut self, time: i64, channels: &[&[Complex32]]) -> bool {
        let length = channels[0].len();
        if length == 0 {
            return true;
        }
        let jump = Jump { position: self.cursor.position, time };
        if self.channels.iter().any(|ring| ring.slots() < length)
            || (time != self.cursor.time && self.jumps.push(jump).is_err())
        {
            return false;
        }
        for (ring, channel) in zip(&mut self.channels, channels) {
            ring.push_entire_slice(channel).expect("there is room");
        }
        self.cursor.time = time;
        self.cursor.advance(length);
        true
    }

    /// Whether the outlet is gone.
    pub(super) fn is_closed(&self) -> bool {
        self.jumps.is_abandoned()
    }
}

impl Outlet {
    /// The consecutive samples that are next, `most` at most.
    pub(super) fn peek(&mut self, most: usize) -> Option<Block> {
        // A jump is pushed before its samples, so it must be looked for after them.
        let queued = self.channels.iter().map(Consumer::slots).min().filter(|&count| count > 0)?;
        let mut length = queued.min(most);
        while let Ok(&Jump { position, time }) = self.jumps.peek() {
            if position > self.cursor.position {
                length = length.min((position - self.cursor.position) as usize);
                break;
            }
            self.cursor.time = time;
            let _ = self.jumps.pop();
        }
        Some(Block { time: self.cursor.time, length })
    }

    /// Moves the consecutive samples that are next to the start of `channels`.
    pub(super) fn pop(&mut self, channels: &mut [&mut [Complex32]]) -> Option<Block> {
        let block = self.peek(channels[0].len())?;
        for (ring, channel) in zip(&mut self.channels, channels) {
            ring.pop_entire_slice(&mut channel[..block.length]).expect("they are queued");
        }
        self.cursor.advance(block.length);
        Some(block)
    }

    /// Drops the queued samples before `time`, and returns their number.
    pub(super) fn skip_to(&mut self, time: i64) -> u64 {
        let start = self.cursor.position;
        while let Some(block) = self.peek(usize::MAX).filter(|block| block.time < time) {
            let length = block.length.min((time - block.time) as usize);
            for ring in &mut self.channels {
                ring.read_chunk(length).expect("they are queued").commit_all();
            }
            self.cursor.advance(length);
        }
        self.cursor.position - start
    }

    /// Whether the inlet is gone, and all that it pushed has been taken.
    pub(super) fn is_finished(&self) -> bool {
        let closed = self.jumps.is_abandoned();
        // Makes everything pushed before the closing visible, which rtrb does not promise.
        fence(Ordering::Acquire);
        closed && self.channels.iter().all(Consumer::is_empty)
    }
}
