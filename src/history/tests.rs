use proptest::prelude::*;

use super::timeline::{Loss, Point};
use super::*;
use crate::cache::saved::Saved;
use crate::units::MB;

/// A midnight of UTC.
const START: u64 = 20_000 * DAY;
const NAMES: [&str; 2] = ["evicted", "tunnels"];

fn request(seconds: u64, is_hit: bool) -> Request {
    let served = if is_hit { Served::Hit } else { Served::Miss };
    Request { served, ..Request::traced(0, seconds.saturating_mul(1000), 1300) }
}

fn play(history: &mut History, times: impl IntoIterator<Item = u64>) {
    times.into_iter().for_each(|seconds| history.observe(&request(seconds, false), Some(0)));
}

fn every(step: u64, seconds: u64) -> impl Iterator<Item = u64> {
    (START..START + seconds).step_by(step as usize)
}

fn points(times: impl IntoIterator<Item = u64>) -> Vec<Point> {
    let mut history = History::default();
    play(&mut history, times);
    history.timeline(&NAMES).points
}

fn count(points: &[Point], seconds: u64) -> usize {
    points.iter().filter(|point| point.seconds == seconds).count()
}

#[test]
fn a_period_has_its_ratios_and_causes_and_tunnels_are_in_no_ratio() {
    let mut history = History::default();
    history.observe(&request(START, false), Some(0));
    (0..3).for_each(|_| history.observe(&request(START, true), None));
    history.observe_other(START * 1000, 9000, 1);
    history.observe(&Request::traced(0, START * 1000, 5), None);
    history.mark_change(START);
    let timeline = history.timeline(&NAMES);
    let [point] = &timeline.points[..] else { panic!("{timeline:?}") };
    assert_eq!((point.start, point.requests, point.hit_ratio), (START, 4, 0.75));
    assert_eq!((point.bytes, point.saved_bytes, point.origin_bytes), (5200, 3900, 1000));
    let loss = |cause, bytes| Loss { cause, requests: 1, bytes };
    assert_eq!(point.causes, [loss("tunnels", 9000), loss("evicted", 1300)]);
    assert_eq!(timeline.changes, [START]);
}

#[test]
fn a_short_log_has_fine_periods_and_a_sparse_one_does_not() {
    assert_eq!(count(&points(every(1, 40)), 1), 40);
    assert_eq!(count(&points(every(1, 2 * HOUR)), 60), 120);
    assert_eq!(count(&points(every(1, DAY)), 300), 288);
    assert_eq!(count(&points(every(DAY, 9 * DAY)), HOUR), 9);
}

#[test]
fn two_years_leave_two_weeks_of_hours_and_a_year_of_days_in_little_state() {
    let mut history = History::default();
    for (seconds, at) in every(HOUR, 730 * DAY).zip(0..) {
        for cause in 0..CAUSES as u8 {
            history.observe(&Request { bytes: 1 << 50, ..request(seconds, false) }, Some(cause));
        }
        assert!(history.recent.0.len() >= at.min(14 * 24));
    }
    let points = history.timeline(&NAMES).points;
    assert_eq!(count(&points, DAY), 366);
    assert!(points.windows(2).all(|pair| pair[0].start + pair[0].seconds == pair[1].start));
    assert_eq!(points.last().unwrap().start, START + 730 * DAY - HOUR);
    assert!(history.save().unwrap().len() < MB as usize / 2);
}

#[test]
fn absurd_times_neither_show_nor_coarsen_the_rest() {
    let points = points([0].into_iter().chain(every(1, 1000)).chain([u64::MAX]));
    assert_eq!((points.len(), count(&points, 5)), (200, 200));
}

#[test]
fn the_present_keeps_its_hours_after_a_clock_that_ran_ahead_is_set_back() {
    let ahead = every(HOUR, 20 * DAY).map(|seconds| seconds + 3000 * DAY);
    let points = points(ahead.chain(every(HOUR, 14 * DAY)));
    assert_eq!(count(&points[..14 * 24], HOUR), 14 * 24);
}

proptest! {
    #[test]
    fn any_times_are_each_counted_once_and_a_restart_changes_nothing(
        times in prop::collection::vec(START..START + 25 * DAY, 1..900),
        restart in 0usize..900,
    ) {
        let (mut whole, mut resumed) = (History::default(), History::default());
        let (before, after) = times.split_at(restart.min(times.len()));
        play(&mut whole, before.iter().copied());
        resumed.load(&whole.save().unwrap()).unwrap();
        play(&mut whole, after.iter().copied());
        play(&mut resumed, after.iter().copied());
        prop_assert!(whole == resumed && whole.is_sound());
        for point in whole.timeline(&NAMES).points {
            let within = point.start..point.start + point.seconds;
            let expected = times.iter().filter(|time| within.contains(time)).count();
            prop_assert_eq!(point.requests, expected as u64);
        }
        let counted: u64 = whole.timeline(&NAMES).points.iter().map(|it| it.requests).sum();
        prop_assert_eq!(counted, times.len() as u64);
    }
}
