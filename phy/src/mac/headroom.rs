//! The power headroom report, plain (§6.1.3.6) and extended (§6.1.3.6a).

use arrayvec::ArrayVec;

use crate::config::MAX_CARRIERS;

/// The bitmap, and two bytes for each carrier and each PUCCH group.
const MAX_BYTES: usize = 1 + 2 * (MAX_CARRIERS + 2);
/// The V bit: the value is that of a reference format, and no P_CMAX,c follows.
const VIRTUAL: u8 = 0x40;
/// What level 0 of each six-bit field stands for (TS 36.133 §9.1.8.4, §9.6.1).
const LOWEST_DB: i8 = -23;
const LOWEST_DBM: i8 = -30;

/// One value of a [`Headroom`] report.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Margin {
    /// How far the power that the UE should send at lies below its limit, from −23 to 40.
    pub db: i8,
    /// That limit, P_CMAX,c. Only an extended report has it, and only for a real transmission.
    pub max_power_dbm: Option<i8>,
}

/// How much power a UE has left (TS 36.213 §5.1.1.2).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Headroom {
    /// A plain report has one value, in `shared[0]`: that of the carrier which it travels on.
    pub extended: bool,
    /// Type 1, of the PUSCH, by carrier.
    pub shared: [Option<Margin>; MAX_CARRIERS],
    /// Type 2, of PUSCH and PUCCH together, by PUCCH group.
    pub combined: [Option<Margin>; 2],
}

impl Margin {
    /// Rounds both to what a report can say.
    pub(crate) fn new(db: f32, max_power_dbm: Option<f32>) -> Self {
        let limit = |value: f32, lowest: i8| (value as i8).clamp(lowest, lowest + 63);
        Self {
            db: limit(db.round(), LOWEST_DB),
            max_power_dbm: max_power_dbm.map(|dbm| limit(dbm.floor(), LOWEST_DBM)),
        }
    }

    fn from_levels(level: u8, max_power: Option<u8>) -> Self {
        let value = |level: u8, lowest| (level & 0x3f) as i8 + lowest;
        Self {
            db: value(level, LOWEST_DB),
            max_power_dbm: max_power.map(|level| value(level, LOWEST_DBM)),
        }
    }

    fn level(self) -> u8 {
        (self.db - LOWEST_DB) as u8
    }
}

impl Headroom {
    pub(crate) fn plain(margin: Margin) -> Self {
        let mut report = Self::default();
        report.shared[0] = Some(Margin { max_power_dbm: None, ..margin });
        report
    }

    /// The control element (Figures 6.1.3.6-1, 6.1.3.6a-2 and 6.1.3.6a1-3).
    pub(super) fn write(&self) -> ArrayVec<u8, MAX_BYTES> {
        if !self.extended {
            return self.shared[0].iter().map(|margin| margin.level()).collect();
        }
        let secondaries = (1..MAX_CARRIERS).filter(|&carrier| self.shared[carrier].is_some());
        let mut bytes = ArrayVec::new();
        bytes.push(secondaries.map(|carrier| 1 << carrier).sum());
        for margin in self.combined.iter().chain(&self.shared).flatten() {
            match margin.max_power_dbm {
                Some(dbm) => bytes.extend([margin.level(), (dbm - LOWEST_DBM) as u8]),
                None => bytes.push(VIRTUAL | margin.level()),
            }
        }
        bytes
    }

    pub(super) fn read_plain(element: u8) -> Self {
        Self::plain(Margin::from_levels(element, None))
    }

    /// The values that the bitmap does not account for are those of type 2.
    pub(super) fn read_extended(element: &[u8]) -> Option<Self> {
        let mut bytes = element.iter().copied();
        let present = bytes.next().filter(|bitmap| bitmap >> MAX_CARRIERS == 0)? | 1;
        let mut margins = ArrayVec::<_, { MAX_CARRIERS + 2 }>::new();
        while let Some(level) = bytes.next() {
            let max_power = if level & VIRTUAL == 0 { Some(bytes.next()?) } else { None };
            margins.try_push(Margin::from_levels(level, max_power)).ok()?;
        }
        let mut report = Self { extended: true, ..Self::default() };
        for carrier in (0..MAX_CARRIERS).rev().filter(|carrier| present >> carrier & 1 == 1) {
            report.shared[carrier] = Some(margins.pop()?);
        }
        for (group, margin) in margins.into_iter().enumerate() {
            *report.combined.get_mut(group)? = Some(margin);
        }
        Some(report)
    }
}
