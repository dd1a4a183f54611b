//! The fixes that are found unasked.

use super::*;
use crate::collections::hash::scatter;

#[test]
fn a_denial_is_lifted_with_every_line_that_would_still_deny() {
    let today = "acl a dstdomain a\nacl b dstdomain b\ncache allow b\ncache deny a\ncache deny all";
    let fix = only_fix(today, &log("http://a/#", &[MISS, MISS]));
    assert_eq!(
        fix.recipe.squid_conf,
        ["# remove: cache deny a", "# remove: cache deny all", "cache allow all"]
    );
    assert_eq!((percent(fix.forecast), fix.misses.requests), (Some(50), 200));
    assert!(fix.risk.is_some());
}

#[test]
fn private_replies_get_no_fix() {
    let private = Line { control: "private,max-age=60", ..MISS };
    let stale = Line { control: "private", ..RESENT };
    let unmarked = Line { control: "-", modified: "-", ..MISS };
    assert_eq!(analyse("cache deny all", &[], &log("http://a/#.js", &[private; 3])).fixes, []);
    assert_eq!(analyse("", &[], &log("http://a/#.js", &[stale; 3])).fixes, []);
    assert_eq!(analyse("", &[], &log("http://a/#.html", &[unmarked; 3])).fixes, []);
    assert_eq!(percent(only_fix("", &log("http://a/#.js", &[unmarked; 4])).forecast), Some(75));
    let overridden = "cache deny all\nrefresh_pattern . 60 20% 60 ignore-private";
    assert_eq!(analyse(overridden, &[], &log("http://a/#.js", &[MISS; 3])).fixes, []);
}

#[test]
fn only_the_kinds_that_stay_unchanged_get_a_pattern_and_it_comes_first() {
    let changed = |size| Line { size, ..RESENT };
    let first = Line { tag: "MISS", ..RESENT };
    let log = log("http://a.b/#.js", &[first, RESENT, RESENT, RESENT])
        .with("http://a.b/#.idx", &[first, changed(1), changed(2), changed(3)]);
    let fix = only_fix("refresh_pattern \\? 0 0% 0\nrefresh_pattern . 0 0% 0", &log);
    let added = r"refresh_pattern ^http://a\.b/([^?[:space:]]*\.(js))$ 1440 100% 1440";
    assert_eq!(
        fix.recipe.squid_conf,
        ["# remove: refresh_pattern . 0 0% 0", added, "refresh_pattern . 0 0% 0"]
    );
    assert!((fix.forecast.unwrap().hit_ratio.likely - 0.375).abs() < 0.001);
}

#[test]
fn files_read_whole_are_prefetched_and_given_room() {
    let fix = only_fix("range_offset_limit 0", &log("http://a/#", &ranges(10, 10 * MB)));
    let lines = [
        "maximum_object_size 16 MB",
        "# remove: range_offset_limit 0",
        "acl lrv_prefetch dstdomain -n a",
        "range_offset_limit none lrv_prefetch",
        "range_offset_limit 0",
    ];
    assert_eq!((fix.cause, percent(fix.forecast)), (Cause::Ranges, Some(90)));
    assert_eq!(fix.recipe.squid_conf, lines);
}

#[test]
fn a_prefetch_that_costs_origin_bytes_is_called_no_gain() {
    let found = analyse("", &[], &log("http://a/#", &ranges(2, 10 * MB)));
    assert_eq!(found.fixes, []);
    assert!(
        found.notes.sentences[0].contains("no gain")
            && found.notes.sentences[0].contains("5.0 times"),
        "{found:?}"
    );

    let mut lines = ranges(2, 10 * MB);
    lines[1].tag = "HIT";
    let fix =
        only_fix("maximum_object_size 16 MB\nrange_offset_limit none", &log("http://a/#", &lines));
    assert_eq!(fix.recipe.squid_conf, ["# remove: range_offset_limit none"]);
    let origin = fix.forecast.unwrap().origin_bytes;
    assert!(origin.likely.abs_diff(200 * MB) < MB, "{origin:?}");
}

