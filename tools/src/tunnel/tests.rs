use std::collections::HashSet;
use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use rand::rngs::Xoshiro256PlusPlus as Rng;
use rand::{RngExt, SeedableRng};
use stti_dsp::SimdLevel;

use super::frame::{self, LONGEST_PACKET};
use super::join::{Joiner, ORDER_WAIT};
use super::split::{self, HEADER, LONGEST_WAIT};

type Bytes = Vec<u8>;

const SUBSLOT: Duration = Duration::from_micros(167);
const BLOCK_SIZES: [RangeInclusive<usize>; 4] = [1..=5, 6..=12, 1..=400, 1..=20_000];

/// Packets that all differ, some with no zeros and some with little else.
fn packets(rng: &mut Rng, count: u8) -> Vec<Bytes> {
    let packet = |index| {
        let longest = [20, 300, 1500][rng.random_range(0..3)];
        let (length, zeros) = (rng.random_range(4..longest), rng.random_range(0..3) as f64 / 2.1);
        let name = rng.random::<[u8; 4]>();
        let body =
            (0..length).map(|_| rng.random_range(1..=255) * u8::from(!rng.random_bool(zeros)));
        [index].into_iter().chain(name).chain(body).collect()
    };
    (0..count).map(packet).collect()
}

fn blocks(
    rng: &mut Rng,
    first: u16,
    packets: &[Bytes],
    sizes: &RangeInclusive<usize>,
) -> Vec<Bytes> {
    let (mut queue, mut splitter) = split::new(SimdLevel::detect(), first);
    let (mut blocks, now) = (Vec::new(), Instant::now());
    for batch in packets.chunks(20) {
        assert!(batch.iter().all(|packet| queue.offer(packet, now)));
        while splitter.backlog() > 0 {
            let mut block = vec![0xee; rng.random_range(sizes.clone()).min(splitter.backlog())];
            splitter.fill(&mut block);
            blocks.push(block);
        }
    }
    blocks
}

/// Makes a fifth of the blocks late by up to `most` places, and repeats a few. The first stays.
fn disorder(rng: &mut Rng, blocks: &[Bytes], most: usize) -> Vec<Bytes> {
    let first = blocks.iter().position(|block| block.len() > HEADER).unwrap();
    let mut arrivals = Vec::new();
    for (index, block) in blocks.iter().enumerate() {
        for _ in 0..1 + u8::from(rng.random_bool(0.02)) {
            let is_late = index > first && rng.random_bool(0.2);
            arrivals.push((index + usize::from(is_late) * rng.random_range(0..=most), block));
        }
    }
    arrivals.sort_by_key(|arrival| arrival.0);
    arrivals.into_iter().map(|(_, block)| block.clone()).collect()
}

/// What comes out when one block arrives per subslot.
fn join(blocks: &[Bytes]) -> Vec<Bytes> {
    let (mut joiner, mut now) = (Joiner::new(SimdLevel::detect()), Instant::now());
    let mut packets = Vec::new();
    for block in blocks {
        joiner.accept(block, now);
        packets.extend(joiner.release(now));
        now += SUBSLOT;
    }
    packets.extend(joiner.release(now + ORDER_WAIT));
    assert!(!joiner.is_holding());
    packets
}

fn for_each_case(mut check: impl FnMut(&mut Rng, &RangeInclusive<usize>)) {
    for seed in 0..40 {
        check(&mut Rng::seed_from_u64(seed), &BLOCK_SIZES[seed as usize % BLOCK_SIZES.len()]);
    }
}

#[test]
fn frames_of_every_length_decode_and_keep_to_their_overhead() {
    let level = SimdLevel::detect();
    for (length, byte) in (1..800).chain([LONGEST_PACKET]).flat_map(|n| [(n, 0), (n, 7)]) {
        let frame = frame::encode(level, &vec![byte; length]);
        let stuffed = &frame[1..frame.len() - 1];
        assert!(!stuffed.contains(&0) && frame.len() <= length + 6 + (length + 3) / 254);
        assert!(frame.len() <= frame::LONGEST_FRAME);
        assert_eq!(frame::decode(level, stuffed), Some(vec![byte; length]));
    }
}

