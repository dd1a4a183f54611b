//! Puts requests before the diagnosis: the logged ones, the fetched ones, or a supposed repeat.

use std::sync::Arc;

use super::fetch::Reply;
use super::target::Target;
use crate::cache::request::*;
use crate::collections::hash::url_key;
use crate::diagnosis::{Cause, Diagnosis, Loss};
use crate::engine::settings::DEFAULT_MEMORY_BYTES;
use crate::ingest::Ingest;
use crate::squid::log::LogSettings;
use crate::squid::model::{Asked, Model, Translator};

/// A request, apart from its batch.
#[derive(Clone)]
pub(super) struct Example {
    pub request: Request,
    pub content_type: Option<Vec<u8>>,
}

impl Example {
    pub fn of(request: &Request, batch: &Batch) -> Self {
        Self { request: *request, content_type: batch.content_type(request).map(<[u8]>::to_vec) }
    }

    /// A miss of which only the URL is known.
    pub fn unknown() -> Self {
        let request = Request {
            size_source: SizeSource::Unknown,
            storable: Storable::Assumed,
            served: Served::Miss,
            ..Request::traced(0, 0, 0)
        };
        Self { request, content_type: None }
    }

    pub fn asked<'a>(&'a self, target: &'a Target) -> Asked<'a> {
        Asked::of(&self.request, target.bytes(), self.content_type.as_deref())
    }
}

/// A cause in the diagnosis's words, and a request that had it.
#[derive(Clone)]
pub(super) struct Finding {
    pub loss: Loss,
    pub example: Example,
}

pub(super) struct Judge {
    today: Option<Arc<Model>>,
    translator: Option<Translator>,
    diagnosis: Diagnosis,
}

impl Judge {
    pub fn new(today: Option<&Arc<Model>>) -> Self {
        Self {
            today: today.cloned(),
            translator: today.map(|it| Translator::new(it, it, DEFAULT_MEMORY_BYTES / 8, 0)),
            diagnosis: Diagnosis::new(DEFAULT_MEMORY_BYTES, 0),
        }
    }

    /// The cause of each request; `None` for a hit.
    pub fn observe(&mut self, batch: &Batch) -> &[Option<Cause>] {
        let seen = self.translator.as_mut().map_or(batch, |it| it.translate(batch));
        self.diagnosis.observe(self.today.as_deref(), batch, seen);
        self.diagnosis.causes()
    }

    /// The words for a cause that has been observed, with the candidates of the target's site.
    pub fn finding(&self, cause: Cause, target: &Target, example: Example) -> Option<Finding> {
        let report = self.diagnosis.report(self.today.as_deref());
        let site = report.sites.iter().find(|site| site.site.as_bytes() == target.host());
        let of_site = site.and_then(|site| site.losses.iter().find(|loss| loss.cause == cause));
        Some(Finding { loss: of_site.or(report.loss(cause))?.clone(), example })
    }

    pub fn tunnel(mut self, target: &Target) -> Option<Finding> {
        let mut batch = Batch::default();
        let (kind, url) = (OtherKind::Tunnel, batch.push_url(target.bytes()));
        batch.others.push(OtherLine { after: 0, kind, status: 200, time_ms: 0, bytes: 0, url });
        self.observe(&batch);
        self.finding(Cause::Tunnels, target, Example::unknown())
    }

    /// What a second miss like this one would be put down to.
    pub fn repeat(self, target: &Target, example: Option<&Example>) -> Option<Finding> {
        let Example { request, content_type } = example.cloned().unwrap_or_else(Example::unknown);
        let mut batch = Batch::default();
        let url = batch.push_url(target.bytes());
        content_type.inspect(|it| batch.push_content_type(it));
        let key = url_key(target.bytes(), 0);
        let facts = request.facts.without(Facts::STRIPPED_QUERY | Facts::GUESSED_QUERY);
        let request = Request { key, url, facts, variant: 0, ..request };
        batch.requests.extend([request, Request { time_ms: request.time_ms + 1000, ..request }]);
        self.second(target, &batch)
    }

    /// The same for a reply with `Vary` that another client asks for.
    pub fn other_variant(self, target: &Target) -> Option<Finding> {
        let mut example = Example::unknown();
        example.request.facts |= Facts::VARIES;
        self.repeat(target, Some(&example))
    }

    /// Why the second of two replies was no hit. `lines` has both in the dedicated log format.
    pub fn replies(self, target: &Target, lines: &str, second: &Reply) -> Option<Finding> {
        let mut ingest = Ingest::new(LogSettings { keep_urls: true, ..LogSettings::default() });
        let mut batch = Batch::default();
        ingest.access_block(0, lines.as_bytes(), &mut batch);
        ingest.flush(&mut batch);
        let request = batch.requests.last_mut()?;
        // Squid 5 says only that it had a copy, which may be a marker of Vary or barred by a rule.
        let is_stale = u64::from(request.expires) <= request.time_ms / 1000 + 1
            || request.facts.has(Facts::NO_CACHE | Facts::CLIENT_REVALIDATES)
            || self.today.is_some() && second.fields.get("Vary").is_none();
        if second.had_copy && !second.hit && is_stale && request.effect == Effect::None {
            request.effect = Effect::Changed;
            request.facts |= Facts::REFRESHED;
        }
        let mut found = self.second(target, &batch)?;
        // No cache evicts within a moment. What the headers leave open is what squid.conf would show.
        if found.loss.cause == Cause::Evicted {
            (found.loss.cause, found.loss.is_doubtful) = (Cause::NeverHits, false);
            found.loss.candidates =
                vec![Cause::Denied, Cause::TooLarge, Cause::TooSmall, Cause::Workers];
        }
        Some(found)
    }

    fn second(mut self, target: &Target, batch: &Batch) -> Option<Finding> {
        let cause = (*self.observe(batch).last()?)?;
        self.finding(cause, target, Example::of(batch.requests.last()?, batch))
    }
}
