//! Linux's scheduler. The crates that set priority and affinity cannot put them back as they were,
//! so that is done through the C library.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_ulong};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use core_affinity::CoreId;
use thread_priority::{
    RealtimeThreadSchedulePolicy, ThreadId, ThreadPriority, ThreadSchedulePolicy,
    set_thread_priority_and_policy, thread_native_id,
};

/// `cpu_set_t`.
type Mask = [c_ulong; 1024 / c_ulong::BITS as usize];
/// Room for any C library's `sched_param`.
type Parameters = [u64; 8];

unsafe extern "C" {
    fn sched_getaffinity(thread: c_int, size: usize, mask: *mut Mask) -> c_int;
    fn sched_setaffinity(thread: c_int, size: usize, mask: *const Mask) -> c_int;
    fn pthread_getschedparam(thread: ThreadId, policy: *mut c_int, to: *mut Parameters) -> c_int;
    fn pthread_setschedparam(thread: ThreadId, policy: c_int, from: *const Parameters) -> c_int;
}

/// Gives the calling thread a first-in, first-out priority, if it may have one.
pub(super) fn raise(priority: u8) -> bool {
    let policy = ThreadSchedulePolicy::Realtime(RealtimeThreadSchedulePolicy::Fifo);
    priority.try_into().map(ThreadPriority::Crossplatform).is_ok_and(|priority| {
        set_thread_priority_and_policy(thread_native_id(), priority, policy).is_ok()
    })
}

/// How the calling thread was scheduled. Dropping this puts it back.
pub(super) struct Original {
    mask: Mask,
    policy: c_int,
    parameters: Parameters,
}

impl Original {
    pub(super) fn save() -> Option<Self> {
        let (mut mask, mut policy, mut parameters) = (Mask::default(), 0, Parameters::default());
        // SAFETY: the thread is the caller, and each pointer is to enough room.
        let is_known = unsafe {
            sched_getaffinity(0, size_of::<Mask>(), &mut mask) == 0
                && pthread_getschedparam(thread_native_id(), &mut policy, &mut parameters) == 0
        };
        is_known.then(|| Self { mask, policy, parameters })
    }

    pub(super) fn restore_priority(&self) {
        // SAFETY: the thread is the caller, and the parameters are as the library wrote them.
        unsafe { pthread_setschedparam(thread_native_id(), self.policy, &self.parameters) };
    }
}

impl Drop for Original {
    fn drop(&mut self) {
        self.restore_priority();
        // SAFETY: the mask has the stated size.
        unsafe { sched_setaffinity(0, size_of::<Mask>(), &self.mask) };
    }
}

/// A core that no other pipeline on the host has, so that two stations never share one.
pub(super) struct Core {
    id: CoreId,
    /// An abstract socket name serves as a lock that needs no file and ends with its process.
    _claim: UnixDatagram,
}

impl Core {
    pub(super) fn claim(id: CoreId) -> Option<Self> {
        let name = SocketAddr::from_abstract_name(format!("stti-core-{}", id.id)).ok()?;
        Some(Self { id, _claim: UnixDatagram::bind_addr(&name).ok()? })
    }

    pub(super) fn pin(&self) -> bool {
        core_affinity::set_for_current(self.id)
    }
}