#[test]
fn briefly_late_blocks_leave_packets_in_order_across_the_wrap_of_numbers() {
    for_each_case(|rng, sizes| {
        let sent = packets(rng, 60);
        let blocks = blocks(rng, u16::MAX - 3, &sent, sizes);
        assert!(join(&disorder(rng, &blocks, 40)) == sent, "{sizes:?}");
    });
}

#[test]
fn blocks_that_are_50_ms_late_still_deliver_each_packet_once() {
    for_each_case(|rng, sizes| {
        let (sent, first) = (packets(rng, 60), rng.random());
        let blocks = blocks(rng, first, &sent, sizes);
        let mut received = join(&disorder(rng, &blocks, 300));
        received.sort();
        assert!(received == sent, "{sizes:?}");
    });
}

#[test]
fn a_lost_block_takes_only_the_packets_that_it_touches() {
    for_each_case(|rng, sizes| {
        let (sent, first) = (packets(rng, 60), rng.random());
        let mut blocks = blocks(rng, first, &sent, sizes);
        // For each byte of the stream, the packet that it belongs to.
        let length = |packet: &Bytes| frame::encode(SimdLevel::detect(), packet).len();
        let mut owners = sent.iter().flat_map(|packet| vec![packet[0]; length(packet)]);
        let (mut touched, loss) = (HashSet::new(), (8.0 / blocks.len() as f64).min(0.3));
        blocks.retain(|block| {
            let carried: Vec<_> =
                owners.by_ref().take(block.len().saturating_sub(HEADER)).collect();
            let is_lost = rng.random_bool(loss);
            touched.extend(carried.into_iter().filter(|_| is_lost));
            !is_lost
        });
        let spared = sent.iter().filter(|packet| !touched.contains(&packet[0]));
        assert!(join(&blocks).iter().eq(spared), "{sizes:?}");
    });
}

#[test]
fn a_sender_that_restarts_with_any_number_loses_no_new_packet_and_splices_none() {
    for_each_case(|rng, sizes| {
        let (old, new) = (packets(rng, 30), packets(rng, 30));
        let mut before = blocks(rng, 0, &old, sizes);
        before.truncate(rng.random_range(1..=before.len()));
        let next = before.iter().filter(|block| block.len() > HEADER).count() as u16;
        for first in [next, next.wrapping_sub(3), next + 3, next.wrapping_sub(2000), rng.random()] {
            let received = join(&[before.clone(), blocks(rng, first, &new, sizes)].concat());
            assert!(received.iter().all(|packet| old.contains(packet) || new.contains(packet)));
            assert!(new.iter().all(|packet| received.contains(packet)), "{sizes:?} from {first}");
        }
    });
}

#[test]
fn a_receiver_that_starts_late_and_after_noise_gets_the_rest() {
    for_each_case(|rng, sizes| {
        let mut noise = |_| {
            let most = [0, 1, 3, 255][rng.random_range(0..4)];
            (0..rng.random_range(0..40)).map(|_| rng.random_range(0..=most)).collect()
        };
        let noise: Vec<Bytes> = (0..500).map(&mut noise).collect();
        let sent = packets(rng, 60);
        let mut blocks = blocks(rng, 20_000, &sent, sizes);
        blocks.remove(0);
        let received = join(&[noise, blocks].concat());
        assert!(received.len() >= 40 && sent.ends_with(&received), "{sizes:?}");
    });
}

#[test]
fn the_queue_is_short_in_bytes_and_in_time() {
    let (mut queue, mut splitter) = split::new(SimdLevel::detect(), 0);
    let (start, packet) = (Instant::now(), [1; 1500]);
    assert!(!queue.offer(&[1; LONGEST_PACKET + 1], start) && splitter.backlog() == 0);
    assert!(queue.offer(&packet, start) && queue.offer(&packet, start + LONGEST_WAIT));
    let later = start + 2 * LONGEST_WAIT;
    assert!(!queue.offer(&packet, later));
    let mut block = [0; 2000];
    assert_eq!(allocation_counter::measure(|| splitter.fill(&mut block)).count_total, 0);
    assert_eq!((0..100).filter(|_| queue.offer(&packet, later)).count(), 42);
}
