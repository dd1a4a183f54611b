//! One scrape's metric families, filled from figures that are counted elsewhere.

use prometheus::proto::{
    Bucket, Counter, Gauge, Histogram, LabelPair, Metric, MetricFamily, MetricType,
};

use crate::squid::log::InputStats;

#[derive(Default)]
pub(super) struct Scrape(pub Vec<Family>);

pub(super) struct Family {
    pub proto: MetricFamily,
    labels: Vec<&'static str>,
}

impl Scrape {
    /// Starts the family `lrv_NAME`: a counter if the name ends in `_total`, and otherwise a gauge.
    pub fn family(&mut self, name: &str, labels: &[&'static str], help: &str) -> &mut Family {
        let mut proto = MetricFamily::default();
        proto.set_name(format!("lrv_{name}"));
        proto.set_help(help.to_owned());
        let is_counter = name.ends_with("_total");
        proto.set_field_type(if is_counter { MetricType::COUNTER } else { MetricType::GAUGE });
        let at = self.0.len();
        self.0.push(Family { proto, labels: labels.to_vec() });
        &mut self.0[at]
    }

    /// A family of one series, or of none while there is nothing to say.
    pub fn single(&mut self, name: &str, value: impl Reading, help: &str) {
        self.family(name, &[], help).add(&[], value);
    }

    /// A family with one label.
    pub fn split<R: Reading>(
        &mut self,
        name: &str,
        label: &'static str,
        series: impl IntoIterator<Item = (&'static str, R)>,
        help: &str,
    ) {
        let family = self.family(name, &[label], help);
        series.into_iter().for_each(|(text, value)| family.add(&[text], value));
    }

    pub fn response_times(&mut self, name: &str, input: &InputStats, help: &str) {
        let times = &input.response_times;
        let bucket = |(upper_ms, count): (u32, u64)| {
            let mut bucket = Bucket::default();
            bucket.set_upper_bound(f64::from(upper_ms) / 1000.0);
            bucket.set_cumulative_count(count);
            bucket
        };
        let mut histogram = Histogram::default();
        histogram.set_bucket(times.buckets().map(bucket).collect());
        histogram.set_sample_count(times.count());
        histogram.set_sample_sum(seconds(times.sum_ms));
        let mut metric = Metric::default();
        metric.set_histogram(histogram);
        let proto = &mut self.family(name, &[], help).proto;
        proto.set_field_type(MetricType::HISTOGRAM);
        proto.set_metric(vec![metric]);
    }
}

impl Family {
    /// Adds the series with these label values.
    pub fn add(&mut self, values: &[&str], reading: impl Reading) {
        let Some(value) = reading.value() else { return };
        let pair = |(name, value): (&&str, &&str)| {
            let mut pair = LabelPair::default();
            pair.set_name((*name).to_owned());
            pair.set_value((*value).to_owned());
            pair
        };
        let mut metric = Metric::from_label(self.labels.iter().zip(values).map(pair).collect());
        if self.proto.get_field_type() == MetricType::COUNTER {
            let mut counter = Counter::default();
            counter.set_value(value);
            metric.set_counter(counter);
        } else {
            let mut gauge = Gauge::default();
            gauge.set_value(value);
            metric.set_gauge(gauge);
        }
        self.proto.mut_metric().push(metric);
    }
}

pub(super) fn seconds(milliseconds: u64) -> f64 {
    milliseconds as f64 / 1000.0
}

/// What a series can be set to. `None` leaves the series out.
pub(super) trait Reading {
    fn value(self) -> Option<f64>;
}

impl Reading for f64 {
    fn value(self) -> Option<f64> {
        Some(self)
    }
}

impl Reading for u64 {
    fn value(self) -> Option<f64> {
        Some(self as f64)
    }
}

impl Reading for bool {
    fn value(self) -> Option<f64> {
        Some(self.into())
    }
}

impl<R: Reading> Reading for Option<R> {
    fn value(self) -> Option<f64> {
        self?.value()
    }
}
