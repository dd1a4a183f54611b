//! What the logs say of one URL.

use std::sync::Arc;

use anyhow::Result;
use serde::Serialize;

use super::judge::{Example, Finding, Judge};
use super::target::Target;
use crate::cache::request::{Batch, Facts, OtherKind, Request, Served};
use crate::diagnosis::Cause;
use crate::ingest::files::source::Source;
use crate::squid::log::url;
use crate::squid::model::Model;

/// The requests for the URL. The field names are the JSON interface.
#[derive(Default, Serialize)]
pub(super) struct Logged {
    /// They are those for its path under any query.
    pub any_query: bool,
    pub requests: u64,
    pub hits: u64,
    /// The most frequent first.
    pub causes: Vec<Count>,
    /// Tunnels to its host, and requests for it that Squid refused or could not forward.
    pub tunnels: u64,
    pub refused: u64,
    #[serde(skip)]
    finding: Option<Finding>,
    #[serde(skip)]
    latest: Option<Example>,
}

#[derive(Serialize)]
pub(super) struct Count {
    pub cause: Cause,
    pub requests: u64,
    #[serde(skip)]
    latest: Example,
}

impl Logged {
    pub fn has_requests(&self) -> bool {
        self.requests > 0
    }

    /// The most frequent cause. It is `first_request` only if there is no other.
    pub fn finding(&self) -> Option<Finding> {
        let Finding { loss, example } = self.finding.clone()?;
        Some(Finding { loss: loss.weigh_against(self.hits), example })
    }

    pub fn latest(&self) -> Option<&Example> {
        self.latest.as_ref()
    }

    fn count(&mut self, request: &Request, cause: Option<Cause>, batch: &Batch) {
        let latest = Example::of(request, batch);
        self.requests += 1;
        self.hits += u64::from(request.served == Served::Hit);
        self.latest = Some(latest.clone());
        let Some(cause) = cause else { return };
        match self.causes.iter_mut().find(|it| it.cause == cause) {
            Some(count) => (count.requests, count.latest) = (count.requests + 1, latest),
            None => self.causes.push(Count { cause, requests: 1, latest }),
        }
    }

    fn main(&self) -> Option<&Count> {
        self.causes.iter().max_by_key(|it| (it.cause != Cause::FirstRequest, it.requests))
    }
}

/// Diagnoses the whole log, since a miss is judged by what became of other objects.
pub(super) fn read(
    mut source: Source,
    target: &Target,
    today: Option<&Arc<Model>>,
) -> Result<Logged> {
    let wanted = url::as_logged(target.bytes());
    let path = url::without_query(&wanted);
    let has_path =
        |url: &[u8]| url.starts_with(path) && matches!(url.get(path.len()), None | Some(b'?'));
    let mut judge = Judge::new(today);
    let (mut exact, mut alike) =
        (Logged::default(), Logged { any_query: true, ..Logged::default() });
    let (mut tunnels, mut refused) = (0, 0);
    source.read("Reading", |batch| {
        for (request, &cause) in batch.requests.iter().zip(judge.observe(batch)) {
            let url = batch.url(request.url);
            if has_path(url) {
                alike.count(request, cause, batch);
                if *url == *wanted && !request.facts.has(Facts::STRIPPED_QUERY) {
                    exact.count(request, cause, batch);
                }
            }
        }
        for line in &batch.others {
            let url = batch.url(line.url);
            match line.kind {
                OtherKind::Tunnel => tunnels += u64::from(url::host(url) == target.host()),
                OtherKind::Denied | OtherKind::Error => refused += u64::from(has_path(url)),
                _ => {}
            }
        }
    })?;

    // The first of a file's signed URLs is innocent, and only the later ones show the trouble.
    let is_signed = alike.main().is_some_and(|it| it.cause == Cause::SignedUrls);
    let is_innocent =
        exact.hits == 0 && exact.main().is_none_or(|it| it.cause == Cause::FirstRequest);
    let mut logged = if !exact.has_requests() || is_signed && is_innocent { alike } else { exact };
    logged.any_query &= logged.has_requests();
    logged.causes.sort_by_key(|it| std::cmp::Reverse(it.requests));
    logged.finding = match logged.main() {
        Some(count) => judge.finding(count.cause, target, count.latest.clone()),
        None if tunnels > 0 && target.is_https() && !logged.has_requests() => {
            judge.finding(Cause::Tunnels, target, Example::unknown())
        }
        None => None,
    };
    Ok(Logged { tunnels, refused, ..logged })
}
