//! The base station.

mod access;
mod conclude;
mod listen;

use arrayvec::ArrayVec;
use stti_dsp::{Complex32, SimdLevel};

use self::listen::Listener;
use super::base::Base;
use super::spans::{Carriers, Rates};
use super::{Host, RoundRobin, Scheduler};
use crate::Numerology;
use crate::carrier::MAX_ANTENNAS;
use crate::config::{ConfigError, MAX_CARRIERS, Scenario, UeConfig};
use crate::time::{Subframe, Tti, TtiLength};
use crate::uplink::{Demodulated, Demodulator, Receiver};

/// Lasts half a symbol at the highest rate.
static SILENCE: [Complex32; 1024] = [Complex32::ZERO; _];

/// A base station: it hears the uplink, and answers with the downlink a few subslots ahead.
///
/// Samples run at each carrier's customary rate. Sample 0 of both directions starts the scenario's
/// first subframe; in TDD, the uplink's frames start 624 T_s before the downlink's. After
/// [`Enb::new`] nothing is allocated.
pub struct Enb {
    rates: Rates,
    demodulators: Vec<Demodulator>,
    core: Core,
}

struct Core {
    base: Base,
    scheduler: Box<dyn Scheduler + Send>,
    /// How many subslots the downlink runs ahead of the last one heard.
    lead: u64,
    /// By carrier, and by UE.
    receivers: Vec<Receiver>,
    listeners: Vec<Listener>,
}

impl Enb {
    /// With the [`RoundRobin`] scheduler.
    pub fn new(level: SimdLevel, scenario: &Scenario) -> Result<Self, ConfigError> {
        Self::with_scheduler(level, scenario, RoundRobin::new(scenario))
    }

    /// With a scheduler of the caller's.
    pub fn with_scheduler(
        level: SimdLevel,
        scenario: &Scenario,
        scheduler: impl Scheduler + Send + 'static,
    ) -> Result<Self, ConfigError> {
        super::check_link(scenario)?;
        let carriers = || (0..scenario.carriers()).map(|index| scenario.carrier(index));
        let demodulator = |Scenario { cell, .. }: &Scenario| {
            let mut demodulator = Demodulator::new(level, cell, cell.rx_antennas);
            let silence = [&SILENCE[..cell.uplink_lead()]; MAX_ANTENNAS];
            demodulator.push(&silence[..cell.rx_antennas], |_, _, _, _| {});
            demodulator
        };
        let receiver = |Scenario { cell, ues, .. }: &Scenario| {
            Receiver::new(level, cell, ues, cell.rx_antennas)
        };
        // A TTI has been heard when its last subslot has.
        let lead = |ue: &UeConfig| ue.timeline.subslots() + 1 - ue.dl_tti().subslots();
        let base = Base::new(level, scenario)?;
        let core = Core {
            listeners: base.clients.iter().map(|one| Listener::new(&one.aggregate)).collect(),
            base,
            scheduler: Box::new(scheduler),
            lead: carriers().flat_map(|one| &one.ues).map(lead).min().unwrap_or_default(),
            receivers: carriers().map(receiver).collect(),
        };
        let demodulators = carriers().map(demodulator).collect();
        Ok(Self { rates: Rates::of(scenario), demodulators, core })
    }

    /// Works at least `subslots` ahead of what it has heard, for a radio that needs its samples early.
    /// Retransmissions then come later. Call it before [`Enb::process`]. Panics above [`Enb::MAX_LEAD`].
    #[must_use]
    pub fn with_lead(mut self, subslots: u64) -> Self {
        assert!(subslots <= Self::MAX_LEAD);
        self.core.lead = self.core.lead.max(subslots);
        self
    }

    /// A longer lead than this many subslots would miss the window of the random access response.
    pub const MAX_LEAD: u64 = 48;

    /// How many subslots the downlink runs ahead of the last one heard.
    pub fn lead(&self) -> u64 {
        self.core.lead
    }

