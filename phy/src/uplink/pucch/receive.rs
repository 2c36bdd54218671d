//! PUCCH and SPUCCH at the base station.
//!
//! Noise may pass for any of the 2ⁿ messages of n bits, so each gets that share of the false-alarm
//! rate. This bounds the rate whatever the decoder does, and at any input level.

use std::f32::consts::{LN_2, TAU};
use std::iter::zip;

use arrayvec::ArrayVec;
use stti_dsp::{Complex32, SimdLevel};

use super::coding::{Decoder, Encoder};
use super::equalize::Equalizer;
use super::layout::{self, BESIDE_CQI, Context};
use super::plan::{Acknowledgement, Choice, Coded};
use super::survey::Survey;
use super::{Layout, Plan, Ports, Refusal, bound, wide};
use crate::carrier::MAX_ANTENNAS;
use crate::config::{CellConfig, UeConfig};
use crate::grid::{Grid, Truth};
use crate::time::{SUBFRAME_SYMBOLS, TtiLength};
use crate::uplink::detection::{decibels, surprise};
use crate::uplink::uci::Code;
use crate::uplink::{Bits, Demodulated, Occasion, Report};

/// How often noise passes for HARQ-ACK or CQI. Half of those bits read as ACK, which is half of
/// what TS 36.104 §8.3.1.1 allows.
const FALSE_HARQ_ACK: f32 = 1e-2;
/// Format 4 can have as few as 24 elements and no hop, so it takes four fifths of what is allowed.
const FALSE_FORMAT4: f32 = 1.6e-2;
/// How often noise passes for a scheduling request.
const FALSE_SR: f32 = 1e-4;
/// The delay that moves a signal by one cyclic shift.
const SHIFT_US: f32 = 1e3 / 180.0;

/// What speaks for a waveform. Energies are means in which noise has its variance per element.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Evidence {
    /// Along the waveform, over `tested` gains that were free to fit.
    pub energy: f32,
    pub tested: usize,
    /// The most of it that may come from other UEs.
    pub leaked: f32,
    /// Over `reference` values.
    pub noise: f32,
    pub reference: usize,
    /// The elements behind each gain.
    pub gain: f32,
}

impl Evidence {
    /// −ln of the probability that noise alone gives as much.
    fn surprise(&self) -> f32 {
        // At worst, leakage and noise add in amplitude.
        let ratio = (self.energy.sqrt() - self.leaked.sqrt()).max(0.0).powi(2) / self.noise;
        surprise(self.tested, self.reference, ratio)
    }
}

/// −ln of the share of false alarms that one of the messages of `bits` has on `ports`.
fn needed(ports: &Ports, bits: usize, sr: bool) -> f32 {
    let harq_ack = if ports[0].is_wide() { FALSE_FORMAT4 } else { FALSE_HARQ_ACK };
    bits as f32 * LN_2 - if sr { FALSE_SR.ln() } else { harq_ack.ln() }
}

/// How far a signal is off its time and frequency.
pub(super) struct Offsets {
    /// In cyclic shifts.
    pub delay: Option<f32>,
    /// Its phase is the turn from one symbol to the next. Zero if that is unknown.
    pub rotation: Complex32,
}

fn measured(evidence: &Evidence, Offsets { delay, rotation }: Offsets) -> Report<'static> {
    let to_hz = 1e3 * SUBFRAME_SYMBOLS as f32 / TAU;
    Report {
        dtx: false,
        snr_db: Some(decibels((evidence.energy / evidence.noise - 1.0) / evidence.gain)),
        power: Some((evidence.energy - evidence.noise) / evidence.gain),
        delay_us: delay.map(|delay| delay * SHIFT_US),
        frequency_hz: (rotation != Complex32::ZERO).then(|| rotation.arg() * to_hz),
        ..Report::SILENCE
    }
}

/// The message that exceeds its threshold by most so far, and by how much.
type Best = (f32, Report<'static>);

#[derive(Clone, Debug)]
pub(in crate::uplink) struct Receiver {
    level: SimdLevel,
    surveys: Surveys,
    equalizer: Equalizer,
    decoder: Decoder,
    encoder: Encoder,
}

/// One occasion, as it was received.
#[derive(Clone, Copy)]
struct Scene<'a> {
    context: Context<'a>,
    grid: &'a Grid,
    floor: f32,
}

