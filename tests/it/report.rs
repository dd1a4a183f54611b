//! The report and the status page in a browser, and the advice on a real Squid.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use crate::forecast::range;
use crate::support::client::Fetch;
use crate::support::daemon::Daemon;
use crate::support::logs::replay;
use crate::support::origin::Origin;
use crate::support::squid::{Setup, Squid};
use crate::support::traffic::Traffic;
use crate::support::{chromium, open_dir, read_text, squid_lrv, stdout_of};

const HOSTILE: &str = "<img\\tsrc=x&amp;onload=alert(1)>.example";
const GENERATED: u64 = 20_000;

const CHARTS: [&str; 10] = [
    "Hits over time",
    "Misses over time",
    "Hits by cache size",
    "Byte hits by cache size",
    "Hits against disk writes",
    "The object size limit",
    "Time between requests",
    "Another request, by count",
    "A second request, by size",
    "Live documents",
];

/// Generated traffic, then a large miss from a site with a hostile name, and a broken line.
fn log_text() -> String {
    let arguments =
        format!("model generate --format squid --requests {GENERATED} --squid-size 16MB");
    let log = stdout_of(&mut squid_lrv(&Vec::from_iter(arguments.split(' '))));
    let time = log.lines().last().unwrap().split(' ').next().unwrap();
    format!(
        "{log}broken\n{time} 9 192.0.2.1 TCP_MISS/200 90000000 GET http://{HOSTILE}/ - HIER_NONE/- -\n"
    )
}

/// The text of a page that is whole, inert and legible at both widths.
fn read_in_browser(page: &str, charts: &[&str]) -> String {
    assert!(!page.replace("--purge-via drop://", "").contains("://") && !page.contains("NaN"));
    let [narrow, wide] = chromium::inspect(page);
    for found in [&narrow, &wide] {
        assert_eq!(found["charts"], json!(charts));
        let faults = ["sideways", "crowded", "active"].map(|fault| &found[fault]);
        assert_eq!(json!(faults), json!([0, [], 0]));
        assert!(found["smallest_font"].as_f64() > Some(9.0), "{}", found["smallest_font"]);
        assert!(found["headline_bottom"].as_f64() < Some(600.0), "{}", found["headline_bottom"]);
    }
    let text = wide["text"].as_str().unwrap();
    assert!(!text.contains('`'), "{text}");
    text.to_owned()
}

#[test]
fn a_log_alone_gives_a_whole_report() {
    let dir = open_dir();
    fs::write(dir.path().join("access.log"), log_text()).unwrap();
    let mut replay = squid_lrv(&["replay", "access.log", "--report", "out.html"]);
    let terminal = stdout_of(replay.current_dir(&dir));
    let text = read_in_browser(&read_text(dir.path().join("out.html")), &CHARTS);

    let words = |text: &str| Vec::from_iter(text.split_whitespace()).join(" ");
    let blocks = Vec::from_iter(terminal.split("\n\n"));
    assert!(blocks[0].contains("Squid hit") && blocks[1].contains("why they miss"), "{terminal}");
    let advice = blocks.iter().find(|it| it.starts_with("Cannot tell")).expect(&terminal);
    for said in [blocks[0], advice] {
        assert!(words(&text).contains(&words(&said.replace('`', ""))), "no {said} in\n{text}");
    }
    for expected in ["Trust: low", "settings are unknown", "--squid-conf", "<img\\"] {
        assert!(text.contains(expected), "no {expected} in\n{text}");
    }
}

