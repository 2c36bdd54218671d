//! Runs a monitor over a recording: whole on one thread, or in halves on several.
//!
//! Either way `report` gets the same events in the same order, on the caller's thread, also up to a
//! read error. It returns whether no more are wanted.

use anyhow::Result;
use stti_dsp::{Complex32, Views};
use stti_phy::{DetectedCell, downlink, uplink};
use stti_radio::Source;
use stti_radio::pipeline::Threading;

use super::crew::{self, Member};
use super::{Capture, Input};

/// A UE has no more HARQ processes than this, and so no more jobs at once.
const MAX_HELPERS: usize = 16;

/// What is known of a downlink at its end.
pub struct Outcome {
    pub duration_s: f64,
    pub cells: Vec<DetectedCell>,
    pub tdd_configuration: Option<usize>,
}

pub fn downlink(
    capture: Capture,
    rate_hz: f64,
    mut monitor: downlink::Monitor,
    report: &mut dyn FnMut(downlink::Event<'_>) -> bool,
) -> Result<Outcome> {
    let mut closed = false;
    // Near the waterfall, jobs need a third thread more than reading does.
    let (threading, helpers) = match capture.threads {
        1 => {
            let duration_s = capture.replay(rate_hz, Threading::Single, &mut |input| {
                match input {
                    Input::Samples(samples) => monitor.push(samples, |e| closed = report(e)),
                    Input::Gap(count) => monitor.skip(count, |e| closed = report(e)),
                }
                closed
            })?;
            monitor.finish(|event| closed = report(event));
            let (cells, tdd_configuration) = (monitor.cells(), monitor.tdd_configuration());
            return Ok(Outcome { duration_s, cells, tdd_configuration });
        }
        threads @ ..4 => (Threading::Single, threads - 2),
        threads => (Threading::ReadAhead, MAX_HELPERS.min(threads - 3)),
    };

    let (level, (mut front_end, mut back_end)) = (capture.level, monitor.split());
    let front = move |member: &mut Member<'_, _>| {
        let batch = &mut downlink::Batch::default();
        let replayed = capture.replay(rate_hz, threading, &mut |input| {
            let full = |batch: &mut _| member.hand_on(batch);
            match input {
                Input::Samples(samples) => front_end.push(samples, batch, full),
                Input::Gap(count) => front_end.skip(count, batch, full),
            }
            member.is_closed()
        });
        let ended = replayed
            .map(|duration_s| (duration_s, front_end.finish(batch, |full| member.hand_on(full))));
        member.hand_on(batch);
        ended
    };
    let back = |member: &mut Member<'_, _>| {
        while !closed
            && member.take_next(|batch, pool| back_end.take(batch, pool, |e| closed = report(e)))
        {
        }
        back_end.drain(member, |event| closed = report(event));
    };
    let (duration_s, cells) = crew::run(level, helpers, front, back)?;
    Ok(Outcome { duration_s, cells, tdd_configuration: back_end.tdd_configuration() })
}

/// Returns the recording's duration in seconds.
pub fn uplink(
    capture: Capture,
    rate_hz: f64,
    mut monitor: uplink::Monitor,
    report: &mut dyn FnMut(&uplink::Event<'_>) -> bool,
) -> Result<f64> {
    let (level, antennas, mut closed) = (capture.level, capture.reader.info().channels, false);
    let threading = match capture.threads {
        1 => {
            return capture.replay(rate_hz, Threading::Single, &mut |input| {
                fill_gap(input, antennas, |samples| {
                    monitor.push(samples, |event| closed = report(event));
                    monitor.remaining() > 0
                });
                closed
            });
        }
        2 => Threading::Single,
        _ => Threading::ReadAhead,
    };

    let (mut front_end, mut back_end) = monitor.split();
    let front = move |member: &mut Member<'_, _>| {
        let batch = &mut uplink::Batch::default();
        let replayed = capture.replay(rate_hz, threading, &mut |input| {
            fill_gap(input, antennas, |samples| {
                front_end.push(samples, batch, |full| member.hand_on(full));
                front_end.has_more()
            });
            member.is_closed()
        });
        member.hand_on(batch);
        replayed
    };
    let back = |member: &mut Member<'_, _>| {
        while !closed && member.take_next(|batch, _| back_end.take(batch, |e| closed = report(e))) {
        }
    };
    crew::run(level, 0, front, back)
}

/// The uplink's timing is fixed, so a gap is silence, for as long as `push` wants more.
fn fill_gap(input: Input<'_>, antennas: usize, mut push: impl FnMut(&[&[Complex32]]) -> bool) {
    static SILENCE: [Complex32; 4096] = [Complex32::ZERO; _];
    match input {
        Input::Samples(samples) => _ = push(samples),
        Input::Gap(mut count) => {
            while count > 0 {
                let length = count.min(SILENCE.len() as u64);
                let rows: Views<_> = (0..antennas).map(|_| &SILENCE[..length as usize]).collect();
                count = if push(&rows) { count - length } else { 0 };
            }
        }
    }
}
