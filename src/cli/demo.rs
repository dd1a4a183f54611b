//! `squid-lrv demo`: the daemon beside a Squid that we simulate.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use crate::config::options::{Address, Options};
use crate::daemon::clock::epoch_seconds;
use crate::daemon::{Control, Daemon, Shared, View};
use crate::policy::registry::Registry;
use crate::report::Summary;
use crate::squid::log::simulated::SimulatedSquid;
use crate::units::MB;
use crate::workload::{Generator, Parameters};

const CACHE_MB: u64 = 256;
const REQUESTS_PER_SECOND: f64 = 50.0;

/// The log starts this long ago, so that the first table has something to say.
const HISTORY: Duration = Duration::from_secs(3600);

const ROTATE_BYTES: u64 = 32 * MB;
const WRITE_INTERVAL: Duration = Duration::from_millis(50);
const TABLE_INTERVAL: Duration = Duration::from_secs(30);

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// Stop after this long [default: at Ctrl-C]
    #[arg(long, value_name = "N")]
    seconds: Option<u64>,

    /// The address of /metrics and the status page [default: 127.0.0.1:9843, or a free port]
    #[arg(long, value_name = "ADDR")]
    listen: Option<Address>,

    /// The socket for the client commands [default: in a temporary folder]
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,

    /// Seeds the traffic
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
}

pub(super) fn run(args: &Args, registry: &Registry) -> Result<()> {
    let dir = tempfile::TempDir::with_prefix("squid-lrv-demo-")
        .context("cannot make a temporary folder; set TMPDIR to one that you may write in")?;
    let (squid_conf, log) = (dir.path().join("squid.conf"), dir.path().join("access.log"));
    fs::write(&squid_conf, format!("cache_dir ufs cache {CACHE_MB} 16 256\ncache_mem 0 MB\n"))?;
    let mut squid = ImaginedSquid::new(&log, args.seed)?;
    let options = Options {
        squid_conf: Some(squid_conf),
        access_log: vec![log],
        from_start: Some(true),
        socket: args.socket.clone().or_else(|| Some(dir.path().join("lrv.sock"))),
        listen: args.listen,
        show_urls: Some(true),
        ..Options::default()
    };
    let mut settings = options.resolve(None, registry)?;
    (settings.state_dir, settings.socket_group) = (None, None);
    settings.is_demo = true;
    (settings.swap_dirs, settings.engine.contents_list) = (Vec::new(), None);

    let daemon = Daemon::start(settings.clone(), registry)?;
    let (control, shared) = (daemon.control.clone(), daemon.shared.clone());
    let addresses = format!(
        "Metrics:     http://{0}/metrics\nStatus page: http://{0}/\n\
         Socket:      squid-lrv status --socket {1}\n",
        daemon.address,
        settings.socket.display()
    );
    // There is nothing to reload, so SIGHUP means that the terminal has gone.
    let hang_up = || {
        control.stop();
        Ok(settings.clone())
    };
    thread::scope(|scope| {
        let show = scope.spawn(|| {
            let shown = show(&mut squid, &shared, &control, &addresses, args.seconds);
            control.stop();
            shown
        });
        let ran = daemon.run(registry, &hang_up);
        show.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        ran
    })
}

/// Writes traffic and prints tables until the daemon stops or the time is up.
fn show(
    squid: &mut ImaginedSquid,
    shared: &Shared,
    control: &Control,
    addresses: &str,
    seconds: Option<u64>,
) -> Result<()> {
    let started = Instant::now();
    writeln!(
        io::stdout(),
        "There is no real Squid here. We generate the traffic, and simulate a Squid with a {CACHE_MB} MB \
         lru cache:\nan hour of it, and now {REQUESTS_PER_SECOND} requests a second. Ctrl-C stops the demo.\n\n{addresses}"
    )?;
    let history_lines = squid.write()?;
    let mut last_table: Option<Instant> = None;
    while !control.is_stopping() {
        squid.write()?;
        let view = shared.view();
        if view.input.lines >= history_lines {
            if last_table.is_none_or(|last| last.elapsed() >= TABLE_INTERVAL) {
                last_table = Some(Instant::now());
                print_table(&view, addresses)?;
            }
            if seconds.is_some_and(|seconds| started.elapsed().as_secs() >= seconds) {
                break;
            }
        }
        thread::sleep(WRITE_INTERVAL);
    }
    Ok(())
}

fn print_table(view: &View, addresses: &str) -> io::Result<()> {
    let summary = Summary::of(view.evidence());
    writeln!(io::stdout(), "For the simulated Squid:\n\n{}\n{addresses}", summary.table())
}

/// Logs each generated request when its time comes.
struct ImaginedSquid {
    requests: std::iter::Peekable<Generator>,
    cache: SimulatedSquid,
    path: PathBuf,
    file: File,
    started: Instant,
    started_ms: u64,
}

impl ImaginedSquid {
    fn new(path: &Path, seed: u64) -> Result<Self> {
        let parameters = Parameters {
            requests_per_second: REQUESTS_PER_SECOND,
            one_timer_share: 0.2,
            ..Parameters::default()
        };
        let started_ms = epoch_seconds() * 1000;
        let first_ms = started_ms.saturating_sub(HISTORY.as_millis() as u64);
        Ok(Self {
            requests: Generator::new(&parameters.model()?, seed)?.starting_at(first_ms).peekable(),
            cache: SimulatedSquid::new(CACHE_MB * MB),
            path: path.to_owned(),
            file: File::create(path)?,
            started: Instant::now(),
            started_ms,
        })
    }

    /// Returns how many lines were due.
    fn write(&mut self) -> Result<u64> {
        if self.file.metadata()?.len() > ROTATE_BYTES {
            fs::rename(&self.path, self.path.with_added_extension("0"))?;
            self.file = File::create(&self.path)?;
        }
        let now_ms = self.started_ms + self.started.elapsed().as_millis() as u64;
        let (mut text, mut lines) = (Vec::new(), 0);
        while let Some(draw) = self.requests.next_if(|draw| draw.time_ms <= now_ms) {
            self.cache.write_line(&draw, &mut text);
            lines += 1;
        }
        self.file
            .write_all(&text)
            .with_context(|| format!("cannot write {}", self.path.display()))?;
        Ok(lines)
    }
}
