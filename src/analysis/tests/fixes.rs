//! The fixes that are found unasked.

use super::*;
use crate::diagnosis::Cause;
use crate::squid::model::{Asked, Model, Naming};

const FIRST: Line<'_> = Line { tag: "MISS", ..RESENT };

impl Log {
    /// As [`Log::with`], and no two objects have one size.
    fn with_files(mut self, url: &str, lines: &[Line<'_>]) -> Self {
        for (object, line) in (0..100).flat_map(|object| lines.iter().map(move |it| (object, it))) {
            let line = Line { size: line.size + 1000 * object, ..*line };
            self.add(&url.replace('#', &object.to_string()), line);
        }
        self
    }
}

fn files(url: &str, lines: &[Line<'_>]) -> Log {
    Log::default().with_files(url, lines)
}

/// Without the ACLs.
fn rules(fix: &Fix) -> Vec<&str> {
    let lines = fix.recipe.squid_conf.iter().map(String::as_str);
    lines.filter(|line| !line.starts_with("acl ")).collect()
}

fn edited(today: &str, fix: &Fix) -> Model {
    Model::of(&conf(today).edited(&fix.proposal.edit).unwrap().conf.profile)
}

fn id(model: &Model, url: &str) -> String {
    let Naming::ByRules(ids) = &model.naming else { return url.to_owned() };
    let id = ids.id(&Asked::get(url.as_bytes()), &mut Vec::new()).map(<[u8]>::to_vec);
    id.map_or_else(|| url.to_owned(), |id| String::from_utf8(id).unwrap())
}

fn is_pinned(model: &Model, url: &str) -> bool {
    model.patterns.limits(model.patterns.find(id(model, url).as_bytes())).min_seconds > 0
}

#[test]
fn every_line_that_would_still_deny_gets_the_exception() {
    let today = "acl a dstdomain a\nacl b dstdomain b\ncache allow b\ncache deny a\ncache deny all";
    let fix = only_fix(today, &log("http://a/static/#.js", &[MISS, MISS]));
    assert_eq!((percent(fix.forecast), fix.misses.requests), (Some(50), 100));
    let edited = edited(today, &fix);
    let allows = |url: &str| edited.cache.judge(&Asked::get(url.as_bytes())).allows;
    assert!(allows("http://a/static/new.js") && allows("http://b/page"));
    for url in ["http://a/", "http://a/me.js", "http://a/static/latest.js", "http://c/static/1.js"]
    {
        assert!(!allows(url), "{url}");
    }
}

#[test]
fn private_replies_and_pages_get_no_fix() {
    let private = Line { control: "private,max-age=60", ..MISS };
    let stale = Line { control: "private", ..RESENT };
    let overridden = "cache deny all\nrefresh_pattern . 60 20% 60 ignore-private";
    for (today, url, line) in [
        ("cache deny all", "http://a/static/#.js", private),
        ("cache deny all", "http://a/static/#.html", MISS),
        ("send_hit deny all", "http://a/static/#.js", MISS),
        (overridden, "http://a/static/#.js", MISS),
        ("", "http://a/static/#.js", stale),
        ("", "http://a/static/#.png", RESENT),
        ("", "http://a/invoice/#.pdf", RESENT),
        ("", "http://a/$(x)/a-#.js", RESENT),
    ] {
        assert_eq!(analyse(today, &[], &log(url, &[line; 3])).fixes, [], "{today}: {url}");
    }
}

#[test]
fn nothing_more_is_stored_where_squid_tells_origins_who_asks() {
    let log = log("http://a/static/#.js", &[MISS, MISS]);
    for (line, names_users) in [
        ("request_header_add X-User \"%un\" all", true),
        ("request_header_add X-Team \"is %#{team}note\" all", true),
        ("request_header_add Cookie \"id=7\" localhost", true),
        ("cache_peer a parent 80 0 originserver login=*:secret", true),
        ("request_header_add X-Real-IP \"%>a\" all", false),
        ("cache_peer a parent 80 0 originserver login=PASS", false),
    ] {
        let found = analyse(&format!("cache deny all\n{line}"), &[], &log);
        let is_noted =
            found.diagnosis.causes.iter().any(|it| it.next_step.contains("who the user is"));
        assert_eq!([found.fixes.is_empty(), is_noted], [names_users; 2], "{line}");
    }
}

#[test]
fn only_what_stays_unchanged_is_pinned() {
    let changed = |size| Line { size, ..RESENT };
    let mut log = log("http://a.b/pool/a-#.tgz", &[FIRST, RESENT, RESENT, RESENT])
        .with("http://a.b/pool/a-#.zip", &[FIRST, RESENT, RESENT, RESENT]);
    log.add("http://a.b/pool/a-7.zip", changed(20_000));
    let today = "refresh_pattern \\? 0 0% 0\nrefresh_pattern . 0 0% 0\nrefresh_pattern tgz$ 9 9% 9";
    let fix = only_fix(today, &log);
    assert!((fix.forecast.unwrap().hit_ratio.likely - 0.375).abs() < 0.001);
    assert!(fix.finding.contains("line 5 of squid.conf"), "{fix:?}");
    let edited = edited(today, &fix);
    assert!(is_pinned(&edited, "http://a.b/pool/b-1.2.tgz"));
    for path in ["pool/a-1.zip", "pool/a.tgz", "pool/b/a-1.tgz", "a-1.tgz", "pool/a-1.tgz?q"] {
        assert!(!is_pinned(&edited, &format!("http://a.b/{path}")), "{path}");
    }
}

#[test]
fn what_may_be_personal_or_hits_today_is_pinned_under_a_store_id() {
    let (today, stale) = ("refresh_pattern . 0 0% 0", [FIRST, RESENT, RESENT]);
    let packages = || log("http://a/a_#_all.deb", &stale);
    // This log does not show logins, so Squid may hold a private package.
    for (log, url) in [
        (log("http://a/export/a-#.zip", &stale), "http://a/export/a-1.zip"),
        (log("http://a/static/a-#.js", &stale), "http://a/static/session-1.js"),
        (packages().with("http://a/b_#_all.deb", &[MISS, HIT]), "http://a/c_1_all.deb"),
        (packages(), "http://a/c_1_all.deb"),
    ] {
        let edited = edited(today, &only_fix(today, &log));
        let by_url = edited.patterns.limits(edited.patterns.find(url.as_bytes())).min_seconds > 0;
        assert!(is_pinned(&edited, url), "{url}");
        assert!(id(&edited, url) != url && !by_url && edited.cache.allows_all(), "{url}");
    }
}

#[test]
fn cookies_are_kept_from_other_clients_without_undoing_a_rule_for_all_headers() {
    for (line, rule) in [
        ("", "reply_header_access Set-Cookie deny lrv_static !lrv_credentials"),
        ("reply_header_access All deny all", "store_miss deny lrv_static lrv_set_cookie"),
    ] {
        let log = log("http://a/static/#.js", &[MISS, MISS]);
        let fix = only_fix(&format!("cache deny all\n{line}"), &log);
        assert!(rules(&fix).contains(&rule), "{:?}", rules(&fix));
    }
}

#[test]
fn files_read_whole_are_prefetched_and_given_room() {
    let fix = only_fix("range_offset_limit 0", &log("http://a/#.iso", &ranges(10, 10 * MB)));
    assert_eq!((fix.cause, percent(fix.forecast)), (Cause::Ranges, Some(90)));
    for rule in
        ["maximum_object_size 16 MB", "range_offset_limit none lrv_prefetch !lrv_credentials"]
    {
        assert!(rules(&fix).contains(&rule), "{:?}", rules(&fix));
    }
}

#[test]
fn ranges_of_what_squid_would_not_keep_are_not_prefetched() {
    for control in ["private", "no-cache", "max-age=5", "-"] {
        let lines = Vec::from_iter(ranges(3, 3 * MB).into_iter().map(|it| Line { control, ..it }));
        let found = analyse("refresh_pattern . 0 0% 0", &[], &log("http://a/#.iso", &lines));
        assert_eq!(found.fixes, [], "{control}");
    }
}

#[test]
fn a_prefetch_that_costs_origin_bytes_is_called_no_gain() {
    let found = analyse("", &[], &log("http://a/#.iso", &ranges(2, 10 * MB)));
    let note = &found.notes.sentences[0];
    assert!(
        found.fixes.is_empty() && note.contains("no gain") && note.contains("5.0 times"),
        "{note}"
    );

    let mut lines = ranges(2, 10 * MB);
    lines[1].tag = "HIT";
    let today = "maximum_object_size 16 MB\nrange_offset_limit none";
    let fix = only_fix(today, &log("http://a/#", &lines));
    assert_eq!(rules(&fix), ["# remove: range_offset_limit none"]);
    let origin = fix.forecast.unwrap().origin_bytes;
    assert!(origin.likely.abs_diff(200 * MB) < MB, "{origin:?}");
}

#[test]
fn simultaneous_misses_on_files_are_collapsed() {
    let first = Line { elapsed_ms: 50, ..MISS };
    let next = Line { after_ms: 1, ..first };
    let today = "collapsed_forwarding_access allow all";
    let fix = only_fix(today, &log("http://a/#.mp4", &[first, next, next, next]));
    assert_eq!(percent(fix.forecast), Some(75));
    let collapsing = edited(today, &fix).collapsing.unwrap();
    assert!(!collapsing.judge(&Asked::get(b"http://a/balance")).allows);
    assert_eq!(analyse("", &[], &log("http://a/#", &[first, next, next])).fixes, []);

    let shared = log("http://a/#", &[first, Line { tag: "CF_HIT", ..next }]);
    assert_eq!(hits("collapsed_forwarding on", [""], &shared), [Some(0)]);
}

#[test]
fn mirrors_get_a_rule_and_lookalikes_do_not() {
    let url = |site| format!("http://{site}/debian/pool/#/a_#_all.deb");
    let log = files(&url("a/pub"), &[MISS])
        .with_files(&url("b:81"), &[MISS])
        .with_files(&url("c"), &[Line { size: 10_001, ..MISS }])
        .with_files(&url("d/$x"), &[MISS]);
    let today = "refresh_pattern ^http://(a|b:81)/ 600 100% 600";
    let fix = only_fix(today, &log);
    assert_eq!(percent(fix.forecast), Some(25));
    let edited = edited(today, &fix);
    let ids = ["a/pub", "b:81", "c"].map(|site| id(&edited, &url(site).replace('#', "1")));
    assert!(
        ids[0] == ids[1] && ids[0].contains(".squid.internal/") && ids[2].starts_with("http://c/")
    );
    // The operator's pattern does not match the ID.
    assert!(is_pinned(&edited, "http://a/pub/debian/pool/a_1_all.deb"));
    let index = "http://b:81/debian/dists/stable/main/Contents-1.tar.gz";
    assert_eq!(id(&edited, index), index);
}

#[test]
fn a_guard_on_store_ids_puts_none_of_todays_hits_in_doubt() {
    let lines = [MISS, HIT];
    let log = files("http://a/pool/a-#.deb", &lines).with_files("http://b/pool/a-#.deb", &lines);
    let hits = only_fix("", &log).forecast.unwrap().hit_ratio;
    assert!(hits.low > 0.45 && (hits.likely - 0.75).abs() < 0.01, "{hits:?}");
}

#[test]
fn segments_of_one_size_and_a_strangers_scripts_are_not_merged() {
    let segments = log("http://a/v/part-#.tgz", &[MISS]).with("http://b/v/part-#.tgz", &[MISS]);
    let scripts = files("http://a/js/a-#.js", &[MISS]).with_files("http://b/js/a-#.js", &[MISS]);
    for log in [segments, scripts] {
        assert_eq!(analyse("", &[], &log).fixes, []);
    }
}

#[test]
fn one_vendors_numbered_hosts_are_judged_together() {
    let mut log = Log::default();
    for (object, turn) in (0..60).flat_map(|object| [(object, 0), (object, 1)]) {
        let host = format!("cache{}.vendor.example", (object + turn * (1 + object / 20)) % 20);
        let line = Line { size: 10_000 + 1000 * object, ..MISS };
        log.add(&format!("http://{host}/games/data-{object}.zip"), line);
    }
    let fix = only_fix("", &log);
    assert_eq!(percent(fix.forecast), Some(50));
    let unseen = "http://cache99.vendor.example/games/data-1.zip";
    assert_eq!(id(&edited("", &fix), unseen), unseen);
}

#[test]
fn a_query_is_dropped_only_where_it_chooses_nothing() {
    let signed = |path: &str, step: u64| {
        let ask = |log: Log, turn: u64| {
            log.with_files(
                &format!("http://a/{path}?q={turn}"),
                &[Line { size: 10_000 + turn * step, ..MISS }],
            )
        };
        analyse("", &[], &(0..4).fold(Log::default(), ask)).fixes
    };
    let [fix] = &signed("files/a-#.zip", 0)[..] else { panic!("one fix") };
    assert!(fix.needs_consent && percent(fix.forecast) == Some(75), "{fix:?}");
    assert_eq!((signed("photos/a-#.jpg", 500), signed("static/#.js", 0)), (vec![], vec![]));
}

#[test]
fn a_higher_limit_also_lifts_max_size_and_guards_only_the_new_sizes() {
    let dir = "cache_dir aufs /no/such/large 10000 16 256 max-size=8000000";
    let fix = only_fix(dir, &log("http://a/#", &[Line { size: 20 * MB, ..MISS }; 2]));
    let wider = "cache_dir aufs /no/such/large 10000 16 256 max-size=67108864";
    for rule in [wider, "store_miss deny lrv_personal lrv_from_7900000"] {
        assert!(rules(&fix).contains(&rule), "{:?}", rules(&fix));
    }
    assert_eq!(percent(fix.forecast), Some(50));
}

#[test]
fn a_gap_between_two_directories_is_closed() {
    let today =
        "maximum_object_size 8 KB\ncache_dir ufs /no/b 900 1 1 min-size=90000 max-size=900000";
    let fix = only_fix(today, &log("http://a/#", &[MISS; 2]));
    let closed = "cache_dir ufs /no/b 900 1 1 min-size=8192 max-size=900000";
    for rule in [closed, "store_miss deny lrv_personal lrv_from_7100 !lrv_from_90000"] {
        assert!(rules(&fix).contains(&rule), "{:?}", rules(&fix));
    }
}

#[test]
fn sites_can_be_hidden() {
    let log = files("http://secret-a/secret/a-#.deb", &[MISS])
        .with_files("http://secret-b/secret/a-#.deb", &[MISS])
        .with("http://secret-c/secret/a-#.zip", &[RESENT; 3])
        .with("http://secret-d/#.iso", &ranges(3, 3 * MB))
        .with("http://secret-e/#.iso", &ranges(1, 3 * MB));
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
fn each_of_the_workers_directories_becomes_a_rock() {
    let dir = "cache_dir aufs /no/such/${process_number} 100 16 256";
    let today = format!("workers 2\nmemory_cache_shared off\n{dir}");
    let fix = only_fix(&today, &log("http://a/#", &[MISS, MISS, HIT, HIT]));
    let rocks = ["cache 10000", "1 100", "2 100"].map(|it| format!("cache_dir rock /no/such/{it}"));
    assert_eq!(rules(&fix)[2..], rocks);
    assert_eq!((fix.misses.requests, percent(fix.forecast)), (100, Some(75)));
}

#[test]
fn a_cause_is_forgotten_within_a_window_of_its_last_miss() {
    let proposals = |later_objects: usize| {
        let today = Model::of(&conf("cache deny all").profile);
        let mut log = log("http://a/static/#.js", &[MISS; 2]);
        (0..later_objects)
            .for_each(|it| log.add(&format!("http://b/{it}"), Line { after_ms: 10_000, ..MISS }));
        let (today, mut diagnosis) =
            (std::sync::Arc::new(today), crate::diagnosis::Diagnosis::new(MB, 0));
        let mut translator = crate::squid::model::Translator::new(&today, &today, MB, 0);
        diagnosis.set_window(Some(1000));
        for batch in log.batches(&conf(""), 50) {
            diagnosis.observe(Some(&today), &batch, translator.translate(&batch));
        }
        let (mut saved, mut loaded) = (Vec::new(), crate::diagnosis::Diagnosis::new(MB, 0));
        diagnosis.save(&mut saved).unwrap();
        loaded.load(&mut &saved[..]).unwrap();
        assert_eq!(loaded.proposals(&today), diagnosis.proposals(&today));
        diagnosis.proposals(&today)
    };
    assert!(proposals(50)[0].finding.starts_with("40.0% of the requests"));
    assert_eq!(proposals(101), []);
}
