//! Every kind of PUSCH, and the rules that size it.

use std::iter::zip;

use super::*;
use crate::config::Settings;
use crate::station::UplinkEntry;
use crate::uplink::pusch::multiplex::Multiplex;

type Rng = Xoshiro256PlusPlus;

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.random_range(0..choices.len())]
}

/// A cell and one UE, with a value for every key that bears on PUSCH.
fn draw_settings(rng: &mut Rng) -> Settings {
    let (prbs, tdd) = (pick(rng, &[6, 15, 15, 25, 25, 50, 75, 100]), rng.random_bool(0.3));
    let (length, ports) = (
        if tdd { "slot" } else { pick(rng, &["slot", "subslot", "subslot"]) },
        pick(rng, &[1, 2, 4]),
    );
    let mut number = |low: usize, high: usize| rng.random_range(low..=high);
    let mut cell = json!({ "id": number(0, 503), "n_rb": prbs, "uplink": {
        "group_hopping": number(0, 1) == 1, "sequence_hopping": number(0, 1) == 1,
        "group_assignment": number(0, 29), "cyclic_shift": number(0, 7), "enable_64qam": number(0, 3) > 0,
        "srs": { "subframe_config": number(0, 13), "bandwidth_config": 7 },
    }});
    let count = if length == "subslot" { 2 } else { 1 };
    let [ack, large, ri] =
        [15, 15, 12].map(|high| (0..count).map(|_| number(0, high)).collect::<Vec<_>>());
    let mut spusch = json!({
        "beta_ack_index": ack, "beta_ack_large_index": large, "beta_ri_index": ri,
        "beta_cqi_index": number(2, 15), "enable_256qam": number(0, 1) == 1, "ifdma": true,
        "allocation_offset": number(0, 2), "disable_hopping": number(0, 3) == 0,
    });
    for key in ["virtual_cell_id", "cyclic_shift_hopping_id"] {
        spusch[key] = json!((number(0, 1) == 1).then(|| number(0, 509)));
    }
    if tdd {
        (cell["duplex"], cell["tdd_config"]) = (json!("tdd"), json!(number(0, 6)));
        (cell["special_subframe"], spusch["uppts_symbols"]) = (json!(10), json!(number(2, 5)));
    }
    let pusch = json!({
        "beta_ack_index": number(0, 15), "beta_ack_large_index": number(0, 15),
        "beta_ri_index": number(0, 12), "beta_cqi_index": number(2, 15), "enable_256qam": number(0, 1) == 1,
    });
    let ue = json!({
        "rnti": number(1, 65523), "dl_tti": length, "ul_tm": ports.min(2), "ul_ports": ports,
        "spusch": spusch, "pusch": pusch,
    });
    serde_json::from_value(json!({ "cell": cell, "ue": [ue] })).unwrap()
}

/// Any occasion, valid or not. A grant without DMRS repeats the form of the one `before`.
fn draw_occasion(rng: &mut Rng, scenario: &Scenario, tti: Tti, before: Grant) -> Occasion {
    let (ue, is_short) = (&scenario.ues[0], tti.length() != TtiLength::Subframe);
    let counts: Vec<_> =
        Allocations::of_length(&scenario.cell, ue, tti.length()).counts().collect();
    let widths = if rng.random_bool(0.3) { counts.len().min(4) } else { counts.len() };
    let rb_count = pick(rng, &counts[..widths]);
    let mut field =
        |values: usize, exists: bool| if exists { rng.random_range(0..values) } else { 0 };
    let last_precoding = pusch::last_precoding(ue.ul_ports);
    let is_subslot = tti.length() == TtiLength::Subslot;
    let fresh = Grant {
        rb_start: field(scenario.cell.carrier.bandwidth.prbs() - rb_count + 1, true),
        rb_count,
        cyclic_shift: field(if is_short { 2 } else { 8 }, true),
        cyclic_shift_table: field(2, is_short) == 1,
        // The one precoder that has all layers comes last.
        precoding: field(5 * (last_precoding + 1) / 4, is_short).min(last_precoding),
        ..Grant::default()
    };
    let form = if field(2, is_subslot) == 1 { before } else { fresh };
    let grant = Grant {
        mcs: field(35, true).min(29),
        harq: tti.count() as usize % 16,
        ndi: tti.count() / 16 % 2 == 1,
        rv: field(4, is_short),
        dmrs_pattern: field(4, is_subslot),
        csi_request: field(2, true),
        beta_offset: field(2, is_subslot),
        ..form
    };
    let channel = Channel::Pusch { grant, initial: None, shared_dmrs: None };
    let csi = grant.csi_request;
    Occasion {
        harq_ack_bits: pick(rng, &[0, 0, 0, 1, 2, 3, 11, 12, 17, 22, 23, 60]),
        ri_bits: csi * pick(rng, &[0, 1, 2, 3, 13, 24]),
        cqi_bits: csi * pick(rng, &[0, 4, 11, 12, 64]),
        ..Occasion::new(tti, ue.rnti, channel)
    }
}

