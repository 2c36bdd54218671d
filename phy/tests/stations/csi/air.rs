//! A link at 5 MHz whose downlink passes through a matrix on each carrier, and what its ends have seen.

use std::iter::zip;
use std::ops::Range;

use stti_dsp::noise::Noise;
use stti_dsp::{Complex32, SimdLevel};
use stti_phy::csi::ChannelReport;
use stti_phy::downlink;
use stti_phy::station::{BlockId, Enb, Event, Host, Ue};
use stti_phy::time::Tti;

use crate::wire::SUBFRAME;

/// By receive and by transmit antenna.
pub type Matrix = [[Complex32; 2]; 2];

const LONGEST: usize = 140;
/// A unit gain gives this SNR.
const SNR_DB: f32 = 20.0;

/// Two orthogonal paths, each with `snr_db`.
pub fn separate(snr_db: f32) -> Matrix {
    let gain = Complex32::from(10_f32.powf((snr_db - SNR_DB) / 20.0));
    [[gain, Complex32::ZERO], [Complex32::ZERO, gain]]
}

/// One path, on which entry `pmi` of TS 36.211 Table 6.3.4.2.3-1 adds up.
pub fn beam(pmi: usize, snr_db: f32) -> Matrix {
    let (gain, second) =
        (separate(snr_db)[0][0], [(1.0, 0.0), (-1.0, 0.0), (0.0, 1.0), (0.0, -1.0)]);
    [[gain, gain * Complex32::new(second[pmi].0, second[pmi].1).conj()]; 2]
}

/// The first transmission of a downlink block, as the UE has seen it.
#[derive(Clone, Copy, Debug)]
pub struct Block {
    pub carrier: usize,
    pub tti: Tti,
    pub bits: usize,
    pub layers: usize,
    pub precoding: Option<usize>,
}

/// A station's host.
#[derive(Default)]
pub struct End {
    /// What the other end hears, by carrier and antenna.
    samples: Vec<[Vec<Complex32>; 2]>,
    pub channels: Vec<Matrix>,
    pub backlog: usize,
    /// At the base station, each with the TTI of its PUSCH.
    pub reports: Vec<(Tti, ChannelReport)>,
    /// At the UE: the TTIs of the grants that have asked.
    pub requests: Vec<Tti>,
    blocks: Vec<Block>,
    /// Its carrier comes with the next event.
    unplaced: Option<Block>,
}

impl End {
    fn new(channels: Vec<Matrix>, seed: u64) -> Self {
        let mut noise = Noise::new(SimdLevel::detect(), seed);
        let mut antenna = |()| {
            let mut samples = vec![Complex32::ZERO; (LONGEST + 5) * SUBFRAME];
            noise.add(512.0 * 10_f32.powf(-SNR_DB / 10.0), &mut samples);
            samples
        };
        let samples = channels.iter().map(|_| [(); 2].map(&mut antenna)).collect();
        Self { samples, channels, backlog: usize::MAX, ..Self::default() }
    }

    fn play(&self, span: Range<usize>, station: impl FnOnce(&[&[&[Complex32]]])) {
        let pieces: Vec<_> =
            self.samples.iter().map(|both| both.each_ref().map(|one| &one[span.clone()])).collect();
        station(&pieces.iter().map(|both| &both[..]).collect::<Vec<_>>());
    }
}

impl Host for End {
    fn backlog(&mut self, _rnti: u16) -> usize {
        self.backlog
    }

    fn fill(&mut self, _block: BlockId, payload: &mut [u8]) {
        payload.fill(0x5a);
    }

    fn transmit(&mut self, carrier: usize, start: i64, bursts: &[&[Complex32]]) {
        for (heard, gains) in zip(&mut self.samples[carrier], self.channels[carrier]) {
            for (burst, gain) in zip(bursts, gains) {
                zip(&mut heard[start as usize..], *burst).for_each(|(sum, one)| *sum += one * gain);
            }
        }
    }

    fn event(&mut self, event: Event<'_>) {
        match event {
            Event::Channel { tti, report, .. } => self.reports.push((tti, report)),
            Event::Downlink(downlink::Event::Dci(downlink::DciReport {
                tti, dci, data, ..
            })) => {
                self.requests.extend((dci.field("csi_request") > Some(0)).then_some(tti));
                let data = data.and_then(Result::ok).filter(|data| !data.combined && !data.repeat);
                self.unplaced = data.map(|data| Block {
                    carrier: 0,
                    tti,
                    bits: data.bits,
                    layers: data.layers,
                    precoding: dci.field("precoding"),
                });
            }
            Event::Received { carrier, .. } => {
                self.blocks.extend(self.unplaced.take().map(|block| Block { carrier, ..block }));
            }
            _ => {}
        }
    }
}

pub struct Air {
    stations: (Enb, Ue),
    pub enb: End,
    pub ue: End,
    time: usize,
}

impl Air {
    /// With one of `channels` for each carrier. A `; ` stands for a new line.
    pub fn new(cell: &str, ue: &str, channels: &[Matrix]) -> Self {
        let text =
            format!("[cell]; id = 7; n_rb = 25; ports = 2; {cell}; [[ue]]; rnti = 300; {ue}");
        let (level, scenario) = (SimdLevel::detect(), crate::scenario(&text.replace("; ", "\n")));
        Self {
            stations: (Enb::new(level, &scenario).unwrap(), Ue::new(level, &scenario, 0).unwrap()),
            enb: End::new(channels.to_vec(), 1),
            ue: End::new(vec![separate(10.0); channels.len()], 2),
            time: 0,
        }
    }

    pub fn run_until(&mut self, subframe: usize) {
        let (enb, ue) = &mut self.stations;
        while self.time < subframe * SUBFRAME {
            let span = self.time..self.time + SUBFRAME / 16;
            self.ue.play(span.clone(), |samples| enb.process_carriers(samples, &mut self.enb));
            self.enb.play(span.clone(), |samples| ue.process_carriers(samples, &mut self.ue));
            self.time = span.end;
        }
    }

    /// Those of `carrier` in these `subframes`, of which there must be some.
    #[track_caller]
    pub fn blocks(&self, carrier: usize, subframes: Range<u64>) -> Vec<Block> {
        let is_meant =
            |block: &Block| block.carrier == carrier && subframes.contains(&block.tti.subframe().0);
        let blocks: Vec<_> = self.ue.blocks.iter().copied().filter(is_meant).collect();
        assert!(!blocks.is_empty(), "no block in {subframes:?}");
        blocks
    }

    #[track_caller]
    pub fn last_report(&self, carrier: usize) -> ChannelReport {
        self.enb.reports.iter().rfind(|(_, report)| report.carrier == carrier).unwrap().1
    }
}
