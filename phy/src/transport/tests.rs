use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use stti_dsp::modulation::Modulation;
use stti_dsp::{SOFT_LIMIT, SimdLevel, Soft, bits};

use super::*;

const MAX_BLOCK_BITS: usize = 80_000;

fn codeword(block_bits: usize, coded_bits: usize, redundancy_version: usize) -> Codeword {
    let (modulation, soft_buffer_bits) = (Modulation::Qam64, None);
    Codeword { block_bits, modulation, layers: 1, coded_bits, redundancy_version, soft_buffer_bits }
}

fn payload(seed: u64, block_bits: usize) -> Vec<u8> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    (0..block_bits / 8).map(|_| rng.random()).collect()
}

fn noise_free(coded: &[u8], count: usize) -> Vec<Soft> {
    (0..count).map(|k| SOFT_LIMIT * (1 - 2 * Soft::from(bits::get(coded, k)))).collect()
}

fn transmit(codeword: &Codeword, payload: &[u8]) -> Vec<Soft> {
    let mut coded = vec![0xff; codeword.coded_bits.div_ceil(8)];
    let mut encoder = Encoder::new(SimdLevel::detect(), codeword.block_bits);
    let allocations = allocation_counter::measure(|| encoder.encode(codeword, payload, &mut coded));
    assert_eq!(allocations.count_total, 0);
    noise_free(&coded, codeword.coded_bits)
}

fn receiver() -> (Decoder, SoftBuffer) {
    (Decoder::new(SimdLevel::detect(), MAX_BLOCK_BITS), SoftBuffer::new(MAX_BLOCK_BITS))
}

#[test]
fn segmentation_follows_the_clause() {
    let layout = |block_bits| -> Vec<_> {
        let codeword = codeword(block_bits, 6 * 3002, 0);
        let segments = Segmentation::new(block_bits).segments(&codeword);
        segments.map(|s| (s.block.size.bits(), s.block.filler_bits, s.coded.len() / 6)).collect()
    };
    assert_eq!(layout(8), [(40, 8, 3002)]);
    assert_eq!(layout(6120), [(6144, 0, 3002)]);
    assert_eq!(layout(6128), [(3072, 8, 1501), (3136, 0, 1501)]);
    assert_eq!(layout(12_224), [(4096, 32, 1000), (4096, 0, 1001), (4160, 0, 1001)]);
}

#[test]
fn blocks_of_any_size_arrive_without_allocation() {
    let (mut decoder, mut buffer) = receiver();
    for block_bits in (8..13_000).step_by(136).chain([6120, 6128, 75_376]) {
        let codeword = codeword(block_bits, 5 * block_bits / 2 + 100, block_bits / 8 % 4);
        let sent = payload(1, block_bits);
        let soft = transmit(&codeword, &sent);
        let allocations = allocation_counter::measure(|| {
            assert_eq!(
                decoder.decode(&codeword, &soft, &mut buffer),
                Some(&sent[..]),
                "{block_bits}"
            );
        });
        assert_eq!(allocations.count_total, 0);
    }
}

#[test]
fn transmissions_that_fail_alone_pass_together() {
    let (mut decoder, mut buffer) = receiver();
    let sent = payload(1, 20_616);
    for soft_buffer_bits in [None, Some(40_000)] {
        let mut receive = |version, clear| {
            let codeword = Codeword { soft_buffer_bits, ..codeword(20_616, 15_000, version) };
            if clear {
                buffer.clear();
            }
            decoder.decode(&codeword, &transmit(&codeword, &sent), &mut buffer).map(<[u8]>::to_vec)
        };
        assert_eq!((receive(2, true), receive(0, true)), (None, None));
        assert_eq!(receive(2, false).as_ref(), Some(&sent));
    }
}

#[test]
fn passed_code_blocks_are_kept_but_never_mixed_with_other_data() {
    let (mut decoder, mut buffer) = receiver();
    let (codeword, sent) = (codeword(12_216, 18_000, 0), payload(1, 12_216));
    let half = |payload: &[u8], erased: usize| {
        let mut soft = transmit(&codeword, payload);
        soft[erased * 9000..][..9000].fill(0);
        soft
    };
    for (second, expected) in [(&payload(2, 12_216), None), (&sent, Some(&sent[..]))] {
        assert_eq!(decoder.decode(&codeword, &half(&sent, 1), &mut buffer), None);
        assert_eq!(decoder.decode(&codeword, &half(second, 0), &mut buffer), expected);
    }
}