    /// Steps over uplink samples that were lost: `count` of the primary carrier, and as long a time of
    /// any other. Frames keep their numbers, and the downlink of a long gap is never made.
    pub fn skip(&mut self, mut count: u64, host: &mut dyn Host) {
        let bandwidth = self.core.base.carriers[0].cell.carrier.bandwidth;
        let subframe = Numerology::of(bandwidth).subframe_samples() as u64;
        if count > (self.core.lead.div_ceil(6) + 1) * subframe {
            let mut next = Subframe::default();
            for (carrier, demodulator) in self.demodulators.iter_mut().enumerate().rev() {
                next = demodulator.skip(self.rates.scale(carrier, count));
            }
            let core = &mut self.core;
            core.base.now = Tti::new(next, TtiLength::Subslot, 0);
            core.base.clients.iter_mut().for_each(|client| client.forget_answers());
            core.listeners.iter_mut().for_each(Listener::forget_blocks);
            return core.send_through(core.base.now.after(core.lead - 1), host);
        }
        while count > 0 {
            let piece = count.min(bandwidth.fft_size() as u64 / 2);
            for carrier in (0..self.demodulators.len()).rev() {
                let silence = [&SILENCE[..self.rates.scale(carrier, piece) as usize]; MAX_ANTENNAS];
                let antennas = self.core.base.carriers[carrier].cell.rx_antennas;
                self.core.push(&mut self.demodulators, carrier, &silence[..antennas], host);
            }
            count -= piece;
        }
    }

    /// Takes the next uplink samples of a scenario with one carrier, equally many for each of
    /// `cell.rx_antennas`. The first call, which may bring none, starts the downlink.
    pub fn process(&mut self, samples: &[&[Complex32]], host: &mut dyn Host) {
        self.process_carriers(&[samples], host);
    }

    /// The same by carrier, the primary first. All must last equally long, but a carrier without an
    /// uplink need have no antennas.
    pub fn process_carriers(&mut self, samples: &Carriers<'_>, host: &mut dyn Host) {
        let Self { rates, demodulators, core } = self;
        let first = Tti::new(core.base.carriers[0].cell.first_subframe, TtiLength::Subslot, 0);
        core.send_through(first.after(core.lead - 1), host);
        rates.interleave(samples, |carrier, samples| {
            core.push(demodulators, carrier, samples, host)
        });
    }
}

impl Core {
    /// The primary carrier's symbols come last, and so complete those of all.
    fn push(
        &mut self,
        demodulators: &mut [Demodulator],
        carrier: usize,
        samples: &[&[Complex32]],
        host: &mut dyn Host,
    ) {
        let (primary, secondary) = demodulators.split_at_mut(1);
        if carrier > 0 {
            return secondary[carrier - 1].push(samples, |_, _, _, _| {});
        }
        primary[0].push(samples, |subframe, symbol, grid, preambles| {
            let ending = |length: TtiLength| {
                let mut ttis =
                    (0..length.per_subframe()).map(|index| Tti::new(subframe, length, index));
                ttis.find(|tti| tti.uplink_symbols().end == symbol + 1)
            };
            let Some(subslot) = ending(TtiLength::Subslot) else { return };
            let grids: ArrayVec<Demodulated<'_>, MAX_CARRIERS> =
                [grid].into_iter().chain(secondary.iter().map(Demodulator::demodulated)).collect();
            let ended = TtiLength::ALL.map(ending);
            for ue in 0..self.listeners.len() {
                for tti in ended.into_iter().flatten() {
                    self.listen(ue, tti, &grids, host);
                }
                self.base.clients[ue].agenda.forget_until(subslot.count() + 1);
            }
            if ending(TtiLength::Subframe).is_some() {
                self.end_subframe(subframe, (&grids, preambles), host);
            }
            self.send_through(subslot.after(self.lead), host);
        });
    }

    fn send_through(&mut self, last: Tti, host: &mut dyn Host) {
        while self.base.now.count() <= last.count() {
            self.base.schedule(&mut *self.scheduler, host);
            self.base.emit(host);
        }
    }
}
