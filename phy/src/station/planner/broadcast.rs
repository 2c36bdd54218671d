//! SIB1, which goes out in subframe 5 of every second frame (TS 36.331 §5.2.1.2).

use crate::config::key::Key;
use crate::config::{ConfigError, Scenario};
use crate::dci::{Allocation, Dci, Field, Fields, SI_RNTI};
use crate::downlink::control::pdcch;
use crate::downlink::message::{Message, Place};
use crate::downlink::pdsch::{self, Pdsch, SizeRule};
use crate::prb::PrbSet;
use crate::station::base::Base;
use crate::time::{Tti, TtiLength};

/// Payload bits per PRB, for a code rate of about a fifth.
const BITS_PER_PRB: usize = 48;

/// The scenario's SIB1, padded to a size that format 1A can name.
pub(in crate::station) struct Sib1 {
    payload: Vec<u8>,
    /// By redundancy version.
    assignments: [Dci; 4],
}

impl Sib1 {
    pub fn new(scenario: &Scenario) -> Result<Option<Self>, ConfigError> {
        let cell = &scenario.cell;
        let Some(mut payload) = cell.sib1.clone() else { return Ok(None) };
        let key = Key::root("cell").at("sib1");
        let sizes = (0..32).flat_map(|mcs| [2, 3].map(|column| (mcs, column))).filter_map(
            |(mcs, column)| {
                Some((SizeRule::Broadcast { column }.look_up(mcs).ok()?.1?, mcs, column))
            },
        );
        let smallest = sizes.filter(|&(bits, ..)| bits >= 8 * payload.len()).min();
        let (bits, mcs, column) = smallest
            .ok_or_else(|| key.error("too long; allowed: 277 bytes (TS 36.213 §7.1.7.2)"))?;
        payload.resize(bits / 8, 0);

        // The longest stretch that no SPDCCH needs, or else the whole carrier.
        let all = 0..cell.carrier.bandwidth.prbs();
        let sets = scenario.ues.iter().map(|ue| ue.downlink.control_prbs());
        let clear = sets.fold(PrbSet::range(all.clone()), |clear, set| clear - set);
        let stretch = clear
            .stretches()
            .filter(|stretch| stretch.len() * 2 * BITS_PER_PRB >= bits)
            .max_by_key(|stretch| stretch.len());
        let stretch = stretch.unwrap_or(all);
        if stretch.len() * 3 * BITS_PER_PRB < bits {
            return Err(key.error(format_args!(
                "too long for {} PRBs; allowed: {} bytes",
                stretch.len(),
                stretch.len() * 3 * BITS_PER_PRB / 8
            )));
        }
        let allocation =
            Allocation::localized(stretch.start, bits.div_ceil(BITS_PER_PRB).min(stretch.len()));
        let fields = Fields::default().with(Field::Mcs, mcs).with(Field::Tpc, column - 2);
        let layout = &cell.common_formats().broadcast()[0];
        let assignments = [0, 1, 2, 3].map(|version| {
            layout
                .pack(allocation, fields.with(Field::Rv, version))
                .expect("format 1A signals any stretch of PRBs")
        });
        let cces =
            |layout| crate::downlink::control::ControlRegion::new(&cell.carrier).cces(&layout);
        if cell
            .layouts(usize::MAX)
            .filter(|layout| layout.subframe.number() == 5)
            .any(|layout| cces(layout) < 4)
        {
            return Err(
                key.error("needs 4 CCEs in subframe 5 for the common search space; raise cell.cfi")
            );
        }
        Ok(Some(Self { payload, assignments }))
    }
}

impl Base {
    /// Sends SIB1 if the subframe that starts now has it.
    pub(in crate::station) fn broadcast(&mut self) -> Option<()> {
        let (sib1, subframe) = (self.sib1.as_ref()?, self.now.subframe());
        let version = pdsch::sib1_version(subframe)?;
        let place = Place::Pdcch(pdcch::SearchSpace::common(self.ledger.cces()).candidate(4, 0)?);
        let (tti, dci) = (Tti::new(subframe, TtiLength::Subframe, 0), sib1.assignments[version]);
        let message = Message { tti, rnti: SI_RNTI, dci, place };
        let pdsch = Pdsch::new(&self.ledger.layout, None, &message).ok()?;
        let block = pdsch.block(dci.get(Field::Mcs), version, None).ok()?;
        self.ledger.claim_control(None, tti, place);
        self.ledger.claim_data(&pdsch);
        self.transmitter.add_dci(None, &message);
        self.transmitter.add_data(&pdsch, block, &sib1.payload);
        Some(())
    }
}
