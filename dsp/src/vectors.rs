//! The codes and sequences against the vectors of an independent implementation.

use serde_json::Value;

use crate::crc::Crc;
use crate::turbo::{self, BlockSize, CodeBlock};
use crate::{SimdLevel, Soft, bits, convolutional, gold, reed_muller};

/// Runs `check` on every case of a file, at every level.
fn for_each_case(name: &str, mut check: impl FnMut(SimdLevel, &Value)) {
    let folder = std::env::var("STTI_VECTORS").expect("STTI_VECTORS names the vector folder");
    let text = std::fs::read_to_string(format!("{folder}/interop/bits/{name}.json")).unwrap();
    let file: Value = serde_json::from_str(&text).unwrap();
    for case in list(&file["cases"]) {
        SimdLevel::available().for_each(|level| check(level, case));
    }
}

fn list(value: &Value) -> &[Value] {
    value.as_array().filter(|list| !list.is_empty()).expect("a list with entries")
}

fn number(value: &Value) -> usize {
    value.as_u64().unwrap() as usize
}

fn bytes(value: &Value) -> Vec<u8> {
    hex::decode(value.as_str().unwrap()).unwrap()
}

fn unpacked(bytes: &[u8], count: usize) -> Vec<u8> {
    (0..count).map(|k| bits::get(bytes, k)).collect()
}

fn noise_free(bytes: &[u8], count: usize) -> Vec<Soft> {
    unpacked(bytes, count).into_iter().map(|bit| 100 - 200 * Soft::from(bit)).collect()
}

#[test]
#[ignore = "needs STTI_VECTORS"]
fn crc() {
    for_each_case("crc", |level, case| {
        let crc = match case["crc"].as_str().unwrap() {
            "8" => Crc::Crc8,
            "16" => Crc::Crc16,
            "24A" => Crc::Crc24A,
            "24B" => Crc::Crc24B,
            other => panic!("unknown CRC {other}"),
        };
        let parity = crc.checksum(level, &bytes(&case["in"]), number(&case["len"]));
        assert_eq!(parity, bits::read(&bytes(&case["parity"]), 0, crc.bits()), "{level}");
    });
}

#[test]
#[ignore = "needs STTI_VECTORS"]
fn gold() {
    for_each_case("gold", |level, case| {
        let (expected, length) = (bytes(&case["out"]), number(&case["len"]));
        let mut sequence = vec![0xff; expected.len()];
        gold::fill(level, number(&case["c_init"]) as u32, &mut sequence);
        assert_eq!(unpacked(&sequence, length), unpacked(&expected, length), "{level}");
    });
}

#[test]
#[ignore = "needs STTI_VECTORS"]
fn convolutional() {
    for_each_case("tbcc", |level, case| {
        let (message, bits) = (bytes(&case["in"]), number(&case["K"]));
        let mut decoder = convolutional::Decoder::new(level, bits);
        for matched in list(&case["rate_match"]) {
            let (expected, count) = (bytes(&matched["out"]), number(&matched["E"]));
            let mut coded = vec![0xff; expected.len()];
            convolutional::encode(level, &message, bits, &mut coded, count);
            assert_eq!(coded, expected, "{level} {bits} {count}");
            decoder.decode(bits, &[&noise_free(&expected, count)]);
            assert_eq!(decoder.message(0), message, "{level} {bits} {count}");
        }
    });
}

#[test]
#[ignore = "needs STTI_VECTORS"]
fn reed_muller() {
    for_each_case("rm32", |level, case| {
        let (length, count, expected) =
            (number(&case["O"]), number(&case["E"]), bytes(&case["out"]));
        let message = bits::read(&bytes(&case["in"]), 0, length) as u16;
        let word = unpacked(&reed_muller::encode(message, length).to_be_bytes(), 32);
        assert!(word.into_iter().cycle().take(count).eq(unpacked(&expected, count)));
        let decoded = reed_muller::decode(level, &noise_free(&expected, count), length);
        assert_eq!(
            (decoded.message, decoded.correlation),
            (message, 100 * count as i32),
            "{level}"
        );
    });
}

fn turbo_block(case: &Value) -> CodeBlock {
    let size = BlockSize::at_least(number(&case["K"])).unwrap();
    assert_eq!(size.bits(), number(&case["K"]));
    CodeBlock::new(size)
}

#[test]
#[ignore = "needs STTI_VECTORS"]
fn turbo() {
    for_each_case("turbo", |level, case| {
        let (input, mut encoder) = (bytes(&case["in"]), turbo::Encoder::new(level));
        for matched in list(&case["rate_match"]) {
            let block =
                CodeBlock { buffer_limit: Some(number(&matched["N_cb"])), ..turbo_block(case) };
            let (expected, count) = (bytes(&matched["out"]), number(&matched["E"]));
            let mut coded = vec![0xff; expected.len()];
            encoder.encode(&block, number(&matched["rv"]), &input, &mut coded, 0..count);
            assert!(coded == expected, "{level} {block:?} {count}");
        }
        for (stream, name) in ["d0", "d1", "d2"].into_iter().enumerate() {
            let length = 8 * input.len() + 4;
            assert!(
                unpacked(encoder.stream(stream), length) == unpacked(&bytes(&case[name]), length)
            );
        }
    });
}

#[test]
#[ignore = "needs STTI_VECTORS"]
fn turbo_of_every_size() {
    for_each_case("turbo_all_sizes", |level, case| {
        let (block, mut encoder) = (turbo_block(case), turbo::Encoder::new(level));
        let mut input = vec![0; block.size.bits() / 8];
        gold::fill(level, number(&case["c_init"]) as u32, &mut input);
        encoder.encode(&block, 0, &input, &mut [], 0..0);
        for stream in 0..3 {
            let parity = Crc::Crc24A.checksum(level, encoder.stream(stream), block.size.bits() + 4);
            let expected = bytes(&case[format!("d{stream}_crc24a")]);
            assert_eq!(parity, bits::read(&expected, 0, 24), "{level} {block:?}");
        }
    });
}
