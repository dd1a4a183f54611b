//! Sends one drop or PURGE. An HTTP library would refuse or respell URLs that Squid has cached.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::{Reply, Route, SafeUrl};

const PATIENCE: Duration = Duration::from_secs(5);
const MAX_HEAD_BYTES: u64 = 16 << 10;
/// The connection is given up rather than read a longer error page.
const MAX_BODY_BYTES: u64 = 256 << 10;

/// How Squid's errors begin when it has tried to reach a server.
const FORWARDING_ERRORS: [&str; 9] = [
    "err_cannot_forward",
    "err_connect_",
    "err_dns_",
    "err_ftp_",
    "err_invalid_resp",
    "err_read_",
    "err_secure_connect_",
    "err_write_",
    "err_zero_size_",
];

fn request(route: Route, SafeUrl { whole, host }: SafeUrl) -> Vec<u8> {
    let is_drop = matches!(route, Route::Drop(_));
    let control: &[u8] = if is_drop { b"Cache-Control: only-if-cached\r\n" } else { b"" };
    let (method, agent) = (route.method().as_bytes(), b"\r\nUser-Agent: squid-lrv\r\n");
    [method, b" ", whole, b" HTTP/1.1\r\nHost: ", host, agent, control, b"\r\n"].concat()
}

/// Squid's proxy port, and the connection to it if one is open.
pub(crate) struct Client {
    pub(super) route: Route,
    address: SocketAddr,
    kept: Option<BufReader<TcpStream>>,
}

impl Client {
    pub(super) fn new(route: Route, address: SocketAddr) -> Self {
        Self { route, address, kept: None }
    }

    pub(super) async fn purge(&mut self, url: SafeUrl<'_>) -> io::Result<Reply> {
        let request = request(self.route, url);
        let attempts = async {
            // Squid closes idle connections, so a failure on an old one means nothing.
            if let Some(kept) = self.kept.take()
                && let Ok(head) = self.exchange(kept, &request).await
            {
                return Ok(head);
            }
            let stream = TcpStream::connect(self.address).await?;
            stream.set_nodelay(true)?;
            self.exchange(BufReader::new(stream), &request).await
        };
        let head = timeout(PATIENCE, attempts).await??;
        Ok(match (self.route, head.status) {
            (Route::Drop(_), _) => head.as_reply_to_a_drop(),
            (_, 200) => Reply::Gone,
            (_, 404) => Reply::NotHeld,
            (_, status) => Reply::Refused(status),
        })
    }

    async fn exchange(
        &mut self,
        mut stream: BufReader<TcpStream>,
        request: &[u8],
    ) -> io::Result<Head> {
        stream.write_all(request).await?;
        let (mut head, mut limited) = (Vec::new(), (&mut stream).take(MAX_HEAD_BYTES));
        while !head.ends_with(b"\r\n\r\n") && limited.read_until(b'\n', &mut head).await? > 0 {}
        let head = Head::read(&head).ok_or_else(|| io::Error::other("the reply is not HTTP"))?;
        if let Some(bytes) = head.bytes_before_the_next() {
            let mut body = (&mut stream).take(bytes);
            let read = tokio::io::copy_buf(&mut body, &mut tokio::io::sink()).await;
            self.kept = read.is_ok_and(|read| read == bytes).then_some(stream);
        }
        Ok(head)
    }
}

struct Head {
    status: u16,
    /// In lower case.
    text: String,
}

impl Head {
    fn read(head: &[u8]) -> Option<Self> {
        let text = String::from_utf8_lossy(head).to_ascii_lowercase();
        let status = text.strip_prefix("http/1.")?.split_ascii_whitespace().nth(1)?.parse().ok()?;
        Some(Self { status, text })
    }

    fn field(&self, name: &str) -> Option<&str> {
        self.text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }

    /// The length of the body, if another reply can follow it on the same connection.
    fn bytes_before_the_next(&self) -> Option<u64> {
        let stays = self.text.ends_with("\r\n\r\n") && self.field("connection") != Some("close");
        let bytes = self.field("content-length")?.parse().ok()?;
        (stays && bytes <= MAX_BODY_BYTES).then_some(bytes)
    }

    fn as_reply_to_a_drop(&self) -> Reply {
        let is_forwarding = |error: &str| FORWARDING_ERRORS.iter().any(|it| error.starts_with(it));
        match (self.field("x-squid-error"), self.status) {
            (Some(error), _) if error.starts_with("err_only_if_cached_miss") => Reply::Taken,
            (Some(error), _) if is_forwarding(error) => Reply::Forwarded,
            // `reply_header_access` may have removed the header, and `deny_info` may redirect.
            (None, 504) => Reply::Taken,
            (Some(_), status) | (None, status @ (300..=403 | 407)) => Reply::Refused(status),
            (None, _) => Reply::Forwarded,
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn head(status: u16, fields: &str) -> Head {
        Head::read(format!("HTTP/1.1 {status} X\r\n{fields}\r\n\r\n").as_bytes()).unwrap()
    }

    #[test]
    fn a_connection_is_kept_only_after_a_body_of_known_length() {
        let fields = ["Content-Length: 9", "Content-Length: 9\r\nConnection: close", "Via: a"];
        assert_eq!(fields.map(|it| head(200, it).bytes_before_the_next()), [Some(9), None, None]);
        assert!(Head::read(b"SSH-2.0 200\r\n").is_none());
    }

    #[test]
    fn only_squids_own_504_shows_that_a_drop_went_no_further() {
        for (status, field, reply) in [
            (504, "X-Squid-Error: ERR_ONLY_IF_CACHED_MISS 0", Reply::Taken),
            (504, "X-Squid-Error: ERR_READ_TIMEOUT 0", Reply::Forwarded),
            (503, "X-Squid-Error: ERR_SHUTTING_DOWN 0", Reply::Refused(503)),
            (302, "Location: /denied", Reply::Refused(302)),
            (501, "Server: origin", Reply::Forwarded),
        ] {
            assert_eq!(head(status, field).as_reply_to_a_drop(), reply);
        }
    }

    proptest! {
        #![proptest_config(crate::daemon::socket::seeded(2000))]

        #[test]
        fn no_url_changes_the_shape_of_the_request(
            tail in prop::collection::vec(
                prop_oneof![any::<u8>(), prop::sample::select(&b"////aa\r\n \t"[..])],
                0..8,
            ),
        ) {
            let url = [b"http://h", &tail[..]].concat();
            let route = Route::Http(([127, 0, 0, 1], 3128).into());
            if let Some(request) = SafeUrl::of(&url).map(|url| request(route, url)) {
                let words: Vec<&[u8]> = request.split(|&byte| byte <= b' ').collect();
                prop_assert_eq!(words.len(), 13);
                prop_assert_eq!(words[1], &url);
            }
        }
    }
}
