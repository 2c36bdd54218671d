//! Every control format, from the scenario's keys to the base station's report.

use std::collections::BTreeSet;
use std::iter::zip;

use rand::seq::{IndexedRandom, SliceRandom};

use super::vectors::{read_json, root};
use super::*;
use crate::uplink::pucch::Plan;

type Rng = Xoshiro256PlusPlus;

fn random_cell(rng: &mut Rng, prbs: usize, is_tdd: bool) -> String {
    let mut pick = |count: usize| rng.random_range(0..count);
    let step = 1 + pick(3);
    format!(
        "[cell]\nid = {}\nn_rb = {prbs}\n{}\n[cell.uplink]\ngroup_hopping = {}\n\
         sequence_hopping = {}\ngroup_assignment = {}\ncyclic_shift = {}\n\
         delta_pucch_shift = {step}\nn_rb_cqi = {}\nn_cs_an = {}\n\
         srs = {{ subframe_config = {}, bandwidth_config = 7, simultaneous_ack_nack = {} }}\n",
        pick(504),
        if is_tdd { "duplex = 'tdd'\ntdd_config = 0\nspecial_subframe = 4" } else { "" },
        pick(2) == 0,
        pick(2) == 0,
        pick(30),
        pick(8),
        1 + pick(2),
        pick(8) / step * step,
        pick(5),
        pick(3) > 0,
    )
}

/// A UE that names every resource. The indices are low, so that some share the row of format 2.
fn random_ue(rng: &mut Rng, prbs: usize, length: &str) -> String {
    let mut indices: Vec<usize> = (0..48).collect();
    indices.shuffle(rng);
    let slot_key = *["n1_slot_hopping", "n1_slot_no_hopping"].choose(rng).unwrap();
    let n1 = |which: usize| match length {
        "subslot" => {
            let row = indices.iter().filter(|&index| index / 12 == which).take(4);
            format!("n1_subslot = {:?}", row.collect::<Vec<_>>())
        }
        _ => format!("{slot_key} = {}", indices[which]),
    };
    let mut pick = |count: usize| rng.random_range(0..count);
    let first = pick(25);
    let has_format3 = length == "slot" && pick(2) == 0;
    let n3 = |index| if has_format3 { format!(", n3 = {index}") } else { String::new() };
    let count = [1, 2, 3, 4, 5, 6, 8][pick(7)].min(prbs);
    format!(
        "[[ue]]\nrnti = 61\ndl_tti = '{length}'\n\
         pucch = {{ n1_offset = {}, sr.n1 = {}, n2 = {}, n3 = [{first}] }}\n[ue.spucch]\n\
         two_ports_format1 = {}\ntwo_ports_format3 = {}\nvirtual_cell_id = {}\n\
         sr = {{ {}, port1 = {{ {} }} }}\n\
         set = [{{ {}{}, n4 = {{ rb_start = {}, rb_count = {count} }}, port1 = {{ {}{} }} }}]\n",
        indices[0],
        indices[1],
        pick(28),
        pick(2) == 0,
        pick(2) == 0,
        pick(504),
        n1(0),
        n1(1),
        n1(2),
        n3(first),
        pick(prbs - count + 1),
        n1(3),
        n3(first + 1 + pick(3)),
    )
}

fn random_entry(rng: &mut Rng, rnti: usize, subframe: usize, length: &str) -> String {
    let mut pick = |count: usize| rng.random_range(0..count);
    let mut bits = [0, 1, 2, 3 + pick(9), 11 + pick(10), 23 + pick(40)][pick(6)];
    let place = match (rnti == 61 && pick(3) == 0, length) {
        (true, _) => {
            bits = [pick(3), bits.min(17)][pick(2)];
            format!("channel = 'pucch'\ncqi_bits = {}", pick(2) * (1 + pick(13)))
        }
        (false, "slot") => format!("channel = 'spucch'\ntti = {}", pick(2)),
        (false, _) => format!("channel = 'spucch'\ntti = {}", [0, 5, pick(6)][pick(3)]),
    };
    let sr = bits == 0 || pick(2) == 0;
    format!(
        "[[uplink]]\nrnti = {rnti}\nsubframe = {subframe}\n{place}\nharq_ack_bits = {bits}\n\
         sr_opportunity = {sr}\n"
    )
}

