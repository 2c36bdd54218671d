//! The Wiener filter from evenly spaced pilots to every subcarrier.

use std::f64::consts::TAU;
use std::iter::zip;
use std::sync::LazyLock;

use arrayvec::ArrayVec;
use fearless_simd::{f32x8, prelude::*};
use fearless_simd_macros::simd;

use super::distance;
use super::profile::{MAX_SPACING, MAX_TAPS, Model, PERIOD, Profile, factorise, solve};
use crate::lanes::{Lanes, block_starts};
use crate::{Complex32, SimdLevel};

/// Subcarriers that a window of pilots can serve before its first pilot.
const MARGIN: usize = 8;
/// Subcarriers that a window of pilots can serve in all.
const POSITIONS: usize = MARGIN + MAX_TAPS * MAX_SPACING;
/// Those of the widest carrier.
const MAX_SUBCARRIERS: usize = 1320;
/// The longest block, and the subcarriers in one of its vectors.
const BLOCK: usize = 24;
const WIDTH: usize = 8;

/// The weight of one pilot of a window at every position, for a profile that is centred on zero.
type Tap = [f32; POSITIONS];

/// The phase that the centre of the profile gives each subcarrier, counted from the first pilot.
/// Taking it off the pilots and putting it back on the estimates leaves the filter real weights.
#[derive(Clone, Debug)]
struct Turns {
    step: usize,
    /// Real and imaginary parts. They run a block past their period, so that no block wraps.
    subcarriers: [[f32; PERIOD + BLOCK]; 2],
    pilots: [Complex32; PERIOD],
}

impl Turns {
    fn new(step: usize, spacing: usize) -> Self {
        static CIRCLE: LazyLock<[Complex32; PERIOD]> = LazyLock::new(|| {
            std::array::from_fn(|n| Complex32::cis((-TAU * n as f64 / PERIOD as f64) as f32))
        });
        let circle = &*CIRCLE;
        let turn = |k: usize| circle[k * step % PERIOD];
        let subcarriers =
            [std::array::from_fn(|k| turn(k).re), std::array::from_fn(|k| turn(k).im)];
        Self { step, subcarriers, pilots: std::array::from_fn(|i| turn(i * spacing)) }
    }

    fn at(&self, subcarrier: usize) -> Complex32 {
        Complex32::new(
            self.subcarriers[0][subcarrier % PERIOD],
            self.subcarriers[1][subcarrier % PERIOD],
        )
    }
}

/// Noise variances, from what the filter took out of the pilots.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Noise {
    /// On each pilot, interference included.
    pub input: f32,
    /// Left on each subcarrier of the estimate.
    pub output: f32,
}

/// Smooths and interpolates raw pilots over frequency, and adapts to the delays and the
/// signal-to-noise ratio that it finds in them, whatever their level.
///
/// Each block of subcarriers is estimated from the nearest 16 pilots, also at the band edges. Paths
/// may spread over 8.5 µs, around a centre within 5.5 µs of the symbol timing.
#[derive(Clone, Debug)]
pub struct FrequencyFilter {
    level: SimdLevel,
    spacing: usize,
    profile: Profile,
    designed_for: Model,
    taps: Box<[Tap]>,
    turns: Box<Turns>,
    /// Running sums over the positions, for noise of variance 1: the variance of the estimate, and
    /// that of its difference from the pilot where there is one.
    noise_sums: [[f32; 2]; POSITIONS + 1],
}

/// Adjacent subcarriers that are estimated from one window of pilots.
#[derive(Clone, Copy)]
struct Block {
    subcarrier: usize,
    pilot: usize,
    position: usize,
}

impl FrequencyFilter {
    /// For a pilot on every `spacing`-th subcarrier, 1 to 6, in rows of at least `min_subcarriers`,
    /// which is 12 or more.
    pub fn new(level: SimdLevel, spacing: usize, min_subcarriers: usize) -> Self {
        assert!((1..=MAX_SPACING).contains(&spacing) && min_subcarriers >= 12);
        let taps = MAX_TAPS.min(min_subcarriers / spacing);
        let mut filter = Self {
            level,
            spacing,
            profile: Profile::new(level, spacing, taps),
            designed_for: Model::WIDE,
            taps: vec![[0.0; POSITIONS]; taps].into(),
            turns: Box::new(Turns::new(0, spacing)),
            noise_sums: [[0.0; 2]; POSITIONS + 1],
        };
        filter.design();
        filter
    }

