//! What it takes to make Squid follow a policy that it does not have.

use super::change::Settings;
use super::today::Today;
use crate::squid::conf::edit::{Edit, Place};
use crate::squid::conf::last;
use crate::squid::wiring::{self, SYSTEM_BINARY, SYSTEM_SOCKET};

/// Under the purger a cache_dir is this much larger than the budget, so that Squid never evicts.
const PURGER_HEADROOM: f64 = 1.25;
const DEFAULT_PORT: &str = "3128";

/// From the least trouble to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Means {
    SquidConf,
    Helper,
    Purger,
    HelperAndPurger,
}

impl Means {
    fn needs_helper(self) -> bool {
        matches!(self, Self::Helper | Self::HelperAndPurger)
    }

    fn needs_purger(self) -> bool {
        self >= Self::Purger
    }

    pub fn phrase(self) -> &'static str {
        match self {
            Self::SquidConf => "only squid.conf",
            Self::Helper => "squid-lrv to tell Squid what to store",
            Self::Purger => "squid-lrv to tell Squid what to drop",
            Self::HelperAndPurger => "squid-lrv to tell Squid what to store and to drop",
        }
    }

    /// The helper's rules are `deny`s at the end, which would turn an allow list into its opposite.
    pub fn suits(self, today: &Today) -> bool {
        let has_allow = today.squid.source.directives().iter().any(|it| {
            matches!(&*it.name, "cache" | "store_miss")
                && it.args.first().is_some_and(|it| it == "allow")
        });
        !self.needs_helper() || today.squid.helper_wired || !has_allow
    }
}

/// Adds the wiring to the edit that gives Squid the shadow's stores.
pub(super) fn wired(mut edit: Edit, change: &Settings, today: &Today, has_store_log: bool) -> Edit {
    let rules = |lines: &str| {
        Vec::from_iter(lines.lines().filter(|it| !it.starts_with('#')).map(str::to_owned))
    };
    let has = |name: &str| last(today.squid.source.directives(), name).is_some();
    let mut at_end = Vec::new();
    if change.means.needs_helper() && !today.squid.helper_wired {
        at_end = rules(&wiring::admission_lines(SYSTEM_BINARY, SYSTEM_SOCKET));
    }
    if change.means != Means::SquidConf && !has_store_log && !has("cache_store_log") {
        at_end.extend(rules(wiring::STORE_LOG_LINES));
    }
    if change.means.needs_purger() {
        edit = edit.resize((change.size_bytes() as f64 * PURGER_HEADROOM) as u64);
        for line in rules(wiring::DROP_LINES) {
            edit = match Vec::from_iter(line.splitn(3, ' '))[..] {
                ["acl", name, definition] => edit.acl(name, definition),
                [name, ..] => edit.add(Place::First(name.to_owned()), &*line),
                [] => edit,
            };
        }
        // With no rule Squid denies everyone, and after a last `deny` it allows all the rest.
        at_end.extend((!has("http_access")).then(|| "http_access deny all".to_owned()));
    }
    at_end.into_iter().fold(edit, |edit, line| edit.add(Place::End, line))
}

/// The flags with which the daemon steers so.
pub(super) fn flags(change: &Settings, today: &Today) -> Option<String> {
    let mut flags =
        format!("--live {} --live-size {}MB", change.policy(), change.size_bytes() >> 20);
    if change.means.needs_purger() {
        let ports = today.squid.source.directives().iter().filter(|it| it.name == "http_port");
        let is_plain = |args: &[String]| {
            !args.iter().any(|it| matches!(&**it, "intercept" | "transparent" | "tproxy" | "accel"))
        };
        let port = ports
            .filter(|it| is_plain(&it.args))
            .find_map(|it| it.args.first()?.rsplit(':').next());
        flags += &format!(" --purge-via drop://127.0.0.1:{}", port.unwrap_or(DEFAULT_PORT));
    }
    (change.means != Means::SquidConf).then_some(flags)
}
