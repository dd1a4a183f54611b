//! What an analysis has found. The field names are the JSON interface.
//!
//! Sentences and lines may hold text from a log or from squid.conf: escape them where they are shown.

use std::path::PathBuf;

use serde::Serialize;

use crate::engine::figures::Volume;
use crate::forecast::Forecast;

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Findings {
    /// One for each edited squid.conf, in the order given.
    pub what_ifs: Vec<WhatIf>,
    /// In no order. Each is forecast alone, and may gain little.
    pub fixes: Vec<Fix>,
    pub notes: Notes,
}

/// Starts the last sentence of a finding or a note, the only one that may hold text from a log.
pub(super) const SITES: &str = " The sites: ";
/// Names the hosts of a prefetch.
pub(super) const PREFETCH_ACL: &str = "lrv_prefetch";

impl Findings {
    /// The same without the fixes whose lines can share a personal reply, serve a stale index or
    /// keep Squid from starting.
    pub fn without_unsafe_fixes(mut self) -> Self {
        let before = self.fixes.len();
        self.fixes.retain(|fix| matches!(fix.cause, Cause::Prefetch | Cause::TooSmall));
        self.notes.is_incomplete |= self.fixes.len() < before;
        self
    }

    /// The same without any host, path or pattern that came from a log.
    pub fn without_sites(&self) -> Self {
        let mut hidden = self.clone();
        let findings = hidden.fixes.iter_mut().map(|fix| &mut fix.finding);
        for text in findings.chain(&mut hidden.notes.sentences) {
            if let Some(at) = text.find(SITES) {
                text.replace_range(at.., " The sites are shown only with --show-urls.");
            }
        }
        for fix in &mut hidden.fixes {
            for line in &mut fix.squid_conf {
                *line = match &Vec::from_iter(line.split(' '))[..] {
                    ["acl", PREFETCH_ACL, ..] => format!("acl {PREFETCH_ACL} dstdomain -n SITES"),
                    ["refresh_pattern", pattern, rest @ ..] if pattern.starts_with('^') => {
                        format!("refresh_pattern SITE_PATTERN {}", rest.join(" "))
                    }
                    _ => continue,
                };
            }
            if let Some(file) = &mut fix.rule_file {
                file.text = "# The rules name sites, and are shown only with --show-urls.\n".into();
            }
        }
        hidden
    }
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct WhatIf {
    pub file: String,
    /// `None` where the logs cannot tell.
    pub forecast: Option<Forecast>,
    /// What differs from today's squid.conf, and what could not be modelled.
    pub why: String,
}

/// A change to squid.conf against one cause of misses.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct Fix {
    pub cause: Cause,
    /// The real misses that are put down to the cause. A fix spares only some of them.
    pub misses: Volume,
    /// What the logs show, as a sentence.
    pub finding: String,
    /// Lines to take out, as `# remove: LINE`, and lines to add at the end, in this order.
    pub squid_conf: Vec<String>,
    pub rule_file: Option<RuleFile>,
    /// How the change can serve stale or wrong content, or cost something else.
    pub risk: Option<String>,
    pub forecast: Option<Forecast>,
}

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
