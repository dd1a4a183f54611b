//! The what-ifs against size, disk writes and the object size limit.

use std::collections::BTreeMap;

use maud::{Markup, html};

use super::axis::Axis;
use super::chart::{Look, Series, figure, xs, ys};
use crate::engine::figures::{ShadowFigures, Tally};
use crate::report::Summary;
use crate::report::advice::{Advice, is_same_traffic, split_limit};
use crate::report::words::capitalised;
use crate::units::format_bytes;

type Measure = fn(&Tally) -> f64;

/// A policy's shadows, from the smallest.
type Curve<'a> = (&'a str, Vec<&'a ShadowFigures>);

pub(super) fn render(summary: &Summary, advice: &Advice) -> Markup {
    // Shadows that began at different times would not make one curve.
    let longest = summary.figures.shadows.iter().map(|it| it.tally.requests).max().unwrap_or(0);
    let requests = advice.before.map_or(longest, |today| today.tally.requests);
    let shadows = summary.figures.shadows.iter();
    let shadows = Vec::from_iter(shadows.filter(|it| is_same_traffic(requests, it.tally.requests)));
    let (curves, left_out) = curves(&shadows, advice.after.map(|advised| &*advised.policy));
    let mut sizes = Vec::from_iter(shadows.iter().map(|it| it.capacity_bytes));
    sizes.sort_unstable();
    let focus = advice.size_in_focus.filter(|size| sizes.contains(size));
    let Some(size_bytes) = focus.or(sizes.get(sizes.len() / 2).copied()) else { return html! {} };

    let mut caption =
        "The ceiling is a cache with no limit on its size or on an object's.".to_owned();
    if left_out > 0 {
        caption += &format!(" The table below has {left_out} more policies.");
    }
    let warm = if summary.figures.actual.inherited.requests > 0 {
        "Squid began warm and the what-ifs cold, so it may stand above them."
    } else {
        "Byte hits are the traffic that the origins are spared."
    };
    html! {
        h2 { "What if" }
        div.charts {
            (against_size(summary, &curves, ("Hits by cache size", "requests hit"), Tally::hit_ratio, &caption))
            (against_size(summary, &curves, ("Byte hits by cache size", "bytes hit"), Tally::byte_hit_ratio, warm))
            (against_writes(summary, &curves, size_bytes))
            (against_limit(summary, &shadows, size_bytes))
        }
    }
}

/// As many policies as can be told apart (`lru`, the advised and the best), and the number left out.
/// Other object size limits have a chart of their own.
fn curves<'a>(shadows: &[&'a ShadowFigures], advised: Option<&str>) -> (Vec<Curve<'a>>, usize) {
    let is_plain = |shadow: &ShadowFigures| {
        split_limit(&shadow.policy).0.is_none() || advised == Some(&shadow.policy)
    };
    let has_plain = shadows.iter().any(|shadow| is_plain(shadow));
    let mut curves = Vec::<Curve>::new();
    for &shadow in shadows.iter().filter(|shadow| is_plain(shadow) || !has_plain) {
        match curves.iter_mut().find(|(policy, _)| *policy == shadow.policy) {
            Some((_, curve)) => curve.push(shadow),
            None => curves.push((&shadow.policy, vec![shadow])),
        }
    }
    curves.iter_mut().for_each(|(_, curve)| curve.sort_by_key(|it| it.capacity_bytes));
    let left_out = curves.len().saturating_sub(Look::SERIES.len());
    if left_out > 0 {
        let merit = |(policy, curve): &Curve| {
            let sum: f64 =
                curve.iter().map(|it| it.tally.hit_ratio() + it.tally.byte_hit_ratio()).sum();
            if *policy == "lru" || advised == Some(policy) { f64::INFINITY } else { sum }
        };
        curves.sort_by(|a, b| merit(b).total_cmp(&merit(a)));
        curves.truncate(Look::SERIES.len());
    }
    (curves, left_out)
}

/// `max-size:limit=64MB+lru` is too long for the margin.
fn label(policy: &str) -> String {
    match split_limit(policy) {
        (Some(limit), rest) => format!("{rest} ≤ {}", format_bytes(limit)),
        (None, _) => policy.to_owned(),
    }
}

