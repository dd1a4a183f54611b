//! One case for each thing that happens to logs.

use std::fs::{self, File};
use std::io::{Seek, SeekFrom, Write};
use std::os::unix::fs::symlink;
use std::time::{Duration, SystemTime};

use nix::sys::stat::Mode;

use super::{LogKind, Rig, line, lines};
use crate::tail::MAX_LINE_BYTES;
use crate::tail::tailer::MAX_GLOB_FILES;
use crate::units::GB;

const LOG: &str = "access.log";

#[test]
fn a_first_start_skips_history_but_not_a_half_written_line() {
    let mut rig = Rig::new(LOG);
    rig.append("access.log.2", lines(0..3));
    rig.gzip("access.log.2");
    rig.append("access.log.1", lines(3..6));
    rig.append(LOG, lines(6..9) + &line(9)[..10]);
    rig.start(false);
    rig.append(LOG, &line(9)[10..]);
    rig.expect([9]);
    rig.rename("access.log.2.gz", "access.log.3.gz");
    rig.gzip("access.log.1");
    rig.expect([]);
}

#[test]
fn a_writer_is_followed_on_a_file_renamed_before_we_started() {
    let mut rig = Rig::new(LOG);
    rig.append("access.log.0", lines(0..3));
    rig.append(LOG, "");
    rig.start(true);
    rig.expect([]);
    rig.append("access.log.0", lines(3..5));
    rig.expect(3..5);
}

#[test]
fn a_renamed_log_with_no_successor_yet_is_no_fault() {
    let mut rig = Rig::after(3);
    rig.rename(LOG, "access.log.1");
    rig.append("access.log.1", line(3));
    rig.expect([3]);
    assert_eq!(rig.status().error, None);
    rig.remove("access.log.1");
    rig.expect([]);
    assert!(rig.status().error.is_some());
}

#[test]
fn a_writer_is_followed_for_hours_on_a_deleted_file() {
    let mut rig = Rig::after(3);
    let mut writer = rig.open(LOG);
    rig.rename(LOG, "access.log.1");
    rig.gzip("access.log.1");
    rig.append(LOG, "");
    for number in 3..6 {
        rig.expect([]);
        rig.now += Duration::from_secs(3600);
        rig.expect([]);
        writer.write_all(line(number).as_bytes()).unwrap();
        rig.expect([number]);
    }
    rig.append(LOG, line(6));
    rig.expect([6]);
    rig.now += Duration::from_secs(61);
    rig.expect([]);
    assert_eq!((rig.status().open_files, rig.counters().gaps), (1, 0));
}

#[test]
fn rotations_while_down_are_read_in_order_under_any_names() {
    let numbered = ["access.log.10", "access.log.9", "access.log.0"];
    let dated = ["access.log-20231231", "access.log-20240101", "access.log-20240102"];
    for names in [numbered, dated] {
        let mut rig = Rig::after(3);
        rig.stop();
        for (round, name) in (1..).zip(names) {
            rig.append(LOG, lines(3 * round..3 * round + 3));
            rig.rename(LOG, name);
        }
        rig.gzip(names[0]);
        let packed = zstd::encode_all(File::open(rig.path(names[1])).unwrap(), 1).unwrap();
        rig.append(&format!("{}.zst", names[1]), packed);
        rig.remove(names[1]);
        // A number that is missing would be a gap.
        (1..9).for_each(|number| rig.append(&format!("access.log.{number}"), ""));
        rig.append(LOG, lines(12..14));
        rig.start(false);
        rig.expect(3..14);
        assert_eq!(rig.counters().gaps, 0);
    }
}

#[test]
fn a_file_given_any_name_while_down_is_found_by_its_inode() {
    let mut rig = Rig::after(3);
    rig.stop();
    rig.append(LOG, line(3));
    rig.rename(LOG, "kept-for-audit");
    rig.append(LOG, line(4));
    rig.start(false);
    rig.expect(3..5);
}

#[test]
fn truncation_is_noticed_at_any_new_length() {
    for regrown in [1, 5, 50] {
        let mut rig = Rig::after(5);
        rig.append(LOG, lines(5..8));
        rig.copy(LOG, "access.log.1");
        rig.truncate(LOG);
        rig.append(LOG, lines(8..8 + regrown));
        rig.expect(5..8 + regrown);
        assert_eq!((rig.counters().truncations, rig.counters().gaps), (1, 0));
    }
}

#[test]
fn truncation_between_a_look_and_a_read_yields_no_wrong_bytes() {
    let mut rig = Rig::after(5);
    rig.append(LOG, lines(5..8));
    let mut tailer = rig.tailer.take().unwrap();
    tailer.look(rig.now);
    rig.copy(LOG, "access.log.1");
    rig.truncate(LOG);
    rig.append(LOG, lines(8..30));
    assert_eq!(tailer.read(rig.now, 100, &mut rig.seen).lines, 0);
    rig.tailer = Some(tailer);
    rig.expect(5..30);
}

