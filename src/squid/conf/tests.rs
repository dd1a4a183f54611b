use std::fs;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::squid::log::{DEDICATED_FORMAT, LogFormat};
use crate::squid::profile::{CacheDir, DirKind, SquidPolicy};
use crate::units::{GB, KB, MB};

fn parse(text: &str) -> Result<SquidConf, String> {
    SquidConf::parse(Path::new("/nowhere/squid.conf"), text.as_bytes()).map_err(|e| e.to_string())
}

fn followed(conf: &SquidConf) -> Vec<&str> {
    conf.access_logs.iter().filter_map(|log| log.path.to_str()).collect()
}

#[test]
fn an_empty_file_is_debians_squid() {
    let conf = parse("# nothing\n").unwrap();
    assert_eq!(followed(&conf), ["/var/log/squid/access.log"]);
    assert_eq!(conf.profile, SquidProfile::default());
    assert!(conf.strips_queries && conf.store_logs.is_empty() && conf.warnings.is_empty());
}

#[test]
fn the_cache_is_read_in_squids_order() {
    let text = "\u{FEFF}cache_mem 1.5 GB # plenty\r
        cache_dir ufs /nowhere/a 100 16 256 max-size=65536\r
        cache_replacement_policy heap LFUDA
        cache_dir aufs /nowhere/b \\
            # a comment within a continued line
            2048 16 256 min-size=65537
        cache_dir rock /nowhere/c 50 slot-size=4096
        maximum_object_size 64 MB
        cache_swap_low 80
        strip_query_terms off
        cache_replacement_policy heap GDSF";
    let mut conf = parse(text).unwrap();
    conf.profile.dirs.iter_mut().for_each(|dir| dir.written.clear());
    let dir = |kind, capacity_bytes, min_object_bytes, max_object_bytes| CacheDir {
        kind,
        capacity_bytes,
        min_object_bytes,
        max_object_bytes,
        written: Vec::new(),
    };
    let dirs = vec![
        dir(DirKind::Files { policy: SquidPolicy::Lru }, 100 * MB, 0, 64 * KB),
        dir(DirKind::Files { policy: SquidPolicy::Lfuda }, 2 * GB, 64 * KB + 1, 64 * MB),
        dir(DirKind::Rock { slot_bytes: 4 * KB }, 50 * MB, 0, 50 * MB),
    ];
    let expected = SquidProfile {
        dirs,
        memory_bytes: 1536 * MB,
        max_object_bytes: 64 * MB,
        swap_low_percent: 80,
        ..SquidProfile::default()
    };
    assert!(conf.profile.lint().iter().any(|it| it.to_string().contains("line 11: Squid ignores")));
    assert_eq!((conf.profile, conf.strips_queries), (expected, false));
}

#[test]
fn each_worker_has_its_own_view() {
    let text = "workers 2
        access_log daemon:/nowhere/access-${process_number}.log
        cache_store_log stdio:/nowhere/store.log
        cache_dir rock /nowhere/shared 10
        if ${process_number} = 1
        cache_dir aufs /nowhere/one 20 16 256
        else
        cache_dir aufs /nowhere/two 30 16 256
        endif";
    let conf = parse(text).unwrap();
    assert_eq!(followed(&conf), ["/nowhere/access-1.log", "/nowhere/access-2.log"]);
    assert_eq!(conf.store_logs, [Path::new("/nowhere/store.log")]);
    assert_eq!((conf.profile.capacity_bytes(), conf.profile.memory_shared), (60 * MB, true));
}

#[test]
fn the_log_that_tells_most_is_followed() {
    let plain = "access_log /a combined\naccess_log syslog:daemon.info\naccess_log stdio:/b\n";
    assert_eq!(followed(&parse(plain).unwrap()), ["/b"]);
    let dedicated =
        format!("{plain}logformat own {DEDICATED_FORMAT}\naccess_log /c rotate=2 logformat=own");
    let conf = parse(&dedicated).unwrap();
    assert_eq!((followed(&conf), conf.all_access_logs.len()), (vec!["/c"], 3));
    assert_eq!(conf.access_logs[0].format, DEDICATED_FORMAT.parse::<LogFormat>().unwrap());
    assert_eq!(followed(&parse(&format!("{dedicated} !staff")).unwrap()), ["/b"]);

    let conf = parse("logformat thin %ts %ru\naccess_log /a thin").unwrap();
    assert!(
        conf.access_logs.is_empty() && conf.warnings[0].contains("line 1: the logformat lacks")
    );
}

