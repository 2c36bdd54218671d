//! Which HARQ-ACK bit answers which PDSCH (TS 36.213 §7.3.1, §7.3.2.1; TS 36.212 §5.2.2.6,
//! §5.2.3.1, §5.2.3.1A).

use arrayvec::ArrayVec;

use super::{Aggregate, Assignment};
use crate::config::{self, MAX_CARRIERS};
use crate::time::{Tti, TtiLength};
use crate::uplink::Bits;

/// The most assignments that one uplink TTI answers.
const MOST_DUE: usize = 10 * MAX_CARRIERS;
/// Above this many bits, TDD bundles spatially for PUCCH format 3 (TS 36.213 §10.1.1).
const MOST_UNBUNDLED: usize = 20;

/// The assignments of one TTI length that are to be answered, each with its place in the agenda.
pub(super) type Due<'a> = ArrayVec<(usize, &'a Assignment), MOST_DUE>;

/// How the channel that carries them shapes the bits of one TTI length.
#[derive(Clone, Copy, Debug)]
pub(super) struct Shape {
    pub group: usize,
    pub uplink: Tti,
    /// The two blocks of a 1 ms PDSCH share a bit.
    pub bundled: bool,
    /// The DAI field of the grant, where that sets the size.
    pub uplink_dai: Option<usize>,
}

/// The HARQ-ACK bits of one channel. Those without an assignment are NACK.
#[derive(Clone, Debug, Default)]
pub(crate) struct Codebook {
    bits: usize,
    /// An assignment's place in the agenda, and its bit.
    places: ArrayVec<(u16, u16), { 2 * MOST_DUE }>,
}

impl Codebook {
    pub fn bits(&self) -> usize {
        self.bits
    }

    /// How many of them answer something.
    pub fn answers(&self) -> usize {
        self.places.len()
    }

    pub fn write(&self, assignments: &[Assignment]) -> Bits {
        let is_ack = |bit| self.owner(bit).is_some_and(|one| assignments[one].ack == Some(true));
        (0..self.bits).map(is_ack).collect()
    }

    /// Whether a UE can have sent `heard`, which it cannot if that acknowledges what it never got.
    pub fn fits(&self, heard: &Bits) -> bool {
        heard.len() == self.bits
            && (0..self.bits).all(|bit| !heard.get(bit) || self.owner(bit).is_some())
    }

    /// Whether `heard` acknowledges the same in both codebooks.
    pub fn agrees(&self, other: &Self, heard: &Bits) -> bool {
        (0..self.bits).all(|bit| !heard.get(bit) || self.owner(bit) == other.owner(bit))
    }

    /// Notes what `heard` says of each assignment. A 1 ms result can come on several channels, and is
    /// an ACK if they agree.
    pub fn read(&self, heard: &Bits, assignments: &mut [Assignment]) {
        for &(one, bit) in &self.places {
            let ack = &mut assignments[usize::from(one)].ack;
            *ack = Some(ack.unwrap_or(true) && heard.get(bit.into()));
        }
    }

    fn owner(&self, bit: usize) -> Option<usize> {
        self.places.iter().find(|place| usize::from(place.1) == bit).map(|place| place.0.into())
    }

    /// The one bit of a lone PDSCH.
    pub(super) fn append_single(&mut self, assignment: usize) {
        self.append_run([(assignment, 0)].into_iter(), 1, 1);
    }

    pub(super) fn append(&mut self, aggregate: &Aggregate, due: &Due<'_>, shape: Shape) {
        let feedback = aggregate[shape.group].ue.feedback;
        let is_long = shape.uplink.length() == TtiLength::Subframe;
        match if is_long { feedback.long_codebook } else { feedback.short_codebook } {
            config::Codebook::Fixed => self.append_fixed(aggregate, due, shape),
            config::Codebook::Dynamic => self.append_dynamic(aggregate, due, shape),
        }
    }

