//! A proxy client that tells hits from misses.

use std::io::{self, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::thread;
use std::time::Duration;

use super::PATIENCE;
use super::origin::Head;

/// One request.
#[derive(Clone, Debug)]
pub struct Fetch {
    pub method: &'static str,
    pub url: String,
    /// Whole lines, each with its CRLF.
    pub headers: String,
}

impl Fetch {
    pub fn get(url: &str) -> Self {
        Self { method: "GET", url: url.to_owned(), headers: String::new() }
    }

    pub fn with(self, header: &str) -> Self {
        Self { headers: format!("{}{header}\r\n", self.headers), ..self }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Reply {
    pub status: u16,
    /// As Squid's own header says.
    pub hit: bool,
}

/// What a client saw. Bytes include headers, as in access.log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub requests: u64,
    pub hits: u64,
    pub bytes: u64,
    pub hit_bytes: u64,
}

impl Tally {
    /// Reads `actual`, `mirror` or a shadow from the JSON of `replay` or `STATUS`.
    pub fn from_json(json: &serde_json::Value) -> Self {
        let [requests, hits, bytes, hit_bytes] = ["requests", "hits", "bytes", "hit_bytes"]
            .map(|name| json[name].as_u64().unwrap_or_else(|| panic!("no {name} in {json}")));
        Self { requests, hits, bytes, hit_bytes }
    }

    /// The request and byte hit ratios, in points.
    pub fn points(&self) -> [f64; 2] {
        [(self.hits, self.requests), (self.hit_bytes, self.bytes)]
            .map(|(part, whole)| 100.0 * part as f64 / whole as f64)
    }

    /// The larger of the two ratios' distances from another's, in points.
    pub fn distance(&self, other: &Self) -> f64 {
        let (ours, theirs) = (self.points(), other.points());
        (ours[0] - theirs[0]).abs().max((ours[1] - theirs[1]).abs())
    }
}

/// Keeps its connection between requests. Any failure of a request is a panic.
pub struct Client {
    proxy: SocketAddr,
    connection: Option<BufReader<TcpStream>>,
    /// Every request so far.
    pub tally: Tally,
}

impl Client {
    pub fn new(proxy: SocketAddr) -> Self {
        Self { proxy, connection: None, tally: Tally::default() }
    }

    /// Whether a plain GET, which must succeed, was a hit.
    #[track_caller]
    pub fn hits(&mut self, url: &str) -> bool {
        let reply = self.send(&Fetch::get(url));
        assert_eq!(reply.status, 200, "{url}");
        reply.hit
    }

    /// Sends requests that must succeed, pausing after each so as to stay under `per_second`.
    /// A delay is never made up for, since a burst would outrun Squid's eviction.
    pub fn play(&mut self, fetches: &[Fetch], per_second: u32) {
        for fetch in fetches {
            let reply = self.send(fetch);
            assert!(matches!(reply.status, 200 | 206 | 304), "{reply:?} for {fetch:?}");
            thread::sleep(Duration::from_secs(1) / per_second);
        }
    }

    #[track_caller]
    pub fn send(&mut self, fetch: &Fetch) -> Reply {
        // Like a browser, try again if a kept connection was closed before any reply.
        let kept = self.connection.take().and_then(|kept| request(kept, fetch).ok());
        let (head, mut connection) = kept
            .map_or_else(|| request(self.connect()?, fetch), Ok)
            .unwrap_or_else(|error| panic!("{fetch:?} failed: {error}"));
        let status = head.second_word().parse().unwrap();
        let declared = head.header("Content-Length").map_or(0, |length| length.parse().unwrap());
        let length = if fetch.method == "HEAD" || status == 304 { 0 } else { declared };
        let body = io::copy(&mut connection.by_ref().take(length), &mut io::sink()).unwrap();
        assert_eq!(body, length, "the reply to {fetch:?} was cut short");
        self.connection = (head.header("Connection") != Some("close")).then_some(connection);

        // Squid 6 replaced the first header with the second.
        let hit = head.header("X-Cache").is_some_and(|said| said.starts_with("HIT"))
            || head.header("Cache-Status").is_some_and(|said| said.contains(";hit"));
        let bytes = head.0.len() as u64 + body;
        self.tally.requests += 1;
        self.tally.bytes += bytes;
        self.tally.hits += u64::from(hit);
        self.tally.hit_bytes += u64::from(hit) * bytes;
        Reply { status, hit }
    }

    fn connect(&self) -> io::Result<BufReader<TcpStream>> {
        let stream = TcpStream::connect(self.proxy)?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        Ok(BufReader::with_capacity(1 << 16, stream))
    }
}

fn request(
    mut connection: BufReader<TcpStream>,
    Fetch { method, url, headers }: &Fetch,
) -> io::Result<(Head, BufReader<TcpStream>)> {
    let host = url.split('/').nth(2).unwrap_or_default();
    let text = format!("{method} {url} HTTP/1.1\r\nHost: {host}\r\n{headers}\r\n");
    connection.get_mut().write_all(text.as_bytes())?;
    Ok((Head::read(&mut connection)?, connection))
}
