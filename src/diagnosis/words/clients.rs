//! Misses that follow from how clients ask.

use super::{Words, words};

pub(super) fn ranges() -> Words {
    words(
        "Clients asked for parts of files. Squid passes such a request on, and stores nothing.",
        "If clients read these files whole, `range_offset_limit` for this site makes Squid fetch \
         and keep them. If they read little, it makes the origin send more.",
    )
}

pub(super) fn authorization() -> Words {
    words(
        "The request had `Authorization`, and the reply did not say `public`, so Squid may not \
         share it.",
        "Have clients fetch public files without credentials, have the origin send \
         `Cache-Control: public` with them, or use a caching mirror that logs in. Squid has no \
         safe setting for this.",
    )
}

pub(super) fn reloads() -> Words {
    words(
        "The client forbade a cached answer, with `no-cache`, `no-store` or `max-age=0`.",
        "Change the client's setting, such as apt's `Acquire::http::No-Cache` or wget's \
         `--no-cache`. Against `no-cache`, `reload-into-ims` on a `refresh_pattern` makes Squid ask \
         the origin only whether the file has changed.",
    )
}

pub(super) fn aborted() -> Words {
    words(
        "An earlier download of the file was broken off, and Squid threw away what it had.",
        "Raise the clients' timeouts, or let Squid finish such downloads with `quick_abort_min -1 KB`.",
    )
}

pub(super) fn method() -> Words {
    words(
        "The request was no GET. Squid stores no reply to a POST or the like, and a HEAD brings no body.",
        "No setting of Squid's helps. For git or an API that is asked by POST, use a mirror that \
         speaks its protocol.",
    )
}

pub(super) fn tunnels() -> Words {
    words(
        "The traffic went through CONNECT tunnels, as HTTPS does. Squid sees no URL and no reply, \
         so the log cannot show how much of it repeats.",
        "For signed packages, use the site's `http://` address or a caching mirror. Otherwise it \
         takes `ssl_bump`: a Squid built with OpenSSL, a CA of your own that every client trusts, \
         and the right to decrypt your users' traffic. Clients that pin certificates then fail.",
    )
}
