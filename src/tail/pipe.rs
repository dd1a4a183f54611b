//! A named pipe or standard input. Lines that pass while we are down cannot be had again.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::lines::Lines;
use super::listing::open_without_waiting;
use super::{LogCounters, Next, STDIN};

pub(super) struct Pipe {
    pub path: PathBuf,
    pub lines: Lines,
    pub error: Option<String>,
    /// `None` after an error, and at the end of a pipe that cannot get another writer.
    file: Option<File>,
}

impl Pipe {
    pub fn is_at(path: &Path) -> bool {
        path == Path::new(STDIN) || fs::metadata(path).is_ok_and(|it| it.file_type().is_fifo())
    }

    pub fn open(path: &Path) -> Self {
        let mut pipe = Self { path: path.into(), lines: Lines::default(), error: None, file: None };
        pipe.reopen();
        pipe
    }

    /// What to wait on for more.
    pub fn fd(&self) -> Option<BorrowedFd<'_>> {
        self.file.as_ref().map(File::as_fd)
    }

    /// Tries again after an error.
    pub fn look(&mut self) {
        if self.error.is_some() {
            self.reopen();
        }
    }

    pub fn advance(&mut self, counters: &mut LogCounters) -> Next {
        if self.lines.advance(counters) {
            return Next::Line;
        }
        // Standard input is shared with other processes, so it is not ours to make non-blocking.
        let Some(mut file) = self.file.as_ref().filter(|file| is_ready(file)) else {
            return Next::End;
        };
        match file.read(self.lines.room()) {
            Ok(0) => {
                self.lines.end_line();
                self.await_next_writer();
            }
            Ok(count) => self.lines.filled(count),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Next::End,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => self.fail(&error),
        }
        match self.lines.advance(counters) {
            true => Next::Line,
            false if self.error.is_some() => Next::End,
            false => Next::Busy,
        }
    }

    fn await_next_writer(&mut self) {
        // These are the names of pipes that our parent made: standard input, or a shell's `<(..)`.
        let inherited = [STDIN, "/dev/stdin", "/dev/fd", "/proc"];
        if inherited.iter().any(|name| self.path.starts_with(name)) {
            tracing::info!("{} has ended; still serving what was read", self.path.display());
            self.file = None;
        } else {
            self.reopen();
        }
    }

    /// The old end closes after the new one opens, so a writer never finds the pipe unread.
    fn reopen(&mut self) {
        let opened = if self.path == Path::new(STDIN) {
            io::stdin().as_fd().try_clone_to_owned().map(File::from)
        } else {
            open_without_waiting(&self.path)
        };
        match opened {
            Ok(file) => (self.file, self.error) = (Some(file), None),
            Err(error) => self.fail(&error),
        }
    }

    fn fail(&mut self, error: &io::Error) {
        self.file = None;
        self.error = Some(format!("cannot read {}: {error}", self.path.display()));
    }
}

fn is_ready(file: &File) -> bool {
    poll(&mut [PollFd::new(file.as_fd(), PollFlags::POLLIN)], PollTimeout::ZERO) == Ok(1)
}
