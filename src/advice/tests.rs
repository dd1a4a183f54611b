use std::path::Path;
use std::process::Command;

use super::*;
use crate::analysis::{Combination, Findings, Fix, Stores};
use crate::cache::amounts::Amounts;
use crate::diagnosis::causes::Proposal;
use crate::diagnosis::{Cause, Loss};
use crate::engine::figures::{Figures, ShadowFigures, Tally, Volume};
use crate::engine::settings::{EngineSettings, ShadowSpec};
use crate::engine::warm_up::Outcomes;
use crate::forecast::{Forecasts, Range, Start};
use crate::policy::registry::{Place, Registry};
use crate::squid::conf::SquidConf;
use crate::squid::conf::edit::{Edit, Place as Where};
use crate::squid::layout::squid_policy;
use crate::squid::log::InputStats;
use crate::squid::model::Model;
use crate::squid::profile::{DirKind, Rules, SquidPolicy, SquidProfile};
use crate::units::{GB, MB};

const ONE_DIR: &str = "cache_dir aufs /srv/cache 1024 16 256";
const KEEP: &str = "Keep today's settings.";
/// What is tried beside a change, so that "keep" can be claimed.
const NO_BETTER: (&str, u64, f64, f64) = ("lru", 4, 30.2, 20.2);

/// A week of a million requests through a full Squid that hits 30% of them and 20% of their bytes.
struct Case {
    input: InputStats,
    figures: Figures,
    rules: Rules,
    findings: Findings,
    /// From `likely` to either end of every range, in points.
    doubt: f64,
    start: Start,
    unexplained: Amounts,
    depth_bytes: u64,
}

fn tally(hit_percent: f64, byte_percent: f64) -> Tally {
    let (hits, hit_bytes) = ((hit_percent * 1e4) as u64, (byte_percent * GB as f64) as u64);
    Tally { requests: 1_000_000, hits, bytes: 100 * GB, hit_bytes }
}

fn shadow(policy: &str, capacity_bytes: u64, tally: Tally) -> ShadowFigures {
    let parsed = Registry::standard().parse(policy).unwrap();
    ShadowFigures {
        policy: policy.into(),
        outline: crate::policy::registry::Outline::of(policy),
        capacity_bytes,
        tally,
        written_bytes: tally.bytes - tally.hit_bytes,
        can_be_live: parsed.require(Place::Live).is_ok(),
        ..ShadowFigures::default()
    }
}

fn forecast(tally: Tally, doubt: f64) -> Forecast {
    let range =
        |likely: f64| Range { low: likely - doubt / 100.0, likely, high: likely + doubt / 100.0 };
    let likely = tally.bytes - tally.hit_bytes;
    Forecast {
        hit_ratio: range(tally.hit_ratio()),
        byte_hit_ratio: range(tally.byte_hit_ratio()),
        origin_bytes: Range { low: likely, likely, high: likely },
    }
}

fn profile(conf: &str) -> SquidProfile {
    SquidConf::parse(Path::new("squid.conf"), format!("{conf}\n").as_bytes()).unwrap().profile
}

impl Case {
    /// Each what-if is a policy, its size in GB, and its percentages of hits and of byte hits.
    fn new(conf: &str, what_ifs: &[(&str, u64, f64, f64)]) -> Self {
        let squid = profile(conf);
        let what_if = |&(policy, gb, hits, bytes)| shadow(policy, gb * GB, tally(hits, bytes));
        let mut figures = Figures {
            mirror: Some(shadow(squid_policy(&squid), squid.capacity_bytes(), tally(30.0, 20.0))),
            shadows: what_ifs.iter().map(what_if).collect(),
            ceiling: tally(60.0, 50.0),
            sample_rate: 1.0,
            ..Figures::default()
        };
        (figures.window.has_real_outcomes, figures.actual.written_bytes) = (true, 80 * GB);
        figures.traffic.last_time_ms = 7 * 86_400_000;
        figures.window.seconds = 7.0 * 86_400.0;
        let today = std::sync::Arc::new(Model::of(&squid));
        let spec = |it: &ShadowFigures| ShadowSpec {
            policy: it.policy.clone(),
            capacity_bytes: it.capacity_bytes,
        };
        let mut settings =
            EngineSettings::new(figures.shadows.iter().map(spec).collect(), today.stores());
        let stores = Stores::plan(&today, [].into_iter(), &mut settings);
        let case = Self {
            input: InputStats { store_lines: 1, ..InputStats::default() },
            figures,
            rules: Rules::Squid(squid),
            findings: Findings { today: Some(today), stores, ..Findings::default() },
            doubt: 0.5,
            start: Start::Full,
            unexplained: Amounts::default(),
            depth_bytes: 10 * GB,
        };
        case.scoring(tally(30.0, 20.0))
    }

