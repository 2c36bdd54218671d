//! The PUSCH and the SPUCCH at the base station (TS 36.104 §8.6, §8.7, with the channels of A.24).

use stti_dsp::fading::Correlation;

use super::pattern::{checked, conditions};
use super::{Compare, Requirement, Test};
use crate::config::Scenario;
use crate::simulation::uplink::{Control, Occupancy, Transfer};
use crate::simulation::{Experiment, Metric, Setup, Subject};

/// In MHz and in PRBs.
const BANDWIDTHS: [(usize, usize); 4] = [(5, 25), (10, 50), (15, 75), (20, 100)];
const ANTENNAS: [usize; 2] = [2, 4];

/// In dB, by bandwidth and antennas.
type Snrs = [[f64; 2]; 4];

/// Tables 8.6.1.1-1 to -4.
const PUSCH_SNRS: Snrs = [[12.2, 8.9], [12.2, 8.9], [12.2, 8.8], [12.4, 9.1]];

/// One format of the SPUCCH.
struct Format {
    name: &'static str,
    clause: &'static str,
    snrs: Snrs,
    /// By antennas.
    drops: [u64; 2],
    harq_ack_bits: usize,
    /// Its resources, at the edges of the band.
    set: &'static str,
    reading: &'static str,
}

/// Tables 8.7.1.1-1 and 8.7.2.1-1.
const FORMATS: [Format; 2] = [
    Format {
        name: "1a",
        clause: "8.7.1.1",
        snrs: [[3.7, -0.1], [3.6, -0.2], [3.8, -0.1], [3.8, -0.1]],
        drops: [5000, 5000],
        harq_ack_bits: 1,
        set: "n1_subslot = [0, 6]",
        reading: "The clause names no TTI length, and is taken to mean subslots, all six in turn",
    },
    Format {
        name: "4",
        clause: "8.7.2.1",
        snrs: [[6.2, 0.5], [6.3, 0.5], [6.2, 0.7], [6.2, 0.8]],
        // It does not hop, so two antennas lose whole drops.
        drops: [16_000, 5000],
        harq_ack_bits: 3,
        set: "n4 = { rb_start = 0, rb_count = 1 }",
        reading: "Format 4 has 1 PRB and random bits, in all six subslots, which have 2 or 3 symbols",
    },
];

const SNR_READING: &str = "Signal and noise are taken over the PRBs and the symbols that are sent";
const DTX_READING: &str =
    "The limit of §8.3.1.1 on false ACKs holds too, with the same detector and threshold";

pub(super) fn tests() -> Vec<Test> {
    let mut tests = Vec::from_iter(cases("8.6.1.1", PUSCH_SNRS).map(throughput));
    for format in &FORMATS {
        tests.extend(cases(format.clause, format.snrs).map(|case| missed_acks(format, case)));
    }
    tests.extend(FORMATS.iter().map(false_acks));
    tests
}

/// One cell of a table.
struct Case {
    id: String,
    /// The end of its title.
    place: String,
    prbs: usize,
    antennas: usize,
    snr_db: f64,
}

fn cases(clause: &str, snrs: Snrs) -> impl Iterator<Item = Case> {
    BANDWIDTHS.into_iter().zip(snrs).flat_map(move |((mhz, prbs), snrs)| {
        ANTENNAS.into_iter().zip(snrs).map(move |(antennas, snr_db)| Case {
            id: format!("36.104-{clause}-{mhz}MHz-{antennas}rx"),
            place: format!("{mhz} MHz, 1x{antennas}, EPA5"),
            prbs,
            antennas,
            snr_db,
        })
    })
}

fn scenario(prbs: usize, antennas: usize, ue: &str) -> Scenario {
    checked(&format!(
        "[cell]\nid = 0\nn_rb = {prbs}\nrx_antennas = {antennas}\n\
         [[ue]]\nrnti = 61\ndl_tti = 'subslot'\n{ue}"
    ))
}