#[test]
fn simultaneous_misses_are_collapsed() {
    let (first, next) =
        (Line { elapsed_ms: 50, ..MISS }, Line { elapsed_ms: 50, after_ms: 1, ..MISS });
    let fix = only_fix("", &log("http://a/#", &[first, next, next, next]));
    assert_eq!(
        (&fix.recipe.squid_conf[..], percent(fix.forecast)),
        (&["collapsed_forwarding on".to_owned()][..], Some(75))
    );
    let shared = Line { tag: "CF_HIT", ..next };
    assert_eq!(
        hits("collapsed_forwarding on", [""], &log("http://a/#", &[first, shared])),
        [Some(0)]
    );
}

#[test]
fn mirrors_get_a_rule_and_lookalikes_do_not() {
    let other = Line { size: 20_000, ..MISS };
    let log = log("http://a/pub/debian/pool/#/#.deb", &[MISS])
        .with("http://b:81/debian/pool/#/#.deb", &[MISS])
        .with("http://c/debian/pool/#/#.deb", &[other])
        .with("http://d/$x/debian/pool/#/#.deb", &[MISS]);
    let fix = only_fix("", &log);
    let rule = |folder| {
        format!(
            "^http://{folder}/debian/pool/([^?[:space:]]*\\.(deb))(\\s|$)\thttp://a/pub/debian/pool/$1\n"
        )
    };
    assert_eq!(fix.rule_file.unwrap().text, rule("a/pub") + &rule("b:81"));
    assert_eq!(percent(fix.forecast), Some(25));
}

#[test]
fn a_higher_limit_also_lifts_max_size() {
    let large = Line { size: 20 * MB, ..MISS };
    let dir = "cache_dir aufs /no/such/large 10000 16 256 max-size=8000000";
    let fix = only_fix(dir, &log("http://a/#", &[large; 2]));
    let lines = [
        "maximum_object_size 64 MB",
        &format!("# remove: {dir}"),
        "cache_dir aufs /no/such/large 10000 16 256",
    ];
    assert_eq!(fix.recipe.squid_conf, lines);
    assert_eq!(percent(fix.forecast), Some(50));
}

#[test]
fn sites_can_be_hidden() {
    let log = log("http://secret-a/secret/#.deb", &[MISS])
        .with("http://secret-b/secret/#.deb", &[MISS])
        .with("http://secret-c/#.secret", &[RESENT; 3])
        .with("http://secret-d/#", &ranges(3, 3 * MB))
        .with("http://secret-e/#", &ranges(1, 3 * MB));
    let found = analyse("refresh_pattern . 0 0% 0", &[], &log);
    assert!(
        found.fixes.len() == 3 && format!("{:?}", found.notes).contains("secret"),
        "{found:#?}"
    );
    let hidden = format!("{:?}", found.without_sites());
    assert!(!hidden.contains("secret"), "{hidden}");
}

#[test]
fn plain_traffic_gets_no_fix_and_no_note() {
    let found =
        analyse("", &[], &log("http://a/#.js", &[MISS, HIT]).with("http://b/#.css", &[MISS]));
    assert_eq!((found.fixes, found.notes), Default::default());
}

#[test]
fn workers_are_advised_one_rock_of_the_same_size() {
    let dir = "cache_dir aufs /no/such/${process_number} 100 16 256";
    let fix = only_fix(
        &format!("workers 2\nmemory_cache_shared off\n{dir}"),
        &log("http://a/#", &[MISS, MISS, HIT, HIT]),
    );
    assert_eq!(
        fix.recipe.squid_conf[1..],
        [&format!("# remove: {dir}"), "cache_dir rock /no/such/rock 10200"]
    );
    assert_eq!((fix.misses.requests, percent(fix.forecast)), (100, Some(75)));
}
