//! The parser's thread: from files to batches.

use anyhow::{Result, bail};
use indicatif::{HumanCount, ProgressBar};

use super::input::{Content, Input, name};
use super::merge::{LONG_LEAD_BYTES, Merge};
use super::stretch::Stretch;
use crate::cache::request::Batch;
use crate::ingest::{Ingest, Kind, ORACLE_RECORD_BYTES, note};
use crate::squid::log::caveats::Caveat;
use crate::squid::log::repeats::Repeats;
use crate::squid::log::{InputStats, line};
use crate::tail::decompress::read_fully;

/// Requests in a batch. So few stay in the processor's cache from one pass over them to the next.
const BATCH_REQUESTS: usize = 2048;

/// store.log counts from this long before the first request to this long after the last.
const STORE_MARGIN_MS: u64 = 60_000;

/// A request's line in store.log is at most this much earlier than the one in access.log.
const STORE_LEAD_MS: u64 = 1000;

/// A step back in time of this much is no disorder among workers.
const STEP_BACK_MS: u64 = 600_000;

pub(super) struct Parser<'a, F> {
    ingest: Ingest,
    stretch: Stretch,
    /// Where the stretch gathers what it wants of a block.
    kept: Vec<u8>,
    batch: Batch,
    progress: &'a ProgressBar,
    /// Takes a batch and leaves an empty one.
    deliver: F,
    latest_request_ms: u64,
    /// The times of the last few requests that were sampled from a log, the oldest first.
    sampled_ms: Option<[u64; 4]>,
}

impl<'a, F: FnMut(&mut Batch) -> Result<()>> Parser<'a, F> {
    pub fn new(ingest: Ingest, stretch: Stretch, progress: &'a ProgressBar, deliver: F) -> Self {
        Self {
            ingest,
            stretch,
            kept: Vec::new(),
            batch: Batch::default(),
            progress,
            deliver,
            latest_request_ms: 0,
            sampled_ms: None,
        }
    }

    /// `inputs` are all of one kind, and there is at least one.
    pub fn run(mut self, inputs: &mut [Input], store_logs: &mut [Input]) -> Result<InputStats> {
        match inputs[0].content {
            Content::OracleGeneral => {
                inputs.iter_mut().try_for_each(|input| self.records(input))?
            }
            Content::Text(Kind::Trace) => self.traces(inputs)?,
            Content::Text(_) => self.logs(inputs, store_logs)?,
        }
        self.stretch.check()?;
        self.ingest.flush(&mut self.batch);
        self.deliver()?;
        Ok(self.ingest.stats().clone())
    }

    fn deliver(&mut self) -> Result<()> {
        if !self.progress.is_hidden() {
            self.progress.set_message(format!("{} lines", HumanCount(self.ingest.stats().lines)));
        }
        self.note_time();
        self.check_order();
        (self.deliver)(&mut self.batch)
    }

    /// Two samples on each side of a step tell it from one line with a wrong time.
    fn check_order(&mut self) {
        let Some(times) = &mut self.sampled_ms else { return };
        for request in self.batch.requests.iter().step_by(1 + self.batch.requests.len() / 512) {
            *times = [times[1], times[2], times[3], request.time_ms];
            if times[0].min(times[1]).saturating_sub(times[2].max(times[3])) > STEP_BACK_MS {
                note(&mut self.ingest.stats, Caveat::TimeStepsBack, self.ingest.quiet);
            }
        }
    }

    fn note_time(&mut self) {
        let latest = self.batch.requests.last().map_or(0, |request| request.time_ms);
        self.latest_request_ms = self.latest_request_ms.max(latest);
    }

    fn deliver_if_full(&mut self) -> Result<()> {
        if self.batch.len() < BATCH_REQUESTS {
            return Ok(());
        }
        self.deliver()
    }

    fn count_overlong(&mut self, merge: &mut Merge<'_>, is_store: bool) {
        (0..std::mem::take(&mut merge.overlong)).for_each(|_| self.ingest.overlong_line(is_store));
    }

