//! Ordinary 1 ms carriers from another implementation.

use std::fmt::Write;
use std::fs;
use std::path::Path;

use serde_json::{Value, json};
use stti_dsp::Complex32;
use stti_phy::{CyclicPrefix, Numerology};

use crate::common::{Run, stti};
use crate::{cases, error_db, list, samples};

/// The `[cell]` and `[[ue]]` of a carrier. Its data is the precoder's bare output.
fn scenario(expected: &Value) -> String {
    let mut text =
        format!("[cell]\nid = {}\nsfn = {}\n", expected["cell_id"], expected["first_sfn"]);
    for key in ["n_rb", "ports", "duplex", "phich_duration", "phich_ng"] {
        writeln!(text, "{key} = {}", expected[key]).unwrap();
    }
    if expected["duplex"] == "tdd" {
        let (configuration, special) =
            (&expected["tdd_ul_dl_config"], &expected["tdd_special_subframe_config"]);
        writeln!(text, "tdd_config = {configuration}\nspecial_subframe = {special}").unwrap();
    }
    let cfi: Vec<_> = list(&expected["subframes"])
        .iter()
        .map(|subframe| subframe["cfi"].as_u64().unwrap_or(1))
        .collect();
    writeln!(text, "subframes = {}\ncfi = {cfi:?}", cfi.len()).unwrap();
    let table = if expected["mcs_table_256qam"] == true { "256qam" } else { "64qam" };
    let p_a = -3 * i64::from(expected["ports"].as_u64().unwrap().ilog2());
    writeln!(
        text,
        "[[ue]]\nrnti = {}\ndl_tti = 'subframe'\nmcs_table = '{table}'\np_a = {p_a}",
        expected["rnti"]
    )
    .unwrap();
    text
}

fn decode(stem: &Path, expected: &Value) -> Run {
    if expected["mcs_table_256qam"] == true {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, scenario(expected)).unwrap();
        return stti("decode {} --json --control --config {}", &[&stem, &file.path()]).ok();
    }
    stti(&format!("decode {{}} --json --control --rnti {}", expected["rnti"]), &[&stem]).ok()
}

/// Each DCI with the index of its subframe.
fn all_dci(expected: &Value) -> impl Iterator<Item = (usize, &Value)> {
    let subframes = list(&expected["subframes"]).iter().enumerate();
    subframes
        .flat_map(|(index, subframe)| list(&subframe["dci"]).iter().map(move |dci| (index, dci)))
}

#[test]
#[ignore = "needs STTI_VECTORS"]
fn carriers_are_decoded() {
    for (stem, expected) in cases("interop/downlink") {
        let (run, name) = (decode(&stem, &expected), stem.display());
        let cells = run.events("cell");
        assert_eq!(cells.len(), 1, "{name}");
        for key in ["cell_id", "n_rb", "ports", "cp", "duplex", "phich_duration", "phich_ng"] {
            assert_eq!(cells[0][key], expected[key], "{name}: {key}");
        }
        assert_eq!(
            (&cells[0]["sfn"], &cells[0]["tdd_config"]),
            (&expected["first_sfn"], &expected["tdd_ul_dl_config"]),
            "{name}"
        );

        let sorted = |mut lines: Vec<String>| {
            lines.sort();
            lines
        };
        let line = |event: &Value| {
            json!(["subframe", "rnti", "dci_format", "dci_bits", "payload"].map(|key| &event[key]))
                .to_string()
        };
        let sent = all_dci(&expected).map(|(index, dci)| {
            json!([index, dci["rnti"], dci["format"], dci["payload"], dci["tb"]]).to_string()
        });
        let (found, sent) =
            (sorted(run.events("downlink").iter().map(line).collect()), sorted(sent.collect()));
        let missing: Vec<_> = sent
            .iter()
            .filter(|line| !found.contains(line))
            .map(|line| &line[..line.len().min(80)])
            .collect();
        assert!(found == sent, "{name}: {} of {}, missing {missing:#?}", found.len(), sent.len());
        assert_eq!(
            run.events("si").len(),
            all_dci(&expected).filter(|(_, dci)| dci["rnti"] == 65535).count()
        );

        let downlink =
            list(&expected["subframes"]).iter().filter(|subframe| subframe["type"] != "U");
        let control = run.events("control");
        assert_eq!(control.len(), downlink.clone().count(), "{name}");
        for (found, sent) in control.iter().zip(downlink) {
            assert_eq!(
                (&found["cfi"], &found["n_cce"]),
                (&sent["cfi"], &sent["n_cce"]),
                "{name}: {found}"
            );
            let indicators = |subframe: &Value| {
                let one = |hi: &Value| {
                    format!(
                        "{} {} {}",
                        hi["group"],
                        hi["sequence"],
                        hi["ack"] == true || hi["hi"] == 1
                    )
                };
                sorted(list(&subframe["phich"]).iter().map(one).collect())
            };
            assert_eq!(indicators(found), indicators(sent), "{name}: {found}");
        }
    }
}

