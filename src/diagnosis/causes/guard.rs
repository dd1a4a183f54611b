//! The lines that keep an edit from sharing what Squid does not share today.
//!
//! Squid stores a reply to a request with Cookie like any other, and one to Authorization if it
//! says `public` or the like. And it hands a reply's Set-Cookie to each client that joins the fetch.
//! So each edit that lets more in leaves out such requests, and such replies or their cookies.

use super::files::{MOVING, Pattern};
use crate::squid::conf::edit::{Edit, Place};
use crate::squid::conf::{Directive, named};
use crate::squid::model::{Model, TOKEN_ACL};
use crate::squid::profile::SquidProfile;
use crate::units::KB;

pub(super) const ANONYMOUS: &str = "these requests carry no Cookie or login";

/// Those with which clients log in to package registries, object stores and APIs.
const TOKEN_HEADERS: [&str; 4] = ["Private-Token", "X-JFrog-Art-Api", "X-Auth-Token", "X-Api-Key"];

/// The logformat codes that can hold who a user is.
const USER_CODES: [&str; 8] = ["un", "ul", "ue", "ui", "us", "credentials", "note", "ssl::>cert"];

/// Squid's limits count the headers too.
pub(super) const HEADER_ROOM_BYTES: u64 = 4 * KB;

/// A line with which Squid itself tells origins who asks. No ACL on the client's headers sees that.
pub(crate) fn line_that_names_users(today: &Model) -> Option<&Directive> {
    let has_user = |value: &String| {
        value.split('%').skip(1).any(|code| {
            let code = code.trim_start_matches(|it: char| !it.is_ascii_alphabetic() && it != '{');
            let code =
                code.strip_prefix('{').and_then(|it| it.split_once('}')).map_or(code, |it| it.1);
            USER_CODES.iter().any(|it| code.starts_with(it))
        })
    };
    let adds_user = |line: &&Directive| match &line.args[..] {
        [name, value, acls @ ..] => {
            let mut logins = ["Cookie", "Authorization"].into_iter().chain(TOKEN_HEADERS);
            has_user(value)
                || logins.any(|it| it.eq_ignore_ascii_case(name))
                    && acls.iter().any(|it| it != "all")
        }
        _ => false,
    };
    let logs_user_in = |peer: &&Directive| {
        peer.args.iter().any(|it| it == "originserver")
            && peer.option("login").is_some_and(|it| it.starts_with('*') || it == "PROXYPASS")
    };
    today.profile.source.views.iter().find_map(|view| {
        let added = named(view, "request_header_add").find(adds_user);
        added.or_else(|| named(view, "cache_peer").find(logs_user_in))
    })
}

/// An edit that may name `lrv_credentials`; `lrv_excepted`, which adds the paths that move on; and
/// for a reply `lrv_personal`, which adds Set-Cookie.
pub(super) fn edit(today: &Model) -> Edit {
    let mut edit = Edit::default()
        .acl("lrv_cookie", "req_header Cookie .")
        .acl("lrv_authorization", "req_header Authorization .");
    let mut credentials = "any-of lrv_cookie lrv_authorization".to_owned();
    for (header, number) in TOKEN_HEADERS.into_iter().zip(1..) {
        edit = edit.acl(format!("{TOKEN_ACL}{number}"), format!("req_header {header} ."));
        credentials += &format!(" {TOKEN_ACL}{number}");
    }
    if line_that_names_users(today).is_some() {
        credentials = "any-of all".to_owned();
    }
    edit.acl("lrv_credentials", credentials)
        .acl("lrv_set_cookie", "rep_header Set-Cookie .")
        .acl("lrv_personal", "any-of lrv_credentials lrv_set_cookie")
        .acl("lrv_moving", format!("urlpath_regex -i {MOVING}"))
        .acl("lrv_excepted", "any-of lrv_credentials lrv_moving")
}

