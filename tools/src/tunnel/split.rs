//! Queues packets, and cuts the stream of their frames into numbered blocks.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use rtrb::{Consumer, Producer, RingBuffer};
use stti_dsp::SimdLevel;

use super::frame;

/// A block starts with its number, high byte first.
pub const HEADER: usize = size_of::<u16>();
/// Three of the largest blocks.
const CAPACITY: usize = 1 << 16;
/// While a packet has waited this long, new ones are dropped. A limit in bytes alone would be
/// seconds of delay on a slow link.
pub const LONGEST_WAIT: Duration = Duration::from_millis(50);

/// The end that takes packets.
pub struct Queue {
    level: SimdLevel,
    stream: Producer<u8>,
    written: u64,
    /// Where each waiting frame ends in the stream, and when it came.
    waiting: VecDeque<(u64, Instant)>,
}

/// The end that gives blocks. It neither allocates nor waits.
pub struct Splitter {
    stream: Consumer<u8>,
    number: u16,
}

pub fn new(level: SimdLevel, first_number: u16) -> (Queue, Splitter) {
    let (producer, consumer) = RingBuffer::new(CAPACITY);
    (
        Queue { level, stream: producer, written: 0, waiting: VecDeque::new() },
        Splitter { stream: consumer, number: first_number },
    )
}

impl Queue {
    /// Whether `packet` was taken.
    pub fn offer(&mut self, packet: &[u8], now: Instant) -> bool {
        let taken = self.written - (CAPACITY - self.stream.slots()) as u64;
        while self.waiting.pop_front_if(|&mut (end, _)| end <= taken).is_some() {}
        let congested = self.waiting.front().is_some_and(|&(_, came)| now - came > LONGEST_WAIT);
        if congested || packet.len() > frame::LONGEST_PACKET {
            return false;
        }
        let frame = frame::encode(self.level, packet);
        let fits = self.stream.push_entire_slice(&frame).is_ok();
        if fits {
            self.written += frame.len() as u64;
            self.waiting.push_back((self.written, now));
        }
        fits
    }
}

impl Splitter {
    pub fn backlog(&self) -> usize {
        match self.stream.slots() {
            0 => 0,
            bytes => HEADER + bytes,
        }
    }

    /// A block with no room beyond its header is padding, and takes no number.
    pub fn fill(&mut self, block: &mut [u8]) {
        match block.split_first_chunk_mut() {
            Some((header, body)) if !body.is_empty() => {
                *header = self.number.to_be_bytes();
                self.number = self.number.wrapping_add(1);
                // The stream can run out only between frames, where delimiters do no harm.
                self.stream.pop_partial_slice(body).1.fill(frame::DELIMITER);
            }
            _ => block.fill(0),
        }
    }
}
