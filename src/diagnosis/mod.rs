//! Why requests miss, and the edits to squid.conf that would spare them.

pub(crate) mod causes;

use std::path::PathBuf;

use serde::Serialize;

/// Starts the last sentence of a finding or a note, the only one that may hold text from a log.
pub(crate) const SITES: &str = " The sites: ";
/// Names the hosts of a prefetch.
pub(crate) const PREFETCH_ACL: &str = "lrv_prefetch";

/// A file that the lines of a fix name, and that the operator must write.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct RuleFile {
    #[serde(serialize_with = "lossy")]
    pub path: PathBuf,
    pub text: String,
}

fn lossy<S: serde::Serializer>(path: &std::path::Path, out: S) -> Result<S::Ok, S::Error> {
    out.serialize_str(&path.to_string_lossy())
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Cause {
    /// A `cache`, `store_miss` or `send_hit` rule.
    Denied,
    /// Files that clients read whole, in ranges.
    Ranges,
    /// Files of which clients read little. Prefetching them is simulated, and never advised.
    SparseRanges,
    /// Today's `range_offset_limit` fetches much that no client reads.
    Prefetch,
    Simultaneous,
    /// Unchanged files that are fetched again because they count as stale.
    Stale,
    Mirrors,
    TooLarge,
    TooSmall,
    /// Workers that each have a cache of their own.
    Workers,
}

impl Cause {
    /// The fix in a few words, for a table's row.
    pub fn remedy(self) -> &'static str {
        match self {
            Self::Denied => "lift a rule against caching",
            Self::Ranges | Self::SparseRanges => "fetch whole files for ranges",
            Self::Prefetch => "stop fetching whole files for ranges",
            Self::Simultaneous => "collapse simultaneous requests",
            Self::Stale => "keep unchanged files fresh",
            Self::Mirrors => "store each mirrored file once",
            Self::TooLarge => "raise the object size limit",
            Self::TooSmall => "store small objects too",
            Self::Workers => "share one store between the workers",
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Notes {
    /// What the logs cannot settle and which fields would, and which changes would be no gain.
    pub sentences: Vec<String>,
    /// Today's squid.conf, or a large cause of misses, is beyond the model. "Keep" would be a guess.
    pub is_incomplete: bool,
}
