//! Checks the `[[downlink]]` entries against each other, in the order of time.

use std::collections::{BTreeMap, HashMap};

use super::UeDownlink;
use super::entry::EntrySettings;
use crate::config::key::{Checked, Key};
use crate::config::{CellConfig, UeConfig};
use crate::dci::{Field, Format, SI_RNTI};
use crate::downlink::Impossible;
use crate::downlink::dmrs::LastDmrs;
use crate::downlink::ledger::Ledger;
use crate::downlink::message::Message;
use crate::downlink::pdsch::{self, Block, Bundle, Pdsch};
use crate::time::{Subframe, Tti, TtiLength};

/// What is sent for one entry in one TTI.
#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub tti: Tti,
    /// The addressee's place in the scenario; `None` for a broadcast.
    pub ue: Option<usize>,
    /// `None` for a blind repetition.
    pub message: Option<Message>,
    pub data: Option<(Pdsch, Block, Vec<u8>)>,
}

/// An entry, or the rest of its repetitions.
struct Pending {
    tti: Tti,
    rnti: u16,
    ue: Option<usize>,
    repetition: Option<(Bundle, Vec<u8>)>,
}

/// What earlier entries for an RNTI mean for later ones.
#[derive(Default)]
struct History {
    /// By HARQ process, with its new-data indicator.
    blocks: HashMap<usize, (usize, Block)>,
    dmrs: LastDmrs,
    /// The last TTI that a repetition has been found for.
    repeated_until: Option<Tti>,
}

struct Schedule<'a> {
    cell: &'a CellConfig,
    ledger: Ledger,
    histories: HashMap<u16, History>,
    /// By subframe, first symbol and the entry's place in the scenario.
    pending: BTreeMap<(Subframe, usize, usize), Pending>,
}

/// Checks the entries against the standard and each other, and puts them in order of time.
pub(crate) fn check_entries(
    settings: &[EntrySettings],
    cell: &CellConfig,
    ues: &[UeConfig],
) -> Checked<Vec<Entry>> {
    if settings.is_empty() {
        return Ok(Vec::new());
    }
    let key = |index| Key::root("downlink").item(index);
    let mut schedule = Schedule {
        cell,
        ledger: Ledger::new(cell),
        histories: HashMap::new(),
        pending: BTreeMap::new(),
    };
    for (index, entry) in settings.iter().enumerate() {
        let (rnti, ue) = entry.addressee(&key(index), ues)?;
        let tti = entry.tti(&key(index), cell, ue.map(|ue| &ues[ue].downlink))?;
        schedule.add(index, Pending { tti, rnti, ue, repetition: None });
    }

    let mut entries = Vec::new();
    while let Some(((subframe, _, index), mut pending)) = schedule.pending.pop_first() {
        if subframe != schedule.ledger.layout.subframe {
            schedule.ledger.begin(&cell.layout(subframe));
        }
        let (key, ue) = (key(index), pending.ue.map(|ue| &ues[ue].downlink));
        let (message, data, rest) = match pending.repetition.take().zip(ue) {
            Some(((bundle, payload), ue)) => {
                let (sent, rest) = bundle.advance(&schedule.ledger.layout, ue, pending.tti);
                let (pdsch, block) = sent.map_err(|why| key.at("dci").error(why))?;
                let sent = schedule.claim(&key, &pdsch, true)?;
                (
                    None,
                    sent.then(|| (pdsch, block, payload.clone())),
                    rest.map(|rest| (rest, payload)),
                )
            }
            None => {
                let message = schedule.control(&key, &settings[index], ue, &pending)?;
                let data = schedule.data(&key, &settings[index], ue, &message)?;
                let rest = data.as_ref().zip(ue).and_then(|((pdsch, block, payload), ue)| {
                    Some((Bundle::after(pdsch, ue, &message, *block)?, payload.clone()))
                });
                (Some(message), data, rest)
            }
        };
        entries.push(Entry { tti: pending.tti, ue: pending.ue, message, data });
        if let Some((rest, ue)) = rest.zip(ue) {
            let tti = schedule.next_repetition(&key, ue, &rest.0, pending.tti)?;
            schedule.add(index, Pending { tti, repetition: Some(rest), ..pending });
        }
    }
    Ok(entries)
}

