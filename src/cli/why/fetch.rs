//! Asks one proxy for the URL twice. It connects to nothing else, and follows no redirect.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream, ToSocketAddrs};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use serde::Serialize;

use super::target::Target;
use crate::units::parse_bytes;

const MAX_HEAD_BYTES: usize = 128 << 10;

/// Long enough for Squid to finish writing the first reply to its disk.
const PAUSE: Duration = Duration::from_millis(300);

/// The only headers whose values are printed. No secret belongs in any.
const SHOWN: [&str; 13] = [
    "Cache-Control",
    "Pragma",
    "Expires",
    "Last-Modified",
    "Age",
    "Vary",
    "Content-Type",
    "Content-Length",
    "Content-Range",
    "Range",
    "X-Cache",
    "X-Cache-Lookup",
    "Cache-Status",
];

/// Those that frame the request, which are ours to write.
const RESERVED: [&str; 5] =
    ["Host", "Connection", "Content-Length", "Transfer-Encoding", "Upgrade"];

#[derive(Debug, clap::Args)]
pub(super) struct Fetch {
    /// Ask this proxy for the URL twice, and read the real headers. Without it, nothing is sent
    #[arg(long = "fetch", value_name = "ADDR")]
    proxy: Option<String>,

    /// A header that your clients send, such as "Authorization: Bearer ..."; repeat it for more
    #[arg(
        short = 'H',
        long = "header",
        value_name = "HEADER",
        requires = "proxy",
        allow_hyphen_values = true
    )]
    headers: Vec<String>,

    /// Read at most this much of each reply
    #[arg(long, value_name = "SIZE", default_value = "256MB", value_parser = parse_bytes)]
    max_bytes: u64,

    /// Give each request this long
    #[arg(long, value_name = "SECONDS", default_value_t = 30, value_parser = clap::value_parser!(u64).range(1..=3600))]
    max_time: u64,
}

/// The fields of a message, in order.
#[derive(Clone, Default)]
pub(super) struct Fields(Vec<(String, String)>);

impl Fields {
    fn of<'a>(lines: impl Iterator<Item = &'a str>) -> Self {
        let fields = lines.filter_map(|line| line.split_once(':'));
        Self(fields.map(|(name, value)| (name.to_owned(), value.trim().to_owned())).collect())
    }

    /// All the values of one name, as a list.
    pub fn get(&self, name: &str) -> Option<String> {
        let found = self.0.iter().filter(|field| field.0.eq_ignore_ascii_case(name));
        found.map(|field| field.1.clone()).reduce(|list, value| format!("{list}, {value}"))
    }

    /// The header as a line, if there is one and it may be printed.
    pub fn shown(&self, name: &str) -> Option<String> {
        Some(format!("{name}: {:.200}", self.get(name).filter(|_| SHOWN.contains(&name))?))
    }

    /// Whether it was a hit, and whether Squid had a copy. A cache behind Squid may have sent the
    /// same headers, so the last one counts.
    fn cache_status(&self) -> Option<(bool, bool)> {
        let is = |field: &(String, String), name| field.0.eq_ignore_ascii_case(name);
        let at = self.0.iter().rposition(|it| is(it, "X-Cache") || is(it, "Cache-Status"))?;
        let said = self.0[at].1.rsplit(',').next()?.trim();
        Some(if is(&self.0[at], "X-Cache") {
            let lookup = self.0[at..].iter().find(|it| is(it, "X-Cache-Lookup"));
            (said.starts_with("HIT"), lookup.is_some_and(|it| it.1.starts_with("HIT")))
        } else {
            let has = |word| said.split(';').skip(1).any(|it| it.trim() == word);
            (has("hit"), has("hit") || has("fwd=stale"))
        })
    }
}

/// The field names are the JSON interface.
#[derive(Serialize)]
pub(super) struct Reply {
    pub status: u16,
    pub hit: bool,
    /// Of the body, as far as it was read.
    pub bytes: u64,
    pub is_whole: bool,
    pub headers: Vec<String>,
    #[serde(skip)]
    pub had_copy: bool,
    #[serde(skip)]
    pub fields: Fields,
    #[serde(skip)]
    pub sent: Fields,
    #[serde(skip)]
    time_ms: i64,
}

