//! Chooses, from raw pilots alone, the delay profile that the frequency filter is designed for.
//!
//! A model is a flat profile with a centre, a width and a signal-to-noise ratio γ. On adjacent
//! pilots its Wiener filter is I − M, where M = (I + γT)⁻¹ and T is a sinc turned by the centre.
//! From pilots of covariance C it removes the power tr(M²C): a known share of the noise, and whatever
//! signal it cuts off. As in generalised cross-validation, weighing that against the noise that it
//! passes finds the model with the least error, also when the true profile is far from flat. Unlike
//! a transform to the delay domain this has no leakage, so it works on a dozen pilots and at 60 dB.

use std::f64::consts::{PI, TAU};
use std::iter::zip;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;

use super::energy;
use crate::lanes::{Lanes, block_starts};
use crate::{Complex32, SimdLevel};

/// The most pilots that are looked at together.
pub(super) const MAX_TAPS: usize = 16;
/// The widest pilot spacing, in subcarriers.
pub(super) const MAX_SPACING: usize = 6;

const WIDTHS_US: [f64; 10] = [0.2, 0.45, 0.8, 1.3, 2.0, 2.9, 4.0, 5.3, 6.8, 8.5];
const SNRS_DB: [f64; 9] = [0.0, 7.0, 14.0, 21.0, 28.0, 36.0, 44.0, 52.0, 60.0];
const SHAPES: usize = WIDTHS_US.len() * SNRS_DB.len();
/// The centres cover the ±5.6 µs that the widest spacing can tell apart.
const CENTRES: usize = 64;
/// Every centre turns the phase a whole number of times over this many subcarriers.
pub(super) const PERIOD: usize = CENTRES * MAX_SPACING;
/// A delay of 1 µs turns the phase this far from one subcarrier to the next.
const TURNS_PER_US: f64 = 0.015;
/// How far the centre usually lies from the symbol timing.
const USUAL_CENTRE_US: f64 = 1.5;
/// What passed noise costs, relative to lost signal: averaging over time removes only the noise.
const NOISE_PRICE: f64 = 0.15;
/// Symbols that the covariance is averaged over.
const MEMORY: usize = 64;
/// A symbol that fits this many times better or worse than those before it starts a new average. One
/// with few pilots has to differ by more.
const SURPRISE: f64 = 6.0;
/// Single precision cannot measure a smaller share of noise.
const NOISE_FLOOR: f64 = 1e-6;

pub(super) type Matrix = [[f64; MAX_TAPS]; MAX_TAPS];
type Products = [[Complex32; MAX_TAPS]; MAX_TAPS];

/// Indices of a width, a signal-to-noise ratio and a centre.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Model {
    width: usize,
    snr: usize,
    centre: usize,
}

impl Model {
    /// Passes any usual channel, until something is known.
    pub const WIDE: Self = Self { width: 7, snr: 4, centre: CENTRES / 2 };

    pub fn snr(self) -> f64 {
        10_f64.powf(SNRS_DB[self.snr] / 10.0)
    }

    /// The delay of the centre, as turns per [`PERIOD`] subcarriers, modulo that.
    pub fn centre_step(self) -> usize {
        (PERIOD + self.centre - CENTRES / 2) % PERIOD
    }

    /// The correlation across `subcarriers`, were the centre at zero.
    pub fn correlation(self, subcarriers: usize) -> f64 {
        let angle = PI * WIDTHS_US[self.width] * TURNS_PER_US * subcarriers as f64;
        if subcarriers == 0 { 1.0 } else { angle.sin() / angle }
    }

    fn of_shape(shape: usize) -> Self {
        Self { width: shape / SNRS_DB.len(), snr: shape % SNRS_DB.len(), ..Self::WIDE }
    }

    fn shape(self) -> usize {
        self.width * SNRS_DB.len() + self.snr
    }
}

#[inline(always)]
fn centre_turns(centre: usize) -> f64 {
    (centre as f64 - (CENTRES / 2) as f64) / PERIOD as f64
}

/// The lower Cholesky factor of I + γT for `taps` pilots, given the first row of γT.
pub(super) fn factorise(taps: usize, correlation: [f64; MAX_TAPS]) -> Matrix {
    let mut lower = [[0.0; MAX_TAPS]; MAX_TAPS];
    for i in 0..taps {
        for j in 0..=i {
            let known: f64 = zip(&lower[i][..j], &lower[j]).map(|(a, b)| a * b).sum();
            let rest = correlation[i - j] - known;
            lower[i][j] = if i == j { (1.0 + rest).sqrt() } else { rest / lower[j][j] };
        }
    }
    lower
}

/// Multiplies the matrix of `rows` by the inverse of the one whose Cholesky factor is `lower`.
#[inline(always)]
pub(super) fn solve<const COLUMNS: usize>(lower: &Matrix, rows: &mut [[f64; COLUMNS]]) {
    let taps = rows.len();
    for (i, forward) in (0..taps).map(|i| (i, true)).chain((0..taps).rev().map(|i| (i, false))) {
        let mut row = rows[i];
        for j in if forward { 0..i } else { i + 1..taps } {
            let factor = lower[i.max(j)][i.min(j)];
            zip(&mut row, &rows[j]).for_each(|(value, known)| *value -= factor * known);
        }
        let scale = lower[i][i].recip();
        zip(&mut rows[i], row).for_each(|(solved, value)| *solved = value * scale);
    }
}

