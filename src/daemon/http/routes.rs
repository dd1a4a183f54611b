//! What each path answers.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use http_body_util::Full;
use hyper::body::{Bytes, Incoming};
use hyper::header::{self, HeaderValue};
use hyper::{Method, Request, Response, StatusCode};
use tokio::time::{Instant, timeout_at};

use super::status_page;
use crate::daemon::metrics::Exporter;
use crate::daemon::{Shared, View};

const TEXT: &str = "text/plain; charset=utf-8";
const HTML: &str = "text/html; charset=utf-8";
const METRICS: &str = "text/plain; version=0.0.4; charset=utf-8";

/// How long after the start a scrape may wait. Prometheus gives up after ten seconds.
const LONGEST_WAIT: Duration = Duration::from_secs(8);
/// By now the lines since the last snapshot have been read again, whatever backlog is left.
const LONGEST_SILENCE: Duration = Duration::from_secs(120);

type Reply = Response<Full<Bytes>>;

pub(super) struct Routes {
    shared: Shared,
    exporter: Exporter,
    started: Instant,
}

impl Routes {
    pub fn new(shared: Shared) -> Self {
        Self { shared, exporter: Exporter::default(), started: Instant::now() }
    }

    pub async fn answer(&self, request: Request<Incoming>) -> Reply {
        if ![Method::GET, Method::HEAD].contains(request.method()) {
            let mut refusal = reply(StatusCode::METHOD_NOT_ALLOWED, TEXT, "use GET\n");
            refusal.headers_mut().insert(header::ALLOW, HeaderValue::from_static("GET, HEAD"));
            return refusal;
        }
        match request.uri().path() {
            "/" if !is_our_name(&request, &self.shared.view().settings.allowed_hosts) => {
                let why = "unknown Host: use an IP address, or add this name to allow_host\n";
                reply(StatusCode::FORBIDDEN, TEXT, why)
            }
            "/" => reply(StatusCode::OK, HTML, status_page::render(&self.shared)),
            "/metrics" => self.metrics().await,
            // The main loop holds the other end of the channel for as long as it runs.
            "/healthz" if self.shared.views.has_changed().is_err() => {
                reply(StatusCode::SERVICE_UNAVAILABLE, TEXT, "the logs are no longer followed\n")
            }
            "/healthz" if self.shared.steering.heartbeat.is_stalled(Instant::now().into()) => {
                reply(StatusCode::SERVICE_UNAVAILABLE, TEXT, "the reader of the logs is blocked\n")
            }
            "/healthz" => reply(StatusCode::OK, TEXT, "ok\n"),
            _ => reply(StatusCode::NOT_FOUND, TEXT, "not found: try /, /metrics or /healthz\n"),
        }
    }

    /// After a crash the counters go back to the last snapshot, until the logs have been read again.
    /// Prometheus would take that for a reset and count every total twice. So a scrape waits a
    /// little, and then goes without counters.
    async fn metrics(&self) -> Reply {
        let mut views = self.shared.views.clone();
        let is_ready = |view: &Arc<View>| view.caught_up || !view.snapshots.restored;
        drop(timeout_at(self.started + LONGEST_WAIT, views.wait_for(is_ready)).await);
        let with_counters =
            is_ready(&self.shared.view()) || self.started.elapsed() > LONGEST_SILENCE;
        match self.exporter.scrape(&self.shared, with_counters) {
            Ok(text) => reply(StatusCode::OK, METRICS, text),
            Err(error) => reply(StatusCode::INTERNAL_SERVER_ERROR, TEXT, format!("{error}\n")),
        }
    }
}

/// A web page can point a name of its own at our address, and then read what that name serves.
fn is_our_name<Body>(request: &Request<Body>, allowed: &[String]) -> bool {
    let is_ours = |host: &[u8]| {
        let Ok(authority) = hyper::http::uri::Authority::try_from(host) else { return false };
        let name = authority.host().trim_matches(['[', ']']).trim_end_matches('.');
        let mut names = allowed.iter().map(String::as_str).chain(["localhost"]);
        name.parse::<IpAddr>().is_ok() || names.any(|known| known.eq_ignore_ascii_case(name))
    };
    request.headers().get_all(header::HOST).iter().all(|host| is_ours(host.as_bytes()))
}

fn reply(status: StatusCode, content_type: &'static str, body: impl Into<Bytes>) -> Reply {
    let mut response = Response::new(Full::new(body.into()));
    *response.status_mut() = status;
    for (name, value) in [
        (header::CONTENT_TYPE, content_type),
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}
