//! Each cause as it stands in a table.

use crate::diagnosis::Cause;

impl Cause {
    /// A few words for it, and for its remedy.
    pub(crate) fn in_brief(self) -> (&'static str, &'static str) {
        match self {
            Self::FirstRequest => ("first requests", "nothing"),
            Self::Changed => ("changed at the origin", "nothing"),
            Self::Evicted => ("evicted", "more space"),
            Self::Uncacheable => ("origin forbids caching", "ask the origin"),
            Self::Denied => ("barred by a rule", "see below"),
            Self::Ranges => ("read in ranges", "fetch files whole"),
            Self::Prefetch => ("prefetched, not kept", "raise the size limit"),
            Self::Simultaneous => ("simultaneous requests", "collapse them"),
            Self::Stale => ("stale but unchanged", "keep them fresh"),
            Self::Mirrors => ("same file, other host", "one store ID"),
            Self::TooLarge => ("over the size limit", "raise the limit"),
            Self::TooSmall => ("under the size limit", "lower the limit"),
            Self::Workers => ("workers do not share", "use rock"),
            Self::SignedUrls => ("new query each time", "see below"),
            Self::Authorization => ("requests log in", "see below"),
            Self::Reloads => ("clients force reloads", "change the clients"),
            Self::Vary => ("a copy for each client", "ask the origin"),
            Self::Aborted => ("aborted downloads", "finish them"),
            Self::Method => ("POST and the like", "nothing in Squid"),
            Self::HostCheck => ("failed Host check", "share one resolver"),
            Self::Tunnels => ("HTTPS tunnels", "use HTTP, or decrypt"),
            Self::NeverHits => ("never hit, cause hidden", "see below"),
        }
    }
}
