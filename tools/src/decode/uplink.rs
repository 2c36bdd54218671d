//! `stti decode --uplink`.

use anyhow::{Result, bail};
use stti_dsp::{Complex32, Views};
use stti_phy::uplink::Monitor;
use stti_radio::Source;

use super::tally::Tally;
use super::{Capture, Listener};
use crate::Verdict;
use crate::output::{self, Output, counted};
use crate::scenario::ScenarioFile;

struct UplinkListener {
    monitor: Monitor,
    antennas: usize,
    tally: Tally,
    silent: usize,
}

impl Listener for UplinkListener {
    fn push(&mut self, samples: &[&[Complex32]], output: &mut Output) {
        self.monitor.push(samples, |event| {
            output.event("uplink", event);
            self.tally.add(
                event.rnti,
                event.tbs.zip(event.crc_ok).map(|(bits, crc_ok)| (bits, crc_ok, false)),
            );
            self.silent += usize::from(event.dtx);
        });
    }

    /// The uplink's timing is fixed, so a gap is silence.
    fn skip(&mut self, mut count: u64, output: &mut Output) {
        let silence = [Complex32::ZERO; 4096];
        while count > 0 && self.monitor.remaining() > 0 {
            let length = count.min(silence.len() as u64);
            let rows: Views<_> = (0..self.antennas).map(|_| &silence[..length as usize]).collect();
            self.push(&rows, output);
            count -= length;
        }
    }
}

pub fn run(capture: Capture, file: &ScenarioFile, output: &mut Output) -> Result<Verdict> {
    let (scenario, level, info) = (&file.scenario, capture.level, capture.reader.info());
    if !scenario.has_uplink_entries() {
        bail!(
            "--uplink needs a scenario with [[uplink]] entries; link --record and generate --uplink write one"
        );
    }
    let carrier = scenario.cell().carrier();
    super::downlink::check_width(carrier.bandwidth, info.rate_hz)?;
    let monitor = Monitor::new(level, scenario, info.channels);
    let entries = monitor.remaining();
    let mut listener =
        UplinkListener { monitor, antennas: info.channels, tally: Tally::default(), silent: 0 };
    let duration_s = capture.replay(carrier.bandwidth.sample_rate_hz(), &mut listener, output)?;

    let beyond = listener.monitor.remaining();
    if beyond > 0 {
        output::notice(format_args!(
            "the recording ends before {beyond} of the scenario's {entries} entries"
        ));
    }
    let (antennas, silent) = (counted(info.channels, "antenna"), listener.silent);
    output.line(format_args!(
        "Uplink of cell {}: {:.1} ms, {antennas}; {silent} of {} entries silent",
        carrier.id,
        1e3 * duration_s,
        entries - beyond
    ));
    listener.tally.print("entries", duration_s, level.name(), output);
    Ok(if beyond == entries { Verdict::NothingFound } else { Verdict::Done })
}
