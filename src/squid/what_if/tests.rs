//! Whole analyses of logs in the `lrv` format, with hits that can be counted by hand.

use std::fmt::Write;
use std::path::Path;

use super::*;
use crate::collections::hash::scatter;
use crate::forecast::Forecast;
use crate::policy::registry::Registry;
use crate::squid::conf::SquidConf;
use crate::squid::log::join::Join;
use crate::squid::log::{LogFormat, LogSettings, classify};
use crate::units::MB;

const FORMAT: &str = "%ts.%03tu %tr %Ss %03>Hs %<st %<sS %#rm %#>ru %#{Cache-Control}<h \
    %#{Content-Range}<h %#{Last-Modified}<h %#{Expires}<h %#mt";
const BASE: &str = "cache_mem 0\ncache_dir aufs /no/such/cache 10000 16 256\n";
const OLD: &str = "Mon,%2001%20Jan%202018%2000:00:00%20GMT";

/// One line of a log.
#[derive(Clone, Copy)]
struct Line<'a> {
    tag: &'a str,
    size: u64,
    control: &'a str,
    modified: &'a str,
    /// The first byte and the length.
    range: Option<(u64, u64)>,
    /// Since the line before, and the time that it took.
    after_ms: u64,
    elapsed_ms: u64,
}

const MISS: Line<'_> = Line {
    tag: "MISS",
    size: 10_000,
    control: "max-age=8640000",
    modified: OLD,
    range: None,
    after_ms: 100,
    elapsed_ms: 1,
};
const HIT: Line<'_> = Line { tag: "HIT", ..MISS };
const RESENT: Line<'_> = Line { tag: "REFRESH_MODIFIED", control: "-", ..MISS };

#[derive(Default)]
struct Log {
    text: String,
    now_ms: u64,
}

impl Log {
    fn add(&mut self, url: &str, line: Line<'_>) {
        let Line { tag, size, control, modified, range, after_ms, elapsed_ms } = line;
        self.now_ms += after_ms;
        let (status, sent, range) = range.map_or((200, size, "-".to_owned()), |(first, length)| {
            (206, length, format!("bytes%20{first}-{}/{size}", first + length - 1))
        });
        let kind = if url.ends_with(".png") { "image/png" } else { "text/plain" };
        let (seconds, ms) = (1_700_000_000 + self.now_ms / 1000, self.now_ms % 1000);
        let bytes = sent + 300;
        let start = format!("{seconds}.{ms:03} {elapsed_ms} TCP_{tag} {status} {bytes} {size}");
        writeln!(self.text, "{start} GET {url} {control} {range} {modified} - {kind}").unwrap();
    }