    fn scoring(mut self, real: Tally) -> Self {
        let hit = Amounts { requests: real.hits as f64, bytes: real.hit_bytes as f64 };
        let all = Amounts { requests: real.requests as f64, bytes: real.bytes as f64 };
        self.figures.window.real = Outcomes { hit, missed: all - hit };
        self.figures.actual.tally = real;
        self
    }

    fn advice(&self) -> Advice<'_> {
        let forecasted = |shadow| Forecasted {
            shadow,
            forecast: Some(forecast(ShadowFigures::clone(shadow).tally, self.doubt)),
        };
        let Self { input, figures, rules, findings, .. } = self;
        let forecasts = Forecasts {
            shadows: figures.shadows.iter().map(forecasted).collect(),
            mirror: figures.mirror.as_ref().map(forecasted),
            start: self.start,
            has_true_list: false,
            unexplained: Some(self.unexplained),
            real_origin_bytes: 80 * GB,
            depth_bytes: self.depth_bytes as f64,
            length_exponent: 1.0,
        };
        Advice::of(&Evidence {
            input,
            figures,
            rules,
            findings,
            forecasts,
            patch_file: "lrv.patch",
        })
    }

    /// Adds a fix that adds this line, and gives these percentages.
    fn fix(&mut self, title: &str, line: &str, hits: f64, bytes: f64) -> &mut Fix {
        let proposal = Proposal {
            cause: Cause::Stale,
            slot: self.findings.fixes.len() as u64,
            edit: Edit::default().add(Where::End, line),
            title: title.into(),
            finding: "The logs show it.".into(),
            sites: String::new(),
            risk: Some("It can serve stale files.".into()),
            condition: None,
            needs_consent: false,
            parts: vec![(0, Volume { requests: 200_000, bytes: 20 * GB }.amounts())],
        };
        let then = forecast(tally(hits, bytes), 0.5);
        let rating = rate(&proposal, &forecast(tally(30.0, 20.0), 0.0), &then);
        let today = self.findings.today.as_ref().unwrap();
        self.findings.fixes.push(Fix::of(today, proposal, Some(then), rating).unwrap());
        self.findings.fixes.last_mut().unwrap()
    }

    fn headline(&self) -> String {
        self.advice().headline
    }

    /// The headline and detail of a "cannot tell", which has no lines and no trust.
    fn doubt(&self) -> String {
        let advice = self.advice();
        assert_eq!(
            (advice.verdict, advice.trust.level.word()),
            (Verdict::CannotTell, "low"),
            "{advice:?}"
        );
        assert!(advice.recipe.squid_conf.is_empty());
        format!("{} {}", advice.headline, advice.detail)
    }

    fn answer(&self, question: &str) -> String {
        self.advice().answers.into_iter().find(|it| it.question.contains(question)).unwrap().text
    }

    /// What the advice adds to squid.conf, which the real Squid must accept.
    fn lines(&self) -> String {
        let lines =
            self.advice().recipe.squid_conf.into_iter().filter(|line| !line.starts_with('#'));
        let lines = String::from_iter(lines.map(|line| line + "\n"));
        let conf = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&conf, format!("{lines}http_port 127.0.0.1:3128\n")).unwrap();
        let mut squid = Command::new("/usr/sbin/squid");
        let parsed = squid.args(["-k", "parse", "-f"]).arg(conf.path()).output().unwrap();
        let said = String::from_utf8_lossy(&parsed.stderr);
        assert!(parsed.status.success() && !said.contains("ERROR"), "{lines}\n{said}");
        lines
    }
}

