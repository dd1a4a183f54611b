//! The operator's edits.

use super::*;

#[test]
fn each_acl_type_bars_what_it_matches() {
    let log = log("http://a.example/#.png", &[MISS, HIT])
        .with("http://b.test:81/x/#.js", &[MISS, HIT, HIT]);
    let (all, only_a, only_b) = (Some(60), Some(20), Some(40));
    for (lines, left) in [
        ("acl x dstdomain .example\ncache deny x", only_b),
        ("acl x dstdomain example\ncache deny x", all),
        ("acl x dstdom_regex -i ^B\\.\nstore_miss deny x", only_a),
        ("acl x url_regex :81/x\nsend_hit deny x", only_a),
        ("acl x urlpath_regex ^/x\ncache allow x", only_b),
        ("acl x rep_mime_type ^image/\nstore_miss deny !x", only_a),
        ("acl x rep_mime_type ^image/\ncache deny x", all),
        ("acl x method HEAD\ncache deny x", all),
        ("acl x port 81\nacl y method GET\nacl z all-of x y\ncache deny z", only_a),
    ] {
        assert_eq!(hits("", [lines], &log), [left], "{lines}");
    }
}

#[test]
fn an_acl_that_no_log_answers_opens_the_range() {
    let log = log("http://a/#", &[MISS, HIT]);
    let what_if = &analyse("", &["acl x src 10.0.0.0/8\ncache deny x"], &log).what_ifs[0];
    let range = what_if.forecast.unwrap().hit_ratio;
    assert!(range.low == 0.0 && range.high >= 0.5 && what_if.why.contains("ACL"), "{what_if:?}");
    assert!(analyse("acl x src 10.0.0.0/8\ncache deny x", &[], &log).notes.is_incomplete);
}

#[test]
fn a_list_is_read_from_its_file_and_a_missing_one_is_named() {
    let list = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&list, "# ours\n.a.example\n").unwrap();
    let deny = |path: &Path| format!("acl x dstdomain {path:?}\ncache deny x");
    let edits = [deny(list.path()), deny(Path::new("/no/such/list"))];
    let log = log("http://w.a.example/#", &[MISS, HIT]).with("http://b/#", &[MISS, HIT]);
    let what_ifs = analyse("", &[&edits[0], &edits[1]], &log).what_ifs;
    assert_eq!([0, 1].map(|at| percent(what_ifs[at].forecast)), [Some(25), None]);
    assert!(what_ifs[1].why.contains("/no/such/list"), "{what_ifs:?}");
}

#[test]
fn every_directive_that_differs_and_can_affect_caching_is_named() {
    let today = "acl staff src 10.0.0.0/8\nhttp_access allow staff\n";
    let edits = [
        "offline_mode on",
        "max_stale 1 day",
        "cache_log /x\nacl unused port 1",
        "new_in_squid_9 on",
    ];
    let mut edits = edits.map(|lines| format!("{today}{lines}")).to_vec();
    edits.push(today.replace("10.0", "11.0"));
    let found = analyse(
        today,
        &Vec::from_iter(edits.iter().map(String::as_str)),
        &log("http://a/#", &[MISS, HIT]),
    );
    let expected = [
        (None, "offline_mode"),
        (Some(50), "max_stale"),
        (Some(50), "Nothing"),
        (Some(50), "new_in_squid_9"),
        (Some(50), "http_access"),
    ];
    for (what_if, (hits, name)) in found.what_ifs.iter().zip(expected) {
        assert!(percent(what_if.forecast) == hits && what_if.why.contains(name), "{what_if:?}");
    }
    assert!(!found.what_ifs[2].why.contains("cache_log"));
}

#[test]
fn a_helper_that_we_cannot_follow_gets_no_forecast() {
    let helper = "store_id_program /usr/local/bin/ids";
    let first_hits = log("http://a/#.deb", &[MISS]).with("http://b/#.deb", &[HIT]);
    let added = &analyse("", &[helper], &first_hits).what_ifs[0];
    assert!(added.forecast.is_none() && added.why.contains("we run no helper"), "{added:?}");
    let today = analyse(helper, &[""], &first_hits);
    assert!(today.notes.is_incomplete && today.what_ifs[0].forecast.is_none());
}

#[test]
fn a_pattern_that_hides_new_versions_says_how_often() {
    let log = log("http://a/#", &[Line { tag: "MISS", ..RESENT }, Line { size: 7, ..RESENT }]);
    let what_if =
        &analyse("refresh_pattern . 0 0% 0", &["refresh_pattern . 60 20% 60"], &log).what_ifs[0];
    assert!(
        percent(what_if.forecast) == Some(50) && what_if.why.contains("replaced 100 times"),
        "{what_if:?}"
    );
}

