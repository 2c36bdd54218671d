//! `stti enb` and `stti ue`: one end of a trial on a radio.

mod books;
mod hold_back;
mod presenter;
mod replay;
mod station;
mod status;
mod traffic;
mod view;

use std::panic::resume_unwind;
use std::path::PathBuf;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use rtrb::RingBuffer;
use stti_dsp::SimdLevel;
use stti_phy::Duplex;
use stti_phy::config::Scenario;
use stti_phy::station::{Direction, Enb, Ue};
use stti_radio::live::{self, Spool};
use stti_radio::recording::{Format, WriteOptions, Writer};

use self::hold_back::HoldBack;
use self::presenter::Presenter;
use self::replay::Replay;
use self::station::Watcher;
pub use self::station::{End, Station};
use self::traffic::Traffic;
use crate::output::{self, Output};
use crate::scenario::ScenarioFile;
use crate::tunnel::Tunnel;
use crate::{Verdict, device, quantity};

#[derive(clap::Args)]
#[command(about = "Run a base station on a radio")]
pub struct EnbArguments {
    /// How far ahead of the uplink it sends, up to 8ms. More lets a slower radio keep up, and delays
    /// retransmissions; 0 is the UEs' own timeline
    #[arg(long, value_name = "TIME", default_value = "2ms", value_parser = quantity::lead)]
    lead: f64,

    #[command(flatten)]
    common: Arguments,
}

/// Run a UE on a radio
#[derive(clap::Args)]
pub struct Arguments {
    /// A TOML file, the same at both ends
    scenario: PathBuf,

    /// The downlink's carrier, such as 2.68GHz
    #[arg(long, value_name = "HZ", value_parser = quantity::frequency)]
    dl_freq: f64,

    /// The uplink's carrier
    #[arg(long, value_name = "HZ", value_parser = quantity::frequency)]
    ul_freq: f64,

    /// Transmitting needs a licence, or cables and shielding
    #[arg(long, value_name = "DB", value_parser = quantity::decibels, allow_hyphen_values = true)]
    tx_gain: f64,

    /// How far the mean power of a full carrier lies below the radio's full scale
    #[arg(long, value_name = "DB", default_value = "15", value_parser = quantity::decibels, allow_hyphen_values = true)]
    back_off: f64,

    /// Air time, such as 30s [default: until Ctrl-C]
    #[arg(long, value_parser = quantity::duration)]
    duration: Option<f64>,

    /// Carry the IP packets of this TUN interface, in place of a test pattern
    #[arg(long, value_name = "NAME")]
    tun: Option<String>,

    /// The UE to be, or the one that a base station's --tun leads to [default: the first]
    #[arg(long, value_name = "N", value_parser = quantity::rnti)]
    rnti: Option<u16>,

    /// Write what is received to STEM, and the scenario that replays it to STEM.toml
    #[arg(long, value_name = "STEM")]
    record: Option<PathBuf>,

    /// Air time between two reports [default: 200ms in the live view, else 1s]
    #[arg(long, value_name = "TIME", value_parser = quantity::duration)]
    interval: Option<f64>,

    #[command(flatten)]
    radio: device::Arguments,
}

/// Room for what a station reports while the screen or a pipe is slow.
const SNAPSHOTS: usize = 512;
const ENTRIES: usize = 1 << 14;

pub fn run_enb(level: SimdLevel, arguments: &EnbArguments, output: &mut Output) -> Result<Verdict> {
    let (file, ue) = arguments.common.load()?;
    let subslots = ((arguments.lead * 6e3).round() as u64).min(Enb::MAX_LEAD);
    let enb = file.blame(Enb::new(level, &file.scenario))?.with_lead(subslots);
    arguments.common.run(level, End::Enb(enb.into()), &file, ue, output)
}

pub fn run_ue(level: SimdLevel, arguments: &Arguments, output: &mut Output) -> Result<Verdict> {
    let (file, index) = arguments.load()?;
    let ue = file.blame(Ue::new(level, &file.scenario, index))?;
    let ue = ue.with_carriers(arguments.dl_freq, arguments.ul_freq);
    arguments.run(level, End::Ue(ue.into()), &file, index, output)
}

