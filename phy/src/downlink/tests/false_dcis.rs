//! DCIs that no base station sends, but that noise can make up.

use stti_dsp::{Complex32, SimdLevel};

use super::draw::Dice;
use super::{CASES, Case, Samples, decode, entries};
use crate::downlink::ledger::Ledger;
use crate::downlink::message::Message;
use crate::downlink::transmitter::Transmitter;
use crate::station::{BlockId, Event, Host, Ue};
use crate::time::{SUBFRAME_SYMBOLS, Tti};

struct Sink;

impl Host for Sink {
    fn backlog(&mut self, _rnti: u16) -> usize {
        usize::MAX
    }

    fn fill(&mut self, _block: BlockId, _payload: &mut [u8]) {}

    fn transmit(&mut self, _carrier: usize, _start: i64, _samples: &[&[Complex32]]) {}

    fn event(&mut self, event: Event<'_>) {
        assert!(!matches!(event, Event::Delivered { .. }), "{event:?}");
    }
}

/// A carrier with any DCI at all in each of the first UE's TTIs, and no data.
fn nonsense(seed: u64, Case { bare, .. }: &Case, subframes: u64) -> Samples {
    let (cell, ue, mut dice) = (&bare.cell, &bare.ues[0].downlink, Dice::new(seed));
    let (mut transmitter, mut ledger) =
        (Transmitter::new(SimdLevel::detect(), cell, 40), Ledger::new(cell));
    let mut samples = vec![Vec::new(); cell.antennas];
    for layout in (0..subframes).map(|index| cell.layout(cell.first_subframe.after(index))) {
        transmitter.begin(&layout);
        ledger.begin(&layout);
        let ttis = (0..ue.tti_length.per_subframe())
            .map(|index| Tti::new(layout.subframe, ue.tti_length, index));
        for tti in ttis.filter(|&tti| layout.has_control(tti)) {
            let format = ue.short_formats(&layout, tti).get(dice.below(3).min(1));
            if let Some((format, (place, _))) =
                format.zip(entries::place(&mut dice, &ledger, ue, tti))
            {
                let dci = entries::dci(&mut dice, format);
                transmitter.add_dci(Some(ue), &Message { tti, rnti: ue.rnti, dci, place });
            }
        }
        samples
            .iter_mut()
            .zip(transmitter.emit(SUBFRAME_SYMBOLS))
            .for_each(|(all, more)| all.extend_from_slice(more));
    }
    samples
}

#[test]
fn no_dci_makes_the_receiver_or_the_ue_panic_or_deliver() {
    let (mut followed, mut refused, mut linked) = (0, 0, 0);
    for (seed, case) in
        (0..).zip(CASES.iter()).filter(|(_, case)| case.bare.cell.carrier.bandwidth.prbs() <= 50)
    {
        let samples = nonsense(seed, case, 40);
        decode(&case.bare, &samples, |report| match report.data {
            Some(Ok(data)) => {
                assert!(data.payload.is_none(), "{report:?}");
                followed += 1;
            }
            Some(Err(_)) => refused += 1,
            None => {}
        });
        if let Ok(mut ue) = Ue::new(SimdLevel::detect(), &case.bare, 0) {
            ue.process(&[&samples[0], &samples[samples.len() - 1]], &mut Sink);
            linked += 1;
        }
    }
    assert!(followed > 500 && refused > 200 && linked > 0, "{followed} {refused} {linked}");
}
