//! Sends bursts and listens for them: first for the radio's delay, then for its turnaround.
//!
//! A trial picks a sample that is still to come. When that has been received, it writes a burst for
//! a set time later. Only what is heard counts, since a driver may drop a late burst in silence.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use stti_dsp::{Complex32, SimdLevel};
use stti_radio::{Error, Processor, Sink};

use super::echo::{LENGTH, Sequence};
use crate::streams::{HELD, Job, samples};

/// How far to either side the delay is looked for, in samples.
pub const REACH: usize = 4096;
/// The same once it is known: far enough to see a burst that has slipped.
const NEAR: usize = 4;
/// The bursts that measure the delay. Most must agree.
pub const DELAY_TRIALS: usize = 7;
/// Longer than any timeline. The delay is measured with it.
pub const LONGEST_TURNAROUND_S: f64 = 0.05;
/// After a miss the turnaround grows by this share, and by no less than this time.
const STEP: f64 = 0.02;
const LEAST_STEP_S: f64 = 5e-6;
/// Trials are between one and two of these apart, and so meet every place in a packet.
const REST_S: f64 = 1e-3;
/// How often in a row a trial is repeated because the receiver lost the samples that would tell.
const REPEATS: u32 = 3;

/// What is known so far. Times are in samples.
#[derive(Default)]
pub struct Findings {
    /// For each burst that measured the delay, how late it came back.
    pub echoes: Vec<Option<i64>>,
    pub delay: Option<i64>,
    /// The turnaround that is being tried, and the trials in a row that have met it.
    pub turnaround: i64,
    pub met: u64,
}

struct Trial {
    /// The end of the sample that is answered.
    cue: i64,
    /// The time that the burst is written for, until it is.
    unsent: Option<i64>,
    sequence: Sequence,
    /// The time of the first sample that is listened to, and how many of them have come.
    start: i64,
    present: usize,
}

pub struct Prober {
    level: SimdLevel,
    rate_hz: f64,
    required: u64,
    rng: Xoshiro256PlusPlus,
    trial: Option<Trial>,
    heard: Vec<Complex32>,
    repeats: u32,
    pub findings: Findings,
}

impl Prober {
    /// A turnaround is dependable once `required` trials in a row have met it.
    pub fn new(level: SimdLevel, rate_hz: f64, required: u64) -> Self {
        Self {
            level,
            rate_hz,
            required,
            rng: Xoshiro256PlusPlus::seed_from_u64(0),
            trial: None,
            heard: Vec::with_capacity(LENGTH + 2 * REACH),
            repeats: 0,
            findings: Findings { echoes: Vec::with_capacity(DELAY_TRIALS), ..Findings::default() },
        }
    }

    fn plan(&mut self, now: i64) -> Trial {
        let rest = samples(REST_S, self.rate_hz).max((LENGTH + HELD) as i64);
        let cue = now + self.rng.random_range(rest..2 * rest);
        let (turnaround, delay, reach) = match self.findings.delay {
            Some(delay) => (self.findings.turnaround, delay, NEAR),
            None => (samples(LONGEST_TURNAROUND_S, self.rate_hz).max(REACH as i64), 0, REACH),
        };
        self.heard.clear();
        self.heard.resize(LENGTH + 2 * reach, Complex32::ZERO);
        Trial {
            cue,
            unsent: Some(cue + turnaround - delay),
            sequence: Sequence::new(self.level, self.rng.random()),
            start: cue + turnaround - reach as i64,
            present: 0,
        }
    }

    fn judge(&mut self, trial: &Trial) {
        if trial.present < self.heard.len() && self.repeats < REPEATS {
            self.repeats += 1;
            return;
        }
        self.repeats = 0;
        let Findings { echoes, delay, turnaround, met } = &mut self.findings;
        if delay.is_none() {
            echoes.push(trial.sequence.find(&self.heard).map(|start| start as i64 - REACH as i64));
            *delay = (echoes.len() == DELAY_TRIALS).then(|| agreed(echoes)).flatten();
        } else if trial.sequence.is_at(&self.heard, NEAR) {
            *met += 1;
        } else {
            let step = (STEP * *turnaround as f64).max(LEAST_STEP_S * self.rate_hz);
            (*turnaround, *met) = (*turnaround + step.ceil() as i64, 0);
        }
    }
}

/// The delay that most echoes show, if most are within a sample of it: it may lie between two.
fn agreed(echoes: &[Option<i64>]) -> Option<i64> {
    let heard = || echoes.iter().flatten().copied();
    let within = |delay: i64, slack| heard().filter(|echo| echo.abs_diff(delay) <= slack).count();
    heard()
        .max_by_key(|&delay| within(delay, 0))
        .filter(|&delay| 2 * within(delay, 1) > echoes.len())
}

impl Processor for Prober {
    fn process(
        &mut self,
        time: i64,
        received: &[&[Complex32]],
        transmit: &mut dyn Sink,
    ) -> Result<(), Error> {
        let now = time + received[0].len() as i64;
        let mut trial = self.trial.take().unwrap_or_else(|| self.plan(now));
        if let Some(due) = trial.unsent.take_if(|_| now >= trial.cue) {
            let mut burst = [Complex32::ZERO; LENGTH + HELD];
            burst[..LENGTH].copy_from_slice(&trial.sequence.samples);
            transmit.write(due, &[&burst])?;
        }
        let end = trial.start + self.heard.len() as i64;
        let first = time.max(trial.start);
        if let Ok(count @ 1..) = usize::try_from(now.min(end) - first) {
            self.heard[(first - trial.start) as usize..][..count]
                .copy_from_slice(&received[0][(first - time) as usize..][..count]);
            trial.present += count;
        }
        if now < end {
            self.trial = Some(trial);
        } else {
            self.judge(&trial);
        }
        Ok(())
    }

    fn is_done(&self) -> bool {
        let Findings { echoes, delay, turnaround, met } = &self.findings;
        (echoes.len() == DELAY_TRIALS && delay.is_none())
            || *turnaround > samples(LONGEST_TURNAROUND_S, self.rate_hz)
            || *met == self.required
    }
}

impl Job for Prober {
    const DOING: &str = "of the trials in a row on time";

    fn length(&self) -> Option<u64> {
        Some(self.required)
    }

    fn position(&self) -> u64 {
        self.findings.met
    }
}
