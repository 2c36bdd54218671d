//! Subslots and slots, each of which is decoded before the next begins.

use std::ops::Range;

use super::SubframeDecoder;
use crate::config::UeDownlink;
use crate::downlink::crs;
use crate::downlink::equaliser::Observation;
use crate::downlink::receiver::Observer;
use crate::downlink::receiver::structure::DwptsLengths;
use crate::time::{Tti, TtiLength};

/// The listener of the first UE, which follows that of system information.
const OWN: usize = 1;

impl SubframeDecoder {
    /// Does what `symbol` makes possible for the TTI of `length` that it belongs to.
    pub(super) fn follow_short_tti(
        &mut self,
        symbol: usize,
        length: TtiLength,
        observation: &mut Observation<'_>,
        observer: &mut dyn Observer,
    ) {
        if !self.listeners.iter().any(|listener| listener.tti_length() == length) {
            return;
        }
        if let Some(tti) = self.layout.tti_with(symbol, length).filter(|_| self.eager) {
            let (subframe, Range { start, end }) = (tti.subframe(), self.layout.symbols(tti));
            let is_longer = symbol == start && end > start + 1 && tti.index() > 0;
            if is_longer
                && length == TtiLength::Subslot
                && observation.estimator.can_spare(subframe, end - 1)
            {
                self.spared = Some((subframe, end - 1));
            }
            let ready = self.ready_after(tti);
            if symbol == ready {
                self.search_short(tti, observation);
                self.begin_early(observation);
            }
            if let (true, Some(Ok((reception, _)))) = (symbol >= ready, &self.begun) {
                let process = &mut self.listeners[OWN].processes[reception.process];
                self.blocks.advance(process, symbol + 1, observation, &mut self.equaliser);
            }
        }
        if let Some(tti) = self.layout.tti_ending_with(symbol, length) {
            if !self.eager {
                self.search_short(tti, observation);
            }
            self.finish_short_tti(tti, observation, observer);
        }
    }

    /// Drops what has been begun. A block that nobody has been told of must not pass for delivered.
    pub(super) fn abandon_short_tti(&mut self) {
        self.spared = None;
        if let Some(Ok((reception, _))) = self.begun.take() {
            self.listeners[OWN].processes[reception.process].delivered = reception.repeat;
        }
    }

    /// The symbol that brings the last of the control channels of `tti`, and of the pilots that it
    /// uses. Working from there on loses nothing against waiting for its end.
    fn ready_after(&self, tti: Tti) -> usize {
        let (layout, symbols) = (&self.layout, self.layout.symbols(tti));
        let pilots = (0..symbols.end).rfind(|&symbol| {
            !crs::ports_in(layout.carrier.prefix, layout.carrier.ports, symbol).is_empty()
                && self.spared != Some((tti.subframe(), symbol))
        });
        let ue = self.listeners[OWN].ue.iter();
        let control = ue.clone().flat_map(|ue| &ue.sets).map(|set| set.symbols).max();
        let control = if tti.index() == 0 { 0 } else { control.unwrap_or(1) };
        // A slot's DMRS ends with its fifth symbol at the latest.
        let dmrs = match tti.length() {
            _ if !ue.clone().any(UeDownlink::has_dmrs) => 0,
            TtiLength::Slot => tti.downlink_symbols(layout.control_symbols).start + 5,
            _ => symbols.start + 2,
        };
        let end = (symbols.start + control).max(dmrs).max(pilots.map_or(0, |symbol| symbol + 1));
        end.min(symbols.end) - 1
    }

    fn search_short(&mut self, tti: Tti, observation: &mut Observation<'_>) {
        self.found.clear();
        let configs = self.listeners.iter().filter_map(|listener| listener.ue.as_ref());
        for ue in configs.filter(|ue| ue.tti_length == tti.length() && self.layout.has_control(tti))
        {
            let equipment = (&mut *observation, &mut self.equaliser);
            self.searcher.search_short(&self.layout, ue, tti, equipment, &mut self.found);
            self.found.validate(ue);
        }
    }

    /// Begins the usual case, one assignment for the C-RNTI. Any other waits for the TTI's end.
    fn begin_early(&mut self, observation: &mut Observation<'_>) {
        let listener = &mut self.listeners[OWN];
        let messages = (0..self.found.len()).map(|number| self.found.message(number));
        let mut assignments = messages.filter(|message| message.dci.format().is_assignment());
        self.begun = match (assignments.next(), assignments.next()) {
            (Some(only), None) if only.rnti == listener.rnti && !listener.is_repeating() => {
                listener.take(&only).1.map(|task| {
                    let layouts = [self.layout].into_iter();
                    self.blocks.begin(listener, &task, layouts, observation, &mut self.equaliser)
                })
            }
            _ => None,
        };
    }

    /// Decodes what is left of a short TTI that has ended, and reports it.
    fn finish_short_tti(
        &mut self,
        tti: Tti,
        observation: &mut Observation<'_>,
        observer: &mut dyn Observer,
    ) {
        let length = tti.length();
        for listener in
            self.listeners.iter_mut().filter(|one| one.tti_length() == length && one.is_repeating())
        {
            // TS 36.213 §9.3.
            listener.ue.iter().for_each(|ue| self.found.discard_assignments(&ue.rntis()));
            let equipment = (&mut *observation, &mut self.equaliser);
            self.blocks.receive_repetition(listener, &self.layout, tti, equipment, observer);
        }
        let lengths = DwptsLengths::from_iter([self.layout.downlink_symbols]);
        self.report_found(&lengths, observation, observer);
        for index in 0..self.listeners.len() {
            self.listeners[index].configured.take_if(|_| !observer.keeps_occasions());
            if let Some(task) = self.listeners[index].occasion(&self.layout, tti) {
                self.decode(index, &task, &lengths, observation, observer);
            }
        }
    }
}