    /// Forgets all that it has learnt.
    pub fn reset(&mut self) {
        self.profile.reset();
        self.follow_profile();
    }

    /// Adapts to the raw pilots of one symbol, on `links` that share their delays. It remembers
    /// about 64 symbols, and starts afresh when the channel changes abruptly.
    pub fn learn(&mut self, links: &[&[Complex32]]) {
        assert!(links.iter().all(|pilots| pilots.len() >= self.taps.len()));
        self.profile.learn(links);
        self.follow_profile();
    }

    /// Estimates the whole `row` from its raw `pilots`, of which the lowest is on subcarrier `first`.
    /// It has at most 1320 subcarriers.
    pub fn apply(&self, first: usize, pilots: &[Complex32], row: &mut [Complex32]) -> Noise {
        assert!(first < self.spacing && pilots.len() >= self.taps.len());
        assert!(row.len() == pilots.len() * self.spacing && row.len() <= MAX_SUBCARRIERS);
        select!(self.level, self.apply_plain(first, pilots, row), simd => match self.block_length() {
            BLOCK => apply_lanes::<_, 3>(simd, self, first, pilots, row),
            _ => apply_lanes::<_, 1>(simd, self, first, pilots, row),
        });

        let (mut passed, mut removed, mut subcarriers) = (0.0, 0.0, 0.0);
        for Block { position, .. } in self.blocks(first, pilots.len()) {
            let (from, to) =
                (self.noise_sums[position], self.noise_sums[position + self.block_length()]);
            passed += to[0] - from[0];
            removed += to[1] - from[1];
            subcarriers += self.block_length() as f32;
        }
        let residual = distance(self.level, &row[first..], self.spacing, pilots);
        let input = residual / (removed / subcarriers * row.len() as f32).max(1e-6);
        Noise { input, output: input * (passed / subcarriers) }
    }

    /// A whole number of vectors, well within the reach of a window.
    #[inline(always)]
    fn block_length(&self) -> usize {
        if self.taps.len() * self.spacing >= 48 { BLOCK } else { WIDTH }
    }

    #[inline(always)]
    fn blocks(&self, first: usize, pilots: usize) -> impl Iterator<Item = Block> {
        let (spacing, taps, length) = (self.spacing, self.taps.len(), self.block_length());
        // How far before its block a centred window starts, less half a spacing to round.
        let lead = first + ((taps - 2) * spacing + 1).saturating_sub(length) / 2;
        let mut pilot = 0;
        block_starts(pilots * spacing, length).map(move |subcarrier| {
            while (pilot + 1) * spacing + lead <= subcarrier && pilot + taps < pilots {
                pilot += 1;
            }
            Block { subcarrier, pilot, position: MARGIN + subcarrier - first - pilot * spacing }
        })
    }

    fn apply_plain(&self, first: usize, pilots: &[Complex32], row: &mut [Complex32]) {
        for block in self.blocks(first, pilots.len()) {
            for offset in 0..self.block_length() {
                let k = block.subcarrier + offset;
                let term = |(tap, i): (&Tap, usize)| {
                    let turn = self.turns.at(PERIOD * MAX_SPACING + k - first - i * self.spacing);
                    tap[block.position + offset] * turn * pilots[i]
                };
                row[k] = zip(&self.taps, block.pilot..).map(term).sum();
            }
        }
    }

    fn follow_profile(&mut self) {
        if self.designed_for != self.profile.model() {
            self.designed_for = self.profile.model();
            select!(self.level, self.design(), _simd => self.design());
        }
    }

