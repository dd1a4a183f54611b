//! `replay --each`: a row for each request, with what Squid did, what the mirror did, and the cause.

use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result};

use crate::analysis::Analysis;
use crate::cache::request::{Batch, Cut, Line, Served};
use crate::diagnosis::{Cause, Diagnosis, printable};

const COLUMNS: [&str; 6] = ["time", "url", "bytes", "squid", "mirror", "cause"];

pub(super) struct Each {
    out: csv::Writer<File>,
    /// The first that writing met.
    error: Option<csv::Error>,
    part: Batch,
}

impl Each {
    pub fn create(path: &Path) -> Result<Self> {
        // A slip of the hand must not destroy a log.
        let file = File::create_new(path).with_context(|| {
            format!(
                "--each cannot create {}: name a new file in a folder that exists",
                path.display()
            )
        })?;
        let mut out = csv::Writer::from_writer(file);
        Ok(Self { error: out.write_record(COLUMNS).err(), out, part: Batch::default() })
    }

    /// The shadows keep no record of single requests, so these are fed one at a time.
    pub fn feed(&mut self, analysis: &mut Analysis, batch: &Batch) {
        let mut from = Cut::default();
        for to in
            (1..=batch.requests.len()).map(|count| batch.cut_after(count)).chain([batch.end()])
        {
            self.part.clear();
            self.part.append_part(batch, std::mem::replace(&mut from, to), to);
            let before = analysis.engine().mirror_misses();
            analysis.feed(&self.part);
            let mirror =
                before.zip(analysis.engine().mirror_misses()).map(|(before, now)| before == now);
            for line in self.part.lines() {
                let (time_ms, url, bytes, squid, mirror, cause) = match line {
                    Line::Request(at, it) => {
                        let squid =
                            (it.served != Served::Unknown).then_some(it.served == Served::Hit);
                        let cause = analysis.diagnosis().and_then(|it| *it.causes().get(at)?);
                        (it.time_ms, it.url, it.bytes, squid, mirror, cause)
                    }
                    Line::Other(it) => match Diagnosis::cause_of(it) {
                        None => continue,
                        cause => (it.time_ms, it.url, it.bytes, Some(false), None, cause),
                    },
                };
                let written = self.out.write_record([
                    format!("{}.{:03}", time_ms / 1000, time_ms % 1000).as_str(),
                    &as_text(self.part.url(url)),
                    &bytes.to_string(),
                    result(squid),
                    result(mirror),
                    cause.map_or("", Cause::label),
                ]);
                self.error = self.error.take().or(written.err());
            }
        }
    }

    pub fn finish(mut self) -> Result<()> {
        let written = self.error.map_or_else(|| Ok(self.out.flush()?), Err);
        written.context("cannot write the file of --each")
    }
}

fn result(is_hit: Option<bool>) -> &'static str {
    is_hit.map_or("", |is_hit| if is_hit { "hit" } else { "miss" })
}

/// A spreadsheet would take a cell that starts like a formula for one.
fn as_text(url: &[u8]) -> String {
    let url = printable(url);
    if url.trim_start().starts_with(['=', '+', '-', '@']) { format!("'{url}") } else { url }
}
