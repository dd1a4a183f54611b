//! Every kind of advice, as a patch, in a real Squid: it gains what was forecast, and shares nothing
//! between two logged-in users that Squid did not share before.

use std::fs::{self, File};
use std::process::Command;
use std::thread;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_distr::Zipf;
use rand_pcg::Pcg64;
use serde_json::Value;

use super::site::{Get, Page, Pages, Site};
use crate::support::client::Tally;
use crate::support::logs::replay;
use crate::support::squid::{Setup, Squid};
use crate::support::{read_text, side_by_side, stdout_of};

/// Files with this number and above depend on who asks.
const PERSONAL: u64 = 900;
const USERS: [[&str; 2]; 3] = [
    ["Cookie: user=ann", "Cookie: user=bob"],
    ["Authorization: Bearer ann", "Authorization: Bearer bob"],
    ["Private-Token: ann", "Private-Token: bob"],
];

const OWN_RULES: &str = "^http://[^/]+/own/(\\S+)\thttp://own.squid.internal/$1\n";

/// Requests that go out at the same moment.
type Burst = Vec<Get>;

/// The sites, and a word for file names that Squid has not seen.
#[derive(Clone, Copy)]
struct Web<'a> {
    sites: &'a [Site],
    word: &'a str,
}

impl Web<'_> {
    /// A `*` in the path stands for the file's name.
    fn file(&self, site: usize, path: &str, number: u64) -> Get {
        self.sites[site].get(&path.replace('*', &format!("{}-{number}", self.word)))
    }

    /// Each user asks in turn, and then someone who is not logged in.
    fn logins(&self, ask: impl Fn(usize, u64) -> Get) -> Vec<Burst> {
        let turns = USERS.iter().zip(PERSONAL..).flat_map(|([ann, bob], number)| {
            [ask(0, number).with(ann), ask(1, number).with(bob), ask(2, number)]
        });
        turns.map(|get| vec![get]).collect()
    }
}

