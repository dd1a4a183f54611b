//! What Squid did, what the shadows would have done, and what they learned.

use super::scrape::{Scrape, seconds};
use crate::engine::figures::{Figures, ShadowFigures, Tally, Volume, ratio};
use crate::squid::log::InputStats;
use crate::units::format_bytes;

/// A metric's name after its prefix, how to read it, and its help.
type Column<T, V> = (&'static str, fn(&T) -> V, &'static str);

const TALLY: [Column<Tally, u64>; 4] = [
    ("requests_total", |it| it.requests, "Requests that reached the cache."),
    ("hits_total", |it| it.hits, "Requests answered from the cache."),
    ("bytes_total", |it| it.bytes, "Bytes sent to clients for those requests."),
    ("hit_bytes_total", |it| it.hit_bytes, "Bytes sent to clients from the cache."),
];

const MISSES: [Column<Volume, u64>; 2] = [
    ("misses_total", |it| it.requests, "Misses, by their cause."),
    ("miss_bytes_total", |it| it.bytes, "Bytes sent for misses, by their cause."),
];

const SHADOW: [Column<ShadowFigures, f64>; 11] = [
    ("written_bytes_total", |it| it.written_bytes as f64, "Bytes written to disk."),
    ("evictions_total", |it| it.evictions as f64, "Objects evicted."),
    ("evicted_bytes_total", |it| it.evicted_bytes as f64, "Bytes evicted."),
    ("victim_hits_total", |it| it.victim_hits as f64, "Hits that victims had while cached."),
    ("victim_hit_bytes_total", |it| it.victim_hit_bytes as f64, "Those hits times their sizes."),
    ("fetch_seconds_total", |it| seconds(it.fetch_ms), "Time to fetch every request afresh."),
    ("saved_seconds_total", |it| seconds(it.saved_ms), "The part of that time spared by hits."),
    ("used_bytes", |it| it.used_bytes as f64, "Space in use."),
    ("objects", |it| it.objects as f64, "Objects held."),
    ("warming", |it| it.warming.into(), "1 until the cache first fills."),
    ("sampled", |it| it.sampled.into(), "1 if the figures are estimates from a hash sample."),
];

pub(super) fn squid(scrape: &mut Scrape, figures: &Figures, input: &InputStats) {
    let actual = &figures.actual;
    tally(scrape, "squid", &actual.tally);
    for (name, read, help) in MISSES {
        let series = actual.misses.by_cause().map(|(cause, volume)| (cause, read(&volume)));
        scrape.split(&format!("squid_{name}"), "cause", series, help);
    }
    for (name, value, help) in [
        ("written_bytes", actual.written_bytes, "Bytes written to disk, from store.log."),
        ("evictions", actual.evictions, "Files released from disk, from store.log."),
        ("store_failures", actual.store_failures, "Objects that Squid failed to store (SO_FAIL)."),
        ("inherited_hits", actual.inherited.requests, "Hits on objects cached before we began."),
        ("inherited_hit_bytes", actual.inherited.bytes, "Bytes sent for those hits."),
    ] {
        scrape.single(&format!("squid_{name}_total"), value, help);
    }
    let responses: [Column<Volume, u64>; 2] = [
        ("squid_responses_total", |it| it.requests, "Every access.log record, excluded or not."),
        ("squid_response_bytes_total", |it| it.bytes, "Bytes sent for those records."),
    ];
    for (name, read, help) in responses {
        let family = scrape.family(name, &["result", "status", "method"], help);
        for (result, status, method, volume) in input.breakdown.cells() {
            family.add(&[result, status, method], read(&volume));
        }
    }
    scrape.response_times(
        "squid_response_duration_seconds",
        input,
        "Response times, tunnels aside.",
    );
}

pub(super) fn simulations(scrape: &mut Scrape, figures: &Figures) {
    shadows(scrape, "shadow", &figures.shadows);
    shadows(scrape, "mirror", figures.mirror.as_slice());
    tally(scrape, "unbounded", &figures.ceiling);
    let help = "The share of ordinary objects that the shadows simulate.";
    scrape.single("sample_ratio", figures.sample_rate, help);
}

