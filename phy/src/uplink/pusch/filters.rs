//! The frequency filters of a base station, each with what it has learnt of one UE's delays.

use stti_dsp::SimdLevel;
use stti_dsp::estimation::FrequencyFilter;

/// The spacing of the pilots and the fewest subcarriers, the longest filter of a spacing first.
const KINDS: [(usize, usize); 7] = [(1, 12), (2, 32), (2, 12), (3, 48), (4, 48), (4, 24), (4, 12)];
/// UEs whose delay profiles are remembered.
const MOST_UES: usize = 16;

/// By kind and then by RNTI, the latest first.
#[derive(Clone, Debug)]
pub(super) struct Filters([Vec<(u16, Box<FrequencyFilter>)>; KINDS.len()]);

impl Filters {
    pub fn new(level: SimdLevel, ues: usize) -> Self {
        Self(KINDS.map(|(spacing, narrowest)| {
            let filter = Box::new(FrequencyFilter::new(level, spacing, narrowest));
            vec![(0, filter); ues.clamp(1, MOST_UES)]
        }))
    }

    pub fn forget(&mut self) {
        self.0.iter_mut().flatten().for_each(|(owner, _)| *owner = 0);
    }

    /// For pilots on every `spacing`-th of `width` subcarriers.
    pub fn get(&mut self, rnti: u16, spacing: usize, width: usize) -> &mut FrequencyFilter {
        let kind = KINDS.iter().position(|&(own, narrowest)| own == spacing && narrowest <= width);
        let filters = &mut self.0[kind.expect("every arrangement of pilots has a filter")];
        let known = filters.iter().position(|&(owner, _)| owner == rnti);
        let last = known.unwrap_or(filters.len() - 1);
        filters[..=last].rotate_right(1);
        let (owner, filter) = &mut filters[0];
        if std::mem::replace(owner, rnti) != rnti {
            filter.reset();
        }
        filter
    }
}
