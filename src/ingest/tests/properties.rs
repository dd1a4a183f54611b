use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::joining::{access, evicted, joining, let_go, stored};
use super::*;
use crate::cache::request::DiskChange;

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}

fn native_line() -> impl Strategy<Value = String> {
    let start = ("[0-9]{10}\\.[0-9]{3} {1,6}[0-9]{1,8}", "[0-9a-f:.]{1,39}");
    let tag = "(TCP_(MISS|HIT|MEM_HIT|REFRESH_UNMODIFIED)(_ABORTED)?|NONE)/[0-9]{3}";
    let middle = (tag, "[0-9]{1,14}", "GET|POST|X", "[a-z][!-~]{0,200}");
    let end = (
        "-|[a-z]{1,12}",
        "(HIER_DIRECT|HIER_NONE|NONE|CD_PARENT_HIT)/[0-9.-]{1,15}",
        "[a-z/]{1,90}",
    );
    (start, middle, end)
        .prop_map(|((a, b), (c, d, e, f), (g, h, i))| [a, b, c, d, e, f, g, h, i].join(" "))
}

/// The lines with a few bytes replaced, added or removed.
fn damaged(lines: impl Strategy<Value = String>) -> impl Strategy<Value = Vec<u8>> {
    let byte = prop_oneof![any::<u8>(), prop::sample::select(&b"  \t-/.9%\"["[..])];
    (lines, vec((any::<prop::sample::Index>(), byte, 0..3), 1..4)).prop_map(|(line, edits)| {
        let mut line = line.into_bytes();
        for (at, byte, edit) in edits {
            let at = at.index(line.len());
            match edit {
                0 => line[at] = byte,
                1 => line.insert(at, byte),
                _ => drop(line.drain(at..line.len().min(at + usize::from(byte)).max(at + 1) - 1)),
            }
        }
        line
    })
}

fn any_line() -> impl Strategy<Value = String> {
    let samples = vec![
        stored(5, 5000, "a"),
        let_go(5, 5000, "a"),
        evicted(5, "a"),
        "1700000000.007 3 TCP_MISS 200 5300 5000 GET http://h/%7Ea max-age=60 Accept no".into(),
        r#"::1 - - [14/Nov/2023:22:13:20 +0000] "GET http://h/ HTTP/1.1" 200 5 "-" "-" TCP_HIT:NONE"#.into(),
        "1700000000.5,12345678901234567890,99999999999999".into(),
    ];
    prop_oneof![1 => native_line(), 3 => prop::sample::select(samples)]
}

/// Two logs of a few URLs, in which lines are missing, late and out of order.
fn two_logs() -> impl Strategy<Value = (Vec<String>, Vec<String>)> {
    let step = prop_oneof![8 => 0..5i64, 2 => -20..1500i64, 1 => -200_000..200_000i64];
    vec((step, 0..4u64, 0..7), 0..60).prop_map(|events| {
        let (mut access_log, mut store_log, mut ms) = (Vec::new(), Vec::new(), 20_000_000u64);
        for (step, object, kind) in events {
            ms = ms.saturating_add_signed(step);
            let name = object.to_string();
            match kind {
                0 => access_log.push(access(ms, "HIT/200", 900, &name)),
                1..5 => access_log.push(access(ms, "MISS/200", 900, &name)),
                _ => {}
            }
            match kind {
                1 | 5 => store_log.push(stored(ms + object, ms, &name)),
                2 | 3 => store_log.push(let_go(ms, ms, &name)),
                6 => store_log.push(evicted(ms, &name)),
                _ => {}
            }
        }
        (access_log, store_log)
    })
}

