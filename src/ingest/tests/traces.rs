//! Traces as data tools write them.

use super::*;

fn read_trace(text: &str) -> (Vec<Request>, u64) {
    let sniffed = sniff(text.as_bytes(), &LogFormat::default());
    assert!(matches!(sniffed, Sniffed::Known { kind: Kind::Trace, .. }), "{text}: {sniffed:?}");
    let (mut ingest, mut batch) = (Ingest::new(LogSettings::default()), Batch::default());
    ingest.trace_columns = sniff::trace_columns(text.as_bytes());
    ingest.trace_block(text.as_bytes(), &mut batch);
    (batch.requests, ingest.stats().unparsed)
}

#[test]
fn every_export_of_a_trace_gives_the_same_requests() {
    let expected = read_trace("1700000000 7 1200000\n1700000001 8 256\n1700000001 7 1200000");
    assert_eq!((expected.0[1].time_ms, expected.0[1].size), (1_700_000_001_000, 256));
    let exports = [
        "1700000000.0,7.0,1200000.0\n1700000001.0,8.0,256.0\n1700000001.0,7.0,1200000.00",
        "1.7e+09 7 1.2e+06\n1.700000001000000000e+09 8 2.56E2\n1700000001 7 12e5",
        "1700000000,0;7;1200000,0\n1700000001,0;8;256,0\n1700000001,0;7;1200000,0",
        "1700000000000 7 1200000\n1700000001000000 8 256\n1700000001000000000 7 1200000",
        "2023-11-14 22:13:20,7,1200000\n2023-11-14T23:13:21+01:00,8,256\n2023/11/14 22:13:21.000 UTC,7,1200000",
        ",time,id,size\n0,1700000000,7,1200000\n1,1700000001,8,256\n2,1700000001,7,1200000",
        "\ttime\tid\tsize\n0\t1700000000\t7\t1200000\n1\t1700000001\t8\t256\n2\t1700000001\t7\t1200000",
        "\"time\" \"id\" \"size\"\n\"1\" 1700000000 7 1200000\n\"2\" 1700000001 8 256\n\"3\" 1700000001 7 1200000",
        "sep=;\nSize (bytes);Client ID;Object ID;Time\n1200000;1;7;1700000000\n256;;8;1700000001\n1200000;\"a;b\";7;1700000001",
        "Requests in 2023,,\ntime,id,size\ns,,B\n1700000000,7,1200000\n1700000001,8,256\n1700000001,7,1200000\nTotal,,2400256",
        "# obj_size obj_id timestamp\n1200000 7 1700000000\n256 8 1700000001\n1200000 7 1700000001",
    ];
    for text in exports {
        assert_eq!(read_trace(text), expected, "{text}");
    }
}

#[test]
fn a_quoted_id_may_hold_the_separator() {
    let (requests, _) =
        read_trace("1,\"http://h/a,b\",5\n2,\"http://h/a,c\",6\n3,\"http://h/a,b\",5");
    assert_eq!(requests.iter().map(|it| it.size).collect::<Vec<_>>(), [5, 6, 5]);
    assert!(requests[0].key == requests[2].key && requests[0].key != requests[1].key);
}

#[test]
fn a_trace_that_cannot_be_read_is_told_why() {
    let cases = [
        ("time;id;size\n1;7;10.234", "thousands separators"),
        ("1 700 000 000;7;10 234", "thousands separators"),
        ("time,id,size\n1,7,", "no size"),
        ("time,id\n1,7", "other columns"),
        ("time,id,size", "no requests"),
        ("date,url,bytes\n01/02/2024 10:00,http://h/,5", "write seconds"),
        ("date,url,bytes\n45244.92,http://h/,5", "day numbers"),
    ];
    for (text, cause) in cases {
        let sniffed = sniff(text.as_bytes(), &LogFormat::default());
        assert!(
            matches!(sniffed, Sniffed::Foreign(it) if it.contains(cause)),
            "{text}: {sniffed:?}"
        );
    }
}

#[test]
fn a_size_in_doubt_is_not_guessed() {
    for size in ["1.5", "1.000", "\"1,000\"", "1e99", "nan", "", "-1.0"] {
        assert_eq!(read_trace(&format!("1,7,5\n2,7,{size}")).1, 1, "{size}");
    }
}
