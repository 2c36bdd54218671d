//! The channel of a pair of ports over time: a Kalman smoother whose rows are touched only on demand.
//!
//! It keeps the value and slope that sum up earlier subframes, and the observations of the latest
//! one. The estimate for any symbol, past or future, is a weighted sum of these few rows, so the
//! recursion runs on the weights alone. Short TTIs mostly ask about the present, which a second value
//! and slope that have taken in the observations answer from two rows.

use std::iter::zip;
use std::{array, mem};

use arrayvec::ArrayVec;
use stti_dsp::estimation::{weighted_sum, weighted_sums};
use stti_dsp::{Aligned, Complex32, SimdLevel};

use super::motion::{Motion, Uncertainty};

/// The most pilot symbols that a port has in a subframe.
const OBSERVATIONS: usize = 4;
/// Value, slope and observations.
const TERMS: usize = 2 + OBSERVATIONS;

type Weights = [f64; TERMS];

type Row = Aligned<Complex32>;

/// The filter's state after the last observation, and the estimate for one symbol.
struct Solution {
    value: Weights,
    slope: Weights,
    uncertainty: Uncertainty,
    estimate: Weights,
}

/// Value and slope at some time.
#[derive(Clone, Debug)]
struct State {
    rows: [Row; 2],
    time: u64,
    uncertainty: Uncertainty,
    /// How many of the subframe's observations it has taken in.
    observations: usize,
}

/// Rows hold the links one after the other. Times count symbols.
#[derive(Clone, Debug)]
pub(super) struct Track {
    level: SimdLevel,
    has_origin: bool,
    /// Before the subframe's observations.
    origin: State,
    /// After some of them, unless it has taken in none.
    present: State,
    spare: [Row; 2],
    rows: [Row; OBSERVATIONS],
    observed: ArrayVec<u64, OBSERVATIONS>,
}

impl Track {
    pub fn new(level: SimdLevel, length: usize) -> Self {
        let pair = || array::from_fn(|_| Row::new(length));
        let state = || State {
            rows: pair(),
            time: 0,
            uncertainty: Uncertainty::default(),
            observations: 0,
        };
        Self {
            level,
            has_origin: false,
            origin: state(),
            present: state(),
            spare: pair(),
            rows: array::from_fn(|_| Row::new(length)),
            observed: ArrayVec::new(),
        }
    }

    pub fn reset(&mut self) {
        (self.has_origin, self.present.observations) = (false, 0);
        self.observed.clear();
    }

    /// The time of the last observation.
    pub fn latest(&self) -> Option<u64> {
        self.observed.last().copied().or(self.has_origin.then_some(self.origin.time))
    }

    /// Where to write an observation before [`Track::commit`].
    pub fn vacant_row(&mut self) -> &mut [Complex32] {
        match self.has_origin {
            true => &mut self.rows[self.observed.len()],
            false => &mut self.origin.rows[0],
        }
    }

    /// Counts the vacant row as observed at `time`, which is later than all before.
    pub fn commit(&mut self, time: u64, motion: Motion) {
        if mem::replace(&mut self.has_origin, true) {
            return self.observed.push(time);
        }
        self.origin.rows[1].fill(Complex32::ZERO);
        (self.origin.time, self.origin.uncertainty) = (time, Uncertainty::first(motion));
    }

    /// Folds the observations into value and slope. Earlier symbols can then no longer be asked for.
    pub fn fold(&mut self, motion: Motion) {
        if !self.observed.is_empty() {
            self.catch_up(motion);
            mem::swap(&mut self.origin, &mut self.present);
            (self.origin.observations, self.present.observations) = (0, 0);
            self.observed.clear();
        }
    }

    /// Fills `channel` with the estimate for `time`, from element `start` of the row on.
    pub fn estimate(&self, time: u64, motion: Motion, start: usize, channel: &mut [Complex32]) {
        if !self.has_origin {
            return channel.fill(Complex32::ZERO);
        }
        let state = self.last_state_by(time);
        let weights = self.solve(state, time.max(state.time), motion).estimate;
        let terms: ArrayVec<_, TERMS> = zip(weights, self.terms(state))
            .map(|(weight, row)| (weight as f32, &row[start..][..channel.len()]))
            .collect();
        weighted_sum(self.level, &terms, channel);
    }

    /// The estimate for `time`, if a row holds it as it is.
    pub fn ready(&self, time: u64) -> Option<&[Complex32]> {
        let is_complete = self.present.observations == self.observed.len().max(1);
        (is_complete && self.present.time == time).then_some(&self.present.rows[0])
    }

    /// How much an observation at `time` would lower the variance of the estimate there, in units of
    /// its own noise.
    pub fn worth_of(&self, time: u64, motion: Motion) -> Option<f64> {
        let latest = self.latest().filter(|&latest| latest < time)?;
        let mut uncertainty = self.solve(self.last_state_by(latest), latest, motion).uncertainty;
        uncertainty.advance(motion, time - latest);
        Some(uncertainty.value.powi(2) / (uncertainty.value + 1.0))
    }

    /// Takes all observations into the present state, which speeds up the estimates from then on.
    pub fn catch_up(&mut self, motion: Motion) {
        let Some(&latest) = self.observed[self.present.observations..].last() else { return };
        let mut spare = mem::take(&mut self.spare);
        let state = self.last_state_by(latest);
        let Solution { value, slope, uncertainty, .. } = self.solve(state, latest, motion);
        let terms: ArrayVec<_, TERMS> = zip(zip(value, slope), self.terms(state))
            .map(|((value, slope), row)| ([value as f32, slope as f32], row))
            .collect();
        weighted_sums(self.level, &terms, spare.each_mut().map(|row| &mut **row));
        drop(terms);
        let fresh =
            State { rows: spare, time: latest, uncertainty, observations: self.observed.len() };
        self.spare = mem::replace(&mut self.present, fresh).rows;
    }

    fn last_state_by(&self, time: u64) -> &State {
        let serves = self.present.observations > 0 && self.present.time <= time;
        if serves { &self.present } else { &self.origin }
    }

    /// The rows that the weights of a [`Solution`] from `state` belong to.
    fn terms<'a>(&'a self, state: &'a State) -> impl Iterator<Item = &'a [Complex32]> {
        state
            .rows
            .iter()
            .chain(&self.rows[state.observations..self.observed.len()])
            .map(|row| &**row)
    }

    /// Filters through the observations. Those after `target` refine its estimate through their
    /// covariance with it, as in a fixed-point smoother.
    fn solve(&self, state: &State, target: u64, motion: Motion) -> Solution {
        let unit = |term| array::from_fn(|index| f64::from(index == term));
        let (mut value, mut slope, mut uncertainty) = (unit(0), unit(1), state.uncertainty);
        let mut now = state.time;
        let predict = |value, slope, mut uncertainty: Uncertainty, now| {
            let (reach, _) = uncertainty.advance(motion, target - now);
            (add(value, reach, slope), uncertainty)
        };
        // The estimate, and the covariance of its error with those of value and slope at some time.
        let mut pinned = None;
        for (index, &time) in self.observed[state.observations..].iter().enumerate() {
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
