//! Follows one cell symbol by symbol, and decodes each TTI as soon as it has ended.

mod short;

use stti_dsp::SimdLevel;

use super::blocks::BlockReceiver;
use super::listener::{Listener, Reception};
use super::persistent::Task;
use super::search::{Found, Searcher};
use super::structure::FrameStructure;
use super::{Brief, Job, Observer};
use crate::Carrier;
use crate::config::UeDownlink;
use crate::dci::{FormatOptions, PAGING_RNTI, SI_RNTI};
use crate::downlink::control::HarqIndicator;
use crate::downlink::equaliser::{Equaliser, Observation};
use crate::downlink::estimate::CrsEstimator;
use crate::downlink::layout::SubframeLayout;
use crate::downlink::{ControlReport, Event, Impossible};
use crate::grid::Grid;
use crate::sync::Timing;
use crate::time::{SUBFRAME_SYMBOLS, Subframe, TtiLength};

/// Eight sequences in each of the 50 groups of the widest PHICH.
const MAX_INDICATORS: usize = 400;

/// No RNTI has this value (TS 36.321 Table 7.1-1).
const NOBODY: u16 = 0;

/// What has been made of an assignment, and the downlink length with which it decoded alone.
type Begun = Result<(Reception, Option<usize>), Impossible>;

pub(super) struct CellDecoder {
    structure: FrameStructure,
    pub estimator: CrsEstimator,
    subframe: SubframeDecoder,
}

struct SubframeDecoder {
    layout: SubframeLayout,
    /// Whether some listener has short TTIs, and so needs the control region at once.
    hurried: bool,
    equaliser: Equaliser,
    searcher: Searcher,
    blocks: BlockReceiver,
    listeners: Vec<Listener>,
    found: Found,
    /// Whether it starts on a short TTI before that has ended, as a live UE does.
    eager: bool,
    /// The last symbol of a short TTI, if its pilots are taken in only after the answer.
    spared: Option<(Subframe, usize)>,
    /// The assignment of the present short TTI, if it has been begun.
    begun: Option<Begun>,
    /// Present if the control region is to be reported.
    indicators: Option<Vec<HarqIndicator>>,
}

impl CellDecoder {
    pub fn new(level: SimdLevel, carrier: &Carrier, antennas: usize, brief: &Brief) -> Self {
        let structure = FrameStructure::new(carrier, brief.cell.as_ref());
        let formats = FormatOptions::common(
            carrier.bandwidth.prbs(),
            carrier.ports,
            structure.likeliest_pattern(),
        );
        let broadcast = |rnti| Listener::broadcast(rnti, brief.recording);
        let unicast = |ue| Listener::unicast(ue, brief.recording);
        let mut listeners = vec![broadcast(SI_RNTI)];
        listeners.extend(brief.ues.iter().cloned().map(unicast));
        for &rnti in &brief.rntis {
            if !listeners.iter().any(|listener| listener.answers_to(rnti)) {
                listeners.push(match rnti {
                    PAGING_RNTI => broadcast(rnti),
                    _ => unicast(UeDownlink::ordinary(rnti, formats)),
                });
            }
        }
        // The last listener takes on an RA-RNTI while there is one.
        listeners.push(broadcast(NOBODY));
        let max_block_bits =
            listeners.iter().map(Listener::max_block_bits).max().unwrap_or_default();
        let subframe = SubframeDecoder {
            layout: structure.layout(Subframe(0)),
            hurried: listeners.iter().any(|listener| listener.tti_length() != TtiLength::Subframe),
            equaliser: Equaliser::new(
                level,
                carrier,
                antennas,
                brief.ues.iter().any(|ue| ue.dmrs.wideband),
            ),
            searcher: Searcher::new(level, carrier),
            blocks: BlockReceiver::new(level, carrier, max_block_bits, brief.recording),
            listeners,
            found: Found::new(),
            eager: !brief.recording && brief.ues.len() == 1,
            spared: None,
            begun: None,
            indicators: brief.report_control.then(|| Vec::with_capacity(MAX_INDICATORS)),
        };
        Self { structure, estimator: CrsEstimator::new(level, carrier, antennas), subframe }
    }

