//! `stti decode --uplink`.

use anyhow::{Result, bail};
use stti_phy::uplink::{Event, Monitor};
use stti_radio::Source;

use super::tally::Tally;
use super::{Capture, drive};
use crate::Verdict;
use crate::output::{self, Output, counted};
use crate::scenario::ScenarioFile;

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
    let (mut tally, mut silent, mut heard) = (Tally::default(), 0, 0);
    let report = &mut |event: &Event<'_>| {
        output.event("uplink", event);
        let block = event.tbs.zip(event.crc_ok).map(|(bits, crc_ok)| (bits, crc_ok, false));
        tally.add(event.rnti, block);
        silent += usize::from(event.dtx);
        heard += 1;
        output.is_closed()
    };
    let duration_s = drive::uplink(capture, carrier.bandwidth.sample_rate_hz(), monitor, report)?;

    let beyond = entries - heard;
    if beyond > 0 {
        output::notice(format_args!(
            "the recording ends before {beyond} of the scenario's {entries} entries"
        ));
    }
    let antennas = counted(info.channels, "antenna");
    output.line(format_args!(
        "Uplink of cell {}: {:.1} ms, {antennas}; {silent} of {heard} entries silent",
        carrier.id,
        1e3 * duration_s,
    ));
    tally.print("entries", duration_s, level.name(), output);
    Ok(if heard == 0 { Verdict::NothingFound } else { Verdict::Done })
}
