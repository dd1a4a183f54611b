//! Repeats whose misses the logs do not explain, and the one step that would.

use super::{Scene, Words, words};
use crate::cache::request::Facts;
use crate::diagnosis::Cause;

const FETCH: &str = "Run `squid-lrv why URL --fetch ADDR` on one of the URLs, with your clients' \
    headers: it asks the proxy twice.";
const LOG: &str =
    "the log that `squid-lrv squid-conf log` prints, and replay an hour of it: it shows";
const TOKENS: &str = "That log holds whole URLs, with any tokens in them.";

pub(super) fn never_hits(scene: &Scene<'_>) -> Words {
    let eviction = match scene.has_room {
        true => "although the cache had room, so a larger one would not help",
        false => "while Squid kept other objects as long, so eviction is not the likely cause",
    };
    let list = possibilities(scene.candidates, scene.logged.has(Facts::SWAPFAIL));
    let evidence =
        format!("These repeats missed {eviction}. The logs do not show why. It may be {list}.");
    let has_every_header = scene.logged.has(Facts::HAS_CREDENTIALS);
    let next_step = match scene.candidates.first() {
        Some(Cause::SignedUrls) => format!("Add {LOG} the queries. {TOKENS}"),
        Some(Cause::TooLarge | Cause::Denied | Cause::Workers) if scene.today.is_none() => {
            "Replay with `--squid-conf`, which shows the size limits, the rules and the workers."
                .into()
        }
        Some(Cause::Workers) => {
            "Look in cache.log for why Squid could not read its own files, and \
            check that nothing else writes to its `cache_dir`. After a crash, stop Squid and \
            delete swap.state, which it rebuilds."
                .into()
        }
        _ if has_every_header => FETCH.into(),
        _ => format!("{FETCH} Or add {LOG} the headers that decide. {TOKENS}"),
    };
    words(evidence, next_step)
}

/// For misses that look like evictions, where nothing shows that Squid ever stored the objects.
pub(crate) fn doubtful_eviction() -> Words {
    words(
        "Squid may have evicted these objects. But none ever hit, so it may not have stored them at \
         all, and a larger cache would then not help.",
        FETCH,
    )
}

/// The candidates as a phrase. `has_failed_reads` says that the log has `TCP_SWAPFAIL_MISS`.
pub(crate) fn possibilities(candidates: &[Cause], has_failed_reads: bool) -> String {
    let phrases = Vec::from_iter(candidates.iter().map(|&cause| phrase(cause, has_failed_reads)));
    match &phrases[..] {
        [first @ .., last] if !first.is_empty() => format!("{} or {last}", first.join(", ")),
        _ => phrases.concat(),
    }
}

fn phrase(cause: Cause, has_failed_reads: bool) -> &'static str {
    match cause {
        Cause::SignedUrls => "a query that differs each time",
        Cause::FirstRequest => "other objects of the same size",
        Cause::TooLarge => "the object size limit",
        Cause::HostCheck => "the Host check on intercepted requests",
        Cause::Authorization => "requests with `Authorization`",
        Cause::Reloads => "clients that forbid a cached answer",
        Cause::Simultaneous => "requests that overlap",
        Cause::Vary => "a `Vary` header",
        Cause::Denied => "a rule in squid.conf",
        Cause::TooSmall => "a lower size limit",
        Cause::Workers if has_failed_reads => "files that Squid could not read back",
        Cause::Workers => "workers that do not share a store",
        _ => "headers that forbid storing",
    }
}
