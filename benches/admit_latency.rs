//! Measures how long Squid waits for us, each figure beside a peer in the same run.
//!
//!     benches/run admit_latency [-- socket | helper]
//!
//! It needs Squid installed. It fails if `ADMIT` has a p99 over 200 microseconds in any run while
//! logs are being read, or if the helper adds more than twice what one that always says yes adds.

#[path = "../tests/it/support/mod.rs"]
pub mod support;

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};
use std::{env, thread};

use anyhow::{Result, ensure};
use support::daemon::Daemon;
use support::origin::{Kind, Origin};
use support::squid::{Setup, Squid, admission_lines};
use support::{open_dir, squid_lrv, stdout_of};

const BACKLOG_LINES: usize = 1_000_000;
const STEADY_LINES_PER_SECOND: usize = 100_000;
const STEADY_SECONDS: usize = 5;
const RUNS: usize = 8;
const PROXIED_REQUESTS: usize = 10_000;

fn main() -> Result<()> {
    let has = |word: &str| env::args().any(|arg| arg == word);
    if has("yes") {
        return Ok(always_yes()?);
    }
    let p99 = if has("helper") { 0.0 } else { socket()? };
    let ratio = if has("socket") { 0.0 } else { helper()? };
    ensure!(p99 <= 200.0 && ratio <= 2.0, "a target was missed");
    Ok(())
}

/// The least that a helper can do.
fn always_yes() -> io::Result<()> {
    io::stdin().lines().try_for_each(|line| {
        let reply = format!("{} OK admit_=yes\n", line?.split(' ').next().unwrap_or_default());
        io::stdout().write_all(reply.as_bytes())
    })
}

/// Times in microseconds.
#[derive(Default)]
struct Times(Vec<f64>);

impl Times {
    fn time<T>(&mut self, work: impl FnOnce() -> T) -> T {
        let start = Instant::now();
        let result = work();
        self.0.push(start.elapsed().as_secs_f64() * 1e6);
        result
    }

    /// Prints a row, and returns the median and the p99.
    fn show(&mut self, name: &str) -> [f64; 2] {
        self.0.sort_by(f64::total_cmp);
        let [median, p99] = [50, 99].map(|percent| self.0[self.0.len() * percent / 100]);
        println!("{name:<34} median {median:6.1} us   p99 {p99:7.1} us   n {}", self.0.len());
        [median, p99]
    }
}

/// Returns the worst p99 of several runs, each of a backlog and then of heavy steady traffic.
fn socket() -> Result<f64> {
    let requests = (BACKLOG_LINES + STEADY_LINES_PER_SECOND * STEADY_SECONDS).to_string();
    let generate = ["model", "generate", "--format", "squid", "--requests", &requests];
    let text = stdout_of(&mut squid_lrv(&generate));
    let lines: Vec<&str> = text.split_inclusive('\n').collect();
    let urls: Vec<&str> = lines.iter().filter_map(|line| line.split_whitespace().nth(6)).collect();
    let runs = (0..RUNS).map(|_| socket_run(&lines, &urls)).collect::<Result<Vec<f64>>>()?;
    println!("ADMIT's p99 at {STEADY_LINES_PER_SECOND} lines/s, by run: {runs:.0?} us");
    Ok(runs.into_iter().fold(0.0, f64::max))
}

