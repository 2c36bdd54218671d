use super::*;

fn values(level: SimdLevel, sequence: Sequence, length: usize) -> Vec<Complex32> {
    let mut values = vec![Complex32::new(f32::NAN, 7.0); length];
    generate(level, sequence, &mut values);
    values
}

#[test]
fn every_level_is_within_a_millionth_of_the_twin() {
    for length in (6..=MAX_LENGTH).step_by(6) {
        for group in 0..30 {
            let (number, cyclic_shift) = ((length / 12 + group) % 2, (length / 6 + 5 * group) % 12);
            let sequence = Sequence { group, number, cyclic_shift };
            let twin = values(SimdLevel::SCALAR, sequence, length);
            for level in SimdLevel::available().skip(1) {
                let near =
                    zip(values(level, sequence, length), &twin).all(|(a, b)| (a - b).norm() < 1e-6);
                assert!(near, "{level}, length {length}, {sequence:?}");
            }
        }
    }
}

#[test]
fn a_long_sequence_has_no_cyclic_autocorrelation() {
    let sequence = Sequence { group: 29, number: 1, cyclic_shift: 0 };
    let period = &values(SimdLevel::detect(), sequence, 1200)[..1193];
    for lag in [1, 2, 600] {
        let sum: Complex32 = (0..1193).map(|n| period[n] * period[(n + lag) % 1193].conj()).sum();
        assert!(sum.norm() < 1e-3, "{sum} at lag {lag}");
    }
}

#[test]
#[ignore = "needs STTI_VECTORS"]
fn matches_the_interoperability_vectors() {
    let root = std::env::var("STTI_VECTORS").expect("STTI_VECTORS names the folder of vectors");
    let text = std::fs::read_to_string(format!("{root}/interop/bits/ul_base_sequences.json"));
    let file: serde_json::Value = serde_json::from_str(&text.unwrap()).unwrap();
    let cases = file["cases"].as_array().unwrap();
    assert!(!cases.is_empty());
    for case in cases {
        let field = |name: &str| case[name].as_u64().unwrap() as usize;
        let sequence =
            Sequence { group: field("u"), number: field("v"), cyclic_shift: field("n_cs") };
        let expected: Vec<f32> = serde_json::from_value(case["iq"].clone()).unwrap();
        // The vectors' own phases lose precision with length.
        let tolerance = match field("n_prb") {
            1..=2 => 2e-5,
            3..=10 => 2e-3,
            _ => 2e-2,
        };
        for level in SimdLevel::available() {
            let values = values(level, sequence, 12 * field("n_prb"));
            let parts: &[f32] = bytemuck::cast_slice(&values);
            assert_eq!(parts.len(), expected.len());
            let near = zip(parts, &expected).all(|(a, b)| (a - b).abs() <= tolerance);
            assert!(near, "{level}, {} PRBs, {sequence:?}", field("n_prb"));
        }
    }
}
