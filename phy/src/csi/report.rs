//! A report as a scheduler gets it.

use std::ops::Range;

use super::format::{Bands, Format};
use super::payload::Values;
use super::quality;
use super::reporting::Part;
use crate::time::Tti;

/// What a UE has reported of one carrier's downlink (TS 36.213 §7.2.1).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct ChannelReport {
    /// 0 is the primary cell.
    pub carrier: usize,
    /// The CSI process. Only transmission mode 10 has any but 0.
    pub process: usize,
    /// The downlink TTI whose grant asked for it.
    pub requested: Tti,
    /// The downlink mode that it holds for.
    pub transmission_mode: usize,
    /// The layers that the UE prefers, if it reports an RI. Otherwise the rest is for one layer.
    pub rank: Option<usize>,
    /// The wideband CQI, 0 to 15, in the table that goes with the UE's MCS table.
    pub cqi: usize,
    /// The wideband PMI, in the modes that have a PMI. In modes 1-2 and 3-2, that of most PRBs.
    pub pmi: Option<usize>,
    format: Format,
    values: Values,
}

/// What a report says of one subband.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Subband {
    /// Where it lies.
    pub prbs: Range<usize>,
    /// In modes 3-x its CQI, which the report bounds to between 1 below and 2 above the wideband one.
    /// In modes 2-x that of the preferred subbands together, 1 to 4 above, if it is one of them.
    pub cqi: Option<usize>,
    /// The PMI that holds here.
    pub pmi: Option<usize>,
}

impl ChannelReport {
    pub(super) fn new(part: &Part, requested: Tti, values: Values) -> Self {
        let format = part.format;
        let mut report = Self {
            carrier: part.carrier,
            process: part.process,
            requested,
            transmission_mode: format.transmission_mode,
            rank: (format.ri_bits > 0).then_some(values.rank),
            cqi: values.cqi,
            pmi: format.mode.has_pmi().then_some(values.pmi),
            format,
            values,
        };
        if format.mode.has_subband_pmis() {
            let mut prbs = [0; 16];
            report.subbands().for_each(|one| prbs[one.pmi.unwrap_or(0)] += one.prbs.len());
            report.pmi = (0..prbs.len()).max_by_key(|&pmi| prbs[pmi]);
        }
        report
    }

    /// Q_m and the code rate at which the wideband CQI promises at most 10 % of block errors. `None`
    /// if the channel is out of range.
    pub fn modulation_and_rate(&self) -> Option<(usize, f32)> {
        let (modulation, rate) = quality::meaning(self.format.table, self.cqi)?;
        Some((modulation.bits(), rate))
    }

    /// The subbands from the lowest up, which together make the carrier.
    pub fn subbands(&self) -> impl Iterator<Item = Subband> + use<> {
        let (mode, subbands, values) = (self.format.mode, self.format.subbands(), self.values);
        (0..subbands.count()).map(move |index| {
            let is_selected = values.selected >> index & 1 == 1;
            let cqi = match mode.0 {
                Bands::Configured => Some(values.subband_cqis[index].into()),
                _ => is_selected.then_some(values.selected_cqi),
            };
            let pmi = match is_selected {
                _ if mode.has_subband_pmis() => values.subband_pmis[index].into(),
                true => values.selected_pmi,
                false => values.pmi,
            };
            Subband { prbs: subbands.prbs_of(index), cqi, pmi: mode.has_pmi().then_some(pmi) }
        })
    }

    /// By how much the power that the CQI assumes exceeds that of the PDSCH.
    pub(crate) fn excess_db(&self) -> f32 {
        self.format.excess_db(self.values.rank)
    }
}
