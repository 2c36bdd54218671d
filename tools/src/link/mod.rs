//! `stti link`: a base station and its UEs on the virtual air.

mod ledger;
mod realtime;
mod record;
mod report;
mod stations;

use std::cell::RefCell;
use std::path::PathBuf;

use anyhow::Result;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use stti_dsp::SimdLevel;
use stti_dsp::fading::Propagation;
use stti_phy::Numerology;
use stti_phy::config::{Scenario, UeConfig};
use stti_phy::station::{Enb, SPEED_OF_LIGHT, Ue};
use stti_radio::air::{self, Air, FrontEnd, Taps, Terminal};

use self::ledger::Ledger;
pub use self::ledger::{Counts, turnaround_histogram};
use self::record::Recorder;
pub use self::report::Percentiles;
use self::stations::{BaseStation, Handset};
use crate::output::{self, Output};
use crate::scenario::ScenarioFile;
use crate::{Verdict, quantity};

/// Run a base station and its UEs over a simulated channel, with full buffers both ways
#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Arguments {
    /// A TOML file [default: 10 MHz, two ports, one UE on subslots at n+4]
    scenario: Option<PathBuf>,

    /// Signal to noise per resource element and receive antenna
    #[arg(long, value_name = "DB", default_value = "15", value_parser = quantity::decibels, allow_hyphen_values = true)]
    snr: f64,

    /// awgn, or a fading profile with its Doppler frequency: epa5, eva30, etu70
    #[arg(long, default_value = "awgn")]
    channel: Propagation,

    /// Air time, such as 500ms
    #[arg(long, default_value = "2s", value_parser = quantity::duration)]
    duration: f64,

    /// Chooses the data, the noise, the fading and each UE's oscillator and start
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,

    /// The UEs' frequency error [default: that of their clock error at 2.6 GHz]
    #[arg(long, value_name = "HZ", value_parser = quantity::frequency_error, allow_hyphen_values = true)]
    cfo: Option<f64>,

    /// The UEs' clock error [default: drawn from ±2 ppm]
    #[arg(long, value_name = "PPM", value_parser = quantity::clock_error, allow_hyphen_values = true)]
    clock_error: Option<f64>,

    /// Write what each end receives to STEM-downlink and STEM-uplink, and their scenario to STEM.toml
    #[arg(long, value_name = "STEM")]
    record: Option<PathBuf>,

    /// Run on the wall clock, with the threads of a radio trial. Late work is dropped and counted
    #[arg(long, conflicts_with = "record")]
    realtime: bool,
}

/// What the default frequency error is worked out for.
const CARRIER_HZ: f64 = 2.6e9;

impl Arguments {
    /// A resource element has unit energy, and a sample sums `fft_size` of them.
    fn noise_variance(&self, numerology: Numerology) -> f32 {
        (numerology.fft_size() as f64 * 10_f64.powf(-self.snr / 10.0)) as f32
    }

    fn air(&self, scenario: &Scenario, numerology: Numerology) -> air::Config {
        let (cell, rate_hz, noise) =
            (scenario.cell(), numerology.sample_rate_hz(), self.noise_variance(numerology));
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(!self.seed);
        let terminal = |ue: &UeConfig| {
            let mut terminal = Terminal::new(FrontEnd::new(ue.antennas(), ue.rx_antennas(), noise));
            terminal.propagation = self.channel;
            terminal.delay_samples = ue.distance_m() / SPEED_OF_LIGHT * rate_hz;
            (terminal.downlink_gain_db, terminal.uplink_gain_db) = (ue.gain_db(), ue.gain_db());
            terminal.start_samples = rng.random_range(0.0..5e-3) * rate_hz;
            terminal.clock_error_ppm = self.clock_error.unwrap_or(rng.random_range(-2.0..2.0));
            let shared_crystal = -terminal.clock_error_ppm * 1e-6 * CARRIER_HZ;
            terminal.frequency_error_hz = self.cfo.unwrap_or(shared_crystal.clamp(-1e5, 1e5));
            terminal
        };
        let base = FrontEnd::new(cell.antennas(), cell.rx_antennas(), noise);
        let mut config =
            air::Config::new(rate_hz, base, scenario.ues().iter().map(terminal).collect());
        config.occupied =
            (cell.carrier().bandwidth.subcarriers() + 1) as f64 / numerology.fft_size() as f64;
        config.seed = self.seed;
        config
    }
}

pub fn run(level: SimdLevel, arguments: &Arguments, output: &mut Output) -> Result<Verdict> {
    let file =
        arguments.scenario.as_deref().map_or_else(ScenarioFile::built_in, ScenarioFile::load)?;
    file.mention_unused_entries();
    let scenario = &file.scenario;
    let mut ledger = RefCell::new(Ledger::new(scenario, arguments.seed));
    let subframes = (arguments.duration * 1e3).round() as usize;
    let mut run = report::Run { arguments, scenario, level, subframes, late: 0, pacing: None };
    let pacing;
    if arguments.realtime {
        let air = arguments.air(scenario, Numerology::of(scenario.cell().carrier().bandwidth));
        pacing = realtime::run(level, &file, &air, arguments.duration, ledger.get_mut())?;
        run.subframes = ((pacing.air_s * 1e3).round() as usize).max(1);
        (run.late, run.pacing) = (pacing.late, Some(&pacing));
    } else {
        run.late = on_sample_time(&run, &file, &ledger, output)?;
    }

    report::print(&run, ledger.get_mut(), output);
    if ledger.get_mut().locked == 0 {
        output::notice("no UE found the cell; raise --snr or --duration");
        return Ok(Verdict::NothingFound);
    }
    Ok(Verdict::Done)
}

/// Runs the air and the stations in turn. Returns how many bursts were late.
fn on_sample_time(
    &report::Run { arguments, scenario, level, subframes, .. }: &report::Run<'_>,
    file: &ScenarioFile,
    ledger: &RefCell<Ledger>,
    output: &mut Output,
) -> Result<u64> {
    let numerology = Numerology::of(scenario.cell().carrier().bandwidth);
    let entries = arguments.record.is_some().then(|| file.settings.for_recording(subframes));
    let base =
        BaseStation::new(file.blame(Enb::new(level, scenario))?, scenario.cell(), ledger, entries);
    let handset = |index| Ok(Handset::new(file.blame(Ue::new(level, scenario, index))?, ledger));
    let handsets = (0..scenario.ues().len()).map(handset).collect::<Result<_>>()?;
    let mut air = Air::new(level, &arguments.air(scenario, numerology), base, handsets)?;
    let noise_variance = arguments.noise_variance(numerology);
    let mut recorder = arguments
        .record
        .as_deref()
        .map(|stem| Recorder::new(stem, file, noise_variance))
        .transpose()?;

    let bar = output::progress(Some(subframes as u64));
    // Steps shorter than a symbol hand a station one symbol's work at a time, as a radio would.
    let ran = (0..subframes).try_for_each(|subframe| {
        let mut taps = recorder.as_mut().map_or_else(Taps::default, Recorder::taps);
        (0..15).try_for_each(|_| air.step_tapped(numerology.fft_size(), &mut taps))?;
        if subframe % 20 == 0 {
            bar.set_position(subframe as u64);
            bar.set_message(report::running(&ledger.borrow()));
        }
        Ok::<_, stti_radio::Error>(())
    });
    bar.finish_and_clear();
    if let Some((recorder, entries)) = recorder.zip(air.base_mut().take_entries()) {
        recorder.finish(file, &entries, output)?;
    }
    ran?;

    Ok(air.late_downlink_bursts() + air.late_uplink_bursts())
}
