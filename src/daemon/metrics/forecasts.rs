//! The forecasts and the verdict. They cover all the requests since a shadow was last added, so they
//! are gauges, and `lrv_forecast_{requests,bytes}` weigh them in a sum over hosts.

use super::scrape::Scrape;
use crate::advice::{Advice, Evidence, Verdict};
use crate::cache::amounts::Measure;
use crate::forecast::{Forecast, Range};

/// A metric's name after its prefix, how to read it, and what it is.
type Gauge = (&'static str, fn(&Forecast) -> [f64; 3], &'static str);

const MEASURES: [Gauge; 3] = [
    ("hit_ratio", |it| ends(it.hit_ratio), "The share of requests that Squid would have hit"),
    (
        "byte_hit_ratio",
        |it| ends(it.byte_hit_ratio),
        "The share of bytes that Squid would have hit",
    ),
    (
        "origin_bytes",
        |it| ends(it.origin_bytes).map(|bytes| bytes as f64),
        "The bytes that Squid would have fetched",
    ),
];

fn ends<T>(range: Range<T>) -> [T; 3] {
    [range.low, range.likely, range.high]
}

pub(super) fn all(scrape: &mut Scrape, evidence: &Evidence) {
    let shadows = evidence.forecasts.shadows.iter().filter_map(|it| {
        Some(([it.shadow.policy.clone(), it.shadow.capacity_bytes.to_string()], it.forecast?))
    });
    ranges(scrape, "forecast", ["policy", "capacity"], &Vec::from_iter(shadows), "as this shadow");
    let mut edits = Vec::from_iter(
        evidence.findings.what_ifs.iter().filter_map(|it| Some(([it.file.clone()], it.forecast?))),
    );
    edits.sort_by(|a, b| a.0.cmp(&b.0));
    edits.dedup_by(|a, b| a.0 == b.0);
    ranges(scrape, "what_if", ["file"], &edits, "with this squid.conf");

    let real = evidence.figures.window.real;
    for (at, whole, hits) in
        [(Measure::Requests, "requests", "hits"), (Measure::Bytes, "bytes", "hit_bytes")]
    {
        let help = format!("The {whole} that the forecasts cover.");
        scrape.single(&format!("forecast_{whole}"), real.all()[at], &help);
        scrape.single(
            &format!("forecast_squid_{hits}"),
            real.hit[at],
            "Those of them that Squid hit.",
        );
    }

    let errors = evidence.forecasts.unexplained_error().into_iter();
    let errors = errors.flat_map(|it| [("hits", it.hit_ratio), ("hit_bytes", it.byte_hit_ratio)]);
    let help =
        "The mirror's hit ratio less Squid's, once what Squid held at the start is allowed for.";
    scrape.split("mirror_error_ratio", "measure", errors, help);

    let verdict = Advice::of(evidence).verdict;
    let verdicts = [
        ("change", Verdict::Change),
        ("keep", Verdict::Keep),
        ("cannot_tell", Verdict::CannotTell),
    ];
    let verdicts = verdicts.map(|(name, it)| (name, it == verdict));
    scrape.split("advice", "verdict", verdicts, "1 for the verdict that the status page gives.");
}

fn ranges<const N: usize>(
    scrape: &mut Scrape,
    prefix: &str,
    labels: [&'static str; N],
    series: &[([String; N], Forecast)],
    setting: &str,
) {
    let labels = [&labels[..], &["end"]].concat();
    for (name, read, help) in MEASURES {
        let family =
            scrape.family(&format!("{prefix}_{name}"), &labels, &format!("{help} {setting}."));
        for (values, forecast) in series {
            for (end, value) in ["low", "likely", "high"].into_iter().zip(read(forecast)) {
                family.add(&Vec::from_iter(values.iter().map(String::as_str).chain([end])), value);
            }
        }
    }
}
