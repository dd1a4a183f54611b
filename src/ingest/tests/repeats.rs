//! Requests that are logged twice count once, and those that only look alike count each.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::*;

/// A request every `gap_us` on average, for objects whose popularity falls off steeply.
fn traffic(count: usize, objects: u32, gap_us: u64) -> Vec<String> {
    let (mut random, mut time_us) = (Pcg64::seed_from_u64(1), 1_700_000_000_000_000);
    let mut seen = std::collections::HashSet::new();
    let line = |_| {
        time_us += random.random_range(0..=2 * gap_us);
        let object = f64::from(objects).powf(random.random()) as u32;
        let (tag, route) = match seen.insert(object) {
            true => ("TCP_MISS", "FIRSTUP_PARENT/192.0.2.9"),
            false => ("TCP_HIT", "HIER_NONE/-"),
        };
        let time = format!("{}.{:03}", time_us / 1_000_000, time_us / 1000 % 1000);
        format!("{time} 0 192.0.2.1 {tag}/200 900 GET http://h/{object} - {route} -")
    };
    (0..count).map(line).collect()
}

/// Reads lines, each with the number of its log, as the daemon does.
fn follow(logs: usize, lines: impl IntoIterator<Item = (usize, String)>) -> (u64, InputStats) {
    let formats = vec![LogFormat::default(); logs];
    let mut ingest = Ingest::new(LogSettings { formats, ..LogSettings::default() });
    let mut batch = Batch::default();
    for (log, line) in lines {
        ingest.access_line(log, line.as_bytes(), &mut batch);
    }
    ingest.flush(&mut batch);
    (batch.requests.len() as u64, ingest.stats().clone())
}

#[test]
fn a_busy_proxys_equal_lines_all_count() {
    for (objects, gap_us) in [(1, 50), (1, 500), (3, 200), (30, 20), (30, 300), (10_000, 20)] {
        let lines = traffic(20_000, objects, gap_us);
        for logs in [1usize, 2, 5] {
            let mut random = Pcg64::seed_from_u64(2);
            // Squid's workers get very unequal shares.
            let worker =
                |line: &String| (random.random_range(0..logs * logs).isqrt(), line.clone());
            let (requests, stats) = follow(logs, lines.iter().map(worker));
            assert_eq!((requests, stats.caveats.len()), (20_000, 0), "{objects} {gap_us} {logs}");
        }
    }
}

#[test]
fn a_log_that_begins_to_double_is_noticed_and_so_is_the_end_of_that() {
    let lines = traffic(3000, 1000, 100_000);
    for (copies, buffered) in [(2, 1), (3, 1), (2, 10)] {
        let doubled = lines[500..2000]
            .chunks(buffered)
            .flat_map(|it| it.iter().cycle().take(copies * it.len()));
        let twins = [&lines[2999], &lines[2999]];
        let all = lines[..500].iter().chain(doubled).chain(&lines[2000..2999]).chain(twins);
        let (requests, stats) = follow(1, all.map(|line| (0, line.clone())));
        assert!((3001..3001 + 60 * copies as u64).contains(&requests), "{requests}");
        assert!(stats.has(Caveat::Doubled) && stats.has(Caveat::LateRepeats));
        assert_eq!(stats.records, requests + stats.excluded[Exclusion::Repeated]);
    }
}

#[test]
fn what_squid_conf_doubles_never_counts_twice() {
    let settings =
        LogSettings { formats: vec![LogFormat::default().written(2)], ..LogSettings::default() };
    let lines = traffic(5000, 30, 300);
    let doubled = String::from_iter(lines.iter().map(|line| format!("{line}\n{line}\n")));
    let (batch, stats) = read_with(settings, doubled);
    let (requests, once) = read(lines.join("\n"));
    assert!(batch.requests == requests);
    assert_eq!((stats.breakdown, stats.excluded[Exclusion::Repeated]), (once.breakdown, 5000));
}

#[test]
fn a_log_in_whole_seconds_is_known_for_its_twin_among_quick_repeats() {
    let common = |line: &String| {
        let words = Vec::from_iter(line.split([' ', '.']));
        let time = jiff::Timestamp::from_second(words[0].parse().unwrap()).unwrap();
        let time = jiff::fmt::strtime::format("%d/%b/%Y:%T +0000", time).unwrap();
        let words = Vec::from_iter(line.split(' '));
        let [tag, route] = [words[3], words[8]].map(|it| it.split('/').next().unwrap());
        format!("192.0.2.1 - - [{time}] \"GET {} HTTP/1.1\" 200 900 {tag}:{route}", words[6])
    };
    let lines = traffic(3000, 200, 50_000);
    let seconds = lines.chunk_by(|a, b| a[..10] == b[..10]);
    let both = seconds.flat_map(|it| {
        it.iter().map(|it| (0, it.clone())).chain(it.iter().map(|it| (1, common(it))))
    });
    let (requests, stats) = follow(2, both);
    assert!((3000..3150).contains(&requests) && stats.has(Caveat::SharedRequests), "{requests}");
}

#[test]
fn a_front_end_is_noticed_in_its_back_ends_log_and_not_alone() {
    let front = |line: &String| {
        let (start, _) = line.split_once(" - ").unwrap();
        format!("{} - CARP/127.0.0.1 -", start.replace("TCP_HIT", "TCP_MISS"))
    };
    let lines = traffic(2000, 1000, 100_000);
    for logs in [1, 2] {
        let both = lines.iter().flat_map(|line| [(0, front(line)), (logs - 1, line.clone())]);
        let (requests, stats) = follow(logs, both);
        assert!((2000..2060).contains(&requests) && stats.has(Caveat::FrontEnd), "{requests}");
    }
    // With a memory cache of its own, it has a hit just after each miss.
    let hit =
        |line: &String| line.replace("TCP_MISS", "TCP_HIT").replace("FIRSTUP_PARENT", "HIER_NONE");
    let alone = lines.iter().flat_map(|line| [(0, front(line)), (0, hit(line))]);
    assert_eq!(follow(1, alone).0, 4000);
}
