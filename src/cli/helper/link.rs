//! The helper's connection to the daemon. Nothing in it blocks.

use std::collections::VecDeque;
use std::io::{ErrorKind, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags};

use crate::daemon::socket::protocol::MAX_LINE_BYTES;
use crate::tail::splitter::{Line, Splitter};

/// After a failure the daemon is left alone this long, and twice as long after each further one.
const FIRST_REST: Duration = Duration::from_millis(25);
const LONGEST_REST: Duration = Duration::from_millis(1600);

/// A connection that has been stuck this long is replaced, in case the daemon has been.
const STUCK: Duration = Duration::from_secs(5);

const REPORT_INTERVAL: Duration = Duration::from_secs(1);
const COMPLAINT_INTERVAL: Duration = Duration::from_secs(60);

/// What a reply that is yet to come answers.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Awaited {
    Question,
    /// A report, or a question that has been admitted without it.
    Nothing,
}

struct Connection {
    stream: UnixStream,
    unsent: Vec<u8>,
    lines: Splitter,
    /// One for each line that was queued and has had no reply, oldest first.
    awaited: VecDeque<Awaited>,
    /// Set at a missed deadline, and cleared once the daemon has caught up with every reply.
    stuck_since: Option<Instant>,
    next_report: Instant,
}

pub(super) struct Link {
    path: PathBuf,
    connection: Option<Connection>,
    /// Whether to admit, for each question that was asked and is settled, in order.
    answers: VecDeque<bool>,
    rest: Duration,
    resting_until: Option<Instant>,
    /// Questions admitted for want of an answer, which the daemon has not been told of.
    fail_opens: u64,
    last_complaint: Option<Instant>,
}

impl Link {
    pub fn new(path: PathBuf) -> Self {
        Self {
            path,
            connection: None,
            answers: VecDeque::new(),
            rest: FIRST_REST,
            resting_until: None,
            fail_opens: 0,
            last_complaint: None,
        }
    }

    /// Queues a question, unless the daemon is known to be down or stuck. If it returns true, there
    /// will be an answer to take, at the latest after [`Self::give_up`].
    pub fn ask(&mut self, url: &[u8], now: Instant) -> bool {
        let is_resting = self.resting_until.is_some_and(|until| now < until);
        if !is_resting {
            self.reconnect(now);
        }
        let usable = self.connection.as_mut().filter(|it| !is_resting && it.stuck_since.is_none());
        let Some(connection) = usable else {
            self.fail_opens += 1;
            return false;
        };
        if self.fail_opens > 0 || now >= connection.next_report {
            connection.report(std::mem::take(&mut self.fail_opens), now);
        }
        connection.queue(&[b"ADMIT ", url], Awaited::Question);
        true
    }

    pub fn take_answer(&mut self) -> Option<bool> {
        self.answers.pop_front()
    }

    pub fn watch(&self) -> Option<PollFd<'_>> {
        let Connection { stream, unsent, .. } = self.connection.as_ref()?;
        let room = if unsent.is_empty() { PollFlags::empty() } else { PollFlags::POLLOUT };
        Some(PollFd::new(stream.as_fd(), PollFlags::POLLIN | room))
    }

    pub fn send(&mut self, now: Instant) {
        let Some(connection) = self.connection.as_mut().filter(|it| !it.unsent.is_empty()) else {
            return;
        };
        match connection.stream.write(&connection.unsent) {
            Ok(written) => drop(connection.unsent.drain(..written)),
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
            Err(_) => self.disconnect(now),
        }
    }

    pub fn receive(&mut self, now: Instant) {
        let Some(connection) = &mut self.connection else { return };
        let mut buffer = [0; 4096];
        match connection.stream.read(&mut buffer) {
            Ok(read @ 1..) => connection.lines.push(&buffer[..read]),
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
            _ => return self.disconnect(now),
        }
        while let Some(line) = connection.lines.pop() {
            let (Some(awaited), Line::Whole(line)) = (connection.awaited.pop_front(), line) else {
                return self.disconnect(now);
            };
            if awaited == Awaited::Question {
                let word = line.split(|&byte| byte == b' ').next().unwrap_or_default();
                self.answers.push_back(word != b"NO");
                match word {
                    b"YES" | b"NO" => self.rest = FIRST_REST,
                    _ => self.fail_opens += 1,
                }
            }
        }
        connection.stuck_since.take_if(|_| connection.awaited.is_empty());
    }

    /// Admits every question that is waiting, because the first has missed its deadline.
    pub fn give_up(&mut self, now: Instant) {
        self.abandon_questions(now, "it is not answering in time");
        if let Some(connection) = &mut self.connection {
            connection.stuck_since.get_or_insert(now);
        }
    }

    fn disconnect(&mut self, now: Instant) {
        self.abandon_questions(now, "it closed the connection");
        self.connection = None;
    }

    fn abandon_questions(&mut self, now: Instant, why: &str) {
        let before = self.answers.len();
        for awaited in self.connection.iter_mut().flat_map(|connection| &mut connection.awaited) {
            if std::mem::replace(awaited, Awaited::Nothing) == Awaited::Question {
                self.answers.push_back(true);
                self.fail_opens += 1;
            }
        }
        if self.answers.len() > before {
            self.resting_until = Some(now + self.rest);
            self.rest = LONGEST_REST.min(self.rest * 2);
            self.complain(now, why);
        }
    }

    fn reconnect(&mut self, now: Instant) {
        let has_lost_hope =
            |it: &mut Connection| it.stuck_since.is_some_and(|since| now - since >= STUCK);
        let was_stuck = self.connection.take_if(has_lost_hope).is_some();
        if self.connection.is_some() {
            return;
        }
        let stream = match crate::daemon::socket::connect(&self.path) {
            Ok(stream) => stream,
            Err(error) => return self.complain(now, &error.to_string()),
        };
        let connection = self.connection.insert(Connection {
            stream,
            unsent: Vec::new(),
            lines: Splitter::new(MAX_LINE_BYTES),
            awaited: VecDeque::new(),
            stuck_since: was_stuck.then_some(now),
            next_report: now + REPORT_INTERVAL,
        });
        if was_stuck {
            // No request waits on the daemon again until it has answered this.
            connection.report(0, now);
        }
    }

    /// It goes to Squid's cache.log.
    fn complain(&mut self, now: Instant, why: &str) {
        if self.last_complaint.is_none_or(|last| now - last >= COMPLAINT_INTERVAL) {
            self.last_complaint = Some(now);
            tracing::warn!("squid-lrv helper: admitting without {}: {why}", self.path.display());
        }
    }
}

impl Connection {
    fn report(&mut self, fail_opens: u64, now: Instant) {
        self.next_report = now + REPORT_INTERVAL;
        self.queue(&[format!("HELPER {fail_opens}").as_bytes()], Awaited::Nothing);
    }

    fn queue(&mut self, parts: &[&[u8]], awaited: Awaited) {
        parts.iter().for_each(|part| self.unsent.extend_from_slice(part));
        self.unsent.push(b'\n');
        self.awaited.push_back(awaited);
    }
}
