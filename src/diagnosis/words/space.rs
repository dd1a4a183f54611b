//! Misses for want of a past, or of room.

use super::{Scene, Words, words};
use crate::cache::request::Facts;
use crate::units::format_bytes;

pub(super) fn first_request(scene: &Scene<'_>) -> Words {
    let mut evidence = match scene.remembered {
        None => "No earlier request in this log fetched the object.".to_owned(),
        Some(count) => format!("The object is not among the last {count} that were asked for."),
    };
    if scene.logged.has(Facts::NOT_MODIFIED) {
        evidence +=
            " A client that has its own copy gets a 304, which leaves Squid nothing to store.";
    }
    words(
        evidence,
        "Nothing: any cache misses an object once. A longer log shows how many were asked for before.",
    )
}

pub(super) fn evicted(scene: &Scene<'_>) -> Words {
    let evidence = if scene.has_room {
        "Squid had fetched the object, and lost it although the cache is not full. In rock and in \
         shared memory, a newcomer overwrites the object whose slot it needs."
    } else {
        "Squid had fetched the object, and objects like it seldom hit after so much traffic."
    };
    let next_step = match scene.today {
        Some(_) => "A larger cache or another replacement policy: see the forecasts.",
        None => "A larger cache or another replacement policy: give `--squid-conf` for forecasts.",
    };
    words(evidence, next_step)
}

/// Squid does not look at cookies, so a wider limit lets in more than files.
const LOGINS: &str = "Squid then also shares logged-in users' replies of those sizes, unless \
    `store_miss` keeps them out, as it does in our patches.";

pub(super) fn too_large(scene: &Scene<'_>) -> Words {
    let (evidence, next_step) = upper_limit(scene);
    words(evidence, format!("{next_step} {LOGINS}"))
}

fn upper_limit(scene: &Scene<'_>) -> Words {
    let Some(squid) = scene.today.map(|today| &today.profile) else {
        return words("The object is over Squid's size limit.", "Raise `maximum_object_size`.");
    };
    let Some(limit) = squid.dirs.iter().map(|dir| dir.max_object_bytes).max() else {
        let limit = format_bytes(squid.max_object_in_memory_bytes.min(squid.memory_bytes));
        return words(
            format!("There is no `cache_dir`, and the memory cache takes nothing over {limit}."),
            "Add a `cache_dir`, or raise `maximum_object_size_in_memory`.",
        );
    };
    let next_step = if limit == squid.max_object_bytes {
        "Raise `maximum_object_size`."
    } else if squid.dirs.iter().any(|dir| dir.capacity_bytes == limit) {
        "Make a `cache_dir` larger."
    } else {
        "Raise `max-size` on a `cache_dir`, or take it off."
    };
    words(format!("No `cache_dir` takes an object over {}.", format_bytes(limit)), next_step)
}

pub(super) fn too_small() -> Words {
    words(
        "The object is under the lower size limit, so no `cache_dir` takes it.",
        format!(
            "Take out `minimum_object_size` or the directory's `min-size`, or add a `cache_dir` for \
             small objects. {LOGINS}"
        ),
    )
}
