//! What goes wrong on a running radio. Any thread counts, and any thread reads, without a lock.

use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};

/// More notices than this wait for nobody, and are dropped.
const MAX_NOTICES: usize = 32;

#[derive(Debug, Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    pub(crate) fn add(&self, count: u64) {
        self.0.fetch_add(count, Relaxed);
    }
}

macro_rules! counters {
    ($($(#[$doc:meta])* $name:ident,)*) => {
        /// The state of a running radio.
        #[derive(Debug)]
        pub struct Health {
            $(pub(crate) $name: Counter,)*
            least_lead: AtomicI64,
            notices: Mutex<Vec<String>>,
        }

        /// What has happened since a radio was opened.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
        #[non_exhaustive]
        pub struct Counts {
            $($(#[$doc])* pub $name: u64,)*
        }

        impl Default for Health {
            fn default() -> Self {
                Self {
                    $($name: Counter::default(),)*
                    least_lead: i64::MAX.into(),
                    notices: Mutex::default(),
                }
            }
        }

        impl Health {
            /// The counts as they are now.
            pub fn counts(&self) -> Counts {
                Counts { $($name: self.$name.0.load(Relaxed),)* }
            }
        }
    };
}

counters! {
    /// Breaks in the received stream.
    overflows,
    /// The samples that they took.
    lost_samples,
    /// Received samples that were dropped because processing had fallen behind.
    skipped_samples,
    /// Received samples at full scale.
    clipped_received,
    /// Bursts that a processor has written.
    bursts,
    /// Those that were dropped because their time had passed.
    late_bursts,
    /// Bursts that the driver has reported as late.
    reported_late,
    /// Times that the driver has run dry in a burst.
    underflows,
    /// Samples to send that were held at full scale.
    clipped_sent,
}

impl Health {
    /// The fewest samples by which a burst was ahead of the device's clock, since the last call.
    pub fn take_least_lead(&self) -> Option<i64> {
        Some(self.least_lead.swap(i64::MAX, Relaxed)).filter(|&lead| lead != i64::MAX)
    }

    /// What the driver or the pipeline has had to say since the last call.
    pub fn take_notices(&self) -> Vec<String> {
        self.notices.lock().map(|mut notices| std::mem::take(&mut *notices)).unwrap_or_default()
    }

    pub(crate) fn note_lead(&self, samples: i64) {
        self.least_lead.fetch_min(samples, Relaxed);
    }

    /// It allocates and locks, so it is for set-up and for what is rare.
    pub(crate) fn notify(&self, notice: impl Into<String>) {
        let notice = notice.into();
        if let Ok(mut notices) = self.notices.lock()
            && notices.len() < MAX_NOTICES
            && !notices.contains(&notice)
        {
            notices.push(notice);
        }
    }
}

impl std::fmt::Display for Counts {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            formatter,
            "{} overflows ({} samples), {} samples skipped, {} of {} bursts late ({} more by the \
             driver), {} underflows, {} samples clipped on receive and {} on transmit",
            self.overflows,
            self.lost_samples,
            self.skipped_samples,
            self.late_bursts,
            self.bursts,
            self.reported_late,
            self.underflows,
            self.clipped_received,
            self.clipped_sent
        )
    }
}
