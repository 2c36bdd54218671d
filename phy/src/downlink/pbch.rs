//! The master information block and the channel that carries it (TS 36.331 §6.2.2, TS 36.212
//! §5.3.1, TS 36.211 §6.6). Symbols count through the subframe.

use std::ops::Range;

use stti_dsp::crc::Crc;
use stti_dsp::modulation::{Modulation, modulate};
use stti_dsp::{Complex32, Planes, SimdLevel, bits, convolutional, diversity, gold};

use super::crs;
use super::synchronisation::{CENTRAL_SUBCARRIERS, central};
use crate::carrier::MAX_ANTENNAS;
use crate::grid::Grid;
use crate::time::Subframe;
use crate::{Bandwidth, Carrier, CellId, CyclicPrefix, Duplex, PhichDuration, PhichResource};

/// Frames that one coded MIB is spread over.
pub(crate) const FRAMES: usize = 4;
/// A MIB with its CRC.
pub(crate) const BLOCK_BITS: usize = 40;
/// Resource elements in a frame with the normal prefix; the extended one has fewer.
pub(crate) const MAX_ELEMENTS: usize = 240;
/// Coded bits of all [`FRAMES`], in bytes.
pub(crate) const MAX_CODED_BYTES: usize = FRAMES * MAX_ELEMENTS / 4;

const MIB_BITS: usize = 24;
const PHICH_DURATIONS: [PhichDuration; 2] = [PhichDuration::Normal, PhichDuration::Extended];
const PHICH_RESOURCES: [PhichResource; 4] =
    [PhichResource::OneSixth, PhichResource::Half, PhichResource::One, PhichResource::Two];

/// A MasterInformationBlock as it is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Mib(pub [u8; 3]);

impl Mib {
    /// The MIB of frame `sfn`. The last ten bits are zero.
    pub fn new(carrier: &Carrier, sfn: u16) -> Self {
        fn index<T: PartialEq>(all: &[T], value: T) -> u32 {
            all.iter().take_while(|&other| *other != value).count() as u32
        }
        let mut bytes = [0; 3];
        bits::write(&mut bytes, 0, 3, index(&Bandwidth::ALL, carrier.bandwidth));
        bits::write(&mut bytes, 3, 1, index(&PHICH_DURATIONS, carrier.phich_duration));
        bits::write(&mut bytes, 4, 2, index(&PHICH_RESOURCES, carrier.phich_resource));
        Self(bytes).in_frame(sfn)
    }

    /// The same MIB as frame `sfn` carries it.
    pub fn in_frame(mut self, sfn: u16) -> Self {
        bits::write(&mut self.0, 6, 8, u32::from(sfn) / FRAMES as u32);
        self
    }

    /// The number of the first of the [`FRAMES`] that carry it.
    pub fn first_sfn(self) -> u16 {
        (bits::read(&self.0, 6, 8) * FRAMES as u32) as u16
    }

    /// The carrier that it describes; `None` if it names no bandwidth.
    pub fn carrier(
        self,
        id: CellId,
        duplex: Duplex,
        prefix: CyclicPrefix,
        ports: usize,
    ) -> Option<Carrier> {
        let field = |start, width| bits::read(&self.0, start, width) as usize;
        Some(Carrier {
            id,
            duplex,
            prefix,
            bandwidth: *Bandwidth::ALL.get(field(0, 3))?,
            ports,
            phich_resource: PHICH_RESOURCES[field(4, 2)],
            phich_duration: PHICH_DURATIONS[field(3, 1)],
        })
    }

    /// The MIB and its CRC, masked for the number of `ports` (TS 36.212 §5.3.1.1).
    pub fn block(self, level: SimdLevel, ports: usize) -> [u8; BLOCK_BITS / 8] {
        let mask = match ports {
            1 => 0x0000,
            2 => 0xffff,
            _ => 0x5555,
        };
        let parity = Crc::Crc16.checksum(level, &self.0, MIB_BITS) ^ mask;
        [self.0[0], self.0[1], self.0[2], (parity >> 8) as u8, parity as u8]
    }
}

/// The symbols of subframe 0 that hold the PBCH (TS 36.211 §6.6.4).
pub(crate) fn symbols(prefix: CyclicPrefix) -> Range<usize> {
    prefix.slot_symbols()..prefix.slot_symbols() + 4
}

/// Whether the PBCH takes the [`CENTRAL_SUBCARRIERS`] of this symbol. The pilot places of absent
/// ports stay empty there.
pub(crate) fn occupies(carrier: &Carrier, subframe: Subframe, symbol: usize) -> bool {
    subframe.number() == 0 && symbols(carrier.prefix).contains(&symbol)
}

