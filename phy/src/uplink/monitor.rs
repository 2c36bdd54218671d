//! Listens to a recording of the uplink where a scenario's entries say so.

mod stages;

use std::array;

use serde::{Serialize, Serializer};
use stti_dsp::{Complex32, SimdLevel};

pub use self::stages::{BackEnd, Batch, FrontEnd};
use super::{Bits, Channel, Demodulated, Demodulator, Occasion, Receiver, Report, max_block_bits};
use crate::config::{Scenario, UeConfig};
use crate::procedure::HARQ_PROCESSES;
use crate::time::{Subframe, TtiLength};
use crate::transport::SoftBuffer;

/// What was heard for one `[[uplink]]` entry.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Event<'a> {
    /// Counted from the start of the recording.
    pub subframe: u64,
    /// The subslot or slot; `None` for a whole subframe.
    pub tti: Option<usize>,
    /// The UE.
    pub rnti: u16,
    /// As the entry names it, such as `"spucch"`.
    pub channel: &'static str,
    /// Nothing was sent, or too weakly to tell.
    pub dtx: bool,
    /// Absent if none was expected, or none was sent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub harq_ack: Option<Bits>,
    /// Present in every SR opportunity.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sr: Option<bool>,
    /// The rank indication, if one was expected and sent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ri: Option<Bits>,
    /// The channel quality report, if one was expected and any CRC on it holds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cqi: Option<Bits>,
    /// The block size in bits, for every PUSCH entry.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tbs: Option<usize>,
    /// Present for PUSCH, unless `dtx`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub crc_ok: Option<bool>,
    /// Per resource element and antenna, unless `dtx`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub snr_db: Option<f32>,
    /// How late the signal's mean path arrives, where the channel shows that.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delay_us: Option<f32>,
    /// The UE's frequency error, where the channel shows that.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cfo_hz: Option<f32>,
    /// The transport block, if its CRC holds. It serialises as hex.
    #[serde(skip_serializing_if = "Option::is_none", serialize_with = "as_hex")]
    pub payload: Option<&'a [u8]>,
}

fn as_hex<S: Serializer>(payload: &Option<&[u8]>, serializer: S) -> Result<S::Ok, S::Error> {
    payload.map(hex::encode).serialize(serializer)
}

/// The base station's receiver, driven by a scenario's entries without their `send`.
pub struct Monitor {
    demodulator: Demodulator,
    listener: Listener,
    /// Those still to come, the next one last.
    occasions: Vec<Occasion>,
}

struct Listener {
    first_subframe: Subframe,
    receiver: Receiver,
    ues: Vec<(UeConfig, [Process; HARQ_PROCESSES])>,
}

#[derive(Clone, Debug)]
struct Process {
    /// The new-data indicator of a block that has not been decoded yet.
    pending: Option<bool>,
    buffer: SoftBuffer,
}

impl Monitor {
    /// For samples at the carrier's customary rate, of which the first starts the scenario's first
    /// subframe. Panics unless there are 1 to 4 `antennas`.
    pub fn new(level: SimdLevel, scenario: &Scenario, antennas: usize) -> Self {
        assert!((1..=crate::carrier::MAX_ANTENNAS).contains(&antennas));
        let cell = &scenario.cell;
        let with_processes = |ue: &UeConfig| {
            let buffer = SoftBuffer::new(max_block_bits(cell, ue));
            (ue.clone(), array::from_fn(|_| Process { pending: None, buffer: buffer.clone() }))
        };
        let mut occasions: Vec<_> = scenario.uplink.iter().map(|entry| entry.occasion).collect();
        occasions.sort_by_key(end);
        occasions.reverse();
        let listener = Listener {
            first_subframe: cell.first_subframe,
            receiver: Receiver::new(level, cell, &scenario.ues, antennas),
            ues: scenario.ues.iter().map(with_processes).collect(),
        };
        Self { demodulator: Demodulator::new(level, cell, antennas), listener, occasions }
    }

    /// Takes equally many samples of each antenna, and reports the entries that they complete.
    pub fn push(&mut self, samples: &[&[Complex32]], mut report: impl FnMut(&Event)) {
        self.demodulator.push(samples, |subframe, symbol, grid, preambles| {
            preambles.inspect(|window| self.listener.receiver.load_preambles(window));
            while let Some(occasion) = self.occasions.pop_if(|next| end(next) == (subframe, symbol))
            {
                self.listener.listen(grid, &occasion, &mut report);
            }
        });
    }

    /// How many entries lie beyond the samples so far.
    pub fn remaining(&self) -> usize {
        self.occasions.len()
    }
}

fn end(occasion: &Occasion) -> (Subframe, usize) {
    (occasion.tti.subframe(), occasion.last_symbol())
}

impl Listener {
    /// Tries a retransmission alone before combining it, in case the earlier ones were other data.
    fn listen(
        &mut self,
        grid: Demodulated<'_>,
        occasion: &Occasion,
        report: &mut dyn FnMut(&Event),
    ) {
        const CHECKED: &str = "a scenario's entries are checked";
        let (ue, processes) =
            self.ues.iter_mut().find(|(ue, _)| ue.rnti == occasion.rnti).expect(CHECKED);
        let mut tell = |heard: Report| report(&event(self.first_subframe, occasion, heard));
        let Channel::Pusch { grant, initial, .. } = occasion.channel else {
            return tell(self.receiver.receive(grid, ue, occasion, None).expect(CHECKED));
        };
        let Process { pending, buffer } = &mut processes[grant.harq];
        if initial.is_some() && *pending == Some(grant.ndi) {
            let alone = self.receiver.receive(grid, ue, occasion, None).expect(CHECKED);
            if alone.crc_ok() {
                *pending = None;
                return tell(alone);
            }
        } else {
            buffer.clear();
        }
        let combined = self.receiver.receive(grid, ue, occasion, Some(buffer)).expect(CHECKED);
        *pending = (!combined.crc_ok()).then_some(grant.ndi);
        tell(combined);
    }
}

fn event<'a>(first: Subframe, occasion: &Occasion, report: Report<'a>) -> Event<'a> {
    let Report { dtx, harq_ack, sr, ri, cqi, tbs, payload, snr_db, delay_us, frequency_hz, .. } =
        report;
    let rounded =
        |value: Option<f32>, steps: f32| value.map(|value| (value * steps).round() / steps);
    Event {
        subframe: occasion.tti.subframe().0 - first.0,
        tti: (occasion.tti.length() != TtiLength::Subframe).then(|| occasion.tti.index()),
        rnti: occasion.rnti,
        channel: occasion.channel_name(),
        dtx,
        harq_ack,
        sr,
        tbs,
        ri,
        cqi,
        crc_ok: (tbs > Some(0) && !dtx).then_some(report.crc_ok()),
        snr_db: rounded(snr_db, 10.0),
        delay_us: rounded(delay_us, 100.0),
        cfo_hz: rounded(frequency_hz, 1.0),
        payload,
    }
}
