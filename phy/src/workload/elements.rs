//! Transmit diversity and the mapping of resource elements, on the PDSCH of a whole subframe.

use std::iter::zip;

use stti_dsp::mapping::{self, Run};
use stti_dsp::{Complex32, Planes, SimdLevel, Views, diversity};

use super::{BANDWIDTH, Workload, are_near, random_values};

/// What two CRS ports and one control symbol leave.
const ELEMENTS: usize = 14_400;

pub(super) fn list(all: &mut Vec<Workload>) {
    let mut add = |workload| all.push(workload);
    for ports in [2, 4] {
        let about = format!("Transmit diversity for {ports} ports, {ELEMENTS} elements");
        add(Workload::kernel(format!("sfbc-encode-{ports}"), about, move |level| {
            precode(level, ports)
        }));
    }
    for (ports, antennas) in [(2, 1), (2, 2), (4, 1), (4, 2)] {
        let about = format!("Combining of {ports}x{antennas} diversity, {ELEMENTS} elements");
        add(Workload::kernel(format!("sfbc-decode-{ports}-{antennas}rx"), about, move |level| {
            combine(level, ports, antennas)
        }));
    }
    for (ports, mask) in [(1, 0xfbe), (2, 0xdb6)] {
        let about = format!("Mapping of a subframe's PDSCH around {ports}-port CRS, 100 PRBs");
        add(Workload::kernel(format!("map-{ports}port"), about, move |level| map(level, mask)));
        let about = format!("Extraction of a subframe's PDSCH around {ports}-port CRS, 100 PRBs");
        add(Workload::kernel(format!("extract-{ports}port"), about, move |level| {
            extract(level, mask)
        }));
    }
}

fn precoded(symbols: &[Complex32], ports: usize) -> Planes {
    let mut planes = Planes::new(ports, ELEMENTS);
    diversity::precode(SimdLevel::SCALAR, symbols, &mut planes.views_mut(0..ELEMENTS));
    planes
}

fn precode(level: SimdLevel, ports: usize) -> impl FnMut(bool) -> bool {
    let (symbols, mut planes) = (random_values(1, ELEMENTS), Planes::new(ports, ELEMENTS));
    let expected = precoded(&symbols, ports);
    move |check| {
        diversity::precode(level, &symbols, &mut planes.views_mut(0..ELEMENTS));
        check && (0..ports).all(|port| are_near(planes.plane(port), expected.plane(port)))
    }
}

fn combine(level: SimdLevel, ports: usize, antennas: usize) -> impl FnMut(bool) -> bool {
    let (expected, gains) = (random_values(1, ELEMENTS), random_values(2, ports * antennas));
    let sent = precoded(&expected, ports);
    let mut channel = Planes::new(ports * antennas, ELEMENTS);
    let mut received = Planes::new(antennas, ELEMENTS);
    for (link, &gain) in gains.iter().enumerate() {
        channel.plane_mut(link).fill(gain);
        zip(received.plane_mut(link % antennas), sent.plane(link / antennas))
            .for_each(|(sum, value)| *sum += gain * value);
    }
    let (mut symbols, mut snr) = (vec![Complex32::ZERO; ELEMENTS], vec![0.0; ELEMENTS]);
    move |check| {
        let [received, channel]: [Views<_>; 2] =
            [&received, &channel].map(|planes| planes.views(0..ELEMENTS));
        let noise = &[super::NOISE; 2][..antennas];
        diversity::combine(level, &received, &channel, noise, &mut symbols, &mut snr);
        check && are_near(&symbols, &expected)
    }
}

/// The run of each symbol after the first, where CRS leaves `mask` of a PRB.
fn runs(mask: u16) -> [[Run; 1]; 13] {
    let mask = |symbol| if [4, 7, 11].contains(&symbol) { mask } else { Run::FULL };
    std::array::from_fn(|index| [Run { prb: 0, count: 100, mask: mask(index + 1) }])
}

/// The elements of `grid` that `runs` name, one by one.
fn named(runs: &[[Run; 1]], grid: &[Complex32]) -> Vec<Complex32> {
    let rows = zip(runs, grid.chunks(BANDWIDTH.subcarriers()));
    let elements = rows.flat_map(|([run], row)| {
        zip(0.., row).filter(|(k, _)| run.mask >> (k % 12) & 1 == 1).map(|(_, &value)| value)
    });
    elements.collect()
}

fn map(level: SimdLevel, mask: u16) -> impl FnMut(bool) -> bool {
    let (runs, width) = (runs(mask), BANDWIDTH.subcarriers());
    let (symbols, mut grid) = (random_values(1, 13 * width), vec![Complex32::ZERO; 13 * width]);
    move |check| {
        let moved = zip(&runs, grid.chunks_mut(width)).fold(0, |moved, (runs, row)| {
            moved + mapping::scatter(level, runs, &symbols[moved..], 1.0, row)
        });
        check && named(&runs, &grid) == symbols[..moved]
    }
}

fn extract(level: SimdLevel, mask: u16) -> impl FnMut(bool) -> bool {
    let (runs, width) = (runs(mask), BANDWIDTH.subcarriers());
    let (grid, mut symbols) = (random_values(1, 13 * width), vec![Complex32::ZERO; 13 * width]);
    move |check| {
        let moved = zip(&runs, grid.chunks(width)).fold(0, |moved, (runs, row)| {
            moved + mapping::gather(level, runs, row, &mut symbols[moved..])
        });
        check && named(&runs, &grid) == symbols[..moved]
    }
}
