//! The waveform of a scenario's uplink.

use std::iter::{Peekable, zip};
use std::vec;

use stti_dsp::{Complex32, Planes, SimdLevel, ofdm};

use super::{Channel, Entry, Transmitter};
use crate::Numerology;
use crate::config::key::Key;
use crate::config::{ConfigError, Scenario, UeConfig};
use crate::grid::Grid;
use crate::time::{SUBFRAME_SYMBOLS, Subframe};

/// Sums what all UEs send, subframe by subframe, at the carrier's customary sample rate.
///
/// Every element has unit mean power, and there is no noise, filter or timing advance.
#[derive(Clone, Debug)]
pub struct Generator {
    numerology: Numerology,
    subframes: std::ops::Range<u64>,
    entries: Peekable<vec::IntoIter<Entry>>,
    /// By RNTI, with its preamble if it sends one.
    transmitters: Vec<(u16, Transmitter, Vec<Complex32>)>,
    modulator: ofdm::Modulator,
    grid: Grid,
    samples: Planes,
}

impl Generator {
    /// For the `[[uplink]]` entries of `scenario`, which must lie within `cell.subframes`.
    pub fn new(level: SimdLevel, scenario: &Scenario) -> Result<Self, ConfigError> {
        let cell = &scenario.cell;
        let last = scenario.uplink.last().map(|entry| entry.occasion.tti.subframe());
        let needed = last.map_or(0, |last| last.0 - cell.first_subframe.0 + 1);
        if needed > cell.subframes as u64 {
            let reason = format_args!("allowed: {needed} or more, to hold every [[uplink]] entry");
            return Err(Key::root("cell").at("subframes").invalid(cell.subframes, reason));
        }
        Ok(Self::with_entries(level, scenario, scenario.uplink.clone()))
    }

    /// For `entries` in place of the scenario's own. The transmitters must accept them all.
    pub(crate) fn with_entries(
        level: SimdLevel,
        scenario: &Scenario,
        mut entries: Vec<Entry>,
    ) -> Self {
        entries.sort_by_key(|entry| entry.occasion.start());
        let Scenario { cell, ues, .. } = scenario;
        let numerology = Numerology::of(cell.carrier.bandwidth);
        let (size, subcarriers) = (numerology.fft_size(), cell.carrier.bandwidth.subcarriers());
        let antennas = ues.iter().map(|ue| ue.antennas()).max().unwrap_or(1);
        let transmitter = |ue: &UeConfig| {
            let calls = entries.iter().any(|entry| {
                (entry.occasion.rnti, entry.occasion.channel) == (ue.rnti, Channel::Prach)
            });
            let preamble = calls
                .then(|| cell.access.prach.waveform(level, cell.carrier.bandwidth, ue.preamble));
            (ue.rnti, Transmitter::new(level, cell, ue), preamble.unwrap_or_default())
        };
        Self {
            transmitters: ues.iter().map(transmitter).collect(),
            numerology,
            subframes: cell.first_subframe.0..cell.first_subframe.0 + cell.subframes as u64,
            entries: entries.into_iter().peekable(),
            modulator: ofdm::Modulator::new(level, ofdm::Link::Uplink, size, subcarriers),
            grid: Grid::new(antennas, subcarriers),
            samples: Planes::new(antennas, numerology.subframe_samples()),
        }
    }

    /// The channels of the waveform: the most antenna ports that any UE has.
    pub fn antennas(&self) -> usize {
        self.samples.count()
    }

    /// The samples of the next subframe, by antenna, or `None` after `cell.subframes` of them.
    pub fn next_subframe(&mut self) -> Option<&Planes> {
        let subframe = Subframe(self.subframes.next()?);
        self.grid.clear(0..SUBFRAME_SYMBOLS);
        let due = |entry: &Entry| entry.occasion.tti.subframe() == subframe;
        let mut callers = Vec::new();
        while let Some(Entry { occasion, message }) = self.entries.next_if(due) {
            let Some(message) = message else { continue };
            let owner = self.transmitters.iter().position(|(rnti, ..)| *rnti == occasion.rnti);
            let owner = owner.expect("an entry names a UE of its scenario");
            callers.extend((occasion.channel == Channel::Prach).then_some(owner));
            self.transmitters[owner]
                .1
                .map(&occasion, &message.content(), &mut self.grid)
                .expect("entries are checked");
        }
        for symbol in 0..SUBFRAME_SYMBOLS {
            let span =
                self.numerology.symbol_start(symbol)..self.numerology.symbol_start(symbol + 1);
            for (row, samples) in zip(self.grid.rows(symbol), self.samples.views_mut(span)) {
                self.modulator.modulate(row, 0.0, samples);
            }
        }
        for caller in callers {
            zip(self.samples.plane_mut(0), &self.transmitters[caller].2)
                .for_each(|(sum, sample)| *sum += sample);
        }
        Some(&self.samples)
    }
}