/// A frame's elements in the order of mapping, as symbol and k′. They avoid the pilots of all four
/// ports, however many the cell has (TS 36.211 §6.6.4).
pub(crate) fn elements(id: CellId, prefix: CyclicPrefix) -> impl Iterator<Item = (usize, usize)> {
    symbols(prefix).flat_map(move |symbol| {
        let has_pilots = !crs::ports_in(prefix, MAX_ANTENNAS, symbol).is_empty();
        let free = move |k: &usize| !has_pilots || k % 3 != usize::from(id.get()) % 3;
        (0..CENTRAL_SUBCARRIERS).filter(free).map(move |k| (symbol, k))
    })
}

/// Codes and maps the PBCH.
#[derive(Clone, Debug)]
pub(crate) struct PbchTransmitter {
    level: SimdLevel,
    carrier: Carrier,
    mib: Mib,
    /// The frame whose elements `ports` holds.
    prepared: Option<u16>,
    ports: Planes,
}

impl PbchTransmitter {
    pub fn new(level: SimdLevel, carrier: &Carrier) -> Self {
        Self::with_mib(level, carrier, Mib::new(carrier, 0))
    }

    /// Sends the last ten bits of `mib` too, so that a received cell can be rebuilt.
    pub fn with_mib(level: SimdLevel, carrier: &Carrier, mib: Mib) -> Self {
        let ports = Planes::new(carrier.ports, elements(carrier.id, carrier.prefix).count());
        Self { level, carrier: *carrier, mib, prepared: None, ports }
    }

    /// Puts whatever falls in `symbols` on the grid, port p on antenna p.
    pub fn map(&mut self, subframe: Subframe, symbols: Range<usize>, grid: &mut Grid) {
        if !symbols.clone().any(|symbol| occupies(&self.carrier, subframe, symbol)) {
            return;
        }
        if self.prepared != Some(subframe.sfn()) {
            self.prepare(subframe.sfn());
        }
        let lowest = central(grid.subcarriers(), CENTRAL_SUBCARRIERS).start;
        let elements = elements(self.carrier.id, self.carrier.prefix).enumerate();
        for (index, (symbol, k)) in elements.filter(|(_, (symbol, _))| symbols.contains(symbol)) {
            for port in 0..self.carrier.ports {
                grid.row_mut(port, symbol)[lowest + k] = self.ports.plane(port)[index];
            }
        }
    }

    fn prepare(&mut self, sfn: u16) {
        let (level, count) = (self.level, self.ports.length());
        let frame_bytes = count / 4;
        let block = self.mib.in_frame(sfn).block(level, self.carrier.ports);
        let coded = &mut [0; MAX_CODED_BYTES][..FRAMES * frame_bytes];
        convolutional::encode(level, &block, BLOCK_BITS, coded, 8 * FRAMES * frame_bytes);
        gold::scramble(level, self.carrier.id.get().into(), coded);

        let share = &coded[usize::from(sfn) % FRAMES * frame_bytes..][..frame_bytes];
        let modulated = &mut [Complex32::ZERO; MAX_ELEMENTS][..count];
        modulate(level, Modulation::Qpsk, share, modulated);
        diversity::precode(level, modulated, &mut self.ports.views_mut(0..count));
        self.prepared = Some(sfn);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mib_fields_lie_in_the_order_of_the_asn1() {
        let (id, mib) = (CellId::new(253).unwrap(), Mib([0xa6, 0x58, 0x00]));
        let carrier = mib.carrier(id, Duplex::Tdd, CyclicPrefix::Normal, 2).unwrap();
        assert_eq!((carrier.bandwidth.prbs(), carrier.phich_resource), (100, PhichResource::Half));
        assert_eq!((carrier.phich_duration, mib.first_sfn()), (PhichDuration::Normal, 600));
        assert_eq!(Mib::new(&carrier, 603), mib);
        assert_eq!(Mib([0xc0, 0, 0]).carrier(id, Duplex::Fdd, CyclicPrefix::Normal, 1), None);
    }

    #[test]
    fn four_frames_hold_the_bits_of_clause_6_6_1() {
        let bits = |prefix| 2 * FRAMES * elements(CellId::new(7).unwrap(), prefix).count();
        assert_eq!([CyclicPrefix::Normal, CyclicPrefix::Extended].map(bits), [1920, 1728]);
    }
}
