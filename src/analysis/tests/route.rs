//! One route from the log to a forecast, whatever asks for it, and whenever.

use super::*;
use crate::collections::hash::scatter;
use crate::engine::defaults;
use crate::forecast::Forecasts;

/// Mirror `b` is asked for what `a` sent, throughout. From `late` on, so is `c`.
fn mirrored(objects: u64, late: u64) -> Log {
    let mut log = Log::default();
    for object in 0..objects {
        let line = Line { size: 3000 + scatter(object) % 30_000, ..MISS };
        for host in ["a", "b", "c"].iter().take(if object < late { 2 } else { 3 }) {
            log.add(&format!("http://{host}/pool/a_{object}.0_all.deb"), line);
        }
    }
    log
}

fn fed(setup: &Setup, batches: &[Batch]) -> Analysis {
    let mut analysis = setup.start();
    batches.iter().for_each(|batch| analysis.feed(batch));
    analysis
}

fn as_json(analysis: &mut Analysis) -> serde_json::Value {
    serde_json::to_value(findings(analysis)).unwrap()
}

fn restarted(analysis: &mut Analysis, setup: &Setup) -> Analysis {
    let mut saved = Vec::new();
    analysis.save(&mut saved).unwrap();
    let bytes = &mut &saved[..];
    let loaded = Analysis::load(bytes, &setup.questions(), &Registry::standard()).unwrap();
    assert!(bytes.is_empty());
    loaded
}

#[test]
fn a_size_or_a_policy_has_one_forecast_as_a_shadow_and_as_a_file() {
    let dirs = |small: u64, large: u64| {
        format!(
            "cache_mem 0\ncache_dir aufs /no/a {small} 1 1 max-size=16384\ncache_dir aufs /no/b {large} 1 1 min-size=16385\n"
        )
    };
    let read =
        |text: &str| SquidConf::parse(Path::new("/etc/squid/squid.conf"), text.as_bytes()).unwrap();
    let texts = [
        dirs(2, 6),
        format!("cache_replacement_policy heap GDSF\n{}", dirs(1, 3)),
        dirs(1, 3) + "via off\n",
    ];
    let rules = Rules::Squid(read(&dirs(1, 3)).profile);
    let setup = Setup {
        engine: EngineSettings::new(
            defaults::pairs(&["lru", "gdsf"], &[4 * MB, 8 * MB]),
            rules.stores(),
        ),
        edits: texts.iter().map(|it| EditedFile::of(Path::new("edit.conf"), read(it))).collect(),
        rules,
    };
    let mut log = Log::default();
    for object in (0..3000).map(|at| scatter(at) % 500) {
        log.add(
            &format!("http://a/{object}"),
            Line { size: 3000 + scatter(object) % 30_000, ..MISS },
        );
    }
    let (figures, found) =
        fed(&setup, &log.batches(&conf(""), 500)).results(&InputStats::default());
    let forecasts = Forecasts::of(&figures);
    let wanted = [forecasts.shadows[1], forecasts.shadows[2], forecasts.mirror.unwrap()]
        .map(|it| it.forecast);
    assert!(wanted.iter().all(Option::is_some) && figures.configurations.is_empty());
    assert_eq!(Vec::from_iter(found.what_ifs.iter().map(|it| it.forecast)), wanted);
}

#[test]
fn the_advised_lines_as_a_file_get_the_fixs_own_forecast() {
    let (today, log) = ("cache deny all", log("http://a/static/#.js", &[MISS; 4]));
    let lines = analyse(today, &[], &log).fixes.remove(0).recipe.squid_conf;
    let kept = Some(today).filter(|it| !lines.contains(&format!("# remove: {it}")));
    let edited =
        Vec::from_iter(kept.into_iter().chain(lines.iter().map(String::as_str))).join("\n");
    let found = analyse(today, &[&edited], &log);
    assert_eq!(percent(found.fixes[0].forecast), Some(75));
    assert_eq!(found.fixes[0].forecast, found.what_ifs[0].forecast);
}

#[test]
fn a_long_log_is_sampled_and_a_late_mirror_joins_the_rule() {
    let mut setup = Setup::new("", &[]);
    setup.engine.memory_bytes = 16 * MB;
    let fix = findings(&mut fed(&setup, &mirrored(40_000, 10_000).batches(&conf(""), 1000)))
        .fixes
        .remove(0);
    assert!(fix.rule_file.unwrap().text.contains("//c"));
    let (range, truth) = (fix.forecast.unwrap().hit_ratio, 70_000.0 / 110_000.0);
    // The log does not show cookies, so the low end is for no gain at all.
    assert!(
        range.likely > truth - 0.075 && (truth..truth + 0.075).contains(&range.high),
        "{range:?}"
    );
}

