//! The diagnosis on requests as the native log gives them.

mod counts;
mod full_caches;

use std::path::Path;

use super::{Cause, Diagnosis};
use crate::cache::request::{Batch, Facts, Request, Served, SizeSource, Storable};
use crate::collections::hash::url_key;
use crate::squid::conf::SquidConf;
use crate::squid::model::Model;
use crate::units::{KB, MB};

fn model(lines: &str) -> Model {
    let conf = SquidConf::parse(Path::new("/etc/squid/squid.conf"), lines.as_bytes()).unwrap();
    Model::of(&conf.profile)
}

fn diagnosis() -> Diagnosis {
    Diagnosis::new(512 * MB, 0)
}

#[derive(Default)]
struct Log {
    batch: Batch,
    now_ms: u64,
}

impl Log {
    fn add(&mut self, url: &str, size: u64, is_hit: bool) -> &mut Request {
        self.now_ms += 100;
        let request = Request {
            url: self.batch.push_url(url.as_bytes()),
            size_source: SizeSource::Estimated,
            storable: if is_hit { Storable::Yes } else { Storable::Assumed },
            served: if is_hit { Served::Hit } else { Served::Miss },
            facts: Facts::QUERY.when(url.contains('?')),
            ..Request::traced(url_key(url.as_bytes(), 0), self.now_ms, size)
        };
        self.batch.requests.push(request);
        self.batch.requests.last_mut().unwrap()
    }

    fn feed(&self, diagnosis: &mut Diagnosis, today: Option<&Model>) -> Vec<Option<Cause>> {
        diagnosis.observe(today, &self.batch, &self.batch);
        diagnosis.causes().to_vec()
    }

    /// In a cache of 1 GB, with `-` for a hit.
    fn causes(&self) -> String {
        let causes = self.feed(&mut diagnosis(), Some(&model("cache_dir ufs /c 1000 1 1")));
        Vec::from_iter(causes.iter().map(|it| it.map_or("-", Cause::label))).join(" ")
    }
}

#[test]
fn a_file_that_returns_under_a_new_query_or_host_is_no_first_request() {
    let mut log = Log::default();
    for (url, size) in [
        ("http://a.example/pool/a.deb?key=1", 90 * KB),
        ("http://a.example/pool/a.deb?key=2", 90 * KB),
        ("http://a.example/pool/a.deb?key=3", 91 * KB),
        ("http://a.example/pool/b.deb", 90 * KB),
        ("http://b.example/debian/pool/b.deb", 90 * KB),
        ("http://c.example/pool/b.deb", 91 * KB),
    ] {
        log.add(url, size, false);
    }
    assert_eq!(
        log.causes(),
        "first_request signed_urls first_request first_request mirrors first_request"
    );
}

#[test]
fn a_miss_is_put_down_to_what_kept_the_last_reply_out() {
    let mut log = Log::default();
    let broken_off = log.add("http://a.example/a", 0, false);
    (broken_off.whole, broken_off.facts) = (false, Facts::ABORTED);
    log.add("http://a.example/a", MB, false);
    log.add("http://a.example/b", KB, false).facts = Facts::AUTHORIZATION | Facts::HAS_CONTROL;
    log.add("http://a.example/b", KB, false);
    log.add("http://a.example/b", KB, true);
    assert_eq!(log.causes(), "first_request aborted first_request authorization -");
}

#[test]
fn the_shadows_learn_which_repeats_miss_and_which_replies_take_no_room() {
    let mut log = Log::default();
    for object in (0..100).flat_map(|it| [it; 3]) {
        log.add(&format!("http://private.example/{object}"), KB, false);
    }
    let (mut diagnosis, mut scratch) = (diagnosis(), Batch::default());
    log.feed(&mut diagnosis, Some(&model("cache_dir ufs /c 1000 1 1")));
    let marked = &diagnosis.marked(&log.batch, &mut scratch).requests;
    let marks = |at: usize| (marked[at].facts.has(Facts::NEVER_HITS), marked[at].storable);
    assert_eq!([0, 1].map(marks), [(false, Storable::Assumed), (true, Storable::Assumed)]);
    assert_eq!([297, 298, 299].map(marks), [(true, Storable::Released); 3]);

    let report = diagnosis.report(None);
    let loss = &report.sites[0].losses[0];
    assert_eq!((loss.cause, loss.requests), (Cause::NeverHits, 200));
    assert_eq!(
        loss.candidates,
        [Cause::Uncacheable, Cause::Authorization, Cause::Reloads, Cause::Vary]
    );
}

#[test]
fn a_file_that_is_fetched_again_for_each_range_under_a_hidden_query_is_no_first_request() {
    let mut log = Log::default();
    for _ in 0..3 {
        let range = log.add("http://a.example/update?", 0, false);
        range.facts |= Facts::RANGE | Facts::STRIPPED_QUERY | Facts::GUESSED_QUERY;
        range.size_source = SizeSource::Unknown;
    }
    assert_eq!(log.causes(), "first_request never_hits never_hits");
}

#[test]
fn a_site_that_never_hit_is_not_said_to_be_evicted_for_sure() {
    let mut log = Log::default();
    log.add("http://old.example/held", KB, true);
    for object in [0, 1, 2, 0] {
        log.add(&format!("http://a.example/{object}"), MB, false);
    }
    let (mut diagnosis, today) = (diagnosis(), model("maximum_object_size_in_memory 4 MB"));
    log.feed(&mut diagnosis, Some(&today));
    let report = diagnosis.report(Some(&today));
    let loss = report.sites[0].losses.iter().find(|it| it.cause == Cause::Evicted).unwrap();
    assert!(loss.is_doubtful && loss.next_step.contains("--fetch"), "{loss:?}");
}
