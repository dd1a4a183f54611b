use std::path::Path;
use std::process::Command;

use super::*;
use crate::engine::figures::{Figures, MirrorError, Tally, Volume};
use crate::policy::registry::{Place, Registry};
use crate::squid::conf::SquidConf;
use crate::squid::layout::squid_policy;
use crate::squid::log::InputStats;
use crate::squid::profile::{DirKind, Rules, SquidPolicy, SquidProfile};
use crate::units::{GB, MB};

const ONE_DIR: &str = "cache_dir aufs /srv/cache 1024 16 256";

/// A week of a million requests through a Squid that hits 30% of them and 20% of their bytes.
struct Case {
    input: InputStats,
    figures: Figures,
    rules: Rules,
}

fn tally(hit_percent: f64, byte_percent: f64) -> Tally {
    let (hits, hit_bytes) = ((hit_percent * 1e4) as u64, (byte_percent * GB as f64) as u64);
    Tally { requests: 1_000_000, hits, bytes: 100 * GB, hit_bytes }
}

fn shadow(policy: &str, capacity_bytes: u64, tally: Tally) -> ShadowFigures {
    let parsed = Registry::standard().parse(policy).unwrap();
    ShadowFigures {
        policy: policy.into(),
        capacity_bytes,
        tally,
        written_bytes: tally.bytes - tally.hit_bytes,
        can_be_live: parsed.require(Place::Live).is_ok(),
        ..ShadowFigures::default()
    }
}

fn profile(conf: &str) -> SquidProfile {
    SquidConf::parse(Path::new("squid.conf"), conf.as_bytes()).unwrap().profile
}

impl Case {
    /// Each what-if is a policy, its size in GB, and its percentages of hits and of byte hits.
    fn new(conf: &str, what_ifs: &[(&str, u64, f64, f64)]) -> Self {
        let (squid, today) = (profile(conf), tally(30.0, 20.0));
        let what_if = |&(policy, gb, hits, bytes)| shadow(policy, gb * GB, tally(hits, bytes));
        let mut figures = Figures {
            mirror: Some(shadow(squid_policy(&squid), squid.capacity_bytes(), today)),
            mirror_error: Some(MirrorError::default()),
            shadows: what_ifs.iter().map(what_if).collect(),
            ceiling: tally(60.0, 50.0),
            sample_rate: 1.0,
            ..Figures::default()
        };
        figures.actual.tally = today;
        figures.traffic.last_time_ms = 7 * 86_400_000;
        let input = InputStats { store_lines: 1, ..InputStats::default() };
        Self { input, figures, rules: Rules::Squid(squid) }
    }

    fn advice(&self) -> Advice<'_> {
        Advice::of(&Summary::new(&self.input, &self.figures, &self.rules))
    }

    fn headline(&self) -> String {
        self.advice().headline
    }

    fn trust(&self) -> (&'static str, String) {
        let trust = self.advice().trust.unwrap();
        (trust.level.word(), trust.reasons.join(" "))
    }

    fn answer(&self, question: &str) -> String {
        self.advice().answers.into_iter().find(|it| it.question.contains(question)).unwrap().text
    }

    /// What the advice puts in squid.conf, which the real Squid must accept.
    fn lines(&self) -> String {
        let steps = self.advice().steps.into_iter().map(|step| step.lines);
        let lines = String::from_iter(steps.filter(|lines| !lines.starts_with("squid-lrv run")));
        let conf = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&conf, format!("{lines}http_port 127.0.0.1:3128\n")).unwrap();
        let mut squid = Command::new("/usr/sbin/squid");
        let parsed = squid.args(["-k", "parse", "-f"]).arg(conf.path()).output().unwrap();
        let said = String::from_utf8_lossy(&parsed.stderr);
        assert!(parsed.status.success() && !said.contains("ERROR"), "{lines}\n{said}");
        lines
    }
}

const NOTHING: &str = "Nothing tried would clearly help: keep today's settings.";

