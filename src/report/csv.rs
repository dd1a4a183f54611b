//! One row a shadow. The columns are the JSON's fields, so the two cannot drift apart.

use std::io;

use serde_json::{Value, json};

use super::Summary;
use crate::forecast::Forecasted;

/// These come first, and the other columns follow by name.
const LEADING: [&str; 10] = [
    "policy",
    "capacity_bytes",
    "requests",
    "hits",
    "bytes",
    "hit_bytes",
    "written_bytes",
    "evictions",
    "hit_ratio",
    "byte_hit_ratio",
];

type Cells = Vec<(String, String)>;

pub(super) fn render(summary: &Summary) -> io::Result<Vec<u8>> {
    let mut writer = ::csv::Writer::from_writer(Vec::new());
    for (at, shadow) in summary.shadows.iter().enumerate() {
        let cells = row(summary, shadow);
        if at == 0 {
            writer.write_record(cells.iter().map(|(name, _)| name))?;
        }
        writer.write_record(cells.iter().map(|(_, text)| text))?;
    }
    writer.into_inner().map_err(|error| error.into_error())
}

fn row(summary: &Summary, &Forecasted { shadow, forecast }: &Forecasted) -> Cells {
    let figures = summary.figures;
    let squid = summary.evidence.has_real_hits().then_some(figures.actual.tally);
    let beside = json!({
        "squid_hit_ratio": squid.map(|tally| tally.hit_ratio()),
        "squid_byte_hit_ratio": squid.map(|tally| tally.byte_hit_ratio()),
        "mirror_error_hit_ratio": figures.mirror_error.map(|error| error.hit_ratio),
        "mirror_error_byte_hit_ratio": figures.mirror_error.map(|error| error.byte_hit_ratio),
        "sample_rate": figures.sample_rate,
        "assumptions": Vec::from_iter(summary.assumptions.keys().copied()).join(" "),
    });
    let mut cells = Cells::new();
    flatten("", &json!(shadow), &mut cells);
    flatten("", &beside, &mut cells);
    cells.sort_by_key(|(name, _)| {
        LEADING.iter().position(|lead| lead == name).unwrap_or(usize::MAX)
    });
    // These come last, and are there even when empty, so that no column ever moves.
    let before = cells.len();
    flatten("forecast", &json!(forecast.unwrap_or_default()), &mut cells);
    cells[before..].iter_mut().filter(|_| forecast.is_none()).for_each(|(_, text)| text.clear());
    cells
}

/// `{"a": {"b": [7]}}` becomes the cell `a_b_1`.
fn flatten(name: &str, value: &Value, cells: &mut Cells) {
    let mut descend = |part: &str, inner: &Value| {
        flatten(format!("{name}_{part}").trim_start_matches('_'), inner, cells);
    };
    match value {
        Value::Object(fields) => fields.iter().for_each(|(key, inner)| descend(key, inner)),
        Value::Array(items) => (1..).zip(items).for_each(|(n, item)| descend(&n.to_string(), item)),
        Value::String(text) => cells.push((name.to_owned(), text.clone())),
        Value::Null => cells.push((name.to_owned(), String::new())),
        _ => cells.push((name.to_owned(), value.to_string())),
    }
}
