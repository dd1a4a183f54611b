//! What an analysis has found. The field names are the JSON interface.
//!
//! Sentences and lines may hold text from a log or from squid.conf: escape them where they are shown.

use serde::Serialize;

use crate::diagnosis::{Cause, Notes, PREFETCH_ACL, RuleFile, SITES};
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
