//! Shows other threads whether the main loop is still going round.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// A main loop that is overdue by this much is taken to be blocked.
const STALLED: Duration = Duration::from_secs(10);

/// A step over every object may take this long for each, which is several times what it needs.
const MICROS_PER_OBJECT: u64 = 20;

#[derive(Debug)]
pub(crate) struct Heartbeat {
    origin: Instant,
    /// Both count from `origin`. The first is never after the second.
    last_ms: AtomicU64,
    excused_until_ms: AtomicU64,
}

impl Default for Heartbeat {
    fn default() -> Self {
        Self { origin: Instant::now(), last_ms: 0.into(), excused_until_ms: 0.into() }
    }
}

impl Heartbeat {
    /// Even an idle loop comes here twice a second.
    pub fn beat(&self, now: Instant) {
        self.last_ms.store(self.ms(now), Relaxed);
        self.excused_until_ms.store(self.ms(now), Relaxed);
    }

    /// Announces a long step: a snapshot, an inventory or a reload, over so many objects.
    pub fn excuse(&self, objects: u64, now: Instant) {
        let allowed_ms = objects.saturating_mul(MICROS_PER_OBJECT) / 1000;
        self.excused_until_ms.store(self.ms(now) + allowed_ms, Relaxed);
    }

    /// How long no log has been read, for whatever reason.
    pub fn silence(&self, now: Instant) -> Duration {
        Duration::from_millis(self.ms(now).saturating_sub(self.last_ms.load(Relaxed)))
    }

    /// The part of the silence that has no excuse.
    pub fn overdue(&self, now: Instant) -> Duration {
        Duration::from_millis(self.ms(now).saturating_sub(self.excused_until_ms.load(Relaxed)))
    }

    pub fn is_stalled(&self, now: Instant) -> bool {
        self.overdue(now) > STALLED
    }

    fn ms(&self, now: Instant) -> u64 {
        now.saturating_duration_since(self.origin).as_millis() as u64
    }
}

#[cfg(test)]
#[test]
fn a_long_step_is_excused_in_proportion_to_its_objects() {
    let heartbeat = Heartbeat::default();
    let at = |seconds| heartbeat.origin + Duration::from_secs(seconds);
    heartbeat.excuse(3_000_000, at(0));
    assert_eq!([69, 71].map(|second| heartbeat.is_stalled(at(second))), [false, true]);
    assert_eq!(heartbeat.silence(at(30)), Duration::from_secs(30));
    heartbeat.beat(at(5));
    assert_eq!([14, 16].map(|second| heartbeat.is_stalled(at(second))), [false, true]);
}
