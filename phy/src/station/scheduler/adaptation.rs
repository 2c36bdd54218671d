//! Link adaptation: an SNR that is measured or reported, and that ACKs raise and NACKs lower.

mod estimate;
#[cfg(test)]
mod tests;

pub(super) use self::estimate::Abilities;
use self::estimate::{GAP_DB, OuterLoop, required_snr_db};
use super::{Feedback, Outcome};
use crate::config::UeConfig;
use crate::csi::ChannelReport;
use crate::station::{Direction, Offer};
use crate::time::{Subframe, Tti, TtiLength};

/// The share of DCIs that may fail.
const DCI_ERROR_TARGET: f32 = 0.01;
/// The aggregation levels, each with the SNR from which it is used.
const LEVELS: [(usize, f32); 3] = [(1, 13.0), (2, 5.0), (4, 0.0)];
/// A DCI is not lost to noise if the PDSCH shows this much more SNR than its level needs, unless so
/// many are lost in a row.
const SAFE_MARGIN_DB: f32 = 6.0;
const TELLING_SILENCES: usize = 4;

/// No MCS is meant for less, so a loop that went lower would only be slow to return.
const LOWEST_SNR_DB: f32 = -12.0;
/// How far a loop may rise above a CQI, of which the highest stands for any better channel.
const ABOVE_CQI_DB: f32 = 8.0;
/// For so many subframes, a report for one TTI length is preferred to a later one for the other.
const REPORT_LIFE: u64 = 20;

/// One value for a UE's short TTIs and one for its subframes, which differ in scheme and block size.
#[derive(Clone, Copy, Debug)]
struct ByLength<T>([T; 2]);

impl<T: Copy> ByLength<T> {
    fn of(&mut self, length: TtiLength) -> &mut T {
        &mut self.0[usize::from(length == TtiLength::Subframe)]
    }

    /// That of `length`, and the other.
    fn own_first(&self, length: TtiLength) -> [T; 2] {
        let [short, long] = self.0;
        if length == TtiLength::Subframe { [long, short] } else { [short, long] }
    }
}

/// What a CQI says of the downlink.
#[derive(Clone, Copy, Debug)]
struct Reading {
    tti: Tti,
    /// That of a single layer.
    snr_db: f32,
    rank: Option<usize>,
}

impl Reading {
    fn is_for(&self, length: TtiLength) -> bool {
        (self.tti.length() == TtiLength::Subframe) == (length == TtiLength::Subframe)
    }
}

/// What a scenario asks of one UE's adaptation on one carrier.
#[derive(Clone, Copy, Debug)]
pub(super) struct Goals {
    error_target: f32,
    /// In subframes; 0 is never.
    report_period: u64,
}

impl Goals {
    pub fn of(ue: &UeConfig) -> Self {
        let report_period = ue.csi.as_ref().map_or(0, |csi| csi.period_ms);
        Self { error_target: ue.error_target, report_period }
    }
}

/// What the scheduler believes of one UE's channels on one carrier.
#[derive(Clone, Copy, Debug)]
pub(super) struct Adaptation {
    /// All that the downlink has to start from without reports: the SNR of the scheduling request,
    /// until the first PUSCH gives a better figure over more of the band.
    first_snr_db: f32,
    heard_pusch: bool,
    /// A running mean of the PUSCH's.
    uplink_snr_db: f32,
    /// These two are by [`Direction`].
    abilities: [Abilities; 2],
    data: [ByLength<OuterLoop>; 2],
    goals: Goals,
    control: OuterLoop,
    silences: usize,
    readings: ByLength<Option<Reading>>,
    /// By rank, the last PMI of a mode that precodes on the CRS ports.
    pmis: ByLength<[Option<usize>; 4]>,
    /// From when the next report is wanted, and whether the last request is still unanswered.
    next_report: Subframe,
    awaits_report: bool,
}

