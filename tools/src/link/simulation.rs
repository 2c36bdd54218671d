//! Runs the air and the stations in turn, on sample time.

use std::iter::{once, zip};
use std::time::Instant;

use anyhow::Result;
use stti_dsp::{Complex32, SimdLevel, Views};
use stti_phy::config::{Scenario, Traffic};
use stti_phy::station::{BlockId, Direction, Enb, Event, Host, Signalling, Ue};
use stti_phy::{Bandwidth, Numerology};
use stti_radio::air::{Medium, Place};
use stti_radio::{Error, Sink};

use super::Arguments;
use super::conditions::noise_variance;
use super::ledger::Ledger;
use super::losses::Losses;
use super::record::Recorder;
use super::stopwatch::Tape;
use crate::scenario::ScenarioFile;

/// Time passes in ticks, the samples of the narrowest carrier. Every other has a whole number in each.
const NARROWEST: Bandwidth = Bandwidth::ALL[0];

pub struct Simulation<'a> {
    arguments: &'a Arguments,
    scenario: &'a Scenario,
    /// These two are by carrier.
    media: Vec<Medium>,
    samples_per_tick: Vec<usize>,
    enb: Enb,
    ues: Vec<Ue>,
    pub ledger: Ledger,
    pub losses: Losses,
    /// One for each carrier, or none.
    pub recorders: Vec<Recorder<'a>>,
    /// Of the primary carrier, for the base station and then for as many UEs as there are more.
    pub tapes: Vec<Tape>,
    /// How many have passed.
    pub subframes: usize,
    ticks: usize,
}

impl<'a> Simulation<'a> {
    /// `traffic` is by UE and [`Direction`].
    pub fn new(
        level: SimdLevel,
        arguments: &'a Arguments,
        file: &'a ScenarioFile,
        traffic: &[[Traffic; 2]],
    ) -> Result<Self> {
        let (scenario, Arguments { conditions, seed, .. }) = (&file.scenario, arguments);
        let enb = file.blame(Enb::new(level, scenario))?;
        let ue = |index| file.blame(Ue::new(level, scenario, index));
        let medium = |carrier| Medium::new(level, &conditions.air(scenario, carrier, *seed));
        let ratio = |carrier| bandwidth(scenario, carrier).fft_size() / NARROWEST.fft_size();
        let mut simulation = Self {
            arguments,
            scenario,
            enb,
            ues: (0..scenario.ues().len()).map(ue).collect::<Result<_>>()?,
            media: (0..scenario.carriers()).map(medium).collect::<Result<_, _>>()?,
            samples_per_tick: (0..scenario.carriers()).map(ratio).collect(),
            ledger: Ledger::new(scenario, traffic, *seed),
            losses: Losses::new(conditions, *seed),
            recorders: Vec::new(),
            tapes: Vec::new(),
            subframes: 0,
            ticks: 0,
        };
        // The base station writes its lead before it has heard anything.
        simulation.call(Place::Base)?;
        Ok(simulation)
    }

    pub fn is_done(&self) -> bool {
        self.subframes == self.arguments.duration
    }

    /// How many bursts the air has dropped.
    pub fn late(&self) -> u64 {
        self.media.iter().map(|air| air.late_downlink_bursts() + air.late_uplink_bursts()).sum()
    }

    /// Each step ends in the middle of a symbol. So it hands a station one symbol's work, as a radio
    /// would, and all that happens in it is dated by the one border between symbols that it holds.
    pub fn run_subframe(&mut self) -> Result<(), Error> {
        self.apply_conditions();
        let numerology = Numerology::of(NARROWEST);
        let [start, end] = [self.subframes, self.arguments.duration]
            .map(|subframes| subframes * numerology.subframe_samples());
        for symbol in 1..=numerology.prefix().subframe_symbols() {
            let border = start + numerology.symbol_start(symbol);
            let ticks = end.min(border + numerology.fft_size() / 2) - self.ticks;
            zip(&mut self.media, &self.samples_per_tick)
                .for_each(|(medium, ratio)| medium.advance(ticks * ratio));
            self.ticks += ticks;
            self.ledger.advance(border as f64 * 1e6 / numerology.sample_rate_hz());
            places(self.ues.len()).try_for_each(|place| self.call(place))?;
        }
        self.subframes += 1;
        Ok(())
    }

    fn apply_conditions(&mut self) {
        let Arguments { conditions, duration, .. } = self.arguments;
        let snr_db = conditions.snr_db((self.subframes as f64 + 0.5) / *duration as f64);
        let [downlink_db, uplink_db] = conditions.extra_loss_db(self.subframes);
        for (carrier, medium) in self.media.iter_mut().enumerate() {
            let variance = noise_variance(bandwidth(self.scenario, carrier), snr_db);
            places(self.ues.len()).for_each(|place| medium.set_noise(place, variance));
            (0..self.ues.len()).for_each(|ue| medium.set_extra_loss(ue, downlink_db, uplink_db));
        }
    }