#[test]
fn silence_fails_but_a_payload_of_zeros_arrives() {
    let (mut decoder, mut buffer) = receiver();
    for block_bits in [8, 16, 1000, 12_216] {
        let (codeword, zeros) =
            (codeword(block_bits, 2 * block_bits + 60, 0), vec![0; block_bits / 8]);
        assert_eq!(decoder.decode(&codeword, &vec![0; codeword.coded_bits], &mut buffer), None);
        let soft = transmit(&codeword, &zeros);
        assert_eq!(decoder.decode(&codeword, &soft, &mut buffer), Some(&zeros[..]));
    }
}

#[test]
fn impossible_codewords_fail() {
    let (mut decoder, mut buffer) = receiver();
    for block_bits in [16, 6128, 75_376, MAX_BLOCK_BITS + 8] {
        for (coded_bits, version) in [(0, 0), (1, 1), (7, 2), (13, 3), (block_bits / 2, 0)] {
            for soft_buffer_bits in [None, Some(0), Some(1), Some(30)] {
                let codeword =
                    Codeword { soft_buffer_bits, ..codeword(block_bits, coded_bits, version) };
                let soft = transmit(&codeword, &payload(1, block_bits));
                buffer.clear();
                assert_eq!(decoder.decode(&codeword, &soft, &mut buffer), None, "{codeword:?}");
            }
        }
    }
}

#[test]
#[ignore = "needs STTI_VECTORS"]
fn shared_channel_vectors_match_and_decode() {
    let folder = std::env::var("STTI_VECTORS").expect("STTI_VECTORS names the vector folder");
    let text = std::fs::read_to_string(format!("{folder}/interop/bits/dlsch.json")).unwrap();
    let file: serde_json::Value = serde_json::from_str(&text).unwrap();
    let number = |value: &serde_json::Value| value.as_u64().unwrap() as usize;
    let bytes = |value: &serde_json::Value| hex::decode(value.as_str().unwrap()).unwrap();
    let cases = file["cases"].as_array().unwrap();
    assert!(!cases.is_empty());
    for (case, level) in
        cases.iter().flat_map(|case| SimdLevel::available().map(move |l| (case, l)))
    {
        use Modulation::*;
        let (block_bits, sent) = (number(&case["tbs"]), bytes(&case["tb"]));
        assert_eq!(Segmentation::new(block_bits).count, number(&case["C"]));
        let (mut decoder, mut buffer) =
            (Decoder::new(level, block_bits), SoftBuffer::new(block_bits));
        let mut decoded = None;
        for output in case["out"].as_array().unwrap() {
            let codeword = Codeword {
                modulation: [Qpsk, Qam16, Qam64, Qam256, Qam1024][number(&case["Qm"]) / 2 - 1],
                layers: number(&case["N_L"]),
                ..codeword(block_bits, number(&case["G"]), number(&output["rv"]))
            };
            let expected = bytes(&output["bits"]);
            let mut coded = vec![0xff; expected.len()];
            Encoder::new(level, block_bits).encode(&codeword, &sent, &mut coded);
            assert!(coded == expected, "{level} {codeword:?}");
            let soft = noise_free(&expected, codeword.coded_bits);
            decoded = decoder.decode(&codeword, &soft, &mut buffer).map(<[u8]>::to_vec);
        }
        assert!(decoded == Some(sent), "{level} {block_bits}");
    }
}

#[test]
fn code_blocks_are_decoded_as_their_bits_arrive() {
    let (codeword, sent) = (codeword(24_496, 30_006, 0), payload(1, 24_496));
    let soft = transmit(&codeword, &sent);
    let (mut decoder, mut buffer) = receiver();
    let mut progress = decoder.begin(&codeword, Effort::FULL, &mut buffer).unwrap();
    // The decoder is done with the bits of a code block once they are complete.
    let mut heard = soft.clone();
    for end in [0, 100, 13_000, 13_000, 30_005] {
        assert_eq!(decoder.advance(&mut progress, &heard[..end], &mut buffer), None);
        heard[..end.saturating_sub(6100)].fill(0);
    }
    assert_eq!(decoder.advance(&mut progress, &heard, &mut buffer), Some(&sent[..]));
}

#[test]
fn a_spent_budget_fails_the_block_and_keeps_what_has_passed() {
    let (codeword, sent) = (codeword(24_496, 60_000, 0), payload(1, 24_496));
    let (mut soft, silence) = (transmit(&codeword, &sent), vec![0; codeword.coded_bits]);
    // One wrong sign makes it decode.
    soft[0] = -soft[0].signum();
    let (mut decoder, mut buffer) = receiver();
    // Each of the five code blocks takes half an iteration.
    let effort = Effort { budget: Budget::Iterations(2), ..Effort::FULL };
    for (soft, expected) in [(&soft, None), (&silence, Some(&sent[..]))] {
        let mut progress = decoder.begin(&codeword, effort, &mut buffer).unwrap();
        assert_eq!(decoder.advance(&mut progress, soft, &mut buffer), expected);
    }
}
