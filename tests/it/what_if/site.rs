//! A web server and its clients. Every body says whose it is, so a client can tell a wrong reply.

use std::io::{self, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;
use std::time::Duration;

use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimePrinter;

use crate::support::PATIENCE;
use crate::support::origin::Head;

/// How a site answers for one path.
#[derive(Clone, Copy, Debug)]
pub struct Page {
    pub size: usize,
    pub control: Option<&'static str>,
    /// It depends on who is logged in, and looks like any other.
    pub is_personal: bool,
    pub delay_ms: u64,
    pub confirms: bool,
    pub is_chunked: bool,
    /// It gives each client a cookie with the value of its `X-Visitor`.
    pub sets_cookie: bool,
}

impl Page {
    /// Fresh for a day, and sent again whenever it is asked for.
    pub const FILE: Self = Self {
        size: 8000,
        control: Some("public, max-age=86400"),
        is_personal: false,
        delay_ms: 0,
        confirms: false,
        is_chunked: false,
        sets_cookie: false,
    };

    fn body(&self, path: &str, credentials: Option<&str>) -> Vec<u8> {
        let owner = credentials.filter(|_| self.is_personal).unwrap_or("anyone");
        let label = format!("{path} for {owner}\n");
        let mut body = label.repeat(self.size / label.len() + 1).into_bytes();
        body.truncate(self.size);
        body
    }
}

pub type Pages = fn(&str) -> Page;

/// It stops when dropped. A request with `X-Moved: URL` is redirected there for good.
pub struct Site {
    address: SocketAddr,
    pages: Pages,
    sent_bytes: Arc<AtomicU64>,
}

impl Site {
    pub fn start(pages: Pages) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let site =
            Self { address: listener.local_addr().unwrap(), pages, sent_bytes: Arc::default() };
        let counter = Arc::downgrade(&site.sent_bytes);
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let Some(counter) = counter.upgrade() else { break };
                thread::spawn(move || serve(&stream, pages, &counter));
            }
        });
        site
    }

    pub fn get(&self, path: &str) -> Get {
        let (site, page) = (self.address, (self.pages)(without_query(path)));
        Get {
            site,
            path: path.to_owned(),
            page,
            headers: Vec::new(),
            part: None,
            gives_up_at: None,
            delay_ms: 0,
        }
    }

    /// Of bodies.
    pub fn sent_bytes(&self) -> u64 {
        self.sent_bytes.load(Ordering::SeqCst)
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        self.sent_bytes = Arc::default();
        let _ = TcpStream::connect(self.address);
    }
}

fn without_query(path: &str) -> &str {
    path.split('?').next().unwrap()
}

fn credentials(request: &Head) -> Option<&str> {
    ["Cookie", "Authorization", "Private-Token"].into_iter().find_map(|name| request.header(name))
}

