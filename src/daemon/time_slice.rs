//! Tells Linux how long a thread would like to run at a stretch.
//!
//! Since Linux 6.12, a thread that wakes takes the core at once from one with a longer slice.
//! Otherwise it may wait some milliseconds for the other's slice to end. A slice changes no thread's
//! share of the processor, needs no privilege, and is ignored by earlier kernels.

use std::time::Duration;

/// For a thread that answers Squid. It is the least that Linux allows.
pub(crate) const SHORT: Duration = Duration::from_micros(100);
/// For the reader of the logs and for reports, which then give way to Squid and to answers.
pub(super) const LONG: Duration = Duration::from_millis(20);

/// Applies to this thread, and to those that it starts later. Failure is harmless.
pub(crate) fn ask_for(slice: Duration) {
    #[cfg(target_os = "linux")]
    // SAFETY: all zeros are a valid `sched_attr`, and both calls stay within its stated size.
    unsafe {
        let mut attributes: libc::sched_attr = std::mem::zeroed();
        let size = size_of::<libc::sched_attr>() as libc::c_uint;
        if libc::syscall(libc::SYS_sched_getattr, 0, &raw mut attributes, size, 0) == 0
            && attributes.sched_policy == libc::SCHED_OTHER as u32
        {
            attributes.sched_runtime = slice.as_nanos() as u64;
            libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0);
        }
    }
    #[cfg(not(target_os = "linux"))]
    let _ = slice;
}
