//! The `[ue.csi]` table, of aperiodic CSI reports.

use serde::{Deserialize, Serialize};

use super::key::{Checked, Key};
use super::{CellConfig, UeConfig};

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct CsiSettings {}

/// A checked `[ue.csi]` table.
#[derive(Clone, Debug)]
pub(crate) struct Csi {}

impl CsiSettings {
    /// `ue` is otherwise complete, and takes what its receiver must know of the table.
    pub fn check(&self, _key: &Key, _cell: &CellConfig, _ue: &mut UeConfig) -> Checked<Csi> {
        Ok(Csi {})
    }
}
