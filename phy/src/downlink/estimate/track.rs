//! The channel of a pair of ports over time: a Kalman smoother whose rows are touched only on demand.
//!
//! It keeps the value and slope that sum up earlier subframes, and the observations of the latest
//! one. The estimate for any symbol, past or future, is a weighted sum of these few rows, so the
//! recursion runs on the weights alone.

use std::array;

use arrayvec::ArrayVec;
use stti_dsp::estimation::weighted_sum;
use stti_dsp::{Complex32, SimdLevel};

use super::motion::{Motion, Uncertainty};

/// The most pilot symbols that a port has in a subframe.
const OBSERVATIONS: usize = 4;
/// Value, slope and observations.
const TERMS: usize = 2 + OBSERVATIONS;

type Weights = [f64; TERMS];

/// Values that start on a cache line, where wide vectors load and store fastest.
#[derive(Clone, Debug)]
pub(super) struct Row {
    storage: Box<[Complex32]>,
    start: usize,
}

impl Row {
    const LINE: usize = 8;

    pub fn new(length: usize) -> Self {
        let storage: Box<[_]> = vec![Complex32::ZERO; length + Self::LINE].into();
        Self { start: storage.as_ptr().align_offset(64).min(Self::LINE), storage }
    }

    pub fn get(&self) -> &[Complex32] {
        &self.storage[self.start..][..self.storage.len() - Self::LINE]
    }

    pub fn get_mut(&mut self) -> &mut [Complex32] {
        let length = self.storage.len() - Self::LINE;
        &mut self.storage[self.start..][..length]
    }
}

/// The filter's state after the last observation, and the estimate for one symbol.
struct Solution {
    value: Weights,
    slope: Weights,
    uncertainty: Uncertainty,
    estimate: Weights,
}

/// Rows hold the links one after the other. Times count symbols.
#[derive(Clone, Debug)]
pub(super) struct Track {
    level: SimdLevel,
    rows: [Row; TERMS],
    spare: [Row; 2],
    /// When value and slope hold, if anything has been seen.
    origin: Option<u64>,
    uncertainty: Uncertainty,
    observed: ArrayVec<u64, OBSERVATIONS>,
}

impl Track {
    pub fn new(level: SimdLevel, length: usize) -> Self {
        Self {
            level,
            rows: array::from_fn(|_| Row::new(length)),
            spare: array::from_fn(|_| Row::new(length)),
            origin: None,
            uncertainty: Uncertainty::default(),
            observed: ArrayVec::new(),
        }
    }

    pub fn reset(&mut self) {
        self.origin = None;
        self.observed.clear();
    }

    /// The time of the last observation.
    pub fn latest(&self) -> Option<u64> {
        self.observed.last().copied().or(self.origin)
    }

    /// Where to write an observation before [`Track::commit`].
    pub fn vacant_row(&mut self) -> &mut [Complex32] {
        self.rows[self.origin.map_or(0, |_| 2 + self.observed.len())].get_mut()
    }

    /// Counts the vacant row as observed at `time`, which is later than all before.
    pub fn commit(&mut self, time: u64, motion: Motion) {
        if self.origin.is_some() {
            return self.observed.push(time);
        }
        self.rows[1].get_mut().fill(Complex32::ZERO);
        (self.origin, self.uncertainty) = (Some(time), Uncertainty::first(motion));
    }

    /// Folds the observations into value and slope. Earlier symbols can then no longer be asked for.
    pub fn fold(&mut self, motion: Motion) {
        let (Some(origin), Some(&latest)) = (self.origin, self.observed.last()) else { return };
        let solution = self.solve(origin, latest, motion);
        let terms = &self.rows[..2 + self.observed.len()];
        mix(self.level, terms, solution.value, 0, self.spare[0].get_mut());
        mix(self.level, terms, solution.slope, 0, self.spare[1].get_mut());
        self.rows[..2].swap_with_slice(&mut self.spare);
        (self.origin, self.uncertainty) = (Some(latest), solution.uncertainty);
        self.observed.clear();
    }

    /// Fills `channel` with the estimate for `time`, from element `start` of the row on.
    pub fn estimate(&self, time: u64, motion: Motion, start: usize, channel: &mut [Complex32]) {
        let Some(origin) = self.origin else { return channel.fill(Complex32::ZERO) };
        let weights = self.solve(origin, time.max(origin), motion).estimate;
        mix(self.level, &self.rows[..2 + self.observed.len()], weights, start, channel);
    }

    /// Filters through the observations. Those after `target` refine its estimate through their
    /// covariance with it, as in a fixed-point smoother.
    fn solve(&self, origin: u64, target: u64, motion: Motion) -> Solution {
        let unit = |term| array::from_fn(|index| f64::from(index == term));
        let (mut value, mut slope, mut uncertainty) = (unit(0), unit(1), self.uncertainty);
        let mut now = origin;
        let predict = |value, slope, mut uncertainty: Uncertainty, now| {
            let (reach, _) = uncertainty.advance(motion, target - now);
            (add(value, reach, slope), uncertainty)
        };
        // The estimate, and the covariance of its error with those of value and slope at some time.
        let mut pinned = None;
        for (index, &time) in self.observed.iter().enumerate() {
            if time > target && pinned.is_none() {
                let (estimate, then) = predict(value, slope, uncertainty, now);
                pinned = Some((estimate, then.value, then.cross, target));
            }
            let (reach, decay) = uncertainty.advance(motion, time - now);
            (value, slope, now) = (add(value, reach, slope), slope.map(|x| x * decay), time);
            let innovation = add(unit(2 + index), -1.0, value);
            let (value_gain, slope_gain) = uncertainty.observe();
            (value, slope) =
                (add(value, value_gain, innovation), add(slope, slope_gain, innovation));

            pinned = pinned.map(|(estimate, with_value, with_slope, since)| {
                let (reach, decay) = Uncertainty::default().advance(motion, time - since);
                let with_value = with_value + reach * with_slope;
                let gain = with_value * (1.0 - value_gain);
                let with_slope = decay * with_slope - slope_gain * with_value;
                (add(estimate, gain, innovation), gain, with_slope, time)
            });
        }
        let estimate = pinned.map_or_else(|| predict(value, slope, uncertainty, now).0, |p| p.0);
        Solution { value, slope, uncertainty, estimate }
    }
}

fn add(base: Weights, factor: f64, other: Weights) -> Weights {
    array::from_fn(|term| base[term] + factor * other[term])
}

fn mix(level: SimdLevel, rows: &[Row], weights: Weights, start: usize, sum: &mut [Complex32]) {
    let terms = weights.iter().zip(rows);
    let terms: ArrayVec<_, TERMS> =
        terms.map(|(&weight, row)| (weight as f32, &row.get()[start..][..sum.len()])).collect();
    weighted_sum(level, &terms, sum);
}
