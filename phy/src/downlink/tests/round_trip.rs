use std::collections::BTreeSet;
use std::f32::consts::FRAC_PI_2;
use std::iter::zip;

use stti_dsp::noise::Noise;
use stti_dsp::{Complex32, SimdLevel};

use super::draw::Dice;
use super::{CASES, Case, Samples, decode, generate};
use crate::config::{DownlinkEntry, Scenario};
use crate::dci::Dci;
use crate::downlink::message::Place;
use crate::downlink::receiver::{Brief, Observer, Receiver};
use crate::downlink::scheme::Scheme;
use crate::downlink::{DciReport, Event};
use crate::sync::Synchroniser;
use crate::time::{Tti, TtiLength};

/// Mixes all antennas onto four through a DFT matrix, with a random echo 0.5 µs later, and adds noise.
fn channel(seed: u64, scenario: &Scenario, sent: &Samples, snr_db: f32) -> Samples {
    let (mut dice, mut noise) = (Dice::new(seed), Noise::new(SimdLevel::detect(), seed));
    let fft_size = scenario.cell.carrier.bandwidth.fft_size();
    let hear = |antenna: usize| {
        let mut heard = vec![Complex32::ZERO; sent[0].len()];
        for (source, samples) in sent.iter().enumerate() {
            let direct = Complex32::cis(FRAC_PI_2 * (antenna * source) as f32 + source as f32);
            let echo = Complex32::from_polar(0.25, dice.below(628) as f32 / 100.0);
            zip(&mut heard, samples).for_each(|(sum, sample)| *sum += direct * sample);
            zip(&mut heard[fft_size / 128..], samples)
                .for_each(|(sum, sample)| *sum += echo * sample);
        }
        noise.add(fft_size as f32 * 10_f32.powf(-snr_db / 10.0), &mut heard);
        heard
    };
    (0..4).map(hear).collect()
}

/// What an entry exercises.
fn features(scenario: &Scenario, entry: &DownlinkEntry) -> Vec<String> {
    let mut features = vec![entry.tti.length().to_string()];
    match entry.message {
        None => features.push("repetition".into()),
        Some(message) => {
            features.push(message.dci.format().to_string());
            if let Place::Spdcch(candidate) = message.place {
                let set = &scenario.ues[entry.ue.unwrap()].downlink.sets[candidate.set];
                features.push(format!("DMRS set {}, distributed {}", set.dmrs, set.distributed));
            }
        }
    }
    if let Some((pdsch, block, _)) = &entry.data {
        let kind = match pdsch.scheme {
            Scheme::Diversity => "diversity",
            Scheme::Multiplexing(kind) => kind.codebook_index.map_or("CDD", |_| "codebook"),
            Scheme::Dmrs(dmrs) if dmrs.ports.diversity => "DMRS diversity",
            Scheme::Dmrs(_) => "DMRS",
        };
        features.extend([format!("{kind} {}", block.layers), block.modulation.to_string()]);
        let has =
            |test: fn(&crate::downlink::dmrs::Dmrs) -> bool| pdsch.scheme.dmrs().is_some_and(test);
        let flags = [
            ("MBSFN", pdsch.layout.is_mbsfn()),
            ("DwPTS", pdsch.layout.is_special()),
            ("shared DMRS", has(|dmrs| dmrs.borrowed)),
            ("random beams", has(|dmrs| dmrs.beams.is_some())),
            ("wideband", has(|dmrs| dmrs.wideband)),
        ];
        features.extend(flags.into_iter().filter(|(_, set)| *set).map(|(name, _)| name.to_owned()));
    }
    features
}

#[test]
fn drawn_entries_come_back_through_a_noisy_mimo_channel() {
    let mut exercised = BTreeSet::new();
    for (seed, Case { text, bare, filled }) in zip(0.., &*CASES) {
        let entries = &filled.downlink;
        assert!(!entries.is_empty(), "{text}");
        exercised.extend(entries.iter().flat_map(|entry| features(filled, entry)));
        let mut expected: Vec<_> = entries
            .iter()
            .filter_map(|entry| {
                let (message, payload) =
                    (entry.message?, entry.data.as_ref().map(|data| data.2.clone()));
                Some((message.tti, message.rnti, message.dci, payload))
            })
            .collect();
        let orders =
            entries.iter().filter_map(|entry| Some(entry.data.as_ref()?.1.modulation.bits()));
        let snr_db = 10.0 + 3.0 * orders.max().unwrap_or(2) as f32;

        decode(bare, &channel(seed, bare, &generate(filled), snr_db), |report| {
            let payload = report
                .data
                .map(|data| data.ok().and_then(|data| data.payload).unwrap_or(&[]).to_vec());
            let found = (report.tti, report.rnti, report.dci, payload);
            let index = expected.iter().position(|entry| *entry == found);
            expected
                .swap_remove(index.unwrap_or_else(|| panic!("case {seed}: {report:?}\n{text}")));
        });
        assert!(expected.is_empty(), "case {seed}: missed {:?}\n{text}", expected[0]);
    }

    let wanted = "subslot; slot; subframe; 0; 1; 1A; 7-0A; 7-0B; 7-1A; 7-1B; 7-1C; 7-1D; 7-1E; 7-1F; 7-1G; \
        QPSK; 16QAM; 64QAM; 256QAM; 1024QAM; diversity 1; CDD 2; CDD 3; CDD 4; codebook 1; codebook 2; \
        codebook 3; codebook 4; DMRS diversity 1; DMRS 1; DMRS 2; DMRS 3; DMRS 4; shared DMRS; random beams; \
        wideband; MBSFN; DwPTS; repetition; DMRS set true, distributed true; DMRS set true, distributed false; \
        DMRS set false, distributed true; DMRS set false, distributed false";
    let missing: Vec<_> =
        wanted.split("; ").filter(|&feature| !exercised.contains(feature)).collect();
    assert!(missing.is_empty(), "{missing:?}");
}

