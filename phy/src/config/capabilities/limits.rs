//! Refuses a UE that is configured beyond what it declares. What it leaves unsaid has no limit.

use super::features::Feature;
use super::{CapabilitySettings, combination};
use crate::Duplex;
use crate::config::key::{Checked, Key};
use crate::config::{CellConfig, Scenario, UeConfig, UeDownlink};
use crate::downlink::control::pdcch::LEVELS;
use crate::time::{Subframe, Tti, TtiLength};

/// The unit of numberOfBlindDecodesUSS: what one carrier with subslots can take.
const BLIND_DECODE_UNIT: usize = 68;
/// In the UE-specific search space of the PDCCH (TS 36.213 Table 9.1.1-1).
const SUBFRAME_CANDIDATES: usize = 16;

/// One UE on each of its carriers.
#[derive(Clone, Copy)]
struct Configured<'a> {
    carriers: &'a [Scenario],
    index: usize,
}

impl<'a> Configured<'a> {
    fn all(self) -> impl Iterator<Item = (Key, &'a CellConfig, &'a UeConfig)> {
        let index = self.index;
        self.carriers.iter().map(move |one| (one.cell.ue_key(index), &one.cell, &one.ues[index]))
    }

    fn short(self) -> impl Iterator<Item = (Key, &'a CellConfig, &'a UeConfig)> {
        self.all().filter(|(.., ue)| ue.dl_tti() != TtiLength::Subframe)
    }
}

impl CapabilitySettings {
    /// `self` is the table of UE number `index`.
    pub(in crate::config) fn check(&self, carriers: &[Scenario], index: usize) -> Checked<()> {
        let key = Key::root("ue").item(index).at("capabilities");
        let configured = Configured { carriers, index };
        if let Some(stated) = &self.combinations {
            combination::check(&key.at("combinations"), stated, carriers, index)?;
        }
        let lacks = key.at("lacks");
        for (place, word) in self.lacks.iter().flatten().enumerate() {
            let feature = Feature::named(&lacks.item(place), word)?;
            configured
                .all()
                .try_for_each(|(_, cell, ue)| feature.forbid(&lacks, cell, index, ue))?;
        }
        self.check_layers(&key, configured)?;
        self.check_blind_decodes(&key.at("blind_decodes"), configured)?;
        self.check_timeline_sets(&key.at("timeline_sets"), configured)?;
        self.check_shortened(&key, configured)
    }

    /// sTTI-CA-MIMO-ParametersDL and maxLayersSlotOrSubslotPUSCH.
    fn check_layers(&self, key: &Key, configured: Configured<'_>) -> Checked<()> {
        let (dl_key, ul_key) = (key.at("dl_layers"), key.at("ul_layers"));
        let most_down = dl_key.one_of(self.dl_layers.unwrap_or(8), &[2, 4, 8])?;
        let most_up = ul_key.one_of(self.ul_layers.unwrap_or(4), &[1, 2, 4])?;
        for (key, cell, ue) in configured.short() {
            let (stated, mode) = (ue.downlink.dmrs.max_layers, ue.downlink.mode);
            if stated > most_down {
                let reason = format_args!("is more than {dl_key} = {most_down}");
                return Err(key.at("max_layers").invalid(stated, reason));
            }
            let layers = ue.max_layers().min(ue.rx_antennas());
            if layers > most_down {
                let reason = format_args!(
                    "has {layers} layers on these antennas, but {dl_key} = {most_down}"
                );
                return Err(key.at("tm").invalid(mode, reason));
            }
            let layers = ue.ul_ports.min(cell.rx_antennas);
            if layers > most_up {
                let reason =
                    format_args!("has {layers} layers on these antennas, but {ul_key} = {most_up}");
                return Err(key.at("ul_ports").invalid(ue.ul_ports, reason));
            }
        }
        Ok(())
    }