fn assert_has(text: &str, parts: &[&str]) {
    parts.iter().for_each(|part| assert!(text.contains(part), "no {part:?} in {text:?}"));
}

#[test]
fn the_gain_is_a_range_from_squids_real_hits() {
    let case = Case::new(ONE_DIR, &[("lru", 1, 30.0, 20.0), ("lru", 2, 35.0, 28.0)]);
    let advice = case.advice();
    assert_eq!((advice.verdict, &*advice.headline), (Verdict::Change, "Grow the cache to 2 GB."));
    assert_eq!(
        advice.detail,
        "That gains +5.0 points of hits (+4.5 to +5.5) and +8.0 of byte hits (+7.5 to +8.5). Over \
         these 7 days, Squid would have fetched about 8 GB less (10.0%)."
    );
    assert_eq!(advice.recipe.squid_conf[0], format!("# remove: {ONE_DIR}"));
    assert_eq!(case.lines(), "cache_dir aufs /srv/cache 2048 16 256\n");
    assert_eq!(advice.trust.level.word(), "high");
    assert_has(&case.answer("write less"), &["11.4 GB a day", "11.43 drive writes a day"]);
}

#[test]
fn keep_needs_the_upper_ends_and_change_the_lower() {
    let with_doubt = |doubt| Case {
        doubt,
        depth_bytes: GB / 2,
        ..Case::new(ONE_DIR, &[("lfuda", 1, 31.2, 21.2), NO_BETTER])
    };
    assert_eq!(with_doubt(0.5).headline(), "Use Squid's heap LFUDA.");
    assert_eq!(
        (with_doubt(1.5).advice().verdict, &*with_doubt(1.5).headline()),
        (Verdict::Keep, KEEP)
    );
    assert_has(&with_doubt(2.5).doubt(), &["heap LFUDA", "(-1.3 to +3.7)", "About 7 days more"]);

    let larger =
        Case { doubt: 6.0, depth_bytes: GB, ..Case::new(ONE_DIR, &[("lru", 4, 35.0, 25.0)]) };
    assert_has(&larger.doubt(), &["grow the cache to 4 GB", "About 21 days more of logs"]);
}

#[test]
fn keep_is_not_claimed_without_grounds() {
    let case = || Case::new(ONE_DIR, &[NO_BETTER]);
    assert_eq!(case().headline(), KEEP);
    assert_has(&Case::new(ONE_DIR, &[("lru", 2, 30.1, 20.1)]).doubt(), &["Add 4 GB to --size"]);

    let mut off = Case { unexplained: Amounts::of(-0.3, 1), ..case() };
    off.input.store_lines = 0;
    assert_has(&off.doubt(), &["cannot explain", "-30.0 points", "Turn on store.log"]);
    assert_has(
        &Case::new(ONE_DIR, &[("lru", 4, 0.0, 0.0)]).scoring(tally(0.0, 0.0)).doubt(),
        &["no hits at all"],
    );

    let mut incomplete = case();
    incomplete.findings.notes.is_incomplete = true;
    assert_has(&incomplete.doubt(), &["do not show enough"]);
    let mut open = case();
    open.fix("keep unchanged files fresh", "refresh_pattern . 9 20% 9", 0.0, 0.0).forecast = None;
    assert_has(&open.doubt(), &["keep unchanged files fresh is unknown"]);

    let mut unknown =
        Case { rules: Rules::SquidDefaults, ..Case::new(ONE_DIR, &[("lru", 16, 38.0, 29.0)]) };
    unknown.figures.mirror = None;
    assert_has(&unknown.doubt(), &["Give `--squid-conf`"]);
    let mut untagged = case();
    untagged.figures.window.has_real_outcomes = false;
    assert_has(&untagged.doubt(), &["%Ss"]);
}

