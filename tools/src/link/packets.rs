//! A sender's queue of packets, and what becomes of them.
//!
//! Packets form one stream of bytes, which blocks cut anywhere. Their arrival times are drawn again
//! when they are needed, so a queue of any length takes no memory.

use std::ops::Range;

use hdrhistogram::Histogram;
use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus;
use serde::Serialize;
use stti_phy::config::{Traffic, TrafficModel};

use crate::journal::Mean;

/// Points at one packet of an endless series.
#[derive(Clone)]
struct Cursor {
    arrival_us: f64,
    interval_us: f64,
    /// Draws the gaps, unless they are all equal.
    rng: Option<Xoshiro256PlusPlus>,
}

impl Cursor {
    fn advance(&mut self) {
        let gap = self.rng.as_mut().map_or(1.0, |rng| -(1.0 - rng.random::<f64>()).ln());
        self.arrival_us += gap * self.interval_us;
    }
}

/// The part of the stream that one block holds.
pub struct Cargo {
    bytes: Range<u64>,
    first: Cursor,
}

/// A packet of which some bytes have met their fate, and others have not.
struct Split {
    number: u64,
    open_bytes: u64,
    is_lost: bool,
}

pub struct Queue {
    packet_bytes: u64,
    /// The next packet to arrive.
    coming: Cursor,
    /// The packet that holds the first byte still waiting, once the queue is open.
    head: Option<Cursor>,
    taken_bytes: u64,
    splits: Vec<Split>,
    offered: u64,
    lost: u64,
    latencies_us: Histogram<u64>,
    latency_us: Mean,
}

impl Queue {
    /// For a sender that has at most `blocks` on their way.
    pub fn new(traffic: &Traffic, blocks: usize, mut rng: Xoshiro256PlusPlus) -> Self {
        let interval_us = 1e3 * traffic.packet_interval_ms;
        let arrival_us = interval_us * rng.random::<f64>();
        let rng = (traffic.model == TrafficModel::Poisson).then_some(rng);
        Self {
            packet_bytes: traffic.packet_bytes as u64,
            coming: Cursor { arrival_us, interval_us, rng },
            head: None,
            taken_bytes: 0,
            // Each end of a block can cut a packet.
            splits: Vec::with_capacity(2 * blocks + 1),
            offered: 0,
            lost: 0,
            latencies_us: Histogram::new_with_bounds(1, 3_600_000_000, 4)
                .expect("the bounds are valid"),
            latency_us: Mean::default(),
        }
    }

    /// Admits packets from now on. The series runs from time 0 all the same, so that runs which
    /// connect at different times see the same packets.
    pub fn open(&mut self) {
        self.head.get_or_insert_with(|| self.coming.clone());
    }

    pub fn advance(&mut self, now_us: f64) {
        while self.coming.arrival_us <= now_us {
            self.coming.advance();
            self.offered += u64::from(self.head.is_some());
        }
    }

    pub fn backlog(&self) -> usize {
        usize::try_from(self.offered * self.packet_bytes - self.taken_bytes).unwrap_or(usize::MAX)
    }

    /// Takes no more than the backlog.
    pub fn take(&mut self, bytes: usize) -> Cargo {
        assert!(bytes <= self.backlog(), "a station has taken data that has not arrived");
        let head = self.head.get_or_insert_with(|| self.coming.clone());
        let (bytes, first) = (self.taken_bytes..self.taken_bytes + bytes as u64, head.clone());
        (bytes.start / self.packet_bytes..bytes.end / self.packet_bytes)
            .for_each(|_| head.advance());
        self.taken_bytes = bytes.end;
        Cargo { bytes, first }
    }

    /// Books cargo that has been delivered at `now_us`, or else lost. A packet is delivered with the
    /// last of its bytes, and waits for no other packet.
    pub fn settle(&mut self, Cargo { bytes, first: mut packet }: Cargo, now_us: Option<f64>) {
        let size = self.packet_bytes;
        for number in bytes.start / size..bytes.end.div_ceil(size) {
            let share = bytes.end.min((number + 1) * size) - bytes.start.max(number * size);
            let known = self.splits.iter().position(|split| split.number == number);
            let whole = Split { number, open_bytes: size, is_lost: false };
            let mut split = known.map_or(whole, |index| self.splits.swap_remove(index));
            split.open_bytes -= share;
            match now_us {
                _ if split.is_lost => {}
                None => (split.is_lost, self.lost) = (true, self.lost + 1),
                Some(now_us) if split.open_bytes == 0 => {
                    let latency_us = now_us - packet.arrival_us;
                    self.latencies_us.saturating_record(latency_us.round() as u64);
                    self.latency_us.add(latency_us);
                }
                Some(_) => {}
            }
            self.splits.extend((split.open_bytes > 0).then_some(split));
            packet.advance();
        }
    }
}

