//! The JSON events of a decoded downlink.

use std::fmt;

use serde::{Serialize, Serializer};
use stti_phy::DetectedCell;
use stti_phy::dci::Dci;
use stti_phy::downlink::{ControlReport, DciReport};
use stti_phy::procedure::Persistent;
use stti_phy::time::{Subframe, TtiLength};
use stti_phy::{CyclicPrefix, Duplex, PhichDuration, PhichResource};

use crate::output::{Hex, counted, rounded};

#[derive(Serialize)]
pub struct Cell {
    cell_id: u16,
    duplex: Duplex,
    cp: CyclicPrefix,
    n_rb: Option<usize>,
    ports: usize,
    phich_duration: Option<PhichDuration>,
    phich_ng: Option<PhichResource>,
    sfn: Option<u16>,
    mib_hex: Option<String>,
    frame_start: i64,
    cfo_hz: f64,
    clock_ppm: f64,
    power_db: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    tdd_config: Option<usize>,
}

impl Cell {
    /// `rate_ratio` is the recording's sample rate over the receiver's.
    pub fn new(cell: &DetectedCell, tdd_config: Option<usize>, rate_ratio: f64) -> Self {
        Self {
            cell_id: cell.id.get(),
            duplex: cell.duplex,
            cp: cell.prefix,
            n_rb: cell.bandwidth.map(|bandwidth| bandwidth.prbs()),
            ports: cell.ports,
            phich_duration: cell.carrier.map(|carrier| carrier.phich_duration),
            phich_ng: cell.carrier.map(|carrier| carrier.phich_resource),
            sfn: cell.sfn,
            mib_hex: cell.mib.map(hex::encode),
            frame_start: (cell.frame_start * rate_ratio).round() as i64,
            cfo_hz: rounded(cell.cfo_hz, 1),
            clock_ppm: rounded(cell.clock_ppm, 2),
            power_db: rounded(cell.power_db, 1),
            tdd_config,
        }
    }
}

impl fmt::Display for Cell {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { cell_id, duplex, frame_start, cfo_hz, clock_ppm, .. } = self;
        let configuration =
            self.tdd_config.map(|number| format!(" configuration {number}")).unwrap_or_default();
        let prefix = if self.cp == CyclicPrefix::Extended { ", extended prefix" } else { "" };
        let width = self.n_rb.map(|prbs| format!(", {prbs} PRBs")).unwrap_or_default();
        let frame = self.sfn.map_or("no MIB; a frame".to_owned(), |sfn| format!("frame {sfn}"));
        writeln!(
            formatter,
            "Cell {cell_id}: {duplex}{configuration}{prefix}{width}, {}",
            counted(self.ports, "port")
        )?;
        write!(
            formatter,
            "  {frame} at sample {frame_start}, carrier {cfo_hz:+.0} Hz, clock {clock_ppm:+.1} ppm"
        )
    }
}

#[derive(Serialize)]
pub struct SystemInformation<'a> {
    pub sfn: u16,
    pub subframe: usize,
    pub payload: Hex<'a>,
}

#[derive(Serialize)]
pub struct Downlink<'a> {
    subframe: i64,
    tti: Option<usize>,
    rnti: u16,
    dci_format: &'static str,
    #[serde(serialize_with = "digits")]
    dci_bits: &'a Dci,
    dci: &'a Dci,
    level: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    sps: Option<Persistent>,
    #[serde(flatten)]
    data: Option<Data<'a>>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Data<'a> {
    Block {
        tbs: usize,
        layers: usize,
        crc_ok: bool,
        snr_db: f64,
        combined: bool,
        repeat: bool,
        #[serde(skip_serializing_if = "Option::is_none")]
        payload: Option<Hex<'a>>,
    },
    Impossible {
        crc_ok: bool,
        error: String,
    },
}

fn digits<S: Serializer>(dci: &Dci, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&dci.bits().map(|bit| if bit { '1' } else { '0' }).collect::<String>())
}

fn since(origin: Subframe, subframe: Subframe) -> i64 {
    subframe.0 as i64 - origin.0 as i64
}

impl<'a> Downlink<'a> {
    pub fn new(report: &'a DciReport<'_>, origin: Subframe) -> Self {
        let data = report.data.map(|data| match data {
            Ok(block) => Data::Block {
                tbs: block.bits,
                layers: block.layers,
                crc_ok: block.payload.is_some(),
                snr_db: rounded(block.snr_db, 1),
                combined: block.combined,
                repeat: block.repeat,
                payload: block.payload.map(Hex),
            },
            Err(why) => Data::Impossible { crc_ok: false, error: why.to_string() },
        });
        Self {
            subframe: since(origin, report.tti.subframe()),
            tti: (report.tti.length() != TtiLength::Subframe).then(|| report.tti.index()),
            rnti: report.rnti,
            dci_format: report.dci.format().name(),
            dci_bits: &report.dci,
            dci: &report.dci,
            level: report.level,
            sps: report.persistent,
            data,
        }
    }
}

#[derive(Serialize)]
pub struct Control {
    subframe: i64,
    cfi: usize,
    n_cce: usize,
    phich: Vec<Indicator>,
}

#[derive(Serialize)]
struct Indicator {
    group: usize,
    sequence: usize,
    ack: bool,
}

impl Control {
    pub fn new(report: &ControlReport<'_>, origin: Subframe) -> Self {
        let phich = report.indicators.iter().map(|one| Indicator {
            group: one.group,
            sequence: one.sequence,
            ack: one.ack,
        });
        Self {
            subframe: since(origin, report.subframe),
            cfi: report.cfi,
            n_cce: report.cces,
            phich: phich.collect(),
        }
    }
}