    pub fn carrier(&self) -> &Carrier {
        &self.subframe.layout.carrier
    }

    pub fn tdd_configuration(&self) -> Option<usize> {
        self.structure.settled_configuration()
    }

    /// Forgets the channel after a break in the signal. The HARQ processes carry on.
    pub fn restart(&mut self) {
        self.estimator.reset();
        self.subframe.equaliser.dmrs.reset();
        self.subframe.abandon_short_tti();
    }

    /// Reports the assignments whose repetitions will not come, as the signal has ended.
    pub fn flush(&mut self, observer: &mut dyn Observer) {
        self.subframe.listeners.iter_mut().for_each(|listener| listener.flush(observer));
    }

    pub fn take_symbol(
        &mut self,
        subframe: Subframe,
        symbol: usize,
        grid: &Grid,
        timing: &Timing,
        observer: &mut dyn Observer,
    ) {
        let Self { structure, estimator, subframe: decoder } = self;
        let has_pilots =
            structure.has_pilots(subframe, symbol, || estimator.has_pilots(grid, subframe, symbol));
        let is_spared = decoder.spared == Some((subframe, symbol));
        if has_pilots && !is_spared {
            estimator.observe(grid, subframe, symbol);
        }
        if symbol == 0 {
            decoder.layout = structure.layout(subframe);
        }
        let observation = &mut Observation { subframe, grid, estimator };
        let downlink = decoder.layout.downlink_symbols > 0;
        if downlink && decoder.hurried {
            decoder.read_control_early(symbol, observation);
        }
        for length in [TtiLength::Subslot, TtiLength::Slot, TtiLength::Subframe] {
            let ended = decoder.layout.nominal_end(symbol, length);
            if downlink && length != TtiLength::Subframe {
                decoder.follow_short_tti(symbol, length, observation, observer);
            } else if downlink && ended.is_some() {
                decoder.finish_subframe(structure, observation, observer);
            }
            let Some(tti) = ended else { continue };
            if decoder.layout.has_downlink(tti) {
                observer.channel(tti, &decoder.layout, observation);
            }
            observer.tti_ended(tti, timing);
        }
        if has_pilots && is_spared {
            estimator.observe(grid, subframe, symbol);
        }
    }
}

impl SubframeDecoder {
    fn read_cfi(&mut self, observation: &mut Observation<'_>) {
        let mut ues = self.listeners.iter().filter_map(|listener| listener.ue.as_ref());
        let known = ues.find_map(|ue| ue.known_cfi[self.layout.subframe.number()]);
        self.layout =
            self.searcher.read_cfi((self.layout, known), observation, &mut self.equaliser);
    }

    fn read_control_early(&mut self, symbol: usize, observation: &mut Observation<'_>) {
        // Ports 2 and 3 have their first pilots in symbol 1.
        let first_usable = usize::from(self.layout.carrier.ports == 4);
        if symbol < first_usable {
            return;
        }
        if symbol == first_usable {
            self.read_cfi(observation);
        }
        if symbol == first_usable.max(self.layout.control_symbols - 1) {
            self.searcher.read_pdcch(&self.layout, observation, &mut self.equaliser);
            self.searcher.control.deinterleave(&self.layout);
        }
    }

    /// The 1 ms channels wait for the subframe's end, when all its pilots are in.
    fn finish_subframe(
        &mut self,
        structure: &mut FrameStructure,
        observation: &mut Observation<'_>,
        observer: &mut dyn Observer,
    ) {
        if !self.hurried {
            self.read_cfi(observation);
            self.searcher.read_pdcch(&self.layout, observation, &mut self.equaliser);
        }
        let subframe = self.layout.subframe;
        self.found.clear();
        if let Some(last) = self.listeners.last_mut() {
            last.rnti = observer.access_rnti(subframe).unwrap_or(NOBODY);
        }
        for pattern in structure.phich_patterns(subframe) {
            let layout = self.layout.with_phich_of(pattern);
            self.searcher.control.deinterleave(&layout);
            for listener in self.listeners.iter().filter(|listener| listener.rnti != NOBODY) {
                self.searcher.search_subframe(
                    &layout,
                    listener.rnti,
                    listener.ue.as_ref(),
                    pattern,
                    &mut self.found,
                );
            }
            if !self.found.is_empty() {
                structure.confirm_phich_factor(subframe, layout.phich_factor);
                self.layout = layout;
                break;
            }
        }
        self.read_indicators(observation, observer);
        if let Some(length) =
            self.report_found(&structure.downlink_lengths(subframe), observation, observer)
        {
            structure.confirm_length(length);
        }
    }

