//! A web server that counts what it sends, and never answers 304. Its URLs are `/KIND/SIZE/NAME`.
//!
//! | kind | the reply |
//! |---|---|
//! | `fresh` | is fresh for a day |
//! | `slow` | is the same, and comes after half a second |
//! | `private` | is for one user |
//! | `undated` | gives no lifetime |

use std::io::{self, BufReader, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;
use std::time::Duration;

use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimePrinter;

use crate::support::origin::Head;

/// It stops when dropped.
pub struct Site {
    address: SocketAddr,
    sent_bytes: Arc<AtomicU64>,
}

impl Site {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let site = Self { address: listener.local_addr().unwrap(), sent_bytes: Arc::default() };
        let counter = Arc::downgrade(&site.sent_bytes);
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let Some(counter) = counter.upgrade() else { break };
                thread::spawn(move || serve(&stream, &counter));
            }
        });
        site
    }

    pub fn url(&self, kind: &str, size: u64, name: &str) -> String {
        format!("http://{}/{kind}/{size}/{name}", self.address)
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

fn serve(mut stream: &TcpStream, sent_bytes: &AtomicU64) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut reader = BufReader::new(stream);
    loop {
        let request = Head::read(&mut reader)?;
        let path = Vec::from_iter(request.second_word().split('/'));
        let (kind, size) = (path[1], path[2].parse::<usize>().unwrap());
        let range =
            request.header("Range").and_then(|it| it.strip_prefix("bytes=")?.split_once('-'));
        let (status, length) = range.map_or(("200 OK".to_owned(), size), |(first, last)| {
            let length = last.parse::<usize>().unwrap() - first.parse::<usize>().unwrap() + 1;
            (format!("206 Partial Content\r\nContent-Range: bytes {first}-{last}/{size}"), length)
        });
        let control = match kind {
            "undated" => "",
            "private" => "Cache-Control: private, max-age=86400\r\n",
            _ => "Cache-Control: max-age=86400\r\n",
        };
        if kind == "slow" {
            thread::sleep(Duration::from_millis(500));
        }
        let date = DateTimePrinter::new().timestamp_to_rfc9110_string(&Timestamp::now()).unwrap();
        let mut reply = format!(
            "HTTP/1.1 {status}\r\nDate: {date}\r\nLast-Modified: Mon, 01 Jan 2018 00:00:00 GMT\r\n\
             {control}Content-Length: {length}\r\n\r\n"
        )
        .into_bytes();
        reply.resize(reply.len() + length, b'x');
        sent_bytes.fetch_add(length as u64, Ordering::SeqCst);
        stream.write_all(&reply)?;
    }
}
