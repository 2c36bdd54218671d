//! Both ends of the uplink together.

mod pucch_detection;
mod pucch_formats;
mod pucch_link;
mod pusch_interop;
mod pusch_link;
mod pusch_modes;
mod robustness;
mod signals;
mod vectors;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};
use stti_dsp::noise::Noise;
use stti_dsp::{Complex32, SimdLevel, fading, shift};

use super::*;
use crate::config::{ConfigError, Scenario};
use crate::grid::Grid;
use crate::time::{Subframe, Tti, TtiLength};

fn scenario(cell: &str, rest: &str) -> Scenario {
    let settings = toml::from_str(&format!("[cell]\n{cell}\n{rest}")).unwrap();
    Scenario::new(&settings).unwrap()
}

/// By antenna.
fn waveform(mut generator: Generator) -> Vec<Vec<Complex32>> {
    let mut samples = vec![Vec::new(); generator.antennas()];
    while let Some(subframe) = generator.next_subframe() {
        samples
            .iter_mut()
            .enumerate()
            .for_each(|(index, all)| all.extend_from_slice(subframe.plane(index)));
    }
    samples
}

/// The events for `antennas` that arrive `piece` samples at a time.
fn monitor(
    level: SimdLevel,
    scenario: &Scenario,
    antennas: &[Vec<Complex32>],
    piece: usize,
) -> Vec<Value> {
    let mut monitor = Monitor::new(level, scenario, antennas.len());
    let mut events = Vec::new();
    for start in (0..antennas[0].len()).step_by(piece) {
        let end = start.saturating_add(piece).min(antennas[0].len());
        let pieces: Vec<_> = antennas.iter().map(|samples| &samples[start..end]).collect();
        monitor.push(&pieces, |event| events.push(serde_json::to_value(event).unwrap()));
    }
    assert_eq!(monitor.remaining(), 0);
    events
}

fn one_ue(prbs: usize) -> Scenario {
    scenario(
        &format!("id = 77\nn_rb = {prbs}\nuplink.group_hopping = true"),
        "[[ue]]\ndl_tti = 'subslot'\nrnti = 61",
    )
}

fn subslot(count: usize) -> Tti {
    Tti::new(Subframe(0), TtiLength::Subslot, count)
}

fn control(count: usize, harq_ack_bits: usize, sr_opportunity: bool) -> Occasion {
    let channel = Channel::Pucch { resource: 0, sr_opportunity, selection: Default::default() };
    Occasion { harq_ack_bits, ..Occasion::new(subslot(count), 61, channel) }
}

fn data(count: usize, harq_ack_bits: usize, grant: Grant) -> Occasion {
    let channel = Channel::Pusch { grant, initial: None, shared_dmrs: None };
    Occasion { harq_ack_bits, ..Occasion::new(subslot(count), 61, channel) }
}

fn grant(rb_count: usize, mcs: usize) -> Grant {
    Grant { rb_count, mcs, ..Grant::default() }
}

/// Random content for every field that `occasion` has.
fn filled(scenario: &Scenario, occasion: Occasion) -> Entry {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(occasion.tti.count() + 1);
    let bits = occasion.harq_ack_bits;
    let mut other = Xoshiro256PlusPlus::from_rng(&mut rng);
    let mut random = |count| (0..count).map(|_| other.random::<bool>()).collect::<Bits>();
    let harq_ack = random(bits);
    let (sr, block_bits) = match occasion.channel {
        Channel::Pucch { sr_opportunity, .. } => (sr_opportunity && (bits == 0 || rng.random()), 0),
        Channel::Srs { .. } | Channel::Prach => (false, 0),
        Channel::Pusch { .. } => {
            let ue = scenario.ues.iter().find(|ue| ue.rnti == occasion.rnti).unwrap();
            (false, Transmission::of(&scenario.cell, ue, &occasion).unwrap().block_bits)
        }
    };
    let payload = (0..block_bits / 8).map(|_| rng.random()).collect();
    Entry {
        occasion,
        message: Some(Message {
            harq_ack,
            sr,
            ri: random(occasion.ri_bits),
            cqi: random(occasion.cqi_bits),
            payload,
        }),
    }
}