/// Whether each field has enough coded bits to be decoded from this transmission alone.
fn is_decodable(pusch: &Transmission, occasion: &Occasion) -> bool {
    let Multiplex { harq_ack, ri, cqi_entries, data_entries, .. } = Multiplex::of(pusch, occasion);
    let (width, layers) = (pusch.modulation.bits(), pusch.layers);
    let holds = |bits: usize, entries: usize| {
        bits == 0 || entries * width >= 2 * bits + 16 * usize::from(bits > 2)
    };
    let spared = data_entries.saturating_sub(harq_ack.entries) * width * layers;
    let percent = if pusch.grant.rv == 0 && harq_ack.entries == 0 { 88 } else { 45 };
    // HARQ-ACK hits only the last code blocks, and leaves a report alone if the data is long enough.
    holds(harq_ack.bits, harq_ack.entries)
        && holds(ri.bits, ri.entries)
        && holds(occasion.cqi_bits, cqi_entries * layers)
        && 5 * (harq_ack.entries + ri.entries) < data_entries.max(cqi_entries)
        && (pusch.block_bits == 0 || 100 * (pusch.block_bits + 24) < percent * spared)
}

#[test]
fn valid_configurations_come_back_through_noise_and_multipath() {
    let mut seen = std::collections::BTreeSet::new();
    for seed in 0..80 {
        let rng = &mut Rng::seed_from_u64(seed);
        let mut settings = draw_settings(rng);
        let empty = Scenario::new(&settings).unwrap();
        let (cell, ue) = (&empty.cell, &empty.ues[0]);
        let (mut sharing, mut before) = (pusch::DmrsSharing::default(), Grant::default());
        for subframe in (0..if cell.tdd.is_some() { 8 } else { 3 }).map(Subframe) {
            let length = if rng.random_bool(0.25) { TtiLength::Subframe } else { ue.ul_tti };
            for tti in (0..length.per_subframe()).map(|index| Tti::new(subframe, length, index)) {
                // Reports without data are rare among the decodable occasions, unless sought.
                let reports_first = if rng.random_bool(0.1) { 400 } else { 0 };
                let found = (0..800).find_map(|attempt| {
                    let occasion = draw_occasion(rng, &empty, tti, before);
                    let pusch = Transmission::of(cell, ue, &occasion).ok()?;
                    if attempt < reports_first && pusch.block_bits > 0 {
                        return None;
                    }
                    let has_dmrs = pusch.dmrs_symbol.is_some() || sharing.lend(&pusch).is_ok();
                    (has_dmrs && is_decodable(&pusch, &occasion) && sharing.admit(&pusch).is_ok())
                        .then_some((occasion, pusch))
                });
                let Some((occasion, pusch)) = found else { continue };
                settings.add_uplink_entry(cell, &UplinkEntry { carrier: 0, occasion });
                before = pusch.grant;
                seen.extend([
                    format!(
                        "{length} on {} layers, IFDMA {}",
                        pusch.layers, before.cyclic_shift_table
                    ),
                    format!("{length} with {}", pusch.modulation),
                    format!(
                        "{length}, UpPTS {}, no data {}",
                        pusch.initial.in_uppts,
                        pusch.block_bits == 0
                    ),
                ]);
            }
        }
        let listed = Scenario::new(&settings).unwrap();
        let scenario = with_occasions(empty, listed.uplink.iter().map(|entry| entry.occasion));
        // Four antennas seldom resolve more than two faded layers.
        let channel = if scenario.ues[0].ul_ports == 4 { "awgn" } else { "epa5" };
        let delay_us = rng.random_range(-0.5..2.0);
        let air =
            Air { channel, antennas: 4, snr_db: 38.0, delay_us, offset_hz: 20.0, gain: 1.0, seed };
        for (event, entry) in zip(air.events(&scenario), &scenario.uplink) {
            assert!(delivers(&event, entry), "seed {seed}: {:?} gave {event}", entry.occasion);
        }
    }
    // 17 forms of layers and DMRS, 12 of modulation, and 8 of UpPTS and reports alone.
    assert_eq!(seen.len(), 37, "{seen:#?}");
}

