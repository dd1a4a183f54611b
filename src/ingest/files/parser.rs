//! The parser's thread: from files to batches.

use anyhow::{Result, bail};
use indicatif::{HumanCount, ProgressBar};

use super::input::{Content, Input, name};
use super::merge::{LONG_LEAD_BYTES, Merge};
use crate::cache::request::Batch;
use crate::ingest::{Ingest, Kind, ORACLE_RECORD_BYTES};
use crate::squid::log::InputStats;
use crate::tail::decompress::read_fully;

/// Requests in a batch. Larger batches are no faster.
const BATCH_REQUESTS: usize = 16_384;

/// store.log counts from this long before the first request to this long after the last.
const STORE_MARGIN_MS: u64 = 60_000;

pub(super) struct Parser<'a, F> {
    ingest: Ingest,
    batch: Batch,
    progress: &'a ProgressBar,
    /// Takes a batch and leaves an empty one.
    deliver: F,
    latest_request_ms: u64,
}

impl<'a, F: FnMut(&mut Batch) -> Result<()>> Parser<'a, F> {
    pub fn new(ingest: Ingest, progress: &'a ProgressBar, deliver: F) -> Self {
        Self { ingest, batch: Batch::default(), progress, deliver, latest_request_ms: 0 }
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
        self.ingest.flush(&mut self.batch);
        self.deliver()?;
        Ok(self.ingest.stats().clone())
    }

    fn deliver(&mut self) -> Result<()> {
        if !self.progress.is_hidden() {
            self.progress.set_message(format!("{} lines", HumanCount(self.ingest.stats().lines)));
        }
        self.note_time();
        (self.deliver)(&mut self.batch)
    }

    fn note_time(&mut self) {
        let latest = self.batch.requests.last().map_or(0, |request| request.time_ms);
        self.latest_request_ms = self.latest_request_ms.max(latest);
    }

    fn deliver_if_full(&mut self) -> Result<()> {
        if self.batch.requests.len() + self.batch.disk.len() < BATCH_REQUESTS {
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
            let (records, rest) = buffer[..bytes].as_chunks();
            if !rest.is_empty() {
                let name = name(&input.path);
                bail!(
                    "{name} is truncated or no .oracleGeneral trace: it ends inside a 24-byte record"
                );
            }
            self.ingest.oracle_records(records, &mut self.batch);
            self.deliver_if_full()?;
            if bytes < buffer.len() {
                return Ok(());
            }
        }
    }

    fn traces(&mut self, inputs: &mut [Input]) -> Result<()> {
        let mut traces = Merge::new(inputs, self.progress);
        while let Some((_, block)) = traces.next_block(&|_, line| Ingest::trace_time_ms(line))? {
            self.ingest.trace_block(block, &mut self.batch);
            self.deliver_if_full()?;
        }
        self.count_overlong(&mut traces, false);
        Ok(())
    }

    fn logs(&mut self, inputs: &mut [Input], store_logs: &mut [Input]) -> Result<()> {
        let time_of = |_, line: &[u8]| Ingest::store_time_ms(line);
        let mut skip_before_ms = inputs[0].first_time_ms.saturating_sub(STORE_MARGIN_MS);
        let mut access = Merge::new(inputs, self.progress);
        let mut store = Merge::new(store_logs, self.progress);
        while let Some((log, block)) =
            access.next_block(&|log, line| self.ingest.access_time_ms(log, line))?
        {
            self.ingest.access_block(log, block, &mut self.batch);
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
        let last_ms = self.latest_request_ms + STORE_MARGIN_MS;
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
