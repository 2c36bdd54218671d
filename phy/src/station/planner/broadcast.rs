//! Blocks that go out through the common search space: SIB1, in subframe 5 of every second frame
//! (TS 36.331 §5.2.1.2), and random access responses.

use crate::config::key::Key;
use crate::config::{ConfigError, Scenario};
use crate::dci::{Allocation, Dci, Field, Fields, SI_RNTI};
use crate::downlink::control::{ControlRegion, pdcch};
use crate::downlink::message::{Message, Place};
use crate::downlink::pdsch::{self, Pdsch, SizeRule};
use crate::prb::PrbSet;
use crate::station::base::Base;
use crate::time::{Tti, TtiLength};

/// Payload bits per PRB, for a code rate of about a fifth.
const BITS_PER_PRB: usize = 48;

/// The place and the size of a broadcast block.
#[derive(Clone, Copy)]
pub(in crate::station) struct Common {
    bytes: usize,
    /// By redundancy version.
    assignments: [Dci; 4],
}

impl Common {
    /// For the smallest block that format 1A can name and that holds `bytes`. The error says what is allowed.
    pub fn new(scenario: &Scenario, bytes: usize) -> Result<Self, String> {
        let cell = &scenario.cell;
        let sizes = (0..32).flat_map(|mcs| [2, 3].map(|column| (mcs, column)));
        let sizes = sizes.filter_map(|(mcs, column)| {
            Some((SizeRule::Broadcast { column }.look_up(mcs).ok()?.1?, mcs, column))
        });
        let smallest = sizes.filter(|&(bits, ..)| bits >= 8 * bytes).min();
        let (bits, mcs, column) =
            smallest.ok_or("too long; allowed: 277 bytes (TS 36.213 §7.1.7.2)")?;

        // The longest stretch that no SPDCCH needs, or else the whole carrier.
        let all = 0..cell.carrier.bandwidth.prbs();
        let sets = scenario.ues.iter().map(|ue| ue.downlink.control_prbs());
        let clear = sets.fold(PrbSet::range(all.clone()), |clear, set| clear - set);
        let stretches =
            clear.stretches().filter(|stretch| stretch.len() * 2 * BITS_PER_PRB >= bits);
        let stretch = stretches.max_by_key(|stretch| stretch.len()).unwrap_or(all);
        let (prbs, most) = (stretch.len(), stretch.len() * 3 * BITS_PER_PRB);
        if most < bits {
            return Err(format!("too long for {prbs} PRBs; allowed: {} bytes", most / 8));
        }
        let allocation =
            Allocation::localized(stretch.start, bits.div_ceil(BITS_PER_PRB).min(prbs));
        let fields = Fields::default().with(Field::Mcs, mcs).with(Field::Tpc, column - 2);
        let layout = &cell.common_formats().broadcast()[0];
        let assignments = [0, 1, 2, 3].map(|version| {
            layout
                .pack(allocation, fields.with(Field::Rv, version))
                .expect("format 1A signals any stretch of PRBs")
        });
        Ok(Self { bytes: bits / 8, assignments })
    }

    pub fn assignment(&self, redundancy_version: usize) -> Dci {
        self.assignments[redundancy_version]
    }
}

/// The scenario's SIB1, padded to its block.
pub(in crate::station) struct Sib1(Common, Vec<u8>);

impl Sib1 {
    pub fn new(scenario: &Scenario) -> Result<Option<Self>, ConfigError> {
        let (cell, key) = (&scenario.cell, Key::root("cell").at("sib1"));
        let Some(mut payload) = cell.sib1.clone() else { return Ok(None) };
        let common = Common::new(scenario, payload.len()).map_err(|why| key.error(why))?;
        payload.resize(common.bytes, 0);
        let region = ControlRegion::new(&cell.carrier);
        if cell
            .layouts(usize::MAX)
            .any(|layout| layout.subframe.number() == 5 && region.cces(&layout) < 4)
        {
            return Err(
                key.error("needs 4 CCEs in subframe 5 for the common search space; raise cell.cfi")
            );
        }
        Ok(Some(Self(common, payload)))
    }
}

impl Base {
    /// Sends SIB1 if the subframe that starts now has it.
    pub(in crate::station) fn broadcast(&mut self) {
        let sib1 = self.sib1.take();
        if let Some((Sib1(common, payload), version)) =
            sib1.as_ref().zip(pdsch::sib1_version(self.now.subframe()))
        {
            self.send_common(SI_RNTI, common.assignment(version), payload);
        }
        self.sib1 = sib1;
    }

    /// Sends a block in the subframe that starts now, unless its place is taken.
    pub(super) fn send_common(&mut self, rnti: u16, dci: Dci, payload: &[u8]) -> Option<()> {
        let place = Place::Pdcch(pdcch::SearchSpace::common(self.ledger.cces()).candidate(4, 0)?);
        let message = Message {
            tti: Tti::new(self.now.subframe(), TtiLength::Subframe, 0),
            rnti,
            dci,
            place,
        };
        let pdsch = Pdsch::new(&self.ledger.layout, None, &message).ok()?;
        let block = pdsch.block(dci.get(Field::Mcs), dci.get(Field::Rv), None).ok()?;
        let is_free = self.ledger.survey(&pdsch).ok()?.1.is_empty();
        (is_free && self.ledger.claim_control(None, message.tti, place)).then(|| {
            self.ledger.claim_data(&pdsch);
            self.transmitter.add_dci(None, &message);
            self.transmitter.add_data(&pdsch, block, payload);
        })
    }
}
