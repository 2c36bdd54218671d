//! Joins the two stations at 5 MHz, antenna to antenna, and adds noise. Running allocates nothing.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;

use stti_dsp::noise::Noise;
use stti_dsp::{Complex32, SimdLevel, Views};
use stti_phy::config::Scenario;
use stti_phy::station::{BlockId, Enb, Event, Host, Ue};

pub const SUBFRAME: usize = 7680;

/// One direction.
#[derive(Default, PartialEq)]
pub struct Wire {
    pub samples: Vec<Vec<Complex32>>,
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
    fn new(antennas: usize, subframes: usize, snr_db: f32) -> Self {
        let mut noise = Noise::new(SimdLevel::SCALAR, antennas as u64);
        let mut samples = vec![vec![Complex32::ZERO; subframes * SUBFRAME]; antennas];
        samples
            .iter_mut()
            .for_each(|antenna| noise.add(512.0 * 10_f32.powf(-snr_db / 10.0), antenna));
        Self { samples, ..Self::default() }
    }
}

/// A station's host: it sends on one wire and counts deliveries from the other.
struct End<'a> {
    out: &'a mut Wire,
    deliveries: (&'a mut usize, &'a mut usize, &'a mut u64),
}

impl Host for End<'_> {
    fn backlog(&mut self, _rnti: u16) -> usize {
        usize::MAX
    }

    fn fill(&mut self, _block: BlockId, payload: &mut [u8]) {
        self.out.sent += 1;
        payload.fill(self.out.sent as u8);
    }

    fn transmit(&mut self, _carrier: usize, start: i64, samples: &[&[Complex32]]) {
        for (wire, burst) in self.out.samples.iter_mut().zip(samples) {
            wire[start as usize + self.out.delay..]
                .iter_mut()
                .zip(*burst)
                .for_each(|(sum, sample)| *sum += sample);
        }
    }

    fn event(&mut self, event: Event<'_>) {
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

pub struct Link {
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
        let (enb, ue) = (Enb::new(level, scenario).unwrap(), Ue::new(level, scenario, 0).unwrap());
        Self {
            enb,
            ue,
            gaps: [0..0, 0..0],
            downlink: Wire::new(2, subframes, snr_db),
            uplink: Wire::new(1, subframes, snr_db),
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
            let call =
                |heard: &mut Wire,
                 out: &mut Wire,
                 station: &mut dyn FnMut(&[&[Complex32]], &mut End<'_>)| {
                    let samples: Views<_> =
                        heard.samples.iter().map(|antenna| &antenna[span.clone()]).collect();
                    station(
                        &samples,
                        &mut End {
                            out,
                            deliveries: (&mut heard.delivered, &mut heard.bytes, &mut heard.digest),
                        },
                    );
                };
            let [at_enb, at_ue] = &self.gaps;
            call(&mut self.uplink, &mut self.downlink, &mut |samples, host| {
                if !at_enb.contains(&span.start) {
                    self.enb.process(samples, host)
                } else if span.end == at_enb.end {
                    self.enb.skip(at_enb.len() as u64, host)
                }
            });
            call(&mut self.downlink, &mut self.uplink, &mut |samples, host| {
                if !at_ue.contains(&span.start) {
                    self.ue.process(samples, host)
                } else if span.end == at_ue.end {
                    self.ue.skip(at_ue.len() as u64, host)
                }
            });
            self.time = span.end;
        }
    }
}