#[test]
fn the_least_trouble_wins_among_near_equals() {
    let close = [("lru", 2, 39.5, 29.5), ("lru", 4, 40.0, 30.0), ("lrv", 2, 40.5, 30.5)];
    assert_eq!(Case::new(ONE_DIR, &close).headline(), "Grow the cache to 2 GB.");

    let better = Case::new(ONE_DIR, &[("lru", 2, 37.0, 27.0), ("lrv", 1, 40.0, 30.0)]);
    assert_eq!(better.headline(), "Grow the cache to 2 GB.");
    assert_has(&better.advice().detail, &["To gain more, steer Squid with lrv"]);

    let far = Case::new(ONE_DIR, &[("lru", 2, 33.0, 23.0), ("lrv", 1, 40.0, 30.0)]);
    assert_eq!(far.headline(), "Steer Squid with lrv.");
    assert_has(&far.advice().detail, &["to drop. With squid.conf alone, grow the cache to 2 GB"]);
}

#[test]
fn large_fixes_come_together_before_more_disk_and_the_size_answer_assumes_them() {
    let mut case = Case::new(ONE_DIR, &[("lru", 4, 55.0, 45.0)]);
    case.fix("keep unchanged files fresh", "refresh_pattern deb$ 1440 20% 4320", 42.0, 32.0);
    case.fix("collapse simultaneous requests", "collapsed_forwarding on", 38.0, 28.0);
    case.fix("lift a rule", "cache allow all", 36.0, 26.0);
    let together = |size_bytes, hits, bytes| Combination {
        fixes: vec![0, 1],
        size_bytes,
        forecast: forecast(tally(hits, bytes), 0.5),
    };
    case.findings.combinations =
        vec![together(None, 47.0, 37.0), together(Some(4 * GB), 60.0, 50.0)];
    let advice = case.advice();
    assert_eq!(advice.headline, "Keep unchanged files fresh and collapse simultaneous requests.");
    assert_eq!(case.lines(), "refresh_pattern deb$ 1440 20% 4320\ncollapsed_forwarding on\n");
    assert_eq!(
        (advice.risks.len(), advice.forecast),
        (2, Some(case.findings.combinations[0].forecast))
    );
    assert_has(&case.answer("bigger"), &["With the fixes above, 4 GB gives +13.0"]);
    assert_has(&case.answer("lift a rule"), &["Yes: +6.0", "stale files"]);
}

#[test]
fn hits_that_cost_origin_bytes_are_no_gain() {
    let mut case = Case::new(ONE_DIR, &[NO_BETTER]);
    let prefetch = case.fix("prefetch", "range_offset_limit none", 60.0, 50.0);
    prefetch.forecast.as_mut().unwrap().origin_bytes.likely = 400 * GB;
    let rating =
        rate(&prefetch.proposal, &forecast(tally(30.0, 20.0), 0.0), &prefetch.forecast.unwrap());
    assert_eq!((rating, &*case.headline()), (crate::analysis::Rating::Costly, KEEP));
}

#[test]
fn a_harmless_fix_is_advised_though_it_may_gain_nothing() {
    let mut case = Case::new(ONE_DIR, &[NO_BETTER]);
    let fix = case.fix("raise the limit", "maximum_object_size 64 MB", 31.0, 77.0);
    fix.condition = Some("It gains only if those files may be stored.".into());
    fix.forecast.as_mut().unwrap().byte_hit_ratio.low = 0.19;
    assert_eq!(case.headline(), "Raise the limit.");
    assert_has(&case.advice().detail, &["(-1.0 to +57.5)", "only if"]);
}

#[test]
fn a_fix_that_needs_consent_is_pointed_to_and_left_out_of_the_patch() {
    let mut case = Case::new(ONE_DIR, &[NO_BETTER]);
    case.fix("drop signatures", "store_id_children 2", 50.0, 70.0).needs_consent = true;
    assert_has(
        &case.doubt(),
        &["Your decision: drop signatures.", "+50.0 of byte hits", "--drop-signatures"],
    );
    case.fix("collapse", "collapsed_forwarding on", 38.0, 28.0);
    assert_eq!(case.headline(), "Collapse. To gain more, decide whether to drop signatures.");
    assert_eq!(case.lines(), "collapsed_forwarding on\n");
}

