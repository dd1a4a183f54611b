//! access.log and store.log: their formats, what a line means, and the join of the two.

pub(crate) mod accelerator;
pub(crate) mod caveats;
pub(crate) mod classify;
pub(crate) mod content_types;
pub(crate) mod fast;
mod headers;
pub(crate) mod join;
pub(crate) mod line;
pub(crate) mod logformat;
pub(crate) mod native;
pub(crate) mod overlaps;
pub(crate) mod paths;
mod queries;
pub(crate) mod record;
pub(crate) mod repeats;
pub(crate) mod search;
pub(crate) mod simulated;
pub(crate) mod stats;
pub(crate) mod store;
pub(crate) mod url;
pub(crate) mod variants;

#[cfg(test)]
pub(crate) use self::logformat::DEDICATED_FORMAT;
pub(crate) use self::logformat::{FormatError, LogFormat};
pub(crate) use self::record::Exclusion;
pub(crate) use self::stats::InputStats;
use super::profile::SquidProfile;

/// How the logs were written, and what is wanted of them.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct LogSettings {
    /// The format of each access log. The last stands for any further logs, and none for `auto`.
    pub formats: Vec<LogFormat>,
    pub has_store_log: bool,
    /// Seeds the URL hash.
    pub seed: u64,
    /// Whether batches carry the text of URLs.
    pub keep_urls: bool,
    /// Squid's `strip_query_terms`.
    pub strips_queries: bool,
    pub profile: Option<SquidProfile>,
}

impl Default for LogSettings {
    fn default() -> Self {
        Self {
            formats: Vec::new(),
            has_store_log: false,
            seed: 0,
            keep_urls: false,
            strips_queries: true,
            profile: None,
        }
    }
}
