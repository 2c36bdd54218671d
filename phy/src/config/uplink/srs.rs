//! The `[ue.srs]` and `[ue.aperiodic_srs]` tables.

use serde::{Deserialize, Serialize};
use stti_dsp::gold;

use crate::config::CellConfig;
use crate::config::key::{Checked, Key};
use crate::time::{Subframe, SubframeKind};
use crate::uplink::hopping::Hopping;
use crate::uplink::srs::{Resource, Schedule};

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SrsSettings {
    config_index: Option<i64>,
    bandwidth: Option<i64>,
    hopping_bandwidth: Option<i64>,
    position: Option<i64>,
    comb: Option<i64>,
    cyclic_shift: Option<i64>,
    ports: Option<i64>,
}

impl SrsSettings {
    pub fn check(
        &self,
        key: &Key,
        cell: &CellConfig,
        ul_ports: usize,
        aperiodic: bool,
    ) -> Checked<Resource> {
        let sounding = &cell.uplink.sounding;
        let tree = sounding
            .tree()
            .ok_or_else(|| key.error(format_args!("needs {}.uplink.srs", cell.key())))?;
        if let Some(value) = self.hopping_bandwidth.filter(|_| aperiodic) {
            return Err(key
                .at("hopping_bandwidth")
                .invalid(value, "an aperiodic SRS does not hop"));
        }
        let indices = match (aperiodic, cell.tdd) {
            (false, _) => 0..=Schedule::table(cell.tdd.is_some()).count() - 1,
            (true, None) => 0..=16,
            (true, Some(_)) => 1..=24,
        };
        let index = key
            .at("config_index")
            .required(self.config_index, format_args!("0 to {}", indices.end()))?;
        let index = key.at("config_index").range(index, indices)?;
        let field =
            |name, value: Option<i64>, highest| key.at(name).range(value.unwrap_or(0), 0..=highest);
        if let Some(ports @ (2 | 4)) = self.ports.filter(|_| ul_ports == 1) {
            return Err(key.at("ports").not_built(ports, "1 with ul_tm = 1"));
        }
        let ports = if ul_ports == 1 { vec![1] } else { vec![1, ul_ports] };
        let resource = Resource {
            schedule: Schedule::table(cell.tdd.is_some())
                .nth(index)
                .expect("the index is within the table"),
            tdd: cell.tdd,
            carrier_prbs: cell.carrier.bandwidth.prbs(),
            tree,
            depth: field("bandwidth", self.bandwidth, 3)?,
            hopping_depth: field("hopping_bandwidth", self.hopping_bandwidth.or(Some(3)), 3)?,
            position: field("position", self.position, 23)?,
            comb: field("comb", self.comb, 1)?,
            cyclic_shift: field("cyclic_shift", self.cyclic_shift, 7)?,
            ports: key.at("ports").one_of(self.ports.unwrap_or(1), &ports)?,
            sequences: sequences(cell),
        };

        let used: Vec<_> =
            (0..320).map(Subframe).filter(|&one| !resource.instances(one).is_empty()).collect();
        let in_uppts =
            |subframe| cell.tdd.is_some_and(|tdd| tdd.kind(subframe) == SubframeKind::Special);
        if used.is_empty() || used.into_iter().any(|one| !sounding.is_in(one) && !in_uppts(one)) {
            let reason =
                "must fall in uplink subframes that cell.uplink.srs keeps for SRS (TS 36.213 §8.2)";
            return Err(key.at("config_index").invalid(index, reason));
        }
        Ok(resource)
    }
}

/// The group is that of the PUCCH, and the number has a seed of its own (TS 36.211 §5.5.1.3, §5.5.1.4).
fn sequences(cell: &CellConfig) -> [(usize, usize); 10] {
    let (id, common) = (usize::from(cell.carrier.id.get()), &cell.uplink);
    let (groups, seed) =
        (Hopping::control(cell, id), id / 30 * 32 + (id + common.group_assignment) % 30);
    std::array::from_fn(|subframe| {
        let (slot, hops) = (2 * subframe + 1, common.sequence_hopping && !common.group_hopping);
        (
            groups.sequence(slot, 0, 0).group,
            if hops { gold::field(seed as u32, slot, 1) as usize } else { 0 },
        )
    })
}
