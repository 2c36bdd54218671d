//! The `[[ue.csi_rs]]` and `[[ue.zp_csi_rs]]` tables.

use serde::{Deserialize, Serialize};

use crate::config::key::{Checked, Key};
use crate::config::{CellConfig, UeConfig};
use crate::downlink::csi_rs::CsiRs;

/// Of each kind, for one UE.
const MAX_TABLES: usize = 8;

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct PoweredSettings {
    ports: Option<i64>,
    config: Option<i64>,
    subframe_config: Option<i64>,
    scrambling_id: Option<i64>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SilentSettings {
    configs: Option<Vec<i64>>,
    subframe_config: Option<i64>,
}

/// All of a UE's resources, those with power first.
pub(super) fn check(
    key: &Key,
    powered: &[PoweredSettings],
    silent: &[SilentSettings],
    cell: &CellConfig,
) -> Checked<Vec<CsiRs>> {
    for (name, count) in [("csi_rs", powered.len()), ("zp_csi_rs", silent.len())] {
        if count > MAX_TABLES {
            return Err(key.at(name).error(format_args!("{count} tables; allowed: {MAX_TABLES}")));
        }
    }
    let mut resources = Vec::new();
    for (index, settings) in powered.iter().enumerate() {
        resources.push(settings.check(&key.at("csi_rs").item(index), cell)?);
    }
    for (index, settings) in silent.iter().enumerate() {
        let key = key.at("zp_csi_rs").item(index);
        let subframe_config = check_subframe_config(&key, settings.subframe_config)?;
        let configs =
            key.at("configs").required(settings.configs.as_ref(), "a list out of 0 to 9")?;
        for (index, &config) in configs.iter().enumerate() {
            let config = check_config(&key.at("configs").item(index), config, 4, cell)?;
            let resource = CsiRs { ports: 4, config, subframe_config, scrambling_id: None };
            if !resources.contains(&resource) {
                resources.push(resource);
            }
        }
    }
    Ok(resources)
}

/// What the cell sends: each resource with power once, however many UEs list it.
pub(crate) fn of_cell(cell: &CellConfig, ues: &[UeConfig]) -> Checked<Vec<CsiRs>> {
    let mut sent: Vec<CsiRs> = Vec::new();
    for (number, ue) in ues.iter().enumerate() {
        let powered = ue.downlink.csi_rs.iter().filter(|one| one.scrambling_id.is_some());
        for (index, resource) in powered.enumerate() {
            if sent.iter().any(|other| other.collides_with(resource)) {
                let key = cell.ue_key(number).at("csi_rs").item(index).at("config");
                let reason = "shares resource elements with a different CSI-RS of the cell";
                return Err(key.invalid(resource.config, reason));
            }
            if !sent.contains(resource) {
                sent.push(*resource);
            }
        }
    }
    Ok(sent)
}

impl PoweredSettings {
    fn check(&self, key: &Key, cell: &CellConfig) -> Checked<CsiRs> {
        let ports =
            key.at("ports").one_of(key.at("ports").required(self.ports, "1, 2, 4")?, &[1, 2, 4])?;
        if ports > cell.antennas {
            return Err(key
                .at("ports")
                .invalid(ports, format_args!("needs {}.antennas = {ports} or more", cell.key())));
        }
        let config = key.at("config").required(self.config, "0 to 19")?;
        let id = self.scrambling_id.unwrap_or(cell.carrier.id.get().into());
        Ok(CsiRs {
            ports,
            config: check_config(&key.at("config"), config, ports, cell)?,
            subframe_config: check_subframe_config(key, self.subframe_config)?,
            scrambling_id: Some(key.at("scrambling_id").range(id, 0..=503)?),
        })
    }
}

fn check_subframe_config(key: &Key, value: Option<i64>) -> Checked<usize> {
    let key = key.at("subframe_config");
    key.range(key.required(value, "0 to 154")?, 0..=154)
}

/// Configurations from 20 on are for TDD, and lie where CRS ports 2 and 3 would be.
fn check_config(key: &Key, value: i64, ports: usize, cell: &CellConfig) -> Checked<usize> {
    let late = cell.tdd.is_some() && cell.carrier.ports < 4;
    let allowed = |&config: &usize| CsiRs::exists(config, ports) && (late || config < 20);
    usize::try_from(value).ok().filter(allowed).ok_or_else(|| {
        let (usual, further) = if ports == 4 { ("0 to 9", "20 to 25") } else { ("0 to 19", "20 to 31") };
        let reason = format!(
            "allowed: {usual}, and {further} in TDD with 1 or 2 CRS ports (TS 36.211 Table 6.10.5.2-1)"
        );
        key.invalid(value, reason)
    })
}