impl Reply {
    /// Whether it varies on a header that few clients have in common.
    pub fn varies_by_client(&self) -> bool {
        let vary = self.fields.get("Vary").unwrap_or_default().to_ascii_lowercase();
        vary.split(',').any(|name| matches!(name.trim(), "user-agent" | "cookie" | "referer"))
    }
}

pub(super) struct Request<'a> {
    fetch: &'a Fetch,
    address: SocketAddr,
    text: String,
}

impl Fetch {
    /// `None` unless a proxy is named. No error quotes a header, which may hold a secret.
    pub fn request(&self, target: &Target) -> Result<Option<Request<'_>>> {
        let Some(proxy) = &self.proxy else { return Ok(None) };
        let proxy = proxy.strip_prefix("http://").unwrap_or(proxy).trim_end_matches('/');
        if target.had_login || proxy.contains('@') {
            bail!("give a login as -H 'Authorization: ...' or -H 'Proxy-Authorization: ...'");
        }
        // In reply to HTTP/1.0 no body is chunked, and each ends with the connection.
        let mut text = format!("GET {} HTTP/1.0\r\nHost: {}\r\n", target.url, target.authority());
        for (header, number) in self.headers.iter().zip(1..) {
            let name = header.split_once(':').unwrap_or_default().0;
            let is_name = |it: char| it.is_ascii_alphanumeric() || "-_.".contains(it);
            if name.is_empty() || !name.chars().all(is_name) || header.contains(char::is_control) {
                bail!("header {number} is not one line of the form `Name: value`");
            } else if let Some(name) = RESERVED.iter().find(|it| it.eq_ignore_ascii_case(name)) {
                bail!("-H cannot set {name}");
            }
            text += &format!("{header}\r\n");
        }
        if self.sent().get("User-Agent").is_none() {
            text += "User-Agent: squid-lrv\r\n";
        }
        text += "Connection: close\r\n\r\n";
        let address = proxy.to_socket_addrs().ok().and_then(|mut found| found.next());
        let address = address
            .context("--fetch needs the proxy's address and port, such as 127.0.0.1:3128")?;
        Ok(Some(Request { fetch: self, address, text }))
    }

    fn sent(&self) -> Fields {
        Fields::of(self.headers.iter().map(String::as_str))
    }

    /// What Squid would write in the dedicated log, so that the headers are read by the one reader.
    pub fn log_lines(&self, target: &Target, replies: [&Reply; 2]) -> String {
        let escaped =
            |text: &str| String::from_iter(text.bytes().map(|byte| format!("%{byte:02X}")));
        let field = |fields: &Fields, name| {
            fields.get(name).filter(|it| !it.is_empty()).map_or("-".into(), |it| escaped(&it))
        };
        let line = |Reply { status, hit, bytes, fields, sent, time_ms, .. }: &Reply| {
            let number = |name| {
                fields.get(name).and_then(|it| it.parse::<u64>().ok()).filter(|&it| it < 1 << 40)
            };
            let size = number("Content-Length").unwrap_or(*bytes);
            let flag =
                |fields: &Fields, name| if fields.get(name).is_some() { "yes" } else { "no" };
            let (tag, hierarchy) =
                if *hit { ("TCP_HIT", "HIER_NONE") } else { ("TCP_MISS", "HIER_DIRECT") };
            // Both requests had the same headers, so no other Vary can have made them differ.
            let vary = if fields.get("Vary").is_some_and(|it| it == "*") { "*" } else { "-" };
            let content_type = fields.get("Content-Type").unwrap_or_default();
            let content_type =
                content_type.split([';', ' ', '\t']).next().filter(|it| !it.is_empty());
            let words = [
                format!(
                    "{}.{:03} 0 {tag} {status:03} {size} {size} GET",
                    time_ms / 1000,
                    time_ms % 1000
                ),
                escaped(&target.url),
                field(fields, "Cache-Control"),
                vary.into(),
                field(fields, "Content-Range"),
                field(sent, "Range"),
                field(fields, "Expires"),
                field(fields, "Last-Modified"),
                field(sent, "Cache-Control"),
                format!("{hierarchy} {} -", content_type.unwrap_or("-")),
                field(sent, "Pragma"),
                field(fields, "Pragma"),
                format!("{} - -", number("Age").unwrap_or(0)),
                [flag(sent, "Authorization"), flag(sent, "Cookie"), flag(fields, "Set-Cookie")]
                    .join(" "),
            ];
            words.join(" ") + "\n"
        };
        replies.map(line).concat()
    }
}