    /// Hands a station the whole ticks that wait for it on all carriers.
    fn call(&mut self, place: Place) -> Result<(), Error> {
        let ratios = &self.samples_per_tick;
        let waiting = zip(&self.media, ratios).map(|(medium, ratio)| medium.waiting(place) / ratio);
        let ticks = waiting.min().unwrap_or_default();
        if ticks == 0 && place != Place::Base {
            return Ok(());
        }
        let (mut received, mut sinks) = (Views::new(), Views::new());
        for (carrier, (medium, ratio)) in zip(&mut self.media, ratios).enumerate() {
            let mut exchange = medium.exchange(place, ticks * ratio);
            if let Some(recorder) = self.recorders.get_mut(carrier) {
                recorder.write(place, exchange.time, &exchange.received)?;
            }
            if place == Place::Base && !self.scenario.carrier(carrier).cell().has_uplink() {
                exchange.received.clear();
            }
            received.push(exchange.received);
            sinks.push(exchange.transmit);
        }
        let received: Views<&[_]> = received.iter().map(|antennas| &antennas[..]).collect();
        if let Some((tape, _)) =
            zip(&mut self.tapes, places(self.ues.len())).find(|it| it.1 == place)
        {
            tape.record(received[0]);
        }
        let mut host = Surroundings {
            sends: if place == Place::Base { Direction::Downlink } else { Direction::Uplink },
            ledger: &mut self.ledger,
            losses: &mut self.losses,
            recorders: &mut self.recorders,
            sinks,
            handed: Instant::now(),
            result: Ok(()),
        };
        match place {
            Place::Base => self.enb.process_carriers(&received, &mut host),
            Place::Terminal(index) => self.ues[index].process_carriers(&received, &mut host),
        }
        host.result
    }
}

fn bandwidth(scenario: &Scenario, carrier: usize) -> Bandwidth {
    scenario.carrier(carrier).cell().carrier().bandwidth
}

fn places(ues: usize) -> impl Iterator<Item = Place> {
    once(Place::Base).chain((0..ues).map(Place::Terminal))
}

/// A station's host during one call.
struct Surroundings<'a, 'run> {
    sends: Direction,
    ledger: &'a mut Ledger,
    losses: &'a mut Losses,
    recorders: &'a mut [Recorder<'run>],
    /// By carrier.
    sinks: Views<&'a mut dyn Sink>,
    handed: Instant,
    result: Result<(), Error>,
}

impl Host for Surroundings<'_, '_> {
    fn backlog(&mut self, rnti: u16) -> usize {
        self.ledger.flow(rnti, self.sends).backlog()
    }

    fn fill(&mut self, block: BlockId, payload: &mut [u8]) {
        self.ledger.flow(block.rnti, self.sends).fill(block, payload);
    }

    fn transmit(&mut self, carrier: usize, start: i64, samples: &[&[Complex32]]) {
        if self.result.is_ok() {
            self.result = self.sinks[carrier].write(start, samples);
        }
    }

    fn event(&mut self, event: Event<'_>) {
        match &event {
            Event::Listened(entry) if !self.recorders.is_empty() => {
                self.recorders[entry.carrier()].add(entry)
            }
            _ => self.ledger.note(self.sends, &event, self.handed),
        }
    }

    fn loses(&mut self, message: Signalling) -> bool {
        self.losses.loses(message)
    }
}

#[cfg(test)]
mod tests {
    use clap::{Args, Command, FromArgMatches};
    use stti_phy::config::TrafficModel;

    use super::*;
    use crate::link::packets::Packets;

    #[test]
    fn a_connected_link_allocates_nothing_for_its_packets() {
        let words = "link --traffic poisson --packet-size 700 --packet-interval 2ms --lose-dci 0.1";
        let matches =
            Arguments::augment_args(Command::new("link")).get_matches_from(words.split(' '));
        let arguments = Arguments::from_arg_matches(&matches).unwrap();
        let file = ScenarioFile::built_in().unwrap();
        let traffic = arguments.load.traffic(&file.scenario, TrafficModel::None).unwrap();
        let mut link = Simulation::new(SimdLevel::detect(), &arguments, &file, &traffic).unwrap();
        while link.ledger.journal.ues[0].connected_ms.is_none() && !link.is_done() {
            link.run_subframe().unwrap();
        }
        let run = || (0..100).try_for_each(|_| link.run_subframe()).unwrap();
        assert_eq!(allocation_counter::measure(run).count_total, 0);
        for flow in &link.ledger.flows[0] {
            assert!(Packets::of(flow.queue.iter()).unwrap().delivered > 30);
        }
    }
}
