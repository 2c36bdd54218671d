//! What the search knows of a cell, and what it reports.

use std::ops::Range;

use super::timing::{Timing, subframe_at};
use crate::downlink::pbch::Mib;
use crate::time::Subframe;
use crate::{Bandwidth, Carrier, CellId, CyclicPrefix, Duplex, Numerology};

/// A cell whose reference signals were found where its PSS and SSS say they are.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct DetectedCell {
    /// From PSS and SSS.
    pub id: CellId,
    /// From the distance between PSS and SSS.
    pub duplex: Duplex,
    /// From the distance between PSS and SSS.
    pub prefix: CyclicPrefix,
    /// `None` if no MIB was decoded.
    pub carrier: Option<Carrier>,
    /// From the MIB, or else from how far the CRS reaches, if the recording shows that.
    pub bandwidth: Option<Bandwidth>,
    /// CRS ports: from the MIB, or else those that were seen.
    pub ports: usize,
    /// The number of the frame at `frame_start`.
    pub sfn: Option<u16>,
    /// The MIB of that frame.
    pub mib: Option<[u8; 3]>,
    /// The position, in samples, of the first frame that begins in the stream.
    pub frame_start: f64,
    /// Where the carrier lies in the stream.
    pub cfo_hz: f64,
    /// Positive when a frame takes more samples than it should.
    pub clock_ppm: f64,
    /// The received power of a CRS element of ports 0 and 1 together, per antenna, relative to a
    /// sample of magnitude one.
    pub power_db: f64,
}

/// What PSS and SSS say.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Identity {
    pub id: CellId,
    pub duplex: Duplex,
    pub prefix: CyclicPrefix,
}

impl Identity {
    pub fn of(carrier: &Carrier) -> Self {
        Self { id: carrier.id, duplex: carrier.duplex, prefix: carrier.prefix }
    }

    pub fn numerology(self, fft_size: usize) -> Numerology {
        Numerology::new(fft_size, self.prefix).expect("the synchroniser has checked the FFT size")
    }

    /// Whether `subframe` has all its CRS under every TDD and MBSFN configuration.
    pub fn always_sends(self, subframe: Subframe) -> bool {
        matches!((self.duplex, subframe.number() % 5), (_, 0) | (Duplex::Fdd, 4))
    }

    /// The symbols of a subframe in which ports 0 and 1 have pilots.
    pub fn pilot_symbols(self) -> [usize; 4] {
        let slot = self.prefix.slot_symbols();
        [0, slot - 3, slot, 2 * slot - 3]
    }
}

/// What the PBCH says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Broadcast {
    pub carrier: Carrier,
    pub mib: Mib,
    pub sfn: u16,
}

impl Broadcast {
    /// What it says `frames` later, or earlier.
    pub fn after(self, frames: i64) -> Self {
        let sfn = subframe_at(10 * (i64::from(self.sfn) + frames)).sfn();
        Self { sfn, mib: self.mib.in_frame(sfn), ..self }
    }
}

/// A cell that a survey has confirmed.
#[derive(Clone, Debug)]
pub(super) struct Cell {
    pub identity: Identity,
    /// Of the start of a frame near where the cell was found.
    pub timing: Timing,
    /// In that frame.
    pub broadcast: Option<Broadcast>,
    pub bandwidth: Option<Bandwidth>,
    pub ports: usize,
    pub power: f64,
}

impl Cell {
    /// That of `carrier`, if its frames start with the stream and no oscillator is off.
    pub fn nominal(carrier: &Carrier) -> Self {
        Self {
            identity: Identity::of(carrier),
            timing: Timing::NOMINAL,
            broadcast: None,
            bandwidth: Some(carrier.bandwidth),
            ports: carrier.ports,
            power: 1.0,
        }
    }

    /// The first whole subframe of the stream, counted from `timing`.
    pub fn first_subframe(&self, fft_size: usize) -> i64 {
        self.timing.whole_subframes(&Range::default(), fft_size).start
    }

    pub fn report(&self, fft_size: usize) -> DetectedCell {
        let frames = (self.first_subframe(fft_size) + 9).div_euclid(10);
        let broadcast = self.broadcast.map(|broadcast| broadcast.after(frames));
        DetectedCell {
            id: self.identity.id,
            duplex: self.identity.duplex,
            prefix: self.identity.prefix,
            carrier: broadcast.map(|broadcast| broadcast.carrier),
            bandwidth: self.bandwidth,
            ports: self.ports,
            sfn: broadcast.map(|broadcast| broadcast.sfn),
            mib: broadcast.map(|broadcast| broadcast.mib.0),
            frame_start: self.timing.after(10 * frames, fft_size).start.max(0.0),
            cfo_hz: self.timing.cfo_hz,
            clock_ppm: (self.timing.clock_ratio - 1.0) * 1e6,
            power_db: 10.0 * self.power.max(f64::MIN_POSITIVE).log10(),
        }
    }
}