impl Adaptation {
    pub fn new(snr_db: f32, abilities: [Abilities; 2], goals: Goals) -> Self {
        let snr_db = if snr_db.is_nan() { 0.0 } else { snr_db.clamp(-10.0, 40.0) };
        Self {
            first_snr_db: snr_db,
            heard_pusch: false,
            abilities,
            uplink_snr_db: snr_db,
            data: [ByLength([OuterLoop::NEW; 2]); 2],
            goals,
            control: OuterLoop::NEW,
            silences: 0,
            readings: ByLength([None; 2]),
            pmis: ByLength([[None; 4]; 2]),
            next_report: Subframe(0),
            awaits_report: false,
        }
    }

    pub fn update(&mut self, feedback: &Feedback) {
        let Feedback { direction, outcome, length, .. } = *feedback;
        // That PUSCH may have been the report's. Waiting a whole period would put the next request in
        // the same subslot, whose DCIs may be the weakest.
        let is_unheard = matches!(outcome, Outcome::Silence | Outcome::Stopped);
        if direction == Direction::Uplink && is_unheard && self.awaits_report {
            self.next_report = Subframe(0);
        }
        // Any other outcome says nothing of the channel.
        if !matches!(outcome, Outcome::Ack | Outcome::Nack | Outcome::Silence) {
            return;
        }
        if let Some(snr_db) = feedback.snr_db.filter(|snr_db| snr_db.is_finite()) {
            if !std::mem::replace(&mut self.heard_pusch, true) {
                [self.first_snr_db, self.uplink_snr_db] = [snr_db.clamp(-10.0, 40.0); 2];
            }
            self.uplink_snr_db += 0.3 * (snr_db.min(50.0) - self.uplink_snr_db);
        }
        self.update_control(outcome != Outcome::Silence, length);
        // A block that was smaller than the channel allowed tells something only by failing.
        let is_telling = outcome == Outcome::Nack || outcome == Outcome::Ack && !feedback.limited;
        if feedback.first && is_telling {
            let (measured_db, offset_db) = self.snr_parts(direction, length);
            let headroom_db = match direction {
                Direction::Downlink if self.reading(length).is_some() => ABOVE_CQI_DB,
                Direction::Downlink => {
                    self.abilities[direction as usize].ample_snr_db() - measured_db
                }
                Direction::Uplink => 12.0,
            };
            let own = self.data[direction as usize].of(length);
            own.offset_db = Some(offset_db);
            own.update(
                outcome == Outcome::Ack,
                self.goals.error_target,
                LOWEST_SNR_DB - measured_db..=headroom_db,
            );
        }
    }

    /// A higher level helps only against noise, so silence that has another cause is passed over.
    fn update_control(&mut self, answered: bool, length: TtiLength) {
        self.silences = if answered { 0 } else { self.silences + 1 };
        let loops = self.data[Direction::Downlink as usize].0;
        let is_known =
            self.reading(length).is_some() || loops.iter().any(|one| one.offset_db.is_some());
        let needed_db = LEVELS.iter().find(|&&(level, _)| level == self.level()).map(|row| row.1);
        let snr_db = self.layer_snr_db(Direction::Downlink, length, 1);
        let is_safe =
            is_known && needed_db.is_some_and(|needed_db| snr_db > needed_db + SAFE_MARGIN_DB);
        if answered || !is_safe || self.silences >= TELLING_SILENCES {
            self.control.update(
                answered,
                DCI_ERROR_TARGET,
                -3.0 - self.first_snr_db..=14.0 - self.first_snr_db,
            );
        }
    }

