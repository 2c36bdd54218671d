//! The `[ue.power]` table, of uplink power control.

use serde::{Deserialize, Serialize};

use super::key::{Checked, Key};
use super::{CellConfig, UeConfig};

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct PowerSettings {}

/// A checked `[ue.power]` table.
#[derive(Clone, Debug)]
pub(crate) struct Power {}

impl PowerSettings {
    /// `ue` is otherwise complete, and takes what its receiver must know of the table.
    pub fn check(&self, _key: &Key, _cell: &CellConfig, _ue: &mut UeConfig) -> Checked<Power> {
        Ok(Power {})
    }
}
