//! The other tests believe the client, so check it against Squid's own log.

use crate::support::client::{Fetch, Tally};
use crate::support::origin::{Kind, Origin};
use crate::support::read_text;
use crate::support::squid::{Setup, Squid};
use crate::support::traffic::Traffic;

#[test]
fn the_client_counts_what_squid_logs() {
    let origin = Origin::start();
    for workers in [1, 2] {
        let squid = Squid::start(Setup { workers, ..Setup::default() });
        let mut client = squid.client();
        let traffic = Traffic { requests: 300, objects: 80, mixed: true, ..Traffic::default() };
        client.play(&traffic.fetches(&origin), 1000);
        client.play(&vec![Fetch::get(&origin.url(Kind::Changing, 100, "a")); 2], 1000);
        squid.wait_for_lines(client.tally.requests);

        let log = read_text(squid.path("access.log"));
        let mut logged = Tally::default();
        for line in log.lines() {
            let fields: Vec<&str> = line.split_whitespace().collect();
            let hit = u64::from(fields[3].contains("HIT") || fields[3].contains("UNMODIFIED"));
            let bytes: u64 = fields[4].parse().unwrap();
            logged.requests += 1;
            logged.hits += hit;
            logged.bytes += bytes;
            logged.hit_bytes += hit * bytes;
        }
        assert_eq!(client.tally, logged);
        for outcome in ["TCP_HIT/200", "/206", "TCP_REFRESH_UNMODIFIED", "TCP_REFRESH_MODIFIED"] {
            assert!(log.contains(outcome), "no {outcome} in\n{log}");
        }
        assert!(read_text(squid.path("store.log")).contains("x-squid-internal/vary"));
    }
}
