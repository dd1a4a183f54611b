//! The daemon's options. Each is both a flag of `run` and a key of the TOML file.

mod file;
mod resolve;
#[cfg(test)]
mod tests;
mod values;

use std::path::PathBuf;

use serde::Deserialize;

pub(crate) use self::values::{Address, Order, Positive, Share};
use self::values::{Bytes, Interval, list, path, paths, value};

/// An option that is `None` or empty was not given.
#[derive(Clone, Debug, Default, PartialEq, clap::Args, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Options {
    /// Squid's configuration, which names the logs and describes the cache
    #[arg(long, value_name = "FILE", help_heading = "Input")]
    #[serde(deserialize_with = "path")]
    pub squid_conf: Option<PathBuf>,

    /// An access log to follow: a file, a quoted glob, a named pipe, or - for standard input
    #[arg(long, value_name = "PATH", num_args = 1.., help_heading = "Input")]
    #[serde(deserialize_with = "paths")]
    pub access_log: Vec<PathBuf>,

    /// A store.log to follow, which gives true sizes, expiry and cacheability
    #[arg(long, value_name = "PATH", num_args = 1.., help_heading = "Input")]
    #[serde(deserialize_with = "paths")]
    pub store_log: Vec<PathBuf>,

    /// A cache_dir's journal, which tells what Squid holds [default: those that squid.conf implies]
    #[arg(long, value_name = "FILE", help_heading = "Input")]
    #[serde(deserialize_with = "paths")]
    pub swap_state: Vec<PathBuf>,

    /// squid, common, combined, a format named in squid.conf, or a logformat string
    #[arg(long, value_name = "FORMAT", help_heading = "Input")]
    pub logformat: Option<String>,

    /// Read a log with no saved position from its start, not its end
    #[arg(long, help_heading = "Input")]
    #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL")]
    pub from_start: Option<bool>,

    /// The shadows' policies, separated by commas [default: Squid's three and ours]
    #[arg(long, value_delimiter = ',', help_heading = "Shadows")]
    #[serde(deserialize_with = "list")]
    pub policy: Vec<String>,

    /// The shadows' sizes, such as 512MB,2GB [default: a quarter to four times Squid's]
    #[arg(long, value_delimiter = ',', help_heading = "Shadows")]
    #[serde(deserialize_with = "list")]
    pub size: Vec<Bytes>,

    /// An edited copy of squid.conf, whose hit ratio is to be forecast
    #[arg(long, value_name = "FILE", help_heading = "Shadows")]
    #[serde(deserialize_with = "paths")]
    pub what_if: Vec<PathBuf>,

    /// The shadows' memory, beyond which they simulate a sample
    /// [default: 512MB, or 128MB without --policy]
    #[arg(long, value_name = "SIZE", help_heading = "Shadows")]
    #[serde(deserialize_with = "value")]
    pub memory: Option<Bytes>,

    /// Simulate only this share of the objects, such as 0.1 or 10%, which saves as much CPU time
    #[arg(long, value_name = "SHARE", help_heading = "Shadows")]
    #[serde(deserialize_with = "value")]
    pub sample: Option<Share>,

    /// The most URLs that the URL cache remembers [default: as many as --memory allows]
    #[arg(long, value_name = "N", help_heading = "Shadows")]
    #[serde(deserialize_with = "value")]
    pub url_cache_entries: Option<Positive>,

    /// Which URLs a full URL cache keeps: recency or frequency [default: recency]
    #[arg(long, value_name = "ORDER", help_heading = "Shadows")]
    #[serde(deserialize_with = "value")]
    pub url_cache_order: Option<Order>,

    /// The policy that answers on the socket [default: auto]
    #[arg(long, value_name = "POLICY", help_heading = "Steering")]
    pub live: Option<String>,

    /// The live cache's size [default: Squid's]
    #[arg(long, value_name = "SIZE", help_heading = "Steering")]
    #[serde(deserialize_with = "value")]
    pub live_size: Option<Bytes>,

    /// Hold Squid to --live-size by sending PURGE to this proxy port [default: never purge]
    #[arg(long, value_name = "ADDR", help_heading = "Steering")]
    #[serde(deserialize_with = "value")]
    pub purge_via: Option<Address>,

    /// Count and log the purges, and send none
    #[arg(long, help_heading = "Steering")]
    #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL")]
    pub purge_dry_run: Option<bool>,

    /// The most purges a second [default: 500]
    #[arg(long, value_name = "N", help_heading = "Steering")]
    #[serde(deserialize_with = "value")]
    pub purge_rate: Option<Positive>,

    /// The socket for the helper and the client commands [default: /run/squid-lrv/lrv.sock]
    #[arg(long, value_name = "PATH", help_heading = "Serving")]
    #[serde(deserialize_with = "path")]
    pub socket: Option<PathBuf>,

    /// The group that may use the socket [default: Squid's, if squid.conf is given]
    #[arg(long, value_name = "GROUP", help_heading = "Serving")]
    #[serde(deserialize_with = "value")]
    pub socket_group: Option<String>,

    /// The address of /metrics and the status page [default: 127.0.0.1:9843]
    #[arg(long, value_name = "ADDR", help_heading = "Serving")]
    #[serde(deserialize_with = "value")]
    pub listen: Option<Address>,

    /// Let the status page show URLs and host names
    #[arg(long, help_heading = "Serving")]
    #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL")]
    pub show_urls: Option<bool>,

    /// The folder for saved state [default: under /var/lib/squid-lrv, if squid.conf is given]
    #[arg(long, value_name = "DIR", help_heading = "Saved state")]
    #[serde(deserialize_with = "path")]
    pub state_dir: Option<PathBuf>,

    /// Seconds between snapshots [default: 300]
    #[arg(long, value_name = "SECONDS", help_heading = "Saved state")]
    #[serde(deserialize_with = "value")]
    pub save_interval: Option<Interval>,
}