    /// Takes a report for this carrier. Only the first CSI process counts.
    pub fn report(&mut self, report: &ChannelReport) {
        if report.process > 0 {
            return;
        }
        self.awaits_report = false;
        let (layers, downlink) = (report.rank.unwrap_or(1), Direction::Downlink as usize);
        // The loops have so far corrected a different estimate.
        if self.readings.0.iter().all(Option::is_none) {
            self.data[downlink].0.iter_mut().for_each(|one| one.offset_db = None);
        }
        let layer_db = report
            .modulation_and_rate()
            .map_or(LOWEST_SNR_DB, |(bits, rate)| required_snr_db(rate, bits));
        let snr_db = layer_db - report.excess_db() + self.abilities[downlink].layer_loss_db(layers);
        let reading = Reading { tti: report.requested, snr_db, rank: report.rank };
        *self.readings.of(report.requested.length()) = Some(reading);
        if matches!(report.transmission_mode, 4 | 6) {
            self.pmis.of(report.requested.length())[layers - 1] = report.pmi;
        }
    }

    /// Whether a grant should ask for a report.
    pub fn wants_report(&self, now: Tti) -> bool {
        self.goals.report_period > 0 && now.subframe() >= self.next_report
    }

    /// Notes that one has asked.
    pub fn asked(&mut self, now: Tti) {
        self.next_report = now.subframe().after(self.goals.report_period);
        self.awaits_report = true;
    }

    pub fn accepts(&self, direction: Direction, length: TtiLength, offer: &Offer) -> bool {
        required_snr_db(offer.code_rate, offer.modulation_bits)
            <= self.layer_snr_db(direction, length, offer.layers)
    }

    /// The rank: as reported, or else the one that promises the most.
    pub fn layers(&self, direction: Direction, length: TtiLength) -> usize {
        let abilities = self.abilities[direction as usize];
        let reading = self.reading(length).filter(|_| direction == Direction::Downlink);
        if let Some(rank) = reading.and_then(|reading| reading.rank) {
            return rank.min(abilities.layers);
        }
        let bits = |layers: usize| {
            let snr_db = self.layer_snr_db(direction, length, layers) - GAP_DB;
            let capacity = (1.0 + 10_f32.powf(snr_db / 10.0)).log2();
            layers as f32 * capacity.min(abilities.modulation_bits as f32)
        };
        (1..=abilities.layers).max_by(|&one, &other| bits(one).total_cmp(&bits(other))).unwrap_or(1)
    }

    /// The downlink's codebook entry for so many `layers`, if the UE has named one.
    pub fn precoder(&self, length: TtiLength, layers: usize) -> Option<usize> {
        let [own, other] = self.pmis.own_first(length);
        let is_own = self.reading(length).is_some_and(|reading| reading.is_for(length));
        *if is_own { own } else { other }.get(layers.checked_sub(1)?)?
    }

    /// The aggregation level for the UE's DCIs.
    pub fn level(&self) -> usize {
        let snr_db = self.first_snr_db + self.control.offset_db.unwrap_or(0.0);
        LEVELS.iter().find(|&&(_, lowest_db)| snr_db >= lowest_db).map_or(8, |row| row.0)
    }

    fn reading(&self, length: TtiLength) -> Option<Reading> {
        let [own, other] = self.readings.own_first(length);
        let is_fresh = |own: &Reading| {
            other.is_none_or(|other| other.tti.subframe() <= own.tti.subframe().after(REPORT_LIFE))
        };
        own.filter(is_fresh).or(other)
    }

    /// The measurement and its correction. A length that has had no result borrows the other's.
    fn snr_parts(&self, direction: Direction, length: TtiLength) -> (f32, f32) {
        let measured_db = match direction {
            Direction::Downlink => self.reading(length).map_or(self.first_snr_db, |one| one.snr_db),
            Direction::Uplink => self.uplink_snr_db,
        };
        let [own, other] = self.data[direction as usize].own_first(length);
        (measured_db, own.offset_db.or(other.offset_db).unwrap_or(0.0))
    }

    fn layer_snr_db(&self, direction: Direction, length: TtiLength, layers: usize) -> f32 {
        let (measured_db, offset_db) = self.snr_parts(direction, length);
        measured_db + offset_db - self.abilities[direction as usize].layer_loss_db(layers)
    }
}
