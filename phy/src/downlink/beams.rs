//! Random beams below the DMRS ports, for a base station that has no channel reports.
//!
//! As in the tests of TS 36.101 B.4, each bundle gets a matrix of the codebook for one subframe. It
//! is of full rank with shuffled columns, so that a port keeps its beam when the rank changes.

use std::iter::zip;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use stti_dsp::precoding::{self, Precoding};
use stti_dsp::{Complex32, Planes, SimdLevel};

use crate::carrier::PRB_SUBCARRIERS;
use crate::grid::Grid;
use crate::prb::PrbSet;
use crate::time::Subframe;

const BUNDLE: usize = 2 * PRB_SUBCARRIERS;

/// Which draw a transmission takes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Beams {
    /// That of its pilots, or of the first of its repetitions (TS 36.213 §7.1).
    pub subframe: Subframe,
    /// Whether all bundles share it.
    pub wideband: bool,
    /// Whether it is always the first matrix, as in TS 36.101 B.4.3 with only precoder 0 allowed.
    pub fixed: bool,
    /// A factor on the amplitude of data and pilots.
    pub gain: f32,
}

impl Beams {
    /// Which of `count` matrices `bundle` has.
    pub fn choice(self, bundle: usize, count: usize) -> usize {
        let seed = 64 * self.subframe.0 + if self.wideband { 0 } else { bundle as u64 };
        if self.fixed { 0 } else { Xoshiro256PlusPlus::seed_from_u64(seed).random_range(0..count) }
    }
}

/// Unitary, by antenna and port. There are none unless the base station has 2 or 4 antennas.
pub(super) fn matrices(antennas: usize) -> Vec<[[Complex32; 4]; 4]> {
    // The first entry for two antennas is the identity.
    let indices = usize::from(antennas == 2)..16;
    let matrices = indices.filter_map(|index| precoding::codebook(antennas, antennas, index));
    let turned = matrices.flat_map(|matrix| {
        (0..antennas).map(move |turn| {
            let mut turned = matrix.map(|row| row.map(|weight| weight * (antennas as f32).sqrt()));
            turned.iter_mut().for_each(|row| row[..antennas].rotate_left(turn));
            turned
        })
    });
    turned.collect()
}

pub(super) struct RandomBeams {
    level: SimdLevel,
    choices: Vec<Precoding>,
    /// What is to be steered, with port 7 + i in the place of antenna i. The rest is zero.
    ports: Grid,
    steered: Planes,
}

impl RandomBeams {
    pub fn new(level: SimdLevel, antennas: usize, subcarriers: usize) -> Self {
        let precoding = |matrix| Precoding::constant(antennas, antennas, matrix);
        let choices = matrices(antennas).iter().map(precoding).collect();
        let (ports, steered) = (Grid::new(antennas, subcarriers), Planes::new(antennas, BUNDLE));
        Self { level, choices, ports, steered }
    }

    pub fn ports_mut(&mut self) -> &mut Grid {
        &mut self.ports
    }

    /// Moves what the ports hold in `symbol` to the antennas of `grid`.
    pub fn steer(&mut self, beams: Beams, prbs: PrbSet, symbol: usize, grid: &mut Grid) {
        for bundle in prbs.iter().step_by(2).map(|prb| prb / 2) {
            let choice = beams.choice(bundle, self.choices.len());
            let span = bundle * BUNDLE..(bundle + 1) * BUNDLE;
            let mut layers = self.ports.rows(symbol);
            layers.iter_mut().for_each(|row| *row = &row[span.clone()]);
            let mut steered = self.steered.views_mut(0..BUNDLE);
            self.choices[choice].apply_to_layers(self.level, &layers, &mut steered);
            for (row, values) in zip(grid.rows_mut(symbol), steered) {
                zip(&mut row[span.clone()], values)
                    .for_each(|(sum, value)| *sum += *value * beams.gain);
            }
        }
        self.ports.rows_mut(symbol).into_iter().for_each(|row| row.fill(Complex32::ZERO));
    }
}
