//! The 1 ms PUSCH against the waveforms of another implementation.

use std::iter::zip;
use std::path::PathBuf;

use super::*;

fn scenario_of(case: &Value) -> Scenario {
    let bits = |name: &str| case[name].as_str().map_or(0, str::len);
    let settings = json!({
        "cell": { "id": case["cell_id"], "n_rb": case["n_rb"], "subframes": case["subframe"].as_u64().unwrap() + 1, "uplink": {
            "group_hopping": case["group_hopping"], "sequence_hopping": case["sequence_hopping"],
            "group_assignment": case["delta_ss"], "cyclic_shift": case["cyclic_shift"],
        }},
        "ue": [{ "rnti": case["rnti"], "dl_tti": "subframe", "pusch": {
            "beta_ack_index": case["beta_ack_index"], "beta_ri_index": case["beta_ri_index"],
            "beta_cqi_index": case["beta_cqi_index"],
        }}],
        "uplink": [{
            "subframe": case["subframe"], "rnti": case["rnti"], "channel": "pusch",
            "harq_ack_bits": bits("ack"), "ri_bits": bits("ri"), "cqi_bits": bits("cqi"),
            "grant": {
                "format": "0", "rb_start": case["prb_start"], "rb_count": case["prb_len"],
                "mcs": case["mcs"], "rv": case["rv"], "cyclic_shift": case["dci_cyclic_shift"],
            },
            "send": { "harq_ack": case["ack"], "ri": case["ri"], "cqi": case["cqi"], "payload": case["tb"] },
        }],
    });
    Scenario::new(&serde_json::from_value(settings).unwrap()).unwrap()
}

#[test]
#[ignore = "needs STTI_VECTORS"]
fn interoperability_waveforms_are_matched_and_decoded() {
    let root = PathBuf::from(
        std::env::var_os("STTI_VECTORS").expect("STTI_VECTORS names the folder of vectors"),
    );
    let paths =
        std::fs::read_dir(root.join("interop/uplink")).unwrap().map(|entry| entry.unwrap().path());
    let is_pusch = |path: &PathBuf| {
        let name = path.file_name().unwrap().to_string_lossy();
        name.starts_with("pusch_") && name.ends_with(".sigmf-data")
    };
    let paths: Vec<_> = paths.filter(is_pusch).collect();
    assert!(!paths.is_empty());
    for (path, level) in
        paths.iter().flat_map(|path| SimdLevel::available().map(move |level| (path, level)))
    {
        let case: Value =
            serde_json::from_slice(&std::fs::read(path.with_extension("expected.json")).unwrap())
                .unwrap();
        let (scenario, scale) = (scenario_of(&case), case["scale"].as_f64().unwrap() as f32);
        let part = |bytes: &[u8]| f32::from(i16::from_le_bytes([bytes[0], bytes[1]])) / scale;
        let bytes = std::fs::read(path).unwrap();
        let theirs: Vec<_> =
            bytes.chunks(4).map(|iq| Complex32::new(part(iq), part(&iq[2..]))).collect();

        let mut samples = waveform(Generator::new(level, &scenario).unwrap());
        let start = samples[0].len() - theirs.len();
        let errors: Vec<_> = zip(&samples[0][start..], &theirs).map(|(a, b)| a - b).collect();
        let energy = |values: &[Complex32]| values.iter().map(Complex32::norm_sqr).sum::<f32>();
        let error_db = 10.0 * (energy(&errors) / energy(&theirs)).log10();
        let limit_db = if case["prb_len"].as_u64() <= Some(50) { -55.0 } else { -30.0 };
        assert!(error_db < limit_db, "{path:?}: {error_db} dB");
        let numerology = crate::Numerology::of(scenario.cell.carrier.bandwidth);
        for symbol in (0..14).filter(|symbol| symbol % 7 != 3) {
            let errors =
                &errors[numerology.symbol_start(symbol)..numerology.symbol_start(symbol + 1)];
            let within_one_step =
                |error: &Complex32| error.re.abs().max(error.im.abs()) * scale <= 1.0;
            assert!(errors.iter().all(within_one_step), "{path:?}, symbol {symbol}");
        }

        samples[0][start..].copy_from_slice(&theirs);
        let events = monitor(level, &scenario, &samples, usize::MAX);
        assert!(delivers(&events[0], &scenario.uplink[0]), "{path:?}: {}", events[0]);
    }
}