#[test]
fn findings_depend_neither_on_batches_nor_on_earlier_looks() {
    let mut setup = Setup::new("", &["cache deny all"]);
    setup.engine.memory_bytes = 16 * MB;
    // The first log is held whole. The second is reviewed twice, and gains a mirror in between.
    for (log, lines_each) in [(mirrored(500, 200), 77), (mirrored(11_000, 7000), 3001)] {
        let mut analysis = setup.start();
        for batch in log.batches(&conf(""), lines_each) {
            analysis.feed(&batch);
            findings(&mut analysis);
        }
        assert_eq!(
            as_json(&mut analysis),
            as_json(&mut fed(&setup, &log.batches(&conf(""), 4096)))
        );
    }
}

#[test]
fn what_ifs_and_fixes_survive_a_reload_and_a_restart() {
    let setup = Setup::new("cache deny all", &[""]);
    let batches = log("http://a/static/#.js", &[MISS; 4]).batches(&conf(""), 200);
    let mut reloaded = fed(&setup, &batches[..1]);
    let restarted = restarted(&mut reloaded, &setup);
    reloaded.reconfigure(&setup.questions(), &Registry::standard()).unwrap();
    let unbroken = findings(&mut fed(&setup, &batches));
    assert_eq!(percent(unbroken.what_ifs[0].forecast), Some(75));
    for mut analysis in [reloaded, restarted] {
        analysis.feed(&batches[1]);
        let found = findings(&mut analysis);
        assert_eq!(found.what_ifs, unbroken.what_ifs);
        assert_eq!(found.fixes[0].forecast, unbroken.fixes[0].forecast);
    }
}

#[test]
fn a_fix_that_has_been_made_is_no_longer_offered() {
    let (before, after) = (Setup::new("cache deny all", &[]), Setup::new("", &[]));
    let mut reloaded =
        fed(&before, &log("http://a/static/#.js", &[MISS; 4]).batches(&conf(""), 200));
    assert_eq!(findings(&mut reloaded).fixes.len(), 1);
    let restarted = restarted(&mut reloaded, &after);
    reloaded.reconfigure(&after.questions(), &Registry::standard()).unwrap();
    for mut analysis in [reloaded, restarted] {
        analysis.feed(&log("http://a/static/new-#.js", &[MISS, HIT]).batches(&conf(""), 200)[0]);
        let (figures, found) = analysis.results(&InputStats::default());
        assert_eq!((found.fixes.len(), figures.window.real.all().requests), (0, 200.0));
    }
}

#[test]
fn under_a_window_a_cause_comes_within_an_hour_and_goes_with_the_window() {
    let mut setup = Setup::new("acl b dstdomain b\ncache deny b", &[]);
    (setup.engine.memory_bytes, setup.engine.span_ms) = (16 * MB, Some(86_400_000));
    let (mut analysis, mut log, mut object) = (setup.start(), Log::default(), 0);
    let mut play = |hours: u64, host: &str, repeat: Line<'_>| {
        log.text.clear();
        for _ in 0..hours * 180 {
            object += 1;
            let url = format!("http://{host}/static/{object}.js");
            [MISS, repeat]
                .into_iter()
                .for_each(|it| log.add(&url, Line { after_ms: 10_000, ..it }));
        }
        log.batches(&conf(""), 4096).iter().for_each(|batch| analysis.feed(batch));
        Vec::from_iter(findings(&mut analysis).fixes.iter().map(|it| (it.cause, it.is_advised)))
    };
    assert_eq!(play(48, "a", HIT), []);
    assert_eq!(play(1, "b", MISS), [(Cause::Denied, false)]);
    assert_eq!(play(1, "b", MISS), [(Cause::Denied, true)]);
    assert_eq!(play(25, "a", HIT), []);
}

#[test]
fn a_gain_that_hangs_on_a_guard_and_on_the_origin_can_fail_only_once() {
    let large = Line { size: 5_000_000, ..MISS };
    let log = log(
        "http://a/static/#.js",
        &[Line { size: 4_000_000, ..MISS }, Line { size: 4_000_000, ..HIT }],
    );
    let found = analyse("", &[], &log.with("http://b/#.iso", &[large; 2]));
    let fix = &found.fixes[0];
    let (today, range) = (4.0 / 18.0, fix.forecast.unwrap().byte_hit_ratio);
    assert!(fix.is_advised && (today - 0.02..today + 0.02).contains(&range.low), "{range:?}");
}
