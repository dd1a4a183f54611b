//! `auto` on the nine cells of the shared traces.

use crate::support::cells::{Cells, libcachesim, mean};

#[test]
#[ignore = "needs ../shared"]
fn auto_beats_the_rivals_for_each_goal() {
    let cells = Cells::replay("auto,auto:goal=requests,auto:writes=low");
    let worst = |policy| cells.over_lru(policy, "hit_bytes").into_iter().fold(f64::MAX, f64::min);

    let (score, least) = (cells.score("auto"), worst("auto"));
    println!("auto: score {score:.3}, worst cell {least:.3}");
    assert!(score >= 1.17 && least >= 1.0);

    let ours = mean(cells.figure("auto:goal=requests", "hit_ratio"));
    let theirs = mean(libcachesim("gdsf", "hit_ratio"));
    println!("auto:goal=requests: mean hit ratio {ours:.4}, against gdsf's {theirs:.4}");
    assert!(ours >= theirs);

    let (score, least) = (cells.score("auto:writes=low"), worst("auto:writes=low"));
    let writes = mean(cells.over_lru("auto:writes=low", "written_bytes"));
    println!("auto:writes=low: score {score:.3}, worst cell {least:.3}, writes {writes:.3}");
    assert!(score >= 1.12 && least >= 0.95 && writes <= 1.0 / 3.0);
    let [low, lru] = ["auto:writes=low", "lru"].map(|name| cells.figure(name, "byte_hit_ratio"));
    assert!(low.iter().zip(lru).all(|(low, lru)| *low >= lru - 0.003), "{low:?} against {lru:?}");
}