fn socket_run(lines: &[&str], urls: &[&str]) -> Result<f64> {
    let dir = open_dir();
    let path = dir.path().join("access.log").display().to_string();
    let (backlog, steady) = lines.split_at(BACKLOG_LINES);
    fs::write(&path, backlog.concat())?;

    let daemon = Daemon::start(dir.path(), &["--access-log", &path, "--from-start"]);
    ask_until("backlog", &daemon, urls, || daemon.status()["caught_up"] == true)?;
    let (p99, decided) = thread::scope(|scope| {
        let writer = scope.spawn(|| -> io::Result<()> {
            let (mut log, start) = (File::options().append(true).open(&path)?, Instant::now());
            for (tick, chunk) in (1..).zip(steady.chunks(STEADY_LINES_PER_SECOND / 100)) {
                log.write_all(chunk.concat().as_bytes())?;
                thread::sleep(Duration::from_millis(10 * tick).saturating_sub(start.elapsed()));
            }
            Ok(())
        });
        let name = format!("{STEADY_LINES_PER_SECOND} lines/s");
        ask_until(&name, &daemon, urls, || writer.is_finished())
    })?;
    ensure!(decided > 0.95, "the daemon fell behind, so its answers were no real decisions");
    Ok(p99)
}

/// Asks the daemon and a thread that only echoes in turn, with pauses as between real requests.
/// Returns the daemon's p99, and the share of its answers that the policy gave.
fn ask_until(
    name: &str,
    daemon: &Daemon,
    urls: &[&str],
    done: impl Fn() -> bool,
) -> Result<(f64, f64)> {
    let (near, far) = UnixStream::pair()?;
    thread::spawn(move || io::copy(&mut &far, &mut &far));
    let mut peers = [near, daemon.connect()].map(|it| (BufReader::new(it), Times::default()));
    let (mut replies, mut reply) = (BTreeMap::<String, u64>::new(), String::new());
    for (turn, url) in urls.iter().cycle().step_by(7).enumerate() {
        let request = format!("ADMIT {url}\n");
        for (stream, times) in &mut peers {
            thread::sleep(Duration::from_micros(100));
            reply.clear();
            times.time(|| {
                stream.get_mut().write_all(request.as_bytes())?;
                stream.read_line(&mut reply)
            })?;
        }
        *replies.entry(reply.trim().to_owned()).or_default() += 1;
        if turn % 200 == 199 && done() {
            break;
        }
    }
    let [(_, echo), (_, ours)] = &mut peers;
    echo.show(&format!("{name}: an echo"));
    let [_, p99] = ours.show(&format!("{name}: ADMIT"));
    println!("{name}: the replies were {replies:?}");
    let behind = replies.get("YES behind").copied().unwrap_or(0);
    Ok((p99, 1.0 - behind as f64 / ours.0.len() as f64))
}

/// Times hits on three Squids in turn. Returns what our helper adds over what the trivial one adds.
fn helper() -> Result<f64> {
    let (origin, dir) = (Origin::start(), open_dir());
    let trivial = dir.path().join("trivial");
    fs::copy(env::current_exe()?, &trivial)?;
    let ours = admission_lines("");
    let theirs = ours.replace("{binary} helper", &format!("{} yes", trivial.display()));
    let squids = [String::new(), theirs, ours]
        .map(|extra| Squid::start(Setup { memory_mb: 8, extra, ..Setup::default() }));
    // Each has a daemon, so that only the helper differs.
    let daemons = squids.each_ref().map(|squid| Daemon::beside(squid, &[]).caught_up());
    let mut clients = squids.each_ref().map(|squid| (squid.client(), Times::default()));
    for turn in 0..PROXIED_REQUESTS {
        let url = origin.url(Kind::Cacheable, 1000, &(turn % 20).to_string());
        for (client, times) in &mut clients {
            thread::sleep(Duration::from_micros(300));
            times.time(|| client.hits(&url));
        }
    }
    let [none, trivial, ours] = &mut clients;
    let [none, _] = none.1.show("a hit: no helper");
    let [trivial, _] = trivial.1.show("a hit: always yes");
    let [ours, _] = ours.1.show("a hit: squid-lrv helper");
    let asked = &daemons[2].status()["steering"]["socket"]["requests"]["admit"];
    println!("the daemon was asked about {asked} of {PROXIED_REQUESTS} requests");
    let ratio = (ours - none) / (trivial - none);
    println!("the helper adds {:.1} us, {ratio:.2} times what always yes adds", ours - none);
    Ok(ratio)
}
