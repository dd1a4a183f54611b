//! The traffic as LRV has learned it, and the size of its live documents.

use maud::{Markup, html};

use super::axis::Axis;
use super::chart::{LineStyle, Series, figure, xs, ys};
use crate::engine::figures::{Figures, Learned, LivePoint};
use crate::units::format_bytes;

/// A size class with fewer objects is too noisy to draw.
const FEWEST_OBJECTS: u64 = 20;

pub(super) fn render(figures: &Figures) -> Markup {
    let learned = &figures.learned;
    html! {
        @if !learned.gaps.is_empty() {
            div.charts { (gaps(learned)) (by_count(learned)) (by_size(learned)) (live(figures)) }
        }
    }
}

fn chance(title: &'static str, series: &[Series]) -> Axis {
    Axis::percent(title, ys(series).map(|y| y.clamp(0.0, 1.0)).chain([0.0]))
}

fn gaps(learned: &Learned) -> Markup {
    let gaps = &learned.gaps;
    let fit = if learned.fitted { "LRV's fit" } else { "LRV's prior" };
    let series = [
        Series::new(
            "measured",
            LineStyle::SERIES[0],
            gaps.iter().map(|it| (it.seconds, it.measured)),
        ),
        Series::new(fit, LineStyle::BOUND, gaps.iter().map(|it| (it.seconds, it.fitted))),
    ];
    let caption = if learned.fitted {
        "How soon an object that is asked for again comes back. The lrv policy uses the fitted curve."
    } else {
        "This traffic has not allowed a fit, so the lrv policy uses its starting curve."
    };
    let longest = xs(&series).fold(1.0, f64::max);
    let axes = (
        Axis::gaps("time since the last request", longest),
        chance("repeats that came sooner", &series),
    );
    figure("Time between requests", caption, axes, &series)
}

fn by_count(learned: &Learned) -> Markup {
    let chances = &learned.reaccess_by_count;
    let points = (1..).map(f64::from).zip(chances.iter().copied());
    let series = [Series::new("P(i)", LineStyle::SERIES[0], points)];
    let axes = (Axis::counts("requests so far", chances.len()), chance("asked for again", &series));
    figure("Another request, by count", "LRV uses these as measured.", axes, &series)
}

fn by_size(learned: &Learned) -> Markup {
    let classes = learned.reaccess_by_size.iter();
    let classes = classes.filter(|it| it.objects >= FEWEST_OBJECTS && it.from_bytes > 0);
    let points = classes.map(|it| (it.from_bytes as f64, it.probability));
    let series = [Series::new("P(1, size)", LineStyle::SERIES[0], points)];
    if series[0].points.is_empty() {
        return html! {};
    }
    let axes = (Axis::sizes("object size", xs(&series)), chance("asked for again", &series));
    figure("A second request, by size", "For objects that have been asked for once.", axes, &series)
}

fn live(figures: &Figures) -> Markup {
    let live = &figures.traffic.live_documents;
    let (Some(first), Some(peak)) = (live.first(), live.iter().map(|it| it.bytes).max()) else {
        return html! {};
    };
    let point = |it: &LivePoint| ((it.time_ms - first.time_ms) as f64 / 1000.0, it.bytes as f64);
    let mut series = vec![Series::new("live", LineStyle::CURVE, live.iter().map(point))];
    // A far larger cache would flatten the curve.
    let near = figures.mirror.iter().filter(|mirror| mirror.capacity_bytes / 4 <= peak);
    series.extend(
        near.map(|it| Series::across("today's size", LineStyle::LEVEL, it.capacity_bytes as f64)),
    );
    let caption = format!(
        "The objects that were to be asked for again. A cache that knew the future would reach the \
         ceiling with about {}. The curve falls to nothing where the log ends.",
        format_bytes(peak)
    );
    let longest = xs(&series).fold(0.0, f64::max);
    let axes = (Axis::seconds("time into the log", longest), Axis::bytes("size", ys(&series)));
    figure("Live documents", &caption, axes, &series)
}