#[test]
fn lines_read_after_the_copy_was_made_are_not_read_again() {
    let mut rig = Rig::after(2);
    rig.copy(LOG, "access.log.1");
    rig.append(LOG, lines(2..40));
    rig.expect(2..40);
    rig.truncate(LOG);
    rig.append(LOG, line(40));
    rig.expect([40]);
    assert_eq!(rig.counters().gaps, 0);
}

#[test]
fn a_rewritten_inode_with_the_same_beginning_is_a_new_log() {
    let mut rig = Rig::after(100);
    rig.stop();
    rig.truncate(LOG);
    rig.append(LOG, lines(0..50) + &lines(200..300));
    rig.start(false);
    rig.expect((0..50).chain(200..300));
}

#[test]
fn a_log_replaced_by_a_longer_copy_is_continued() {
    for down in [false, true] {
        let mut rig = Rig::after(30);
        if down {
            rig.stop();
        }
        rig.append("new", lines(0..33));
        rig.rename("new", LOG);
        if down {
            rig.start(true);
        }
        rig.expect(30..33);
    }
}

#[test]
fn lost_lines_are_counted_once_as_a_gap() {
    let mut rig = Rig::after(3);
    rig.append(LOG, lines(3..10));
    rig.step(2);
    rig.stop();
    rig.remove(LOG);
    rig.append(LOG, line(10));
    for expected in [vec![10], vec![]] {
        rig.start(false);
        rig.expect(expected);
        let counters = rig.counters();
        assert_eq!((counters.gaps, counters.gap_bytes), (1, lines(5..10).len() as u64));
        rig.stop();
    }
}

#[test]
fn truncation_with_no_copy_is_a_gap_and_old_files_expiring_is_not() {
    let mut rig = Rig::after(3);
    rig.rename(LOG, "access.log.1");
    rig.append(LOG, line(3));
    rig.expect([3]);
    rig.stop();
    rig.remove("access.log.1");
    rig.start(false);
    rig.expect([]);
    assert_eq!((rig.counters().rotations, rig.counters().gaps), (1, 0));
    rig.truncate(LOG);
    rig.expect([]);
    assert_eq!(rig.counters().gaps, 1);
}

#[test]
fn a_damaged_compressed_file_is_a_gap_and_reading_goes_on() {
    let mut rig = Rig::after(3);
    rig.stop();
    rig.append(LOG, lines(3..30_000));
    let packed = rig.gzipped(LOG);
    rig.append("access.log.1.gz", &packed[..packed.len() / 2]);
    rig.remove(LOG);
    rig.append(LOG, line(30_000));
    rig.start(false);
    let read = rig.drain();
    assert!(read.len() > 10_000);
    assert_eq!(read, Vec::from_iter((3..read.len() as u64 + 2).chain([30_000])));
    assert_eq!(rig.counters().gaps, 1);
}

#[test]
fn an_old_archive_put_back_is_not_traffic() {
    let mut rig = Rig::after(3);
    rig.append("access.log.7", lines(100..103));
    let last_month = SystemTime::now() - Duration::from_secs(30 * 86_400);
    rig.open("access.log.7").set_modified(last_month).unwrap();
    rig.expect([]);
}

#[test]
fn a_missing_or_unreadable_log_is_reported_and_then_read() {
    let mut rig = Rig::new(LOG);
    rig.start(false);
    rig.expect([]);
    assert!(rig.status().error.unwrap().contains("waiting for it to appear"));
    rig.append(LOG, lines(0..3));
    rig.expect(0..3);
    rig.stop();

    // A loop of links is unreadable even for root.
    fs::create_dir(rig.path("away")).unwrap();
    rig.rename(LOG, "away/log");
    symlink(LOG, rig.path(LOG)).unwrap();
    rig.start(true);
    rig.expect([]);
    assert!(rig.status().error.is_some());
    assert_eq!(rig.status().lag_seconds, 1.0);
    rig.append("away/log", line(3));
    rig.rename("away/log", LOG);
    rig.expect([3]);
    assert_eq!((rig.status().error, rig.status().lag_seconds), (None, 0.0));
}

