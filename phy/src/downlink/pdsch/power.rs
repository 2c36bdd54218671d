//! The amplitude of a PDSCH against its CRS (TS 36.213 §5.2), as configured or as measured.

use stti_dsp::Complex32;

use crate::downlink::layout::SubframeLayout;

/// The values of p-a (TS 36.331).
pub(crate) const P_A_DB: [f32; 8] = [-6.0, -4.77, -3.0, -1.77, 0.0, 1.0, 2.0, 3.0];

/// Factors on the precoder's output.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Gains {
    /// In symbols without CRS, and in those with it (Table 5.2-2).
    by_class: [f32; 2],
}

impl Gains {
    pub const UNIT: Self = Self { by_class: [1.0; 2] };

    /// ρ_A is a ratio per port, so it undoes the precoder's split between the ports. A broadcast has
    /// no `p_a_db` and goes out as the precoder leaves it.
    pub fn new(ports: usize, p_a_db: Option<f32>, p_b: usize) -> Self {
        let a = p_a_db.map_or(1.0, |db| ports as f32 * 10_f32.powf(db / 10.0));
        // Table 5.2-1.
        let ratio = if ports == 1 { [1.0, 0.8, 0.6, 0.4] } else { [1.25, 1.0, 0.75, 0.5] }[p_b];
        Self { by_class: [a.sqrt(), (a * ratio).sqrt()] }
    }

    /// The mean energy of the last 11 symbols of a subframe, of which 3 or 4 have CRS.
    pub fn mean_energy(self, ports: usize) -> f32 {
        let ([without, with], share) = (self.by_class, if ports == 4 { 4.0 } else { 3.0 } / 11.0);
        (1.0 - share) * without * without + share * with * with
    }

    pub fn in_symbol(self, layout: &SubframeLayout, symbol: usize) -> f32 {
        self.by_class[class(layout, symbol)]
    }
}

fn class(layout: &SubframeLayout, symbol: usize) -> usize {
    (layout.crs_mask(symbol) != 0).into()
}

/// The energy of a PDSCH's symbols, for a receiver that has not been told P_A and P_B.
#[derive(Debug, Default)]
pub(super) struct EnergyMeter {
    energy: [f32; 2],
    weight: [f32; 2],
}

impl EnergyMeter {
    pub fn add(
        &mut self,
        layout: &SubframeLayout,
        symbol: usize,
        gain: f32,
        (symbols, snr): (&[Complex32], &[f32]),
    ) {
        let class = class(layout, symbol);
        // Faded elements count for less, and the noise is taken off.
        for (value, &snr) in symbols.iter().zip(snr).filter(|(_, snr)| **snr > 0.0) {
            let weight = (snr / (snr + 4.0)).powi(2);
            self.energy[class] += weight * (value.norm_sqr() - snr.recip()) * gain * gain;
            self.weight[class] += weight;
        }
    }

    /// The two nearest settings that RRC can signal, and then the measurement itself, for a base
    /// station that keeps to none of them.
    pub fn guesses(&self, ports: usize) -> [Gains; 3] {
        let measured =
            [0, 1].map(|class| (self.energy[class] / self.weight[class]).max(0.01).sqrt());
        let distance = |gains: &Gains| {
            let squared = |class: usize| (gains.by_class[class] / measured[class]).ln().powi(2);
            self.weight[0] * squared(0) + self.weight[1] * squared(1)
        };
        let mut settings: [_; 32] =
            std::array::from_fn(|index| Gains::new(ports, Some(P_A_DB[index / 4]), index % 4));
        settings.sort_unstable_by(|one, other| distance(one).total_cmp(&distance(other)));
        [settings[0], settings[1], Gains { by_class: measured }]
    }
}
