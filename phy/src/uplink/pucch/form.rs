//! What the power of a control channel depends on (TS 36.213 §5.1.2.1).

use super::{Plan, Refusal, Resource};
use crate::config::{CellConfig, UeConfig};
use crate::uplink::Occasion;
use crate::uplink::uci::Code;

/// TS 36.211 Tables 5.4-1, 5.4A-1 and 5.4A-2. Format 4 counts once for each of its codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    F1,
    F1a,
    F1b,
    /// With 2a and 2b.
    F2,
    F3,
    F4Block,
    F4Convolutional,
}

impl Format {
    pub const COUNT: usize = Self::F4Convolutional as usize + 1;
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Form {
    pub format: Format,
    pub ports: usize,
    pub prbs: usize,
    /// N_RE of format 4: the elements that carry its code word.
    pub elements: usize,
}

impl Form {
    /// That in which all bits of `occasion` are sent.
    pub fn of(cell: &CellConfig, ue: &UeConfig, occasion: &Occasion) -> Result<Self, Refusal> {
        let plan = Plan::new(cell, ue, occasion)?;
        let Some(coded) = plan.coded else {
            let choice = plan.choices.first().ok_or(Refusal::Empty)?;
            let format = [Format::F1, Format::F1a, Format::F1b][choice.harq_ack.length];
            return Ok(Self { format, ports: choice.ports.len(), prbs: 1, elements: 0 });
        };
        let (format, prbs) = match (coded.ports[0], coded.code) {
            (Resource::Format4 { count, .. }, Code::Convolutional) => {
                (Format::F4Convolutional, count)
            }
            (Resource::Format4 { count, .. }, _) => (Format::F4Block, count),
            (Resource::Format3(_), _) => (Format::F3, 1),
            _ => (Format::F2, 1),
        };
        Ok(Self { format, ports: coded.ports.len(), prbs, elements: coded.coded_bits / 2 })
    }
}