#[test]
fn a_swapped_link_is_followed_up_or_down() {
    let mut rig = Rig::new(LOG);
    fs::create_dir(rig.path("days")).unwrap();
    let point_at = |rig: &Rig, day: &str, number| {
        rig.append(day, line(number));
        symlink(day, rig.path("link")).unwrap();
        rig.rename("link", LOG);
    };
    point_at(&rig, "days/monday", 0);
    rig.start(true);
    rig.expect([0]);
    rig.append("days/monday", line(1));
    point_at(&rig, "days/tuesday", 2);
    rig.expect(1..3);
    rig.stop();
    rig.append("days/tuesday", line(3));
    point_at(&rig, "days/wednesday", 4);
    rig.start(true);
    rig.expect(3..5);
}

#[test]
fn a_writer_that_does_not_append_leaves_a_hole_that_is_skipped() {
    let mut rig = Rig::after(3);
    let mut writer = File::options().write(true).open(rig.path(LOG)).unwrap();
    rig.copy(LOG, "access.log.1");
    rig.truncate(LOG);
    writer.seek(SeekFrom::Start(4 * GB)).unwrap();
    writer.write_all((lines(3..5) + "half a li").as_bytes()).unwrap();
    writer.seek(SeekFrom::Start(9 * GB + 77)).unwrap();
    writer.write_all(line(5).as_bytes()).unwrap();
    rig.expect(3..6);
    let counters = rig.counters();
    assert_eq!(counters.nul_bytes, 9 * GB + 77 - lines(3..5).len() as u64 - 9);
    assert_eq!((counters.torn_lines, counters.gaps), (1, 0));
}

#[test]
fn a_restart_inside_a_long_line_does_not_make_a_line_of_its_end() {
    let mut rig = Rig::after(1);
    rig.append(LOG, "x".repeat(3 * MAX_LINE_BYTES));
    rig.expect([]);
    rig.stop();
    rig.append(LOG, line(999) + &line(1));
    rig.start(false);
    rig.expect([1]);
    assert_eq!(rig.counters().long_lines, 1);
}

#[test]
fn workers_logs_are_merged_by_time_and_their_rotations_are_not_workers() {
    let mut rig = Rig::new("access-*.log*");
    rig.append("access-1.log", lines([0, 3, 4]));
    rig.append("access-2.log", lines([1, 2, 5]));
    rig.append("access-9.log.1", lines([900]));
    rig.start(true);
    rig.expect(0..6);
    rig.append("access-1.log", line(6));
    rig.rename("access-1.log", "access-1.log.0");
    rig.append("access-3.log", lines([7, 9]));
    rig.append("access-2.log", line(8));
    rig.expect(6..10);
    assert_eq!(rig.status().error, None);
    rig.stop();
    rig.append("access-4.log", line(10));
    rig.start(false);
    rig.expect([10]);
}

#[test]
fn a_time_that_jumps_or_goes_back_holds_nothing_up() {
    let mut rig = Rig::new("access-?.log");
    rig.append("access-1.log", lines([100, 999_999, 102, 7, 104]));
    rig.append("access-2.log", lines([101, 103, 105]));
    rig.start(true);
    rig.expect([100, 999_999, 101, 102, 7, 103, 104, 105]);
}

#[test]
fn a_glob_past_the_limit_says_so() {
    let mut rig = Rig::new("*.log");
    (0..=MAX_GLOB_FILES as u64).for_each(|it| rig.append(&format!("{it}.log"), line(it)));
    rig.start(true);
    assert_eq!(rig.drain().len(), MAX_GLOB_FILES);
    assert!(rig.status().error.unwrap().contains("narrow the pattern"));
}

#[test]
fn a_position_outlives_a_new_spelling_of_the_path() {
    let mut rig = Rig::after(3);
    symlink(".", rig.path("here")).unwrap();
    for (number, spelling) in (3..).zip(["acc*.log", "here/access.log"]) {
        rig.stop();
        rig.append(LOG, line(number));
        rig.logs = vec![(LogKind::Access, rig.path(spelling))];
        rig.start(true);
        rig.expect([number]);
    }
}

#[test]
fn a_log_named_twice_is_read_once() {
    let mut rig = Rig::new(LOG);
    rig.append(LOG, lines(0..3));
    symlink(LOG, rig.path("alias.log")).unwrap();
    rig.logs.push((LogKind::Access, rig.path("a*.log")));
    rig.start(true);
    rig.expect(0..3);
}

#[test]
fn a_named_pipe_outlives_its_writers() {
    let mut rig = Rig::new(LOG);
    rig.start(false);
    nix::unistd::mkfifo(&rig.path(LOG), Mode::S_IRWXU).unwrap();
    rig.expect([]);
    let mut writer = rig.open(LOG);
    writer.write_all((line(0) + &line(1)[..9]).as_bytes()).unwrap();
    rig.expect([0]);
    writer.write_all(line(1)[9..].trim_end().as_bytes()).unwrap();
    drop(writer);
    rig.expect([1]);
    rig.append(LOG, line(2));
    rig.expect([2]);
}
