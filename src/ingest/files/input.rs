//! One input file: what it holds, and how to read it again.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek};
use std::os::fd::AsFd;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use indicatif::ProgressBar;

use super::blocks::{BLOCK_BYTES, Blocks, with_newlines};
use crate::collections::hash::url_key;
use crate::ingest::trace::Columns;
use crate::ingest::{self, Kind, Sniffed};
use crate::squid::log::repeats::LineSummary;
use crate::squid::log::{LogFormat, line};
use crate::tail::decompress::{Compression, plain_name};
use crate::tail::read_ahead::ReadAhead;
use crate::tail::{MAX_LINE_BYTES, decompress, utf16};

pub(super) const STDIN: &str = "-";

/// How many lines of each log are compared before any is counted.
const OPENING_LINES: usize = 2048;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Content {
    Text(Kind),
    OracleGeneral,
}

/// Where the bytes come from.
enum Backing {
    /// Only the first `len` bytes count, so that a growing log reads the same in every pass.
    File {
        identity: (u64, u64),
        len: u64,
    },
    /// A pipe, copied so that it can be read twice.
    Spool(File),
    /// A pipe that is read once: what is left after a look at its start.
    Lines(Option<Blocks>),
    Bytes(Option<Box<dyn Read + Send>>),
}

pub(super) struct Input {
    pub path: PathBuf,
    pub content: Content,
    pub format: LogFormat,
    pub columns: Columns,
    /// The first lines of an access log.
    pub opening: Vec<LineSummary>,
    pub first_time_ms: u64,
    /// A hash of the first block.
    pub fingerprint: u64,
    pub is_compressed: bool,
    backing: Backing,
}

impl Input {
    /// Looks at the file's start, trying each of `formats`. `None` if it is empty.
    pub fn probe(path: &Path, formats: &[LogFormat], twice: bool) -> Result<Option<Self>> {
        let (backing, is_compressed, reader) =
            open(path, twice).with_context(|| cannot_read(path))?;
        let mut input = Self {
            path: path.to_owned(),
            content: Content::OracleGeneral,
            format: LogFormat::default(),
            columns: Columns::default(),
            opening: Vec::new(),
            first_time_ms: 0,
            fingerprint: 0,
            is_compressed,
            backing,
        };
        let has_content = match is_oracle_general(path) {
            true => input.probe_records(reader)?,
            false => input.probe_lines(input.text(reader)?, formats)?,
        };
        Ok(has_content.then_some(input))
    }

    fn probe_lines(&mut self, mut lines: Blocks, formats: &[LogFormat]) -> Result<bool> {
        while lines.fill().map_err(|error| self.failure(error))? {
            let mut advice = None;
            for format in formats {
                match ingest::sniff(lines.block(), format) {
                    Sniffed::Empty => break,
                    Sniffed::Foreign(text) => advice = advice.or(Some(text)),
                    Sniffed::Known { kind, first_time_ms } => {
                        (self.content, self.first_time_ms) = (Content::Text(kind), first_time_ms);
                        self.format = format.clone();
                        match kind {
                            Kind::AccessLog => self.opening = summaries(lines.block(), format),
                            Kind::Trace => {
                                self.columns = ingest::sniff::trace_columns(lines.block())
                            }
                            Kind::StoreLog => {}
                        }
                        self.fingerprint = url_key(lines.block(), 0);
                        if let Backing::Lines(rest) = &mut self.backing {
                            *rest = Some(lines);
                        }
                        return Ok(true);
                    }
                }
            }
            if let Some(advice) = advice {
                bail!("{} {advice}", name(&self.path));
            }
            lines.consume(lines.block().len());
        }
        if lines.overlong > 0 {
            let name = name(&self.path);
            bail!("{name} is no log: it has only lines longer than {MAX_LINE_BYTES} bytes");
        }
        Ok(false)
    }

    fn probe_records(&mut self, mut reader: Box<dyn Read + Send>) -> Result<bool> {
        let mut head = Vec::new();
        let read = reader.by_ref().take(BLOCK_BYTES as u64).read_to_end(&mut head);
        if read.map_err(|error| self.failure(error))? == 0 {
            return Ok(false);
        }
        if !head.iter().any(|&byte| byte == 0 || byte == 0xFF) {
            bail!("{} is text, not an .oracleGeneral trace: rename it", name(&self.path));
        }
        self.first_time_ms =
            head.first_chunk().map_or(0, |s| u64::from(u32::from_le_bytes(*s)) * 1000);
        self.fingerprint = url_key(&head, 0);
        if let Backing::Lines(_) = self.backing {
            self.backing = Backing::Bytes(Some(Box::new(Cursor::new(head).chain(reader))));
        }
        Ok(true)
    }

    /// The size on disk, which a pipe does not have.
    pub fn len(&self) -> Option<u64> {
        match &self.backing {
            Backing::File { len, .. } => Some(*len),
            Backing::Spool(file) => file.metadata().ok().map(|metadata| metadata.len()),
            Backing::Lines(_) | Backing::Bytes(_) => None,
        }
    }

