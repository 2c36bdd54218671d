//! Rejoins packets from blocks that come in any order, twice or never.

use std::time::{Duration, Instant};

use stti_dsp::SimdLevel;

use super::frame::{self, DELIMITER, LONGEST_FRAME};

/// How many blocks are remembered: 680 ms of subslots. It divides 2¹⁶.
const WINDOW: u16 = 4096;
/// How long a packet waits for earlier ones: several HARQ round trips of subslots. One that is
/// later still is delivered too, but out of order.
pub const ORDER_WAIT: Duration = Duration::from_millis(10);

#[derive(Clone)]
struct Seen {
    number: u16,
    /// Tells a repeat from a block of a restarted sender that has the same number.
    checksum: [u8; 3],
    /// What belongs to a frame that began in an earlier block: all, if there is no delimiter.
    head: Vec<u8>,
    /// What follows the last delimiter, if there is one.
    tail: Option<Vec<u8>>,
}

struct Held {
    /// The blocks that have its two delimiters.
    first: u16,
    last: u16,
    since: Instant,
    packet: Vec<u8>,
}

pub struct Joiner {
    level: SimdLevel,
    blocks: Vec<Option<Seen>>,
    /// The first block that has neither come nor been given up.
    awaited: Option<u16>,
    held: Vec<Held>,
}

/// How far block `number` is after `origin`.
fn distance(origin: u16, number: u16) -> i16 {
    number.wrapping_sub(origin).cast_signed()
}

impl Joiner {
    pub fn new(level: SimdLevel) -> Self {
        Self { level, blocks: vec![None; WINDOW.into()], awaited: None, held: Vec::new() }
    }

    /// Takes a block, or any other bytes.
    pub fn accept(&mut self, block: &[u8], now: Instant) {
        let Some((&header, body @ [_, ..])) = block.split_first_chunk() else { return };
        let (number, checksum) = (u16::from_be_bytes(header), frame::checksum(self.level, body));
        if self.seen(number).is_some_and(|seen| seen.checksum == checksum) {
            return;
        }
        // Only a sender that has restarted is so far off.
        if self.awaited.is_none_or(|awaited| distance(awaited, number).unsigned_abs() > WINDOW) {
            self.awaited = Some(number);
        }

        let mut pieces = body.split(|&byte| byte == DELIMITER);
        let head = pieces.next().unwrap_or_default().to_vec();
        let tail = pieces.next_back().map(<[u8]>::to_vec);
        let has_delimiter = tail.is_some();
        self.blocks[usize::from(number % WINDOW)] = Some(Seen { number, checksum, head, tail });

        self.join_across(number, now);
        pieces.for_each(|stuffed| self.hold(number, number, stuffed, now));
        if has_delimiter {
            self.join_across(number.wrapping_add(1), now);
        }
    }

    /// The packets that need wait no longer, in the order in which they were sent.
    pub fn release(&mut self, now: Instant) -> impl Iterator<Item = Vec<u8>> {
        let mut awaited = self.awaited.unwrap_or_default();
        self.held.sort_by_key(|held| [held.last, held.first].map(|end| distance(awaited, end)));
        let overdue = self.held.iter().rfind(|held| now - held.since >= ORDER_WAIT);
        if let Some(held) = overdue.filter(|held| distance(awaited, held.last) >= 0) {
            awaited = held.last.wrapping_add(1);
        }
        while self.seen(awaited).is_some() {
            awaited = awaited.wrapping_add(1);
        }
        self.awaited = self.awaited.and(Some(awaited));
        self.held
            .extract_if(.., move |held| distance(awaited, held.last) < 0)
            .map(|held| held.packet)
    }

    pub fn is_holding(&self) -> bool {
        !self.held.is_empty()
    }

    fn seen(&self, number: u16) -> Option<&Seen> {
        self.blocks[usize::from(number % WINDOW)].as_ref().filter(|seen| seen.number == number)
    }

    /// Holds the packet that runs into block `number` from the one before, if all of it has come.
    fn join_across(&mut self, number: u16, now: Instant) {
        let Some(last) = self.nearest_delimiter(number, 1) else { return };
        let Some(first) = self.nearest_delimiter(number.wrapping_sub(1), -1) else { return };
        let mut stuffed = self.seen(first).and_then(|seen| seen.tail.clone()).unwrap_or_default();
        for step in 1..=last.wrapping_sub(first) {
            stuffed.extend(self.seen(first.wrapping_add(step)).iter().flat_map(|seen| &seen.head));
        }
        self.hold(first, last, &stuffed, now);
    }

    /// The first block from `number` on, by `step`, that has a delimiter, if none between is missing.
    fn nearest_delimiter(&self, mut number: u16, step: i16) -> Option<u16> {
        let mut passed = 0;
        while passed <= LONGEST_FRAME {
            let seen = self.seen(number)?;
            if seen.tail.is_some() {
                return Some(number);
            }
            passed += seen.head.len();
            number = number.wrapping_add_signed(step);
        }
        None
    }

    fn hold(&mut self, first: u16, last: u16, stuffed: &[u8], since: Instant) {
        let packet = frame::decode(self.level, stuffed);
        self.held.extend(packet.map(|packet| Held { first, last, since, packet }));
    }
}