#[test]
fn the_reference_channels_have_their_sizes() {
    // TS 36.104 Table A.24-1: the payload with one and with two data symbols.
    for (prbs, rb_count, sizes) in [
        (25, 24, [872, 1736]),
        (50, 48, [1736, 3496]),
        (75, 72, [2536, 5160]),
        (100, 100, [3624, 7224]),
    ] {
        let Scenario { cell, ues, .. } = one_ue(prbs);
        for (index, symbols) in zip(0.., [2, 1, 1, 1, 1, 2]) {
            let pusch =
                Transmission::new(&cell, &ues[0], subslot(index), &grant(rb_count, 20), None)
                    .unwrap();
            assert_eq!(
                (pusch.block_bits, pusch.channel_bits()),
                (sizes[symbols - 1], 48 * rb_count * symbols)
            );
        }
    }
}

/// The transmissions of one process in these subframes and slots, checked to deliver one block each time.
fn repeated(cell: &str, entries: &[(usize, usize, &str)]) -> Vec<(Transmission, Multiplex)> {
    let mut text = "[[ue]]\nrnti = 61\ndl_tti = 'slot'\nul_tm = 2\n\
                    spusch = { uppts_symbols = 5, beta_ack_index = [3] }\n"
        .to_owned();
    for (subframe, tti, rest) in entries {
        text += &format!(
            "[[uplink]]\nsubframe = {subframe}\ntti = {tti}\nrnti = 61\nchannel = 'spusch'\n{rest}\n"
        );
    }
    let mut scenario = scenario(&format!("id = 3\nn_rb = 25\nsubframes = 10\n{cell}"), &text);
    scenario.uplink =
        scenario.uplink.iter().map(|entry| filled(&scenario, entry.occasion)).collect();
    let payload = scenario.uplink[0].message.clone().unwrap().payload;
    scenario
        .uplink
        .iter_mut()
        .for_each(|entry| entry.message.as_mut().unwrap().payload.clone_from(&payload));
    assert_eq!(Air::STILL.losses(&scenario, 1), 0.0);
    let plan = |entry: &Entry| {
        let pusch = Transmission::of(&scenario.cell, &scenario.ues[0], &entry.occasion).unwrap();
        (pusch, Multiplex::of(&pusch, &entry.occasion))
    };
    scenario.uplink.iter().map(plan).collect()
}

#[test]
fn a_retransmission_may_change_layers_symbols_and_modulation() {
    let first = "harq_ack_bits = 2\ninitial = { mcs = 5, rb_count = 8, data_symbols = 5 }";
    let sent = repeated(
        "uplink.srs = { subframe_config = 9, bandwidth_config = 2 }",
        &[
            (
                0,
                1,
                "harq_ack_bits = 2\ngrant = { rb_start = 0, rb_count = 8, mcs = 5, precoding = 6 }",
            ),
            (2, 0, "harq_ack_bits = 2\ngrant = { rb_start = 0, rb_count = 16, mcs = 5, rv = 2 }"),
            (4, 0, &format!("{first}\ngrant = {{ rb_start = 0, rb_count = 8, mcs = 15 }}")),
            (6, 1, &format!("{first}\ngrant = {{ rb_start = 0, rb_count = 12, mcs = 30 }}")),
        ],
    );
    let shape = |(pusch, _): &(Transmission, _)| {
        (pusch.layers, pusch.data_symbol_count(), pusch.modulation.bits())
    };
    assert_eq!(
        sent.iter().map(shape).collect::<Vec<_>>(),
        [(2, 5, 2), (1, 6, 2), (1, 6, 4), (1, 6, 4)]
    );
    // Half of 1384 bits is nearest to 696, so K = 720, and Q′ = ⌈2 · 96 · 5 · 4 / 720⌉.
    assert!(
        sent.iter().all(|(pusch, shares)| (pusch.block_bits, shares.harq_ack.entries) == (696, 6))
    );
}

