//! What a daemon is asked to do, once flags, the TOML file and squid.conf have been merged.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use crate::engine::settings::EngineSettings;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Settings {
    pub squid_conf: Option<PathBuf>,
    pub access_logs: Vec<AccessLog>,
    /// Paths or glob patterns.
    pub store_logs: Vec<PathBuf>,
    /// Whether a log with no saved position is read from its start.
    pub from_start: bool,
    pub socket: PathBuf,
    /// The group that may use the socket, by name or number.
    pub socket_group: Option<String>,
    pub listen: Choice<SocketAddr>,
    /// Whether HTTP may show URLs and host names.
    pub show_urls: bool,
    pub state_dir: Option<Choice<PathBuf>>,
    pub save_interval: Duration,
    /// The shadows. Its `rules` hold Squid's profile.
    pub engine: EngineSettings,
    pub live_policy: String,
    pub live_bytes: u64,
    pub purge: Option<PurgeSettings>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct AccessLog {
    /// A path, a glob pattern, or `-` for standard input.
    pub path: PathBuf,
    /// A format's name or a `logformat` string; `None` to tell it from the lines.
    pub format: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct PurgeSettings {
    /// Squid's proxy port.
    pub via: SocketAddr,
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
