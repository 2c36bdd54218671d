//! The blind search for DCIs, on the PDCCH and on the SPDCCH (TS 36.213 §9.1.1, §9.1.6).

use arrayvec::ArrayVec;
use stti_dsp::{SimdLevel, Soft};

use crate::Carrier;
use crate::config::UeDownlink;
use crate::dci::{BlindDecoder, FormatOptions, Layout, Stance};
use crate::downlink::control::{ControlReceiver, pdcch};
use crate::downlink::equaliser::{Equaliser, Observation};
use crate::downlink::layout::SubframeLayout;
use crate::downlink::message::{Message, Place};
use crate::downlink::spdcch::{self, SpdcchReceiver};
use crate::time::{TddPattern, Tti, TtiLength};

/// More than the widest PDCCH has CCEs.
const MAX_MESSAGES: usize = 96;

/// The DCIs of one TTI, each once, with the evidence for it.
pub(super) struct Found(Vec<(Message, f32)>);

impl Found {
    pub fn new() -> Self {
        Self(Vec::with_capacity(MAX_MESSAGES))
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Drops the assignments for `rntis`, and keeps their grants.
    pub fn discard_assignments(&mut self, rntis: &[u16]) {
        self.0.retain(|(one, _)| !rntis.contains(&one.rnti) || !one.dci.format().is_assignment());
    }

    /// Drops the DCIs of format 7 for `ue` that count as having failed their CRC (TS 36.213 §9.2).
    pub fn validate(&mut self, ue: &UeDownlink) {
        self.0.retain(|(Message { rnti, dci, .. }, _)| match ue.sps {
            Some(sps) if sps.rnti == *rnti => sps.validate(dci).is_some(),
            _ => *rnti != ue.rnti || dci.has_blocks(),
        });
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn message(&self, number: usize) -> Message {
        self.0[number].0
    }

    /// A DCI can decode in part of its candidate, or with silence added. The PDSCH is mapped around
    /// the true candidate, which is the first to explain the most.
    fn add(&mut self, message: Message, evidence: f32) {
        let same = |(other, _): &(Message, f32)| {
            other.rnti == message.rnti && other.dci.same_bits(&message.dci)
        };
        match self.0.iter().position(same) {
            Some(index) if evidence > self.0[index].1 + 1.0 => self.0[index] = (message, evidence),
            None if self.0.len() < MAX_MESSAGES => self.0.push((message, evidence)),
            _ => {}
        }
    }
}

pub(super) struct Searcher {
    pub control: ControlReceiver,
    spdcch: SpdcchReceiver,
    decoder: BlindDecoder,
}

impl Searcher {
    pub fn new(level: SimdLevel, carrier: &Carrier) -> Self {
        let control = ControlReceiver::new(level, carrier);
        Self { control, spdcch: SpdcchReceiver::new(level), decoder: BlindDecoder::new(level) }
    }

    /// `layout` with the length of PDCCH that the PCFICH gives, unless the CFI is `known`.
    pub fn read_cfi(
        &mut self,
        (layout, known): (SubframeLayout, Option<usize>),
        observation: &mut Observation<'_>,
        equaliser: &mut Equaliser,
    ) -> SubframeLayout {
        self.control.demodulate(1, observation, equaliser);
        known.map_or_else(|| self.control.read_cfi(layout), |cfi| layout.with_cfi(cfi))
    }

    /// Demodulates what [`Self::read_cfi`] has not.
    pub fn read_pdcch(
        &mut self,
        layout: &SubframeLayout,
        observation: &mut Observation<'_>,
        equaliser: &mut Equaliser,
    ) {
        if layout.control_symbols > 1 {
            self.control.demodulate(layout.control_symbols, observation, equaliser);
        }
    }

    /// Looks for format 7: on the PDCCH in a subframe's first TTI, and on the SPDCCH in the others.
    pub fn search_short(
        &mut self,
        layout: &SubframeLayout,
        ue: &UeDownlink,
        tti: Tti,
        (observation, equaliser): (&mut Observation<'_>, &mut Equaliser),
        found: &mut Found,
    ) {
        let (rntis, formats) = (ue.rntis(), ue.short_formats(layout, tti));
        if formats.is_empty() {
            return;
        }
        if tti.index() == 0 {
            let space = pdcch::SearchSpace::dedicated(
                ue.rnti,
                layout.subframe,
                ue.pdcch_candidates,
                self.control.cces(layout),
            );
            return self.search_pdcch(space.candidates(), formats, (tti, &rntis), None, found);
        }
        let candidates = self.spdcch.demodulate(
            &spdcch::SearchSpace { layout, ue, tti },
            observation,
            equaliser,
        );
        let soft: ArrayVec<&[Soft], 12> = candidates.iter().map(|&(_, soft)| soft).collect();
        self.decoder.search(&soft, (formats, &rntis), Stance::KEEN, &mut |hit| {
            let place = Place::Spdcch(candidates[hit.candidate].0);
            found.add(Message { tti, rnti: hit.rnti, dci: hit.dci, place }, hit.evidence);
        });
    }

    /// Looks for the 1 ms formats. `ue` is `None` for a broadcast.
    pub fn search_subframe(
        &mut self,
        layout: &SubframeLayout,
        rnti: u16,
        ue: Option<&UeDownlink>,
        tdd: Option<TddPattern>,
        found: &mut Found,
    ) {
        let addressee = (Tti::new(layout.subframe, TtiLength::Subframe, 0), &[rnti][..]);
        let cces = self.control.cces(layout);
        let common = FormatOptions::common(layout.prbs(), layout.carrier.ports, tdd);
        let Some(ue) = ue else {
            let space = pdcch::SearchSpace::common(cces);
            return self.search_pdcch(
                space.candidates(),
                &common.broadcast(),
                addressee,
                None,
                found,
            );
        };
        let candidates = pdcch::common_candidates(ue, layout, cces);
        self.search_pdcch(candidates, &common.fallback(), addressee, None, found);
        let own = FormatOptions { tdd, ..ue.formats }.dedicated();
        let counts = pdcch::SearchSpace::ONE_MILLISECOND;
        let space = pdcch::SearchSpace::dedicated(rnti, layout.subframe, counts, cces);
        self.search_pdcch(space.candidates(), &own, addressee, Some((ue, cces)), found);
        for group in ue.group_rntis.iter().filter(|_| !ue.secondary) {
            let (space, format) = (pdcch::SearchSpace::common(cces), [common.group(group.format)]);
            self.search_pdcch(
                space.candidates(),
                &format,
                (addressee.0, &[group.rnti]),
                None,
                found,
            );
        }
    }

    /// `overlap` is the UE and N_CCE, where a candidate of its own may count as common.
    fn search_pdcch(
        &mut self,
        candidates: impl Iterator<Item = pdcch::Candidate>,
        layouts: &[Layout],
        (tti, rntis): (Tti, &[u16]),
        overlap: Option<(&UeDownlink, usize)>,
        found: &mut Found,
    ) {
        let candidates: ArrayVec<_, 16> =
            candidates.filter(|&one| self.control.is_heard(one)).collect();
        let soft: ArrayVec<_, 16> =
            candidates.iter().map(|&candidate| self.control.soft_bits(candidate)).collect();
        self.decoder.search(&soft, (layouts, rntis), Stance::WARY, &mut |hit| {
            let mut candidate = candidates[hit.candidate];
            candidate.common |= overlap.is_some_and(|(ue, cces)| {
                pdcch::is_taken_for_common(ue, cces, candidate, hit.dci.format())
            });
            let place = Place::Pdcch(candidate);
            found.add(Message { tti, rnti: hit.rnti, dci: hit.dci, place }, hit.evidence);
        });
    }
}