    /// Reads the PHICH resources that are asked for, and all of them for a report.
    fn read_indicators(&mut self, observation: &mut Observation<'_>, observer: &mut dyn Observer) {
        let (layout, control) = (&self.layout, &mut self.searcher.control);
        let subframe = layout.subframe;
        let expected = observer.indicator(subframe);
        if expected.is_empty() && self.indicators.is_none() {
            return;
        }
        control.equalise_indicators(layout, observation, &mut self.equaliser);
        for (group, sequence) in expected {
            let ack = control.indicator(layout, (group, sequence), &self.equaliser);
            observer.indicated(subframe, group, sequence, ack);
        }
        if let Some(indicators) = &mut self.indicators {
            indicators.clear();
            indicators.extend(control.indicators(layout, &self.equaliser));
            let (cfi, cces) = (layout.cfi(), control.cces(layout));
            observer.event(Event::Control(ControlReport { subframe, cfi, cces, indicators }));
        }
    }

    /// Decodes the data of each DCI that has been found. Returns the one of `lengths` with which a
    /// block decoded.
    fn report_found(
        &mut self,
        lengths: &[usize],
        observation: &mut Observation<'_>,
        observer: &mut dyn Observer,
    ) -> Option<usize> {
        let mut confirmed = None;
        for number in 0..self.found.len() {
            let message = self.found.message(number);
            let owner = self.listeners.iter().position(|one| one.answers_to(message.rnti));
            let (persistent, task) =
                owner.map(|index| self.listeners[index].take(&message)).unwrap_or_default();
            match owner.zip(task) {
                Some((index, task)) => {
                    confirmed =
                        self.decode(index, &task, lengths, observation, observer).or(confirmed);
                }
                None => observer.event(Event::Dci(message.report(persistent, None))),
            }
        }
        confirmed
    }

    /// The same for one PDSCH of listener number `index`.
    fn decode(
        &mut self,
        index: usize,
        task: &Task,
        lengths: &[usize],
        observation: &mut Observation<'_>,
        observer: &mut dyn Observer,
    ) -> Option<usize> {
        let (listener, message) = (&mut self.listeners[index], task.message);
        let (owner, is_unicast) = ((index, task.process), listener.ue.is_some());
        if let Some(lender) = observer.lender().filter(|_| is_unicast)
            && listener.processes[task.process].is_lent()
        {
            listener.processes[task.process] = lender.reclaim(owner).process;
        }
        let layouts = lengths
            .iter()
            .map(|&downlink_symbols| SubframeLayout { downlink_symbols, ..self.layout });
        let begin = || self.blocks.begin(listener, task, layouts, observation, &mut self.equaliser);
        match self.begun.take().unwrap_or_else(begin) {
            Ok((reception, length)) => {
                // A blind repetition takes its process without reclaiming it.
                let may_lend = is_unicast && reception.rest.is_none() && !listener.is_repeating();
                let process = &mut listener.processes[reception.process];
                if let Some(lender) = observer.lender().filter(|_| may_lend)
                    && let Some(progress) =
                        self.blocks.postpone(process, observation, &mut self.equaliser)
                {
                    let process = std::mem::take(process);
                    lender.lend(Job { owner, process, progress, reception });
                    return length;
                }
                self.blocks.advance(process, SUBFRAME_SYMBOLS, observation, &mut self.equaliser);
                observer.symbols(listener.rnti, self.blocks.pdsch.symbols(&self.equaliser));
                listener.conclude(reception, observer);
                length
            }
            Err(why) => {
                observer.event(Event::Dci(message.report(task.persistent, Some(Err(why)))));
                None
            }
        }
    }
}