    /// Each of 100 objects gets these lines. A `#` in the URL stands for its number.
    fn with(mut self, url: &str, lines: &[Line<'_>]) -> Self {
        for object in 0..100 {
            lines.iter().for_each(|&line| self.add(&url.replace('#', &object.to_string()), line));
        }
        self
    }

    fn batches(&self, squid: &SquidConf, lines_each: usize) -> Vec<Batch> {
        let settings = LogSettings {
            keep_urls: true,
            profile: Some(squid.profile.clone()),
            ..LogSettings::default()
        };
        let (format, mut join) = (FORMAT.parse::<LogFormat>().unwrap(), Join::default());
        let read = |lines: &[&str]| {
            let (mut batch, mut scratch) = (Batch::default(), Vec::new());
            for line in lines {
                let record = format.parse(line.as_bytes(), &mut scratch).expect(line);
                let key = crate::collections::hash::url_key(record.url, 0);
                join.access(&record, classify::request(&record, key), &settings, &mut batch);
            }
            batch
        };
        Vec::from_iter(self.text.lines()).chunks(lines_each).map(read).collect()
    }
}

fn log(url: &str, lines: &[Line<'_>]) -> Log {
    Log::default().with(url, lines)
}

fn conf(lines: &str) -> SquidConf {
    SquidConf::parse(Path::new("/etc/squid/squid.conf"), format!("{BASE}{lines}\n").as_bytes())
        .unwrap()
}

struct Setup {
    rules: Rules,
    engine: EngineSettings,
    edits: Vec<Edit>,
}

impl Setup {
    fn new(today: &str, edits: &[&str]) -> Self {
        let rules = Rules::Squid(conf(today).profile);
        let edits =
            edits.iter().map(|lines| Edit::of(Path::new("edit.conf"), conf(lines))).collect();
        Self { engine: EngineSettings::new(Vec::new(), rules.stores()), rules, edits }
    }

    fn questions(&self) -> Questions<'_> {
        Questions { rules: &self.rules, engine: &self.engine, edits: &self.edits, seed: 0 }
    }

    fn start(&self) -> Analysis {
        Analysis::new(Engine::new(&self.engine, &Registry::standard()).unwrap(), &self.questions())
    }
}

fn findings(analysis: &mut Analysis) -> Findings {
    let figures = analysis.engine().figures();
    analysis.findings(&figures)
}

fn analyse(today: &str, edits: &[&str], log: &Log) -> Findings {
    let mut analysis = Setup::new(today, edits).start();
    log.batches(&conf(today), 4096).iter().for_each(|batch| analysis.feed(batch));
    findings(&mut analysis)
}

fn percent(forecast: Option<Forecast>) -> Option<u32> {
    forecast.map(|it| (100.0 * it.hit_ratio.likely).round() as u32)
}

/// The likely hit ratio of each edit.
fn hits<const N: usize>(today: &str, edits: [&str; N], log: &Log) -> [Option<u32>; N] {
    let what_ifs = analyse(today, &edits, log).what_ifs;
    std::array::from_fn(|at| percent(what_ifs[at].forecast))
}

#[track_caller]
fn only_fix(today: &str, log: &Log) -> Fix {
    let mut fixes = analyse(today, &[], log).fixes;
    assert_eq!(fixes.len(), 1, "{fixes:#?}");
    fixes.remove(0)
}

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
fn a_denial_is_lifted_with_every_line_that_would_still_deny() {
    let today = "acl a dstdomain a\nacl b dstdomain b\ncache allow b\ncache deny a\ncache deny all";
    let fix = only_fix(today, &log("http://a/#", &[MISS, MISS]));
    assert_eq!(
        fix.squid_conf,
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
        fix.squid_conf,
        ["# remove: refresh_pattern . 0 0% 0", added, "refresh_pattern . 0 0% 0"]
    );
    assert!((fix.forecast.unwrap().hit_ratio.likely - 0.375).abs() < 0.001);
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

fn ranges(count: u64, size: u64) -> Vec<Line<'static>> {
    (0..count).map(|at| Line { size, range: Some((at * MB, MB)), ..MISS }).collect()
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
    assert_eq!(fix.squid_conf, lines);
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
    assert_eq!(fix.squid_conf, ["# remove: range_offset_limit none"]);
    let origin = fix.forecast.unwrap().origin_bytes;
    assert!(origin.likely.abs_diff(200 * MB) < MB, "{origin:?}");
}

#[test]
fn quick_abort_decides_whether_a_limited_prefetch_is_finished() {
    let edits = ["range_offset_limit 1 KB", "range_offset_limit 1 KB\nquick_abort_min -1 KB"];
    assert_eq!(hits("", edits, &log("http://a/#", &ranges(2, 3 * MB))), [Some(0), Some(50)]);
}

#[test]
fn simultaneous_misses_are_collapsed() {
    let (first, next) =
        (Line { elapsed_ms: 50, ..MISS }, Line { elapsed_ms: 50, after_ms: 1, ..MISS });
    let fix = only_fix("", &log("http://a/#", &[first, next, next, next]));
    assert_eq!(
        (&fix.squid_conf[..], percent(fix.forecast)),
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
    assert_eq!(fix.squid_conf, lines);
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
    assert_eq!(found, Findings::default());
}

/// Mirror `b` is asked for what `a` sent, throughout. From `late` on, so is `c`.
fn long_log(objects: u64, late: u64) -> Log {
    let mut log = Log::default();
    for object in 0..objects {
        let line = Line { size: 3000 + scatter(object) % 30_000, ..MISS };
        for host in ["a", "b", "c"].iter().take(if object < late { 2 } else { 3 }) {
            log.add(&format!("http://{host}/pool/{object}.deb"), line);
        }
    }
    log
}

#[test]
fn a_long_log_is_sampled_and_a_late_mirror_joins_the_rule() {
    let mut setup = Setup::new("", &[]);
    setup.engine.memory_bytes = 16 * MB;
    let mut analysis = setup.start();
    long_log(40_000, 10_000).batches(&conf(""), 1000).iter().for_each(|batch| analysis.feed(batch));
    let fix = findings(&mut analysis).fixes.remove(0);
    assert_eq!(fix.rule_file.unwrap().text.lines().count(), 3);
    let (range, truth) = (fix.forecast.unwrap().hit_ratio, 70_000.0 / 110_000.0);
    assert!(
        (range.low..=range.high).contains(&truth) && range.high - range.low < 0.15,
        "{range:?}"
    );
}

#[test]
fn findings_do_not_depend_on_batches_or_on_earlier_looks() {
    let log = long_log(500, 200);
    let mut analysis = Setup::new("", &["cache deny all"]).start();
    for batch in log.batches(&conf(""), 77) {
        analysis.feed(&batch);
        findings(&mut analysis);
    }
    assert_eq!(findings(&mut analysis), analyse("", &["cache deny all"], &log));
}

#[test]
fn a_reload_keeps_a_what_if_and_a_restart_says_that_it_began_again() {
    let setup = Setup::new("cache deny all", &[""]);
    let batches = log("http://a/#", &[MISS; 4]).batches(&conf(""), 200);
    let mut analysis = setup.start();
    analysis.feed(&batches[0]);
    let mut saved = Vec::new();
    analysis.save(&mut saved).unwrap();
    let bytes = &mut &saved[..];
    let engine = Engine::load(bytes, &setup.engine, &Registry::standard()).unwrap();
    let restarted = Analysis::load(bytes, engine, &setup.questions()).unwrap();
    assert!(bytes.is_empty());
    analysis.reconfigure(&setup.questions());
    for (mut analysis, began_again) in [(analysis, false), (restarted, true)] {
        analysis.feed(&batches[1]);
        let what_if = findings(&mut analysis).what_ifs.remove(0);
        assert_eq!(what_if.why.contains("seen 200 of the 400"), began_again, "{what_if:?}");
        assert_eq!(percent(what_if.forecast), Some(75));
    }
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