#[test]
fn keep_is_not_claimed_while_much_of_the_traffic_is_beyond_a_cache() {
    let mut case = Case::new(ONE_DIR, &[NO_BETTER]);
    let (evidence, next_step) = ("They are encrypted.".into(), "See ssl_bump.".into());
    let (candidates, most_gain) = Default::default();
    let tunnels = Loss {
        is_doubtful: false,
        needs_care: false,
        cause: Cause::Tunnels,
        candidates,
        requests: 9,
        bytes: 300 * GB,
        evidence,
        next_step,
        most_gain,
    };
    (case.findings.diagnosis.causes, case.findings.diagnosis.bytes) = (vec![tunnels], 400 * GB);
    assert_has(&case.doubt(), &["75.0% of the bytes", "tunnels", "ssl_bump"]);
}

#[test]
fn what_steering_gave_up_is_credited_to_no_change() {
    let mut case =
        Case::new(ONE_DIR, &[("lfuda", 1, 30.1, 20.1), NO_BETTER]).scoring(tally(15.0, 10.0));
    case.figures.window.is_steered = true;
    assert_eq!(case.headline(), KEEP);
}

#[test]
fn steering_is_weighed_against_the_best_of_squids_policies() {
    let case = Case::new(ONE_DIR, &[("lfuda", 1, 34.0, 24.0), ("lrv", 1, 37.0, 28.0), NO_BETTER]);
    assert_has(
        &case.answer("steering"),
        &["Yes. Over lfuda", "+3.0 points of hits", "94.7% as much"],
    );
}

#[test]
fn a_trade_is_offered_but_not_advised() {
    let case = Case::new(ONE_DIR, &[("gdsf", 1, 45.0, 15.0), NO_BETTER]);
    assert_has(&case.doubt(), &["whether hits or byte hits matter more", "heap GDSF: +15.0"]);
    assert_has(
        &case.answer("Which policy"),
        &["-5.0 of byte hits (-5.5 to -4.5), which is a trade."],
    );
}

#[test]
fn a_policy_that_may_well_lose_byte_hits_is_not_advised() {
    let with_doubt = |doubt| Case {
        doubt,
        ..Case::new(ONE_DIR, &[("gdsf", 1, 42.0, 20.0), ("lru", 4, 40.0, 30.0)])
    };
    assert_eq!(with_doubt(1.0).headline(), "Use Squid's heap GDSF.");
    assert_eq!(with_doubt(4.0).headline(), "Grow the cache to 4 GB.");
}

#[test]
fn what_squid_cannot_do_is_never_advised() {
    let impossible = [
        ("unbounded", 1, 60.0, 50.0),
        ("delayed+gdsf", 1, 50.0, 40.0),
        ("rock", 4, 50.0, 40.0),
        NO_BETTER,
    ];
    assert_eq!(Case::new(ONE_DIR, &impossible).headline(), KEEP);

    let what_ifs = [("lfuda", 1, 50.0, 40.0), ("lrv", 2, 55.0, 45.0), ("rock", 2, 35.0, 25.0)];
    let rock = Case::new("cache_dir rock /srv/rock 1024 slot-size=8192", &what_ifs);
    assert_eq!(rock.lines(), "cache_dir rock /srv/rock 2048 slot-size=8192\n");
    assert_has(
        &Case::new("workers 2", &what_ifs).lines(),
        &["cache_dir rock /var/spool/squid 2048\n"],
    );
}

#[test]
fn the_lines_give_squid_the_shadows_settings() {
    let conf = "cache_dir ufs /srv/small 256 16 256 max-size=65536\n\
                cache_dir aufs /srv/large 768 16 256 min-size=65537 max-size=8388608";
    let case = Case::new(conf, &[("lfuda", 4, 40.0, 40.0)]);
    assert_eq!(case.headline(), "Grow the cache to 4 GB and use Squid's heap LFUDA.");
    let dirs = profile(&case.lines()).dirs;
    let sizes = Vec::from_iter(dirs.iter().map(|dir| (dir.capacity_bytes, dir.max_object_bytes)));
    assert_eq!(sizes, [(GB, 65_536), (3 * GB, 8 * MB)]);
    assert!(dirs.iter().all(|dir| dir.kind == DirKind::Files { policy: SquidPolicy::Lfuda }));
}