/// What is left of `message` when SR has displaced CQI, and TDD has sent a count of ACKs.
fn surviving(scenario: &Scenario, mut entry: Entry) -> Entry {
    let message = entry.message.as_mut().unwrap();
    if message.harq_ack.len() <= 2 {
        let is_counted = scenario.cell.tdd.is_some() && (message.sr || !message.cqi.is_empty());
        if is_counted && !message.harq_ack.iter().all(|ack| ack) {
            message.harq_ack = Bits::numbered(message.harq_ack.len(), 0);
        }
        if message.sr {
            message.cqi = Bits::NONE;
        }
    }
    entry
}

/// The second UE has the resources that it is assigned.
#[test]
fn valid_configurations_come_through_a_noisy_channel() {
    let (mut rng, mut seen, mut tried) = (Rng::seed_from_u64(1), BTreeSet::new(), 0);
    for seed in 0..400 {
        let prbs = *[6, 15, 25, 25, 50].choose(&mut rng).unwrap();
        let lengths = [(); 2].map(|()| *["subslot", "slot"].choose(&mut rng).unwrap());
        let is_tdd = lengths == ["slot"; 2] && rng.random();
        let mut text = random_cell(&mut rng, prbs, is_tdd) + &random_ue(&mut rng, prbs, lengths[0]);
        text += &format!("[[ue]]\nrnti = 62\ndl_tti = '{}'\n", lengths[1]);
        for subframe in 2..5 {
            text += &random_entry(&mut rng, 61, subframe, lengths[0]);
        }
        if prbs > 15 {
            text += &random_entry(&mut rng, 62, 3, lengths[1]);
        }
        let Ok(scenario) = Scenario::new(&toml::from_str(&text).unwrap()) else { continue };
        let occasions: Vec<_> = scenario.uplink.iter().map(|entry| entry.occasion).collect();
        let scenario = with_occasions(scenario, occasions.into_iter());
        let (antennas, gain) = ([2, 4][seed as usize % 2], 10_f32.powi(seed as i32 % 7 - 3));
        let air = Air {
            channel: "eva5",
            antennas,
            snr_db: 22.0,
            delay_us: 0.3,
            offset_hz: 40.0,
            gain,
            seed,
        };
        let events = air.events(&scenario);
        for entry in &scenario.uplink {
            let Occasion { tti, rnti, .. } = entry.occasion;
            let is_its =
                |event: &&Value| event["subframe"] == tti.subframe().0 && event["rnti"] == rnti;
            let event = events.iter().find(is_its).unwrap();
            assert!(
                delivers(event, &surviving(&scenario, entry.clone())),
                "{text}{entry:?}{event}"
            );

            let (ue, content) =
                (&scenario.ues[usize::from(rnti - 61)], entry.message.as_ref().unwrap().content());
            let ports = Plan::used(&scenario.cell, ue, &entry.occasion, &content).unwrap();
            let kind: String = format!("{:?}", ports[0]).chars().take(7).collect();
            seen.insert((tti.length().per_subframe(), kind, ports.len()));
        }
        tried += 1;
    }
    // Subslots have two formats, slots four and subframes three. Four of them may have two ports.
    assert!(tried > 200 && seen.len() == 13, "{tried}: {seen:?}");
}

/// TS 36.213 §7.3.2.1 and Table 7.3-1.
#[test]
fn a_positive_sr_in_tdd_carries_the_number_of_acks() {
    let ue = "[[ue]]\nrnti = 61\ndl_tti = 'slot'\nspucch.sr.n1_slot_hopping = 5";
    let sent = |duplex: &str, harq_ack: &str, sr: bool| {
        let entry = format!(
            "[[uplink]]\nrnti = 61\nchannel = 'spucch'\nsubframe = 2\ntti = 1\nsr_opportunity = true\n\
             harq_ack_bits = {}\nsend = {{ harq_ack = '{harq_ack}', sr = {sr} }}",
            harq_ack.len()
        );
        scenario(&format!("id = 3\nn_rb = 15\nsubframes = 3\n{duplex}"), &format!("{ue}\n{entry}"))
    };
    let samples = |scenario| waveform(Generator::new(SimdLevel::detect(), &scenario).unwrap());
    let tdd = "duplex = 'tdd'\ntdd_config = 1\nspecial_subframe = 7";
    for (harq_ack, in_format_1b, understood) in [
        ("0", "00", "0"),
        ("1", "11", "1"),
        ("00", "00", "00"),
        ("10", "11", "00"),
        ("01", "11", "00"),
        ("11", "10", "11"),
    ] {
        assert!(samples(sent(tdd, harq_ack, true)) == samples(sent("", in_format_1b, true)));
        for (sr, expected) in [(true, understood), (false, harq_ack)] {
            let event = &Air::STILL.events(&sent(tdd, harq_ack, sr))[0];
            assert_eq!((&event["harq_ack"], &event["sr"]), (&json!(expected), &json!(sr)));
        }
    }
}

