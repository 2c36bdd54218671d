//! When and where a UE sounds (TS 36.211 §5.5.3.1, §5.5.3.2; TS 36.213 §8.2).

use std::ops::Range;

use arrayvec::ArrayVec;

use crate::Bandwidth;
use crate::procedure::Timeline;
use crate::time::{Subframe, SubframeKind, TddPattern, Tti, TtiLength};

/// m_SRS,b for b = 0 to 3, by srs-BandwidthConfig (Tables 5.5.3.2-1 to -4). N_b is the ratio of
/// neighbours. Some rows exceed the carrier.
#[rustfmt::skip]
pub(crate) fn trees(bandwidth: Bandwidth) -> [[usize; 4]; 8] {
    match bandwidth.prbs() {
        ..=40 => [[36, 12, 4, 4], [32, 16, 8, 4], [24, 4, 4, 4], [20, 4, 4, 4],
                  [16, 4, 4, 4], [12, 4, 4, 4], [8, 4, 4, 4], [4, 4, 4, 4]],
        41..=60 => [[48, 24, 12, 4], [48, 16, 8, 4], [40, 20, 4, 4], [36, 12, 4, 4],
                    [32, 16, 8, 4], [24, 4, 4, 4], [20, 4, 4, 4], [16, 4, 4, 4]],
        61..=80 => [[72, 24, 12, 4], [64, 32, 16, 4], [60, 20, 4, 4], [48, 24, 12, 4],
                    [48, 16, 8, 4], [40, 20, 4, 4], [36, 12, 4, 4], [32, 16, 8, 4]],
        _ => [[96, 48, 24, 4], [96, 32, 16, 4], [80, 40, 20, 4], [72, 24, 12, 4],
              [64, 32, 16, 4], [60, 20, 4, 4], [48, 24, 12, 4], [48, 16, 8, 4]],
    }
}

/// T_SRS and T_offset.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Schedule {
    Every {
        period: usize,
        offset: usize,
    },
    /// The period of 2 ms in TDD: twice in each half frame.
    Twice([usize; 2]),
}

impl Schedule {
    /// In the order of I_SRS (TS 36.213 Tables 8.2-1 and -2). Tables 8.2-4 and -5 end after 10 ms.
    pub fn table(tdd: bool) -> impl Iterator<Item = Self> {
        let pairs =
            [[0, 1], [0, 2], [1, 2], [0, 3], [1, 3], [0, 4], [1, 4], [2, 3], [2, 4], [3, 4]];
        let periods = [2, 5, 10, 20, 40, 80, 160, 320].into_iter().skip(tdd.into());
        let regular = periods
            .flat_map(|period| (0..period).map(move |offset| Self::Every { period, offset }));
        pairs.into_iter().filter(move |_| tdd).map(Self::Twice).chain(regular)
    }
}

/// SoundingRS-UL-ConfigDedicated of TS 36.331, or its aperiodic twin, with the cell's part.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Resource {
    pub schedule: Schedule,
    pub tdd: Option<TddPattern>,
    pub carrier_prbs: usize,
    /// The cell's row of [`trees`].
    pub tree: [usize; 4],
    /// B_SRS, b_hop and n_RRC.
    pub depth: usize,
    pub hopping_depth: usize,
    pub position: usize,
    pub comb: usize,
    /// In eighths.
    pub cyclic_shift: usize,
    pub ports: usize,
    /// u and v in the second slot of each subframe.
    pub sequences: [(usize, usize); 10],
}

/// One symbol of SRS.
#[derive(Clone, Debug)]
pub(crate) struct Instance {
    pub symbol: usize,
    pub prbs: Range<usize>,
}