#[test]
fn the_status_page_shows_health_and_names_sites_only_if_asked() {
    let (dir, log) = (open_dir(), log_text());
    let path = |name: &str| dir.path().join(name).display().to_string();
    fs::write(path("access.log"), log).unwrap();
    let conf =
        format!("cache_dir ufs {} 16 1 1\naccess_log {}\n", path("cache"), path("access.log"));
    fs::write(path("squid.conf"), conf).unwrap();
    let page = |more: &[&str]| {
        let (home, conf) = (open_dir(), path("squid.conf"));
        let daemon =
            Daemon::start(home.path(), &[&["--squid-conf", &conf, "--from-start"], more].concat());
        daemon.wait_for_requests(GENERATED + 1);
        daemon.ask("ADMIT http://a.example/");
        assert!(!daemon.get("/metrics").contains("example"));
        daemon.get("/")
    };
    assert!(!page(&[]).contains("example"));
    let text = read_in_browser(&page(&["--show-urls"]), &CHARTS);
    for expected in
        ["access.log: ", "1 in 20,002 lines", "0 failed open", "Purger", "mirror", "<img\\"]
    {
        assert!(text.contains(expected), "no {expected} in\n{text}");
    }
}

#[test]
fn a_real_squid_scores_what_the_advice_forecast() {
    let origin = Origin::start();
    let traffic = Traffic { requests: 3000, objects: 150, ..Traffic::default() }.fetches(&origin);
    let play = |squid: &Squid, fetches: &[Fetch]| {
        let mut client = squid.client();
        client.play(fetches, 300);
        squid.wait_for_lines(client.tally.requests);
        client.tally.points()
    };
    let extra = "maximum_object_size 8 KB\nmaximum_object_size_in_memory 8 KB".to_owned();
    let setup = Setup { extra, ..Setup::default() };
    let mut squid = Squid::start(setup);
    let hit_before = play(&squid, &traffic);
    squid.stop();

    let (conf, patch) = (read_text(squid.conf()), squid.path("a b.patch"));
    let advice = &replay(&["--squid-conf", &squid.conf(), "--write-patch", &patch])["advice"];
    assert!(
        advice["headline"].as_str().unwrap().starts_with("Raise the object size limit"),
        "{advice}"
    );
    assert_eq!(
        (json!(read_text(&patch)), read_text(squid.conf())),
        (advice["patch"].clone(), conf.clone())
    );
    let mut apply = Command::new("patch");
    stdout_of(apply.args(["-p0", "-i", &patch]).current_dir(squid.dir()));

    fs::remove_dir_all(squid.path("cache")).unwrap();
    fs::remove_file(squid.path("access.log")).unwrap();
    squid.launch();
    let hit_after = play(&squid, &traffic);
    assert!((0..2).all(|measure| hit_after[measure] > hit_before[measure] + 10.0), "{hit_after:?}");
    for (measure, truth) in ["hit_ratio", "byte_hit_ratio"].into_iter().zip(hit_after) {
        // The native log does not show cookies, so the low end is for no gain at all.
        let [low, likely, high] = range(&advice["forecast"], measure);
        assert!((low..=high).contains(&truth) && high - likely < 1.5, "{truth}: {advice}");
        assert!((truth - likely).abs() < 1.5, "{truth}: {advice}");
    }

    stdout_of(Command::new("sh").args(["-c", advice["undo"][0].as_str().unwrap()]));
    assert_eq!(read_text(squid.conf()), conf);
}

#[test]
fn the_report_of_a_known_squid_has_bands_a_write_budget_and_the_edits() {
    let dir = open_dir();
    let conf =
        |megabytes: u32| format!("cache_dir ufs /nonexistent {megabytes} 1 1\ncache_mem 0 MB\n");
    for (name, text) in
        [("access.log", log_text()), ("squid.conf", conf(16)), ("<b>.conf", conf(48))]
    {
        fs::write(dir.path().join(name), text).unwrap();
    }
    let mut replay =
        squid_lrv(&["replay", "access.log", "--squid-conf", "squid.conf", "--what-if", "<b>.conf"]);
    let terminal = stdout_of(replay.args(["--report", "out.html"]).current_dir(&dir));
    assert!(
        terminal.contains("\nWith <b>.conf: ") && terminal.contains("% hits, forecast"),
        "{terminal}"
    );

    let page = read_text(dir.path().join("out.html"));
    assert!(page.matches("<polygon opacity=\"0.1\"").count() >= 12 && !page.contains("tau"));
    let text =
        read_in_browser(&page, &[&CHARTS[..5], &["Hits by write budget"], &CHARTS[5..]].concat());
    for expected in ["<b>.conf", "would have hit", "drive writes a day", "-cache_dir ufs"] {
        assert!(text.contains(expected), "no {expected} in\n{text}");
    }
}