type Heard = (Tti, u16, Dci, Option<Vec<u8>>);

/// Keeps what short TTIs bring for some RNTIs.
struct ShortDcis {
    rntis: Vec<u16>,
    heard: Vec<Heard>,
    processes: BTreeSet<usize>,
}

impl ShortDcis {
    fn take(&mut self, report: &DciReport<'_>) {
        // Drawn entries may reuse a process without a toggle, and only a replay tries those alone.
        let is_own = self.rntis.contains(&report.rnti);
        let block = report.data.and_then(Result::ok);
        let block = block.filter(|block| is_own && self.processes.insert(block.process));
        if is_own && report.tti.length() != TtiLength::Subframe {
            let payload = block.and_then(|block| Some(block.payload?.to_vec()));
            self.heard.push((report.tti, report.rnti, report.dci, payload));
        }
    }
}

impl Observer for ShortDcis {
    fn event(&mut self, event: Event<'_>) {
        if let Event::Dci(report) = event {
            self.take(&report);
        }
    }
}

#[test]
fn a_ue_that_starts_early_hears_what_a_replay_does() {
    let (level, mut blocks) = (SimdLevel::detect(), 0);
    for (seed, Case { text, bare, filled }) in zip(0.., &*CASES) {
        let (ue, samples) = (&bare.ues[0].downlink, channel(seed, bare, &generate(filled), 40.0));
        let [mut replayed, mut live] = [(); 2].map(|()| ShortDcis {
            rntis: ue.rntis().to_vec(),
            heard: Vec::new(),
            processes: BTreeSet::new(),
        });
        decode(bare, &samples, |report| replayed.take(report));

        let (cell, size) = (Some(bare.cell.clone()), bare.cell.carrier.bandwidth.fft_size());
        let brief = Brief { cell, ues: vec![ue.clone()], ..Brief::default() };
        let mut receiver = Receiver::new(level, size, samples.len(), brief);
        // These signals are too short for the MIB that a live UE waits for.
        receiver.synchroniser = Synchroniser::new(level, size, samples.len(), Some(&bare.cell));
        receiver.push(&samples.iter().map(Vec::as_slice).collect::<Vec<_>>(), &mut live);
        receiver.finish(&mut live);
        assert_eq!(live.heard, replayed.heard, "case {seed}\n{text}");
        blocks += live.heard.iter().filter(|(.., payload)| payload.is_some()).count();
    }
    assert!(blocks > 100, "{blocks}");
}

#[test]
fn all_that_the_scheduler_sends_decodes() {
    let mut highest_rank = 0;
    for (seed, Case { text, bare, .. }) in CASES.iter().enumerate().step_by(2) {
        let mut blocks = 0;
        decode(bare, &generate(bare), |report| {
            let data = report.data.unwrap().ok().filter(|data| data.payload.is_some());
            let data = data.unwrap_or_else(|| panic!("case {seed}: {report:?}\n{text}"));
            assert_ne!(report.tti.length(), TtiLength::Subframe);
            (blocks, highest_rank) = (blocks + 1, highest_rank.max(data.layers));
        });
        assert!(blocks > 0, "case {seed}\n{text}");
    }
    assert_eq!(highest_rank, 4);
}

/// At 100 PRBs, format 7-1F has the size of the common search space's format 1A.
#[test]
fn a_dci_that_both_search_spaces_could_hold_is_read_as_the_ues_own() {
    let bare = "cell = { id = 1, n_rb = 100, ports = 2, subframes = 2 }\nue = [{ rnti = 61, dl_tti = 'slot', tm = 9 }]";
    let entry = "subframe = 0\ntti = 0\nrnti = 61\ncontrol.level = 8\ndci = { format = '7-0A', rb_start = 0, rb_count = 4 }";
    let (filled, mut formats) =
        (super::check(&format!("{bare}\n[[downlink]]\n{entry}")).unwrap(), Vec::new());
    let common = filled.cell.common_formats().fallback();
    assert_eq!(filled.downlink[0].message.unwrap().dci.bits().len(), common[0].length);
    decode(&super::check(bare).unwrap(), &generate(&filled), |report| {
        formats.push(report.dci.format().name())
    });
    assert_eq!(formats, ["7-0A"]);
}