/// Reads store.log's next line at each `true` of `order`, saving and resuming after `restart` lines.
fn interleave(logs: &(Vec<String>, Vec<String>), order: &[bool], restart: usize) -> String {
    let (mut ingest, mut batch) = (Ingest::new(joining()), Batch::default());
    let (mut access, mut store) = (logs.0.iter(), logs.1.iter());
    for step in 0..logs.0.len() + logs.1.len() {
        if step == restart {
            let saved = postcard::to_stdvec(&ingest.state()).unwrap();
            ingest = Ingest::resume(joining(), postcard::from_bytes(&saved).unwrap());
        }
        match (order[step % order.len()] || access.len() == 0).then(|| store.next()).flatten() {
            Some(line) => ingest.store_line(0, line.as_bytes(), &mut batch),
            None => ingest.access_line(0, access.next().unwrap().as_bytes(), &mut batch),
        }
    }
    ingest.flush(&mut batch);
    assert_eq!(batch.requests.len(), logs.0.len());
    let stored =
        batch.disk.iter().filter(|event| matches!(event.change, DiskChange::Stored { .. }));
    assert_eq!(stored.count(), logs.1.iter().filter(|line| line.contains("SWAPOUT")).count());
    format!("{batch:?} {:?}", ingest.stats())
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn the_fast_path_reads_ordinary_lines(line in native_line(), after in "(\n[ -~]{0,80})?") {
        let text = format!("{line}{after}");
        let record = fast::parse(text.as_bytes(), line.len());
        prop_assert!(record.is_some());
        prop_assert_eq!(record, native::parse(line.as_bytes()));
    }

    #[test]
    fn the_fast_path_never_disagrees(line in damaged(native_line()), after in "(\n[ -~]{0,200})?") {
        let text = [&line, after.as_bytes()].concat();
        if let Some(record) = fast::parse(&text, line.len()) {
            prop_assert_eq!(Some(record), native::parse(&line));
            prop_assert_eq!(native::glued_at(&line), None);
        }
    }

    #[test]
    fn the_two_readers_of_traces_agree(line in "[0-9]{1,16}( {1,2}[0-9]{1,16}){2}[ x.]?") {
        if let Some(request) = trace::parse_plain(line.as_bytes()) {
            prop_assert_eq!(Some(request), Columns::default().parse(line.as_bytes(), 0));
        }
    }

    #[test]
    fn the_native_format_spelled_out_reads_the_same(line in native_line()) {
        let format: LogFormat = "%ts.%03tu %7tr %>a %Ss/%03>Hs %<st %rm %ru %[un %Sh/%<a %mt".parse()?;
        let mut scratch = Vec::new();
        prop_assert_eq!(format.parse(line.as_bytes(), &mut scratch), native::parse(line.as_bytes()));
    }

    #[test]
    fn every_line_is_accounted_for(lines in vec(damaged(any_line()), 1..5)) {
        let (mut ingest, mut batch) = (Ingest::new(joining()), Batch::default());
        for line in &lines {
            ingest.access_line(0, line, &mut batch);
            ingest.store_line(0, line, &mut batch);
            ingest.trace_block(line, &mut batch);
            sniff(line, &LogFormat::default());
            prop_assert!(line::shape(line).bytes().all(|byte| (b' '..=b'~').contains(&byte)));
        }
        ingest.flush(&mut batch);
        let stats = ingest.stats();
        prop_assert_eq!(stats.lines, stats.records + stats.unparsed);
        prop_assert_eq!(stats.records, stats.excluded.total() + batch.requests.len() as u64);
    }

    #[test]
    fn any_logformat_is_read_or_refused(
        text in "%ts %ru(%[#'\"/\\[]?-?[0-9]{0,2}(\\.[0-9]{1,12})?(\\{%?[a-zé]?\\}?)?(<st|tu|tl|tS|tr|un|é|%)[ \"|é]?){1,5}",
        line in "[0-9]{1,15} [a-z%\\\\]{1,4}([0-9.-]{1,15}[ \"|]?){1,5}",
    ) {
        if let Ok(format) = text.parse::<LogFormat>() {
            let (_, stats) = read_with(LogSettings { formats: vec![format], ..joining() }, line);
            prop_assert_eq!(stats.lines, 1);
        }
    }

    #[test]
    fn the_helpers_form_of_any_url_comes_back(url in vec(any::<u8>(), 0..40)) {
        let encoded: String = url.iter().map(|byte| format!("%{byte:02X}")).collect();
        let spelled = url::from_helper(encoded.as_bytes());
        prop_assert_eq!(&spelled[..], &*url::as_logged(&url));
        prop_assert_eq!(&spelled[..], &*url::as_logged(&spelled));
    }
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn the_join_ignores_the_order_of_reading_and_restarts(
        logs in two_logs(),
        order in vec(any::<bool>(), 1..40),
        restart in 0..100usize,
    ) {
        let access_first = interleave(&logs, &[false], usize::MAX);
        prop_assert_eq!(&interleave(&logs, &[true], usize::MAX), &access_first);
        prop_assert_eq!(&interleave(&logs, &order, restart), &access_first);
    }
}