#[test]
fn the_gain_is_stated_in_hits_traffic_and_writes() {
    let case = Case::new(ONE_DIR, &[("lru", 1, 30.0, 20.0), ("lru", 2, 35.0, 28.0)]);
    assert_eq!(case.headline(), "Grow the cache to 2 GB.");
    assert_eq!(
        case.advice().detail,
        "That gains +5.0 points of hits and +8.0 of byte hits. Over these 7 days, Squid would have \
         fetched 8 GB less (10.0%), and written 72 GB to disk instead of 80 GB. It needs only \
         squid.conf."
    );
    assert_eq!(case.lines(), "cache_dir aufs /srv/cache 2048 16 256\n");
    assert_eq!(case.trust().0, "high");
}

#[test]
fn a_warm_squid_does_not_hide_the_gain() {
    let mut case = Case::new(ONE_DIR, &[("lfuda", 1, 33.0, 23.0)]);
    case.figures.actual.tally = tally(45.0, 35.0);
    case.figures.actual.inherited = Volume { requests: 150_000, bytes: 15 * GB };
    assert_eq!(case.headline(), "Use Squid's heap LFUDA.");
    assert!(case.advice().detail.contains("+3.0 points of hits and +3.0 of byte hits"));
    assert!(case.trust().1.contains("15.0% of requests hit objects cached before"));
}

#[test]
fn a_gain_within_the_error_is_no_gain() {
    let what_ifs = [("lfuda", 1, 31.2, 21.2)];
    assert_ne!(Case::new(ONE_DIR, &what_ifs).headline(), NOTHING);

    let mut inexact = Case::new(ONE_DIR, &what_ifs);
    inexact.figures.mirror_error = Some(MirrorError { hit_ratio: -0.04, byte_hit_ratio: 0.02 });
    assert_eq!((&*inexact.headline(), inexact.trust().0), (NOTHING, "low"));

    let mut sampled = Case::new(ONE_DIR, &what_ifs);
    sampled.figures.mirror.as_mut().unwrap().sampled = true;
    assert_eq!(sampled.headline(), NOTHING);
}

#[test]
fn the_least_trouble_wins_among_near_equals() {
    let close = [("lru", 2, 39.5, 29.5), ("lru", 4, 40.0, 30.0), ("lrv", 2, 40.5, 30.5)];
    assert_eq!(Case::new(ONE_DIR, &close).headline(), "Grow the cache to 2 GB.");

    let far = Case::new(ONE_DIR, &[("lru", 2, 33.0, 23.0), ("lrv", 1, 40.0, 30.0)]);
    assert_eq!(far.headline(), "Steer Squid with lrv.");
    let detail = far.advice().detail;
    assert!(detail.contains("purger. With squid.conf alone, grow the cache to 2 GB"), "{detail}");
}

#[test]
fn a_trade_is_offered_but_not_advised() {
    let case = Case::new(ONE_DIR, &[("gdsf", 1, 45.0, 15.0)]);
    assert_eq!(case.headline(), NOTHING);
    let trade =
        "Use Squid's heap GDSF: +15.0 points of hits and -5.0 of byte hits, which is a trade.";
    assert_eq!(case.answer("policy"), trade);
}

#[test]
fn what_squid_cannot_do_is_never_advised() {
    let impossible =
        [("unbounded", 1, 60.0, 50.0), ("delayed+gdsf", 1, 50.0, 40.0), ("rock", 4, 50.0, 40.0)];
    assert_eq!(Case::new(ONE_DIR, &impossible).headline(), NOTHING);

    let what_ifs = [("lfuda", 1, 50.0, 40.0), ("lrv", 2, 55.0, 45.0), ("rock", 2, 35.0, 25.0)];
    let rock = Case::new("cache_dir rock /srv/rock 1024 slot-size=8192", &what_ifs);
    assert_eq!(rock.lines(), "cache_dir rock /srv/rock 2048 slot-size=8192\n");
    assert_eq!(Case::new("workers 2", &what_ifs).lines(), "cache_dir rock /var/spool/squid 2048\n");
}

#[test]
fn a_shadow_that_began_later_is_not_compared() {
    let mut case = Case::new(ONE_DIR, &[("lfuda", 1, 0.0, 0.0)]);
    case.figures.shadows[0].tally =
        Tally { requests: 1000, hits: 900, bytes: 1000, hit_bytes: 900 };
    assert_eq!(case.headline(), NOTHING);
    assert!(case.trust().1.contains("another time: 1 what-if"));
}

