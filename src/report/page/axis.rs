//! An axis with ticks that suit its unit.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

use crate::units::{DAY, format_bytes, format_time_as};

/// The share of an axis that each label needs: `512 MB`, `1000 MB` and, on y, a percentage.
const LABEL_ROOM: f64 = 0.225;
const BYTES_ROOM: f64 = 0.25;
const PERCENT_ROOM: f64 = 0.2;
const TIME_UNITS: [(f64, &str); 4] = [(86_400.0, "d"), (3600.0, "h"), (60.0, "min"), (1.0, "s")];

#[derive(Clone, Debug)]
pub(super) struct Axis {
    title: &'static str,
    span: Range<f64>,
    is_logarithmic: bool,
    ticks: Vec<(f64, String)>,
}

impl Axis {
    /// Shares from 0 to 1, shown as percentages. It spans little more than `values`.
    pub fn percent(title: &'static str, values: impl Iterator<Item = f64>) -> Self {
        let Range { start, end } = extent(values);
        let span = start..end.max(start + 0.02);
        Self::linear(title, span, (0.01, PERCENT_ROOM), |percent| format!("{percent}%"))
    }

    /// From zero.
    pub fn bytes(title: &'static str, values: impl Iterator<Item = f64>) -> Self {
        let most = extent(values).end.max(4.0);
        let unit = 1024f64.powi(most.log2() as i32 / 10);
        let name = format_bytes(unit as u64).replacen("1 ", "", 1);
        Self::linear(title, 0.0..most, (unit, BYTES_ROOM), |count| format!("{count} {name}"))
    }

    /// From zero.
    pub fn seconds(title: &'static str, most: f64) -> Self {
        let fitting = TIME_UNITS.into_iter().find(|&(unit, _)| most >= 3.0 * unit);
        let (unit, name) = fitting.unwrap_or((1.0, "s"));
        let axis = Self::linear(title, 0.0..most.max(1.0), (unit, LABEL_ROOM), |count| {
            format!("{count} {name}")
        });
        axis.ending_at(most.max(1.0))
    }

    /// Epoch seconds, shown in the local zone.
    pub fn dates(span: Range<f64>) -> Self {
        let form = match (span.end - span.start) as u64 {
            0..600 => "%H:%M:%S",
            600..DAY => "%H:%M",
            seconds if seconds < 4 * DAY => "%a %H:%M",
            _ => "%-d %b",
        };
        let tick = |share: f64| span.start + share * (span.end - span.start);
        let ticks = [0.1, 0.5, 0.9].map(tick).map(|at| (at, format_time_as(form, at as u64)));
        Self { title: "", span, is_logarithmic: false, ticks: ticks.into() }
    }

    /// From 1 to `last`, which stands for all higher counts too.
    pub fn counts(title: &'static str, last: usize) -> Self {
        let tick = |n: usize| (n as f64, format!("{n}{}", if n == last { "+" } else { "" }));
        let ticks = (1..=last).map(tick).collect();
        Self { title, span: 0.5..last as f64 + 0.5, is_logarithmic: false, ticks }
    }

    /// Logarithmic, with its ticks at some of `sizes`.
    pub fn sizes(title: &'static str, sizes: impl Iterator<Item = f64>) -> Self {
        let ticks = sizes.map(|size| (size.max(1.0), format_bytes(size as u64)));
        let ticks = Vec::from_iter(ticks);
        Self::logarithmic(title, extent(ticks.iter().map(|tick| tick.0)), ticks)
    }

    /// Logarithmic, from one second.
    pub fn gaps(title: &'static str, longest_seconds: f64) -> Self {
        let long = [(604_800.0, "1 week"), (86_400.0, "1 day"), (3600.0, "1 h")];
        let short = [(600.0, "10 min"), (60.0, "1 min"), (10.0, "10 s"), (1.0, "1 s")];
        let ticks = long.into_iter().chain(short).filter(|&(at, _)| at <= longest_seconds);
        let ticks = ticks.map(|(at, label)| (at, label.to_owned())).collect();
        Self::logarithmic(title, 1.0..longest_seconds.max(2.0), ticks)
    }