    /// numberOfBlindDecodesUSS.
    fn check_blind_decodes(&self, key: &Key, configured: Configured<'_>) -> Checked<()> {
        let Some(units) = self.blind_decodes else { return Ok(()) };
        let most = BLIND_DECODE_UNIT * key.range(units, 4..=32)?;
        let total: usize = configured.short().map(|(.., ue)| blind_decodes(&ue.downlink)).sum();
        if total <= most {
            return Ok(());
        }
        let least = total.div_ceil(BLIND_DECODE_UNIT);
        let reason = format_args!(
            "gives {most} in a subframe, but pdcch_candidates and spdcch_set make {total} on the \
             carriers with short TTIs; allowed: {least} to 32"
        );
        Err(key.invalid(units, reason))
    }

    /// min-Proc-TimelineSubslot. Set 1 implies set 2, and one kind of SPDCCH with set 2 forces that.
    fn check_timeline_sets(&self, key: &Key, configured: Configured<'_>) -> Checked<()> {
        let Some(list) = &self.timeline_sets else { return Ok(()) };
        let declared = key.list(list, 1..=3, 1..=2)?;
        for (own, _, ue) in configured.all().filter(|(.., ue)| ue.dl_tti() == TtiLength::Subslot) {
            for set in &ue.downlink.sets {
                let kind = if set.dmrs { 2 } else { set.symbols - 1 };
                let name = ["one-symbol CRS", "two-symbol CRS", "DMRS"][kind];
                let Some(&least) = declared.get(kind) else {
                    let reason =
                        format_args!("has a {name} set, for which {key} = {list:?} has none");
                    return Err(own.at("spdcch_set").error(reason));
                };
                if ue.timeline.set().is_some_and(|set| set < least) {
                    let reason = format_args!(
                        "is in timeline set 1, but {key} = {list:?} has set 2 for its {name} SPDCCH; \
                         allowed: \"n+6\" with timeline_set = 2, or \"n+8\""
                    );
                    return Err(own.at("processing").invalid(ue.timeline.to_string(), reason));
                }
            }
        }
        Ok(())
    }

    /// SPT-Parameters-r15.
    fn check_shortened(&self, key: &Key, configured: Configured<'_>) -> Checked<()> {
        let (count_key, duplex_key) = (key.at("shortened_carriers"), key.at("shortened_duplex"));
        let most = count_key.range(self.shortened_carriers.unwrap_or(32), 0..=32)?;
        let choices = [("fdd", Duplex::Fdd), ("tdd", Duplex::Tdd)];
        let word = |word: &String| duplex_key.word(Some(word), &choices);
        let duplexes = match &self.shortened_duplex {
            Some(words) => words.iter().map(word).collect::<Checked<_>>()?,
            None => vec![Duplex::Fdd, Duplex::Tdd],
        };
        let shortened = configured.all().filter(|(.., ue)| ue.shortened.is_some());
        for (count, (key, cell, ue)) in (1..).zip(shortened) {
            let refuse = |reason| Err(key.at(ue.shortened_key()).invalid("n+3", reason));
            if !duplexes.contains(&cell.carrier.duplex) {
                return refuse(format!("needs the cell's duplex mode in {duplex_key}"));
            }
            if count > most {
                return refuse(format!("makes {count} such carriers, but {count_key} = {most}"));
            }
        }
        Ok(())
    }
}

/// In the UE-specific search spaces of one subframe. Format 7 has one size; 1 ms formats have two,
/// and a third in uplink mode 2.
fn blind_decodes(ue: &UeDownlink) -> usize {
    let in_sets = |kind: usize| {
        let ttis =
            (1..ue.tti_length.per_subframe()).map(|n| Tti::new(Subframe(0), ue.tti_length, n));
        let sets = || ue.sets.iter().filter(move |set| set.applies[kind]);
        let each = |tti| sets().flat_map(move |set| LEVELS.map(|level| set.candidates(tti, level)));
        ttis.flat_map(each).sum::<usize>()
    };
    let sizes = 2 + usize::from(ue.formats.uplink_ports > 1);
    let on_pdcch: usize = ue.pdcch_candidates.iter().sum();
    SUBFRAME_CANDIDATES * sizes + on_pdcch + in_sets(0).max(in_sets(1))
}
