//! Steering a real Squid on a slice of the `bu-1995` trace. `--nocapture` shows the figures.

use std::path::Path;

use crate::steering::trial::{Trial, check_delayed_admission, check_purging, purging};
use crate::support::client::Fetch;
use crate::support::origin::Origin;
use crate::support::squid::Setup;
use crate::support::{side_by_side, traffic};

const SIZE_MB: u32 = 8;
const PER_SECOND: u32 = 160;

fn slice(origin: &Origin, requests: usize) -> Vec<Fetch> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/traces/bu-1995.tr.gz");
    traffic::traced(&path, origin).take(requests).collect()
}

#[test]
#[ignore = "needs ../shared"]
fn delayed_admission_halves_the_writes_and_follows_its_shadow() {
    let origin = Origin::start();
    let setup = Setup { disk_mb: SIZE_MB, ..Setup::default() };
    check_delayed_admission(&slice(&origin, 7000), setup, PER_SECOND);
}

#[test]
#[ignore = "needs ../shared"]
fn an_lru_squid_follows_lrv_within_the_budget() {
    let origin = Origin::start();
    // In 7,000 requests one large object, hit just before its PURGE, is worth 1.4 points of bytes.
    check_purging(&slice(&origin, 20_000), SIZE_MB, PER_SECOND);
}

#[test]
#[ignore = "needs ../shared"]
fn auto_has_more_byte_hits_than_each_of_squids_policies() {
    let origin = Origin::start();
    let fetches = slice(&origin, 20_000);
    let policies = ["auto", "lru", "heap GDSF", "heap LFUDA"];
    let outcomes = side_by_side(policies, |name| {
        let steered = name == "auto";
        // Squid evicts once a second, so in a smaller cache the others would overshoot their low
        // watermark, which is the budget, by too much for the disk use to be the same.
        let (live_mb, per_second) = (32, PER_SECOND);
        let setup = match steered {
            true => Setup { disk_mb: live_mb * 2, ..Setup::default() },
            false => Setup { disk_mb: live_mb, policy: name, ..Setup::default() },
        };
        Trial {
            setup,
            policy: "auto",
            admits: steered,
            purges: steered,
            ..purging(live_mb, per_second)
        }
        .run(&fetches)
    });
    let mean_disk = |bytes: &[u64]| bytes.iter().sum::<u64>() / bytes.len() as u64;
    for (name, outcome) in policies.iter().zip(&outcomes) {
        let (hits, disk) = (outcome.squid.points(), mean_disk(&outcome.disk_bytes));
        let (written, failed) =
            (outcome.written_bytes, &outcome.status["actual"]["store_failures"]);
        println!("{name}: hits {hits:.2?}, mean disk {disk}, written {written}, SO_FAIL {failed}");
    }
    let (auto, rivals) = outcomes.split_first().unwrap();
    auto.assert_within_the_budget();
    for rival in rivals {
        assert!(auto.squid.hit_bytes > rival.squid.hit_bytes);
        assert!(mean_disk(&auto.disk_bytes) <= mean_disk(&rival.disk_bytes));
    }
}
