//! Wakes the thread at the far end of a ring, without a lock.

use std::sync::{Arc, OnceLock};
use std::thread::{self, Thread};
use std::time::Duration;

/// How soon a sleeper notices what nobody rings for, such as a flag that a signal has set.
const LONGEST_SLEEP: Duration = Duration::from_millis(5);

/// Any thread rings, and one sleeps. A clone rings as it is dropped, so that a struct which has it
/// as its last field wakes the sleeper to find the ring closed.
#[derive(Clone, Default)]
pub(super) struct Bell(Arc<OnceLock<Thread>>);

impl Bell {
    pub(super) fn ring(&self) {
        if let Some(sleeper) = self.0.get() {
            sleeper.unpark();
        }
    }

    /// Returns at once if it has rung since the last call, and may return for no reason.
    pub(super) fn wait(&self) {
        match self.0.get() {
            Some(_) => thread::park_timeout(LONGEST_SLEEP),
            // It may have rung for nobody, so the caller has to look again.
            None => drop(self.0.set(thread::current())),
        }
    }
}

impl Drop for Bell {
    fn drop(&mut self) {
        self.ring();
    }
}
