//! A web server whose URLs say what to reply: `/KIND/SIZE/NAME`.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread;

use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimePrinter;

/// When every object was last modified, unless it is [`Kind::Changing`].
const MODIFIED_SECONDS: i64 = 1_600_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Fresh for a year.
    Cacheable,
    /// `no-store`.
    Uncacheable,
    /// Must be revalidated each time, and never changes.
    Revalidated,
    /// Must be revalidated each time, and has always changed.
    Changing,
    /// Fresh for a year, with a variant for each `Accept-Language`.
    Vary,
}

impl Kind {
    const ALL: [Self; 5] =
        [Self::Cacheable, Self::Uncacheable, Self::Revalidated, Self::Changing, Self::Vary];

    fn headers(self) -> &'static str {
        match self {
            Self::Cacheable => "Cache-Control: max-age=31536000",
            Self::Uncacheable => "Cache-Control: no-store",
            Self::Revalidated | Self::Changing => "Cache-Control: no-cache",
            Self::Vary => "Cache-Control: max-age=31536000\r\nVary: Accept-Language",
        }
    }
}

/// It serves single byte ranges of any object, and stops when dropped.
pub struct Origin {
    address: SocketAddr,
    stopped: Arc<AtomicBool>,
}

impl Origin {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let origin = Self { address: listener.local_addr().unwrap(), stopped: Arc::default() };
        let stopped = Arc::clone(&origin.stopped);
        thread::spawn(move || {
            let open = listener.incoming().take_while(|_| !stopped.load(Ordering::SeqCst));
            for stream in open.flatten() {
                thread::spawn(move || serve(&stream));
            }
        });
        origin
    }

    /// The URL of an object whose body has `size` bytes. `name` may end in a query, in which
    /// `Name=value` with a capital adds that header to the reply.
    pub fn url(&self, kind: Kind, size: u64, name: &str) -> String {
        format!("http://{}/{kind:?}/{size}/{name}", self.address)
    }
}

impl Drop for Origin {
    fn drop(&mut self) {
        self.stopped.store(true, Ordering::SeqCst);
        let _ = TcpStream::connect(self.address);
    }
}

/// The first line and the headers of an HTTP message.
pub struct Head(pub String);

impl Head {
    pub fn read(from: &mut impl BufRead) -> io::Result<Self> {
        let mut text = Vec::new();
        while !text.ends_with(b"\r\n\r\n") {
            if from.read_until(b'\n', &mut text)? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
        Ok(Self(String::from_utf8_lossy(&text).into_owned()))
    }

    /// A request's target, or a reply's status.
    pub fn second_word(&self) -> &str {
        self.0.split(' ').nth(1).unwrap_or_default()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        let mut fields = self.0.lines().skip(1).filter_map(|line| line.split_once(": "));
        fields.find(|(field, _)| field.eq_ignore_ascii_case(name)).map(|(_, value)| value)
    }
}

fn serve(mut stream: &TcpStream) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut reader = BufReader::new(stream);
    loop {
        let missing = || b"HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n".to_vec();
        stream.write_all(&reply(&Head::read(&mut reader)?).unwrap_or_else(missing))?;
    }
}

fn reply(request: &Head) -> Option<Vec<u8>> {
    static CHANGES: AtomicU64 = AtomicU64::new(1);
    let mut path = request.second_word().split('/').skip(1);
    let (kind, size) = (path.next()?, path.next()?.parse::<usize>().ok()?);
    let kind = Kind::ALL.into_iter().find(|known| format!("{known:?}") == kind)?;
    let version = if kind == Kind::Changing { CHANGES.fetch_add(1, Ordering::Relaxed) } else { 0 };
    let modified = http_date(Timestamp::from_second(MODIFIED_SECONDS + version as i64).ok()?);

    let range = request.header("Range").and_then(|range| {
        let (first, last) = range.strip_prefix("bytes=")?.split_once('-')?;
        let (first, last) = (first.parse::<usize>().ok()?, last.parse::<usize>().ok()?);
        (first <= last && last < size).then_some((first, last))
    });
    let (status, length) = match range {
        _ if request.header("If-Modified-Since") == Some(&modified) => {
            ("304 Not Modified".to_owned(), None)
        }
        Some((first, last)) => (
            format!("206 Partial Content\r\nContent-Range: bytes {first}-{last}/{size}"),
            Some(last - first + 1),
        ),
        None => ("200 OK".to_owned(), Some(size)),
    };
    let query = request.second_word().split_once('?').unwrap_or_default().1;
    let asked = query.split('&').filter(|pair| pair.starts_with(char::is_uppercase));
    let asked = String::from_iter(asked.map(|pair| pair.replacen('=', ": ", 1) + "\r\n"));
    let mut reply = format!(
        "HTTP/1.1 {status}\r\nDate: {}\r\nLast-Modified: {modified}\r\n{}\r\n\
         {asked}Content-Type: application/octet-stream\r\n{}\r\n",
        http_date(Timestamp::now()),
        kind.headers(),
        length.map(|length| format!("Content-Length: {length}\r\n")).unwrap_or_default(),
    )
    .into_bytes();
    if !request.0.starts_with("HEAD ") {
        reply.resize(reply.len() + length.unwrap_or(0), b'x');
    }
    Some(reply)
}

fn http_date(time: Timestamp) -> String {
    DateTimePrinter::new().timestamp_to_rfc9110_string(&time).unwrap()
}