impl Receiver {
    pub fn new(level: SimdLevel, _cell: &CellConfig, antennas: usize) -> Self {
        Self {
            level,
            surveys: Surveys { all: vec![Survey::new(antennas); 2].into(), count: 0, ports: 0 },
            equalizer: Equalizer::new(level),
            decoder: Decoder::new(level),
            encoder: Encoder::new(level),
        }
    }

    pub fn receive(
        &mut self,
        (demodulated @ Demodulated { grid, .. }, truth): (Demodulated<'_>, Option<&Truth>),
        cell: &CellConfig,
        ue: &UeConfig,
        occasion: &Occasion,
    ) -> Result<Report<'static>, Refusal> {
        let plan = Plan::new(cell, ue, occasion)?;
        let mut best = (0.0, Report { sr: Some(false), ..Report::SILENCE });
        let highest =
            |floor: f32, symbol| Some(floor.max(demodulated.noise_floor(self.level, symbol)?));
        let context = Context { level: self.level, cell, ue, tti: occasion.tti };
        if let Some(truth) = truth {
            self.with_truth(context, (grid, truth), &plan, &mut best);
        } else if let Some(floor) = occasion.tti.uplink_symbols().try_fold(0.0, highest) {
            let scene = Scene { context, grid, floor };
            self.format1(scene, &plan.choices, &mut best);
            match &plan.coded {
                Some(coded) if coded.code == Code::ShortBlock => {
                    self.format2(scene, coded, &mut best)
                }
                Some(coded) => self.precoded(scene, coded, &mut best),
                None => {}
            }
        }
        best.1.sr.take_if(|_| !plan.sr_opportunity);
        Ok(best.1)
    }

    fn format1(&mut self, scene: Scene, choices: &[Choice], best: &mut Best) {
        let surveys = &mut self.surveys;
        let alike = choices.chunk_by(|one, other| (&one.ports, one.sr) == (&other.ports, other.sr));
        for (index, group) in alike.enumerate() {
            // In a subslot, one survey serves every resource of its PRBs.
            let moved = surveys.aim(scene.context, &group[0].ports);
            let is_new = moved || index == 0 || scene.context.tti.length() != TtiLength::Subslot;
            if is_new {
                surveys.read(scene, &[]);
            }
            let lean = if group.len() > 1 { surveys.lean() } else { Complex32::ZERO };
            let fit = |choice: &Choice| (lean * choice.harq_ack.symbol().conj()).re;
            let likeliest = group.iter().max_by(|one, other| fit(one).total_cmp(&fit(other)));
            let Choice { harq_ack, sr, .. } = *likeliest.unwrap_or(&group[0]);
            let data = [harq_ack.symbol()];
            if is_new {
                surveys.assume(scene, &data);
            }
            let evidence = surveys.evidence();
            let margin = evidence.surprise() - needed(&group[0].ports, harq_ack.length, sr);
            if margin > best.0 {
                // Its offsets are in its own shift, and the survey has been read for another's.
                if !is_new {
                    surveys.read(scene, &[]);
                }
                let heard = measured(&evidence, surveys.offsets(&data));
                *best = (margin, Report { harq_ack: harq_ack.understood(), sr: Some(sr), ..heard });
            }
        }
    }

