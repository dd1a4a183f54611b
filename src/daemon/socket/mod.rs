//! The socket: one request a line and one reply a line, in order.

mod listener;
pub(crate) mod protocol;
mod replies;
mod summary;
mod unlogged;

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::Semaphore;
use tokio::task;
use tokio::time::{Instant, sleep, timeout, timeout_at};

pub(crate) use self::listener::{Listener, bind, connect};
use self::protocol::{Command, MAX_LINE_BYTES};
use self::unlogged::Unlogged;
use super::{Shared, time_slice};
use crate::tail::splitter::Splitter;

/// Squid has at most 128 workers, each with one helper.
const MAX_CONNECTIONS: u64 = 256;

/// How long a client other than a helper may go without finishing a request.
const IDLE: Duration = Duration::from_secs(300);

/// How long a reply may wait for its client to read it.
const UNREAD: Duration = Duration::from_secs(30);

/// A connection has one read of this size answered, and then the others have their turn.
const READ_BYTES: usize = 4096;

struct Server {
    shared: Shared,
    unlogged: Mutex<Unlogged>,
    /// Reports are made one at a time, on another thread.
    reporter: Semaphore,
}

pub(crate) async fn serve(listener: Listener, shared: Shared) -> io::Result<()> {
    let (socket, _file) = (UnixListener::from_std(listener.socket)?, listener.file);
    let server =
        Arc::new(Server { shared, unlogged: Mutex::default(), reporter: Semaphore::new(1) });
    let counters = &server.shared.steering;
    loop {
        let Ok((stream, _)) = socket.accept().await else {
            // Most likely we are out of descriptors, and one will soon be free.
            sleep(Duration::from_millis(50)).await;
            continue;
        };
        if counters.open_connections.load(Relaxed) >= MAX_CONNECTIONS {
            counters.refused_connections.fetch_add(1, Relaxed);
            let refusal = format!("ERR too many connections: the limit is {MAX_CONNECTIONS}\n");
            let _ = stream.into_std().and_then(|mut stream| stream.write(refusal.as_bytes()));
            continue;
        }
        counters.connections.fetch_add(1, Relaxed);
        counters.open_connections.fetch_add(1, Relaxed);
        let server = Arc::clone(&server);
        tokio::spawn(Connection { server, stream, replies: Vec::new(), is_helper: false }.run());
    }
}

struct Connection {
    server: Arc<Server>,
    stream: UnixStream,
    replies: Vec<u8>,
    is_helper: bool,
}

impl Connection {
    async fn run(mut self) -> io::Result<()> {
        let (mut lines, mut buffer) = (Splitter::new(MAX_LINE_BYTES), [0; READ_BYTES]);
        let mut last_request = Instant::now();
        loop {
            let reading = self.stream.read(&mut buffer);
            let read = match self.is_helper {
                true => Ok(reading.await),
                false => timeout_at(last_request + IDLE, reading).await,
            };
            let Ok(read) = read else {
                self.replies.extend(format!("ERR idle for {IDLE:?}\n").bytes());
                return self.flush().await;
            };
            let read = read?;
            lines.push(&buffer[..read]);
            while let Some(line) = lines.pop() {
                self.answer(Command::parse(line)).await?;
                last_request = Instant::now();
            }
            self.flush().await?;
            match read {
                0 => return Ok(()),
                READ_BYTES => task::yield_now().await,
                _ => {}
            }
        }
    }

    async fn answer(&mut self, command: Result<Command<'_>, String>) -> io::Result<()> {
        let Server { shared, unlogged, .. } = &*self.server;
        let counters = &shared.steering;
        counters.count_request(command.as_ref().ok().map(|command| command.index()));
        match command {
            Ok(Command::Admit { url, size }) => {
                let decision =
                    replies::decide(shared, url, size, self.is_helper.then_some(unlogged));
                counters.count_answer(decision.reason);
                replies::write_decision(decision, &mut self.replies);
            }
            Ok(Command::Explain { url }) => {
                let url = url.to_vec();
                self.reply_slowly(move |shared| replies::explain(shared, &url)).await?;
            }
            Ok(Command::Helper { fail_opens }) => {
                let is_new = !std::mem::replace(&mut self.is_helper, true);
                counters.helpers.fetch_add(is_new.into(), Relaxed);
                counters.fail_opens.fetch_add(fail_opens.min(u32::MAX.into()), Relaxed);
                self.replies.extend(b"OK");
            }
            Ok(Command::Report(report)) => {
                self.reply_slowly(move |shared| replies::report(shared, report)).await?;
            }
            Err(message) => self.replies.extend(format!("ERR {message}").bytes()),
        }
        self.replies.push(b'\n');
        Ok(())
    }

    /// Makes a reply on another thread, where it may wait for a lock or a file.
    async fn reply_slowly(
        &mut self,
        make: impl FnOnce(&Shared) -> Vec<u8> + Send + 'static,
    ) -> io::Result<()> {
        // Earlier replies need not wait for it, and long ones never pile up.
        self.flush().await?;
        let _turn = self.server.reporter.acquire().await;
        let shared = self.server.shared.clone();
        self.replies = task::spawn_blocking(move || {
            time_slice::ask_for(time_slice::LONG);
            make(&shared)
        })
        .await?;
        Ok(())
    }

    async fn flush(&mut self) -> io::Result<()> {
        timeout(UNREAD, self.stream.write_all(&self.replies)).await??;
        self.replies.clear();
        self.replies.shrink_to(READ_BYTES);
        Ok(())
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        let counters = &self.server.shared.steering;
        counters.open_connections.fetch_sub(1, Relaxed);
        counters.helpers.fetch_sub(self.is_helper.into(), Relaxed);
    }
}

/// Property tests that try the same cases on every run.
#[cfg(test)]
pub(crate) fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config {
        cases,
        rng_seed,
        failure_persistence: None,
        ..Default::default()
    }
}