/// Defines an ACL with one spelling of these patterns, and keeps their cookies from being shared.
pub(super) fn with_acl<'a>(
    today: &Model,
    edit: Edit,
    name: &str,
    patterns: &[Pattern<'a>],
    spell: fn(&Pattern<'a>) -> String,
) -> Edit {
    // A hit has no cookie either, so to drop it costs nothing. But a rule for one header would
    // override those for all.
    let mut rules = named(today.directives(), "reply_header_access");
    let is_for_all = |it: &String| ["all", "other"].contains(&&*it.to_ascii_lowercase());
    let rule = match rules.any(|line| line.args.first().is_some_and(is_for_all)) {
        true => format!("store_miss deny {name} lrv_set_cookie"),
        false => format!("reply_header_access Set-Cookie deny {name} !lrv_credentials"),
    };
    let edit = first(edit, &rule);
    patterns.iter().fold(edit, |edit, it| edit.acl(name, format!("url_regex {}", spell(it))))
}

/// Adds a rule ahead of its list. A `deny` leaves the list's default as it is.
pub(super) fn first(edit: Edit, rule: &str) -> Edit {
    edit.add(Place::First(rule.split(' ').next().unwrap_or(rule).to_owned()), rule)
}

/// Keeps personal replies out of the cache at the sizes that only `edited` takes. One with no
/// Content-Length may have any size.
pub(crate) fn size_guard(today: &Model, edited: &SquidProfile) -> Edit {
    let (before, after) = (sizes(&today.profile), sizes(edited));
    let has = |sizes: &[(u64, u64)], size| sizes.iter().any(|it| (it.0..it.1).contains(&size));
    let (mut edit, mut is_needed) = (edit(today), false);
    let mut starts = Vec::from_iter(before.iter().map(|it| it.1).chain([0]));
    starts.sort_unstable();
    starts.dedup();
    for start in starts.into_iter().filter(|&start| !has(&before, start)) {
        let end = before.iter().map(|it| it.0).filter(|&low| low > start).min();
        if !after.iter().any(|&(low, high)| high > start && end.is_none_or(|end| low < end)) {
            continue;
        }
        let mut rule = "store_miss deny lrv_personal".to_owned();
        let low = rounded(start - HEADER_ROOM_BYTES.min(start / 8), false);
        for (sign, size) in [("", Some(low)), ("!", end.map(|end| rounded(end, true)))] {
            let Some(size) = size else { continue };
            rule += &format!(" {sign}lrv_from_{size}");
            edit = edit.acl(format!("lrv_from_{size}"), at_least(size));
        }
        (edit, is_needed) = (first(edit, &rule), true);
    }
    if !is_needed {
        return Edit::default();
    }
    first(edit, "store_miss deny lrv_personal !lrv_from_0").acl("lrv_from_0", at_least(0))
}

/// The edit with its [`size_guard`].
pub(super) fn with_size_guard(today: &Model, edit: Edit) -> Option<Edit> {
    let edited = today.edited(&edit).ok()?;
    Some(edit.and(size_guard(today, &edited.conf.profile)))
}

/// The sizes that each store takes, from the first up to the second.
fn sizes(squid: &SquidProfile) -> Vec<(u64, u64)> {
    let in_memory = (0, squid.max_object_in_memory_bytes.min(squid.memory_bytes));
    let on_disk = squid.dirs.iter().map(|dir| (dir.min_object_bytes, dir.max_object_bytes));
    let all = on_disk.chain([in_memory]).map(|(low, high)| (low.max(squid.min_object_bytes), high));
    all.filter(|(low, high)| low < high).collect()
}

/// To two digits, which keeps a pattern short.
fn rounded(size: u64, is_up: bool) -> u64 {
    let unit = 10u64.pow(size.max(10).ilog10() - 1);
    if is_up {
        size.next_multiple_of(unit).max(10)
    } else {
        size / unit * unit * u64::from(size >= 10)
    }
}

/// An ACL for replies of at least this [`rounded`] size.
fn at_least(size: u64) -> String {
    let pattern = match *size.to_string().as_bytes() {
        [first, second, ref zeros @ ..] => {
            let (digit, zeros) = (first - b'0', zeros.len());
            let next = format!("|[{}-9][0-9]{{{}}}", digit + 1, zeros + 1);
            let (next, second) = (if digit < 9 { &next } else { "" }, char::from(second));
            format!("^({digit}[{second}-9][0-9]{{{zeros}}}{next}|[0-9]{{{},}})$", zeros + 3)
        }
        _ => ".".to_owned(),
    };
    format!("rep_header Content-Length {pattern}")
}

#[cfg(test)]
proptest::proptest! {
    #[test]
    fn a_size_pattern_matches_from_its_size_on(limit in 0..1u64 << 40, shift in 0..40, size in 0..1u64 << 41) {
        let limit = limit >> shift;
        let (low, high) = (rounded(limit, false), rounded(limit, true));
        assert!(low <= limit && limit <= high);
        for from in [low, high] {
            let acl = at_least(from);
            let regex = regex::Regex::new(acl.rsplit(' ').next().unwrap()).unwrap();
            for size in [size >> shift, from, from.saturating_sub(1), from * 10, from / 10] {
                assert_eq!(regex.is_match(&size.to_string()), size >= from, "{size} in {acl}");
            }
        }
    }
}
