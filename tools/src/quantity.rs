//! Numbers on the command line, with their suffixes.

use std::ops::RangeInclusive;

use stti_phy::config::Traffic;

pub const DECIBELS: RangeInclusive<f64> = -100.0..=200.0;

/// A number with an SI prefix and a unit, both optional.
fn scaled(text: &str, unit: &[&str], prefixes: &[(&str, f64)]) -> Option<f64> {
    let lower = text.trim().to_ascii_lowercase();
    let bare = unit.iter().find_map(|unit| lower.strip_suffix(unit)).unwrap_or(&lower);
    let prefixed =
        prefixes.iter().find_map(|&(prefix, factor)| Some((bare.strip_suffix(prefix)?, factor)));
    let (number, factor) = prefixed.unwrap_or((bare, 1.0));
    number.trim().parse::<f64>().ok().map(|number| number * factor)
}

fn within(value: Option<f64>, range: RangeInclusive<f64>, allowed: &str) -> Result<f64, String> {
    value.filter(|value| range.contains(value)).ok_or_else(|| format!("allowed: {allowed}"))
}

fn hertz(text: &str) -> Option<f64> {
    // Rounding undoes the error of a decimal fraction times its prefix: 1.92M is exactly 1920000.
    let value = scaled(text, &["hz", "sps", "s/s"], &[("k", 1e3), ("m", 1e6), ("g", 1e9)])?;
    Some((value * 1e4).round() / 1e4)
}

fn seconds(text: &str) -> Option<f64> {
    let minutes =
        scaled(text, &["min"], &[]).filter(|_| text.ends_with("min")).map(|minutes| 60.0 * minutes);
    minutes.or_else(|| {
        scaled(text, &["s"], &[("m", 1e-3), ("u", 1e-6), ("µ", 1e-6), ("n", 1e-9)])
            .filter(|_| !text.ends_with(['m', 'M']))
    })
}

pub fn sample_rate(text: &str) -> Result<f64, String> {
    within(hertz(text), 1.0..=1e10, "a positive rate such as 1.92e6, 7.68M or 30.72Msps")
}

pub fn frequency(text: &str) -> Result<f64, String> {
    within(hertz(text), 1e3..=1e12, "1kHz to 1000GHz, such as 2.68GHz or 2680e6")
}

pub fn frequency_offset(text: &str) -> Result<f64, String> {
    within(hertz(text), -1e9..=1e9, "-1GHz to 1GHz, such as 8MHz")
}

pub fn frequency_error(text: &str) -> Result<f64, String> {
    within(hertz(text), -1e5..=1e5, "-100kHz to 100kHz")
}

pub fn clock_error(text: &str) -> Result<f64, String> {
    within(scaled(text, &["ppm"], &[]), -120.0..=120.0, "-120 to 120 ppm")
}

pub fn duration(text: &str) -> Result<f64, String> {
    within(seconds(text), 1e-3..=3600.0, "1ms to 60min, such as 500ms or 2s")
}

/// A duration, rounded to whole subframes.
pub fn subframes(text: &str) -> Result<usize, String> {
    duration(text).map(|seconds| (seconds * 1e3).round() as usize)
}

pub fn packet_interval_ms(text: &str) -> Result<f64, String> {
    let milliseconds = seconds(text).map(|seconds| (seconds * 1e9).round() / 1e6);
    within(milliseconds, Traffic::INTERVALS_MS, "10us to 60s, such as 5ms")
}

pub fn probability(text: &str) -> Result<f64, String> {
    within(scaled(text, &[], &[("%", 0.01)]), 0.0..=1.0, "0 to 1, or 0% to 100%")
}

pub fn lead(text: &str) -> Result<f64, String> {
    within(seconds(text), 0.0..=8e-3, "0 to 8ms, such as 1.5ms")
}

pub fn decibels(text: &str) -> Result<f64, String> {
    within(scaled(text, &["db"], &[]), DECIBELS, "-100 to 200 dB")
}

pub fn rnti(text: &str) -> Result<u16, String> {
    let lower = text.to_ascii_lowercase();
    let number = lower
        .strip_prefix("0x")
        .map_or_else(|| lower.parse(), |digits| u16::from_str_radix(digits, 16));
    number
        .ok()
        .filter(|&rnti| rnti > 0)
        .ok_or_else(|| "allowed: 1 to 65535, or 0x0001 to 0xFFFF".to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn suffixes_scale_and_nonsense_is_refused() {
        for text in ["7.68M", "7.68e6", "7680k", "7.68MHz", "7.68 Msps", "0.00768GHz"] {
            assert_eq!(sample_rate(text), Ok(7_680_000.0), "{text}");
        }
        assert_eq!(["500ms", "0.5", "0.5s", "500000us"].map(duration), [const { Ok(0.5) }; 4]);
        assert_eq!(
            (duration("2min"), decibels("-3dB"), rnti("0x3D")),
            (Ok(120.0), Ok(-3.0), Ok(61))
        );
        for text in ["", "nan", "inf", "-1s", "0", "2m", "fast"] {
            assert!(duration(text).is_err(), "{text}");
        }
        assert!(rnti("0").is_err() && rnti("65536").is_err());
    }
}
