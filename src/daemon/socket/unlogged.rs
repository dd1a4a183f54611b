//! Notices when Squid's helper asks about requests that the log never shows.
//!
//! An ACL on the log, a URL rewriter or the wrong file can all hide requests. An admission rule
//! would take each of them for the first, and refuse the object for ever.

use std::time::{Duration, Instant};

/// A request that has not been logged after this long is taken to be hidden.
const PATIENCE: Duration = Duration::from_secs(60);

/// A URL that is still unlogged keeps its slot for this long against others.
const TENURE: Duration = Duration::from_secs(600);

const SLOTS: usize = 1 << 14;

#[derive(Default)]
pub(super) struct Unlogged {
    /// How many requests had been logged at a refusal, and when the first such refusal was.
    silence: Option<(u64, Instant)>,
    /// Refused keys that the URL cache did not know, each with the time of its first refusal.
    refused: Vec<Option<(u64, Instant)>>,
}

impl Unlogged {
    /// Takes a refusal that is about to go to a helper, and says whether to admit instead.
    pub fn overrules(
        &mut self,
        key: u64,
        logged: u64,
        is_known: impl Fn(u64) -> bool,
        now: Instant,
    ) -> bool {
        self.silence.take_if(|(before, _)| *before != logged);
        if now - self.silence.get_or_insert((logged, now)).1 >= PATIENCE {
            return true;
        }
        self.refused.resize(SLOTS, None);
        let slot = &mut self.refused[key as usize % SLOTS];
        slot.take_if(|&mut (held, since)| is_known(held) || (held != key && now - since >= TENURE));
        if is_known(key) {
            return false;
        }
        let (held, since) = *slot.get_or_insert((key, now));
        held == key && now - since >= PATIENCE
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_that_the_log_never_shows_is_admitted_in_the_end() {
        let (mut guard, start) = (Unlogged::default(), Instant::now());
        let mut ask = |key, second: u64| {
            let is_known = |key| key == 2 && second > 0;
            guard.overrules(key, second, is_known, start + Duration::from_secs(second))
        };
        assert_eq!([ask(1, 0), ask(2, 0), ask(1, 59)], [false; 3]);
        assert_eq!([ask(1 + SLOTS as u64, 60), ask(2, 61), ask(3, 62)], [false; 3]);
        assert!(ask(1, 63));
    }

    #[test]
    fn a_silent_log_admits_everything_until_it_speaks() {
        let (mut guard, start) = (Unlogged::default(), Instant::now());
        assert!(!guard.overrules(1, 7, |_| false, start));
        assert!(guard.overrules(2, 7, |_| false, start + PATIENCE));
        assert!(!guard.overrules(3, 8, |_| false, start + PATIENCE));
    }
}
