//! Transport blocks through their HARQ processes (TS 36.321 §5.3.2).

use stti_dsp::modulation::Modulation;
use stti_dsp::{SimdLevel, Soft};

use super::Observer;
use super::listener::{Listener, Process, Reception};
use super::persistent::Task;
use crate::Carrier;
use crate::config::UeDownlink;
use crate::dci::{Field, Format, SI_RNTI};
use crate::downlink::Impossible;
use crate::downlink::equaliser::{Equaliser, Observation};
use crate::downlink::layout::SubframeLayout;
use crate::downlink::pdsch::{self, Block, Bundle, Gains, Pdsch, PdschReceiver};
use crate::downlink::scheme::Scheme;
use crate::procedure::Persistent;
use crate::time::{SUBFRAME_SYMBOLS, Tti, TtiLength};
use crate::transport::{Budget, Decoder, Effort, Progress, SoftBuffer};

/// In place of the new-data indicator, for a semi-persistent block. Any assignment for the C-RNTI then
/// counts as toggled (§5.3.1).
const PERSISTENT_MARK: usize = 2;

/// A smaller block is decoded sooner than it is handed to another thread.
const MIN_JOB_BITS: usize = 1000;

/// One reading of an assignment, where the receiver has to guess.
#[derive(Clone)]
struct Reading {
    pdsch: Pdsch,
    block: Block,
    gains: Gains,
}

/// A transmission that is being added to its process.
struct Underway {
    reading: Reading,
    progress: Progress,
    /// The first OFDM symbol that has not been looked at.
    next_symbol: usize,
}

impl Underway {
    /// Goes on through the OFDM symbols before `end`, and after each has `take` see all soft bits so far.
    fn demodulate(
        &mut self,
        receiver: &mut PdschReceiver,
        end: usize,
        observation: &mut Observation<'_>,
        equaliser: &mut Equaliser,
        mut take: impl FnMut(&mut Progress, &[Soft]),
    ) {
        let Self { reading: Reading { pdsch, block, gains }, progress, next_symbol } = self;
        while *next_symbol < end.min(pdsch.symbols().end) {
            *next_symbol += 1;
            let sent = (&*pdsch, *block, *gains);
            take(progress, receiver.advance(sent, *next_symbol, observation, equaliser));
            // Its last symbols may have no elements.
            if receiver.is_complete() {
                *next_symbol = usize::MAX;
            }
        }
    }
}

pub(super) struct BlockReceiver {
    pub pdsch: PdschReceiver,
    decoder: Decoder,
    /// For trying a transmission alone. A live UE has none.
    scratch: Option<SoftBuffer>,
    underway: Option<Underway>,
}

impl BlockReceiver {
    pub fn new(
        level: SimdLevel,
        carrier: &Carrier,
        max_block_bits: usize,
        recording: bool,
    ) -> Self {
        Self {
            pdsch: PdschReceiver::new(level, carrier),
            decoder: Decoder::new(level, max_block_bits),
            scratch: recording.then(|| SoftBuffer::growing(max_block_bits)),
            underway: None,
        }
    }

