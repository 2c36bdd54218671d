//! Turbo decoding of a recording's blocks, put off for other threads.
//!
//! What a decoder makes of a transmission touches only its HARQ process and its event. So the process
//! is lent to a job until the receiver next needs it, and later events queue behind the job's.

use std::collections::{BTreeMap, VecDeque};

use stti_dsp::SimdLevel;

use super::Observer;
use super::listener::{Process, Reception};
use crate::downlink::{BlockReport, ControlReport, DciReport, Event, HarqIndicator};
use crate::transport::{Decoder, Progress};

/// With more events than this in the queue, the oldest job is waited for.
const MAX_QUEUED: usize = 256;

/// A HARQ process: the number of its listener, and its own.
pub(super) type Owner = (usize, usize);

/// The turbo decoding of one transmission, which any [`Worker`] can do.
pub struct Job {
    pub(super) owner: Owner,
    pub(super) process: Process,
    pub(super) progress: Progress,
    pub(super) reception: Reception,
}

/// One thread's decoder for jobs.
pub struct Worker {
    level: SimdLevel,
    /// With the largest block that it takes, in bits.
    decoder: Option<(Decoder, usize)>,
}

/// Has jobs done, on any threads and in any order.
pub trait Pool {
    /// Takes a job, which one [`Worker`] must then run once.
    fn start(&mut self, job: Job);

    /// Whether [`Pool::oldest`] would return at once.
    fn is_oldest_done(&mut self) -> bool;

    /// Gives back the oldest job that it holds, as soon as that has been run.
    fn oldest(&mut self) -> Job;
}

impl Worker {
    /// It allocates when it gets its first job.
    pub fn new(level: SimdLevel) -> Self {
        Self { level, decoder: None }
    }

    /// Does `job`.
    pub fn run(&mut self, Job { process, progress, .. }: &mut Job) {
        let bits = 8 * process.payload.len();
        self.decoder.take_if(|(_, largest)| *largest < bits);
        let (decoder, _) =
            self.decoder.get_or_insert_with(|| (Decoder::new(self.level, bits), bits));
        if let Some(payload) = decoder.advance(progress, &process.postponed, &mut process.soft) {
            process.deliver(payload);
        }
    }
}

/// The receiver's side of a [`Pool`].
pub(crate) trait Lender {
    /// Takes a job in place of its event.
    fn lend(&mut self, job: Job);

    /// The last job of `owner`, done.
    fn reclaim(&mut self, owner: Owner) -> Job;
}

/// The events that cannot be reported yet, and the processes that have not been reclaimed.
#[derive(Default)]
pub(super) struct Backlog {
    /// The first is always a job.
    queue: VecDeque<Entry>,
    returned: BTreeMap<Owner, Job>,
}

enum Entry {
    Job(Owner),
    /// With copies of what it borrowed.
    Event(Box<Event<'static>>, Vec<u8>, Vec<HarqIndicator>),
}

/// Reports events in the order in which they would come without jobs.
pub(super) struct Orderly<'a, F> {
    pub backlog: &'a mut Backlog,
    pub pool: &'a mut dyn Pool,
    pub report: F,
}

impl<F: FnMut(Event<'_>)> Orderly<'_, F> {
    /// Reports what is ready, and waits only to keep the queue short.
    pub fn catch_up(&mut self) {
        self.report_while(|queue, pool| queue.len() > MAX_QUEUED || pool.is_oldest_done());
    }

    pub fn drain(&mut self) {
        self.report_while(|_, _| true);
    }

    /// Reports the oldest job and the events up to the next, for as long as `goes_on` says.
    fn report_while(&mut self, goes_on: impl Fn(&VecDeque<Entry>, &mut dyn Pool) -> bool) {
        let Backlog { queue, returned } = &mut *self.backlog;
        while let Some(entry) = queue.front() {
            match entry {
                Entry::Job(_) if !goes_on(queue, self.pool) => return,
                Entry::Job(_) => {
                    let job = self.pool.oldest();
                    (self.report)(job.reception.event(&job.process));
                    returned.insert(job.owner, job);
                }
                Entry::Event(event, payload, indicators) => {
                    (self.report)(borrowing(**event, payload, indicators));
                }
            }
            queue.pop_front();
        }
    }
}

impl<F: FnMut(Event<'_>)> Observer for Orderly<'_, F> {
    fn event(&mut self, event: Event<'_>) {
        if self.backlog.queue.is_empty() {
            return (self.report)(event);
        }
        let (payload, indicators): (&[_], &[_]) = match event {
            Event::Control(report) => (&[], report.indicators),
            Event::Dci(DciReport { data: Some(Ok(block)), .. }) => {
                (block.payload.unwrap_or_default(), &[])
            }
            _ => (&[], &[]),
        };
        let bare = Box::new(borrowing(event, &[], &[]));
        self.backlog.queue.push_back(Entry::Event(bare, payload.into(), indicators.into()));
    }

    fn lender(&mut self) -> Option<&mut dyn Lender> {
        Some(self)
    }
}

impl<F: FnMut(Event<'_>)> Lender for Orderly<'_, F> {
    fn lend(&mut self, job: Job) {
        self.backlog.queue.push_back(Entry::Job(job.owner));
        self.pool.start(job);
    }

    fn reclaim(&mut self, owner: Owner) -> Job {
        let is_its = |entry: &Entry| matches!(entry, Entry::Job(other) if *other == owner);
        self.report_while(|queue, _| queue.iter().any(is_its));
        self.backlog.returned.remove(&owner).expect("the process has been lent")
    }
}

/// `event` with this payload or these indicators in place of any that it has.
fn borrowing<'a>(
    event: Event<'_>,
    payload: &'a [u8],
    indicators: &'a [HarqIndicator],
) -> Event<'a> {
    match event {
        Event::Locked { carrier, origin, too_narrow, samples } => {
            Event::Locked { carrier, origin, too_narrow, samples }
        }
        Event::Lost => Event::Lost,
        Event::Control(report) => Event::Control(ControlReport { indicators, ..report }),
        Event::Dci(report) => {
            let block =
                |old: BlockReport<'_>| BlockReport { payload: old.payload.map(|_| payload), ..old };
            Event::Dci(DciReport { data: report.data.map(|data| data.map(block)), ..report })
        }
    }
}
