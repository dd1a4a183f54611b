//! Gives the live cache an inventory of Squid's directories: at the start, and whenever it may have
//! missed something.

use std::time::{Duration, Instant};

use serde::Serialize;

use super::clock::epoch_seconds;
use super::earlier_hits;
use crate::cache::request::DiskFile;
use crate::config::settings::Settings;
use crate::live::{Coverage, DirSet, Inventory, KeyScheme, ListedObject, LiveHandle};
use crate::squid::profile::Rules;
use crate::squid::swap::{HeldObjects, SwapDir};

/// The least time between two looks at whether a journal has been replaced.
const LOOK_INTERVAL: Duration = Duration::from_millis(100);

/// The logs go unread during an inventory, so the next waits this many times as long as it took.
const REST_FACTOR: u32 = 4;

/// If the live cache is wrong again soon after an inventory, more of them will not help. They then
/// come at doubling intervals, from the first of these to the second.
const CONTRADICTION_REST: (Duration, Duration) =
    (Duration::from_secs(1), Duration::from_secs(1800));

/// The field names are the JSON interface.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct InventoryFigures {
    /// The inventories that this process has taken. The other fields describe the last.
    pub count: u64,
    pub duration_seconds: f64,
    pub directories: u64,
    /// Why directories were left out.
    pub problems: Vec<String>,
}

pub(super) struct Adoption {
    pub figures: InventoryFigures,
    pub is_due: bool,
    /// Whether an inventory is all that will tell us of objects that Squid holds.
    pub is_first_awaited: bool,
    /// Each journal's [`SwapDir::journal_mark`] at the last look.
    marks: Vec<Option<(u64, u64)>>,
    last_look: Instant,
    last_end: Instant,
    /// How long after `last_end` the next may begin, and the next that a contradiction asks for.
    rest: Duration,
    contradiction_rest: Duration,
}

impl Adoption {
    pub fn new(settings: &Settings, live: &LiveHandle, now: Instant) -> Self {
        let mut readable = DirSet::default();
        for dir in settings.adoptable_dirs() {
            if dir.check().is_ok() && dir.check_files().is_ok() {
                readable.insert(dir.index);
            }
        }
        if !settings.store_logs.is_empty() {
            live.expect_readable(readable);
        }
        Self {
            figures: InventoryFigures::default(),
            is_due: true,
            is_first_awaited: !readable.is_empty(),
            marks: marks(settings),
            last_look: now,
            last_end: now,
            rest: Duration::ZERO,
            contradiction_rest: Duration::ZERO,
        }
    }

    /// Notices a journal that is new, gone or shorter: Squid has restarted, rotated or been wiped.
    pub fn look(&mut self, settings: &Settings, now: Instant) {
        if now < self.last_look + LOOK_INTERVAL {
            return;
        }
        let before = std::mem::replace(&mut self.marks, marks(settings));
        self.is_due |= before.iter().zip(&self.marks).any(|marks| match marks {
            (Some(old), Some(new)) => old.0 != new.0 || old.1 > new.1,
            (old, new) => old != new,
        });
        self.last_look = now;
    }

    /// The records that an inventory would read.
    pub fn records(&self) -> u64 {
        self.marks.iter().flatten().map(|&(_, records)| records).sum()
    }

    pub fn is_ready(&self, is_contradicted: bool, now: Instant) -> bool {
        let rested = now.saturating_duration_since(self.last_end);
        rested >= self.rest
            && (self.is_due || (is_contradicted && rested >= self.contradiction_rest))
    }

    pub fn take_inventory(&mut self, settings: &Settings, live: &LiveHandle) {
        let start = Instant::now();
        if !self.is_due {
            let (least, most) = CONTRADICTION_REST;
            let is_repeat = start - self.last_end < 2 * self.contradiction_rest + 10 * least;
            let doubled = (2 * self.contradiction_rest).clamp(least, most);
            self.contradiction_rest = if is_repeat { doubled } else { least };
        }
        self.marks = marks(settings);
        let adopted = live.figures().counters.adopted;
        let mut figures = InventoryFigures { count: self.figures.count + 1, ..Default::default() };
        live.take_inventory(epoch_seconds() * 1000, |inventory| {
            list(settings, &live.naming(), inventory, &mut figures)
        });
        self.last_end = Instant::now();
        self.rest = REST_FACTOR * (self.last_end - start);
        figures.duration_seconds = (self.last_end - start).as_secs_f64();

        for problem in figures.problems.iter().filter(|it| !self.figures.problems.contains(it)) {
            tracing::warn!("{problem}; objects from before the start are known only once they hit");
        }
        if let new @ 1.. = live.figures().counters.adopted - adopted {
            tracing::info!("adopted {new} objects in {:.1} s", figures.duration_seconds);
        }
        (self.figures, self.is_due, self.is_first_awaited) = (figures, false, false);
    }
}

fn marks(settings: &Settings) -> Vec<Option<(u64, u64)>> {
    settings.swap_dirs.iter().map(SwapDir::journal_mark).collect()
}

fn list(
    settings: &Settings,
    naming: &KeyScheme,
    inventory: &mut Inventory,
    figures: &mut InventoryFigures,
) -> Coverage {
    let mut readable = DirSet::default();
    for dir in settings.adoptable_dirs() {
        let journal = dir.journal.display();
        let files = dir.check_files();
        let held = match (dir.check(), &files) {
            // Objects that count against the budget and cannot be named would push out the others.
            (Ok(()), Err(error)) if settings.purge.is_some() => {
                Err(format!("cannot read the swap files of {journal}: {error}"))
            }
            _ => {
                HeldObjects::open(&dir.journal).map_err(|it| format!("cannot use {journal}: {it}"))
            }
        };
        let Ok(held) = held.map_err(|problem| figures.problems.push(problem)) else { continue };
        let objects = held.map(|record| ListedObject {
            key: naming.key(&record.key),
            file: DiskFile { log: 0, dir: dir.index as u16, file: record.file },
            file_bytes: record.size_bytes,
            last_used_ms: u64::try_from(record.lastref).unwrap_or(0).saturating_mul(1000),
            requests: record.refcount,
        });
        inventory.add_directory(dir.index, objects);
        figures.directories += 1;
        if files.is_ok() {
            readable.insert(dir.index);
        }
    }
    if inventory.has_adopted_many() {
        earlier_hits::read(settings, |url, ms| inventory.add_hit(naming.key_of_url(url), ms));
    }
    let all = match &settings.rules {
        Rules::Squid(squid) => squid.dirs.len() as u64,
        Rules::Trace | Rules::SquidDefaults => 0,
    };
    Coverage { readable, is_complete: all > 0 && figures.directories >= all }
}
