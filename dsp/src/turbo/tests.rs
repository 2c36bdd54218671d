use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use super::*;
use crate::crc::Crc;
use crate::{SOFT_LIMIT, SOFT_PER_NAT, SimdLevel, Soft, bits};

fn sizes() -> impl Iterator<Item = BlockSize> {
    std::iter::successors(Some(BlockSize::MAX), |size| size.smaller())
}

fn block_of(bits: usize) -> CodeBlock {
    CodeBlock::new(BlockSize::at_least(bits).unwrap())
}

/// Filler bits and a limited buffer, each in a third of the cases.
fn random_block(rng: &mut Xoshiro256PlusPlus, size: BlockSize) -> CodeBlock {
    let filler_bits =
        if rng.random_ratio(1, 3) { rng.random_range(0..size.bits().min(64)) } else { 0 };
    let buffer_limit = rng.random_ratio(1, 3).then(|| rng.random_range(0..4 * size.bits()));
    CodeBlock { size, filler_bits, buffer_limit }
}

/// Random bits that end in their CRC.
fn message(rng: &mut Xoshiro256PlusPlus, block: &CodeBlock) -> Vec<u8> {
    let mut bytes: Vec<u8> = (0..block.size.bits() / 8).map(|_| rng.random()).collect();
    (0..block.filler_bits).for_each(|k| bits::set(&mut bytes, k, 0));
    let length = block.size.bits() - 24;
    let parity = Crc::Crc24B.checksum(SimdLevel::detect(), &bytes, length);
    bits::write(&mut bytes, length, 24, parity);
    bytes
}

struct Link {
    rng: Xoshiro256PlusPlus,
    encoder: Encoder,
    buffer: SoftBuffer,
    decoder: Decoder,
}

impl Link {
    fn new() -> Self {
        Self {
            rng: Xoshiro256PlusPlus::seed_from_u64(1),
            encoder: Encoder::new(SimdLevel::detect()),
            buffer: SoftBuffer::new(BlockSize::MAX),
            decoder: Decoder::new(SimdLevel::detect()),
        }
    }

    /// Sends a new block as BPSK, `coded_bits` in each of `versions`, and tells if it arrived.
    fn delivers(
        &mut self,
        block: &CodeBlock,
        versions: &[usize],
        coded_bits: usize,
        eb_n0_db: f32,
    ) -> bool {
        let sent = message(&mut self.rng, block);
        let rate = block.size.bits() as f32 / (versions.len() * coded_bits) as f32;
        let mean = 4.0 * rate * 10_f32.powf(eb_n0_db / 10.0);
        let mut coded = vec![0; coded_bits.div_ceil(8)];
        self.buffer.clear();
        for &version in versions {
            self.encoder.encode(block, version, &sent, &mut coded, 0..coded_bits);
            let receive = |k| {
                let noise = (2.0 * mean).sqrt() * self.rng.sample::<f32, _>(StandardNormal);
                let nats = mean * (1.0 - 2.0 * f32::from(bits::get(&coded, k))) + noise;
                ((SOFT_PER_NAT * nats).round() as Soft).clamp(-SOFT_LIMIT, SOFT_LIMIT)
            };
            let soft: Vec<_> = (0..coded_bits).map(receive).collect();
            self.buffer.combine(SimdLevel::detect(), block, version, &soft);
        }
        let decoded = self.decoder.decode(&self.buffer, 8, Some(Crc::Crc24B));
        decoded.inspect(|decoded| assert_eq!(*decoded, sent)).is_some()
    }
}

const NOISE_FREE_DB: f32 = 60.0;

#[test]
fn every_level_encodes_like_the_twin() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(2);
    let mut encoders: Vec<_> = SimdLevel::available().map(Encoder::new).collect();
    for size in sizes().chain([BlockSize::MIN; 300]) {
        for block in [CodeBlock::new(size), random_block(&mut rng, size)] {
            let (input, version) = (message(&mut rng, &block), rng.random_range(0..4));
            let start = rng.random_range(0..20);
            let end = start + rng.random_range(0..7 * size.bits());
            let mut outputs = encoders.iter_mut().map(|encoder| {
                let mut coded = vec![0xa5; end.div_ceil(8)];
                encoder.encode(&block, version, &input, &mut coded, start..end);
                coded
            });
            let twin = outputs.next().unwrap();
            assert!((0..start).all(|k| bits::get(&twin, k) == bits::get(&[0xa5; 3], k)));
            assert!(outputs.all(|coded| coded == twin), "{block:?}");
        }
    }
}

#[test]
fn every_level_decodes_like_the_twin() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(3);
    let mut receivers: Vec<_> = SimdLevel::available()
        .map(|level| (level, SoftBuffer::new(BlockSize::MAX), Decoder::new(level)))
        .collect();
    let mut encoder = Encoder::new(SimdLevel::detect());
    for (case, size) in sizes().enumerate() {
        // Code words at full scale drive the metrics furthest; errors keep the decisions sensitive.
        let (gain, errors) = [(2, 0.3), (40, 0.3), (Soft::MAX, 0.1), (Soft::MAX, 0.5)][case % 4];
        let block = random_block(&mut rng, size);
        let input = message(&mut rng, &block);
        for version in [0, rng.random_range(0..4)] {
            let count = rng.random_range(0..4 * size.bits());
            let mut coded = vec![0; count.div_ceil(8)];
            encoder.encode(&block, version, &input, &mut coded, 0..count);
            let receive = |k| {
                let wrong = u8::from(rng.random_bool(errors));
                gain.saturating_mul(
                    rng.random_range(0..4) * (1 - 2 * Soft::from(bits::get(&coded, k) ^ wrong)),
                )
            };
            let soft: Vec<_> = (0..count).map(receive).collect();
            for (level, buffer, _) in &mut receivers {
                buffer.combine(*level, &block, version, &soft);
            }
        }
        let mut outputs =
            receivers.iter_mut().map(|(_, buffer, decoder)| decoder.decode(buffer, 3, None));
        let twin = outputs.next().unwrap();
        assert!(twin.is_some() && outputs.all(|decoded| decoded == twin), "{block:?}");
    }
}

