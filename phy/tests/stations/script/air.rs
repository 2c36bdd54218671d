//! What the UE's samples show, to a Fourier transform and to a receiver that knows nothing of the link.

use std::ops::Range;

use stti_dsp::ofdm::{Demodulator, Link};
use stti_dsp::{Complex32, SimdLevel};
use stti_phy::config::Scenario;
use stti_phy::uplink::Monitor;
use stti_phy::{Duplex, Numerology};

use super::{LONG_PRBS, SHORT_PRBS, START, Stage};
use crate::wire::SUBFRAME;

const PRBS: usize = 25;
/// N_TA offset, 624 T_s.
const TDD_ADVANCE: usize = 156;

/// What a monitor has found.
#[derive(Debug, Default, PartialEq)]
pub struct Heard {
    /// Empty if there is none.
    pub harq_ack: String,
    pub sr: bool,
    pub crc_ok: bool,
}

impl Stage {
    fn scenario(&self, carrier: usize, entry: &str) -> Scenario {
        let text = format!("carrier = {carrier}\nuplink = [{entry}]\n{}", self.text);
        crate::scenario(&text)
    }

    fn advance(&self) -> usize {
        let is_tdd = self.scenario(0, "").cell().carrier().duplex == Duplex::Tdd;
        if is_tdd { TDD_ADVANCE } else { 0 }
    }

    /// The mean power of each PRB's elements, by symbol.
    fn powers(&self, carrier: usize, subframe: u64) -> [[f32; PRBS]; 14] {
        let numerology = Numerology::of(self.scenario(0, "").cell().carrier().bandwidth);
        let size = numerology.fft_size();
        let mut demodulator = Demodulator::new(SimdLevel::detect(), Link::Uplink, size, 12 * PRBS);
        let start = (START + subframe) as usize * SUBFRAME - self.advance();
        std::array::from_fn(|symbol| {
            let (end, mut row) =
                (start + numerology.symbol_start(symbol + 1) - 16, [Complex32::ZERO; 12 * PRBS]);
            demodulator.demodulate(&self.log().sent[carrier][end - size..end], 16.0, &mut row);
            std::array::from_fn(|prb| {
                row[12 * prb..][..12].iter().map(|it| it.norm_sqr() / 12.0).sum()
            })
        })
    }

    /// The UE's mean power over `symbols`. A PRB of unit elements stands for −10 dBm.
    pub fn power_dbm(&self, carrier: usize, subframe: u64, symbols: Range<usize>) -> f32 {
        let sum: f32 = self.powers(carrier, subframe)[symbols.clone()].iter().flatten().sum();
        10.0 * (sum / symbols.len() as f32).log10() - 10.0
    }

    /// A letter for each symbol, by the PRBs that have energy: `p` for those of the short PUSCH, `P`
    /// for the 1 ms PUSCH's, `c` for a control channel's outside them, `b` and `B` for both a PUSCH and
    /// that, and `S` for an SRS across them all.
    pub fn picture(&self, carrier: usize, subframe: u64) -> String {
        let letter = |powers: [f32; PRBS]| {
            let lit =
                |prbs: Range<usize>| powers[prbs].iter().filter(|&&power| power > 0.01).count();
            let (short, long) = (lit(SHORT_PRBS), lit(LONG_PRBS));
            match (short, long, lit(0..PRBS) > short + long) {
                (0, 0, false) => '.',
                (0, 0, true) => 'c',
                (4, 0, false) => 'p',
                (4, 0, true) => 'b',
                (0, 4, false) => 'P',
                (0, 4, true) => 'B',
                (4, 4, true) => 'S',
                _ => '?',
            }
        };
        self.powers(carrier, subframe).into_iter().map(letter).collect()
    }

    /// The subframes of the script's first `count` in which the primary carrier is not silent.
    pub fn busy_subframes(&self, count: u64) -> Vec<u64> {
        (0..count).filter(|&subframe| self.picture(0, subframe) != "..............").collect()
    }

    /// Replays the wire with one `[[uplink]]` entry, of which `keys` has all but the subframe and RNTI.
    pub fn replay(&self, carrier: usize, subframe: u64, keys: &str) -> Heard {
        let entry = format!("{{ subframe = {}, rnti = 300, {keys} }}", START + subframe);
        let mut monitor = Monitor::new(SimdLevel::detect(), &self.scenario(carrier, &entry), 1);
        let samples =
            &self.link.uplink.samples[carrier][0][..(START + subframe + 2) as usize * SUBFRAME];
        let mut heard = None;
        for samples in [&samples[..self.advance()], samples] {
            monitor.push(&[samples], |event| {
                heard = Some(Heard {
                    harq_ack: event.harq_ack.map(|bits| bits.to_string()).unwrap_or_default(),
                    sr: event.sr == Some(true),
                    crc_ok: event.crc_ok == Some(true),
                });
            });
        }
        heard.unwrap()
    }

    /// Asserts that the primary carrier's SPUCCH in a subframe's short TTI has these HARQ-ACK `bits`.
    #[track_caller]
    pub fn assert_spucch(&self, subframe: u64, tti: usize, bits: &str) {
        let keys = format!("channel = 'spucch', tti = {tti}, harq_ack_bits = {}", bits.len());
        assert_eq!(self.replay(0, subframe, &keys).harq_ack, bits);
    }

    /// The same for its sPUSCH, whose block must be good. It has the latest grant's MCS. Without
    /// `bits`, a receiver that expects two must find none.
    #[track_caller]
    pub fn assert_spusch(&self, subframe: u64, tti: usize, bits: &str) {
        let mcs = self.log().fields(super::Direction::Uplink, "mcs").pop().flatten().unwrap();
        let grant = format!(
            "rb_start = {}, rb_count = {}, mcs = {mcs}",
            SHORT_PRBS.start,
            SHORT_PRBS.len()
        );
        let count = if bits.is_empty() { 2 } else { bits.len() };
        let keys = format!(
            "channel = 'spusch', tti = {tti}, harq_ack_bits = {count}, grant = {{ {grant} }}"
        );
        let expected = Heard { harq_ack: bits.to_owned(), sr: false, crc_ok: true };
        assert_eq!(self.replay(0, subframe, &keys), expected);
    }
}