fn serve(mut stream: &TcpStream, pages: Pages, sent_bytes: &AtomicU64) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut reader = BufReader::new(stream);
    loop {
        let request = Head::read(&mut reader)?;
        let path = without_query(request.second_word());
        let page = pages(path);
        let whole = page.body(path, credentials(&request));
        let range =
            request.header("Range").and_then(|it| it.strip_prefix("bytes=")?.split_once('-'));
        let (mut head, body) = match (request.header("X-Moved"), range) {
            (Some(url), _) => (format!("301 Moved Permanently\r\nLocation: {url}"), &[][..]),
            _ if page.confirms && request.header("If-Modified-Since").is_some() => {
                ("304 Not Modified".to_owned(), &[][..])
            }
            (_, Some((first, last))) => (
                format!("206 Partial Content\r\nContent-Range: bytes {first}-{last}/{}", page.size),
                &whole[first.parse().unwrap()..=last.parse().unwrap()],
            ),
            _ => ("200 OK".to_owned(), &whole[..]),
        };
        head.extend(page.control.map(|it| format!("\r\nCache-Control: {it}")));
        let visitor = request.header("X-Visitor").filter(|_| page.sets_cookie);
        head.extend(visitor.map(|it| format!("\r\nSet-Cookie: {it}")));
        if path.ends_with(".js") {
            head += "\r\nContent-Type: text/javascript";
        }
        let (before, after) = match page.is_chunked {
            true => {
                (format!("Transfer-Encoding: chunked\r\n\r\n{:x}\r\n", body.len()), "\r\n0\r\n\r\n")
            }
            false if head.starts_with("304") => ("\r\n".to_owned(), ""),
            false => (format!("Content-Length: {}\r\n\r\n", body.len()), ""),
        };
        thread::sleep(Duration::from_millis(page.delay_ms));
        let date = DateTimePrinter::new().timestamp_to_rfc9110_string(&Timestamp::now()).unwrap();
        let dates = format!("Date: {date}\r\nLast-Modified: Mon, 01 Jan 2018 00:00:00 GMT");
        stream.write_all(format!("HTTP/1.1 {head}\r\n{dates}\r\n{before}").as_bytes())?;
        // A pause lets a client that gives up do so before the end.
        let piece_bytes =
            if request.header("X-Slow").is_some() { body.len() / 2 + 1 } else { usize::MAX };
        for (at, piece) in body.chunks(piece_bytes).enumerate() {
            thread::sleep(Duration::from_millis(100 * at as u64));
            sent_bytes.fetch_add(piece.len() as u64, Ordering::SeqCst);
            stream.write_all(piece)?;
        }
        stream.write_all(after.as_bytes())?;
    }
}

/// One request, on a connection of its own.
#[derive(Clone, Debug)]
pub struct Get {
    site: SocketAddr,
    path: String,
    page: Page,
    headers: Vec<String>,
    part: Option<(usize, usize)>,
    gives_up_at: Option<usize>,
    delay_ms: u64,
}

impl Get {
    pub fn url(&self) -> String {
        format!("http://{}{}", self.site, self.path)
    }

    pub fn with(mut self, header: &str) -> Self {
        self.headers.push(format!("{header}\r\n"));
        self
    }

    pub fn part(self, first: usize, length: usize) -> Self {
        let header = format!("Range: bytes={first}-{}", first + length - 1);
        Self { part: Some((first, first + length)), ..self.with(&header) }
    }

    pub fn giving_up_at(self, bytes: usize) -> Self {
        Self { gives_up_at: Some(bytes), ..self.with("X-Slow: yes") }
    }

    /// It comes while a reply to `X-Slow` is half sent.
    pub fn joining(self) -> Self {
        Self { delay_ms: 60, ..self }
    }

    /// Requires what the site would send this client, unless that is a redirect. Returns the head.
    pub fn send(&self, proxy: SocketAddr) -> Head {
        thread::sleep(Duration::from_millis(self.delay_ms));
        let mut stream = TcpStream::connect(proxy).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let (url, headers) = (self.url(), self.headers.concat());
        let request = Head(format!("GET {url} HTTP/1.0\r\nHost: {}\r\n{headers}\r\n", self.site));
        stream.write_all(request.0.as_bytes()).unwrap();
        let (mut reader, mut body) = (BufReader::new(stream), Vec::new());
        let head = Head::read(&mut reader).unwrap();
        reader
            .take(self.gives_up_at.map_or(u64::MAX, |it| it as u64))
            .read_to_end(&mut body)
            .unwrap();
        let cookie = head.header("Set-Cookie");
        assert!(
            cookie.is_none() || cookie == request.header("X-Visitor"),
            "{}{}",
            request.0,
            head.0
        );
        if request.header("X-Moved").is_none() {
            let whole = self.page.body(without_query(&self.path), credentials(&request));
            let (first, end) = self.part.unwrap_or((0, self.gives_up_at.unwrap_or(whole.len())));
            let start = String::from_utf8_lossy(&body[..body.len().min(150)]);
            assert!(body == whole[first..end], "{}got\n{}{start}", request.0, head.0);
        }
        head
    }
}
