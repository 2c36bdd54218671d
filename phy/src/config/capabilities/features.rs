//! The features that a UE either has or lacks (TS 36.331 PhyLayerParameters-v1530 and
//! STTI-SPT-BandParameters-r15).

use crate::config::key::{Checked, Key};
use crate::config::{CellConfig, UeConfig};
use crate::downlink::pdsch::McsTable;
use crate::downlink::scheme::PortTable;
use crate::time::TtiLength;

/// The key, within the UE's table, and the value that call for a feature.
type Use = Option<(&'static str, String)>;

/// A word of `lacks`, the field of TS 36.331 that it stands for, and what needs it.
#[derive(Clone, Copy)]
pub(super) struct Feature {
    word: &'static str,
    field: &'static str,
    used: fn(&CellConfig, &UeConfig) -> Use,
}

const fn feature(
    word: &'static str,
    field: &'static str,
    used: fn(&CellConfig, &UeConfig) -> Use,
) -> Feature {
    Feature { word, field, used }
}

/// A setting of short TTIs, which 1 ms carriers do not need the capability for.
fn short(ue: &UeConfig, used: bool, key: &'static str, value: impl ToString) -> Use {
    (used && ue.dl_tti() != TtiLength::Subframe).then(|| (key, value.to_string()))
}

fn mode(ue: &UeConfig, in_mbsfn: bool, number: usize) -> Use {
    let own = ue.downlink.short_modes[usize::from(in_mbsfn)].as_ref();
    let key = if in_mbsfn { "tm_mbsfn" } else { "tm" };
    short(ue, own.is_some_and(|mode| mode.number == number), key, number)
}

fn has_set(ue: &UeConfig, in_mbsfn: bool, dmrs: bool) -> bool {
    ue.downlink.sets.iter().any(|set| set.applies[usize::from(in_mbsfn)] && set.dmrs == dmrs)
}

const TABLE: &str = "{ … }";
const DMRS_SET: &str = "[{ reference = \"dmrs\" }]";

const FEATURES: [Feature; 19] =
    [
        feature("spucch_diversity", "txDiv-SPUCCH", |_, ue| {
            short(ue, ue.spucch.format1_ports > 1, "spucch.two_ports_format1", true).or(short(
                ue,
                ue.spucch.format3_ports > 1,
                "spucch.two_ports_format3",
                true,
            ))
        }),
        feature("srs_trigger", "srs-DCI7-TriggeringFS2", |_, ue| {
            short(ue, ue.downlink.formats.srs_request, "srs_in_dci", true)
        }),
        feature("aperiodic_csi", "aperiodicCsi-ReportingSTTI", |_, ue| {
            short(ue, ue.csi.is_some(), "csi", TABLE)
        }),
        feature("sps", "sps-STTI", |_, ue| short(ue, ue.sps.is_some(), "sps", TABLE)),
        feature("tm8", "tm8-slotPDSCH", |_, ue| mode(ue, false, 8)),
        feature("tm9", "tm9-slotSubslot", |_, ue| mode(ue, false, 9)),
        feature("tm10", "tm10-slotSubslot", |_, ue| mode(ue, false, 10)),
        feature("tm9_mbsfn", "tm9-slotSubslotMBSFN", |_, ue| mode(ue, true, 9)),
        feature("tm10_mbsfn", "tm10-slotSubslotMBSFN", |_, ue| mode(ue, true, 10)),
        feature("dmrs_diversity", "slotPDSCH-TxDiv-TM9and10 or its subslot twin", |_, ue| {
            let table = ue.downlink.dmrs.table;
            short(ue, table == PortTable::TwoLayerDiversity, "dmrs_diversity", "\"2_layer\"").or(
                short(ue, table == PortTable::FourLayerDiversity, "dmrs_diversity", "\"4_layer\""),
            )
        }),
        feature("dmrs_spdcch", "dmrs-BasedSPDCCH-nonMBSFN", |_, ue| {
            short(ue, has_set(ue, false, true), "spdcch_set", DMRS_SET)
        }),
        feature("dmrs_spdcch_mbsfn", "dmrs-BasedSPDCCH-MBSFN", |_, ue| {
            let used = ue.downlink.short_modes[1].is_some() && has_set(ue, true, true);
            short(ue, used, "spdcch_set", DMRS_SET)
        }),
        feature("mixed_spdcch", "spdcch-differentRS-types", |_, ue| {
            let used = has_set(ue, false, true) && has_set(ue, false, false);
            short(ue, used, "spdcch_set", "[{ reference = \"crs\" }, { reference = \"dmrs\" }]")
        }),
        feature("spdcch_reuse", "spdcch-Reuse", |_, ue| {
            let bits = ue.downlink.reuse_bits;
            short(ue, bits != [0; 2], "l1_reuse", format_args!("{bits:?}"))
        }),
        feature("repetitions", "pdsch-RepSlot or pdsch-RepSubslot", |_, ue| {
            short(ue, ue.downlink.repetitions.is_some(), "repetitions", TABLE)
        }),
        feature("1024qam", "dl-1024QAM-Slot or its subslot twins", |_, ue| {
            short(ue, ue.downlink.mcs_table == McsTable::Qam1024, "mcs_table", "\"1024qam\"")
        }),
        feature("ul_256qam", "ul-256QAM-Slot or ul-256QAM-Subslot", |_, ue| {
            short(ue, ue.spusch.short.enable_256qam, "spusch.enable_256qam", true)
        }),
        feature("simultaneous", "simultaneousPUCCH-PUSCH", |_, ue| {
            ue.feedback.simultaneous.then(|| ("feedback.simultaneous", true.to_string()))
        }),
        feature("pucch_scell", "pucch-SCell", |cell, _| {
            (cell.has_pucch() && !cell.is_primary()).then(|| ("pucch", TABLE.to_owned()))
        }),
    ];

impl Feature {
    /// The one that `word` names.
    pub fn named(key: &Key, word: &str) -> Checked<Self> {
        key.word(Some(word), &FEATURES.map(|feature| (feature.word, feature)))
    }

    /// Refuses UE number `index`, whose list `lacks` has this feature, if it needs it on `cell`.
    pub fn forbid(
        self,
        lacks: &Key,
        cell: &CellConfig,
        index: usize,
        ue: &UeConfig,
    ) -> Checked<()> {
        let Some((name, value)) = (self.used)(cell, ue) else { return Ok(()) };
        let Self { word, field, .. } = self;
        let reason = format_args!("needs {field}, but {lacks} has {word:?}");
        Err(cell.ue_key(index).at(name).invalid(format_args!("{value}"), reason))
    }
}
