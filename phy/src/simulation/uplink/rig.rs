//! A UE's transmitter, the air and the base station's receiver, a subframe at a time.

use std::cell::Cell;
use std::iter::zip;
use std::sync::Arc;

use stti_dsp::ofdm::{Link, Modulator};
use stti_dsp::{Complex32, Planes, SimdLevel, Views};

use crate::Numerology;
use crate::config::Scenario;
use crate::grid::Grid;
use crate::simulation::air::Air;
use crate::simulation::experiment::Drop;
use crate::time::SUBFRAME_SYMBOLS;
use crate::transport::SoftBuffer;
use crate::uplink::{Content, Demodulator, Occasion, Receiver, Report, Transmitter};

const CHECKED: &str = "a bench has checked its occasions";

thread_local! {
    /// Those of the thread's last drop. To build them takes longer than a short drop does.
    static SPARE: Cell<Option<Box<Ends>>> = const { Cell::new(None) };
}

/// The UE is on time and on frequency, and sends every element at unit energy.
pub(super) struct Rig {
    ends: Box<Ends>,
    air: Air,
    /// The samples by which the air's output lags. It has cut them from the first subframe.
    lag: usize,
}

/// All that is the same in every drop.
struct Ends {
    level: SimdLevel,
    scenario: Arc<Scenario>,
    transmitter: Transmitter,
    grid: Grid,
    modulator: Modulator,
    samples: Planes,
    demodulator: Demodulator,
    receiver: Receiver,
}

impl Ends {
    fn new(level: SimdLevel, scenario: &Arc<Scenario>) -> Self {
        let Scenario { cell, ues, .. } = &**scenario;
        let (bandwidth, ports) = (cell.carrier.bandwidth, ues[0].antennas());
        let subcarriers = bandwidth.subcarriers();
        Self {
            level,
            scenario: Arc::clone(scenario),
            transmitter: Transmitter::new(level, cell, &ues[0]),
            grid: Grid::new(ports, subcarriers),
            modulator: Modulator::new(level, Link::Uplink, bandwidth.fft_size(), subcarriers),
            samples: Planes::new(ports, Numerology::of(bandwidth).subframe_samples()),
            demodulator: Demodulator::new(level, cell, cell.rx_antennas),
            receiver: Receiver::new(level, cell, ues, cell.rx_antennas),
        }
    }

    /// Turns the grid into samples, and clears it.
    fn modulate(&mut self) {
        let numerology = Numerology::of(self.scenario.cell.carrier.bandwidth);
        for symbol in 0..SUBFRAME_SYMBOLS {
            let span = numerology.symbol_start(symbol)..numerology.symbol_start(symbol + 1);
            for (row, samples) in zip(self.grid.rows(symbol), self.samples.views_mut(span)) {
                self.modulator.modulate(row, 0.0, samples);
            }
        }
        self.grid.clear(0..SUBFRAME_SYMBOLS);
    }
}

impl Rig {
    pub fn new(drop: &mut Drop, scenario: &Arc<Scenario>) -> Self {
        let suits = |ends: &Ends| {
            ends.level.name() == drop.level.name() && Arc::ptr_eq(&ends.scenario, scenario)
        };
        let spare = SPARE.take().filter(|ends| suits(ends));
        let mut ends = spare.unwrap_or_else(|| Box::new(Ends::new(drop.level, scenario)));
        ends.receiver.forget();
        let (cell, ports) = (&scenario.cell, scenario.ues[0].antennas());
        let air = Air::new(drop, Link::Uplink, cell.carrier.bandwidth, [ports, cell.rx_antennas]);
        Self { ends, air, lag: 0 }
    }

    /// Adds a transmission to the next subframe.
    pub fn add(&mut self, occasion: &Occasion, content: &Content) {
        let Ends { transmitter, grid, .. } = &mut *self.ends;
        transmitter.map(occasion, content, grid).expect(CHECKED);
    }