#[test]
fn the_lines_give_squid_the_shadows_settings() {
    let conf = "cache_dir ufs /srv/small 256 16 256 max-size=65536\n\
                cache_dir aufs /srv/large 768 16 256 min-size=65537 max-size=8388608";
    let case = Case::new(conf, &[("max-size:limit=64MB+lfuda", 4, 40.0, 40.0)]);
    assert_eq!(
        case.headline(),
        "Grow the cache to 4 GB, raise the object size limit to 64 MB and use Squid's heap LFUDA."
    );
    let dirs = profile(&case.lines()).dirs;
    let sizes = Vec::from_iter(dirs.iter().map(|dir| (dir.capacity_bytes, dir.max_object_bytes)));
    assert_eq!(sizes, [(GB, 65_536), (3 * GB, 64 * MB)]);
    assert!(dirs.iter().all(|dir| dir.kind == DirKind::Files { policy: SquidPolicy::Lfuda }));
}

#[test]
fn each_worker_keeps_its_own_directory() {
    let conf = "workers 2\ncache_dir aufs /srv/cache${process_number} 512 16 256";
    let lines = Case::new(conf, &[("lru", 2, 40.0, 30.0)]).lines();
    assert_eq!(lines, "cache_dir aufs /srv/cache${process_number} 1024 16 256\n");
}

#[test]
fn steering_is_wired_with_just_what_it_needs() {
    let helper = Case::new(ONE_DIR, &[("delayed+lru", 1, 35.0, 25.0)]).lines();
    assert!(profile(&helper).helper_wired && !helper.contains("PURGE"), "{helper}");

    let mut case = Case::new(ONE_DIR, &[("lrv", 1, 35.0, 25.0)]);
    case.input.store_lines = 0;
    let purger = case.lines();
    assert!(purger.contains("PURGE") && purger.contains("cache_store_log"), "{purger}");
    assert_eq!(
        (profile(&purger).helper_wired, profile(&purger).capacity_bytes()),
        (false, 1280 * MB)
    );
    let command = case.advice().steps.pop().unwrap().lines;
    assert!(command.contains("--live lrv --live-size 1GB --purge-via"), "{command}");
}

#[test]
fn a_squid_with_no_disk_is_offered_one() {
    let what_ifs = [
        ("lru", 1, 40.0, 30.0),
        ("lru", 4, 40.0, 30.0),
        ("max-size:limit=64MB+lru", 1, 41.0, 45.0),
    ];
    let case = Case::new("cache_mem 256 MB", &what_ifs);
    assert_eq!(
        case.lines(),
        "maximum_object_size 64 MB\ncache_dir aufs /var/spool/squid 1024 16 256\n"
    );
    let limit = case.answer("limit");
    assert!(
        limit.contains("+1.0 points of hits and +15.0 of byte hits, on top of a 1 GB"),
        "{limit}"
    );
}

#[test]
fn unknown_settings_are_matched_and_owned_up_to() {
    let what_ifs = [("lru", 1, 22.0, 12.0), ("lru", 4, 30.4, 20.0), ("lru", 16, 38.0, 29.0)];
    let mut case = Case::new(ONE_DIR, &what_ifs);
    (case.rules, case.figures.mirror, case.figures.mirror_error) =
        (Rules::SquidDefaults, None, None);
    assert!(case.advice().detail.contains("+7.6 points of hits and +9.0 of byte hits"));
    assert!(case.lines().ends_with(" 16384 16 256\n"));
    let (level, reasons) = case.trust();
    assert!(level == "fair" && reasons.contains("unknown") && reasons.contains("lru at 4 GB"));
}

#[test]
fn a_cache_at_the_ceiling_is_left_alone_or_shrunk() {
    let what_ifs = [("lru", 1, 29.9, 19.9), ("lru", 8, 30.1, 20.1)];
    let mut case = Case::new("cache_dir aufs /srv/cache 4096 16 256", &what_ifs);
    case.figures.ceiling = tally(30.1, 20.1);
    assert!(case.headline().starts_with("Nothing would clearly help"));
    assert!(case.answer("bigger").ends_with("1 GB would do about as well as today."));

    case.figures.mirror.as_mut().unwrap().warming = true;
    assert!(
        case.answer("bigger").contains("does not fill") && case.trust().1.contains("too short")
    );
}