fn with_entries(mut scenario: Scenario, entries: Vec<Entry>) -> Scenario {
    scenario.cell.subframes = entries.last().unwrap().occasion.tti.subframe().0 as usize + 1;
    Scenario { uplink: entries, ..scenario }
}

fn with_occasions(scenario: Scenario, occasions: impl Iterator<Item = Occasion>) -> Scenario {
    let entries = occasions.map(|occasion| filled(&scenario, occasion)).collect();
    with_entries(scenario, entries)
}

/// Whether `event` reports exactly what `entry` sent.
fn delivers(event: &Value, entry: &Entry) -> bool {
    let Some(Message { harq_ack, sr, ri, cqi, payload }) = &entry.message else {
        return event["dtx"] == true;
    };
    event["dtx"] == false
        && [("harq_ack", harq_ack), ("ri", ri), ("cqi", cqi)]
            .iter()
            .all(|(name, bits)| event[name] == json!((!bits.is_empty()).then_some(bits)))
        && event["sr"].as_bool().unwrap_or(false) == *sr
        && event["payload"] == json!((!payload.is_empty()).then(|| hex::encode(payload)))
}

#[derive(Clone, Copy, Debug)]
struct Air {
    channel: &'static str,
    antennas: usize,
    /// Per element and antenna.
    snr_db: f32,
    delay_us: f64,
    offset_hz: f64,
    gain: f32,
    seed: u64,
}

impl Air {
    const STILL: Self = Self {
        channel: "awgn",
        antennas: 2,
        snr_db: 30.0,
        delay_us: 0.0,
        offset_hz: 0.0,
        gain: 1.0,
        seed: 1,
    };

    /// What the antennas hear of the scenario's entries.
    fn carry(self, scenario: &Scenario) -> Vec<Vec<Complex32>> {
        let (level, bandwidth) = (SimdLevel::detect(), scenario.cell.carrier.bandwidth);
        let rate_hz = bandwidth.sample_rate_hz();
        let mut sent = waveform(Generator::new(level, scenario).unwrap());
        let mut config =
            fading::Config::new(self.channel.parse().unwrap(), rate_hz, sent.len(), self.antennas);
        (config.gain, config.seed) = (self.gain, self.seed);
        let mut channel = fading::Channel::new(level, &config);

        let lead = channel.latency() as isize - (self.delay_us * 1e-6 * rate_hz).round() as isize;
        let length = sent[0].len();
        for samples in &mut sent {
            samples.rotate_left(lead.rem_euclid(length as isize) as usize);
            shift::rotate(level, samples, 0.0, self.offset_hz / rate_hz);
        }

        let mut heard = vec![vec![Complex32::ZERO; length]; self.antennas];
        let sent: Vec<_> = sent.iter().map(Vec::as_slice).collect();
        channel.add(&sent, &mut heard.iter_mut().map(Vec::as_mut_slice).collect::<Vec<_>>());
        let per_element = self.gain.powi(2) * 10_f32.powf(-self.snr_db / 10.0);
        let mut noise = Noise::new(level, self.seed);
        for samples in &mut heard {
            noise.add(per_element * bandwidth.fft_size() as f32, samples);
        }
        heard
    }

    fn events(self, scenario: &Scenario) -> Vec<Value> {
        monitor(SimdLevel::detect(), scenario, &self.carry(scenario), usize::MAX)
    }

    /// The share of the entries that do not arrive, over `drops` channels.
    fn losses(self, scenario: &Scenario, drops: u64) -> f64 {
        let lost = |seed| {
            let events = Self { seed, ..self }.events(scenario);
            std::iter::zip(&events, &scenario.uplink)
                .filter(|(event, entry)| !delivers(event, entry))
                .count()
        };
        (1..=drops).map(lost).sum::<usize>() as f64
            / (drops as usize * scenario.uplink.len()) as f64
    }
}

/// Replaces the symbols of `tti` by noise.
fn fill_with_noise(noise: &mut Noise, variance: f32, tti: Tti, grid: &mut Grid) {
    grid.clear(tti.uplink_symbols());
    for symbol in tti.uplink_symbols() {
        grid.rows_mut(symbol).into_iter().for_each(|row| noise.add(variance, row));
    }
}