/// The `[[downlink]]` entry that sends `dci`, whose fields are those that the receiver has read.
fn entry(index: usize, subframe: &Value, dci: &Value, read: &[Value]) -> String {
    let number = |value: &Value| value.as_u64().unwrap();
    let (level, common) = (number(&dci["aggregation"]), dci["search_space"] == "common");
    let hash = if common {
        0
    } else {
        (0..=index % 10).fold(number(&dci["rnti"]), |hash, _| 39827 * hash % 65537)
    };
    let positions = number(&subframe["n_cce"]) / level;
    let candidate =
        (0..6).find(|m| level * ((hash + m) % positions) == number(&dci["first_cce"])).unwrap();
    let event = read
        .iter()
        .find(|event| event["subframe"] == index && event["dci_bits"] == dci["payload"])
        .unwrap();
    let fields: String = event["dci"]
        .as_object()
        .unwrap()
        .iter()
        .map(|(key, value)| format!(", {key} = {value}"))
        .collect();
    let payload = dci.get("tb").map(|block| format!("payload = {block}\n")).unwrap_or_default();
    format!(
        "[[downlink]]\nsubframe = {index}\nrnti = {}\ndci = {{ format = {}{fields} }}\n{payload}\
         control = {{ level = {level}, candidate = {candidate}, search_space = {} }}\n",
        dci["rnti"], dci["format"], dci["search_space"]
    )
}

#[test]
#[ignore = "needs STTI_VECTORS"]
fn carriers_with_the_normal_prefix_are_generated() {
    let folder = tempfile::tempdir().unwrap();
    let (file, generated) = (folder.path().join("carrier.toml"), folder.path().join("generated"));
    for (stem, expected) in
        cases("interop/downlink").into_iter().filter(|(_, expected)| expected["cp"] == "normal")
    {
        let (read, mut text) = (decode(&stem, &expected).events("downlink"), scenario(&expected));
        for (index, subframe) in list(&expected["subframes"]).iter().enumerate() {
            text.extend(
                list(&subframe["dci"]).iter().map(|dci| entry(index, subframe, dci, &read)),
            );
            for hi in list(&subframe["phich"]) {
                let (group, sequence, ack) = (&hi["group"], &hi["sequence"], hi["hi"] == 1);
                writeln!(text, "[[phich]]\nsubframe = {index}\ngroup = {group}\nsequence = {sequence}\nack = {ack}").unwrap();
            }
        }
        fs::write(&file, text).unwrap();
        stti("generate {} -o {}", &[&file, &generated]).ok();

        let mut theirs = samples(&stem).remove(0);
        let mut ours = vec![Complex32::ZERO; theirs.len()];
        for (port, gain) in samples(&generated).iter().zip(list(&expected["port_gains"])) {
            let gain =
                Complex32::new(gain[0].as_f64().unwrap() as f32, gain[1].as_f64().unwrap() as f32);
            ours.iter_mut().zip(port).for_each(|(sum, sample)| *sum += gain * sample);
        }
        // They send PSS and SSS on every port and we on the first, so with several those symbols differ.
        if expected["ports"] != 1 {
            let numerology = Numerology::new(
                expected["fft_size"].as_u64().unwrap() as usize,
                CyclicPrefix::Normal,
            )
            .unwrap();
            let places =
                if expected["duplex"] == "tdd" { [(0, 13), (1, 2)] } else { [(0, 5), (0, 6)] };
            for half_frame in [&mut ours, &mut theirs]
                .into_iter()
                .flat_map(|all| all.chunks_mut(5 * numerology.subframe_samples()))
            {
                for (subframe, symbol) in places {
                    let at = |symbol| {
                        subframe * numerology.subframe_samples() + numerology.symbol_start(symbol)
                    };
                    half_frame[at(symbol)..at(symbol + 1)].fill(Complex32::ZERO);
                }
            }
        }
        // P_A is in whole decibels, which leaves 0.01 dB per doubling of the ports.
        let (error, limit) =
            (error_db(&ours, &theirs), if expected["ports"] == 1 { -60.0 } else { -55.0 });
        println!("{}: {error:.1} dB", stem.display());
        assert!(error < limit, "{}: {error:.1} dB", stem.display());
    }
}
