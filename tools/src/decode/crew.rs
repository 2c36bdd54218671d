//! The threads of a replay.
//!
//! A front end hands batches to a back end, which may start jobs. Whoever has to wait for another
//! thread does jobs meanwhile, so the work spreads evenly whichever part is the largest.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::panic::resume_unwind;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::{hint, iter, mem, thread};

use anyhow::{Context, Result};
use stti_dsp::SimdLevel;
use stti_phy::downlink::{Job, Pool, Worker};

/// How far the front end may run ahead.
const BATCHES: usize = 8;
/// A thread spins for some 20 µs before it sleeps, since waking it can take as long as a job.
const SPINS: usize = 1000;

struct Crew<B> {
    state: Mutex<State<B>>,
    /// Counts the changes to `state`, under its lock.
    changes: AtomicUsize,
    changed: Condvar,
}

#[derive(Default)]
struct State<B> {
    full: VecDeque<B>,
    empty: Vec<B>,
    /// Jobs, each with its number.
    waiting: VecDeque<(u64, Job)>,
    done: BTreeMap<u64, Job>,
    front_ended: bool,
    back_ended: bool,
    panicked: bool,
}

/// One thread's part in the crew.
pub struct Member<'a, B> {
    crew: &'a Crew<B>,
    role: Role,
    worker: Worker,
    /// The numbers of the jobs that it has started and not got back.
    jobs: Range<u64>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    Front,
    Back,
    Helper,
}

/// Runs `front` on a new thread and `back` on the caller's, beside `helpers` that only do jobs.
pub fn run<B: Default + Send, T: Send>(
    level: SimdLevel,
    helpers: usize,
    front: impl FnOnce(&mut Member<'_, B>) -> Result<T> + Send,
    back: impl FnOnce(&mut Member<'_, B>),
) -> Result<T> {
    let empty = iter::repeat_with(B::default).take(BATCHES).collect();
    let crew = &Crew {
        state: Mutex::new(State { empty, ..State::default() }),
        changes: AtomicUsize::new(0),
        changed: Condvar::new(),
    };
    let member = |role| Member { crew, role, worker: Worker::new(level), jobs: 0..0 };
    let named = |name: &str| thread::Builder::new().name(name.into());
    thread::scope(|scope| {
        let mut own = member(Role::Back);
        let front = named("front")
            .spawn_scoped(scope, move || front(&mut member(Role::Front)))
            .context("cannot start a thread; --threads 1 needs none")?;
        for _ in 0..helpers {
            let help = move || member(Role::Helper).wait(|state| state.back_ended.then_some(()));
            // The others do the share of a helper that the system refuses.
            let _ = named("help").spawn_scoped(scope, help);
        }
        back(&mut own);
        drop(own);
        front.join().unwrap_or_else(|panic| resume_unwind(panic))
    })
}

impl<B> Crew<B> {
    fn lock(&self) -> MutexGuard<'_, State<B>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn change(&self, change: impl FnOnce(&mut State<B>)) {
        let mut state = self.lock();
        change(&mut state);
        self.changes.fetch_add(1, Ordering::Relaxed);
        drop(state);
        self.changed.notify_all();
    }

    /// Returns when what is in `state` has changed.
    fn rest(&self, state: MutexGuard<'_, State<B>>) {
        let seen = self.changes.load(Ordering::Relaxed);
        let unchanged = || self.changes.load(Ordering::Relaxed) == seen;
        drop(state);
        (0..SPINS).take_while(|_| unchanged()).for_each(|_| hint::spin_loop());
        drop(self.changed.wait_while(self.lock(), |_| unchanged()));
    }
}

impl<B> Member<'_, B> {
    /// For the front end: exchanges a full batch for an empty one.
    pub fn hand_on(&mut self, batch: &mut B)
    where
        B: Default,
    {
        let empty =
            self.wait(|state| state.empty.pop().or_else(|| state.back_ended.then(B::default)));
        let full = mem::replace(batch, empty);
        self.crew.change(|state| state.full.extend((!state.back_ended).then_some(full)));
    }

    /// For the front end: whether nothing more is wanted.
    pub fn is_closed(&self) -> bool {
        self.crew.lock().back_ended
    }

    /// For the back end: has `take` empty the next batch. Returns false once there will be none.
    pub fn take_next(&mut self, take: impl FnOnce(&mut B, &mut Self)) -> bool {
        let next = self.wait(|state| {
            (!state.full.is_empty() || state.front_ended).then(|| state.full.pop_front())
        });
        let Some(mut batch) = next else { return false };
        take(&mut batch, self);
        self.crew.change(|state| state.empty.push(batch));
        true
    }

    /// Does jobs, or else rests, until `ready` yields.
    fn wait<T>(&mut self, mut ready: impl FnMut(&mut State<B>) -> Option<T>) -> T {
        loop {
            let mut state = self.crew.lock();
            assert!(!state.panicked, "another thread has panicked");
            if let Some(value) = ready(&mut state) {
                return value;
            }
            let Some((number, mut job)) = state.waiting.pop_front() else {
                self.crew.rest(state);
                continue;
            };
            drop(state);
            self.worker.run(&mut job);
            self.crew.change(|state| drop(state.done.insert(number, job)));
        }
    }
}

impl<B> Pool for Member<'_, B> {
    fn start(&mut self, job: Job) {
        self.crew.change(|state| state.waiting.push_back((self.jobs.end, job)));
        self.jobs.end += 1;
    }

    fn is_oldest_done(&mut self) -> bool {
        self.crew.lock().done.contains_key(&self.jobs.start)
    }

    fn oldest(&mut self) -> Job {
        let number = self.jobs.next().expect("a job has been started");
        self.wait(|state| state.done.remove(&number))
    }
}

impl<B> Drop for Member<'_, B> {
    fn drop(&mut self) {
        self.crew.change(|state| {
            state.front_ended |= self.role == Role::Front;
            state.back_ended |= self.role == Role::Back;
            state.panicked |= thread::panicking();
        });
    }
}