#[test]
fn a_redefined_format_is_read_as_old_and_new_squids_write_it() {
    let builtin = r#"192.0.2.1 - - [14/Nov/2023:22:13:20 +0000] "GET http://h/ HTTP/1.1" 200 5 TCP_HIT:HIER_NONE"#;
    let native = "1700000000.000 1 192.0.2.1 TCP_HIT/200 5 GET http://h/ - HIER_NONE/- -";
    let cases = [
        ("common", "", builtin),
        ("squid", "", native),
        ("own", "logformat own %ru|%ts|%<st", "http://h/|1700000000|5"),
    ];
    for (name, before, by_new_squid) in cases {
        let conf = parse(&format!("{before}\nlogformat {name} %<st;%ts;%ru\naccess_log /a {name}"));
        let format = conf.unwrap().access_logs.remove(0).format;
        for line in [by_new_squid, "5;1700000000;http://h/"] {
            let mut scratch = Vec::new();
            let record = format.parse(line.as_bytes(), &mut scratch).expect(line);
            assert_eq!((record.time_ms, record.bytes), (1_700_000_000_000, 5));
        }
    }
}

#[test]
fn a_format_with_macros_fits_the_lines_of_every_process() {
    let format = "${service_name}/kid${process_number} %ts.%03tu %Ss/%03>Hs %<st %rm %ru ${process_name}${process_number}";
    let conf = parse(&format!("workers 2\nlogformat own {format}\naccess_log /a own")).unwrap();
    let [log] = &conf.access_logs[..] else { panic!("{:?}", conf.access_logs) };
    for (service, kid) in [("squid", 0), ("squid", 1), ("edge", 12)] {
        let line =
            format!("{service}/kid{kid} 1700000000.123 TCP_HIT/200 5 GET http://h/a squid{kid}");
        let mut scratch = Vec::new();
        assert_eq!(log.format.parse(line.as_bytes(), &mut scratch).unwrap().url, b"http://h/a");
    }
}

#[test]
fn a_file_that_is_named_twice_is_one_log() {
    let conf = parse("access_log daemon:/a squid\naccess_log stdio:/a\naccess_log /a").unwrap();
    assert_eq!((conf.all_access_logs.len(), conf.access_logs[0].format.copies()), (1, 3));
    assert!(conf.warnings[0].contains("logs each request twice"));
    let conf = parse("workers 2\naccess_log /a squid staff\naccess_log /a squid !staff").unwrap();
    assert_eq!((conf.all_access_logs.len(), conf.access_logs[0].format.copies()), (1, 1));
}

#[test]
fn the_helper_is_wired_when_store_miss_obeys_it() {
    let wired = |text| parse(text).unwrap().profile.helper_wired;
    assert!(wired("acl refused note admit no\nstore_miss deny refused"));
    assert!(!wired("acl refused note admit no\nstore_miss deny other"));
}

#[test]
fn includes_are_read_in_order_and_to_a_limit() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| fs::write(folder.path().join(name), text).unwrap();
    let main = folder.path().join("main");
    write("b.conf", "\ncache_mem 2 MB");
    write("a.conf", "cache_mem 1 MB");
    write(".hidden.conf", "cache_mem 3 MB");
    write("main", &format!("include {}/*.conf\nworkers 1", folder.path().display()));
    let conf = SquidConf::read_for(&main, Instance::default()).unwrap();
    let places =
        conf.directives.iter().map(|d| (d.file.file_name().unwrap().to_str().unwrap(), d.line));
    assert_eq!(places.collect::<Vec<_>>(), [("a.conf", 1), ("b.conf", 2), ("main", 2)]);
    assert_eq!(conf.profile.memory_bytes, 2 * MB);

    write("main", "include main main");
    assert!(
        SquidConf::read_for(&main, Instance::default())
            .unwrap_err()
            .to_string()
            .contains("more than 16 deep")
    );
}

