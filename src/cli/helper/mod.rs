//! `squid-lrv helper`: Squid's external ACL helper.
//!
//! Squid holds each request until we answer, and has no timeout. So nothing here waits for the
//! daemon beyond the deadline, every failure admits, and only the end of the input ends the process.

mod link;

use std::collections::VecDeque;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};

use self::link::Link;
use crate::daemon::socket::protocol::MAX_LINE_BYTES;
use crate::daemon::time_slice;
use crate::squid::helper::{self, NOTE, OLD_NOTE, Question};
use crate::squid::wiring::SYSTEM_SOCKET;
use crate::tail::splitter::Splitter;

/// The input waits while this many questions are open.
const MAX_OPEN: usize = 1024;

/// An answer usually comes within this long, and to sleep and be woken would take about as long again.
const SPIN: Duration = Duration::from_micros(100);

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// The daemon's socket
    #[arg(long, value_name = "PATH", default_value = SYSTEM_SOCKET)]
    socket: PathBuf,

    /// Admit if the daemon has not answered in this many milliseconds
    #[arg(long, value_name = "MS", default_value_t = 20)]
    deadline_ms: u32,

    /// The name of the note that carries the answer. Squid 6 and 7 need admit_
    #[arg(long, value_name = "NAME", default_value = OLD_NOTE, value_parser = [NOTE, OLD_NOTE])]
    note: String,
}

/// A question that Squid has had no reply to.
struct Open {
    channel: Option<u64>,
    /// `None` if the daemon was not asked.
    deadline: Option<Instant>,
}

struct Helper {
    link: Link,
    note: String,
    patience: Duration,
    /// [`SPIN`], or zero if the daemon has no other core to answer on.
    spin: Duration,
    /// Replies leave in order, as a Squid without `concurrency` needs.
    open: VecDeque<Open>,
    replies: Vec<u8>,
}

pub(super) fn run(args: Args) {
    time_slice::ask_for(time_slice::SHORT);
    let has_spare_core = std::thread::available_parallelism().is_ok_and(|cores| cores.get() > 1);
    let mut helper = Helper {
        link: Link::new(args.socket),
        note: args.note,
        patience: Duration::from_millis(args.deadline_ms.into()),
        spin: if has_spare_core { SPIN } else { Duration::ZERO },
        open: VecDeque::new(),
        replies: Vec::new(),
    };
    let (mut lines, mut buffer) = (Splitter::new(MAX_LINE_BYTES), [0; 16 << 10]);
    let mut has_ended = false;
    while !has_ended || !helper.open.is_empty() {
        let [has_input, has_answers] = helper.wait(!has_ended && helper.open.len() < MAX_OPEN);
        let now = Instant::now();
        if has_answers {
            helper.link.receive(now);
        }
        helper.reply(now);
        if has_input {
            let read = match nix::unistd::read(io::stdin(), &mut buffer) {
                Err(Errno::EINTR | Errno::EAGAIN) => continue,
                read => read.unwrap_or(0),
            };
            has_ended = read == 0;
            lines.push(&buffer[..read]);
            let now = Instant::now();
            while let Some(line) = lines.pop() {
                helper.ask(Question::parse(line), now);
            }
        }
        helper.link.send(now);
        helper.reply(now);
    }
}

impl Helper {
    /// Waits for the input, the daemon or the first deadline. Says which of the two can be read.
    fn wait(&self, wants_input: bool) -> [bool; 2] {
        let stdin = io::stdin();
        let input = wants_input.then(|| PollFd::new(stdin.as_fd(), PollFlags::POLLIN));
        let mut watched: Vec<PollFd> = input.into_iter().chain(self.link.watch()).collect();
        let deadline = self.open.front().and_then(|open| open.deadline);
        let spin_until = deadline.map(|deadline| deadline - self.patience + self.spin);
        loop {
            let now = Instant::now();
            let is_spinning = spin_until.is_some_and(|until| now < until);
            let until = if is_spinning { Some(now) } else { deadline };
            let timeout = until.map(|it| it.saturating_duration_since(now).into());
            if ppoll(&mut watched, timeout, None) != Ok(0) || !is_spinning {
                break;
            }
        }
        let is_ready = |at: usize| watched.get(at).is_some_and(|fd| fd.any() != Some(false));
        [wants_input && is_ready(0), is_ready(wants_input.into())]
    }

    fn ask(&mut self, Question { channel, url }: Question, now: Instant) {
        let is_asked = url.is_some_and(|url| self.link.ask(&url, now));
        self.open.push_back(Open { channel, deadline: is_asked.then(|| now + self.patience) });
    }

    /// Replies to all the questions that need wait no longer.
    fn reply(&mut self, now: Instant) {
        while let Some(&Open { channel, deadline }) = self.open.front() {
            let admit = match deadline.map(|deadline| (deadline, self.link.take_answer())) {
                None => true,
                Some((_, Some(admit))) => admit,
                Some((deadline, None)) if now < deadline => break,
                Some(_) => {
                    self.link.give_up(now);
                    continue;
                }
            };
            self.open.pop_front();
            helper::write_reply(channel, &self.note, admit, &mut self.replies);
            // Squid misreads a reply that comes in pieces, and a pipe splits no write this short.
            if self.replies.len() > libc::PIPE_BUF - 64 {
                self.flush();
            }
        }
        self.flush();
    }

    fn flush(&mut self) {
        if !self.replies.is_empty() {
            let _ = io::stdout().write_all(&self.replies);
            self.replies.clear();
        }
    }
}
