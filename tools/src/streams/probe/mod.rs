//! `stti probe`.

mod echo;
mod timelines;
mod trials;

use anyhow::Result;
use serde::Serialize;
use serde_json::json;
use stti_dsp::SimdLevel;
use stti_radio::device::{Counts, Pace, Settings, describe};
use stti_radio::{Processor, live};

use self::timelines::{LONGEST, PROCESSING_US};
use self::trials::{DELAY_TRIALS, Findings, LONGEST_TURNAROUND_S, Prober, REACH};
use super::{HELD, Job};
use crate::deadline::TIMING_ADVANCE_US;
use crate::device;
use crate::output::{Output, rounded};
use crate::{Verdict, quantity};

/// List what a radio offers; with --freq and --tx-gain, measure which timeline it can hold
///
/// Only with those two does it transmit. Join the first transmitter to the first receiver by a
/// cable with an attenuator of 30 dB or more. It then measures the delay from one to the other, for
/// --tx-advance, and the turnaround: how soon after a received sample an answer can start, and
/// still be heard on its exact sample in every trial. Both depend on the rate and on --packet.
///
/// Exit status 1 means that nothing came back, or that no timeline fits.
#[derive(clap::Args)]
pub struct Arguments {
    /// Samples per second: the rate of the cell that is to run
    #[arg(long, value_parser = quantity::sample_rate, default_value = "7.68M")]
    rate: f64,

    /// The carrier to transmit and listen on, such as 2.68GHz
    #[arg(long, value_name = "HZ", requires = "tx_gain", value_parser = quantity::frequency)]
    freq: Option<f64>,

    /// The transmitter's gain
    #[arg(long, value_name = "DB", requires = "freq", value_parser = quantity::decibels, allow_hyphen_values = true)]
    tx_gain: Option<f64>,

    /// The trials in a row that a turnaround must pass
    #[arg(long, value_name = "N", requires = "freq", default_value_t = 1000, value_parser = clap::value_parser!(u64).range(1..=1_000_000))]
    trials: u64,

    #[command(flatten)]
    radio: device::Arguments,
}

/// What was not found or not measured is null.
#[derive(Serialize)]
struct Summary {
    /// `wall-clock` or `simulated`.
    time: Option<&'static str>,
    tx_advance: Option<i64>,
    turnaround_us: Option<f64>,
    processing: Option<String>,
    standard: Option<bool>,
    enb_lead_ms: Option<f64>,
    radio: Counts,
    simd: &'static str,
}

/// Prints findings, and gathers them for the summary.
struct Report<'a> {
    output: &'a mut Output,
    summary: &'a mut Summary,
    rate_hz: f64,
    time: &'static str,
}

