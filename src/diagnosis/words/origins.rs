//! Misses that follow from what the origin sends.

use super::{Scene, Words, words};
use crate::cache::request::Facts;

pub(super) fn changed() -> Words {
    words(
        "The origin sent a new version, or a request such as POST made Squid drop its copy.",
        "Nothing: a hit would have been out of date.",
    )
}

pub(super) fn uncacheable(scene: &Scene<'_>) -> Words {
    let evidence = if scene.logged.has(Facts::HAS_CONTROL) {
        "The reply says `private` or `no-store`, or it is an error or a temporary redirect."
    } else {
        "The reply is an error or a temporary redirect, or Squid could never have reused it."
    };
    words(
        evidence,
        "Only the origin can change this. If it is yours, send `Cache-Control: public, max-age=N` \
         with files that are the same for everyone. Do not override it in Squid, which would give \
         one user another's pages.",
    )
}

pub(super) fn stale(scene: &Scene<'_>) -> Words {
    let mut evidence =
        "Squid's copy counted as stale, and the origin sent a whole reply of the same size again."
            .to_owned();
    if !scene.logged.has(Facts::HAS_CLIENT_CONTROL) {
        evidence += " A client's `max-age=0` looks the same in this log: `squid-lrv why URL --fetch \
                     ADDR` hits if it is the clients.";
    }
    if scene.logged.has(Facts::AGED) {
        evidence += " A CDN in front of the origin may have used up the lifetime, as `Age` shows.";
    }
    words(
        evidence,
        "Have the origin send `max-age`, and answer 304 to a conditional request. For files that \
         are the same for everyone and do not say `no-cache`, a `refresh_pattern` with a minimum \
         keeps them fresh. On a personal page it would give one user another's.",
    )
}

pub(super) fn mirrors() -> Words {
    words(
        "A file of the same name and size had already come from another host.",
        "Point the clients at one mirror, or give the mirrors' files one store ID.",
    )
}

pub(super) fn signed_urls() -> Words {
    words(
        "A file of the same path and size came back under a new query, such as a signature or a \
         timestamp. To Squid that is another object.",
        "A store ID without the query makes them one, but then anyone who can use the proxy gets \
         the file without a signature. For private files, use a caching mirror that logs in.",
    )
}

pub(super) fn vary() -> Words {
    words(
        "The reply has `Vary`, so Squid keeps a copy for each value of the request headers that it \
         names, and had none for this client's.",
        "Have the origin vary on `Accept-Encoding` at most, or give the clients the same headers. \
         `curl -I` on one URL shows which they are. `User-Agent` and `Cookie` leave few hits.",
    )
}
