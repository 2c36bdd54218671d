//! The PDSCH of semi-persistent scheduling (TS 36.213 §7.1; TS 36.321 §5.3.1).

use super::Pdsch;
use crate::config::UeDownlink;
use crate::dci::Format;
use crate::downlink::Impossible;
use crate::downlink::layout::SubframeLayout;
use crate::downlink::message::Message;
use crate::downlink::scheme::{Ports, Scheme};
use crate::downlink::spdcch::{Footprint, SearchSpace};
use crate::procedure::persistent::Schedule;
use crate::time::Tti;

/// A configured downlink assignment.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ConfiguredAssignment {
    pub schedule: Schedule,
    /// Its activation.
    pub message: Message,
}

impl ConfiguredAssignment {
    /// The DCI that it stands for in `tti`, if that is an occasion and can have its PDSCH.
    pub fn at(&self, layout: &SubframeLayout, tti: Tti) -> Option<Message> {
        let suits_mbsfn = matches!(self.message.dci.format(), Format::F71F | Format::F71G);
        let has_room = layout.has_data(tti) && (suits_mbsfn || !layout.is_mbsfn());
        (has_room && self.schedule.includes(tti)).then_some(Message { tti, ..self.message })
    }
}

impl Pdsch {
    /// That of an occasion. Of the rules of TS 36.211 §6.4.2, only one holds without an SPDCCH.
    pub fn configured(
        layout: &SubframeLayout,
        ue: &UeDownlink,
        message: &Message,
    ) -> Result<Self, Impossible> {
        let keep_out = match message.tti.index() {
            0 => Footprint::default(),
            _ => SearchSpace { layout, ue, tti: message.tti }.always_kept_out(),
        };
        Self::placed(layout, Some(ue), message, keep_out)
    }
}

/// The scheme of an assignment for the SPS C-RNTI, which has one layer (Table 7.1-6C).
pub(super) fn scheme(ue: &UeDownlink, message: &Message) -> Result<Scheme<Ports>, Impossible> {
    let format = message.dci.format();
    if !matches!(format, Format::F71E | Format::F71F | Format::F71G) {
        return Ok(Scheme::Diversity);
    }
    let scheme = Scheme::signalled(ue, format, message.dci.fields())?;
    let is_diverse = matches!(scheme, Scheme::Dmrs(ports) if ports.diversity);
    let is_allowed = scheme.layers() == 1 && !(is_diverse && format == Format::F71E);
    is_allowed.then_some(scheme).ok_or(Impossible::NotPersistent)
}