    fn records(&mut self, input: &mut Input) -> Result<()> {
        let mut reader = input.bytes(self.progress, LONG_LEAD_BYTES)?;
        let mut buffer = vec![0; BATCH_REQUESTS * ORACLE_RECORD_BYTES];
        loop {
            let bytes =
                read_fully(&mut reader, &mut buffer).map_err(|error| input.failure(error))?;
            if bytes % ORACLE_RECORD_BYTES != 0 {
                let name = name(&input.path);
                bail!(
                    "{name} is truncated or no .oracleGeneral trace: it ends inside a 24-byte record"
                );
            }
            let time_of =
                |it: &[u8]| Some(u64::from(u32::from_le_bytes(*it.first_chunk()?)) * 1000);
            let records = self.stretch.pieces(
                &buffer[..bytes],
                |_| ORACLE_RECORD_BYTES,
                time_of,
                &mut self.kept,
            );
            self.ingest.oracle_records(records.as_chunks().0, &mut self.batch);
            self.deliver_if_full()?;
            if bytes < buffer.len() {
                return Ok(());
            }
        }
    }

    fn traces(&mut self, inputs: &mut [Input]) -> Result<()> {
        let columns = Vec::from_iter(inputs.iter().map(|input| input.columns));
        let time_of =
            |file: usize, line: &[u8]| Some(columns[file].parse(&line::unwrap(line), 0)?.time_ms);
        let mut traces = Merge::new(inputs, self.progress);
        while let Some(block) = traces.next_block(&time_of)? {
            self.ingest.trace_columns = columns[block.file];
            let lines =
                self.stretch.lines(block.lines, |it| time_of(block.file, it), &mut self.kept);
            self.ingest.trace_block(lines, &mut self.batch);
            self.deliver_if_full()?;
        }
        self.count_overlong(&mut traces, false);
        Ok(())
    }

    fn logs(&mut self, inputs: &mut [Input], store_logs: &mut [Input]) -> Result<()> {
        let time_of = |_, line: &[u8]| Ingest::store_time_ms(line);
        let wanted_ms = self.stretch.wanted_ms.clone();
        let mut skip_before_ms = inputs[0].first_time_ms.saturating_sub(STORE_MARGIN_MS);
        skip_before_ms = skip_before_ms.max(wanted_ms.start.saturating_sub(STORE_LEAD_MS));
        let openings = Vec::from_iter(inputs.iter().map(|input| &input.opening[..]));
        self.ingest.expect_repeats(Repeats::after_preview(&openings));
        self.sampled_ms = Some([0; 4]);
        let mut access = Merge::new(inputs, self.progress);
        let mut store = Merge::new(store_logs, self.progress);
        while let Some(block) =
            access.next_block(&|log, line| self.ingest.access_time_ms(log, line))?
        {
            self.ingest.repeats.read_side_by_side(block.is_side_by_side);
            let time_of_line = |line: &[u8]| self.ingest.access_time_ms(block.file, line);
            let lines = self.stretch.lines(block.lines, time_of_line, &mut self.kept);
            self.ingest.access_block(block.file, lines, &mut self.batch);
            while self.ingest.wants_store_line() {
                match store.next_line(&time_of)? {
                    Some(line) if time_of(0, line).is_some_and(|time| time < skip_before_ms) => {}
                    Some(line) => {
                        skip_before_ms = 0;
                        self.ingest.store_line(0, line, &mut self.batch);
                    }
                    None => self.ingest.end_store_log(&mut self.batch),
                }
                self.deliver_if_full()?;
            }
            self.deliver_if_full()?;
        }
        self.note_time();
        let last_ms = wanted_ms.end.min(self.latest_request_ms + STORE_MARGIN_MS);
        while let Some(line) = store.next_line(&time_of)? {
            match time_of(0, line) {
                Some(time) if time > last_ms => break,
                Some(time) if time < skip_before_ms => {}
                _ => self.ingest.store_line(0, line, &mut self.batch),
            }
            self.deliver_if_full()?;
        }
        self.count_overlong(&mut access, false);
        self.count_overlong(&mut store, true);
        Ok(())
    }
}
