//! How a complex sample is stored in bytes.

use std::fmt;
use std::iter::zip;
use std::str::FromStr;

use stti_dsp::Complex32;

/// A complex datatype of SigMF: I then Q, each of one numeric type and byte order.
///
/// It parses from SigMF's names, such as `cu8` and `ci16_le`; without a suffix the order is
/// little-endian. Integers are read so that their full scale is ±1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    part: Part,
    big_endian: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Part {
    U8,
    I8,
    U16,
    I16,
    U32,
    I32,
    F32,
    F64,
}

impl Part {
    const ALL: [Self; 8] =
        [Self::U8, Self::I8, Self::U16, Self::I16, Self::U32, Self::I32, Self::F32, Self::F64];

    fn name(self) -> &'static str {
        ["cu8", "ci8", "cu16", "ci16", "cu32", "ci32", "cf32", "cf64"][self as usize]
    }
}

/// A name that is no [`Format`].
#[derive(Debug, thiserror::Error)]
#[error(
    "{0:?} is not a complex sample format; allowed: cu8, ci8, cu16, ci16, cu32, ci32, cf32, cf64, \
     each optionally with _le or _be"
)]
pub struct UnknownFormat(String);

impl FromStr for Format {
    type Err = UnknownFormat;

    fn from_str(name: &str) -> Result<Self, UnknownFormat> {
        let lower = name.to_ascii_lowercase();
        let (stem, order) = lower.split_once('_').unwrap_or((&lower, "le"));
        match (Part::ALL.into_iter().find(|part| part.name() == stem), order) {
            (Some(part @ (Part::U8 | Part::I8)), "le" | "be") => {
                Ok(Self { part, big_endian: false })
            }
            (Some(part), "le" | "be") => Ok(Self { part, big_endian: order == "be" }),
            _ => Err(UnknownFormat(name.to_owned())),
        }
    }
}

impl fmt::Display for Format {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let suffix = match (self.part, self.big_endian) {
            (Part::U8 | Part::I8, _) => "",
            (_, false) => "_le",
            (_, true) => "_be",
        };
        write!(formatter, "{}{suffix}", self.part.name())
    }
}

impl Format {
    /// `cf32_le`: 32-bit floats.
    pub const CF32: Self = Self { part: Part::F32, big_endian: false };
    /// `ci16_le`: 16-bit integers.
    pub const CI16: Self = Self { part: Part::I16, big_endian: false };

    /// The size of one sample of one channel.
    pub fn bytes(self) -> usize {
        match self.part {
            Part::U8 | Part::I8 => 2,
            Part::U16 | Part::I16 => 4,
            Part::U32 | Part::I32 | Part::F32 => 8,
            Part::F64 => 16,
        }
    }

    /// Converts interleaved samples and deals them out to the start of `channels`. Returns how
    /// many were not finite and became zero.
    pub(super) fn decode(self, bytes: &[u8], channels: &mut [&mut [Complex32]]) -> u64 {
        macro_rules! deal_as {
            ($type:ty, $scale:expr) => {
                if self.big_endian {
                    deal(bytes, channels, |part| $scale(<$type>::from_be_bytes(part) as f32))
                } else {
                    deal(bytes, channels, |part| $scale(<$type>::from_le_bytes(part) as f32))
                }
            };
        }
        let signed = |bits: i32| move |value: f32| value * 0.5f32.powi(bits - 1);
        let unsigned = |top: f32| move |value: f32| (value - top / 2.0) * (2.0 / top);
        match self.part {
            Part::U8 => deal_as!(u8, unsigned(u8::MAX.into())),
            Part::I8 => deal_as!(i8, signed(8)),
            Part::U16 => deal_as!(u16, unsigned(u16::MAX.into())),
            Part::I16 => deal_as!(i16, signed(16)),
            Part::U32 => deal_as!(u32, unsigned(u32::MAX as f32)),
            Part::I32 => deal_as!(i32, signed(32)),
            Part::F32 => deal_as!(f32, std::convert::identity),
            Part::F64 => deal_as!(f64, std::convert::identity),
        }
        if !matches!(self.part, Part::F32 | Part::F64) {
            return 0;
        }
        let length = bytes.len() / (self.bytes() * channels.len());
        channels.iter_mut().map(|channel| zero_non_finite(&mut channel[..length])).sum()
    }
}

fn deal<const N: usize>(
    bytes: &[u8],
    channels: &mut [&mut [Complex32]],
    convert: impl Fn([u8; N]) -> f32,
) {
    let (samples, _) = bytes.as_chunks::<N>().0.as_chunks::<2>();
    let convert = |&[re, im]: &[[u8; N]; 2]| Complex32::new(convert(re), convert(im));
    // The usual counts are spelt out, because a fixed stride lets the compiler vectorise.
    match channels {
        [only] => zip(&mut **only, samples).for_each(|(value, sample)| *value = convert(sample)),
        [first, second] => {
            for ((first, second), [a, b]) in
                zip(zip(&mut **first, &mut **second), samples.as_chunks().0)
            {
                (*first, *second) = (convert(a), convert(b));
            }
        }
        _ => {
            let count = channels.len();
            for (index, channel) in channels.iter_mut().enumerate() {
                for (value, samples) in zip(&mut **channel, samples.chunks_exact(count)) {
                    *value = convert(&samples[index]);
                }
            }
        }
    }
}

fn zero_non_finite(samples: &mut [Complex32]) -> u64 {
    // A finite sum has only finite terms, so the usual case takes one addition per vector.
    let (groups, rest) = bytemuck::cast_slice::<_, f32>(samples).as_chunks::<32>();
    let mut sums = [0.0; 32];
    for group in groups {
        zip(&mut sums, group).for_each(|(sum, part)| *sum += part);
    }
    if sums.iter().chain(rest).sum::<f32>().is_finite() {
        return 0;
    }
    let mut count = 0;
    for sample in samples.iter_mut().filter(|sample| !sample.is_finite()) {
        *sample = Complex32::ZERO;
        count += 1;
    }
    count
}
