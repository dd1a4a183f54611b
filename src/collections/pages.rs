//! Grows large tables on huge pages.
//!
//! Requests touch the tables at random. On small pages nearly every touch misses the TLB, and
//! prefetching cannot hide that.

use std::cell::Cell;

const HUGE_PAGE_BYTES: usize = 2 << 20;
/// Room for the allocator's own header, so that its mapping is a whole number of huge pages.
const HEADER_BYTES: usize = 256;

thread_local!(static AVOIDED: Cell<bool> = const { Cell::new(false) });

/// Runs `work` on small pages. Finding and clearing a huge one can take longer than an answer may wait.
pub(crate) fn with_small_pages<T>(work: impl FnOnce() -> T) -> T {
    let before = AVOIDED.replace(true);
    let result = work();
    AVOIDED.set(before);
    result
}

/// Makes room for at least `capacity` values in all.
#[cold]
pub(super) fn reserve<T>(values: &mut Vec<T>, capacity: usize) {
    debug_assert!(capacity >= values.len());
    let bytes = capacity * size_of::<T>();
    if bytes < HUGE_PAGE_BYTES || AVOIDED.get() {
        return values.reserve_exact(capacity - values.len());
    }
    let bytes = (bytes + HEADER_BYTES).next_multiple_of(HUGE_PAGE_BYTES) - HEADER_BYTES;
    values.reserve_exact(bytes / size_of::<T>() - values.len());
    #[cfg(target_os = "linux")]
    // SAFETY: this advice changes how memory is backed, never what it holds. Failure is harmless.
    unsafe {
        let (start, page_bytes) = (values.as_mut_ptr(), libc::sysconf(libc::_SC_PAGESIZE) as usize);
        let before = start.addr() % page_bytes;
        libc::madvise(start.wrapping_byte_sub(before).cast(), before + bytes, libc::MADV_HUGEPAGE);
    }
}
