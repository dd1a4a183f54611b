//! Keeps estimated counters from falling, within a process and from one to the next.
//!
//! Under sampling, hits are the exact total less the estimated misses, which can dip. Prometheus
//! would take a dip for a restart, and count the whole value again.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::engine::figures::{Figures, Tally};

/// In the state folder. A snapshot would not do, since a crash loses the scrapes since the last.
const FILE_NAME: &str = "exported";

/// The highest values that have been exported for one cache.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct Peak {
    requests: u64,
    hits: u64,
    hit_bytes: u64,
    saved_ms: u64,
}

impl Peak {
    fn hold(mut self, tally: &mut Tally, saved_ms: &mut u64) -> Self {
        // Requests are exact, so fewer of them mean that the cache really began again.
        if tally.requests < self.requests {
            self = Self::default();
        }
        tally.hits = tally.hits.max(self.hits);
        tally.hit_bytes = tally.hit_bytes.max(self.hit_bytes);
        *saved_ms = self.saved_ms.max(*saved_ms);
        let Tally { requests, hits, hit_bytes, .. } = *tally;
        Self { requests, hits, hit_bytes, saved_ms: *saved_ms }
    }
}

pub(super) struct Peaks {
    /// Only for caches whose figures are, or have been, estimates.
    by_cache: BTreeMap<String, Peak>,
    file: Option<PathBuf>,
}

impl Peaks {
    /// The earlier peaks apply only to a process that `is_restored` from a snapshot.
    pub fn open(state_dir: Option<&Path>, is_restored: bool) -> Self {
        let file = state_dir.map(|dir| dir.join(FILE_NAME));
        if !is_restored {
            let _ = file.as_ref().map(fs::remove_file);
        }
        let saved =
            file.as_ref().and_then(|file| serde_json::from_slice(&fs::read(file).ok()?).ok());
        Self { by_cache: saved.unwrap_or_default(), file }
    }

    /// Raises any counter that is below what an earlier call left it at.
    pub fn hold(&mut self, figures: &mut Figures) {
        let earlier = std::mem::take(&mut self.by_cache);
        let mut hold = |name: String, is_sampled: bool, tally: &mut Tally, saved_ms: &mut u64| {
            if let Some(peak) = earlier.get(&name).copied().or(is_sampled.then(Peak::default)) {
                self.by_cache.insert(name, peak.hold(tally, saved_ms));
            }
        };
        let mirror = figures.mirror.iter_mut().map(|mirror| ("mirror", mirror));
        for (role, it) in figures.shadows.iter_mut().map(|it| ("shadow", it)).chain(mirror) {
            let name = format!("{role} {} {}", it.policy, it.capacity_bytes);
            hold(name, it.sampled, &mut it.tally, &mut it.saved_ms);
        }
        hold("unbounded".to_owned(), figures.sample_rate < 1.0, &mut figures.ceiling, &mut 0);
        if self.by_cache != earlier {
            // A folder that cannot be written is reported by the next snapshot.
            let _ = self.save();
        }
    }

    fn save(&self) -> io::Result<()> {
        let Some(file) = &self.file else { return Ok(()) };
        let draft = file.with_extension("unfinished");
        let mut out =
            File::options().write(true).create(true).truncate(true).mode(0o600).open(&draft)?;
        out.write_all(&serde_json::to_vec(&self.by_cache)?)?;
        fs::rename(draft, file)
    }
}

#[cfg(test)]
#[test]
fn a_dip_is_hidden_across_restarts_and_a_fresh_start_is_not() {
    use crate::engine::figures::ShadowFigures;

    let dir = tempfile::tempdir().unwrap();
    let scrapes =
        [(100, 50, true), (101, 42, true), (120, 55, true), (10, 5, true), (11, 1, false)];
    let exported = scrapes.map(|(requests, hits, is_restored)| {
        let tally = Tally { requests, hits, bytes: requests, hit_bytes: hits };
        let shadow = ShadowFigures { tally, saved_ms: hits, sampled: true, ..Default::default() };
        let mut figures = Figures {
            shadows: vec![shadow],
            ceiling: tally,
            sample_rate: 0.5,
            ..Figures::default()
        };
        Peaks::open(Some(dir.path()), is_restored).hold(&mut figures);
        let shadow = &figures.shadows[0];
        [shadow.tally.hits, shadow.tally.hit_bytes, shadow.saved_ms, figures.ceiling.hits]
    });
    assert_eq!(exported, [[50; 4], [50; 4], [55; 4], [5; 4], [1; 4]]);
}
