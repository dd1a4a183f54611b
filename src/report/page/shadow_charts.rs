//! The shadows against size, disk writes and the object size limit.

use std::collections::BTreeMap;

use maud::{Markup, html};

use super::axis::Axis;
use super::chart::{LineStyle, Series, figure, xs, ys};
use crate::engine::figures::Tally;
use crate::forecast::{Forecasted, Range};
use crate::policy::registry::Outline;
use crate::report::Summary;
use crate::units::format_bytes;

/// A policy's shadows, from the smallest.
type Curve<'a> = (&'a str, Vec<Forecasted<'a>>);

#[derive(Clone, Copy)]
enum Measure {
    Hits,
    ByteHits,
}

impl Measure {
    fn counted(self, tally: &Tally) -> f64 {
        match self {
            Self::Hits => tally.hit_ratio(),
            Self::ByteHits => tally.byte_hit_ratio(),
        }
    }

    /// The forecast, or where there is none, what was simulated.
    fn of(self, it: &Forecasted) -> Range {
        match (self, it.forecast) {
            (Self::Hits, Some(forecast)) => forecast.hit_ratio,
            (Self::ByteHits, Some(forecast)) => forecast.byte_hit_ratio,
            (_, None) => Range::exactly(self.counted(&it.shadow.tally)),
        }
    }
}

pub(super) fn render(summary: &Summary) -> Markup {
    // Counts would not make one curve with forecasts, nor with counts that began at another time.
    let longest = summary.shadows.iter().map(|it| it.shadow.tally.requests).max().unwrap_or(0);
    let is_drawn = |it: &Forecasted| match summary.has_forecasts() {
        true => it.forecast.is_some(),
        false => it.shadow.tally.requests >= longest - longest / 100,
    };
    let drawn = summary.shadows.iter().copied().filter(is_drawn);
    let (budgets, shadows): (Vec<_>, Vec<_>) =
        drawn.partition(|it| it.shadow.outline.has_write_budget());
    let (curves, left_out) = curves(&shadows, summary.advice.after.map(|it| &*it.shadow.policy));
    let mut sizes =
        Vec::from_iter(shadows.iter().chain(&budgets).map(|it| it.shadow.capacity_bytes));
    sizes.sort_unstable();
    let focus = summary.advice.size_in_focus.filter(|size| sizes.contains(size));
    let Some(size_bytes) = focus.or(sizes.get(sizes.len() / 2).copied()) else { return html! {} };

    let notes = [
        (
            summary.has_forecasts(),
            "A line is the likely forecast, and its band is the range.".to_owned(),
        ),
        (
            summary.shows_ceiling(),
            "The ceiling is a cache with no limit on its size or on an object's.".to_owned(),
        ),
        (left_out > 0, format!("The table below has {left_out} more policies.")),
    ];
    let caption =
        Vec::from_iter(notes.into_iter().filter_map(|(applies, note)| applies.then_some(note)))
            .join(" ");
    html! {
        div.charts {
            (against_size(summary, &curves, ("Hits by cache size", "requests hit"), Measure::Hits, &caption))
            (against_size(summary, &curves, ("Byte hits by cache size", "bytes hit"), Measure::ByteHits, ""))
            (against_writes(summary, &curves, size_bytes))
            (against_budget(summary, &budgets, size_bytes))
            (against_limit(summary, &shadows, size_bytes))
        }
    }
}

/// As many policies as can be told apart (`lru`, the advised and the best), and the number left out.
/// Other object size limits have a chart of their own.
fn curves<'a>(shadows: &[Forecasted<'a>], advised: Option<&str>) -> (Vec<Curve<'a>>, usize) {
    let is_plain = |it: &Forecasted| {
        it.shadow.outline.limit_bytes.is_none() || advised == Some(&it.shadow.policy)
    };
    let has_plain = shadows.iter().any(is_plain);
    let mut curves = Vec::<Curve>::new();
    for &it in shadows.iter().filter(|it| is_plain(it) || !has_plain) {
        match curves.iter_mut().find(|(policy, _)| *policy == it.shadow.policy) {
            Some((_, curve)) => curve.push(it),
            None => curves.push((&it.shadow.policy, vec![it])),
        }
    }
    curves.iter_mut().for_each(|(_, curve)| curve.sort_by_key(|it| it.shadow.capacity_bytes));
    let left_out = curves.len().saturating_sub(LineStyle::SERIES.len());
    if left_out > 0 {
        let merit = |(policy, curve): &Curve| {
            let sum: f64 = curve
                .iter()
                .map(|it| Measure::Hits.of(it).likely + Measure::ByteHits.of(it).likely)
                .sum();
            if *policy == "lru" || advised == Some(policy) { f64::INFINITY } else { sum }
        };
        curves.sort_by(|a, b| merit(b).total_cmp(&merit(a)));
        curves.truncate(LineStyle::SERIES.len());
    }
    (curves, left_out)
}

/// `max-size:limit=64MB+lru` is too long for the margin.
fn label(policy: &str) -> String {
    let Outline { limit_bytes, base, .. } = Outline::of(policy);
    limit_bytes.map_or(policy.to_owned(), |limit| format!("{base} ≤ {}", format_bytes(limit)))
}