#[test]
fn the_csv_has_the_figures_of_the_json() {
    let dir = open_dir();
    fs::write(dir.path().join("trace"), "1 a 10\n2 b 10\n3 a 10\n4 c 10\n5 a 10\n6 b 10\n")
        .unwrap();
    let replay = |format: &str| {
        let mut command =
            squid_lrv(&["replay", "trace", "--policy", "lru,fifo", "--size", "20,99"]);
        stdout_of(command.args(["--format", format, "--report", "out.html"]).current_dir(&dir))
    };
    let (json, csv): (Value, String) =
        (serde_json::from_str(&replay("json")).unwrap(), replay("csv"));
    let rows = Vec::from_iter(csv.lines().map(|line| Vec::from_iter(line.split(','))));
    assert_eq!(rows.len(), 5);
    assert_eq!(rows[1][..7], ["lru", "20", "6", "2", "60", "20", "40"]);
    let cell = |name: &str| rows[1][rows[0].iter().position(|it| *it == name).unwrap()];
    for (name, value) in json["shadows"][0].as_object().unwrap() {
        assert!(!value.is_number() || cell(name).parse().ok() == value.as_f64(), "{name}");
    }
    assert_eq!((cell("misses_evicted_requests"), cell("assumptions")), ("1", "fetch_time"));

    let table = replay("table");
    assert!(table.contains("99 B*") && table.contains("no fetch times"), "{table}");
    assert!(
        !table.contains("squid.conf") && !read_text(dir.path().join("out.html")).contains("NaN")
    );
}

/// One site's scripts can be pinned and another's pages cannot, under a squid.conf with many dead lines.
#[test]
fn the_opening_is_short_and_promises_only_what_the_patch_covers() {
    let dir = open_dir();
    let [log, conf] =
        ["access.log", "squid.conf"].map(|it| dir.path().join(it).display().to_string());
    let mut lines = String::new();
    for turn in 0..400 {
        let tag = if turn < 10 { "TCP_MISS" } else { "TCP_REFRESH_MODIFIED" };
        for url in ["files.example/static/a-#.js", "pages.example/#"] {
            let url = url.replace('#', &(turn % 10).to_string());
            lines += &format!(
                "{}.000 5 ::1 {tag}/200 9000 GET http://{url} - HIER_DIRECT/::1 text/plain\n",
                1_700_000_000 + turn
            );
        }
    }
    fs::write(&log, lines).unwrap();
    let old = String::from_iter(
        (0..30).map(|it| format!("refresh_pattern old{it}x 0 9% 9 ignore-auth\n")),
    );
    let others = "cache_swap_low 99\ncache_mem 1 GB\ncache_mem 2 GB\noffline_mode off\n\
                  refresh_pattern secret 0 9% 9 ignore-private\n";
    fs::write(&conf, old + others).unwrap();
    let text = stdout_of(&mut squid_lrv(&["replay", &log, "--squid-conf", &conf]));
    let row = |site| text.lines().find(|it| it.starts_with(site)).unwrap();
    assert!(
        row("files").ends_with("patch below") && !row("pages").ends_with("patch below"),
        "{text}"
    );
    let words = Vec::from_iter(text.split_whitespace()).join(" ");
    let places =
        ["line 35: with ignore-private", "lines 1, 2, 3, 4 and 26 more", "To apply it", "line 32:"];
    assert!(places.map(|it| words.find(it).expect(&text)).is_sorted(), "{text}");
    assert!(!text.contains("Warming"), "{text}");
}
