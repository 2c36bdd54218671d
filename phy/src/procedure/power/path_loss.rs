//! The path loss that a UE measures on the CRS (TS 36.213 §5.1.1.1, TS 36.214 §5.1.1, TS 36.331
//! §5.5.3.2).

use std::iter::zip;

use stti_dsp::{Complex32, SimdLevel, estimation};

use super::{NOMINAL_LOSS_DB, UNIT_CRS_DBM, decibels};
use crate::Carrier;
use crate::carrier::MAX_ANTENNAS;
use crate::config::power::Power;
use crate::downlink::crs;
use crate::downlink::equaliser::Observation;
use crate::time::Subframe;

/// How many subframes one measurement averages, which is our choice.
const PERIOD: u64 = 10;
/// The period for which filterCoefficient is defined.
const FILTER_PERIOD: f32 = 200.0;
/// Their distance from these is the energy of the pilots.
static ZEROS: [Complex32; 2 * crs::SEQUENCE_PRBS] = [Complex32::ZERO; _];

#[derive(Clone, Debug)]
pub(super) struct PathLoss {
    /// The power of port 0 at each antenna, summed over `count` subframes since the last result.
    sums: [f32; MAX_ANTENNAS],
    count: usize,
    /// When that was, and the filtered path loss in dB.
    last: Option<(Subframe, f32)>,
}

impl PathLoss {
    pub const UNKNOWN: Self = Self { sums: [0.0; _], count: 0, last: None };

    pub fn db(&self) -> f32 {
        self.last.map_or(NOMINAL_LOSS_DB, |(_, db)| db)
    }

    /// Takes a subframe's first symbol, which always has pilots.
    pub fn observe(
        &mut self,
        level: SimdLevel,
        (carrier, power): (&Carrier, &Power),
        Observation { subframe, grid, estimator }: &Observation<'_>,
    ) {
        let first = crs::first_subcarrier(carrier.id, carrier.prefix, 0, 0);
        let zeros = &ZEROS[..grid.subcarriers() / crs::SPACING];
        for (sum, (row, noise)) in zip(&mut self.sums, zip(grid.rows(0), estimator.noise())) {
            let energy = estimation::distance(level, &row[first..], crs::SPACING, zeros);
            *sum += energy / zeros.len() as f32 - noise;
        }
        self.count += 1;
        let elapsed = self.last.map_or(u64::MAX, |(last, _)| subframe.0.wrapping_sub(last.0));
        if elapsed < PERIOD {
            return;
        }
        // The RSRP is that of the best antenna.
        let strongest = self.sums.into_iter().fold(0.0, f32::max) / self.count as f32;
        (self.sums, self.count) = ([0.0; _], 0);
        if strongest.is_normal() {
            let rsrp_dbm = decibels(strongest) + UNIT_CRS_DBM - NOMINAL_LOSS_DB;
            let measured_db = power.reference_signal_dbm - rsrp_dbm;
            let weight = (-power.filter_coefficient / 4.0).exp2();
            let kept = (1.0 - weight).powf(elapsed as f32 / FILTER_PERIOD);
            self.last = Some((*subframe, measured_db + kept * (self.db() - measured_db)));
        }
    }
}
