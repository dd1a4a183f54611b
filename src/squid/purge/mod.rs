//! The three ways to make Squid remove an object: a drop, PURGE and HTCP CLR.

mod htcp;
mod http;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::{fmt, io};

use super::conf::{self, SquidConf};

/// A CLR frees an object's file and its memory copy, but its `StoreEntry` and key stay until Squid
/// restarts. A PURGE frees those too. Squid 5.7, 6.13 and 7.7 are alike in this.
pub(crate) const BYTES_LOST_PER_CLR: u64 = 120;

/// The file that Squid writes anew each time that it starts.
pub(crate) fn pid_file(squid: &SquidConf) -> PathBuf {
    let named = conf::last(&squid.directives, "pid_filename").and_then(|line| line.args.first());
    named.map_or_else(|| format!("/run/{}.pid", squid.service_name).into(), PathBuf::from)
}

/// Squid takes an HTCP message of up to 8,191 bytes, and a URL that is hardly longer.
const MAX_URL_BYTES: usize = 8100;

/// Where Squid takes purges.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Route {
    /// Its `http_port`. Squid removes the URL of a request whose method it does not know, and
    /// `only-if-cached` ends the request there.
    Drop(SocketAddr),
    /// Its `http_port`. Squid looks up the host name of every PURGE.
    Http(SocketAddr),
    /// Its `htcp_port`.
    Htcp(SocketAddr),
}

impl Route {
    /// The name of the request.
    pub fn method(self) -> &'static str {
        match self {
            Self::Drop(_) => "LRV-DROP",
            Self::Http(_) => "PURGE",
            Self::Htcp(_) => "HTCP CLR",
        }
    }
}

/// As `--purge-via` takes it.
impl fmt::Display for Route {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Drop(address) => write!(out, "drop://{address}"),
            Self::Http(address) => write!(out, "{address}"),
            Self::Htcp(address) => write!(out, "htcp://{address}"),
        }
    }
}

/// A single word that names an object on a web or FTP server, and has no password in it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SafeUrl<'a> {
    whole: &'a [u8],
    host: &'a [u8],
}

impl<'a> SafeUrl<'a> {
    pub fn of(url: &'a [u8]) -> Option<Self> {
        let schemes: [&[u8]; 3] = [b"http://", b"https://", b"ftp://"];
        let rest = schemes.into_iter().find_map(|scheme| url.strip_prefix(scheme))?;
        let (host, path) = rest.split_at(memchr::memchr(b'/', rest)?);
        let is_safe = url.len() <= MAX_URL_BYTES
            && url.iter().all(|&byte| byte > b' ' && byte != 0x7F)
            && !host.is_empty()
            && host.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-._:[]".contains(byte))
            && !path.starts_with(b"/squid-internal-");
        is_safe.then_some(Self { whole: url, host })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reply {
    /// The object is gone, and store.log will say so.
    Gone,
    /// The object is gone, and store.log may never name its file. A CLR detaches the file first.
    GoneUnlogged,
    NotHeld,
    /// Squid took a drop. If it held the object, store.log will say so.
    Taken,
    /// A drop was answered by another than Squid's cache, or Squid tried to pass it on.
    Forwarded,
    /// With this HTTP status or HTCP response code.
    Refused(u16),
    /// Squid does not answer a CLR that it denies or cannot parse.
    Unanswered,
}

/// Sends purges one at a time.
pub(crate) enum Client {
    Http(http::Client),
    Htcp(htcp::Client),
}

impl Client {
    pub fn new(route: Route) -> Self {
        match route {
            Route::Drop(address) | Route::Http(address) => {
                Self::Http(http::Client::new(route, address))
            }
            Route::Htcp(address) => Self::Htcp(htcp::Client::new(address)),
        }
    }

    pub fn route(&self) -> Route {
        match self {
            Self::Http(client) => client.route,
            Self::Htcp(client) => Route::Htcp(client.address),
        }
    }

    /// An error means that Squid cannot be reached.
    pub async fn purge(&mut self, url: SafeUrl<'_>) -> io::Result<Reply> {
        match self {
            Self::Http(client) => client.purge(url).await,
            Self::Htcp(client) => client.purge(url).await,
        }
    }
}

#[cfg(test)]
#[test]
fn only_an_objects_url_is_sent() {
    let refused = [
        "http://h/a b",
        "http://h/a\r\nX: y",
        "http://h/a\0",
        "http://h\\x/",
        "ftp://u:p@h/",
        "http:///a",
        "http://h/squid-internal-mgr/shutdown",
        "cache_object://h/shutdown",
        "h:443",
        "/a",
        "",
    ];
    for url in refused {
        assert!(SafeUrl::of(url.as_bytes()).is_none(), "{url:?}");
    }
    assert!(SafeUrl::of(b"http://[::1]:81/caf\xE9%0D%0A?{a}").is_some());
}
