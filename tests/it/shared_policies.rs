//! Our policies beside libCacheSim's, on real traces.

use crate::support::cells::{Cells, libcachesim};

fn assert_within(cells: &Cells, policy: &str, tolerance: f64) {
    for field in ["capacity_bytes", "hit_ratio", "byte_hit_ratio"] {
        let (ours, theirs) = (cells.figure(policy, field), libcachesim(policy, field));
        let agree =
            ours.iter().zip(theirs).all(|(ours, theirs)| (ours - theirs).abs() <= tolerance);
        assert!(agree, "{policy} has {field} {ours:?}, not {theirs:?}");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn lru_and_fifo_equal_libcachesim_and_lrv_beats_them() {
    let cells = Cells::replay("fifo,lrv");
    // The file has six decimals.
    assert_within(&cells, "lru", 5.1e-7);
    assert_within(&cells, "fifo", 5.1e-7);
    assert!(cells.score("lrv") >= 1.06, "lrv scores {}", cells.score("lrv"));
}

#[test]
#[ignore = "needs ../shared"]
fn the_rivals_are_within_a_point_of_libcachesim() {
    let rivals = ["s3-fifo", "sieve", "arc", "belady", "belady-size"];
    let cells = Cells::replay(&rivals.join(","));
    rivals.iter().for_each(|rival| assert_within(&cells, rival, 0.01));
}