#[test]
fn sr_alone_is_heard_where_many_bits_were_expected() {
    let entry = "[[uplink]]\nrnti = 61\nchannel = 'spucch'\nsubframe = 0\ntti = 1\n\
                 harq_ack_bits = 5\nsr_opportunity = true\nsend.sr = true";
    for length in ["subslot", "slot"] {
        let rest = format!("[[ue]]\nrnti = 61\ndl_tti = '{length}'\n{entry}");
        assert_eq!(Air::STILL.losses(&scenario("id = 3\nn_rb = 15", &rest), 1), 0.0);
    }
}

#[test]
#[ignore = "needs STTI_VECTORS"]
fn recordings_of_another_stack_are_matched_and_decoded() {
    let folder = std::fs::read_dir(root().join("interop/uplink")).unwrap();
    let names = folder.map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let names: Vec<_> =
        names.filter(|name| name.starts_with("pucch_") && name.ends_with("data")).collect();
    assert!(!names.is_empty());
    for name in names {
        let path = root().join("interop/uplink").join(&name);
        let file = read_json(path.with_extension("expected.json"));
        let (text, number) = (|key| file[key].as_str().unwrap(), |key| file[key].as_u64());
        let index = number("n_pucch").unwrap();
        let cell = format!(
            "id = {}\nn_rb = {}\nsubframes = {}\nuplink = {{ group_hopping = {}, \
             delta_pucch_shift = {}, n_cs_an = {}, n_rb_cqi = {} }}",
            file["cell_id"],
            file["n_rb"],
            number("subframe").unwrap() + 1,
            file["group_hopping"],
            number("delta_shift").unwrap_or(1),
            number("n_cs_1").unwrap_or(0),
            number("n_rb_2").unwrap_or(0),
        );
        let (resources, first_cce) = match text("format") {
            "1" => (format!("sr.n1 = {index}"), 0),
            "1a" | "1b" => (format!("n1_offset = {}", index - 3), 3),
            "3" => (format!("n3 = [{index}]"), 0),
            _ => (format!("n2 = {index}"), 0),
        };
        let rest = format!(
            "[[ue]]\nrnti = {0}\ndl_tti = 'subframe'\npucch.{resources}\n[[uplink]]\nrnti = {0}\n\
             channel = 'pucch'\nsubframe = {1}\npucch_resource = {first_cce}\nharq_ack_bits = {2}\n\
             cqi_bits = {3}\nsr_opportunity = {4}\nsend = {{ harq_ack = {5}, cqi = {6}, sr = {7} }}",
            file["rnti"],
            file["subframe"],
            text("ack").len(),
            text("cqi").len(),
            !text("sr").is_empty(),
            file["ack"],
            file["cqi"],
            text("sr") == "1",
        );
        let scenario = scenario(&cell, &rest);
        let ours = waveform(Generator::new(SimdLevel::detect(), &scenario).unwrap()).remove(0);

        let bytes = std::fs::read(path).unwrap();
        let part = |bytes: &[u8]| f32::from(i16::from_le_bytes([bytes[0], bytes[1]]));
        let mut theirs = vec![Complex32::ZERO; ours.len() - bytes.len() / 4];
        theirs.extend(bytes.chunks(4).map(|iq| Complex32::new(part(iq), part(&iq[2..]))));
        let scale = file["scale"].as_f64().unwrap() as f32;
        let errors = zip(&ours, &theirs).map(|(ours, theirs)| ours * scale - theirs);
        let worst = errors.map(|error| error.re.abs().max(error.im.abs())).fold(0.0, f32::max);
        assert!(worst <= 1.0, "{name}: {worst} LSB");

        let event = &monitor(SimdLevel::detect(), &scenario, &[theirs], usize::MAX)[0];
        assert!(delivers(event, &scenario.uplink[0]), "{name}: {event}");
    }
}
