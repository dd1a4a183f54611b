//! NUL bytes that become lines, as on NFS, and those that stay, as after a crash.

use std::fs::File;
use std::os::unix::fs::FileExt;

use super::{Rig, lines};

const LOG: &str = "access.log";

fn write_at(rig: &Rig, offset: usize, bytes: &[u8]) {
    let file = File::options().write(true).open(rig.path(LOG)).unwrap();
    file.write_all_at(bytes, offset as u64).unwrap();
}

#[test]
fn nuls_that_become_lines_are_read_wherever_they_lie() {
    let text = lines(0..30);
    let line = text.len() / 30;
    let blanks = [
        (10 * line, 30 * line),
        (10 * line, 20 * line),
        (10 * line + 9, 20 * line + 9),
        (line + 3, 2 * line),
        (5, 4 * line + 1),
        (0, 30 * line),
        (0, 10 * line),
    ];
    for ((from, to), restarts) in blanks.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        let mut rig = Rig::new(LOG);
        let mut early = text.clone().into_bytes();
        early[from..to].fill(0);
        rig.append(LOG, early);
        rig.start(true);
        rig.expect(0..(from / line) as u64);
        rig.expect([]);
        if restarts && from > line {
            rig.stop();
            rig.start(false);
        }
        write_at(&rig, from, &text.as_bytes()[from..to]);
        rig.expect((from / line) as u64..30);
        rig.stop();
        rig.append(LOG, lines(30..32));
        rig.start(false);
        rig.expect(30..32);
        let counters = rig.counters();
        assert_eq!((counters.gaps, counters.nul_bytes, counters.truncations), (0, 0, 0));
    }
}

#[test]
fn a_length_that_comes_long_before_its_bytes_loses_nothing() {
    let mut rig = Rig::after(10);
    rig.open(LOG).set_len(lines(0..2000).len() as u64).unwrap();
    (0..30).for_each(|_| rig.expect([]));
    write_at(&rig, 0, lines(0..2000).as_bytes());
    rig.expect(10..2000);
}

#[test]
fn nuls_that_stay_are_a_gap_and_are_waited_for_once() {
    let mut rig = Rig::after(3);
    rig.append(LOG, ["half", &lines(3..5), &lines(5..7)].join(&"\0".repeat(500)));
    (0..6).for_each(|_| rig.expect([]));
    rig.expect(3..7);
    let counters = rig.counters();
    assert_eq!((counters.gaps, counters.gap_bytes, counters.torn_lines), (2, 1000, 1));
}