/// Lets a query add up the same what-if over Squids of different sizes.
pub(super) fn scales(scrape: &mut Scrape, figures: &Figures) {
    let help = "Always 1. The scale is its size over Squid's, or its size if that is unknown.";
    let family = scrape.family("shadow_info", &["policy", "capacity", "scale"], help);
    let squid_bytes = figures.mirror.as_ref().map_or(0, |mirror| mirror.capacity_bytes);
    for shadow in &figures.shadows {
        let scale = match squid_bytes {
            0 => format_bytes(shadow.capacity_bytes),
            _ => ((ratio(shadow.capacity_bytes, squid_bytes) * 1e4).round() / 1e4).to_string(),
        };
        family.add(&[&shadow.policy, &shadow.capacity_bytes.to_string(), &scale], true);
    }
}

pub(super) fn tally(scrape: &mut Scrape, prefix: &str, tally: &Tally) {
    for (name, read, help) in TALLY {
        scrape.single(&format!("{prefix}_{name}"), read(tally), help);
    }
}

fn shadows(scrape: &mut Scrape, prefix: &str, shadows: &[ShadowFigures]) {
    type Series = Vec<(String, f64)>;
    let mut family = |name: &str,
                      extra: Option<&'static str>,
                      help: &str,
                      read: &dyn Fn(&ShadowFigures) -> Series| {
        let labels = Vec::from_iter(["policy", "capacity"].into_iter().chain(extra));
        let family = scrape.family(&format!("{prefix}_{name}"), &labels, help);
        for shadow in shadows {
            let capacity = shadow.capacity_bytes.to_string();
            for (label, value) in read(shadow) {
                family.add(&[&shadow.policy, &capacity, &label], value);
            }
        }
    };
    for (name, read, help) in TALLY {
        family(name, None, help, &|it| vec![(String::new(), read(&it.tally) as f64)]);
    }
    for (name, read, help) in SHADOW {
        family(name, None, help, &|it| vec![(String::new(), read(it))]);
    }
    for (name, read, help) in MISSES {
        let series = |(cause, volume): (&str, Volume)| (cause.to_owned(), read(&volume) as f64);
        family(name, Some("cause"), help, &|it| it.misses.by_cause().map(series).into());
    }
    let by_accesses = |counts: &[u64]| numbered(counts.iter().map(|&count| count as f64));
    let help = "Evictions, by how often the victim had been asked for.";
    family("victims_total", Some("accesses"), help, &|it| by_accesses(&it.evictions_by_count));
    let help = "Those evictions whose victim was asked for again.";
    family("wrong_evictions_total", Some("accesses"), help, &|it| {
        by_accesses(&it.wrong_evictions_by_count)
    });
}

/// Labels the values `1`, `2` and so on. The last stands for all higher counts, as in `10+`.
fn numbered(values: impl ExactSizeIterator<Item = f64>) -> Vec<(String, f64)> {
    let last = values.len();
    let label = |number: usize| format!("{number}{}", if number == last { "+" } else { "" });
    (1..).map(label).zip(values).collect()
}

pub(super) fn learned(scrape: &mut Scrape, figures: &Figures) {
    let (learned, urls) = (&figures.learned, &figures.url_cache);
    scrape.single("model_fitted", learned.fitted, "1 once the traffic has allowed a fit of D(t).");
    scrape.single("model_c", learned.c, "LRV's c, in D(t) = c ln((f(t) + tau1) / tau1).");
    scrape.single("model_tau1_seconds", learned.tau1_seconds, "LRV's tau1.");
    scrape.single("model_tau2_seconds", learned.tau2_seconds, "LRV's tau2.");

    let help = "P(i): the chance of another request for an object, after this many.";
    let family = scrape.family("model_reaccess_probability", &["accesses"], help);
    for (accesses, probability) in numbered(learned.reaccess_by_count.iter().copied()) {
        family.add(&[&accesses], probability);
    }
    let help = "P(1, size): the chance of a second request, by the least bytes of a size class.";
    let family = scrape.family("model_first_reaccess_probability", &["size"], help);
    for class in &learned.reaccess_by_size {
        family.add(&[&class.from_bytes.to_string()], class.probability);
    }

    scrape.single("url_cache_entries", urls.entries, "Objects that the URL cache remembers.");
    scrape.single("url_cache_max_entries", urls.capacity, "The most that it can remember.");
    scrape.single("url_cache_evictions_total", urls.forgotten, "Objects that it has forgotten.");
}