    /// Sends that subframe. A few zeros follow it, which bring its end out of the channel's filter.
    pub fn send(&mut self) {
        self.ends.modulate();
        let Ends { samples, demodulator, .. } = &mut *self.ends;
        let mut carry = |air: &mut Air, symbols, sent: &[&[Complex32]], skipped: usize| {
            let arrived = air.carry(symbols, sent);
            let arrived: Views<_> = arrived.iter().map(|antenna| &antenna[skipped..]).collect();
            demodulator.push(&arrived, |_, _, _, _| {});
        };
        carry(&mut self.air, 0..SUBFRAME_SYMBOLS, &samples.views(0..samples.length()), self.lag);
        self.lag = self.air.latency();
        samples.views_mut(0..self.lag).into_iter().for_each(|port| port.fill(Complex32::ZERO));
        carry(&mut self.air, 0..0, &samples.views(0..self.lag), 0);
    }

    /// Listens to an occasion of the subframe that was sent last.
    pub fn hear(&mut self, occasion: &Occasion, buffer: Option<&mut SoftBuffer>) -> Report<'_> {
        let Ends { scenario, demodulator, receiver, .. } = &mut *self.ends;
        let heard = (demodulator.grid(), self.air.truth());
        receiver.receive_given(heard, &scenario.ues[0], (occasion, &[]), buffer).expect(CHECKED)
    }

    /// Leaves the two ends to the thread's next drop.
    pub fn finish(self) {
        SPARE.set(Some(self.ends));
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::Xoshiro256PlusPlus;
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::simulation::Conditions;
    use crate::simulation::uplink::tests::scenario;
    use crate::time::{Subframe, Tti, TtiLength};
    use crate::uplink::{Bits, Channel, Grant, Selection, Transmission};

    /// The mean power of the raw samples at one antenna, with `channel` in every subslot, or nothing.
    fn power(scenario: &Arc<Scenario>, channel: Option<(Channel, usize)>, snr_db: f64) -> f64 {
        let (conditions, random) =
            (Conditions::new("awgn".parse().unwrap()), Xoshiro256PlusPlus::seed_from_u64(1));
        let mut drop = Drop { level: SimdLevel::detect(), conditions, snr_db, random };
        let mut rig = Rig::new(&mut drop, scenario);
        for (index, (channel, harq_ack_bits)) in (0..6).filter_map(|index| Some((index, channel?)))
        {
            let tti = Tti::new(Subframe(0), TtiLength::Subslot, index);
            let occasion = Occasion { harq_ack_bits, ..Occasion::new(tti, 61, channel) };
            let pusch = Transmission::of(&scenario.cell, &scenario.ues[0], &occasion);
            let mut payload = vec![0; pusch.map_or(0, |pusch| pusch.block_bits / 8)];
            drop.random.fill_bytes(&mut payload);
            let harq_ack = Bits::numbered(harq_ack_bits, index);
            rig.add(&occasion, &Content { harq_ack, payload: &payload, ..Content::default() });
        }
        rig.ends.modulate();
        let sent = rig.ends.samples.views(0..rig.ends.samples.length());
        let arrived = rig.air.carry(0..SUBFRAME_SYMBOLS, &sent)[1];
        arrived.iter().map(|sample| f64::from(sample.norm_sqr())).sum::<f64>()
            / arrived.len() as f64
    }

    /// TS 36.104 §8.1, from samples and bandwidths alone: no transform's scale comes into it.
    #[test]
    fn the_snr_is_the_signal_over_the_noise_in_the_prbs_that_are_sent() {
        let control =
            Channel::Pucch { resource: 0, sr_opportunity: false, selection: Selection::Usual };
        let grant = Grant { rb_count: 24, mcs: 20, ..Grant::default() };
        let data = Channel::Pusch { grant, initial: None, shared_dmrs: None };
        let ue = "dl_tti = 'subslot'\nspucch.set = [{ n4 = { rb_start = 3, rb_count = 1 } }]";
        for carrier in [25, 75, 100] {
            let scenario = Arc::new(scenario(&format!("n_rb = {carrier}"), ue));
            let density =
                power(&scenario, None, 6.0) / scenario.cell.carrier.bandwidth.sample_rate_hz();
            for (channel, prbs) in [((data, 0), 24.0), ((control, 1), 1.0), ((control, 3), 1.0)] {
                let snr_db = 10.0
                    * (power(&scenario, Some(channel), 100.0) / (density * prbs * 180e3)).log10();
                assert!((snr_db - 6.0).abs() < 0.15, "{carrier} PRBs, {channel:?}: {snr_db} dB");
            }
        }
    }
}
