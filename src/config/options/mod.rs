//! The daemon's options. Each is both a flag of `run` and a key of the TOML file.

mod file;
mod resolve;
#[cfg(test)]
mod tests;
mod values;

use std::path::PathBuf;

use serde::Deserialize;

pub(crate) use self::values::{Address, Order, Positive, Share};
use self::values::{Bytes, Interval, PurgeRoute, Site, Window, list, path, paths, value};

/// An option that is `None` or empty was not given.
#[derive(Clone, Debug, Default, PartialEq, clap::Args, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Options {
    /// Squid's configuration, which names the logs and describes the cache
    #[arg(long, value_name = "FILE", help_heading = "Input")]
    #[serde(deserialize_with = "path")]
    pub squid_conf: Option<PathBuf>,

    /// As in `squid -n NAME`, for ${service_name} in squid.conf [default: told from the files]
    #[arg(long, value_name = "NAME", help_heading = "Input")]
    #[serde(deserialize_with = "value")]
    pub service_name: Option<String>,

    /// An access log to follow: a file, a quoted glob, a named pipe, or - for standard input
    #[arg(long, value_name = "PATH", num_args = 1.., help_heading = "Input")]
    #[serde(deserialize_with = "paths")]
    pub access_log: Vec<PathBuf>,

    /// A store.log to follow, which gives true sizes, expiry and cacheability
    #[arg(long, value_name = "PATH", num_args = 1.., help_heading = "Input")]
    #[serde(deserialize_with = "paths")]
    pub store_log: Vec<PathBuf>,

    /// A further folder that logs are rotated into, besides their own and those just under it
    #[arg(long, value_name = "DIR", help_heading = "Input")]
    #[serde(deserialize_with = "paths")]
    pub rotation_dir: Vec<PathBuf>,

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

    /// How much recent traffic the diagnosis and the advice cover, such as 36h or 2w [default: 7d]
    #[arg(long, value_name = "TIME", help_heading = "Shadows")]
    #[serde(deserialize_with = "value")]
    pub window: Option<Window>,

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

    /// Accept a --live-size under 1% of Squid's size, which is usually a slip
    #[arg(long, help_heading = "Steering")]
    #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL")]
    pub allow_small_live_size: Option<bool>,

    /// The live cache's memory [default: half of --memory, or else what it takes to follow Squid]
    #[arg(long, value_name = "SIZE", help_heading = "Steering")]
    #[serde(deserialize_with = "value")]
    pub live_memory: Option<Bytes>,

    /// Stop steering if it costs Squid this share of its hits for an hour; 100% never stops it
    /// [default: 10%]
    #[arg(long, value_name = "SHARE", help_heading = "Steering")]
    #[serde(deserialize_with = "value")]
    pub max_hit_loss: Option<Share>,

    /// Hold Squid to --live-size through drop://ADDR, its http_port. A bare ADDR sends PURGE, and
    /// htcp://ADDR sends HTCP [default: never purge]
    #[arg(long, value_name = "ADDR", help_heading = "Steering")]
    #[serde(deserialize_with = "value")]
    pub purge_via: Option<PurgeRoute>,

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

    /// Host names under which the status page is served, besides addresses and localhost
    #[arg(long, value_name = "NAME", value_delimiter = ',', help_heading = "Serving")]
    #[serde(deserialize_with = "list")]
    pub allow_host: Vec<String>,

    /// Let the status page and STATUS show URLs and host names
    #[arg(long, help_heading = "Serving")]
    #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL")]
    pub show_urls: Option<bool>,

    /// Host names whose traffic /metrics counts apart; .example.org covers a whole domain
    #[arg(long, value_name = "HOST", value_delimiter = ',', help_heading = "Serving")]
    #[serde(deserialize_with = "list")]
    pub site: Vec<Site>,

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
            service_name: self.service_name.or(fallback.service_name),
            rotation_dir: either(self.rotation_dir, fallback.rotation_dir),
            access_log: either(self.access_log, fallback.access_log),
            store_log: either(self.store_log, fallback.store_log),
            swap_state: either(self.swap_state, fallback.swap_state),
            what_if: either(self.what_if, fallback.what_if),
            logformat: self.logformat.or(fallback.logformat),
            from_start: self.from_start.or(fallback.from_start),
            policy: either(self.policy, fallback.policy),
            size: either(self.size, fallback.size),
            window: self.window.or(fallback.window),
            memory: self.memory.or(fallback.memory),
            sample: self.sample.or(fallback.sample),
            url_cache_entries: self.url_cache_entries.or(fallback.url_cache_entries),
            url_cache_order: self.url_cache_order.or(fallback.url_cache_order),
            live: self.live.or(fallback.live),
            live_size: self.live_size.or(fallback.live_size),
            allow_small_live_size: self.allow_small_live_size.or(fallback.allow_small_live_size),
            live_memory: self.live_memory.or(fallback.live_memory),
            max_hit_loss: self.max_hit_loss.or(fallback.max_hit_loss),
            purge_via: self.purge_via.or(fallback.purge_via),
            purge_dry_run: self.purge_dry_run.or(fallback.purge_dry_run),
            purge_rate: self.purge_rate.or(fallback.purge_rate),
            socket: self.socket.or(fallback.socket),
            socket_group: self.socket_group.or(fallback.socket_group),
            listen: self.listen.or(fallback.listen),
            allow_host: either(self.allow_host, fallback.allow_host),
            show_urls: self.show_urls.or(fallback.show_urls),
            site: either(self.site, fallback.site),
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
        let lists = lists.chain(&mut self.rotation_dir);
        for path in single.into_iter().flatten().chain(lists) {
            let joined = dir.join(&path);
            *path = std::path::absolute(&joined).unwrap_or(joined);
        }
        self
    }
}
