//! How a transmission uses the antenna ports, and how a DCI says so (TS 36.212 §5.3.3.1.17 to .23,
//! TS 36.213 Table 7.1-5C).

use std::ops::Range;

use stti_dsp::precoding::{self, Precoding};

use super::Impossible;
use super::dmrs::Dmrs;
use crate::config::UeDownlink;
use crate::dci::{Field, Fields, Format};

/// A transmission scheme. A DCI names only the [`Ports`] of a DMRS; its TTI and PRBs give the rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scheme<D = Dmrs> {
    /// On the ports of the PBCH: a single one, or transmit diversity.
    Diversity,
    Multiplexing(Multiplexing),
    Dmrs(D),
}

/// Spatial multiplexing on the CRS ports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Multiplexing {
    pub layers: usize,
    /// `None` for large-delay cyclic delay diversity.
    pub codebook_index: Option<usize>,
}

/// DMRS ports, counted from port 7.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Ports {
    pub first: usize,
    pub count: usize,
    /// Whether two ports carry one layer with transmit diversity.
    pub diversity: bool,
    /// n_SCID.
    pub scrambling: usize,
}

/// The table that the antenna-port field of formats 7-1F and 7-1G follows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum PortTable {
    /// Table 5.3.3.1.22-1.
    #[default]
    Plain,
    /// Table 5.3.3.1.22-2.
    TwoLayerDiversity,
    /// Table 5.3.3.1.22-3.
    FourLayerDiversity,
    /// Table 5.3.3.1.5C-6.
    SemiOpenLoop,
}

impl Ports {
    pub fn numbers(self) -> Range<usize> {
        self.first..self.first + self.count
    }

    pub fn layers(self) -> usize {
        if self.diversity { 1 } else { self.count }
    }

    fn of_format_7_1e(value: usize, scrambling: usize) -> Self {
        let (first, count) = [(0, 2), (0, 1), (1, 1), (0, 2)][value];
        Self { first, count, diversity: value == 0, scrambling }
    }

    fn of_format_7_1f(value: usize, table: PortTable) -> Self {
        let (first, count, diversity, scrambling) = match (table, value) {
            (PortTable::SemiOpenLoop, _) | (PortTable::TwoLayerDiversity, 6..) => {
                (0, 2, true, value % 2)
            }
            (PortTable::FourLayerDiversity, 5) => (0, 2, true, 0),
            (_, ..4) => (value / 2, 1, false, value % 2),
            (_, 4 | 5) => (0, 2, false, value % 2),
            _ => (0, value - 3, false, 0),
        };
        Self { first, count, diversity, scrambling }
    }
}

impl Multiplexing {
    /// Tables 5.3.3.1.19-1 and -2, from value 1 on. Their rows of one layer also serve format 7-1D.
    fn of_format_7_1c(value: usize, ports: usize) -> Result<Self, Impossible> {
        let (layers, index) = match (ports, value) {
            (2, ..5) => (1, value - 1),
            (2, 7 | 8) => (2, value - 6),
            (2, 10..) => return Err(Impossible::Reserved),
            (2, _) | (_, 17 | 34 | 51 | 63) => return Err(Impossible::NoReport),
            _ => (1 + (value - 1) / 17, (value - 1) % 17),
        };
        Ok(Self { layers, codebook_index: Some(index) })
    }

    fn precoding(self, ports: usize) -> Precoding {
        let Self { layers, codebook_index } = self;
        let precoding = match codebook_index {
            None => Precoding::cyclic_delay(ports, layers),
            Some(index) => precoding::codebook(ports, layers, index)
                .map(|matrix| Precoding::constant(ports, layers, &matrix)),
        };
        precoding.expect("the tables of TS 36.212 name only precoders that exist")
    }
}

/// Keeps the weights of the last [`Multiplexing`], which seldom changes.
pub(crate) struct PrecodingCache {
    ports: usize,
    last: Box<Option<(Multiplexing, Precoding)>>,
}

impl PrecodingCache {
    pub fn new(ports: usize) -> Self {
        Self { ports, last: Box::new(None) }
    }

    pub fn get(&mut self, wanted: Multiplexing) -> &Precoding {
        if self.last.as_ref().as_ref().is_some_and(|(held, _)| *held != wanted) {
            *self.last = None;
        }
        &self.last.get_or_insert_with(|| (wanted, wanted.precoding(self.ports))).1
    }
}

impl Scheme<Ports> {
    /// What an assignment to `ue` in `format` asks for.
    pub fn signalled(ue: &UeDownlink, format: Format, fields: Fields) -> Result<Self, Impossible> {
        let (ports, value) = (ue.formats.ports, fields.get(Field::Precoding));
        let scheme = match format {
            _ if fields.get(Field::Fallback) == 1 => Self::Diversity,
            Format::F71B if value > 0 => {
                Self::Multiplexing(Multiplexing { layers: value + 1, codebook_index: None })
            }
            Format::F71D if value > if ports == 2 { 5 } else { 17 } => Err(Impossible::Reserved)?,
            Format::F71C | Format::F71D if value > 0 => {
                Self::Multiplexing(Multiplexing::of_format_7_1c(value, ports)?)
            }
            Format::F71E => {
                Self::Dmrs(Ports::of_format_7_1e(value, fields.get(Field::ScramblingId)))
            }
            Format::F71F | Format::F71G => {
                Self::Dmrs(Ports::of_format_7_1f(fields.get(Field::AntennaPorts), ue.dmrs.table))
            }
            _ => Self::Diversity,
        };
        match scheme {
            Self::Dmrs(ports) if ports.count > ue.dmrs.max_layers => Err(Impossible::TooManyLayers),
            _ => Ok(scheme),
        }
    }

    /// Modulation symbols in each resource element.
    pub fn layers(self) -> usize {
        match self {
            Self::Diversity => 1,
            Self::Multiplexing(multiplexing) => multiplexing.layers,
            Self::Dmrs(ports) => ports.layers(),
        }
    }

    /// The antennas that a base station needs for it, besides those of its CRS.
    pub fn antennas(self) -> usize {
        if let Self::Dmrs(ports) = self { ports.numbers().end } else { 0 }
    }
}

impl Scheme {
    pub fn signalled_as(&self) -> Scheme<Ports> {
        match *self {
            Self::Diversity => Scheme::Diversity,
            Self::Multiplexing(multiplexing) => Scheme::Multiplexing(multiplexing),
            Self::Dmrs(dmrs) => Scheme::Dmrs(dmrs.ports),
        }
    }

    pub fn layers(&self) -> usize {
        self.signalled_as().layers()
    }

    pub fn dmrs(&self) -> Option<&Dmrs> {
        if let Self::Dmrs(dmrs) = self { Some(dmrs) } else { None }
    }

    /// Whether symbols go out in the pairs of TS 36.211 §6.3.4.3, in a cell with `crs_ports`.
    pub fn is_paired(&self, crs_ports: usize) -> bool {
        match self {
            Self::Diversity => crs_ports > 1,
            Self::Multiplexing(_) => false,
            Self::Dmrs(dmrs) => dmrs.ports.diversity,
        }
    }
}
