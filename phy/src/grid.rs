//! The resource grid of one subframe (TS 36.211 §5.2, §6.2).

use std::ops::Range;

use stti_dsp::{Complex32, Planes, Views};

use crate::time::SUBFRAME_SYMBOLS;

/// Resource elements by antenna, symbol and subcarrier. Subcarrier 0 is the lowest.
#[derive(Clone, Debug)]
pub(crate) struct Grid {
    planes: Planes,
    subcarriers: usize,
}

impl Grid {
    pub fn new(antennas: usize, subcarriers: usize) -> Self {
        Self { planes: Planes::new(antennas, SUBFRAME_SYMBOLS * subcarriers), subcarriers }
    }

    pub fn antennas(&self) -> usize {
        self.planes.count()
    }

    pub fn subcarriers(&self) -> usize {
        self.subcarriers
    }

    /// One symbol of one antenna.
    pub fn row(&self, antenna: usize, symbol: usize) -> &[Complex32] {
        &self.planes.plane(antenna)[self.span(symbol)]
    }

    pub fn row_mut(&mut self, antenna: usize, symbol: usize) -> &mut [Complex32] {
        let span = self.span(symbol);
        &mut self.planes.plane_mut(antenna)[span]
    }

    /// One symbol of every antenna.
    pub fn rows(&self, symbol: usize) -> Views<&[Complex32]> {
        self.planes.views(self.span(symbol))
    }

    pub fn rows_mut(&mut self, symbol: usize) -> Views<&mut [Complex32]> {
        self.planes.views_mut(self.span(symbol))
    }

    /// Takes over one symbol of every antenna from a grid of the same width.
    pub fn copy_symbol(&mut self, other: &Self, symbol: usize) {
        for (to, from) in std::iter::zip(self.rows_mut(symbol), other.rows(symbol)) {
            to.copy_from_slice(from);
        }
    }

    pub fn clear(&mut self, symbols: Range<usize>) {
        let span = symbols.start * self.subcarriers..symbols.end * self.subcarriers;
        for plane in self.planes.views_mut(span) {
            plane.fill(Complex32::ZERO);
        }
    }

    fn span(&self, symbol: usize) -> Range<usize> {
        symbol * self.subcarriers..(symbol + 1) * self.subcarriers
    }
}

/// The channel of a subframe as only a simulator knows it. A receiver is given this for a bound, and
/// for nothing else.
#[derive(Clone, Debug)]
pub(crate) struct Truth {
    /// By transmit antenna: the gain of every element at every receive antenna.
    pub channels: Vec<Grid>,
    /// The variance per element.
    pub noise: f32,
}