#[test]
fn an_error_names_the_line_and_the_cause() {
    let cases = [
        ("cache_mem lots", "is not a size"),
        ("cache_dir ufs /a", "a number is missing"),
        ("cache_swap_low 190", "from 0 to 100"),
        ("include missing.conf", "cannot read"),
        ("include !generate", "commands are not run"),
        ("if true", "`endif` is missing"),
        ("endif", "no `if`"),
        ("1700000000.123 5 192.0.2.1", "is the file a squid.conf?"),
    ];
    for (text, cause) in cases {
        let error = parse(&format!("\n{text}")).unwrap_err();
        assert!(
            error.starts_with("/nowhere/squid.conf, line 2: ") && error.contains(cause),
            "{error}"
        );
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_text_is_read_or_refused_by_line(
        text in "((cache_dir|cache_mem|workers|if|else|endif|access_log|logformat|é)\
                 ( (rock|ufs|/é|[0-9]{1,2}|[0-9]{20}|MB|=|\"|#|\\\\|%ts|max-size=[0-9-]|true)){0,4}\n){0,4}",
    ) {
        match parse(&text) {
            Ok(conf) => prop_assert!(conf.directives.is_sorted_by_key(|directive| directive.line)),
            Err(error) => prop_assert!(error.contains(", line "), "{error}"),
        }
    }

    #[test]
    fn a_line_may_be_continued_anywhere(at in 1..28usize) {
        let whole = "cache_dir aufs /a 100 16 256";
        let at = whole[at..].find(|c| c != ' ').map_or(at, |blanks| at + blanks).min(27);
        let broken = parse(&format!("{}\\\n\n   {}", &whole[..at], &whole[at..])).unwrap();
        prop_assert_eq!(broken, parse(whole).unwrap());
    }
}

/// A folder with these files, and the first of them read as squid.conf.
fn read_files(files: &[(&str, &str)]) -> (tempfile::TempDir, Result<SquidConf, String>) {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text.replace("{dir}", folder.path().to_str().unwrap())).unwrap();
    }
    let conf = SquidConf::read_for(&folder.path().join(files[0].0), Instance::default())
        .map_err(|error| error.to_string());
    (folder, conf)
}

fn line(text: &str) -> Directive {
    parse(text).unwrap().directives.last().unwrap().clone()
}

#[test]
fn sizes_follow_squids_rules() {
    let spellings = [
        "64 MBytes",
        "64 mb of RAM",
        "0x40 MB",
        "064 MB",
        "6.4e1 MB",
        "+65536 Kb",
        ".0625 GBs",
        "67108864",
        "67108864 bytes # all",
    ];
    for size in spellings {
        let conf = parse(&format!("cache_mem {size}")).unwrap();
        assert_eq!((conf.profile.memory_bytes, conf.warnings.len()), (64 * MB, 0), "{size}");
    }
    let size =
        |text, unit| line(text).size(0, unit).map(|(it, rest)| (it, rest.join(" "))).unwrap();
    assert_eq!(size("quick_abort_min 16", KB), (Some(16 * KB), "".into()));
    assert_eq!(size("quick_abort_min -1 KB", KB), (None, "".into()));
    assert_eq!(size("range_offset_limit 0 mbox", 1), (Some(0), "mbox".into()));
    assert_eq!(size("range_offset_limit none a !b", 1), (None, "a !b".into()));
    assert_eq!(size("range_offset_limit 2 MB a", 1), (Some(2 * MB), "a".into()));
}

#[test]
fn times_and_numbers_follow_squids_rules() {
    let seconds = |text| line(text).duration(0).ok().map(|(time, _)| time.as_secs());
    assert_eq!(seconds("negative_ttl 1.5 Hours or so"), Some(5400));
    assert_eq!(seconds("max_stale 1 fortnight"), Some(1_209_600));
    assert_eq!((seconds("negative_ttl 0"), seconds("negative_ttl 5 min")), (Some(0), None));
    assert_eq!(parse("cache_dir ufs /a 0100 1 1").unwrap().profile.capacity_bytes(), 64 * MB);
    assert_eq!(parse("if 0x10=020\nworkers 0x2\nendif").unwrap().workers, 2);
    let dir = line("cache_dir ufs /a 1 1 1 max-size=9 max-size=4096 min-size=-1");
    assert_eq!((dir.option_bytes("max-size"), dir.option_bytes("min-size")), (Some(4096), None));
}