    /// Starts on the data of one assignment, which [`Self::advance`] then decodes. `layouts` are the
    /// shapes that the subframe may have, the likeliest first. If the block of a recording decodes
    /// alone, the result has the downlink length with which it did.
    pub fn begin(
        &mut self,
        listener: &mut Listener,
        &Task { ref message, persistent, process }: &Task,
        layouts: impl Iterator<Item = SubframeLayout>,
        observation: &mut Observation<'_>,
        equaliser: &mut Equaliser,
    ) -> Result<(Reception, Option<usize>), Impossible> {
        self.underway = None;
        let Listener { ue, processes, gains: known_gains, last_dmrs, last_short, .. } = listener;
        let (dci, subframe) = (&message.dci, message.tti.subframe());
        let sib1_version = pdsch::sib1_version(subframe).filter(|_| message.rnti == SI_RNTI);
        let (number, mark) = match (&ue, sib1_version) {
            (Some(_), _) => (process, persistent.map_or(dci.get(Field::Ndi), |_| PERSISTENT_MARK)),
            (None, Some(_)) => (0, subframe.0 as usize / 80),
            (None, None) => (1, subframe.0 as usize),
        };
        let process = &mut processes[number];
        if matches!(persistent, Some(Persistent::Activation | Persistent::Occasion)) {
            process.block = None;
        }
        // Format 1C has no redundancy version, and outside SIB1 it follows from windows that RRC sets.
        let versions: &[usize] = match (dci.format(), sib1_version) {
            (Format::F1C, None) if message.rnti == SI_RNTI => &[0, 2, 3, 1],
            (Format::F1C, Some(version)) => &[version],
            _ if persistent.is_some() => &[dci.get(Field::Rv)],
            _ => &[pdsch::redundancy_version(ue.as_ref(), dci, 0)],
        };
        let one_millisecond = message.tti.length() == TtiLength::Subframe;
        // A recording is read for all that is in it.
        let skipped = one_millisecond
            && last_short.map(Tti::subframe) == Some(subframe)
            && self.scratch.is_none()
            && ue.as_ref().is_some_and(UeDownlink::skips_for_short_ttis);
        if !one_millisecond {
            *last_short = Some(message.tti);
        }
        let is_occasion = persistent == Some(Persistent::Occasion);
        let earlier_bits = process.block.map(|(_, block)| block.bits);
        let mut readings = layouts.map(|layout| {
            let pdsch = match ue.as_ref().filter(|_| is_occasion) {
                Some(ue) => Pdsch::configured(&layout, ue, message),
                None => Pdsch::new(&layout, ue.as_ref(), message),
            }?;
            let block = pdsch.block(dci.get(Field::Mcs), versions[0], earlier_bits)?;
            let gains = known_gains.filter(|_| one_millisecond).unwrap_or(pdsch.gains);
            Ok(Reading { pdsch, block, gains })
        });
        let mut reading: Reading = readings.next().unwrap_or(Err(Impossible::NoData))?;

        // Only a PDSCH with a DCI can lend its DMRS (TS 36.213 §7.1).
        if let (Scheme::Dmrs(dmrs), false) = (&mut reading.pdsch.scheme, is_occasion) {
            last_dmrs.lend(dmrs);
            last_dmrs.note(Some(dmrs));
        }

        // A broadcast that has decoded is not kept: its next transmission must stand by itself.
        let first_of = |process: &Process, bits| {
            let same = process.block.filter(|&(held, first)| (held, first.bits) == (mark, bits));
            same.filter(|_| ue.is_some() || !process.delivered).map(|(_, first)| first)
        };
        let first = first_of(process, reading.block.bits);
        reading.block.buffer_bits = first.unwrap_or(reading.block).buffer_bits;
        let effort = self.effort(ue.as_ref(), message.tti);
        let doubtful = one_millisecond || first.is_some();
        let mut alone = None;
        if self.scratch.is_some() && doubtful {
            let first = reading.clone();
            for (rank, mut other) in [first].into_iter().chain(readings.flatten()).enumerate() {
                let earlier = &mut process.payload[..other.block.bits / 8];
                alone = self.try_alone(
                    &mut other,
                    (versions, one_millisecond, effort),
                    earlier,
                    observation,
                    equaliser,
                );
                if alone.is_some() || rank == 0 {
                    reading = other;
                }
                if alone.is_some() {
                    break;
                }
            }
        }

        let same_block = first_of(process, reading.block.bits).is_some();
        let repeat = same_block && process.delivered && alone != Some(Outcome::Different);
        if !same_block {
            (process.block, process.delivered) = (Some((mark, reading.block)), false);
            process.soft.clear();
        }
        if alone.is_some() {
            process.delivered = true;
            if one_millisecond && reading.block.modulation != Modulation::Qpsk {
                *known_gains = Some(reading.gains);
            }
        } else if !process.delivered && !skipped {
            self.open(&reading, effort, process)?;
        }
        let Reading { pdsch, block, .. } = reading;
        let reception = Reception {
            message: *message,
            persistent,
            last_tti: message.tti,
            process: number,
            block,
            combined: same_block && alone.is_none(),
            repeat,
            snr_db: observation.estimator.snr_db(),
            rest: ue.as_ref().and_then(|ue| Bundle::after(&pdsch, ue, message, block)),
        };
        Ok((reception, alone.map(|_| pdsch.layout.downlink_symbols)))
    }

