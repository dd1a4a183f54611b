//! What each path answers.

use http_body_util::Full;
use hyper::body::{Bytes, Incoming};
use hyper::header::{self, HeaderValue};
use hyper::{Method, Request, Response, StatusCode};

use crate::daemon::Shared;
use crate::daemon::metrics::Exporter;
use crate::report::Summary;

const TEXT: &str = "text/plain; charset=utf-8";
const HTML: &str = "text/html; charset=utf-8";
const METRICS: &str = "text/plain; version=0.0.4; charset=utf-8";

type Reply = Response<Full<Bytes>>;

pub(super) struct Routes {
    shared: Shared,
    exporter: Exporter,
}

impl Routes {
    pub fn new(shared: Shared) -> Self {
        Self { shared, exporter: Exporter::default() }
    }

    pub async fn answer(&self, request: Request<Incoming>) -> Reply {
        if ![Method::GET, Method::HEAD].contains(request.method()) {
            let mut refusal = reply(StatusCode::METHOD_NOT_ALLOWED, TEXT, "use GET\n");
            refusal.headers_mut().insert(header::ALLOW, HeaderValue::from_static("GET, HEAD"));
            return refusal;
        }
        match request.uri().path() {
            "/" => reply(StatusCode::OK, HTML, self.page()),
            "/metrics" => match self.exporter.scrape(&self.shared) {
                Ok(text) => reply(StatusCode::OK, METRICS, text),
                Err(error) => reply(StatusCode::INTERNAL_SERVER_ERROR, TEXT, format!("{error}\n")),
            },
            // The engine's thread holds the other end of the channel for as long as it runs.
            "/healthz" if self.shared.views.has_changed().is_err() => {
                reply(StatusCode::SERVICE_UNAVAILABLE, TEXT, "the logs are no longer followed\n")
            }
            "/healthz" => reply(StatusCode::OK, TEXT, "ok\n"),
            _ => reply(StatusCode::NOT_FOUND, TEXT, "not found: try /, /metrics or /healthz\n"),
        }
    }

    fn page(&self) -> String {
        let view = self.shared.view();
        Summary::new(&view.input, &view.figures, &view.settings.engine.rules).html()
    }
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
