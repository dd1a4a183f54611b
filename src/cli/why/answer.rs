//! The answer, as JSON and as text.

use serde::Serialize;

use super::fetch::Reply;
use super::judge::{Example, Finding};
use super::logged::Logged;
use super::target::{Target, shown};
use super::walk::{self, Line, Step};
use crate::cache::request::{Facts, Request};
use crate::diagnosis::{Cause, Loss, possibilities};
use crate::squid::model::Model;
use crate::units::format_bytes;

const REPEAT: &str = "If your clients miss, repeat this with their headers, each as `-H`.";

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Verdict {
    Hits,
    Misses,
    CannotTell,
}

/// What the verdict rests on.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Source {
    Fetch,
    Logs,
    SquidConf,
    Url,
}

/// The field names are the JSON interface.
#[derive(Serialize)]
pub(super) struct Answer<'a> {
    url: String,
    verdict: Verdict,
    cause: Option<Cause>,
    candidates: Vec<Cause>,
    source: Option<Source>,
    evidence: String,
    next_step: String,
    /// What decides, if that is a line of squid.conf or a header.
    line: Option<Line>,
    header: Option<String>,
    squid_conf: Vec<Step>,
    pub logs: Option<Logged>,
    pub fetch: Vec<Reply>,
    #[serde(skip)]
    target: &'a Target,
    #[serde(skip)]
    today: Option<&'a Model>,
}

impl<'a> Answer<'a> {
    /// It cannot tell until it is told more.
    pub fn new(
        target: &'a Target,
        today: Option<&'a Model>,
        logs: Option<Logged>,
        fetch: Vec<Reply>,
    ) -> Self {
        let example =
            logs.as_ref().and_then(Logged::latest).cloned().unwrap_or_else(Example::unknown);
        let in_logs = match &logs {
            None => "No log was read.",
            Some(logs) if logs.has_requests() => "The log does not say which requests hit.",
            Some(logs) if logs.refused > 0 => {
                "Squid refused or could not forward every request for it."
            }
            Some(_) => "The logs have no request for this URL.",
        };
        let in_conf =
            if today.is_some() { " No rule in squid.conf is sure to keep it out." } else { "" };
        Self {
            url: shown(target.bytes()),
            verdict: Verdict::CannotTell,
            cause: None,
            candidates: Vec::new(),
            source: None,
            evidence: format!("{in_logs}{in_conf}"),
            next_step:
                "Add `--fetch 127.0.0.1:3128`, to ask the proxy twice and read the real headers."
                    .into(),
            line: None,
            header: None,
            squid_conf: today
                .map_or(Vec::new(), |today| walk::steps(today, &example.asked(target))),
            logs,
            fetch,
            target,
            today,
        }
    }

    pub fn hits(&mut self, source: Source) {
        (self.verdict, self.source) = (Verdict::Hits, Some(source));
        let (evidence, next_step) = match source {
            Source::Fetch => ("The second request was a hit.", REPEAT),
            _ => ("Every repeat in the logs was a hit.", "Nothing."),
        };
        (self.evidence, self.next_step) = (evidence.into(), next_step.into());
    }

    pub fn cannot_tell_from_a_part(&mut self) {
        self.evidence = "No header forbids storing, but the first reply was not read to its end, \
                         so Squid had nothing to keep."
            .into();
        self.next_step =
            "Raise `--max-bytes` or `--max-time`, and give `--squid-conf` for the size limits."
                .into();
    }

    pub fn misses_in_shared_memory(&mut self) {
        (self.verdict, self.source) = (Verdict::Misses, Some(Source::Fetch));
        self.cause = Some(Cause::Vary);
        self.header = self.fetch.last().and_then(|reply| reply.fields.shown("Vary"));
        self.evidence =
            "A shared memory cache keeps no reply with `Vary`, and there is no `cache_dir`.".into();
        self.next_step = "Add a `rock` directory, or set `memory_cache_shared off`.".into();
    }

