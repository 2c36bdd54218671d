//! The channel codes, scrambling and CRCs.

use std::hint::black_box;

use stti_dsp::crc::Crc;
use stti_dsp::turbo::{self, BlockSize, CodeBlock, SoftBuffer};
use stti_dsp::{SimdLevel, Soft, bits, convolutional, gold, reed_muller};

use super::{Workload, random_bytes, soft_bits};
use crate::dci::{self, Allocation, BlindDecoder, Field, Fields, FormatOptions, Layout, Stance};
use crate::transport::attach_crc;

const BLOCK_BITS: [usize; 3] = [256, 1024, 6144];
/// With the CRC.
const DCI_BITS: [usize; 2] = [56, 76];
/// Two control-channel elements.
const CANDIDATE_BITS: usize = 144;

pub(super) fn list(all: &mut Vec<Workload>) {
    let mut add = |workload| all.push(workload);
    for size in BLOCK_BITS {
        let about = format!("Turbo decoding of {size} bits at rate 1/3, 8 full iterations");
        add(Workload::kernel(format!("turbo-decode-{size}"), about, move |level| {
            turbo_decode(level, Block::new(size, 3 * size + 12))
        }));
    }
    let cases = BLOCK_BITS.into_iter().flat_map(|size| {
        [(size, "third", "1/3", 3 * size + 12), (size, "threequarters", "3/4", 4 * size / 3)]
    });
    for (size, name, rate, coded_bits) in cases.clone() {
        let about = format!("CRC, turbo coding and rate matching of {size} bits to rate {rate}");
        add(Workload::kernel(format!("turbo-encode-{size}-{name}"), about, move |level| {
            turbo_encode(level, Block::new(size, coded_bits))
        }));
    }
    for (size, name, rate, coded_bits) in cases {
        let about = format!("Rate dematching of {size} bits from rate {rate}");
        add(Workload::kernel(format!("dematch-{size}-{name}"), about, move |level| {
            dematch(level, Block::new(size, coded_bits))
        }));
    }
    for size in DCI_BITS {
        let about = format!("Tail-biting Viterbi decoding of {size} bits");
        add(Workload::kernel(format!("viterbi-{size}"), about, move |level| viterbi(level, size)));
    }
    for (count, size) in [6, 12].into_iter().flat_map(|count| DCI_BITS.map(|size| (count, size))) {
        let about = format!("Blind search of {count} candidates for a DCI of {size} bits with CRC");
        add(Workload::kernel(format!("blind-{count}-{size}"), about, move |level| {
            blind_search(level, count, size)
        }));
    }
    add(Workload::kernel("reed-muller-11", "Decoding of the (32, 11) block code", block_code));
    for size in [90_000, 1200] {
        let about = format!("Gold scrambling of {size} packed bits");
        add(Workload::kernel(format!("gold-packed-{size}"), about, move |level| {
            scramble(level, size)
        }));
        let about = format!("Gold descrambling of {size} soft bits");
        add(Workload::kernel(format!("gold-i16-{size}"), about, move |level| {
            descramble(level, size)
        }));
    }
    for size in [6144, 75_376] {
        let about = format!("CRC24A of {size} bits");
        add(Workload::kernel(format!("crc24-{size}"), about, move |level| crc(level, size)));
    }
}

/// A code block with its CRC, and redundancy version 0 of it as the plain twin encodes that.
struct Block {
    block: CodeBlock,
    input: Vec<u8>,
    coded: Vec<u8>,
    soft: Vec<Soft>,
}

impl Block {
    fn new(size: usize, coded_bits: usize) -> Self {
        let block = CodeBlock::new(BlockSize::at_least(size).expect("a turbo block size"));
        let (mut input, mut coded) = (random_bytes(1, size / 8), vec![0; coded_bits.div_ceil(8)]);
        attach_crc(SimdLevel::SCALAR, Crc::Crc24A, &mut input);
        turbo::Encoder::new(SimdLevel::SCALAR).encode(&block, 0, &input, &mut coded, 0..coded_bits);
        Self { block, input, soft: soft_bits(&coded, coded_bits), coded }
    }
}

fn turbo_decode(level: SimdLevel, case: Block) -> impl FnMut(bool) -> bool {
    let (mut buffer, mut decoder) = (SoftBuffer::new(case.block.size), turbo::Decoder::new(level));
    buffer.combine(level, &case.block, 0, &case.soft);
    move |check| {
        let decoded = decoder.decode(&buffer, 8, None);
        check && decoded == Some(&case.input)
    }
}