fn against_size(
    summary: &Summary,
    curves: &[Curve],
    (title, measure_title): (&str, &'static str),
    measure: Measure,
    caption: &str,
) -> Markup {
    let figures = summary.figures;
    let mut series = vec![Series::across("ceiling", Look::BOUND, measure(&figures.ceiling))];
    series.extend(curves.iter().zip(Look::SERIES).map(|((policy, curve), look)| {
        Series::new(
            &label(policy),
            look,
            curve.iter().map(|it| (it.capacity_bytes as f64, measure(&it.tally))),
        )
    }));
    let real = measure(&figures.actual.tally);
    if let Some(mirror) = &figures.mirror {
        series.push(Series::new(
            "Squid today",
            Look::TODAY,
            [(mirror.capacity_bytes as f64, real)],
        ));
    } else if !summary.is_trace() {
        series.push(Series::across("Squid today", Look::LEVEL, real));
    }
    let axes = (Axis::sizes("cache size", xs(&series)), Axis::percent(measure_title, ys(&series)));
    figure(title, caption, axes, &series)
}

fn against_writes(summary: &Summary, curves: &[Curve], size_bytes: u64) -> Markup {
    let mut series =
        Vec::from_iter(curves.iter().zip(Look::SERIES).map(|((policy, curve), look)| {
            let shadow = curve.iter().find(|it| it.capacity_bytes == size_bytes);
            Series::new(
                &label(policy),
                look,
                shadow.map(|it| (it.written_bytes as f64, it.tally.byte_hit_ratio())),
            )
        }));
    if summary.has_store_log() {
        let actual = &summary.figures.actual;
        let point = (actual.written_bytes as f64, actual.tally.byte_hit_ratio());
        series.push(Series::new("Squid today", Look::TODAY, [point]));
    }
    let axes =
        (Axis::bytes("written to disk", xs(&series)), Axis::percent("bytes hit", ys(&series)));
    let caption =
        format!("Each policy at {}. Up and to the left is better.", format_bytes(size_bytes));
    figure("Hits against disk writes", &caption, axes, &series)
}

fn against_limit(summary: &Summary, shadows: &[&ShadowFigures], size_bytes: u64) -> Markup {
    let today_bytes = summary.rules.stores().geometry(0).max_object_bytes;
    let mut by_policy = BTreeMap::<String, BTreeMap<u64, Tally>>::new();
    for shadow in shadows.iter().filter(|it| it.capacity_bytes == size_bytes) {
        let (limit, policy) = split_limit(&shadow.policy);
        // A trace has no limit, and the cache's size acts as one.
        let limit = limit.unwrap_or(if summary.is_trace() { size_bytes } else { today_bytes });
        by_policy.entry(policy).or_default().insert(limit, shadow.tally);
    }
    let fullest = by_policy.iter().max_by_key(|(_, limits)| limits.len());
    let Some((policy, limits)) = fullest.filter(|(_, limits)| limits.len() > 1) else {
        return html! {};
    };
    let measures: [(&str, Measure); 2] =
        [("requests", Tally::hit_ratio), ("bytes", Tally::byte_hit_ratio)];
    let mut series =
        Vec::from_iter(measures.into_iter().zip(Look::SERIES).map(|((name, measure), look)| {
            Series::new(
                name,
                look,
                limits.iter().map(|(&limit, tally)| (limit as f64, measure(tally))),
            )
        }));
    let mut caption = format!("{policy} at {}.", format_bytes(size_bytes));
    if !summary.is_trace() {
        let label =
            if summary.figures.mirror.is_some() { "today's limit" } else { "default limit" };
        caption += &format!(" {} is {}.", capitalised(label), format_bytes(today_bytes));
        let today =
            limits.get(&today_bytes).map(|tally| (today_bytes as f64, tally.byte_hit_ratio()));
        series.push(Series::new(label, Look::TODAY, today));
    }
    let axes = (Axis::sizes("maximum_object_size", xs(&series)), Axis::percent("hit", ys(&series)));
    figure("The object size limit", &caption, axes, &series)
}
