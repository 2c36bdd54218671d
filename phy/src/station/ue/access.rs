//! How a UE gets into step with the cell, and stays there (TS 36.321 §5.1, §5.2, §5.4.4).

use crate::config::{CellConfig, UeConfig};
use crate::dci::Riv;
use crate::mac::Response;
use crate::procedure::{Advance, Timeline};
use crate::time::{Subframe, Tti};
use crate::uplink::Grant;
use crate::uplink::prach::Prach;

/// dsr-TransMax: after this many scheduling requests in vain, it starts again with a preamble.
const MAX_REQUESTS: usize = 64;

#[derive(Clone, Copy, Debug, Default)]
pub(super) enum Access {
    /// It sends a preamble at the next occasion.
    #[default]
    Unaligned,
    /// It has sent one in this subframe.
    Calling(Subframe),
    Aligned {
        advance: Advance,
        /// The PUSCH that the response has granted, until it has been sent.
        first_message: Option<(Subframe, Grant)>,
        requests: usize,
    },
}

/// What the UE does with an uplink subframe.
pub(super) enum Task {
    Nothing,
    Preamble,
    /// These two come with N_TA.
    FirstMessage(usize, Grant),
    Traffic(usize),
}

impl Access {
    /// The RA-RNTI to look for in `subframe`.
    pub fn rnti(&self, cell: &CellConfig, subframe: Subframe) -> Option<u16> {
        let Self::Calling(sent) = *self else { return None };
        cell.access.window(sent).contains(&subframe).then(|| Prach::rnti(sent))
    }

    /// Takes a block that came for that RNTI. Returns N_TA if it answers the UE's preamble.
    pub fn take_response(
        &mut self,
        cell: &CellConfig,
        ue: &UeConfig,
        heard: Subframe,
        block: &[u8],
    ) -> Option<usize> {
        let response = Response::find(block, ue.preamble)?;
        let (rb_start, rb_count) =
            Riv::new(cell.carrier.bandwidth.prbs(), 1).decode(response.allocation as u32)?;
        let Response { mcs, tpc, .. } = response;
        let grant = Grant { rb_start, rb_count, mcs, tpc, in_response: true, ..Grant::default() };
        let advance = Advance::new(ue.timeline, response.timing_advance, heard);
        *self = Self::Aligned {
            advance,
            first_message: Some((cell.access.message(heard), grant)),
            requests: 0,
        };
        advance.at(heard)
    }

    /// Takes a timing advance command, and returns what N_TA will be.
    pub fn take_command(&mut self, command: u8, timeline: Timeline, tti: Tti) -> Option<usize> {
        let Self::Aligned { advance, .. } = self else { return None };
        Some(advance.adjust(command, timeline, tti))
    }

    /// Counts a scheduling request, or starts afresh when a grant has come.
    pub fn count_request(&mut self, granted: bool) {
        if let Self::Aligned { requests, .. } = self {
            *requests = if granted { 0 } else { *requests + 1 };
        }
    }

    /// For uplink `tti`, now that the downlink has reached subframe `heard`. Preambles and first
    /// messages go out whole with their subframe's first TTI.
    pub fn task(&mut self, cell: &CellConfig, tti: Tti, heard: Subframe) -> Task {
        let (subframe, starts) = (tti.subframe(), tti.index() == 0);
        match *self {
            Self::Unaligned if starts && cell.access.prach.is_in(subframe) => {
                *self = Self::Calling(subframe);
                return Task::Preamble;
            }
            Self::Calling(sent) if heard >= cell.access.window(sent).end => *self = Self::Unaligned,
            Self::Aligned { advance, first_message, requests } => {
                match (advance.at(subframe), first_message) {
                    (Some(value), Some((due, grant))) if due == subframe && starts => {
                        return Task::FirstMessage(value, grant);
                    }
                    (Some(_), Some((due, _))) if subframe <= due => {}
                    (Some(value), _) if requests < MAX_REQUESTS => return Task::Traffic(value),
                    _ => *self = Self::Unaligned,
                }
            }
            _ => {}
        }
        Task::Nothing
    }
}
