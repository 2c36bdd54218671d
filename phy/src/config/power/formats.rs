//! What each control format adds to P0 (TS 36.331 DeltaFList-PUCCH, DeltaFList-SPUCCH and
//! DeltaTxD-OffsetListSPUCCH).

use std::collections::BTreeMap;

use super::stepped;
use crate::config::key::{Checked, Key};
use crate::time::TtiLength::{self, Slot, Subframe, Subslot};
use crate::uplink::pucch::Format::{self, *};

/// Decibels by the name of a format.
pub(super) type Offsets = BTreeMap<String, i64>;

/// One key: its name, its formats, its lowest and highest value, their step, and its default.
type Row = (&'static str, TtiLength, &'static [Format], [i64; 4]);

const DELTA_F: [Row; 13] = [
    ("pucch_1", Subframe, &[F1], [-2, 2, 2, 0]),
    ("pucch_1b", Subframe, &[F1b], [1, 5, 2, 3]),
    ("pucch_3", Subframe, &[F3], [-1, 6, 1, 2]),
    ("slot_1", Slot, &[F1], [-1, 6, 1, 3]),
    ("slot_1a", Slot, &[F1a], [1, 8, 1, 3]),
    ("slot_1b", Slot, &[F1b], [3, 10, 1, 5]),
    ("slot_3", Slot, &[F3], [4, 11, 1, 5]),
    ("slot_4_rm", Slot, &[F4Block], [13, 20, 1, 15]),
    ("slot_4_tbcc", Slot, &[F4Convolutional], [10, 17, 1, 12]),
    ("subslot_1_1a", Subslot, &[F1, F1a], [5, 12, 1, 5]),
    ("subslot_1b", Subslot, &[F1b], [6, 13, 1, 6]),
    ("subslot_4_rm", Subslot, &[F4Block], [15, 22, 1, 15]),
    ("subslot_4_tbcc", Subslot, &[F4Convolutional], [10, 17, 1, 12]),
];

/// These hold for subslots too. The 1 ms PUCCH has one port.
const DELTA_TXD: [Row; 4] = [
    ("spucch_1", Slot, &[F1], [-2, 0, 2, 0]),
    ("spucch_1a", Slot, &[F1a], [-2, 0, 2, 0]),
    ("spucch_1b", Slot, &[F1b], [-2, 0, 2, 0]),
    ("spucch_3", Slot, &[F3], [-2, 0, 2, 0]),
];

/// By TTI length and format.
type Table = [[f32; Format::COUNT]; 3];

/// Δ_F_PUCCH and Δ_TxD.
#[derive(Clone, Debug)]
pub(crate) struct FormatOffsets {
    formats: Table,
    diversity: Table,
}

impl FormatOffsets {
    pub(super) fn check(
        key: &Key,
        delta_f: Option<&Offsets>,
        delta_txd: Option<&Offsets>,
    ) -> Checked<Self> {
        Ok(Self {
            formats: table(&key.at("delta_f"), delta_f, &DELTA_F)?,
            diversity: table(&key.at("delta_txd"), delta_txd, &DELTA_TXD)?,
        })
    }

    /// Their sum for a channel on this many antenna `ports`.
    pub fn db(&self, length: TtiLength, format: Format, ports: usize) -> f32 {
        let diversity = self.diversity[Slot as usize][format as usize];
        self.formats[length as usize][format as usize] + if ports > 1 { diversity } else { 0.0 }
    }
}

fn table(key: &Key, stated: Option<&Offsets>, rows: &[Row]) -> Checked<Table> {
    let names: Vec<_> = rows.iter().map(|row| row.0).collect();
    let mut keys = stated.into_iter().flat_map(Offsets::keys);
    if let Some(unknown) = keys.find(|name| !names.contains(&name.as_str())) {
        let allowed = names.join(", ");
        return Err(key.at(unknown).error(format_args!("unknown format; allowed: {allowed}")));
    }
    let mut table = Table::default();
    for &(name, length, formats, [low, high, step, default]) in rows {
        let value = stated.and_then(|offsets| offsets.get(name)).map_or(default, |&db| db);
        let db = stepped(&key.at(name), value, low..=high, step)?;
        formats.iter().for_each(|&format| table[length as usize][format as usize] = db);
    }
    Ok(table)
}