impl Schedule<'_> {
    fn add(&mut self, index: usize, pending: Pending) {
        let tti = pending.tti;
        self.pending.insert((tti.subframe(), tti.uplink_symbols().start, index), pending);
    }

    fn next_repetition(
        &mut self,
        key: &Key,
        ue: &UeDownlink,
        bundle: &Bundle,
        last: Tti,
    ) -> Checked<Tti> {
        let end = self.cell.first_subframe.after(self.cell.subframes as u64);
        let mut later = (1..).map(|count| last.after(count)).take_while(|tti| tti.subframe() < end);
        let next = later.find(|&tti| bundle.is_due(&self.cell.layout(tti.subframe()), ue, tti));
        self.histories.entry(ue.rnti).or_default().repeated_until = next;
        next.ok_or_else(|| key.at("dci").at("repetitions").error("they run past cell.subframes"))
    }

    fn control(
        &mut self,
        key: &Key,
        entry: &EntrySettings,
        ue: Option<&UeDownlink>,
        &Pending { tti, rnti, .. }: &Pending,
    ) -> Checked<Message> {
        let (place, layouts) =
            entry.control.check(&key.at("control"), self.cell, ue, tti, &self.ledger)?;
        if !self.ledger.claim_control(ue, tti, place) {
            let reason = "this candidate overlaps a CSI-RS, or another entry's control or data";
            return Err(key.at("control").error(reason));
        }
        Ok(Message { tti, rnti, dci: entry.dci.check(&key.at("dci"), &layouts)?, place })
    }

    fn data(
        &mut self,
        key: &Key,
        entry: &EntrySettings,
        ue: Option<&UeDownlink>,
        message: &Message,
    ) -> Checked<Option<(Pdsch, Block, Vec<u8>)>> {
        let Message { tti, rnti, dci, .. } = *message;
        if dci.format().is_grant() {
            return match entry.payload {
                Some(_) => Err(key.at("payload").error("an uplink grant has none")),
                None => Ok(None),
            };
        }
        let history = self.histories.entry(rnti).or_default();
        let is_repeating = history.repeated_until.is_some_and(|last| tti.count() <= last.count());
        if is_repeating && tti.length() != TtiLength::Subframe {
            let reason = "the UE is still receiving repetitions, and discards it (TS 36.213 §9.3)";
            return Err(key.at("tti").invalid(tti.index(), reason));
        }
        let impossible = |why| key.at("dci").error(why);
        let pdsch = Pdsch::new(&self.ledger.layout, ue, message).map_err(impossible)?;
        let antennas = pdsch.scheme.signalled_as().antennas();
        if antennas > self.cell.antennas {
            return Err(key
                .at("dci")
                .error(format_args!("its DMRS ports need cell.antennas = {antennas} or more")));
        }
        history.dmrs.permits(pdsch.scheme.dmrs()).map_err(impossible)?;
        history.dmrs.note(pdsch.scheme.dmrs());

        let version = match dci.format() {
            Format::F1C => {
                pdsch::sib1_version(tti.subframe()).filter(|_| rnti == SI_RNTI).unwrap_or(0)
            }
            _ => pdsch::redundancy_version(ue, &dci, 0),
        };
        let (mcs, process, ndi) = (dci.get(Field::Mcs), dci.get(Field::Harq), dci.get(Field::Ndi));
        let earlier = history.blocks.get(&process).copied();
        let block = pdsch.block(mcs, version, earlier.map(|(_, block)| block.bits));
        let mut block = block.map_err(|why| key.at("dci").at("mcs").invalid(mcs, why))?;
        if let Some((_, first)) =
            earlier.filter(|(mark, first)| (*mark, first.bits) == (ndi, block.bits))
        {
            block.buffer_bits = first.buffer_bits;
        }
        history.blocks.insert(process, (ndi, block));
        self.claim(key, &pdsch, false)?;
        Ok(Some((pdsch, block, key.at("payload").payload(entry.payload.as_deref(), block.bits)?)))
    }

    /// Returns whether it has any elements, which only a repetition may lack.
    fn claim(&mut self, key: &Key, pdsch: &Pdsch, is_repetition: bool) -> Checked<bool> {
        let what = if is_repetition { "a repetition of its PDSCH" } else { "its PDSCH" };
        let cut = pdsch.cut_bundles();
        if !cut.is_empty() {
            return Err(
                key.error(format_args!("in PRBs {cut:?} of {what}, {}", Impossible::DmrsCut))
            );
        }
        let taken = match self.ledger.survey(pdsch) {
            Err(_) if is_repetition => return Ok(false),
            other => other.map_err(|why| key.at("dci").error(why))?.1,
        };
        if !taken.is_empty() {
            return Err(key.error(format_args!(
                "{what} overlaps a CSI-RS, or another entry's control or data, in PRBs {taken:?}"
            )));
        }
        self.ledger.claim_data(pdsch);
        Ok(true)
    }
}
