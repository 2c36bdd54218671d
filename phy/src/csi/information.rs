//! How many bits a symbol conveys to a decoder that takes each of them on its own.
//!
//! Its mean over a block says how well that block will decode, however the SNR varies within it.

use std::array;
use std::sync::LazyLock;

use stti_dsp::modulation::Modulation;

/// The table has a node wherever these low bits of an `f32` are zero: four in each octave of SNR.
const BETWEEN: u32 = 21;
const LOWEST_SNR: f32 = 1.0 / 256.0;
const NODES: usize = 4 * 22 + 1;

pub(super) struct Information([[f32; NODES]; Modulation::ALL.len()]);

impl Information {
    /// The first call works it out.
    pub fn table() -> &'static Self {
        static TABLE: LazyLock<Information> = LazyLock::new(|| {
            let row = |modulation| array::from_fn(|node| integrate(modulation, snr_of(node)));
            Information(Modulation::ALL.map(row))
        });
        &TABLE
    }

    /// In bits per symbol, summed over symbols that have these `snrs`.
    pub fn sum(&self, modulation: Modulation, snrs: &[f32]) -> f32 {
        let row = &self.0[modulation as usize];
        let (lowest, highest) = (LOWEST_SNR.to_bits(), snr_of(NODES - 1).to_bits() - 1);
        let look_up = |snr: &f32| {
            let position = snr.max(LOWEST_SNR).to_bits().min(highest) - lowest;
            let (node, part) = ((position >> BETWEEN) as usize, position % (1 << BETWEEN));
            row[node] + (row[node + 1] - row[node]) * (part as f32 / (1 << BETWEEN) as f32)
        };
        snrs.iter().map(look_up).sum()
    }
}

fn snr_of(node: usize) -> f32 {
    f32::from_bits(LOWEST_SNR.to_bits() + ((node as u32) << BETWEEN))
}

/// Averages over the Gray-coded levels of one axis and over the noise.
fn integrate(modulation: Modulation, snr: f32) -> f32 {
    let bits = modulation.bits() / 2;
    let levels = 1_usize << bits;
    // The distance between two levels, in standard deviations of the noise.
    let spacing = (12.0 * snr / (levels * levels - 1) as f32).sqrt();
    let density = |deviations: f32| (-0.5 * deviations * deviations).exp();
    let (mut lost, mut weights) = (0.0, 0.0);
    for sent in 0..levels / 2 {
        for noise in (-9..=9).map(|step| 0.5 * step as f32) {
            let (mut all, mut agreeing) = (0.0, [0.0; 5]);
            for level in 0..levels {
                let likelihood = density(noise + spacing * (sent as f32 - level as f32));
                let differing = (sent ^ level) ^ (sent ^ level) >> 1;
                all += likelihood;
                for bit in (0..bits).filter(|bit| differing >> bit & 1 == 0) {
                    agreeing[bit] += likelihood;
                }
            }
            let doubt: f32 = agreeing[..bits].iter().map(|part| (all / part).log2()).sum();
            (lost, weights) = (lost + density(noise) * doubt, weights + density(noise));
        }
    }
    2.0 * (bits as f32 - lost / weights)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn qpsk_has_the_capacity_of_two_binary_channels() {
        // Rate 1/2 needs an E_b/N_0 of 0.187 dB.
        let half = Information::table().sum(Modulation::Qpsk, &[10_f32.powf(0.0187)]);
        assert!((half - 1.0).abs() < 0.005, "{half}");
    }

    #[test]
    fn no_modulation_passes_shannon_or_its_own_bits() {
        for modulation in Modulation::ALL {
            let at = |snr: f32| Information::table().sum(modulation, &[snr]);
            for snr in (-20..45).map(|db| 10_f32.powf(db as f32 / 10.0)) {
                let bound = (1.0 + snr).log2().min(modulation.bits() as f32);
                assert!((0.55 * bound..bound + 1e-3).contains(&at(snr)), "{modulation} {snr}");
            }
            assert!(at(f32::NAN) < 0.01 && at(f32::INFINITY) > modulation.bits() as f32 - 0.01);
        }
    }
}