    pub fn misses(&mut self, source: Source, found: Option<Finding>) {
        let Some(Finding { loss, example }) = found else { return };
        let Loss { cause, mut candidates, mut evidence, mut next_step, is_doubtful, .. } = loss;
        let asked = example.asked(self.target);
        let reply = self.fetch.last().filter(|_| source == Source::Fetch);
        self.header = header_behind(cause, &example.request, reply);
        if let Some(today) = self.today {
            self.squid_conf = walk::steps(today, &asked);
            self.line = walk::line_behind(cause, today, &asked).filter(|_| self.header.is_none());
        }
        if cause == Cause::Stale && self.header.is_none() && seems_fresh(&example.request) {
            self.line = None;
            evidence = "Squid took its copy for stale, although the reply gives a lifetime. It \
                        does so if the origin sends no Date, or one far in the past."
                .into();
            next_step = "Look at the origin's own Date header, and at its clock.".into();
        }
        if cause == Cause::NeverHits && source == Source::Fetch {
            candidates.retain(|&it| it != Cause::Uncacheable);
            evidence =
                "The second request missed, though no header forbids storing the reply.".into();
            if !candidates.is_empty() {
                evidence += &format!(" It may be {}.", possibilities(&candidates, false));
            }
            next_step = match self.today {
                None => {
                    "Give `--squid-conf`, which shows the size limits, the rules and the workers."
                }
                Some(_) => {
                    "Set `debug_options ALL,1 11,3 20,3` for one request, and look in cache.log \
                            for `decided:` and `checkCachable`. Headers then land in that log."
                }
            }
            .into();
        }
        let hit_now = self.fetch.last().filter(|reply| reply.hit);
        let has_failed_read = example.request.facts.has(Facts::SWAPFAIL);
        if let Some(reply) = hit_now.filter(|_| cause == Cause::NeverHits && !has_failed_read) {
            // Squid can store the reply, so what is left is how the clients ask.
            candidates.retain(|it| match it {
                Cause::Uncacheable | Cause::TooLarge | Cause::TooSmall => false,
                Cause::Vary => reply.fields.get("Vary").is_some(),
                _ => true,
            });
            candidates.sort_by_key(|&it| it != Cause::Vary);
            let left = match &candidates[..] {
                [] => String::new(),
                some => format!(" Otherwise it may be {}.", possibilities(some, false)),
            };
            evidence = format!("Its repeats in the logs missed, and may have been evicted.{left}");
            next_step = REPEAT.into();
        } else if hit_now.is_some() && is_doubtful {
            evidence = "Its repeats in the logs missed, most likely because it was evicted.".into();
            next_step = REPEAT.into();
        }
        let opening = match (&self.header, &self.line, cause) {
            (Some(header), ..) => format!("`{header}` decides. "),
            (_, Some(line), Cause::Denied)
                if line.text.split_whitespace().nth(1) == Some("allow") =>
            {
                format!("No rule allows it, and after {line} all else is denied. ")
            }
            (_, Some(line), _) => format!("{line} decides. "),
            _ if source == Source::Url => "This holds unless your Squid decrypts HTTPS. ".into(),
            _ => String::new(),
        };
        if cause == Cause::Denied && self.line.is_some() {
            evidence.clear();
        }
        let closing = if hit_now.is_some() {
            " Asked twice just now with the same headers, it hit."
        } else {
            ""
        };
        self.evidence = format!("{opening}{evidence}{closing}").trim_end().into();
        // The diagnosis points to this very command for the line.
        self.next_step = next_step.replace(" `squid-lrv why URL` names the line.", "");
        (self.verdict, self.source) = (Verdict::Misses, Some(source));
        (self.cause, self.candidates) = (Some(cause), candidates);
    }

    /// With no control character but the newline.
    pub fn text(&self) -> String {
        let verdict = match (self.verdict, self.cause) {
            (Verdict::Hits, _) => "Hits".to_owned(),
            (_, Some(cause)) => format!("Misses ({})", cause.label()),
            _ => "Cannot tell".to_owned(),
        };
        let mut lines = vec![format!("{verdict}: {}", self.url), String::new()];
        let mut rows = |title: &str, rows: Vec<String>| {
            let titles = std::iter::once(title).chain(std::iter::repeat(""));
            lines.extend(titles.zip(rows).map(|(title, row)| format!("{title:<12}{row}")));
        };
        rows("Why", vec![self.evidence.clone()]);
        rows("Next step", vec![self.next_step.clone()]);
        let step = |step: &Step| match &step.line {
            Some(line) => format!("{}: {line}", step.finding),
            None => step.finding.clone(),
        };
        rows("squid.conf", self.squid_conf.iter().map(step).collect());
        rows("Logs", self.logs.iter().map(logs_row).collect());
        for (reply, title) in self.fetch.iter().zip(["1st request", "2nd request"]) {
            let outcome = if reply.hit { "hit" } else { "miss" };
            let end = if reply.is_whole { "" } else { ", not read to its end" };
            let head = format!("{} {outcome}, {}{end}", reply.status, format_bytes(reply.bytes));
            let headers = reply.headers.iter().filter(|_| title.starts_with('2')).cloned();
            rows(title, [head].into_iter().chain(headers).collect());
        }
        lines.iter().map(|line| line.replace(char::is_control, " ") + "\n").collect()
    }
}

