//! Misses that follow from how Squid is set up.

use super::{Scene, Words, words};
use crate::cache::request::Facts;

pub(super) fn denied(scene: &Scene<'_>) -> Words {
    let lists = scene.today.into_iter().flat_map(|today| today.bars());
    let rules =
        Vec::from_iter(lists.filter(|list| !list.allows_all()).flat_map(|list| &list.rules));
    let is_wired = scene.today.is_some_and(|today| today.profile.helper_wired);
    let evidence = match (&rules[..], is_wired) {
        ([], true) => {
            return words(
                "Our own admission policy refused to store the object.",
                "Nothing, while the live cache does better than Squid's own policy.",
            );
        }
        ([only], false) if !only.allows => {
            format!("`{}` keeps it out of the cache.", only.source.trim())
        }
        (_, true) => {
            "A rule in squid.conf, or our own admission policy, keeps it out of the cache.".into()
        }
        _ => "A `cache`, `store_miss` or `send_hit` rule keeps it out of the cache.".into(),
    };
    words(
        evidence,
        "Find out why the rule is there before you narrow it: it may protect personal pages. \
         `squid-lrv why URL` names the line.",
    )
}

pub(super) fn prefetch() -> Words {
    words(
        "`range_offset_limit` made Squid fetch the whole file for a range, and the file is too \
         large to keep.",
        "Raise `maximum_object_size` above these files, or take this site out of `range_offset_limit`.",
    )
}

pub(super) fn simultaneous(scene: &Scene<'_>) -> Words {
    let mut evidence = "Squid was still fetching the object for another client.".to_owned();
    if scene.logged.has(Facts::JOINED) {
        evidence +=
            " Those logged with `HIER_NONE` shared that fetch, and cost the origin nothing.";
    }
    let next_step = if scene.today.is_some_and(|today| today.collapsing.is_some()) {
        "`collapsed_forwarding` is on already. Start the clients a moment apart."
    } else {
        "`collapsed_forwarding` lets such requests share one fetch. Keep it to files that are the \
         same for everyone."
    };
    words(evidence, next_step)
}

pub(super) fn workers(scene: &Scene<'_>) -> Words {
    let evidence = if scene.logged.has(Facts::SWAPFAIL) {
        "The workers do not share what they store. `TCP_SWAPFAIL_MISS` suggests that they use one \
         directory, and overwrite each other's files."
    } else {
        "Each worker has a cache of its own, and the object had not been evicted from all of them."
    };
    words(evidence, "Use a `rock` store, which is the only kind that workers share, or one worker.")
}

pub(super) fn host_check() -> Words {
    words(
        "The request was intercepted, and Squid did not store a reply that nothing else forbids. \
         It does so when its DNS does not give the address that the client used.",
        "Give Squid and the clients one caching DNS resolver, or set the proxy in the clients.",
    )
}