impl Report<'_> {
    fn microseconds(&self, samples: i64) -> f64 {
        rounded(1e6 * samples as f64 / self.rate_hz, 1)
    }

    fn nothing(&mut self, finding: &str) -> Verdict {
        self.output.line(format_args!("\n{finding}"));
        self.output.event("finding", &json!({ "text": finding }));
        Verdict::NothingFound
    }

    /// `left` is what remained of the delay with `advance` in effect.
    fn delay(&mut self, advance: i64, left: i64) {
        let (samples, us) = (advance + left, self.microseconds(advance + left));
        self.output.line(format_args!(
            "\nDelay from transmitter to receiver: {samples} samples ({us} µs of {} time)\n  \
             At this rate use --tx-advance {samples}",
            self.time
        ));
        let event =
            json!({ "samples": samples, "us": us, "left_samples": left, "time": self.time });
        self.output.event("delay", &event);
        self.summary.tx_advance = Some(samples);
    }

    fn turnaround(&mut self, samples: i64, trials: u64) -> Verdict {
        let (us, time) = (self.microseconds(samples), self.time);
        self.output.line(format_args!(
            "Turnaround: {us} µs of {time} time ({samples} samples), met in {trials} trials in a row\n\n\
             Of each window, {PROCESSING_US} µs are allowed for decoding and \
             {TIMING_ADVANCE_US:.0} µs for timing advance:"
        ));
        let event = json!({ "samples": samples, "us": us, "trials": trials, "time": time });
        self.output.event("turnaround", &event);
        self.summary.turnaround_us = Some(us);

        let timelines = timelines::judge(us);
        for timeline in &timelines {
            self.output.line(format_args!(
                "  {:5} window {:5} µs, {:5} µs for the radio: {}{}",
                timeline.processing,
                timeline.window_us,
                timeline.available_us,
                if timeline.fits { "fits" } else { "does not fit" },
                if timeline.standard { "" } else { " (non-standard)" },
            ));
            self.output.event("timeline", timeline);
        }
        let Some(best) = timelines.into_iter().find(|timeline| timeline.fits) else {
            return self.nothing(&format!("No timeline up to n+{LONGEST} fits."));
        };
        // The downlink is one endless burst, so no end of it pushes out a part-filled packet.
        let lead_ms = timelines::lead_ms(us + self.microseconds(HELD as i64));
        self.output.line(format_args!(
            "Use processing = \"{}\" in the scenario, and `stti enb --lead {lead_ms}ms`",
            best.processing
        ));
        (self.summary.processing, self.summary.standard) =
            (Some(best.processing), Some(best.standard));
        self.summary.enb_lead_ms = Some(lead_ms);
        Verdict::Done
    }

    fn findings(&mut self, prober: &Prober, advance: i64) -> Verdict {
        let Findings { ref echoes, delay, turnaround, met } = prober.findings;
        delay.inspect(|&left| self.delay(advance, left));
        let heard: Vec<_> = echoes.iter().flatten().map(|left| advance + left).collect();
        match delay {
            _ if !prober.is_done() => self.nothing("Stopped before the measurement was complete."),
            None if heard.is_empty() => self.nothing(&format!(
                "Nothing came back within {REACH} samples of its time. Check the cable from the \
                 transmitter to the receiver, the antennas named, and both gains."
            )),
            None => self.nothing(&format!(
                "The delay is not steady: of {DELAY_TRIALS} bursts, those heard came back after \
                 {heard:?} samples. The signal is too weak, or the radio does not send on time."
            )),
            Some(_) if Some(met) == prober.length() => self.turnaround(turnaround, met),
            Some(_) => self.nothing(&format!(
                "No turnaround up to {} ms was met in every trial, so no timeline fits.",
                1e3 * LONGEST_TURNAROUND_S
            )),
        }
    }
}

fn measure(
    mut prober: Prober,
    mut settings: Settings,
    summary: &mut Summary,
    output: &mut Output,
) -> Result<Verdict> {
    // A preset's guess stays out of the measurement.
    let advance = *settings.advance_samples.get_or_insert(0);
    output.line("\nIn effect:");
    let device = device::open(&settings, output)?;
    let time = if device.pace == Pace::LockStep { "simulated" } else { "wall-clock" };
    let mut options = live::Options::default();
    options.removes_dc = true;
    let outcome;
    (outcome, summary.radio) = super::run(device, &mut prober, &options);
    summary.time = Some(time);
    outcome?;
    let verdict =
        Report { output, summary, rate_hz: settings.rate_hz, time }.findings(&prober, advance);
    output
        .line(format_args!("\nRadio (the search makes bursts late on purpose): {}", summary.radio));
    Ok(verdict)
}

pub fn run(level: SimdLevel, arguments: &Arguments, output: &mut Output) -> Result<Verdict> {
    // Without a frequency nothing is tuned.
    let band = (arguments.freq.unwrap_or_default(), 1);
    let transmit = arguments.freq.and(arguments.tx_gain).map(|gain_db| (band, gain_db));
    let settings = arguments.radio.settings(arguments.rate, band, transmit)?;
    device::print_facts("offers", &describe(&settings)?, output);

    let mut summary = Summary {
        time: None,
        tx_advance: None,
        turnaround_us: None,
        processing: None,
        standard: None,
        enb_lead_ms: None,
        radio: Counts::default(),
        simd: level.name(),
    };
    let verdict = if transmit.is_some() {
        let prober = Prober::new(level, arguments.rate, arguments.trials);
        measure(prober, settings, &mut summary, output)?
    } else {
        output.line("\nNothing was sent. With --freq and --tx-gain, a loopback cable is measured.");
        Verdict::Done
    };
    output.event("summary", &summary);
    Ok(verdict)
}
