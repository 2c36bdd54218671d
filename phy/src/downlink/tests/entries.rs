//! Fills a scenario with random `[[downlink]]` entries, of which those stay that it accepts.

use rand::{Rng, RngExt};
use toml::{Table, Value};

use super::draw::Dice;
use crate::config::{Scenario, UeDownlink};
use crate::dci::{Dci, Field, Layout};
use crate::downlink::control::pdcch;
use crate::downlink::ledger::Ledger;
use crate::downlink::message::{Message, Place};
use crate::downlink::pdsch::{self, Pdsch};
use crate::downlink::spdcch;
use crate::time::{Tti, TtiLength};

/// Any candidate of the UE in `tti`, with its `control` table.
pub fn place(
    dice: &mut Dice,
    ledger: &Ledger,
    ue: &UeDownlink,
    tti: Tti,
) -> Option<(Place, Table)> {
    if tti.index() > 0 {
        let all: Vec<_> =
            spdcch::SearchSpace { layout: &ledger.layout, ue, tti }.candidates().collect();
        let one @ spdcch::Candidate { set, level, number } =
            *all.get(dice.below(all.len().max(1)))?;
        return Some((
            Place::Spdcch(one),
            toml::toml! { set = set level = level candidate = number },
        ));
    }
    let short = tti.length() != TtiLength::Subframe;
    let counts = if short { ue.pdcch_candidates } else { pdcch::SearchSpace::ONE_MILLISECOND };
    let space = pdcch::SearchSpace::dedicated(ue.rnti, tti.subframe(), counts, ledger.cces());
    let (level, number) = (dice.pick(&pdcch::LEVELS), dice.below(2));
    let one = space.candidate(level, number)?;
    Some((Place::Pdcch(one), toml::toml! { level = level candidate = number }))
}

/// Any DCI that `layout` can hold.
pub fn dci(dice: &mut Dice, layout: &Layout) -> Dci {
    let used = layout.fields.iter().map(|(_, width)| width).sum::<usize>()
        + layout.code.width(layout.prbs);
    let used = used + usize::from(layout.format.name() != "1");
    let mut word = || dice.0.random::<u64>() >> (64 - used) << (layout.length - used);
    std::iter::repeat_with(|| layout.unpack(word())).flatten().next().unwrap()
}

/// An entry whose DCI and data can be decoded by themselves. It may still collide or break a rule.
fn entry(
    dice: &mut Dice,
    ledger: &mut Ledger,
    ue: &UeDownlink,
    tti: Tti,
    model: Option<Dci>,
) -> Option<(Table, Dci)> {
    let (place, control) = place(dice, ledger, ue, tti)?;
    let one_millisecond = ue.formats.dedicated();
    let layouts = if tti.length() == TtiLength::Subframe {
        &one_millisecond
    } else {
        ue.short_formats(&ledger.layout, tti)
    };
    let layout = layouts
        .get(if dice.one_in(4) { 0 } else { 1 + dice.below(layouts.len().max(2) - 1) })?
        .clone();
    if 2 * ledger.control_bits(Some(ue), tti, place)? < 3 * (layout.length + 16) {
        return None;
    }
    let mut dci = dci(dice, &layout);
    let mut payload = None;
    if !layout.format.is_grant() {
        // A subslot can only borrow the DMRS of much the same assignment.
        let model = model.filter(|model| model.has(Field::DmrsAbsent) && dice.one_in(2));
        let (allocation, fields) = model
            .map_or((dci.allocation(), dci.fields()), |model| (model.allocation(), model.fields()));
        let fields = fields
            .with(Field::DmrsAbsent, model.is_some().into())
            .with(Field::Rv, dice.pick(&[0, 0, 0, 1, 2, 3]));
        let message = Message { tti, rnti: ue.rnti, dci: layout.pack(allocation, fields)?, place };
        let pdsch = Pdsch::new(&ledger.layout, Some(ue), &message).ok()?;
        let (elements, version) =
            (ledger.survey(&pdsch).ok()?.0, pdsch::redundancy_version(Some(ue), &message.dci, 0));
        let percent = if version == 0 { 80 } else { 30 };
        let (mcs, block) = (0..dice.below(60).min(32)).rev().find_map(|mcs| {
            let block = pdsch.block(mcs, version, None).ok()?;
            (100 * (block.bits + 24) <= percent * pdsch.usable_bits(block, elements))
                .then_some((mcs, block))
        })?;
        dci = layout.pack(allocation, fields.with(Field::Mcs, mcs))?;
        let mut bytes = vec![0; block.bits / 8];
        dice.0.fill_bytes(&mut bytes);
        payload = Some(hex::encode(bytes));
    }

    let mut fields = Table::try_from(dci).unwrap();
    fields.insert("format".into(), dci.format().name().into());
    let (rnti, subframe) = (ue.rnti, tti.subframe().number());
    let mut table = toml::toml! { rnti = rnti subframe = subframe control = control dci = fields };
    table.extend(payload.map(|payload| ("payload".to_owned(), payload.into())));
    table.extend(
        (tti.length() != TtiLength::Subframe)
            .then(|| ("tti".to_owned(), Value::Integer(tti.index() as i64))),
    );
    Some((table, dci))
}

pub fn fill(seed: u64, text: &str, bare: &Scenario) -> Scenario {
    let (mut dice, mut ledger) = (Dice::new(!seed), Ledger::new(&bare.cell));
    let mut table: Table = text.parse().unwrap();
    let (mut accepted, mut filled) = (Vec::<Table>::new(), bare.clone());
    let mut last = [None; 2];
    for layout in bare.cell.layouts(10).take(10) {
        ledger.begin(&layout);
        for (index, ue) in bare.ues.iter().map(|ue| &ue.downlink).enumerate() {
            let short = (0..ue.tti_length.per_subframe())
                .map(|index| Tti::new(layout.subframe, ue.tti_length, index));
            let long = Tti::new(layout.subframe, TtiLength::Subframe, 0);
            for tti in
                short.chain(dice.one_in(2).then_some(long)).filter(|&tti| layout.has_control(tti))
            {
                let tries = (0..3)
                    .filter_map(|_| entry(&mut dice, &mut ledger, ue, tti, last[index]))
                    .take(2);
                for (entry, dci) in tries.collect::<Vec<_>>() {
                    accepted.push(entry);
                    table.insert("downlink".into(), accepted.clone().into());
                    if let Ok(scenario) = Scenario::new(&table.clone().try_into().unwrap()) {
                        (filled, last[index]) = (scenario, Some(dci));
                        break;
                    }
                    accepted.pop();
                }
            }
        }
    }
    filled
}
