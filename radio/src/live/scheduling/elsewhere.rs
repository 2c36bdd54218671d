//! Systems other than Linux, where threads are left as they are.

use core_affinity::CoreId;

pub(super) fn raise(_priority: u8) -> bool {
    false
}

pub(super) enum Original {}

impl Original {
    pub(super) fn save() -> Option<Self> {
        None
    }

    pub(super) fn restore_priority(&self) {}
}

pub(super) enum Core {}

impl Core {
    pub(super) fn claim(_id: CoreId) -> Option<Self> {
        None
    }

    pub(super) fn pin(&self) -> bool {
        false
    }
}