impl Arguments {
    /// With the number of the UE that `--rnti` names.
    fn load(&self) -> Result<(ScenarioFile, usize)> {
        let mut file = ScenarioFile::load(&self.scenario)?;
        file.settings.default_to_one_antenna();
        file.scenario = file.blame(Scenario::new(&file.settings))?;
        file.refuse_on_wall_clock("on a radio")?;
        if file.scenario.cell().carrier().duplex == Duplex::Tdd {
            bail!(
                "{}: cell.duplex = \"tdd\": valid, but not implemented yet on a radio; available: \"fdd\"",
                file.name()
            );
        }
        file.mention_unused_entries();
        let rntis: Vec<_> = file.scenario.ues().iter().map(|ue| ue.rnti()).collect();
        let Some(rnti) = self.rnti else { return Ok((file, 0)) };
        let index = rntis.iter().position(|&one| one == rnti);
        Ok((file, index.with_context(|| format!("--rnti {rnti}: the scenario has {rntis:?}"))?))
    }

    fn run(
        &self,
        level: SimdLevel,
        end: End,
        file: &ScenarioFile,
        index: usize,
        output: &mut Output,
    ) -> Result<Verdict> {
        let (cell, ue) = (file.scenario.cell(), &file.scenario.ues()[index]);
        let (bandwidth, rate_hz) =
            (cell.carrier().bandwidth, cell.carrier().bandwidth.sample_rate_hz());
        let (sends, heard, sent) = match end {
            End::Enb(_) => (
                Direction::Downlink,
                (self.ul_freq, cell.rx_antennas()),
                (self.dl_freq, cell.antennas()),
            ),
            End::Ue(_) => {
                (Direction::Uplink, (self.dl_freq, ue.rx_antennas()), (self.ul_freq, ue.antennas()))
            }
        };
        let settings = self.radio.settings(rate_hz, heard, Some((sent, self.tx_gain)))?;
        let mut station = Station::new(end, &file.scenario);
        station.duration = self.duration.map(|seconds| (seconds * rate_hz).round() as i64);
        station.books.hold_back = HoldBack::new(rate_hz);
        if let Some(name) = &self.tun {
            station.books.accounts[index].traffic = Traffic::Tunnel(Tunnel::open(name)?.into());
        }

        let device = device::open(&settings, output)?;
        if let Some(stem) = &self.record {
            let mut options = WriteOptions::new(rate_hz, heard.1);
            (options.format, options.frequency_hz) = (Format::CF32, Some(heard.0));
            options.description =
                Some("LTE short TTI, as one end of a trial has received it".into());
            options.inputs.extend(file.path.clone());
            station.spool =
                Some(Spool::new(Writer::create(stem, &options)?, heard.1, device.pace)?);
        }
        let mut presenter = Presenter::new(file, sends, index, &device, output);
        let (snapshots, mut ring) = RingBuffer::new(SNAPSHOTS);
        let interval = (self.interval.unwrap_or(presenter.usual_interval_s()) * rate_hz) as i64;
        station.watcher =
            Some(Watcher { ring: snapshots, interval, health: device.health.clone() });
        let (entries, mut listened) =
            RingBuffer::new(if self.record.is_some() { ENTRIES } else { 1 });
        station.books.entries = self.record.is_some().then_some(entries);
        let mut replay = Replay::new(file);

        let mut options = live::Options::default();
        options.transmit_scale =
            (10_f64.powf(-self.back_off / 10.0) / bandwidth.subcarriers() as f64).sqrt() as f32;
        options.removes_dc = true;
        let ran = thread::scope(|scope| {
            let running = scope.spawn(|| live::run(device, &mut station, &options));
            // The radio must not outlive a panic on this thread.
            let _stopper = device::Stopper(&settings.stop);
            loop {
                let has_ended = running.is_finished();
                std::iter::from_fn(|| listened.pop().ok()).for_each(|entry| replay.add(&entry));
                presenter.present(std::iter::from_fn(|| ring.pop().ok()), output);
                if has_ended {
                    break running.join().unwrap_or_else(|panic| resume_unwind(panic));
                }
                thread::sleep(Duration::from_millis(10));
            }
        });

        presenter.close();
        let recorded = self.record.as_deref().map(|stem| replay.finish(stem, &mut station, output));
        presenter.summarise(level, &mut station, output);
        ran?;
        recorded.transpose()?;
        if sends == Direction::Uplink && station.books.journal.locks == 0 {
            output::notice(format_args!(
                "cell {} was not found; check --dl-freq, --rx-gain and the scenario, or look with \
                 `stti record` and `stti decode`",
                cell.carrier().id
            ));
            return Ok(Verdict::NothingFound);
        }
        Ok(Verdict::Done)
    }
}