fn against_size(
    summary: &Summary,
    curves: &[Curve],
    (title, measure_title): (&str, &'static str),
    measure: Measure,
    caption: &str,
) -> Markup {
    let figures = summary.figures;
    let ceiling = summary.shows_ceiling().then(|| measure.counted(&figures.ceiling));
    let mut series =
        Vec::from_iter(ceiling.map(|it| Series::across("ceiling", LineStyle::BOUND, it)));
    series.extend(curves.iter().zip(LineStyle::SERIES).map(|((policy, curve), line_style)| {
        let points = curve.iter().map(|it| (it.shadow.capacity_bytes as f64, measure.of(it)));
        Series::ranged(&label(policy), line_style, points)
    }));
    let real = measure.counted(&figures.actual.tally);
    series.extend(summary.evidence.has_real_hits().then(|| match &figures.mirror {
        Some(mirror) => {
            Series::new("Squid today", LineStyle::TODAY, [(mirror.capacity_bytes as f64, real)])
        }
        None => Series::across("Squid today", LineStyle::LEVEL, real),
    }));
    let axes = (Axis::sizes("cache size", xs(&series)), Axis::percent(measure_title, ys(&series)));
    figure(title, caption, axes, &series)
}

/// Squid's own byte hits, at `x` of what it wrote.
fn today_by_writes(summary: &Summary, x: impl Fn(u64) -> u64) -> Option<Series> {
    let written = summary.evidence.written_bytes().filter(|_| summary.evidence.has_real_hits())?;
    let point = (x(written) as f64, summary.figures.actual.tally.byte_hit_ratio());
    Some(Series::new("Squid today", LineStyle::TODAY, [point]))
}

fn against_writes(summary: &Summary, curves: &[Curve], size_bytes: u64) -> Markup {
    let mut series = Vec::from_iter(curves.iter().zip(LineStyle::SERIES).map(
        |((policy, curve), line_style)| {
            let shadow = curve.iter().find(|it| it.shadow.capacity_bytes == size_bytes);
            Series::ranged(
                &label(policy),
                line_style,
                shadow.map(|it| (it.written_bytes() as f64, Measure::ByteHits.of(it))),
            )
        },
    ));
    series.extend(today_by_writes(summary, |bytes| bytes));
    let axes =
        (Axis::bytes("written to disk", xs(&series)), Axis::percent("bytes hit", ys(&series)));
    let caption =
        format!("Each policy at {}. Up and to the left is better.", format_bytes(size_bytes));
    figure("Hits against disk writes", &caption, axes, &series)
}

/// A series each for hits and byte hits.
fn both_measures(points: &BTreeMap<u64, Forecasted>) -> Vec<Series> {
    let measures = [("requests", Measure::Hits), ("bytes", Measure::ByteHits)];
    let series = |((name, measure), line_style): ((&str, Measure), LineStyle)| {
        Series::ranged(name, line_style, points.iter().map(|(&x, it)| (x as f64, measure.of(it))))
    };
    measures.into_iter().zip(LineStyle::SERIES).map(series).collect()
}

fn against_budget(summary: &Summary, budgets: &[Forecasted], size_bytes: u64) -> Markup {
    let per_day = |bytes: u64| summary.evidence.per_day(bytes);
    let at_size = budgets.iter().filter(|it| it.shadow.capacity_bytes == size_bytes);
    let points = BTreeMap::from_iter(at_size.map(|it| (per_day(it.shadow.written_bytes), *it)));
    if points.len() < 2 {
        return html! {};
    }
    let mut series = both_measures(&points);
    series.extend(today_by_writes(summary, per_day));
    let size = format_bytes(size_bytes);
    let caption = format!(
        "auto:writes=SIZE/day at {size}, where {size} a day is one drive write a day. The star is Squid's byte hits."
    );
    let axes = (Axis::bytes("written a day", xs(&series)), Axis::percent("hit", ys(&series)));
    figure("Hits by write budget", &caption, axes, &series)
}

fn against_limit(summary: &Summary, shadows: &[Forecasted], size_bytes: u64) -> Markup {
    let is_trace = summary.evidence.is_trace();
    let today_bytes = summary.evidence.rules.stores().geometry(0).max_object_bytes;
    let mut by_policy = BTreeMap::<String, BTreeMap<u64, Forecasted>>::new();
    for &it in shadows.iter().filter(|it| it.shadow.capacity_bytes == size_bytes) {
        let Outline { limit_bytes: limit, base: policy, .. } = it.shadow.outline.clone();
        // A trace has no limit, and the cache's size acts as one.
        let limit = limit.unwrap_or(if is_trace { size_bytes } else { today_bytes });
        by_policy.entry(policy).or_default().insert(limit, it);
    }
    let fullest = by_policy.iter().max_by_key(|(_, limits)| limits.len());
    let Some((policy, limits)) = fullest.filter(|(_, limits)| limits.len() > 1) else {
        return html! {};
    };
    let mut series = both_measures(limits);
    let mut caption = format!("{policy} at {}.", format_bytes(size_bytes));
    if !is_trace {
        let (label, subject) = match summary.mirror {
            Some(_) => ("today's limit", "Today's limit"),
            None => ("default limit", "The default limit"),
        };
        caption += &format!(" {subject} is {}.", format_bytes(today_bytes));
        let today = limits
            .get(&today_bytes)
            .map(|it| (today_bytes as f64, Measure::ByteHits.of(it).likely));
        series.push(Series::new(label, LineStyle::TODAY, today));
    }
    let axes = (Axis::sizes("maximum_object_size", xs(&series)), Axis::percent("hit", ys(&series)));
    figure("The object size limit", &caption, axes, &series)
}
