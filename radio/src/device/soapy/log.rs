//! The drivers' log. Some failures, such as that of a LimeSDR's calibration, show nowhere else.

use std::cell::RefCell;
use std::sync::{Arc, Mutex, Once, Weak};
use std::time::Instant;

use super::raw;
use crate::device::Health;

/// The most lines that a running radio passes on in a second.
const LINES_PER_SECOND: u32 = 5;

/// LimeSuiteNG logs this error for a read that times out, and the read is simply tried again.
const READ_TIMEOUT: &str = "No samples or timeout";

struct Listener {
    health: Weak<Health>,
    since: Instant,
    lines: u32,
}

/// The process has one log, whose lines name no device, so every open radio hears them.
static LISTENERS: Mutex<Vec<Listener>> = Mutex::new(Vec::new());

thread_local! {
    /// Whether each line is an error, and its text, while this thread is in [`during`].
    static CAUGHT: RefCell<Option<Vec<(bool, String)>>> = const { RefCell::new(None) };
}

/// Makes notices of the drivers' warnings and errors, for as long as `health` lives.
pub(super) fn listen(health: &Arc<Health>) {
    static CAPTURE: Once = Once::new();
    CAPTURE.call_once(raw::capture_log);
    if let Ok(mut listeners) = LISTENERS.lock() {
        listeners.retain(|listener| listener.health.strong_count() > 0);
        let health = Arc::downgrade(health);
        listeners.push(Listener { health, since: Instant::now(), lines: 0 });
    }
}

/// Runs `work`, and returns the errors that it made a driver log. Warnings become notices.
pub(super) fn during<T>(health: &Health, work: impl FnOnce() -> T) -> (T, Vec<String>) {
    CAUGHT.set(Some(Vec::new()));
    let result = work();
    let mut errors = Vec::new();
    for (is_error, line) in CAUGHT.take().unwrap_or_default() {
        if !is_error || line == READ_TIMEOUT {
            pass_on(health, &line);
        } else if !errors.contains(&line) {
            errors.push(line);
        }
    }
    (result, errors)
}

pub(super) fn pass_on(health: &Health, line: &str) {
    health.notify(format!("the driver says: {line}"));
}

pub(super) fn hear(is_error: bool, line: &str) {
    let caught = CAUGHT.try_with(|caught| {
        caught.borrow_mut().as_mut().map(|lines| lines.push((is_error, line.to_owned())))
    });
    if caught == Ok(Some(())) {
        return;
    }
    let Ok(mut listeners) = LISTENERS.lock() else { return };
    for listener in listeners.iter_mut() {
        if listener.since.elapsed().as_secs() >= 1 {
            (listener.since, listener.lines) = (Instant::now(), 0);
        }
        if listener.lines < LINES_PER_SECOND
            && let Some(health) = listener.health.upgrade()
        {
            listener.lines += 1;
            pass_on(&health, line);
        }
    }
}
