//! Sends one PURGE. An HTTP library would refuse or respell URLs that Squid has cached.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::{Reply, SafeUrl};

const PATIENCE: Duration = Duration::from_secs(5);
const MAX_HEAD_BYTES: u64 = 16 << 10;

fn request(SafeUrl { whole, host }: SafeUrl) -> Vec<u8> {
    [b"PURGE ", whole, b" HTTP/1.1\r\nHost: ", host, b"\r\nUser-Agent: squid-lrv\r\n\r\n"].concat()
}

/// Squid's proxy port, and the connection to it if one is open.
pub(crate) struct Client {
    pub(super) address: SocketAddr,
    kept: Option<BufReader<TcpStream>>,
}

impl Client {
    pub(super) fn new(address: SocketAddr) -> Self {
        Self { address, kept: None }
    }

    pub(super) async fn purge(&mut self, url: SafeUrl<'_>) -> io::Result<Reply> {
        let request = request(url);
        let attempts = async {
            // Squid closes idle connections, so a failure on an old one means nothing.
            if let Some(kept) = self.kept.take()
                && let Ok(status) = self.exchange(kept, &request).await
            {
                return Ok(status);
            }
            let stream = TcpStream::connect(self.address).await?;
            stream.set_nodelay(true)?;
            self.exchange(BufReader::new(stream), &request).await
        };
        Ok(match timeout(PATIENCE, attempts).await?? {
            200 => Reply::Gone,
            404 => Reply::NotHeld,
            status => Reply::Refused(status),
        })
    }

    /// Returns the status of Squid's reply.
    async fn exchange(
        &mut self,
        mut stream: BufReader<TcpStream>,
        request: &[u8],
    ) -> io::Result<u16> {
        stream.write_all(request).await?;
        let (mut head, mut limited) = (Vec::new(), (&mut stream).take(MAX_HEAD_BYTES));
        while !head.ends_with(b"\r\n\r\n") && limited.read_until(b'\n', &mut head).await? > 0 {}
        let (status, is_reusable) =
            read_head(&head).ok_or_else(|| io::Error::other("the reply is not HTTP"))?;
        self.kept = is_reusable.then_some(stream);
        Ok(status)
    }
}

/// A reply's status, and whether the next reply follows at once on the same connection.
fn read_head(head: &[u8]) -> Option<(u16, bool)> {
    let head = String::from_utf8_lossy(head).to_ascii_lowercase();
    let status = head.strip_prefix("http/1.")?.split_ascii_whitespace().nth(1)?.parse().ok()?;
    let is_reusable = head.ends_with("\r\n\r\n")
        && head.contains("\r\ncontent-length: 0\r\n")
        && !head.contains("\r\nconnection: close\r\n");
    Some((status, is_reusable))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_connection_is_kept_only_after_an_empty_body() {
        assert_eq!(read_head(b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n"), Some((200, true)));
        assert_eq!(read_head(b"HTTP/1.1 403 No\r\nContent-Length: 9\r\n\r\n"), Some((403, false)));
        assert_eq!(read_head(b"SSH-2.0 200\r\n"), None);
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
            if let Some(request) = SafeUrl::of(&url).map(request) {
                let words: Vec<&[u8]> = request.split(|&byte| byte <= b' ').collect();
                prop_assert_eq!(words.len(), 13);
                prop_assert_eq!(words[1], &url);
            }
        }
    }
}
