//! What a daemon is asked to do, once flags, the TOML file and squid.conf have been merged.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use super::options::Options;
use crate::analysis::EditedFile;
use crate::engine::settings::EngineSettings;
use crate::squid::log::LogFormat;
use crate::squid::profile::Rules;
use crate::squid::purge::Route;
use crate::squid::swap::SwapDir;

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    /// The flags and the TOML file that these come from.
    pub(super) options: Options,
    pub squid_conf: Option<PathBuf>,
    /// As in `squid -n NAME`, if it was given.
    pub service_name: Option<String>,
    pub access_logs: Vec<AccessLog>,
    /// Paths or glob patterns.
    pub store_logs: Vec<PathBuf>,
    /// Further folders that logs are rotated into.
    pub rotation_dirs: Vec<PathBuf>,
    /// As given, or else all that squid.conf implies, readable or not.
    pub swap_dirs: Vec<SwapDir>,
    /// Edited copies of squid.conf. There are none without `squid_conf`.
    pub edits: Vec<EditedFile>,
    /// Where Squid writes its process id, if squid.conf is known.
    pub squid_pid_file: Option<PathBuf>,
    /// Squid's `strip_query_terms`.
    pub strips_queries: bool,
    /// Whether a log with no saved position is read from its start.
    pub from_start: bool,
    pub socket: PathBuf,
    /// The group that may use the socket, by name or number.
    pub socket_group: Option<String>,
    pub listen: Choice<SocketAddr>,
    /// Whether HTTP and `STATUS` may show URLs and host names.
    pub show_urls: bool,
    /// The sites that the metrics may name, sorted: hosts, or domains with a leading dot.
    pub listed_sites: Vec<String>,
    /// Whether the logs are those of the demo's simulated Squid.
    pub is_demo: bool,
    /// The names under which the status page may be asked for, besides addresses and `localhost`.
    pub allowed_hosts: Vec<String>,
    pub state_dir: Option<Choice<PathBuf>>,
    pub save_interval: Duration,
    pub rules: Rules,
    /// The shadows.
    pub engine: EngineSettings,
    pub live_policy: String,
    pub live_bytes: u64,
    /// `None` allows whatever it takes to follow Squid.
    pub live_memory_bytes: Option<u64>,
    /// The share of its hits that steering may cost Squid for long.
    pub max_hit_loss: f64,
    pub purge: Option<PurgeSettings>,
}

impl Settings {
    /// `wanted`, less the changes that need a restart.
    pub fn reloaded(&self, mut wanted: Self) -> Self {
        fn keep<T: Clone + PartialEq>(key: &str, wanted: &mut T, running: &T) {
            if wanted != running {
                tracing::warn!("the change to {key} takes effect at the next restart");
                wanted.clone_from(running);
            }
        }
        keep("socket", &mut wanted.socket, &self.socket);
        keep("socket_group", &mut wanted.socket_group, &self.socket_group);
        keep("listen", &mut wanted.listen, &self.listen);
        keep("state_dir", &mut wanted.state_dir, &self.state_dir);
        wanted
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct AccessLog {
    /// A path, a glob pattern, or `-` for standard input.
    pub path: PathBuf,
    pub format: LogFormat,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct PurgeSettings {
    pub via: Route,
    /// Count and log the purges, and send none.
    pub dry_run: bool,
    pub per_second: u32,
}

/// A setting that we may do without if it was our own idea, but not if the operator asked for it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Choice<T> {
    Given(T),
    Default(T),
}

impl<T> Choice<T> {
    pub fn value(&self) -> &T {
        let (Self::Given(value) | Self::Default(value)) = self;
        value
    }
}
