//! The sounding reference signal at both ends (TS 36.211 §5.5.3).

use std::f32::consts::TAU;
use std::iter::zip;

use stti_dsp::base_sequence::{self, Sequence};
use stti_dsp::transform_precoding::TransformPrecoder;
use stti_dsp::{Complex32, SimdLevel, estimation, shift};

use super::resource::{Instance, Resource};
use crate::carrier::PRB_SUBCARRIERS;
use crate::grid::Grid;
use crate::time::Subframe;
use crate::uplink::Report;
use crate::uplink::detection::{decibels, noise_floor, threshold};

/// Every second subcarrier of 96 PRBs.
const MAX_LENGTH: usize = 576;
/// How often noise passes for an SRS.
const FALSE_SRS: f64 = 1e-3;

/// Writes the sequence of `port`, and returns it with its first subcarrier.
fn sequence<'a>(
    level: SimdLevel,
    (resource, subframe, instance): (&Resource, Subframe, &Instance),
    port: usize,
    buffer: &'a mut [Complex32; MAX_LENGTH],
) -> (&'a [Complex32], usize) {
    let values = &mut buffer[..instance.prbs.len() * PRB_SUBCARRIERS / 2];
    let ((group, number), (comb, eighths)) =
        (resource.sequences[subframe.number()], resource.code(port));
    let number = if values.len() >= 72 { number } else { 0 };
    base_sequence::generate(level, Sequence { group, number, cyclic_shift: 0 }, values);
    shift::rotate(level, values, 0.0, eighths as f64 / 8.0);
    (values, instance.prbs.start * PRB_SUBCARRIERS + comb)
}

/// Adds what `resource` has in `subframe`, with port p on antenna p.
pub(in crate::uplink) fn map(
    level: SimdLevel,
    resource: &Resource,
    subframe: Subframe,
    amplitude: f32,
    grid: &mut Grid,
) {
    let (mut buffer, amplitude) =
        ([Complex32::ZERO; MAX_LENGTH], amplitude / (resource.ports as f32).sqrt());
    for instance in resource.instances(subframe) {
        for port in 0..resource.ports {
            let (values, first) =
                sequence(level, (resource, subframe, &instance), port, &mut buffer);
            let elements = grid.row_mut(port, instance.symbol)[first..].iter_mut().step_by(2);
            zip(elements, values).for_each(|(element, value)| *element += value * amplitude);
        }
    }
}

/// Measures a UE's level and delay. The method is ours: in the delay domain each of the eight cyclic
/// shifts has a zone, from 1 µs early to 3 µs late, and the median over all of them is the noise.
pub(in crate::uplink) struct Receiver {
    level: SimdLevel,
    inverse: TransformPrecoder,
    /// By the number of PRBs over four.
    thresholds: [f32; 25],
}

impl Receiver {
    pub fn new(level: SimdLevel, antennas: usize) -> Self {
        // A median is about as steady as the mean of a third as many values.
        let limit = |fours: usize| {
            threshold(antennas * 3 * fours.max(1), antennas * 8 * fours.max(1), FALSE_SRS)
        };
        let inverse = TransformPrecoder::inverse(level, MAX_LENGTH / PRB_SUBCARRIERS);
        Self { level, inverse, thresholds: std::array::from_fn(limit) }
    }

    /// Of the first port, in the last symbol that `resource` has in `subframe`.
    pub fn receive(
        &mut self,
        grid: &Grid,
        resource: &Resource,
        subframe: Subframe,
    ) -> Option<Report<'static>> {
        let instance = resource.instances(subframe).pop()?;
        let (mut buffer, mut delays) =
            ([Complex32::ZERO; MAX_LENGTH], [Complex32::ZERO; MAX_LENGTH]);
        let (sent, first) = sequence(self.level, (resource, subframe, &instance), 0, &mut buffer);
        let (length, antennas) = (sent.len(), grid.antennas() as f32);
        let (delays, power) = (&mut delays[..length], &mut [0.0; MAX_LENGTH][..length]);
        for row in grid.rows(instance.symbol) {
            estimation::despread(self.level, &row[first..], 2, sent, delays);
            self.inverse.transform(delays);
            zip(&mut *power, &*delays).for_each(|(sum, value)| *sum += value.norm_sqr() / antennas);
        }

        let early = length.div_ceil(32);
        power.rotate_right(early);
        let zone = &power[..length / 8];
        let turn = |bin: usize| Complex32::cis(TAU * (bin as f32 - early as f32) / length as f32);
        let centre: Complex32 = zone.iter().enumerate().map(|(bin, power)| turn(bin) * power).sum();
        let offset: Complex32 = (0..zone.len()).map(turn).sum();
        let (bins, own) = (zone.len() as f32, zone.iter().sum::<f32>());
        let median = *power.select_nth_unstable_by(length / 2, f32::total_cmp).1;
        let noise = (median * antennas / (antennas - 0.31)).max(noise_floor(
            self.level,
            grid,
            instance.symbol,
        )?);
        (own > self.thresholds[instance.prbs.len() / 4] * bins * noise).then(|| Report {
            dtx: false,
            snr_db: Some(decibels((own / noise - bins) * resource.ports as f32 / length as f32)),
            // The comb's subcarriers are 30 kHz apart.
            delay_us: Some((centre - offset * noise).arg() / TAU / 0.03),
            ..Report::SILENCE
        })
    }
}
