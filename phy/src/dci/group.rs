//! Formats 3 and 3A, which carry TPC commands for a group of UEs (TS 36.212 §5.3.3.1.6, §5.3.3.1.7).

use super::{Allocation, AllocationCode, Dci, Fields, Format, FormatOptions, Layout};

/// A TPC-PUSCH-RNTI or a TPC-PUCCH-RNTI.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct GroupRnti {
    pub rnti: u16,
    /// [`Format::F3`] or [`Format::F3A`].
    pub format: Format,
}

impl Format {
    /// The bits of one command, if it is a format of TPC commands.
    fn command_bits(self) -> Option<usize> {
        match self {
            Self::F3 => Some(2),
            Self::F3A => Some(1),
            _ => None,
        }
    }
}

impl FormatOptions {
    /// Format 3 or 3A. It has the size of format 0 in the common search space.
    pub fn group(&self, format: Format) -> Layout {
        let length = self.in_common_space().fallback_length();
        let width = length - length % format.command_bits().unwrap_or(1);
        Layout { length, ..Layout::new(format, AllocationCode::Commands { width }, self.prbs, []) }
    }
}

impl Layout {
    /// How many TPC commands it holds: the highest tpc-Index that it serves.
    pub fn commands(&self) -> usize {
        self.format.command_bits().map_or(0, |bits| self.code.width(self.prbs) / bits)
    }

    /// Packs the `command` of each tpc-Index, from 1 on. `None` unless this is format 3 or 3A.
    pub fn pack_commands(&self, mut command: impl FnMut(usize) -> usize) -> Option<Dci> {
        let bits = self.format.command_bits()?;
        let commands = (1..=self.commands()).map(|index| command(index) as u32 % (1 << bits));
        let bitmap = commands.fold(0, |bitmap, command| bitmap << bits | command);
        let width = self.code.width(self.prbs);
        self.pack(Allocation::Commands { bitmap, width }, Fields::default())
    }
}

impl Dci {
    /// The TPC command of a tpc-Index, which counts from 1, if this is format 3 or 3A and has it.
    pub fn command(&self, index: usize) -> Option<usize> {
        let (Allocation::Commands { bitmap, width }, 1..) = (self.allocation, index) else {
            return None;
        };
        let bits = self.format.command_bits()?;
        Some((bitmap >> width.checked_sub(index.checked_mul(bits)?)?) as usize % (1 << bits))
    }
}