/// What is known ahead about the filter of one width and signal-to-noise ratio.
#[derive(Clone, Debug)]
struct Shape {
    /// Element (i, i + lag) of M² / tr M² at `[i][lag]`, doubled where it also stands for its mirror.
    removal: Matrix,
    /// The noise that it passes, tr (I − M)², in pilots.
    passed: f64,
    /// The noise that it removes, tr M², in pilots.
    removed: f64,
}

impl Shape {
    fn new(model: Model, spacing: usize, taps: usize) -> Self {
        let snr = model.snr();
        let lower =
            factorise(taps, std::array::from_fn(|lag| snr * model.correlation(lag * spacing)));
        let trace = |matrix: &Matrix| (0..taps).map(|i| matrix[i][i]).sum::<f64>();
        let mut removal = [[0.0; MAX_TAPS]; MAX_TAPS];
        (0..taps).for_each(|i| removal[i][i] = 1.0);
        solve(&lower, &mut removal[..taps]);
        let once = trace(&removal);
        solve(&lower, &mut removal[..taps]);
        let removed = trace(&removal);
        for (i, row) in removal.iter_mut().enumerate() {
            row[..i].fill(0.0);
            row.rotate_left(i);
            row[0] /= removed;
            row[1..].iter_mut().for_each(|value| *value *= 2.0 / removed);
        }
        Self { removal, passed: taps as f64 - 2.0 * once + removed, removed }
    }
}

/// The mean of pilot (i + lag) times the conjugate of pilot i, at `[i][lag]`. Its trace is 1.
#[derive(Clone, Debug, Default)]
struct Covariance {
    re: Matrix,
    im: Matrix,
}

/// The running choice of a [`Model`].
#[derive(Clone, Debug)]
pub(super) struct Profile {
    level: SimdLevel,
    taps: usize,
    shapes: Box<[Shape]>,
    /// By lag, the cosine and the sine that take each centre back to zero.
    turns: Box<[[[f64; CENTRES]; 2]]>,
    covariance: Box<Covariance>,
    /// How many symbols the covariance has seen.
    symbols: usize,
    model: Model,
}

impl Profile {
    pub fn new(level: SimdLevel, spacing: usize, taps: usize) -> Self {
        let shapes = (0..SHAPES).map(|shape| Shape::new(Model::of_shape(shape), spacing, taps));
        let turns = (0..taps).map(|lag| {
            let angles = std::array::from_fn(|c| TAU * centre_turns(c) * (lag * spacing) as f64);
            [angles.map(f64::cos), angles.map(f64::sin)]
        });
        let (shapes, turns, covariance) = (shapes.collect(), turns.collect(), Box::default());
        Self { level, taps, shapes, turns, covariance, symbols: 0, model: Model::WIDE }
    }

    pub fn reset(&mut self) {
        (self.symbols, self.model) = (0, Model::WIDE);
    }

    pub fn model(&self) -> Model {
        self.model
    }

    /// Takes in the pilots of one symbol, unless they are all zero or not finite.
    pub fn learn(&mut self, links: &[&[Complex32]]) {
        let total: f32 = links.iter().map(|pilots| energy(self.level, pilots)).sum();
        if !(1e-30..1e36).contains(&total) {
            return;
        }
        let mut products = [[Complex32::ZERO; MAX_TAPS]; MAX_TAPS];
        let rows = &mut products[..self.taps];
        select!(self.level, products_plain(links, rows), simd => products_lanes(simd, links, rows));
        let windows = links.iter().map(|pilots| pilots.len().div_ceil(self.taps)).sum();
        select!(self.level, self.update(&products, windows), _simd => self.update(&products, windows));
    }

    /// Plain loops over whole arrays, which the compiler vectorises for each level.
    #[inline(always)]
    fn update(&mut self, products: &Products, windows: usize) {
        let scale = (0..self.taps).map(|i| f64::from(products[i][i].re)).sum::<f64>().recip();
        let mut fresh = Covariance::default();
        for (i, row) in products.iter().enumerate() {
            for (lag, product) in row[i..].iter().enumerate() {
                fresh.re[i][lag] = f64::from(product.re) * scale;
                fresh.im[i][lag] = f64::from(product.im) * scale;
            }
        }
        let (shape, centre) = (self.model.shape(), self.model.centre);
        let usual = self.misfits(shape, &self.covariance)[centre];
        let surprise = SURPRISE * (1.0 + 16.0 / (self.shapes[shape].removed * windows as f64));
        if !(usual / surprise..usual * surprise).contains(&self.misfits(shape, &fresh)[centre]) {
            self.symbols = 0;
        }
        self.symbols += 1;
        let share = (self.symbols.min(MEMORY) as f64).recip();
        for (mean, fresh) in
            [(&mut self.covariance.re, &fresh.re), (&mut self.covariance.im, &fresh.im)]
        {
            for (mean, fresh) in zip(mean.as_flattened_mut(), fresh.as_flattened()) {
                *mean = (1.0 - share) * *mean + share * fresh;
            }
        }
        if self.symbols < 8 || self.symbols.is_multiple_of(4) {
            self.search(windows * self.symbols.min(MEMORY));
        }
    }

