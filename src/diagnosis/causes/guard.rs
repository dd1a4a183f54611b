//! The lines that keep an edit from sharing what Squid does not share today.
//!
//! Squid stores a reply to a request with Cookie like any other, and one to Authorization if it
//! says `public` or the like. So each edit that lets more in leaves such requests out.

use super::files::{MOVING, Pattern};
use crate::squid::conf::edit::{Edit, Place};
use crate::squid::model::Model;
use crate::squid::profile::SquidProfile;
use crate::units::KB;

pub(super) const ANONYMOUS: &str = "these requests carry no Cookie or Authorization";

/// Squid's limits count the headers too.
pub(super) const HEADER_ROOM_BYTES: u64 = 4 * KB;

/// An edit that may name `lrv_credentials`, and `lrv_excepted`, which adds the paths that move on.
pub(super) fn edit() -> Edit {
    Edit::default()
        .acl("lrv_cookie", "req_header Cookie .")
        .acl("lrv_authorization", "req_header Authorization .")
        .acl("lrv_credentials", "any-of lrv_cookie lrv_authorization")
        .acl("lrv_moving", format!("urlpath_regex -i {MOVING}"))
        .acl("lrv_excepted", "any-of lrv_credentials lrv_moving")
}

/// Defines an ACL with one spelling of these patterns.
pub(super) fn with_acl<'a>(
    edit: Edit,
    name: &str,
    patterns: &[Pattern<'a>],
    spell: fn(&Pattern<'a>) -> String,
) -> Edit {
    patterns.iter().fold(edit, |edit, it| edit.acl(name, format!("url_regex {}", spell(it))))
}

/// Adds a rule ahead of its list. A `deny` leaves the list's default as it is.
pub(super) fn first(edit: Edit, rule: &str) -> Edit {
    edit.add(Place::First(rule.split(' ').next().unwrap_or(rule).to_owned()), rule)
}

/// Keeps replies to credentials out of the cache at the sizes that only `edited` takes.
///
/// A reply with no Content-Length may have any size, so only scripts, styles and fonts stay in.
pub(crate) fn size_guard(today: &Model, edited: &SquidProfile) -> Edit {
    let (before, after) = (sizes(&today.profile), sizes(edited));
    let has = |sizes: &[(u64, u64)], size| sizes.iter().any(|it| (it.0..it.1).contains(&size));
    let (mut edit, mut is_needed) = (edit(), false);
    let mut starts = Vec::from_iter(before.iter().map(|it| it.1).chain([0]));
    starts.sort_unstable();
    starts.dedup();
    for start in starts.into_iter().filter(|&start| !has(&before, start)) {
        let end = before.iter().map(|it| it.0).filter(|&low| low > start).min();
        if !after.iter().any(|&(low, high)| high > start && end.is_none_or(|end| low < end)) {
            continue;
        }
        let mut rule = "store_miss deny lrv_credentials".to_owned();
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
    first(edit, "store_miss deny lrv_credentials !lrv_from_0 !lrv_code")
        .acl("lrv_from_0", at_least(0))
        .acl("lrv_code", "rep_mime_type -i javascript ^text/css ^font/")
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