fn logs_row(logs: &Logged) -> String {
    let scope = if logs.any_query { "for this path, under any query" } else { "for this URL" };
    let counts = [("hits", logs.hits)].into_iter();
    let counts = counts.chain(logs.causes.iter().map(|it| (it.cause.in_brief().0, it.requests)));
    let others = [("tunnels to its host", logs.tunnels), ("refused", logs.refused)];
    let counts = counts.chain(others.into_iter().filter(|it| it.1 > 0));
    let counts = Vec::from_iter(counts.map(|(name, count)| format!("{name}: {count}")));
    format!("Requests {scope}: {} ({})", logs.requests, counts.join("; "))
}

fn seems_fresh(request: &Request) -> bool {
    u64::from(request.expires) > request.time_ms / 1000 + 1
}

/// Squid takes `Age` off an Expires too.
fn is_aged_out(reply: &Reply, request: &Request) -> bool {
    let age = reply.fields.get("Age").and_then(|it| it.parse::<u64>().ok());
    age.is_some_and(|age| (request.time_ms / 1000).saturating_add(age) >= request.expires.into())
        && seems_fresh(request)
}

/// The header behind a cause: as it was sent, or else as far as the log shows it.
fn header_behind(cause: Cause, request: &Request, reply: Option<&Reply>) -> Option<String> {
    let has = |fact| request.facts.has(fact);
    let either = |names: &[&str], logged: &str| {
        let real = reply.and_then(|it| names.iter().find_map(|name| it.fields.shown(name)));
        Some(real.unwrap_or_else(|| logged.to_owned()))
    };
    let sent = |logged: &str| {
        let real = reply.and_then(|it| it.sent.shown("Cache-Control").or(it.sent.shown("Pragma")));
        Some(real.unwrap_or_else(|| logged.to_owned()))
    };
    match cause {
        Cause::Uncacheable if has(Facts::ERROR | Facts::REDIRECT) => {
            reply.map(|it| format!("HTTP {}", it.status))
        }
        Cause::Uncacheable if has(Facts::NO_STORE) => {
            either(&["Cache-Control"], "Cache-Control: no-store")
        }
        Cause::Uncacheable if has(Facts::PRIVATE) => {
            either(&["Cache-Control"], "Cache-Control: private")
        }
        Cause::Uncacheable if has(Facts::FORBIDDEN) => either(&["Cache-Control"], "Cache-Control"),
        Cause::Uncacheable => reply.map(|it| format!("HTTP {}", it.status)),
        Cause::Authorization => Some("Authorization".into()),
        Cause::Reloads if has(Facts::CLIENT_NO_STORE) => sent("Cache-Control: no-store"),
        Cause::Reloads | Cause::Stale if has(Facts::CLIENT_REVALIDATES) => {
            sent("Cache-Control: max-age=0")
        }
        Cause::Reloads if has(Facts::CLIENT_RELOAD) => sent("no-cache"),
        Cause::Vary => either(&["Vary"], "Vary"),
        Cause::Ranges => Some("Range".into()),
        Cause::Stale
            if reply.is_some_and(|it| it.fields.get("Vary").is_some_and(|it| it == "*")) =>
        {
            Some("Vary: *".into())
        }
        Cause::Stale if has(Facts::NO_CACHE) => {
            either(&["Cache-Control", "Pragma"], "Cache-Control: no-cache")
        }
        Cause::Stale if has(Facts::AGED) || reply.is_some_and(|it| is_aged_out(it, request)) => {
            either(&["Age"], "Age")
        }
        Cause::Stale if request.expires != 0 && (reply.is_none() || !seems_fresh(request)) => {
            let has_age = reply
                .and_then(|it| it.fields.get("Cache-Control"))
                .is_some_and(|it| it.contains("age="));
            either(&[if has_age { "Cache-Control" } else { "Expires" }], "max-age or Expires")
        }
        _ => None,
    }
}
