//! The flags that shape the virtual air, and how it changes during a run.

use anyhow::{Result, bail};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use stti_dsp::fading::Propagation;
use stti_phy::Bandwidth;
use stti_phy::config::{Scenario, UeConfig};
use stti_phy::station::{Direction, SPEED_OF_LIGHT};
use stti_radio::air::{self, FrontEnd, Terminal};

use crate::quantity;

/// What the default frequency error is worked out for.
const CARRIER_HZ: f64 = 2.6e9;

#[derive(clap::Args)]
#[command(next_help_heading = "The air")]
pub struct Conditions {
    /// Signal to noise per resource element and receive antenna
    #[arg(long, value_name = "DB", default_value = "15", value_parser = quantity::decibels, allow_hyphen_values = true)]
    snr: f64,

    /// Change the noise evenly over the run, from one SNR to another, such as 25:5
    #[arg(long, value_name = "DB:DB", value_parser = ramp, allow_hyphen_values = true, conflicts_with = "snr")]
    snr_ramp: Option<[f64; 2]>,

    /// More path loss from a time on, such as 10dB@500ms; one way with :downlink or :uplink after it. May be repeated
    #[arg(long, value_name = "DB@TIME", value_parser = loss_step, allow_hyphen_values = true)]
    loss_step: Vec<LossStep>,

    /// awgn, or a fading profile with its Doppler frequency: epa5, eva30, etu70
    #[arg(long, default_value = "awgn")]
    channel: Propagation,

    /// The UEs' frequency error [default: that of their clock error at 2.6 GHz]
    #[arg(long, value_name = "HZ", value_parser = quantity::frequency_error, allow_hyphen_values = true)]
    cfo: Option<f64>,

    /// The UEs' clock error [default: drawn from ±2 ppm]
    #[arg(long, value_name = "PPM", value_parser = quantity::clock_error, allow_hyphen_values = true)]
    clock_error: Option<f64>,

    /// Keep this share of the DCIs off the air, such as 0.1 or 10%
    #[arg(long, value_name = "P", value_parser = quantity::probability)]
    pub lose_dci: Option<f64>,

    /// The same for HARQ feedback
    #[arg(long, value_name = "P", value_parser = quantity::probability)]
    pub lose_feedback: Option<f64>,
}

#[derive(Clone, Copy)]
struct LossStep {
    loss_db: f64,
    subframe: usize,
    /// Both, if it is `None`.
    direction: Option<Direction>,
}

fn ramp(text: &str) -> Result<[f64; 2], String> {
    let (from, to) = text.split_once(':').ok_or("allowed: two SNRs, such as 25:5")?;
    Ok([quantity::decibels(from)?, quantity::decibels(to)?])
}

fn loss_step(text: &str) -> Result<LossStep, String> {
    const FORMS: &str = "allowed: DB@TIME, DB@TIME:downlink or DB@TIME:uplink, such as 10dB@500ms";
    let (loss, rest) = text.split_once('@').ok_or(FORMS)?;
    let (time, direction) = match rest.split_once(':') {
        None => (rest, None),
        Some((time, "downlink")) => (time, Some(Direction::Downlink)),
        Some((time, "uplink")) => (time, Some(Direction::Uplink)),
        Some(_) => return Err(FORMS.into()),
    };
    Ok(LossStep {
        loss_db: quantity::decibels(loss)?,
        subframe: quantity::subframes(time)?,
        direction,
    })
}

/// A resource element has unit energy, and a sample sums as many as the FFT has bins.
pub fn noise_variance(bandwidth: Bandwidth, snr_db: f64) -> f32 {
    (bandwidth.fft_size() as f64 * 10_f64.powf(-snr_db / 10.0)) as f32
}

impl Conditions {
    pub fn check(&self, subframes: usize) -> Result<()> {
        for &LossStep { subframe, .. } in &self.loss_step {
            if subframe >= subframes {
                bail!(
                    "--loss-step at {subframe} ms: allowed: within the --duration of {subframes} ms"
                );
            }
            for loss_db in self.extra_loss_db(subframe) {
                if !(-100.0..=200.0).contains(&loss_db) {
                    bail!(
                        "--loss-step: {loss_db} dB in all at {subframe} ms; allowed: -100 to 200 dB"
                    );
                }
            }
        }
        Ok(())
    }

    /// When this `share` of the run has passed.
    pub fn snr_db(&self, share: f64) -> f64 {
        self.snr_ramp.map_or(self.snr, |[from, to]| from + share * (to - from))
    }

    /// By [`Direction`], the sum of the steps up to `subframe`.
    pub fn extra_loss_db(&self, subframe: usize) -> [f64; 2] {
        super::DIRECTIONS.map(|direction| {
            let past = self.loss_step.iter().filter(|step| step.subframe <= subframe);
            past.filter(|step| step.direction.is_none_or(|only| only == direction))
                .fold(0.0, |sum, step| sum + step.loss_db)
        })
    }

    /// The air of one carrier at the start. Each has its own fading and noise, while a UE has one
    /// oscillator and one start for all.
    pub fn air(&self, scenario: &Scenario, carrier: usize, seed: u64) -> air::Config {
        let scenario = scenario.carrier(carrier);
        let (cell, bandwidth) = (scenario.cell(), scenario.cell().carrier().bandwidth);
        let (rate_hz, noise) =
            (bandwidth.sample_rate_hz(), noise_variance(bandwidth, self.snr_db(0.0)));
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(!seed);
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
        config.occupied = (bandwidth.subcarriers() + 1) as f64 / bandwidth.fft_size() as f64;
        config.seed = seed ^ (carrier as u64) << 56;
        config
    }

    /// For people.
    pub fn describe(&self) -> String {
        let snr =
            self.snr_ramp.map_or(self.snr.to_string(), |[from, to]| format!("{from} to {to}"));
        let steps = self.loss_step.iter().map(|LossStep { loss_db, subframe, direction }| {
            let way = direction.map_or("path", super::name);
            format!(", {loss_db:+} dB of {way} loss at {subframe} ms,")
        });
        format!("{} at {snr} dB{}", self.channel, steps.collect::<String>().replace(",,", ","))
    }
}
