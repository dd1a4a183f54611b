//! Generated histories of a log folder. The model is the list of lines that were written.

use std::fs::{self, File};
use std::io::Write;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::{Rig, line};

const LOG: &str = "access.log";

/// A writer, logrotate and the daemon, taking turns at random. Rotation goes in small steps, so that
/// the daemon also looks, saves and dies in the middle of one.
struct History {
    rig: Rig,
    has_daemon: bool,
    random: Pcg64,
    writer: File,
    /// The number of the rotated file that the writer is still on.
    writer_on: Option<usize>,
    /// The rest of a half-written line.
    unwritten: String,
    written: u64,
    /// Whether each rotated file is compressed, from `.1` up.
    rotated: Vec<bool>,
    story: Vec<&'static str>,
}

impl History {
    fn new(seed: u64) -> Self {
        let mut rig = Rig::new(LOG);
        let writer = rig.open(LOG);
        rig.start(false);
        rig.save();
        Self {
            rig,
            has_daemon: true,
            random: Pcg64::seed_from_u64(seed),
            writer,
            writer_on: None,
            unwritten: String::new(),
            written: 0,
            rotated: Vec::new(),
            story: Vec::new(),
        }
    }

    fn tell(&mut self, event: &'static str) {
        self.story.push(event);
    }

    fn write(&mut self, count: u64, leave_half: bool) {
        let mut text = std::mem::take(&mut self.unwritten);
        text.extend((self.written..self.written + count).map(line));
        self.written += count;
        if leave_half && count > 0 {
            self.unwritten = text.split_off(text.len() - self.random.random_range(1..40));
        }
        self.writer.write_all(text.as_bytes()).unwrap();
    }

    fn daemon_acts(&mut self) {
        let is_up = self.rig.tailer.is_some();
        match self.random.random_range(0..12) {
            turn if turn < 4 && !is_up && self.has_daemon => {
                self.tell("start");
                self.rig.start(self.random.random());
            }
            _ if !is_up => {}
            0 => {
                self.tell("kill");
                self.rig.tailer = None;
            }
            1 | 2 => {
                self.tell("save");
                self.rig.save();
            }
            3..9 => {
                self.tell("step");
                self.rig.now += Duration::from_secs([0, 1, 100][self.random.random_range(0..3)]);
                self.rig.step([1, 7, 1000][self.random.random_range(0..3)]);
            }
            _ => {}
        }
    }

    fn name(&self, number: usize) -> String {
        format!("{LOG}.{number}{}", if self.rotated[number - 1] { ".gz" } else { "" })
    }

    fn make_room(&mut self) {
        for number in (1..=self.rotated.len()).rev() {
            let name = self.name(number);
            let next = name.replace(&format!(".{number}"), &format!(".{}", number + 1));
            self.rig.rename(&name, &next);
            self.daemon_acts();
        }
        self.rotated.insert(0, false);
        self.writer_on = self.writer_on.map(|number| number + 1);
    }

    fn rename(&mut self) {
        self.make_room();
        self.tell("rename");
        self.rig.rename(LOG, "access.log.1");
        self.writer_on.get_or_insert(1);
        self.daemon_acts();
        self.rig.append(LOG, "");
    }

    fn copy_and_truncate(&mut self) {
        self.write(0, false);
        self.make_room();
        self.tell("copy");
        let content = fs::read(self.rig.path(LOG)).unwrap();
        self.write_in_two("access.log.1", &content);
        self.tell("truncate");
        self.rig.truncate(LOG);
    }

    fn compress(&mut self) {
        let number = self.random.random_range(1..=self.rotated.len());
        if !self.rotated[number - 1] && self.writer_on != Some(number) {
            self.tell("compress");
            let name = self.name(number);
            self.write_in_two(&format!("{name}.gz"), &self.rig.gzipped(&name));
            self.rig.remove(&name);
            self.rotated[number - 1] = true;
        }
    }

    fn write_in_two(&mut self, name: &str, content: &[u8]) {
        let (first, second) = content.split_at(self.random.random_range(0..=content.len()));
        for part in [first, second] {
            self.rig.append(name, part);
            self.daemon_acts();
        }
    }

    fn turn(&mut self) {
        match self.random.random_range(0..16) {
            0..8 => {
                self.tell("write");
                let count = [1, 1, 3, 40][self.random.random_range(0..4)];
                let leave_half = self.random.random_bool(0.3);
                self.write(count, leave_half);
            }
            8 => self.rename(),
            9 => self.copy_and_truncate(),
            10 | 11 if !self.rotated.is_empty() => self.compress(),
            12 | 13 => {
                self.tell("reopen");
                self.write(0, false);
                (self.writer, self.writer_on) = (self.rig.open(LOG), None);
            }
            _ => {}
        }
        self.daemon_acts();
    }
}

fn seeds() -> u64 {
    std::env::var("TAIL_HISTORIES").map_or(400, |count| count.parse().unwrap())
}

#[test]
fn every_line_is_read_once_and_in_order() {
    for seed in 0..seeds() {
        let mut history = History::new(seed);
        (0..10 + seed % 70).for_each(|_| history.turn());
        history.write(0, false);
        let History { mut rig, written, story, .. } = history;
        if rig.tailer.is_none() {
            rig.start(false);
        }
        rig.drain();
        assert_eq!(rig.seen.0, Vec::from_iter(0..written), "seed {seed}: {story:?}");
        let counters = rig.counters();
        let faults = (counters.gaps, counters.torn_lines);
        assert_eq!((counters.lines, faults), (written, (0, 0)), "seed {seed}: {story:?}");
    }
}

/// The same events on another thread, so that they also fall inside the daemon's own steps.
#[test]
fn races_lose_and_repeat_nothing() {
    for seed in 0..seeds() / 10 {
        let mut history = History::new(seed);
        history.rig.tailer = None;
        history.has_daemon = false;
        let mut rig = Rig::new(history.rig.path(LOG).to_str().unwrap());
        rig.start(true);
        let written = std::thread::scope(|scope| {
            let writing = scope.spawn(|| {
                (0..150).for_each(|_| history.turn());
                history.write(0, false);
                history.written
            });
            for turn in (0..).take_while(|_| !writing.is_finished()) {
                rig.now += Duration::from_millis(300);
                rig.step(1000);
                if turn % 50 == 49 {
                    rig.stop();
                    rig.start(true);
                }
            }
            writing.join().unwrap()
        });
        rig.drain();
        rig.seen.0.sort_unstable();
        assert_eq!(rig.seen.0, Vec::from_iter(0..written), "seed {seed}: {:?}", rig.status());
        assert_eq!(rig.counters().gaps, 0, "seed {seed}");
    }
}