#[test]
fn each_worker_keeps_its_own_directory() {
    let conf = "workers 2\ncache_dir aufs /srv/cache${process_number} 512 16 256";
    let lines = Case::new(conf, &[("lru", 2, 40.0, 30.0)]).lines();
    assert_eq!(lines, "cache_dir aufs /srv/cache${process_number} 1024 16 256\n");

    let conf = "workers 2\nif ${process_number} = 1\ncache_dir aufs /a 512 16 256\nelse\ncache_dir aufs /b 512 16 256\nendif";
    let case = Case::new(conf, &[("lru", 2, 40.0, 30.0)]);
    let patch = case.advice().recipe.patch;
    assert_has(
        &patch,
        &[
            "+cache_dir aufs /a 1024 16 256
 else",
            "+cache_dir aufs /b 1024 16 256
 endif",
        ],
    );
}

#[test]
fn steering_is_wired_with_just_what_it_needs() {
    let helper = Case::new(ONE_DIR, &[("delayed+lru", 1, 35.0, 25.0)]).lines();
    assert!(profile(&helper).helper_wired && !helper.contains("DROP"), "{helper}");

    let mut case = Case::new(ONE_DIR, &[("lrv", 1, 35.0, 25.0)]);
    case.input.store_lines = 0;
    let purger = case.lines();
    assert_has(&purger, &["miss_access deny lrv_drop", "cache_store_log"]);
    assert_eq!(
        (profile(&purger).helper_wired, profile(&purger).capacity_bytes()),
        (false, 1280 * MB)
    );
    assert_has(
        &case.advice().recipe.daemon_flags.unwrap(),
        &["--live lrv --live-size 1024MB --purge-via drop://127.0.0.1:3128"],
    );
}

#[test]
fn a_squid_with_no_disk_is_offered_one() {
    let what_ifs = [
        ("lru", 1, 40.0, 30.0),
        ("lru", 4, 40.0, 30.0),
        ("max-size:limit=64MB+lru", 1, 41.0, 45.0),
    ];
    let case = Case::new("cache_mem 256 MB", &what_ifs);
    assert_has(
        &case.lines(),
        &["cache_dir aufs /var/spool/squid 1024 16 256\n", "store_miss deny"],
    );
    assert_has(&case.advice().recipe.steps.join("\n"), &[" -z"]);
    assert_has(
        &case.answer("limit"),
        &["+1.0 points of hits", "+15.0 of byte hits", "on top of a 1 GB"],
    );
}

#[test]
fn a_cache_that_is_larger_than_it_needs_to_be_is_kept_or_shrunk() {
    let what_ifs = [("lru", 1, 29.9, 19.9), ("lru", 16, 30.1, 20.1)];
    let mut case = Case::new("cache_dir aufs /srv/cache 4096 16 256", &what_ifs);
    assert_eq!(case.headline(), KEEP);
    assert!(case.answer("bigger").ends_with("1 GB would have done about as well as today."));

    (case.start, case.figures.mirror.as_mut().unwrap().warming) = (Start::Empty, true);
    assert_has(&case.advice().detail, &["not full yet"]);
}

#[test]
fn growing_a_cache_that_may_not_be_full_has_that_condition() {
    let mut case = Case::new(ONE_DIR, &[("lru", 4, 40.0, 30.0)]);
    for (start, is_unfilled, has_condition) in
        [(Start::Warm, true, true), (Start::Warm, false, false), (Start::Full, true, false)]
    {
        (case.start, case.figures.mirror.as_mut().unwrap().warming) = (start, is_unfilled);
        assert_eq!(case.headline(), "Grow the cache to 4 GB.");
        assert_eq!(case.advice().detail.contains("only if the cache is full"), has_condition);
    }
}