fn turbo_encode(level: SimdLevel, mut case: Block) -> impl FnMut(bool) -> bool {
    let (mut encoder, mut coded) = (turbo::Encoder::new(level), vec![0; case.coded.len()]);
    move |check| {
        attach_crc(level, Crc::Crc24A, &mut case.input);
        encoder.encode(&case.block, 0, &case.input, &mut coded, 0..case.soft.len());
        check && coded == case.coded
    }
}

fn dematch(level: SimdLevel, case: Block) -> impl FnMut(bool) -> bool {
    let (mut buffer, mut decoder) = (SoftBuffer::new(case.block.size), turbo::Decoder::new(level));
    move |check| {
        buffer.clear();
        buffer.combine(level, &case.block, 0, &case.soft);
        check && decoder.decode(&buffer, 8, Some(Crc::Crc24A)) == Some(&case.input)
    }
}

fn viterbi(level: SimdLevel, size: usize) -> impl FnMut(bool) -> bool {
    let (message, mut coded) = (random_bytes(2, size.div_ceil(8)), [0; 32]);
    convolutional::encode(SimdLevel::SCALAR, &message, size, &mut coded, 3 * size);
    let (soft, mut decoder) =
        (soft_bits(&coded, 3 * size), convolutional::Decoder::new(level, size));
    move |check| {
        decoder.decode(size, &[&soft]);
        let found = decoder.message(0);
        check && (0..size).all(|index| bits::get(found, index) == bits::get(&message, index))
    }
}

/// The last candidate holds the UE's DCI, and the others those of other UEs.
fn blind_search(level: SimdLevel, count: usize, size: usize) -> impl FnMut(bool) -> bool {
    const RNTI: u16 = 0x4601;
    let compact = FormatOptions::common(100, 2, None).fallback()[1].clone();
    let layouts = [Layout { length: size - 16, ..compact }];
    let message = |index: usize| {
        let fields = Fields::default().with(Field::Mcs, 2 * index).with(Field::Harq, index % 8);
        layouts[0].pack(Allocation::localized(index, 40), fields).expect("format 1A can say that")
    };
    let candidate = |index: usize| {
        let (rnti, mut coded) = (RNTI + 977 * (count - 1 - index) as u16, [0; CANDIDATE_BITS / 8]);
        dci::encode(SimdLevel::SCALAR, &message(index), rnti, &mut coded, CANDIDATE_BITS);
        soft_bits(&coded, CANDIDATE_BITS)
    };
    let soft: Vec<_> = (0..count).map(candidate).collect();
    let (sent, mut decoder) = (message(count - 1), BlindDecoder::new(level));
    move |check| {
        let candidates: [&[Soft]; 12] =
            std::array::from_fn(|index| &soft[index.min(count - 1)][..]);
        let (mut right, mut all) = (0, 0);
        decoder.search(&candidates[..count], (&layouts, &[RNTI]), Stance::KEEN, &mut |found| {
            right += usize::from(check && (found.candidate, found.dci) == (count - 1, sent));
            all += 1;
        });
        (right, all) == (1, 1)
    }
}

fn block_code(level: SimdLevel) -> impl FnMut(bool) -> bool {
    const MESSAGE: u16 = 0x5a5;
    let soft = soft_bits(&reed_muller::encode(MESSAGE, 11).to_be_bytes(), 32);
    move |_| reed_muller::decode(level, black_box(&soft), 11).message == MESSAGE
}

/// Each round has a new seed.
fn scramble(level: SimdLevel, size: usize) -> impl FnMut(bool) -> bool {
    let (mut bytes, mut seed) = (random_bytes(3, size / 8), 0);
    move |check| {
        let before = check.then(|| bytes.clone());
        seed = next_seed(seed);
        gold::scramble(level, seed, &mut bytes);
        before.is_some_and(|mut twin| {
            gold::scramble(SimdLevel::SCALAR, seed, &mut twin);
            twin == bytes
        })
    }
}

fn descramble(level: SimdLevel, size: usize) -> impl FnMut(bool) -> bool {
    let (mut soft, mut seed) = (soft_bits(&random_bytes(3, size / 8), size), 0);
    move |check| {
        let before = check.then(|| soft.clone());
        seed = next_seed(seed);
        gold::descramble(level, seed, &mut soft);
        before.is_some_and(|mut twin| {
            gold::descramble(SimdLevel::SCALAR, seed, &mut twin);
            twin == soft
        })
    }
}

fn next_seed(seed: u32) -> u32 {
    (seed + 0x1234_5679) % (1 << 31)
}

fn crc(level: SimdLevel, size: usize) -> impl FnMut(bool) -> bool {
    let bytes = random_bytes(4, size / 8);
    let expected = Crc::Crc24A.checksum(SimdLevel::SCALAR, &bytes, size);
    move |_| Crc::Crc24A.checksum(level, black_box(&bytes), size) == expected
}
