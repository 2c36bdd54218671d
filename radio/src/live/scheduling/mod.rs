//! Real-time priority and a core for each thread, without starving the rest of the host.
//!
//! No thread spins. The radio's two threads sleep in the driver or on a bell; the processing thread
//! gives its priority up for a while whenever it has had no rest.

#[cfg_attr(target_os = "linux", path = "linux.rs")]
#[cfg_attr(not(target_os = "linux"), path = "elsewhere.rs")]
mod system;

use std::thread::available_parallelism;
use std::time::{Duration, Instant};

use crate::device::Health;
use system::{Core, Original};

/// A thread that has rested for less than `LEAST_REST` in a `WINDOW` runs at its original priority
/// for `PENALTY`.
const WINDOW: Duration = Duration::from_millis(50);
const LEAST_REST: Duration = Duration::from_millis(2);
const PENALTY: Duration = Duration::from_millis(200);

#[derive(Clone, Copy)]
pub(super) enum Role {
    Process,
    Receive,
    Transmit,
}

const ROLES: usize = 3;

impl Role {
    /// Below the kernel's interrupt threads, at 50, which bring the samples.
    fn priority(self) -> u8 {
        match self {
            Self::Process => 40,
            Self::Receive | Self::Transmit => 45,
        }
    }
}

/// What the threads of one pipeline get.
pub(super) struct Plan<'a> {
    health: &'a Health,
    has_priority: bool,
    /// One for each role, or none.
    cores: Vec<Core>,
}

impl<'a> Plan<'a> {
    pub(super) fn new(real_time: bool, health: &'a Health) -> Self {
        let mut plan = Self { health, has_priority: false, cores: Vec::new() };
        if !real_time {
            return plan;
        }
        let count = available_parallelism().map_or(1, usize::from);
        plan.has_priority =
            count > 1 && Original::save().is_some_and(|_| system::raise(Role::Receive.priority()));
        // The first core is left to the rest of the host. A pinned thread without priority would be
        // worse off than a free one, since it could not leave a busy core.
        if plan.has_priority && count > ROLES {
            let ids = core_affinity::get_core_ids().unwrap_or_default();
            plan.cores =
                ids.into_iter().skip(1).rev().filter_map(Core::claim).take(ROLES).collect();
        }
        if plan.cores.len() < ROLES {
            plan.cores.clear();
            plan.health.notify(match plan.has_priority {
                true => "threads are not pinned, which takes three free cores and one to spare",
                false => {
                    "threads run at ordinary priority; real-time priority takes Linux, two cores, \
                     and `ulimit -r 45` or CAP_SYS_NICE"
                }
            });
        }
        plan
    }

    /// Sets the calling thread up for `role`, until the seat is dropped.
    pub(super) fn seat(&self, role: Role) -> Seat {
        let original = self.has_priority.then(Original::save).flatten();
        if original.is_some() {
            system::raise(role.priority());
            if self.cores.get(role as usize).is_some_and(|core| !core.pin()) {
                self.health.notify("the system refuses to pin threads to cores");
            }
        }
        Seat {
            original,
            role,
            review: Instant::now() + WINDOW,
            rested: Duration::ZERO,
            raised: true,
        }
    }
}

pub(super) struct Seat {
    /// `None` if the thread is as it was.
    original: Option<Original>,
    role: Role,
    review: Instant,
    rested: Duration,
    raised: bool,
}

impl Seat {
    pub(super) fn rest(&mut self, sleep: impl FnOnce()) {
        let start = Instant::now();
        sleep();
        self.rested += start.elapsed();
    }

    /// Is called between pieces of work.
    pub(super) fn share_core(&mut self) {
        let Some(original) = &self.original else { return };
        let now = Instant::now();
        if now < self.review {
            return;
        }
        let is_hogging = self.raised && self.rested < LEAST_REST;
        if is_hogging {
            original.restore_priority();
        } else if !self.raised {
            system::raise(self.role.priority());
        }
        (self.raised, self.rested) = (!is_hogging, Duration::ZERO);
        self.review = now + if is_hogging { PENALTY } else { WINDOW };
    }
}
