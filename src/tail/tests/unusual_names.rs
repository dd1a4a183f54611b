//! Rotations that only their content gives away.

use std::fs::{self, File};
use std::time::{Duration, SystemTime};

use super::{Rig, lines};

const LOG: &str = "access.log";

/// Stops after lines 0 to 9, and rotates ten more to each name in turn. Ten more follow.
fn rotate_while_down(rig: &mut Rig, names: &[&str]) {
    rig.stop();
    for (round, name) in (1..).zip(names) {
        fs::create_dir_all(rig.path(name).parent().unwrap()).unwrap();
        rig.append(LOG, lines(10 * round..10 * round + 10));
        match name.strip_suffix(".gz") {
            Some(plain) => (rig.rename(LOG, plain), rig.gzip(plain)).0,
            None => rig.rename(LOG, name),
        }
    }
    let last = 10 * names.len() as u64 + 10;
    rig.append(LOG, lines(last..last + 10));
}

#[test]
fn later_logs_are_known_by_the_name_of_the_one_that_is_found() {
    let namings = [
        ["old/access.log.3", "old/access.log.2", "old/access.log.1"],
        ["old/access.log.3.gz", "old/access.log.2.gz", "old/access.log.1"],
        ["access.3.log", "access.2.log", "access.1.log"],
        ["access.3.log.gz", "access.2.log.gz", "access.1.log.gz"],
        ["access.log20240130235959", "access.log20240131235959", "access.log20240201000000"],
        ["a/20240130.access.gz", "a/20240131.access.gz", "a/20240201.access"],
        ["access.log.3.old", "access.log.2.old.gz", "access.log.1.old"],
    ];
    for [history, names @ ..] in namings {
        let mut rig = Rig::new(LOG);
        fs::create_dir_all(rig.path(history).parent().unwrap()).unwrap();
        rig.append(history, lines(900..905));
        rig.append(LOG, lines(0..10));
        rig.start(true);
        rig.expect(0..10);
        rotate_while_down(&mut rig, &names);
        // Neither another proxy's logs nor another worker's are ours.
        fs::create_dir(rig.path("other")).unwrap();
        rig.append("other/access.log.1", lines(700..705));
        rig.append("access-2.1.log", lines(800..805));
        for expected in [10..40, 0..0] {
            rig.start(false);
            rig.expect(expected);
            assert_eq!(rig.counters().gaps, 0, "{names:?}");
            rig.stop();
        }
    }
}

#[test]
fn a_folder_elsewhere_is_searched_if_it_is_named_and_else_there_is_a_gap() {
    for (is_named, expected, gaps) in [(true, 10..40, 0), (false, 30..40, 1)] {
        let mut rig = Rig::after(10);
        rotate_while_down(&mut rig, &["far/away/access.log.2.gz", "far/away/access.log.1"]);
        rig.rotation_folders.extend(is_named.then(|| rig.path("far/away")));
        rig.start(false);
        rig.expect(expected);
        assert_eq!(rig.counters().gaps, gaps);
    }
}

#[test]
fn a_log_that_was_empty_when_we_stopped_is_found_or_is_a_gap() {
    for (folder, expected, gaps) in [("old", 10..40, 0), ("far/away", 30..40, 1)] {
        let mut rig = Rig::after(0);
        let names = [2, 1].map(|number| format!("{folder}/access.log.{number}"));
        rotate_while_down(&mut rig, &[&names[0], &names[1]]);
        rig.start(false);
        rig.expect(expected);
        assert_eq!(rig.counters().gaps, gaps);
    }
}

#[test]
fn a_copy_in_another_folder_is_finished_while_we_run() {
    let mut rig = Rig::after(10);
    fs::create_dir(rig.path("old")).unwrap();
    rig.append(LOG, lines(10..20));
    rig.copy(LOG, "old/access.1.log");
    rig.truncate(LOG);
    rig.append(LOG, lines(20..30));
    rig.expect(10..30);
    assert_eq!(rig.counters().gaps, 0);
}

#[test]
fn a_glob_does_not_take_a_rotation_for_a_worker() {
    let mut rig = Rig::new("access*.log");
    rig.append(LOG, lines(0..10));
    rig.start(true);
    rig.expect(0..10);
    rotate_while_down(&mut rig, &["access.2.log", "access.1.log"]);
    rig.start(false);
    rig.expect(10..40);
}

#[test]
fn a_rotation_that_is_missing_or_cannot_be_told_is_a_gap() {
    let cases = [
        (["access.log.2", "far-away"], Some("far-away")),
        (["access.log.monday", "access.log.tuesday"], None),
    ];
    for (names, removed) in cases {
        let mut rig = Rig::after(10);
        rotate_while_down(&mut rig, &names);
        removed.into_iter().for_each(|name| rig.remove(name));
        let earlier = SystemTime::now() - Duration::from_secs(10);
        File::open(rig.dir.path()).unwrap().set_modified(earlier).unwrap();
        rig.start(false);
        rig.expect((10..20).chain(30..40));
        rig.expect([]);
        assert_eq!(rig.counters().gaps, 1, "{names:?}");
    }
}
