//! HTCP CLR (RFC 2756): one datagram each way, sent again until it is answered.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use tokio::net::UdpSocket;
use tokio::time::{Instant, timeout};

use super::{Reply, SafeUrl};

/// Squid reads version 0.0 in a bit order of its own, and 0.1 as the RFC has it.
const VERSION: [u8; 2] = [0, 1];
const CLR: u8 = 4;
/// The flags of a request and of a reply.
const REPLY_WANTED: u8 = 0b10;
const IS_REPLY: u8 = 0b01;
/// In a reply this bit says that the response code is about the message, not the object.
const IS_ABOUT_MESSAGE: u8 = 0b10;

const GONE: u8 = 0;
const NOT_HELD: u8 = 2;

/// The first wait for a reply is four round trips, within this range. Each later one is half as
/// long again, which makes at least ten tries on a fast path before patience ends.
const FIRST_WAIT: (Duration, Duration) = (Duration::from_millis(10), Duration::from_millis(250));
const PATIENCE: Duration = Duration::from_secs(2);

pub(crate) struct Client {
    pub(super) address: SocketAddr,
    /// Connected, so that it hears only Squid, and hears of a closed port.
    socket: Option<UdpSocket>,
    /// The number of the last message. A late reply to an earlier one is ignored.
    message: u32,
    /// A moving average.
    round_trip: Duration,
}

impl Client {
    pub(super) fn new(address: SocketAddr) -> Self {
        Self { address, socket: None, message: rand::random(), round_trip: Duration::ZERO }
    }

    pub(super) async fn purge(&mut self, url: SafeUrl<'_>) -> io::Result<Reply> {
        let socket = match self.socket.take() {
            Some(socket) => socket,
            None => self.connect().await?,
        };
        self.message = self.message.wrapping_add(1);
        let (request, start) = (request(self.message, url), Instant::now());
        let mut wait = (4 * self.round_trip).clamp(FIRST_WAIT.0, FIRST_WAIT.1);
        let (mut reply, mut is_repeat) = (Reply::Unanswered, false);
        while start.elapsed() < PATIENCE {
            socket.send(&request).await?;
            if let Ok(heard) = timeout(wait, hear(&socket, self.message)).await {
                self.round_trip = (7 * self.round_trip + start.elapsed().min(wait)) / 8;
                reply = match heard? {
                    // It may be the reply to the first try that was lost.
                    Reply::NotHeld if is_repeat => Reply::GoneUnlogged,
                    reply => reply,
                };
                break;
            }
            (wait, is_repeat) = (wait + wait / 2, true);
        }
        self.socket = Some(socket);
        Ok(reply)
    }

    async fn connect(&self) -> io::Result<UdpSocket> {
        let any: IpAddr = match self.address {
            SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
            SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
        };
        let socket = UdpSocket::bind((any, 0)).await?;
        socket.connect(self.address).await?;
        Ok(socket)
    }
}

async fn hear(socket: &UdpSocket, message: u32) -> io::Result<Reply> {
    let mut datagram = [0; 64];
    loop {
        // A closed port shows as an error on the socket, which a wait for data alone would miss.
        let ready =
            socket.ready(tokio::io::Interest::READABLE | tokio::io::Interest::ERROR).await?;
        match socket.try_recv(&mut datagram) {
            Ok(length) => {
                if let Some(reply) = read_reply(&datagram[..length], message) {
                    return Ok(reply);
                }
            }
            Err(error) if error.kind() != io::ErrorKind::WouldBlock => return Err(error),
            Err(_) if ready.is_error() => return Err(io::ErrorKind::ConnectionRefused.into()),
            Err(_) => {}
        }
    }
}

fn request(message: u32, url: SafeUrl) -> Vec<u8> {
    let length = |bytes: usize| (bytes as u16).to_be_bytes();
    let counted = |text: &[u8]| [&length(text.len())[..], text].concat();
    let (no_reason, no_signature) = ([0; 2], length(2));
    let object = [&b"GET"[..], url.whole, b"HTTP/1.1", b""].map(counted).concat();
    let data =
        [&[CLR << 4, REPLY_WANTED][..], &message.to_be_bytes(), &no_reason, &object].concat();
    [&length(data.len() + 8)[..], &VERSION, &length(data.len() + 2), &data, &no_signature].concat()
}

/// `None` unless the datagram answers this message.
fn read_reply(datagram: &[u8], message: u32) -> Option<Reply> {
    let &[_, _, 0, _, _, _, codes, flags, number @ ..] = datagram.first_chunk::<12>()? else {
        return None;
    };
    let is_ours = codes >> 4 == CLR && flags & IS_REPLY != 0 && number == message.to_be_bytes();
    is_ours.then_some(match (codes & 0xF, flags & IS_ABOUT_MESSAGE) {
        (GONE, 0) => Reply::GoneUnlogged,
        (NOT_HELD, 0) => Reply::NotHeld,
        (code, _) => Reply::Refused(code.into()),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reply(request: &[u8], code: u8) -> Vec<u8> {
        [&[0, 14, 0, 1, 0, 8, CLR << 4 | code, IS_REPLY], &request[8..12], &[0, 2]].concat()
    }

    #[test]
    fn a_request_has_the_layout_of_the_rfc() {
        let bytes = request(0x0102_0304, SafeUrl::of(b"ftp://h/").unwrap());
        let expected = b"\0\x2B\0\x01\0\x25\x40\x02\x01\x02\x03\x04\0\0\
                         \0\x03GET\0\x08ftp://h/\0\x08HTTP/1.1\0\0\0\x02";
        assert_eq!(bytes, expected);
        assert_eq!(read_reply(&bytes, 0x0102_0304), None);
    }

    #[tokio::test]
    async fn a_lost_datagram_is_sent_again_and_a_late_reply_is_ignored() {
        let peer = UdpSocket::bind("127.0.0.1:0").await.unwrap();
        let mut client = Client::new(peer.local_addr().unwrap());
        let url = SafeUrl::of(b"http://h/").unwrap();
        let squid = async {
            let (mut first, mut next) = ([0; 64], [0; 64]);
            peer.recv_from(&mut first).await.unwrap();
            let (_, from) = peer.recv_from(&mut next).await.unwrap();
            assert_eq!(first, next);
            peer.send_to(&reply(&first, NOT_HELD), from).await.unwrap();
            while next == first {
                peer.recv_from(&mut next).await.unwrap();
            }
            for datagram in [reply(&first, GONE), b"noise".to_vec(), reply(&next, 1)] {
                peer.send_to(&datagram, from).await.unwrap();
            }
        };
        let purges = async { [client.purge(url).await.unwrap(), client.purge(url).await.unwrap()] };
        assert_eq!(tokio::join!(squid, purges).1, [Reply::GoneUnlogged, Reply::Refused(1)]);

        drop(peer);
        assert_eq!(client.purge(url).await.unwrap_err().kind(), io::ErrorKind::ConnectionRefused);
    }
}