    /// Solves the Wiener equations, which are real for a profile centred on zero. The compiler
    /// vectorises these loops for each level.
    #[inline(always)]
    fn design(&mut self) {
        let (model, spacing, taps) = (self.designed_for, self.spacing, self.taps.len());
        let snr = model.snr();
        // Index i stands for i − POSITIONS subcarriers from the pilot to the estimate.
        let mut correlation = [0.0; 2 * POSITIONS];
        for lag in 0..POSITIONS {
            let value = snr * model.correlation(lag);
            (correlation[POSITIONS + lag], correlation[POSITIONS - lag]) = (value, value);
        }
        if self.turns.step != model.centre_step() {
            *self.turns = Turns::new(model.centre_step(), spacing);
        }
        let origin = |tap: usize| POSITIONS - MARGIN - tap * spacing;

        let lower =
            factorise(taps, std::array::from_fn(|lag| correlation[POSITIONS + lag * spacing]));
        let mut weights = [[0.0; POSITIONS]; MAX_TAPS];
        for (tap, row) in weights.iter_mut().enumerate() {
            row.copy_from_slice(&correlation[origin(tap)..][..POSITIONS]);
        }
        solve(&lower, &mut weights[..taps]);

        let mut passed = [0.0; POSITIONS];
        for (tap, real) in zip(&mut self.taps, &weights) {
            for position in 0..POSITIONS {
                tap[position] = real[position] as f32;
                passed[position] += real[position] * real[position];
            }
        }
        let mut removed = [0.0; POSITIONS];
        for (tap, real) in weights[..taps].iter().enumerate() {
            let position = MARGIN + tap * spacing;
            removed[position] = 1.0 - 2.0 * real[position] + passed[position];
        }
        for position in 0..POSITIONS {
            let [a, b] = self.noise_sums[position];
            self.noise_sums[position + 1] =
                [a + passed[position] as f32, b + removed[position] as f32];
        }
    }
}

/// Sums the real and the imaginary parts apart, which keeps shuffles out of the inner loop.
#[simd]
fn apply_lanes<S: Simd, const VECTORS: usize>(
    simd: S,
    filter: &FrequencyFilter,
    first: usize,
    pilots: &[Complex32],
    row: &mut [Complex32],
) {
    let mut centred: ArrayVec<_, MAX_SUBCARRIERS> = ArrayVec::new();
    centred.try_extend_from_slice(pilots).expect("the row is no longer");
    for pilots in centred.chunks_mut(PERIOD) {
        let (mut vectors, turns) = (pilots.chunks_exact_mut(Lanes::<S>::LEN), &filter.turns.pilots);
        let mut turns = &turns[..];
        for vector in &mut vectors {
            Lanes::load(simd, vector).mul_conj(Lanes::load(simd, turns)).store(vector);
            turns = &turns[Lanes::<S>::LEN..];
        }
        zip(vectors.into_remainder(), turns).for_each(|(pilot, turn)| *pilot *= turn.conj());
    }
    for block in filter.blocks(first, pilots.len()) {
        let mut sums = [[f32x8::splat(simd, 0.0); 2]; VECTORS];
        for (tap, pilot) in zip(&filter.taps, &centred[block.pilot..]) {
            let weights = tap[block.position..][..VECTORS * WIDTH].chunks_exact(WIDTH);
            for ([re, im], weights) in zip(&mut sums, weights) {
                let weights = f32x8::from_slice(simd, weights);
                (*re, *im) = (weights.mul_add(pilot.re, *re), weights.mul_add(pilot.im, *im));
            }
        }
        let (start, [cosines, sines]) =
            ((block.subcarrier + PERIOD - first) % PERIOD, &filter.turns.subcarriers);
        let estimates = bytemuck::cast_slice_mut(&mut row[block.subcarrier..][..VECTORS * WIDTH]);
        for (vector, ([re, im], estimates)) in
            zip(sums, estimates.chunks_exact_mut(2 * WIDTH)).enumerate()
        {
            let cosine = f32x8::from_slice(simd, &cosines[start + vector * WIDTH..][..WIDTH]);
            let sine = f32x8::from_slice(simd, &sines[start + vector * WIDTH..][..WIDTH]);
            let (low, high) =
                re.mul_sub(cosine, im * sine).interleave(re.mul_add(sine, im * cosine));
            low.store_slice(&mut estimates[..WIDTH]);
            high.store_slice(&mut estimates[WIDTH..]);
        }
    }
}
