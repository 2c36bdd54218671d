//! What a downlink receiver reports.

use super::Impossible;
use super::control::HarqIndicator;
use crate::Carrier;
use crate::dci::Dci;
use crate::procedure::Persistent;
use crate::time::{Subframe, Tti};

/// Something that the receiver has found.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// It has locked to a cell, for the first time or again.
    #[non_exhaustive]
    Locked {
        /// The cell.
        carrier: Carrier,
        /// The subframe from which the stream's whole subframes count.
        origin: Subframe,
        /// The stream is narrower than the cell, so nothing but the MIB can be read.
        too_narrow: bool,
        /// How many samples the search has taken, from the start of the stream. The receiver now
        /// goes back over those that it has kept.
        samples: i64,
    },
    /// The cell has gone, or its timing has jumped. The search starts again.
    Lost,
    /// A subframe's control region, if asked for.
    Control(ControlReport<'a>),
    /// A DCI for one of its RNTIs.
    Dci(DciReport<'a>),
}

/// The PCFICH and PHICH of one subframe.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct ControlReport<'a> {
    /// When.
    pub subframe: Subframe,
    /// The control format indicator, 1 to 3.
    pub cfi: usize,
    /// N_CCE.
    pub cces: usize,
    /// The PHICH resources that carry something.
    pub indicators: &'a [HarqIndicator],
}

/// One DCI, and what became of its data.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct DciReport<'a> {
    /// The TTI that carried it.
    pub tti: Tti,
    /// The TTI in which its data ended, which is a later one with blind repetitions.
    pub last_tti: Tti,
    /// Its addressee.
    pub rnti: u16,
    /// Its content.
    pub dci: Dci,
    /// The aggregation level at which it was found.
    pub level: usize,
    /// Whether it counts as found in the common search space (TS 36.213 §9.1.1).
    pub common: bool,
    /// n_CCE, or 0 on the SPDCCH.
    pub(crate) first_cce: usize,
    /// Its part in semi-persistent scheduling. An occasion has no DCI of its own, and shows that of
    /// its activation.
    pub persistent: Option<Persistent>,
    /// `None` unless it assigns a PDSCH.
    pub data: Option<Result<BlockReport<'a>, Impossible>>,
}

/// One transmission of a transport block.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct BlockReport<'a> {
    /// Its HARQ process.
    pub process: usize,
    /// The transport block size.
    pub bits: usize,
    /// The spatial layers. Transmit diversity counts as one.
    pub layers: usize,
    /// The block, if its CRC holds.
    pub payload: Option<&'a [u8]>,
    /// Whether earlier transmissions were added to this one.
    pub combined: bool,
    /// Whether the HARQ process had already delivered this block.
    pub repeat: bool,
    /// Signal to noise per resource element and receive antenna, measured on CRS.
    pub snr_db: f32,
}