    /// The device and inode.
    pub fn identity(&self) -> Option<(u64, u64)> {
        if let Backing::File { identity, .. } = self.backing { Some(identity) } else { None }
    }

    /// A compressed file is decompressed on a thread of its own, up to `lead_bytes` ahead.
    pub fn blocks(&mut self, progress: &ProgressBar, lead_bytes: usize) -> Result<Blocks> {
        match &mut self.backing {
            Backing::Lines(lines) => lines.take().context("a pipe cannot be read twice"),
            _ => self.bytes(progress, lead_bytes).and_then(|bytes| self.text(bytes)),
        }
    }

    fn text(&self, bytes: Box<dyn Read + Send>) -> Result<Blocks> {
        utf16::as_utf8(bytes)
            .and_then(with_newlines)
            .map(Blocks::new)
            .map_err(|error| self.failure(error))
    }

    pub fn bytes(
        &mut self,
        progress: &ProgressBar,
        lead_bytes: usize,
    ) -> Result<Box<dyn Read + Send>> {
        let raw = match &mut self.backing {
            Backing::File { identity, len } => {
                let file = File::open(&self.path).with_context(|| cannot_read(&self.path))?;
                let now = file.metadata()?;
                if (now.dev(), now.ino()) != *identity || now.len() < *len {
                    bail!("{} was rotated while it was being read: try again", name(&self.path));
                }
                file.take(*len)
            }
            Backing::Spool(file) => {
                file.rewind()?;
                file.try_clone()?.take(u64::MAX)
            }
            Backing::Bytes(reader) => return reader.take().context("a pipe cannot be read twice"),
            Backing::Lines(_) => bail!("a pipe cannot be read twice"),
        };
        let bytes =
            decompress::reader(progress.wrap_read(raw)).map_err(|error| self.failure(error))?;
        if !self.is_compressed {
            return Ok(bytes);
        }
        Ok(Box::new(ReadAhead::start(bytes, lead_bytes).context("cannot start a thread")?))
    }

    /// Says why a read failed. An error that is not the system's is the decompressor's.
    pub fn failure(&self, error: io::Error) -> anyhow::Error {
        let name = name(&self.path);
        match error.raw_os_error() {
            Some(_) => anyhow!("cannot read {name}: {error}"),
            None => {
                anyhow!("{name} is truncated or damaged ({error}): copy it again, or leave it out")
            }
        }
    }
}

fn summaries(block: &[u8], format: &LogFormat) -> Vec<LineSummary> {
    let (mut previous_ms, mut scratch) = (0, Vec::new());
    let summary = |line| {
        let line = line::unwrap(line);
        let (record, _) = format.parse_after(previous_ms, &line, &mut scratch)?;
        previous_ms = record.time_ms;
        Some(ingest::summary(&record, &line))
    };
    block.split(|&byte| byte == b'\n').take(OPENING_LINES).filter_map(summary).collect()
}

fn open(path: &Path, twice: bool) -> io::Result<(Backing, bool, Box<dyn Read + Send>)> {
    let is_stdin = path == Path::new(STDIN);
    let mut file = match is_stdin {
        true => File::from(io::stdin().as_fd().try_clone_to_owned()?),
        false => File::open(path)?,
    };
    let metadata = file.metadata()?;
    let backing = if metadata.is_dir() {
        return Err(io::Error::other(
            "it is a directory: name the logs in it, such as access.log*",
        ));
    } else if metadata.is_file() && !is_stdin {
        Backing::File { identity: (metadata.dev(), metadata.ino()), len: metadata.len() }
    } else if twice {
        file = spool(&mut file).map_err(|error| {
            io::Error::other(format!(
                "copying it for a second pass failed ({error}): set TMPDIR, or give --size in bytes"
            ))
        })?;
        Backing::Spool(file.try_clone()?)
    } else {
        Backing::Lines(None)
    };
    let mut magic = [0; decompress::MAGIC_BYTES];
    // A pipe cannot be read at an offset, and has another process at its other end anyway.
    let is_compressed = file.read_at(&mut magic, 0).is_ok() && Compression::of(&magic).is_some();
    Ok((backing, is_compressed, decompress::reader(file)?))
}

/// Copies a pipe to a file that has no name, and so goes when we do.
fn spool(pipe: &mut File) -> io::Result<File> {
    let mut copy = tempfile::tempfile()?;
    io::copy(pipe, &mut copy)?;
    copy.rewind()?;
    Ok(copy)
}

fn cannot_read(path: &Path) -> String {
    format!("cannot read {}", name(path))
}

pub(super) fn name(path: &Path) -> String {
    if path == Path::new(STDIN) { "standard input".into() } else { path.display().to_string() }
}

fn is_oracle_general(path: &Path) -> bool {
    let name = plain_name(path).to_ascii_lowercase();
    name.strip_suffix(".bin").unwrap_or(&name).ends_with(".oraclegeneral")
}