impl Options {
    /// These options, and those of `fallback` that these do not give.
    fn or(self, fallback: Self) -> Self {
        fn either<T>(first: Vec<T>, second: Vec<T>) -> Vec<T> {
            if first.is_empty() { second } else { first }
        }
        Self {
            squid_conf: self.squid_conf.or(fallback.squid_conf),
            access_log: either(self.access_log, fallback.access_log),
            store_log: either(self.store_log, fallback.store_log),
            swap_state: either(self.swap_state, fallback.swap_state),
            what_if: either(self.what_if, fallback.what_if),
            logformat: self.logformat.or(fallback.logformat),
            from_start: self.from_start.or(fallback.from_start),
            policy: either(self.policy, fallback.policy),
            size: either(self.size, fallback.size),
            memory: self.memory.or(fallback.memory),
            sample: self.sample.or(fallback.sample),
            url_cache_entries: self.url_cache_entries.or(fallback.url_cache_entries),
            url_cache_order: self.url_cache_order.or(fallback.url_cache_order),
            live: self.live.or(fallback.live),
            live_size: self.live_size.or(fallback.live_size),
            purge_via: self.purge_via.or(fallback.purge_via),
            purge_dry_run: self.purge_dry_run.or(fallback.purge_dry_run),
            purge_rate: self.purge_rate.or(fallback.purge_rate),
            socket: self.socket.or(fallback.socket),
            socket_group: self.socket_group.or(fallback.socket_group),
            listen: self.listen.or(fallback.listen),
            show_urls: self.show_urls.or(fallback.show_urls),
            state_dir: self.state_dir.or(fallback.state_dir),
            save_interval: self.save_interval.or(fallback.save_interval),
        }
    }

    /// Makes the paths absolute, taking relative ones from `dir`.
    fn anchored_at(mut self, dir: &std::path::Path) -> Self {
        let single = [&mut self.squid_conf, &mut self.socket, &mut self.state_dir];
        let logs = self.access_log.iter_mut().chain(&mut self.store_log);
        let logs = logs.filter(|path| path.as_os_str() != crate::tail::STDIN);
        let lists = logs.chain(&mut self.swap_state).chain(&mut self.what_if);
        for path in single.into_iter().flatten().chain(lists) {
            let joined = dir.join(&path);
            *path = std::path::absolute(&joined).unwrap_or(joined);
        }
        self
    }
}
