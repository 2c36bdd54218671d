//! The `[ue.sps]` table, of semi-persistent scheduling.

use serde::{Deserialize, Serialize};

use super::key::{Checked, Key};
use super::{CellConfig, UeConfig};

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SpsSettings {}

/// A checked `[ue.sps]` table.
#[derive(Clone, Debug)]
pub(crate) struct Sps {}

impl SpsSettings {
    /// `ue` is otherwise complete, and takes what its receiver must know of the table.
    pub fn check(&self, _key: &Key, _cell: &CellConfig, _ue: &mut UeConfig) -> Checked<Sps> {
        Ok(Sps {})
    }
}