fn setup(subject: Subject) -> Setup {
    Setup::new(subject, conditions("epa5", Correlation::Low))
}

/// A24-1 to A24-4, which are MCS 20 on the widest allocation.
fn reference_channel(prbs: usize, antennas: usize) -> Transfer {
    let transfer = Transfer::new(scenario(prbs, antennas, "ul_mcs = 20"), &setup(Subject::Pusch));
    transfer.expect("every subslot has room")
}

fn throughput(Case { id, place, prbs, antennas, snr_db }: Case) -> Test {
    let experiment =
        Experiment::of(reference_channel(prbs, antennas), setup(Subject::Pusch).conditions);
    let readings = [
        SNR_READING,
        "All six subslots are used, with DMRS pattern 00 and without SRS or control information",
        "A block is repeated in a subslot of the same length, at least 8 subslots later",
        "The channel is that of A.24, whose sizes are per subslot; a single code block has no CRC of its own",
    ];
    Test::plain(
        Requirement::new(id, Metric::ThroughputFraction, Compare::AtLeast, 0.7),
        format!("subslot PUSCH, {place}"),
        Some(snr_db),
        (vec![experiment], 400),
        &readings,
    )
}

impl Format {
    fn experiment(&self, prbs: usize, antennas: usize, occupancy: Occupancy) -> Experiment {
        let scenario = scenario(prbs, antennas, &format!("spucch.set = [{{ {} }}]", self.set));
        let setup = Setup { harq_ack_bits: self.harq_ack_bits, ..setup(Subject::Spucch) };
        let control = Control::new(scenario, &setup, occupancy).expect("the set has that format");
        Experiment::of(control, setup.conditions)
    }
}

fn missed_acks(format: &Format, Case { id, place, prbs, antennas, snr_db }: Case) -> Test {
    let drops = format.drops[usize::from(antennas == ANTENNAS[1])];
    Test::plain(
        Requirement::new(id, Metric::AckMissedDetection, Compare::AtMost, 0.01),
        format!("subslot SPUCCH format {}, {place}", format.name),
        Some(snr_db),
        (vec![format.experiment(prbs, antennas, Occupancy::Signal)], drops),
        &[SNR_READING, format.reading, DTX_READING],
    )
}

fn false_acks(format: &Format) -> Test {
    let experiments = [1, 2, 4].map(|antennas| format.experiment(25, antennas, Occupancy::Noise));
    let id = format!("36.104-8.3.1.1-spucch{}", format.name);
    Test::plain(
        Requirement::new(id, Metric::DtxToAck, Compare::AtMost, 0.01),
        format!("subslot SPUCCH format {}, noise alone", format.name),
        None,
        (experiments.into(), 12_000),
        &[DTX_READING, format.reading, "The worst of 1, 2 and 4 antennas counts, at 5 MHz"],
    )
}

#[cfg(test)]
mod tests {
    use stti_dsp::modulation::Modulation;

    use super::*;

    #[test]
    fn the_reference_channels_are_those_of_table_a_24_1() {
        // PRBs, and the payload and the channel bits with one and with two data symbols.
        let columns = [
            (24, [(872, 1152), (1736, 2304)]),
            (48, [(1736, 2304), (3496, 4608)]),
            (72, [(2536, 3456), (5160, 6912)]),
            (100, [(3624, 4800), (7224, 9600)]),
        ];
        for ((_, carrier), (prbs, [short, long])) in BANDWIDTHS.into_iter().zip(columns) {
            let pattern = reference_channel(carrier, 2).pattern;
            for subframe in pattern.chunks(6) {
                let sizes = subframe.iter().map(|one| (one.block_bits, one.channel_bits()));
                assert_eq!(Vec::from_iter(sizes), [long, short, short, short, short, long]);
            }
            assert_eq!(pattern.len(), 120);
            assert!(
                pattern
                    .iter()
                    .all(|one| (one.prbs().len(), one.modulation) == (prbs, Modulation::Qam16))
            );
        }
    }
}