#[test]
fn lines_end_and_continue_as_in_squid() {
    let conf = parse("cache_mem 1 MB \\ \nworkers 2\rworkers 3\ncache_mem 2 MB \\").unwrap();
    assert_eq!((conf.profile.memory_bytes, conf.workers), (MB, 2));
    assert!(conf.warnings[0].contains("line 3: Squid ignores this line"));
    assert_eq!(line(r"refresh_pattern a\ b 1 2% 3").args, [r"a\ b", "1", "2%", "3"]);
    assert_eq!(line("no_cache deny ${process_name}").name, "cache");
    assert_eq!(line("no_cache deny ${process_name}").args, ["deny", "squid"]);
    assert_eq!(parse("if ${process_number} = 0\nworkers 2\nendif").unwrap().workers, 2);
}

#[test]
fn quotes_count_from_the_line_that_turns_them_on() {
    let main = r#"configuration_includes_quoted_values on
        cache_mem parameters("size") MB
        logformat one '%ts\t"%ru" %<st' # no part of it
        include "more files"/*
        logformat two "%ts %ru %<st" # a part of it
        access_log /b two"#;
    let more = "access_log '/a b' one\nconfiguration_includes_quoted_values off";
    let files = [
        ("main", main),
        ("size", "# nested\nparameters( 'digits' )"),
        ("digits", "48"),
        ("more files/a", more),
        ("more files/folder/b", "nonsense!"),
    ];
    let conf = read_files(&files).1.unwrap();
    assert_eq!(conf.profile.memory_bytes, 48 * MB);
    let logs = conf.all_access_logs.iter().map(|log| (log.path.to_str().unwrap(), &log.format));
    let one = "%ts\t\"%ru\" %<st".parse().unwrap();
    let two = "\"%ts %ru %<st\" # a part of it".parse().unwrap();
    assert_eq!(logs.collect::<Vec<_>>(), [("/a b", &one), ("/b", &two)]);

    let endless = "configuration_includes_quoted_values on\ncache_mem parameters(\"self\")";
    let error = read_files(&[("main", endless), ("self", "parameters(\"self\")")]).1.unwrap_err();
    assert!(error.contains("name itself"), "{error}");
}

#[test]
fn an_acl_takes_values_from_files() {
    let main = r#"acl a url_regex -in x\ y "{dir}/list" +i z # no value
        acl b dstdomain "missing"
        configuration_includes_quoted_values on
        acl c dstdomain -- "not a file" parameters("list")"#;
    let list = "# heading\n  one two # remark\r\n\nthree#3\n";
    let (_folder, conf) = read_files(&[("main", main), ("list", list)]);
    let lines = conf.unwrap().directives;
    let regexes = lines[0].acl().unwrap();
    assert_eq!(regexes.flags, ["-i", "-n"]);
    assert_eq!(regexes.values, [r"x\ y", "one two", "three#3", "+i", "z"]);
    assert!(lines[1].acl().unwrap_err().to_string().contains("line 2: acl: cannot read"));
    assert_eq!(lines[3].acl().unwrap().values, ["not a file", "one", "two", "three#3"]);
}

#[test]
fn the_service_name_is_found_in_the_names_of_files() {
    let main = ("main", "include ${service_name}.conf\naccess_log {dir}/${service_name}-a.log");
    let edge = [main, ("edge.conf", "cache_mem 3 MB"), ("edge-a.log", "")];
    let conf = read_files(&edge).1.unwrap();
    assert_eq!((&*conf.service_name, conf.profile.memory_bytes), ("edge", 3 * MB));
    assert!(conf.access_logs[0].path.ends_with("edge-a.log"));
    assert!(conf.warnings[0].contains("is taken to be \"edge\""));

    let core = [("core.conf", "cache_mem 4 MB"), ("core-a.log", "")];
    let (folder, conf) = read_files(&[&edge[..], &core].concat());
    let error = conf.unwrap_err();
    assert!(error.contains("files for core, edge: give another with --service-name"), "{error}");
    let logs = ["core-a.log.2.gz".into()];
    for instance in [
        Instance { service_name: Some("core"), logs: &[] },
        Instance { service_name: None, logs: &logs },
    ] {
        let conf = SquidConf::read_for(&folder.path().join("main"), instance).unwrap();
        assert_eq!(conf.profile.memory_bytes, 4 * MB);
    }
}