impl Resource {
    /// What its schedule has in `subframe`. Only UpPTS can hold two.
    pub fn instances(&self, subframe: Subframe) -> ArrayVec<Instance, 2> {
        let (number, frame) = (subframe.number(), usize::from(subframe.sfn()));
        let switches =
            self.tdd.map_or(0, |tdd| if matches!(tdd.configuration, 3..=5) { 1 } else { 2 });
        let kind = self.tdd.map_or(SubframeKind::Uplink, |tdd| tdd.kind(subframe));
        // Symbols with their k_SRS (TS 36.213 Table 8.2-3).
        let symbols: &[_] = match kind {
            SubframeKind::Downlink => &[],
            SubframeKind::Special if self.tdd.is_some_and(|tdd| tdd.special_subframe > 4) => {
                &[(12, number - 1), (13, number)]
            }
            _ => &[(13, number)],
        };
        let instance = |&(symbol, k): &(usize, usize)| {
            // n_SRS.
            let count = match self.schedule {
                Schedule::Every { period, offset } => ((10 * frame + k) % period == offset)
                    .then_some((10 * frame + number) / period)?,
                Schedule::Twice(offsets) => {
                    let second = offsets.iter().position(|&offset| k % 5 == offset)?;
                    2 * switches * frame + 2 * (switches - 1) * (number / 5) + second
                }
            };
            let first = match kind {
                SubframeKind::Special
                    if (frame % 2 * (2 - switches) + number / 5).is_multiple_of(2) =>
                {
                    self.carrier_prbs - self.tree[0]
                }
                SubframeKind::Special => 0,
                _ => self.carrier_prbs / 2 - self.tree[0] / 2,
            };
            let start = first + self.offset(count);
            Some(Instance { symbol, prbs: start..start + self.tree[self.depth] })
        };
        symbols.iter().filter_map(instance).collect()
    }

    /// Σ m_SRS,b · n_b for transmission number `count`.
    fn offset(&self, count: usize) -> usize {
        let (mut offset, mut above) = (0, 1);
        for b in 1..=self.depth {
            let branches = self.tree[b - 1] / self.tree[b];
            let mut branch = 4 * self.position / self.tree[b];
            if b > self.hopping_depth {
                // F_b, where `above` is the product of N_b′ from b_hop to b − 1.
                let within = count % (above * branches);
                branch += match branches % 2 {
                    0 => branches / 2 * (within / above) + within / (2 * above),
                    _ => branches / 2 * (count / above),
                };
                above *= branches;
            }
            offset += self.tree[b] * (branch % branches);
        }
        offset
    }

    /// The comb and the cyclic shift of `port`.
    pub fn code(&self, port: usize) -> (usize, usize) {
        let other_comb = self.ports == 4 && self.cyclic_shift >= 4 && port % 2 == 1;
        (self.comb ^ usize::from(other_comb), (self.cyclic_shift + 8 * port / self.ports) % 8)
    }
}

/// A UE's SRS of trigger types 0 and 1.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct UeSounding {
    pub periodic: Option<Resource>,
    pub aperiodic: Option<Resource>,
}

impl UeSounding {
    pub fn resource(&self, aperiodic: bool) -> Option<&Resource> {
        if aperiodic { &self.aperiodic } else { &self.periodic }.as_ref()
    }

    pub fn is_due(&self, aperiodic: bool, subframe: Subframe) -> bool {
        self.resource(aperiodic).is_some_and(|resource| !resource.instances(subframe).is_empty())
    }

    /// Whether the UE keeps the last symbol of `subframe` for its own SRS (TS 36.211 §5.3.4).
    pub fn reserves(&self, subframe: Subframe) -> bool {
        self.is_due(false, subframe) || self.is_due(true, subframe)
    }

    /// The subframe in which it answers an SRS request in `tti` on `timeline`: the first chance that
    /// is 2 subframes later for a slot, 3 with n+3, and 4 otherwise (TS 36.213 §8.2).
    pub fn triggered(&self, timeline: Timeline, tti: Tti) -> Option<Subframe> {
        let least = match tti.length() {
            TtiLength::Subframe if timeline.is_shortened() => 3,
            TtiLength::Subframe => 4,
            _ => 2,
        };
        (least..least + 10)
            .map(|count| tti.subframe().after(count))
            .find(|&later| self.is_due(true, later))
    }
}