#[test]
fn the_size_of_a_retransmission_shows_the_layers_of_the_first() {
    let entry = "grant = { rb_start = 0, rb_count = 4, mcs = 5, precoding = 6 }\n\
                 initial = { mcs = 5, rb_count = 8, data_symbols = 6 }";
    let (pusch, _) = repeated("", &[(0, 0, entry)])[0];
    assert_eq!((pusch.layers, pusch.initial.layers), (2, 1));
}

#[test]
fn a_block_from_uppts_keeps_its_size() {
    let tdd = "duplex = 'tdd'\ntdd_config = 1\nspecial_subframe = 10";
    let again = |more| {
        format!(
            "grant = {{ rb_start = 0, rb_count = 8, mcs = 29 }}\ninitial = {{ mcs = 9, rb_count = 8, data_symbols = 5{more} }}"
        )
    };
    let sizes = |entries: &[_]| {
        repeated(tdd, entries).iter().map(|sent| sent.0.block_bits).collect::<Vec<_>>()
    };
    // Three eighths of 1256 bits, and half of them.
    assert_eq!(
        sizes(&[(1, 1, "grant = { rb_start = 0, rb_count = 8, mcs = 9 }"), (7, 0, &again(""))]),
        [472; 2]
    );
    let (with_key, without) = (again(", uppts = true"), again(""));
    assert_eq!(repeated(tdd, &[(7, 0, &with_key)])[0].0.block_bits, 472);
    assert_eq!(repeated(tdd, &[(6, 1, &without)])[0].0.block_bits, 632);
}

#[test]
fn format_0_carries_its_grant() {
    let Scenario { cell, ues, .. } =
        scenario("id = 1\nn_rb = 25", "[[ue]]\nrnti = 61\ndl_tti = 'subframe'");
    let layout = &ues[0].downlink.formats.fallback()[0];
    for prbs in Allocations::new(&cell, &ues[0]).all() {
        let grant = Grant {
            rb_start: prbs.start,
            cyclic_shift: 7,
            ndi: true,
            csi_request: 1,
            rv: 2,
            ..grant(prbs.len(), 30)
        };
        assert_eq!(Grant::unpack(&grant.pack(layout).unwrap()), Some(grant));
    }
    let hopping = layout.unpack(1 << (layout.length - 2));
    assert_eq!(hopping.as_ref().and_then(Grant::unpack), None);
}

/// Each port reaches one antenna, without noise.
#[test]
fn any_occasion_is_refused_or_handled_without_allocating() {
    let (level, mut decoded) = (SimdLevel::detect(), 0);
    for seed in 100..140 {
        let rng = &mut Rng::seed_from_u64(seed);
        let scenario = Scenario::new(&draw_settings(rng)).unwrap();
        let (cell, ue) = (&scenario.cell, &scenario.ues[0]);
        let mut receiver = Receiver::new(level, cell, &scenario.ues, ue.ul_ports);
        let mut transmitter = Transmitter::new(level, cell, ue);
        let mut grid = Grid::new(ue.ul_ports, cell.carrier.bandwidth.subcarriers());
        for subframe in (0..100).map(Subframe) {
            let length = pick(rng, &[ue.ul_tti, ue.ul_tti, TtiLength::Subframe]);
            let tti = Tti::new(subframe, length, rng.random_range(0..length.per_subframe()));
            let narrowest = Grant {
                precoding: pusch::last_precoding(ue.ul_ports),
                cyclic_shift_table: rng.random(),
                ..grant(1, 0)
            };
            let mut occasion = draw_occasion(rng, &scenario, tti, narrowest);
            let Occasion { harq_ack_bits, ri_bits, cqi_bits, .. } = &mut occasion;
            for bits in [harq_ack_bits, ri_bits, cqi_bits] {
                *bits = if rng.random_bool(0.1) { rng.random_range(0..=960) } else { *bits };
            }
            let Ok(pusch) = Transmission::of(cell, ue, &occasion) else { continue };
            assert!(pusch.block_bits <= max_block_bits(cell, ue));
            let message = filled(&scenario, occasion).message.unwrap();
            grid.clear(0..14);
            let mut intact = None;
            let allocations = allocation_counter::measure(|| {
                transmitter.map(&occasion, &message.content(), &mut grid).unwrap();
                intact = receiver.receive(&grid, ue, &occasion, None).ok().map(|report| {
                    [report.harq_ack, report.ri, report.cqi].map(Option::unwrap_or_default)
                        == [message.harq_ack, message.ri, message.cqi]
                        && report.payload.unwrap_or_default() == message.payload
                });
            });
            assert_eq!(
                (allocations.count_total, intact.is_some()),
                (0, pusch.dmrs_symbol.is_some())
            );
            assert!(
                intact != Some(false) || !is_decodable(&pusch, &occasion),
                "seed {seed}: {occasion:?}"
            );
            decoded += usize::from(intact == Some(true));
        }
    }
    assert!(decoded > 500, "{decoded}");
}

