//! Why requests miss, and the edits to squid.conf that would spare them.

mod bars;
mod cause;
pub(crate) mod causes;
mod chain;
mod eviction;
mod limits;
mod line;
mod objects;
mod observer;
mod report;
mod sites;
mod suspects;
#[cfg(test)]
mod tests;
mod window;
mod words;

use serde::Serialize;

pub(crate) use self::cause::{ByCause, Cause, Traffic};
pub(crate) use self::observer::Diagnosis;
pub(crate) use self::report::{Loss, Report, SiteReport, printable};
pub(crate) use self::words::possibilities;

/// Starts the last sentence of a finding or a note, the only one that may hold text from a log.
pub(crate) const SITES: &str = " The sites: ";

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Notes {
    /// What the logs cannot settle and which fields would, and which changes would be no gain.
    pub sentences: Vec<String>,
    /// Today's squid.conf, or a large cause of misses, is beyond the model. "Keep" would be a guess.
    pub is_incomplete: bool,
}