    /// Decodes the CQI under each value of the HARQ-ACK, which turns the second reference of a slot.
    fn format2(&mut self, scene: Scene, coded: &Coded, best: &mut Best) {
        let (context, surveys) = (scene.context, &mut self.surveys);
        surveys.aim(context, &coded.ports);
        surveys.read(scene, &[]);
        let attempt = |harq_ack: Acknowledgement| {
            let (mut symbols, mut energy) = ([Complex32::ZERO; BESIDE_CQI], 0.0);
            for survey in surveys.active() {
                let first = survey.layout.symbols().start;
                let references = zip(survey.own(first + 1), survey.own(first + 5));
                let channel: ArrayVec<_, MAX_ANTENNAS> = references
                    .map(|(one, two)| (one + two * harq_ack.symbol().conj()) / 2.0)
                    .collect();
                energy += channel.iter().map(Complex32::norm_sqr).sum::<f32>();
                for symbol in survey.layout.symbols() {
                    if let Some(block @ ..BESIDE_CQI) = survey.layout.block(symbol) {
                        symbols[block] =
                            zip(survey.own(symbol), &channel).map(|(a, b)| a * b.conj()).sum();
                    }
                }
            }
            // A block code needs its soft bits in proportion, and not to scale.
            let symbols = symbols.map(|symbol| symbol / energy);
            let cqi = self.decoder.decode(context, coded, &symbols, &[4.0; BESIDE_CQI]).0.bits;
            (
                surveys.fit(self.encoder.encode(context, coded, &cqi, harq_ack.symbol())),
                harq_ack,
                cqi,
            )
        };
        let attempts = Acknowledgement::all(coded.beside, context.cell.tdd.is_some()).map(attempt);
        let Some((_, harq_ack, cqi)) = attempts.max_by(|a, b| a.0.total_cmp(&b.0)) else { return };
        let data = self.encoder.encode(context, coded, &cqi, harq_ack.symbol());
        surveys.assume(scene, data);
        let evidence = surveys.evidence();
        let margin = evidence.surprise() - needed(&coded.ports, coded.bits() + coded.beside, false);
        if margin > best.0 {
            let (harq_ack, heard) =
                (harq_ack.understood(), measured(&evidence, surveys.offsets(data)));
            *best = (margin, Report { harq_ack, sr: Some(false), cqi: Some(cqi), ..heard });
        }
    }

    /// Formats 3 and 4. A failed CRC counts as silence.
    fn precoded(&mut self, scene: Scene, coded: &Coded, best: &mut Best) {
        let Scene { context, grid, floor } = scene;
        let layouts = self.equalize(context, (grid, None), coded, floor);
        let (symbols, snr) = self.equalizer.symbols(coded.coded_bits / 2);
        let (decoded, soft) = self.decoder.decode(context, coded, symbols, snr);
        let is_wide = coded.ports[0].is_wide();
        let is_checked = !is_wide || coded.code == Code::Convolutional;
        let is_own =
            || wide::beats_chance(self.level, (coded.code, &decoded.bits), soft, grid.antennas());
        if !(decoded.valid && (is_checked || is_own())) {
            return;
        }

        let data = self.encoder.encode(context, coded, &decoded.bits, Complex32::ONE);
        let (evidence, offsets) = if is_wide {
            wide::examine(context, grid, &layouts[0], data, floor)
        } else {
            self.surveys.read(scene, data);
            self.surveys.assume(scene, data);
            (self.surveys.evidence(), self.surveys.offsets(data))
        };
        let said = said(coded, &decoded.bits);
        let margin =
            evidence.surprise() - needed(&coded.ports, coded.bits(), said.sr == Some(true));
        if margin > best.0 {
            let Report { harq_ack, sr, cqi, .. } = said;
            *best = (margin, Report { harq_ack, sr, cqi, ..measured(&evidence, offsets) });
        }
    }

    /// Fills the equaliser with the symbols of format 3 or 4, and returns its layouts.
    fn equalize(
        &mut self,
        context: Context,
        heard: (&Grid, Option<&Truth>),
        coded: &Coded,
        floor: f32,
    ) -> ArrayVec<Layout, 2> {
        self.surveys.aim(context, &coded.ports);
        let layouts: ArrayVec<_, 2> =
            self.surveys.active().iter().map(|survey| survey.layout.clone()).collect();
        for ports in layouts.chunks(coded.ports.len()) {
            self.equalizer.equalize(context, heard, ports, floor);
        }
        layouts
    }