#[test]
fn a_shorter_pattern_takes_real_hits_away() {
    let (miss, hit) = (
        Line { control: "-", modified: "-", ..MISS },
        Line { control: "-", modified: "-", after_ms: 200_000, ..HIT },
    );
    let edits =
        ["refresh_pattern . 10 0% 10", "refresh_pattern . 5 0% 5", "refresh_pattern . 0 0% 0"];
    let log = log("http://a/#", &[miss, hit, hit, hit]);
    assert_eq!(hits("refresh_pattern . 60 0% 60", edits, &log), [Some(50), Some(50), Some(0)]);
}

#[test]
fn a_pattern_without_overrides_leaves_a_stated_lifetime_alone() {
    let what_if =
        &analyse("", &["refresh_pattern . 0 0% 0"], &log("http://a/#", &[MISS, HIT])).what_ifs[0];
    assert!(what_if.forecast.unwrap().hit_ratio.low > 0.48, "{what_if:?}");
}

#[test]
fn quick_abort_decides_whether_a_limited_prefetch_is_finished() {
    let edits = ["range_offset_limit 1 KB", "range_offset_limit 1 KB\nquick_abort_min -1 KB"];
    assert_eq!(hits("", edits, &log("http://a/#", &ranges(2, 3 * MB))), [Some(0), Some(50)]);
}

#[test]
fn a_miss_that_is_logged_after_a_hit_on_its_fetch_is_marked() {
    use crate::cache::request::Facts;
    let is_late = |elapsed_ms| {
        let batches = log("http://a/#", &[HIT, Line { elapsed_ms, ..MISS }]).batches(&conf(""), 2);
        batches[0].requests[1].facts.has(Facts::LOGGED_LATE)
    };
    assert_eq!((is_late(99), is_late(101)), (false, true));
}

#[test]
fn a_rule_file_is_followed_as_the_helper_follows_it() {
    let log = log("http://a/x/#.deb", &[MISS]).with("http://b/y/#.deb", &[MISS]);
    for (rules, expected) in [
        ("# mirrors\n^http://[ab]/./(.*)\t\thttp://m/$1\n", Some(50)),
        ("^http://a/x/(.*)\thttp://b/y/$1\n", Some(50)),
        // The URL is not the end of the helper's input.
        ("^http://[ab]/./(.*deb)$\thttp://m/$1\n", Some(0)),
        ("^http://(?!c)./(.*)\thttp://m/$1\n", None),
    ] {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, rules).unwrap();
        let helper =
            format!("store_id_program /lib/storeid_file_rewrite {}", file.path().display());
        let limited = format!("{helper}\nacl a dstdomain a\nstore_id_access deny a");
        assert_eq!(
            hits("", [&helper, &limited], &log),
            [expected, expected.and(Some(0))],
            "{rules}"
        );
    }
}

#[test]
fn workers_with_a_directory_each_miss_unless_carp_sorts_the_requests() {
    let separate =
        "workers 2\nmemory_cache_shared off\ncache_dir aufs /no/such/${process_number} 100 16 256";
    let carp = "workers 3\nmemory_cache_shared off\nif ${process_number} = 1\n\
                cache_peer 127.0.0.1 parent 4002 0 carp proxy-only\nelse\n\
                cache_dir aufs /no/such/${process_number} 100 16 256\nendif";
    let [split, sorted] = hits("", [separate, carp], &log("http://a/#", &[MISS, HIT]));
    assert!((18..=32).contains(&split.unwrap()) && sorted == Some(50), "{split:?}, {sorted:?}");
}

#[test]
fn a_squid_with_no_store_and_a_log_with_no_requests_are_no_trouble() {
    let none = SquidConf::parse(Path::new("squid.conf"), b"cache_mem 0\n").unwrap();
    let setup =
        Setup { edits: vec![EditedFile::of(Path::new("none.conf"), none)], ..Setup::new("", &[]) };
    let mut analysis = setup.start();
    assert!(findings(&mut analysis).what_ifs[0].why.contains("no requests"));
    analysis.feed(&log("http://a/#", &[MISS, HIT]).batches(&conf(""), 200)[0]);
    assert_eq!(percent(findings(&mut analysis).what_ifs[0].forecast), Some(0));
}
