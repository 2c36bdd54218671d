//! The base station's receiver, for all of its UEs.

use stti_dsp::{Complex32, Planes, SimdLevel};

use super::{Bits, Channel, Demodulated, Occasion, Refusal, prach, pucch, pusch, srs};
use crate::config::{CellConfig, UeConfig};
use crate::grid::Truth;
use crate::transport::SoftBuffer;

/// What was heard in one occasion.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Report<'a> {
    /// Nothing was sent, or too weakly to tell.
    pub dtx: bool,
    /// `None` where bits were expected means DTX, which on PUSCH can come with good data.
    pub harq_ack: Option<Bits>,
    /// Present in every SR opportunity.
    pub sr: Option<bool>,
    pub ri: Option<Bits>,
    /// `None` if its CRC fails.
    pub cqi: Option<Bits>,
    /// The block size in bits, for every PUSCH.
    pub tbs: Option<usize>,
    /// Present if the CRC holds.
    pub payload: Option<&'a [u8]>,
    /// Per element and antenna, unless `dtx`. On SPUCCH, what a delay leaks counts as noise.
    pub snr_db: Option<f32>,
    /// That of the signal alone, per element and antenna, on PUSCH and PUCCH.
    pub power: Option<f32>,
    /// How late the signal's mean path arrives, where the channel can show that.
    pub delay_us: Option<f32>,
    /// How far its carrier lies above ours, where the channel can show that.
    pub frequency_hz: Option<f32>,
    /// The equalised symbols of a PUSCH.
    pub symbols: &'a [Complex32],
}

impl Report<'_> {
    pub const SILENCE: Self = Self {
        dtx: true,
        harq_ack: None,
        sr: None,
        tbs: None,
        payload: None,
        ri: None,
        cqi: None,
        snr_db: None,
        power: None,
        delay_us: None,
        frequency_hz: None,
        symbols: &[],
    };

    /// The same without what it borrows.
    pub fn detached(self) -> Report<'static> {
        Report { payload: None, symbols: &[], ..self }
    }

    pub fn crc_ok(&self) -> bool {
        self.payload.is_some()
    }
}

/// Reads occasions from the demodulated grid. Only `new` allocates.
pub(crate) struct Receiver {
    cell: CellConfig,
    antennas: usize,
    pucch: pucch::Receiver,
    pusch: pusch::Receiver,
    srs: srs::Receiver,
    prach: prach::Detector,
}

impl Receiver {
    /// For 1 to 4 `antennas`.
    pub fn new(level: SimdLevel, cell: &CellConfig, ues: &[UeConfig], antennas: usize) -> Self {
        Self {
            cell: cell.clone(),
            antennas,
            pucch: pucch::Receiver::new(level, cell, antennas),
            pusch: pusch::Receiver::new(level, cell, ues, antennas),
            srs: srs::Receiver::new(level, antennas),
            prach: prach::Detector::new(level, cell, ues, antennas),
        }
    }

    /// Takes the samples that PRACH occasions are then read from.
    pub fn load_preambles(&mut self, window: &Planes) {
        self.prach.load(window);
    }

    /// Forgets what it has learnt of the UEs' channels.
    pub fn forget(&mut self) {
        self.pusch.forget();
    }

    /// Listens to `occasion` in a grid that is filled up to [`Occasion::last_symbol`].
    ///
    /// PUSCH is combined into `buffer`, unless the UE was silent; without one it is decoded alone.
    /// The caller clears the buffer for new data.
    pub fn receive<'a>(
        &mut self,
        grid: impl Into<Demodulated<'a>>,
        ue: &UeConfig,
        occasion: &Occasion,
        buffer: Option<&mut SoftBuffer>,
    ) -> Result<Report<'_>, Refusal> {
        self.receive_among(grid.into(), ue, (occasion, &[]), buffer)
    }

    /// The same, where a PUSCH may have one of `other_sizes` of HARQ-ACK instead.
    pub fn receive_among(
        &mut self,
        grid: Demodulated<'_>,
        ue: &UeConfig,
        expected: (&Occasion, &[usize]),
        buffer: Option<&mut SoftBuffer>,
    ) -> Result<Report<'_>, Refusal> {
        self.receive_given((grid, None), ue, expected, buffer)
    }

    /// The same, where the simulator may give the truth for a bound on PUSCH and PUCCH.
    pub fn receive_given<'a>(
        &mut self,
        (demodulated, truth): (impl Into<Demodulated<'a>>, Option<&Truth>),
        ue: &UeConfig,
        (occasion, other_sizes): (&Occasion, &[usize]),
        buffer: Option<&mut SoftBuffer>,
    ) -> Result<Report<'_>, Refusal> {
        let heard @ (Demodulated { grid, .. }, _) = (demodulated.into(), truth);
        assert_eq!(grid.antennas(), self.antennas);
        Ok(match occasion.channel {
            Channel::Prach => self.prach.detect(ue.preamble),
            Channel::Srs { aperiodic } => {
                let report = ue
                    .srs
                    .resource(aperiodic)
                    .and_then(|one| self.srs.receive(grid, one, occasion.tti.subframe()));
                report.unwrap_or(Report::SILENCE)
            }
            Channel::Pucch { .. } => self.pucch.receive(heard, &self.cell, ue, occasion)?,
            Channel::Pusch { .. } => {
                self.pusch.receive(heard, (&self.cell, ue), (occasion, other_sizes), buffer)?
            }
        })
    }
}
