//! Real files in a temporary folder, and a clock that the tests step.

mod cases;
mod histories;
mod nuls;
mod unusual_names;

use std::fs::{self, File};
use std::io::Write;
use std::path::PathBuf;
use std::time::Instant;

use flate2::write::GzEncoder;
use tempfile::TempDir;

use super::{Feed, LogCounters, LogKind, LogStatus, Positions, SCAN_INTERVAL, Sink, Tailer};

/// A line that starts with its number, which is also its time in seconds.
fn line(number: u64) -> String {
    format!("{number:06} TCP_MISS/200 GET http://example.org/{number:06}\n")
}

fn lines(numbers: impl IntoIterator<Item = u64>) -> String {
    numbers.into_iter().map(line).collect()
}

/// The numbers of the lines read. It insists that each line is whole.
#[derive(Clone, Default)]
struct Seen(Vec<u64>);

fn number_of(text: &[u8]) -> u64 {
    let text = String::from_utf8_lossy(text);
    let number = text.split(' ').next().unwrap().parse().expect(&text);
    assert_eq!(line(number).trim_end(), text);
    number
}

impl Sink for Seen {
    fn time_ms(&mut self, _: Feed, line: &[u8]) -> Option<u64> {
        Some(number_of(line) * 1000)
    }

    fn line(&mut self, _: Feed, line: &[u8]) {
        self.0.push(number_of(line));
    }
}

struct Rig {
    dir: TempDir,
    logs: Vec<(LogKind, PathBuf)>,
    rotation_folders: Vec<PathBuf>,
    now: Instant,
    /// `None` while the daemon is down.
    tailer: Option<Tailer>,
    seen: Seen,
    saved: (Vec<u8>, Seen),
}

impl Rig {
    fn new(pattern: &str) -> Self {
        let dir = TempDir::new().unwrap();
        let logs = vec![(LogKind::Access, dir.path().join(pattern))];
        let saved = (postcard::to_stdvec(&Positions::default()).unwrap(), Seen::default());
        Self {
            dir,
            logs,
            rotation_folders: Vec::new(),
            now: Instant::now(),
            tailer: None,
            seen: Seen::default(),
            saved,
        }
    }

    /// Following `access.log`, with its first `count` lines read.
    fn after(count: u64) -> Self {
        let mut rig = Self::new("access.log");
        rig.append("access.log", lines(0..count));
        rig.start(true);
        assert_eq!(rig.drain().len() as u64, count);
        rig
    }

    fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    fn open(&self, name: &str) -> File {
        File::options().create(true).append(true).open(self.path(name)).unwrap()
    }

    fn append(&self, name: &str, bytes: impl AsRef<[u8]>) {
        self.open(name).write_all(bytes.as_ref()).unwrap();
    }

    fn rename(&self, from: &str, to: &str) {
        fs::rename(self.path(from), self.path(to)).unwrap();
    }

    fn remove(&self, name: &str) {
        fs::remove_file(self.path(name)).unwrap();
    }

    fn copy(&self, from: &str, to: &str) {
        fs::copy(self.path(from), self.path(to)).unwrap();
    }

    fn truncate(&self, name: &str) {
        self.open(name).set_len(0).unwrap();
    }

    fn gzipped(&self, name: &str) -> Vec<u8> {
        let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(&fs::read(self.path(name)).unwrap()).unwrap();
        encoder.finish().unwrap()
    }

    fn gzip(&self, name: &str) {
        fs::write(self.path(&format!("{name}.gz")), self.gzipped(name)).unwrap();
        self.remove(name);
    }

    fn start(&mut self, from_start: bool) {
        let positions = postcard::from_bytes(&self.saved.0).unwrap();
        self.seen = self.saved.1.clone();
        let tailer = self.tailer.insert(Tailer::new(&self.logs, from_start, positions, self.now));
        tailer.search_also(&self.rotation_folders);
    }

    fn save(&mut self) {
        if let Some(tailer) = &self.tailer {
            self.saved = (postcard::to_stdvec(&tailer.positions()).unwrap(), self.seen.clone());
        }
    }

    fn stop(&mut self) {
        self.save();
        self.tailer = None;
    }

    /// One look and one read. True if that reached the end.
    fn step(&mut self, max_lines: usize) -> bool {
        let Some(tailer) = &mut self.tailer else { return true };
        tailer.look(self.now);
        tailer.read(self.now, max_lines, &mut self.seen).at_end
    }

    /// Lets the timer run out, and returns the lines that are then read.
    fn drain(&mut self) -> Vec<u64> {
        let before = self.seen.0.len();
        self.now += SCAN_INTERVAL;
        assert!((0..1000).any(|_| self.step(1000)), "the logs never end");
        self.seen.0[before..].to_vec()
    }

    #[track_caller]
    fn expect(&mut self, numbers: impl IntoIterator<Item = u64>) {
        assert_eq!(self.drain(), Vec::from_iter(numbers));
    }

    fn status(&self) -> LogStatus {
        self.tailer.as_ref().unwrap().status(self.now).remove(0)
    }

    fn counters(&self) -> LogCounters {
        self.status().counters
    }
}
