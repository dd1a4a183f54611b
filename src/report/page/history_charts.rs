//! Squid's hits, and the causes of its misses, over time.

use std::collections::BTreeMap;

use maud::{Markup, html};

use super::axis::Axis;
use super::chart::{LineStyle, Series, figure, ys};
use crate::engine::figures::ratio;
use crate::history::{Point, Timeline};
use crate::report::words::{duration, percent};
use crate::units::{DAY, WEEK, format_bytes, format_time};

/// More would not be told apart.
const MOST_POINTS: u64 = 60;
const MOST_CAUSES: usize = 4;
const MONTH: u64 = 30 * DAY;

pub(super) fn render(timeline: &Timeline) -> Markup {
    let (Some(first), Some(last)) = (timeline.points.first(), timeline.points.last()) else {
        return html! {};
    };
    let (start, end) = (first.start, last.start + last.seconds);
    let recent =
        &timeline.points[timeline.points.partition_point(|it| it.start + 2 * WEEK < end)..];
    let saved = |seconds: u64| {
        let within = timeline.points.iter().filter(|it| it.start + seconds >= end);
        let saved_bytes = within.fold(0, |sum: u64, it| sum.saturating_add(it.saved_bytes));
        format!("{} in the last {}", format_bytes(saved_bytes), duration(seconds as f64))
    };
    let mut spans = vec![DAY, WEEK, MONTH];
    spans.retain(|&span| 2 * span <= end - start);
    // The page's first line has the total of a short history.
    spans.extend((!spans.is_empty()).then_some(end - start));
    html! {
        h2 { "Over time" }
        @if !spans.is_empty() {
            p { "The cache saved " (Vec::from_iter(spans.into_iter().map(saved)).join(", ")) "." }
        }
        div.charts {
            (hits("Hits over time", recent, &timeline.changes))
            (causes(recent, &timeline.changes))
            @if recent.len() < timeline.points.len() {
                (hits("Hits since the start", &timeline.points, &timeline.changes))
            }
        }
    }
}

/// The points in runs of equal length, each with its middle, and that length.
fn runs(points: &[Point]) -> (Vec<(f64, &[Point])>, u64) {
    let longest = points.iter().map(|it| it.seconds).max().unwrap_or(1).max(1);
    let span =
        points.last().zip(points.first()).map_or(0, |(last, first)| last.start - first.start);
    let length = longest * (span / longest / MOST_POINTS + 1);
    let middle = |run: &[Point]| (run[0].start / length * length) as f64 + length as f64 / 2.0;
    let runs = points.chunk_by(|a, b| a.start / length == b.start / length);
    (runs.map(|run| (middle(run), run)).collect(), length)
}

fn sum(run: &[Point], read: impl Fn(&Point) -> u64) -> u64 {
    run.iter().map(read).fold(0, u64::saturating_add)
}

/// The time axis, and a vertical line in `series` for each change within it.
fn marked(
    series: &mut Vec<Series>,
    runs: &[(f64, &[Point])],
    length: u64,
    changes: &[u64],
) -> Axis {
    let edge =
        |run: Option<&(f64, _)>, side: f64| run.map_or(0.0, |it| it.0 + side * length as f64 / 2.0);
    let span = edge(runs.first(), -1.0)..edge(runs.last(), 1.0);
    let within = changes.iter().map(|&at| at as f64).filter(|at| span.contains(at));
    for (at, number) in within.zip(0..) {
        let ends = [(at, f64::NEG_INFINITY), (at, f64::INFINITY)];
        series.push(Series::new(
            if number == 0 { "squid.conf" } else { "" },
            LineStyle::LEVEL,
            ends,
        ));
    }
    Axis::dates(span)
}

fn hits(title: &str, points: &[Point], changes: &[u64]) -> Markup {
    let (runs, length) = runs(points);
    let of_bytes = |run: &[Point]| ratio(sum(run, |it| it.saved_bytes), sum(run, |it| it.bytes));
    let of_requests = |run: &[Point]| ratio(sum(run, |it| it.hits), sum(run, |it| it.requests));
    let busy = || runs.iter().filter(|(_, run)| sum(run, |it| it.requests) > 0);
    let style = |at: usize| LineStyle::SERIES[at].for_points(runs.len());
    let mut series = vec![
        Series::new("requests", style(0), busy().map(|(at, run)| (*at, of_requests(run)))),
        Series::new("bytes", style(1), busy().map(|(at, run)| (*at, of_bytes(run)))),
    ];
    let worst = busy().max_by_key(|(_, run)| sum(run, |it| it.origin_bytes));
    let caption = worst.map(|(_, run)| {
        format!(
            "Squid fetched most in the {} from {}: {}, at {} byte hits.",
            duration(length as f64),
            format_time(run[0].start),
            format_bytes(sum(run, |it| it.origin_bytes)),
            percent(of_bytes(run)),
        )
    });
    let y = Axis::percent("hit", ys(&series));
    let x = marked(&mut series, &runs, length, changes);
    figure(title, &caption.unwrap_or_default(), (x, y), &series)
}

fn causes(points: &[Point], changes: &[u64]) -> Markup {
    let (runs, length) = runs(points);
    let mut totals = BTreeMap::<&str, f64>::new();
    for loss in points.iter().flat_map(|it| &it.causes) {
        *totals.entry(loss.cause).or_default() += loss.bytes as f64;
    }
    let mut largest = Vec::from_iter(totals);
    largest.sort_by(|a, b| b.1.total_cmp(&a.1));
    let line = |((cause, _), style): ((&str, f64), LineStyle)| {
        let missed = |point: &Point| {
            point.causes.iter().find(|it| it.cause == cause).map_or(0, |it| it.bytes)
        };
        let points = runs.iter().map(|(at, run)| (*at, sum(run, missed) as f64));
        Series::new(&cause.replace('_', " "), style.for_points(runs.len()), points)
    };
    let mut series =
        Vec::from_iter(largest.into_iter().take(MOST_CAUSES).zip(LineStyle::SERIES).map(line));
    let y = Axis::bytes("missed", ys(&series));
    let x = marked(&mut series, &runs, length, changes);
    figure(
        "Misses over time",
        &format!("Each point is {}.", duration(length as f64)),
        (x, y),
        &series,
    )
}
