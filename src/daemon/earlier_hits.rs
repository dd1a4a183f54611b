//! Reads the hits from before the daemon began off the ends of the access logs.
//!
//! swap.state has an object's hits only up to the last rotation, which is where the logs begin.
//! Without these, today's hottest objects could be the first to be purged.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use crate::cache::request::{Batch, Served};
use crate::config::settings::Settings;
use crate::ingest::Ingest;
use crate::squid::log::LogSettings;
use crate::units::MB;

/// Of each log. It is about two million lines.
const MOST_BYTES: u64 = 256 * MB;

/// Gives `take` the URL and time of each hit, oldest first within a log.
pub(super) fn read(settings: &Settings, mut take: impl FnMut(&[u8], u64)) {
    let mut ingest = Ingest::new(LogSettings {
        formats: settings.access_logs.iter().map(|log| log.format.clone()).collect(),
        keep_urls: true,
        strips_queries: settings.strips_queries,
        ..LogSettings::default()
    });
    ingest.silence();
    let mut batch = Batch::default();
    for (index, log) in settings.access_logs.iter().enumerate() {
        // Reading a pipe would take lines from the daemon.
        for path in files(&log.path).iter().filter(|path| path.is_file()) {
            // A log that cannot be read is reported by its follower.
            let _ = last_blocks(path, |block| {
                ingest.access_block(index, block, &mut batch);
                for hit in batch.requests.iter().filter(|request| request.served == Served::Hit) {
                    take(batch.url(hit.url), hit.time_ms);
                }
                batch.clear();
            });
        }
    }
}

/// The files that a path or a glob names. A glob that matches nothing stands for itself.
pub(crate) fn files(pattern: &Path) -> Vec<PathBuf> {
    let matches = pattern.to_str().and_then(|pattern| glob::glob(pattern).ok());
    let found: Vec<PathBuf> = matches.into_iter().flatten().flatten().collect();
    if found.is_empty() || pattern.exists() { vec![pattern.to_owned()] } else { found }
}

/// Each block ends with a line, unless that line is too long to be one of Squid's.
fn last_blocks(path: &Path, mut take: impl FnMut(&[u8])) -> io::Result<()> {
    let mut file = File::open(path)?;
    let length = file.metadata()?.len();
    let start = file.seek(SeekFrom::Start(length.saturating_sub(MOST_BYTES)))?;
    let (mut reader, mut block) = (BufReader::new(file.take(length - start)), Vec::new());
    while reader.by_ref().take(MB).read_to_end(&mut block)? > 0 {
        reader.by_ref().take(MB).read_until(b'\n', &mut block)?;
        take(&block);
        block.clear();
    }
    Ok(())
}