/// The packets of one or more queues.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Packets {
    pub offered: u64,
    pub delivered: u64,
    pub lost: u64,
    pub latency_us: Option<Latency>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Latency {
    pub mean: f64,
    pub p50: u64,
    pub p90: u64,
    pub p99: u64,
    pub max: u64,
}

impl Latency {
    pub const NAMES: [&str; 5] = ["mean", "p50", "p90", "p99", "max"];

    pub fn milliseconds(self) -> [f64; 5] {
        let [p50, p90, p99, max] = [self.p50, self.p90, self.p99, self.max].map(|us| us as f64);
        [self.mean, p50, p90, p99, max].map(|us| us / 1e3)
    }
}

impl Packets {
    /// `None` if there is no queue.
    pub fn of<'a>(queues: impl Iterator<Item = &'a Queue> + Clone) -> Option<Self> {
        let mut all = Histogram::<u64>::new_from(&queues.clone().next()?.latencies_us);
        queues.clone().for_each(|queue| all += &queue.latencies_us);
        let mean: Mean = queues.clone().map(|queue| queue.latency_us).sum();
        let [p50, p90, p99, max] = [0.5, 0.9, 0.99, 1.0].map(|share| all.value_at_quantile(share));
        Some(Self {
            offered: queues.clone().map(|queue| queue.offered).sum(),
            delivered: mean.count,
            lost: queues.map(|queue| queue.lost).sum(),
            latency_us: mean.rounded(1).map(|mean| Latency { mean, p50, p90, p99, max }),
        })
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    fn queue(model: TrafficModel) -> Queue {
        Queue::new(&Traffic::new(model), 4, Xoshiro256PlusPlus::seed_from_u64(3))
    }

    fn packets(queue: &Queue) -> Packets {
        Packets::of([queue].into_iter()).unwrap()
    }

    #[test]
    fn a_packet_arrives_with_its_last_byte_and_a_lost_block_holds_up_no_other() {
        let mut queue = queue(TrafficModel::Periodic);
        queue.advance(50_000.0);
        assert_eq!(queue.backlog(), 0);
        queue.open();
        let first_us = queue.coming.arrival_us;
        queue.advance(first_us + 21_000.0);
        assert_eq!(queue.backlog(), 500);

        // The packets are bytes 0 to 99, 100 to 199 and so on.
        let [a, b, c, d, e] = [30, 200, 40, 50, 180].map(|bytes| queue.take(bytes));
        queue.settle(b, Some(first_us + 22_000.0));
        assert_eq!(
            (packets(&queue).delivered, packets(&queue).latency_us.unwrap().max),
            (1, 17_000)
        );
        queue.settle(c, None);
        queue.settle(d, None);
        queue.settle(e, Some(first_us + 23_000.0));
        queue.settle(a, Some(first_us + 25_000.0));
        let Packets { offered, delivered, lost, latency_us } = packets(&queue);
        assert_eq!((offered, delivered, lost, queue.splits.len()), (5, 3, 2, 0));
        assert_eq!(latency_us.unwrap().milliseconds(), [15.0, 17.0, 25.0, 25.0, 25.0]);
    }

    #[test]
    fn poisson_gaps_are_exponential() {
        let mut cursor = queue(TrafficModel::Poisson).coming;
        let gaps = std::array::from_fn::<_, 20_000, _>(|_| {
            let before_us = cursor.arrival_us;
            cursor.advance();
            cursor.arrival_us - before_us
        });
        for means in [0.1, 1.0, 3.0] {
            let longer = gaps.iter().filter(|&&gap| gap > means * 5e3).count();
            assert!((longer as f64 / 20e3 - f64::exp(-means)).abs() < 0.01, "{means}: {longer}");
        }
    }
}