impl Request<'_> {
    pub fn send_twice(&self) -> Result<Vec<Reply>> {
        let send = || self.send().with_context(|| format!("the proxy at {}", self.address));
        let first = send()?;
        std::thread::sleep(PAUSE);
        Ok(vec![first, send()?])
    }

    fn send(&self) -> Result<Reply> {
        let patience = Duration::from_secs(self.fetch.max_time);
        let deadline = Instant::now() + patience;
        let mut stream =
            TcpStream::connect_timeout(&self.address, patience).context("cannot connect")?;
        stream.set_write_timeout(Some(patience))?;
        stream.write_all(self.text.as_bytes())?;
        let mut buffer = vec![0; 64 << 10];
        let mut read = |buffer: &mut [u8]| {
            let left = deadline.checked_duration_since(Instant::now()).filter(|it| !it.is_zero());
            stream.set_read_timeout(Some(left.ok_or(io::ErrorKind::WouldBlock)?))?;
            stream.read(buffer)
        };

        let mut head = Vec::new();
        let end = loop {
            if let Some(end) = memchr::memmem::find(&head, b"\r\n\r\n") {
                break end;
            }
            match read(&mut buffer) {
                Ok(bytes @ 1..) if head.len() < MAX_HEAD_BYTES => head.extend(&buffer[..bytes]),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    bail!("no reply within {} s: raise --max-time", patience.as_secs())
                }
                _ => bail!("the reply is not HTTP: give Squid's http_port"),
            }
        };
        let text = String::from_utf8_lossy(&head[..end]);
        let status = text
            .strip_prefix("HTTP/1.")
            .and_then(|rest| rest.split_whitespace().nth(1)?.parse().ok());
        let status: u16 = status.context("the reply is not HTTP: give Squid's http_port")?;
        let fields = Fields::of(text.lines().skip(1));
        if let Some(error) = fields.get("X-Squid-Error") {
            let name = String::from_iter(
                error.chars().take_while(|it| it.is_ascii_uppercase() || *it == '_').take(40),
            );
            let fix = match status {
                407 => "add -H 'Proxy-Authorization: ...'",
                403 => "ask from where http_access allows this URL",
                _ => "see whether Squid can reach the origin",
            };
            bail!("it answered {status} {name} itself, which says nothing of caching: {fix}");
        }
        let (hit, had_copy) = fields.cache_status().context(
            "the reply has neither X-Cache nor Cache-Status: is it Squid, and does reply_header_access let them through?",
        )?;

        let declared = fields.get("Content-Length").and_then(|it| it.parse::<u64>().ok());
        let declared = if status == 304 { Some(0) } else { declared };
        let mut bytes = (head.len() - end - 4) as u64;
        let is_whole = loop {
            if declared.is_some_and(|it| bytes >= it) {
                break true;
            } else if declared.unwrap_or(bytes) > self.fetch.max_bytes {
                break false;
            }
            match read(&mut buffer) {
                Ok(0) => break declared.is_none(),
                Ok(more) => bytes += more as u64,
                Err(_) => break false,
            }
        };
        let mut headers = Vec::from_iter(SHOWN.iter().filter_map(|name| fields.shown(name)));
        headers.extend(fields.get("Set-Cookie").map(|_| "Set-Cookie: ...".into()));
        let (sent, time_ms) = (self.fetch.sent(), jiff::Timestamp::now().as_millisecond());
        Ok(Reply { status, hit, bytes, is_whole, headers, had_copy, fields, sent, time_ms })
    }
}

#[cfg(test)]
#[test]
fn squids_own_word_on_a_hit_is_the_last() {
    let status = |text: &str| Fields::of(text.split('|')).cache_status();
    assert_eq!(
        status("X-Cache: HIT from cdn|X-Cache: MISS from us|X-Cache-Lookup: HIT from us"),
        Some((false, true))
    );
    assert_eq!(status("X-Cache: HIT from cdn|Cache-Status: us;fwd=miss"), Some((false, false)));
    assert_eq!(status("Cache-Status: cdn; hit|X-Cache: MISS from us"), Some((false, false)));
    assert_eq!(status("Cache-Status: cdn; fwd=miss, us;hit;detail=match"), Some((true, true)));
    assert_eq!(status("Server: other"), None);
}
