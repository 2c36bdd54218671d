//! The `[cell.uplink]`, `[ue.spucch]` and `[ue.spusch]` tables.

use serde::{Deserialize, Serialize};

use super::cell::CellConfig;
use super::key::{Checked, Key};
use crate::Carrier;
use crate::time::TtiLength;

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct CellUplinkSettings {}

#[derive(Clone, Debug)]
pub(crate) struct CellUplink {}

impl CellUplinkSettings {
    pub fn check(&self, _key: &Key, _carrier: &Carrier) -> Checked<CellUplink> {
        Ok(CellUplink {})
    }
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SpucchSettings {}

#[derive(Clone, Debug)]
pub(crate) struct Spucch {}

impl SpucchSettings {
    pub fn check(&self, _: &Key, _: &CellConfig, _: TtiLength, _ue: usize) -> Checked<Spucch> {
        Ok(Spucch {})
    }
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SpuschSettings {}

#[derive(Clone, Debug)]
pub(crate) struct Spusch {}

impl SpuschSettings {
    pub fn check(&self, _: &Key, _: &CellConfig, _: TtiLength) -> Checked<Spusch> {
        Ok(Spusch {})
    }
}
