//! Blocks that go out through the common search space: SIB1, in subframe 5 of every second frame
//! (TS 36.331 §5.2.1.2), and random access responses.

use crate::config::key::Key;
use crate::config::{ConfigError, Scenario};
use crate::dci::{Allocation, Dci, Field, Fields, SI_RNTI};
use crate::downlink::control::{ControlRegion, pdcch};
use crate::downlink::message::{Message, Place};
use crate::downlink::pdsch::{self, Pdsch, SizeRule};
use crate::prb::PrbSet;
use crate::procedure::power::Controller;
use crate::station::base::{Base, Carrier};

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

    /// Sends the most urgent power commands of format 3 or 3A in the subframe that starts now.
    pub(in crate::station) fn command_groups(&mut self) -> Option<()> {
        let subframe = self.now.subframe();
        let connected = self.clients.iter().filter(|client| client.connected);
        let (rnti, dci) =
            Controller::group_dci(subframe, connected.map(|one| &one.links[0].controller))?;
        let message @ Message { tti, place, .. } = self.common_message(rnti, dci)?;
        self.carriers[0].ledger.claim_control(None, tti, place);
        self.carriers[0].transmitter.add_dci(None, &message);
        for client in &mut self.clients {
            client.links[0].controller.group_sent(subframe, rnti, &dci);
        }
        Some(())
    }

    /// `dci` on the first free candidate of level 4 in the common search space.
    fn common_message(&mut self, rnti: u16, dci: Dci) -> Option<Message> {
        let (ledger, tti) = (&mut self.carriers[0].ledger, self.now.subframe().into());
        let space =
            ledger.layout.has_control(tti).then(|| pdcch::SearchSpace::common(ledger.cces()))?;
        let mut places = (0..4).filter_map(|number| space.candidate(4, number)).map(Place::Pdcch);
        let place = places.find(|&place| ledger.control_bits(None, tti, place).is_some())?;
        Some(Message { tti, rnti, dci, place })
    }

    /// Sends a block in the subframe that starts now, unless its place is taken.
    pub(super) fn send_common(&mut self, rnti: u16, dci: Dci, payload: &[u8]) -> Option<()> {
        let message @ Message { place, .. } = self.common_message(rnti, dci)?;
        let Carrier { ledger, transmitter, .. } = &mut self.carriers[0];
        let pdsch = Pdsch::new(&ledger.layout, None, &message).ok()?;
        let block = pdsch.block(dci.get(Field::Mcs), dci.get(Field::Rv), None).ok()?;
        let is_free = ledger.survey(&pdsch).ok()?.1.is_empty();
        (is_free && ledger.claim_control(None, message.tti, place)).then(|| {
            ledger.claim_data(&pdsch);
            transmitter.add_dci(None, &message);
            transmitter.add_data(&pdsch, block, payload);
        })
    }
}
