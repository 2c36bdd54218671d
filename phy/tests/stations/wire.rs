//! Joins the two stations at 5 MHz, antenna to antenna, and adds noise. Running allocates nothing.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::iter::zip;
use std::ops::Range;

use arrayvec::ArrayVec;
use stti_dsp::noise::Noise;
use stti_dsp::{Complex32, SimdLevel, Views};
use stti_phy::config::{MAX_CARRIERS, Scenario};
use stti_phy::station::{BlockId, Direction, Enb, Event, Host, Signalling, Ue};

pub const SUBFRAME: usize = 7680;

/// One direction.
#[derive(Default, PartialEq)]
pub struct Wire {
    /// By carrier and antenna.
    pub samples: Vec<Vec<Vec<Complex32>>>,
    pub loss_db: f32,
    /// How many samples late the bursts arrive, and the sender's timing advance in units of T_s.
    pub delay: usize,
    pub advance: usize,
    sent: usize,
    pub retransmissions: usize,
    pub delivered: usize,
    pub bytes: usize,
    /// Of everything delivered, in order.
    pub digest: u64,
}

impl Wire {
    fn new(carriers: usize, antennas: usize, subframes: usize, snr_db: f32) -> Self {
        let mut noise = Noise::new(SimdLevel::SCALAR, antennas as u64);
        let mut samples =
            vec![vec![vec![Complex32::ZERO; subframes * SUBFRAME]; antennas]; carriers];
        samples
            .iter_mut()
            .flatten()
            .for_each(|antenna| noise.add(512.0 * 10_f32.powf(-snr_db / 10.0), antenna));
        Self { samples, ..Self::default() }
    }
}

/// Takes part in what both hosts do. A station is named by the direction in which it `sends`.
pub trait Witness {
    fn backlog(&mut self, _sends: Direction) -> usize {
        usize::MAX
    }

    fn filled(&mut self, _sends: Direction, _payload: &[u8]) {}

    fn burst(&mut self, _sends: Direction, _carrier: usize, _start: usize, _burst: &[Complex32]) {}

    fn event(&mut self, _sends: Direction, _event: Event<'_>) {}

    fn loses(&mut self, _message: Signalling) -> bool {
        false
    }
}

impl Witness for () {}

/// A station's host: it sends on one wire and counts deliveries from the other.
struct End<'a> {
    sends: Direction,
    witness: &'a mut dyn Witness,
    out: &'a mut Wire,
    deliveries: (&'a mut usize, &'a mut usize, &'a mut u64),
}

impl Host for End<'_> {
    fn backlog(&mut self, _rnti: u16) -> usize {
        self.witness.backlog(self.sends)
    }

    fn loses(&mut self, message: Signalling) -> bool {
        self.witness.loses(message)
    }

    fn fill(&mut self, _block: BlockId, payload: &mut [u8]) {
        self.out.sent += 1;
        payload.fill(self.out.sent as u8);
        self.witness.filled(self.sends, payload);
    }

    fn transmit(&mut self, carrier: usize, start: i64, samples: &[&[Complex32]]) {
        self.witness.burst(self.sends, carrier, start as usize, samples[0]);
        let gain = 10_f32.powf(-self.out.loss_db / 20.0);
        for (wire, burst) in self.out.samples[carrier].iter_mut().zip(samples) {
            wire[start as usize + self.out.delay..]
                .iter_mut()
                .zip(*burst)
                .for_each(|(sum, sample)| *sum += gain * sample);
        }
    }

    fn event(&mut self, event: Event<'_>) {
        self.witness.event(self.sends, event);
        match event {
            Event::Retransmitted { .. } => self.out.retransmissions += 1,
            Event::TimingAdvance { advance, .. } => self.out.advance = advance,
            Event::Delivered { payload, .. } => {
                assert!(payload.iter().all(|&byte| byte == payload[0]));
                let (count, bytes, digest) = &mut self.deliveries;
                let mut hasher = DefaultHasher::new();
                (**digest, payload).hash(&mut hasher);
                (**count, **bytes, **digest) =
                    (**count + 1, **bytes + payload.len(), hasher.finish());
            }
            _ => {}
        }
    }
}

pub struct Link<W = ()> {
    pub witness: W,
    pub enb: Enb,
    pub ue: Ue,
    /// The samples that the base station and the UE have lost and will lose.
    pub gaps: [Range<usize>; 2],
    pub downlink: Wire,
    pub uplink: Wire,
    time: usize,
}

impl Link {
    pub fn new(level: SimdLevel, scenario: &Scenario, subframes: usize, snr_db: f32) -> Self {
        Self::with_witness(level, scenario, subframes, snr_db, ())
    }
}

impl<W: Witness> Link<W> {
    pub fn with_witness(
        level: SimdLevel,
        scenario: &Scenario,
        subframes: usize,
        snr_db: f32,
        witness: W,
    ) -> Self {
        let (enb, ue) = (Enb::new(level, scenario).unwrap(), Ue::new(level, scenario, 0).unwrap());
        Self {
            witness,
            enb,
            ue,
            gaps: [0..0, 0..0],
            downlink: Wire::new(scenario.carriers(), 2, subframes, snr_db),
            uplink: Wire::new(scenario.carriers(), 1, subframes, snr_db),
            time: 0,
        }
    }

    /// Hands over samples in `pieces`, in turn, each shorter than the stations' lead.
    pub fn run_until(&mut self, end: usize, pieces: &[usize]) {
        for piece in pieces.iter().cycle() {
            let span = self.time..end.min(self.time + piece);
            if span.is_empty() {
                return;
            }
            for (sends, gap) in zip([Direction::Downlink, Direction::Uplink], &self.gaps) {
                let (out, heard) = match sends {
                    Direction::Downlink => (&mut self.downlink, &mut self.uplink),
                    Direction::Uplink => (&mut self.uplink, &mut self.downlink),
                };
                let views: ArrayVec<Views<_>, MAX_CARRIERS> = (heard.samples.iter())
                    .map(|carrier| carrier.iter().map(|antenna| &antenna[span.clone()]).collect())
                    .collect();
                let samples: ArrayVec<&[_], MAX_CARRIERS> =
                    views.iter().map(|it| &it[..]).collect();
                let deliveries = (&mut heard.delivered, &mut heard.bytes, &mut heard.digest);
                let host = &mut End { sends, witness: &mut self.witness, out, deliveries };
                match (sends, gap.contains(&span.start)) {
                    (Direction::Downlink, false) => self.enb.process_carriers(&samples, host),
                    (Direction::Uplink, false) => self.ue.process_carriers(&samples, host),
                    _ if span.end != gap.end => {}
                    (Direction::Downlink, true) => self.enb.skip(gap.len() as u64, host),
                    (Direction::Uplink, true) => self.ue.skip(gap.len() as u64, host),
                }
            }
            self.time = span.end;
        }
    }
}