    /// Tries every shape while the average is young. Later it tries the neighbours of the present
    /// one, and one more in turn, so that it cannot stay caught in a local minimum.
    #[inline(always)]
    fn search(&mut self, windows: usize) {
        // A young average is noisy, and tempts the choice to follow that noise: so at first, passed
        // noise and an unusual centre cost more.
        let price = NOISE_PRICE + 1.5 / (windows as f64).sqrt();
        let pull = 0.5 / (USUAL_CENTRE_US * TURNS_PER_US).powi(2) / (windows * self.taps) as f64;
        let prior: [f64; CENTRES] = std::array::from_fn(|c| 1.0 + pull * centre_turns(c).powi(2));
        let (present, visitor) = (self.model, self.symbols / 4 * 37 % SHAPES);
        let mut least = f64::INFINITY;
        for shape in 0..SHAPES {
            let model = Model::of_shape(shape);
            let near = model.width.abs_diff(present.width) + model.snr.abs_diff(present.snr) <= 1;
            if !(near || shape == visitor || matches!(self.symbols, 1 | 2 | 4)) {
                continue;
            }
            // A filter that removes the noise of only a few pilots may fit them by chance.
            let Shape { passed, removed, .. } = self.shapes[shape];
            let evidence = removed * windows as f64;
            let doubt = 1.0 + (4.0 / evidence).powi(2) + (3.0 / evidence).powi(8);
            let mut costs = self.misfits(shape, &self.covariance);
            let penalty = doubt * (1.0 + price * passed / removed);
            zip(&mut costs, &prior).for_each(|(cost, prior)| *cost *= prior * penalty);
            if shape == present.shape() {
                // A new filter takes time to design, so a tie is not reason enough.
                costs[present.centre] *= 0.998;
            }
            for (centre, cost) in costs.into_iter().enumerate() {
                if cost < least {
                    (least, self.model) = (cost, Model { centre, ..model });
                }
            }
        }
    }

    /// tr(M²C) / tr M² for every centre: the noise variance, and more if the filter cuts off signal.
    #[inline(always)]
    fn misfits(&self, shape: usize, covariance: &Covariance) -> [f64; CENTRES] {
        let (mut re, mut im) = ([0.0; MAX_TAPS], [0.0; MAX_TAPS]);
        for (i, removal) in self.shapes[shape].removal[..self.taps].iter().enumerate() {
            for lag in 0..MAX_TAPS {
                re[lag] += removal[lag] * covariance.re[i][lag];
                im[lag] += removal[lag] * covariance.im[i][lag];
            }
        }
        let mut misfits = [NOISE_FLOOR / self.taps as f64; CENTRES];
        for ([cos, sin], (re, im)) in zip(&self.turns, zip(re, im)) {
            for centre in 0..CENTRES {
                misfits[centre] += re * cos[centre] - im * sin[centre];
            }
        }
        misfits
    }
}

/// Sums pilot j times the conjugate of pilot i into `rows[i][j]`, over windows that cover each link.
fn products_plain(links: &[&[Complex32]], rows: &mut [[Complex32; MAX_TAPS]]) {
    let taps = rows.len();
    for pilots in links {
        for start in block_starts(pilots.len(), taps) {
            let window = &pilots[start..][..taps];
            for (row, first) in zip(&mut *rows, window) {
                zip(row, window).for_each(|(sum, second)| *sum += second * first.conj());
            }
        }
    }
}

/// Works on four rows at a time, and leaves out what lies wholly below the diagonal.
#[simd]
fn products_lanes<S: Simd>(simd: S, links: &[&[Complex32]], rows: &mut [[Complex32; MAX_TAPS]]) {
    const ROWS: usize = 4;
    let (taps, width) = (rows.len(), Lanes::<S>::LEN);
    if taps < width.max(ROWS) {
        return products_plain(links, rows);
    }
    for i in block_starts(taps, ROWS) {
        for j in block_starts(taps, width).filter(|j| j + width > i) {
            let mut sums = [[Lanes::zero(simd); 2]; ROWS];
            for pilots in links {
                for start in block_starts(pilots.len(), taps) {
                    let seconds = Lanes::load(simd, &pilots[start + j..]).0;
                    for ([by_re, by_im], first) in zip(&mut sums, &pilots[start + i..][..ROWS]) {
                        by_re.0 = seconds.mul_add(first.re, by_re.0);
                        by_im.0 = seconds.mul_add(first.im, by_im.0);
                    }
                }
            }
            for (row, [by_re, by_im]) in zip(&mut rows[i..], sums) {
                (by_re - by_im.times_j()).store(&mut row[j..]);
            }
        }
    }
}
