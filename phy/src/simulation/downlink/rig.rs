//! A cell's transmitter, the air and a UE's receiver, a subframe at a time.

use rand::Rng;
use stti_dsp::ofdm::{Demodulator, Link};
use stti_dsp::{Complex32, SimdLevel};

use crate::Numerology;
use crate::carrier::MAX_ANTENNAS;
use crate::config::{CellConfig, Scenario};
use crate::downlink::layout::SubframeLayout;
use crate::downlink::receiver::{Brief, Observer, Receiver};
use crate::downlink::transmitter::Transmitter;
use crate::grid::Grid;
use crate::simulation::air::Air;
use crate::simulation::experiment::Drop;
use crate::sync::CONNECTED_MS;
use crate::time::{SUBFRAME_SYMBOLS, Subframe};

/// The subframes in which the receiver measures timing, frequency and channel before any is scheduled.
pub(super) const SETTLING: u64 = CONNECTED_MS as u64;

pub(super) struct Rig<'a> {
    cell: &'a CellConfig,
    antennas: usize,
    pub transmitter: Transmitter,
    pub air: Air,
    receiver: Receiver,
    /// For a bound, in place of the receiver's synchroniser.
    ideal: Option<Ideal>,
}

/// Demodulates at the true timing and frequency.
struct Ideal {
    numerology: Numerology,
    demodulator: Demodulator,
    grid: Grid,
}

impl<'a> Rig<'a> {
    pub fn new(drop: &mut Drop, Scenario { cell, ues, .. }: &'a Scenario) -> Self {
        let (level, ue, bandwidth) = (drop.level, &ues[0], cell.carrier.bandwidth);
        let mut transmitter = Transmitter::new(level, cell, ue.downlink.max_block_bits());
        transmitter.fill_with_noise(drop.random.next_u64());
        let brief =
            Brief { cell: Some(cell.clone()), ues: vec![ue.downlink.clone()], ..Brief::default() };
        let mut receiver = Receiver::new(level, bandwidth.fft_size(), ue.rx_antennas(), brief);
        receiver.synchroniser.start_connected();
        Self {
            cell,
            antennas: ue.rx_antennas(),
            transmitter,
            air: Air::new(drop, Link::Downlink, bandwidth, [cell.antennas, ue.rx_antennas()]),
            receiver,
            ideal: drop.conditions.true_channel.then(|| Ideal::new(level, cell, ue.rx_antennas())),
        }
    }

    /// Starts subframe number `count` of the drop.
    pub fn begin(&mut self, count: u64) -> SubframeLayout {
        let layout = self.cell.layout(self.cell.first_subframe.after(count));
        self.transmitter.begin(&layout);
        layout
    }

    /// Sends `subframe`. On a narrow carrier, its last TTI may be reported only with the next.
    pub fn send(&mut self, subframe: Subframe, observer: &mut dyn Observer) {
        let (sent, lag) = (self.transmitter.emit(SUBFRAME_SYMBOLS), self.air.latency());
        let arrived = self.air.carry(0..SUBFRAME_SYMBOLS, &sent);
        let Some(ideal) = &mut self.ideal else { return self.receiver.push(&arrived, observer) };
        ideal.demodulate(&arrived, lag);
        drop(arrived);
        let truth = self.air.truth().expect("a bound has its truth");
        self.receiver.take_ideal(self.cell, subframe, (&ideal.grid, truth), observer);
    }

    /// Ends the drop, with the few samples that its last symbol may still lack.
    pub fn finish(&mut self, observer: &mut dyn Observer) {
        if self.ideal.is_none() {
            let rest = [&[Complex32::ZERO; 64][..]; MAX_ANTENNAS];
            self.receiver.push(&rest[..self.antennas], observer);
        }
    }
}

impl Ideal {
    fn new(level: SimdLevel, cell: &CellConfig, antennas: usize) -> Self {
        let bandwidth = cell.carrier.bandwidth;
        let (size, subcarriers) = (bandwidth.fft_size(), bandwidth.subcarriers());
        Self {
            numerology: Numerology::of(bandwidth),
            demodulator: Demodulator::new(level, Link::Downlink, size, subcarriers),
            grid: Grid::new(antennas, subcarriers),
        }
    }

    /// `arrived` ends `lag` samples before its subframe does.
    fn demodulate(&mut self, arrived: &[&[Complex32]], lag: usize) {
        let (size, subframe) = (self.numerology.fft_size(), self.numerology.subframe_samples());
        let early = lag.max(size / 64);
        for symbol in 0..SUBFRAME_SYMBOLS {
            let from_end = subframe - lag - (self.numerology.symbol_start(symbol + 1) - early);
            for (samples, row) in arrived.iter().zip(self.grid.rows_mut(symbol)) {
                let window = &samples[samples.len() - from_end - size..][..size];
                self.demodulator.demodulate(window, early as f32, row);
            }
        }
    }
}
