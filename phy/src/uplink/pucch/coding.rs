//! Between the bits of formats 2, 3 and 4 and their modulation symbols (TS 36.211 §5.4.2 to §5.4.2B).

use stti_dsp::modulation::{self, Modulation};
use stti_dsp::transform_precoding::TransformPrecoder;
use stti_dsp::{Complex32, SimdLevel, Soft, gold};

use super::Resource;
use super::layout::{Context, MAX_WIDTH};
use super::plan::Coded;
use crate::carrier::PRB_SUBCARRIERS;
use crate::uplink::Bits;
use crate::uplink::uci::{self, Decoded};

/// The data elements of the widest format 4 in a slot.
pub(super) const MAX_VALUES: usize = 5 * MAX_WIDTH;

fn c_init(Context { cell, ue, tti, .. }: Context) -> u32 {
    let (subframe, id) = (tti.subframe().number() as u32, u32::from(cell.carrier.id.get()));
    ((subframe + 1) * (2 * id + 1)) << 16 | u32::from(ue.rnti)
}

#[derive(Clone, Debug)]
pub(super) struct Encoder {
    precoder: TransformPrecoder,
    values: Box<[Complex32]>,
}

impl Encoder {
    pub fn new(level: SimdLevel) -> Self {
        let precoder = TransformPrecoder::forward(level, MAX_WIDTH / PRB_SUBCARRIERS);
        Self { precoder, values: vec![Complex32::ZERO; MAX_VALUES].into() }
    }

    /// The `data` of [`Layout::waveform`](super::Layout::waveform). In format 2 it ends with
    /// `beside`, which is d(10).
    pub fn encode(
        &mut self,
        context: Context,
        coded: &Coded,
        message: &Bits,
        beside: Complex32,
    ) -> &[Complex32] {
        let (level, count) = (context.level, coded.coded_bits / 2);
        let bytes = &mut [0; MAX_VALUES / 4][..count.div_ceil(4)];
        coded.code.encode(level, message, bytes, coded.coded_bits);
        gold::scramble(level, c_init(context), bytes);
        modulation::modulate(level, Modulation::Qpsk, bytes, &mut self.values[..count]);
        if let Resource::Format2(_) = coded.ports[0] {
            self.values[count] = beside;
            return &self.values[..=count];
        }
        let width = coded.ports[0].sides(context.cell)[0].len() * PRB_SUBCARRIERS;
        self.values[..count].chunks_mut(width).for_each(|block| self.precoder.transform(block));
        &self.values[..count]
    }
}

#[derive(Clone, Debug)]
pub(super) struct Decoder {
    codes: uci::Decoder,
    soft: Box<[Soft]>,
}

impl Decoder {
    pub fn new(level: SimdLevel) -> Self {
        Self { codes: uci::Decoder::new(level), soft: vec![0; 2 * MAX_VALUES].into() }
    }

    /// The likeliest message behind unbiased `symbols`, and the soft bits of its code word.
    pub fn decode(
        &mut self,
        context: Context,
        coded: &Coded,
        symbols: &[Complex32],
        snr: &[f32],
    ) -> (Decoded, &[Soft]) {
        let soft = &mut self.soft[..coded.coded_bits];
        modulation::demodulate(context.level, Modulation::Qpsk, symbols, snr, soft);
        gold::descramble(context.level, c_init(context), soft);
        (self.codes.decode(coded.code, coded.bits(), soft), soft)
    }
}
