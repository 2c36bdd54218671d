//! The turbo decoder's block error rate: K = 6144 at rate 1/3, as BPSK in white noise, after 8 iterations.
//!
//! `cargo run --release -p stti-dsp --example turbo_error_rate -- BLOCKS EB_N0_DB...`

use std::error::Error;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, RngExt, SeedableRng};
use rand_distr::StandardNormal;
use stti_dsp::turbo::{BlockSize, CodeBlock, Decoder, Encoder, SoftBuffer};
use stti_dsp::{SOFT_LIMIT, SOFT_PER_NAT, SimdLevel, Soft, bits};

const USAGE: &str = "give a number of blocks, then each Eb/N0 in dB, such as: 10000 0.5 0.6";
const BITS: usize = 6144;
/// With the tails, whose energy counts.
const CODED_BITS: usize = 3 * BITS + 12;

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let blocks = arguments.next().and_then(|text| text.parse().ok()).filter(|&blocks| blocks > 0);
    let points: Option<Vec<f32>> =
        arguments.map(|text| text.parse().ok().filter(|db: &f32| db.is_finite())).collect();
    let (blocks, points) = blocks.zip(points.filter(|all| !all.is_empty())).ok_or(USAGE)?;

    println!("Eb/N0, dB   blocks  errors     BLER");
    for eb_n0_db in points {
        let errors = block_errors(eb_n0_db, blocks);
        let rate = errors as f64 / blocks as f64;
        println!("{eb_n0_db:>9} {blocks:>8} {errors:>7} {rate:>8.1e}");
    }
    Ok(())
}

/// No CRC stops the decoder early; its bits are compared with those sent.
fn block_errors(eb_n0_db: f32, blocks: usize) -> usize {
    let (level, block) = (SimdLevel::detect(), CodeBlock::new(BlockSize::MAX));
    let (mut encoder, mut decoder) = (Encoder::new(level), Decoder::new(level));
    let (mut sent, mut coded) = ([0; BITS / 8], [0; CODED_BITS.div_ceil(8)]);
    let mut buffer = SoftBuffer::new(block.size);
    let mut random = Xoshiro256PlusPlus::seed_from_u64(eb_n0_db.to_bits().into());
    // A log-likelihood ratio has a mean of 4 Es/N0, and twice that variance.
    let mean = 4.0 * BITS as f32 / CODED_BITS as f32 * 10_f32.powf(eb_n0_db / 10.0);
    let mut fails = || {
        random.fill_bytes(&mut sent);
        encoder.encode(&block, 0, &sent, &mut coded, 0..CODED_BITS);
        let soft: [Soft; CODED_BITS] = std::array::from_fn(|k| {
            let noise = (2.0 * mean).sqrt() * random.sample::<f32, _>(StandardNormal);
            let nats = mean * (1.0 - 2.0 * f32::from(bits::get(&coded, k))) + noise;
            ((SOFT_PER_NAT * nats).round() as Soft).clamp(-SOFT_LIMIT, SOFT_LIMIT)
        });
        buffer.clear();
        buffer.combine(level, &block, 0, &soft);
        decoder.decode(&buffer, 8, None).is_none_or(|decoded| *decoded != sent)
    };
    (0..blocks).filter(|_| fails()).count()
}
