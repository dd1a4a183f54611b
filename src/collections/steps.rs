//! Counts the steps of every loop on the request path, so that tests can check O(1).

#[cfg(test)]
thread_local!(static STEPS: std::cell::Cell<u64> = const { std::cell::Cell::new(0) });

/// Adds to this thread's count. It compiles to nothing outside tests.
#[inline(always)]
pub(crate) fn count(steps: usize) {
    #[cfg(test)]
    STEPS.set(STEPS.get() + steps as u64);
    let _ = steps;
}

/// The steps since the last call.
#[cfg(test)]
pub(crate) fn take() -> u64 {
    STEPS.take()
}