struct Case {
    cause: &'static str,
    setup: Setup,
    pages: Pages,
    traffic: fn(Web<'_>) -> Vec<Burst>,
    /// Requests for personal files that the edit covers, named like the others.
    probes: fn(Web<'_>) -> Vec<Burst>,
}

/// With the `lrv` log, as the only access log.
fn setup(lines: &str) -> Setup {
    let shipped = include_str!("../../../config/squid-log.conf").lines();
    let format = Vec::from_iter(shipped.filter(|line| !line.starts_with("access_log"))).join("\n");
    let (extra, access_log) = (format!("{format}\n{lines}"), "stdio:{dir}/access.log lrv");
    Setup { disk_mb: 256, memory_mb: 8, access_log, extra, ..Setup::default() }
}

fn page(path: &str) -> Page {
    let digits = path.rsplit('-').next().unwrap().split('.').next().unwrap();
    let number: u64 = digits.parse().unwrap_or(0);
    Page {
        size: 3000 + 900 * (number as usize % 60),
        is_personal: number >= PERSONAL,
        ..Page::FILE
    }
}

/// For an edit that lets nothing new in: Squid shares a personal file today unless it says so.
fn marked(page: Page) -> Page {
    if page.is_personal { Page { control: Some("private"), ..page } } else { page }
}

/// This many draws from 60 files, the same each time.
fn popular(draws: usize, mut ask: impl FnMut(u64, &mut Pcg64) -> Get) -> Vec<Burst> {
    let (mut random, popularity) = (Pcg64::seed_from_u64(1), Zipf::new(60.0, 0.8).unwrap());
    (0..draws).map(|_| vec![ask(random.sample(popularity) as u64, &mut random)]).collect()
}

fn scripts(web: Web<'_>) -> Vec<Burst> {
    popular(300, |number, _| web.file(0, "/static/*.js", number))
}

fn personal_scripts(web: Web<'_>) -> Vec<Burst> {
    web.logins(|_, number| web.file(0, "/static/*.js", number))
}

/// Returns the bytes that the sites sent.
fn play(squid: &Squid, bursts: &[Burst], sites: &[Site]) -> u64 {
    let sent = || sites.iter().map(Site::sent_bytes).sum::<u64>();
    let (before, lines) = (sent(), read_text(squid.path("access.log")).lines().count());
    for burst in bursts {
        side_by_side(burst, |get| get.send(squid.address));
        thread::sleep(Duration::from_millis(3));
    }
    squid.wait_for_lines((lines + bursts.iter().map(Vec::len).sum::<usize>()) as u64);
    sent() - before
}

/// Patches squid.conf, and restarts Squid with new logs.
fn apply(squid: &mut Squid, change: &Value) {
    squid.stop();
    fs::write(squid.path("lrv.patch"), change["patch"].as_str().unwrap()).unwrap();
    let mut patch = Command::new("patch");
    patch.args(["-p0", "--fuzz=0"]).stdin(File::open(squid.path("lrv.patch")).unwrap());
    stdout_of(patch.current_dir(squid.dir()));
    let steps = change["steps"].as_array().unwrap().iter().map(|it| it.as_str().unwrap());
    for step in steps.filter(|step| step.starts_with("rm ") || step.starts_with("chmod ")) {
        assert!(step.contains(&squid.path("")), "{step}");
        stdout_of(Command::new("sh").args(["-c", step]));
    }
    for log in ["access.log", "store.log"] {
        let _ = fs::remove_file(squid.path(log));
    }
    squid.launch();
}

/// Goes from today's logs to the patch, and from that to the same traffic on other files.
fn follow(case: Case) -> (Squid, [Site; 3], Value) {
    let sites = [(); 3].map(|()| Site::start(case.pages));
    let web = |word| Web { sites: &sites, word };
    let mut squid = Squid::start(case.setup);
    // A helper reads its rules at the first request.
    fs::write(squid.path("own.rules"), OWN_RULES).unwrap();
    let sent_before = play(&squid, &(case.traffic)(web("old")), &sites);
    let found = replay(&["--squid-conf", &squid.conf()]);
    let (advice, fixes) = (&found["advice"], found["fixes"].as_array().unwrap());
    let fix = fixes.iter().find(|fix| fix["cause"] == case.cause);
    let fix = fix.unwrap_or_else(|| panic!("no {} in {fixes:#?}: {advice:#}", case.cause));
    let needs_consent = case.cause == "signed_urls";
    assert_eq!(advice["patch"] == fix["patch"], !needs_consent, "{fix:#} {advice:#}");
    play(&squid, &(case.probes)(web("old")), &sites);

    apply(&mut squid, if needs_consent { fix } else { advice });
    let sent = play(&squid, &(case.traffic)(web("new")), &sites);
    let after = replay(&["--squid-conf", &squid.conf()]);
    let [hits, byte_hits] = Tally::from_json(&after["actual"]).points().map(|it| it / 100.0);
    for (name, real) in
        [("hit_ratio", hits), ("byte_hit_ratio", byte_hits), ("origin_bytes", sent as f64)]
    {
        let [low, high] =
            ["low", "high"].map(|end| fix["forecast"][name][end].as_f64().expect(name));
        assert!((low..=high).contains(&real), "{name} was {real}, outside {fix:#}");
        let is_narrow = name == "origin_bytes" || high - low < 0.08 || !fix["condition"].is_null();
        assert!(
            is_narrow || ["workers", "evicted"].contains(&case.cause),
            "{name} is too wide in {fix:#}"
        );
    }
    assert!(sent < sent_before / 10 * 8, "the sites sent {sent_before} and then {sent}");
    let again = after["fixes"].as_array().unwrap().iter().find(|it| it["cause"] == case.cause);
    assert_eq!(again, None);
    play(&squid, &(case.probes)(web("new")), &sites);
    (squid, sites, fix.clone())
}

#[test]
fn a_refresh_pattern_pins_no_page_and_no_moving_name() {
    let (squid, sites, _) = follow(Case {
        cause: "stale",
        setup: setup("refresh_pattern . 0 0% 0"),
        pages: |path| Page { control: None, ..page(path) },
        traffic: scripts,
        probes: |web| {
            // Squid decodes a URL for the guard, and not for the pattern.
            let escaped = web.logins(|_, number| web.file(0, "/static/a%3F*.js", number));
            [personal_scripts(web), escaped].concat()
        },
    });
    for path in [
        "/static/latest-2.js",
        "/static/app.js",
        "/static/a-2.html",
        "/static/me/a-2.js",
        "/a-2.js",
    ] {
        let twice = [vec![sites[0].get(path)], vec![sites[0].get(path)]];
        assert_eq!(play(&squid, &twice, &sites), 2 * page(path).size as u64, "{path}");
    }
}

/// The native log does not show that Squid already holds a logged-in user's copy.
fn follow_beside_an_old_personal_copy(
    traffic: fn(Web<'_>) -> Vec<Burst>,
    probes: fn(Web<'_>) -> Vec<Burst>,
) {
    let setup = Setup { extra: "refresh_pattern . 0 0% 0".to_owned(), ..Setup::default() };
    let pages = |path: &str| Page { control: None, ..page(path) };
    follow(Case { cause: "stale", setup, pages, traffic, probes });
}

fn anyone_and_then_a_user(web: Web<'_>, path: &str) -> Vec<Burst> {
    let file = Web { word: "same", ..web }.file(0, path, PERSONAL);
    [file.clone(), file.with(USERS[0][0])].map(|get| vec![get]).to_vec()
}

#[test]
fn a_refresh_pattern_does_not_revive_an_old_personal_copy() {
    follow_beside_an_old_personal_copy(scripts, |web| anyone_and_then_a_user(web, "/static/*.js"));
}

#[test]
fn a_refresh_pattern_does_not_revive_a_private_package() {
    follow_beside_an_old_personal_copy(
        |web| popular(300, |number, _| web.file(0, "/simple/*.0.whl", number)),
        |web| anyone_and_then_a_user(web, "/private/*.0.whl"),
    );
}

#[test]
fn reloads_become_revalidations() {
    follow(Case {
        cause: "reloads",
        setup: setup(""),
        pages: |path| Page { confirms: true, ..page(path) },
        traffic: |web| {
            // An origin that has been seen to confirm a copy gives a narrow forecast.
            let ask = |number, header| web.file(0, "/pool/*.tar.gz", number).with(header);
            let confirmed = vec![vec![ask(0, "Cache-Control: max-age=0")]; 2];
            [confirmed, popular(300, |number, _| ask(number, "Cache-Control: no-cache"))].concat()
        },
        probes: |web| {
            web.logins(|_, number| web.file(0, "/pool/*.tar.gz", number).with("Pragma: no-cache"))
        },
    });
}

#[test]
fn a_cache_deny_still_holds_for_logins_and_pages() {
    follow(Case {
        cause: "denied",
        setup: setup("cache deny origin # since the outage"),
        pages: page,
        traffic: scripts,
        probes: |web| {
            [personal_scripts(web), web.logins(|_, number| web.file(0, "/static/*", number))]
                .concat()
        },
    });
}

#[test]
fn an_allow_list_gains_only_static_files() {
    follow(Case {
        cause: "denied",
        setup: setup("acl updates dstdomain updates.example\nstore_miss allow updates"),
        pages: page,
        traffic: scripts,
        probes: |web| {
            let late_login = vec![web.file(0, "/static/*.js", PERSONAL).with(USERS[0][0])];
            [personal_scripts(web), vec![late_login]].concat()
        },
    });
}

#[test]
fn logged_in_users_are_not_collapsed() {
    follow(Case {
        cause: "simultaneous",
        setup: setup(""),
        pages: |path| match page(path) {
            page if path.contains("welcome") => Page { delay_ms: 500, sets_cookie: true, ..page },
            page if page.is_personal => Page { delay_ms: 500, control: Some("max-age=0"), ..page },
            page if path.starts_with("/live/") => Page { delay_ms: 500, ..page },
            page => page,
        },
        traffic: |web| {
            let crowds = (50..56).map(|number| vec![web.file(0, "/live/*.mp4", number); 12]);
            crowds.chain(scripts(web)).collect()
        },
        probes: |web| {
            let logins = web.logins(|_, number| web.file(0, "/live/*.mp4", number));
            let visitors = ["X-Visitor: ann", "X-Visitor: bob"]
                .map(|it| web.file(0, "/live/welcome*.mp4", 1).with(it));
            logins.chunks(3).map(<[Burst]>::concat).chain([visitors.to_vec()]).collect()
        },
    });
}

fn packages(web: Web<'_>) -> Vec<Burst> {
    popular(300, |number, random| {
        web.file(random.random_range(0..3), "/debian/pool/main/*.tar.xz", number)
    })
}

#[test]
fn mirrors_survive_redirects_dollars_and_escapes() {
    follow(Case {
        cause: "mirrors",
        setup: setup(""),
        pages: page,
        traffic: packages,
        probes: |web| {
            let file = |site, name: &str, number| {
                web.file(site, &format!("/debian/pool/main/{name}.tar.xz"), number)
            };
            let moved =
                file(0, "moved*", 1).with(&format!("X-Moved: {}", file(1, "moved*", 1).url()));
            let odd = ["a$1b*", "a$2b*", "a$3b*", "ab*", "a%2Fb*", "a/b*", "a%22*", "a%5C*"]
                .map(|it| file(1, it, 1));
            let anonymous =
                [moved, file(1, "moved*", 1)].into_iter().chain(odd).map(|get| vec![get]);
            anonymous.chain(web.logins(|user, number| file(user, "*", number))).collect()
        },
    });
}

#[test]
fn the_operators_own_store_id_rules_go_on_working() {
    let helper = "store_id_program /usr/lib/squid/storeid_file_rewrite";
    let (squid, sites, _) = follow(Case {
        cause: "mirrors",
        setup: setup(&format!("{helper} {{dir}}/own.rules")),
        pages: page,
        traffic: packages,
        probes: |web| {
            web.logins(|user, number| web.file(user, "/debian/pool/main/*.tar.xz", number))
        },
    });
    let both = [0, 1].map(|site| vec![sites[site].get("/own/file").with(USERS[0][site])]);
    assert_eq!(play(&squid, &both, &sites), page("/own/file").size as u64);
}

#[test]
fn dropping_a_signature_is_offered_and_not_advised() {
    let (.., fix) = follow(Case {
        cause: "signed_urls",
        setup: setup("refresh_pattern \\? 0 0% 0"),
        pages: page,
        traffic: |web| {
            popular(300, |number, random| {
                web.file(0, &format!("/files/*.zip?sig={}", random.random::<u32>()), number)
            })
        },
        probes: |web| {
            web.logins(|user, number| web.file(0, &format!("/files/*.zip?sig={user}"), number))
        },
    });
    assert!(fix["risk"].as_str().unwrap().contains("anyone"), "{fix}");
}

#[test]
fn a_prefetch_leaves_logins_their_ranges() {
    const PIECE: usize = 16_000;
    follow(Case {
        cause: "ranges",
        setup: setup("maximum_object_size_in_memory 32 KB\nmaximum_object_size 32 KB"),
        pages: |path| Page { size: 3 * PIECE, ..page(path) },
        traffic: |web| {
            // Ten clients at a time, so that as a rule a file is in before its second range.
            let files = popular(150, |number, _| web.file(0, "/files/*.bin", number)).concat();
            let turns = files.chunks(10).flat_map(|files| (0..3).map(move |at| (files, at)));
            let parts = turns.flat_map(|(files, at)| {
                files.iter().map(move |get| get.clone().part(at * PIECE, PIECE))
            });
            parts.map(|get| vec![get]).collect()
        },
        probes: |web| web.logins(|_, number| web.file(0, "/files/*.bin", number).part(0, PIECE)),
    });
}

#[test]
fn aborted_downloads_are_finished() {
    follow(Case {
        cause: "aborted",
        setup: setup(""),
        pages: |path| marked(Page { size: 400_000, ..page(path) }),
        traffic: |web| {
            // Between the two tries at a file, Squid has time to finish it.
            let files = || (0..8).map(|number| web.file(0, "/files/*.zip", number));
            let between = vec![web.file(0, "/files/*.zip", 8).part(0, 100); 100];
            let tries = files().map(|get| get.giving_up_at(200_001)).chain(between).chain(files());
            tries.map(|get| vec![get]).collect()
        },
        probes: |web| {
            web.logins(|_, number| web.file(0, "/files/*.zip", number).giving_up_at(1000))
        },
    });
}

#[test]
fn a_lower_minimum_keeps_small_personal_replies_out() {
    follow(Case {
        cause: "too_small",
        setup: setup("minimum_object_size 100 KB"),
        pages: page,
        traffic: scripts,
        probes: personal_scripts,
    });
}

#[test]
fn workers_get_one_rock() {
    follow(Case {
        cause: "workers",
        setup: Setup { workers: 2, memory_mb: 0, disk_mb: 16, ..setup("memory_cache_shared off") },
        pages: |path| marked(page(path)),
        traffic: |web| {
            (0..60)
                .map(|number| vec![web.file(0, "/static/*.js", number % 20); 1])
                .chain(scripts(web))
                .collect()
        },
        probes: personal_scripts,
    });
}

/// The commonest problem, from the native log alone.
#[test]
fn the_default_limit_is_raised_for_all_but_logins() {
    let (squid, sites, fix) = follow(Case {
        cause: "too_large",
        setup: Setup { disk_mb: 256, memory_mb: 8, store_log: false, ..Setup::default() },
        pages: |path| match path.split('/').nth(1) {
            Some("isos") => Page { size: 4_300_000, ..page(path) },
            Some("export") => Page { size: 4_300_000, is_chunked: true, ..page(path) },
            Some("welcome") => Page { size: 4_300_000, sets_cookie: true, ..page(path) },
            Some("asked") => Page { control: Some("no-cache"), confirms: true, ..page(path) },
            _ => page(path),
        },
        traffic: |web| {
            let large = (0..12).map(|turn| vec![web.file(0, "/isos/*.iso", turn % 3)]);
            large
                .zip(scripts(web).chunks(25))
                .flat_map(|(large, small)| [&[large], small].concat())
                .collect()
        },
        probes: |web| {
            let logins = ["/isos/*.iso", "/export/*", "/export/*.js"]
                .map(|path| web.logins(|_, number| web.file(0, path, number)));
            let [ann, bob] = ["X-Visitor: ann", "X-Visitor: bob"]
                .map(|it| web.file(0, "/welcome/*.iso", 1).with(it));
            [logins.concat(), vec![vec![ann.with("X-Slow: yes"), bob.joining()]]].concat()
        },
    });
    assert!(fix["condition"].is_string(), "{fix}");
    // The guard takes neither small files nor their revalidations from logged-in users.
    for path in ["/static/kept-1.js", "/asked/kept-1"] {
        let turns = vec![vec![sites[0].get(path).with(USERS[0][0])]; 3];
        assert_eq!(play(&squid, &turns, &sites), page(path).size as u64, "{path}");
    }
}
