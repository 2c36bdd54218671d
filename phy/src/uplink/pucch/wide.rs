//! Whether a decoded message of format 4 was really sent. The method is ours.

use std::f32::consts::{LN_2, TAU};
use std::iter::zip;

use stti_dsp::{Complex32, SOFT_PER_NAT, SimdLevel, Soft, bits, estimation};

use super::Layout;
use super::coding::MAX_VALUES;
use super::layout::{Context, MAX_WIDTH};
use super::receive::{Evidence, Offsets};
use crate::carrier::{MAX_ANTENNAS, PRB_SUBCARRIERS};
use crate::grid::Grid;
use crate::uplink::Bits;
use crate::uplink::uci::Code;

/// The distance in subcarriers over which the slope of phase is taken. It reaches ±8 µs.
const LAG: usize = 4;

/// Fits one gain per PRB, hop and antenna to the waveform of `data`. What is left counts as noise.
pub(super) fn examine(
    context: Context,
    grid: &Grid,
    layout: &Layout,
    data: &[Complex32],
    floor: f32,
) -> (Evidence, Offsets) {
    const PRBS: usize = MAX_WIDTH / PRB_SUBCARRIERS;
    let (mut total, mut explained) = (0.0, 0.0);
    let (mut slope, mut rotation) = (Complex32::ZERO, Complex32::ZERO);
    let (prbs, width) = (layout.hops[0].prbs.len(), layout.hops[0].subcarriers().len());
    let sent = &mut [Complex32::ZERO; MAX_WIDTH][..width];
    for hop in &layout.hops {
        let mut channels = [[Complex32::ZERO; MAX_WIDTH]; MAX_ANTENNAS];
        let (mut earlier, mut powers) = (channels, [0.0; PRBS]);
        for symbol in hop.symbols.clone() {
            layout.waveform(context, symbol, data, sent);
            for (power, prb) in zip(&mut powers, sent.chunks(PRB_SUBCARRIERS)) {
                *power += prb.iter().map(Complex32::norm_sqr).sum::<f32>();
            }
            for (row, (channel, earlier)) in
                zip(grid.rows(symbol), zip(&mut channels, &mut earlier))
            {
                let received = &row[hop.subcarriers()];
                total += estimation::energy(context.level, received);
                for (n, (received, sent)) in zip(received, &*sent).enumerate() {
                    let gain = received * sent.conj();
                    rotation += gain * earlier[n].conj();
                    (channel[n], earlier[n]) = (channel[n] + gain, gain);
                }
            }
        }
        for channel in channels[..grid.antennas()].iter().map(|channel| &channel[..width]) {
            for (prb, power) in zip(channel.chunks(PRB_SUBCARRIERS), powers) {
                explained += prb.iter().sum::<Complex32>().norm_sqr() / power;
            }
            slope += zip(channel, &channel[LAG..]).map(|(a, b)| a * b.conj()).sum::<Complex32>();
        }
    }

    let tested = prbs * layout.hops.len() * grid.antennas();
    let elements = width * layout.symbols().len() * grid.antennas();
    let evidence = Evidence {
        energy: explained / tested as f32,
        leaked: 0.0,
        noise: ((total - explained) / (elements - tested) as f32).max(floor),
        tested,
        reference: elements - tested,
        gain: elements as f32 / tested as f32,
    };
    let delay = slope.arg() / TAU * (PRB_SUBCARRIERS / LAG) as f32;
    (evidence, Offsets { delay: Some(delay), rotation })
}

/// Whether the code word of `message` explains `soft` better than random bits do. Every UE of a cell
/// has the same DMRS in format 4, so only the data can tell whose signal it is. Each bit doubles the
/// words that could fit by chance, and so the odds demanded. The shortest messages are let off, as they
/// are sent too weakly to meet that and seldom fit anyway. Several `antennas` let them off further:
/// those hear still weaker signals, and a stranger seldom fades at all of them until it is in doubt.
pub(super) fn beats_chance(
    level: SimdLevel,
    (code, message): (Code, &Bits),
    soft: &[Soft],
    antennas: usize,
) -> bool {
    let mut word = [0; MAX_VALUES / 4];
    code.encode(level, message, &mut word, soft.len());
    let log_ratio = |(index, &soft): (usize, &Soft)| {
        let sign = 1.0 - 2.0 * f32::from(bits::get(&word, index));
        let nats = sign * f32::from(soft) / SOFT_PER_NAT;
        if nats > 4.0 { LN_2 } else { LN_2 - (-nats).exp().ln_1p() }
    };
    let bits = message.len().max(3) as f32;
    let doublings = bits.min(if antennas == 1 { 2.0 * (bits - 3.0) } else { 7.0 * (bits - 5.0) });
    soft.iter().enumerate().map(log_ratio).sum::<f32>() > doublings * LN_2
}