#[test]
fn filler_bits_are_not_sent() {
    let block = CodeBlock { filler_bits: 37, ..block_of(104) };
    let mut sent: Vec<_> = block.entries().collect();
    sent.sort_unstable();
    let from = |stream, first| (first..108).map(move |k| (stream, k));
    assert_eq!(sent, from(0, 37).chain(from(1, 37)).chain(from(2, 0)).collect::<Vec<_>>());
    assert!(Link::new().delivers(&block, &[0], 90, NOISE_FREE_DB));
}

#[test]
fn noise_free_blocks_decode_at_the_highest_rate_and_from_any_version_alone() {
    let mut link = Link::new();
    for size in sizes() {
        let (block, bits) = (CodeBlock::new(size), size.bits());
        assert!(link.delivers(&block, &[0], bits * 100 / 93 + 12, NOISE_FREE_DB), "{bits}");
        for version in 0..4 {
            assert!(
                link.delivers(&block, &[version], 9 * bits / 4, NOISE_FREE_DB),
                "{bits} {version}"
            );
        }
    }
}

#[test]
fn error_rates_stay_within_their_bounds() {
    let cases: [(usize, &[usize], usize, f32); 6] = [
        (6144, &[0], 18444, 0.6),
        (6144, &[0, 2, 3, 1], 4611, 0.9),
        (6144, &[0], 6606, 5.0),
        (1024, &[0], 3084, 1.1),
        (256, &[0], 780, 1.8),
        (40, &[0], 132, 3.6),
    ];
    let mut link = Link::new();
    for (bits, versions, coded_bits, eb_n0_db) in cases {
        let delivered =
            (0..500).filter(|_| link.delivers(&block_of(bits), versions, coded_bits, eb_n0_db));
        let errors = 500 - delivered.count();
        assert!(errors <= 5, "{errors} errors with {bits} bits in {coded_bits}");
    }
}

#[test]
fn erased_input_fails_but_a_block_of_zeros_decodes() {
    let (block, level) = (block_of(512), SimdLevel::detect());
    let Link { mut buffer, mut decoder, .. } = Link::new();
    for (soft, expected) in
        [(&[0; 1600][..], None), (&[100; 400], None), (&[100; 600], Some(&[0; 64][..]))]
    {
        buffer.clear();
        buffer.combine(level, &block, 0, soft);
        assert_eq!(decoder.decode(&buffer, 8, Some(Crc::Crc24A)), expected);
    }
}

#[test]
fn wrong_bits_at_full_scale_are_corrected() {
    let Link { mut rng, mut encoder, mut buffer, mut decoder } = Link::new();
    let (block, mut coded) = (block_of(6144), [0; 2304]);
    for _ in 0..20 {
        let sent = message(&mut rng, &block);
        encoder.encode(&block, 0, &sent, &mut coded, 0..18_432);
        let receive = |k| bits::get(&coded, k) ^ u8::from(rng.random_bool(0.125));
        let soft: Vec<_> =
            (0..18_432).map(receive).map(|bit| [Soft::MAX, Soft::MIN][usize::from(bit)]).collect();
        buffer.clear();
        buffer.combine(SimdLevel::detect(), &block, 0, &soft);
        assert_eq!(decoder.decode(&buffer, 8, Some(Crc::Crc24B)), Some(&sent[..]));
    }
}

#[test]
fn signs_alone_give_a_clean_block_and_no_other() {
    let Link { mut rng, mut encoder, .. } = Link::new();
    let mut decoders: Vec<_> = SimdLevel::available().map(Decoder::new).collect();
    for (case, size) in sizes().enumerate() {
        let (block, bits) = (CodeBlock::new(size), size.bits());
        let (sent, count) = (message(&mut rng, &block), [bits * 100 / 93 + 12, 4 * bits][case % 2]);
        let mut coded = vec![0; count.div_ceil(8)];
        encoder.encode(&block, 0, &sent, &mut coded, 0..count);
        let receive =
            |k| rng.random_range(1..=SOFT_LIMIT) * (1 - 2 * Soft::from(bits::get(&coded, k)));
        let soft: Vec<_> = (0..count).map(receive).collect();
        let mut spoilt = soft.clone();
        // The first soft bit is never one of the tail.
        spoilt[0] *= -1;
        let limited = CodeBlock { buffer_limit: Some(bits), ..block };
        for decoder in &mut decoders {
            assert_eq!(decoder.read_signs(&block, &soft, Crc::Crc24B), Some(&sent[..]), "{bits}");
            for soft in [&spoilt[..], &soft[..bits], &[], &vec![0; count]] {
                assert_eq!(decoder.read_signs(&block, soft, Crc::Crc24B), None, "{bits}");
            }
            assert_eq!(decoder.read_signs(&limited, &soft, Crc::Crc24B), None, "{bits}");
        }
    }
}
