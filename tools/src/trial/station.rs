//! Puts a base station or a UE on a radio's stream, which starts at any time and has gaps.

use std::time::Instant;

use rtrb::Producer;
use stti_dsp::{Complex32, Views};
use stti_phy::Numerology;
use stti_phy::config::Scenario;
use stti_phy::station::{Enb, Ue};
use stti_radio::live::Spool;
use stti_radio::{Error, Processor, Sink};

use super::books::{Books, Call};
use super::status::Snapshot;
use super::traffic::Traffic;

pub enum End {
    Enb(Box<Enb>),
    Ue(Box<Ue>),
}

/// Where snapshots go, and how many samples apart.
pub struct Watcher {
    pub ring: Producer<Snapshot>,
    pub interval: i64,
    pub health: std::sync::Arc<stti_radio::device::Health>,
}

pub struct Station {
    end: End,
    pub books: Books,
    /// The device's time at the station's sample 0, once it has started.
    pub origin: Option<i64>,
    /// How long after its first samples it starts. A base station must send before it hears.
    warm_up: i64,
    /// The station's own time, and that at which it stops.
    pub time: i64,
    pub duration: Option<i64>,
    pub spool: Option<Spool>,
    pub watcher: Option<Watcher>,
}

impl Station {
    pub fn new(end: End, scenario: &Scenario) -> Self {
        let subframe = Numerology::of(scenario.cell().carrier().bandwidth).subframe_samples();
        let (origin, warm_up) = match &end {
            End::Enb(enb) => (None, (enb.lead().div_ceil(6) + 1) as i64 * subframe as i64),
            End::Ue(_) => (Some(0), 0),
        };
        let books = Books::new(scenario);
        Self { end, books, origin, warm_up, time: 0, duration: None, spool: None, watcher: None }
    }

    pub fn snapshot(&mut self) -> Snapshot {
        let accounts = &self.books.accounts;
        let tunnel = accounts.iter().find_map(|account| match &account.traffic {
            Traffic::Tunnel(tunnel) => Some(tunnel.counts()),
            Traffic::Pattern { .. } => None,
        });
        let health = self.watcher.as_ref().map(|watcher| &watcher.health);
        Snapshot {
            time: self.time,
            totals: self.books.totals(),
            offsets: if let End::Ue(ue) = &self.end { ue.offsets() } else { None },
            timing_advance: self.books.journal.ues.iter().find_map(|ue| ue.timing_advance),
            radio: health.map(|health| health.counts()).unwrap_or_default(),
            least_lead: health.and_then(|health| health.take_least_lead()),
            tunnel,
            constellation: self.books.constellation.take(),
        }
    }
}

impl Processor for Station {
    fn process(
        &mut self,
        time: i64,
        received: &[&[Complex32]],
        sink: &mut dyn Sink,
    ) -> Result<(), Error> {
        let (began, length) = (Instant::now(), received[0].len() as i64);
        if length == 0 {
            return Ok(());
        }
        let origin = *self.origin.get_or_insert(time + length + self.warm_up);
        let limit = self.duration.unwrap_or(i64::MAX);
        let [start, end] = [time, time + length].map(|time| (time - origin).clamp(0, limit));
        let first = (start + origin - time).clamp(0, length) as usize;
        let samples: Views<_> =
            received.iter().map(|antenna| &antenna[first..][..(end - start) as usize]).collect();

        let before = std::mem::replace(&mut self.time, end);
        let lost = (start - before) as u64;
        let mut call = Call { books: &mut self.books, sink, origin, began, result: Ok(()) };
        match &mut self.end {
            End::Enb(enb) => {
                enb.skip(lost, &mut call);
                enb.process(&samples, &mut call);
            }
            End::Ue(ue) => {
                ue.skip(lost, &mut call);
                ue.process(&samples, &mut call);
            }
        }
        let sent = call.result;

        if self.watcher.as_ref().is_some_and(|it| before / it.interval != end / it.interval) {
            let snapshot = self.snapshot();
            // Its counts are sums, so one that finds no room is made up for by the next.
            self.watcher.as_mut().map(|watcher| watcher.ring.push(snapshot).is_ok());
        }
        let spool = self.spool.as_mut().filter(|_| end > start);
        spool.map_or(Ok(()), |spool| spool.write(start, &samples)).and(sent)
    }

    fn is_done(&self) -> bool {
        self.duration == Some(self.time)
    }
}
