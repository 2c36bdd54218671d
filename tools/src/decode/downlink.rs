//! `stti decode` on the downlink.

use anyhow::{Result, bail};
use stti_phy::config::Scenario;
use stti_phy::dci::SI_RNTI;
use stti_phy::downlink::{DciReport, Event, Interests, Monitor};
use stti_phy::time::Subframe;
use stti_phy::{Bandwidth, Carrier, CyclicPrefix, Numerology};
use stti_radio::Source;

use super::drive::{self, Outcome};
use super::tally::Tally;
use super::{Arguments, Capture, events};
use crate::Verdict;
use crate::output::{self, Hex, Output, counted};

/// The report for people lists this many different blocks of system information.
const MAX_LISTED: usize = 16;
/// Every multiple of this rate has whole prefixes.
const BASE_RATE_HZ: f64 = 1.92e6;

#[derive(Default)]
struct Results {
    /// The cell whose data is decoded, and whether the recording is narrower than it.
    locked: Option<(Carrier, bool)>,
    origin: Subframe,
    losses: usize,
    /// Each different block of system information, with its first subframe and how often it came.
    broadcasts: Vec<(Vec<u8>, Subframe, usize)>,
    tally: Tally,
}

impl Results {
    fn take(&mut self, event: Event<'_>, output: &mut Output) {
        match event {
            Event::Locked { carrier, origin, too_narrow, .. } => {
                (self.locked, self.origin) = (Some((carrier, too_narrow)), origin)
            }
            Event::Lost => self.losses += 1,
            Event::Control(report) => {
                output.event("control", &events::Control::new(&report, self.origin))
            }
            Event::Dci(report) => self.take_dci(&report, output),
            _ => {}
        }
    }

    fn take_dci(&mut self, report: &DciReport<'_>, output: &mut Output) {
        output.event("downlink", &events::Downlink::new(report, self.origin));
        if report.rnti != SI_RNTI {
            let block = report.data.map(|data| {
                data.map_or((0, false, false), |block| {
                    (block.bits, block.payload.is_some(), block.repeat)
                })
            });
            return self.tally.add(report.rnti, block);
        }
        let Some(payload) = report.data.and_then(|data| data.ok()?.payload) else { return };
        let when = report.tti.subframe();
        output.event(
            "si",
            &events::SystemInformation {
                sfn: when.sfn(),
                subframe: when.number(),
                payload: Hex(payload),
            },
        );
        match self.broadcasts.iter().position(|(listed, ..)| listed == payload) {
            Some(index) => self.broadcasts[index].2 += 1,
            None if self.broadcasts.len() < MAX_LISTED => {
                self.broadcasts.push((payload.to_vec(), when, 1))
            }
            None => {}
        }
    }

    fn print_broadcasts(&self, output: &mut Output) {
        if !self.broadcasts.is_empty() {
            output.line("\nSystem information");
        }
        for (payload, first, count) in &self.broadcasts {
            let name = if first.0 % 20 == 5 { "SIB1" } else { "SI" };
            output.line(format_args!(
                "  {name:<4} frame {:>4}.{} {count:>3}x  {}",
                first.sfn(),
                first.number(),
                Hex(payload)
            ));
        }
    }
}

pub fn check_width(bandwidth: Bandwidth, rate_hz: f64) -> Result<()> {
    let needed_hz = bandwidth.subcarriers() as f64 * Numerology::SPACING_HZ;
    if rate_hz <= needed_hz {
        bail!(
            "the recording's {} Msps cannot hold {} PRBs; allowed: a rate above {} Msps",
            rate_hz / 1e6,
            bandwidth.prbs(),
            needed_hz / 1e6
        );
    }
    Ok(())
}

/// The multiple of 1.92 Msps at which to work: the recording's own rate if it is one, or else the
/// lowest that holds every carrier that the recording can.
fn numerology(rate_hz: f64) -> Numerology {
    let multiple = rate_hz / BASE_RATE_HZ;
    let own = Numerology::new(128 * multiple as usize, CyclicPrefix::Normal)
        .filter(|_| multiple.fract() == 0.0);
    own.unwrap_or_else(|| {
        let widest =
            Bandwidth::ALL.into_iter().rfind(|&bandwidth| check_width(bandwidth, rate_hz).is_ok());
        Numerology::of(widest.unwrap_or(Bandwidth::ALL[0]))
    })
}

pub fn run(
    capture: Capture,
    arguments: &Arguments,
    scenario: Option<&Scenario>,
    output: &mut Output,
) -> Result<Verdict> {
    let (level, info) = (capture.level, capture.reader.info());
    check_width(Bandwidth::ALL[0], info.rate_hz)?;
    let numerology = numerology(info.rate_hz);
    let mut interests = Interests::default();
    (interests.scenario, interests.control) = (scenario, arguments.control);
    interests.rntis.clone_from(&arguments.rnti);
    let mut results = Results::default();
    let named = scenario
        .iter()
        .flat_map(|scenario| scenario.ues())
        .map(|ue| ue.rnti())
        .chain(arguments.rnti.iter().copied());
    named.filter(|&rnti| rnti != SI_RNTI).for_each(|rnti| results.tally.expect(rnti));

    let monitor = Monitor::new(level, numerology, info.channels, &interests);
    let report = &mut |event: Event<'_>| {
        results.take(event, output);
        output.is_closed()
    };
    let Outcome { duration_s, cells, tdd_configuration } =
        drive::downlink(capture, numerology.sample_rate_hz(), monitor, report)?;

    output.line(format_args!(
        "{:.1} ms at {} Msps, {}\n",
        1e3 * duration_s,
        info.rate_hz / 1e6,
        counted(info.channels, "antenna")
    ));
    for cell in &cells {
        let decoded = results.locked.is_some_and(|(carrier, _)| carrier.id == cell.id);
        let tdd_config = tdd_configuration.filter(|_| decoded);
        let cell = events::Cell::new(cell, tdd_config, info.rate_hz / numerology.sample_rate_hz());
        output.line(&cell);
        output.event("cell", &cell);
    }
    if cells.is_empty() {
        output::notice(
            "no cell within ±100 kHz of the centre; check --format, --rate and --swap-iq",
        );
    }
    explain(&results, scenario, info.rate_hz);
    results.print_broadcasts(output);
    results.tally.print("DCIs", duration_s, level.name(), output);
    let found = if scenario.is_some() { results.locked.is_some() } else { !cells.is_empty() };
    Ok(if found { Verdict::Done } else { Verdict::NothingFound })
}

/// Says why there is less than the user may expect.
fn explain(results: &Results, scenario: Option<&Scenario>, rate_hz: f64) {
    match (results.locked, scenario.map(|scenario| scenario.cell().carrier())) {
        (Some((carrier, true)), _) => output::notice(format_args!(
            "cell {} is {} MHz wide and {} Msps holds only its middle: there is a MIB, but no system information or data",
            carrier.id,
            carrier.bandwidth.megahertz(),
            rate_hz / 1e6
        )),
        (None, Some(carrier)) => output::notice(format_args!(
            "no cell matches the scenario's id = {}, n_rb = {}, ports = {}, duplex and PHICH keys",
            carrier.id,
            carrier.bandwidth.prbs(),
            carrier.ports
        )),
        _ => {}
    }
    if results.losses > 0 {
        output::notice(format_args!("the signal has {}", counted(results.losses, "break")));
    }
}
