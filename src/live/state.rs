//! Saves the live cache, and loads whatever of it still applies.

use std::io::{self, Write};

use serde::{Deserialize, Serialize};

use super::entry::CopyState;
use super::figures::LiveCounters;
use super::format_1::OldHeader;
use super::{Coverage, DayOfWrites, Live, LivePolicy, LiveSettings};
use crate::cache::layout::Geometry;
use crate::cache::saved::{self, StateError};
use crate::engine::recorder::Recorder;
use crate::policy::registry::Registry;

#[derive(Serialize, Deserialize)]
struct Header {
    policy: String,
    geometry: Geometry,
    counters: LiveCounters,
    follows_disk: bool,
    #[serde(deserialize_with = "saved::since_2")]
    coverage: Coverage,
    #[serde(deserialize_with = "saved::since_2")]
    has_old_keys: bool,
    #[serde(deserialize_with = "saved::since_2")]
    longest_refusal: u16,
    #[serde(deserialize_with = "saved::since_3")]
    writes: DayOfWrites,
}

impl Live {
    pub(super) fn save(&self, out: &mut dyn Write) -> io::Result<()> {
        let header = Header {
            policy: self.settings.policy.clone(),
            geometry: *self.policy.store.contents().geometry(),
            counters: self.counters,
            follows_disk: self.follows_disk,
            coverage: self.coverage,
            has_old_keys: self.has_old_keys,
            longest_refusal: self.longest_refusal,
            writes: self.writes.clone(),
        };
        saved::put(out, &(header, &self.recorder))?;
        // With its length first, so that a daemon with another policy can skip it. It is encoded
        // twice, since a buffer would add nearly half to the live cache's memory.
        let mut counter = ByteCounter(0);
        self.policy.save(&mut counter)?;
        saved::put(out, &counter.0)?;
        self.policy.save(out)?;
        saved::put(out, &self.copies)
    }

    pub(super) fn load(
        bytes: &mut &[u8],
        settings: &LiveSettings,
        registry: &Registry,
    ) -> Result<Self, StateError> {
        let header: Header = saved::take(bytes)?;
        let old: Option<OldHeader> =
            (saved::version() < 2).then(|| saved::take(bytes)).transpose()?;
        let recorder: Recorder = saved::take(bytes)?;
        if !recorder.url_cache.is_sound()
            || !recorder.sample.is_exact()
            || !header.geometry.is_sound()
        {
            return Err(contradiction());
        }
        let mut live =
            Self::with_recorder(settings, registry, recorder).map_err(StateError::because)?;
        (live.counters, live.coverage) = (header.counters, header.coverage);
        live.writes = header.writes;
        (live.follows_disk, live.has_old_keys) = (header.follows_disk, header.has_old_keys);

        let saved_policy: &[u8] = saved::take(bytes)?;
        let is_same_policy = header.policy == settings.policy;
        if is_same_policy {
            let policy = registry.parse(&header.policy).map_err(StateError::because)?;
            live.policy = LivePolicy::new(&policy, header.geometry).map_err(StateError::because)?;
            live.policy.load(saved_policy)?;
            live.longest_refusal = header.longest_refusal.max(1);
        }
        match old {
            Some(old) => live.load_format_1(&old, bytes)?,
            None => live.copies = saved::take(bytes)?,
        }
        live.copies.rebuild(header.geometry);
        if !is_same_policy {
            for object in 0..live.copies.span() {
                if live.copies.state(object) == Some(CopyState::Resident) {
                    live.copies.set_state(object, CopyState::Doomed);
                }
            }
        }
        if !live.is_sound() {
            return Err(contradiction());
        }
        live.fit_to_settings(is_same_policy);
        Ok(live)
    }
}

impl LivePolicy {
    fn save(&self, out: &mut dyn Write) -> io::Result<()> {
        self.rules.iter().try_for_each(|(_, rule)| saved::put_state(out, &**rule))?;
        self.store.save(out)
    }

    fn load(&mut self, mut bytes: &[u8]) -> Result<(), StateError> {
        self.rules.iter_mut().try_for_each(|(_, rule)| rule.load(saved::take(&mut bytes)?))?;
        self.store.load(&mut bytes)
    }
}

struct ByteCounter(usize);

impl Write for ByteCounter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 += bytes.len();
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(super) fn contradiction() -> StateError {
    StateError::because("the live cache contradicts itself")
}