    pub fn title(&self) -> &'static str {
        self.title
    }

    /// Where `value` lies, from 0 at the start to 1 at the end.
    fn place(&self, value: f64) -> f64 {
        let scaled = |value: f64| if self.is_logarithmic { value.max(0.5).ln() } else { value };
        let (start, end) = (scaled(self.span.start), scaled(self.span.end));
        ((scaled(value) - start) / (end - start)).clamp(0.0, 1.0)
    }

    fn ending_at(mut self, end: f64) -> Self {
        self.span.end = end;
        self.ticks.retain(|&(at, _)| at <= end);
        self
    }

    /// Widens `span` to whole steps of 1, 2 or 5 times a power of ten of `unit`.
    fn linear(
        title: &'static str,
        span: Range<f64>,
        (unit, room): (f64, f64),
        label: impl Fn(f64) -> String,
    ) -> Self {
        let (start, end) = (span.start / unit, span.end / unit);
        let rough = (end - start) * room;
        let power = 10f64.powf(rough.log10().floor());
        let step = power * [1.0, 2.0, 5.0].into_iter().find(|n| n * power >= rough).unwrap_or(10.0);
        let (first, last) = ((start / step).floor(), (end / step - 1e-9).ceil());
        let tick = |n: i64| (n as f64 * step * unit, label((n as f64 * step * 1e4).round() / 1e4));
        let ticks = (first as i64..=last as i64).map(tick).collect();
        Self { title, span: first * step * unit..last * step * unit, is_logarithmic: false, ticks }
    }

    /// Keeps those of `ticks` that are far enough apart.
    fn logarithmic(title: &'static str, span: Range<f64>, mut ticks: Vec<(f64, String)>) -> Self {
        let padding = (span.end / span.start.max(1.0)).powf(0.04).max(1.05);
        let span = span.start.max(1.0) / padding..span.end.max(1.0) * padding;
        let mut axis = Self { title, span, is_logarithmic: true, ticks: Vec::new() };
        ticks.sort_by(|a, b| a.0.total_cmp(&b.0));
        let crowds = |at: f64, kept: f64| axis.place(at) - axis.place(kept) < LABEL_ROOM;
        ticks.dedup_by(|next, kept| crowds(next.0, kept.0));
        axis.ticks = ticks;
        axis
    }
}

fn extent(values: impl Iterator<Item = f64>) -> Range<f64> {
    let widen =
        |all: Range<f64>, next: Range<f64>| all.start.min(next.start)..all.end.max(next.end);
    values
        .filter(|value| value.is_finite())
        .map(|value| value..value)
        .reduce(widen)
        .unwrap_or(0.0..1.0)
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (from, to): (i32, i32)) -> i32 {
        from + (self.place(*value) * f64::from(to - from)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, _: Hint) -> Vec<f64> {
        self.ticks.iter().map(|&(at, _)| at).collect()
    }

    fn range(&self) -> Range<f64> {
        self.span.clone()
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, value: &f64) -> String {
        let tick = self.ticks.iter().find(|(at, _)| at == value);
        tick.map(|(_, label)| label.clone()).unwrap_or_default()
    }
}

#[cfg(test)]
#[test]
fn ticks_are_round_and_apart() {
    let labels = |axis: Axis| Vec::from_iter(axis.ticks.into_iter().map(|tick| tick.1)).join(", ");
    assert_eq!(labels(Axis::percent("", [0.13, 0.47].into_iter())), "10%, 20%, 30%, 40%, 50%");
    assert_eq!(labels(Axis::bytes("", [1.8e9].into_iter())), "0 GB, 0.5 GB, 1 GB, 1.5 GB, 2 GB");
    assert_eq!(labels(Axis::sizes("", [4096.0, 1024.0, 1100.0].into_iter())), "1 KB, 4 KB");
}
