//! The constant frequency, clock and start that best explain a stretch of samples.

use std::f64::consts::TAU;
use std::ops::Range;

use arrayvec::ArrayVec;

use super::clock::{ClockFilter, MAX_PPM};
use super::history::History;
use super::pilots::{Comparison, Errors, PilotMeter};
use super::reader::SymbolReader;
use super::timing::{Timing, subframe_at};

/// A timing, and how well it is known.
#[derive(Clone, Copy, Debug)]
pub(super) struct Fit {
    /// Of the start of a frame.
    pub timing: Timing,
    pub clock: ClockFilter,
    /// The usual [`Comparison::coherence`].
    pub coherence: f64,
    /// The number of good subframes that it rests on.
    pub weight: f64,
}

/// Improves `timing`, the start of a frame, from the `subframes` counted from it. The frequency must
/// be right to 1 kHz, and the time to 5 µs throughout.
pub(super) fn refine(
    history: &History,
    reader: &mut SymbolReader,
    meter: &mut PilotMeter,
    timing: Timing,
    subframes: Range<i64>,
) -> Fit {
    let (identity, fft_size) = (meter.identity(), history.fft_size);
    let (numerology, mut grid) = (identity.numerology(fft_size), reader.grid(history));
    meter.forget();
    let mut compare = |index: i64| -> ArrayVec<Comparison, 4> {
        let compare = |symbol| {
            reader.read(history, timing.after(index, fft_size), numerology, symbol, &mut grid);
            meter.compare(subframe_at(index), symbol, &grid)
        };
        identity.pilot_symbols().into_iter().filter_map(compare).collect()
    };
    let comparisons: Vec<_> = subframes.clone().map(&mut compare).collect();
    let coherence = usual_coherence(comparisons.iter().flatten());
    let errors = comparisons.iter().map(|comparisons| meter.errors(comparisons, coherence));
    let errors: Vec<_> = subframes.zip(errors).filter_map(|(at, e)| Some((at, e?))).collect();

    let mut clock = ClockFilter::new(meter.prbs());
    let (mut now, mut weight, mut sine, mut cosine) = (0, 0.0, 0.0, 0.0);
    for (index, errors) in unbroken(&errors) {
        clock.advance(index - now);
        clock.update(errors);
        let angle = TAU * errors.frequency_hz.value / 2e3;
        sine += errors.weight * angle.sin();
        cosine += errors.weight * angle.cos();
        weight += errors.weight;
        now = *index;
    }
    clock.advance(-now);
    let (delay_us, rate_ppm) = (clock.delay_us(), clock.rate_ppm());
    clock.corrected(delay_us, rate_ppm);

    // Readings belong to the middle of their subframes.
    let delay_us = delay_us - 0.5e-3 * rate_ppm;
    let ppm = ((timing.clock_ratio - 1.0) * 1e6 + rate_ppm).clamp(-MAX_PPM, MAX_PPM);
    let timing = Timing::new(
        timing.start + delay_us * 1e-6 * numerology.sample_rate_hz(),
        1.0 + ppm * 1e-6,
        timing.cfo_hz + f64::atan2(sine, cosine) / TAU * 2e3,
    );
    Fit { timing, clock, coherence, weight }
}

/// The upper quartile, since the cell may be absent from much of the stretch.
fn usual_coherence<'a>(comparisons: impl Iterator<Item = &'a Comparison> + Clone) -> f64 {
    let certain = comparisons.clone().filter(|comparison| comparison.certain);
    let mut values: Vec<_> = certain.map(Comparison::coherence).collect();
    if values.is_empty() {
        return comparisons.map(Comparison::coherence).fold(0.0, f64::max);
    }
    values.sort_by(f64::total_cmp);
    values[3 * values.len() / 4]
}

/// The readings on this side of a step in delay, which would otherwise pass for a clock error.
fn unbroken(errors: &[(i64, Errors)]) -> &[(i64, Errors)] {
    let good: Vec<_> = (0..errors.len()).filter(|&at| errors[at].1.weight > 0.2).collect();
    let delay = |at: usize| errors[at].1.delay_us.value;
    let mut changes: Vec<_> =
        good.windows(2).map(|at| (delay(at[1]) - delay(at[0])).abs()).collect();
    changes.sort_by(f64::total_cmp);
    let limit = 1.0 + 6.0 * changes.get(3 * changes.len() / 4).unwrap_or(&0.0);
    let steps = good.windows(6).filter(|at| {
        let change = |pair: usize| delay(at[3 + pair]) - delay(at[2 - pair]);
        (0..3).all(|pair| change(pair) * change(0).signum() > limit)
    });
    let mut kept = 0..errors.len();
    for at in steps {
        if errors[at[2]].0 >= 5 {
            kept.end = at[2] + 1;
            break;
        }
        kept.start = at[3];
    }
    &errors[kept]
}
