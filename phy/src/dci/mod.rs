//! Downlink control information (TS 36.212 §5.3.3).
//!
//! A layout lists a format's fields with their widths in one configuration. Packing, unpacking,
//! scenario entries and reports all work from that list.

mod allocation;
mod coding;
mod formats;
mod grant;
mod group;
mod layout;
pub(crate) mod sizes;
#[cfg(test)]
mod tests;
mod virtual_blocks;

use std::fmt;

use serde::ser::{Serialize, SerializeMap, Serializer};

use crate::prb::PrbSet;
pub(crate) use allocation::{Allocation, AllocationCode, Riv};
pub(crate) use coding::{BlindDecoder, MAX_CODED_BITS, Stance, encode};
pub(crate) use formats::{FormatOptions, Layouts, ShortOptions};
pub(crate) use group::GroupRnti;
pub(crate) use layout::Layout;

/// The RNTI of system information (TS 36.321 Table 7.1-1).
pub const SI_RNTI: u16 = 0xFFFF;
/// The RNTI of paging.
pub const PAGING_RNTI: u16 = 0xFFFE;

/// A DCI format. It displays as the specification names it, such as `7-1A`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Format {
    F0,
    F1,
    F1A,
    F1C,
    F3,
    F3A,
    F70A,
    F70B,
    F71A,
    F71B,
    F71C,
    F71D,
    F71E,
    F71F,
    F71G,
}

impl Format {
    /// The specification's name.
    pub fn name(self) -> &'static str {
        [
            "0", "1", "1A", "1C", "3", "3A", "7-0A", "7-0B", "7-1A", "7-1B", "7-1C", "7-1D",
            "7-1E", "7-1F", "7-1G",
        ][self as usize]
    }

    /// Whether it grants a PUSCH.
    pub fn is_grant(self) -> bool {
        matches!(self, Self::F0 | Self::F70A | Self::F70B)
    }

    /// Whether it assigns a PDSCH.
    pub fn is_assignment(self) -> bool {
        !self.is_grant() && !matches!(self, Self::F3 | Self::F3A)
    }
}

impl fmt::Display for Format {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.name())
    }
}

macro_rules! fields {
    ($($variant:ident $name:literal,)*) => {
        /// A numeric field of some format.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Field {
            $($variant,)*
        }

        impl Field {
            const ALL: &[Self] = &[$(Self::$variant,)*];

            /// Its key in scenarios and reports.
            pub fn name(self) -> &'static str {
                [$($name,)*][self as usize]
            }
        }
    };
}

fields! {
    Mcs "mcs",
    Harq "harq",
    Ndi "ndi",
    Rv "rv",
    Tpc "tpc",
    DmrsPattern "dmrs_pattern",
    CyclicShift "cyclic_shift",
    UlIndex "ul_index",
    Dai "dai",
    TotalDai "total_dai",
    CsiRequest "csi_request",
    SpdcchReuse "spdcch_reuse",
    SpucchResource "spucch_resource",
    Repetitions "repetitions",
    SrsRequest "srs_request",
    BetaOffset "beta_offset",
    CyclicShiftTable "cyclic_shift_table",
    ScramblingId "scrambling_id",
    Precoding "precoding",
    DmrsAbsent "dmrs_absent",
    AntennaPorts "antenna_ports",
    ReMapping "re_mapping",
    MultiCluster "multi_cluster",
    Fallback "fallback",
}

/// The values of a DCI's numeric fields. One that the format lacks reads as 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Fields([u8; Field::ALL.len()]);

impl Fields {
    pub fn get(self, field: Field) -> usize {
        self.0[field as usize].into()
    }

    #[must_use]
    pub fn with(mut self, field: Field, value: usize) -> Self {
        self.0[field as usize] = value as u8;
        self
    }
}

/// One DCI. It serialises as a map of its allocation and fields, with the keys of a scenario.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dci {
    format: Format,
    allocation: Allocation,
    code: AllocationCode,
    carrier_prbs: usize,
    fields: Fields,
    /// One bit for each [`Field`] that the format has.
    present: u32,
    /// The payload with its padding, a_0 highest.
    word: u64,
    length: usize,
}

impl Dci {
    /// Its format.
    pub fn format(&self) -> Format {
        self.format
    }

    /// The payload a_0, a_1, … with its padding and without the CRC.
    pub fn bits(&self) -> impl ExactSizeIterator<Item = bool> + use<> {
        let word = self.word;
        (0..self.length).rev().map(move |shift| word >> shift & 1 == 1)
    }

    /// The numeric field with this scenario key, such as `mcs`, if the format has it.
    pub fn field(&self, name: &str) -> Option<usize> {
        self.present_fields().find(|field| field.name() == name).map(|field| self.get(field))
    }

    pub(crate) fn get(&self, field: Field) -> usize {
        self.fields.get(field)
    }

    pub(crate) fn allocation(&self) -> Allocation {
        self.allocation
    }

    pub(crate) fn fields(&self) -> Fields {
        self.fields
    }

    pub(crate) fn has(&self, field: Field) -> bool {
        self.present >> field as u32 & 1 == 1
    }

    /// Whether its allocation can be read as resource blocks.
    pub(crate) fn has_blocks(&self) -> bool {
        !matches!(self.allocation, Allocation::Coded(_) | Allocation::Commands { .. })
    }

    pub(crate) fn allocates_all_ones(&self) -> bool {
        let field = self.code.encode(self.carrier_prbs, self.allocation);
        field.is_some_and(|field| field.count_ones() as usize == self.code.width(self.carrier_prbs))
    }

    /// The PRBs that an assignment takes in each slot.
    pub(crate) fn prbs(&self) -> [PrbSet; 2] {
        self.code.prbs(self.carrier_prbs, self.allocation)
    }

    /// Whether the two are the same on the air, whatever format each was read as.
    pub(crate) fn same_bits(&self, other: &Self) -> bool {
        (self.word, self.length) == (other.word, other.length)
    }

    fn present_fields(&self) -> impl Iterator<Item = Field> {
        Field::ALL.iter().copied().filter(|&field| self.has(field))
    }
}

impl Serialize for Dci {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        let text = |bitmap: u32, width: usize| format!("{bitmap:0width$b}");
        match self.allocation {
            Allocation::Groups { bitmap, width } => {
                map.serialize_entry("rbg", &text(bitmap, width))?
            }
            Allocation::Subset { subset, shifted, bitmap, width } => {
                map.serialize_entry("subset", &subset)?;
                map.serialize_entry("shift", &u8::from(shifted))?;
                map.serialize_entry("rb_bitmap", &text(bitmap, width))?;
            }
            Allocation::Blocks { start, count, gap } => {
                map.serialize_entry("rb_start", &start)?;
                map.serialize_entry("rb_count", &count)?;
                if gap != 0 {
                    map.serialize_entry("gap", &gap)?;
                }
            }
            Allocation::Coded(field) => map.serialize_entry("allocation", &field)?,
            Allocation::Commands { bitmap, width } => {
                map.serialize_entry("commands", &text(bitmap, width))?
            }
        }
        for field in self.present_fields() {
            map.serialize_entry(field.name(), &self.get(field))?;
        }
        map.end()
    }
}
