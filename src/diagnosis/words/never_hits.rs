//! Repeats whose misses the logs do not explain, and the one step that would.

use super::{Scene, Words, words};
use crate::cache::request::Facts;
use crate::diagnosis::Cause;

const LOG: &str =
    "Add the log that `squid-lrv squid-conf log` prints, and replay an hour of it: it shows";
const TOKENS: &str = "That log holds whole URLs, with any tokens in them.";

pub(super) fn never_hits(scene: &Scene<'_>) -> Words {
    let phrases = Vec::from_iter(scene.candidates.iter().map(|&cause| phrase(cause, scene)));
    let list = match &phrases[..] {
        [first @ .., last] if !first.is_empty() => format!("{} or {last}", first.join(", ")),
        _ => phrases.concat(),
    };
    let evidence = format!(
        "These repeats missed although the cache had room, so a larger one would not help. The logs \
         do not show why. It may be {list}."
    );
    let has_every_header = scene.logged.has(Facts::HAS_CREDENTIALS);
    let next_step = match scene.candidates.first() {
        Some(Cause::SignedUrls) => format!("{LOG} the queries. {TOKENS}"),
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
        _ if has_every_header => {
            "Run `squid-lrv why URL --fetch ADDR` on one of the URLs. It asks \
            the proxy twice, and reads the real headers."
                .into()
        }
        _ => format!("{LOG} the headers that decide. {TOKENS}"),
    };
    words(evidence, next_step)
}

fn phrase(cause: Cause, scene: &Scene<'_>) -> &'static str {
    match cause {
        Cause::SignedUrls => "a query that differs each time",
        Cause::FirstRequest => "other objects of the same size",
        Cause::TooLarge => "the object size limit",
        Cause::HostCheck => "the Host check on intercepted requests",
        Cause::Authorization => "requests with `Authorization`",
        Cause::Reloads => "clients that forbid a cached answer",
        Cause::Simultaneous => "requests that overlap",
        Cause::Vary => "`Vary`",
        Cause::Denied => "a rule in squid.conf",

        Cause::Workers if scene.logged.has(Facts::SWAPFAIL) => {
            "files that Squid could not read back"
        }
        Cause::Workers => "workers that do not share a store",
        _ => "headers that forbid storing",
    }
}