#[test]
fn noise_seldom_passes_for_any_kind_of_dmrs() {
    let ue = |rnti| {
        format!(
            "[[ue]]\ndl_tti = 'subslot'\nrnti = {rnti}\nul_tm = 2\nul_ports = 4\nspusch.ifdma = true\n"
        )
    };
    let Scenario { cell, ues, .. } = scenario("id = 9\nn_rb = 15", &(ue(61) + &ue(62)));
    let (level, subframe) = (SimdLevel::detect(), Tti::new(Subframe(0), TtiLength::Subframe, 0));
    let (mut receiver, mut grid) = (Receiver::new(level, &cell, &ues, 2), Grid::new(2, 180));
    let mut occasions = Vec::new();
    for rb_count in [1, 4, 15] {
        occasions.push(Occasion { tti: subframe, ..data(0, 0, grant(rb_count, 0)) });
        for (precoding, cyclic_shift_table) in
            [0, 24, 52].into_iter().flat_map(|field| [(field, false), (field, true)])
        {
            occasions.push(data(
                2,
                0,
                Grant { precoding, cyclic_shift_table, ..grant(rb_count, 0) },
            ));
        }
    }
    let (mut noise, mut heard) = (Noise::new(level, 5), vec![0; occasions.len()]);
    for count in 0..5000 {
        fill_with_noise(&mut noise, 10_f32.powi(count % 7 - 3), subframe, &mut grid);
        for (heard, occasion) in zip(&mut heard, &occasions) {
            *heard += usize::from(!receiver.receive(&grid, &ues[0], occasion, None).unwrap().dtx);
        }
    }
    assert!(heard.iter().all(|&count| count <= 15), "{heard:?}");
}

#[test]
fn a_grant_that_contradicts_a_promised_dmrs_is_discarded() {
    use crate::time::{Subframe, Tti, TtiLength};
    use crate::uplink::{Channel, Content, Occasion, Transmission, Transmitter};

    let Scenario { cell, ues, .. } =
        scenario("id = 1\nn_rb = 25", "[[ue]]\nrnti = 61\ndl_tti = 'subslot'");
    let mut transmitter = Transmitter::new(stti_dsp::SimdLevel::detect(), &cell, &ues[0]);
    let (tti, first) =
        (Tti::new(Subframe(0), TtiLength::Subslot, 1), Grant { dmrs_pattern: 3, ..grant(4, 5) });
    let payload =
        &vec![0; Transmission::new(&cell, &ues[0], tti, &first, None).unwrap().block_bits / 8];
    let occasion =
        Occasion::new(tti, 61, Channel::Pusch { grant: first, initial: None, shared_dmrs: None });
    let mut grid = crate::grid::Grid::new(1, 300);
    transmitter.map(&occasion, &Content { payload, ..Content::default() }, &mut grid).unwrap();

    let good = Grant { tpc: 1, ..grant(4, 9) };
    let others = [
        Grant { tpc: 2, ..good },
        Grant { dmrs_pattern: 1, ..good },
        Grant { rb_start: 4, ..good },
    ];
    assert!(!transmitter.discards(tti.after(1), &good));
    assert!(others.iter().all(|other| transmitter.discards(tti.after(1), other)));
    assert!(!transmitter.discards(tti.after(2), &others[0]));
}
