//! A whole downlink subframe: one control symbol, a DCI of format 1 on two CCEs, and its PDSCH.

use std::iter::zip;

use stti_dsp::ofdm::{Demodulator, Link};
use stti_dsp::{Complex32, SimdLevel, Views};

use super::{BANDWIDTH, Workload, heard, random_bytes, scenario};
use crate::Numerology;
use crate::config::Scenario;
use crate::downlink::receiver::{Brief, Observer, Receiver};
use crate::downlink::transmitter::Transmitter;
use crate::downlink::{BlockReport, DciReport, Event};
use crate::grid::Grid;
use crate::time::{SUBFRAME_SYMBOLS, Subframe};

/// MCS 28 on 100 PRBs.
const BLOCK_BYTES: usize = 75_376 / 8;

pub(super) fn list(all: &mut Vec<Workload>) {
    for mode in [1, 2] {
        let about = format!("1 ms PDSCH at 20 MHz, TM{mode}, {mode}x{mode}, MCS 28:");
        all.extend([
            Workload::chain(
                format!("subframe-tm{mode}-tx"),
                format!("{about} payload to samples"),
                move |level| transmit(level, mode),
            ),
            Workload::chain(
                format!("subframe-tm{mode}-rx"),
                format!("{about} samples to payload"),
                move |level| receive(level, mode),
            ),
        ]);
    }
}

/// Transmission `mode` 1 or 2, with as many ports and antennas. Subframes 1 and 2 take turns, with
/// opposite new-data indicators, since a receiver does not decode a block that it has.
fn cell(mode: usize) -> Scenario {
    let (groups, payload) = ("1".repeat(25), hex::encode(payload()));
    let entry = |ndi: usize| {
        format!(
            "[[downlink]]
             subframe = {}
             rnti = 0x4601
             control.level = 2
             dci = {{ format = '1', rbg = '{groups}', mcs = 28, ndi = {ndi} }}
             payload = '{payload}'\n",
            1 + ndi
        )
    };
    scenario(&format!(
        "cell = {{ id = 1, n_rb = 100, ports = {mode}, cfi = 1, subframes = 3 }}
         ue = [{{ rnti = 0x4601, dl_tti = 'subframe', tm = {mode}, rx_antennas = {mode} }}]
         {}{}",
        entry(0),
        entry(1)
    ))
}

fn payload() -> Vec<u8> {
    random_bytes(1, BLOCK_BYTES)
}

struct Sender {
    scenario: Scenario,
    transmitter: Transmitter,
    count: usize,
}

impl Sender {
    fn new(level: SimdLevel, mode: usize) -> Self {
        let scenario = cell(mode);
        let bits = scenario.ues[0].downlink.max_block_bits();
        Self { transmitter: Transmitter::new(level, &scenario.cell, bits), scenario, count: 0 }
    }

    fn send(&mut self) -> Views<&[Complex32]> {
        let Self { scenario: Scenario { cell, ues, downlink, .. }, transmitter, count } = self;
        let entry = &downlink[*count % 2];
        *count += 1;
        transmitter.begin(&cell.layout(entry.tti.subframe()));
        entry.message.iter().for_each(|dci| transmitter.add_dci(Some(&ues[0].downlink), dci));
        if let Some((pdsch, block, payload)) = &entry.data {
            transmitter.add_data(pdsch, *block, payload);
        }
        transmitter.emit(SUBFRAME_SYMBOLS)
    }
}

/// A UE's receiver that has been told the cell's timing and frequency.
struct Listener {
    scenario: Scenario,
    demodulator: Demodulator,
    grid: Grid,
    receiver: Receiver,
    payload: Vec<u8>,
    count: u64,
}

/// Looks out for a new block with the `expected` bytes, if there are any.
struct Examiner<'a> {
    expected: Option<&'a [u8]>,
    is_satisfied: bool,
}

impl Observer for Examiner<'_> {
    fn event(&mut self, event: Event<'_>) {
        if let Event::Dci(DciReport { data: Some(Ok(block)), .. }) = event {
            let BlockReport { payload, repeat, combined, .. } = block;
            self.is_satisfied = !repeat && !combined && payload == self.expected;
        }
    }
}

impl Listener {
    fn new(level: SimdLevel, mode: usize) -> Self {
        let (scenario, size, width) = (cell(mode), BANDWIDTH.fft_size(), BANDWIDTH.subcarriers());
        let (cell, ues) = (Some(scenario.cell.clone()), vec![scenario.ues[0].downlink.clone()]);
        Self {
            scenario,
            demodulator: Demodulator::new(level, Link::Downlink, size, width),
            grid: Grid::new(mode, width),
            receiver: Receiver::new(level, size, mode, Brief { cell, ues, ..Brief::default() }),
            payload: payload(),
            count: 0,
        }
    }

    /// Returns whether it was asked to `check`, and the payload has arrived.
    fn hear(&mut self, antennas: &[Vec<Complex32>], check: bool) -> bool {
        let subframe = Subframe(self.count / 2 * 10 + 1 + self.count % 2);
        self.count += 1;
        let (numerology, size) = (Numerology::of(BANDWIDTH), BANDWIDTH.fft_size());
        let early = size / 64;
        let examiner =
            &mut Examiner { expected: check.then_some(&self.payload), is_satisfied: false };
        for symbol in 0..SUBFRAME_SYMBOLS {
            let end = numerology.symbol_start(symbol + 1) - early;
            for (samples, row) in zip(antennas, self.grid.rows_mut(symbol)) {
                self.demodulator.demodulate(&samples[end - size..end], early as f32, row);
            }
            self.receiver.take_symbol(
                &self.scenario.cell,
                (subframe, symbol),
                &self.grid,
                examiner,
            );
        }
        check && examiner.is_satisfied
    }
}

fn transmit(level: SimdLevel, mode: usize) -> impl FnMut(bool) -> bool {
    let (mut sender, mut listener) = (Sender::new(level, mode), Listener::new(level, mode));
    move |check| {
        let sent = sender.send();
        check && listener.hear(&heard(&sent, mode), true)
    }
}

fn receive(level: SimdLevel, mode: usize) -> impl FnMut(bool) -> bool {
    let (mut sender, mut listener) = (Sender::new(level, mode), Listener::new(level, mode));
    let subframes = [(); 2].map(|()| heard(&sender.send(), mode));
    move |check| listener.hear(&subframes[listener.count as usize % 2], check)
}