    /// Coherent detection at the same rates of false alarm, for the simulator's bound. That sends no CQI.
    fn with_truth(
        &mut self,
        context: Context,
        heard: (&Grid, &Truth),
        plan: &Plan,
        best: &mut Best,
    ) {
        let mut weigh = |ports, data: &[Complex32], bits, said: Report<'static>| {
            let surprise = bound::surprise(bound::agreement(context, heard, ports, data));
            let margin = surprise - needed(ports, bits, said.sr == Some(true));
            if margin > best.0 {
                *best = (margin, Report { dtx: false, ..said });
            }
        };
        for Choice { harq_ack, sr, ports } in &plan.choices {
            let said = Report { harq_ack: harq_ack.understood(), sr: Some(*sr), ..Report::SILENCE };
            weigh(ports, &[harq_ack.symbol()], harq_ack.length, said);
        }
        let Some(coded) = &plan.coded else { return };
        self.equalize(context, (heard.0, Some(heard.1)), coded, 0.0);
        let (symbols, snr) = self.equalizer.symbols(coded.coded_bits / 2);
        let decoded = self.decoder.decode(context, coded, symbols, snr).0;
        if decoded.valid {
            let data = self.encoder.encode(context, coded, &decoded.bits, Complex32::ONE);
            weigh(&coded.ports, data, coded.bits(), said(coded, &decoded.bits));
        }
    }
}

/// The fields of a `message` in format 3 or 4.
fn said(coded: &Coded, message: &Bits) -> Report<'static> {
    let mut bits = message.iter();
    let [harq_ack, sr, cqi] = coded.fields.map(|count| bits.by_ref().take(count).collect::<Bits>());
    let cqi = Some(cqi).filter(|cqi| !cqi.is_empty());
    Report { harq_ack: Some(harq_ack), sr: Some(sr.get(0)), cqi, ..Report::SILENCE }
}

/// The surveys of one signal: of its two ports, or of the two slots of a subframe.
#[derive(Clone, Debug)]
struct Surveys {
    all: Box<[Survey]>,
    count: usize,
    ports: usize,
}

impl Surveys {
    fn active(&self) -> &[Survey] {
        &self.all[..self.count]
    }

    /// Turns to the resources `ports`. Returns whether they have other elements than the last.
    fn aim(&mut self, Context { cell, ue, tti, .. }: Context, ports: &Ports) -> bool {
        let mut moved = false;
        (self.count, self.ports) = (0, ports.len());
        for &port in ports {
            for slot in layout::slots(tti) {
                let survey = &mut self.all[self.count];
                let before = survey.layout.hops.clone();
                survey.layout = Layout::new(cell, ue, tti, slot, port);
                moved |= survey.layout.hops != before;
                self.count += 1;
            }
        }
        moved
    }

    fn read(&mut self, Scene { context, grid, .. }: Scene, data: &[Complex32]) {
        self.all[..self.count].iter_mut().for_each(|survey| survey.read(context, grid, data));
    }

    fn fit(&self, data: &[Complex32]) -> f32 {
        self.active().iter().map(|survey| survey.fit(data)).sum()
    }

    fn lean(&self) -> Complex32 {
        self.active().iter().map(Survey::lean).sum()
    }

    fn assume(&mut self, Scene { context, floor, .. }: Scene, data: &[Complex32]) {
        let surveys = self.all[..self.count].iter_mut();
        surveys.for_each(|survey| survey.assume(context.level, data, floor));
    }

    fn evidence(&self) -> Evidence {
        let pairs = zip(self.active(), self.active().iter().rev());
        let all = pairs.map(|(survey, twin)| survey.evidence(&twin.layout));
        // Two ports share the power, and may measure the same noise.
        let both = |one: Evidence, two: Evidence| Evidence {
            energy: (one.energy + two.energy) / 2.0,
            tested: one.tested + two.tested,
            leaked: (one.leaked + two.leaked) / 2.0,
            noise: (one.noise + two.noise) / 2.0,
            reference: (one.reference + two.reference) / self.ports,
            gain: one.gain / self.ports as f32,
        };
        all.reduce(both).unwrap_or_default()
    }

    fn offsets(&self, data: &[Complex32]) -> Offsets {
        let delays = self.active().iter().filter_map(Survey::delay);
        Offsets {
            delay: delays.reduce(f32::midpoint),
            rotation: self.active().iter().map(|survey| survey.rotation(data)).sum(),
        }
    }
}
