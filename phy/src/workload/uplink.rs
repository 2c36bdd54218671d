//! The uplink's reference signal, its control channels and a whole PUSCH.

use std::hint::black_box;
use std::iter::zip;

use stti_dsp::base_sequence::{self, Sequence};
use stti_dsp::ofdm::{Link, Modulator};
use stti_dsp::{Complex32, Planes, SimdLevel};

use super::{BANDWIDTH, Workload, are_near, heard, random_bytes, scenario};
use crate::Numerology;
use crate::config::Scenario;
use crate::grid::Grid;
use crate::time::{SUBFRAME_SYMBOLS, Subframe, Tti, TtiLength};
use crate::uplink::{
    Bits, Channel, Content, Demodulator, Grant, Occasion, Receiver, Report, Selection, Transmitter,
};

const RNTI: u16 = 0x4601;
const SUBFRAME: Subframe = Subframe(1);
/// MCS 28 on 100 PRBs.
const BLOCK_BYTES: usize = 75_376 / 8;

pub(super) fn list(all: &mut Vec<Workload>) {
    let about = "1 ms PUSCH at 20 MHz, MCS 28:";
    all.extend([
        Workload::kernel("dmrs-96", "PUSCH DMRS of both slots, 96 PRBs, nothing cached", dmrs),
        Workload::kernel("pucch-1b", "Detection of PUCCH format 1b on one antenna", |level| {
            control(level, SUBFRAME.into())
        }),
        Workload::kernel("spucch-1b", "The same for SPUCCH format 1b in a subslot", |level| {
            control(level, Tti::new(SUBFRAME, TtiLength::Subslot, 1))
        }),
        Workload::chain("subframe-pusch-tx", format!("{about} payload to samples"), transmit),
        Workload::chain("subframe-pusch-rx", format!("{about} samples to payload"), receive),
    ]);
}

fn cell(length: TtiLength) -> Scenario {
    scenario(&format!(
        "cell = {{ id = 1, n_rb = 100, ports = 1, rx_antennas = 1 }}
         ue = [{{ rnti = {RNTI}, dl_tti = '{length}', tm = 1 }}]"
    ))
}

fn dmrs(level: SimdLevel) -> impl FnMut(bool) -> bool {
    const WIDTH: usize = 96 * 12;
    let Scenario { ues, .. } = cell(TtiLength::Subframe);
    let generate = move |level, planes: &mut Planes| {
        for (slot, values) in planes.views_mut(0..WIDTH).into_iter().enumerate() {
            let sequence: Sequence = ues[0].spusch.hopping.sequence(2 + slot, 0, 0);
            base_sequence::generate(level, black_box(sequence), values);
        }
    };
    let (mut found, mut expected) = (Planes::new(2, WIDTH), Planes::new(2, WIDTH));
    generate(SimdLevel::SCALAR, &mut expected);
    move |check| {
        generate(level, &mut found);
        check && (0..2).all(|slot| are_near(found.plane(slot), expected.plane(slot)))
    }
}

/// From the grid to two bits of HARQ-ACK, with the decision whether anything was sent.
fn control(level: SimdLevel, tti: Tti) -> impl FnMut(bool) -> bool {
    let channel =
        Channel::Pucch { resource: 0, sr_opportunity: false, selection: Selection::Usual };
    let occasion = Occasion { harq_ack_bits: 2, ..Occasion::new(tti, RNTI, channel) };
    let (harq_ack, mut sender) = (Bits::numbered(2, 1), Sender::new(level, tti.length()));
    let samples = sender.send(&occasion, &Content { harq_ack, ..Content::default() });
    let mut listener = Listener::new(level, tti.length());
    listener.demodulate(&heard(&[samples], 1)[0]);
    move |_| listener.hear(&occasion).is_some_and(|report| report.harq_ack == Some(harq_ack))
}

fn pusch() -> Occasion {
    let grant = Grant { rb_count: 100, mcs: 28, ..Grant::default() };
    Occasion::new(SUBFRAME.into(), RNTI, Channel::Pusch { grant, initial: None, shared_dmrs: None })
}

struct Sender {
    transmitter: Transmitter,
    grid: Grid,
    modulator: Modulator,
    samples: Vec<Complex32>,
}

impl Sender {
    fn new(level: SimdLevel, length: TtiLength) -> Self {
        let Scenario { cell, ues, .. } = cell(length);
        let subcarriers = BANDWIDTH.subcarriers();
        Self {
            transmitter: Transmitter::new(level, &cell, &ues[0]),
            grid: Grid::new(1, subcarriers),
            modulator: Modulator::new(level, Link::Uplink, BANDWIDTH.fft_size(), subcarriers),
            samples: vec![Complex32::ZERO; Numerology::of(BANDWIDTH).subframe_samples()],
        }
    }

    fn send(&mut self, occasion: &Occasion, content: &Content<'_>) -> &[Complex32] {
        self.grid.clear(0..SUBFRAME_SYMBOLS);
        self.transmitter.map(occasion, content, &mut self.grid).expect("the occasion is valid");
        let start = |symbol| Numerology::of(BANDWIDTH).symbol_start(symbol);
        for (symbol, next) in zip(0..SUBFRAME_SYMBOLS, 1..) {
            let samples = &mut self.samples[start(symbol)..start(next)];
            self.modulator.modulate(self.grid.row(0, symbol), 0.0, samples);
        }
        &self.samples
    }
}

struct Listener {
    scenario: Scenario,
    demodulator: Demodulator,
    receiver: Receiver,
}

impl Listener {
    fn new(level: SimdLevel, length: TtiLength) -> Self {
        let scenario = cell(length);
        Self {
            demodulator: Demodulator::new(level, &scenario.cell, 1),
            receiver: Receiver::new(level, &scenario.cell, &scenario.ues, 1),
            scenario,
        }
    }

    fn demodulate(&mut self, samples: &[Complex32]) {
        self.demodulator.push(&[samples], |_, _, _, _| {});
    }

    fn hear(&mut self, occasion: &Occasion) -> Option<Report<'_>> {
        let (grid, ue) = (self.demodulator.demodulated(), &self.scenario.ues[0]);
        self.receiver.receive(grid, ue, occasion, None).ok()
    }

    fn payload(&mut self, samples: &[Complex32]) -> Option<&[u8]> {
        self.demodulate(samples);
        self.hear(&pusch())?.payload
    }
}

fn pusch_ends(level: SimdLevel) -> (Sender, Listener, Vec<u8>) {
    let length = TtiLength::Subframe;
    (Sender::new(level, length), Listener::new(level, length), random_bytes(1, BLOCK_BYTES))
}

fn transmit(level: SimdLevel) -> impl FnMut(bool) -> bool {
    let (mut sender, mut listener, payload) = pusch_ends(level);
    move |check| {
        let sent = sender.send(&pusch(), &Content { payload: &payload, ..Content::default() });
        check && listener.payload(&heard(&[sent], 1)[0]) == Some(&payload)
    }
}

fn receive(level: SimdLevel) -> impl FnMut(bool) -> bool {
    let (mut sender, mut listener, payload) = pusch_ends(level);
    let sent = sender.send(&pusch(), &Content { payload: &payload, ..Content::default() });
    let samples = heard(&[sent], 1);
    move |check| listener.payload(&samples[0]).is_some_and(|found| check && found == payload)
}