    /// Carrier after carrier. FDD has a bit for each TTI, and TDD one for each value of the DAI.
    fn append_fixed(&mut self, aggregate: &Aggregate, due: &Due<'_>, shape: Shape) {
        let (length, values) = (shape.uplink.length(), dai_values(aggregate, shape.uplink));
        let on = |carrier| due.iter().copied().filter(move |(_, one)| one.carrier == carrier);
        let carriers = aggregate
            .members(shape.group)
            .filter(|&one| length == TtiLength::Subframe || aggregate[one].ue.ul_tti == length);
        let window = |carrier: usize| {
            let ue = &aggregate[carrier].ue;
            let usual = ue.timeline_of(ue.dl_tti().max(long_or_shortest(length)), true);
            on(carrier).next().map_or(usual, |(_, one)| one.timeline).answered(shape.uplink)
        };
        // W_DAI^UL, with as many turns added as the busiest carrier shows.
        let granted = shape.uplink_dai.map(|field| {
            let most = carriers.clone().map(|carrier| on(carrier).count()).max().unwrap_or(0);
            match (field + 1, most) {
                (count, 0) if count == values => 0,
                (count, _) => count + most.saturating_sub(count).next_multiple_of(values),
            }
        });
        let unbundled =
            |carrier| granted.unwrap_or(window(carrier).len()) * width(aggregate, carrier, shape);
        let crowded = length == TtiLength::Subframe
            && carriers.clone().map(unbundled).sum::<usize>() > MOST_UNBUNDLED;
        let shape = Shape { bundled: shape.bundled || crowded, ..shape };

        for carrier in carriers {
            let window = window(carrier);
            let count = granted.unwrap_or(window.len());
            let is_counted = aggregate[carrier].cell.tdd.is_some_and(|tdd| tdd.configuration > 0);
            let (mut counted, mut spare) = (0, count);
            let places = on(carrier).filter_map(|(index, one)| {
                let place = if !is_counted {
                    window.iter().position(|&tti| tti == one.last)?
                } else if one.configured {
                    spare = spare.checked_sub(1)?;
                    spare
                } else {
                    counted = unwrap_dai(counted + 1, one.counter, values);
                    counted - 1
                };
                Some((index, place))
            });
            self.append_run(places, count, width(aggregate, carrier, shape));
        }
    }

    /// By the counter DAI, up to the last total DAI. A PDSCH without a DCI comes after those.
    fn append_dynamic(&mut self, aggregate: &Aggregate, due: &Due<'_>, shape: Shape) {
        let widths = aggregate.members(shape.group).map(|one| width(aggregate, one, shape));
        let values = dai_values(aggregate, shape.uplink);
        let (mut counted, mut total, mut places) = (0, 0, ArrayVec::<_, MOST_DUE>::new());
        for &(index, one) in due.iter().filter(|(_, one)| !one.configured) {
            counted = unwrap_dai(counted + 1, one.counter, values);
            total = unwrap_dai(counted, one.total, values);
            places.push((index, counted - 1));
        }
        self.append_run(places.into_iter(), total, widths.max().unwrap_or(1));
        for &(index, _) in due.iter().filter(|(_, one)| one.configured) {
            self.append_single(index);
        }
    }

    /// Adds `count` places of `width` bits. A PDSCH here has one block, which takes the first of them.
    fn append_run(
        &mut self,
        places: impl Iterator<Item = (usize, usize)>,
        count: usize,
        width: usize,
    ) {
        for (assignment, place) in places.filter(|&(_, place)| place < count) {
            self.places.push((assignment as u16, (self.bits + place * width) as u16));
        }
        self.bits += count * width;
    }
}

/// What a downlink TTI that is answered in an uplink TTI of `length` is at least.
fn long_or_shortest(length: TtiLength) -> TtiLength {
    if length == TtiLength::Subframe { length } else { TtiLength::Subslot }
}

/// The bits for each TTI of `carrier`.
fn width(aggregate: &Aggregate, carrier: usize, shape: Shape) -> usize {
    let two_blocks = aggregate[carrier].ue.downlink.has_two_blocks();
    1 + usize::from(two_blocks && !shape.bundled && shape.uplink.length() == TtiLength::Subframe)
}

/// What the DAI counts modulo, in a DCI in or for a TTI as long as `tti`.
pub(crate) fn dai_values(aggregate: &Aggregate, tti: Tti) -> usize {
    aggregate[0].ue.downlink.variants.dai_values(tti.length())
}

/// The first number from `least` on that has this DAI field (Tables 7.3-X, 7.3.1-1).
fn unwrap_dai(least: usize, field: Option<usize>, values: usize) -> usize {
    field.map_or(least, |field| least + (field + 1).wrapping_sub(least) % values)
}

/// The DAI field for the number `count`.
pub(crate) fn dai_field(count: usize, values: usize) -> usize {
    (count + values - 1) % values
}
