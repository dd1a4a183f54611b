//! Lines that break other readers of Squid's logs.

use serde_json::Value;

use crate::support::{squid_lrv, stdout_of};

#[test]
#[ignore = "needs ../shared"]
fn odd_lines_are_read_as_their_readme_says() {
    let log = concat!(env!("CARGO_MANIFEST_DIR"), "/../shared/logs/odd-lines.log");
    let mut command = squid_lrv(&["replay", log, "--policy=lru", "--size=1GB", "--format=json"]);
    let json: Value = serde_json::from_str(&stdout_of(&mut command)).unwrap();
    let (input, actual, lru) = (&json["input"], &json["actual"], &json["shadows"][0]);
    assert_eq!([&input["lines"], &input["records"], &input["unparsed"]], [13, 12, 1]);
    let excluded = ["tunnel", "error", "peer_query", "stripped_query"];
    assert_eq!(excluded.map(|reason| &input["excluded"][reason]), [1, 3, 1, 0]);
    assert_eq!(input["stripped_queries"], 1);
    assert_eq!([&actual["requests"], &actual["hits"]], [7, 3]);
    assert_eq!([&lru["hits"], &lru["hit_bytes"]], [2, 646 + 306]);
}
