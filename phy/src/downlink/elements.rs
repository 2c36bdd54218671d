//! The resource elements of a channel, in mapping order. Transmitter and receiver share one map.

use std::ops::Range;

use stti_dsp::mapping::Run;

use crate::carrier::MAX_PRBS;
use crate::prb::PrbSet;
use crate::time::SUBFRAME_SYMBOLS;

/// The most elements that a channel can have.
pub(crate) fn capacity(subcarriers: usize) -> usize {
    SUBFRAME_SYMBOLS * subcarriers
}

/// The most modulation symbols that a channel can have: a slot on four layers.
pub(crate) fn max_symbols(subcarriers: usize) -> usize {
    2 * capacity(subcarriers)
}

/// Consecutive elements of a map that lie in one symbol.
#[derive(Clone, Debug)]
pub(crate) struct Segment<'a> {
    pub symbol: usize,
    pub runs: &'a [Run],
    /// Their numbers in mapping order.
    pub elements: Range<usize>,
}

/// Where a segment starts.
#[derive(Clone, Copy, Debug)]
struct Start {
    symbol: usize,
    run: usize,
    element: usize,
}

/// A list of resource elements as runs. Refilling it allocates nothing.
#[derive(Debug)]
pub(crate) struct ElementMap {
    runs: Vec<Run>,
    starts: Vec<Start>,
    elements: usize,
}

impl ElementMap {
    pub fn new() -> Self {
        let runs = Vec::with_capacity(SUBFRAME_SYMBOLS * MAX_PRBS);
        Self { runs, starts: Vec::with_capacity(64), elements: 0 }
    }

    pub fn clear(&mut self) {
        self.runs.clear();
        self.starts.clear();
        self.elements = 0;
    }

    pub fn len(&self) -> usize {
        self.elements
    }

    /// Appends the subcarriers in `mask` of each of `prbs`.
    pub fn push(&mut self, symbol: usize, prbs: Range<usize>, mask: u16) {
        let run = Run { prb: prbs.start as u16, count: prbs.len() as u16, mask };
        if run.elements() == 0 {
            return;
        }
        let same_symbol = self.starts.last().is_some_and(|start| start.symbol == symbol);
        if !same_symbol {
            self.starts.push(Start { symbol, run: self.runs.len(), element: self.elements });
        }
        match self.runs.last_mut() {
            Some(last) if same_symbol && last.mask == mask && last.prb + last.count == run.prb => {
                last.count += run.count;
            }
            _ => self.runs.push(run),
        }
        self.elements += run.elements();
    }

    pub fn segments(&self) -> impl Iterator<Item = Segment<'_>> {
        let end = Start { symbol: 0, run: self.runs.len(), element: self.elements };
        self.starts.iter().enumerate().map(move |(index, start)| {
            let next = self.starts.get(index + 1).unwrap_or(&end);
            let runs = &self.runs[start.run..next.run];
            Segment { symbol: start.symbol, runs, elements: start.element..next.element }
        })
    }

    /// Symbol, PRB and mask of each PRB in the map.
    pub fn blocks(&self) -> impl Iterator<Item = (usize, usize, u16)> {
        self.segments().flat_map(|Segment { symbol, runs, .. }| {
            let prbs = |run: &Run| usize::from(run.prb)..usize::from(run.prb + run.count);
            runs.iter().flat_map(move |run| prbs(run).map(move |prb| (symbol, prb, run.mask)))
        })
    }
}

/// The elements of a subframe that have been given to some channel.
#[derive(Clone, Debug)]
pub(crate) struct Occupancy([[u16; MAX_PRBS]; SUBFRAME_SYMBOLS]);

impl Occupancy {
    pub const EMPTY: Self = Self([[0; MAX_PRBS]; SUBFRAME_SYMBOLS]);

    /// The PRBs in which `map` meets an element that is taken.
    pub fn conflicts(&self, map: &ElementMap) -> PrbSet {
        let taken = map.blocks().filter(|&(symbol, prb, mask)| self.0[symbol][prb] & mask != 0);
        taken.map(|(_, prb, _)| prb).collect()
    }

    /// Takes the same subcarriers in every PRB, by symbol.
    pub fn claim_everywhere(&mut self, masks: [u16; SUBFRAME_SYMBOLS]) {
        for (row, mask) in self.0.iter_mut().zip(masks).filter(|&(_, mask)| mask != 0) {
            row.iter_mut().for_each(|taken| *taken |= mask);
        }
    }

    pub fn claim(&mut self, map: &ElementMap) {
        map.blocks().for_each(|(symbol, prb, mask)| self.0[symbol][prb] |= mask);
    }
}