    /// Takes the listener's next blind repetition, if that falls in `tti`.
    pub fn receive_repetition(
        &mut self,
        listener: &mut Listener,
        layout: &SubframeLayout,
        tti: Tti,
        (observation, equaliser): (&mut Observation<'_>, &mut Equaliser),
        observer: &mut dyn Observer,
    ) {
        let (Some(mut reception @ Reception { rest: Some(bundle), .. }), Some(ue)) =
            (listener.unfinished, &listener.ue)
        else {
            return;
        };
        if !bundle.is_due(layout, ue, tti) {
            return;
        }
        let (sent, rest) = bundle.advance(layout, ue, tti);
        listener.last_short = Some(tti);
        let process = &mut listener.processes[reception.process];
        if let (Ok((pdsch, block)), false) = (sent, process.delivered) {
            let reading = Reading { gains: pdsch.gains, pdsch, block };
            reception.combined |= self.open(&reading, self.effort(Some(ue), tti), process).is_ok();
            self.advance(process, SUBFRAME_SYMBOLS, observation, equaliser);
        }
        listener.unfinished = None;
        listener.conclude(Reception { last_tti: tti, rest, ..reception }, observer);
    }

    /// A recording has no deadline, and so no budget.
    fn effort(&self, ue: Option<&UeDownlink>, tti: Tti) -> Effort {
        let effort = ue.map_or(Effort::FULL, |ue| ue.effort_in(tti.length()));
        if self.scratch.is_some() { Effort { budget: Budget::Unlimited, ..effort } } else { effort }
    }

    /// Makes ready to add a transmission to its process.
    fn open(
        &mut self,
        reading: &Reading,
        effort: Effort,
        process: &mut Process,
    ) -> Result<(), Impossible> {
        self.underway = None;
        let codeword = self.pdsch.begin(&reading.pdsch, reading.block)?;
        let next_symbol = reading.pdsch.symbols().start;
        self.underway = self
            .decoder
            .begin(&codeword, effort, &mut process.soft)
            .map(|progress| Underway { reading: reading.clone(), progress, next_symbol });
        Ok(())
    }

    /// Takes the transmission that has been begun through the OFDM symbols before `end`. Each goes all
    /// the way to the decoder before the next, while it is in cache.
    pub fn advance(
        &mut self,
        process: &mut Process,
        end: usize,
        observation: &mut Observation<'_>,
        equaliser: &mut Equaliser,
    ) {
        let Some(underway) = &mut self.underway else { return };
        underway.demodulate(&mut self.pdsch, end, observation, equaliser, |progress, soft| {
            if let Some(payload) = self.decoder.advance(progress, soft, &mut process.soft) {
                process.deliver(payload);
            }
        });
    }

    /// In place of [`Self::advance`]: leaves all soft bits in `process`, for any decoder to go on
    /// from what it returns. Does nothing unless that is worth another thread's while.
    pub fn postpone(
        &mut self,
        process: &mut Process,
        observation: &mut Observation<'_>,
        equaliser: &mut Equaliser,
    ) -> Option<Progress> {
        let mut underway = self.underway.take_if(|one| one.reading.block.bits >= MIN_JOB_BITS)?;
        let kept = &mut process.postponed;
        kept.clear();
        underway.demodulate(
            &mut self.pdsch,
            SUBFRAME_SYMBOLS,
            observation,
            equaliser,
            |_, soft| {
                kept.extend_from_slice(&soft[kept.len()..]);
            },
        );
        Some(underway.progress)
    }

    /// Tries one transmission by itself, with each redundancy version and, if `guess_power`, with the
    /// gains that its energy suggests. Leaves the best guess in `reading`, and the block in `payload`.
    fn try_alone(
        &mut self,
        reading: &mut Reading,
        (versions, guess_power, effort): (&[usize], bool, Effort),
        payload: &mut [u8],
        observation: &mut Observation<'_>,
        equaliser: &mut Equaliser,
    ) -> Option<Outcome> {
        let Self { pdsch: receiver, decoder, scratch, .. } = self;
        let scratch = scratch.as_mut()?;
        receiver.begin(&reading.pdsch, reading.block).ok()?;
        receiver.equalise(&reading.pdsch, observation, equaliser);
        let mut attempt =
            |receiver: &mut PdschReceiver, equaliser: &mut Equaliser, block, gains| {
                let (codeword, soft) = receiver.demodulate(&reading.pdsch, block, gains, equaliser);
                scratch.clear();
                let progress = &mut decoder.begin(&codeword, effort, scratch)?;
                let decoded = decoder.advance(progress, soft, scratch)?;
                let outcome = if decoded == payload { Outcome::Same } else { Outcome::Different };
                payload.copy_from_slice(decoded);
                Some(outcome)
            };
        let mut blocks = versions
            .iter()
            .map(|&redundancy_version| Block { redundancy_version, ..reading.block });
        let outcome = blocks.find_map(|block| attempt(receiver, equaliser, block, reading.gains));
        // QPSK does not depend on the amplitude.
        if outcome.is_some() || !guess_power || reading.block.modulation == Modulation::Qpsk {
            return outcome;
        }
        let (tried, guesses) = (reading.gains, receiver.guess_gains(&reading.pdsch, equaliser));
        let mut untried = guesses.into_iter().filter(|&gains| gains != tried);
        let found = untried
            .find_map(|gains| Some((gains, attempt(receiver, equaliser, reading.block, gains)?)));
        reading.gains = found.map_or(guesses[0], |(gains, _)| gains);
        found.map(|(_, outcome)| outcome)
    }
}

/// How a block that decoded alone compares with the last one of its process.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Outcome {
    Same,
    Different,
}
