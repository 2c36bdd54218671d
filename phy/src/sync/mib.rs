//! Reading the MIB from the PBCH (TS 36.211 §6.6, TS 36.212 §5.3.1).

use std::iter::zip;

use stti_dsp::modulation::{Modulation, demodulate};
use stti_dsp::{Complex32, Planes, SimdLevel, Soft, bits, convolutional, diversity, gold};

use super::cell::{Broadcast, Identity};
use super::channel::CentralChannel;
use crate::carrier::MAX_ANTENNAS;
use crate::downlink::pbch::{self, BLOCK_BITS, MAX_CODED_BYTES, MAX_ELEMENTS, Mib};
use crate::downlink::synchronisation::{CENTRAL_SUBCARRIERS, central};
use crate::grid::Grid;

/// One turn of the rate matcher's circular buffer.
const CODE_BITS: usize = 3 * BLOCK_BITS;
/// The least correlation between soft bits and their code word. The best of all 2⁴⁰ words reaches
/// about 0.6 on noise, so this stops nearly every chance pass of the 16-bit CRC.
const MIN_CORRELATION: f32 = 0.68;

/// One frame's soft bits, still scrambled.
pub(super) type FrameBits = [Soft; 2 * MAX_ELEMENTS];

/// Demodulates and decodes one cell's PBCH. Only `new` allocates.
pub(super) struct MibReader {
    level: SimdLevel,
    identity: Identity,
    elements: Box<[(usize, usize)]>,
    scrambling: [u8; MAX_CODED_BYTES],
    received: Planes,
    links: Planes,
    decoder: convolutional::Decoder,
}

impl MibReader {
    pub fn new(level: SimdLevel, identity: Identity, antennas: usize) -> Self {
        let elements: Box<[_]> = pbch::elements(identity.id, identity.prefix).collect();
        let mut scrambling = [0; MAX_CODED_BYTES];
        gold::fill(level, identity.id.get().into(), &mut scrambling);
        Self {
            level,
            identity,
            scrambling,
            received: Planes::new(antennas, elements.len()),
            links: Planes::new(MAX_ANTENNAS * antennas, elements.len()),
            decoder: convolutional::Decoder::new(level, BLOCK_BITS),
            elements,
        }
    }

    /// Demodulates subframe 0 in `grid` as if it came from `ports`, which `channel` has estimated.
    pub fn demodulate(&mut self, grid: &Grid, channel: &CentralChannel, ports: usize) -> FrameBits {
        let (antennas, count) = (grid.antennas(), self.elements.len());
        let links = ports * antennas;
        let link = |index: usize| channel.link(index / antennas, index % antennas);
        let energy: f32 = (0..links).flat_map(link).map(Complex32::norm_sqr).sum();
        let gain = (CENTRAL_SUBCARRIERS as f32 / energy).sqrt();

        let lowest = central(grid.subcarriers(), CENTRAL_SUBCARRIERS).start;
        let mut noise = [0.0; MAX_ANTENNAS];
        for (antenna, noise) in noise.iter_mut().enumerate().take(antennas) {
            *noise = (channel.noise(antenna) * gain * gain).max(0.01);
            for (value, &(symbol, k)) in zip(self.received.plane_mut(antenna), &self.elements) {
                *value = grid.row(antenna, symbol)[lowest + k] * gain;
            }
        }
        for index in 0..links {
            for (value, &(_, k)) in zip(self.links.plane_mut(index), &self.elements) {
                *value = link(index)[k] * gain;
            }
        }
        let symbols = &mut [Complex32::ZERO; MAX_ELEMENTS][..count];
        let snr = &mut [0.0; MAX_ELEMENTS][..count];
        let (received, planes) = (self.received.views(0..count), self.links.views(0..count));
        diversity::combine(
            self.level,
            &received,
            &planes[..links],
            &noise[..antennas],
            symbols,
            snr,
        );
        let mut soft = [0; 2 * MAX_ELEMENTS];
        demodulate(self.level, Modulation::Qpsk, symbols, snr, &mut soft[..2 * count]);
        soft
    }

    /// Combines consecutive `frames`, the last of which is taken to have n_f mod 4 = `quarter`, and
    /// returns what that one says.
    pub fn decode(
        &mut self,
        frames: &[FrameBits],
        quarter: usize,
        ports: usize,
    ) -> Option<Broadcast> {
        let frame_bits = 2 * self.elements.len();
        let mut soft: [Soft; CODE_BITS] = [0; CODE_BITS];
        for (frame, quarter) in zip(frames.iter().rev(), (0..=quarter).rev()) {
            for (index, &bit) in zip(quarter * frame_bits.., &frame[..frame_bits]) {
                soft[index % CODE_BITS] += bit * sign(&self.scrambling, index);
            }
        }
        self.decoder.decode(BLOCK_BITS, &[&soft]);
        let block = self.decoder.message(0);
        let mib = Mib([block[0], block[1], block[2]]);
        if block != mib.block(self.level, ports) {
            return None;
        }
        let mut word = [0; CODE_BITS / 8];
        convolutional::encode(self.level, block, BLOCK_BITS, &mut word, CODE_BITS);
        let agreement: f32 = (0..CODE_BITS).map(|i| f32::from(soft[i] * sign(&word, i))).sum();
        let energy: f32 = soft.iter().map(|&bit| f32::from(bit).powi(2)).sum();
        let convincing = agreement > MIN_CORRELATION * (energy * CODE_BITS as f32).sqrt();

        let Identity { id, duplex, prefix } = self.identity;
        let carrier = mib.carrier(id, duplex, prefix, ports).filter(|_| convincing)?;
        Some(Broadcast { carrier, mib, sfn: mib.first_sfn() + quarter as u16 })
    }
}

impl Broadcast {
    /// Test models send scrambled zeros without coding, and those are a valid code word.
    pub fn is_blank(&self) -> bool {
        self.mib.0 == [0; 3] && self.carrier.ports == 1
    }
}

fn sign(bytes: &[u8], index: usize) -> Soft {
    1 - 2 * Soft::from(bits::get(bytes, index))
}
